"""Each unit's best on/off schedules at given prices: a shortest path over runs of on and off, for all units at once."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from clearing.area.model.scuc import Scuc
from clearing.area.units.output import output_levels
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.physics.power_flow import AREAS_KEPT

ON, OFF = 0, 1


@dataclass(frozen=True, eq=False)
class Prices:
    """For a MW over one period."""

    energy: Floats
    """Buses by periods."""
    reserve: Floats
    """By product, in the order of `DispatchProblem.reserve_rows`, and by period."""


@dataclass(frozen=True, eq=False)
class _Paths:
    """[state, unit, edge]: the cheapest way to or from an edge of periods at which a run in that state starts."""

    cost: Floats
    on: Bools
    """With one more axis, the periods. False in those that the way does not cover."""


class UnitSchedules:
    """A schedule's net cost is its cost less its revenue, at the unit's best output."""

    def __init__(self, scuc: Scuc, prices: Prices, states: Ints | None = None) -> None:
        """`states` holds units on or off in some periods, as in `LagrangianBound`."""
        self.states = np.empty((0, 3), np.int64) if states is None else states
        self._scuc, self._units = scuc, np.arange(len(scuc.fleet))
        spinning = prices.reserve[0] if scuc.data.reserve_mw.any() else np.zeros(scuc.data.periods)
        running = output_levels(scuc).run_costs(prices.energy[scuc.unit_buses], spinning * (scuc.data.reserve_mw > 0))
        self._runs = _unpriced_runs(scuc).copy()
        """[state, unit, a, b]: the net cost of a run from period a up to period b. One of off pays the next start."""
        self._runs[ON] += running
        for unit, period, on in self.states:
            self._runs[OFF if on else ON, unit, : period + 1, period + 1 :] = np.inf

    @property
    def least_cost(self) -> Floats:
        return np.asarray(self._onward.cost[:, :, 0].min(axis=0))

    @property
    def best(self) -> Bools:
        return np.asarray(self._onward.on[self._onward.cost[:, :, 0].argmin(axis=0), self._units, 0])

    def cost_of(self, units: Ints, on: Bools) -> Floats:
        """The net cost of one schedule a row. Infinite if the unit cannot follow it."""
        cost, since, periods = np.zeros(len(units)), np.zeros(len(units), np.int64), on.shape[1]
        for edge in range(1, periods + 1):
            ends = np.flatnonzero((on[:, edge - 1] != on[:, edge % periods]) | (edge == periods))
            cost[ends] += self._runs[np.where(on[ends, edge - 1], ON, OFF), units[ends], since[ends], edge]
            since[ends] = edge
        return cost

    def cost_of_being_on(self) -> Floats:
        """Units by periods: the best day with the unit on then, less the best with it off. NaN if neither exists."""
        best = self._covering[0]
        with np.errstate(invalid="ignore"):
            return np.asarray(best[ON] - best[OFF])

    def alternatives(self) -> tuple[Ints, Bools, Floats]:
        """For each unit and period, the best schedule that differs from the very best then.

        Returns the distinct ones: their units, the schedules, and their reduced costs (how much more they cost).
        """
        cost, first, last = self._covering
        unit, period = np.indices(self.best.shape).reshape(2, -1)
        state = np.where(self.best[unit, period], OFF, ON)
        cost, first, last = cost[state, unit, period], first[state, unit, period], last[state, unit, period]
        runs = np.ravel_multi_index((state, unit, first, last), self._runs.shape)
        kept = np.unique(runs, return_index=True)[1]
        kept = kept[np.isfinite(cost[kept])]
        state, unit, first, last = state[kept], unit[kept], first[kept], last[kept]
        on = self._hitherto.on[state, unit, first] | self._onward.on[1 - state, unit, last]
        return unit, on | (self._between(first, last) & (state == ON)[:, None]), cost[kept] - self.least_cost[unit]

    @cached_property
    def _onward(self) -> _Paths:
        paths, state = self._no_paths(), np.array([[ON], [OFF]])
        for edge in reversed(range(self._scuc.data.periods)):
            total = self._runs[:, :, edge] + paths.cost[::-1]
            end = total.argmin(axis=2)
            paths.cost[:, :, edge], paths.on[:, :, edge] = total.min(axis=2), paths.on[1 - state, self._units, end]
            paths.on[ON, :, edge] |= self._between(np.array([edge]), end[ON])
        return paths

    @cached_property
    def _hitherto(self) -> _Paths:
        paths, state = self._no_paths(), np.array([[ON], [OFF]])
        for edge in range(1, self._scuc.data.periods + 1):
            total = paths.cost[:, :, :edge] + self._runs[:, :, :edge, edge]
            start = total.argmin(axis=2)
            paths.cost[::-1, :, edge], paths.on[::-1, :, edge] = total.min(axis=2), paths.on[state, self._units, start]
            paths.on[OFF, :, edge] |= self._between(start[ON], np.array([edge]))
        return paths

    @cached_property
    def _covering(self) -> tuple[Floats, Ints, Ints]:
        """[state, unit, period]: the best day that is in that state then, and the edges of the run that it is in."""
        through = self._hitherto.cost[..., None] + self._runs + self._onward.cost[::-1, :, None, :]
        shape = (2, len(self._units), self._scuc.data.periods)
        cost, first, last = np.empty(shape), np.empty(shape, np.int64), np.empty(shape, np.int64)
        by_end, start = np.full(through.shape[:3], np.inf), np.zeros(through.shape[:3], np.int64)
        for period in range(shape[2]):
            start[through[:, :, period] < by_end] = period
            np.minimum(by_end, through[:, :, period], out=by_end)
            end = period + 1 + by_end[:, :, period + 1 :].argmin(axis=2, keepdims=True)
            cost[..., [period]], last[..., [period]] = np.take_along_axis(by_end, end, 2), end
            first[..., [period]] = np.take_along_axis(start, end, 2)
        return cost, first, last

    def _no_paths(self) -> _Paths:
        return _Paths(np.zeros(self._runs.shape[:3]), np.zeros((*self._runs.shape[:3], self._scuc.data.periods), bool))

    def _between(self, first: Ints, last: Ints) -> Bools:
        period = np.arange(self._scuc.data.periods)
        return (first[:, None] <= period) & (period < last[:, None])


@lru_cache(maxsize=AREAS_KEPT)
def _unpriced_runs(scuc: Scuc) -> Floats:
    runs, (starts, first_start) = _forbidden_runs(scuc), _start_costs(scuc)
    runs[OFF] += starts
    runs[ON, :, 0] += first_start
    return runs


def _start_costs(scuc: Scuc) -> tuple[Floats, Floats]:
    """[unit, a, b]: the start that ends a stop from period a to period b; and, as a column, a start in period 0."""
    fleet, offers, periods = scuc.fleet, scuc.offers, scuc.data.periods
    edge = np.arange(periods + 1)
    hours_off = np.tile((edge - edge[:, None]) * scuc.data.market.period_hours, (len(fleet), 1, 1))
    hours_off[:, 0] += np.maximum(-fleet.status_h, 0)
    costs = np.zeros(hours_off.shape)
    for first in range(periods):
        tier = offers.tier(hours_off[:, first, :-1])
        each_tier = np.broadcast_to(offers.tier_cost, (len(offers.tier_cost), len(fleet), periods))
        costs[:, first, :-1] = np.take_along_axis(each_tier, np.broadcast_to(tier, (len(fleet), periods))[None], 0)[0]
    return costs, np.where(fleet.was_on, 0.0, costs[:, 0, :1])


def _forbidden_runs(scuc: Scuc) -> Floats:
    """[state, unit, a, b]: infinite for a run that is too short, or that covers a period held in the other state."""
    fleet, logic, edge = scuc.fleet, scuc.logic, np.arange(scuc.data.periods + 1)
    states, length = scuc.decisions[: len(fleet)], edge - edge[:, None]
    clashes = np.pad(np.cumsum([logic.upper[states] == 0, logic.lower[states] == 1], axis=2), ((0, 0), (0, 0), (1, 0)))
    goes_on = np.stack([fleet.was_on, ~fleet.was_on])[..., None] & (edge[:, None] == 0)
    may_end = np.stack([scuc.availability.gives_way, np.zeros(states.shape, bool)])
    may_end = np.pad(may_end, ((0, 0), (0, 0), (0, 1)), constant_values=True)[:, :, None, :]
    long_enough = (length >= np.stack([fleet.min_up, fleet.min_down])[..., None]) | goes_on | may_end
    return np.where((length > 0) & long_enough & (clashes[:, :, None, :] == clashes[..., None]), 0.0, np.inf)
