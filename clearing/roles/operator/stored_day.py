"""This module reads a market day's submissions, rounds and settlements so far from the ledger, as a `DayState`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

from clearing.market.errors import InputError
from clearing.market.options import Options
from clearing.market.rules import Market
from clearing.market.signal import Signal
from clearing.market.submission import Submission
from clearing.market.validation import check_terms
from clearing.roles.day import DayState, starts_anew
from clearing.store import gates
from clearing.store.connection import Connection
from clearing.store.gates import Gate
from clearing.store.markets import MarketVersion
from clearing.store.revisions import Basis, revision_entries
from clearing.store.signals import signal_at, signal_entries
from clearing.store.submissions import SubmissionVersion, list_versions, load_submission


class UnpackCache:
    """This caches each day's latest submissions and coordinator's requests, to deserialise each only once."""

    def __init__(self) -> None:
        self._submissions: dict[tuple[date, str], tuple[str, Submission]] = {}
        self._signals: dict[date, tuple[int, Signal]] = {}

    def submission(self, connection: Connection, version: SubmissionVersion) -> Submission:
        """Return the full submission that the record `version` describes, from the cache or else from the database."""
        root, submission = self._submissions.get((version.day, version.area), (None, None))
        if submission is None or root != version.root:
            self.keep_submission(version.root, submission := load_submission(connection, version))
        return submission

    def keep_submission(self, root: str, submission: Submission) -> None:
        """Cache a submission, whose content has the hash `root`, as its area's latest for that day."""
        self._submissions[submission.day, submission.area] = root, submission

    def signal(self, connection: Connection, day: date, entry: int) -> Signal:
        """Return the coordinator's requests to the areas with the database ID `entry`, from the cache if possible."""
        kept_entry, signal = self._signals.get(day, (None, None))
        if signal is None or kept_entry != entry:
            self.keep_signal(entry, signal := signal_at(connection, entry))
        return signal

    def keep_signal(self, entry: int, signal: Signal) -> None:
        """Cache the coordinator's latest requests to the areas for a day (`signal`).

        `entry` is their ID in the database.
        """
        self._signals[signal.day] = entry, signal

    def forget(self, day: date) -> None:
        """Drop everything that is cached for a market day."""
        self._signals.pop(day, None)
        for key in list(self._submissions):
            if key[0] == day:
                self._submissions.pop(key, None)


@dataclass(frozen=True, eq=False)
class StoredDay:
    """This is an index of one market day's stored rules, submissions, coordinator's requests and settlements.

    It holds only references to large records such as submissions. The method `load` reads their content.
    """

    day: date
    rules: MarketVersion
    market: Market
    """This is the market's definition as it applies on this day, with only that day's member areas and ties."""
    gate: Gate | None
    history: dict[str, list[SubmissionVersion]]
    """This maps each member area that has submitted to the records of all its submissions for the day, oldest first."""
    left_out: dict[str, str]
    """This maps each area whose submission is excluded from the clearing to a phrase that says why."""
    absent: tuple[str, ...]
    """These areas have been recorded as failing to respond in a round, and have not submitted since."""
    signals: list[int]
    settlements: list[int]

    @property
    def versions(self) -> dict[str, SubmissionVersion]:
        """This maps each area that is not excluded from the clearing to the record of its latest submission."""
        return {area: own[-1] for area, own in self.history.items() if area not in self.left_out}

    @property
    def missing_areas(self) -> tuple[str, ...]:
        """These are the market's areas that have not submitted for the day, or whose submission is excluded."""
        return tuple(area for area in self.market.areas if area not in self.history or area in self.left_out)

    @property
    def gate_open(self) -> bool:
        """This is true if the day's window for submissions has opened and not closed, and the day is not settled."""
        return self.gate is not None and self.gate.closure_entry is None and not self.settlements

    @property
    def first_versions(self) -> dict[str, SubmissionVersion]:
        """This maps each area to the oldest of its submissions that the latest one extends with more UC solutions.

        If the latest submission extends none, the area maps to that submission.
        """
        return {area: _first_version_of_set(self.history[area]) for area in self.versions}

    @property
    def restarted_areas(self) -> frozenset[str]:
        """These are the areas that have replaced their UC solutions since the coordinator last sent requests.

        An area that only added solutions does not count.
        """
        return self._areas_since_signal(self.first_versions.values())

    def load(self, connection: Connection, contents: UnpackCache, options: Options) -> DayState:
        """Load the day's state from the database, with the latest submissions and requests to the areas."""
        versions = self.versions
        return DayState(
            rules=self.market,
            day=self.day,
            options=options,
            submissions={area: contents.submission(connection, each) for area, each in versions.items()},
            signal=contents.signal(connection, self.day, self.signals[-1]) if self.signals else None,
            updated=self._areas_since_signal(versions.values()),
            restarted=self.restarted_areas,
            absent=frozenset(self.absent),
            gate_open=self.gate_open,
            clears_early=self.gate is None or self.gate.clears_early,
        )

    def basis(self, options: Options) -> Basis:
        """Return the inputs for settling the day: rules, submissions, the coordinator's last message and options."""
        return Basis(self.rules, self.versions, self.signals[-1] if self.signals else None, options, self.missing_areas)

    def _areas_since_signal(self, versions: Iterable[SubmissionVersion]) -> frozenset[str]:
        """Return the areas whose submission in `versions` arrived after the operator's latest requests went out.

        Before the first requests, that is all of them.
        """
        return frozenset(each.area for each in versions if not self.signals or each.entry > self.signals[-1])


def read_day(
    connection: Connection,
    rules: MarketVersion,
    day: date,
    gate: Gate | None = None,
    contents: UnpackCache | None = None,
) -> StoredDay:
    """Return an index of one market day's stored submissions, coordinator's requests and settlements.

    If `gate` is given, areas that missed gate closure are marked as left out. If the cache `contents` is given, each
    area's submission is also loaded and checked. An area is then left out if its submission no longer fits the rules.
    """
    market, history = rules.market.on(day), dict[str, list[SubmissionVersion]]()
    for version in list_versions(connection, market.name, day):
        if version.area in market.areas:
            history.setdefault(version.area, []).append(version)
    left_out = {}
    for area, own in history.items():
        try:
            if contents:
                check_terms(market, contents.submission(connection, own[-1]))
        except InputError as error:
            left_out[area] = f"submitted for {day} under rules, ties or hours that have since changed ({error})"
        if gate and area in gate.decoupled:
            left_out.setdefault(area, "had no valid submission at gate closure")
    absences = gates.absences(connection, market.name, day)
    absent = (area for area, own in history.items() if area in absences and absences[area].entry > own[-1].entry)
    return StoredDay(
        day=day,
        rules=rules,
        market=market,
        gate=gate,
        history=history,
        left_out=left_out,
        absent=tuple(area for area in absent if area not in left_out),
        signals=signal_entries(connection, market.name, day),
        settlements=revision_entries(connection, market.name, day, day).get(day, []),
    )


def leave_out(stored: StoredDay, causes: dict[str, str]) -> StoredDay:
    """Return the day's records with some areas excluded from the clearing. `causes` maps each to the reason why."""
    absent = tuple(area for area in stored.absent if area not in causes)
    return replace(stored, left_out=stored.left_out | causes, absent=absent)


def _first_version_of_set(versions: list[SubmissionVersion]) -> SubmissionVersion:
    """Return the submission with which an area began its current set of UC solutions. Later ones only add to it."""
    return [versions[0], *(after for before, after in pairwise(versions) if starts_anew(before, after))][-1]
