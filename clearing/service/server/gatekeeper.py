"""This module opens and closes each market day's gate (its window for submissions) on time.

A gate is held open past its time only for as long as the market itself has kept the areas from submitting.
"""

import logging
from collections.abc import Mapping
from datetime import date, datetime, timedelta

from clearing.market.timetable import Timetable
from clearing.roles.operator.stored_day import StoredDay
from clearing.service.clock import Clock
from clearing.service.logs import log
from clearing.service.protocol import Phase
from clearing.service.server.board import Board, phase_of
from clearing.service.settings import Timeouts
from clearing.store import gates
from clearing.store.staleness import stale_submitters

_DAY = timedelta(days=1)
_LIVE = (Phase.OPEN, Phase.CLOSED)


class Gatekeeper:
    """The gatekeeper opens each market day for submissions, and closes that gate when its deadline is due.

    `heard` maps each area to the time of its last request, on the monotonic clock `Clock.seconds`.
    """

    def __init__(self, board: Board, timeouts: Timeouts, heard: Mapping[str, float], clock: Clock) -> None:
        self._board, self._timeouts, self._heard, self._clock = board, timeouts, heard, clock
        self._earlier: dict[date, tuple[tuple[list[date], int], datetime | None]] = {}
        """This maps each open day to ((days that block it, settlements of the day before), time of last change).

        A day blocks another if it must be over before the areas can submit for the other.
        """
        self._held: dict[date, str] = {}
        self._closed: dict[date, float] = {}
        self._caught_up_after: datetime | None = None
        self.faults: list[str] = []
        self.warnings: list[str] = []
        """These messages for `/health` may need the operator to act, whereas those in `faults` certainly do."""

    def step(self) -> None:
        """Open each market day that is due to take submissions, and close each one whose deadline has passed."""
        self._board.refresh()
        with self._board.uptime.time_block():
            self._open_days()
            still_open = [each for gate in self._board.gates() if (each := self._board.day(gate.day)).gate_open]
            for stored in still_open:
                self._note_earlier_days(stored)
        for stored in still_open:
            if stored.gate and stored.gate.closes <= self._clock.now():
                self.close(stored)
        self._update_health([self._board.day(gate.day) for gate in self._board.gates()])

    def takes_new_data(self, stored: StoredDay, arrived: datetime) -> bool:
        """Return whether an upload that came at the time `arrived` beat gate closure, counting any extension."""
        if stored.gate is None or not stored.gate_open:
            return False
        return arrived < stored.gate.closes or self._why_held(stored) is not None

    def awaits_day_before(self, stored: StoredDay) -> bool:
        """Say whether the day must wait for the previous day to clear, to get its initial unit states."""
        return stored.market.horizon_hours is None and phase_of(self._board.day(stored.day - _DAY)) in _LIVE

    def close(self, stored: StoredDay) -> None:
        """Record the day's gate closure in the ledger, unless the deadline must be extended.

        Each area with no valid submission is decoupled: the market clears without it.
        """
        assert stored.gate is not None
        recovery = self._board.uptime.recovery
        with self._board.uptime.time_block():
            cause = self._why_held(stored)
        if cause:
            if self._held.get(stored.day) != cause:
                log("gate held", day=stored.day, cause=cause)
            self._held[stored.day] = cause
            return
        with self._board.writing() as connection:
            now = self._board.read_day(connection, stored.day)
            interrupted = self._board.uptime.recovery.seconds != recovery.seconds
            if interrupted or not now.gate_open or (now.gate, now.missing_areas) != (stored.gate, stored.missing_areas):
                return
            gates.close_gate(connection, self._board.name, stored.gate, stored.missing_areas)
        log("gate closed", day=stored.day, decoupled=stored.missing_areas)
        if not stored.versions:
            log("day failed", logging.ERROR, day=stored.day, error="no area had submitted at gate closure")

    def _why_held(self, stored: StoredDay) -> str | None:
        """Return the reason to keep a day open for submissions past its deadline, or None if its gate may close."""
        assert stored.gate is not None
        now, recovery, timeouts = self._clock.now(), self._board.uptime.recovery, self._timeouts
        changed = self._note_earlier_days(stored)
        if blocking := self._blocking_days(stored):
            return f"{blocking[0]} is not settled yet"
        if recovery.came_after(stored.gate.entry):
            if stored.gate.closes <= now < recovery.at + timedelta(seconds=timeouts.silence_s):
                return "the service was interrupted, and the areas may have been trying to submit"
            if late := self._awaited_areas(stored, recovery.at):
                return f"the service was interrupted, and {', '.join(late)} may yet submit"
        if changed and (late := self._awaited_areas(stored, changed)):
            return f"an earlier day has just ended or been revised, and {', '.join(late)} may yet submit"
        return None

    def _blocking_days(self, stored: StoredDay) -> list[date]:
        """Return the earlier days that must finish clearing before the areas can submit for this one.

        Usually that is only the previous day, which sets the initial unit states.
        """
        assert stored.gate is not None
        if self.awaits_day_before(stored):
            return [stored.day - _DAY]
        # Old agents (release 64a1df6) trade one day at a time, so a missing area may be busy with an earlier day.
        if not stored.missing_areas or self._clock.now() > stored.gate.closes + timedelta(seconds=self._longest_day_s):
            return []
        earlier = (gate for gate in self._board.gates() if gate.day < stored.day and gate.closes <= stored.gate.closes)
        return [gate.day for gate in earlier if phase_of(self._board.day(gate.day)) in _LIVE]

    def _note_earlier_days(self, stored: StoredDay) -> datetime | None:
        """Return when this day's initial state or its wait for an earlier day last changed, or None if never.

        The areas need time to submit after such a change. Each call checks, and records, whether the previous day was
        settled or corrected, or an awaited day finished clearing.
        """
        revisions = len(self._board.day(stored.day - _DAY).settlements) * (stored.market.horizon_hours is None)
        blocking = self._blocking_days(stored)
        (blocked_by, seen), changed = self._earlier.get(stored.day, ((blocking, revisions), None))
        if revisions != seen or any(phase_of(self._board.day(day)).over for day in blocked_by):
            changed = self._clock.now()
        self._earlier[stored.day] = (blocking, revisions), changed
        return changed

    def _awaited_areas(self, stored: StoredDay, since: datetime) -> list[str]:
        """Return the areas whose valid submission for the day is still worth waiting for.

        The wait ends at an overall timeout, or sooner for an area that stops contacting the server. Timeouts count from
        `since`, the moment at which the areas became able to submit.
        """
        elapsed_s, timeouts = (self._clock.now() - since).total_seconds(), self._timeouts
        if elapsed_s >= timeouts.answer_s:
            return []
        owing = set(stored.missing_areas)
        if stored.market.horizon_hours is None:
            with self._board.reading() as connection:
                owing.update(stale_submitters(connection, stored.versions.values()))
        silent_s = {area: self._clock.seconds() - heard for area, heard in dict(self._heard).items()}
        return sorted(area for area in owing if min(elapsed_s, silent_s.get(area, elapsed_s)) < timeouts.silence_s)

    @property
    def _longest_day_s(self) -> float:
        """This is the longest time, in seconds, that a day should take from gate closure to settlement."""
        return self._timeouts.overtime_s + self._timeouts.answer_s

    def _open_days(self) -> None:
        """Open for submissions each day that the timetable makes due, unless the operator has opened or settled it."""
        if (timetable := self._board.timetable()) is None:
            self._caught_up_after = self._board.uptime.recovery.at
            return
        now, recovery = self._clock.now(), self._board.uptime.recovery
        due = timetable.open_days(now, self._board.day(now.date()).market.timezone)
        if self._caught_up_after != recovery.at:
            due = self._missed_days(timetable, now) | due
        for day, closes in due.items():
            if phase_of(self._board.day(day)) == Phase.UNOPENED:
                with self._board.writing() as connection:
                    if phase_of(self._board.read_day(connection, day)) == Phase.UNOPENED:
                        gates.open_gate(connection, self._board.name, day, closes, timetable.clears_early)
                        log("gate opened", day=day, closes=closes.isoformat())
        self._caught_up_after = recovery.at

    def _missed_days(self, timetable: Timetable, now: datetime) -> dict[date, datetime]:
        """Return a new submission deadline for each future day whose bidding window passed during server downtime."""
        if not (known := self._board.gates()):
            return {}
        market, missed = self._board.day(known[-1].day).market, {}
        day = max(known[0].day + _DAY, now.date() - _DAY)
        while timetable.gate(day, market.timezone)[1] <= now:
            if now < market.period_starts(day)[0] and phase_of(self._board.day(day)) == Phase.UNOPENED:
                missed[day] = now + timedelta(seconds=self._timeouts.answer_s)
                log("gate missed", logging.WARNING, day=day)
            day += _DAY
        return missed

    def _update_health(self, days: list[StoredDay]) -> None:
        """Recompute the faults and warnings that `/health` reports about late or uncleared days.

        Also discard the timers that are no longer needed.
        """
        now, seconds, phases = self._clock.now(), self._clock.seconds(), {each.day: phase_of(each) for each in days}
        self._closed = {day: self._closed.get(day, seconds) for day, phase in phases.items() if phase == Phase.CLOSED}
        for timers in (self._earlier, self._held):
            for day in [day for day in list(timers) if phases.get(day) != Phase.OPEN]:
                timers.pop(day, None)
        since = self._board.uptime.recovery.seconds
        late = (day for day, closed in self._closed.items() if seconds - max(closed, since) > self._longest_day_s)
        faults, warnings = [f"{day} is not settled, long after its gate closed" for day in late], []
        for each in days:
            if each.gate and each.gate_open and each.gate.closes <= now and each.day in self._held:
                before = self._board.day(each.day - _DAY)
                if self.awaits_day_before(each) and before.gate and before.gate_open and now < before.gate.closes:
                    faults.append(f"the gate for {each.day} is due, but cannot close before that for {before.day}")
                else:
                    warnings.append(f"the gate for {each.day} is held open: {self._held[each.day]}")
        ended = [day for day, phase in phases.items() if phase.over]
        if ended and phases[ended[-1]] == Phase.VOID:
            warnings.append(f"{ended[-1]} was not cleared, as no area had submitted at gate closure")
        self.faults, self.warnings = faults, warnings
