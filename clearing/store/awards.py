"""This module reads one area's cleared UC solution and tie flows from a stored settlement, without the rest of it."""

from datetime import date

import numpy as np
from sqlalchemy import Connection, select

from clearing.market.award import Award
from clearing.market.outcome import AreaDispatch
from clearing.store import parts, schema
from clearing.store.revisions import revision_entries
from clearing.store.submissions import version_at


def latest_award(connection: Connection, market: str, day: date, area: str) -> Award | None:
    """Return an area's cleared UC solution and tie flows in a day's latest settlement, or None for an unsettled day."""
    entries = revision_entries(connection, market, day, day)
    return award_at(connection, entries[day][-1], area) if entries else None


def award_at(connection: Connection, settlement_entry: int, area: str) -> Award:
    """Return an area's cleared UC solution and tie flows in one stored settlement, both empty if it took no part."""
    heads = select(schema.settlement.c.day, schema.settlement.c.revision).filter_by(entry=settlement_entry)
    head = connection.execute(heads).one()
    day = date.fromisoformat(head.day)
    own = connection.execute(select(schema.area_settlement).filter_by(entry=settlement_entry, area=area)).first()
    if own is None:
        return Award(day, head.revision, None, np.empty((0, 0)), "")
    exchange = parts.load(connection, schema.part, AreaDispatch, own.dispatch_root).exchange
    return Award(day, head.revision, own.solution, exchange, version_at(connection, own.submission_entry).input_digest)
