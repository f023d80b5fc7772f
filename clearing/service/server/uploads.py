"""This module checks an uploaded submission's signature and timing, reassembles it, and stores it in the ledger."""

import logging
from dataclasses import dataclass
from datetime import date, datetime

from clearing.market.errors import InputError
from clearing.market.protocol import UpgradeNeeded
from clearing.market.submission import Submission
from clearing.market.timetable import timestamp
from clearing.market.wire.files import open_archive
from clearing.market.wire.packing import Packed, pack
from clearing.market.wire.unpacking import KnownParts, unpack
from clearing.roles.operator.intake import Arrival, Superseded, TooLate, check_arrival, store_arrival
from clearing.roles.operator.stored_day import StoredDay
from clearing.service.logs import log
from clearing.service.protocol import Cause, Refusal
from clearing.service.server.board import Board
from clearing.service.server.gatekeeper import Gatekeeper
from clearing.service.settings import RequestLimits
from clearing.signing.documents import submission_bytes
from clearing.signing.keys import PublicKey
from clearing.store.admissions import Admission, admissions
from clearing.store.connection import Connection
from clearing.store.signatures import SignedVersion, signed_versions
from clearing.store.submissions import SubmissionVersion


@dataclass(frozen=True)
class Upload:
    """An upload is an area's request to store its submission for a day.

    `body` is the submission's file, which may leave out the parts that the area's previous submission already has.
    """

    sender: Admission
    day: date
    body: bytes
    signature: str
    arrived: datetime
    after: int | None
    """This is the version number of the area's submission that the upload is meant to follow, to detect conflicts.

    It is 0 for the day's first upload, and None if the sender does not say.
    """


def take_upload(
    board: Board, gatekeeper: Gatekeeper, upload: Upload, limits: RequestLimits
) -> tuple[SignedVersion, bool]:
    """Check and store an area's uploaded submission, and return its stored record and whether it is new.

    Raise `Refusal` if it is invalid or late. Sending the latest stored submission again is never refused.
    """
    area, stored = upload.sender.name, board.day(upload.day)
    try:
        sent = open_archive(upload.body, Submission)
        message = submission_bytes(board.name, upload.day, area, sent.root)
    except (InputError, ValueError) as error:
        raise Refusal(Cause.INVALID, f"the submission {error}") from error
    if not PublicKey(upload.sender.public_key).has_signed(message, upload.signature):
        raise Refusal(Cause.INVALID, "the submission's own signature is missing, or does not fit it")
    latest = stored.versions.get(area)
    if latest and latest.root == sent.root:
        with board.reading() as connection:
            return _add_chain_position(connection, latest), False
    in_time = gatekeeper.takes_new_data(stored, upload.arrived)
    _check_gate(stored, area, in_time, limits)
    try:
        arrival, known = _assemble(board, stored, area, sent, limits)
        with board.writing() as connection:
            version, new = _store(board, connection, upload, arrival, stored, in_time, limits)
            if new:
                board.known_parts.setdefault(upload.day, {})[area] = sent.root, known
            return _add_chain_position(connection, version), new
    except InputError as error:
        log("submission refused", logging.WARNING, day=upload.day, area=area, cause=str(error)[:500])
        raise Refusal(_cause_of(error, upload), f"the submission is refused: {error}") from error


def _store(
    board: Board,
    connection: Connection,
    upload: Upload,
    arrival: Arrival,
    checked_against: StoredDay,
    in_time: bool,
    limits: RequestLimits,
) -> tuple[SubmissionVersion, bool]:
    """Store an uploaded submission, and return its stored record and whether it is new.

    The upload is checked again inside the transaction, in case the day has changed since it was read as
    `checked_against`. `arrival` is the unpacked submission, and `in_time` says whether it came before gate closure.
    """
    area, now = upload.sender.name, board.read_day(connection, upload.day)
    if admissions(connection, board.name)[upload.sender.key_id].revoked_at:
        raise Refusal(Cause.REVOKED_KEY, "the key has been revoked")
    if now.rules.entry != checked_against.rules.entry:
        raise Refusal(Cause.UNAVAILABLE, "the market's rules changed while the submission was checked")
    in_time = in_time and now.gate_open
    _check_gate(now, area, in_time, limits)
    history = now.history.get(area, [])
    if upload.after not in (None, len(history)) and not (history and history[-1].root == arrival.packed.root):
        raise Superseded(f"it follows version {upload.after}, and the area's latest is version {len(history)}")
    # A sender that names no version means to replace the latest only with a first set. Any other is a late answer.
    revert = upload.after is not None or arrival.submission.answered == 0
    signature = upload.sender.key_id, upload.signature
    return store_arrival(
        connection, arrival, board.contents, revert=revert, gate_closed=not in_time, signature=signature
    )


def _add_chain_position(connection: Connection, version: SubmissionVersion) -> SignedVersion:
    """Return a submission's record with its position in the database's hash-chained log.

    The position goes into the signed receipt that the area is sent.
    """
    return signed_versions(connection, version.market, version.day, version.area, version.version)[0]


def _cause_of(error: InputError, upload: Upload) -> Cause:
    """Return the protocol's error code for an error that was raised while an upload was checked or stored."""
    if isinstance(error, Superseded):  # on `gate`, an agent of release 64a1df6 stops sending for the day
        return Cause.GATE if upload.after is None else Cause.SUPERSEDED
    if isinstance(error, TooLate):
        return Cause.GATE
    if isinstance(error, UpgradeNeeded):
        return Cause.UPGRADE
    return Cause.TOO_LARGE if "more than the limit" in str(error) else Cause.INVALID


def _check_gate(stored: StoredDay, area: str, in_time: bool, limits: RequestLimits) -> None:
    """Raise `Refusal` unless the area may upload another version of its submission for the day.

    `in_time` says whether the upload beat gate closure. If not, only an area that had already submitted may send more.
    """
    latest = stored.versions.get(area)
    if stored.settlements:
        raise Refusal(Cause.GATE, f"{stored.day} is settled")
    if stored.gate is None:
        raise Refusal(Cause.GATE, f"{stored.day} has not been opened")
    if latest is None and not in_time:
        closed = timestamp(stored.gate.closes, "seconds")
        raise Refusal(Cause.GATE, f"the gate for {stored.day} closed at {closed}, so the area is decoupled")
    if latest and latest.version >= limits.versions_a_day:
        raise Refusal(Cause.TOO_MANY_VERSIONS, f"an area may submit {limits.versions_a_day:,} versions a day")


def _assemble(
    board: Board, stored: StoredDay, area: str, sent: Packed, limits: RequestLimits
) -> tuple[Arrival, KnownParts]:
    """Unpack and check an uploaded submission, and return it with a cache of its chunks for the next upload.

    An uploaded file consists of chunks, and an unchanged chunk may be named by its hash instead. Such a chunk is taken
    only from the same area's previous submission, so that no area can probe for another's data.
    """
    latest, earlier = stored.versions.get(area), None
    root, parts = board.known_parts.get(stored.day, {}).get(area, (None, {}))
    known = dict(parts) if latest and latest.root == root else {}

    def fetch(address: str) -> bytes:
        nonlocal earlier
        if address in sent.parts:
            return sent.parts[address]
        if latest and not earlier:
            with board.reading() as connection:
                earlier = pack(board.contents.submission(connection, latest))
        if not earlier or address not in earlier.parts:
            raise Refusal(Cause.MISSING_PARTS, "a part that was left out is not in the area's latest version")
        return earlier.parts[address]

    submission = unpack(Submission, sent.root, fetch, limits.unpacked_bytes, known)
    if submission.area != area:
        raise Refusal(Cause.FORBIDDEN, f"the key is that of area {area}, and the submission is not")
    arrival = check_arrival(stored.market, submission, stored.day, latest)
    if arrival.packed.root != sent.root:
        raise InputError("it is not packed as this release of clearing packs it")
    return arrival, {key: part for key, part in known.items() if key[1] in arrival.packed.parts}
