"""This module merges a table of a scenario (a variant of a case) into the same table of the unchanged case.

Each row keeps its own file's number and date formats, and its file and row number for error messages.
"""

from collections.abc import Collection, Sequence
from itertools import compress
from typing import SupportsIndex

import numpy as np

from clearing.case.tables.names import keyword
from clearing.case.tables.row import Row
from clearing.case.tables.table import Table
from clearing.market.arrays import Floats, Ints


class OverlaidTable(Table):
    """This merges a case's input table `base` with the `changes` of a scenario (a variant of the case).

    The scenario's rows replace the case's rows for the same asset. All of the scenario's rows come last.
    """

    def __init__(self, base: Table, changes: Table) -> None:
        replaced = set(_assets(changes))
        base.keep_rows(list(compress(range(len(base)), (asset not in replaced for asset in _assets(base)))))
        self._layers = (base, changes)
        self.file, self.header_line = f"{base.file} or {changes.file}", changes.header_line
        self.layout, self.findings, self.key = base.layout, base.findings, base.key
        self.positions, self.unknown = base.positions | changes.positions, changes.unknown
        self.readable = base.readable and changes.readable
        self.rows = [*base.rows, *changes.rows]

    @property
    def layers(self) -> Sequence[Table]:
        """These are the two tables that were merged into this one: the base case's, then a scenario's changes."""
        return self._layers

    @property
    def lines(self) -> Ints:
        """This gives each row's line number in the file that it came from, the case's or the scenario's."""
        return np.concatenate([each.lines for each in self._layers])

    def __len__(self) -> int:
        return len(self.rows)

    def row(self, at: SupportsIndex) -> Row:
        return self.rows[at]

    def cells(self, column: str) -> Sequence[str]:
        """Return a column's cells as text: the base case's remaining rows, then the rows that a scenario supplies."""
        return [cell for each in self._layers for cell in each.cells(column)]

    def numbers(self, column: str) -> Floats:
        """Return a column's numbers in the case's file, followed by those in the scenario's file."""
        return np.concatenate([each.numbers(column) for each in self._layers])

    def refuse_lookalikes(self, column: str, pattern: str) -> None:
        """Record an error for each unknown heading that looks like a misspelling of a missing `column`.

        A heading looks like one if it matches the regex `pattern`. Only the file of changes to the base case is
        checked.
        """
        self._layers[-1].refuse_lookalikes(column, pattern)

    def adds_up(self, at: int, without: Collection[int] = ()) -> bool:
        """Return False: in a table merged from two files, no row counts as the total of the rows above it."""
        return False


def _assets(table: Table) -> list[tuple[str, ...]]:
    """Return a key for each row that identifies its asset, so that rows can be matched between two tables.

    The key holds the row's name and its `asset` cell, if any, both in standard spelling.
    """
    columns = dict.fromkeys((table.key, "asset"))
    return list(zip(*(map(keyword, table.cells(column)) for column in columns), strict=True))
