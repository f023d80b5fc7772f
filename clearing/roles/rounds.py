"""This module runs a day's rounds of requests and responses in one process, acting as the operator and all areas."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from clearing.area.bidder import Bidder, answer_signal
from clearing.area.schedule import unit_schedule
from clearing.market.options import SolveContext
from clearing.market.private import UnitSchedule
from clearing.market.result import Settlement
from clearing.market.signal import Signal
from clearing.roles.day import DayState, Step, next_step
from clearing.roles.operator.solving import compute_signal


class Journal:
    """This is a hook for recording the areas' submissions and the coordinator's requests as a day is cleared.

    This base class records nothing.
    """

    def record_submissions(self, bidders: Sequence[Bidder]) -> Sequence[Bidder]:
        """Record the bidders' latest submissions, and return the bidders whose submission was not already recorded."""
        return bidders

    def keep_signal(self, signal: Signal) -> None:
        """Record a signal (the operator's prices and requests for one round) that has just been worked out."""


def play_rounds(
    state: DayState,
    bidders: Sequence[Bidder],
    solve_context: SolveContext,
    progress: Callable[[str], None],
    journal: Journal | None = None,
) -> tuple[DayState, list[Bidder]]:
    """Alternate the areas' responses and the operator's requests, from `state` on, until the day can be settled.

    Return the final state, and the bidders with all the UC solutions that they found.
    """
    journal, signal = journal or Journal(), None
    progress(f"{state.day}: stand-alone solutions")
    while True:
        bidders = answer_signal(bidders, signal, solve_context)
        changed = [each for each in bidders if each.submission is not state.submissions.get(each.data.name)]
        state = state.with_submissions(
            {each.data.name: each.submission for each in journal.record_submissions(changed)}
        )
        state = replace(state, submissions={each.data.name: each.submission for each in bidders})
        if signal is None and state.awaited_areas:  # a day that was interrupted still has a signal to answer
            signal = state.signal_in_force
            continue
        absent = frozenset(state.awaited_areas)  # all the answers that there will be are in
        if next_step(replace(state, absent=absent, out_of_time=solve_context.deadline.has_passed)) != Step.SIGNAL:
            progress(f"{state.day}: clearing")
            return state, bidders
        journal.keep_signal(signal := compute_signal(state, solve_context))
        state = state.with_signal(signal)
        progress(_describe_round(signal))


def unit_schedules(bidders: Iterable[Bidder], settlement: Settlement) -> list[UnitSchedule]:
    """Return each area's unit-level schedule for the UC solution and tie flows that the settlement gave it."""
    cleared = ((each, settlement.areas[each.data.name].dispatch) for each in bidders)
    return [
        unit_schedule(each.data, own.solution, each.keys.commitments[own.solution], own.exchange)
        for each, own in cleared
    ]


def _describe_round(signal: Signal) -> str:
    """Return a progress line for one iteration of the coordinator.

    It gives the largest coalition's cost and gap, and the number of coalitions still being solved.
    """
    largest = max(signal.searches, key=lambda search: len(search.coalition))
    cost = min(largest.cost, math.inf if largest.promised_cost is None else largest.promised_cost)
    state = [largest.stage or "stopped", *([f"cost {cost:,.0f}"] if math.isfinite(cost) else [])]
    if largest.lower_bound is not None and cost - largest.lower_bound < abs(cost):  # the first bounds say nothing
        state.append(f"gap {max(cost - largest.lower_bound, 0.0) / max(abs(cost), 1):.3%}")
    still_open = f"{sum(not search.stopped for search in signal.searches)} of {len(signal.searches)} coalitions open"
    return f"{signal.day}: round {signal.number}, {', '.join(state)}, {still_open}"
