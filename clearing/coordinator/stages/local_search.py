"""Local search. The members propose moves from the incumbent, and a MIP finds the best combination of them."""

from dataclasses import replace

import numpy as np

from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.master.joined import JoinedMaster
from clearing.coordinator.requests import adopt_and_vary
from clearing.market.signal import Stop
from clearing.solver import Solution


def applies(iteration: Iteration) -> bool:
    return iteration.sends_moves and iteration.search.certificate is not None


def step(iteration: Iteration) -> Step:
    """Where the coalition borrows, every other batch leads towards other coalitions' schedules, and cannot stall it."""
    search, (master, found) = iteration.search, combined(iteration)
    alternates = iteration.borrows(search.cost)
    if found:
        vain = 0 if alternates and search.rounds % 2 == 0 else iteration.batches
        search = replace(search, stalled=0 if iteration.pays(found) else search.stalled + vain)
    iteration = replace(iteration, search=search)
    if over := _over(iteration, min(search.cost, found.objective if found else np.inf)):
        return adopt_and_vary(iteration, master, found, (), over)
    parents = iteration.parents() if alternates and search.rounds % 2 else {}
    return adopt_and_vary(iteration, master, found, () if parents else _moving(iteration), None, parents)


def combined(iteration: Iteration) -> tuple[JoinedMaster | None, Solution | None]:
    """The best combination of the moves that this stage asked for, if it has any yet."""
    if not (iteration.search.rounds and iteration.batches):
        return None, None
    master = iteration.master_of_moves()
    unmoved = master.solve_lp(np.zeros(len(master.x)))
    return master, iteration.improved(master, unmoved) if unmoved.found else unmoved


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
