"""This module stores a live market's timetable, each day's window for submissions, and the areas that were late.

Those are the areas that missed the deadline, and those that stopped responding during the rounds.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Any

from sqlalchemy import Connection, Select, exists, func, select

from clearing.market.timetable import Timetable, timestamp
from clearing.store import chain, schema


@dataclass(frozen=True)
class Gate:
    """A gate is the time window in which a market day accepts the areas' submissions.

    Once it has closed, `closure_entry` is the ledger entry that says so, and `decoupled` has the areas that missed it.
    """

    entry: int
    day: date
    closes: datetime
    clears_early: bool
    closure_entry: int | None = None
    decoupled: tuple[str, ...] = ()


@dataclass(frozen=True)
class Absence:
    """This records that an area did not respond in the clearing round numbered `signal`, which went on without it."""

    entry: int
    area: str
    signal: int
    cause: str


def latest_timetable(connection: Connection, market: str) -> Timetable | None:
    table = schema.timetable
    row = connection.execute(select(table).filter_by(market=market).order_by(table.c.entry.desc()).limit(1)).first()
    if row is None or row.closes is None:
        return None
    return Timetable(
        time.fromisoformat(row.closes), time.fromisoformat(row.opens), row.days_ahead, bool(row.clears_early)
    )


def register_timetable(connection: Connection, market: str, timetable: Timetable | None) -> bool:
    """Store the market's daily times for opening and closing submissions, if they changed, and say whether they did.

    Passing None records that the market no longer has a timetable.
    """
    if timetable == latest_timetable(connection, market):
        return False
    row = {
        "market": market,
        "opens": timetable and timetable.opens.isoformat(),
        "closes": timetable and timetable.closes.isoformat(),
        "days_ahead": timetable and timetable.days_ahead,
        "clears_early": timetable and timetable.clears_early,
    }
    chain.append(connection, "timetable", market, None, {schema.timetable: [row]})
    return True


def gate_of(connection: Connection, market: str, day: date) -> Gate | None:
    """Return a day's most recent window for submissions (its gate), or None if the day was never opened."""
    opening = schema.gate_opening
    query = _select_openings().where(opening.c.market == market, opening.c.day == day.isoformat())
    return next(iter(_fetch_gates(connection, query.order_by(opening.c.entry.desc()).limit(1))), None)


def current_gates(connection: Connection, market: str, recent: int) -> list[Gate]:
    """Return the submission windows of the days that still await settlement, and of the last `recent` days opened.

    They are sorted by day.
    """
    opening = schema.gate_opening
    settled, submitted = (
        exists().where(table.c.market == market, table.c.day == opening.c.day)
        for table in (schema.settlement, schema.submission)
    )
    pending = ~settled & (submitted | schema.gate_closure.c.entry.is_(None))
    queries = (
        _select_latest_openings(market).where(pending),
        _select_latest_openings(market).order_by(opening.c.day.desc()).limit(recent),
    )
    return sorted({gate for query in queries for gate in _fetch_gates(connection, query)}, key=lambda gate: gate.day)


def first_opening(connection: Connection, market: str, day: date) -> int | None:
    """Return the number of the database entry that first opened a day for submissions, or None if none did."""
    table = schema.gate_opening
    entry: int | None = connection.scalar(
        select(func.min(table.c.entry)).where(table.c.market == market, table.c.day == day.isoformat())
    )
    return entry


def rules_entry(connection: Connection, market: str, gate: Gate | None) -> int:
    """Return the number of the database entry that holds the market rules for a day.

    A day uses the rules in force when its submission window (`gate`) closed. Until then it uses the latest rules.
    """
    table = schema.market_version
    query = select(func.max(table.c.entry)).where(table.c.market == market)
    if gate and gate.closure_entry:
        query = query.where(table.c.entry < gate.closure_entry)
    return int(connection.execute(query).scalar_one())


def open_gate(connection: Connection, market: str, day: date, closes: datetime, clears_early: bool) -> Gate:
    """Open a day for submissions until the time `closes`, replacing any earlier window, and return the new window.

    If `clears_early` is true, the day may be settled before that time, as soon as every area has submitted.
    """
    row = {"market": market, "day": day.isoformat(), "closes": timestamp(closes), "clears_early": clears_early}
    return Gate(
        chain.append(connection, "opening", market, day, {schema.gate_opening: [row]}), day, closes, clears_early
    )


def close_gate(connection: Connection, market: str, gate: Gate, decoupled: Sequence[str]) -> None:
    """Record that a day's submission window has closed. The day will clear without the areas in `decoupled`."""
    row = {
        "market": market,
        "day": gate.day.isoformat(),
        "opening_entry": gate.entry,
        "decoupled": json.dumps(list(decoupled), ensure_ascii=False),
    }
    chain.append(connection, "closure", market, gate.day, {schema.gate_closure: [row]})


def absences(connection: Connection, market: str, day: date) -> dict[str, Absence]:
    """Return each area's latest absence on a day. An absence is a failure to respond in a clearing round."""
    table = schema.absence
    query = select(table.c.entry, table.c.area, table.c.signal, table.c.cause).order_by(table.c.entry)
    return {row.area: Absence(*row) for row in connection.execute(query.filter_by(market=market, day=day.isoformat()))}


def add_absence(connection: Connection, market: str, day: date, area: str, signal: int, cause: str) -> None:
    """Record that an area did not respond in a day's clearing round numbered `signal`, which went on without it."""
    row = {"market": market, "day": day.isoformat(), "area": area, "signal": signal, "cause": cause}
    chain.append(connection, "absence", market, day, {schema.absence: [row]})


def _select_openings() -> Select[Any]:
    """Build a query for every opening of a day's window for submissions, each with its closure if it has one."""
    opening, closure = schema.gate_opening, schema.gate_closure
    query = select(opening, closure.c.entry.label("closure_entry"), closure.c.decoupled)
    return query.outerjoin(closure, closure.c.opening_entry == opening.c.entry)


def _select_latest_openings(market: str) -> Select[Any]:
    """Build a query for the latest opening of each day's window for submissions, with its closure if it has one."""
    other = schema.gate_opening.alias()
    latest = select(func.max(other.c.entry)).where(other.c.market == market).group_by(other.c.day)
    return _select_openings().where(schema.gate_opening.c.entry.in_(latest))


def _fetch_gates(connection: Connection, query: Select[Any]) -> list[Gate]:
    return [
        Gate(
            row.entry,
            date.fromisoformat(row.day),
            datetime.fromisoformat(row.closes),
            bool(row.clears_early),
            row.closure_entry,
            tuple(json.loads(row.decoupled or "[]")),
        )
        for row in connection.execute(query)
    ]
