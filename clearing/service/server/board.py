"""The service's view of the ledger. It holds nothing that cannot be read again, and tells its threads of changes."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date

from clearing.market.digest import digest
from clearing.market.rules import Market
from clearing.market.signal import Signal
from clearing.market.submission import Submission
from clearing.market.timetable import Timetable
from clearing.market.wire.unpacking import KnownParts
from clearing.service.protocol import DayFacts, Phase
from clearing.store import chain, gates, scan
from clearing.store.admissions import Admission, admissions
from clearing.store.connection import Connection, Server
from clearing.store.gates import Gate
from clearing.store.markets import MarketVersion, market_at
from clearing.store.revisions import revision_entries
from clearing.store.signals import signal_at, signal_entries
from clearing.store.submissions import SubmissionVersion, latest_versions, load_submission

_RECENT_DAYS = 7
_DAYS_KEPT = 64


@dataclass(frozen=True, eq=False)
class DayState:
    """One day at one moment. `versions` has the latest of each area whose submission fits the day's rules."""

    day: date
    rules: MarketVersion
    market: Market
    gate: Gate | None
    versions: dict[str, SubmissionVersion]
    absent: tuple[str, ...]
    signals: list[int]
    settlements: list[int]
    """Like `signals`, ledger entries in order."""
    decoupled: tuple[str, ...]

    @property
    def phase(self) -> Phase:
        if self.settlements:
            return Phase.SETTLED
        if self.gate is None:
            return Phase.UNOPENED
        if self.gate.closure_entry is None:
            return Phase.OPEN
        return Phase.CLOSED if self.versions else Phase.VOID

    @property
    def missing(self) -> tuple[str, ...]:
        return tuple(area for area in self.market.areas if area not in self.versions)


@dataclass(frozen=True, eq=False)
class Held:
    """A submission in memory. The next version reuses the objects in `known`, and so do the coordinator's caches."""

    root: str
    submission: Submission
    known: KnownParts = field(default_factory=dict)


class Board:
    """Safe to use from any thread. No method may be called inside a transaction, unless it takes the connection."""

    def __init__(self, server: Server, name: str) -> None:
        self.server, self.name = server, name
        self.keys: dict[str, Admission] = {}
        self.head = -1
        """The length of the chain when it was last read. All that is cached is of this length or later."""
        self._changed = threading.Condition()
        self._listeners: list[Callable[[], None]] = []
        self._reading = threading.Lock()
        self._days: dict[date, tuple[int, DayState]] = {}
        self._gates: tuple[int, list[Gate]] = (-2, [])
        self._timetable: tuple[int, Timetable | None] = (-2, None)
        self._rules: dict[date, tuple[MarketVersion, Market]] = {}
        self._held: dict[tuple[date, str], Held] = {}
        self._signals: dict[date, tuple[int, Signal]] = {}
        self.refresh()

    def refresh(self) -> None:
        """Takes note of what any process has written."""
        with self.server.reading() as connection:
            head = chain.receipt(connection).length
            keys = admissions(connection, self.name) if head > self.head else None
        with self._changed:
            if keys is None or head <= self.head:
                return
            self.keys, self.head = keys, head
            self._changed.notify_all()
        for listener in self._listeners:
            listener()

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        with self.server.writing() as connection:
            yield connection
        self.refresh()

    def listen(self, listener: Callable[[], None]) -> None:
        self._listeners.append(listener)

    def wait_for_change(self, head: int, seconds: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self.head != head, seconds)

    def gates(self) -> list[Gate]:
        """Of the days that are not settled, and of the latest few that are."""
        with self._reading:
            if self._gates[0] != (head := self.head):
                with self.server.reading() as connection:
                    self._gates = head, gates.current_gates(connection, self.name, _RECENT_DAYS)
            return self._gates[1]

    def timetable(self) -> Timetable | None:
        with self._reading:
            if self._timetable[0] != (head := self.head):
                with self.server.reading() as connection:
                    self._timetable = head, gates.latest_timetable(connection, self.name)
            return self._timetable[1]

    def day(self, day: date) -> DayState:
        with self._reading:
            head, cached = self.head, self._days.get(day)
            if cached is None or cached[0] != head:
                if len(self._days) > _DAYS_KEPT:
                    self._days.clear()
                    self._rules.clear()
                with self.server.reading() as connection:
                    cached = self._days[day] = head, self.read_day(connection, day)
                if cached[1].phase.over:
                    self._forget(cached[1])
            return cached[1]

    def read_day(self, connection: Connection, day: date) -> DayState:
        gate = gates.gate_of(connection, self.name, day)
        entry, known = gates.rules_entry(connection, self.name, gate), self._rules.get(day)
        if known is None or known[0].entry != entry:
            known = self._rules[day] = (rules := market_at(connection, entry)), rules.market.on(day)
        rules, market = known
        settlements = revision_entries(connection, self.name, day, day).get(day, [])
        decoupled = gate.decoupled if gate else ()
        if settlements:
            took_part = scan.rows_where(connection, "area_settlement", "area", entry=settlements[-1])
            decoupled = tuple(sorted(set(market.areas) - {row.area for row in took_part}))

        def fits(version: SubmissionVersion) -> bool:
            if settlements or version.entry > rules.entry:  # it was checked against these rules as it came in
                return True
            return self.held(connection, version).submission.terms_digest == market.terms_digest(version.area)

        versions = {
            area: version
            for area, version in latest_versions(connection, self.name, day).items()
            if area in market.areas and area not in decoupled and fits(version)
        }
        absences = gates.absences(connection, self.name, day)
        absent = tuple(area for area in versions if area in absences and absences[area].entry > versions[area].entry)
        signals = signal_entries(connection, self.name, day)
        return DayState(day, rules, market, gate, versions, absent, signals, settlements, decoupled)

    def held(self, connection: Connection, version: SubmissionVersion) -> Held:
        held = self._held.get((version.day, version.area))
        if held is None or held.root != version.root:
            held = Held(version.root, load_submission(connection, version))
            self.hold(held)
        return held

    def hold(self, held: Held) -> None:
        self._held[held.submission.day, held.submission.area] = held

    def submissions(self, state: DayState) -> dict[str, Submission]:
        with self.server.reading() as connection:
            return {area: self.held(connection, version).submission for area, version in state.versions.items()}

    def latest_signal(self, state: DayState) -> Signal | None:
        if not state.signals:
            return None
        known = self._signals.get(state.day)
        if known is None or known[0] != state.signals[-1]:
            with self.server.reading() as connection:
                known = state.signals[-1], signal_at(connection, state.signals[-1])
            if not state.phase.over:
                self.hold_signal(*known)
        return known[1]

    def hold_signal(self, entry: int, signal: Signal) -> None:
        self._signals[signal.day] = entry, signal

    def mark(self) -> str:
        """Changes when a day opens, closes, settles or is revised."""
        return digest([(gate.entry, gate.closure_entry, self.day(gate.day).settlements) for gate in self.gates()])[:16]

    def facts(self, day: date) -> DayFacts:
        state = self.day(day)
        return DayFacts(
            day=day,
            phase=state.phase,
            closes=state.gate.closes if state.gate else None,
            submitted=tuple(state.versions),
            decoupled=state.decoupled,
            absent=state.absent,
            round=len(state.signals),
            gap=self._gap(state),
            revision=len(state.settlements) or None,
        )

    def _gap(self, state: DayState) -> float | None:
        """Only the share is public. The total cost, less an area's own, would show it the others'."""
        if state.settlements:
            with self.server.reading() as connection:
                ((cost, bound),) = scan.rows_where(
                    connection, "settlement", "total_cost lower_bound", entry=state.settlements[-1]
                )
            return None if bound is None else float((cost - bound) / max(abs(cost), 1))
        signal = self.latest_signal(state)
        searches = {each.coalition: each for each in signal.searches} if signal else {}
        cost = bound = 0.0
        for search in map(searches.get, state.market.parts(state.versions)):
            if search is None or search.lower_bound is None:
                return None
            cost += min(search.cost, math.inf if search.promised_cost is None else search.promised_cost)
            bound += search.lower_bound
        return max(0.0, (cost - bound) / max(abs(cost), 1)) if searches and math.isfinite(cost) else None

    def _forget(self, state: DayState) -> None:
        self._signals.pop(state.day, None)
        for area in state.market.areas:
            self._held.pop((state.day, area), None)
