"""Chooses among an LP's optimal solutions."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from clearing.solver.builder import Builder
from clearing.solver.highs import search
from clearing.solver.model import Floats, Ints, Model, Solution

_UNPRICED = 1e-7


def minimise_use_among_optima(
    model: Model, optimal: Solution, columns: Ints, sums: "tuple[sparse.csr_array[np.float64], Floats] | None" = None
) -> Solution:
    """Among an LP's optimal solutions, return the one that minimises the sum of the absolute values of `columns`.

    If `sums` gives a pair (A, b), the absolute values of A @ x + b count in that sum too. Columns and rows with a
    nonzero reduced cost or dual stay as in `optimal`, so by complementary slackness its duals still hold.
    """
    held, binding = np.abs(optimal.reduced_costs) > _UNPRICED, np.abs(optimal.duals) > _UNPRICED
    face, activity = Builder(), np.asarray(model.matrix @ optimal.values)
    lower, upper = (np.where(held, optimal.values, end) for end in (model.lower, model.upper))
    own = face.columns(len(model.cost), lower, upper)
    sides = (np.where(binding, activity, side) for side in (model.row_lower, model.row_upper))
    face.matrix_rows([(model.matrix, own)], *sides)
    forward, backward = face.columns((2, *columns.shape), cost=1.0)
    face.rows([(1, columns), (-1, forward), (1, backward)], 0, 0)
    if sums is not None:
        matrix, constant = sums[0][:, ~held], sums[1] + sums[0] @ (optimal.values * held)
        one, (above, below) = (
            sparse.csr_array(sparse.eye_array(len(constant))),
            face.columns((2, len(constant)), cost=1.0),
        )
        face.matrix_rows([(matrix, own[~held]), (-one, above), (one, below)], -constant, -constant)
    least = search(face.model())
    return replace(optimal, values=least.values[own]) if least.found else optimal
