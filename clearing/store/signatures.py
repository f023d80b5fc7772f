"""This module reads the evidence for each stored submission: its area's signature, and its place in the hash chain."""

from dataclasses import dataclass
from datetime import date

from sqlalchemy import Connection, select

from clearing.store import schema
from clearing.store.chain import Receipt


@dataclass(frozen=True)
class SignedVersion:
    """This is the proof that an area made a submission: the area's signature and the database's receipt for it.

    `key_id` and `signature` are None if the submission did not come through the operator's HTTP server.
    """

    receipt: Receipt
    area: str
    version: int
    root: str
    input_digest: str
    recorded_at: str
    key_id: str | None
    signature: str | None


def signed_versions(
    connection: Connection, market: str, day: date, area: str | None = None, version: int | None = None
) -> list[SignedVersion]:
    """Return the versions of a day's submissions with their signatures, in the order in which they were stored."""
    table, signatures, entries = schema.submission, schema.submission_signature, schema.ledger_entry
    wanted = {"market": market, "day": day.isoformat(), "area": area, "version": version}
    query = (
        select(table.c.entry, entries.c.hash, table.c.area, table.c.version, table.c.root, table.c.input_digest)
        .add_columns(entries.c.recorded_at, signatures.c.key_id, signatures.c.signature)
        .join(entries, entries.c.entry == table.c.entry)
        .outerjoin(signatures, signatures.c.entry == table.c.entry)
        .where(*(table.c[name] == value for name, value in wanted.items() if value is not None))
        .order_by(table.c.entry)
    )
    return [SignedVersion(Receipt(entry, head), *rest) for entry, head, *rest in connection.execute(query)]
