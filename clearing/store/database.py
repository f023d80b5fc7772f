"""This module opens, creates, upgrades and backs up the ledger's database, and checks the version of its schema."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from sqlalchemy import Connection, MetaData, insert, inspect, select, text

from clearing.market.errors import InputError, StoreError
from clearing.market.replacing import replace_atomically
from clearing.store import schema
from clearing.store.connection import VERSION_TABLE, Server

VERSIONS = ("0001", "0002", "0003")
"""This lists every migration, oldest first. Knowing them spares an ordinary command from loading Alembic."""
_ROWS_AT_ONCE = 500


def open_ledger(location: str | Path | None, create: bool = False, user: str | None = None) -> Server:
    """Open the settlement database at `location`. If it is missing and `create` is true, create it.

    Raise `StoreError` if the database needs an upgrade.
    """
    server = Server(location, user)
    version = _stored_version(server)
    if version is None and not create:
        raise _no_ledger(server)
    if version is None:
        _migrate(server)
    elif version != VERSIONS[-1]:
        raise StoreError(f"database {server.name} was made by an older release; run `clearing db upgrade` on it")
    return server


def _no_ledger(server: Server) -> InputError:
    return InputError(
        f"there is no ledger in {server.name}; `clearing run` or `clearing register` starts one, and --db names another"
    )


def has_ledger(location: str | Path | None) -> bool:
    return _stored_version(Server(location)) is not None


def upgrade(location: str | Path | None) -> tuple[str | None, str, Path | None]:
    """Migrate the settlement database to this release's schema. A SQLite file is backed up first.

    Return the schema's version before, its version now, and the path of the backup, if one was made.
    """
    server, copy = Server(location), None
    before = _stored_version(server)
    if before != VERSIONS[-1]:
        if before is not None and server.path:
            names = (server.path.with_name(f"{server.path.name}.{before}{f'-{n}' * bool(n)}.bak") for n in range(10**6))
            copy = backup(location, next(name for name in names if not name.exists()))
        _migrate(server)
    server.set_journal_mode()
    return before, VERSIONS[-1], copy


def backup(location: str | Path | None, target: Path) -> Path:
    """Copy a consistent snapshot of the settlement database to a new SQLite file, while others may still write.

    The copy is not in SQLite's WAL mode, so any tool can read it from any location.
    """
    server = Server(location)
    if (version := _stored_version(server)) is None:
        raise _no_ledger(server)
    if target.exists():
        raise InputError(f"{target} exists; a backup never overwrites a file")
    with suppress(StoreError):  # a ledger whose mode cannot be changed is still worth a copy
        server.set_journal_mode()
    with replace_atomically(target) as scratch, server.reading() as source:
        if server.path is None:
            copy_ledger(source, Server(scratch), version)
        try:
            with closing(sqlite3.connect(scratch)) as copy:
                if server.path:
                    source.execute(text(f"SELECT * FROM {VERSION_TABLE}")).all()  # fixes the moment
                    source.connection.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
        except sqlite3.Error as error:
            raise StoreError(f"{target} cannot be written: {error}") from error
    return target


def copy_ledger(source: Connection, target: Server, version: str) -> None:
    """Copy every row of a settlement database into an empty database.

    `version` is the source's schema version. The copy gets the same one, so it can be made before an upgrade.
    """
    _migrate(target, version)
    with target.writing() as copy:
        (tables := MetaData()).reflect(copy, only=lambda name, _: name in schema.metadata.tables)
        for table in tables.sorted_tables:
            rows = source.execute(select(table).order_by(table.c.entry).execution_options(yield_per=_ROWS_AT_ONCE))
            for batch in rows.mappings().partitions():
                copy.execute(insert(table), [dict(row) for row in batch])


def _stored_version(server: Server) -> str | None:
    """Return the version of the settlement database's schema, or None if the database is empty.

    Raise a `StoreError` if the database belongs to another application, or was made by a newer release.
    """
    if server.path and not server.path.exists():
        return None
    with server.reading() as connection:
        tables = set(inspect(connection).get_table_names())
        version = (
            connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}")) if VERSION_TABLE in tables else None
        )
    if version is None and (tables - {VERSION_TABLE} if server.path else tables & set(schema.metadata.tables)):
        raise StoreError(f"database {server.name} holds tables that are not a clearing ledger")
    if version is not None and version not in VERSIONS:
        raise StoreError(f"database {server.name} was made by a newer release (schema {version}); install that release")
    return None if version is None else str(version)


def migrations_folder() -> Path:
    """Return the folder of the migrations, which lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "_migrations" if (package / "_migrations").is_dir() else package.parent / "migrations"


def _migrate(server: Server, version: str = "head") -> None:
    """Apply the migrations up to `version`, all in one transaction."""
    from alembic import command
    from alembic.config import Config

    if server.path and not server.path.parent.is_dir():
        raise InputError(f"the folder of the database, {server.path.parent}, does not exist")
    config = Config()
    config.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
    with server.writing() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, version)
