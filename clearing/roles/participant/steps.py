"""An area's steps: submit a set, and learn its own schedule."""

from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Literal

from clearing.area.answers import Form
from clearing.area.bidder import Bidder, extend_sets
from clearing.area.exact.algorithm import complete_set
from clearing.case.area_day import AreaDay
from clearing.case.reading import Case
from clearing.market.errors import InputError, naming_file
from clearing.market.options import Options
from clearing.market.private import SolutionKeys, UnitSchedule
from clearing.market.signal import Signal
from clearing.market.submission import Submission
from clearing.market.validation import check_signal
from clearing.market.wire.files import read_file, write_file
from clearing.market.wire.packing import pack
from clearing.roles.executors import Work, effort_for
from clearing.roles.participant.carry_over import day_input, revision_before, revision_schedule, schedule_of
from clearing.roles.participant.state import DEFAULT_FOLDER, AreaStore, FolderState, LedgerState, state_holding
from clearing.roles.results import read_cleared
from clearing.store import private
from clearing.store.connection import Connection, Server
from clearing.store.markets import latest_market
from clearing.store.revisions import find_revision
from clearing.store.signals import latest_signal
from clearing.store.submissions import SubmissionVersion, add_submission, latest_versions, load_submission


@dataclass(frozen=True)
class Bid:
    """What `submit` is to do. `cap` is the K of Algorithm 1, which `search="exact"` runs."""

    area: str
    day: date
    out: Path | None = None
    state: Path | None = None
    signal: Path | None = None
    search: Literal["signal", "exact"] = "signal"
    cap: int = 50


@dataclass(frozen=True)
class Submitted:
    """`version` is None for a set that went to a file. `delta` is Algorithm 1's proven Δ, if there is one."""

    market: str
    day: date
    area: str
    version: int | None
    new: bool
    solutions: int
    answered: int
    delta: float | None
    complete: bool

    @classmethod
    def of(cls, submission: Submission, version: int | None, new: bool) -> "Submitted":
        held = (len(submission.keys), submission.answered, submission.delta, submission.complete)
        return cls(submission.market, submission.day, submission.area, version, new, *held)


def form_of(area: str, options: Options) -> Form:
    return "direct" if area in options.direct else "moves" if options.moves else "whole"


def resume(
    data: AreaDay, latest: Submission | None, known: list[SolutionKeys], eve: AreaStore, options: Options
) -> Bidder:
    """Goes on with the latest set if it fits the day's input and its keys are known. Else starts a new one."""
    form = form_of(data.name, options)
    if latest and latest.input_digest == data.input_digest and (latest.dispatch is None) == (form == "direct"):
        for keys in known:
            if keys.input_digest == data.input_digest and keys.commitments.keys() >= set(latest.keys):
                return Bidder(data, form, latest, keys)
    return Bidder.open(data, form, [*known, *eve.keys(data.day - timedelta(days=1))] if options.reuse else ())


def store_bidder(connection: Connection, bidder: Bidder, with_keys: bool) -> tuple[SubmissionVersion, bool]:
    version, new = add_submission(connection, bidder.submission, pack(bidder.submission))
    if with_keys and new:
        private.add_keys(connection, bidder.submission.market, bidder.data.name, bidder.keys)
    return version, new


def submit(server: Server | None, case: Case, bid: Bid, work: Work) -> Submitted:
    """Answers what is asked of the area, and stores its set or writes it to `bid.out`, which needs no `server`."""
    options, market = work.options or Options(), case.market
    latest, signal = _published(server, case, bid) if server else (None, None)
    eve = state_holding(bid.day - timedelta(days=1), server, bid.state, market, bid.area)
    data = day_input(case, bid.area, bid.day, eve, revision_before(server, case, bid.day), work.warn)
    folder = FolderState(bid.state or DEFAULT_FOLDER, market, bid.area)
    in_ledger = LedgerState(server, market, bid.area) if server and not (bid.state or bid.out) else None
    before = latest if in_ledger else folder.submission(bid.day)
    bidder = resume(data, before, (in_ledger or folder).keys(bid.day), eve, options)
    if bid.signal:
        signal = read_file(bid.signal, Signal)
        with naming_file(str(bid.signal)):
            check_signal(signal, bidder.submission, data.periods)
    bidder = _extended(bidder, signal, bid, work)
    if in_ledger is None:
        folder.keep(bidder.submission, bidder.keys)
    if bid.out:
        write_file(bid.out, bidder.submission)
        return Submitted.of(bidder.submission, None, not before or pack(before).root != pack(bidder.submission).root)
    assert server is not None
    with server.writing() as connection:
        version, new = store_bidder(connection, bidder, with_keys=in_ledger is not None)
    return Submitted.of(bidder.submission, version.version, new)


def _extended(bidder: Bidder, signal: Signal | None, bid: Bid, work: Work) -> Bidder:
    if signal and signal.input_digests.get(bid.area) not in (None, bidder.data.input_digest):
        work.warn(
            f"signal {signal.number} was worked out from an earlier input of area {bid.area}, and is not answered"
        )
    for warning in bidder.submission.warnings:
        work.warn(warning)
    with work.executor() as executor:
        effort = effort_for(work.options or Options(), executor)
        work.progress(f"{bid.day}: solving for area {bid.area}")
        (bidder,) = extend_sets([bidder], signal, effort)
        return complete_set(bidder, bid.cap, effort, work.progress) if bid.search == "exact" else bidder


def _published(server: Server, case: Case, bid: Bid) -> tuple[Submission | None, Signal | None]:
    name = case.market.name
    with server.reading() as connection:
        rules = latest_market(connection, name)
        if rules is None:
            raise InputError(f"market {name} is not in {server.name}; the operator must run `clearing register` first")
        registered, own = (market.terms_digest(bid.area) for market in (rules.market, case.market))
        if bid.area not in rules.market.areas or registered != own:
            raise InputError(
                f"for area {bid.area}, the case's market.toml or ties differ from version {rules.version} "
                f"of market {name}; mend them, or `register` the change"
            )
        version = latest_versions(connection, name, bid.day).get(bid.area)
        latest = load_submission(connection, version) if version else None
        return latest, latest_signal(connection, name, bid.day).signal


def schedule(
    server: Server | None, case: Case, area: str, day: date, folder: Path | None, result: Path | None
) -> UnitSchedule:
    """From the result file if one is given, else from the ledger. It is kept, for the next day to start from."""
    state, revision = state_holding(day, server, folder, case.market, area), None
    if result is not None:
        found = schedule_of(case, area, day, state, *read_cleared(result, case.market.name, day, area))
    else:
        assert server is not None
        with server.reading() as connection:
            revision = find_revision(connection, case.market.name, day)
        found = revision_schedule(case, area, state, revision)
    state.keep_schedule(found, revision)
    return found
