"""This module parses and checks the cells of one row of a table, and reports each fault with its row and column."""

import math
import re
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from clearing.case.columns import Choice, Column, Flag, Name, Number
from clearing.case.tables.names import Names, keyword, suggestion
from clearing.market import limits
from clearing.market.errors import Fault

if TYPE_CHECKING:
    from clearing.case.tables.table import Table

Meaning = TypeVar("Meaning")
_FLAGS = {
    **dict.fromkeys(("1", "true", "yes", "y", "x", "wahr", "ja", "vrai", "oui", "verdadero", "sí"), True),
    **dict.fromkeys(("", "0", "false", "no", "n", "falsch", "nein", "faux", "non", "falso"), False),
}
_NO_LIMIT = ("inf", "+inf", "infinity", "∞", "unlimited")


class Row:
    """This is one row of an input table. Its methods parse and check its cells by column name.

    For a bad cell, they record an error and return a placeholder such as NaN. The placeholder causes no more errors.
    """

    def __init__(self, table: "Table", number: int, cells: list[str]) -> None:
        self._table, self.line, self._cells = table, number, cells
        self.name = self.cell(table.key)

    def cell(self, column: str) -> str:
        """Return the text in a column, which is empty if the table lacks the column."""
        position = self._table.positions.get(column, len(self._cells))
        return self._cells[position] if position < len(self._cells) else ""

    @property
    def place(self) -> tuple[str, int]:
        """This is the row's file name and its row number in that file, for error messages."""
        return self._table.file, self.line

    def fault(self, column: str | None, cause: str) -> None:
        """Record a fault in a column of this row, or in the whole row if `column` is None."""
        self._table.findings.add(Fault(cause, self._table.file, self.line, self.name[:60] or None, column))

    def warn(self, text: str) -> None:
        self._table.warn(f"row {self.line}: {text}")

    def values(self, **known: Names | None) -> dict[str, Any]:
        """Parse and check the row's cells, and return their values by column name, with defaults for the blanks.

        `known` gives the valid names for cells that refer to other tables, as in `bus=bus_names`. Columns with no
        declared type, such as the times `from` and `to`, are left out.
        """
        values: dict[str, Any] = {}
        for name, column in self._table.layout.declared.items():
            if type(column) is Column:
                continue
            if self.cell(name) or (column.default is None and not column.optional):
                values[name] = self._value(name, column, known)
            elif isinstance(column, Number) and column.follows:
                values[name] = values[column.follows]
            else:
                values[name] = column.default
        return values

    def _value(self, name: str, column: Column, known: Mapping[str, Names | None]) -> object:
        """Return the cell in the column `name`, parsed and checked as the number, word, name or flag that it must be.

        `column` says which of these it is, and `known` holds the names that a cell may refer to, by kind.
        """
        if isinstance(column, Number):
            value = self.number(name, math.inf if column.default == math.inf else None, column.least)
            if column.rule and (cause := column.rule(value)):
                self.fault(name, cause)
            return value
        if isinstance(column, Choice):
            return self.choice(name, column.words, " or ".join(dict.fromkeys(column.words.values())))
        if isinstance(column, Name):
            return self.reference(name, known.get(column.of))
        assert isinstance(column, Flag)
        return self.flag(name)

    def text(self, column: str) -> str:
        """Return the name in this row's `column`, and record an error if it is blank, too long or unprintable."""
        text = self.cell(column)
        if not text:
            self.fault(column, "is blank")
        elif len(text) > limits.NAME_LENGTH or not text.replace("\u00a0", " ").isprintable():
            self.fault(column, f"a name has at most {limits.NAME_LENGTH} characters, and no control character")
        return text

    def known_name(self, column: str, known: Collection[str] | None, source: str) -> str:
        """Return the name in a cell, and record an error unless it is among `known` in exactly this spelling.

        `source` names the table that defines those names, and `known` is None if that table could not be read.
        """
        text = self.text(column)
        if text and known is not None and text not in known:
            self.fault(column, f"'{text[:60]}' is not in {source}{suggestion(text, known)}")
        return text

    def reference(self, column: str, names: Names | None) -> str:
        """Return the name in a cell as `names`, from another table, spells it. Record an error if it is not there.

        `names` is None if that table could not be read, and any valid name is then accepted.
        """
        if names is None:
            return self.text(column)
        return names.find(self.cell(column)) or self.known_name(column, names.exact, names.source)

    def choice(self, column: str, meanings: Mapping[str, Meaning], wanted: str) -> Meaning | None:
        """Return the value that `meanings` gives the word in a cell, or record an error and return None.

        `wanted` describes the allowed words in the error message, such as "up or down".
        """
        if (word := keyword(self.cell(column))) not in meanings:
            self.fault(column, f"'{self.cell(column)[:40]}' is not {wanted}" if word else f"is blank; write {wanted}")
        return meanings.get(word)

    def number(self, column: str, default: float | None = None, least: float = -math.inf) -> float:
        """Return the number in a cell. If it is invalid or below `least`, record an error and return NaN.

        A blank takes `default`, and is an error without one. An optional column of limits or ramps may also hold `inf`.
        """
        text = self.cell(column)
        if default is not None and not text:
            return default
        if text.lower() in _NO_LIMIT and default is not None and re.search(r"(limit|ramp)[^.]*$", column):
            return math.inf
        try:
            value = self._table.value(column, text)
            if abs(value) > limits.MAGNITUDE:
                raise ValueError(f"{text[:40]} is past the limit of {limits.MAGNITUDE:g}")
            if value < least:
                raise ValueError(f"{text} is below {least:g}")
        except ValueError as error:
            self.fault(column, str(error))
            return math.nan
        return value

    def flag(self, column: str) -> bool:
        """Read a cell that holds yes or no. A blank means no."""
        if (cell := self.cell(column)) in _FLAGS:
            return _FLAGS[cell]
        return bool(self.choice(column, _FLAGS, "1, 0, true or false"))
