"""This module clears and settles days as the operator and all areas at once, storing each step in the ledger."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from clearing.area.bidder import Bidder
from clearing.case.area_day import AreaDay
from clearing.case.reading import Case
from clearing.market.award import Award
from clearing.market.errors import InputError, StoreError
from clearing.market.options import Executor, Options
from clearing.market.precedent import KeptFlows
from clearing.market.signal import Signal
from clearing.roles.changes import Change, market_changes, presence_change, record_changes, value_changes, with_changes
from clearing.roles.day import DayState
from clearing.roles.executors import Work, solve_context_for
from clearing.roles.operator.corrections import add_precedent, find_flows_to_keep
from clearing.roles.operator.intake import check_arrival, store_arrival
from clearing.roles.operator.members import refuse_lost_members
from clearing.roles.operator.solving import add_warnings, compute_settlement
from clearing.roles.operator.steps import record_settlement, register
from clearing.roles.operator.stored_day import UnpackCache, read_day
from clearing.roles.participant.carry_over import corrected_end, day_input
from clearing.roles.participant.former_members import add_former_members
from clearing.roles.participant.input_changes import input_changes
from clearing.roles.participant.lost_supply import list_lost_supply
from clearing.roles.participant.revising import EarlierOutcome
from clearing.roles.participant.state import LedgerState
from clearing.roles.participant.steps import resume_bidder
from clearing.roles.participant.stored_inputs import keep_input, keep_missing_inputs, stored_case
from clearing.roles.rounds import Journal, play_rounds, unit_schedules
from clearing.roles.staleness import next_day_stays_valid, stale_areas
from clearing.store import settling
from clearing.store.connection import Server
from clearing.store.markets import MarketVersion
from clearing.store.private import add_commitments
from clearing.store.revisions import Basis, Revision, latest_revision
from clearing.store.signals import add_signal


@dataclass(frozen=True, eq=False)
class DayInputs:
    """This holds every area's input data for a day, and tells what has changed since the day was last settled.

    Building it writes nothing to the database.
    """

    case: Case
    day: date
    options: Options
    inputs: dict[str, AreaDay]
    awards_before: dict[str, Award | None]
    warnings: tuple[str, ...]
    revision: Revision | None
    stale: tuple[str, ...]
    changed_ends: dict[str, list[Change]]
    """This lists, by area, corrections to the end-of-day state of units and storage that are on outage all day.

    They are measured against the schedule that was stored when the day was settled.
    """
    kept_flows: KeptFlows | None = None

    @classmethod
    def of(cls, server: Server, case: Case, day: date, options: Options, keep_flows: bool = False) -> "DayInputs":
        """Read every area's input for a day from the case. Initial states come from the previous day's schedules.

        With `keep_flows`, also read the day's settled tie flows, so that a correction can hold them fixed.
        """
        with server.reading() as connection:
            revision = latest_revision(connection, case.market.name, day)
            stale = stale_areas(connection, revision.entry) if revision else ()
        if revision:
            refuse_lost_members(revision, case.market)
        case = add_former_members(server, case, day, revision)
        market, warnings = case.market.with_members_of(day), list(case.warnings)
        states, yesterday = {area: LedgerState(server, market, area) for area in market.areas}, day - timedelta(days=1)
        before = {area: own.award(yesterday) if market.horizon_hours is None else None for area, own in states.items()}
        inputs = {
            area: day_input(case, area, day, own, before[area], warnings.append, own.keys(day))
            for area, own in states.items()
        }
        ends = {area: found for area, data in inputs.items() if (found := _changed_final_states(data, states[area]))}
        plan = cls(case, day, options, inputs, before, tuple(warnings), revision, stale, ends)
        if not (keep_flows and revision):
            return plan
        with server.reading() as connection:
            return replace(plan, kept_flows=find_flows_to_keep(connection, revision, bool(plan.reasons_to_revise)))

    @property
    def areas_with_same_data(self) -> list[str]:
        """Return the areas whose own input data are unchanged since the day was settled.

        Changes to the market's rules or ties are ignored.
        """
        if self.revision is None:
            return []
        cleared, market = self.revision.basis.submissions, self.revision.basis.rules.market.on(self.day)
        inputs = ((area, replace(data, market=market)) for area, data in self.inputs.items() if area in cleared)
        return [area for area, data in inputs if data.input_digest == cleared[area].input_digest]

    @property
    def changed_areas(self) -> list[str]:
        """These are the areas whose input data or starting state have changed since the day was last settled."""
        cleared = self.revision.basis.submissions if self.revision else {}
        return [
            area
            for area, data in self.inputs.items()
            if area in (*self.stale, *self.changed_ends)
            or area not in cleared
            or cleared[area].input_digest != data.input_digest
        ]

    @property
    def reasons_to_revise(self) -> list[str]:
        """These phrases name what has changed since the day was settled, such as "the options". There may be none."""
        if self.revision is None:
            return []
        basis = self.revision.basis
        changed = [f"the data or initial state of {area}" for area in self.changed_areas]
        if basis.rules.market.on(self.day) != self.case.market.on(self.day):
            changed = ["the market's rules or ties"]
        changed += [] if basis.options == self.options else ["the options"]
        return changed or (["the flows to keep"] if self.kept_flows else [])

    def changes(self, server: Server) -> list[Change]:
        """Return every change in the market's rules, the areas' data and the options since the day was last settled."""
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
                own += self.changed_ends.get(area, [])
                found += own or ([] if found else [Change(f"area {area}: the order of rows, or a state", None, None)])
            elif area not in basis.submissions:
                found.append(presence_change(f"area {area}", was_there=False))
            else:
                found.append(Change(f"area {area}: its earlier input is not in the ledger to compare", None, None))
        return [*found, *record_changes("options", basis.options, self.options)]


def _changed_final_states(data: AreaDay, state: LedgerState) -> list[Change]:
    """Return the differences between the stored and the recomputed end-of-day states of assets on outage all day."""
    if not (data.absent.units or data.absent.storage_mwh):
        return []
    if (kept := state.schedule(data.day, state.award(data.day))) is None:
        return []
    was, now, subject, found = kept.end, corrected_end(data, kept), f"area {data.name}", list[Change]()
    for name, unit in was.units.items():
        found += value_changes(
            f"{subject}, unit {name}", "status_h at the end", unit.status_h, now.units[name].status_h
        )
    for name, mwh in was.storage_mwh.items():
        found += value_changes(f"{subject}, storage {name}", "MWh at the end", mwh, now.storage_mwh[name])
    return found


def run(
    server: Server, case: Case, days: Sequence[date], work: Work, reason: str | None = None, keep_flows: bool = False
) -> Iterator[tuple[Revision, bool]]:
    """Clear and settle the days in turn, and yield each day's stored settlement and whether it is new.

    A settled day is corrected only with a `reason`, and `keep_flows` then holds its tie flows fixed. Every round is
    stored, so an interrupted day resumes.
    """
    with work.executor() as executor:
        for day in days:
            plan = DayInputs.of(server, case, day, work.options or Options(), keep_flows)
            yield run_day(server, plan, work, executor, reason, more_to_come=day != days[-1])


def run_day(
    server: Server,
    plan: DayInputs,
    work: Work,
    executor: Executor,
    reason: str | None,
    more_to_come: bool = False,
    rules: MarketVersion | None = None,
) -> tuple[Revision, bool]:
    """Clear and settle one day, store the settlement, and return it with whether it is new.

    A settled day with unchanged inputs is not cleared again. `more_to_come` suppresses warnings about the next day,
    which the caller will settle too. If `rules` is None, the market's current rules are first recorded in the ledger.
    """
    market, day, solve_context = plan.case.market, plan.day, solve_context_for(plan.options, executor)
    if plan.revision:
        if not plan.reasons_to_revise:
            return plan.revision, False
        require_reason(server, plan, reason)
    bidders = []
    for area, data in plan.inputs.items():
        own = LedgerState(server, market, area)
        bidders.append(resume_bidder(data, own, own, plan.awards_before[area], plan.options, _find_outcome(plan, own)))
    rules = rules or register(server, market)[0]
    for data in plan.inputs.values():
        keep_input(server, plan.case, data)
    journal = _LedgerJournal(server, rules, day)
    state = add_precedent(journal.load(plan.options), plan.revision)
    state, bidders = play_rounds(state, bidders, solve_context, work.progress, journal)
    state = add_precedent(state, plan.revision, plan.kept_flows, plan.areas_with_same_data)
    outages = list_lost_supply(plan.case, day)
    settlement = add_warnings(compute_settlement(state, solve_context, outages), before=plan.warnings)
    schedules = unit_schedules(bidders, settlement)
    if market.horizon_hours is None:
        keep_missing_inputs(server, plan.case, day + timedelta(days=1))
    with server.writing() as connection:
        stands = not more_to_come and next_day_stays_valid(connection, market.name, day, schedules)
        basis = Basis(rules, dict(sorted(journal.versions.items())), journal.signal_entry, plan.options)
        return record_settlement(connection, settlement, basis, reason, work.warn, schedules, more_to_come, stands)


def _find_outcome(plan: DayInputs, own: LedgerState) -> EarlierOutcome | None:
    """Return what an area was awarded in the day's last settlement, as a warm start, or None if it is not settled.

    `own` is the area's private store.
    """
    if plan.revision is None or (award := own.award(plan.day)) is None:
        return None
    market, listed = plan.revision.basis.market, plan.revision.settlement.coalitions
    records = (each for each in listed if own.area in each.members and len(market.connected_parts(each.members)) == 1)
    return EarlierOutcome(award, {each.members: each.choice[each.members.index(own.area)] for each in records})


def require_reason(server: Server, plan: DayInputs, reason: str | None) -> None:
    """Raise `InputError` if a settled day may not be corrected, because it is final or no `reason` is given.

    The error lists the inputs that have changed.
    """
    try:
        with server.reading() as connection:
            settling.require_reason(connection, plan.case.market.name, plan.day, plan.reasons_to_revise, reason)
    except InputError as refusal:
        raise with_changes(refusal, plan.changes(server), "; --dry-run lists them all") from None


class _LedgerJournal(Journal):
    """This stores the areas' submissions and the coordinator's requests in the database as a day is cleared.

    It remembers the IDs of the latest records, so that the day's settlement can cite them as its inputs.
    """

    def __init__(self, server: Server, rules: MarketVersion, day: date) -> None:
        self._server, self._contents = server, UnpackCache()
        with server.reading() as connection:
            self._start = read_day(connection, rules, day)
        self.versions = self._start.versions
        self.signal_entry = self._start.signals[-1] if self._start.signals else None

    def load(self, options: Options) -> DayState:
        """Load the market day's state from the settlement database, as it stood when this object was created."""
        with self._server.reading() as connection:
            return self._start.load(connection, self._contents, options)

    def record_submissions(self, bidders: Sequence[Bidder]) -> Sequence[Bidder]:
        """Store each area's submission and private on/off schedules, all in one transaction.

        Each bidder stands for one area. Return the bidders whose submission is new.
        """
        market, day, kept = self._start.market, self._start.day, []
        arrivals = [
            check_arrival(market, each.submission, day, self.versions.get(each.data.name), built_here=True)
            for each in bidders
        ]
        with self._server.writing() as connection:
            for bidder, arrival in zip(bidders, arrivals, strict=True):
                area = bidder.data.name
                self.versions[area], new = store_arrival(connection, arrival, self._contents, revert=True)
                if new:
                    add_commitments(connection, market.name, area, bidder.keys)
                    kept.append(bidder)
        return kept

    def keep_signal(self, signal: Signal) -> None:
        with self._server.writing() as connection:
            self.signal_entry = add_signal(connection, signal).entry
