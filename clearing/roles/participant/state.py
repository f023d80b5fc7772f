"""Where an area keeps its private state: in the ledger's private tables, or in a folder of its own."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Protocol
from urllib.parse import quote

from clearing.market.private import SolutionKeys, UnitSchedule
from clearing.market.rules import Market
from clearing.market.submission import Submission
from clearing.market.wire.files import read_file, write_file
from clearing.store import private
from clearing.store.connection import Server
from clearing.store.revisions import Revision

DEFAULT_FOLDER = Path("clearing-state")


class AreaStore(Protocol):
    """One area's state in one market. `revision` is None where the area has only a result file to go by."""

    def keys(self, day: date) -> list[SolutionKeys]:
        """For each input that the day has had, newest first."""

    def schedule(self, day: date, revision: Revision | None) -> UnitSchedule | None: ...

    def keep_schedule(self, schedule: UnitSchedule, revision: Revision | None) -> None: ...


@dataclass(frozen=True)
class LedgerState:
    server: Server
    market: Market
    area: str

    def keys(self, day: date) -> list[SolutionKeys]:
        with self.server.reading() as connection:
            return private.load_keys(connection, self.market.name, self.area, day)

    def schedule(self, day: date, revision: Revision | None) -> UnitSchedule | None:
        with self.server.reading() as connection:
            return private.load_schedule(connection, revision.entry, self.area) if revision else None

    def keep_schedule(self, schedule: UnitSchedule, revision: Revision | None) -> None:
        if revision is not None:
            with self.server.writing() as connection:
                private.add_schedule(
                    connection, self.market.name, revision.entry, schedule, revision.settlement.period_starts
                )


@dataclass(frozen=True)
class FolderState:
    """<folder>/<market>/<area>/<day>/ holds the latest submission, numbered keys for each input, and the schedule."""

    folder: Path
    market: Market
    area: str

    def keys(self, day: date) -> list[SolutionKeys]:
        return [read_file(path, SolutionKeys) for path in reversed(self._key_files(day))]

    def submission(self, day: date) -> Submission | None:
        path = self._day(day) / "submission"
        return read_file(path, Submission) if path.exists() else None

    def keep(self, submission: Submission, keys: SolutionKeys) -> None:
        """The keys first: a set whose keys are lost could be chosen, but never scheduled."""
        files = self._key_files(keys.day)
        same_input = bool(files) and read_file(files[-1], SolutionKeys).input_digest == keys.input_digest
        write_file(files[-1] if same_input else self._day(keys.day) / f"keys-{len(files) + 1:04}", keys)
        write_file(self._day(keys.day) / "submission", submission)

    def schedule(self, day: date, revision: Revision | None) -> UnitSchedule | None:
        """With a revision at hand the schedule is worked out anew, since the one here may be of an older revision."""
        path = self._day(day) / "schedule"
        return read_file(path, UnitSchedule) if revision is None and path.exists() else None

    def keep_schedule(self, schedule: UnitSchedule, revision: Revision | None) -> None:
        write_file(self._day(schedule.day) / "schedule", schedule)

    def _key_files(self, day: date) -> list[Path]:
        return sorted(self._day(day).glob("keys-*"))

    def _day(self, day: date) -> Path:
        return self.folder / file_name(self.market.name) / file_name(self.area) / day.isoformat()


def state_holding(day: date, server: Server | None, folder: Path | None, market: Market, area: str) -> AreaStore:
    """Wherever the day's keys are: in the folder that is named, else in the ledger, else in the default folder."""
    in_folder = FolderState(folder or DEFAULT_FOLDER, market, area)
    if server is None or (folder is not None and in_folder.keys(day)):
        return in_folder
    in_ledger = LedgerState(server, market, area)
    return in_ledger if in_ledger.keys(day) else in_folder


def file_name(name: str) -> str:
    """A name that any file system takes, and that differs for different names."""
    return quote(name, safe="").replace(".", "%2E")
