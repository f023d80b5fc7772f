"""Tests whether any coalition would gain by leaving. The game is not convex, so the Shapley value may fail this."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from clearing.market.arrays import Floats
from clearing.market.errors import SolveError
from clearing.market.result import CoreVerdict
from clearing.market.rules import Coalition
from clearing.settlement.game import Costs, coalitions_of, membership, savings_of
from clearing.settlement.shapley import weight
from clearing.solver import Builder, solve


def core_verdict(
    areas: Coalition, costs: Costs, bounds: Costs | None, payoffs: Mapping[str, int], shapley: bool
) -> CoreVerdict:
    """A coalition's excess is what it gains by leaving. One minor unit a member is put down to rounding."""
    smaller = list(coalitions_of(areas))[:-1]
    if not smaller:
        return CoreVerdict("inside", True, None, 0)
    sizes = np.array([len(members) for members in smaller])
    excess = np.array([-sum(payoffs[area] for area in members) - costs[members] for members in smaller])
    inside = bool(np.all(excess <= sizes))
    coalition, most = (None, 0) if inside else (smaller[excess.argmax()], int(excess.max()))
    if not inside and _is_empty(areas, costs, smaller):
        return CoreVerdict("empty", True, coalition, most)  # lower costs for smaller coalitions leave it empty
    if bounds is None:
        return CoreVerdict("inside" if inside else "outside", False, coalition, most)
    gaps = np.array([costs[members] - bounds[members] for members in smaller], float)
    fall, rise = _shapley_swings(areas, smaller, gaps) if shapley else (np.zeros_like(gaps), gaps)
    if inside:
        return CoreVerdict("inside", bool(np.all(excess + np.maximum(rise, gaps) <= sizes)), None, 0)
    proven = bool(np.any(excess + fall > sizes)) and not _is_empty(areas, {**bounds, areas: costs[areas]}, smaller)
    return CoreVerdict("outside", proven, coalition, most)


def _shapley_swings(areas: Coalition, smaller: list[Coalition], gaps: Floats) -> tuple[Floats, Floats]:
    """How far each excess can fall and rise when costs drop by up to `gaps`, and the Shapley value follows them."""
    weights = np.array([[float(weight(area, members, len(areas))) for members in smaller] for area in areas])
    fall, rise = np.zeros_like(gaps), np.zeros_like(gaps)
    for n, members in enumerate(membership(areas, smaller)):
        change = -(members @ weights) * gaps
        change[n] += gaps[n]
        fall[n], rise[n] = np.minimum(change, 0).sum(), np.maximum(change, 0).sum()
    return fall, rise


def _is_empty(areas: Coalition, costs: Costs, smaller: list[Coalition]) -> bool:
    """Whether satisfying every smaller coalition takes more than the grand coalition saves."""
    members, savings = membership(areas, smaller), savings_of(costs, [*smaller, areas], costs)
    model = Builder()
    share = model.columns(len(areas), -np.inf, cost=1.0)
    model.matrix_rows([(sparse.csr_array(members), share)], lower=savings[:-1] - members.sum(axis=1))
    solution = solve(model.model())
    if not solution.found:
        raise SolveError("the solver did not finish the test of the core")
    return bool(solution.objective > savings[-1] + 1e-3)
