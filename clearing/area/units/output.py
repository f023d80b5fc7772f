"""The best output of each unit through every possible run, at given prices: a dynamic program over output levels.

A run is a stretch of periods in which a unit is on. Within one, each constraint either bounds an output or limits the
step between two neighbouring outputs. So some optimal dispatch uses only levels that lie a whole number of ramps from a
bound or from a corner of the cost curve. A unit that has few such levels is solved exactly, ramps and reserve included.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from clearing.area.model.scuc import Scuc
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.physics.power_flow import AREAS_KEPT

_MOST_LEVELS = 48
_MW = 1e-7
_CELLS_AT_ONCE = 500_000
_FEW_CELLS = 20_000
"""Padding units to the same number of levels, up to so many cells, costs less than another pass over the day."""


@dataclass(frozen=True, eq=False)
class _Group:
    """Units with about as many levels, which are solved at once. Arrays are units by levels, then levels or periods."""

    units: Ints
    level_mw: Floats
    cost: Floats
    """Of a period at each level. Infinite where that period's limits rule the level out."""
    too_fast_up: Floats
    too_fast_down: Floats
    """From one level to another: infinite where the ramp forbids it, and else zero."""


class OutputLevels:
    """Levels are in MW above the unit's minimum."""

    def __init__(self, scuc: Scuc) -> None:
        self._scuc, fleet = scuc, scuc.fleet
        found = [_levels(scuc, unit) for unit in range(len(fleet))]
        limits_hold = ((fleet.start_mw >= 0) & (fleet.stop_mw >= 0))[:, 0]
        self.exact: Bools = np.array([every for _, every in found], bool) & limits_hold
        """By unit. The others have outages or reserve products, or too many levels: their costs here only guide."""
        self.exact &= scuc.availability.as_in_table & ~scuc.reserves.unit_takes_part
        self._groups: list[_Group] = []
        counts = np.array([len(levels) for levels, _ in found], np.int64)
        few = np.sqrt(_FEW_CELLS / max(len(fleet) * scuc.data.periods, 1))
        size_class = np.ceil(2 * np.log2(np.maximum(counts, max(few, 3))))
        for each in np.unique(size_class):
            alike = np.flatnonzero(size_class == each)
            width = counts[alike].max()
            for units in np.array_split(
                alike, min(len(alike), len(alike) * scuc.data.periods * width**2 // _CELLS_AT_ONCE + 1)
            ):
                padded = [np.pad(found[unit][0], (0, width - counts[unit]), "edge") for unit in units]
                self._groups.append(self._group(units, np.array(padded)))

    def run_costs(self, energy_price: Floats, reserve_price: Floats) -> Floats:
        """[unit, a, b]: cost less revenue of being on from period a up to, but not in, period b. Starts are not in it.

        `energy_price` is units by periods. A run from period 0 of a unit that was on goes on from its initial output.
        """
        periods = len(reserve_price)
        costs = np.full((len(energy_price), periods + 1, periods + 1), np.inf)
        for group in self._groups:
            costs[group.units] = self._run_costs(group, energy_price[group.units], reserve_price)
        return costs

    def _group(self, units: Ints, level_mw: Floats) -> _Group:
        fleet, offers, availability = self._scuc.fleet, self._scuc.offers, self._scuc.availability
        level, step = level_mw[:, :, None], level_mw[:, None, :] - level_mw[:, :, None]
        start, width, slope = (
            part[:, units, None] for part in (offers.segment_start_mw, offers.width_mw, offers.marginal_cost)
        )
        cost = offers.no_load_cost[units, None] + (np.clip(level - start, 0, width) * slope).sum(axis=0)
        within = (level >= availability.floor_mw[units, None] - _MW) & (
            level <= availability.room_mw[units, None] + _MW
        )
        up, down = fleet.ramp_up_mw[units, None], fleet.ramp_down_mw[units, None]
        return _Group(
            units, level_mw, np.where(within, cost, np.inf), _unless(step <= up + _MW), _unless(-step <= down + _MW)
        )

    def _run_costs(self, group: _Group, energy_price: Floats, reserve_price: Floats) -> Floats:
        fleet, units, level, periods = self._scuc.fleet, group.units, group.level_mw, len(reserve_price)
        gives_way, room = self._scuc.availability.gives_way[units], self._scuc.availability.room_mw[units]
        net = group.cost - energy_price[:, None, :] * (fleet.min_mw[units] + level)[:, :, None]
        up, goes_on = fleet.ramp_up_mw[units], fleet.was_on[units]
        costs = np.full((len(units), periods + 1, periods + 1), np.inf)
        reached = np.empty((len(units), periods, level.shape[1]))  # by the run's first period, and the latest level
        for now, reserve in enumerate(reserve_price):
            # Output and reserve together stay under a ceiling, so reserve earns on all that output leaves below it.
            own = net[:, :, now] + reserve * level
            free_to_stop = gives_way[:, [now + 1]] if now + 1 < periods else np.ones_like(goes_on)
            last = own + _unless(free_to_stop | (level <= fleet.stop_mw[units] + _MW))
            ceiling = room[:, [now]]
            last_ceiling = np.where(free_to_stop, ceiling, np.minimum(ceiling, fleet.stop_with_reserve_mw[units]))
            if now:
                ramps = group.too_fast_up + np.where(gives_way[:, now, None, None], 0.0, group.too_fast_down)
                before = reached[:, :now]
                ending = (ramps + last[:, None, :]).min(axis=2) - reserve * np.minimum(level + up, last_ceiling)
                costs[:, :now, now + 1] = (before + ending[:, None, :]).min(axis=2)
                ramps -= reserve * np.minimum(level + up, ceiling)[:, :, None]
                best = before[:, :, :1] + ramps[:, None, 0]
                for origin in range(1, level.shape[1]):
                    np.minimum(best, before[:, :, origin, None] + ramps[:, None, origin], out=best)
                reached[:, :now] = best + own[:, None, :]
            carried = goes_on & (now == 0)
            highest = np.where(carried, fleet.initial_mw[units] + up, fleet.start_mw[units])
            lowest = np.where(carried & ~gives_way[:, :1], fleet.initial_mw[units] - fleet.ramp_down_mw[units], 0.0)
            first = _unless((level <= highest + _MW) & (level >= lowest - _MW))
            reached[:, now] = first + own - reserve * np.minimum(highest, ceiling)
            costs[:, now, now + 1] = (first + last - reserve * np.minimum(highest, last_ceiling)).min(axis=1)
        return costs


@lru_cache(maxsize=AREAS_KEPT)
def output_levels(scuc: Scuc) -> OutputLevels:
    return OutputLevels(scuc)


def _unless(allowed: Bools) -> Floats:
    return np.where(allowed, 0.0, np.inf)


def _levels(scuc: Scuc, unit: int) -> tuple[Floats, bool]:
    """A unit's levels, and whether they are all that an optimal dispatch can need."""
    fleet, availability = scuc.fleet, scuc.availability
    top, initial = fleet.range_mw[unit, 0], fleet.initial_mw[unit, 0]
    ramps = {fleet.ramp_up_mw[unit, 0], fleet.ramp_down_mw[unit, 0]}
    steps = [sign * ramp for ramp in ramps if _MW < ramp < max(top, initial) for sign in (1, -1)]
    bounds = (fleet.start_mw, fleet.stop_mw, fleet.stop_with_reserve_mw, availability.floor_mw, availability.room_mw)
    newest = [0.0, top, *(mw for each in bounds for mw in np.unique(each[unit]))]
    newest += [*np.unique(scuc.offers.segment_start_mw[:, unit])]
    newest += [initial, *(initial + step for step in steps)] if steps else []
    found: dict[float, float] = {}
    while newest and len(found) <= _MOST_LEVELS:
        inside = {round(mw, 8): float(mw) for mw in newest if -_MW <= mw <= top + _MW}
        added = {key: mw for key, mw in inside.items() if key not in found}
        found, newest = found | added, [mw + step for mw in added.values() for step in steps]
    if len(found) <= _MOST_LEVELS:
        return np.sort(list(found.values())), True
    spread = np.linspace(0, top, _MOST_LEVELS // 2)
    return np.unique([*list(found.values())[: _MOST_LEVELS // 2], *spread]), False
