"""Checks that every billed amount is invoiced exactly once, and that each invoice says what the ledger does."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from clearing.audit.findings import AuditReport, Checker
from clearing.market.rules import minor_digits
from clearing.signing.documents import signature_fault
from clearing.signing.keys import PublicKey, can_sign
from clearing.store import scan
from clearing.store.connection import Connection, Server

_FIGURES = ("standalone_cost", "cost", "payment")


@dataclass
class _Rows:
    """What the invoices are checked against. A bill is known by its settlement's entry and its area."""

    settlements: dict[int, Any]
    rules: dict[int, Any]
    bills: dict[tuple[int, str], int]
    figures: dict[tuple[int, str], Sequence[int]]
    hashes: dict[int, str]
    invoiced_by: dict[tuple[int, str], int] = field(default_factory=dict)
    """The number of each bill's invoice, among those that have been checked so far."""


def check_invoices(server: Server, report: AuditReport) -> None:
    """All of them, whatever days the audit is for: whether a bill is invoiced once depends on every invoice."""
    with server.reading() as connection:
        invoices = scan.rows_where(connection, "invoice", "entry number market area last_day amount document")
        lines = scan.rows_where(connection, "invoice_line", "entry number settlement_entry area amount")
        if not (invoices or lines):
            return
        rows = _read(connection, {each.entry for each in invoices})
    runs, lines_of = defaultdict(list), defaultdict(list)
    for line in lines:
        lines_of[line.entry, line.number].append(line)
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
    """What an area can check with no ledger: that the operator signed this document, and that it adds up."""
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
    settlements = scan.rows_where(connection, "settlement", "entry market day revision predecessor reason market_entry")
    figures = scan.rows_where(connection, "area_settlement", " ".join(("entry", "area", *_FIGURES)))
    return _Rows(
        settlements={each.entry: each for each in settlements},
        rules={
            each.entry: each for each in scan.rows_where(connection, "market_version", "entry currency minor_digits")
        },
        bills={
            (entry, area): amount for entry, area, amount in scan.rows_where(connection, "bill", "entry area amount")
        },
        figures={(entry, area): amounts for entry, area, *amounts in figures},
        hashes={
            run: previous
            for run in runs
            for (previous,) in scan.rows_where(connection, "ledger_entry", "previous_hash", entry=run)
        },
    )


def _check_run(check: Checker, run: Sequence[Any], lines_of: Mapping[tuple[int, int], list[Any]], rows: _Rows) -> None:
    head, whole = run[0], check.within(f"invoices {run[0].number} to {run[-1].number}")
    whole.equal("sum of the amounts", 0, sum(each.amount for each in run))
    whole.equal("areas with several invoices", 0, len(run) - len({each.area for each in run}))
    covered = {
        entry
        for entry, each in rows.settlements.items()
        if each.market == head.market and entry < head.entry and each.day <= head.last_day
    }
    due = {bill: amount for bill, amount in rows.bills.items() if bill[0] in covered and bill not in rows.invoiced_by}
    for invoice in run:
        own, lines = check.within(f"invoice {invoice.number}"), lines_of[invoice.entry, invoice.number]
        own.equal("amount, as the sum of its lines", sum(line.amount for line in lines), invoice.amount)
        own.equal("areas of its lines", [invoice.area], sorted({line.area for line in lines}))
        for line in lines:
            bill = (line.settlement_entry, line.area)
            earlier = rows.invoiced_by.get(bill)
            owed = due.pop(bill, f"no line; invoice {earlier} has it" if earlier else "no line; it was not due")
            _about(own, bill, rows).equal("amount invoiced", owed, line.amount)
            rows.invoiced_by.setdefault(bill, invoice.number)
        try:
            _check_document(own, invoice, lines, rows)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            own.fail("document", "complete and readable", f"{type(error).__name__}: {error}")
    for bill, amount in due.items():
        _about(whole, bill, rows).fail("amount invoiced", amount, "no line")


def _about(check: Checker, bill: tuple[int, str], rows: _Rows) -> Checker:
    if (settlement := rows.settlements.get(bill[0])) is None:
        return check.within(f"bill of entry {bill[0]} to {bill[1]}")
    return Checker(check.report, settlement.day, f"{check.record}, bill of revision {settlement.revision} to {bill[1]}")


def _check_document(check: Checker, invoice: Any, lines: Sequence[Any], rows: _Rows) -> None:
    document = json.loads(invoice.document, parse_float=Decimal)
    amounts = {line.settlement_entry: line.amount for line in lines}
    settlements = sorted((rows.settlements[entry] for entry in amounts), key=lambda each: (each.day, each.revision))
    rules = rows.rules[settlements[0].market_entry]

    def money(amount: int | None) -> Decimal | None:
        return None if amount is None else Decimal(amount).scaleb(-rules.minor_digits)

    def figures(entry: int) -> dict[str, object]:
        return dict(zip(_FIGURES, map(money, rows.figures.get((entry, invoice.area), (None, None, 0))), strict=True))

    head = {
        "number": invoice.number,
        "market": invoice.market,
        "area": invoice.area,
        "amount": money(invoice.amount),
        "currency": rules.currency,
        "to": invoice.last_day,
        "receipt": f"{invoice.entry - 1}:{rows.hashes[invoice.entry]}",
    }
    for name, value in head.items():
        check.equal(f"{name} in its document", value, document[name])
    check.equal("number of lines in its document", len(settlements), len(document["lines"]))
    for place, (each, shown) in enumerate(zip(settlements, document["lines"], strict=False), start=1):
        line = {"day": each.day, "revision": each.revision, "amount": money(amounts[each.entry]), "reason": each.reason}
        before = each.predecessor and figures(each.predecessor) | {
            "invoice": rows.invoiced_by.get((each.predecessor, invoice.area))
        }
        for name, value in (line | figures(each.entry) | {"before": before}).items():
            check.equal(f"{name} on line {place} of its document", value, shown[name])
    if document.keys() & {"signature", "public_key"} and can_sign():
        fault = signature_fault(json.loads(invoice.document), "invoice", PublicKey(document["public_key"]))
        check.equal("signature", "a valid one", fault or "a valid one")
