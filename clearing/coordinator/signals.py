"""Works out the next signal from the latest submissions and the last signal."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from clearing.coordinator.agenda import Agenda, merged
from clearing.coordinator.bounds import weakest_branch
from clearing.coordinator.rounds import take_turn
from clearing.coordinator.shortlists import Catalogue
from clearing.market.coalitions import plan_coalitions
from clearing.market.options import Effort
from clearing.market.rules import Coalition, Market
from clearing.market.signal import Request, Signal, Standing
from clearing.market.submission import Submission


def next_signal(
    market: Market, day: date, submissions: Mapping[str, Submission], previous: Signal | None, effort: Effort
) -> Signal:
    periods, number = len(market.period_starts(day)), previous.number + 1 if previous else 1
    catalogues = {area: Catalogue(submissions[area], periods) for area in market.areas}
    standings = current_standings(market, catalogues, previous, plan_coalitions(market, effort.options).connected)
    if previous and replace(previous.options, time_limit_s=None) != replace(effort.options, time_limit_s=None):
        standings = {key: Standing(key, each.choice, each.cost, each.lower_bound) for key, each in standings.items()}
    requests: list[Request] = []
    # If a pass only settles coalitions, those that waited for them have their turn at once.
    while not requests and (agenda := Agenda(market, catalogues, standings, number - 1, effort).turns()):
        taken = iter(effort.executor.map(take_turn, [turn for turns in agenda for turn in turns]))
        for turns in agenda:
            standing, asked = merged(turns, [next(taken) for _ in turns])
            standings[standing.coalition], requests = standing, [*requests, *asked]
        if effort.deadline.passed:
            break
    kept = (
        replace(standing, prices=(), watches=()) if standing.settled else standing for standing in standings.values()
    )
    digests = {area: submissions[area].input_digest for area in market.areas}
    return Signal(market.name, day, number, digests, tuple(requests), tuple(kept), effort.options)


def current_standings(
    market: Market, catalogues: Mapping[str, Catalogue], signal: Signal | None, coalitions: tuple[Coalition, ...]
) -> dict[Coalition, Standing]:
    """A coalition starts again from its members' stand-alone solutions if the input of any of them has changed."""
    known = {standing.coalition: standing for standing in signal.standings} if signal else {}
    standings = {}
    for coalition in coalitions:
        standing = known.get(coalition)
        if not (signal and standing and _still_holds(standing, signal, catalogues)):
            standing = Standing(coalition, tuple(catalogues[area].standalone for area in coalition), np.inf)
        weakest = weakest_branch(market, coalition, catalogues)
        standings[coalition] = replace(standing, lower_bound=weakest.bound if np.isfinite(weakest.bound) else None)
    return standings


def _still_holds(standing: Standing, signal: Signal, catalogues: Mapping[str, Catalogue]) -> bool:
    return all(
        signal.input_digests.get(area) == catalogues[area].submission.input_digest and key in catalogues[area].choosable
        for area, key in zip(standing.coalition, standing.choice, strict=True)
    )
