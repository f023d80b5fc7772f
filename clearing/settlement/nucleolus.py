"""The nucleolus: the split that makes the most aggrieved coalition least so, then the next, and so on."""

from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from clearing.market.errors import SolveError
from clearing.market.rules import Coalition
from clearing.settlement.game import Costs, coalitions_of, membership, savings_of
from clearing.settlement.money import denoised
from clearing.solver import Builder, solve

_SCALE = 1e4


def nucleolus_payoffs(areas: Coalition, costs: Costs) -> dict[str, Fraction]:
    """One LP a level. Coalitions with a positive dual are at that level in every optimum, and are fixed there.

    No area gets less than it would alone, unless trade loses money and some area must: this is then the prenucleolus.
    """
    coalitions = list(coalitions_of(areas))
    members, savings = membership(areas, coalitions), savings_of(costs, coalitions, costs)
    unit = max(np.abs(savings).max(), 1.0) / _SCALE
    savings = savings / unit
    fixed, shares = [len(coalitions) - 1], np.full(len(areas), savings[-1] / len(areas))
    while (unsettled := np.flatnonzero(np.abs(members @ null_space(members[fixed])).sum(axis=1) > 1e-9)).size:
        model = Builder()
        share = model.columns(len(areas), 0.0 if savings[-1] >= 0 else -np.inf)
        excess = model.columns(1, -np.inf, cost=1.0)
        held = members[fixed] @ shares
        model.matrix_rows([(sparse.csr_array(members[fixed]), share)], held, held)
        blocks = [
            (sparse.csr_array(members[unsettled]), share),
            (sparse.csr_array(np.ones((len(unsettled), 1))), excess),
        ]
        rows = model.matrix_rows(blocks, lower=savings[unsettled])
        solution = solve(model.model())
        if not solution.found:
            raise SolveError("the solver did not find the nucleolus")
        shares = solution.values[share]
        for coalition in unsettled[solution.duals[rows] > 1e-9]:
            if np.linalg.matrix_rank(members[[*fixed, coalition]]) > len(fixed):
                fixed.append(coalition)
    return {area: denoised(share * unit) - costs[(area,)] for area, share in zip(areas, shares, strict=True)}
