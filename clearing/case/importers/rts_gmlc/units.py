"""This module reads the thermal units of a folder in RTS-GMLC's format."""

import numpy as np

from clearing.case.assets import Unit
from clearing.case.importers.curves import fit_to_range
from clearing.case.importers.record import Record
from clearing.case.importers.rts_gmlc.files import SeriesReader
from clearing.case.importers.system import LONG_AGO_H, Fuel, System

_PLACEHOLDER_H = 9999


def add_thermal_unit(system: System, series: SeriesReader, row: Record, bus: str, states: list[Record]) -> Unit:
    """Add a row of `gen.csv` to the system as a thermal unit with its fuel, and return the unit.

    `states` holds the two rows of `initial_status.csv`: the units' initial hours on or off, and their initial MW.
    """
    lowest, highest = (series.read(("Generator", row.name, end), row.number(end)) for end in ("PMin MW", "PMax MW"))
    least, most = float(lowest.min()), max(row.number("PMax MW"), float(highest.max()), float(lowest.max()))
    down_h, ramp = row.number("Min Down Time Hr"), 60 * row.number("Ramp Rate MW/Min")
    heat, start_heat = _heat_curve(row), _start_heat(system, row, down_h)
    status_h, initial_mw = _initial_state(system, row, states, float(lowest[0]))
    if row.number("Non Fuel Shutdown Cost $", 0.0):
        system.note("dropped", "a shut-down cost", row.name)
    unit = system.add_unit(
        Unit(
            name=row.name,
            bus=bus,
            min_mw=least,
            max_mw=most,
            initial_status_h=status_h,
            initial_mw=initial_mw,
            cost_points=tuple((mw, round(mw * row.number("VOM", 0.0), 6)) for mw, _ in heat),
            startups=tuple((hours, row.number("Non Fuel Start Cost $", 0.0)) for hours in start_heat),
            ramp_up_mw_per_h=ramp,
            ramp_down_mw_per_h=ramp,
            startup_limit_mw=least,
            shutdown_limit_mw=least,
            min_up_h=row.number("Min Up Time Hr"),
            min_down_h=down_h,
            ramps_only_while_on=bool(np.ptp(lowest)),
        )
    )
    before = np.append(lowest[0], lowest[:-1])
    for quantity, values in (("min_mw", lowest), ("startup_limit_mw", lowest), ("shutdown_limit_mw", before)):
        system.add_series_where_different(bus, f"{unit.name}.{quantity}", values, least)
    system.add_series_where_different(bus, f"{unit.name}.max_mw", highest, most)
    price = series.read(("Generator", row.name, "Fuel Price $/MMBTU"), row.number("Fuel Price $/MMBTU"))
    per_h = [burnt for _, burnt in fit_to_range(heat, least, most)]
    system.add_fuel(unit, Fuel(row.text("Fuel", "fuel"), price, per_h, list(start_heat.values())))
    return unit


def _initial_state(system: System, row: Record, states: list[Record], least_mw: float) -> tuple[float, float]:
    """Return a generator's hours on (+) or off (-) before the first day, and its output in MW then.

    `states` holds those two values for all units, if they are given. `least_mw` is the default output if it is on.
    """
    hours, output = states
    if hours.get(row.name) is None:
        text = "with no initial status, combustion turbines start the first day off, and others on at their minimum"
        system.note("defaulted", text, row.name)
        return (-LONG_AGO_H, 0.0) if row.text("Unit Type") == "CT" else (LONG_AGO_H, least_mw)
    if not (status_h := hours.number(row.name)):
        hours.fail(row.name, "is zero; give the hours on (+) or off (-)")
    return status_h, output.number(row.name, least_mw) if status_h > 0 else 0.0


def _heat_curve(row: Record) -> list[tuple[float, float]]:
    """Return a generator's fuel curve as points (MW, MMBTU an hour), from its row of `gen.csv`.

    An average heat rate applies up to the first point, and incremental heat rates beyond it.
    """
    points: list[tuple[float, float]] = []
    mw = heat = 0.0
    while row.get(f"Output_pct_{len(points)}") is not None:
        heat_rate = row.number(f"HR_incr_{len(points)}" if points else "HR_avg_0")
        step = round(row.number(f"Output_pct_{len(points)}") * row.number("PMax MW"), 6) - mw
        mw, heat = mw + step, heat + step * heat_rate / 1000
        points.append((round(mw, 6), round(heat, 9)))
    if not points:
        row.fail("Output_pct_0", "is missing")
    return points


def _start_heat(system: System, row: Record, down_h: float) -> dict[float, float]:
    """Return the MMBTU of fuel for a hot, warm and cold start, keyed by the least hours off for that kind of start.

    The unit is never off for less than its minimum down time, `down_h`, so the keys start there.
    """
    if min(row.number("Start Time Cold Hr", 0.0), row.number("Start Time Hot Hr", _PLACEHOLDER_H)) >= _PLACEHOLDER_H:
        system.note("defaulted", "where start times are placeholders, every start is a cold one", row.name)
        return {down_h: row.number("Start Heat Cold MBTU")}
    heat: dict[float, float] = {}
    for state in ("Hot", "Warm", "Cold"):
        hours, burnt = f"Start Time {state} Hr", f"Start Heat {state} MBTU"
        if row.get(burnt) is not None and (state == "Hot" or row.get(hours) is not None):
            heat[max(row.number(hours, 0.0), down_h)] = row.number(burnt)
        elif row.get(burnt) is not None or row.get(hours) is not None:
            system.note("dropped", "a kind of start that lacks its time or its heat", row.name)
    tiers = sorted(heat.items()) or [(down_h, 0.0)]
    return {down_h: tiers[0][1], **dict(tiers[1:])}
