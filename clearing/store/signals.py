"""This module stores and reads the signals, which are the operator's prices and requests to the areas in each round."""

from dataclasses import dataclass
from datetime import date

from sqlalchemy import Connection, select

from clearing.market.errors import StoreError
from clearing.market.signal import Signal
from clearing.market.wire.packing import pack
from clearing.store import chain, parts, schema
from clearing.store.finalization import refuse_if_final


@dataclass(frozen=True, eq=False)
class StoredSignal:
    """This pairs the operator's requests to the areas in one clearing iteration with their database record ID.

    Both fields are None if the operator has sent no requests for the day.
    """

    entry: int | None = None
    signal: Signal | None = None


def signal_entries(connection: Connection, market: str, day: date) -> list[int]:
    """Return the database IDs of the coordinator's messages to the areas while clearing a day, oldest first."""
    table = schema.signal
    return list(
        connection.scalars(select(table.c.entry).filter_by(market=market, day=day.isoformat()).order_by(table.c.number))
    )


def signal_at(connection: Connection, entry: int) -> Signal:
    """Load the operator's requests to the areas for one clearing iteration, from database record `entry`."""
    root = connection.execute(select(schema.signal.c.root).filter_by(entry=entry)).scalar_one()
    return parts.load(connection, schema.part, Signal, root)


def latest_signal(connection: Connection, market: str, day: date) -> StoredSignal:
    entries = signal_entries(connection, market, day)
    return StoredSignal(entries[-1], signal_at(connection, entries[-1])) if entries else StoredSignal()


def add_signal(connection: Connection, signal: Signal) -> StoredSignal:
    """Store the operator's message to the areas for one clearing round, and return it with its ledger entry number.

    Storing the same message again does nothing. A different message for the same round raises a `StoreError`.
    """
    key, packed = {"market": signal.market, "day": signal.day.isoformat(), "number": signal.number}, pack(signal)
    if stored := connection.execute(select(schema.signal).filter_by(**key)).first():
        if stored.root != packed.root:
            raise StoreError(
                f"another process has published signal {signal.number} for {signal.day} meanwhile; "
                "run the command again"
            )
        return StoredSignal(stored.entry, signal)
    refuse_if_final(connection, signal.market, signal.day)
    rows: chain.Rows = {
        schema.signal: [{**key, "requests": len(signal.requests), "root": packed.root}],
        schema.part: parts.new_parts(connection, schema.part, [packed]),
    }
    return StoredSignal(chain.append(connection, "signal", signal.market, signal.day, rows), signal)
