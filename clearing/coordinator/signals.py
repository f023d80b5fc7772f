"""Works out the next signal from the latest submissions and the last signal."""

import math
from collections.abc import Mapping
from datetime import date

from clearing.coordinator.iteration import Step
from clearing.coordinator.loop import iterate
from clearing.coordinator.market_day import MarketDay
from clearing.market.options import SolveContext
from clearing.market.rules import Coalition, Market
from clearing.market.signal import Request, Signal
from clearing.market.submission import Submission


def next_signal(
    market: Market,
    day: date,
    submissions: Mapping[str, Submission],
    previous: Signal | None,
    solve_context: SolveContext,
) -> Signal:
    today = MarketDay(market, day, submissions, previous, solve_context)
    today.reopen()
    requests: list[Request] = []
    # If a pass only stops coalitions, those that waited for them have their iteration at once.
    while not requests and (due := today.due()) and not solve_context.deadline.passed:
        steps: dict[Coalition, Step] = {}
        for step in solve_context.executor.map(iterate, list(today.iterations(due))):
            coalition = step.search.coalition
            steps[coalition] = min(steps.get(coalition, step), step, key=_best_cost)
        today.searches |= {coalition: step.search for coalition, step in steps.items()}
        requests = [request for step in steps.values() for request in step.requests]
    digests = {area: submissions[area].input_digest for area in market.areas}
    return Signal(
        market.name, day, today.number, digests, tuple(requests), tuple(today.searches.values()), solve_context.options
    )


def _best_cost(step: Step) -> float:
    promised = step.search.promised_cost
    return min(step.search.cost, math.inf if promised is None else promised)
