"""Assembles a `Model` from arrays, one call for each family of columns or rows."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from clearing.solver.model import Floats, Ints, Model


class Builder:
    """A builder collects the columns (variables) and rows (constraints) of an LP or MIP, and returns their indices.

    Index -1 stands for a column or row that does not exist, and counts as zero.
    """

    def __init__(self) -> None:
        self.offset = 0.0
        self.column_count = self.row_count = 0
        self._columns: list[Floats] = [np.empty((4, 0))]
        self._rows: list[Floats] = [np.empty((2, 0))]
        self._entries: list[tuple[Ints, Ints, Floats]] = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
        self._costs: list[tuple[Ints, Floats]] = []

    def columns(
        self,
        shape: int | tuple[int, ...],
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        integer: ArrayLike = False,
        where: ArrayLike = True,
    ) -> Ints:
        """Add an array of columns, and return their indices in that shape, with -1 wherever `where` is false."""
        present = np.broadcast_to(np.asarray(where, bool), shape)
        self._columns.append(_masked_values((cost, lower, upper, integer), present))
        indices = _number_entries(present, self.column_count)
        self.column_count += self._columns[-1].shape[1]
        return indices

    def rows(
        self,
        terms: Sequence[tuple[ArrayLike, Ints]],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        where: ArrayLike = True,
    ) -> Ints:
        """Add an array of rows lower <= Σ coefficient * column <= upper, elementwise, and return their indices.

        Each term is a pair (coefficients, column indices), and the first term's columns give the array its shape.
        Extra leading axes are summed: with one row per hour, a term shaped (units, hours) adds up all units in each
        hour. No row is added where `where` is false.
        """
        shape = terms[0][1].shape
        rows = self._new_rows(lower, upper, np.broadcast_to(np.asarray(where, bool), shape))
        for coefficient, columns in terms:
            row, column, value = np.broadcast_arrays(rows, columns, np.asarray(coefficient, float))
            kept = (row >= 0) & (column >= 0) & (value != 0)
            self._entries.append((row[kept], column[kept], value[kept]))
        return rows

    def matrix_rows(
        self,
        blocks: Sequence[tuple["sparse.csr_array[np.float64]", Ints]],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> Ints:
        """Add the rows lower <= Σ matrix @ columns <= upper, and return their indices.

        The sum is over `blocks`, each of which is a pair (sparse matrix, indices of the columns that it multiplies).
        """
        rows = self._new_rows(lower, upper, np.ones(blocks[0][0].shape[0], bool))
        for matrix, columns in blocks:
            column = columns.ravel()[matrix.indices]
            kept = column >= 0
            self._entries.append((np.repeat(rows, np.diff(matrix.indptr))[kept], column[kept], matrix.data[kept]))
        return rows

    def entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """Write the coefficients of new columns into rows that already exist."""
        self._entries.append((rows, columns, values))

    def scaled_copy(self, part: Model, weight: Ints) -> Ints:
        """Add a copy of the LP `part`, with its bounds and right-hand sides multiplied by the variable `weight`.

        Return the indices of the copy's columns. Copies whose weights sum to one make up the convex hull of the union
        of their LPs.
        """
        columns = self.columns(
            len(part.cost), np.where(part.lower < 0, -np.inf, 0), np.where(part.upper > 0, np.inf, 0), part.cost
        )
        self.add_cost(weight, part.offset)
        matrix = sparse.csr_array(sparse.vstack([part.matrix, sparse.eye_array(len(columns))]))
        lower = np.concatenate([part.row_lower, np.where(part.lower == 0, -np.inf, part.lower)])
        upper = np.concatenate([part.row_upper, np.where(part.upper == 0, np.inf, part.upper)])
        equal = lower == upper
        for side, rows, ends in (
            (lower, equal, (0.0, 0.0)),
            (lower, ~equal, (0.0, np.inf)),
            (upper, ~equal, (-np.inf, 0.0)),
        ):
            kept = rows & np.isfinite(side)
            self.matrix_rows([(matrix[kept], columns), (sparse.csr_array(-side[kept, None]), weight)], *ends)
        return columns

    def add_cost(self, columns: Ints, cost: ArrayLike) -> None:
        present = columns >= 0
        self._costs.append((columns[present], _masked_values((cost,), present)[0]))

    def model(self) -> Model:
        cost, lower, upper, integer = self._column_table().copy()
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), shape=(self.row_count, self.column_count))
        row_lower, row_upper = np.hstack(self._rows)
        return Model(cost, lower, upper, matrix, row_lower, row_upper, integer.astype(bool), self.offset)

    def _column_table(self) -> Floats:
        """Return a table of all columns, whose four rows are the cost, lower bound, upper bound and integrality.

        It is the builder's own array, so changing it in place changes the model.
        """
        if len(self._columns) > 1:
            self._columns = [np.hstack(self._columns)]
        while self._costs:
            np.add.at(self._columns[0][0], *self._costs.pop())
        return self._columns[0]

    def _new_rows(self, lower: ArrayLike, upper: ArrayLike, present: NDArray[np.bool_]) -> Ints:
        """Add an empty row with bounds `lower` and `upper` wherever `present` is true, and return their indices."""
        self._rows.append(_masked_values((lower, upper), present))
        indices = _number_entries(present, self.row_count)
        self.row_count += self._rows[-1].shape[1]
        return indices


def _masked_values(arrays: Sequence[ArrayLike], present: NDArray[np.bool_]) -> Floats:
    """Return a matrix with one row per array, holding that array's values where the mask `present` is true.

    Each array is first broadcast to the mask's shape.
    """
    return np.array([np.broadcast_to(np.asarray(array, float), present.shape)[present] for array in arrays])


def _number_entries(present: NDArray[np.bool_], first: int) -> Ints:
    """Return an array with consecutive indices from `first` where the mask `present` is true, and -1 elsewhere."""
    indices = np.full(present.shape, -1, np.int64)
    indices[present] = first + np.arange(np.count_nonzero(present))
    return indices
