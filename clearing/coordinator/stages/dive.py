"""The dive turns the relaxation into a schedule. It fixes the nearly decided units, and solves again."""

from dataclasses import dataclass

import numpy as np

from clearing.coordinator.iteration import Iteration
from clearing.coordinator.stages.base import Stage, StageOutcome
from clearing.market.arrays import Floats, Ints
from clearing.solver import Solution


@dataclass(frozen=True)
class Dive(Stage):
    """This heuristic rounds the LP relaxation to a commitment, by fixing a few units at a time and re-solving."""

    name = "dive"
    share: float = 0.25
    """Each step of the dive fixes this share of the units whose schedules are still fractional in the LP."""
    expensive: float = 4.0
    """A step of the dive is undone if it raises the LP's cost by more than this multiple of the median step's rise.

    The median counts as at least the coalition's cost tolerance.
    """

    def applies(self, iteration: Iteration) -> bool:
        return iteration.has_columns

    def step(self, iteration: Iteration, state: None) -> StageOutcome:
        iteration.adopt(self._dive_from(iteration, iteration.master_of_moves.solve_lp()))
        return StageOutcome()

    def _dive_from(self, iteration: Iteration, solution: Solution) -> Solution:
        """Round a solution of the master LP to an integral schedule, by fixing some units at a time and solving again.

        Return the integral solution. The master problem is left with no unit fixed.
        """
        # A step that costs far more than the others has usually stopped a unit that its bus cannot do without. It is
        # undone and tried with half as many units, and a single unit that costs so much tries its other schedules.
        columns, master, most = iteration.columns, iteration.master_of_moves, len(iteration.master_of_moves.x)
        steps = [max(iteration.effort.tolerance, abs(solution.objective) * 1e-4)]

        def solve_with(units: Ints, moves: Ints, bounds: tuple[Floats, Floats]) -> Solution:
            master.set_bounds(master.x, *bounds)
            columns.fix(units, moves)
            return master.solve_lp()

        while solution.found and len(fractional := columns.fractional_units(solution)):
            units, before = fractional[: min(most, 1 + int(self.share * len(fractional)))], master.bounds(master.x)
            too_much = solution.objective + self.expensive * max(steps[0], float(np.median(steps)))
            after = solve_with(units, columns.heaviest_columns(solution)[1][units], before)
            if after.objective > too_much and len(units) > 1:
                master.set_bounds(master.x, *before)
                most = len(units) // 2
                continue
            if after.objective > too_much:
                first, *others = columns.columns_in_use(units[0], solution)[:4]
                tried = {first: after} | {move: solve_with(units, np.array([move]), before) for move in others}
                after = solve_with(units, np.array([min(tried, key=lambda move: tried[move].objective)]), before)
            steps.append(after.objective - solution.objective)
            solution, most = after, 2 * most
        columns.enter_leaf(())
        if not solution.found:
            return solution
        return master.complete_integers(columns.unit_fixings(solution), iteration.mip_limits())
