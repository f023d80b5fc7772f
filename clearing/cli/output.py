"""This module prints tables, JSON and CSV. Names stay text in each."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from decimal import Decimal
from typing import Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from clearing.market.csv_text import write_csv
from clearing.market.errors import InputError

_WIDE = 1000


def say(text: str = "") -> None:
    """Print a line on standard output."""
    typer.echo(text)


def print_json(document: Mapping[str, object]) -> None:
    """Print a document as one line of JSON, with decimals as numbers and dates and paths as text."""
    say(
        json.dumps(
            document, allow_nan=False, default=lambda value: float(value) if isinstance(value, Decimal) else str(value)
        )
    )


def announce(document: Mapping[str, object], sentence: str, as_json: bool) -> None:
    """Print a command's outcome: the document if `as_json` is true, and otherwise the sentence."""
    if as_json:
        print_json(document)
    else:
        say(sentence)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table as wide as it needs to be, since a figure that is cut short would mislead."""
    cells = [list(row) for row in rows]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for n, heading in enumerate(headings):
        numeric = any(isinstance(row[n], int | float | Decimal) and not isinstance(row[n], bool) for row in cells)
        table.add_column(Text(heading), justify="right" if numeric else "left", no_wrap=True)
    for row in cells:
        table.add_row(*(Text(_cell(value)) for value in row))
    with (console := Console(width=_WIDE, highlight=False)).capture() as captured:
        console.print(table)
    say("\n".join(line.rstrip() for line in captured.get().splitlines()))


def _cell(value: object) -> str:
    """Return a value as a table cell's text: a float with two decimals and thousands separators, and None as blank."""
    if isinstance(value, Decimal):
        return f"{value:,}"
    return "" if value is None else f"{value + 0.0:,.2f}" if isinstance(value, float) else str(value)


def print_records(
    kind: type[Any], records: Sequence[Any], as_json: bool, as_csv: bool, columns: Sequence[str] | None = None
) -> None:
    """Print dataclasses of the type `kind` as JSON or CSV with all fields, or as a table of those in `columns`."""
    names = [field.name for field in fields(kind)]
    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")
    if as_json:
        for record in records:
            print_json(asdict(record))
    elif as_csv:
        write_csv(sys.stdout, names, ([getattr(record, name) for name in names] for record in records))
    elif records:
        shown = columns or names
        print_table(
            [name.replace("_", " ") for name in shown],
            ([getattr(record, name) for name in shown] for record in records),
        )
    else:
        say("Nothing to list.")
