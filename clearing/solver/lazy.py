"""Solves a model that spells out some of its constraints only once a solution breaks them."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from clearing.solver.mathopt import solve
from clearing.solver.model import Floats, Ints, Limits, Model, Solution, Status

_MOST_SEARCHES = 4


class LazyModel(ABC):
    """`model` is always a relaxation. Its columns `x` hold the integers and whatever they settle.

    Both attributes may change when the model is tightened. A solution that is returned fits the latest model.
    """

    model: Model
    x: Ints

    @abstractmethod
    def tighten(self, values: Floats) -> bool:
        """Adds what a solution breaks. False if it breaks nothing."""

    def solve_lp(self, fixed: Floats | None = None) -> Solution:
        """The linear relaxation. `fixed` gives a value for each of x, or NaN to leave it free."""
        while (solution := solve(self._fixing(fixed).relaxed())).found and self.tighten(solution.values):
            pass
        return solution

    def solve_mip(self, limits: Limits, start: Floats | None = None, fixed: Floats | None = None) -> Solution:
        """The best integer point found, never worse than `start`, at its exact cost and with the duals of its LP.

        The bound holds for all points that keep `fixed`. With nothing in hand the time limit is waived.
        """
        best = Solution(Status.UNKNOWN) if start is None else self.solve_lp(start)
        best_x, bound, searches = start, -np.inf, 0
        while self.model.is_mip:
            allowed = (
                limits
                if best.found
                else replace(limits, seconds=np.inf, nodes=None, emphasis="balanced", gap=max(limits.gap, 1e-3))
            )
            found = solve(self._fixing(fixed), allowed, best.values if best.found else None)
            bound, searches = max(bound, found.bound), searches + 1
            if not found.found:
                return replace(best, bound=bound) if best.found else found
            x, model = self._rounded(found.values[self.x]), self.model
            self.tighten(found.values)
            exact = self.solve_lp(x)
            if exact.objective < best.objective - 1e-7:
                best, best_x = exact, x
            elif best.found and self.model is not model:
                best = self.solve_lp(best_x)
            slack = max(limits.absolute_gap, limits.gap * abs(found.objective))
            if (
                self.model is model
                or best.objective <= found.objective + slack
                or (best.found and searches >= _MOST_SEARCHES)
            ):
                return replace(best, bound=min(bound, best.objective))
        return best if best.found else self.solve_lp(fixed)

    def _rounded(self, x: Floats) -> Floats:
        """Whatever is not itself an integer is left for the LP to settle."""
        return np.where(np.asarray(self.model.integer)[self.x], np.round(x), np.nan)

    def _fixing(self, fixed: Floats | None) -> Model:
        if fixed is None:
            return self.model
        held = ~np.isnan(fixed)
        return self.model.fixing(self.x[held], fixed[held])
