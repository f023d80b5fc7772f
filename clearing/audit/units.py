"""This module checks the thermal units' schedules against their limits, outages and offers."""

from typing import NamedTuple

import numpy as np

from clearing.audit.findings import Checker
from clearing.case.area_day import AreaDay
from clearing.case.assets import Reserve, Unit
from clearing.market.arrays import Bools, Floats
from clearing.market.private import UnitSchedule

_HOURS_TOLERANCE = 1e-5


class _Limits(NamedTuple):
    """These are one thermal unit's limits on output, ramping and commitment, each with one value for each period."""

    min_mw: Floats
    max_mw: Floats
    available: Bools
    gives_way: Bools
    must_run: Bools
    ramp_up_mw_per_h: Floats
    ramp_down_mw_per_h: Floats
    startup_limit_mw: Floats
    shutdown_limit_mw: Floats


def check_units(check: Checker, data: AreaDay, schedule: UnitSchedule) -> Floats:
    """Check every thermal unit's schedule, and return their cost of running and starting, by period."""
    cost, last = np.zeros(data.periods), data.day_periods - 1
    tables = [getattr(data, f"unit_{quantity}") for quantity in _Limits._fields]
    for unit, limits in zip(data.units, map(_Limits, *tables), strict=True):
        own, record = check.within(f"unit {unit.name}"), _UnitRecord(data, unit, limits, schedule)
        record.check_output(own)
        record.check_times(own)
        record.check_products(own)
        status_h, end = record.lasted_h[last + 1] * (1 if record.on[last] else -1), schedule.end.units[unit.name]
        own.close("status and output at the day's end", [status_h, record.mw[last]], [end.status_h, end.mw])
        cost += record.cost()
    return cost


class _UnitRecord:
    """This checks one thermal unit's schedule against its limits, and prices the schedule by the unit's offers."""

    def __init__(self, data: AreaDay, unit: Unit, limits: _Limits, schedule: UnitSchedule) -> None:
        self.unit, self.limits = unit, limits
        self.hours, self.offers = data.market.period_hours, data.offers(unit)
        self.on, self.mw, self.spinning = (
            schedule.on[unit.name],
            schedule.output_mw[unit.name],
            schedule.reserve_mw[unit.name],
        )
        self.min_mw, self.max_mw, self.available = limits.min_mw, limits.max_mw, limits.available
        self.gives_way = _waived_periods(unit, limits, self.hours)
        self.must_run = limits.must_run & ~(self.gives_way & (schedule.model_version == 1))
        self.was_on = np.append(unit.initial_status_h > 0, self.on[:-1])
        # The hours that the unit has been on or off at each period's start, and at the last one's end.
        lasted = [abs(unit.initial_status_h)]
        for before, now in zip(self.was_on, self.on, strict=True):
            lasted.append(self.hours + (lasted[-1] if now == before else 0.0))
        self.lasted_h = np.array(lasted)
        self.hours_off = np.where(self.was_on, 0.0, self.lasted_h[:-1])
        self.free_to_start = self.available & (self.hours_off >= unit.min_down_h - _HOURS_TOLERANCE)
        self.products: list[tuple[Reserve, Floats]] = [
            (product, held.units[unit.name])
            for product in data.reserves
            if (held := schedule.products.get(product.name)) and unit.name in held.units
        ]

    def check_output(self, check: Checker) -> None:
        """Check the unit's output and reserve against its capacity, ramp, start-up and shut-down limits."""
        unit, limits, on, was_on, mw = self.unit, self.limits, self.on, self.was_on, self.mw
        loaded = mw + self.spinning + self._online_reserve_mw("up")
        check.at_least("output", self.min_mw * on, mw - self._online_reserve_mw("down"))
        check.at_least("reserve", 0.0, self.spinning)
        check.at_most("output and reserve", self.max_mw * on, loaded)
        step = np.diff(mw - unit.min_mw * on, prepend=max(unit.initial_mw - unit.min_mw, 0) * was_on[0])
        ramped = on * sum(held for product, held in self.products if product.within_ramps)
        free = (on != was_on) & unit.ramps_only_while_on
        most_up = np.where(free, np.inf, limits.ramp_up_mw_per_h * self.hours)
        check.at_most("ramp up, with reserve", most_up, step + self.spinning + ramped)
        fall = np.append(0.0, ramped[:-1]) - step
        check.at_most(
            "ramp down", np.where(self.gives_way | free, np.inf, limits.ramp_down_mw_per_h * self.hours), fall
        )
        check.at_most("output and reserve at a start", np.where(on & ~was_on, limits.startup_limit_mw, np.inf), loaded)
        check.at_most(
            "output and reserve before a stop",
            np.where(was_on & ~on & ~self.gives_way, limits.shutdown_limit_mw, np.inf),
            np.append(unit.initial_mw, loaded[:-1]),
        )

    def check_times(self, check: Checker) -> None:
        """Check that the unit's schedule respects its minimum up and down times, outages and must-run hours.

        After an outage forces a must-run unit off, the unit may stay off for its minimum down time.
        """
        unit, forced, excused = self.unit, self.unit.initial_status_h < 0, ~self.available
        for period, (before, now) in enumerate(zip(self.was_on, self.on, strict=True)):
            if now != before:
                forced = before and not self.available[period]
                least = unit.min_down_h if now else unit.min_up_h * (not self.gives_way[period])
                what = f"hours {'on' if before else 'off'} before period {period}"
                check.at_least(what, least, self.lasted_h[period], _HOURS_TOLERANCE)
            excused[period] |= forced and not self.free_to_start[period]
        check.at_most("on while it is out", 1.0 * self.available, 1.0 * self.on)
        check.at_least("must run", 1.0 * (self.must_run & ~excused), 1.0 * self.on)

    def check_products(self, check: Checker) -> None:
        """Check that the unit can deliver each reserve product in time, and can start if it holds offline reserve."""
        limits, offline = self.limits, np.zeros(len(self.on))
        for product, mw in self.products:
            ramp = limits.ramp_up_mw_per_h if product.direction == "up" else limits.ramp_down_mw_per_h
            minutes = product.response_minutes
            if np.isfinite(minutes):
                most = np.multiply(ramp, minutes / 60, out=np.full(len(ramp), np.inf), where=np.isfinite(ramp))
                as_fast = self._online_reserve_mw(product.direction, minutes)
                check.at_most(f"reserve within the response time of {product.name}", most, as_fast)
            if not product.offline:
                check.at_most(f"reserve {product.name} while off", 0.0, mw * ~self.on)
            offline += mw * ~self.on
        may_start = self.free_to_start & (limits.startup_limit_mw >= self.unit.min_mw - 1e-6)
        most = np.maximum(np.minimum(self.max_mw, limits.startup_limit_mw), 0) * may_start
        check.at_most("offline reserve", most, offline)

    def cost(self) -> Floats:
        """Return the unit's cost of running and starting by its offers, by period."""
        cost = np.zeros(len(self.on))
        for period in np.flatnonzero(self.on):
            offer = self.offers[period]
            mw, cost_per_h = np.array(offer.cost_points).T
            cost[period] = self.hours * np.interp(self.mw[period], mw, cost_per_h)
            if offer.startups and not self.was_on[period]:
                due = [
                    price for after_h, price in offer.startups if after_h <= self.hours_off[period] + _HOURS_TOLERANCE
                ]
                cost[period] += due[-1] if due else offer.startups[0][1]
        return cost

    def _online_reserve_mw(self, direction: str, minutes: float = np.inf) -> Floats:
        """Return the unit's online "up" or "down" reserve in MW, from products that must respond within `minutes`."""
        held = [mw for each, mw in self.products if each.direction == direction and each.response_minutes <= minutes]
        return np.asarray(self.on * np.sum(held, axis=0))


def _waived_periods(unit: Unit, limits: _Limits, hours: float) -> Bools:
    """Return a mask of the periods in which a unit is excused from its ramp-down, shut-down and minimum up limits.

    It is excused during an outage or derate, and when it starts the day too high to ramp down to its maximum in time.
    """
    gives_way, lowest = limits.gives_way | ~limits.available, unit.initial_mw if unit.initial_status_h > 0 else -np.inf
    for period, most in enumerate(limits.max_mw):
        lowest -= limits.ramp_down_mw_per_h[period] * hours
        gives_way[period] |= lowest > most + 1e-6
        if gives_way[period]:
            break
    return gives_way
