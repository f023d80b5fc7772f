"""The search step of Algorithm 1: finds the tie flows z at which an area's known commitments are furthest from optimal.

The paper's MINLP (10) has the bilinear term z·ν, where ν is the dual of z. Each entry of z is confined to one of a few
intervals, and the product to its McCormick envelope there. That overstates the gap, even if no commitment is missing,
so it gives only a candidate.
"""

from collections.abc import Sequence

import numpy as np

from clearing.area.exact.value_function import ValueFunction
from clearing.market.arrays import Floats
from clearing.market.private import Commitment
from clearing.solver import Builder, SolveLimits, solve, write_dual

_INTERVALS = 4


def candidate_exchange(
    function: ValueFunction, known: Sequence[Commitment], lower: Floats, upper: Floats, limits: SolveLimits
) -> Floats | None:
    """Guess the tie flows and angles at which an area would save most by using a commitment that is not in `known`.

    The guess comes from a McCormick relaxation, and lies between `lower` and `upper`. Return None if none is found.
    """
    model = Builder()
    _, z = function.write(model, lower, upper)
    penalty = 2 * float(np.abs(function.scuc.problem.cost).max(initial=1.0))  # the paper's M
    edges = np.linspace(lower, upper, _INTERVALS + 1)
    left, right = edges[:-1], edges[1:]
    chosen, part = model.columns(left.shape, 0, 1, integer=True), model.columns(left.shape, -np.inf)
    model.rows([(0, z), (1, chosen)], 1, 1)
    model.rows([(-1, z), (1, part)], 0, 0)
    model.rows([(1, part), (-left, chosen)], lower=0)
    model.rows([(1, part), (-right, chosen)], upper=0)
    theta = model.columns(1, -np.inf, cost=-1.0)
    for commitment in known:
        primal, parameters = function.piece(commitment)
        slope, slope_part = model.columns(z.shape, -penalty, penalty), model.columns(left.shape, -np.inf)
        weights, duals = write_dual(model, primal, parameters, slope)
        model.rows([(-1, slope), (1, slope_part)], 0, 0)
        for sign in (1, -1):
            model.rows([(sign, slope_part), (-penalty, chosen)], upper=0)
        product = model.columns(left.shape, -np.inf)
        model.rows([(1, product), (-right, slope_part), (penalty, part), (-penalty * right, chosen)], upper=0)
        model.rows([(1, product), (-left, slope_part), (-penalty, part), (penalty * left, chosen)], upper=0)
        model.rows([(1, theta), (-weights[:, None], duals[:, None]), (-1, product[..., None])], upper=primal.offset)
    solution = solve(model.model(), limits)
    return solution.values[z] if solution.found else None
