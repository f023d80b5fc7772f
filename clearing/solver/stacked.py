"""Joins several lazy models into one, so that new rows can link them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clearing.solver.lazy import LazyModel
from clearing.solver.model import Ints, Solution


class StackedModel(LazyModel):
    """This joins several submodels, its `parts`, into one model that minimises the weighted sum of their objectives.

    Each submodel still adds its lazy constraints when a solution violates them. It must have all its columns from the
    start, and its weight must be above zero.
    """

    def __init__(self, parts: Sequence[LazyModel], weights: Sequence[float]) -> None:
        super().__init__()
        self._parts, self._weights = parts, weights
        self._columns_of = [np.empty(0, np.int64) for _ in parts]
        self._rows_of = [np.empty(0, np.int64) for _ in parts]
        for n, part in enumerate(parts):
            self.offset += weights[n] * part.offset
            self._copy_additions(n)

    def columns_of(self, part: int, columns: Ints) -> Ints:
        """Translate column indices of the submodel number `part` into those of the stacked model. An index -1 stays."""
        return np.asarray(np.append(self._columns_of[part], -1)[columns])

    def solution_of(self, part: int, solution: Solution) -> Solution:
        """Return one submodel's portion of the stacked model's solution, in that submodel's own indices.

        `part` is the submodel's number. The duals and reduced costs are divided by its weight in the objective.
        """
        columns, rows, weight = self._columns_of[part], self._rows_of[part], self._weights[part]
        whole = self.pad_solution(solution)
        own = replace(solution, values=whole.values[columns])
        if not len(solution.duals):
            return own
        return replace(own, duals=whole.duals[rows] / weight, reduced_costs=whole.reduced_costs[columns] / weight)

    def copy_bounds(self) -> None:
        """Copy the current column bounds of every submodel into the stacked model."""
        for part, columns in zip(self._parts, self._columns_of, strict=True):
            self.set_bounds(columns, *part.bounds(np.arange(len(columns))))

    def extend(self, solution: Solution) -> bool:
        grown = [n for n, part in enumerate(self._parts) if part.extend(self.solution_of(n, solution))]
        for n in grown:
            self._copy_additions(n)
        return bool(grown)

    def _copy_additions(self, part: int) -> None:
        model, old_columns, old_rows = self._parts[part].model(), len(self._columns_of[part]), self._rows_of[part]
        new, integer = slice(old_columns, None), np.asarray(model.integer)
        cost = self._weights[part] * model.cost[new]
        added = self.columns(len(cost), model.lower[new], model.upper[new], cost, integer[new])
        columns = self._columns_of[part] = np.append(self._columns_of[part], added)
        in_old_rows, new = model.matrix[: len(old_rows), new].tocoo(), slice(len(old_rows), None)
        self.entries(old_rows[in_old_rows.row], added[in_old_rows.col], in_old_rows.data)
        rows = self.matrix_rows([(model.matrix[new], columns)], model.row_lower[new], model.row_upper[new])
        self._rows_of[part] = np.append(old_rows, rows)
