"""This module reads an Excel workbook's cells as its user sees them, and marks those whose value the file lacks."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from clearing.case.tables.numbers import Percentage

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?\bref=[\"']([A-Z]+\d+:[A-Z]+\d+)[\"']")
_STALE = re.compile(rb"<(?:\w+:)?calcPr\s[^>]*?\b(?:fullCalcOnLoad=[\"'](?:1|true)|calcOnSave=[\"'](?:0|false))[\"']")


class Uncalculated(str):
    """This marks a workbook cell that holds a formula whose result was never saved. The text is the formula."""


class ErrorValue(str):
    """This marks a workbook cell whose formula failed. The text is the error, such as `#REF!`."""


class Merged(NamedTuple):
    """This is a range of merged cells. Rows count from 1, and columns from 0."""

    name: str
    rows: range
    columns: range


@dataclass(frozen=True)
class Worksheet:
    rows: list[tuple[int, Iterable[object]]]
    merged: tuple[Merged, ...]
    has_stale_results: bool
    """This is true if the sheet's saved formula results may be out of date, since the file asks to be recalculated."""


def read_worksheets(data: bytes, check_size: Callable[[int, int], None]) -> dict[str, Worksheet]:
    """Return the worksheets in the bytes of an Excel file, by title.

    `check_size` is called with the numbers of rows and cells read so far, and may raise to stop the reading.
    """
    from openpyxl import load_workbook
    from openpyxl.reader.excel import ExcelReader

    sheets, count = {}, 0
    with warnings.catch_warnings(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        warnings.simplefilter("ignore")  # about styles and extensions, which carry no data
        reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True)
        reader.read()
        parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        stale = bool(_STALE.search(archive.read(reader.parser.workbook_part_name)))
        formulas = load_workbook(io.BytesIO(data), read_only=True)
        for sheet, written in zip(reader.wb.worksheets, formulas.worksheets, strict=True):
            rows: list[tuple[int, Iterable[object]]] = []
            trusted = False
            for part in (sheet, written):
                part.reset_dimensions()  # some writers state them wrongly
            for number, (results, sources) in enumerate(zip(sheet.rows, written.rows, strict=True), start=1):
                check_size(number, count := count + len(results))
                pairs = list(zip(results, sources, strict=True))
                rows.append((number, [_cell_value(result, source, stale) for result, source in pairs]))
                trusted |= any(source.data_type == "f" and bool(result.value) for result, source in pairs)
            merged = tuple(
                _parse_merged_range(name.decode()) for name in _MERGED.findall(archive.read(parts[sheet.title]))
            )
            sheets[sheet.title] = Worksheet(rows, merged, stale and trusted)
    return sheets


def _cell_value(result: Any, source: Any, stale: bool) -> object:
    """Return a workbook cell's value, as an `Uncalculated`, `ErrorValue` or `Percentage` if it is one of those.

    `result` and `source` are the same openpyxl cell, loaded with its saved value and with its formula. `stale` says
    that the file asks to be recalculated. A saved 0 then counts as uncalculated, since libraries write it as a dummy.
    """
    value = result.value
    if source.data_type == "f":
        is_empty_text = value is None and result.data_type == "str"
        if (value is None and not is_empty_text) or (stale and _is_zero(result)):
            return Uncalculated(getattr(source.value, "text", None) or source.value)
    if result.data_type == "e" and value is not None:
        return ErrorValue(value)
    if result.data_type == "n" and value is not None and "%" in re.sub(r'"[^"]*"|\\.', "", result.number_format or ""):
        return Percentage(float(value))
    return value


def _is_zero(result: Any) -> bool:
    """Say whether a workbook cell's saved value is zero. In a cell formatted as a date or time, zero is midnight."""
    return bool(result.value == 0 or (result.data_type == "d" and str(result.value) in ("00:00:00", "0:00:00")))


def _parse_merged_range(name: str) -> Merged:
    """Return the rows and columns of a range such as `A1:B3`."""
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = (edge or 1 for edge in range_boundaries(name))
    return Merged(name, range(top, bottom + 1), range(left - 1, right))
