"""Takes an area's upload: puts the submission together, checks it, and stores it with its signature."""

from dataclasses import dataclass
from datetime import date, datetime

from clearing.market.errors import InputError
from clearing.market.submission import Submission
from clearing.market.validation import check_submission
from clearing.market.wire.files import open_archive
from clearing.market.wire.packing import Packed, pack
from clearing.market.wire.unpacking import unpack
from clearing.service.protocol import Cause, Phase, Refusal
from clearing.service.server.board import Board, DayState, Held
from clearing.service.settings import Limits
from clearing.signing.documents import submission_bytes
from clearing.signing.keys import PublicKey
from clearing.store.admissions import Admission, admissions
from clearing.store.chain import timestamp
from clearing.store.signatures import SignedVersion, signed_versions
from clearing.store.submissions import add_submission


@dataclass(frozen=True)
class Upload:
    """`body` is a submission file, less any parts of the area's latest version."""

    sender: Admission
    day: date
    body: bytes
    signature: str
    arrived: datetime


def take_upload(board: Board, upload: Upload, limits: Limits) -> tuple[SignedVersion, bool]:
    """The stored version, and whether it is new. Sending the latest version again is never refused."""
    area, state = upload.sender.name, board.day(upload.day)
    try:
        sent = open_archive(upload.body, Submission)
        message = submission_bytes(board.name, upload.day, area, sent.root)
    except (InputError, ValueError) as error:
        raise Refusal(Cause.INVALID, f"the submission {error}") from error
    if not PublicKey(upload.sender.public_key).has_signed(message, upload.signature):
        raise Refusal(Cause.INVALID, "the submission's own signature is missing, or does not fit it")
    latest = state.versions.get(area)
    if latest and latest.root == sent.root:
        with board.server.reading() as connection:
            return signed_versions(connection, board.name, upload.day, area, latest.version)[0], False
    _check_gate(state, upload, None, limits)
    held, packed = _assemble(board, state, area, sent, limits)
    with board.writing() as connection:
        if admissions(connection, board.name)[upload.sender.key_id].revoked_at:
            raise Refusal(Cause.REVOKED_KEY, "the key has been revoked")
        now = board.read_day(connection, upload.day)
        if now.rules.entry != state.rules.entry:
            raise Refusal(Cause.UNAVAILABLE, "the market's rules changed while the submission was checked")
        _check_gate(now, upload, held.submission.input_digest, limits)
        version, new = add_submission(connection, held.submission, packed, (upload.sender.key_id, upload.signature))
        if new:
            board.hold(held)
        return signed_versions(connection, board.name, upload.day, area, version.version)[0], new


def _check_gate(state: DayState, upload: Upload, input_digest: str | None, limits: Limits) -> None:
    """Once the gate has closed, an area may still answer signals, but only from the input that it had by then."""
    day, latest = state.day, state.versions.get(upload.sender.name)
    if state.phase == Phase.SETTLED:
        raise Refusal(Cause.GATE, f"{day} is settled")
    if state.gate is None:
        raise Refusal(Cause.GATE, f"{day} has not been opened")
    if state.phase != Phase.OPEN or upload.arrived >= state.gate.closes:
        if latest is None:
            closed = timestamp(state.gate.closes, "seconds")
            raise Refusal(Cause.GATE, f"the gate for {day} closed at {closed}, so the area is decoupled")
        if input_digest not in (None, latest.input_digest):
            raise Refusal(Cause.GATE, f"the gate for {day} has closed, so the area's data can no longer change")
    if latest and latest.version >= limits.versions_a_day:
        raise Refusal(Cause.TOO_MANY_VERSIONS, f"an area may submit {limits.versions_a_day:,} versions a day")


def _assemble(board: Board, state: DayState, area: str, sent: Packed, limits: Limits) -> tuple[Held, Packed]:
    """Parts that were left out come from the area's own latest version and nowhere else.

    Were they looked up in the whole ledger, an area could test for another's part by its hash, or read it back.
    """
    before = None
    if area in state.versions:
        with board.server.reading() as connection:
            before = board.held(connection, state.versions[area])
    known, earlier = dict(before.known) if before else {}, None

    def fetch(address: str) -> bytes:
        nonlocal earlier
        if address in sent.parts:
            return sent.parts[address]
        earlier = earlier or (before and pack(before.submission))
        if not earlier or address not in earlier.parts:
            raise Refusal(Cause.MISSING_PARTS, "a part that was left out is not in the area's latest version")
        return earlier.parts[address]

    try:
        submission = unpack(Submission, sent.root, fetch, limits.unpacked_bytes, known)
        if submission.area != area:
            raise Refusal(Cause.FORBIDDEN, f"the key is that of area {area}, and the submission is not")
        check_submission(state.market, submission, state.day)
    except InputError as error:
        cause = Cause.TOO_LARGE if "more than the limit" in str(error) else Cause.INVALID
        raise Refusal(cause, f"the submission is refused: {error}") from error
    packed = pack(submission)
    if packed.root != sent.root:
        raise Refusal(Cause.INVALID, "the submission is not packed as this release of clearing packs it")
    return Held(packed.root, submission, {key: part for key, part in known.items() if key[1] in packed.parts}), packed
