"""This module turns each generator of a PyPSA network into a thermal unit, or a renewable plant with no commitment.

A committable generator becomes a unit. Any other becomes a plant if `_Generator.is_plant`, and else a must-run unit.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clearing.case.assets import Renewable, Unit
from clearing.case.importers.curves import Points, Polynomial, fit_to_range, linearise_curves
from clearing.case.importers.pypsa.caps import RatingCaps
from clearing.case.importers.pypsa.grid import apply_p_set, bus_of, scale_by_rating
from clearing.case.importers.pypsa.network import Component
from clearing.case.importers.ramps import Steps, set_ramp_limits
from clearing.case.importers.system import LONG_AGO_H, Injection, System
from clearing.market import limits
from clearing.market.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class _Generator:
    """This holds a PyPSA generator's output limits and costs, in terms of the MW injected at its bus (`p` * `sign`)."""

    source: Component
    bus: str
    sign: float
    least: Floats
    most: Floats
    out: Bools
    """This is true in the periods in which the generator must be off, since its maximum output is below its minimum."""
    marginal_cost: Floats
    quadratic_cost: float

    @property
    def is_committable(self) -> bool:
        return self.source.flag("committable")

    def _steps(self, ramp: str, switch: str) -> tuple[Floats, Floats]:
        """Return a generator's ramp limit and its start-up or shut-down limit, each in MW by period.

        The arguments are ("up", "start_up") or ("down", "shut_down"). If PyPSA gives only one of the two limits, the
        other is the generator's rating.
        """
        shares = np.array([self.source.series(f"ramp_limit_{name}", math.nan) for name in (ramp, switch)])
        mw = abs(self.sign) * scale_by_rating(self.source, "p_nom", np.nan_to_num(shares, nan=1.0))
        between, switching = np.where(np.isnan(shares).all(axis=0), math.inf, mw)
        return between, switching

    @cached_property
    def steps(self) -> Steps:
        """These are the generator's ramp, start-up and shut-down limits, in MW a period."""
        (up, start), (down, stop) = self._steps("up", "start_up"), self._steps("down", "shut_down")
        return Steps(up, down, start, stop) if self.sign > 0 else Steps(down, up, start, stop)

    @property
    def is_plant(self) -> bool:
        """This is true if the generator is imported as a renewable plant, and false if as a thermal unit.

        It is a unit if it has commitment, a ramp limit, a quadratic cost or negative output. Otherwise it is a plant if
        its limits or cost vary in time, or if its hourly cost is too large for a unit's cost table.
        """
        has_ramps = np.isfinite([self.steps.up, self.steps.down]).any()
        free = not (self.is_committable or self.quadratic_cost or has_ramps) and self.least.min() >= 0
        too_large = np.abs(self.most * self.marginal_cost).max() > limits.MAGNITUDE
        return bool(free and (too_large or any(map(np.ptp, (self.least, self.most, self.marginal_cost)))))

    def status_h(self, period_hours: float) -> float:
        """Return the hours for which the generator has been on (+) or off (-) before the first snapshot."""
        if not self.is_committable:
            return LONG_AGO_H
        up, down = self.source.number("up_time_before", 1.0), self.source.number("down_time_before", 0.0)
        never_on = max(LONG_AGO_H, self.source.number("min_down_time", 0.0) * period_hours)
        return -down * period_hours if down > 0 else up * period_hours if up > 0 else -never_on

    def linear_cost_curve(self, period: int) -> Points:
        """Return the generator's cost curve in one period, without the quadratic term."""
        ends = {float(self.least[period]), float(self.most[period])}
        return fit_to_range([(mw, mw * float(self.marginal_cost[period])) for mw in ends], min(ends), max(ends))


def add_generators(system: System, sources: list[Component], caps: RatingCaps) -> None:
    """Add each PyPSA generator in `sources` to the system as a renewable plant or a unit, and record its dispatch.

    Call this after adding the loads, because quadratic costs are linearised most finely around the peak-load dispatch.
    """
    load = sum(system.load_mw.values(), system.constant_series(0.0))
    generators, peak = [_read_generator(system, source, caps) for source in sources], int(load.argmax())
    curves = linearise_curves(
        [each.linear_cost_curve(peak) if each.is_plant else _polynomial(each) for each in generators], load[peak]
    )
    for generator, curve in zip(generators, curves, strict=True):
        source, bus, name = generator.source, generator.bus, generator.source.name
        if generator.is_plant:
            cost = system.add_series_if_varying(bus, f"{name}.cost_per_mwh", generator.marginal_cost)
            system.add_plant(Renewable(name, bus, cost), generator.least, generator.most)
        else:
            _add_unit(system, generator, curve)
        given = generator.sign * np.nan_to_num(source.series("p" if "p" in source.varying else "p_set", math.nan))
        on = ~generator.out & ((given != 0) | (not generator.is_committable))
        system.dispatch.append(Injection(bus, given, generator.least * on, generator.most * on))


def _read_generator(system: System, source: Component, caps: RatingCaps) -> _Generator:
    """Read a generator's bus, and its output limits and costs by period."""
    if abs(sign := source.number("sign", 1.0)) < 1e-9:
        source.fail("sign", "is zero")
    ranges = (
        scale_by_rating(source, "p_nom", source.series(f"p_{end}_pu", share)) for end, share in (("min", 0), ("max", 1))
    )
    least, most = apply_p_set(source, *ranges)
    out = (most < least - 1e-9) | np.isposinf(least) | np.isneginf(most)
    if out.any() and not source.flag("committable"):
        source.fail("p_max_pu", "is below p_min_pu, and the generator is not committable, so it cannot be off")
    stand_in = 0.0 if out.all() else least[~out].max()
    least, most = np.where(out, stand_in, least), np.where(out, stand_in, np.maximum(least, most))
    least, most = (sign * least, sign * most) if sign > 0 else (sign * most, sign * least)
    drawn, given = caps.cap_power(source, np.array([np.minimum(least, 0), np.maximum(most, 0)]))
    least, most = np.clip(drawn, least, most), np.clip(given, least, most)
    costs = source.series("marginal_cost", 0.0) / sign, source.series("marginal_cost_quadratic", 0.0)[0] / sign**2
    return _Generator(source, bus_of(system, source), sign, least + 0.0, most + 0.0, out, costs[0], float(costs[1]))


def _polynomial(generator: _Generator) -> Polynomial:
    """Return a generator's quadratic cost curve, using the first period's marginal cost.

    The curve runs from the lowest minimum output of any period to the highest maximum.
    """
    coefficients = [generator.quadratic_cost, float(generator.marginal_cost[0]), 0.0]
    return Polynomial(coefficients, float(generator.least.min()), float(generator.most.max()))


def _add_unit(system: System, generator: _Generator, curve: Points) -> None:
    """Add a PyPSA generator to the system as a thermal unit.

    `curve` is its cost curve in the first period. Later periods' curves follow from the change in its marginal cost.
    """
    source, least_mw, most_mw = generator.source, float(generator.least.min()), float(generator.most.max())
    status_h, given_mw = (
        generator.status_h(system.period_minutes / 60),
        generator.sign * source.number("p_init", math.nan),
    )
    initial_mw = float(np.clip(np.nan_to_num(given_mw, nan=least_mw), least_mw, most_mw)) if status_h > 0 else 0.0
    unit = Unit(source.name, generator.bus, least_mw, most_mw, status_h, initial_mw, curve)
    if generator.quadratic_cost:
        system.note("approximated", "a curved cost was cut into straight pieces", unit.name)
    if generator.is_committable:
        unit, no_load = _add_commitment_data(system, generator, unit)
    else:
        unit, no_load = replace(unit, must_run=True), system.constant_series(0.0)
    extra = generator.marginal_cost - generator.marginal_cost[0]
    terms = list(zip(*(each.tolist() for each in (generator.least, generator.most, extra, no_load)), strict=True))
    curves = {
        (least, most, slope, fixed): fit_to_range([(mw, cost + slope * mw + fixed) for mw, cost in curve], least, most)
        for least, most, slope, fixed in set(terms)
    }
    system.add_varying_unit(unit, [curves[each] for each in terms])
    set_ramp_limits(system, generator.steps, given_mw, generator.most)


def _add_commitment_data(system: System, generator: _Generator, unit: Unit) -> tuple[Unit, Floats]:
    """Copy a PyPSA generator's minimum up and down times and start-up cost to `unit`.

    Return the new unit and its hourly no-load cost by period. Periods in which it cannot run become outages.
    """
    source, hours, steps = generator.source, system.period_minutes / 60, generator.steps
    start_cost, no_load = source.series("start_up_cost", 0.0), source.series("stand_by_cost", 0.0)
    if stop_cost := float(source.series("shut_down_cost", 0.0)[0]):
        start_cost, no_load = start_cost + stop_cost, no_load - _stop_refund(system, unit, stop_cost) / hours
    if np.ptp(start_cost):
        system.start_costs[unit.name] = start_cost
    unit = replace(
        unit,
        startups=((0.0, float(start_cost[0])),) if start_cost.any() else (),
        min_up_h=source.number("min_up_time", 0.0) * hours,
        min_down_h=source.number("min_down_time", 0.0) * hours,
    )
    for limit, ramp, text in (
        (steps.start, steps.up, "stop from less than ramp_limit_start_up minus ramp_limit_up"),
        (steps.stop, steps.down, "start at less than ramp_limit_shut_down minus ramp_limit_down"),
    ):
        if np.any(limit > ramp + min(unit.min_mw, source.number("p_init", math.inf)) + 1e-9):
            system.note("approximated", f"a unit may {text}, which PyPSA's ramp rows forbid", unit.name)
    if generator.out.any():
        system.derates.append((unit.bus, "unit", unit.name, np.where(generator.out, 0.0, math.inf)))
        if unit.min_up_h > hours or min(steps.stop.min(), steps.down.min()) < unit.max_mw:
            text = "p_max_pu below p_min_pu is an outage, so ramp-down and shut-down limits and up times give way to it"
            system.note("approximated", text, unit.name)
    return unit, no_load


def _stop_refund(system: System, unit: Unit, stop_cost: float) -> Floats:
    """Return, by period, the refund of a prepaid shut-down cost to a unit that is still on in the last period.

    The market models no shut-down costs, so each start prepays the stop that follows. A unit that is initially on has
    no such start, so its prepayment is added to `system` as a fixed cost. Neither that cost nor the refund applies if
    the days are cleared one by one.
    """
    refund = system.constant_series(0.0)
    if system.horizon_hours is None:
        system.note("approximated", "a shut_down_cost is paid at the start that comes before the stop", unit.name)
        return refund
    system.note("defaulted", "a shut_down_cost is paid at each start, and refunded if the unit ends on", unit.name)
    if unit.initial_status_h > 0:
        system.add_fixed_cost(f"{unit.name}-stop", unit.bus, system.constant_series(stop_cost / system.horizon_hours))
    refund[-1] = stop_cost
    return refund
