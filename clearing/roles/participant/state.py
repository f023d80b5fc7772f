"""This module stores an area's private commitments and schedules, in the ledger's private tables or in a folder."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Protocol
from urllib.parse import quote

from clearing.case.area_day import AreaDay
from clearing.case.reading import Case
from clearing.market.award import Award
from clearing.market.errors import Fault, InputError
from clearing.market.private import SolutionKeys, UnitSchedule
from clearing.market.replacing import rename_durably, sync_folder
from clearing.market.rules import Market
from clearing.market.submission import Submission
from clearing.market.wire.files import read_file, write_file
from clearing.roles.channel import Submitted
from clearing.roles.operator.intake import accept
from clearing.roles.participant.stored_inputs import keep_input
from clearing.store import private
from clearing.store.awards import award_at, latest_award
from clearing.store.connection import Connection, Server
from clearing.store.revisions import revision_entries, stored_periods
from clearing.store.submissions import latest_versions, load_submission

DEFAULT_FOLDER = Path("clearing-state")


class AreaStore(Protocol):
    """This is the interface for storing one area's private records: its submissions, commitments and unit schedules."""

    def keys(self, day: date) -> list[SolutionKeys]:
        """Return the private unit commitments behind the UC solutions that the area submitted for a day.

        The list has one item for each version of the day's input data, newest first.
        """

    def submission(self, day: date) -> Submission | None:
        """Return the area's latest submission for the day, if it has one."""

    def keep(self, submission: Submission, keys: SolutionKeys) -> Submitted:
        """Atomically store an area's submission and `keys`, the private on/off schedules of its UC solutions.

        Return an acknowledgement. It has a version number only if the submission went into the operator's database.
        """

    def keep_input(self, case: Case, data: AreaDay) -> None:
        """Store the area's input data for a day, so that they can later be exported or the day cleared again."""

    def schedule(self, day: date, award: Award | None) -> UnitSchedule | None:
        """Return the area's stored unit schedule for a day, or None if there is none.

        If a clearing result `award` is given, only a schedule that was worked out from that result counts.
        """

    def keep_schedule(self, schedule: UnitSchedule, award: Award) -> None: ...

    def award(self, day: date) -> Award | None:
        """Return the area's cleared UC solution and tie flows for the day, as last known to this store, or None."""

    def scheduled_days(self) -> list[date]:
        """Return the days that the area knows to be settled, in order."""


@dataclass(frozen=True)
class LedgerState:
    """This stores one area's submissions, commitments and unit schedules in the operator's database.

    The commitments and schedules go into tables reserved for areas' private data.
    """

    server: Server
    market: Market
    area: str

    def keys(self, day: date) -> list[SolutionKeys]:
        """Return the private unit commitments behind the UC solutions that the area submitted for a day.

        The list has one item for each version of the day's input data, newest first.
        """
        with self.server.reading() as connection:
            return private.load_commitments(connection, self.market.name, self.area, day)

    def submission(self, day: date) -> Submission | None:
        """Return the area's latest submission for the day, if it has one."""
        with self.server.reading() as connection:
            version = latest_versions(connection, self.market.name, day).get(self.area)
            return load_submission(connection, version) if version else None

    def keep(self, submission: Submission, keys: SolutionKeys) -> Submitted:
        """Validate an area's submission, and store it and its private on/off schedules in one transaction.

        `keys` maps the id of each submitted UC solution to its on/off schedule.
        """
        add_commitments = partial(private.add_commitments, market=self.market.name, area=self.area, keys=keys)
        return accept(self.server, self.market.name, submission, revert=True, built_here=True, also=add_commitments)

    def keep_input(self, case: Case, data: AreaDay) -> None:
        """Store the area's input data for one day in the operator's settlement database."""
        keep_input(self.server, case, data)

    def schedule(self, day: date, award: Award | None) -> UnitSchedule | None:
        """Return the area's unit schedule for its cleared result `award`, or None if the database holds none."""
        with self.server.reading() as connection:
            entry = self._entry(connection, award) if award else None
            return private.load_schedule(connection, entry, self.area) if entry else None

    def keep_schedule(self, schedule: UnitSchedule, award: Award) -> None:
        """Store the area's unit schedule, linked to the settlement that it was derived from.

        `award` is the area's result in that settlement. Do nothing if this database does not hold the settlement.
        """
        with self.server.writing() as connection:
            if entry := self._entry(connection, award):
                starts = stored_periods(connection, entry) or self.market.period_starts(award.day)
                private.add_schedule(connection, self.market.name, entry, schedule, starts)

    def award(self, day: date) -> Award | None:
        """Return the area's cleared UC solution and tie flows in the day's latest settlement, or None if unsettled."""
        with self.server.reading() as connection:
            return latest_award(connection, self.market.name, day, self.area)

    def scheduled_days(self) -> list[date]:
        """Return the market's settled days, in order."""
        with self.server.reading() as connection:
            return list(revision_entries(connection, self.market.name))

    def _entry(self, connection: Connection, award: Award) -> int | None:
        """Return the ID of the settlement that contains this award (the area's cleared result), or None if absent."""
        entries = revision_entries(connection, self.market.name, award.day, award.day).get(award.day, [])
        if not 1 <= award.revision <= len(entries):
            return None
        entry = entries[award.revision - 1]
        return entry if award_at(connection, entry, self.area).digest == award.digest else None


@dataclass(frozen=True)
class FolderState:
    """This stores one area's submissions, commitments and unit schedules as files in <folder>/<market>/<area>/<day>/.

    A submission and its commitments are written under temporary names and then renamed, so that a killed process never
    leaves one without the other.
    """

    folder: Path
    market: Market
    area: str

    def keys(self, day: date) -> list[SolutionKeys]:
        """Return the private on/off schedules behind the UC solutions that the area submitted for a day.

        Each list item holds all the schedules for one version of the day's input data. The newest comes first.
        """
        self._finish_keeping(day)
        return [read_file(path, SolutionKeys) for path in reversed(self._key_files(day))]

    def submission(self, day: date) -> Submission | None:
        """Return the submission that was last kept for the day, if there is one."""
        self._finish_keeping(day)
        path = self.day_folder(day) / "submission"
        return read_file(path, Submission) if path.exists() else None

    def keep(self, submission: Submission, keys: SolutionKeys) -> Submitted:
        """Write a submission and its private commitments (`keys`) to the day's folder, both or neither."""
        self._finish_keeping(keys.day)
        folder = self.day_folder(keys.day)
        # Both are valid once the second exists, and whoever reads the folder next moves them into place.
        write_file(folder / "next-keys", keys)
        write_file(folder / "next-submission", submission)
        kept = folder / "submission"
        new = not kept.exists() or kept.read_bytes() != (folder / "next-submission").read_bytes()
        self._finish_keeping(keys.day)
        return Submitted.of(submission, None, new)

    def keep_input(self, case: Case, data: AreaDay) -> None:
        """Do nothing: an area that keeps its state in a folder has its own input files, so no copy is needed."""

    def schedule(self, day: date, award: Award | None) -> UnitSchedule | None:
        """Return the day's stored unit schedule, or None if it is missing or not for the cleared result `award`."""
        path, its_award = self.day_folder(day) / "schedule", self.day_folder(day) / "award"
        if award and not (its_award.exists() and read_file(its_award, Award).digest == award.digest):
            return None
        return read_file(path, UnitSchedule) if path.exists() else None

    def keep_schedule(self, schedule: UnitSchedule, award: Award) -> None:
        """Write a day's unit schedule to a file, together with `award`, the clearing result that it was derived from.

        The award is written last, so that a crash cannot leave it paired with the wrong schedule.
        """
        folder = self.day_folder(schedule.day)
        with suppress(OSError):  # the writes below name the cause
            (folder / "award").unlink()
            sync_folder(folder)
        write_file(folder / "schedule", schedule)
        write_file(folder / "award", award)

    def award(self, day: date) -> Award | None:
        """Return the cleared UC solution and tie flows that are stored with the day's schedule, or None."""
        path = self.day_folder(day) / "award"
        return read_file(path, Award) if path.exists() else None

    def scheduled_days(self) -> list[date]:
        """Return the days for which the folder holds a schedule, in order."""
        days = []
        for path in self.day_folder(date.min).parent.glob("*/schedule"):
            with suppress(ValueError):
                days.append(date.fromisoformat(path.parent.name))
        return sorted(days)

    def _finish_keeping(self, day: date) -> None:
        """Finish saving a day's submission and commitments, by renaming their temporary files if both are complete."""
        folder = self.day_folder(day)
        if not (folder / "next-submission").exists():
            return
        try:
            if (keys := folder / "next-keys").exists():
                files, new = self._key_files(day), read_file(keys, SolutionKeys)
                extends = bool(files) and _extends(new, read_file(files[-1], SolutionKeys))
                rename_durably(keys, files[-1] if extends else folder / f"keys-{len(files) + 1:04}")
            rename_durably(folder / "next-submission", folder / "submission")
        except OSError as error:
            raise InputError(Fault(f"cannot be written: {error.strerror}", str(folder))) from error

    def _key_files(self, day: date) -> list[Path]:
        return sorted(self.day_folder(day).glob("keys-*"))

    def day_folder(self, day: date) -> Path:
        return self.folder / file_name(self.market.name) / file_name(self.area) / day.isoformat()


def _extends(new: SolutionKeys, old: SolutionKeys) -> bool:
    """Return whether `new` has the same input data as `old` and all of its commitments.

    Only then may `old` be overwritten, since the operator may still pick any UC solution that was sent before.
    """
    return new.input_digest == old.input_digest and new.commitments.keys() >= old.commitments.keys()


def find_area_store(day: date, server: Server | None, folder: Path | None, market: Market, area: str) -> AreaStore:
    """Return the store that holds an area's private commitments for a day: a folder, or the database at `server`.

    A `folder` that is given is searched first. If the commitments are nowhere, return that folder or the default one.
    """
    in_folder = FolderState(folder or DEFAULT_FOLDER, market, area)
    if server is None or (folder is not None and in_folder.keys(day)):
        return in_folder
    in_ledger = LedgerState(server, market, area)
    return in_ledger if in_ledger.keys(day) else in_folder


def file_name(name: str) -> str:
    """Escape a market's or area's name for use as a file name. Different names give different results."""
    return quote(name, safe="").replace(".", "%2E")
