"""Checks a submission, and stores it as the area's next version."""

from collections.abc import Callable, Sequence
from datetime import date

from clearing.market.errors import InputError
from clearing.market.submission import Submission
from clearing.market.validation import check_submission
from clearing.market.wire.packing import pack
from clearing.roles.channel import Submitted
from clearing.store import markets
from clearing.store.connection import Server
from clearing.store.submissions import SubmissionVersion, add_submission, list_versions


def accept(
    server: Server,
    market: str | None,
    submission: Submission,
    *,
    area: str | None = None,
    day: date | None = None,
    revert: bool = False,
    warn: Callable[[str], None] | None = None,
) -> Submitted:
    """`area` and `day` are what it is expected to be for. Only with `revert` may an older set replace a newer one."""
    packed = pack(submission)
    with server.writing() as connection:
        check_submission(markets.current_market(connection, market or submission.market).market, submission, day)
        if area not in (None, submission.area):
            raise InputError(f"is from area {submission.area}, not {area}")
        before = list_versions(connection, submission.market, submission.day, submission.area)
        stored, new = add_submission(connection, submission, packed)
        if new and not revert and (cause := _why_older(stored, before)):
            raise InputError(
                f"is older than version {before[-1].version} of area {submission.area} for {submission.day}: {cause}. "
                "Send the area's newest file or, if the area means to go back to this one, give --revert"
            )
    if warn and before and stored.version < before[-1].version:
        warn(
            f"this is version {stored.version} of area {submission.area} for {submission.day} again; "
            f"the newer version {before[-1].version} stays in force. Send the area's newest file"
        )
    return Submitted.of(submission, stored.version, new)


def _why_older(sent: SubmissionVersion, before: Sequence[SubmissionVersion]) -> str | None:
    if not before:
        return None
    latest = before[-1]
    if same := [each for each in before if each.root == sent.root]:
        return f"it was stored before, as version {same[0].version}"
    if sent.input_digest != latest.input_digest:
        replaced = [each for each in before if each.input_digest == sent.input_digest]
        return f"it has the data of version {replaced[-1].version}, which were replaced" if replaced else None
    if sent.form == latest.form and sent.answered < latest.answered:
        return f"it has not answered signal {latest.answered}, which that version has"
    return None
