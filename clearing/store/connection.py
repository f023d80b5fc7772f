"""Connects to SQLite or PostgreSQL, runs transactions, and keeps passwords out of what is shown."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from copy import copy
from functools import partial
from pathlib import Path

from sqlalchemy import URL, Connection, create_engine, exc, make_url
from sqlalchemy.pool import NullPool, QueuePool

from clearing.market.errors import InputError, StoreError, missing_extra

__all__ = ["VERSION_TABLE", "Connection", "Server"]

VERSION_TABLE = "clearing_version"
_DEFAULT_FILE = "clearing.db"
_WAIT_S = 300
_POOLED = 8
_WRITER_LOCK = 0x636C656172
"""Names the advisory lock that makes PostgreSQL's writers take turns, as SQLite's do."""


class Server:
    """A database, whatever it holds. `name` is safe to show. `path` is None unless it is a SQLite file."""

    def __init__(self, location: str | Path | None = None) -> None:
        url = _url(str(location or os.environ.get("CLEARING_DB") or _DEFAULT_FILE))
        self.path = Path(url.database or "") if url.drivername == "sqlite" else None
        self._secrets = [text for text in (url.password, *url.normalized_query.get("password", ())) if text]
        self.name = str(self.path or url.set(drivername="postgresql", query={}).render_as_string(hide_password=True))
        arguments = {"timeout": _WAIT_S, "isolation_level": None, "check_same_thread": False} if self.path else {}
        self._new_engine = partial(create_engine, url, connect_args=arguments, hide_parameters=True)
        try:
            self._engine = self._new_engine(poolclass=NullPool)
        except ImportError as error:
            raise missing_extra("postgres", "PostgreSQL") from error

    @contextmanager
    def pooled(self) -> Iterator["Server"]:
        """The same database, with a few connections kept open for a process that makes many short transactions."""
        server = copy(self)
        server._engine = self._new_engine(
            poolclass=QueuePool, pool_size=_POOLED, max_overflow=0, pool_timeout=_WAIT_S, pool_pre_ping=not self.path
        )
        try:
            yield server
        finally:
            server._engine.dispose()

    def reading(self) -> AbstractContextManager[Connection]:
        """One consistent view. On SQLite it holds writers off, so keep it short."""
        return self._transaction("BEGIN" if self.path else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")

    def writing(self) -> AbstractContextManager[Connection]:
        """Waits until no one else writes. All of the transaction is stored, or none, schema changes included."""
        return self._transaction("BEGIN IMMEDIATE" if self.path else f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})")

    @contextmanager
    def discarding(self) -> Iterator[Connection]:
        """A transaction that is never stored and waits for no writer, for temporary objects."""
        with self._transaction("BEGIN" if self.path else "SET TRANSACTION READ WRITE") as connection:
            yield connection
            connection.rollback()

    @contextmanager
    def _transaction(self, opening: str) -> Iterator[Connection]:
        try:
            with self._engine.begin() as connection:
                if self.path:
                    connection.exec_driver_sql("PRAGMA foreign_keys = ON")
                connection.exec_driver_sql(opening)
                yield connection
        except exc.DBAPIError as error:
            cause = " ".join(str(error.orig).split())
            if "database is locked" in cause:
                cause = f"another process has held it for {_WAIT_S} s; try again when that has finished"
            for secret in self._secrets:
                cause = cause.replace(secret, "***")
            raise StoreError(f"database {self.name}: {cause}") from None


def _url(location: str) -> URL:
    if "://" not in location:
        if "password=" in location:
            raise InputError("give a PostgreSQL database as a URL: postgresql://user@host/name")
        return URL.create("sqlite", database=str(Path(location).expanduser().absolute()))
    try:
        url = make_url(location)
    except (exc.ArgumentError, ValueError):
        raise InputError("the database URL is not valid; write it as postgresql://user@host:port/name") from None
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return _url(str(url.database))
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("the database must be a SQLite file or a postgresql:// URL")
    if "@" in f"{url.host}{url.database}":
        raise InputError("the database URL has a second @; in a password, write @ as %40")
    return url.set(drivername="postgresql+psycopg")
