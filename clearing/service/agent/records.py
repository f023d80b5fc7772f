"""This module saves the operator's signed upload receipts and settlement statements in an area's state folder."""

import json
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from clearing.market.award import Award
from clearing.market.errors import Fault, InputError
from clearing.market.replacing import make_folder, replace_atomically
from clearing.roles.participant.state import FolderState

_RECEIPTS = "receipts.jsonl"


class AgentRecords:
    """This keeps an area's upload receipts and settlement statements, in one folder for each market day.

    It can lock a day's folder against other processes. The folder holds `receipts.jsonl`, with a line for each upload,
    and `statement-N.json` for the day's Nth settlement.
    """

    def __init__(self, state: FolderState) -> None:
        self.state = state
        self._locks: dict[date, TextIO] = {}

    def keep_receipt(self, day: date, receipt: Mapping[str, object]) -> None:
        """Append the operator's signed receipt for an upload to the day's file of receipts, and flush it to disk.

        A line break is written before each receipt, so that one left incomplete by a crash cannot corrupt the next.
        """
        try:
            with self._open_for_append(day, _RECEIPTS) as file:
                file.write(f"\n{json.dumps(receipt)}")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            path = self.state.day_folder(day) / _RECEIPTS
            raise InputError(Fault(f"cannot be written: {error.strerror}", str(path))) from error

    def receipts(self, day: date) -> list[dict[str, Any]]:
        """Return the operator's signed receipts for a day's uploads, oldest first, skipping any damaged line."""
        path, found = self.state.day_folder(day) / _RECEIPTS, []
        for line in path.read_bytes().splitlines() if path.is_file() else ():
            with suppress(ValueError):
                found.append(json.loads(line))
        return found

    def statement_file(self, day: date, revision: int) -> Path:
        return self.state.day_folder(day) / f"statement-{revision}.json"

    def lock(self, day: date) -> bool:
        """Lock the day's folder for this agent and return True, or return False if another agent holds the lock.

        The lock is released if the process ends. On Windows nothing is locked, and the result is always True.
        """
        if day not in self._locks:
            file = self._open_for_append(day, "lock")
            if sys.platform != "win32":
                import fcntl

                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    file.close()
                    return False
            self._locks[day] = file
        return True

    def unlock(self, day: date) -> None:
        if file := self._locks.pop(day, None):
            file.close()

    def unlock_all(self) -> None:
        for day in list(self._locks):
            self.unlock(day)

    def _open_for_append(self, day: date, name: str) -> TextIO:
        """Open a file in the day's folder for appending, and make the folder if it is missing."""
        path = self.state.day_folder(day) / name
        try:
            self.state.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            make_folder(path.parent)
            return path.open("a", encoding="utf-8")
        except OSError as error:
            raise InputError(Fault(f"cannot be written: {error.strerror}", str(path))) from error


def write_statement(path: Path, statement: Mapping[str, object]) -> None:
    """Write a statement as JSON with one field a line, so that the money can be read at the top without a tool."""
    lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in statement.items())
    with replace_atomically(path) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def award_from_statement(day: date, revision: int, statement: Mapping[str, Any] | None) -> Award:
    """Extract an area's award (its cleared UC solution and tie flows) from its settlement statement.

    If `statement` is None, the day was settled without the area, and the award is empty.
    """
    if statement is None:
        return Award(day, revision, None, np.empty((0, 0)), "")
    rows, periods = statement["exchange"], len(statement["period_starts"])
    exchange = np.array(rows, float).reshape(len(rows), periods)
    return Award(day, revision, statement["solution"], exchange, statement["submission"]["input_digest"])
