"""Solves a model by row and column generation: rows are added once violated, and columns once they price out."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeAlias

import numpy as np

from clearing.solver.highs import search
from clearing.solver.loaded import LoadedModel
from clearing.solver.model import Floats, Ints, Model, Solution, SolveLimits, Status

_MOST_SEARCHES = 4

MipSolver: TypeAlias = Callable[[Model, SolveLimits, Floats | None], Solution]


class LazyPart(Protocol):
    """A lazy part is a family of rows and columns, such as line limits, that are added to a model only as needed."""

    @property
    def has_every_column(self) -> bool:
        """This is true if the model already has all the columns that this object can add on demand.

        Only then are the model's lower bounds valid, since a missing column could lower the optimum.
        """

    def extend(self, values: Floats, duals: Floats) -> bool:
        """Add the missing rows that the solution `values` violates, or the missing columns that price out at `duals`.

        Return whether anything was added. For the solution of a MIP, `duals` is empty.
        """

    def admits(self, values: Floats) -> bool:
        """Say whether the solution `values` stays feasible once all lazily generated rows and columns are included.

        Call this only after row and column generation has converged. False then means that the full problem is
        infeasible.
        """


class LazyModel(LoadedModel):
    """This is an LP or MIP that is solved by row and column generation: it starts small, and grows as needed.

    `x` indexes the integer variables, and any variables whose values follow from them. A returned solution has an
    entry for every row and column added so far.
    """

    def __init__(self) -> None:
        super().__init__()
        self.lazy: list[LazyPart] = []
        self.x: Ints = np.empty(0, np.int64)

    def extend(self, solution: Solution) -> bool:
        """Add the missing rows that a solution violates, or the columns that price out, and say if there were any."""
        return any([part.extend(solution.values, solution.duals) for part in self.lazy])  # noqa: C419

    def solve_lp(self, fixed: Floats | None = None) -> Solution:
        """Solve the LP relaxation by row and column generation.

        `fixed` has one entry for each variable in `self.x`: the value to fix it at, or NaN to leave it free.
        """
        free = self.bounds(self.x)
        if fixed is not None:
            self.set_bounds(self.x, *(np.where(np.isnan(fixed), side, fixed) for side in free))
        while (solution := self.solve_relaxation()).found and self.extend(solution):
            pass
        self.set_bounds(self.x, *free)
        if solution.found and not all(part.admits(solution.values) for part in self.lazy):
            return Solution(Status.INFEASIBLE)
        return solution

    def solve_mip(
        self, limits: SolveLimits, start: Floats | None = None, fixed: Floats | None = None, solver: MipSolver = search
    ) -> Solution:
        """Solve the MIP, adding lazy rows and columns as needed, and return the best integer solution found.

        `start` is a warm start for the variables `self.x`. `fixed` gives values to fix them at, with NaN for free ones.
        The solver runs past `limits` if it has no solution yet. The duals come from a final LP with all integers fixed.
        The result is never worse than `start`. Its bound is -inf if a variable was fixed or a column was missing.
        """
        best = Solution(Status.UNKNOWN) if start is None else self.solve_lp(start)
        if not self.are_integer(self.x).any():
            return best if best.found else self.solve_lp(fixed)
        unrestricted = (fixed is None or np.isnan(fixed).all()) and all(part.has_every_column for part in self.lazy)
        until_found = replace(limits, seconds=np.inf, nodes=None, emphasis="balanced", gap=max(limits.gap, 1e-3))
        bound, searches = -np.inf, 0
        while True:
            size, hint = (self.row_count, self.column_count), self.pad_solution(best).values if best.found else None
            found = solver(self._model_with_fixed(fixed), limits, hint)
            if found.status == Status.UNKNOWN and not best.found:
                found = solver(self._model_with_fixed(fixed), until_found, None)
            bound, searches = max(bound, found.bound) if unrestricted else bound, searches + 1
            if not found.found:
                return replace(self.pad_solution(best), bound=bound) if best.found else found
            self.extend(found)
            exact = self.solve_lp(np.where(self.are_integer(self.x), np.round(found.values[self.x]), np.nan))
            best = exact if exact.objective < best.objective - 1e-7 else best
            as_promised = abs(best.objective - found.objective) <= _allowed_gap(limits, found)
            if (
                size == (self.row_count, self.column_count)
                or as_promised
                or (best.found and searches >= _MOST_SEARCHES)
            ):
                return replace(self.pad_solution(best), bound=min(bound, best.objective)) if best.found else exact

    def complete_integers(self, fixed: Floats, limits: SolveLimits) -> Solution:
        """Fix some of the integer variables, choose the rest, and return the cheapest integer solution found.

        `fixed` has a value for each variable in `self.x`, or NaN to leave it free. The LP relaxation is solved first.
        If rounding its solution is feasible and costs nothing, that is the result. Otherwise a MIP is solved.
        """
        if not (solution := self.solve_lp(fixed)).found:
            return solution
        values, model = solution.values.copy(), self.model()
        fractional = self.x[self.are_integer(self.x) & (np.abs(values[self.x] - values[self.x].round()) > 1e-6)]
        activity, columns = np.asarray(model.matrix @ values), model.matrix[:, fractional].tocsc()
        for n, column in enumerate(fractional):
            own = slice(*columns.indptr[n : n + 2])
            rows, weights = columns.indices[own], columns.data[own]
            for rounded in (0.0, 1.0):
                moved = activity[rows] + weights * (rounded - values[column])
                fits = (moved >= model.row_lower[rows] - 1e-7) & (moved <= model.row_upper[rows] + 1e-7)
                if fits.all() and model.cost[column] * (rounded - values[column]) <= 0:
                    activity[rows], values[column] = moved, rounded
                    break
            else:
                return self.solve_mip(limits, fixed=fixed)
        return self.solve_lp(values[self.x].round()) if len(fractional) else solution

    def improve(self, limits: SolveLimits, start: Solution, free_integers: int) -> Solution:
        """Try to improve on the solution `start` by solving the MIP with most integers fixed. Return the better one.

        About `free_integers` of them stay free, chosen by the LP relaxation's values and reduced costs.
        """
        if not (relaxed := self.solve_lp()).found or relaxed.objective >= start.objective - _allowed_gap(limits, start):
            return self.pad_solution(start)
        known = np.round(start.values[self.x])
        reduced_cost = np.where(
            np.abs(relaxed.values[self.x] - known) > 1e-6, -1.0, np.abs(relaxed.reduced_costs[self.x])
        )
        fixed = known.copy()
        fixed[np.argsort(reduced_cost, kind="stable")[: max(free_integers, np.sum(reduced_cost < 0))]] = np.nan
        return self.solve_mip(limits, known, fixed)

    def _model_with_fixed(self, fixed: Floats | None) -> Model:
        """Return the model with the integer decision columns `self.x` fixed at `fixed`, except where that is NaN."""
        if fixed is None:
            return self.model()
        held = ~np.isnan(fixed)
        return self.model().with_fixed(self.x[held], fixed[held])

    def pad_solution(self, solution: Solution) -> Solution:
        """Return a solution with zeros for the columns and rows that have been added since it was found."""
        more_columns, more_rows = self.column_count - len(solution.values), self.row_count - len(solution.duals)
        return replace(
            solution,
            values=np.pad(solution.values, (0, more_columns)),
            duals=np.pad(solution.duals, (0, more_rows)),
            reduced_costs=np.pad(solution.reduced_costs, (0, more_columns)),
        )


def _allowed_gap(limits: SolveLimits, solution: Solution) -> float:
    """Return the absolute optimality gap, in units of the objective, that `limits` allow for this solution."""
    return max(limits.absolute_gap, limits.gap * abs(solution.objective))
