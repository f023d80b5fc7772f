"""This module finds and reads the input tables of the Electricity Planning Model (EPM).

Each table holds one parameter, and the folder's `config.csv` says where it is.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from clearing.case.importers.record import Record
from clearing.case.importers.system import System
from clearing.case.tables.sheets import read_sheet
from clearing.market.errors import Fault, InputError

CONFIG = "config.csv"
_YEAR = re.compile(r"\d{4}(\.0*)?")
_RESOURCES = ("pTechFuel", "pFuelCarbonContent")


def is_epm_folder(folder: Path) -> bool:
    return (folder / CONFIG).is_file()


def fold_label(label: str) -> str:
    """Normalise a label for matching: lower case, with one underscore for each run of spaces or underscores."""
    return re.sub(r"[\s_]+", "_", label.strip()).casefold()


class Entry(NamedTuple):
    """An entry is one row of an input table of the EPM planning model: its index labels, and then its values.

    As in EPM, the first cells are the labels, such as a zone and a fuel, whatever their headers say.
    """

    labels: tuple[str, ...]
    cells: Record
    headers: dict[str, str]
    """This maps each value column's normalised header (lower case, with underscores) to the header as written."""

    def find(self, column: str) -> float | None:
        """Return the number in a column, or None if the cell is blank or there is no such column."""
        header = self.headers.get(fold_label(column))
        return None if header is None or self.cells.get(header) is None else self.cells.number(header)

    def find_amount(self, column: str) -> float | None:
        """Return the number in a column, or None if it is blank or absent. Raise `InputError` if it is below zero."""
        if (number := self.find(column)) is not None and number < 0:
            self.cells.fail(self.headers[fold_label(column)], f"{number:g} is below zero")
        return number

    @property
    def value(self) -> float:
        """This is the number in the row's first value column, after its index labels, or zero if that is blank."""
        return self.find(next(iter(self.headers), "")) or 0.0

    @property
    def years(self) -> dict[int, str]:
        """This maps each year that heads one of the row's columns, such as 2030, to that column's name."""
        return {int(float(name)): name for name in self.headers if _YEAR.fullmatch(name)}


class Parameter:
    """A parameter is one input table of the EPM planning model, whose rows are looked up by their index labels."""

    def __init__(self, file: str, entries: Sequence[Entry], system: System) -> None:
        self.file, self._system = file, system
        self._entries: dict[tuple[str, ...], Entry] = {}
        for entry in entries:
            first = self._entries.setdefault(tuple(map(fold_label, entry.labels)), entry)
            if any(first.cells.get(name) != entry.cells.get(name) for name in entry.headers.values()):
                text = f"a row of {file} that has the labels of an earlier row, and other values"
                system.note("dropped", text, "/".join(entry.labels))

    def __iter__(self) -> Iterator[Entry]:
        return iter(self._entries.values())

    def __len__(self) -> int:
        return len(self._entries)

    def get(self, *labels: str) -> Entry | None:
        entry = self._entries.get(tuple(map(fold_label, labels)))
        for asked, written in zip(labels, entry.labels if entry else (), strict=False):
            if asked.casefold() != written.casefold():
                self._system.note("defaulted", f"'{written}' in {self.file} was taken for '{asked}'")
        return entry

    def value_in_year(self, year: int, *labels: str, fills_blanks: bool = False, signed: bool = False) -> float:
        """Return the number for `year` in the row with these index labels, from a table with a column for each year.

        A missing row gives zero. A missing year is interpolated. A blank cell gives zero, or is interpolated if
        `fills_blanks` is true. A negative number is an error unless `signed` is true.
        """
        if (entry := self.get(*labels)) is None:
            return 0.0
        years, find = entry.years, entry.find if signed else entry.find_amount
        if not years:
            raise InputError(Fault("has no column that is named after a year", self.file))
        if year in years and ((number := find(years[year])) is not None or not fills_blanks):
            return number or 0.0
        cells = {each: find(years[each]) for each in sorted(years)}
        known = {each: number or 0.0 for each, number in cells.items() if number is not None or not fills_blanks}
        return self._interpolate(year, known)

    def value_in_year_row(self, year: int) -> float:
        """Return the value for `year` from a table with one row for each year, interpolating a missing year."""
        known = {int(float(each.labels[0])): each.value for each in self if _YEAR.fullmatch(each.labels[0])}
        return known[year] if year in known else self._interpolate(year, dict(sorted(known.items())))

    def _interpolate(self, year: int, known: dict[int, float]) -> float:
        if not known:
            return 0.0
        self._system.note("defaulted", f"what {self.file} lacks for {year} was interpolated, or is the nearest year's")
        return float(np.interp(year, list(known), list(known.values())))


class Inputs:
    """This reads the input tables of the EPM planning model for one year, and records import notes in `system`."""

    def __init__(self, folder: Path, year: int, system: System) -> None:
        self._folder, self.year, self.system = folder.resolve(), year, system
        self._read: dict[str, Parameter] = {}
        self._config: dict[str, Record] = {}
        for entry in _read_entries(self._folder / CONFIG, CONFIG, labels=0):
            if not {"paramnames", "file"} <= entry.headers.keys():
                raise InputError(Fault("lacks the columns paramNames and file, which EPM's has", CONFIG))
            if (name := entry.cells.get(entry.headers["paramnames"])) and entry.cells.get(entry.headers["file"]):
                self._config[name] = entry.cells
                self._file_column = entry.headers["file"]
        self._settings = self.require("pSettings", labels=2)

    def read(self, name: str, labels: int) -> Parameter:
        """Return the input table `name` of the World Bank's Electricity Planning Model (EPM).

        The first `labels` columns index the rows. A missing file gives an empty table.
        """
        if name not in self._read:
            path = self._locate(name)
            file = self._config[name].text(self._file_column) if name in self._config else f"{name}.csv"
            self._read[name] = Parameter(file, _read_entries(path, file, labels) if path else [], self.system)
            if path is None and name in self._config:
                self.system.note("defaulted", f"a file that {CONFIG} names is missing, and counts as empty", file)
        return self._read[name]

    def require(self, name: str, labels: int) -> Parameter:
        """Return the EPM planning model's input table `name`, or raise `InputError` if it is missing or empty.

        `labels` is the number of leading columns that identify a row.
        """
        if name not in self._config:
            raise InputError(Fault(f"names no file for {name}", CONFIG))
        if self._locate(name) is None:
            self._config[name].fail(self._file_column, f"the file for {name} is missing")
        if not (parameter := self.read(name, labels)):
            raise InputError(Fault("has no rows", parameter.file))
        return parameter

    def setting(self, name: str, default: float = 0.0) -> float:
        """Return a setting from the input of EPM, the World Bank's planning model, or `default` if it is missing.

        The settings are in the table `pSettings`.
        """
        found = (entry.value for entry in self._settings if fold_label(entry.labels[1]) == fold_label(name))
        return next(found, default)

    def setting_error(self, cause: str) -> InputError:
        """Return an `InputError` with the message `cause`, citing the EPM planning model's settings file."""
        return InputError(Fault(cause, self._settings.file))

    def unread_parameters(self) -> list[str]:
        """Return the names of the non-empty tables that `config.csv` lists, but that the importer has not read."""
        paths = {name: self._locate(name) for name in self._config if name not in self._read}
        return [name for name, path in paths.items() if path and path.suffix == ".csv" and _read_entries(path, name, 0)]

    def _locate(self, name: str) -> Path | None:
        """Return the path of the EPM planning model's input table `name`, or None if it has no file.

        A few shared tables are sought in `resources/`: first in the imported folder, then beside EPM's `input/` folder.
        """
        if name in self._config:
            path = _resolve_ignoring_case(self._folder, self._config[name].text(self._file_column))
            if not path.is_relative_to(self._folder.parent):
                self._config[name].fail(self._file_column, "names a file outside the folder and those beside it")
            return path if path.is_file() else None
        if name not in _RESOURCES and not name.endswith("Generic"):
            return None
        homes = [self._folder, *([self._folder.parent.parent] if self._folder.parent.name == "input" else [])]
        return next((path for home in homes if (path := home / "resources" / f"{name}.csv").is_file()), None)


def _resolve_ignoring_case(folder: Path, relative: str) -> Path:
    """Return the path `relative` under `folder`, ignoring letter case, since the data often come from Windows."""
    for part in relative.replace("\\", "/").split("/"):
        alike = (each for each in sorted(folder.glob("*")) if each.name.casefold() == part.casefold())
        folder = folder / part if (folder / part).exists() else next(alike, folder / part)
    return folder.resolve()


def _read_entries(path: Path, file: str, labels: int) -> list[Entry]:
    rows = read_sheet(path, file).rows or [(1, [])]
    if labels == 1 and rows[0][1] and _YEAR.fullmatch(rows[0][1][0]):  # a table with a row a year may have no header
        rows = [(0, ["year", "value"]), *rows]
    (_, header), *body = rows
    columns = [name or f"column {n + 1}" for n, name in enumerate(header)][labels:]
    headers, entries = {fold_label(name): name for name in columns}, []
    for number, cells in body:
        own = (*cells, *[""] * labels)[:labels]
        record = Record(dict(zip(columns, cells[labels:], strict=False)), "/".join(own), file, number)
        entries += [Entry(own, record, headers)] if any(own) or not labels else []
    return entries
