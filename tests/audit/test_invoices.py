"""Invoices that are wrong under a hash chain that is right."""

from datetime import timedelta
from pathlib import Path

import pytest

from clearing.signing.keys import write_key_pair
from tests.support.billing import DAYS, corrected_ledger
from tests.support.ledgers import forge

CORRECTION = "(SELECT entry FROM settlement WHERE revision = 2)"
LAST_DAY = "(SELECT max(entry) FROM settlement)"


def in_document(old, new):
    return [f"UPDATE invoice SET document = replace(document, '{old}', '{new}') WHERE number = 4"]


@pytest.mark.parametrize(
    ("statements", "record", "found"),
    [
        (
            [
                f"DELETE FROM invoice_line WHERE settlement_entry = {CORRECTION}",
                "UPDATE invoice SET amount = amount / 25200 * 18000 WHERE number > 2",
            ],
            "bill of revision 2 to b<i>: amount invoiced",
            "no line",
        ),
        (
            [f"INSERT INTO invoice_line SELECT entry, number, {LAST_DAY}, area, 0 FROM invoice WHERE number = 4"],
            "invoice 4, bill of revision 1 to b<i>: amount invoiced",
            "0",
        ),
        (
            [f"UPDATE invoice_line SET amount = amount + 1 WHERE settlement_entry = {CORRECTION}"],
            "amount invoiced",
            "720001",
        ),
        (["UPDATE invoice SET amount = amount + 1 WHERE number = 4"], "sum of the amounts", "1"),
        (
            [f"UPDATE {table} SET number = 5 WHERE number = 4" for table in ("invoice", "invoice_line")],
            "invoice numbers",
            "[3, 5]",
        ),
        (["DELETE FROM invoice WHERE number = 4"], "invoice 4, which has lines", "missing"),
        (in_document('"amount": 7200.0', '"amount": 7200.01'), "amount on line 1 of its document", "7200.01"),
        (in_document("late offer", "whim"), "reason on line 1 of its document", "=2+2 <script>whim</script>"),
        (in_document('"issued_at": "2', '"issued_at": "1'), "signature", "a signature that does not fit the content"),
        (in_document('"signature"', '"other"'), "signature", "no signature"),
        (in_document('"lines"', '"other"'), "invoice 4: document", "KeyError: 'lines'"),
    ],
)
def test_a_wrong_invoice_is_a_finding(statements, record, found):
    ledger = corrected_ledger()
    write_key_pair(Path("key"))
    ledger.invoice(DAYS[1], key="key")
    forge("clearing.db", *statements)
    findings = ledger.audit(DAYS[2] + timedelta(days=1)).findings  # invoices are checked whatever the days
    assert [each for each in findings if each.record.endswith(record) and each.found == found], findings


def test_a_bill_that_is_invoiced_twice_is_a_finding():
    """The table's unique key forbids it, so the table is made again without that."""
    ledger = corrected_ledger()
    ledger.invoice(DAYS[1])
    forge(
        "clearing.db",
        "CREATE TABLE kept AS SELECT * FROM invoice_line",
        "DROP TABLE invoice_line",
        "CREATE TABLE invoice_line AS SELECT * FROM kept",
        "INSERT INTO invoice_line SELECT (SELECT max(entry) FROM kept), 4, settlement_entry, area, amount "
        "FROM kept WHERE number = 2",
    )
    assert "no line; invoice 2 has it" in [each.expected for each in ledger.audit().findings]
