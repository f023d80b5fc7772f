"""Keeps the market's time: opens the days of the timetable, and closes each gate when it is due."""

from datetime import date, datetime

from clearing.service.logs import log
from clearing.service.protocol import Phase
from clearing.service.server.board import Board
from clearing.store import gates


def keep_gates(board: Board, now: datetime) -> None:
    board.refresh()
    _open_days(board, now)
    for gate in board.gates():
        if gate.closure_entry is None and gate.closes <= now and board.day(gate.day).phase == Phase.OPEN:
            close_gate(board, gate.day, now)


def close_gate(board: Board, day: date, now: datetime) -> None:
    """Whoever has no valid submission is decoupled. Before its time, a gate closes only if no one would be."""
    with board.writing() as connection:
        state = board.read_day(connection, day)
        if state.gate is None or state.phase != Phase.OPEN or (now < state.gate.closes and state.missing):
            return
        gates.close_gate(connection, board.name, state.gate, state.missing)
    log("gate closed", day=day, decoupled=state.missing)


def _open_days(board: Board, now: datetime) -> None:
    """A day that the operator has opened or settled is left as it is."""
    if (timetable := board.timetable()) is None:
        return
    for day, closes in timetable.open_days(now, board.day(now.date()).market.timezone).items():
        if board.day(day).phase != Phase.UNOPENED:
            continue
        with board.writing() as connection:
            if board.read_day(connection, day).phase == Phase.UNOPENED:
                gates.open_gate(connection, board.name, day, closes, timetable.clears_early)
                log("gate opened", day=day, closes=closes.isoformat())
