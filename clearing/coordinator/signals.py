"""Works out the next signal from the latest submissions and the last signal."""

import math
from collections.abc import Mapping
from datetime import date

from clearing.coordinator.iteration import Step
from clearing.coordinator.loop import iterate
from clearing.coordinator.market_day import MarketDay
from clearing.market.options import Effort
from clearing.market.rules import Coalition, Market
from clearing.market.signal import Signal
from clearing.market.submission import Submission


def next_signal(
    market: Market, day: date, submissions: Mapping[str, Submission], previous: Signal | None, effort: Effort
) -> Signal:
    today = MarketDay(market, day, submissions, previous, effort)
    today.reopen()
    iterations = [each for search in today.open_searches() for each in today.iterations(search)]
    steps: dict[Coalition, Step] = {}
    for step in effort.executor.map(iterate, iterations):
        coalition = step.search.coalition
        steps[coalition] = min(steps.get(coalition, step), step, key=_best_cost)
    searches = tuple(steps[key].search if key in steps else search for key, search in today.searches.items())
    requests = tuple(request for step in steps.values() for request in step.requests)
    digests = {area: submissions[area].input_digest for area in market.areas}
    return Signal(market.name, day, today.number, digests, requests, searches, effort.options)


def _best_cost(step: Step) -> float:
    promised = step.search.promised_cost
    return min(step.search.cost, math.inf if promised is None else promised)
