"""This module checks that each submission was signed by a key that its area held at the time."""

from datetime import date

from clearing.audit.findings import Checker
from clearing.signing.documents import submission_bytes
from clearing.signing.keys import PublicKey, can_sign
from clearing.store.admissions import Admission, admissions
from clearing.store.connection import Server
from clearing.store.gates import first_opening
from clearing.store.signatures import SignedVersion, signed_versions


def check_signatures(server: Server, check: Checker, market: str, day: date, settled_at: int) -> None:
    """Check that each stored submission for a day is signed by a key that its area held at the time.

    An unsigned one is a finding only if its area had a key, and it was stored between the day's opening for submissions
    and its first settlement (ledger entry `settled_at`). At other times the operator may store unsigned files.
    """
    with server.reading() as connection:
        keys, opened_at = admissions(connection, market), first_opening(connection, market, day)
        versions = signed_versions(connection, market, day)
    if not can_sign() and any(each.signature for each in versions):
        check.note("signatures were not checked: that needs the extra 'service'")
        return
    unsigned = set()
    for each in versions:
        own, entry = check.within(f"version {each.version} of area {each.area}"), each.receipt.length
        held = {
            key_id: key
            for key_id, key in keys.items()
            if (key.role, key.name) == ("area", each.area) and key.holds_at(entry)
        }
        if each.key_id is not None:
            _check_signature(own, held.get(each.key_id), submission_bytes(market, day, each.area, each.root), each)
        elif opened_at is not None and opened_at < entry < settled_at and held:
            own.fail("signature", "one by the area's admitted key", "none")
        elif opened_at is not None:
            unsigned.add(each.area)
    if unsigned:
        check.note(f"versions of {', '.join(sorted(unsigned))} were stored without a signature, outside the service")


def _check_signature(check: Checker, admitted: Admission | None, message: bytes, version: SignedVersion) -> None:
    """Check that a submission was signed with its area's registered key.

    `message` is the signed content. `admitted` is the key's record, and None is reported as an unregistered key.
    """
    if admitted is None:
        check.fail("signing key", "one that was admitted for the area at the time", version.key_id)
        return
    key = PublicKey(admitted.public_key)
    check.equal("fingerprint of the signing key", admitted.key_id, key.id)
    if not key.has_signed(message, version.signature):
        check.fail("signature", "one that fits the submission", "one that does not")
