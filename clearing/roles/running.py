"""Plays every role in turn, through the ledger: register, submit, signal rounds, clear."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from clearing.area.bidder import Bidder
from clearing.case.area_day import AreaDay
from clearing.case.reading import Case
from clearing.market.award import Award
from clearing.market.coalitions import plan_coalitions
from clearing.market.errors import InputError, StoreError
from clearing.market.options import Executor, Options
from clearing.market.signal import Signal
from clearing.roles.changes import Change, market_changes, presence, record_changes, with_changes
from clearing.roles.executors import Work, solve_context_for
from clearing.roles.operator.steps import check_reason, record, register, settled
from clearing.roles.participant.carry_over import day_input
from clearing.roles.participant.input_changes import input_changes
from clearing.roles.participant.state import LedgerState, store_with_keys
from clearing.roles.participant.steps import resume
from clearing.roles.participant.stored_inputs import keep_input, stored_case
from clearing.roles.rounds import run_rounds, unit_schedules
from clearing.store import settling
from clearing.store.connection import Server
from clearing.store.markets import MarketVersion
from clearing.store.revisions import Basis, Revision, latest_revision
from clearing.store.signals import add_signal, latest_signal
from clearing.store.staleness import stale_areas
from clearing.store.submissions import SubmissionVersion


def days_to_run(case: Case, first: date | None, last: date | None, options: Options, reason: str | None) -> list[date]:
    """Checks all that can be checked before anything is stored."""
    check_reason(reason)
    plan_coalitions(case.market, options)
    if unknown := sorted(set(options.direct) - set(case.market.areas)):
        raise InputError(f"the market has no area {', '.join(unknown)}")
    first = first or case.days[0]
    if last is not None and last < first:
        raise InputError(f"the last day, {last}, is before the first, {first}")
    days = []
    for offset in range(((last or first) - first).days + 1):
        days.append(first + timedelta(days=offset))
        for area in case.market.areas:
            case.area_day(area, days[-1])
    return days


@dataclass(frozen=True, eq=False)
class DayPlan:
    """A day as it would be run now, beside its latest revision. Making one stores nothing."""

    case: Case
    day: date
    options: Options
    inputs: dict[str, AreaDay]
    awards_before: dict[str, Award | None]
    warnings: tuple[str, ...]
    revision: Revision | None
    stale: tuple[str, ...]

    @classmethod
    def of(cls, server: Server, case: Case, day: date, options: Options) -> "DayPlan":
        market, warnings = case.market, list(case.warnings)
        states, yesterday = {area: LedgerState(server, market, area) for area in market.areas}, day - timedelta(days=1)
        before = {area: own.award(yesterday) if market.horizon_hours is None else None for area, own in states.items()}
        inputs = {area: day_input(case, area, day, own, before[area], warnings.append) for area, own in states.items()}
        with server.reading() as connection:
            revision = latest_revision(connection, market.name, day)
            stale = stale_areas(connection, revision.entry) if revision else ()
        return cls(case, day, options, inputs, before, tuple(warnings), revision, stale)

    @property
    def changed_areas(self) -> list[str]:
        cleared = self.revision.basis.submissions if self.revision else {}
        return [
            area
            for area, data in self.inputs.items()
            if area in self.stale or area not in cleared or cleared[area].input_digest != data.input_digest
        ]

    @property
    def changed(self) -> list[str]:
        """In a few words, why a settled day would settle differently. Empty if it would not."""
        if self.revision is None:
            return []
        basis = self.revision.basis
        changed = [f"the data or initial state of {area}" for area in self.changed_areas]
        if basis.rules.market.on(self.day) != self.case.market.on(self.day):
            changed = ["the market's rules or ties"]
        return changed + ([] if basis.options == self.options else ["the options"])

    def changes(self, server: Server) -> list[Change]:
        """Each value that differs from the latest revision's."""
        if self.revision is None:
            return []
        basis = self.revision.basis
        found = market_changes(basis.rules.market, self.case.market, self.day)
        try:
            stored = stored_case(server, self.revision) if self.changed_areas else None
        except StoreError as error:
            return [*found, Change(str(error), None, None)]
        for area in self.changed_areas:
            if stored and area in stored.areas:
                own = input_changes(stored.area_day(area, self.day), self.inputs[area])
                found += own or ([] if found else [Change(f"area {area}: the order of rows, or a state", None, None)])
            elif area not in basis.submissions:
                found.append(presence(f"area {area}", was_there=False))
            else:
                found.append(Change(f"area {area}: its earlier input is not in the ledger to compare", None, None))
        return [*found, *record_changes("options", basis.options, self.options)]


def run(
    server: Server, case: Case, days: Sequence[date], work: Work, reason: str | None = None
) -> Iterator[tuple[Revision, bool]]:
    """Each day's revision, and whether it is new. Every round is stored, so an interrupted day resumes."""
    with work.executor() as executor:
        for day in days:
            plan = DayPlan.of(server, case, day, work.options or Options())
            yield run_day(server, plan, work, executor, reason, more_to_come=day != days[-1])


def run_day(
    server: Server,
    plan: DayPlan,
    work: Work,
    executor: Executor,
    reason: str | None,
    more_to_come: bool = False,
    rules: MarketVersion | None = None,
) -> tuple[Revision, bool]:
    """`more_to_come` says that the next day will be seen to. Without `rules`, the case's market is registered."""
    market, day, solve_context = plan.case.market, plan.day, solve_context_for(plan.options, executor)
    if plan.revision:
        if not plan.changed:
            return plan.revision, False
        require_reason(server, plan, reason)
    bidders = []
    for area, data in plan.inputs.items():
        state = LedgerState(server, market, area)
        bidders.append(resume(data, state, state, plan.awards_before[area], plan.options))
    rules = rules or register(server, market)[0]
    for data in plan.inputs.values():
        keep_input(server, plan.case, data)
    journal = _Journal(server, market.name, day)
    bidders, signal = run_rounds(
        rules.market.on(day),
        bidders,
        journal.stored.signal,
        solve_context,
        work.progress,
        journal.answers,
        journal.signal,
    )
    basis = Basis(rules, journal.versions, journal.stored.entry, plan.options)
    settlement = settled(basis, day, {each.data.name: each.submission for each in bidders}, signal, solve_context)
    settlement = replace(settlement, warnings=(*plan.warnings, *settlement.warnings))
    return record(server, settlement, basis, reason, unit_schedules(bidders, settlement), more_to_come)


def require_reason(server: Server, plan: DayPlan, reason: str | None) -> None:
    """Refuses to revise a day that is final, or without a reason, and lists what changed."""
    try:
        with server.reading() as connection:
            settling.require_reason(connection, plan.case.market.name, plan.day, plan.changed, reason)
    except InputError as refusal:
        raise with_changes(refusal, plan.changes(server), "; --dry-run lists them all") from None


class _Journal:
    """Stores each round of one day as it ends."""

    def __init__(self, server: Server, market: str, day: date) -> None:
        self._server = server
        self.versions: dict[str, SubmissionVersion] = {}
        with server.reading() as connection:
            self.stored = latest_signal(connection, market, day)

    def answers(self, bidders: Sequence[Bidder]) -> None:
        with self._server.writing() as connection:
            for each in bidders:
                self.versions[each.data.name], _ = store_with_keys(connection, each.submission, each.keys)

    def signal(self, signal: Signal) -> None:
        with self._server.writing() as connection:
            self.stored = add_signal(connection, signal)
