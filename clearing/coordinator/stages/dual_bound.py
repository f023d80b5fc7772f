"""Tightens the bound: each member bounds its whole integer problem, network included, at prices on its exchange.

The first prices are the relaxation's. Later rounds step from the best so far toward those of the Dantzig-Wolfe
master, which mixes the members' whole solutions.
"""

from dataclasses import replace

import numpy as np

from clearing.coordinator.branch_bounds import weakest_branch
from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.master.blocks import HullBlock, SolutionBlock
from clearing.coordinator.master.exchange import ExchangeMaster
from clearing.coordinator.requests import at_tie_prices
from clearing.coordinator.stages.proximal import reselected
from clearing.coordinator.stages.relaxation import relaxed
from clearing.market.arrays import Floats
from clearing.market.signal import Stop, Task


def applies(iteration: Iteration) -> bool:
    search, settings = iteration.search, iteration.settings
    priced = len(search.coalition) == 1 or bool(search.prices)
    return priced and settings.bound_rounds > 0 and (search.rounds > 0 or iteration.is_wider(settings.bound_gap))


def step(iteration: Iteration) -> Step:
    if iteration.search.rounds:
        iteration = replace(iteration, search=reselected(iteration, since=iteration.search.asked)[0])
    search = iteration.search
    if not iteration.is_wider(iteration.settings.narrow_gap):
        return Step(search, over=Stop.GAP)
    if search.rounds >= iteration.settings.bound_rounds:
        return Step(search, over=Stop.ROUND_LIMIT)
    if search.rounds == 1 and len(search.coalition) > 1 and _gained_little(iteration):
        return Step(search, over=Stop.STALLED)
    if (prices := _prices(iteration)) is None:
        return Step(search, over=Stop.STALLED)
    depth = search.rounds + 1 if len(prices) == 1 else 0
    requests = (
        replace(at_tie_prices(iteration, area, Task.PROVE, 0 * prices[area], prices[area]), start=key, depth=depth)
        for area, key in iteration.incumbent.items()
    )
    return Step(search, tuple(requests))


def _gained_little(iteration: Iteration) -> bool:
    """Whether the areas' integer problems prove hardly more than their units do one by one."""
    search, proved = iteration.search, weakest_branch(iteration.market, iteration.pools).bound
    if search.certificate is None or search.relaxed_cost is None:
        return False
    return search.cost - proved > (1 - iteration.settings.first_bound_gain) * (search.cost - search.relaxed_cost)


def _prices(iteration: Iteration) -> dict[str, Floats] | None:
    """None if no prices could prove much more."""
    search, pools = iteration.search, iteration.pools
    if len(pools) == 1:
        return {area: np.zeros((len(pool.coupling), pool.periods)) for area, pool in pools.items()}
    best = weakest_branch(iteration.market, pools).prices
    if not (search.rounds and best) and iteration.sends_moves:
        return dict(zip(search.coalition, search.prices, strict=True))
    if not (search.rounds and best):
        relaxation, solution = relaxed(iteration)
        return relaxation.exchange_prices(solution) if solution.found else None
    blocks = iteration.blocks(lambda pool: pool.whole(since=search.asked - search.rounds + 1), exact=False)
    hulls = {area: HullBlock(each) if isinstance(each, SolutionBlock) else each for area, each in blocks.items()}
    master = ExchangeMaster(iteration.market, iteration.day, hulls)
    mixed = master.solve_lp()
    if not mixed.found or search.cost - mixed.objective > (1 - iteration.settings.least_proved) * search.gap:
        return None
    toward = master.exchange_prices(mixed)
    share = 1.0 if search.rounds % 3 == 2 else 0.5
    return {area: own + share * (toward[area] - own) for area, own in best.items()}
