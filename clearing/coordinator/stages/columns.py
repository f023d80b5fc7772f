"""Column generation solves the joint relaxation, in which each unit may mix its schedules.

The master's LP sets bus prices, and each unit answers with its best schedules at those prices. The members' values at
the same prices add up to a Lagrangian bound, which rises to meet the LP.
"""

from dataclasses import dataclass, field

from clearing.coordinator.certificate import blend_certificates
from clearing.coordinator.iteration import Iteration
from clearing.coordinator.master.joined import JoinedMaster
from clearing.coordinator.requests import ask_for_columns
from clearing.coordinator.stages.base import Stage, StageOutcome
from clearing.coordinator.stopping import RoundLimit, narrow_gap
from clearing.market.search import RelaxationState


@dataclass(frozen=True)
class ColumnGeneration(Stage):
    """This stage solves the LP relaxation of a coalition's joint UC problem by column generation.

    In each round it sends the areas bus prices, and asks for their units' most profitable schedules at those prices.
    """

    name = "column generation"
    limit: RoundLimit = field(default_factory=RoundLimit)

    def applies(self, iteration: Iteration) -> bool:
        return iteration.sends_moves

    def step(self, iteration: Iteration, state: RelaxationState | None) -> StageOutcome:
        if state is None or not iteration.has_columns:
            return _price_incumbent(iteration)
        master = iteration.master_of_moves
        if not (solution := master.solve_lp()).found:
            return StageOutcome()
        iteration.update(monitored=master.binding_limits(solution))
        cost, bound = solution.objective, iteration.search.lower_bound
        wanted = iteration.options.gap * abs(cost) if iteration.effort.cleared else narrow_gap(iteration)
        tolerance = min(iteration.effort.tolerance, wanted + 1e-6) / 2
        converged = bound is not None and cost - bound <= tolerance
        stalled = state.cost - cost <= 1e-3 * tolerance and state.rounds > 2
        if converged or stalled or self.limit(iteration, state) or iteration.deadline.is_half_gone:
            return StageOutcome()
        pending, known = master.certificate(solution, iteration.job.signal), iteration.search.certificate
        halfway = (blend_certificates(known, pending, 0.5),) if known else ()
        iteration.update(pending=pending, pending_tree=halfway)
        requests = ask_for_columns(iteration, [pending, *halfway], iteration.columns.columns_to_keep([solution]))
        return StageOutcome(requests, RelaxationState(rounds=state.rounds + 1, cost=cost))


def _price_incumbent(iteration: Iteration) -> StageOutcome:
    """Start column generation by asking the areas for columns at the incumbent schedule's dual prices.

    Ask for nothing if the incumbent's dispatch is infeasible or the optimality gap is within tolerance.
    """
    master = iteration.build_master(lambda pool: ())
    assert isinstance(master, JoinedMaster)
    if not (solution := master.solve_lp()).found:
        return StageOutcome()
    pending = master.certificate(solution, iteration.job.signal)
    iteration.update(cost=solution.objective, monitored=master.binding_limits(solution))
    if iteration.gap <= iteration.effort.tolerance:
        return StageOutcome()
    iteration.update(pending=pending)
    return StageOutcome(ask_for_columns(iteration, [pending]), RelaxationState(rounds=1))
