"""This module stores invoices, each with the billed amounts that it covers, and reads them back as they were issued."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import Connection, Table, func, select

from clearing.market.errors import InputError
from clearing.market.invoice import ChargeKind, Invoice
from clearing.market.rules import minor_digits
from clearing.store import chain, schema


def last_number(connection: Connection, market: str) -> int:
    """Return the number of the market's latest invoice, or 0 before its first."""
    return connection.scalar(select(func.max(schema.invoice.c.number)).filter_by(market=market)) or 0


def find_invoice(connection: Connection, market: str, number: int) -> Invoice:
    """Return the market's invoice with this number, or raise an `InputError` if there is none."""
    if not 1 <= number <= (last := last_number(connection, market)):
        raise InputError(
            f"market {market} has no invoice {number}; " + (f"its last is {last}" if last else "none has been issued")
        )
    query = select(schema.invoice.c.document).filter_by(market=market, number=number)
    return Invoice(connection.execute(query).scalar_one())


def list_invoices(connection: Connection, market: str, area: str | None = None) -> list[Invoice]:
    """Return the market's invoices, or those to one area, in the order of their numbers."""
    table = schema.invoice
    query = select(table.c.document).filter_by(market=market).order_by(table.c.number)
    return [Invoice(text) for text in connection.scalars(query if area is None else query.filter_by(area=area))]


def add_invoices(connection: Connection, market: str, last_day: date, invoices: Sequence[Invoice]) -> None:
    """Store a batch of invoices as one entry in the settlement database.

    Unique constraints prevent an invoice number from being reused, and an amount from being invoiced twice.
    """
    scale = 10 ** minor_digits(invoices[0].currency)

    def list_lines(charge: ChargeKind, settled: Table, link: str) -> list[dict[str, object]]:
        query = select(settled.c.day, settled.c.revision, settled.c.entry).filter_by(market=market)
        entry_of = {(date.fromisoformat(day), revision): entry for day, revision, entry in connection.execute(query)}
        return [
            {
                "number": each.number,
                link: entry_of[line.day, line.revision],
                "area": each.area,
                "amount": line.amount * scale,
            }
            for each in invoices
            for line in each.lines
            if line.charge == charge
        ]

    rows: chain.Rows = {
        schema.invoice: [
            {
                "number": each.number,
                "market": market,
                "area": each.area,
                "last_day": last_day.isoformat(),
                "amount": each.amount * scale,
                "document": each.text,
            }
            for each in invoices
        ],
        schema.invoice_line: list_lines("market", schema.settlement, "settlement_entry"),
        schema.deviation_invoice_line: list_lines("deviation", schema.deviation_settlement, "deviation_entry"),
    }
    chain.append(connection, "invoices", market, last_day, rows)
