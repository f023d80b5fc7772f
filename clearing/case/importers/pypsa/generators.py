"""A PyPSA network's generators, as plants and units.

A committable one is a unit. Any other is a plant if only its availability or cost varies, else a unit bound to run.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from clearing.case.assets import Renewable, Unit
from clearing.case.importers.curves import Points, Polynomial, fitted, merit_order, straightened
from clearing.case.importers.pypsa.grid import bus_of, fixed_where_set, scaled
from clearing.case.importers.pypsa.network import Component
from clearing.case.importers.system import LONG_AGO_H, STIFF_PENALTY, Injection, System
from clearing.market.arrays import Bools, Floats
from clearing.market.rules import Penalties


@dataclass(frozen=True, eq=False)
class _Generator:
    """Limits and costs are for the MW that reach the bus, which are PyPSA's `p` times `sign`."""

    source: Component
    bus: str
    sign: float
    least: Floats
    most: Floats
    out: Bools
    """Where its availability is below its minimum."""
    marginal_cost: Floats
    quadratic_cost: float

    @property
    def committable(self) -> bool:
        return self.source.flag("committable")

    def ramp(self, attribute: str) -> float:
        """In MW a snapshot."""
        share = float(self.source.series(attribute, math.nan)[0])
        return math.inf if math.isnan(share) else abs(self.sign) * float(scaled(self.source, "p_nom", np.array(share)))

    @property
    def ramps(self) -> tuple[float, float]:
        up, down = self.ramp("ramp_limit_up"), self.ramp("ramp_limit_down")
        return (up, down) if self.sign > 0 else (down, up)

    @property
    def is_plant(self) -> bool:
        free = not (self.committable or self.quadratic_cost) and min(self.ramps) == math.inf and self.least.min() >= 0
        return bool(free and any(map(np.ptp, (self.least, self.most, self.marginal_cost))))

    def status_h(self, period_hours: float) -> float:
        if not self.committable:
            return LONG_AGO_H
        up, down = self.source.number("up_time_before", 1.0), self.source.number("down_time_before", 0.0)
        never_on = max(LONG_AGO_H, self.source.number("min_down_time", 0.0) * period_hours)
        return -down * period_hours if down > 0 else up * period_hours if up > 0 else -never_on

    def line(self, period: int) -> Points:
        """Its cost in that period, without the quadratic term."""
        ends = {float(self.least[period]), float(self.most[period])}
        return fitted([(mw, mw * float(self.marginal_cost[period])) for mw in ends], min(ends), max(ends))


def add_generators(system: System, sources: list[Component]) -> None:
    """Comes after loads, storage and links, which say how much the system can take."""
    load = sum(system.load_mw.values(), system.constant(0.0))
    generators = _within_reach(system, [_generator(system, source) for source in sources])
    peak, hours = int(load.argmax()), system.period_minutes / 60
    curves = straightened([each.line(peak) if each.is_plant else _polynomial(each) for each in generators], load[peak])
    running = [each for each in generators if each.status_h(hours) > 0]
    expected = dict(zip(running, merit_order([each.line(0) for each in running], load[0]).output_mw, strict=True))
    for generator, curve in zip(generators, curves, strict=True):
        source, bus, name = generator.source, generator.bus, generator.source.name
        if generator.is_plant:
            cost = system.by_period(bus, f"{name}.cost_per_mwh", generator.marginal_cost)
            system.add_plant(Renewable(name, bus, cost), generator.least, generator.most)
        else:
            _add_unit(system, generator, curve, float(expected.get(generator, 0.0)))
        given = generator.sign * np.nan_to_num(source.series("p" if "p" in source.varying else "p_set", math.nan))
        on = ~generator.out & ((given != 0) | (not generator.committable))
        system.dispatch.append(Injection(bus, given, generator.least * on, generator.most * on))
    dearest = max((np.abs(each.marginal_cost).max() for each in generators), default=0.0)
    system.penalties = Penalties(*[max(STIFF_PENALTY, 10 * float(dearest))] * 3)


def _generator(system: System, source: Component) -> _Generator:
    if abs(sign := source.number("sign", 1.0)) < 1e-9:
        source.fail("sign", "is zero")
    ranges = (scaled(source, "p_nom", source.series(f"p_{end}_pu", share)) for end, share in (("min", 0), ("max", 1)))
    least, most = fixed_where_set(source, *ranges)
    out = (most < least - 1e-9) | np.isposinf(least) | np.isneginf(most)
    if out.any() and not source.flag("committable"):
        source.fail("p_max_pu", "is below p_min_pu, and the generator is not committable, so it cannot be off")
    stand_in = 0.0 if out.all() else least[~out].max()
    least, most = np.where(out, stand_in, least), np.where(out, stand_in, np.maximum(least, most))
    least, most = (sign * least, sign * most) if sign > 0 else (sign * most, sign * least)
    costs = source.series("marginal_cost", 0.0) / sign, source.series("marginal_cost_quadratic", 0.0)[0] / sign**2
    return _Generator(source, bus_of(system, source), sign, least + 0.0, most + 0.0, out, costs[0], float(costs[1]))


def _within_reach(system: System, generators: list[_Generator]) -> list[_Generator]:
    """Gives a generator of infinite size one that the system could never use up."""
    ends = [np.abs(end[np.isfinite(end)]).max(initial=0) for each in generators for end in (each.least, each.most)]
    loads = sum(np.abs(mw).max() for mw in system.load_mw.values()) + sum(store.charge_mw for store in system.storages)
    ample, bounded = math.ceil(2 * loads + sum(ends)), []
    for each in generators:
        if np.isinf([each.least, each.most]).any():
            system.note(
                "defaulted", f"an infinite p_nom became {ample} MW, more than the system can use", each.source.name
            )
        bounded.append(replace(each, least=np.maximum(each.least, -ample), most=np.minimum(each.most, ample)))
    return bounded


def _polynomial(generator: _Generator) -> Polynomial:
    coefficients = [generator.quadratic_cost, float(generator.marginal_cost[0]), 0.0]
    return Polynomial(coefficients, float(generator.least.min()), float(generator.most.max()))


def _add_unit(system: System, generator: _Generator, curve: Points, expected_mw: float) -> None:
    source, hours, (up, down) = generator.source, system.period_minutes / 60, generator.ramps
    unit = Unit(
        name=source.name,
        bus=generator.bus,
        min_mw=float(generator.least.min()),
        max_mw=float(generator.most.max()),
        initial_status_h=generator.status_h(hours),
        initial_mw=0.0,
        cost_points=curve,
        ramp_up_mw_per_h=up / hours,
        ramp_down_mw_per_h=down / hours,
        must_run=not generator.committable,
    )
    if generator.quadratic_cost:
        system.note("approximated", "a curved cost was cut into straight pieces", unit.name)
    no_load = system.constant(0.0)
    if generator.committable:
        unit, no_load = _with_commitment(system, generator, unit)
    if unit.initial_status_h > 0:
        unit = replace(unit, initial_mw=_initial_mw(system, generator, unit, expected_mw))
    extra = generator.marginal_cost - generator.marginal_cost[0]
    terms = list(zip(*(each.tolist() for each in (generator.least, generator.most, extra, no_load)), strict=True))
    curves = {
        (least, most, slope, fixed): fitted([(mw, cost + slope * mw + fixed) for mw, cost in curve], least, most)
        for least, most, slope, fixed in set(terms)
    }
    system.add_varying_unit(unit, [curves[each] for each in terms])


def _with_commitment(system: System, generator: _Generator, unit: Unit) -> tuple[Unit, Floats]:
    """Also gives the cost of an hour on in each period."""
    source, hours = generator.source, system.period_minutes / 60
    start_cost, no_load = source.series("start_up_cost", 0.0), source.series("stand_by_cost", 0.0)
    if stop_cost := float(source.series("shut_down_cost", 0.0)[0]):
        start_cost, no_load = start_cost + stop_cost, no_load - _stop_refund(system, unit, stop_cost) / hours
    if np.ptp(start_cost):
        system.start_costs[unit.name] = start_cost
    unit = replace(
        unit,
        startups=((0.0, float(start_cost[0])),) if start_cost.any() else (),
        startup_limit_mw=generator.ramp("ramp_limit_start_up"),
        shutdown_limit_mw=generator.ramp("ramp_limit_shut_down"),
        min_up_h=source.number("min_up_time", 0.0) * hours,
        min_down_h=source.number("min_down_time", 0.0) * hours,
    )
    steps = zip((unit.startup_limit_mw, unit.shutdown_limit_mw), generator.ramps, strict=True)
    if any(min(limit, unit.max_mw) > unit.min_mw + ramp + 1e-9 for limit, ramp in steps):
        text = "a start or a stop is also held to the minimum output plus one ramp, where PyPSA allows a larger step"
        system.note("approximated", text, unit.name)
    if generator.out.any():
        system.derates.append((unit.bus, "unit", unit.name, np.where(generator.out, 0.0, math.inf)))
        if unit.min_up_h > hours or min(unit.shutdown_limit_mw, generator.ramps[1]) < unit.max_mw:
            text = "p_max_pu below p_min_pu is an outage, so ramp-down and shut-down limits and up times give way to it"
            system.note("approximated", text, unit.name)
    return unit, no_load


def _stop_refund(system: System, unit: Unit, stop_cost: float) -> Floats:
    """A case has no cost of stopping, so each start pays for its stop, and gets it back if the unit is on at the end.

    That is exact, since stops are starts, plus one if the unit begins on, less one if it ends on.
    """
    refund = system.constant(0.0)
    if system.horizon_hours is None:
        system.note("approximated", "a shut_down_cost is paid at the start that comes before the stop", unit.name)
        return refund
    text = (
        "a shut_down_cost is paid at each start, by a unit NAME-stop of 0 MW if on at first, and refunded if on at last"
    )
    system.note("defaulted", text, unit.name)
    if unit.initial_status_h > 0:
        cost = ((0.0, stop_cost / system.horizon_hours),)
        system.add_unit(Unit(f"{unit.name}-stop", unit.bus, 0.0, 0.0, LONG_AGO_H, 0.0, cost, must_run=True))
    refund[-1] = stop_cost
    return refund


def _initial_mw(system: System, generator: _Generator, unit: Unit, expected_mw: float) -> float:
    """With no `p_init`, PyPSA frees the first snapshot of ramps. A case cannot, so it starts where they bind least."""
    source, (up, down) = generator.source, generator.ramps
    if not math.isnan(given := source.number("p_init", math.nan)):
        return generator.sign * given
    if "p" in source.varying:
        expected_mw = generator.sign * float(source.series("p", 0.0)[0])
    reaches_most = max(unit.max_mw - up, unit.min_mw)
    reaches_least = min(unit.min_mw + down, unit.max_mw)
    may_stop = max(min(reaches_least, unit.shutdown_limit_mw), unit.min_mw)
    if reaches_most <= may_stop:
        return reaches_most
    text = "there is no p_init, so the first snapshot ramps from near its expected output, where PyPSA leaves it free"
    system.note("defaulted", text, unit.name)
    if expected_mw <= may_stop:
        return may_stop
    return min(expected_mw, reaches_most)
