"""This module writes an invoice as a printable page, as CSV, as a workbook, and as the signed JSON document."""

import io
import re
import tempfile
from contextlib import suppress
from dataclasses import astuple
from decimal import Decimal
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from clearing.exports.workbooks import Sheet, write_workbook
from clearing.market.csv_text import write_csv
from clearing.market.errors import Fault, InputError
from clearing.market.invoice import Invoice
from clearing.market.replacing import replace_atomically

_FIGURES = ("standalone_cost", "cost", "payment")
_NAME_LENGTH = 30


def prepare_folder(folder: Path) -> None:
    """Make the folder, and check that files can be written to it.

    Call this before an invoice is issued, since that cannot be undone.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "is a file, not a folder" if folder.is_file() else f"cannot be written: {error.strerror}"
        raise InputError(Fault(cause, str(folder))) from error


def mark_unfinished(folder: Path, market: str, number: int) -> int:
    """Leave a marker file in the folder, which says that the invoices from `number` on have no files there yet.

    Return the first invoice number that lacks files, which is lower if an interrupted run left an earlier marker.
    """
    with suppress(OSError, ValueError):
        return min(number, int(_unfinished_note_path(folder, market).read_text(encoding="utf-8")))
    with replace_atomically(_unfinished_note_path(folder, market)) as scratch:
        scratch.write_text(f"{number}\n", encoding="utf-8")
    return number


def mark_finished(folder: Path, market: str) -> None:
    """Record that all of the market's invoices have been written to the folder, by deleting its marker file."""
    _unfinished_note_path(folder, market).unlink(missing_ok=True)


def _unfinished_note_path(folder: Path, market: str) -> Path:
    """Return the path of the hidden marker file that holds the number of the first invoice not yet exported."""
    return folder / f".unfinished-{_shorten_for_file_name(market)}"


def write_invoice(invoice: Invoice, folder: Path) -> None:
    """Write an invoice as four files named MARKET-NUMBER-AREA, with the endings .html, .csv, .json and .xlsx."""
    stem = f"{_shorten_for_file_name(invoice.market)}-{invoice.number:06}-{_shorten_for_file_name(invoice.area)}"
    lines = _lines(invoice)
    write_csv(table := io.StringIO(), lines.headings, lines.rows)
    for ending, text in (("html", _page(invoice)), ("csv", table.getvalue()), ("json", f"{invoice.text}\n")):
        with replace_atomically(folder / f"{stem}.{ending}") as scratch:
            scratch.write_text(text, encoding="utf-8")
    write_workbook(folder / f"{stem}.xlsx", [_summary(invoice), lines])


def _shorten_for_file_name(name: str) -> str:
    """Shorten a name for use in a file's name, with underscores for all but letters and digits."""
    return re.sub(r"\W+", "_", name)[:_NAME_LENGTH]


def _summary(invoice: Invoice) -> Sheet:
    names = ("number", "market", "area", "amount", "currency", "to", "issued_at", "signed_by", "receipt")
    return Sheet("Invoice", names, [[getattr(invoice, name) for name in names]])


def _lines(invoice: Invoice) -> Sheet:
    """Return a sheet with one row per invoice line, giving its day, amount, costs and payment.

    A line that corrects an earlier invoice also shows the earlier figures.
    """
    headings = ("number", "area", "day", "revision", "amount", "currency", "reason", *_FIGURES)
    rows = [
        [
            *(invoice.number, invoice.area, line.day, line.revision, line.amount, invoice.currency, line.reason),
            *astuple(line.figures),
            *(astuple(line.before) if line.before else (None,) * len(_FIGURES)),
            *(line.invoice_before, line.charge, line.energy_mwh, line.penalty_savings),
        ]
        for line in invoice.lines
    ]
    before = (f"{name}_before" for name in (*_FIGURES, "invoice"))
    return Sheet("Lines", (*headings, *before, "charge", "energy_mwh", "penalty_savings"), rows)


def _page(invoice: Invoice) -> str:
    """Return the invoice as a printable HTML page."""
    environment = Environment(
        loader=PackageLoader("clearing.exports", ""), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters["money"] = _format_money
    environment.filters["energy"] = _format_energy
    market = [line for line in invoice.lines if line.charge == "market"]
    return environment.get_template("invoice.html").render(
        invoice=invoice,
        days=[line for line in market if line.before is None],
        corrections=[line for line in market if line.before is not None],
        deviations=[line for line in invoice.lines if line.charge == "deviation"],
    )


def _format_money(amount: Decimal | None, sign: str = "-") -> str:
    """Return an amount as text with thousands separators, or a dash for None. `sign="+"` also marks positive ones."""
    return "–" if amount is None else f"{amount:{sign if amount else '-'},}".replace("-", "−")


def _format_energy(mwh: float | None) -> str:
    """Write MWh to one decimal, and None as a dash."""
    return "–" if mwh is None else f"{round(mwh, 1) + 0.0:,.1f}".replace("-", "−")
