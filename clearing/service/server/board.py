"""This module is the service's view of the ledger.

It holds nothing that cannot be read again, and tells the service's threads of changes.
"""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date

from clearing.market.digest import digest
from clearing.market.options import Options
from clearing.market.signal import Signal
from clearing.market.timetable import Timetable
from clearing.market.wire.unpacking import KnownParts
from clearing.roles.day import DayState, running_cost
from clearing.roles.operator.stored_day import StoredDay, UnpackCache, read_day
from clearing.service.protocol import DayFacts, Phase
from clearing.service.server.uptime import Uptime
from clearing.store import chain, gates, scan
from clearing.store.admissions import Admission, admissions
from clearing.store.connection import Connection
from clearing.store.gates import Gate
from clearing.store.markets import MarketVersion, market_at
from clearing.store.revisions import revision_entries

_RECENT_DAYS = 7
_DAYS_KEPT = 64


def phase_of(stored: StoredDay) -> Phase:
    """Return a market day's phase: unopened, open, closed, settled, or void (closed with no submission)."""
    if stored.settlements:
        return Phase.SETTLED
    if stored.gate is None:
        return Phase.UNOPENED
    if stored.gate_open:
        return Phase.OPEN
    return Phase.CLOSED if stored.versions else Phase.VOID


@dataclass
class _Cached:
    """This is an in-memory copy of the database's records for one market day.

    It is up to date with at least the first `head` entries of the database's append-only log.
    """

    head: int
    stored: StoredDay
    facts: DayFacts | None = None


class Board:
    """This caches a market's authorised public keys, submission windows and daily records from the database.

    It is thread-safe. Inside a database transaction, call only the methods that take a connection as an argument.
    """

    def __init__(self, uptime: Uptime, name: str) -> None:
        self.uptime, self.name = uptime, name
        self.keys: dict[str, Admission] = {}
        self.contents = UnpackCache()
        self.known_parts: dict[date, dict[str, tuple[str, KnownParts]]] = {}
        """This holds each area's last upload by day and area, as its content hash and its unpacked parts.

        The area's next upload reuses the parts that have not changed.
        """
        self.head = -1
        """This is the number of entries in the ledger when it was last read."""
        self._changed = threading.Condition()
        self._listeners: list[Callable[[], None]] = []
        self._reading = threading.Lock()
        self._written: dict[date | None, int] = {None: 0}
        """This maps each day to the number of the latest ledger entry about it. None stands for the whole market."""
        self._gates_written = 0
        self._days: dict[date, _Cached] = {}
        self._gates: tuple[int, list[Gate]] = (-1, [])
        self._timetable: tuple[int, Timetable | None] = (-1, None)
        self._rules: MarketVersion | None = None
        self.refresh()

    def refresh(self) -> None:
        """Check the database for new records, mark the affected cached days as stale, and notify the listeners."""
        known = self.head
        with self.uptime.time_block(), self.reading() as connection:
            head = chain.receipt(connection).length
            written = chain.entries_since(connection, self.name, known) if 0 <= known < head else []
            stale_keys = known < 0 or any(day is None for _, _, day in written)
            keys = admissions(connection, self.name) if stale_keys else None
        self.uptime.note_head(head)
        with self._changed:
            if head <= self.head:
                return
            for entry, kind, day in written:
                self._written[day] = entry
                self._gates_written = entry if kind in ("opening", "closure", "settlement") else self._gates_written
            self.keys, self.head = self.keys if keys is None else keys, head
            self._changed.notify_all()
        for listener in self._listeners:
            listener()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Provide a read-only transaction on the settlement database."""
        with self.uptime.reading() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """Provide a write transaction on the settlement database, and refresh the cache after the commit."""
        with self.uptime.writing() as connection:
            yield connection
        self.refresh()

    def listen(self, listener: Callable[[], None]) -> None:
        """Register `listener` to be called after each change to the settlement database."""
        self._listeners.append(listener)

    def wait_for_change(self, head: int, seconds: float) -> None:
        """Wait until the settlement database changes, or for `seconds` at most.

        `head` is the number of database entries that the caller last saw.
        """
        with self._changed:
            self._changed.wait_for(lambda: self.head != head, seconds)

    def gates(self) -> list[Gate]:
        """Return the submission windows of all days that await settlement and of the most recent days, in order."""
        with self._reading:
            head = self.head
            if self._gates[0] < self._gates_written:
                with self.reading() as connection:
                    self._gates = head, gates.current_gates(connection, self.name, _RECENT_DAYS)
            return self._gates[1]

    def timetable(self) -> Timetable | None:
        """Return the market's latest timetable for opening and closing each day's submissions, or None."""
        with self._reading:
            head = self.head
            if self._timetable[0] < self._written[None]:
                with self.reading() as connection:
                    self._timetable = head, gates.latest_timetable(connection, self.name)
            return self._timetable[1]

    def day(self, day: date) -> StoredDay:
        """Return an index of a market day's stored rules, submissions and settlements, cached while up to date."""
        return self._cache_entry(day).stored

    def read_day(self, connection: Connection, day: date) -> StoredDay:
        """Read a market day's rules, submission window, submissions and settlements from the ledger, uncached.

        The rules are the latest ones until gate closure, and afterwards those that were in force at closure.
        """
        gate, rules = gates.gate_of(connection, self.name, day), self._rules
        entry = gates.rules_entry(connection, self.name, gate)
        if rules is None or rules.entry != entry:
            rules = self._rules = market_at(connection, entry)
        if not revision_entries(connection, self.name, day, day):
            return read_day(connection, rules, day, gate, self.contents)
        stored = read_day(connection, rules, day)
        rows = scan.rows_where(connection, "area_settlement", "area", entry=stored.settlements[-1])
        left_out = dict.fromkeys(stored.history.keys() - {row.area for row in rows}, "took no part")
        return replace(stored, gate=gate, left_out=left_out)

    def state(self, stored: StoredDay, options: Options) -> DayState:
        """Load a day's submissions and the coordinator's latest requests to the areas, to decide what to do next."""
        with self.reading() as connection:
            return stored.load(connection, self.contents, options)

    def latest_signal(self, stored: StoredDay) -> Signal | None:
        if not stored.signals:
            return None
        with self.reading() as connection:
            return self.contents.signal(connection, stored.day, stored.signals[-1])

    def change_marker(self, rounds: bool = False) -> str:
        """Return a short hash that changes when a market day opens or closes for bids, is settled or is corrected.

        It covers unsettled and recent days. If `rounds` is true, it also changes with each iteration of the clearing,
        and when the set of areas that have submitted or stopped responding changes.
        """
        days = [self.day(gate.day) for gate in self.gates()]
        phases = [(each.gate and (each.gate.entry, each.gate.closure_entry), each.settlements) for each in days]
        progress = [(len(each.signals), each.missing_areas, each.absent) for each in days] if rounds else []
        return digest(repr((phases, progress)))[:16]

    def facts(self, day: date) -> DayFacts:
        """Return a day's public status, such as whether its gate is open, who has submitted and the optimality gap."""
        cached = self._cache_entry(day)
        if cached.facts is None:
            stored, phase = cached.stored, phase_of(cached.stored)
            left_out = self._decoupled_areas(stored)
            cached.facts = DayFacts(
                day=day,
                phase=phase,
                closes=stored.gate.closes if stored.gate else None,
                submitted=tuple(area for area in stored.versions if area not in left_out),
                decoupled=()
                if phase in (Phase.UNOPENED, Phase.OPEN)
                else tuple(sorted({*stored.missing_areas, *left_out})),
                absent=stored.absent,
                round=len(stored.signals),
                gap=self._gap(stored),
                revision=len(stored.settlements) or None,
            )
        return cached.facts

    def _cache_entry(self, day: date) -> _Cached:
        """Return a market day's cache entry, reloading it first if the day's database records have changed."""
        with self._reading:
            head, cached = self.head, self._days.get(day)
            if cached is None or cached.head < max(self._written[None], self._written.get(day, 0)):
                if len(self._days) > _DAYS_KEPT:
                    self._days.clear()
                with self.reading() as connection:
                    cached = self._days[day] = _Cached(head, self.read_day(connection, day))
                if phase_of(cached.stored).over:
                    self.contents.forget(day)
                    self.known_parts.pop(day, None)
            return cached

    def _decoupled_areas(self, stored: StoredDay) -> list[str]:
        """Return the areas that the day's latest settlement was cleared without, or none if it is not settled.

        The operator may leave out an area although it has submitted.
        """
        if not stored.settlements:
            return []
        with self.reading() as connection:
            ((names,),) = scan.rows_where(connection, "settlement", "decoupled", entry=stored.settlements[-1])
        return list(json.loads(names))

    def _gap(self, stored: StoredDay) -> float | None:
        """Return the day's proven optimality gap as a share of its cost, or None if there is none yet.

        Only the share is public, since the total cost, less an area's own, would show that area the others' costs.
        """
        if stored.settlements:
            with self.reading() as connection:
                ((cost, bound),) = scan.rows_where(
                    connection, "settlement", "total_cost lower_bound", entry=stored.settlements[-1]
                )
            return None if bound is None else float((cost - bound) / max(abs(cost), 1))
        signal = self.latest_signal(stored) if stored.versions else None
        running = running_cost(stored.market.without_areas(stored.missing_areas), signal) if signal else None
        return running.gap if running else None
