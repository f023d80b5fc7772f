"""Local search. The members propose moves from the incumbent, and a MIP finds the best combination of them."""

from dataclasses import replace

import numpy as np

from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.requests import adopt_and_vary
from clearing.market.signal import Stop


def applies(iteration: Iteration) -> bool:
    return iteration.sends_moves and iteration.search.certificate is not None


def step(iteration: Iteration) -> Step:
    search, settings = iteration.search, iteration.settings
    if not settings.search_rounds:
        return Step(search, over=Stop.ROUND_LIMIT)
    if not iteration.has_moves:
        return adopt_and_vary(replace(iteration, batch=0), None, None, settings.batches, _over(iteration))
    master = iteration.master_of_moves(_moving(iteration))
    if (found := master.solve_lp(np.zeros(len(master.x)))).found:
        limits = iteration.limits(0.3, settings.nodes, settings.emphasis)
        found = master.improve(limits, found, settings.free_moves, settings.free_others)
    paid = search.cost - found.objective > settings.least_gain * iteration.options.gap * abs(search.cost) + 1e-6
    batches = len(next(iter(iteration.pools.values())).moves(search.asked))
    iteration = replace(iteration, search=replace(search, stalled=0 if paid else search.stalled + batches))
    over = _over(iteration)
    return adopt_and_vary(iteration, master, found, 0 if over else settings.batches, over)


def _over(iteration: Iteration) -> Stop | None:
    search, settings = iteration.search, iteration.settings
    if search.stalled >= (
        settings.stall_limit if search.gap > settings.narrow_gap * abs(search.cost) else settings.narrow_stall_limit
    ):
        return Stop.STALLED
    return Stop.ROUND_LIMIT if search.rounds >= settings.search_rounds else None


def _moving(iteration: Iteration) -> list[str]:
    """In a large coalition, a few neighbouring members at a time."""
    members, random = iteration.search.coalition, iteration.random()
    focus = [members[random.permutation(len(members))[iteration.batch % len(members)]]]
    while len(focus) < min(iteration.settings.moving_members, len(members)):
        ends = [end for area in focus for tie in iteration.market.ties_of(area) for end in (tie.from_area, tie.to_area)]
        outside = [end for end in ends if end in members and end not in focus]
        focus.append(outside[random.integers(len(outside))])
    return focus
