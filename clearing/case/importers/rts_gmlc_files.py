"""The tables of an RTS-GMLC folder, and the day-ahead series that its pointers name."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np

from clearing.case.importers.record import Record
from clearing.case.tables.sheets import read_sheet
from clearing.market.arrays import Floats
from clearing.market.errors import Fault, InputError

_Pointer = tuple[str, str, str]
"""A category, an object and a parameter."""
_ONLY = "value"
"""The one column of a file that had a row a day."""


def rows(path: Path, key: str, optional: bool = False) -> Iterator[Record]:
    if optional and not path.exists():
        return
    (_, header), *body = read_sheet(path, path.name, key.lower().replace(" ", "_")).rows or [(1, [])]
    for number, cells in body:
        fields = dict(zip(header, cells, strict=False))
        yield Record(fields, Record(fields, None, path.name, number).text(key), path.name, number)


class Series:
    """The hours asked for, from the files that the pointers name. Values are in MW already."""

    def __init__(self, folder: Path, first: date | None, last: date | None) -> None:
        self._folder, self._files = folder, dict[Path, dict[datetime, Record]]()
        self.pointers: dict[_Pointer, Record] = {
            (row.text("Category"), row.name, row.text("Parameter")): row
            for row in rows(folder / "timeseries_pointers.csv", "Object")
            if row.text("Simulation") == "DAY_AHEAD"
        }
        self.unread = set(self.pointers)
        loads = [row for (category, _, _), row in self.pointers.items() if category == "Area"]
        hours = sorted(self._file(loads[0])) if loads else []
        self.times = [hour for hour in hours if (first or date.min) <= hour.date() <= (last or date.max)]
        if not self.times or any(day not in (None, self.times[end].date()) for day, end in ((first, 0), (last, -1))):
            held = f"run from {hours[0].date()} to {hours[-1].date()}" if hours else "are missing"
            raise InputError(
                Fault(f"the day-ahead loads {held}, which does not cover the days asked for", "timeseries_pointers.csv")
            )

    def read(self, pointer: _Pointer, default: float, column: str | None = None) -> Floats:
        """A file's column has the name of the pointer's object, unless another is given."""
        if pointer not in self.pointers:
            return np.full(len(self.times), default)
        self.unread.discard(pointer)
        by_hour = self._file(self.pointers[pointer])
        if missing := [hour for hour in self.times if hour not in by_hour]:
            self.pointers[pointer].fail("Data File", f"has no row for {missing[0]}")
        held = (name for name in (pointer[1], column, _ONLY) if name and by_hour[self.times[0]].get(name))
        column = next(held, pointer[1])
        return np.array([by_hour[hour].number(column) for hour in self.times])

    def _file(self, pointer: Record) -> dict[datetime, Record]:
        """As published, a pointer's spelling differs in case from its folder's."""
        path = self._folder.resolve()
        for part in pointer.text("Data File").replace("\\", "/").split("/"):
            found = [each for each in path.glob("*") if each.name.lower() == part.lower()]
            path = path.parent if part == ".." else found[0] if found else path / part
        if not (path.is_relative_to(self._folder.resolve().parent) and path.is_file()):
            pointer.fail("Data File", "names no file within the data's folder")
        if path not in self._files:
            self._files[path] = {_hour(row): row for day in rows(path, "Year") for row in _hourly(day, path.name)}
        return self._files[path]


def _hourly(row: Record, file: str) -> list[Record]:
    """Some files have a row an hour, and others a row a day with the hours as columns."""
    if row.get("Period") is not None or row.get("1") is None:
        return [row]
    day = {field: row.number(field) for field in ("Year", "Month", "Day")}
    return [Record(day | {"Period": hour, _ONLY: repr(row.number(str(hour)))}, row.name, file) for hour in range(1, 25)]


def _hour(row: Record) -> datetime:
    year, month, day, period = (int(row.number(field)) for field in ("Year", "Month", "Day", "Period"))
    try:
        return datetime(year, month, day) + timedelta(hours=range(24).index(period - 1))
    except (ValueError, OverflowError):
        row.fail("Period", "the year, month, day and period are not an hour of a date")
