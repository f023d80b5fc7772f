"""Fills and tampers with ledgers."""

from contextlib import contextmanager

from sqlalchemy import select, text, update

from clearing import Ledger
from clearing.case.reading import read_case
from clearing.store import chain, encodings, scan, schema
from clearing.store.connection import Server
from tests.support.markets import DAY, pair


def fill_every_table(db):
    """Two revisions of one day, the second of them final. Returns the receipt."""
    ledger = Ledger(db)
    ledger.run(read_case(pair(40)))
    ledger.run(read_case(pair(60)), reason="a new offer")
    ledger.finalize(DAY)
    return ledger.audit().receipt


@contextmanager
def raw(db):
    """A transaction with neither foreign keys nor the package's error handling."""
    server = Server(db)
    with server._engine.begin() as connection:
        connection.exec_driver_sql("BEGIN" if server.path else "SET session_replication_role = replica")
        yield connection


def drop_triggers(db):
    """PostgreSQL needs nothing, since `raw` runs with its triggers off."""
    if Server(db).path:
        with raw(db) as connection:
            for name in connection.scalars(text("SELECT name FROM sqlite_master WHERE type = 'trigger'")).all():
                connection.exec_driver_sql(f"DROP TRIGGER {name}")


def forge(db, *statements):
    """Runs SQL on the ledger, then rewrites every hash, as someone with full access could."""
    drop_triggers(db)
    with raw(db) as connection:
        for statement in statements:
            assert connection.execute(text(statement) if isinstance(statement, str) else statement).rowcount
        head, entries = chain.GENESIS, schema.ledger_entry
        for entry in connection.execute(select(entries).order_by(entries.c.entry)).mappings().all():
            number, header = entry["entry"], {**entry, "previous_hash": head}
            digests = [
                chain.row_digest(name, row)
                for name, columns in encodings.COLUMNS[1].items()
                for row in scan.rows_between(connection, name, columns.split(), number - 1, number)
            ]
            head = chain.entry_hash([header[name] for name in chain.HEADER], digests)
            connection.execute(
                update(entries).filter_by(entry=number).values(previous_hash=header["previous_hash"], hash=head)
            )
