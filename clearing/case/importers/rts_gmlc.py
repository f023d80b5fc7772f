"""The RTS-GMLC folder: its source tables and its day-ahead series."""

import math
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np

from clearing.case.assets import Line, Renewable, Storage, Unit
from clearing.case.importers.record import Record
from clearing.case.importers.system import LONG_AGO_H, System
from clearing.case.tables.sheets import read_sheet
from clearing.market.arrays import Floats
from clearing.market.errors import Fault, InputError
from clearing.market.rules import Penalties

_PLACEHOLDER_H = 9999
_THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")
_PENALTIES = Penalties(5000.0, 1000.0, 1000.0)
_Pointer = tuple[str, str, str]


def source_folder(folder: Path) -> Path | None:
    candidates = (folder / "RTS_Data" / "SourceData", folder / "SourceData", folder)
    return next((each for each in candidates if (each / "gen.csv").is_file()), None)


def read_rts_gmlc(folder: Path, first: date | None, last: date | None) -> System:
    series = _Series(folder, first, last)
    system = System(series.times, penalties=_PENALTIES)
    _buses(system, folder, series)
    for row in _rows(folder / "branch.csv", "UID"):
        ends = system.bus(row, "From Bus"), system.bus(row, "To Bus")
        reactance = row.number("X") * (row.number("Tr Ratio", 0.0) or 1.0)
        system.lines.append(Line(row.name, *ends, reactance, row.number("Cont Rating"), row.number("STE Rating")))
    for row in _rows(folder / "dc_branch.csv", "UID", optional=True):
        system.dc_lines.append(
            Line(row.name, system.bus(row, "From Bus"), system.bus(row, "To Bus"), math.nan, row.number("MW Load"))
        )
    for row in _rows(folder / "gen.csv", "GEN UID"):
        _generator(system, folder, series, row)
    for row in _rows(folder / "reserves.csv", "Reserve Product", optional=True):
        if row.name.startswith("Spin"):
            regions = {f"area{region.strip()}" for region in row.text("Eligible Regions").strip("()").split(",")}
            required = series.read(("Reserve", row.name, "Requirement"), row.number("Requirement (MW)"))
            system.reserves.append(([bus for bus, area in system.area_of.items() if area in regions], required))
        else:
            system.note("dropped", "a reserve that is not spinning", row.name)
    system.note("dropped", "real-time series, reactive power, resistances, outage rates, emissions and shut-down costs")
    system.note("defaulted", "combustion turbines start the first day off, and other thermal units on at their minimum")
    system.note(
        "defaulted", "start-up and shut-down limits are the minimum output; emergency limits are the short-term ratings"
    )
    system.note(
        "defaulted",
        f"a MWh shed costs {_PENALTIES.unserved_per_mwh:g}, "
        f"and one spilled or short of reserve {_PENALTIES.surplus_per_mwh:g}",
    )
    system.note(
        "approximated", "only thermal units hold spinning reserve, within an hour's ramp rather than ten minutes'"
    )
    return system


def _rows(path: Path, key: str, optional: bool = False) -> Iterator[Record]:
    if optional and not path.exists():
        return
    (_, header), *rows = read_sheet(path, path.name, key.lower().replace(" ", "_")).rows or [(1, [])]
    for number, cells in rows:
        fields = dict(zip(header, cells, strict=False))
        yield Record(fields, Record(fields, None, path.name, number).text(key), path.name, number)


class _Series:
    """The hours asked for, from the files that the pointers name. Values are in MW already."""

    def __init__(self, folder: Path, first: date | None, last: date | None) -> None:
        self._folder, self._files = folder, dict[Path, dict[datetime, Record]]()
        self.pointers: dict[_Pointer, Record] = {
            (row.text("Category"), row.name, row.text("Parameter")): row
            for row in _rows(folder / "timeseries_pointers.csv", "Object")
            if row.text("Simulation") == "DAY_AHEAD"
        }
        loads = [row for (category, _, _), row in self.pointers.items() if category == "Area"]
        hours = sorted(self._file(loads[0])) if loads else []
        self.times = [hour for hour in hours if (first or date.min) <= hour.date() <= (last or date.max)]
        if not self.times or any(day not in (None, self.times[end].date()) for day, end in ((first, 0), (last, -1))):
            held = f"run from {hours[0].date()} to {hours[-1].date()}" if hours else "are missing"
            raise InputError(
                Fault(f"the day-ahead loads {held}, which does not cover the days asked for", "timeseries_pointers.csv")
            )

    def read(self, pointer: _Pointer, default: float) -> Floats:
        if pointer not in self.pointers:
            return np.full(len(self.times), default)
        rows = self._file(self.pointers[pointer])
        if missing := [hour for hour in self.times if hour not in rows]:
            self.pointers[pointer].fail("Data File", f"has no row for {missing[0]}")
        return np.array([rows[hour].number(pointer[1]) for hour in self.times])

    def _file(self, pointer: Record) -> dict[datetime, Record]:
        """As published, a pointer's spelling differs in case from its folder's."""
        path = self._folder.resolve()
        for part in pointer.text("Data File").replace("\\", "/").split("/"):
            found = [each for each in path.glob("*") if each.name.lower() == part.lower()]
            path = path.parent if part == ".." else found[0] if found else path / part
        if not (path.is_relative_to(self._folder.resolve().parent) and path.is_file()):
            pointer.fail("Data File", "names no file within the data's folder")
        if path not in self._files:
            self._files[path] = {_hour(row): row for row in _rows(path, "Year")}
        return self._files[path]


def _hour(row: Record) -> datetime:
    year, month, day, period = (int(row.number(field)) for field in ("Year", "Month", "Day", "Period"))
    try:
        return datetime(year, month, day) + timedelta(hours=range(24).index(period - 1))
    except (ValueError, OverflowError):
        row.fail("Period", "the year, month, day and period are not an hour of a date")


def _buses(system: System, folder: Path, series: _Series) -> None:
    peak = {}
    for row in _rows(folder / "bus.csv", "Bus ID"):
        system.area_of[row.name], peak[row.name] = f"area{row.number('Area'):g}", row.number("MW Load")
        system.check_size(len(peak))
    for area in sorted(set(system.area_of.values())):
        own = {bus: mw for bus, mw in peak.items() if system.area_of[bus] == area}
        load = series.read(("Area", area.removeprefix("area"), "MW Load"), sum(own.values()))
        system.load_mw |= {bus: load * mw / (sum(own.values()) or 1.0) for bus, mw in own.items()}


def _generator(system: System, folder: Path, series: _Series, row: Record) -> None:
    kind, bus = row.text("Unit Type"), system.bus(row, "Bus ID")
    if ("Generator", row.name, "PMax MW") in series.pointers:
        system.check_size(len(system.renewables))
        least, most = (series.read(("Generator", row.name, f"P{end} MW"), 0.0) for end in ("Min", "Max"))
        system.renewables.append((Renewable(row.name, bus, row.number("VOM", 0.0)), least, most))
    elif kind in _THERMAL:
        system.add_unit(_unit(system, row, bus))
    elif kind == "STORAGE":
        heads = [
            each
            for each in _rows(folder / "storage.csv", "GEN UID")
            if each.name == row.name and each.text("position") == "head"
        ]
        if not heads:
            row.fail("GEN UID", "has no head reservoir in storage.csv")
        capacity, initial = (1000 * heads[0].number(f"{which} Volume GWh") for which in ("Max", "Initial"))
        one_way = math.sqrt(max(row.number("Storage Roundtrip Efficiency"), 0) / 100)
        system.storages.append(
            Storage(
                row.name,
                bus,
                row.number("Pump Load MW"),
                row.number("PMax MW"),
                capacity,
                initial,
                initial,
                one_way,
                one_way,
            )
        )
        system.note(
            "defaulted",
            "storage loses as much charging as discharging, and ends each day as full as it first was",
            row.name,
        )
    else:
        system.note("dropped", f"a generator of type {kind}, which a case cannot describe", row.name)


def _unit(system: System, row: Record, bus: str) -> Unit:
    least, most, fuel = row.number("PMin MW"), row.number("PMax MW"), row.number("Fuel Price $/MMBTU")
    points: list[tuple[float, float]] = []
    mw = cost = 0.0
    while row.get(f"Output_pct_{len(points)}") is not None:
        heat_rate = row.number(f"HR_incr_{len(points)}" if points else "HR_avg_0")
        step = round(row.number(f"Output_pct_{len(points)}") * most, 6) - mw
        mw, cost = mw + step, cost + step * (heat_rate * fuel / 1000 + row.number("VOM", 0.0))
        points.append((round(mw, 6), round(cost, 6)))
    if not points:
        row.fail("Output_pct_0", "is missing")
    down_h, ramp, on = (
        row.number("Min Down Time Hr"),
        60 * row.number("Ramp Rate MW/Min"),
        row.text("Unit Type") != "CT",
    )
    after_h = {"Hot": 0.0, "Warm": row.number("Start Time Warm Hr"), "Cold": row.number("Start Time Cold Hr")}
    if after_h["Cold"] >= _PLACEHOLDER_H:
        after_h = {"Cold": 0.0}
        system.note("defaulted", "where start times are placeholders, every start is a cold one", row.name)
    starts = {
        max(hours, down_h): round(
            row.number(f"Start Heat {state} MBTU") * fuel + row.number("Non Fuel Start Cost $", 0.0), 6
        )
        for state, hours in after_h.items()
    }
    status = LONG_AGO_H if on else -LONG_AGO_H
    return Unit(
        row.name,
        bus,
        least,
        most,
        status,
        least * on,
        tuple(points),
        tuple(sorted(starts.items())),
        ramp,
        ramp,
        least,
        least,
        row.number("Min Up Time Hr"),
        down_h,
    )
