"""This module begins each PostgreSQL transaction with the settings that the ledger needs, whatever the defaults.

The settings last for one transaction, so they also hold behind a pooler that hands out connections by the transaction.
"""

from sqlalchemy import Connection

from clearing.market.errors import StoreError

CONNECT_ARGUMENTS = {"client_encoding": "utf8"}
_MODES = {"read": "REPEATABLE READ, READ ONLY", "write": "READ COMMITTED", "discard": "READ COMMITTED, READ WRITE"}
"""This maps each kind of transaction to its PostgreSQL isolation level and access mode.

Writers read what is committed, since at a higher isolation one that had waited would miss the last one's rows.
"""
_WRITER_LOCK = 0x636C656172
"""This number names the advisory lock that makes writers take turns, as SQLite's do."""
_LOCK_NOT_AVAILABLE = "55P03"
_SETTINGS = {
    # The hash chain covers every bit of a float.
    "extra_float_digits": "3",
    # The other form takes up to twice the bytes.
    "bytea_output": "hex",
    # The audit reads the server's own wording of triggers and views, with patterns that have backslashes.
    "standard_conforming_strings": "on",
    "quote_all_identifiers": "off",
    # A large day takes long to write. Waiting and idling have limits of their own.
    "statement_timeout": "0",
}
_CONDITIONAL_SETTINGS = (
    # A receipt must never be given for an entry that a crash could lose. Stricter values are kept.
    "CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END",
    # Only PostgreSQL 17 and later have this one.
    "CASE WHEN current_setting('transaction_timeout', true) <> '0' "
    "THEN set_config('transaction_timeout', '0', true) END",
)


def begin(connection: Connection, mode: str, wait_s: float, database: str) -> None:
    """Begin a PostgreSQL transaction whose `mode` is "read", "write" or "discard" (to be rolled back).

    A writer waits at most `wait_s` for the write lock. The server ends a transaction that idles for half that time, so
    that a frozen client cannot make the waiting writers time out.
    """
    limits = {"lock_timeout": round(1000 * wait_s), "idle_in_transaction_session_timeout": round(500 * wait_s)}
    calls = [f"set_config('{name}', '{value}', true)" for name, value in {**_SETTINGS, **limits}.items()]
    connection.exec_driver_sql(f"SET TRANSACTION ISOLATION LEVEL {_MODES[mode]}")
    encoding, read_only, *_ = connection.exec_driver_sql(
        "SELECT current_setting('server_encoding'), current_setting('transaction_read_only'), "
        + ", ".join([*calls, *_CONDITIONAL_SETTINGS])
    ).one()
    if mode != "write":
        return
    if encoding == "SQL_ASCII":
        raise StoreError(
            f"database {database}: its encoding is SQL_ASCII, under which PostgreSQL does not check text; "
            "use one made by `createdb --encoding=UTF8 --template=template0`"
        )
    if read_only == "on":
        raise StoreError(
            f"database {database} is read-only: it is a standby server, or default_transaction_read_only is on"
        )
    connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})")


def is_lock_timeout(error: BaseException | None) -> bool:
    """Say whether a PostgreSQL error means that the wait for a lock ran out."""
    return getattr(error, "sqlstate", None) == _LOCK_NOT_AVAILABLE
