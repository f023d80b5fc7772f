"""The compiled dynamic program that finds a unit's best output through every possible run.

A run is a stretch of periods in which a unit is on. The least cost of a run so far is a convex, piecewise-linear
function of the latest output, and each period maps that function to the next exactly (Frangioni and Gentile, 2006).
Such a function is stored as its corners: a row of rising outputs above a row of values. It is infinite outside them,
so a function with no corners has no feasible output.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from clearing.market.arrays import Floats

_MW = 1e-7
_SAME_COST = 1e-9


class RunLimits(NamedTuple):
    """These are the limits on each unit's output, ramping and reserve while the unit is on.

    Output is measured in MW above the unit's minimum. Each limit is a table of units by periods.
    """

    ramp_up: Floats
    ramp_down: Floats
    """This is the most MW by which each unit's output may fall from the period before, as units by periods.

    Where a unit has no ramp limit, this and `ramp_up` are as large as its whole range of output.
    """
    initial: Floats
    """This is each unit's output before the first period, in MW above its minimum, or NaN if it was off."""
    spinning: Floats
    """This is the most spinning reserve that each unit may hold, in MW, as units by periods."""
    room: Floats
    """This is the limit on a unit's output plus all its upward reserve in each period, in MW above its minimum."""
    start_with_spinning: Floats
    start_with_products: Floats
    stop: Floats
    stop_with_reserve: Floats
    """This is the most that a unit's output plus upward reserve may be in its last period before a shut-down.

    It is infinite where no shut-down limit applies, and so is `stop`, the limit on output alone.
    """


@njit(cache=True)
def cost_all_runs(
    limits: RunLimits, output_cost: Floats, downward_cost: Floats, upward_value: Floats, spinning_price: Floats
) -> Floats:
    """Return each unit's least cost less revenue for being on in periods a to b - 1, indexed [unit, a, b].

    Ramp limits apply. `output_cost` and `downward_cost` are the net costs of energy and of downward reserve, as
    functions of output. `upward_value` is the profit of upward reserve, as a function of headroom. All three are
    piecewise linear, by unit and period.
    """
    units, periods = limits.room.shape
    costs = np.full((units, periods + 1, periods + 1), np.inf)
    for unit in range(units):
        own = [_add(output_cost[unit, now], downward_cost[unit, now]) for now in range(periods)]
        latest, latest_start = [np.empty((2, 0)) for _ in range(periods)], np.zeros(periods, np.int64)
        for first in range(periods - 1, -1, -1):
            starts = first > 0 or np.isnan(limits.initial[unit])
            reached = _zero_function(0.0, 0.0) if starts else _zero_function(limits.initial[unit], limits.initial[unit])
            for now in range(first, periods):
                terms = (reached, own[now], upward_value[unit, now], spinning_price[now], starts and now == first)
                reached = _extend_one_period(limits, unit, now, terms, False)
                last = (
                    reached if np.isinf(limits.stop[unit, now]) else _extend_one_period(limits, unit, now, terms, True)
                )
                costs[unit, first, now + 1] = _minimum_value(last)
                # A run soon forgets when it began. From then on it costs what a later run does, plus a constant.
                offset = _constant_difference(reached, latest[now])
                if not np.isnan(offset):
                    for end in range(now + 2, periods + 1):
                        costs[unit, first, end] = costs[unit, latest_start[now], end] + offset
                if not np.isnan(offset) or reached.shape[1] == 0:
                    break
                latest[now], latest_start[now] = reached, first
    return costs


@njit(cache=True)
def _extend_one_period(
    limits: RunLimits, unit: int, now: int, terms: tuple[Floats, Floats, Floats, float, bool], stops: bool
) -> Floats:
    """Extend the dynamic program for one unit's dispatch to the period `now`.

    Return the least cost so far as a piecewise-linear curve of output, with a row of MW above a row of costs. `terms`
    is (previous period's curve, output cost curve, upward reserve profit curve, spinning reserve price, starts).
    `starts` is true if the unit starts up in this period, and `stops` if it shuts down at the period's end.
    """
    before, own, upward_value, spinning_price, starts = terms
    up, down, spinning = limits.ramp_up[unit, now], limits.ramp_down[unit, now], limits.spinning[unit, now]
    ceiling = with_products = limits.room[unit, now]
    far = 1.0 + ceiling + before[0, -1] + up
    if starts:
        up = limits.start_with_spinning[unit, now]
        with_products = min(with_products, limits.start_with_products[unit, now])
    if stops:
        ceiling = min(ceiling, limits.stop_with_reserve[unit, now])
        with_products = min(with_products, ceiling)
        own = _add(own, _zero_function(0.0, limits.stop[unit, now]))

    # The ramp up and the ceiling both hold for output plus spinning reserve, so that sum is costed first.
    loaded = np.empty_like(upward_value)
    for n in range(loaded.shape[1]):
        mw = with_products - upward_value[0, -1 - n]
        loaded[0, n], loaded[1, n] = mw, -upward_value[1, -1 - n] - spinning_price * mw
    loaded = _add(_add(loaded, _zero_function(0.0, ceiling)), _sliding_minimum(before, -up, far))
    cost = _add(
        _add(_sliding_minimum(loaded, 0.0, min(spinning, up + down)), own), _sliding_minimum(before, -far, down)
    )
    twice_counted = _minimum_value(before)
    for n in range(cost.shape[1]):
        cost[1, n] += spinning_price * cost[0, n] - twice_counted
    return cost


@njit(cache=True)
def _zero_function(low: float, high: float) -> Floats:
    """Return the breakpoints of the function that is zero from `low` to `high` MW, and infinite elsewhere."""
    corners = np.zeros((2, 2))
    corners[0, 0], corners[0, 1] = low, high
    return corners


@njit(cache=True)
def _minimum_value(function: Floats) -> float:
    """Return the least value of a piecewise-linear function."""
    least = np.inf
    for value in function[1]:
        least = min(least, value)
    return least


@njit(cache=True)
def _sliding_minimum(function: Floats, low: float, high: float) -> Floats:
    """Return the breakpoints of g(x), the least of the convex piecewise-linear `function` on [x + low, x + high]."""
    count, best = function.shape[1], 0
    for n in range(count):
        best = n if function[1, n] < function[1, best] else best
    corners = np.empty((2, count + 1 if count else 0))
    for n in range(corners.shape[1]):
        source, shift = (n, high) if n <= best else (n - 1, low)
        corners[0, n], corners[1, n] = function[0, source] - shift, function[1, source]
    return corners


@njit(cache=True)
def _add(one: Floats, other: Floats) -> Floats:
    """Return the breakpoints of the sum of two piecewise-linear functions, over the range on which both are defined."""
    if one.shape[1] == 0 or other.shape[1] == 0:
        return np.empty((2, 0))
    mw, high = max(one[0, 0], other[0, 0]), min(one[0, -1], other[0, -1])
    if mw > high + _MW:
        return np.empty((2, 0))
    corners, count, i, j = np.empty((2, one.shape[1] + other.shape[1])), 0, 0, 0
    while True:
        i, value, following = _evaluate(one, i, mw)
        j, more, other_following = _evaluate(other, j, mw)
        corners[0, count], corners[1, count], count = mw, value + more, count + 1
        if mw >= high - _MW:
            return corners[:, :count].copy()
        mw = min(following, other_following)


@njit(cache=True)
def _evaluate(function: Floats, corner: int, mw: float) -> tuple[int, float, float]:
    """Evaluate a piecewise-linear function at `mw`, scanning its breakpoints from the index `corner` on.

    Return the index of the last breakpoint at or below `mw`, the value, and the next breakpoint's MW (or infinity).
    """
    while corner + 1 < function.shape[1] and function[0, corner + 1] <= mw + _MW:
        corner += 1
    if corner + 1 == function.shape[1]:
        return corner, function[1, corner], np.inf
    slope = (function[1, corner + 1] - function[1, corner]) / (function[0, corner + 1] - function[0, corner])
    return corner, function[1, corner] + slope * (mw - function[0, corner]), function[0, corner + 1]


@njit(cache=True)
def _constant_difference(one: Floats, other: Floats) -> float:
    """Return `one` minus `other` if these piecewise-linear functions differ only by a constant, and otherwise NaN."""
    if one.shape[1] == 0 or other.shape[1] == 0:
        return np.nan
    if abs(one[0, 0] - other[0, 0]) > _MW or abs(one[0, -1] - other[0, -1]) > _MW:
        return np.nan
    offset: float = one[1, 0] - other[1, 0]
    for function, second, sign in ((one, other, 1.0), (other, one, -1.0)):
        corner = 0
        for n in range(function.shape[1]):
            corner, value, _ = _evaluate(second, corner, function[0, n])
            if abs(sign * (function[1, n] - value) - offset) > _SAME_COST * (1.0 + abs(value)):
                return np.nan
    return offset
