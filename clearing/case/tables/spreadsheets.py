"""This module deals with what a spreadsheet adds to a table: merged cells, formulas and rows of totals."""

from bisect import bisect_left
from collections.abc import Collection, Sequence
from itertools import product
from typing import TYPE_CHECKING

from clearing.case.tables import asides
from clearing.case.tables.measures import is_numeric
from clearing.case.tables.workbooks import ErrorValue, Merged, Uncalculated

if TYPE_CHECKING:
    from clearing.case.tables.table import Table


def fill_merged_cells(table: "Table", body: list[tuple[int, list[str]]], ranges: Sequence[Merged]) -> None:
    """Give each cell of a merged range the value that the range shows, and warn of it.

    `body` has the table's rows below the header, as (row number, cells), and is changed in place.
    """
    numbers, filled = [number for number, _ in body] if ranges else [], []
    for merged in ranges:
        first, left = bisect_left(numbers, merged.rows[0]), merged.columns[0]
        if numbers[first : first + 1] != [merged.rows[0]] or left >= len(body[first][1]):
            continue
        columns = merged.columns[:1] if left == table.positions.get(table.key) else merged.columns
        shown, known = body[first][1][left], [at for at in table.positions.values() if at in columns]
        rows = body[first : bisect_left(numbers, merged.rows.stop)]
        for (_, cells), at in product(rows, known):
            cells.extend([""] * (at + 1 - len(cells)))
            cells[at] = shown
        filled += [merged.name] * bool(shown and len(rows) * len(known) > 1)
    if filled:
        more = f" and {len(filled) - 5} more" if filled[5:] else ""
        table.warn(f"each cell of the merged {', '.join(filled[:5])}{more} is read as the value shown")


def check_formulas(table: "Table", header: list[str]) -> bool:
    """Record a fault for each formula that failed or has no result, and return True if there is none.

    Such a formula would otherwise pass for a name, a blank or a zero.
    """
    faults, advice = len(table.findings.faults), "open the workbook, calculate all its formulas and save it"
    for cell in header:
        if isinstance(cell, Uncalculated):
            table.fault(cell[:60], f"is a formula that was never calculated; {advice}")
    for column in table.positions:
        for at, cell in enumerate(table.cells(column)):
            if isinstance(cell, Uncalculated):
                wanted = "a number" if is_numeric(column) else "a value"
                cause = f"'{cell[:40]}' is not {wanted}, but a formula that was never calculated; {advice}"
                table.row(at).fault(column, cause)
            elif isinstance(cell, ErrorValue):
                table.row(at).fault(column, f"'{cell}' is not a number or a name, but the error of a formula")
    return len(table.findings.faults) == faults


def find_totals(table: "Table", asset_names: Collection[str], trust_total_label: bool, labelled: bool) -> set[int]:
    """Return the indices of a table's rows that only total other rows, and warn that each is ignored.

    The last row is tested if it has no name. With `labelled`, rows with a name such as "Total" are tested too. A row
    named in `asset_names` is never a total.

    With `trust_total_label`, a row named only by a word such as "Total" or "Sum" counts even if its sums are wrong.
    """
    names = table.cells(table.key)
    labels = set(filter(asides.TOTAL.search, set(names))) if labelled else set()
    marked = [at for at, name in enumerate(names) if name in labels]
    marked += [len(names) - 1] if len(names) > 1 and not names[-1] else []
    totals: set[int] = set()
    for at in marked:
        row = table.row(at)
        if row.name not in asset_names and _is_total(table, at, trust_total_label, totals):
            totals.add(at)
            table.warn(f"row {row.line}{f' ({row.name[:60]})' if row.name else ''} is a totals row, and is ignored")
    return totals


def _is_total(table: "Table", at: int, trust_total_label: bool, earlier_totals: Collection[int]) -> bool:
    """Say whether the row with index `at` only totals the rows above, and so holds no data of its own.

    With `trust_total_label`, the name Total is proof enough. `earlier_totals` has the indices of rows already found to
    be totals, which are left out when the rows above are added up.
    """
    row, others = table.row(at), table.layout.required_columns[1:]
    if asides.is_only_a_total(row.name):
        return trust_total_label or not all(map(row.cell, others)) or table.adds_up(at, earlier_totals)
    has_names = any(row.cell(column) for column in others if not is_numeric(column))
    return not has_names and table.adds_up(at, earlier_totals)
