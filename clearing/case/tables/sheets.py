"""This module turns a CSV or Excel file, however it was saved, into rows of text."""

import codecs
import csv
import io
import math
import re
import unicodedata
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property, partial
from itertools import product
from pathlib import Path

from clearing.case.tables.numbers import Typed
from clearing.case.tables.workbooks import ErrorValue, Merged, Uncalculated, read_worksheets
from clearing.market import limits
from clearing.market.errors import Fault, InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ",;\t|"
_LONG = 100
_TIDY_CHARACTERS = bytes(range(32, 127)).replace(b'"', b"") + b"\r\n"
_NOTE = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]*)[)\]]")


@dataclass(frozen=True)
class TextSheet:
    """A sheet holds a file's non-empty rows as text, each with its number in the file.

    `delimiter` is None where the cells came with types, as from a workbook.
    """

    file: str
    top: list[tuple[int, list[str]]]
    """These are the file's rows as (line number, cells). For a long CSV file, only the first few are here.

    All its rows are then kept as raw text in `lines`.
    """
    delimiter: str | None = None
    warnings: tuple[str, ...] = ()
    lines: Sequence[str] = ()
    """These are the raw lines of a long, plain CSV file, which are split into cells only once `rows` is read.

    Plain means commas, no quotes and no spaces to strip. For any other file this is empty.
    """
    merged: Sequence[Merged] = ()
    is_workbook: bool = False

    @cached_property
    def rows(self) -> list[tuple[int, list[str]]]:
        return _split(self.lines) if self.lines else self.top


def _split(lines: Sequence[str]) -> list[tuple[int, list[str]]]:
    """Return (line number, cells) for each non-empty line of a CSV file, splitting it at every comma."""
    return [(number, line.split(",")) for number, line in enumerate(lines, start=1) if line.strip(",")]


def heading(cell: str) -> str:
    """Return a column's name in lower case, with one underscore for each run of spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", cell).strip().lower())


def split_note(cell: str) -> tuple[str, str]:
    """Split a header cell into the column's name and the note in brackets after it, which may be empty."""
    match = _NOTE.fullmatch(cell.strip()) if len(cell) <= 2 * limits.NAME_LENGTH else None
    return (match[1], match[2].strip()) if match else (cell, "")


def _has_key(cells: Iterable[str], key: str) -> bool:
    """Say whether any of a row's cells is the heading `key`, in any spelling."""
    return any(heading(split_note(cell.strip(' "'))[0]) == key for cell in cells)


def read_bytes(path: Path, file: str, limit: int) -> bytes:
    """Return a file's bytes, or raise `InputError` if it is unreadable or above `limit`. Messages call it `file`."""
    try:
        with path.open("rb") as stream:
            data = stream.read(limit + 1)
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}", file)) from error
    if len(data) > limit:
        raise InputError(Fault(f"is larger than the limit of {limits.megabytes(limit)}", file))
    return data


def decode(data: bytes, file: str) -> tuple[str, tuple[str, ...]]:
    """Return a file's text, and a warning if its encoding had to be assumed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:200]:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8"), ()
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(Fault(f"is not text: byte {error.start} is not valid {encoding}", file)) from error
    note = f"{file} is not UTF-8 and was read as Windows-1252; if its names look wrong, save it as UTF-8"
    return data.decode("cp1252", errors="replace"), (note,)


def read_sheet(path: Path, file: str, *keys: str) -> TextSheet:
    """Read a CSV or Excel file as rows of text. Error messages call it `file`.

    `keys` are the possible headings of the table's key column, which help to find the delimiter or the worksheet.
    """
    data = read_bytes(path, file, limits.TABLE_BYTES)
    if data.startswith(b"PK\x03\x04") or path.suffix.lower() == ".xlsx":
        return _workbook_sheet(data, file, keys)
    text, notes = decode(data, file)
    delimiter = _delimiter(text, keys)
    _check_size(file, max(text.count("\n"), text.count("\r")), text.count(delimiter))
    if delimiter == "," and _is_tidy(text) and len(lines := text.splitlines()) > _LONG:
        top = _split(lines[:_LONG])[: limits.TITLE_ROWS]
        if len(top) == limits.TITLE_ROWS:
            return TextSheet(file, top, delimiter, notes, lines)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = filled_rows((reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        raise InputError(
            Fault(f"is not a table: {error}; look for an unclosed quote", file, reader.line_num)
        ) from error
    return TextSheet(file, rows, delimiter, notes)


def _is_tidy(text: str) -> bool:
    """Say whether a CSV text is plain ASCII in which no cell is quoted or has spaces to strip."""
    if not text.isascii() or text.encode().translate(None, _TIDY_CHARACTERS):
        return False
    return not re.search(r" (?:(?<![^,\r\n] )|(?![^,\r\n]))", text)


def filled_rows(rows: Iterable[tuple[int, Iterable[object]]]) -> list[tuple[int, list[str]]]:
    """Return those (row number, cells) that are not wholly blank, with each cell converted to text."""
    texts = ((number, [_text(cell) for cell in cells]) for number, cells in rows)
    return [(number, cells) for number, cells in texts if any(cells)]


def _text(cell: object) -> str:
    """Return a spreadsheet cell's value as stripped text.

    A non-integer number becomes the string subclass `Typed`, which tells parsers that its point is a decimal mark.
    """
    if isinstance(cell, Typed | Uncalculated | ErrorValue):
        return cell
    if isinstance(cell, datetime):  # a spreadsheet keeps times as fractions of a day, so 01:00 may be 00:59:59.999
        return ((cell + timedelta(seconds=0.5)).replace(microsecond=0) if cell.microsecond else cell).isoformat(" ")
    if isinstance(cell, timedelta):  # as a spreadsheet keeps 24:00
        return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    if isinstance(cell, float) and math.isfinite(cell):
        return str(int(cell)) if cell.is_integer() else Typed(float(cell))
    return "" if cell is None else str(cell).strip().strip("\x1a\ufeff\u200b")


def _delimiter(text: str, keys: Sequence[str]) -> str:
    """Return a CSV text's delimiter: one that splits off a heading in `keys`, or else the most frequent candidate.

    Looking for a known heading keeps a title above the table from misleading the choice.
    """
    lines = re.split(r"\r\n?|\n", text[:1_000_000], maxsplit=limits.TITLE_ROWS)[: limits.TITLE_ROWS]
    for key, line, delimiter in product(keys, lines, _DELIMITERS):
        if delimiter in line and _has_key(line.split(delimiter), key):
            return delimiter
    return max(_DELIMITERS, key="".join(lines).count)


def _check_size(file: str, rows: int, cells: int) -> None:
    """Raise `InputError` if a table has more rows or cells than the limits allow."""
    if rows > limits.TABLE_ROWS or cells > limits.TABLE_CELLS:
        raise InputError(
            Fault(f"is past the limit of {limits.TABLE_ROWS:,} rows or {limits.TABLE_CELLS:,} cells", file)
        )


def _workbook_sheet(data: bytes, file: str, keys: Sequence[str]) -> TextSheet:
    """Return, as text, the worksheet of an Excel file that has a column headed as one of `keys`, or else the first.

    If several worksheets have that column, raise `InputError`.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > limits.TABLE_BYTES:
                raise InputError(Fault(f"unpacks to more than {limits.megabytes(limits.TABLE_BYTES)}", file))
        worksheets = read_worksheets(data, partial(_check_size, file))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zipfile, its XML parser and its own fields through
        raise InputError(Fault(f"is not a readable Excel workbook ({error})", file)) from error
    stale = f"{file} says that its formulas need calculating, so the results that are read may be out of date"
    sheets = {
        title: TextSheet(file, filled_rows(each.rows), None, (stale,) * each.has_stale_results, (), each.merged, True)
        for title, each in worksheets.items()
    }
    for key in keys:
        tops = ((title, sheet.top[: limits.TITLE_ROWS]) for title, sheet in sheets.items())
        keyed = [title for title, top in tops if any(_has_key(row, key) for _, row in top)]
        if len(keyed) > 1:
            raise InputError(Fault(f"sheets {', '.join(keyed)} each have a column {key}; keep one", file))
        if keyed:
            return sheets[keyed[0]]
    return next(iter(sheets.values()), TextSheet(file, []))
