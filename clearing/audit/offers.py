"""This module checks that areas were cleared for the day's hours and, in a live market, on offers at gate closure."""

from collections.abc import Mapping
from datetime import timedelta

from clearing.audit.findings import Checker
from clearing.market.submission import Submission
from clearing.market.timetable import timestamp
from clearing.market.wire.packing import pack
from clearing.store.connection import Connection
from clearing.store.gates import gate_of
from clearing.store.revisions import Revision
from clearing.store.signatures import signed_versions
from clearing.store.submissions import list_versions, load_submission


def check_hours(check: Checker, revision: Revision, submissions: Mapping[str, Submission]) -> None:
    """Check that a settlement's periods are consecutive, and span the hours that each area's submission states."""
    market, day, starts = revision.basis.rules.market, revision.settlement.day, revision.settlement.period_starts
    step = timedelta(minutes=market.period_minutes)
    check.equal(
        "periods that do not follow on", 0, sum(start != starts[0] + n * step for n, start in enumerate(starts))
    )
    settled = f"{len(starts) * market.period_minutes} minutes from {timestamp(starts[0], 'minutes')}"
    for area, each in submissions.items():
        if each.day_start is not None:
            stated = f"{each.day_minutes} minutes from {timestamp(each.day_start, 'minutes')}"
            check.equal(f"hours that area {area} submitted for", settled, stated)
    if starts != market.period_starts(day):
        check.note(f"it was settled for {settled}, which is not that day by this machine's time-zone data")


def check_offers_after_closure(
    connection: Connection, check: Checker, revision: Revision, submissions: Mapping[str, Submission]
) -> None:
    """Check that no area changed its submitted costs after the submission deadline. Adding UC solutions is allowed."""
    market, day = revision.settlement.market, revision.settlement.day
    if (gate := gate_of(connection, market, day)) is None or gate.closure_entry is None:
        return
    for area, cleared in revision.basis.submissions.items():
        in_time = [each for each in list_versions(connection, market, day, area) if each.entry < gate.closure_entry]
        if cleared.entry < gate.closure_entry or not in_time:
            continue
        if signed_versions(connection, market, day, area, cleared.version)[0].signature is None:
            continue  # the operator stored it from a file, which the check of signatures reports
        then, now = _hash_cost_parts(load_submission(connection, in_time[-1])), _hash_cost_parts(submissions[area])
        changed = sorted(name for name in then.keys() & now.keys() if then[name] != now[name])
        check.equal(f"what area {area} changed after gate closure", "nothing", ", ".join(changed) or "nothing")


def _hash_cost_parts(submission: Submission) -> dict[str, object]:
    """Return a hash of each part of a submission that determines the area's cost, keyed by a readable label.

    The parts are its input data, its dispatch LP, each integral UC solution, and each exact cost stated for tie flows.
    """
    stated: dict[str, object] = {"its input": submission.input_digest}
    if submission.dispatch is not None:
        stated["its dispatch problem"] = pack(submission.dispatch).root
    stated |= {f"solution {each.key}": pack(each).root for each in submission.solutions if not each.fractional}
    return stated | {f"confirmed point {n}": pack(each).root for n, each in enumerate(submission.confirmed, start=1)}
