"""This module runs each live day's rounds between the coordinator and the areas, and enforces their time limits."""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

from clearing.market.errors import ClearingError, StoreError
from clearing.market.options import Deadline, SolveContext
from clearing.roles.day import DayState, Step, next_step
from clearing.roles.operator.salvage import settle_or_salvage
from clearing.roles.operator.solving import add_warnings, compute_settlement, compute_signal
from clearing.roles.operator.steps import attendance_warnings, record_settlement
from clearing.roles.operator.stored_day import StoredDay
from clearing.service.clock import Clock
from clearing.service.logs import log, log_warning
from clearing.service.server.board import Board, phase_of
from clearing.service.server.gatekeeper import Gatekeeper
from clearing.service.server.irregularities import irregularities
from clearing.service.settings import Timeouts
from clearing.store import gates
from clearing.store.signals import add_signal
from clearing.store.submissions import SubmissionVersion

_ATTEMPTS = 3
_LONGEST_PAUSE_S = 300.0


@dataclass
class _Timers:
    """These are the server's timers for one market day, such as those for gate closure and the solve deadline.

    Times are in monotonic seconds. The timers restart if the gate's closing time moves, or if an area submits new input
    data before closure.
    """

    opening: int
    sets: dict[str, SubmissionVersion]
    deadline: tuple[float, Deadline] | None = None
    """This is (the time when the service last started or recovered, the deadline of the day's optimisation).

    The first value is kept to detect a later outage, which restarts the time limit.
    """
    closed: float | None = None
    asked: tuple[int, float] = (0, 0.0)
    """This is (the number of the day's latest clearing round, when the service first saw it), to time the answers."""
    failures: int = 0
    failing: bool = False
    paused_until: float = 0.0


class Rounds:
    """This drives the clearing of each market day: it sends the areas requests round by round, and then settles.

    Only timers are kept in memory, and they restart after an outage of the service. `heard` maps each area to the
    monotonic time of its last HTTP request.
    """

    def __init__(
        self,
        board: Board,
        gatekeeper: Gatekeeper,
        solve_context: SolveContext,
        timeouts: Timeouts,
        heard: Mapping[str, float],
        clock: Clock,
    ) -> None:
        self._board, self._gatekeeper, self._solve_context = board, gatekeeper, solve_context
        self._timeouts, self._heard, self._clock = timeouts, heard, clock
        self._timers: dict[date, _Timers] = {}

    @property
    def failing_days(self) -> list[date]:
        """These are the market days for which the latest attempt to advance the clearing raised an error."""
        return sorted(day for day, timers in self._timers.copy().items() if timers.failing)

    def step(self) -> None:
        """Advance each unfinished market day by one action, such as sending the areas new prices or settling.

        A day that fails is tried again after a pause, and does not delay the other days.
        """
        days = [self._board.day(gate.day) for gate in self._board.gates()]
        live = [each for each in days if not phase_of(each).over]
        self._timers = {each.day: self._timers_for(each) for each in live}
        for stored in live:
            timers = self._timers[stored.day]
            if self._clock.seconds() < timers.paused_until:
                continue
            try:
                self._take_next_step(stored, timers)
                timers.failures, timers.failing = 0, False
            except Exception as error:  # what one area submitted must not stop the service
                self._note_failure(stored.day, timers, error)

    def _note_failure(self, day: date, timers: _Timers, error: Exception) -> None:
        """Log an error in clearing a market day, and set a pause before the next try.

        Each failure doubles the pause, up to a cap, and counts towards giving up the day's optimisation. A database
        error does neither.
        """
        of_the_ledger = isinstance(error, StoreError)
        if not (of_the_ledger and timers.failing):
            log("day failed", logging.ERROR, not isinstance(error, ClearingError), day=day, error=str(error))
        timers.failures, timers.failing = timers.failures + (not of_the_ledger), True
        timers.paused_until = self._clock.seconds() + min(2 ** min(timers.failures, 20) / 2, _LONGEST_PAUSE_S)

    def _timers_for(self, stored: StoredDay) -> _Timers:
        """Return the timers that track a day's clearing rounds.

        They start anew if the submission deadline has moved, or an area has sent new input data before that deadline.
        """
        timers, opening = self._timers.get(stored.day), stored.gate.entry if stored.gate else 0
        sets = stored.first_versions
        if timers is None or timers.opening != opening or (timers.closed is None and timers.sets != sets):
            timers = _Timers(opening, sets)
        if not stored.gate_open and timers.closed is None:
            timers.closed, timers.paused_until = self._clock.seconds(), 0.0
        return timers

    def _deadline(self, state: DayState, timers: _Timers, due: bool) -> Deadline:
        """Return the deadline for iterating on a day's clearing, and start the countdown if it is not yet running.

        `due` is true once no more areas' submissions are awaited. The countdown runs only then, and while iterations
        remain.
        """
        fresh, recovered = Deadline.after(state.options.time_limit_s), self._board.uptime.recovery.seconds
        if not due or state.rounds_are_over:
            timers.deadline = None
            return fresh
        if timers.deadline is None or timers.deadline[0] != recovered:
            timers.deadline = recovered, fresh
        return timers.deadline[1]

    def _take_next_step(self, stored: StoredDay, timers: _Timers) -> None:
        """Take a market day's next action: send requests to the areas, close the gate, or settle.

        While waiting for replies, record the areas that have stopped answering.
        """
        state = self._board.state(stored, self._solve_context.options)
        if state.gate_open and self._gatekeeper.awaits_day_before(stored):
            state = replace(state, clears_early=False)
        due = not state.gate_open or (state.clears_early and not state.missing_areas)
        deadline = self._deadline(state, timers, due)
        solve_context = replace(self._solve_context, deadline=deadline)
        cut_short = None if state.rounds_are_over else self._why_cut_short(timers)
        match next_step(replace(state, out_of_time=deadline.has_passed or cut_short is not None)):
            case Step.SIGNAL:
                self._publish(stored, state, solve_context)
            case Step.SETTLE if state.gate_open:
                self._gatekeeper.close(stored)
            case Step.SETTLE:
                self._settle(stored, state, solve_context, cut_short, salvage=timers.failures >= _ATTEMPTS)
            case Step.WAIT if due:
                self._note_absences(stored, state, timers)

    def _seconds_since(self, moment: float) -> float:
        """Return the seconds since `moment`, counting only time since the operator's server last came up.

        The server comes up when it starts, and when it recovers from an outage.
        """
        return self._clock.seconds() - max(moment, self._board.uptime.recovery.seconds)

    def _why_cut_short(self, timers: _Timers) -> str | None:
        """Return the reason to stop iterating on a day's clearing before it converges, or None to go on.

        The reasons are repeated failures and running out of time. Neither applies before gate closure.
        """
        if timers.closed is None:
            return None
        if timers.failures >= _ATTEMPTS:
            return "the next signal could not be worked out"
        if self._seconds_since(timers.closed) > self._timeouts.overtime_s:
            return f"they were not over {self._timeouts.overtime_s:g} s after the gate closed"
        return None

    def _note_absences(self, stored: StoredDay, state: DayState, timers: _Timers) -> None:
        """Record as absent each area that has lost contact, or is late in answering the coordinator's requests.

        The coordinator does not wait for an absent area until that area submits again.
        """
        number, timeouts = len(stored.signals), self._timeouts
        if timers.asked[0] != number:
            timers.asked = number, self._clock.seconds()
        for area in (area for area in state.awaited_areas if area not in state.absent):
            if self._seconds_since(self._heard.get(area, -math.inf)) > timeouts.silence_s:
                self._record_absence(stored, area, f"silent for {timeouts.silence_s:g} s")
            elif self._seconds_since(timers.asked[1]) > timeouts.answer_s:
                self._record_absence(stored, area, f"no answer within {timeouts.answer_s:g} s")

    def _record_absence(self, stored: StoredDay, area: str, cause: str) -> None:
        """Record in the database that an area stopped answering the coordinator, unless it has since submitted."""
        with self._board.writing() as connection:
            if self._board.read_day(connection, stored.day).versions.get(area) == stored.versions[area]:
                gates.add_absence(connection, self._board.name, stored.day, area, len(stored.signals), cause)
                log("area absent", logging.WARNING, day=stored.day, area=area, signal=len(stored.signals), cause=cause)

    def _publish(self, stored: StoredDay, state: DayState, solve_context: SolveContext) -> None:
        """Compute and store the coordinator's next signal (its requests to the areas for one round).

        The signal is discarded if the day has moved on meanwhile, as when an area submits new input data.
        """
        began = time.monotonic()
        signal = compute_signal(state, solve_context)
        with self._board.writing() as connection:
            now = self._board.read_day(connection, state.day)
            if phase_of(now).over or (now.first_versions, now.signals) != (stored.first_versions, stored.signals):
                return
            self._board.contents.keep_signal(add_signal(connection, signal).entry or 0, signal)
        seconds = round(time.monotonic() - began, 3)
        log("signal", day=state.day, number=signal.number, requests=len(signal.requests), seconds=seconds)

    def _settle(
        self, stored: StoredDay, state: DayState, solve_context: SolveContext, cut_short: str | None, salvage: bool
    ) -> None:
        """Clear and settle the day and store the result, unless the operator has settled or reopened it meanwhile.

        `cut_short` is the reason why the optimisation ended early, if it did. `salvage` is for a day that keeps
        failing: an area's faulty submission is then replaced by an earlier one, or the area is left out.
        """
        if salvage:
            load = partial(self._board.state, options=state.options)
            stored, settlement = settle_or_salvage(stored, load, solve_context)
        else:
            settlement = compute_settlement(state, solve_context)
        notes = attendance_warnings(stored)
        if cut_short:
            notes.append(f"the rounds were cut short, as {cut_short}; the schedule is the best found by then")
            settlement = replace(settlement, stopped_early=True)
        with self._board.writing() as connection:
            now = self._board.read_day(connection, state.day)
            if now.settlements or now.gate != stored.gate:
                return
            notes += irregularities(connection, stored, state.submissions)
            settlement = add_warnings(settlement, after=notes)
            revision, _ = record_settlement(connection, settlement, stored.basis(state.options), None, lambda _: None)
        for note in notes:
            log_warning(f"{state.day}: {note}")
        log("settled", day=state.day, revision=revision.number, gap=settlement.gap, receipt=revision.receipt)
