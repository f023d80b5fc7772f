"""Local search. The members propose moves from the incumbent, and a MIP finds the best combination of them."""

from dataclasses import replace

import numpy as np

from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.requests import adopt_and_vary
from clearing.market.signal import Stop


def applies(iteration: Iteration) -> bool:
    return iteration.sends_moves and iteration.search.certificate is not None


def step(iteration: Iteration) -> Step:
    search, settings, master, found = iteration.search, iteration.settings, None, None
    if search.rounds and iteration.batches:
        master = iteration.master_of_moves()
        if (found := master.solve_lp(np.zeros(len(master.x)))).found:
            found = iteration.improved(master, found)
        paid = search.cost - found.objective > settings.least_gain * abs(search.cost) + 1e-6
        search = replace(search, stalled=0 if paid else search.stalled + iteration.batches)
    iteration = replace(iteration, search=search)
    over = _over(iteration, min(search.cost, found.objective if found else np.inf))
    return adopt_and_vary(iteration, master, found, () if over else _moving(iteration), over)


def _over(iteration: Iteration, cost: float) -> Stop | None:
    search, settings = iteration.search, iteration.settings
    gap = np.inf if search.lower_bound is None else cost - search.lower_bound
    if iteration.within_gap(cost):
        return Stop.GAP
    wider = ((settings.narrow_gap, settings.stall_limit), *settings.wide_stall_limits)
    limit = max([settings.narrow_stall_limit, *(limit for past, limit in wider if gap > past * abs(cost))])
    if search.stalled >= limit:
        return Stop.STALLED if search.stalled else Stop.NARROW_GAP
    return Stop.ROUND_LIMIT if search.rounds >= settings.search_rounds else None


def _moving(iteration: Iteration) -> list[str]:
    """In a large coalition, a few neighbouring members at a time."""
    members, random = iteration.search.coalition, iteration.random()
    focus = [members[random.integers(len(members))]]
    while len(focus) < min(iteration.settings.moving_members, len(members)):
        ends = [end for area in focus for tie in iteration.market.ties_of(area) for end in (tie.from_area, tie.to_area)]
        outside = [end for end in ends if end in members and end not in focus]
        focus.append(outside[random.integers(len(outside))])
    return focus
