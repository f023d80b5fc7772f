"""This module carries a correction forward: it clears again each later day whose starting state has changed.

Such a day is called stale, and it is cleared from the inputs that the ledger stored for it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date

from clearing.case.reading import Case
from clearing.market.errors import InputError
from clearing.market.options import Options
from clearing.roles.executors import Work
from clearing.roles.participant.state import LedgerState
from clearing.roles.participant.stored_inputs import stored_case
from clearing.roles.running import DayInputs, require_reason, run_day
from clearing.roles.staleness import stale_areas
from clearing.store.connection import Server
from clearing.store.revisions import Revision, find_revision, revision_entries
from clearing.store.staleness import consecutive_settled_days


def run_and_cascade(
    server: Server, case: Case, days: Sequence[date], work: Work, reason: str | None, keep_flows: bool = False
) -> Iterator[tuple[Revision, bool]]:
    """Clear and settle `days`, and then settle again each later day whose starting state they change.

    Yield each day's stored settlement and whether it is new. A later day keeps its own data, rules and options. Only
    its starting state changes. An interrupted run resumes.
    """
    later, checked = later_days(server, case, days[-1]), False
    with work.executor() as executor:
        for day in days:
            plan = DayInputs.of(server, case, day, work.options or Options(), keep_flows)
            if not checked and (plan.revision is None or plan.reasons_to_revise):
                if plan.revision:
                    require_reason(server, plan, reason)
                for each in later:
                    _load_revision_case(server, case, _read_latest_revision(server, case, each)[0], reason)
                checked = True
            yield run_day(server, plan, work, executor, reason, more_to_come=True)
        for day in later:
            revision, stale = _read_latest_revision(server, case, day)
            if stale:
                own = _load_revision_case(server, case, revision, reason)
                plan = DayInputs.of(server, own, day, revision.basis.options, keep_flows)
                yield run_day(server, plan, work, executor, reason, more_to_come=True, rules=revision.basis.rules)


def later_days(server: Server, case: Case, day: date) -> list[date]:
    """Return the unbroken run of settled days after `day`, each of which starts from the end of the one before."""
    if case.market.horizon_hours is not None:
        return []
    with server.reading() as connection:
        return consecutive_settled_days(revision_entries(connection, case.market.name, day), day, 1)


def _read_latest_revision(server: Server, case: Case, day: date) -> tuple[Revision, bool]:
    """Return a day's latest stored settlement, and whether a correction has since changed the day's starting state."""
    with server.reading() as connection:
        revision = find_revision(connection, case.market.name, day)
        return revision, bool(stale_areas(connection, revision.entry))


def _load_revision_case(server: Server, case: Case, revision: Revision, reason: str | None) -> Case:
    """Return the input data from which a stored settlement was cleared, so that its day can be cleared again.

    Raise `InputError` if `reason` is empty or the data are lost. Also raise it if the settlement is final, or was
    cleared without one of the areas.
    """
    day, market = revision.settlement.day, revision.basis.rules.market
    refusal = f"the cascade cannot go on to {day}"
    if revision.final:
        raise InputError(f"{refusal}, which is final; without --cascade, that day keeps its settlement and is stale")
    if not reason:
        raise InputError(f"{refusal}, which is settled already; give --reason to store a new revision")
    if revision.basis.decoupled:
        raise InputError(
            f"{refusal}, which was cleared without {', '.join(revision.basis.decoupled)}; "
            "leave out --cascade, and then have the areas submit that day again"
        )
    if (stored := stored_case(server, revision)) and len(stored.areas) == len(stored.market.areas):
        return stored
    if not _has_the_data_of(server, same_rules := replace(case, market=market), revision):
        raise InputError(
            f"{refusal}: the ledger does not hold its inputs, and the case no longer has the data that it was cleared "
            "from; restore that data, or leave out --cascade and clear that day again yourself"
        )
    return same_rules


def _has_the_data_of(server: Server, case: Case, revision: Revision) -> bool:
    """Say whether the case's input tables are still those from which a stored settlement was cleared.

    It compares hashes. This is needed for days settled by older releases, which did not store the inputs themselves.
    """
    day = revision.settlement.day
    try:
        inputs = {area: case.area_day(area, day) for area in revision.basis.submissions}
    except InputError:
        return False
    return all(
        any(
            inputs[area].with_initial_state(keys.start).input_digest == version.input_digest
            for keys in LedgerState(server, case.market, area).keys(day)
        )
        for area, version in revision.basis.submissions.items()
    )
