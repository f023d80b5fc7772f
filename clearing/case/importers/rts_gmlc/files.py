"""This module reads the tables of an RTS-GMLC folder, and the day-ahead series that `timeseries_pointers.csv` lists."""

import re
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np

from clearing.case.importers.record import Record
from clearing.case.tables.sheets import read_sheet
from clearing.market.arrays import Floats
from clearing.market.errors import Fault, InputError

_Pointer = tuple[str, str, str]
"""This type is the key of a row of `timeseries_pointers.csv`, which says in which file one time series is.

It is (Category, Object, Parameter), such as ("Generator", a generator's name, "PMax MW").
"""
_ONLY = "value"
"""This is the column name given to the values of a time series file that has no name for them.

Such a file holds a single series, with a row for each day and a column for each period.
"""


def read_records(path: Path, key: str, optional: bool = False) -> Iterator[Record]:
    """Yield a CSV file's rows as records, each named by its `key` column. An `optional` file may be absent."""
    if optional and not path.exists():
        return
    (_, header), *body = read_sheet(path, path.name, key.lower().replace(" ", "_")).rows or [(1, [])]
    for number, cells in body:
        fields = dict(zip(header, cells, strict=False))
        yield Record(fields, Record(fields, None, path.name, number).text(key), path.name, number)


def area_name(cell: str) -> str:
    """Return an area's name from its cell in an RTS-GMLC table. A bare number such as 1 becomes `area1`."""
    return f"area{float(cell):.15g}" if re.fullmatch(r"-?\d+(\.\d*)?", cell) else cell


def setting(folder: Path, name: str) -> Record:
    """Return the row `name` of RTS-GMLC's settings file `simulation_objects.csv`, or an empty record if absent."""
    settings = read_records(folder / "simulation_objects.csv", "Simulation_Parameters", optional=True)
    return next((row for row in settings if row.name == name), Record({}, name))


def initial_states(folder: Path) -> list[Record]:
    """Return two records keyed by unit name: the initial hours on (+) or off (-), and the initial output in MW.

    They are the rows of `initial_status.csv`, which the Prescient simulator adds, and are empty without that file.
    """
    path = folder / "initial_status.csv"
    (_, header), *body = (read_sheet(path, path.name).rows if path.is_file() else None) or [(1, [])]
    states = [Record(dict(zip(header, cells, strict=False)), None, path.name, number) for number, cells in body]
    return [*states, Record({}), Record({})][:2]


class SeriesReader:
    """This reads RTS-GMLC's day-ahead time series for the days from `first` to `last`.

    `timeseries_pointers.csv` says which file holds each series. The values are taken to be in MW already.
    """

    def __init__(self, folder: Path, first: date | None, last: date | None) -> None:
        self._folder, self._files = folder, dict[Path, dict[datetime, Record]]()
        resolution = setting(folder, "Period_Resolution")
        if (seconds := resolution.number("DAY_AHEAD", 3600.0)) not in (3600, 1800, 900, 300):
            resolution.fail("DAY_AHEAD", "must be 3600, 1800, 900 or 300 seconds")
        self.minutes = int(seconds) // 60
        self.unscaled: list[str] = []
        """These are the assets or areas whose series were read as MW, but look like shares of a Scaling Factor."""
        self.pointers: dict[_Pointer, Record] = {
            (row.text("Category"), row.name, row.text("Parameter")): row
            for row in read_records(folder / "timeseries_pointers.csv", "Object")
            if row.text("Simulation") == "DAY_AHEAD"
        }
        self.unread = set(self.pointers)
        loads = [row for (category, _, _), row in self.pointers.items() if category == "Area"]
        hours = sorted(self._read_file(loads[0])) if loads else []
        self.times = [hour for hour in hours if (first or date.min) <= hour.date() <= (last or date.max)]
        if not self.times or any(day not in (None, self.times[end].date()) for day, end in ((first, 0), (last, -1))):
            held = f"run from {hours[0].date()} to {hours[-1].date()}" if hours else "are missing"
            raise InputError(
                Fault(f"the day-ahead loads {held}, which does not cover the days asked for", "timeseries_pointers.csv")
            )

    def read(self, pointer: _Pointer, default: float, column: str | None = None) -> Floats:
        """Return one RTS-GMLC time series by period, or `default` in every period if the data set does not list it.

        `pointer` identifies it in `timeseries_pointers.csv`, such as ("Generator", "G1", "PMax MW"). The values are
        then read from the data file's column `G1`. If that is absent, the heading `column` is tried.
        """
        if pointer not in self.pointers:
            return np.full(len(self.times), default)
        self.unread.discard(pointer)
        by_hour = self._read_file(self.pointers[pointer])
        if missing := [hour for hour in self.times if hour not in by_hour]:
            self.pointers[pointer].fail("Data File", f"has no row for {missing[0]}")
        held = (name for name in (pointer[1], column, _ONLY) if name and by_hour[self.times[0]].get(name))
        column = next(held, pointer[1])
        values = np.array([by_hour[hour].number(column) for hour in self.times])
        is_scaled = values.any() and values.max() <= 1 < self.pointers[pointer].number("Scaling Factor", 1.0)
        if is_scaled and all(row.number(column, 0.0) <= 1 for row in by_hour.values()):
            self.unscaled.append(pointer[1])
        return values

    def _read_file(self, pointer: Record) -> dict[datetime, Record]:
        """Return the rows of a time series file, by the start of their period. Each file is read only once.

        `pointer` is the row of `timeseries_pointers.csv` with the file's path. Letter case in the path is ignored,
        since in the published data it differs from that of the folders.
        """
        path = self._folder.resolve()
        for part in pointer.text("Data File").replace("\\", "/").split("/"):
            found = [each for each in path.glob("*") if each.name.lower() == part.lower()]
            path = path.parent if part == ".." else found[0] if found else path / part
        if not (path.is_relative_to(self._folder.resolve().parent) and path.is_file()):
            pointer.fail("Data File", "names no file within the data's folder")
        if path not in self._files:
            by_time = self._files[path] = {}
            for row in (
                row for day in read_records(path, "Year") for row in _split_into_periods(day, path.name, self.minutes)
            ):
                if by_time.setdefault(start := _period_start(row, self.minutes), row) is not row:
                    row.fail("Period", f"{start} stands twice")
        return self._files[path]


def _split_into_periods(row: Record, file: str, minutes: int) -> list[Record]:
    """Split a row of an RTS-GMLC time series `file` into one record for each period, which lasts `minutes`.

    The row holds either a single period, or a whole day in columns headed 1, 2 and so on.
    """
    if row.get("Period") is not None or row.get("1") is None:
        return [row]
    day, count = {field: row.number(field) for field in ("Year", "Month", "Day")}, 24 * 60 // minutes
    if row.get(str(count + 1)) is not None:
        row.fail(str(count + 1), f"is past a day's {count} periods; see Period_Resolution in simulation_objects.csv")
    return [Record(day | {"Period": n, _ONLY: repr(row.number(str(n)))}, row.name, file) for n in range(1, count + 1)]


def _period_start(row: Record, minutes: int) -> datetime:
    """Return the time at which a row's period starts, from its year, month, day and period number."""
    year, month, day, period = (int(row.number(field)) for field in ("Year", "Month", "Day", "Period"))
    try:
        return datetime(year, month, day) + timedelta(minutes=minutes * range(24 * 60 // minutes).index(period - 1))
    except (ValueError, OverflowError):
        row.fail("Period", f"the year, month, day and period are not a period of {minutes} minutes on a date")
