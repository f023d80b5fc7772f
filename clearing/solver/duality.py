"""Writes the dual of an LP into another model."""

import numpy as np
from scipy import sparse

from clearing.solver.builder import Builder
from clearing.solver.model import Floats, Ints, Model


def write_dual(model: Builder, primal: Model, parameters: Ints, slopes: Ints) -> tuple[Floats, Ints]:
    """Add the dual of the LP `primal` to `model`, and return the dual objective as (coefficients, columns).

    The primal variables `parameters` count as constants p, and `slopes` are existing columns of `model` for their
    duals. The caller must add slopes·p and the primal's constant cost to the returned objective.
    """
    count = len(primal.cost)
    own = ~np.isin(np.arange(count), parameters)
    identity = sparse.csr_array(sparse.eye_array(count))
    blocks, weights = [], []
    for matrix, side, sign in (
        (primal.matrix.T, primal.row_lower, 1.0),
        (primal.matrix.T, primal.row_upper, -1.0),
        (identity, np.where(own, primal.lower, -np.inf), 1.0),
        (identity, np.where(own, primal.upper, np.inf), -1.0),
    ):
        finite = np.flatnonzero(np.isfinite(side))
        blocks.append((sign * sparse.csr_array(matrix)[:, finite], model.columns(len(finite))))
        weights.append(sign * side[finite])
    model.matrix_rows([*blocks, (identity[:, parameters.ravel()], slopes)], primal.cost, primal.cost)
    return np.concatenate(weights), np.concatenate([columns for _, columns in blocks])
