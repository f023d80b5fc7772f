"""This module stores and reads each area's input files for a day, where the ledger holds the areas' private data."""

from datetime import date

from sqlalchemy import Connection, select

from clearing.market.private import CaseFiles
from clearing.market.wire.packing import pack
from clearing.store import chain, parts, schema


def add_input(connection: Connection, market: str, day: date, input_digest: str, files: CaseFiles) -> None:
    """Store an area's input files for a day under the hash `input_digest`, unless they are already the latest."""
    packed, key = pack(files), {"market": market, "day": day.isoformat(), "input_digest": input_digest}
    query = select(schema.private_input.c.root).filter_by(**key).order_by(schema.private_input.c.entry.desc())
    if connection.scalar(query.limit(1)) != packed.root:
        rows: chain.Rows = {
            schema.private_input: [{**key, "root": packed.root}],
            schema.private_part: parts.new_parts(connection, schema.private_part, [packed]),
        }
        chain.append(connection, "input", market, day, rows)


def load_input(
    connection: Connection, market: str, day: date, input_digest: str, before: int | None = None
) -> CaseFiles | None:
    """Return the area's input files that were last stored for a day under the hash `input_digest`, or None.

    Database entries are numbered in the order written. With `before`, only entries with a lower number are considered.
    """
    table = schema.private_input
    query = select(table.c.root).filter_by(market=market, day=day.isoformat(), input_digest=input_digest)
    query = query if before is None else query.where(table.c.entry < before)
    root = connection.scalar(query.order_by(table.c.entry.desc()).limit(1))
    return parts.load(connection, schema.private_part, CaseFiles, root) if root else None
