"""Where a case's settings and tables come from: a folder, or memory."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol, TypeAlias

from clearing.case.tables.layouts import AREA_TABLES
from clearing.case.tables.sheets import Sheet, decode, filled_rows, heading, read_bytes, read_sheet
from clearing.case.tables.table import Findings, Layout, Table, suggestion
from clearing.market import limits
from clearing.market.errors import Fault, InputError

SETTINGS_FILE = "market.toml"
Records: TypeAlias = Sequence[Mapping[str, object]]


class Source(Protocol):
    """`area` is None for the table of ties."""

    def settings(self) -> Mapping[str, object]: ...

    def areas(self) -> list[str]: ...

    def table_names(self, area: str) -> list[str]: ...

    def sheet(self, area: str | None, layout: Layout) -> Sheet | None: ...


def table_file(area: str | None, name: str, suffix: str = ".csv") -> str:
    return f"{name}{suffix}" if area is None else f"areas/{area}/{name}{suffix}"


@dataclass(frozen=True)
class Folder:
    path: Path

    def settings(self) -> Mapping[str, object]:
        if not (self.path / SETTINGS_FILE).is_file():
            cause = f"has no {SETTINGS_FILE}" if self.path.is_dir() else "is not a folder"
            raise InputError(
                Fault(f"{cause}, so it is not a case; `clearing import` converts other formats", str(self.path))
            )
        text, _ = decode(read_bytes(self.path / SETTINGS_FILE, SETTINGS_FILE, limits.SETTINGS_BYTES), SETTINGS_FILE)
        try:
            return tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(Fault(f"is not valid TOML: {error}", SETTINGS_FILE)) from error

    def areas(self) -> list[str]:
        return sorted(path.name for path in self.path.glob("areas/*/") if not path.name.startswith((".", "__")))

    def table_names(self, area: str) -> list[str]:
        return sorted({path.stem.lower() for path in self._tables(area)})

    def sheet(self, area: str | None, layout: Layout) -> Sheet | None:
        paths = [path for path in self._tables(area) if path.stem.lower() == layout.name]
        if not paths:
            return None
        file = table_file(area, paths[0].stem, paths[0].suffix)
        if len(paths) > 1:
            raise InputError(Fault(f"{paths[1].name} holds the same table; keep one", file))
        return read_sheet(paths[0], file, layout.key)

    def _tables(self, area: str | None) -> list[Path]:
        folder = self.path if area is None else self.path / "areas" / area
        paths = (path for path in folder.glob("*") if not path.name.startswith((".", "~")))
        return sorted(path for path in paths if path.suffix.lower() in (".csv", ".xlsx"))


@dataclass
class Tables:
    """A case in memory: the keys of `market.toml`, the ties, and each area's tables by name. None is a blank cell."""

    market: Mapping[str, object]
    ties: Records = ()
    by_area: Mapping[str, Mapping[str, Records]] = field(default_factory=dict)

    def settings(self) -> Mapping[str, object]:
        return self.market

    def areas(self) -> list[str]:
        return sorted(self.by_area)

    def table_names(self, area: str) -> list[str]:
        return sorted(self.by_area[area])

    def sheet(self, area: str | None, layout: Layout) -> Sheet | None:
        records = self.ties if area is None else self.by_area[area].get(layout.name, ())
        if not records and area is not None:
            return None
        header = list(dict.fromkeys(name for record in records for name in record)) or list(layout.required)
        rows: list[Sequence[object]] = [header, *([record.get(name) for name in header] for record in records)]
        return Sheet(table_file(area, layout.name), filled_rows(enumerate(rows, start=1)))


def open_table(
    source: Source, area: str | None, layout: Layout, findings: Findings, column_name: Callable[[str], str] = heading
) -> Table:
    """A table that is absent has no rows. One that cannot be read is a fault, and is not `readable`."""
    empty = Sheet(table_file(area, layout.name), [(1, list(layout.required))])
    try:
        sheet = source.sheet(area, layout)
    except InputError as error:
        findings.faults.extend(error.faults)
        table = Table(empty, layout, findings)
        table.readable = False
        return table
    return Table(sheet if sheet and sheet.rows else empty, layout, findings, column_name)


def warn_of_unknown_tables(source: Source, area: str, findings: Findings) -> None:
    known = [layout.name for layout in AREA_TABLES]
    for name in source.table_names(area):
        if name not in known:
            findings.warnings.append(f"areas/{area}: unknown table '{name}' is ignored{suggestion(name, known)}")


def demo_folder() -> Path:
    """The two-area case: inside the package in a wheel, and under cases/ in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "_demo" if (package / "_demo").is_dir() else package.parent / "cases" / "two-area"
