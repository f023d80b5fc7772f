"""Solves the joint LP relaxation in rounds, for a coalition in which some area sends no schedules for single units.

Each member solves its own linear relaxation at the master's tie prices, near the master's flows, and submits it as a
fractional column. The last round asks for a bound at those prices, and for integral solutions near those flows.
"""

from dataclasses import dataclass, field

from clearing.coordinator.iteration import Iteration
from clearing.coordinator.master import Master
from clearing.coordinator.pool import RECENT, ColumnPool
from clearing.coordinator.proximal_terms import proximal_terms
from clearing.coordinator.stages.base import Stage, StageOutcome
from clearing.coordinator.stopping import RoundLimit
from clearing.market.requests import ExchangeRequest, RelaxationRequest, SolutionRequest
from clearing.market.search import RelaxationState
from clearing.solver import Solution


@dataclass(frozen=True)
class Relaxation(Stage):
    """This solves the LP relaxation of a coalition's unit commitment by decomposition, pricing the tie flows.

    It is used instead of column generation when some area does not disclose its individual units' schedules.
    """

    name = "relaxation"
    limit: RoundLimit = field(default_factory=RoundLimit)

    def applies(self, iteration: Iteration) -> bool:
        return not iteration.sends_moves and len(iteration.pools) > 1

    def step(self, iteration: Iteration, state: RelaxationState | None) -> StageOutcome:
        state = state or RelaxationState()
        if state.last:
            return StageOutcome()
        master, solution = solve_relaxed_master(iteration)
        if not solution.found:
            return StageOutcome()
        iteration.update(monitored=master.binding_limits(solution))
        exchanges, prices = master.exchanges(solution), master.exchange_prices(solution)

        def ask(kind: type[ExchangeRequest], penalty: float) -> list[ExchangeRequest]:
            terms = {
                area: proximal_terms(iteration.market, area, master.blocks, prices[area], penalty) for area in prices
            }
            return [
                kind(area, iteration.search.coalition, exchanges[area], prices[area], terms[area]) for area in prices
            ]

        converged = state.cost - solution.objective <= 2.0 * iteration.options.gap * abs(solution.objective)
        if converged or self.limit(iteration, state) or iteration.deadline.is_half_gone:
            return StageOutcome([*ask(RelaxationRequest, 0.0), *ask(SolutionRequest, 10.0)], RelaxationState(last=True))
        return StageOutcome(
            ask(RelaxationRequest, 1.0), RelaxationState(rounds=state.rounds + 1, cost=solution.objective)
        )


def solve_relaxed_master(iteration: Iteration) -> tuple[Master, Solution]:
    """Build the master problem over the areas' latest UC solutions, and return it with its LP relaxation's solution.

    Fractional UC solutions, from the areas' own LP relaxations, are included.
    """

    def keys(pool: ColumnPool) -> list[str]:
        return [*pool.integral_keys()[:RECENT], *pool.unprompted[:RECENT], *pool.fractional_keys()[:RECENT]]

    master = iteration.build_master(keys, exact=False)
    return master, master.solve_lp()
