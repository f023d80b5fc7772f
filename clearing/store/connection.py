"""This module connects to SQLite or PostgreSQL, runs transactions, and keeps passwords out of messages."""

import getpass
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from functools import partial
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, create_engine, exc, make_url
from sqlalchemy.pool import NullPool, QueuePool

from clearing.market import limits
from clearing.market.errors import InputError, StoreError, missing_extra
from clearing.store import postgresql, sqlite

__all__ = ["VERSION_TABLE", "Connection", "Server"]

VERSION_TABLE = "clearing_version"
_DEFAULT_FILE = "clearing.db"
_WAIT_S = 300
_POOLED = 8


class Server:
    """This is a handle on one SQLite or PostgreSQL database, and provides read and write transactions.

    The settlement tables need not exist yet. The attribute `name` is safe to show, and `path` is None except for a
    SQLite file. Writes are attributed to `user`, which defaults to CLEARING_USER, else to the login name.
    """

    def __init__(self, location: str | Path | None = None, user: str | None = None) -> None:
        self._user = _resolve_user(user)
        url = _url(str(location or os.environ.get("CLEARING_DB") or _DEFAULT_FILE))
        self.path = Path(url.database or "") if url.drivername == "sqlite" else None
        self._secrets = [text for text in (url.password, *url.normalized_query.get("password", ())) if text]
        self.name = str(self.path or url.set(drivername="postgresql", query={}).render_as_string(hide_password=True))
        self._new_engine = partial(create_engine, url, hide_parameters=True)
        if self.path:
            self._new_engine = partial(self._new_engine, creator=partial(sqlite.connect, self.path, _WAIT_S))
        else:
            self._new_engine = partial(self._new_engine, connect_args=postgresql.CONNECT_ARGUMENTS)
        self._journal_is_set = False
        try:
            self._engine = self._new_engine(poolclass=NullPool)
        except ImportError as error:
            raise missing_extra("postgres", "PostgreSQL") from error

    @contextmanager
    def connection_pool(self) -> Iterator["Server"]:
        """Yield the same database with a few connections kept open, for a process that makes many transactions."""
        self.set_journal_mode()
        server = copy(self)
        server._engine = self._new_engine(
            poolclass=QueuePool, pool_size=_POOLED, max_overflow=0, pool_timeout=_WAIT_S, pool_pre_ping=not self.path
        )
        try:
            yield server
        finally:
            server._engine.dispose()

    def set_journal_mode(self) -> None:
        """Set a writable SQLite file's journal mode, once. By default that is WAL, except on a network folder."""
        if self.path is None or self._journal_is_set or sqlite.is_read_only(self.path):
            return
        if sqlite.set_journal_mode(self.path, mode := sqlite.journal_mode_for(self.path), _WAIT_S):
            self._journal_is_set = True
        elif mode != "wal":
            raise StoreError(
                f"database {self.name} must leave WAL mode, which is not safe on a network folder; "
                "close the other programs that have it open, and try again"
            )

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Yield a transaction that reads one consistent view of the database.

        It holds up no writer, except in a SQLite file that is not in WAL mode.
        """
        with ExitStack() as stack:
            engine = self._engine
            if self.path and sqlite.is_read_only(self.path) and sqlite.is_at_rest(self.path):
                # SQLite would try to make its log here: it would fail, or leave one that the owner cannot write.
                stack.enter_context(sqlite.guard_against_writes(self.path))
                engine = self._new_engine(poolclass=NullPool, creator=partial(sqlite.connect_without_locks, self.path))
            yield stack.enter_context(self._transaction(engine, "read"))

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """Yield a transaction for writing, once no one else writes.

        All of it is stored, or none, schema changes included.
        """
        if self.path and sqlite.is_read_only(self.path):
            raise StoreError(f"database {self.name} is read-only: writing needs permission for the file and its folder")
        self.set_journal_mode()
        with self._transaction(self._engine, "write") as connection:
            yield connection.execution_options(recorded_by=self._user)
        if self.path and not sqlite.is_at_rest(self.path):
            sqlite.checkpoint(self.path)

    @contextmanager
    def scratch_transaction(self) -> Iterator[Connection]:
        """Yield a transaction that is never stored and waits for no writer, for temporary objects."""
        with self._transaction(self._engine, "discard") as connection:
            yield connection
            connection.rollback()

    @contextmanager
    def _transaction(self, engine: Engine, mode: str) -> Iterator[Connection]:
        """Yield a connection in a transaction, and raise database errors as `StoreError`.

        `mode` is "read", "write" or "discard" (for work that the caller rolls back).
        """
        try:
            with engine.begin() as connection:
                if self.path:
                    sqlite.begin(connection, writing=mode == "write")
                else:
                    postgresql.begin(connection, mode, _WAIT_S, self.name)
                yield connection
        except exc.TimeoutError:
            raise StoreError(f"database {self.name}: no connection came free in {_WAIT_S:g} s") from None
        except exc.DBAPIError as error:
            cause = " ".join(str(error.orig).split())
            if sqlite.is_lock_timeout(error.orig) or postgresql.is_lock_timeout(error.orig):
                cause = f"another process has held it for {_WAIT_S:g} s; try again when that has finished"
            for secret in self._secrets:
                cause = cause.replace(secret, "***")
            raise StoreError(f"database {self.name}: {cause}") from None


def _resolve_user(given: str | None) -> str:
    """Return the user name to record with each database write.

    It is `given`, or else the environment variable CLEARING_USER, or else the login name.
    """
    name = os.environ.get("CLEARING_USER") or None if given is None else given
    if name is None:
        try:
            return getpass.getuser()
        except (KeyError, OSError):  # a container may run under a number that has no name
            return f"uid {os.getuid()}"
    if not (name.strip() and name.isprintable() and len(name) <= limits.NAME_LENGTH):
        source = "CLEARING_USER" if given is None else "--user"
        raise InputError(f"{source} must be a name of 1 to {limits.NAME_LENGTH} characters, on one line")
    return name.strip()


def _url(location: str) -> URL:
    """Return the URL of a SQLite file or a PostgreSQL database, and refuse any other location."""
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
