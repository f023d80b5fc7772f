"""Writes CSV in which names stay text."""

import csv
from collections.abc import Iterable, Sequence
from typing import TextIO

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(stream: TextIO, headings: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    csv.writer(stream, lineterminator="\n").writerows([headings, *(map(_inert, row) for row in rows)])


def _inert(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value
