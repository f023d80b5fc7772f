"""This module keeps the ledger's hash chain: each write is one entry, whose hash covers its rows and the last hash."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import TypeAlias

from sqlalchemy import Connection, Table, insert, select

from clearing.market.timetable import timestamp
from clearing.store import encodings, schema

Rows: TypeAlias = Mapping[Table, Sequence[Mapping[str, object]]]
GENESIS = "0" * 64
"""The ledger's first entry has this in place of the hash of an entry before it."""
HEADER = ("entry", "kind", "market", "day", "recorded_at", "encoding", "previous_hash", "recorded_by")


@dataclass(frozen=True)
class Receipt:
    """A receipt fingerprints the settlement database at one moment, by its number of entries and last hash.

    The entries form a hash chain. So whoever keeps a receipt can later detect that they were cut short or rewritten.
    """

    length: int
    head: str

    def __str__(self) -> str:
        return f"{self.length}:{self.head}"


def row_digest(table: str, values: Iterable[object]) -> bytes:
    """Return the SHA-256 of a table's name and one row's values."""
    return hashlib.sha256(json.dumps([table, *map(_canonical_form, values)]).encode()).digest()


def entry_hash(header: Iterable[object], row_digests: Iterable[bytes]) -> str:
    """Return the SHA-256 of one write to the settlement database, from its header and its rows' hashes.

    The order of the rows is ignored. The header ends with the user's name. A name of None is left out, so that older
    writes keep their hashes.
    """
    *values, recorded_by = header
    values += [] if recorded_by is None else [recorded_by]
    return hashlib.sha256(row_digest("ledger_entry", values) + b"".join(sorted(row_digests))).hexdigest()


def _canonical_form(value: object) -> object:
    """Return the form in which a value is hashed: a float exactly, in hexadecimal, and bytes by their own hash."""
    if isinstance(value, float):
        return ["float", (value + 0.0).hex()]
    if isinstance(value, bytes):
        return ["bytes", hashlib.sha256(value).hexdigest()]
    return value


def receipt(connection: Connection) -> Receipt:
    """Return the number of entries in the settlement database's tamper-evident log, and the last entry's hash."""
    entries = schema.ledger_entry
    last = connection.execute(select(entries.c.entry, entries.c.hash).order_by(entries.c.entry.desc()).limit(1)).first()
    return Receipt(*last) if last else Receipt(0, GENESIS)


def entries_since(connection: Connection, market: str, after: int) -> list[tuple[int, str, date | None]]:
    """List (number, kind, day) for a market's database log entries that are numbered above `after`, in order."""
    entries = schema.ledger_entry
    query = select(entries.c.entry, entries.c.kind, entries.c.day).filter_by(market=market)
    rows = connection.execute(query.where(entries.c.entry > after).order_by(entries.c.entry))
    return [(entry, kind, day and date.fromisoformat(day)) for entry, kind, day in rows]


def append(connection: Connection, kind: str, market: str, day: date | None, rows: Rows) -> int:
    """Append `rows` to the settlement database as one entry in its hash-chained log. Return the entry's number.

    `rows` is keyed by table. The connection must come from `Server.writing`.
    """
    last, entries = receipt(connection), schema.ledger_entry
    entry, now = last.length + 1, datetime.now(UTC)
    if before := connection.scalar(select(entries.c.recorded_at).where(entries.c.entry == last.length)):
        now = max(now, datetime.fromisoformat(before) + timedelta(microseconds=1))  # a clock may step back
    typed = {table: [_coerce_row(table, {**row, "entry": entry}) for row in own] for table, own in rows.items() if own}
    covered = {name: columns.split() for name, columns in encodings.COLUMNS[encodings.CURRENT].items()}
    digests = (
        row_digest(table.name, map(row.__getitem__, covered[table.name])) for table in typed for row in typed[table]
    )
    user = connection.get_execution_options()["recorded_by"]
    header = (entry, kind, market, day and day.isoformat(), timestamp(now), encodings.CURRENT, last.head, user)
    connection.execute(insert(entries), {**dict(zip(HEADER, header, strict=True)), "hash": entry_hash(header, digests)})
    for table in schema.metadata.sorted_tables:
        if table in typed:
            connection.execute(insert(table), typed[table])
    return entry


def _coerce_row(table: Table, row: Mapping[str, object]) -> dict[str, object]:
    """Return a row's values as the database will give them back. A column that the row does not name is null."""
    return {
        column.name: None if row.get(column.name) is None else column.type.python_type(row[column.name])
        for column in table.c
    }
