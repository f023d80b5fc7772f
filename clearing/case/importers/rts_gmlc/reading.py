"""This module makes a day-ahead system of an RTS-GMLC folder: its network, loads, plants and storage."""

import math
from datetime import date
from pathlib import Path

import numpy as np

from clearing.case.assets import Line, Renewable, Storage
from clearing.case.importers.penalties import stiff_penalty
from clearing.case.importers.record import Record
from clearing.case.importers.rts_gmlc.files import SeriesReader, area_name, initial_states, read_records
from clearing.case.importers.rts_gmlc.reserves import add_reserves
from clearing.case.importers.rts_gmlc.units import add_thermal_unit
from clearing.case.importers.system import DcLine, Injection, System
from clearing.case.tables.market_files import area_name_fault
from clearing.market.rules import Penalties

_THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")
_RENEWABLE = ("WIND", "PV", "RTPV", "HYDRO", "ROR")
_SHEDDING_PENALTY, _OTHER_PENALTIES = 5000.0, 1000.0


def source_folder(folder: Path) -> Path | None:
    """Return whichever of `folder`, its `SourceData` or its `RTS_Data/SourceData` holds `gen.csv`, or else None."""
    candidates = (folder / "RTS_Data" / "SourceData", folder / "SourceData", folder)
    return next((each for each in candidates if (each / "gen.csv").is_file()), None)


def read_rts_gmlc(folder: Path, first: date | None, last: date | None) -> System:
    """Return the day-ahead system in an RTS-GMLC SourceData folder, for the days from `first` to `last`."""
    series = SeriesReader(folder, first, last)
    system = System(series.times, series.minutes)
    _add_buses(system, folder, series)
    for row in read_records(folder / "branch.csv", "UID"):
        ends = system.read_bus(row, "From Bus"), system.read_bus(row, "To Bus")
        reactance = row.number("X") * (row.number("Tr Ratio", 0.0) or 1.0)
        normal, emergency = (row.number(f"{kind} Rating", 0.0) or math.inf for kind in ("Cont", "STE"))
        system.add_line(Line(row.name, *ends, reactance, normal, emergency))
    for row in read_records(folder / "dc_branch.csv", "UID", optional=True):
        ends, most = (
            (system.read_bus(row, "From Bus"), system.read_bus(row, "To Bus")),
            system.constant_series(row.number("MW Load")),
        )
        system.add_dc_line(DcLine(row.name, *ends, -most, most))
    generators = list(read_records(folder / "gen.csv", "GEN UID"))
    states = initial_states(folder)
    for row in generators:
        _add_generator(system, folder, series, row, states)
    for name in states[0].unread_fields():
        system.note("dropped", "the initial status of what is no thermal unit in gen.csv", name)
    add_reserves(system, folder, series, generators)
    system.penalties = Penalties(stiff_penalty(system, _SHEDDING_PENALTY), _OTHER_PENALTIES, _OTHER_PENALTIES)
    for name in series.unscaled:
        system.note("dropped", "the Scaling Factor of a series that never exceeds 1, which is read in MW", name)
    for _, name, parameter in sorted(series.unread):
        system.note("dropped", f"the day-ahead series of '{parameter[:60]}'", name)
    system.note("dropped", "real-time series, reactive power, resistances, outage rates and emissions")
    system.note("dropped", "the look-ahead of simulation_objects.csv; to plan past midnight, set lookahead_hours")
    system.note(
        "defaulted", "start-up and shut-down limits are the minimum output; emergency limits are the short-term ratings"
    )
    system.note(
        "defaulted",
        f"a MWh shed costs {system.penalties.unserved_per_mwh:g}, "
        f"and one spilled or short of reserve {_OTHER_PENALTIES:g}",
    )
    return system


def _add_buses(system: System, folder: Path, series: SeriesReader) -> None:
    """Add the buses, and share each area's load series among them in proportion to their `MW Load`."""
    peak, shunts = {}, {}
    for row in read_records(folder / "bus.csv", "Bus ID"):
        system.area_of[row.name], peak[row.name] = area_name(row.text("Area")), row.number("MW Load")
        if cause := area_name_fault(system.area_of[row.name]):
            row.fail("Area", cause)
        shunts[row.name] = row.number("MW Shunt G", 0.0)
        system.check_size(len(peak))
    spelling = {area_name(name): name for category, name, _ in series.pointers if category == "Area"}
    for area in sorted(set(system.area_of.values())):
        own = {bus: mw for bus, mw in peak.items() if system.area_of[bus] == area}
        load = series.read(("Area", spelling.get(area, area), "MW Load"), sum(own.values()))
        if load.any() and not sum(own.values()):
            system.note("dropped", "the load of an area whose buses have no MW Load to share it by", area)
        system.load_mw |= {bus: load * mw / (sum(own.values()) or 1.0) for bus, mw in own.items()}
    for bus in filter(shunts.get, shunts):
        system.add_load(bus, system.constant_series(shunts[bus]))
        system.note("approximated", "a shunt conductance counts as load, at nominal voltage", bus)


def _add_generator(system: System, folder: Path, series: SeriesReader, row: Record, states: list[Record]) -> None:
    """Add a row of `gen.csv` as storage, a thermal unit or a renewable plant, or note it as dropped.

    A generator of an unknown type is a thermal unit if it has a heat rate, and else a plant if it has a time series.
    `states` holds the units' initial hours on or off, and their initial MW.
    """
    kind, bus, setpoint = (
        row.text("Unit Type"),
        system.read_bus(row, "Bus ID"),
        system.constant_series(row.number("MW Inj", 0.0)),
    )
    if kind in ("STORAGE", "CSP"):
        _add_storage(system, folder, series, row, bus)
    elif kind in _THERMAL or (kind not in _RENEWABLE and row.number("PMax MW") and _has_heat_rate(row)):
        unit = add_thermal_unit(system, series, row, bus, states)
        system.dispatch.append(Injection(bus, setpoint, 0 * setpoint, system.constant_series(unit.max_mw)))
    elif kind in _RENEWABLE or ("Generator", row.name, "PMax MW") in series.pointers:
        least, most = (
            series.read(("Generator", row.name, end), row.number(end, 0.0)) for end in ("PMin MW", "PMax MW")
        )
        if np.any(least > most):
            system.note("approximated", "a plant's minimum above its maximum was lowered to it", row.name)
        least = np.minimum(least, most)
        system.add_plant(Renewable(row.name, bus, row.number("VOM", 0.0)), least, most)
        system.dispatch.append(Injection(bus, setpoint, least, most))
    elif row.number("PMax MW"):
        system.note("dropped", f"a generator of type {kind[:60]}, which a case cannot describe", row.name)
    else:
        system.note("dropped", "a generator with no real power", row.name)


def _has_heat_rate(row: Record) -> bool:
    return any(row.number(field, 0.0) for field in ("HR_avg_0", "HR_incr_1"))


def _add_storage(system: System, folder: Path, series: SeriesReader, row: Record, bus: str) -> None:
    """Add a row of `gen.csv` to the system as storage. A solar-thermal plant becomes storage with a solar inflow."""
    reservoirs = read_records(folder / "storage.csv", "GEN UID")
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
