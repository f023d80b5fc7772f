"""This module writes tables as an .xlsx workbook, in which numbers and dates keep their types and names stay text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from clearing.market.csv_text import FORMULA_STARTS
from clearing.market.errors import Fault, InputError
from clearing.market.replacing import replace_atomically

SHEET_ROWS = 1_048_575
"""An Excel sheet holds at most this many rows under its headings. A longer table goes on in further sheets."""
_ROWS_MEASURED = 200
_WIDEST = 70


@dataclass(frozen=True)
class Sheet:
    """A sheet is one titled table of a workbook.

    Money is a `Decimal`, and is shown with the decimals that it has. Times are shown in UTC.
    """

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[object]]


def sheet_of_records(title: str, kind: type[Any], records: Sequence[Any]) -> Sheet:
    """Make a sheet with one row for each record, and one column for each field of the dataclass `kind`."""
    names = [field.name for field in fields(kind)]
    return Sheet(title, names, [[getattr(record, name) for name in names] for record in records])


def write_workbook(path: Path, sheets: Sequence[Sheet]) -> None:
    """Write the sheets as an .xlsx file, whole or not at all."""
    if path.suffix.lower() != ".xlsx":
        raise InputError(Fault("a workbook's name must end in .xlsx, or spreadsheets will not open it", str(path)))
    with replace_atomically(path) as scratch, scratch.open("wb") as file:
        book = Workbook(write_only=True)
        for sheet in (part for whole in sheets for part in _split_sheet(whole)):
            _fill_worksheet(book.create_sheet(sheet.title), sheet)
        book.save(file)


def _split_sheet(sheet: Sheet) -> Iterator[Sheet]:
    """Yield the sheet in as many numbered parts as a spreadsheet's limit on rows demands."""
    for number, start in enumerate(range(0, len(sheet.rows) or 1, SHEET_ROWS), start=1):
        title = sheet.title if number == 1 else f"{sheet.title} {number}"
        yield Sheet(title, sheet.headings, sheet.rows[start : start + SHEET_ROWS])


def _fill_worksheet(page: Any, sheet: Sheet) -> None:
    """Write a sheet's headings and rows to an openpyxl worksheet, with columns wide enough to show them."""
    page.freeze_panes = "A2"
    for number, column in enumerate(zip(sheet.headings, *sheet.rows[:_ROWS_MEASURED], strict=True), start=1):
        page.column_dimensions[get_column_letter(number)].width = min(max(map(_width, column)) + 3, _WIDEST)
    headings = [_text_cell(page, heading) for heading in sheet.headings]
    for heading in headings:
        heading.font = Font(bold=True)
    page.append(headings)
    for row in sheet.rows:
        page.append([_cell(page, value) for value in row])


def _width(value: object) -> int:
    """Return about how many characters a value takes in a cell."""
    if isinstance(value, Decimal | float):
        return len(f"{value:,.3f}")
    return len("2026-01-05 00:00:00" if isinstance(value, datetime) else str(value))


def _cell(page: Any, value: Any) -> Any:
    """Return a cell for the Excel worksheet `page`, formatted to suit the value: text, money, a time or a date."""
    if isinstance(value, str):
        return _text_cell(page, value)
    if isinstance(value, Decimal):
        decimals = -int(value.as_tuple().exponent)
        return _formatted_cell(page, value, "#,##0" + "." * (decimals > 0) + "0" * decimals)
    if isinstance(value, datetime):
        return _formatted_cell(page, value.astimezone(UTC).replace(tzinfo=None), "yyyy-mm-dd hh:mm:ss")
    return _formatted_cell(page, value, "yyyy-mm-dd") if isinstance(value, date) else value


def _formatted_cell(page: Any, value: Any, number_format: str) -> Any:
    cell = WriteOnlyCell(page, value)
    cell.number_format = number_format
    return cell


def _text_cell(page: Any, text: str) -> Any:
    """Return a cell that stays text, also when it is edited.

    Left to itself, openpyxl would store `=1+1` as a formula and `#N/A` as an error.
    """
    cell = WriteOnlyCell(page, ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", text))
    cell.data_type = "s"
    if text.startswith(FORMULA_STARTS):
        cell.quotePrefix = True
    return cell
