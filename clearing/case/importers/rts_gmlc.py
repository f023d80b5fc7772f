"""The RTS-GMLC folder: three areas with their units, fuels and reserves, day ahead."""

import math
from datetime import date
from pathlib import Path

from clearing.case.assets import Line, Renewable, Storage, Unit
from clearing.case.importers.curves import fitted
from clearing.case.importers.record import Record
from clearing.case.importers.rts_gmlc_files import Series, rows
from clearing.case.importers.system import LONG_AGO_H, DcLine, Fuel, Injection, ReserveProduct, System
from clearing.market.rules import Penalties

_PLACEHOLDER_H = 9999
_THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")
_PENALTIES = Penalties(5000.0, 1000.0, 1000.0)


def source_folder(folder: Path) -> Path | None:
    candidates = (folder / "RTS_Data" / "SourceData", folder / "SourceData", folder)
    return next((each for each in candidates if (each / "gen.csv").is_file()), None)


def read_rts_gmlc(folder: Path, first: date | None, last: date | None) -> System:
    series = Series(folder, first, last)
    system = System(series.times, penalties=_PENALTIES)
    _buses(system, folder, series)
    for row in rows(folder / "branch.csv", "UID"):
        ends = system.bus(row, "From Bus"), system.bus(row, "To Bus")
        reactance = row.number("X") * (row.number("Tr Ratio", 0.0) or 1.0)
        system.add_line(Line(row.name, *ends, reactance, row.number("Cont Rating"), row.number("STE Rating")))
    for row in rows(folder / "dc_branch.csv", "UID", optional=True):
        ends, most = (system.bus(row, "From Bus"), system.bus(row, "To Bus")), system.constant(row.number("MW Load"))
        system.add_dc_line(DcLine(row.name, *ends, -most, most))
    generators = list(rows(folder / "gen.csv", "GEN UID"))
    for row in generators:
        _generator(system, folder, series, row)
    for row in rows(folder / "reserves.csv", "Reserve Product", optional=True):
        _reserve(system, series, row, generators)
    for _, name, parameter in sorted(series.unread):
        system.note("dropped", f"the day-ahead series of '{parameter[:60]}'", name)
    system.note("dropped", "real-time series, reactive power, resistances, outage rates and emissions")
    system.note("dropped", "the look-ahead of simulation_objects.csv; to plan past midnight, set lookahead_hours")
    system.note("defaulted", "combustion turbines start the first day off, and other thermal units on at their minimum")
    system.note(
        "defaulted", "start-up and shut-down limits are the minimum output; emergency limits are the short-term ratings"
    )
    system.note(
        "defaulted",
        f"a MWh shed costs {_PENALTIES.unserved_per_mwh:g}, "
        f"and one spilled or short of reserve {_PENALTIES.surplus_per_mwh:g}",
    )
    return system


def _listed(row: Record, field: str) -> set[str]:
    return {item.strip() for item in row.text(field).strip("()").split(",")}


def _reserve(system: System, series: Series, row: Record, generators: list[Record]) -> None:
    regions = {f"area{region}" for region in _listed(row, "Eligible Regions")}
    buses = [bus for bus, area in system.area_of.items() if area in regions]
    required = series.read(("Reserve", row.name, "Requirement"), row.number("Requirement (MW)"))
    if row.name.startswith("Spin"):
        system.spinning.append((buses, required))
        text = "every thermal unit, and nothing else, holds spinning reserve, within an hour's ramp"
        system.note("approximated", text, row.name)
        return
    if (direction := row.text("Direction").lower()) not in ("up", "down"):
        row.fail("Direction", "must be Up or Down")
    kinds = _listed(row, "Eligible Device SubCategories")
    eligible = {each.name for each in generators if each.text("Category", "") in kinds and each.text("Bus ID") in buses}
    if eligible & {plant.name for plant, _, _ in system.renewables}:
        system.note("approximated", "wind and solar plants hold none of a reserve that is open to them", row.name)
    minutes = row.number("Timeframe (sec)") / 60
    system.reserves.append(ReserveProduct(row.name, direction, buses, required, eligible, response_minutes=minutes))


def _buses(system: System, folder: Path, series: Series) -> None:
    peak, shunts = {}, {}
    for row in rows(folder / "bus.csv", "Bus ID"):
        system.area_of[row.name], peak[row.name] = f"area{row.number('Area'):g}", row.number("MW Load")
        shunts[row.name] = row.number("MW Shunt G", 0.0)
        system.check_size(len(peak))
    for area in sorted(set(system.area_of.values())):
        own = {bus: mw for bus, mw in peak.items() if system.area_of[bus] == area}
        load = series.read(("Area", area.removeprefix("area"), "MW Load"), sum(own.values()))
        system.load_mw |= {bus: load * mw / (sum(own.values()) or 1.0) for bus, mw in own.items()}
    for bus in filter(shunts.get, shunts):
        system.add_load(bus, system.constant(shunts[bus]))
        system.note("approximated", "a shunt conductance counts as load, at nominal voltage", bus)


def _generator(system: System, folder: Path, series: Series, row: Record) -> None:
    kind, bus, setpoint = row.text("Unit Type"), system.bus(row, "Bus ID"), system.constant(row.number("MW Inj", 0.0))
    if ("Generator", row.name, "PMax MW") in series.pointers:
        least, most = (series.read(("Generator", row.name, f"P{end} MW"), 0.0) for end in ("Min", "Max"))
        system.add_plant(Renewable(row.name, bus, row.number("VOM", 0.0)), least, most)
        system.dispatch.append(Injection(bus, setpoint, least, most))
    elif kind in _THERMAL:
        unit = _unit(system, series, row, bus)
        system.dispatch.append(Injection(bus, setpoint, 0 * setpoint, system.constant(unit.max_mw)))
    elif kind in ("STORAGE", "CSP"):
        _storage(system, folder, series, row, bus)
    elif row.number("PMax MW"):
        system.note("dropped", f"a generator of type {kind[:60]}, which a case cannot describe", row.name)
    else:
        system.note("dropped", "a generator with no real power", row.name)


def _storage(system: System, folder: Path, series: Series, row: Record, bus: str) -> None:
    """The solar-thermal plant is a reservoir that the sun fills."""
    reservoirs = rows(folder / "storage.csv", "GEN UID")
    if not (heads := [each for each in reservoirs if each.name == row.name and each.text("position") == "head"]):
        row.fail("GEN UID", "has no head reservoir in storage.csv")
    capacity, initial = (1000 * heads[0].number(f"{which} Volume GWh") for which in ("Max", "Initial"))
    if row.text("Unit Type") == "CSP":
        charge, one_way = 0.0, 1.0
        inflow = series.read(("Generator", heads[0].text("Storage"), "Natural_Inflow"), 0.0, row.name)
        system.add_series(bus, f"{row.name}.inflow_mw", inflow)
        text = "a solar-thermal plant is a reservoir, with no minimum output, start cost, heat rate or inflow limit"
        system.note("approximated", text, row.name)
    else:
        charge = row.number("Pump Load MW")
        one_way = math.sqrt(max(row.number("Storage Roundtrip Efficiency"), 0) / 100)
        text = "storage loses as much charging as discharging, and ends each day as full as it first was"
        system.note("defaulted", text, row.name)
    ratings = (charge, row.number("PMax MW"), capacity, initial, initial, one_way, one_way)
    system.storages.append(Storage(row.name, bus, *ratings, discharge_cost_per_mwh=row.number("VOM", 0.0)))


def _unit(system: System, series: Series, row: Record, bus: str) -> Unit:
    least, most = row.number("PMin MW"), row.number("PMax MW")
    down_h, ramp = row.number("Min Down Time Hr"), 60 * row.number("Ramp Rate MW/Min")
    on, heat, start_heat = row.text("Unit Type") != "CT", _heat(row), _start_heat(system, row, down_h)
    if row.number("Non Fuel Shutdown Cost $", 0.0):
        system.note("dropped", "a shut-down cost", row.name)
    unit = system.add_unit(
        Unit(
            name=row.name,
            bus=bus,
            min_mw=least,
            max_mw=most,
            initial_status_h=LONG_AGO_H if on else -LONG_AGO_H,
            initial_mw=least * on,
            cost_points=tuple((mw, round(mw * row.number("VOM", 0.0), 6)) for mw, _ in heat),
            startups=tuple((hours, row.number("Non Fuel Start Cost $", 0.0)) for hours in start_heat),
            ramp_up_mw_per_h=ramp,
            ramp_down_mw_per_h=ramp,
            startup_limit_mw=least,
            shutdown_limit_mw=least,
            min_up_h=row.number("Min Up Time Hr"),
            min_down_h=down_h,
        )
    )
    price = series.read(("Generator", row.name, "Fuel Price $/MMBTU"), row.number("Fuel Price $/MMBTU"))
    per_h = [burnt for _, burnt in fitted(heat, least, most)]
    system.add_fuel(unit, Fuel(row.text("Fuel", "fuel"), price, per_h, list(start_heat.values())))
    return unit


def _heat(row: Record) -> list[tuple[float, float]]:
    """(MW, MMBTU an hour), from an average heat rate up to the first point and incremental ones beyond it."""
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
    """MMBTU by the hours off. No stop is shorter than `down_h`, so a state that is over by then is never paid."""
    after_h = {"Hot": 0.0, "Warm": row.number("Start Time Warm Hr"), "Cold": row.number("Start Time Cold Hr")}
    if after_h["Cold"] >= _PLACEHOLDER_H:
        after_h = {"Cold": 0.0}
        system.note("defaulted", "where start times are placeholders, every start is a cold one", row.name)
    heat = {max(hours, down_h): row.number(f"Start Heat {state} MBTU") for state, hours in after_h.items()}
    return dict(sorted(heat.items()))
