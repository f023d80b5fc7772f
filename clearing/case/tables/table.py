"""A table with named columns, whose cells are checked as they are read. Faults are collected, so all can be listed."""

import difflib
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from clearing.case.tables.numbers import NumberStyle
from clearing.case.tables.sheets import Sheet, heading
from clearing.market import limits
from clearing.market.arrays import Floats
from clearing.market.errors import Fault, InputError

_FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y"), True),
    **dict.fromkeys(("", "0", "0.0", "0,0", "false", "no", "n"), False),
}
_NUMERIC_ENDINGS = ("mw", "_mwh", "_pu", "_h", "_deg", "_share", "_efficiency", "cost")
_PLAIN_COLUMN = re.compile(r"[-.0-9]*")
_MOST_FAULTS = 1000


@dataclass
class Findings:
    """All that is wrong or doubtful in one reading."""

    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, fault: Fault) -> None:
        self.faults.append(fault)
        if len(self.faults) >= _MOST_FAULTS:
            raise InputError([*self.faults, Fault(f"stopped reading after {_MOST_FAULTS} faults")])


def suggestion(name: str, known: Iterable[str]) -> str:
    by_case = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_case, n=1, cutoff=0.5)
    return f"; did you mean '{by_case[nearest[0]]}'?" if nearest else ""


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table. The first names each row."""

    name: str
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()

    @property
    def key(self) -> str:
        return self.required[0]

    @property
    def columns(self) -> tuple[str, ...]:
        return self.required + self.optional


class Row:
    """A reader that meets a fault records it and returns a stand-in, which no comparison holds against."""

    def __init__(self, table: "Table", number: int, cells: list[str]) -> None:
        self._table, self.line, self._cells = table, number, cells
        self.name = self.cell(table.layout.key)

    def cell(self, column: str) -> str:
        position = self._table.positions.get(column, len(self._cells))
        return self._cells[position] if position < len(self._cells) else ""

    def fault(self, column: str | None, cause: str) -> None:
        self._table.findings.add(Fault(cause, self._table.file, self.line, self.name[:60] or None, column))

    def text(self, column: str) -> str:
        text = self.cell(column)
        if not text:
            self.fault(column, "is blank")
        elif len(text) > limits.NAME_LENGTH or not text.replace("\u00a0", " ").isprintable():
            self.fault(column, f"a name has at most {limits.NAME_LENGTH} characters, and no control character")
        return text

    def one_of(self, column: str, known: Collection[str] | None, source: str) -> str:
        """A name that `source` must define. `known` is None if that could not be read."""
        text = self.text(column)
        if text and known is not None and text not in known:
            self.fault(column, f"'{text[:60]}' is not in {source}{suggestion(text, known)}")
        return text

    def number(self, column: str, default: float | None = None, least: float = -math.inf) -> float:
        text = self.cell(column)
        if default is not None and not text:
            return default
        if text.lower() in ("inf", "infinity") and default is not None and ("limit" in column or "ramp" in column):
            return math.inf
        try:
            if not text:
                raise ValueError("is blank")
            value = self._table.style.parse(text)
            if abs(value) > limits.MAGNITUDE:
                raise ValueError(f"{text[:40]} is past the limit of {limits.MAGNITUDE:g}")
            if value < least:
                raise ValueError(f"{text} is below {least:g}")
        except ValueError as error:
            self.fault(column, str(error))
            return math.nan
        return value

    def flag(self, column: str) -> bool:
        text = self.cell(column).lower()
        if text not in _FLAGS:
            self.fault(column, f"'{text[:40]}' is not 1, 0, true or false")
        return _FLAGS.get(text, False)


class Table:
    """`readable` is false if the header is unusable. There are then no rows."""

    def __init__(
        self, sheet: Sheet, layout: Layout, findings: Findings, column_name: Callable[[str], str] = heading
    ) -> None:
        self.file, self.layout, self.findings = sheet.file, layout, findings
        findings.warnings.extend(sheet.warnings)
        start = _header_position(sheet, layout)
        self.header_line, header = sheet.rows[start] if sheet.rows else (1, [])
        self.positions: dict[str, int] = {}
        faults = len(findings.faults)
        self._locate_columns(header, column_name)
        self.readable = len(findings.faults) == faults
        body = sheet.rows[start + 1 :] if self.readable else []
        numeric = [at for name, at in self.positions.items() if name.endswith(_NUMERIC_ENDINGS)]
        self.style = NumberStyle.of((row[at] for _, row in body for at in numeric if at < len(row)), sheet.delimiter)
        self.rows = [Row(self, number, cells) for number, cells in body]
        for row, (_, cells) in zip(self.rows, body, strict=True):
            if any(cells[len(header) :]):
                row.fault(
                    None,
                    f"has {len(cells)} cells, but the header has {len(header)}; quote a cell that holds the delimiter",
                )
        if any(cells[at] for at, name in enumerate(header) if not name for _, cells in body if at < len(cells)):
            findings.warnings.append(f"{self.file}: a column with no name is ignored")

    def _locate_columns(self, header: list[str], column_name: Callable[[str], str]) -> None:
        known = dict.fromkeys(self.layout.columns)
        for position, cell in enumerate(header):
            name = column_name(cell)
            if name in self.positions:
                self.findings.add(Fault("stands twice in the header", self.file, self.header_line, column=name))
            elif name in known:
                self.positions[name] = position
            elif cell and len(self.findings.warnings) < _MOST_FAULTS:
                self.findings.warnings.append(
                    f"{self.file}: unknown column '{cell[:60]}' is ignored{suggestion(cell, known)}"
                )
        for name in self.layout.required:
            if name not in self.positions:
                self.findings.add(Fault("is missing from the header", self.file, self.header_line, column=name))

    def numbers(self, column: str, default: float | None, least: float) -> Floats:
        """A whole column. Plain numbers are read in one step; anything else cell by cell, to name each fault."""
        cells = [row.cell(column) for row in self.rows]
        if self.style.decimal == "." and _PLAIN_COLUMN.fullmatch("".join(cells)):
            with suppress(ValueError):
                values = np.array(cells, float)
                if np.all((least <= values) & (np.abs(values) <= limits.MAGNITUDE)):
                    return values
        return np.array([row.number(column, default, least) for row in self.rows])

    def named_rows(self) -> Iterator[Row]:
        """The rows of a table in which each name stands once."""
        seen: dict[str, int] = {}
        for row in self.rows:
            if seen.setdefault(row.text(self.layout.key), row.line) != row.line and row.name:
                row.fault(self.layout.key, f"the name is already used in row {seen[row.name]}")
            else:
                yield row


def _header_position(sheet: Sheet, layout: Layout) -> int:
    """The first row that names the most required columns. Rows above it are titles."""
    counts = [len(set(layout.required) & set(map(heading, cells))) for _, cells in sheet.rows[: limits.TITLE_ROWS]]
    return counts.index(max(counts)) if counts else 0
