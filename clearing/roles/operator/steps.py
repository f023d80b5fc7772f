"""The operator's steps: register a market, publish signals, clear and finalize. None reads a case."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from importlib.metadata import version

from clearing.coordinator import gate
from clearing.coordinator.signals import next_signal
from clearing.market.errors import InputError
from clearing.market.options import Options, SolveContext
from clearing.market.private import UnitSchedule
from clearing.market.result import Settlement
from clearing.market.rules import Market
from clearing.market.signal import Signal
from clearing.market.submission import Submission
from clearing.market.timetable import Timetable
from clearing.roles.changes import Change, market_changes, record_changes, with_changes
from clearing.roles.executors import Work, solve_context_for
from clearing.roles.operator import succession
from clearing.settlement.network_results import with_network_results
from clearing.settlement.settle import settle
from clearing.solver import solver_versions
from clearing.store import finalization, gates, markets, settling
from clearing.store.connection import Server
from clearing.store.markets import MarketVersion
from clearing.store.revisions import Basis, Revision, find_revision, latest_revision, revision_entries
from clearing.store.signals import add_signal, latest_signal
from clearing.store.submissions import latest_versions, load_submission


@dataclass(frozen=True, eq=False)
class Stored:
    """What the ledger holds for a day."""

    basis: Basis
    submissions: dict[str, Submission]
    signal: Signal | None
    revision: Revision | None


def register(server: Server, market: Market, timetable: Timetable | None = None) -> tuple[MarketVersion, bool]:
    """The market's version, and whether it is new. The timetable is stored apart, as it changes no result."""
    with server.writing() as connection:
        registered = markets.register(connection, market)
        gates.register_timetable(connection, market.name, timetable)
        return registered


def publish_signal(
    server: Server, name: str | None, day: date, work: Work, decouple_missing: bool = False
) -> tuple[Signal, bool]:
    """The day's latest signal, and whether it is new. While nothing has come in, the last one stands."""
    stored = _read_day(server, name, day, work.options, decouple_missing)
    signal, versions = stored.signal, stored.basis.submissions
    new = (
        signal is None
        or signal.options != stored.basis.options
        or any(each.entry > (stored.basis.signal_entry or 0) for each in versions.values())
    )
    if new or signal is None:
        asked = {request.area for request in signal.requests} & versions.keys() if signal else set()
        for area in sorted(
            area
            for area in asked
            if signal
            and versions[area].answered < signal.number
            and versions[area].input_digest == signal.input_digests[area]
        ):
            work.warn(f"area {area} has not answered the last signal")
        with work.executor() as executor:
            signal = next_signal(
                stored.basis.market, day, stored.submissions, signal, solve_context_for(stored.basis.options, executor)
            )
        with server.writing() as connection:
            add_signal(connection, signal)
    return signal, new


def clear(
    server: Server, name: str | None, day: date, work: Work, reason: str | None = None, decouple_missing: bool = False
) -> tuple[Revision, bool]:
    """The day's revision, and whether it is new."""
    check_reason(reason)
    stored = _read_day(server, name, day, work.options, decouple_missing)
    if stored.revision:
        if not (changed := settling.changes(stored.revision.basis, stored.basis)):
            return stored.revision, False
        _require_reason(server, stored.revision.basis, stored.basis, changed, reason)
    with work.executor() as executor:
        work.progress(f"{day}: clearing")
        settlement = settled(
            stored.basis, day, stored.submissions, stored.signal, solve_context_for(stored.basis.options, executor)
        )
    return record(server, settlement, stored.basis, reason)


def finalize(server: Server, name: str | None, day: date) -> tuple[Revision, bool]:
    """The day's last revision, and whether the day was still open."""
    with server.writing() as connection:
        revision = find_revision(connection, markets.resolve_name(connection, name), day)
        succession.refuse_if_stale(connection, revision.settlement.market, day)
        return revision, finalization.finalize(connection, revision.settlement.market, day, revision.entry)


def settled(
    basis: Basis, day: date, submissions: Mapping[str, Submission], signal: Signal | None, solve_context: SolveContext
) -> Settlement:
    cleared = gate.clear(basis.market, day, submissions, signal, solve_context)
    settlement = settle(basis.market, with_network_results(basis.market, cleared, submissions), solve_context.options)
    notes = [
        f"area {area} submitted nothing and was decoupled: its ties carry only their base schedules"
        for area in basis.decoupled
    ]
    if settlement.stopped_early:
        notes.append(
            f"stopped early, at the time limit of {solve_context.options.time_limit_s:g} s, "
            "with the best schedule found by then"
        )
    return replace(settlement, warnings=(*settlement.warnings, *notes))


def record(
    server: Server,
    settlement: Settlement,
    basis: Basis,
    reason: str | None,
    schedules: Sequence[UnitSchedule] = (),
    more_to_come: bool = False,
) -> tuple[Revision, bool]:
    """Stores the settlement, with a warning of each break between days. `more_to_come`: the next day is seen to."""
    day = settlement.day
    with server.writing() as connection:
        if basis.market.horizon_hours is None:
            skipped = succession.skipped_days(list(revision_entries(connection, settlement.market)), day)
            replaced = None if more_to_come else succession.replaced_starts(connection, basis.market, day, schedules)
            settlement = replace(settlement, warnings=(*settlement.warnings, *filter(None, (skipped, replaced))))
        return settling.add_revision(connection, settlement, basis, reason, software_versions(), schedules)


def software_versions() -> dict[str, str]:
    return {"clearing": version("clearing"), "python": platform.python_version(), **solver_versions()}


def check_reason(reason: str | None) -> None:
    if reason is not None and not (reason.strip() and reason.isprintable()):
        raise InputError("a reason must be one line of text")


def _require_reason(server: Server, before: Basis, now: Basis, changed: Sequence[str], reason: str | None) -> None:
    """Refuses to revise a day that is final, or without a reason, and lists what the operator can see has changed."""
    try:
        with server.reading() as connection:
            settling.require_reason(connection, now.market.name, now.day, changed, reason)
    except InputError as refusal:
        found = market_changes(before.rules.market, now.rules.market, now.day)
        for area in sorted(before.submissions.keys() | now.submissions.keys()):
            old, new = before.submissions.get(area), now.submissions.get(area)
            if not (old and new) or old.root != new.root:
                other = (
                    ", with other data or another start" if old and new and old.input_digest != new.input_digest else ""
                )
                found.append(Change(f"area {area}: version{other}", old and old.version, new and new.version))
        raise with_changes(refusal, [*found, *record_changes("options", before.options, now.options)], "") from None


def _read_day(server: Server, name: str | None, day: date, options: Options | None, decouple_missing: bool) -> Stored:
    with server.reading() as connection:
        rules = markets.current_market(connection, name)
        market = rules.market.on(day)
        versions = {
            area: each for area, each in latest_versions(connection, market.name, day).items() if area in market.areas
        }
        missing = tuple(area for area in market.areas if area not in versions)
        if missing and not (decouple_missing and versions):
            advice = "; --decouple-missing goes on without" if versions else ""
            raise InputError(f"there is no submission for {day} from {', '.join(missing)}{advice}")
        submissions = {area: load_submission(connection, each) for area, each in versions.items()}
        signal, revision = latest_signal(connection, market.name, day), latest_revision(connection, market.name, day)
    for area, submission in submissions.items():
        if submission.terms_digest != market.terms_digest(area):
            raise InputError(
                f"area {area} submitted for {day} under rules or ties that have since changed, and must submit again"
            )
    if options is None and revision and (signal.entry or 0) < revision.entry:
        options = revision.basis.options
    options = options or (signal.signal.options if signal.signal else Options())
    return Stored(Basis(rules, versions, signal.entry, options, missing), submissions, signal.signal, revision)
