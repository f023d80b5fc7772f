"""Keeps a model in the solver, so that it can take more rows, more columns and other bounds, and be solved warm."""

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from clearing.solver import highs, mathopt
from clearing.solver.builder import Builder
from clearing.solver.crash import crash_basis
from clearing.solver.model import Floats, Ints, Solution, Status

_MANY_BOUNDS = 2000
"""If more columns than this have moved their bounds by over 0.01 since the last solve, the next one starts cold.

The last basis then helps less than presolve, which a warm start has to do without.
"""
_FEW_ROWS = 2000
"""An LP with at most this many rows gets no crash basis, since a cold solve takes no longer than making one."""


class LoadedModel(Builder):
    """This is a model that stays loaded in HiGHS, so that it can be changed and solved again from its last LP basis.

    Each instance keeps its own basis, so no result depends on what else the process has solved.
    """

    def __init__(self) -> None:
        super().__init__()
        self._highs: highspy.Highs | None = None
        self._sent_rows = self._sent_entries = 0
        self._sent_columns: Floats = np.empty((3, 0))
        self._guess: tuple[Ints, Floats] | None = None

    def guess_duals(self, rows: Ints, duals: Floats) -> None:
        """Store estimated `duals` of `rows`, to build a starting basis from. This affects only the first LP's speed.

        `rows` must be all the rows that link the model's otherwise independent subproblems.
        """
        self._guess = (rows, duals) if self.row_count > _FEW_ROWS else None

    def bounds(self, columns: Ints) -> tuple[Floats, Floats]:
        table = self._column_table()
        return table[1, columns], table[2, columns]

    def set_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        table = self._column_table()
        table[1, columns], table[2, columns] = lower, upper

    def are_integer(self, columns: Ints) -> NDArray[np.bool_]:
        """Return a mask that is true for each of these columns that is an integer variable."""
        return np.asarray(self._column_table()[3, columns], bool)

    def solve_relaxation(self) -> Solution:
        """Solve the model's LP relaxation with its current rows and columns, warm-started from the last basis."""
        table = self._column_table()
        if np.any(table[1] > table[2]):
            return Solution(Status.INFEASIBLE)
        if not self.column_count:
            return mathopt.solve(self.model())
        warm, solution = self._highs is not None or self._guess is not None, highs.run(self._synchronise_solver())
        if warm and solution.status == Status.UNKNOWN:  # an ill-conditioned basis can defeat a warm start
            self._highs = None
            solution = highs.run(self._synchronise_solver())
        return solution

    def _synchronise_solver(self) -> highspy.Highs:
        """Load the model into HiGHS, or send it the changes since the last solve, and return the HiGHS instance."""
        if self._highs is None:
            self._highs = highs.load_model(model := self.model().relaxation())
            if self._guess and (basis := crash_basis(model, *self._guess)):
                self._highs.setBasis(basis)
            self._guess = None
        else:
            self._send_changes(self._highs)
        self._sent_columns = self._column_table()[:3].copy()
        self._sent_rows, self._sent_entries = self.row_count, len(self._entries)
        return self._highs

    def _send_changes(self, solver: highspy.Highs) -> None:
        table, old_rows, old_columns = self._column_table(), self._sent_rows, self._sent_columns.shape[1]
        changed = table[:3, :old_columns] != self._sent_columns
        if len(costs := np.flatnonzero(changed[0]).astype(np.int32)):
            solver.changeColsCost(len(costs), costs, table[0, costs])
        if len(bounds := np.flatnonzero(changed[1] | changed[2]).astype(np.int32)):
            solver.changeColsBounds(len(bounds), bounds, table[1, bounds], table[2, bounds])
        if (
            np.sum(~np.isclose(table[1:3, bounds], self._sent_columns[1:, bounds], atol=0.01).all(axis=0))
            > _MANY_BOUNDS
        ):
            solver.clearSolver()
        unsent = (self._entries[0], *self._entries[self._sent_entries :])
        rows, columns, values = (np.concatenate(part) for part in zip(*unsent, strict=True))
        old = rows < old_rows
        if count := self.column_count - old_columns:
            down = sparse.csr_array((values[old], (columns[old] - old_columns, rows[old])), (count, old_rows))
            cost, lower, upper = table[:3, old_columns:]
            solver.addCols(count, cost, lower, upper, down.nnz, down.indptr[:-1], down.indices, down.data)
        if count := self.row_count - old_rows:
            entries = (values[~old], (rows[~old] - old_rows, columns[~old]))
            across = sparse.csr_array(entries, (count, self.column_count))
            lower, upper = np.hstack(self._rows)[:, old_rows:]
            solver.addRows(count, lower, upper, across.nnz, across.indptr[:-1], across.indices, across.data)
        solver.changeObjectiveOffset(self.offset)
