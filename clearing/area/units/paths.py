"""Finds a unit's cheapest on/off schedules as shortest paths over runs, which are intervals of staying on or off."""

import numpy as np
from numba import njit

from clearing.market.arrays import Bools, Floats, Ints


@njit(cache=True)
def best_in_each_state(runs: Floats) -> tuple[Floats, Bools]:
    """Find each unit's cheapest on/off schedule with each period in turn forced on, and then forced off.

    `runs[state, unit, a, b]` is the cost of staying on (state 0) or off (state 1) from period a up to b. The returned
    costs and schedules are indexed by [forced state, unit, forced period].
    """
    units, periods = runs.shape[1], runs.shape[2] - 1
    cost, on = np.full((2, units, periods), np.inf), np.zeros((2, units, periods, periods), np.bool_)
    for unit in range(units):
        before, previous, after, following = _shortest_paths(runs[:, unit])
        for state in range(2):
            for first in range(periods):
                least, last = np.inf, periods
                for period in range(periods - 1, first - 1, -1):
                    total = before[state, first] + runs[state, unit, first, period + 1] + after[1 - state, period + 1]
                    if total < least:
                        least, last = total, period + 1
                    if least < cost[state, unit, period]:
                        cost[state, unit, period] = least
                        _trace(on[state, unit, period], state, first, last, previous, following)
    return cost, on


@njit(cache=True)
def _shortest_paths(runs: Floats) -> tuple[Floats, Ints, Floats, Ints]:
    """Run the forward and backward passes of the dynamic program for one unit's on/off schedule.

    `runs[s, a, b]` is the cost of being on (s = 0) or off (s = 1) in periods a to b - 1. Entry [s, t] of each returned
    table assumes a switch to state s in period t. The tables hold the least cost before t, the previous switch time,
    the least cost from t on, and the next switch time.
    """
    periods = runs.shape[1] - 1
    before, after = np.zeros((2, periods + 1)), np.zeros((2, periods + 1))
    previous, following = np.zeros((2, periods + 1), np.int64), np.full((2, periods + 1), periods)
    for step in range(1, periods + 1):
        edge = periods - step
        for state in range(2):
            before[state, step] = after[state, edge] = np.inf
            for first in range(step):
                total = before[1 - state, first] + runs[1 - state, first, step]
                if total < before[state, step]:
                    before[state, step], previous[state, step] = total, first
            for last in range(edge + 1, periods + 1):
                total = runs[state, edge, last] + after[1 - state, last]
                if total < after[state, edge]:
                    after[state, edge], following[state, edge] = total, last
    return before, previous, after, following


@njit(cache=True)
def _trace(on: Bools, state: int, first: int, last: int, previous: Ints, following: Ints) -> None:
    """Fill all of `on` with the cheapest schedule in which a unit stays in `state` for the periods `first:last`.

    `state` is 0 for on and 1 for off. For each start or stop, `previous` has the best time of the switch before it,
    and `following` has the best time of the switch after it.
    """
    on[first:last], earlier, later = state == 0, state, 1 - state
    while first > 0:
        on[previous[earlier, first] : first] = earlier == 1
        first, earlier = previous[earlier, first], 1 - earlier
    while last < len(on):
        on[last : following[later, last]] = later == 0
        last, later = following[later, last], 1 - later
