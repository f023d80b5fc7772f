"""This module checks that each billed amount is invoiced exactly once, and that invoices agree with the ledger."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

from clearing.audit.findings import AuditReport, Checker
from clearing.market.rules import minor_digits
from clearing.signing.documents import signature_fault
from clearing.signing.keys import PublicKey, can_sign
from clearing.store import scan
from clearing.store.connection import Connection, Server

_FIGURES = ("standalone_cost", "cost", "payment")
_LINES = {"market": ("invoice_line", "settlement_entry"), "deviation": ("deviation_invoice_line", "deviation_entry")}


_Bill: TypeAlias = tuple[str, int, str]
"""This key identifies a billed amount: (kind of charge, ledger entry of the settlement that billed it, area)."""


class _Revision(NamedTuple):
    """This describes one settlement, original or corrected, of a day's market payments or of its metered deviations."""

    market: str
    day: str
    number: int
    predecessor: int | None
    reason: str | None
    market_entry: int


class _BilledLine(NamedTuple):
    """This is one line of an invoice: the stored charge that it refers to, and the amount that it states."""

    bill: _Bill
    amount: int


@dataclass
class _Rows:
    """This holds the stored settlements, billed amounts and market rules that invoices are checked against."""

    revisions: dict[tuple[str, int], _Revision]
    rules: dict[int, Any]
    bills: dict[_Bill, int]
    figures: dict[_Bill, Any]
    runs: dict[int, Any]
    invoiced_by: dict[_Bill, int] = field(default_factory=dict)
    """This maps each billed amount to the number of its invoice, among the invoices that have been checked so far."""


def check_invoices(server: Server, report: AuditReport) -> None:
    """Check all invoices' numbers, amounts and documents, and that each amount due was invoiced exactly once.

    The last check needs every invoice, so all are checked, whatever days the audit is for.
    """
    with server.reading() as connection:
        invoices = scan.rows_where(connection, "invoice", "entry number market area last_day amount document")
        lines_of = defaultdict(list)
        for charge, (table, link) in _LINES.items():
            for run, number, entry, area, amount in scan.rows_where(
                connection, table, f"entry number {link} area amount"
            ):
                lines_of[run, number].append(_BilledLine((charge, entry, area), amount))
        if not (invoices or lines_of):
            return
        rows = _read(connection, {each.entry for each in invoices})
    runs = defaultdict(list)
    for invoice in sorted(invoices, key=lambda each: (each.entry, each.number)):
        runs[invoice.entry].append(invoice)
    for entry, number in lines_of.keys() - {(each.entry, each.number) for each in invoices}:
        Checker(report, None, f"entry {entry}").fail(f"invoice {number}, which has lines", "present", "missing")
    last_number: Counter[str] = Counter()
    for run in runs.values():
        market = Checker(report, None, f"market {run[0].market}")
        first = last_number[run[0].market] + 1
        market.equal("invoice numbers", [*range(first, first + len(run))], [each.number for each in run])
        last_number[run[0].market] = run[-1].number
        _check_run(market, run, lines_of, rows)
    if not can_sign() and any('"signature"' in each.document for each in invoices):
        report.notes.append("the invoices' signatures were not checked: that needs the extra 'service'")


def verify_invoice(document: Mapping[str, Any], operator: PublicKey) -> AuditReport:
    """Check that the operator signed this invoice and that its amounts add up. No database is needed."""
    check = Checker(AuditReport(), None, "invoice")
    if fault := signature_fault(document, "invoice", operator):
        check.fail("signature", f"one by the operator's key, {operator.id}", fault)
        return check.report
    try:
        scale = 10 ** minor_digits(document["currency"])
        amounts = [round(line["amount"] * scale) for line in document["lines"]]
        check.equal("amount, as the sum of its lines", sum(amounts), round(document["amount"] * scale))
        for line, amount in zip(document["lines"], amounts, strict=True):
            now, before = (round(each["payment"] * scale) if each else 0 for each in (line, line["before"]))
            check.equal(f"amount of {line['day']}, revision {line['revision']}", now - before, amount)
        check.report.receipt = document["receipt"]
    except (LookupError, TypeError, AttributeError) as error:
        check.fail("fields", "complete and readable", f"{type(error).__name__}: {error}")
    return check.report


def _read(connection: Connection, runs: set[int]) -> _Rows:
    """Read from the database the settlements, billed amounts and currencies needed to audit invoices.

    `runs` holds the database ID of each batch of issued invoices.
    """

    def read(table: str, columns: str, **values: object) -> list[Any]:
        return scan.rows_where(connection, table, columns, **values)

    rows = _Rows(
        revisions={
            ("market", entry): _Revision(*head)
            for entry, *head in read("settlement", "entry market day revision predecessor reason market_entry")
        },
        rules={each.entry: each for each in read("market_version", "entry currency minor_digits")},
        bills={("market", entry, area): amount for entry, area, amount in read("bill", "entry area amount")},
        figures={
            ("market", each.entry, each.area): each
            for each in read("area_settlement", f"entry area {' '.join(_FIGURES)} net_import_mwh avoided_penalties")
        },
        runs={run: each for run in runs for each in read("ledger_entry", "previous_hash encoding", entry=run)},
    )
    heads = read("deviation_settlement", "entry market day revision reason settlement_entry")
    entry_of = {(each.market, each.day, each.revision): each.entry for each in heads}
    for entry, market, day, number, reason, settled in heads:
        before, rules = entry_of.get((market, day, number - 1)), rows.revisions["market", settled].market_entry
        rows.revisions["deviation", entry] = _Revision(market, day, number, before, reason, rules)
    for each in read("area_deviation", "entry area deviation_mwh payment billed"):
        rows.bills["deviation", each.entry, each.area] = each.billed
        rows.figures["deviation", each.entry, each.area] = each
    return rows


def _check_run(
    check: Checker, run: Sequence[Any], lines_of: Mapping[tuple[int, int], list[_BilledLine]], rows: _Rows
) -> None:
    """Check that invoices issued together (`run`) sum to zero, and cover exactly the amounts then due.

    `lines_of` maps (invoice.entry, invoice.number) to that invoice's lines.
    """
    head, whole = run[0], check.within(f"invoices {run[0].number} to {run[-1].number}")
    whole.equal("sum of the amounts", 0, sum(each.amount for each in run))
    whole.equal("areas with several invoices", 0, len(run) - len({each.area for each in run}))
    covered = {
        key
        for key, each in rows.revisions.items()
        if each.market == head.market and key[1] < head.entry and each.day <= head.last_day
    }
    due = {bill: amount for bill, amount in rows.bills.items() if bill[:2] in covered and bill not in rows.invoiced_by}
    for invoice in run:
        own, lines = check.within(f"invoice {invoice.number}"), lines_of[invoice.entry, invoice.number]
        own.equal("amount, as the sum of its lines", sum(line.amount for line in lines), invoice.amount)
        own.equal("areas of its lines", [invoice.area], sorted({line.bill[2] for line in lines}))
        for bill, amount in lines:
            earlier = rows.invoiced_by.get(bill)
            owed = due.pop(bill, f"no line; invoice {earlier} has it" if earlier else "no line; it was not due")
            _checker_for_bill(own, bill, rows).equal("amount invoiced", owed, amount)
            rows.invoiced_by.setdefault(bill, invoice.number)
        try:
            _check_document(own, invoice, lines, rows)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            own.fail("document", "complete and readable", f"{type(error).__name__}: {error}")
    for bill, amount in due.items():
        _checker_for_bill(whole, bill, rows).fail("amount invoiced", amount, "no line")


def _checker_for_bill(check: Checker, bill: _Bill, rows: _Rows) -> Checker:
    """Return a copy of the audit's checker that labels each error it finds with the bill concerned.

    The label includes the bill's market day and settlement version, if they are known.
    """
    charge, entry, area = bill
    name = "bill" if charge == "market" else "deviation bill"
    if (revision := rows.revisions.get((charge, entry))) is None:
        return check.within(f"{name} of entry {entry} to {area}")
    return Checker(check.report, revision.day, f"{check.record}, {name} of revision {revision.number} to {area}")


def _check_document(check: Checker, invoice: Any, lines: Sequence[_BilledLine], rows: _Rows) -> None:
    """Check that an invoice's JSON document says what the ledger's rows do, and that any signature on it holds."""
    document, run = json.loads(invoice.document, parse_float=Decimal), rows.runs[invoice.entry]
    lines = sorted(lines, key=lambda line: (rows.revisions[line.bill[:2]].day, line.bill[0] != "market", line.bill[1]))
    rules = rows.rules[rows.revisions[lines[0].bill[:2]].market_entry]

    def money(amount: int | None) -> Decimal | None:
        return None if amount is None else Decimal(amount).scaleb(-rules.minor_digits)

    def figures(bill: _Bill) -> dict[str, object]:
        held = rows.figures.get(bill)
        return {name: money(getattr(held, name, 0 if name == "payment" else None)) for name in _FIGURES}

    def quantities(bill: _Bill) -> dict[str, object]:
        """Return the fields that invoice lines have from ledger encoding 3 on: charge, energy and penalties avoided."""
        held, energy = rows.figures.get(bill), "net_import_mwh" if bill[0] == "market" else "deviation_mwh"
        shown = {"charge": bill[0], energy: held and Decimal(repr(round(getattr(held, energy), 6)))}
        return shown | ({"penalty_savings": held and money(held.avoided_penalties)} if bill[0] == "market" else {})

    head = {
        "number": invoice.number,
        "market": invoice.market,
        "area": invoice.area,
        "amount": money(invoice.amount),
        "currency": rules.currency,
        "to": invoice.last_day,
        "receipt": f"{invoice.entry - 1}:{run.previous_hash}",
    }
    for name, value in head.items():
        check.equal(f"{name} in its document", value, document[name])
    check.equal("number of lines in its document", len(lines), len(document["lines"]))
    for place, ((bill, amount), shown) in enumerate(zip(lines, document["lines"], strict=False), start=1):
        each = rows.revisions[bill[:2]]
        line = {
            "day": each.day,
            "revision": each.number,
            "amount": money(amount),
            "reason": each.reason,
            "before": None,
        }
        if each.predecessor:
            earlier = (bill[0], each.predecessor, bill[2])
            line["before"] = figures(earlier) | {"invoice": rows.invoiced_by.get(earlier)}
        for name, value in (line | figures(bill) | (quantities(bill) if run.encoding >= 3 else {})).items():
            check.equal(f"{name} on line {place} of its document", value, shown[name])
    if document.keys() & {"signature", "public_key"} and can_sign():
        fault = signature_fault(json.loads(invoice.document), "invoice", PublicKey(document["public_key"]))
        check.equal("signature", "a valid one", fault or "a valid one")
