"""Every submission enters the ledger through this module, whether it comes from `run`, in a file or over HTTP.

`check_arrival` checks the submission by itself, which may take a while and needs no lock. `store_arrival` then compares
it with the area's earlier versions, and stores it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

from clearing.market.errors import InputError
from clearing.market.rules import Market
from clearing.market.submission import Submission
from clearing.market.validation import check_submission, check_terms
from clearing.market.validation.extension import find_change, find_withdrawal
from clearing.market.wire.packing import Packed, pack
from clearing.roles.channel import Submitted
from clearing.roles.day import starts_anew
from clearing.roles.operator.stored_day import UnpackCache
from clearing.roles.operator.trial import require_stand_alone_schedule
from clearing.store import markets
from clearing.store.connection import Connection, Server
from clearing.store.submissions import SubmissionVersion, add_submission, latest_versions, list_versions


class Superseded(InputError):
    """This error means that a submission is older than the one that its area has already stored for the day."""


class TooLate(InputError):
    """This error means that an area tried to change its costs or limits after the deadline for submissions."""


@dataclass(frozen=True, eq=False)
class Arrival:
    """An arrival is an area's submission that has been validated and serialised, and is ready to be stored."""

    submission: Submission
    packed: Packed


def check_arrival(
    market: Market, submission: Submission, day: date | None, latest: SubmissionVersion | None, built_here: bool = False
) -> Arrival:
    """Validate an area's submission against the market's rules, and return it serialised and ready to store.

    Unless it merely extends `latest`, the area's previous submission, a trial solve checks that it is feasible without
    trade. `built_here` skips that trial, for a submission that this process has just solved itself.
    """
    check_submission(market, submission, day)
    if not built_here and (latest is None or starts_anew(latest, submission)):
        require_stand_alone_schedule(market, submission)
    return Arrival(submission, pack(submission))


def store_arrival(
    connection: Connection,
    arrival: Arrival,
    contents: UnpackCache,
    *,
    revert: bool,
    gate_closed: bool = False,
    signature: tuple[str, str] | None = None,
) -> tuple[SubmissionVersion, bool]:
    """Store a validated submission as its area's latest for the day. Return its record, and whether that is new.

    A duplicate is not stored again. A submission older than the area's latest is refused, unless `revert` is set.
    `contents` is the cache of submissions to update.
    """
    submission, root = arrival.submission, arrival.packed.root
    before = list_versions(connection, submission.market, submission.day, submission.area)
    if known := _find_stored_version(root, before[-1:] if revert else before):
        return known, False
    if before and not revert and (cause := _why_older(submission, root, before)):
        raise Superseded(
            f"is older than version {before[-1].version} of area {submission.area} for {submission.day}: {cause}"
        )
    if before and (gate_closed or not starts_anew(before[-1], submission)):
        _require_same_offer(contents.submission(connection, before[-1]), submission, gate_closed)
    version = add_submission(connection, submission, arrival.packed, signature)
    contents.keep_submission(root, submission)
    return version, True


def accept(
    server: Server,
    market: str | None,
    submission: Submission,
    *,
    area: str | None = None,
    day: date | None = None,
    revert: bool = False,
    built_here: bool = False,
    warn: Callable[[str], None] | None = None,
    also: Callable[[Connection], object] | None = None,
) -> Submitted:
    """Validate an area's submission, store it in the ledger, and return an acknowledgement.

    `area` and `day`, if given, must match it. `revert` lets it replace a newer submission, and `built_here` skips the
    feasibility check. The callback `also` may write more in the same transaction, if the submission is new.
    """
    with server.reading() as connection:
        rules = markets.current_market(connection, market or submission.market).market
        latest = latest_versions(connection, rules.name, submission.day).get(submission.area)
    arrival = check_arrival(rules, submission, day, latest, built_here)
    if area not in (None, submission.area):
        raise InputError(f"is from area {submission.area}, not {area}")
    with server.writing() as connection:
        check_terms(markets.current_market(connection, rules.name).market, submission)
        try:
            stored, new = store_arrival(connection, arrival, UnpackCache(), revert=revert)
        except Superseded as error:
            advice = "Send the area's newest file or, if the area means to go back to this one, give --revert"
            raise InputError(f"{error}. {advice}") from None
        if new and also:
            also(connection)
    if warn and latest and stored.version < latest.version:
        warn(
            f"this is version {stored.version} of area {submission.area} for {submission.day} again; "
            f"the newer version {latest.version} stays in force. Send the area's newest file"
        )
    return Submitted.of(submission, stored.version, new)


def _find_stored_version(root: str, versions: Sequence[SubmissionVersion]) -> SubmissionVersion | None:
    """Return the area's stored submission whose content has the hash `root`, or None if there is none.

    Submissions from before the area last changed its input data or its format are not considered.
    """
    for version in reversed(versions):
        if (version.input_digest, version.form) != (versions[-1].input_digest, versions[-1].form):
            break
        if version.root == root:
            return version
    return None


def _why_older(sent: Submission, root: str, before: Sequence[SubmissionVersion]) -> str | None:
    """Return a phrase that says why the submission `sent` is out of date, or None if it is not.

    `root` is the hash of its content, and `before` lists the area's stored submissions for the day, oldest first.
    """
    latest = before[-1]
    if same := [each for each in before if each.root == root]:
        return f"it was stored before, as version {same[0].version}"
    if sent.input_digest != latest.input_digest:
        replaced = [each for each in before if each.input_digest == sent.input_digest]
        return f"it has the data of version {replaced[-1].version}, which were replaced" if replaced else None
    if sent.form == latest.form and sent.answered < latest.answered:
        return f"it has not answered signal {latest.answered}, which that version has"
    return None


def _require_same_offer(latest: Submission, sent: Submission, gate_closed: bool) -> None:
    """Raise an error if the submission `sent` states other costs or limits than `latest`, the area's previous one.

    After gate closure, it is also an error to withdraw anything that `latest` offered. The contents are compared, since
    an area could fake the hash of its input data.
    """
    change = find_change(latest, sent)
    if sent.protocol > latest.protocol and not gate_closed:  # a later release writes the same data differently
        return
    if gate_closed and (change := change or find_withdrawal(latest, sent)):
        raise TooLate(f"the gate for {sent.day} has closed, so the area's data can no longer change, but {change}")
    if change:
        raise InputError(f"has the input digest of the area's latest version, but {change}")
