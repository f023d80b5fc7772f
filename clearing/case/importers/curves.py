"""This module turns cost curves into the piecewise-linear form that a case holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from clearing.market.arrays import Floats

Points: TypeAlias = tuple[tuple[float, float], ...]
"""A piecewise-linear curve is its points (MW, cost an hour), rising in MW."""

PRICE_STEP = 5e-4
"""When a cost curve is linearised, marginal cost should rise by about this fraction from one piece to the next."""
_EVEN_PIECES = 100
_COST_ERROR = 1e-4
_WIDENING = 0.25
"""This lets a linearised cost curve have wider pieces where its marginal cost is far from the expected market price.

Across one piece, marginal cost may rise by this fraction of its distance from that price.
"""
_NARROWEST_MW = 1e-4
_MOST_PIECES = 1000


@dataclass(frozen=True)
class Polynomial:
    """This is a generator's hourly cost as a polynomial of its output, which runs from `least` to `most` MW.

    The coefficients start with the highest degree: (a, b, c) means a·MW² + b·MW + c.
    """

    coefficients: Sequence[float]
    least: float
    most: float

    def cost(self, mw: Floats) -> Floats:
        return np.asarray(np.polyval(self.coefficients, mw), float)

    def slope(self, mw: Floats) -> Floats:
        """Return the marginal cost at each output."""
        return np.asarray(np.polyval(np.polyder([0.0, *self.coefficients]), mw), float)

    @property
    def is_curved(self) -> bool:
        """This is true if the cost has a quadratic or higher term, and the maximum output is above the minimum."""
        return self.most > self.least and any(self.coefficients[:-2])


@dataclass(frozen=True)
class MeritOrder:
    """This is the result of a merit-order dispatch with no network: the market price and each unit's output.

    It estimates where units will operate, so that their cost curves can be linearised most finely there.
    """

    price: float
    output_mw: Floats
    mean_cost: float
    """This is the average unit's cost an hour in the merit-order dispatch, less its cost at minimum output."""
    spare_mw: float
    """This is the load less the sum of the units' minimum outputs. No unit can run further above its minimum."""


def merit_order(curves: Sequence[Points], load_mw: float) -> MeritOrder:
    """Return the price and outputs that meet `load_mw` from the units' cost `curves`, cheapest first, with all on."""
    pieces = [(np.diff(mw), np.diff(cost)) for mw, cost in (np.array(curve).T for curve in curves)]
    owner = np.repeat(np.arange(len(curves)), [len(width) for width, _ in pieces])
    width, rise = (np.concatenate([np.zeros(0), *(piece[axis] for piece in pieces)]) for axis in (0, 1))
    least, slope = np.array([curve[0][0] for curve in curves]), rise / width
    order, spare = np.argsort(slope, kind="stable"), max(load_mw - least.sum(), 0.0)
    used = np.clip(spare - (np.cumsum(width[order]) - width[order]), 0, width[order])
    price = float(slope[order][max(int(np.count_nonzero(used)) - 1, 0)]) if len(slope) else 0.0
    output = least + np.bincount(owner[order], used, len(curves))
    return MeritOrder(price, output, float(np.abs(slope[order]) @ used) / max(len(curves), 1), spare)


def linearise_curves(curves: Sequence[Polynomial | Points], load_mw: float) -> list[Points]:
    """Return each generator's cost curve as piecewise linear, with the shortest pieces where it is likely to operate.

    The likely output comes from a merit-order dispatch of `load_mw`. Equal pieces would be too coarse for a huge unit:
    if 9,999 MW is cut into 100 pieces, a load of 100 MW uses only the first.
    """
    cuts = {n: _even_breakpoints(curve) for n, curve in enumerate(curves) if isinstance(curve, Polynomial)}
    points = [
        _sample_points(curve, cuts[n]) if isinstance(curve, Polynomial) else curve for n, curve in enumerate(curves)
    ]
    coarse = {n: curve for n, curve in enumerate(curves) if isinstance(curve, Polynomial) and curve.is_curved}
    while coarse:
        expected, finer = merit_order(points, load_mw), False
        for n, curve in coarse.items():
            if len(middles := _middles_of_coarse_pieces(curve, cuts[n], expected)):
                cuts[n], finer = np.union1d(cuts[n], middles), True
                points[n] = _sample_points(curve, cuts[n])
        if not finer:
            break
    return points


def _even_breakpoints(curve: Polynomial) -> Floats:
    """Return evenly spaced MW at which to linearise a cost curve, with more points if marginal cost varies more."""
    if curve.most <= curve.least:
        return np.array([curve.least])
    if not curve.is_curved:
        return np.array([curve.least, curve.most])
    slopes = curve.slope(np.linspace(curve.least, curve.most, 9))
    pieces = np.ceil(np.ptp(slopes) / (PRICE_STEP * np.abs(slopes).max() + 1e-12))
    return np.linspace(curve.least, curve.most, int(np.clip(pieces, 1, _EVEN_PIECES)) + 1)


def _middles_of_coarse_pieces(curve: Polynomial, mw: Floats, expected: MeritOrder) -> Floats:
    """Return the MW at which to add breakpoints to a linearised cost curve: the midpoints of its too coarse pieces.

    `mw` holds the breakpoints so far. A piece is too coarse if its error in cost or in marginal cost is too large. The
    test of marginal cost is strictest near the expected market price. Pieces that the load cannot reach are not split.
    """
    slope, width = curve.slope(mw), np.diff(mw)
    step = np.abs(np.diff(slope))
    distance = np.maximum(np.abs((slope[1:] + slope[:-1]) / 2 - expected.price) - step / 2, 0)
    blurs = (step > np.maximum(2 * PRICE_STEP * abs(expected.price), _WIDENING * distance)) & (expected.price != 0)
    variable_cost = np.abs(curve.cost(mw[:-1]) - curve.coefficients[-1])
    misstates = width * step / 8 > _COST_ERROR * np.maximum(variable_cost, expected.mean_cost)
    reachable = mw[:-1] < curve.least + expected.spare_mw
    coarse = (blurs | misstates) & reachable & (width > 2 * _NARROWEST_MW) & (len(mw) < _MOST_PIECES)
    return np.asarray((mw[:-1] + width / 2)[coarse])


def _sample_points(curve: Polynomial, mw: Floats) -> Points:
    """Return the points (MW, cost an hour) of a polynomial at the given outputs."""
    return tuple(zip(mw.tolist(), curve.cost(mw).tolist(), strict=True))


def fit_to_range(points: Sequence[tuple[float, float]], least: float, most: float) -> Points:
    """Return the curve cut or extended to run from `least` to `most` MW. End pieces keep their slope."""
    distinct = dict(sorted(points, reverse=True))
    mw, cost = np.array(sorted(distinct.items())).T

    def cost_at(x: float) -> float:
        if x in distinct or len(mw) == 1:
            return distinct.get(x, float(cost[0]))
        n = int(np.clip(np.searchsorted(mw, x), 1, len(mw) - 1))
        return float(cost[n] + (cost[n] - cost[n - 1]) / (mw[n] - mw[n - 1]) * (x - mw[n]))

    inner = (x for x in mw.tolist() if least + 1e-5 < x < most - 1e-5)
    return tuple((x, cost_at(x)) for x in ([least, *inner, most] if most - least > 1e-6 else [least]))


def is_convex(points: Points) -> bool:
    """Say whether a curve's marginal cost never falls by more than rounding explains."""
    mw, cost = np.array(points).T
    slope = np.diff(cost) / np.diff(mw)
    return bool(np.all(np.diff(slope) >= -1e-4 * np.abs(slope[1:]) - 1e-9))
