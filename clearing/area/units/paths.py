"""Finds a unit's cheapest on/off schedules as shortest paths over runs, which are intervals of staying on or off."""

import numpy as np
from numba import njit

from clearing.market.arrays import Bools, Floats, Ints


@njit(cache=True)
def best_in_each_state(runs: Floats) -> tuple[Floats, Bools]:
    """Force each unit on, and then off, in each period in turn, and find its cheapest schedule in every case.

    `runs[state, unit, a, b]` is the cost of staying on (state 0) or off (1) from period a up to b. Return the costs and
    the on/off schedules, both indexed by the forced state, the unit and the forced period.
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

    `runs[state, a, b]` is the cost of staying on (0) or off (1) from period a up to b. Return four tables, indexed by a
    state and the period in which the unit enters it: the least cost of all earlier periods, the time of the previous
    switch, the least cost of the remaining periods, and the time of the next switch.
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
    """Write into `on` a unit's cheapest schedule that stays in `state` (0 on, 1 off) from period `first` up to `last`.

    `previous` and `following` give the best earlier and later switching times, as found by `_shortest_paths`.
    """
    on[first:last], earlier, later = state == 0, state, 1 - state
    while first > 0:
        on[previous[earlier, first] : first] = earlier == 1
        first, earlier = previous[earlier, first], 1 - earlier
    while last < len(on):
        on[last : following[later, last]] = later == 0
        last, later = following[later, last], 1 - later
