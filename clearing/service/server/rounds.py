"""Drives each open day: the next signal once the answers are in, and the settlement once the rounds are over."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date, datetime

from clearing.coordinator.signals import next_signal
from clearing.market.errors import ClearingError, StoreError
from clearing.market.options import Deadline, SolveContext
from clearing.market.signal import Signal
from clearing.roles.operator.steps import record, settled
from clearing.service.logs import log
from clearing.service.protocol import Phase
from clearing.service.server.board import Board, DayState
from clearing.service.server.gatekeeper import close_gate
from clearing.service.settings import Timeouts
from clearing.store import gates
from clearing.store.revisions import Basis
from clearing.store.signals import add_signal

_ATTEMPTS = 3
_LONGEST_PAUSE_S = 300.0


class Rounds:
    """Only the timers live here. They start anew with the service, so its own downtime never counts against an area.

    `heard` has the time of each area's last request, by `time.monotonic`. `clock` is the market's.
    """

    def __init__(
        self,
        board: Board,
        solve_context: SolveContext,
        timeouts: Timeouts,
        heard: Mapping[str, float],
        clock: Callable[[], datetime],
    ) -> None:
        self._board, self._solve_context, self._timeouts, self._heard, self._clock = (
            board,
            solve_context,
            timeouts,
            heard,
            clock,
        )
        self._started = time.monotonic()
        self._asked: dict[date, tuple[int, float]] = {}
        self._deadlines: dict[date, Deadline] = {}
        self._closed: dict[date, float] = {}
        self._failures: Counter[date] = Counter()
        self._paused_until: dict[date, float] = {}

    @property
    def failing(self) -> list[date]:
        """The days whose last step failed."""
        return sorted(dict(self._failures))

    def step(self) -> None:
        """One step of each day that is ready for it. A day that fails is tried again later, and holds up no other."""
        for day in (gate.day for gate in self._board.gates()):
            state = self._board.day(day)
            if state.phase.over:
                for timers in (self._asked, self._deadlines, self._closed, self._failures, self._paused_until):
                    timers.pop(day, None)
            elif time.monotonic() >= self._paused_until.get(day, 0.0):
                try:
                    self._advance(state)
                    self._failures.pop(day, None)
                except StoreError:
                    raise
                except Exception as error:  # what one area submitted must not stop the service
                    self._failures[day] += 1
                    self._paused_until[day] = time.monotonic() + min(2 ** self._failures[day] / 2, _LONGEST_PAUSE_S)
                    log("day failed", logging.ERROR, not isinstance(error, ClearingError), day=day, error=str(error))

    def _advance(self, state: DayState) -> None:
        assert state.gate is not None
        if state.phase == Phase.OPEN and state.missing:
            return
        signal = self._board.latest_signal(state)
        current = signal if signal and self._is_current(signal, state) else None
        deadline = self._deadlines.setdefault(state.day, Deadline.after(self._solve_context.options.time_limit_s))
        solve_context, over = replace(self._solve_context, deadline=deadline), current is not None and current.is_last
        cut_short = None if over else self._why_cut_short(state)
        if over or cut_short or deadline.passed:
            if state.phase == Phase.CLOSED:
                self._settle(state, signal, solve_context, cut_short)
            elif state.gate.clears_early:
                close_gate(self._board, state.day, self._clock())
        elif current is None or not self._awaits_answers(state, current):
            self._publish(state, signal, solve_context)

    def _is_current(self, signal: Signal, state: DayState) -> bool:
        digests = {area: version.input_digest for area, version in state.versions.items()}
        return signal.input_digests == digests and signal.options == self._solve_context.options

    def _why_cut_short(self, state: DayState) -> str | None:
        if state.phase != Phase.CLOSED:
            return None
        if self._failures[state.day] >= _ATTEMPTS:
            return "the next signal could not be worked out"
        if time.monotonic() - self._closed.setdefault(state.day, time.monotonic()) > self._timeouts.overtime_s:
            return f"they were not over {self._timeouts.overtime_s:g} s after the gate closed"
        return None

    def _awaits_answers(self, state: DayState, signal: Signal) -> bool:
        """An area that runs out of time is recorded as absent, and is not waited for until it submits again.

        On a day that does not clear before its gate closes, no area runs out of time before then.
        """
        now, timeouts = time.monotonic(), self._timeouts
        if self._asked.get(state.day, (0, now))[0] != signal.number:
            self._asked[state.day] = signal.number, now
        asked = {request.area for request in signal.requests} - set(state.absent)
        owing = sorted(area for area in asked if state.versions[area].answered < signal.number)
        for area in owing if state.phase == Phase.CLOSED or (state.gate and state.gate.clears_early) else ():
            if now - self._heard.get(area, self._started) > timeouts.silence_s:
                self._note_absence(state, area, signal, f"silent for {timeouts.silence_s:g} s")
            elif now - self._asked[state.day][1] > timeouts.answer_s:
                self._note_absence(state, area, signal, f"no answer within {timeouts.answer_s:g} s")
        return bool(owing)

    def _note_absence(self, state: DayState, area: str, signal: Signal, cause: str) -> None:
        with self._board.writing() as connection:
            if self._board.read_day(connection, state.day).versions.get(area) == state.versions[area]:
                gates.add_absence(connection, self._board.name, state.day, area, signal.number, cause)
                log("area absent", logging.WARNING, day=state.day, area=area, signal=signal.number, cause=cause)

    def _publish(self, state: DayState, previous: Signal | None, solve_context: SolveContext) -> None:
        market, began = state.market.without(state.missing), time.monotonic()
        signal = next_signal(market, state.day, self._board.submissions(state), previous, solve_context)
        with self._board.writing() as connection:
            if self._board.read_day(connection, state.day).phase.over:
                return
            self._board.hold_signal(add_signal(connection, signal).entry or 0, signal)
        seconds = round(time.monotonic() - began, 3)
        log("signal", day=state.day, number=signal.number, requests=len(signal.requests), seconds=seconds)

    def _settle(
        self, state: DayState, signal: Signal | None, solve_context: SolveContext, cut_short: str | None
    ) -> None:
        basis = Basis(
            state.rules,
            state.versions,
            state.signals[-1] if signal else None,
            self._solve_context.options,
            state.missing,
        )
        settlement = settled(basis, state.day, self._board.submissions(state), signal, solve_context)
        notes = [
            f"area {area} stopped answering and was cleared from its version {state.versions[area].version}"
            for area in state.absent
        ]
        if cut_short:
            notes.append(f"the rounds were cut short, as {cut_short}; the schedule is the best found by then")
            settlement = replace(settlement, stopped_early=True)
        settlement = replace(settlement, warnings=(*settlement.warnings, *notes))
        revision, _ = record(self._board.server, settlement, basis, None)
        self._board.refresh()
        log("settled", day=state.day, revision=revision.number, gap=settlement.gap, receipt=revision.receipt)
