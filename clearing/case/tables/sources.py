"""This module finds and opens a case's settings and tables, whether they are in a folder or in memory."""

import difflib
import re
import tomllib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Protocol, TypeAlias

from clearing.case.columns import Layout
from clearing.case.tables.dates import Calendar
from clearing.case.tables.findings import Findings
from clearing.case.tables.layouts import AREA_TABLES, BUDGETS, DAYS, MARKET_TABLES
from clearing.case.tables.names import suggestion
from clearing.case.tables.overlay import OverlaidTable
from clearing.case.tables.sheets import TextSheet, decode, filled_rows, heading, read_bytes, read_sheet
from clearing.case.tables.table import Table
from clearing.market import limits
from clearing.market.errors import Fault, InputError

SETTINGS_FILE = "market.toml"
SCENARIO_FILE = "scenario.toml"
Records: TypeAlias = Sequence[Mapping[str, object]]
_SETTINGS_FILES = (SETTINGS_FILE, f"{SETTINGS_FILE}.txt", SCENARIO_FILE, f"{SCENARIO_FILE}.txt")
_MAIN_ENDINGS = ("csv", "xlsx")
_READ_ENDINGS = {*_MAIN_ENDINGS, "txt", "tsv", "xlsm"}
_NO_TABLE_ENDINGS = {"md", "rst", "pdf", "png", "svg", "jpg", "html", "docx", "py", "ipynb", "log", "toml"}
_BACKUP_ENDINGS = {"bak", "old", "orig", "tmp"}


class Source(Protocol):
    """A source gives a case's raw settings and tables, from a folder or from memory.

    In its methods, an `area` of None stands for the market-wide tables.
    """

    def settings(self) -> Mapping[str, object]: ...

    def areas(self) -> list[str]: ...

    def files(self, area: str | None) -> list[str]: ...

    def sheet(self, area: str | None, layout: Layout) -> TextSheet | None: ...

    def scenario_sources(self) -> Mapping[str, "Folder | ScenarioTables"]: ...


def table_file(area: str | None, name: str, suffix: str = ".csv") -> str:
    """Return the path of an area's table within the case, or of the market's table if `area` is None."""
    return f"{name}{suffix}" if area is None else f"areas/{area}/{name}{suffix}"


def _files_of_table(files: Sequence[str], table: str) -> list[str]:
    """Return those file names that hold the named table, such as `startups.csv` or `Startups.xlsx` for `startups`.

    A name such as `startups.csv.txt` is accepted only if there is no CSV or xlsx file.
    """
    endings = {file: file.lower().split(".")[1:] for file in files if heading(file.partition(".")[0]) == table}
    main = [file for file, own in endings.items() if len(own) == 1 and own[0] in _MAIN_ENDINGS]
    return main or [file for file, own in endings.items() if _READ_ENDINGS.issuperset(own)]


def _clean_pasted_toml(settings: str) -> str:
    """Return TOML text cleaned of copy-and-paste debris: carriage returns, code fences, no-break spaces around `=`."""
    text = re.sub(r"(?m)^```.*$", "", re.sub(r"\r\n?", "\n", settings))
    return re.sub(r"(?m)^(\w+)[ \u00a0]*=[ \u00a0]*", r"\1 = ", text)


@dataclass(frozen=True)
class Folder:
    """This reads a case's settings and tables from a folder on disk."""

    path: Path

    def settings(self) -> Mapping[str, object]:
        """Return the settings in the folder's `market.toml`, or raise `InputError` if there is no such file."""
        if (values := self.read_toml(SETTINGS_FILE)) is None:
            cause = f"has no {SETTINGS_FILE}" if self.path.is_dir() else "is not a folder"
            raise InputError(
                Fault(f"{cause}, so it is not a case; `clearing import` converts other formats", str(self.path))
            )
        return values

    def read_toml(self, name: str) -> Mapping[str, object] | None:
        """Return the keys of a TOML file in this folder, or None if there is no such file."""
        if not (named := sorted((file for file in self.files(None) if file.lower() in (name, f"{name}.txt")), key=len)):
            return None
        file = name if name in named else named[0]
        text, _ = decode(read_bytes(self.path / file, file, limits.SETTINGS_BYTES), file)
        try:
            return tomllib.loads(_clean_pasted_toml(text))
        except (ValueError, RecursionError) as error:
            raise InputError(Fault(f"is not valid TOML: {error}", name)) from error

    def areas(self) -> list[str]:
        """Return the names of the folders under `areas/`."""
        return self._folders_in("areas")

    def scenario_sources(self) -> Mapping[str, "Folder"]:
        """Return the folders under `scenarios/`, by name."""
        return {name: Folder(self.path.absolute() / "scenarios" / name) for name in self._folders_in("scenarios")}

    def _folders_in(self, parent: str) -> list[str]:
        return sorted(path.name for path in self.path.glob(f"{parent}/*/") if not path.name.startswith((".", "__")))

    def files(self, area: str | None) -> list[str]:
        """Return the names of the visible files in an area's folder, or at the top if `area` is None."""
        paths = (self.path if area is None else self.path / "areas" / area).glob("*")
        return sorted(path.name for path in paths if not path.name.startswith((".", "~")) and not path.is_dir())

    def sheet(self, area: str | None, layout: Layout) -> TextSheet | None:
        """Read the file that holds a table, or return None if there is none."""
        names = _files_of_table(self.files(area), layout.name)
        if not names:
            return None
        file = table_file(area, names[0], "")
        if len(names) > 1:
            raise InputError(Fault(f"{names[1]} holds the same table; keep one", file))
        return read_sheet(self.path / file, file, *layout.keys)


@dataclass
class Tables:
    """This is a case's raw input in memory: the keys of `market.toml`, the ties, and each area's tables by name.

    A table is a list of rows, each a mapping from column to value. None is a blank cell.
    """

    market: Mapping[str, object]
    ties: Records = ()
    by_area: Mapping[str, Mapping[str, Records]] = field(default_factory=dict)
    tie_series: Records = ()
    tie_outages: Records = ()
    days: Records = field(default=(), kw_only=True)
    interfaces: Records = field(default=(), kw_only=True)
    interface_members: Records = field(default=(), kw_only=True)
    scenarios: Mapping[str, "Folder | ScenarioTables"] = field(default_factory=dict, kw_only=True)

    def settings(self) -> Mapping[str, object]:
        """Return the market's settings, as they would be read from `market.toml`."""
        return self.market

    def scenario_sources(self) -> Mapping[str, "Folder | ScenarioTables"]:
        return self.scenarios

    def areas(self) -> list[str]:
        return sorted(self.by_area)

    def files(self, area: str | None) -> list[str]:
        """Return the CSV file names of an area's tables, or of the market-wide tables if `area` is None."""
        return [f"{name}.csv" for name in sorted(self._tables_of(area))]

    def sheet(self, area: str | None, layout: Layout) -> TextSheet | None:
        """Return a table as rows of text, or None if it is empty. The table of ties always has at least its header."""
        own = self._tables_of(area)
        records = next((own[name] for name in own if heading(name) == layout.name), ())
        if not records and layout.name != "ties":
            return None
        header = list(dict.fromkeys(name for record in records for name in record)) or list(layout.required_columns)
        rows: list[Sequence[object]] = [header, *([record.get(name) for name in header] for record in records)]
        return TextSheet(table_file(area, layout.name), filled_rows(enumerate(rows, start=1)))

    def _tables_of(self, area: str | None) -> Mapping[str, Records]:
        """Return an area's tables by name, or the market's if `area` is None."""
        if area is None:
            named_alike = {name: getattr(self, name) for name in ("ties", "days", "interfaces", "interface_members")}
            return named_alike | {"series": self.tie_series, "outages": self.tie_outages}
        return self.by_area.get(area, {})


@dataclass
class ScenarioTables(Tables):
    """This is a scenario (a variant of a case) in memory, with only the settings and rows that differ from the case.

    `terms` holds the keys of `scenario.toml`: what the change costs, and factors by which it scales time series.
    """

    market: Mapping[str, object] = field(default_factory=dict)
    terms: Mapping[str, object] = field(default_factory=dict, kw_only=True)

    def read_toml(self, name: str) -> Mapping[str, object] | None:
        """Return the keys that the scenario's `market.toml` or `scenario.toml` would hold, or None if it has none."""
        return {SETTINGS_FILE: self.market, SCENARIO_FILE: self.terms}[name] or None

    def sheet(self, area: str | None, layout: Layout) -> TextSheet | None:
        """Return one input table of a scenario (a variant of a case) as rows of text.

        Return None if the scenario does not change that table.
        """
        return super().sheet(area, layout) if self.ties or layout.name != "ties" else None


@dataclass(frozen=True)
class ChangedSource:
    """This pairs a case's input files (`base`) with those of a scenario (`changes`), a what-if variant of the case.

    It returns the scenario's settings, but the case's tables unchanged. `TableOpener` applies the changes to those.
    """

    base: Source
    changes: Source
    folder: str
    """This is the scenario's folder, such as `scenarios/dry/`, which error messages put before its files' names."""
    changed_settings: Mapping[str, object]
    scale: Mapping[str, float]
    """These are the factors by which a scenario multiplies time series, keyed by patterns such as `north/*.max_mw`."""

    def settings(self) -> Mapping[str, object]:
        return self.changed_settings

    def areas(self) -> list[str]:
        return self.base.areas()

    def files(self, area: str | None) -> list[str]:
        return self.base.files(area)

    def sheet(self, area: str | None, layout: Layout) -> TextSheet | None:
        return self.base.sheet(area, layout)

    def scenario_sources(self) -> Mapping[str, Folder]:
        return {}


@dataclass(frozen=True)
class TableOpener:
    """This opens the input tables of one area, or the market-wide ones if `area` is None, and collects errors.

    It holds the market's currency and date format, which the tables are read with.
    """

    source: Source
    area: str | None
    findings: Findings
    currency: str
    calendar: Calendar
    folder: str = ""
    """This is the path that error messages put before file names: a scenario's folder, or empty for the case itself."""

    @property
    def changes(self) -> "TableOpener | None":
        """This opens the tables of the scenario (case variant) being read. It is None if there is no scenario."""
        source = self.source
        return replace(self, source=source.changes, folder=source.folder) if isinstance(source, ChangedSource) else None

    def open(self, layout: Layout, asset_names: Collection[str] = (), trust_total_label: bool = False) -> Table:
        """Read and return the input table that `layout` declares, with any changes by a study scenario applied.

        A spreadsheet's totals row is dropped, unless its name is in `asset_names`. With `trust_total_label`, a row
        named Total is dropped without checking its sums.
        """
        base, *changes = self.open_layers(layout, asset_names, trust_total_label)
        return OverlaidTable(base, *changes) if changes else base

    def open_layers(
        self, layout: Layout, asset_names: Collection[str] = (), trust_total_label: bool = False
    ) -> list[Table]:
        """Return the case's input table for `layout`, and then the scenario's (case variant's) version if it has one.

        Spreadsheet totals rows are dropped, unless their name is in `asset_names`. With `trust_total_label`, a row
        named Total is dropped without checking its sums.
        """
        changed = [own.open_own(layout, asset_names, trust_total_label) for own in filter(None, [self.changes])]
        return [
            self.open_own(layout, asset_names, trust_total_label),
            *(each for each in changed if len(each) or not each.readable),
        ]

    def open_own(self, layout: Layout, asset_names: Collection[str] = (), trust_total_label: bool = False) -> Table:
        """Read and return the input table that `layout` declares, without the changes of any scenario (case variant).

        An absent table has no rows, and an unreadable one is recorded as an error. Spreadsheet totals rows are dropped,
        unless named in `asset_names`. With `trust_total_label`, a row named Total is dropped without checking its sums.
        """
        empty = TextSheet(self.folder + table_file(self.area, layout.name), [(1, list(layout.required_columns))])
        try:
            sheet = self.source.sheet(self.area, layout)
        except InputError as error:
            self.findings.faults.extend(replace(each, file=f"{self.folder}{each.file}") for each in error.faults)
            table = Table(empty, layout, self.findings)
            table.readable = False
            return table
        if sheet and self.folder:
            sheet = replace(sheet, file=self.folder + sheet.file)
        if sheet and not sheet.top:
            self.findings.warn(f"{sheet.file} is empty")
        return Table(
            sheet if sheet and sheet.top else empty,
            layout,
            self.findings,
            self.currency,
            asset_names,
            trust_total_label,
        )

    def check_other_files(self) -> None:
        """Report each unread file in the folder: as an error if it looks like a misnamed table, else as a warning."""
        if self.changes:
            self.changes.check_other_files()
        files = self.source.files(self.area)
        read = {each.name: _files_of_table(files, each.name) for each in (AREA_TABLES if self.area else MARKET_TABLES)}
        for file in sorted(set(files).difference(*read.values())):
            stem, ending = file.partition(".")[0], file.lower().rpartition(".")[2]
            if ending in _NO_TABLE_ENDINGS or file.lower() in _SETTINGS_FILES:
                continue
            meant, path = _meant_table(stem, read), self.folder + table_file(self.area, file, "")
            if meant in (DAYS.name, BUDGETS.name) and not read[meant]:  # such names are common among other files
                self.findings.warn(f"{path} is ignored; if a study should read it, name it {meant}.csv")
            elif meant and not read[meant] and ending not in _BACKUP_ENDINGS and not ending.endswith("~"):
                advice = "save it as CSV or xlsx" if heading(stem) == meant else f"name it {meant}.csv"
                cause = f"looks like the table {meant}, but would not be read; {advice}, or move it out of the case"
                self.findings.add(Fault(cause, path))
            elif meant:
                self.findings.warn(f"{path} is ignored" + "".join(f", and {each} is read" for each in read[meant][:1]))
            elif self.area and ending in _MAIN_ENDINGS:
                hint = suggestion(stem, read)
                self.findings.warn(f"{self.folder}areas/{self.area}: unknown table '{stem}' is ignored{hint}")
            elif any(heading(stem) == layout.name for layout in AREA_TABLES):
                self.findings.warn(f"{path} is ignored, since such a table belongs in an area's folder")


def _meant_table(stem: str, tables: Collection[str]) -> str | None:
    """Return which of `tables` a misnamed file was probably meant to be, from its name `stem`, or None if none is near.

    For example, `startup`, `start-ups` and `Copy of startups (2)` all mean `startups`.
    """
    words = re.findall(r"[a-z]+", stem.lower())
    by_letters = {table.replace("_", ""): table for table in tables}
    parts = [("".join(words), 0.8), *(("".join(pair), 0.92) for pair in pairwise(words))]
    for part, cutoff in parts + [(word, 0.85) for word in words]:
        if near := difflib.get_close_matches(part, by_letters, n=1, cutoff=cutoff):
            return by_letters[near[0]]
    return None


def demo_folder() -> Path:
    """Return the folder of the two-area demo case: inside the package in a wheel, and under cases/ in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "_demo" if (package / "_demo").is_dir() else package.parent / "cases" / "two-area"
