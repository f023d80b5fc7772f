"""Plays every role in turn, through the ledger: register, submit, signal rounds, clear."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta

from clearing.area.bidder import Bidder, extend_sets
from clearing.area.schedule import unit_schedule
from clearing.case.area_day import AreaDay
from clearing.case.reading import Case
from clearing.coordinator.signals import next_signal
from clearing.market.coalitions import plan_coalitions
from clearing.market.errors import InputError
from clearing.market.options import Effort, Executor, Options
from clearing.market.signal import Signal
from clearing.roles.channels.ledger import LedgerChannel
from clearing.roles.executors import Work, effort_for
from clearing.roles.operator.steps import check_reason, record, settled
from clearing.roles.participant.carry_over import day_input
from clearing.roles.participant.state import LedgerState, store_with_keys
from clearing.roles.participant.steps import award_before, resume
from clearing.store import markets, settling
from clearing.store.connection import Server
from clearing.store.revisions import Basis, Revision, latest_revision
from clearing.store.signals import add_signal, latest_signal
from clearing.store.submissions import SubmissionVersion, latest_versions, load_submission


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


def run(
    server: Server, case: Case, days: Sequence[date], work: Work, reason: str | None = None
) -> Iterator[tuple[Revision, bool]]:
    """Each day's revision, and whether it is new. Every round is stored, so an interrupted day resumes."""
    with work.executor() as executor:
        for day in days:
            yield _run_day(server, case, day, work, executor, reason)


def _run_day(
    server: Server, case: Case, day: date, work: Work, executor: Executor, reason: str | None
) -> tuple[Revision, bool]:
    market, options, notes = case.market, work.options or Options(), list(case.warnings)
    effort = effort_for(options, executor)
    before = {area: award_before(case, LedgerChannel(server, market.name, area), day) for area in market.areas}
    states = {area: LedgerState(server, market, area) for area in market.areas}
    inputs = {area: day_input(case, area, day, state, before[area], notes.append) for area, state in states.items()}
    with server.reading() as connection:
        if revision := latest_revision(connection, market.name, day):
            if not (changed := _changes(revision, case, inputs, options)):
                return revision, False
            settling.require_reason(connection, market.name, day, changed, reason)
        latest = {
            area: load_submission(connection, each)
            for area, each in latest_versions(connection, market.name, day).items()
        }
        stored = latest_signal(connection, market.name, day)
    bidders = [resume(inputs[area], latest.get(area), own.keys(day), own, options) for area, own in states.items()]
    with server.writing() as connection:
        rules, _ = markets.register(connection, market)

    work.progress(f"{day}: stand-alone solutions")
    while True:
        bidders, versions = _answer(server, bidders, stored.signal, effort)
        submissions = {bidder.data.name: bidder.submission for bidder in bidders}
        if effort.deadline.passed or (stored.signal and _is_last(stored.signal, inputs, options)):
            break
        signal = next_signal(market, day, submissions, stored.signal, effort)
        with server.writing() as connection:
            stored = add_signal(connection, signal)
        work.progress(_describe(signal))

    work.progress(f"{day}: clearing")
    basis = Basis(rules, versions, stored.entry, options)
    settlement = settled(basis, day, submissions, stored.signal, effort)
    schedules = []
    for bidder in bidders:
        dispatch = settlement.areas[bidder.data.name].dispatch
        schedules.append(
            unit_schedule(bidder.data, dispatch.solution, bidder.keys.commitments[dispatch.solution], dispatch.exchange)
        )
    return record(server, replace(settlement, warnings=(*notes, *settlement.warnings)), basis, reason, schedules)


def _answer(
    server: Server, bidders: list[Bidder], signal: Signal | None, effort: Effort
) -> tuple[list[Bidder], dict[str, SubmissionVersion]]:
    bidders = extend_sets(bidders, signal, effort)
    with server.writing() as connection:
        return bidders, {each.data.name: store_with_keys(connection, each.submission, each.keys)[0] for each in bidders}


def _is_last(signal: Signal, inputs: dict[str, AreaDay], options: Options) -> bool:
    current = signal.options == options and signal.input_digests == {
        area: data.input_digest for area, data in inputs.items()
    }
    return current and all(standing.settled for standing in signal.standings)


def _changes(revision: Revision, case: Case, inputs: dict[str, AreaDay], options: Options) -> list[str]:
    basis = revision.basis
    digests = {area: each.input_digest for area, each in basis.submissions.items()}
    changed = [
        f"the data or initial state of {area}"
        for area, data in inputs.items()
        if digests.get(area) != data.input_digest
    ]
    if basis.rules.market != case.market:
        changed = ["the market's rules or ties"]
    return changed + ([] if basis.options == options else ["the options"])


def _describe(signal: Signal) -> str:
    largest = max(signal.standings, key=lambda standing: len(standing.coalition))
    open_count = sum(not standing.settled for standing in signal.standings)
    state = "setting prices"
    if math.isfinite(largest.gap):
        state = f"cost {largest.cost:,.0f}, gap {largest.gap / max(abs(largest.cost), 1):.3%}"
    return f"{signal.day}: round {signal.number}, {state}, {open_count} of {len(signal.standings)} coalitions open"
