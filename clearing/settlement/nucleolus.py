"""Computes the nucleolus: the split of the savings that lexicographically minimises coalitions' gains from leaving."""

from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from clearing.market.arrays import Floats
from clearing.market.errors import SolveError
from clearing.market.result import ENUMERATED_AREAS
from clearing.market.rules import Market
from clearing.settlement.game import Game, coalitions_of, cost_of
from clearing.settlement.money import round_off_noise
from clearing.solver import Builder, solve

_SCALE = 1e4
"""Savings are rescaled so that the largest equals this number, which keeps the nucleolus LPs well conditioned."""


def nucleolus_payoffs(market: Market, game: Game) -> dict[str, Fraction]:
    """Return each area's nucleolus share of the savings minus its cost without trade, in minor currency units.

    Coalitions that are not connected by ties are skipped, which is exact if the core is non-empty (Huberman, 1980). If
    the core is empty and the areas are few, all coalitions are used.
    """
    shares = _minimise_excesses(game)
    smaller, count = game.proper_coalitions, len(game.areas)
    unstable = np.any(game.membership(smaller) @ shares < game.savings(smaller) - 1e-3)
    # With an empty core, two groups that no tie connects may gain more by leaving together.
    if unstable and count <= ENUMERATED_AREAS and len(game.costs) < 2**count - 1:
        every = {members: cost_of(market, game.costs, members) for members in coalitions_of(game.areas)}
        shares = _minimise_excesses(Game(game.areas, every))
    return {area: round_off_noise(share) - game.costs[(area,)] for area, share in zip(game.areas, shares, strict=True)}


def _minimise_excesses(game: Game) -> Floats:
    """Return each area's share of the savings under the nucleolus, computed by a sequence of LPs.

    If the total savings are negative, return the prenucleolus, which allows negative shares.
    """
    areas, smaller = game.areas, game.proper_coalitions
    members, savings = game.membership([*smaller, areas]), np.append(game.savings(smaller), game.total_savings)
    unit = max(np.abs(savings).max(), 1.0) / _SCALE
    savings = savings / unit
    fixed, shares = [len(smaller)], np.full(len(areas), savings[-1] / len(areas))
    # Each LP minimises the largest excess (a coalition's gain from leaving). A coalition with a positive dual has that
    # excess in every optimum, so it keeps it in the later LPs.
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
    return np.asarray(shares * unit)
