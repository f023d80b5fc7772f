import pytest
from sqlalchemy import LargeBinary, Text, delete, insert, select, text, update

from clearing import Ledger, StoreError
from clearing.audit.chain import verify_chain
from clearing.audit.findings import AuditReport
from clearing.audit.ledger import AuditScope, audit
from clearing.roles.results import read_receipt
from clearing.store import schema
from clearing.store.connection import Server
from tests.support.ledgers import fill_every_table, forge, raw, without_triggers
from tests.support.thorough import every


def altered(column, value):
    if isinstance(column.type, LargeBinary):
        return value + b"x"
    return f"{value}x" if isinstance(column.type, Text) else (value or 0) + 1000


def tamperings(db):
    """For every table: each column of its last row changed, that row dropped, and a row added. With the undoing."""
    for table in schema.metadata.sorted_tables:
        with raw(db) as connection:
            row = dict(connection.execute(select(table).order_by(table.c.entry.desc())).mappings().first())

        def at(values, table=table):
            return [column == values[column.name] for column in table.primary_key]

        for column in table.c:
            new = row | {column.name: altered(column, row[column.name])}
            yield "change", update(table).where(*at(row)).values(new), update(table).where(*at(new)).values(row)
        yield "drop", delete(table).where(*at(row)), insert(table).values(row)
        extra = {column.name: altered(column, row[column.name]) for column in table.c}
        for added in (extra, extra | {"entry": row["entry"]})[: 1 + (list(table.primary_key) != [table.c.entry])]:
            yield "insert", insert(table).values(added), delete(table).where(*at(added))


def test_triggers_refuse_every_change_and_every_drop(db):
    fill_every_table(db)
    server = Server(db)
    for kind, statement, _ in tamperings(db):
        if kind != "insert":
            with pytest.raises(StoreError, match="append-only"), server.writing() as connection:
                connection.execute(statement)
    for name in schema.metadata.tables:
        sql = f'INSERT OR REPLACE INTO "{name}" SELECT * FROM "{name}"' if server.path else f'TRUNCATE "{name}" CASCADE'
        with pytest.raises(StoreError, match="append-only"), server.writing() as connection:
            connection.execute(text(sql))


@pytest.mark.slow
def test_without_triggers_the_audit_finds_every_change_drop_and_insert(db):
    receipt = fill_every_table(db)
    server = Server(db)  # one engine for all, which keeps its compiled statements
    with without_triggers(db):
        lost_triggers = Ledger(db).audit().findings
        for _, statement, undoing in list(tamperings(db))[:: every(7 if server.path else 11)]:
            with raw(db) as connection:
                assert connection.execute(statement).rowcount
            if server.path:
                report = audit(server, AuditScope(receipt=read_receipt(receipt)))
            else:  # the rest of the audit does not depend on the database, and is slower on this one
                verify_chain(server, read_receipt(receipt), report := AuditReport())
            assert set(report.findings) - set(lost_triggers), statement
            with raw(db) as connection:
                connection.execute(undoing)
    assert Ledger(db).audit(receipt=receipt).clean


def test_only_a_receipt_exposes_a_dropped_tail_or_a_full_rewrite(db):
    receipt = fill_every_table(db)
    forge(db, "DELETE FROM finalization", "DELETE FROM ledger_entry WHERE kind = 'finalization'")
    shorter = Ledger(db).audit()
    assert shorter.clean
    assert "no such entry" in Ledger(db).audit(receipt=receipt).findings[0].found
    forge(db, "UPDATE settlement SET reason = 'another story' WHERE revision = 2")
    assert {each.record.split(":")[0] for each in Ledger(db).audit().findings} == {
        "market m, invoice 1",
        "market m, invoice 2",
    }
    forge(
        db, *(f"DELETE FROM {name}" for name in ("invoice_line", "deviation_invoice_line", "invoice"))
    )  # they quote the reason, and a receipt
    assert Ledger(db).audit().clean
    assert not Ledger(db).audit(receipt=shorter.receipt).clean


def test_foreign_keys_are_enforced(db):
    fill_every_table(db)
    with pytest.raises(StoreError, match=r"(?i)foreign key"), Server(db).writing() as connection:
        connection.execute(insert(schema.bill).values(entry=999, area="a", amount=1))
