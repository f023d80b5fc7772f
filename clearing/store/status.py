"""This module reports whether each market day is missing, open, cleared or final (closed to corrections)."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal

from sqlalchemy import Connection, select

from clearing.market.outcome import AreaDispatch
from clearing.market.submission import Role
from clearing.store import parts, schema
from clearing.store.deviations import metered_days
from clearing.store.finalization import is_final
from clearing.store.revisions import revision_entries
from clearing.store.staleness import Align, find_stale_areas


@dataclass(frozen=True)
class DayStatus:
    """This is a market day's progress: missing (nothing stored), open (not yet settled), cleared, or final (locked).

    `revision`, `shed_mwh` and `gap` describe its latest settlement. `stale` is true if a correction of the previous day
    has changed the state from which this day should start.
    """

    day: date
    state: Literal["missing", "open", "cleared", "final"]
    revision: int | None = None
    stale: bool = False
    shed_mwh: float | None = None
    gap: float | None = None
    metered: bool = False


def status(connection: Connection, market: str, first: date | None, last: date | None, align: Align) -> list[DayStatus]:
    """Return the status of each day from `first` to `last`.

    An end that is None stands for the market's first or last day with anything stored.
    """
    table = schema.ledger_entry
    named = connection.scalars(select(table.c.day).filter_by(market=market).where(table.c.day.is_not(None)).distinct())
    begun = set(map(date.fromisoformat, named))
    if not (ends := [*begun, *(each for each in (first, last) if each)]):
        return []
    first, last = first or min(ends), last or max(ends)
    settled, metered = revision_entries(connection, market, first, last), metered_days(connection, market)
    return [
        _settled_day_status(connection, market, day, settled[day][-1], day in metered, align)
        if day in settled
        else DayStatus(day, "open" if day in begun else "missing")
        for day in (first + timedelta(days=n) for n in range((last - first).days + 1))
    ]


def _settled_day_status(
    connection: Connection, market: str, day: date, entry: int, metered: bool, align: Align
) -> DayStatus:
    """Return a settled day's status, such as whether it is final, its shed load and its optimality gap.

    `entry` is the database ID of the day's latest settlement.
    """
    head = connection.execute(select(schema.settlement).filter_by(entry=entry)).one()
    roots = connection.scalars(select(schema.area_settlement.c.dispatch_root).filter_by(entry=entry)).all()
    uses = [
        use
        for root in roots
        for use in parts.load(connection, schema.part, AreaDispatch, root).penalties
        if not use.lookahead
    ]
    return DayStatus(
        day=day,
        state="final" if is_final(connection, market, day) else "cleared",
        revision=head.revision,
        stale=bool(find_stale_areas(connection, entry, align)),
        shed_mwh=round(sum((use.mwh for use in uses if use.role == Role.SHED), 0.0), 6),
        gap=None if head.lower_bound is None else (head.total_cost - head.lower_bound) / max(abs(head.total_cost), 1),
        metered=metered,
    )
