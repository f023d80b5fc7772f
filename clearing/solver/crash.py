"""Makes a crash basis, which is a good first basis, from a guess at the duals of the rows that link an LP's blocks.

With those rows moved into the objective, the LP falls apart into its blocks, and a pivot costs next to nothing. The
resulting basis is dual feasible for the full LP, so the dual simplex has only the linking rows left to satisfy.
"""

from dataclasses import replace

import highspy
import numpy as np
from highspy import HighsBasisStatus
from scipy import sparse

from clearing.solver import highs
from clearing.solver.model import Floats, Ints, Model


def crash_basis(model: Model, rows: Ints, duals: Floats) -> highspy.HighsBasis | None:
    """Return a starting simplex basis for an LP, optimal or nearly so, from guessed `duals` of its linking `rows`.

    The linking rows join subproblems that are otherwise independent. The result is None if the guess leaves a
    subproblem unbounded, or if the LP has no optimum.
    """
    solver = highs.load_model(_price_out_rows(model, rows, duals))
    for side in (np.inf, 0.0):
        for row in rows.tolist():
            solver.changeRowBounds(row, -side, side)
        if not highs.run_to_optimum(solver):
            return None
    basis, columns = solver.getBasis(), len(model.cost)
    of_columns, of_rows = basis.col_status, basis.row_status
    for row, of_activity in zip(rows.tolist(), of_columns[columns:], strict=True):
        if of_rows[row] != HighsBasisStatus.kBasic:
            of_rows[row] = of_activity
    basis.col_status, basis.row_status = of_columns[:columns], of_rows
    return basis


def _price_out_rows(model: Model, rows: Ints, duals: Floats) -> Model:
    """Return the LP rewritten for a Lagrangian relaxation of the constraints `rows`, with the multipliers `duals`.

    Each of those rows gets a slack column that takes over its bounds, and the multipliers are moved into the costs. The
    caller can then free the rows to get the relaxation, or fix them at zero to get the original LP back.
    """
    count = len(rows)
    activities = sparse.csr_array((-np.ones(count), (rows, np.arange(count))), (len(model.row_lower), count))
    return replace(
        model,
        cost=np.append(model.cost - model.matrix[rows].T @ duals, duals),
        lower=np.append(model.lower, model.row_lower[rows]),
        upper=np.append(model.upper, model.row_upper[rows]),
        matrix=sparse.csr_array(sparse.hstack([model.matrix, activities], "csr")),
        integer=None,
    )
