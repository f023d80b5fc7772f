"""This module finds the least core and the nucleolus by Maschler's scheme, with no use of duals."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from clearing.market.arrays import Floats
from clearing.market.rules import Coalition
from clearing.solver import Builder, solve


def _savings_game(areas: Coalition, costs: Mapping[Coalition, int]) -> tuple[Floats, Floats, int]:
    """Return the proper coalitions' 0/1 membership matrix, their savings, and the grand coalition's savings."""
    smaller = [members for members in costs if members != areas]
    saved = {members: sum(costs[(area,)] for area in members) - cost for members, cost in costs.items()}
    inside = np.array([[area in members for area in areas] for members in smaller], float).reshape(-1, len(areas))
    return inside, np.array([saved[members] for members in smaller], float), saved[areas]


def _raise_slacks(
    inside: Floats, floors: Floats, total: float, least: float, slacks: Floats, cap: float
) -> tuple[Floats, Floats]:
    """Solve one LP of the nucleolus: split `total` among the areas so that the sum of the slacks s is greatest.

    Each coalition has one row of `inside @ shares >= floors + slacks @ s`. The 0/1 matrix `inside` marks its members.
    No share is below `least`, and no slack is above `cap`. Return the shares and s.
    """
    model = Builder()
    shares = model.columns(inside.shape[1], least)
    extra = model.columns(slacks.shape[1], -np.inf if cap == np.inf else 0.0, cap, cost=-1.0)
    model.rows([(1, shares[:1]), (1, shares[1:, None])], total, total)
    model.matrix_rows([(sparse.csr_array(inside), shares), (sparse.csr_array(-slacks), extra)], lower=floors)
    values = solve(model.model()).values
    return values[shares], values[extra]


def core_is_empty(areas: Coalition, costs: Mapping[Coalition, int], forgone: int = 1) -> bool:
    """Say whether the game's core is empty, even if coalitions forgo `forgone` minor currency units per member."""
    inside, saved, total = _savings_game(areas, costs)
    return len(areas) > 1 and bool(
        _raise_slacks(inside, saved, total, -np.inf, inside.sum(axis=1, keepdims=True), np.inf)[1][0] < -forgone - 1e-4
    )


def nucleolus(areas: Coalition, costs: Mapping[Coalition, int]) -> Floats:
    """Return the areas' payoffs under the nucleolus.

    Each pass raises the least slack of any coalition, and then fixes the coalitions whose slack can rise no further.
    """
    inside, saved, total = _savings_game(areas, costs)
    unit = max(np.abs(saved).max(initial=1), abs(total)) / 1000
    floors, least, shares = saved / unit, 0.0 if total >= 0 else -np.inf, np.full(len(areas), total / unit / len(areas))
    pinned = np.zeros(len(inside), bool)
    while np.linalg.matrix_rank(np.vstack([np.ones(len(areas)), inside[pinned]])) < len(areas):
        shares, (level,) = _raise_slacks(inside, floors, total / unit, least, 1.0 * ~pinned[:, None], np.inf)
        floors = floors + level * ~pinned
        tight = ~pinned & (inside @ shares - floors < 1e-7)
        while True:
            marks = np.zeros((len(inside), tight.sum()))
            marks[tight] = np.eye(tight.sum())
            loose = _raise_slacks(inside, floors - 1e-11, total / unit, least, marks, 1.0)[1] > 1e-7
            if not loose.any() or loose.all():
                break
            tight[np.flatnonzero(tight)[loose]] = False
        pinned |= tight
    return np.asarray(shares * unit - [costs[(area,)] for area in areas])
