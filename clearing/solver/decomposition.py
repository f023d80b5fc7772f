"""A lower bound on an LP that is too large to solve whole."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from clearing.solver.mathopt import solve
from clearing.solver.model import Floats, Model

_COLUMNS_AT_ONCE = 3000


def lagrangian_bound(model: Model, linking: NDArray[np.bool_], duals: Floats) -> float:
    """Prices the linking rows at `duals`, and solves the independent parts that are left. Any duals will do."""
    side = np.where(duals > 0, model.row_lower, model.row_upper)
    priced = linking & np.isfinite(side)
    cost = model.cost - np.asarray(model.matrix[priced].T @ duals[priced])
    rest, lower, upper = model.matrix[~linking], model.row_lower[~linking], model.row_upper[~linking]
    row, column = rest.nonzero()
    links = sparse.csr_array((np.ones(len(row)), (len(cost) + row, column)), (sum(rest.shape),) * 2)
    _, part = connected_components(links, directed=False)
    batch = np.cumsum(np.bincount(part[: len(cost)], minlength=part.max() + 1))[part] // _COLUMNS_AT_ONCE
    bound = model.offset + float(duals[priced] @ side[priced])
    for number in np.unique(batch[: len(cost)]):
        columns, rows = batch[: len(cost)] == number, batch[len(cost) :] == number
        own = Model(
            cost[columns], model.lower[columns], model.upper[columns], rest[rows][:, columns], lower[rows], upper[rows]
        )
        solution = solve(own)
        bound += solution.objective if solution.found else -np.inf
    return bound
