"""A day's rounds, where one process plays every role."""

import math
from collections.abc import Callable, Sequence

from clearing.area.bidder import Bidder, extend_sets
from clearing.area.schedule import unit_schedule
from clearing.coordinator.signals import next_signal
from clearing.market.options import Options, SolveContext
from clearing.market.private import UnitSchedule
from clearing.market.result import Settlement
from clearing.market.rules import Market
from clearing.market.signal import Signal


def run_rounds(
    market: Market,
    bidders: Sequence[Bidder],
    signal: Signal | None,
    solve_context: SolveContext,
    progress: Callable[[str], None],
    keep_answers: Callable[[list[Bidder]], object] = lambda bidders: None,
    keep_signal: Callable[[Signal], object] = lambda signal: None,
) -> tuple[list[Bidder], Signal | None]:
    """The areas' finished sets, and the last signal. `signal` is the one to go on from, if the day has had any."""
    day = bidders[0].data.day
    progress(f"{day}: stand-alone solutions")
    while True:
        bidders = extend_sets(bidders, signal, solve_context)
        keep_answers(bidders)
        if solve_context.deadline.passed or (signal and _is_last(signal, bidders, solve_context.options)):
            progress(f"{day}: clearing")
            return bidders, signal
        signal = next_signal(market, day, {each.data.name: each.submission for each in bidders}, signal, solve_context)
        keep_signal(signal)
        progress(_describe(signal))


def unit_schedules(bidders: Sequence[Bidder], settlement: Settlement) -> list[UnitSchedule]:
    cleared = ((each, settlement.areas[each.data.name].dispatch) for each in bidders)
    return [
        unit_schedule(each.data, own.solution, each.keys.commitments[own.solution], own.exchange)
        for each, own in cleared
    ]


def _is_last(signal: Signal, bidders: Sequence[Bidder], options: Options) -> bool:
    digests = {each.data.name: each.data.input_digest for each in bidders}
    return signal.options == options and signal.input_digests == digests and signal.is_last


def _describe(signal: Signal) -> str:
    largest = max(signal.searches, key=lambda search: len(search.coalition))
    cost = min(largest.cost, math.inf if largest.promised_cost is None else largest.promised_cost)
    state = [largest.stage or "stopped", *([f"cost {cost:,.0f}"] if math.isfinite(cost) else [])]
    if largest.lower_bound is not None and cost - largest.lower_bound < abs(cost):  # the first bounds say nothing
        state.append(f"gap {max(cost - largest.lower_bound, 0.0) / max(abs(cost), 1):.3%}")
    still_open = f"{sum(not search.stopped for search in signal.searches)} of {len(signal.searches)} coalitions open"
    return f"{signal.day}: round {signal.number}, {', '.join(state)}, {still_open}"
