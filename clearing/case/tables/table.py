"""This module finds a table's header, units of measure and rows in a sheet of text, and reads whole columns."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import zip_longest
from typing import SupportsIndex

import numpy as np

from clearing.case.columns import Layout, Number
from clearing.case.tables import asides, spreadsheets
from clearing.case.tables.findings import Findings
from clearing.case.tables.long_tables import split_numbers
from clearing.case.tables.measures import divisor, is_numeric, is_unit
from clearing.case.tables.names import Headings, Names, suggestion
from clearing.case.tables.numbers import NumberStyle, Percentage, split_number_and_unit
from clearing.case.tables.row import Row
from clearing.case.tables.sheets import TextSheet, heading, split_note
from clearing.market import limits
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.errors import Fault

_PLAIN_CHARACTERS = b"-.0123456789"


class Table:
    """This parses one input table from rows of text: it finds the header and columns, and drops comments and totals.

    If the header is unusable, `readable` is false and there are no rows. Money must be in `currency`, if given.
    A row with a name in `asset_names` is never taken for a total. With `trust_total_label`, a row named Total is
    dropped even if it does not add up. That suits tables whose rows must name known assets.
    """

    def __init__(
        self,
        sheet: TextSheet,
        layout: Layout,
        findings: Findings,
        currency: str = "",
        asset_names: Collection[str] = (),
        trust_total_label: bool = False,
    ) -> None:
        self.file, self.layout, self.findings, self._currency = sheet.file, layout, findings, currency
        self._sheet = sheet
        findings.warnings.extend(sheet.warnings)
        self.positions: dict[str, int] = {}
        self.notes: dict[str, str] = {}
        """This maps a column to the note, such as `MW`, in brackets after its heading or in a row of units under it."""
        self.unknown: list[str] = []
        faults, headings = len(findings.faults), Headings((*layout.columns, *layout.stand_ins))
        start = _header_position(sheet, layout, headings)
        self.header_line, header = sheet.top[start] if sheet.top else (1, [])
        self._locate_columns(header, headings)
        self._numbers: dict[str, Floats] = {}
        """This holds, by name, the numeric columns of a long time series that were parsed in bulk, outside the rows."""
        self._body = self._read_long_body(sheet, header) or [
            row for row in sheet.rows[start + 1 :] if row[1] != header and not asides.is_remark(row[1])
        ]
        self._take_units_row()
        spreadsheets.fill_merged_cells(self, self._body, sheet.merged)
        self._divisors = {column: self._divisor(column, note) for column, note in self.notes.items()}
        self.readable = len(findings.faults) == faults
        self._set_rows(self._body if self.readable else [])
        self.style = self._infer_number_style(sheet.delimiter)
        if totals := spreadsheets.find_totals(self, asset_names, trust_total_label, labelled=not self._numbers):
            self._set_rows([row for at, row in enumerate(self._body) if at not in totals])
        if sheet.is_workbook and not spreadsheets.check_formulas(self, header):
            self.readable = False
            self._set_rows([])
        self._check_unnamed_cells(header)

    @cached_property
    def rows(self) -> list[Row]:
        return [Row(self, number, cells) for number, cells in self._body]

    @property
    def lines(self) -> Ints:
        """These are the rows' numbers in the file."""
        return np.array([number for number, _ in self._body], np.int64)

    @property
    def layers(self) -> Sequence["Table"]:
        """This lists the tables that were merged to make this one. An unmerged table lists only itself."""
        return (self,)

    def keep_rows(self, places: Sequence[int]) -> None:
        """Drop every row except those at the given indices."""
        self._set_rows([self._body[at] for at in places])
        self.rows = [self.row(at) for at in range(len(self))]

    def __len__(self) -> int:
        return len(self._body)

    def row(self, at: SupportsIndex) -> Row:
        return Row(self, *self._body[at])

    def cells(self, column: str) -> Sequence[str]:
        """Return the text of a whole column. A column that the table lacks is blank."""
        position = self.positions.get(column, len(self._columns))
        return self._columns[position] if position < len(self._columns) else ("",) * len(self)

    def fault(self, column: str | None, cause: str) -> None:
        """Record a fault in the table's header."""
        self.findings.add(Fault(cause, self.file, self.header_line, column=column))

    def warn(self, text: str) -> None:
        self.findings.warn(f"{self.file}: {text}")

    def refuse_lookalikes(self, column: str, pattern: str) -> None:
        """If the table lacks `column`, record an error for each unknown heading that matches the regex `pattern`.

        Such a heading is likely a misspelling. Use this for an optional column whose absence changes the result much.
        """
        for cell in self.unknown if column not in self.positions else ():
            if re.search(pattern, heading(split_note(cell)[0])):
                self.fault(cell[:60], f"would be ignored; name it {column} if that is meant, or else remove it")

    def value(self, column: str, text: str) -> float:
        """Parse the cell `text` as a number in the unit of `column`, or raise ValueError with the cause."""
        if not text:
            raise ValueError("is blank")
        value, unit = self.style.parse(text), "" if text.isdecimal() else split_number_and_unit(text)[1]
        if unit and not is_unit(unit, self._currency):
            raise ValueError(f"'{text[:40]}' is not a number")
        if isinstance(text, Percentage):
            return value
        scale = divisor(column, unit, self._currency) if unit else self._divisors.get(column, 1.0)
        return value if scale == 1 else float(f"{value / scale:.15g}")

    def numbers(self, column: str) -> Floats:
        """Return a column's numbers, one a row, with its default for a blank, and record an error for each bad cell.

        Plain numbers are parsed in bulk, and others cell by cell.
        """
        declared, values = self.layout.declared[column], self._plain_numbers(column)
        assert isinstance(declared, Number)
        default, least = declared.default, declared.least
        if values is not None:
            blank = np.isnan(values)
            wrong = (values < least) | (np.abs(values) > limits.MAGNITUDE) | (blank & (default is None))
            if not wrong.any():
                return np.where(blank, default or 0.0, values)
        return np.array([row.number(column, default, least) for row in self._complete_rows()])

    def fault_where(self, column: str, wrong: Bools, values: Floats, cause: str) -> None:
        """Record the error "<value> is <cause>" in `column` of each row where `wrong` is true, quoting `values`."""
        for at in np.flatnonzero(wrong):
            self.row(at).fault(column, f"{values[at]:g} is {cause}")

    def flags(self, column: str) -> Floats:
        """Read a whole column of yes and no, as 1 and 0. A blank is NaN."""
        values = self._plain_numbers(column)
        if values is not None and np.all(np.isnan(values) | (values == 0) | (values == 1)):
            return values
        return np.array([row.flag(column) if row.cell(column) else math.nan for row in self._complete_rows()], float)

    def is_blank(self, column: str) -> Bools:
        """Say, for each row, whether its cell in the column is blank."""
        if column in self._numbers:
            return np.isnan(self._numbers[column])
        return np.array([not cell for cell in self.cells(column)], bool)

    def _plain_numbers(self, column: str) -> Floats | None:
        """Return a column's numbers by a fast bulk parse, with NaN for a blank.

        Return None if any cell needs slower parsing, as for a unit of measure or a decimal comma.
        """
        if self.style.decimal != "." or self._divisors.get(column, 1.0) != 1:
            return None
        if column in self._numbers:
            return self._numbers[column]
        cells = self.cells(column)
        with suppress(ValueError):
            if not "".join(cells).encode().translate(None, _PLAIN_CHARACTERS):
                return np.fromiter(map(float, cells if all(cells) else [cell or "nan" for cell in cells]), float)
        return None

    def _complete_rows(self) -> list[Row]:
        """Return the rows with all their cells as text, even those of a long time series that were parsed in bulk."""
        if not self._numbers:
            return self.rows
        return [Row(self, number, cells) for number, cells in self._sheet.rows if number > self.header_line]

    def named_rows(self) -> Iterator[Row]:
        """Yield the rows, but record an error instead for each whose name (first column) repeats an earlier one."""
        seen: dict[str, int] = {}
        for row in self.rows:
            if seen.setdefault(row.text(self.key), row.line) != row.line and row.name:
                row.fault(self.key, f"the name is already used in row {seen[row.name]}")
            else:
                yield row

    def names(self) -> Names | None:
        """Return a lookup of the names that this table defines, such as unit names, or None if it is unreadable."""
        return Names(self.cells(self.key), f"{self.layout.name}.csv") if self.readable else None

    def _locate_columns(self, header: list[str], headings: Headings) -> None:
        """Find each known column's position in the header, and report unknown, repeated and missing columns."""
        for position, cell in enumerate(header):
            name, note = headings.find(cell)
            if name in self.positions:
                self.fault(name, "stands twice in the header")
            elif name:
                self.positions[name] = position
                self.notes |= {name: note} if note else {}
            elif cell:
                self.unknown.append(cell)
                hint = suggestion(cell, headings.exact) if len(self.unknown) <= 20 else ""
                self.warn(f"unknown column '{cell[:60]}' is ignored{hint}")
        self.key = next((key for key in self.layout.keys if key in self.positions), self.layout.keys[0])
        for name in (self.key, *self.layout.required_columns[1:]):
            if name not in self.positions:
                self.fault(name, "is missing from the header")

    def _read_long_body(self, sheet: TextSheet, header: list[str]) -> list[tuple[int, list[str]]] | None:
        """Parse a long time series in bulk, cache its columns of numbers, and return the text of its time columns.

        The result has a (line number, time texts) pair for each row. Return None if a column is unknown, or if a data
        column holds anything but plain numbers.
        """
        leading = 1 + max((self.positions.get(key, -1) for key in self.layout.keys), default=-1)
        columns = [column for column, at in self.positions.items() if at >= leading]
        if not sheet.lines or not self.layout.stand_ins or not leading or len(columns) != len(header) - leading:
            return None
        numbers = [n for n in range(self.header_line, len(sheet.lines)) if sheet.lines[n]]
        if not (split := split_numbers([sheet.lines[n] for n in numbers], leading, len(header))):
            return None
        self._numbers = dict(zip(columns, split.numbers, strict=True))
        return [(n + 1, cells) for n, cells in zip(numbers, split.leading, strict=True)]

    def _take_units_row(self) -> None:
        """If the first row under the header holds units of measure, keep them in `notes` by column and drop the row."""
        if self._body:
            cells = {column: self.row(0).cell(column) for column in self.positions}
            numeric = {column: cell for column, cell in cells.items() if is_numeric(column)}
            if asides.is_units_row(list(numeric.values()), [cells[name] for name in cells.keys() - numeric.keys()]):
                self.notes |= {name: note for name, cell in cells.items() if (note := cell.strip("()[] -–"))}
                del self._body[0]

    def _divisor(self, column: str, note: str) -> float:
        """Return what to divide a column's numbers by: 100 if they are in percent, and otherwise 1.

        `note` is the unit of measure in the column's heading. An unsuitable unit is recorded as an error.
        """
        try:
            return divisor(column, note, self._currency)
        except ValueError as error:
            self.fault(column, str(error))
            return 1.0

    def _set_rows(self, body: list[tuple[int, list[str]]]) -> None:
        """Replace the table's data with `body`, which has each row's line number and cells."""
        self._body = body
        self._columns = list(zip_longest(*(cells for _, cells in body), fillvalue=""))
        self._numbers = self._numbers if body else {}

    def _infer_number_style(self, delimiter: str | None) -> NumberStyle:
        columns = [self.cells(column) for column in self.positions if is_numeric(column)]
        if delimiter == "," and all((text := "".join(cells)).isascii() and "," not in text for cells in columns):
            return NumberStyle(".", shown=False)
        return NumberStyle.infer((cell for cells in columns for cell in cells), delimiter)

    def adds_up(self, at: int, without: Collection[int] = ()) -> bool:
        """Say whether the row with index `at` totals the rows above it, as their sum or mean in each numeric column.

        Blank cells are not checked, but the row needs at least one number. The sums skip the row indices in `without`.
        """
        row, above = self.row(at), [self.row(n) for n in range(at) if n not in without]
        columns = [column for column in self.positions if is_numeric(column) and row.cell(column)]
        return bool(columns) and all(
            asides.is_sum_of_above(
                row.cell(column), [each.cell(column) for each in above], partial(self.value, column), bool(row.name)
            )
            for column in columns
        )

    def _check_unnamed_cells(self, header: list[str]) -> None:
        """Record a fault for each row with cells past the header, and warn of a filled column that has no name."""
        if len(self._columns) > len(header):
            for row, (_, cells) in zip(self.rows, self._body, strict=True):
                if any(cells[len(header) :]):
                    cause = f"has {len(cells)} cells, but the header has {len(header)}"
                    row.fault(None, f"{cause}; quote a cell that holds the delimiter")
        if any(any(cells) for name, cells in zip(header, self._columns, strict=False) if not name):
            self.warn("a column with no name is ignored")


def _header_position(sheet: TextSheet, layout: Layout, headings: Headings) -> int:
    """Return the index of the header row, which may lie below some title rows.

    It is the row with the largest number of required column names. In a draw, the first wins.
    """
    counts = []
    for _, cells in sheet.top[: limits.TITLE_ROWS]:
        found = {headings.find(cell)[0] for cell in cells}
        counts.append(len(found & set(layout.required_columns[1:])) + any(key in found for key in layout.keys))
        if counts[-1] == len(layout.required_columns) and len(found - {None}) > 1:
            return len(counts) - 1
    return counts.index(max(counts)) if counts else 0
