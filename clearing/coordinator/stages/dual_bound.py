"""Raises the lower bound by having each area bound its own UC MIP, at given prices on its tie flows.

In an area of a few units, most of the gap comes from running part of a unit, and its own MIP closes that at once. The
first prices are the LP relaxation's. Later rounds step from the best prices so far toward those of the Dantzig-Wolfe
master, which takes convex combinations of the areas' integral solutions.
"""

from dataclasses import dataclass

import numpy as np

from clearing.coordinator.certificate import best_exchange_bound
from clearing.coordinator.iteration import Iteration
from clearing.coordinator.master.blocks import HullBlock, SolutionBlock
from clearing.coordinator.master.exchange import ExchangeMaster
from clearing.coordinator.pool import RECENT
from clearing.coordinator.stages.base import Stage, StageOutcome
from clearing.coordinator.stages.relaxation import solve_relaxed_master
from clearing.coordinator.stopping import BoundBudget, BoundStalling, GapNarrow, StoppingRule, first_reason
from clearing.market.arrays import Floats
from clearing.market.requests import BoundRequest
from clearing.market.search import BoundState

_SMALL_ROWS = 2000
"""Up to this many dispatch LP rows in all, a coalition's areas bound their own MIPs faster than branching does."""


@dataclass(frozen=True)
class DualBound(Stage):
    """This raises the lower bound on a coalition's cost by Lagrangian relaxation of the ties between its areas."""

    name = "dual bound"
    waits_for_all = True
    rules: tuple[StoppingRule[BoundState], ...] = (GapNarrow(), BoundStalling(), BoundBudget())

    def applies(self, iteration: Iteration) -> bool:
        scheduled = np.isfinite(iteration.search.cost) and _uses_dual_bound(iteration)
        return scheduled and iteration.options.tighten and not first_reason(self.rules, iteration, BoundState())

    def step(self, iteration: Iteration, state: BoundState | None) -> StageOutcome:
        if state and first_reason(self.rules, iteration, state):
            return StageOutcome()
        state = BoundState(bounds=(*(state.bounds if state else ()), iteration.best_cost - iteration.gap))
        if (prices := _next_prices(iteration, state)) is None:
            return StageOutcome()
        coalition, effort = iteration.search.coalition, state.rounds if len(prices) == 1 else 0
        requests = [
            BoundRequest(area, coalition, 0 * prices[area], prices[area], start=key, effort=effort)
            for area, key in iteration.incumbent.items()
        ]
        return StageOutcome(requests, state)


def _uses_dual_bound(iteration: Iteration) -> bool:
    """Say whether to raise the coalition's lower bound by having each area solve its own UC MIP at tie prices.

    That is done if the MIPs are small, since it is then faster than branch and price. It is also done if some area
    does not disclose its units' schedules, since branch and price needs them.
    """
    problems = [pool.submission.dispatch for pool in iteration.pools.values()]
    return not iteration.sends_moves or sum(len(each.equality) for each in problems if each) <= _SMALL_ROWS


def _next_prices(iteration: Iteration, state: BoundState) -> dict[str, Floats] | None:
    """Return the next Lagrange multipliers to try for a coalition's lower bound: each area's prices on its tie flows.

    The result is None if no prices could raise the bound much further.
    """
    pools = iteration.pools
    if len(pools) == 1:
        idle = {area: np.zeros((len(pool.coupling), pool.periods)) for area, pool in pools.items()}
        return idle if state.rounds <= 2 else None
    best = best_exchange_bound(iteration.market, pools)[1]
    if state.rounds == 1 or not best:
        relaxation, solution = solve_relaxed_master(iteration)
        return relaxation.exchange_prices(solution) if solution.found else None
    blocks = iteration.blocks(
        lambda pool: [key for _, key in pool.responses[: min(state.rounds - 1, RECENT)]], exact=False
    )
    hulls = {area: HullBlock(each) if isinstance(each, SolutionBlock) else each for area, each in blocks.items()}
    master = ExchangeMaster(iteration.market, iteration.day, hulls)
    mixed = master.solve_lp()
    if not mixed.found or mixed.objective - state.bounds[-1] < BoundStalling().share * iteration.gap:
        return None
    toward, share = master.exchange_prices(mixed), 1.0 if state.rounds % 3 == 0 else 0.5
    return {area: own + share * (toward[area] - own) for area, own in best.items()}
