"""This module sets up a SQLite file so that readers never block a writer, and the one file holds the whole ledger.

The first aim needs SQLite's write-ahead log (WAL). WAL needs memory that all users of the file share, so it is not used
on a network folder. The second aim needs a checkpoint, which copies the log into the file, after every write.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from sqlalchemy import Connection

from clearing.market.errors import InputError, StoreError

JOURNAL_VARIABLE = "CLEARING_SQLITE_JOURNAL"
_SHARED_FILE_SYSTEMS = (
    *("nfs", "cifs", "smb", "afs", "afpfs", "webdav", "davfs", "ceph", "lustre", "gpfs", "beegfs", "gfs2", "ocfs2"),
    *("9p", "virtiofs", "vboxsf", "drvfs", "fakeowner", "fuse.", "macfuse", "osxfuse"),
)
"""A file system whose name begins with one of these may be written by another machine, or by a virtual one's host."""
_SETTINGS = ("foreign_keys = ON", "synchronous = FULL", "fullfsync = ON", "wal_autocheckpoint = 0")
_SWITCH_WAIT_S = 1.0


def connect(path: Path, wait_s: float) -> sqlite3.Connection:
    """Open a SQLite file with no implicit transactions. A statement waits at most `wait_s` for a lock."""
    return sqlite3.connect(path, timeout=wait_s, isolation_level=None, check_same_thread=False)


def connect_without_locks(path: Path) -> sqlite3.Connection:
    """Open a SQLite file read-only, without taking a lock or creating a write-ahead log."""
    return sqlite3.connect(f"{path.as_uri()}?mode=ro&immutable=1", uri=True, isolation_level=None)


def begin(connection: Connection, writing: bool) -> None:
    """Apply the ledger's PRAGMAs and begin a SQLite transaction. With `writing`, take the write lock at once."""
    for setting in _SETTINGS:
        connection.exec_driver_sql(f"PRAGMA {setting}")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "BEGIN")


def is_lock_timeout(error: BaseException | None) -> bool:
    """Say whether a SQLite error means that the wait for a lock ran out."""
    return getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")


def journal_mode_for(path: Path) -> str:
    """Choose a SQLite file's journal mode: `delete` on a network folder, else `wal`, unless the environment sets it.

    `delete` is SQLite's rollback journal, under which a reader blocks writers.
    """
    if (chosen := os.environ.get(JOURNAL_VARIABLE, "").lower()) not in ("", "wal", "delete"):
        raise InputError(f"{JOURNAL_VARIABLE} must be wal or delete, not {chosen!r}")
    return chosen or ("delete" if _is_on_network(path.resolve()) else "wal")


def set_journal_mode(path: Path, mode: str, wait_s: float) -> bool:
    """Try to set a SQLite file's journal mode, and return whether the file is now in that mode.

    The change waits up to `wait_s` seconds for others to stop using the file. A change to WAL waits only briefly, since
    the file is safe to write without WAL.
    """
    try:
        with closing(connect(path, _SWITCH_WAIT_S if mode == "wal" else wait_s)) as connection:
            return bool(connection.execute(f"PRAGMA journal_mode = {mode}").fetchone() == (mode,))
    except sqlite3.Error as error:
        if is_lock_timeout(error):
            return False
        raise StoreError(f"database {path}: {error}") from None


def checkpoint(path: Path) -> None:
    """Copy a SQLite file's write-ahead log into it, as far as open readers allow. Do nothing if a writer is active.

    This replaces SQLite's automatic checkpoints and holds the write lock, because before version 3.51.3 a checkpoint
    that races with a commit can lose it (the "WAL-reset bug").
    """
    with suppress(sqlite3.Error), closing(connect(path, 0)) as guard, closing(connect(path, 0)) as copier:
        guard.execute("BEGIN IMMEDIATE")
        copier.executescript("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA wal_checkpoint(PASSIVE)")


def is_read_only(path: Path) -> bool:
    """Say whether a SQLite file exists but this user cannot write to it, or to its folder, which SQLite's log needs."""
    effective = os.access in os.supports_effective_ids
    real = path.resolve()
    return real.exists() and not all(os.access(each, os.W_OK, effective_ids=effective) for each in (real, real.parent))


def is_at_rest(path: Path) -> bool:
    """Say whether a SQLite file has no write-ahead log or journal beside it, so that it alone holds all the data."""
    return not any(Path(f"{path.resolve()}-{suffix}").exists() for suffix in ("wal", "journal"))


@contextmanager
def guard_against_writes(path: Path) -> Iterator[None]:
    """Raise a `StoreError` if the file is written during this context: a read without locks may see half a write."""
    before = path.stat()
    try:
        yield
    finally:
        if ((after := path.stat()).st_mtime_ns, after.st_size) != (before.st_mtime_ns, before.st_size):
            raise StoreError(f"database {path} was written to while it was being read without locks; try again")


def _is_on_network(path: Path) -> bool:
    """Say whether the path lies on a file system that another machine may write to."""
    import psutil  # It is slow to load, and only a writer needs it.

    if path.drive.startswith("\\\\"):
        return True
    mounts = [each for each in psutil.disk_partitions(all=True) if path.is_relative_to(each.mountpoint)]
    nearest = max(reversed(mounts), key=lambda each: len(each.mountpoint), default=None)
    return nearest is not None and (
        nearest.fstype.startswith(_SHARED_FILE_SYSTEMS) or "remote" in nearest.opts.split(",")
    )
