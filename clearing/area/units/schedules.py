"""Finds each unit's most profitable on/off schedules at given prices, as a shortest path over on and off intervals."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from clearing.area.convex import always_on_units
from clearing.area.model.scuc import Scuc
from clearing.area.units.moves import distinct_indices
from clearing.area.units.output import run_costs
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.physics.power_flow import AREAS_KEPT

ON, OFF = 0, 1


@dataclass(frozen=True, eq=False)
class Prices:
    """These are the energy and reserve prices that an area's assets face, each for one MW over one period."""

    energy: Floats
    """These are the energy prices, as a table of buses by periods."""
    reserve: Floats
    """These are the reserve prices, as reserve products (in the order of `DispatchProblem.reserve_rows`) by periods."""
    commitment: Floats | None = None
    """This is a charge for being on, as units by periods, or None if there is no such charge.

    In branch and price, it comes from the duals of the branching constraints on how many units are on.
    """


class UnitSchedules:
    """This finds each unit's most profitable on/off schedule at given prices, and costs any other schedule.

    All costs here are net: cost less revenue, with the unit's output chosen optimally.
    """

    def __init__(self, scuc: Scuc, prices: Prices) -> None:
        from clearing.area.units.paths import best_in_each_state  # importing numba takes half a second

        self._units, costs = np.arange(len(scuc.fleet)), run_costs(scuc)
        products = prices.reserve[len(prices.reserve) - len(scuc.data.reserves) :]
        spinning = prices.reserve[0] if len(prices.reserve) > len(products) else np.zeros(scuc.data.periods)
        self._runs = _unpriced_runs(scuc).copy()
        """Entry [state, unit, a, b] is a unit's cost less revenue for staying on, or off, from period a up to b.

        An interval of being off includes the cost of the start-up that ends it.
        """
        self._runs[ON] += costs.on_run_costs(prices.energy[scuc.unit_buses], spinning, products)
        self._runs[OFF] += costs.off_run_costs(products)
        if prices.commitment is not None:
            so_far = np.pad(np.cumsum(prices.commitment, axis=1), ((0, 0), (1, 0)))
            self._runs[ON] += so_far[:, None, :] - so_far[:, :, None]
        self._cost, self._on = best_in_each_state(self._runs)
        state = self._cost[:, :, 0].argmin(axis=0)
        self.least_cost: Floats = self._cost[state, self._units, 0]
        self.best: Bools = self._on[state, self._units, 0]

    def cost_of(self, units: Ints, on: Bools) -> Floats:
        """Return the cost less revenue of each schedule `on[i]` for unit `units[i]`, or infinity if infeasible."""
        row, first = np.nonzero(np.diff(on, prepend=~on[:, :1]))
        following = np.append(first[1:], 0)
        runs = self._runs[
            np.where(on[row, first], ON, OFF), units[row], first, np.where(following, following, on.shape[1])
        ]
        return np.bincount(row, runs, len(units)).astype(np.float64)

    def cost_of_being_on(self) -> Floats:
        """Return, by unit and period, the unit's least cost if forced on in that period, minus that if forced off."""
        with np.errstate(invalid="ignore"):
            return np.asarray(self._cost[ON] - self._cost[OFF])

    def alternatives(self) -> tuple[Ints, Bools, Floats]:
        """Find each unit's next-best schedules, by forcing its optimal on/off state to flip in each period in turn.

        Return the distinct ones as unit indices, rows of on/off states, and how much more each costs than the optimum.
        """
        unit, period = np.indices(self.best.shape).reshape(2, -1)
        state = np.where(self.best[unit, period], OFF, ON)
        cost, on = self._cost[state, unit, period], self._on[state, unit, period]
        kept = np.flatnonzero(np.isfinite(cost))
        kept = kept[distinct_indices(unit[kept], on[kept])]
        return unit[kept], on[kept], cost[kept] - self.least_cost[unit[kept]]


@lru_cache(maxsize=AREAS_KEPT)
def _unpriced_runs(scuc: Scuc) -> Floats:
    """Return the price-independent cost of each unit staying on, or off, over each interval of periods.

    That is any start-up cost, or infinity if the interval is forbidden. The table is indexed by state, unit, first
    period and the period after the last.
    """
    runs, (starts, first_start) = _forbidden_runs(scuc), _start_costs(scuc)
    runs[OFF] += starts
    runs[ON, :, 0] += first_start
    return runs


def _start_costs(scuc: Scuc) -> tuple[Floats, Floats]:
    """Return each unit's start-up costs, which depend on how long it has been off, as two tables.

    Entry [unit, a, b] of the first is the cost of starting in period b after being off since period a. The second has
    each unit's cost of being on in the first period, which is zero if it was already running.
    """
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
    """Return a table with infinity for each interval over which a unit may not stay on, or off, and zero elsewhere.

    An interval is forbidden if it is shorter than the minimum up or down time, or covers a period that is fixed in the
    other state. The table is indexed by state, unit, first period and the period after the last.
    """
    fleet, logic, edge = scuc.fleet, scuc.logic, np.arange(scuc.data.periods + 1)
    states, length = scuc.decisions[: len(fleet)], edge - edge[:, None]
    clashes = np.pad(np.cumsum([logic.upper[states] == 0, logic.lower[states] == 1], axis=2), ((0, 0), (0, 0), (1, 0)))
    goes_on = np.stack([fleet.was_on, ~fleet.was_on])[..., None] & (edge[:, None] == 0)
    may_end = np.stack([scuc.availability.gives_way, np.zeros(states.shape, bool)])
    may_end = np.pad(may_end, ((0, 0), (0, 0), (0, 1)), constant_values=True)[:, :, None, :]
    long_enough = (length >= np.stack([fleet.min_up, fleet.min_down])[..., None]) | goes_on | may_end
    allowed = (length > 0) & long_enough & (clashes[:, :, None, :] == clashes[..., None])
    starts, stops = ~fleet.was_on | (edge[:-1] > 0), fleet.was_on | (edge[:-1] > 0)
    for state, begins, columns in ((ON, starts, scuc.commitment.start), (OFF, stops, scuc.commitment.stop)):
        allowed[state, :, :-1] &= ~(begins & (logic.upper[np.searchsorted(scuc.x_columns, columns)] == 0))[..., None]
    # Only the rest after an outage excuses a unit that must run.
    for unit, period in np.argwhere(scuc.availability.must_run):
        rests = stops[unit] & scuc.availability.out[unit] & (period - edge[:-1] < fleet.min_down[unit])
        allowed[OFF, unit, : period + 1, period + 1 :] &= rests[: period + 1, None]
    may_run_so_far = np.pad(np.cumsum(scuc.availability.may_run, axis=1), ((0, 0), (1, 0)))
    allowed[OFF] &= ~(always_on_units(scuc)[:, None, None] & (may_run_so_far[:, None, :] > may_run_so_far[..., None]))
    return np.where(allowed, 0.0, np.inf)
