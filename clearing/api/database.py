"""Looks after the database itself."""

from datetime import UTC, datetime
from pathlib import Path

from clearing.api.context import Context
from clearing.store import chain, database
from clearing.store.chain import Receipt
from clearing.store.connection import Server


def name(context: Context) -> str:
    """The database's path or URL, without its password."""
    return Server(context.db).name


def upgrade(context: Context) -> tuple[str | None, str, Path | None]:
    """The schema before, the schema now, and the backup that was made first, if any."""
    return database.upgrade(context.db)


def backup(context: Context, out: str | Path | None = None) -> Path:
    return database.backup(context.db, Path(out or f"clearing-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.db"))


def receipt(context: Context) -> Receipt:
    with context.server().reading() as connection:
        return chain.receipt(connection)
