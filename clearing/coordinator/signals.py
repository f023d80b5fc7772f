"""Runs one round of the coordinator, from the areas' latest submissions to its next message to them (a signal)."""

from collections.abc import Mapping, Sequence
from datetime import date

from clearing.coordinator.loop import iterate
from clearing.coordinator.market_day import MarketDay
from clearing.market.options import SolveContext
from clearing.market.precedent import Precedent
from clearing.market.requests import Request
from clearing.market.rules import Coalition, Market
from clearing.market.search import CoalitionSearch
from clearing.market.signal import Signal, StoredRequest
from clearing.market.submission import Submission


def next_signal(
    market: Market,
    day: date,
    submissions: Mapping[str, Submission],
    previous: Signal | None,
    solve_context: SolveContext,
    precedent: Precedent | None = None,
) -> Signal:
    """Run one iteration of the market clearing, and return the coordinator's next message to the areas.

    `previous` is the coordinator's last message. `precedent` has results to reuse if the day was already cleared once.
    """
    today = MarketDay(market, day, submissions, previous, solve_context, precedent)
    today.open_round()
    requests: list[Request] = []
    # If a pass asks for nothing, the coalitions that waited for it have their turn at once.
    while not requests and (jobs := today.jobs_due()) and not solve_context.deadline.has_passed:
        best: dict[Coalition, tuple[CoalitionSearch, Sequence[Request]]] = {}
        for found in solve_context.executor.map(iterate, jobs):
            best[found[0].coalition] = min(best.get(found[0].coalition, found), found, key=_best_cost)
        today.searches |= {coalition: search for coalition, (search, _) in best.items()}
        requests = [request for _, own in best.values() for request in own]
    digests, periods = {area: submissions[area].input_digest for area in market.areas}, len(market.period_starts(day))
    stored = tuple(StoredRequest.write(each, (len(submissions[each.area].coupling), periods)) for each in requests)
    return Signal(
        market.name, day, today.number, digests, stored, tuple(today.searches.values()), solve_context.options
    )


def _best_cost(found: tuple[CoalitionSearch, Sequence[Request]]) -> float:
    """Return the cost of the cheapest schedule found so far for a coalition.

    `found` is one iteration's result: the optimisation's state and the coordinator's requests to the areas.
    """
    # A schedule counts once the coordinator has found it, even before the areas have submitted its commitments.
    return found[0].cost if found[0].promised_cost is None else found[0].promised_cost
