"""These functions upgrade and back up the ledger's database, and return its name and its latest hash."""

from datetime import UTC, datetime
from pathlib import Path

from clearing.api.context import Context
from clearing.store import chain, database
from clearing.store.chain import Receipt
from clearing.store.connection import Server


def name(context: Context) -> str:
    """Return the database's path or URL, without its password."""
    return Server(context.db).name


def upgrade(context: Context) -> tuple[str | None, str, Path | None]:
    """Migrate the database to this release's schema. Return the old and new schema versions, and any backup's path."""
    return database.upgrade(context.db)


def backup(context: Context, out: str | Path | None = None) -> Path:
    """Copy the settlement database to a new SQLite file, and return the file's path.

    The file is `out`, or by default is named after the current time.
    """
    return database.backup(context.db, Path(out or f"clearing-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.db"))


def receipt(context: Context) -> Receipt:
    """Return the settlement database's number of entries and the latest hash in its hash chain.

    An audit can later use them to prove that none of those entries was rewritten.
    """
    with context.server().reading() as connection:
        return chain.receipt(connection)
