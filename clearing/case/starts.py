"""This module finds when two initial states of a unit or storage are equivalent for a day's unit commitment.

A unit that has been off for 50 hours starts like one that has been off for 70, if its minimum down time and its coldest
start both come sooner. Two such states allow the same schedules at the same costs, and so do the states that follow.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from clearing.case.area import Area
from clearing.case.area_day import AreaDay
from clearing.case.assets import Unit
from clearing.market.private import AreaState, UnitState

_TOLERANCE = 1e-6
"""Two states that differ by less than this many MW, MWh or hours differ only by a solver's rounding."""


def align_start(area: Area, data: AreaDay, start: AreaState, earlier: AreaState) -> AreaState:
    """Return the initial state `start`, adjusted to match the state `earlier` wherever the two are equivalent.

    An asset's two states are equivalent if they allow the same schedules at the same costs on the day in `data`.
    Comparing the result with `earlier` then shows only the differences that matter.
    """
    units, storage_mwh = dict(start.units), dict(start.storage_mwh)
    for unit in area.units:
        now, then = units.get(unit.name), earlier.units.get(unit.name)
        if now and then and now != then and _UnitRules(area, data, unit).are_equivalent(now, then):
            units[unit.name] = then
    for name in storage_mwh.keys() & earlier.storage_mwh.keys():
        if abs(storage_mwh[name] - earlier.storage_mwh[name]) < _TOLERANCE:
            storage_mwh[name] = earlier.storage_mwh[name]
    return replace(start, units=units, storage_mwh=storage_mwh)


class _UnitRules:
    """This tells whether two starting states of a unit allow the same schedules, at the same costs, on one day."""

    def __init__(self, area: Area, data: AreaDay, unit: Unit) -> None:
        self._data, self._unit, self._hours = data, unit, data.market.period_hours
        self._row = next((row for row, each in enumerate(data.units) if each.name == unit.name), None)
        self._start_costs = [curve.points for curve in area.offers[unit.name].startups]

    def are_equivalent(self, one: UnitState, other: UnitState) -> bool:
        if (out_h := self._hours_out_at_first()) > 0:
            one_h, other_h = (max(-each.status_h, 0.0) + out_h for each in (one, other))
            return _are_equal_up_to_cap(one_h, other_h, cap=self._hours_off_that_count())
        if (one.status_h > 0) != (other.status_h > 0):
            return self._is_free(one) and self._is_free(other)
        if one.status_h < 0:
            return _are_equal_up_to_cap(-one.status_h, -other.status_h, cap=self._hours_off_that_count())
        same_range = np.allclose(self._first_period(one), self._first_period(other), 0, _TOLERANCE)
        return same_range and _are_equal_up_to_cap(one.status_h, other.status_h, cap=self._max_relevant_hours_on())

    def _hours_out_at_first(self) -> float:
        """Return the hours from the day's start until the unit is first available, up to the whole day."""
        periods = self._data.day_periods
        available = np.zeros(periods, bool) if self._row is None else self._data.unit_available[self._row, :periods]
        return self._hours * int(np.append(available, True).argmax())

    def _hours_off_that_count(self) -> float:
        """Return the hours off beyond which neither the unit's minimum down time nor its start-up cost is affected."""
        steps = (pair for tiers in self._start_costs for pair in pairwise(tiers))
        changes = [after[0] for before, after in steps if after[1:] != before[1:]]
        return max([self._unit.min_down_h, *changes])

    def _max_relevant_hours_on(self) -> float:
        """Return how many hours the unit must already have been on for its minimum up time to stop mattering."""
        must_run = self._data.unit_must_run[self._row, : self._data.day_periods]
        # The rest of that time may fall in must-run periods, or in the first period, which is checked separately.
        return self._unit.min_up_h - self._hours * max(int(np.append(must_run, False).argmin()), 1)

    def _first_period(self, state: UnitState) -> tuple[float, float, bool]:
        """Return the unit's (minimum MW, maximum MW, whether it may be off) in the first period, given its `state`."""
        assert self._row is not None  # a unit with no row is out all day
        data, unit, first = self._data, self._unit, (self._row, 0)
        up_mw, down_mw = (
            each[first] * self._hours for each in (data.unit_ramp_up_mw_per_h, data.unit_ramp_down_mw_per_h)
        )
        most, switches_freely = data.unit_max_mw[first], unit.ramps_only_while_on
        if state.status_h < 0:
            ramped = math.inf if switches_freely else unit.min_mw + up_mw
            return unit.min_mw, min(ramped, data.unit_startup_limit_mw[first], most), True
        mw = max(state.mw, unit.min_mw)
        may_stop = mw <= min(data.unit_shutdown_limit_mw[first], math.inf if switches_freely else unit.min_mw + down_mw)
        must_stay = state.status_h < unit.min_up_h - _TOLERANCE or data.unit_must_run[first]
        return max(mw - down_mw, unit.min_mw), min(mw + up_mw, most), bool(may_stop and not must_stay)

    def _is_free(self, state: UnitState) -> bool:
        """Say whether the initial `state` puts no constraint at all on the unit.

        The unit can then be off or at any output in the first period, with no start-up cost or effect on later periods.
        """
        data, unit = self._data, self._unit
        holds_offline_reserve = any(
            product.offline and any((offer.kind, offer.asset) == ("unit", unit.name) for offer in product.offers)
            for product in data.reserves
        )
        return (
            max(unit.min_up_h, unit.min_down_h) <= self._hours
            and abs(state.status_h) >= (unit.min_up_h if state.status_h > 0 else unit.min_down_h)
            and not (holds_offline_reserve and unit.min_down_h)
            and not any(cost or fuel for points in self._start_costs for _, cost, fuel in points)
            and self._first_period(state) == (unit.min_mw, float(data.unit_max_mw[self._row, 0]), True)
        )


def _are_equal_up_to_cap(one_h: float, other_h: float, cap: float) -> bool:
    """Say whether two durations are equal once both are capped at `cap` hours."""
    return abs(min(one_h, cap) - min(other_h, cap)) < _TOLERANCE
