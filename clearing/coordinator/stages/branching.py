"""Tightens a bound that prices alone cannot. The relaxation may run half of a unit, and branching makes it choose.

In a given period, the minimum output of an area's committed units is either at most or at least some figure. Each half
is bounded at prices of its own, and the weaker holds for both.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from clearing.coordinator.branch_bounds import Branch, weakest_branch
from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.master.blocks import HullBlock, SolutionBlock
from clearing.coordinator.master.exchange import ExchangeMaster
from clearing.coordinator.requests import at_tie_prices
from clearing.market import limits
from clearing.market.signal import Stop, Task
from clearing.solver import Solution

_LEAST_WEIGHT, _LEAST_MW = 1e-4, 1e-3


@dataclass(frozen=True, eq=False)
class _Relaxed:
    """The Dantzig-Wolfe master over a branch's known solutions. No nearby prices prove more than it costs."""

    branch: Branch
    blocks: dict[str, SolutionBlock]
    hull: ExchangeMaster
    mixed: Solution


def applies(iteration: Iteration) -> bool:
    """The direct form does not show minimum output, so one member in that form rules branches out."""
    shown = all(pool.submission.dispatch and pool.bounds for pool in iteration.pools.values())
    return shown and iteration.settings.branch_rounds > 0 and iteration.is_wider(iteration.settings.branching_gap)


def step(iteration: Iteration) -> Step:
    """Asks for better bounds on the weakest branch. Where other prices cannot give them, it is split first."""
    search, weakest = iteration.search, weakest_branch(iteration.market, iteration.pools)
    if search.rounds >= iteration.settings.branch_rounds:
        return Step(search, over=Stop.ROUND_LIMIT)
    relaxed = _relaxed(iteration, weakest) if weakest.prices else None
    while relaxed and relaxed.mixed.objective - relaxed.branch.bound < iteration.settings.least_proved * search.gap:
        relaxed = _weaker_half(iteration, relaxed)
    if relaxed is None:
        return Step(search, over=Stop.STALLED)
    exchanges, prices = relaxed.hull.exchanges(relaxed.mixed), relaxed.hull.exchange_prices(relaxed.mixed)
    requests = (
        replace(
            at_tie_prices(iteration, area, Task.PROVE, exchanges[area], prices[area]),
            start=block.keys[0],
            branching_constraints=relaxed.branch.constraints_on(area),
        )
        for area, block in relaxed.blocks.items()
    )
    return Step(search, tuple(requests))


def _price_step(iteration: Iteration, branch: Branch) -> float:
    """How far prices may move in a round: a share of their size, or what would close the gap on a share of the ties."""
    on_ties = (branch.prices[area][: len(pool.coupling.ties)] for area, pool in iteration.pools.items())
    size = max(float(np.abs(prices).mean()) for prices in on_ties)
    periods = next(iter(iteration.pools.values())).periods
    capacity = periods * sum(tie.largest_mw for tie in iteration.market.ties_within(iteration.pools))
    gap, settings = iteration.search.cost - branch.bound, iteration.settings
    return max(settings.price_step * size, gap / max(settings.share_of_ties * capacity, _LEAST_MW))


def _relaxed(iteration: Iteration, branch: Branch) -> _Relaxed | None:
    blocks, hulls, step = {}, {}, _price_step(iteration, branch)
    for area, pool in iteration.pools.items():
        block = pool.solution_block([iteration.incumbent[area], *pool.whole()], iteration.monitored(area))
        branching_constraints = branch.constraints_on(area)
        within = [
            each for each in block.solutions if all(constraint.met_by(each) for constraint in branching_constraints)
        ]
        if not within:
            return None
        blocks[area] = replace(block, solutions=tuple(within[: iteration.settings.recent_columns]))
        hulls[area] = HullBlock(blocks[area], (branch.prices[area] - step, branch.prices[area] + step))
    hull = ExchangeMaster(iteration.market, iteration.day, hulls)
    return _Relaxed(branch, blocks, hull, mixed) if (mixed := hull.solve_lp()).found else None


def _weaker_half(iteration: Iteration, relaxed: _Relaxed) -> _Relaxed | None:
    if len(relaxed.branch.path) >= limits.BRANCH_DEPTH or (split := _widest_split(relaxed)) is None:
        return None
    halves = (_relaxed(iteration, branch) for branch in relaxed.branch.halves(*split))
    return min(filter(None, halves), key=lambda half: half.mixed.objective, default=None)


def _widest_split(relaxed: _Relaxed) -> tuple[str, int, float] | None:
    """The area, period and minimum output that part the mixed solutions that differ most over the day.

    Units of one size can stand in for each other, so the area's total parts them better than any one bus does.
    """
    distance: dict[tuple[str, bytes], float] = defaultdict(float)
    places = defaultdict(list)
    for area, block in relaxed.blocks.items():
        others = relaxed.mixed.values[relaxed.hull.members[area].x]
        weights = np.append(1 - others.sum(), others)
        used = weights > _LEAST_WEIGHT
        totals = np.array([solution.base_mw.sum(axis=0) for solution in block.solutions])[used]
        for period, outputs in enumerate(totals.T):
            for low, high in pairwise(np.sort(outputs)):
                if high - low > _LEAST_MW:
                    above = outputs > low
                    share, parting = weights[used][above].sum(), (area, above.tobytes())
                    distance[parting] += min(share, 1 - share) * (high - low)
                    places[parting].append((area, period, float(low + high) / 2))
    if not distance:
        return None
    widest = places[max(distance, key=distance.__getitem__)]
    return widest[len(widest) // 2]
