"""This module has the operator's actions on the ledger: register a market, start a round, and clear a day.

None of them reads an area's private data.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date

from clearing.market.errors import InputError
from clearing.market.options import Options
from clearing.market.private import UnitSchedule
from clearing.market.result import Settlement
from clearing.market.rules import Market
from clearing.market.timetable import Timetable
from clearing.roles.changes import Change, market_changes, record_changes, with_changes
from clearing.roles.day import DayState, Step, next_step
from clearing.roles.executors import Work, solve_context_for
from clearing.roles.operator import metering, succession
from clearing.roles.operator.corrections import add_precedent, describe_moved_flows, find_flows_to_keep
from clearing.roles.operator.members import describe_changed_members, refuse_lost_members
from clearing.roles.operator.salvage import settle_or_salvage
from clearing.roles.operator.solving import add_warnings, compute_settlement, compute_signal
from clearing.roles.operator.stored_day import StoredDay, UnpackCache, leave_out, read_day
from clearing.roles.settled_day import software_versions
from clearing.store import gates, markets, settling
from clearing.store.connection import Connection, Server
from clearing.store.markets import MarketVersion
from clearing.store.revisions import Basis, Revision, latest_revision, revision_at, revision_entries
from clearing.store.signals import add_signal


def register(server: Server, market: Market, timetable: Timetable | None = None) -> tuple[MarketVersion, bool]:
    """Store a market's rules in the settlement database. Return the stored version, and True if it is new.

    The `timetable` of deadlines is stored separately from the rules, since changing it alters no result.
    """
    with server.writing() as connection:
        registered = markets.register(connection, market)
        gates.register_timetable(connection, market.name, timetable)
        return registered


def publish_signal(
    server: Server,
    name: str | None,
    day: date,
    work: Work,
    decouple_missing: bool = False,
    decouple: Sequence[str] = (),
) -> tuple[DayState, bool]:
    """Start the next iteration of a day's clearing, by storing new trial prices and requests for the areas.

    Return the day's state, and True if an iteration was started or False if none was needed.

    `name` is the market's name. The areas in `decouple` are left out of the market. With `decouple_missing`, so are
    areas that have not submitted.
    """
    _, state, revision = _read_day(server, name, day, work.options, decouple_missing, decouple, UnpackCache())
    state = replace(add_precedent(state, revision), absent=frozenset(state.awaited_areas if state.updated else ()))
    if next_step(state) != Step.SIGNAL:
        return state, False
    for area in state.awaited_areas:
        work.warn(f"area {area} has not answered the last signal")
    with work.executor() as executor:
        signal = compute_signal(state, solve_context_for(state.options, executor))
    with server.writing() as connection:
        add_signal(connection, signal)
    return state.with_signal(signal), True


def clear(
    server: Server,
    name: str | None,
    day: date,
    work: Work,
    reason: str | None = None,
    decouple_missing: bool = False,
    decouple: Sequence[str] = (),
    keep_flows: bool = False,
) -> tuple[Revision, bool]:
    """Clear and settle a day from the submissions so far. Return the stored settlement, and whether it is new.

    `name` is the market's name. The areas in `decouple` are left out, as are those that have not submitted if
    `decouple_missing` is set. Correcting a settled day needs a `reason`, and `keep_flows` holds its tie flows fixed.
    """
    check_reason(reason)
    contents = UnpackCache()
    stored, state, revision = _read_day(server, name, day, work.options, decouple_missing, decouple, contents)
    if revision:
        changed = settling.name_changed_inputs(revision.basis, stored.basis(state.options))
        with server.reading() as connection:
            flows = find_flows_to_keep(connection, revision, bool(changed)) if keep_flows else None
        state, changed = add_precedent(state, revision, flows), changed or (["the flows to keep"] if flows else [])
        if next_step(replace(state, out_of_time=True, settled=not changed)) == Step.DONE:
            return revision, False
        _require_reason(server, revision.basis, stored.basis(state.options), changed, reason)

    def load(variant: StoredDay) -> DayState:
        with server.reading() as connection:
            return variant.load(connection, contents, state.options)

    with work.executor() as executor:
        work.progress(f"{day}: clearing")
        solve_context = solve_context_for(state.options, executor)
        if decouple_missing and revision is None:
            stored, settlement = settle_or_salvage(stored, load, solve_context)
        else:
            settlement = compute_settlement(state, solve_context)
    settlement = add_warnings(settlement, after=attendance_warnings(stored))
    with server.writing() as connection:
        return record_settlement(connection, settlement, stored.basis(state.options), reason, work.warn)


def attendance_warnings(stored: StoredDay) -> list[str]:
    """Return a warning for each area that is left out of the day's clearing, and for each that stopped responding."""
    decoupled = (
        f"area {area} {stored.left_out.get(area, 'submitted nothing')} and was decoupled: "
        "its ties carry only their base schedules"
        for area in stored.missing_areas
    )
    absent = (
        f"area {area} stopped answering and was cleared from its version {stored.versions[area].version}"
        for area in stored.absent
    )
    return [*decoupled, *absent]


def record_settlement(
    connection: Connection,
    settlement: Settlement,
    basis: Basis,
    reason: str | None,
    warn: Callable[[str], None],
    schedules: Sequence[UnitSchedule] = (),
    more_to_come: bool = False,
    next_day_stays_valid: bool = False,
) -> tuple[Revision, bool]:
    """Store a day's settlement with `basis`, the record of its inputs. Return the stored copy, and whether it is new.

    A warning is added if the next day's starting state becomes out of date. Two flags suppress that warning:
    `more_to_come` says that the caller will settle that day too, and `next_day_stays_valid` that it is unaffected.
    """
    day = settlement.day
    settlement = add_warnings(
        settlement, after=filter(None, [succession.describe_moved_periods(connection, settlement)])
    )
    if before := latest_revision(connection, settlement.market, day):
        settlement = add_warnings(settlement, after=describe_changed_members(before, settlement))
        settlement = add_warnings(settlement, after=describe_moved_flows(connection, before, settlement))
    if basis.market.horizon_hours is None:
        skipped = succession.describe_skipped_days(list(revision_entries(connection, settlement.market)), day)
        replaced = (
            None
            if more_to_come or next_day_stays_valid
            else succession.describe_replaced_starts(connection, basis.market, day)
        )
        settlement = add_warnings(settlement, after=filter(None, (skipped, replaced)))
    settlement = add_warnings(settlement, after=metering.find_unmetered_ties(connection, basis.market, settlement))
    revision, new = settling.add_revision(connection, settlement, basis, reason, software_versions(), schedules)
    revision = metering.recompute_deviation_charges(connection, revision) if new else revision
    if (
        new
        and not more_to_come
        and (outdated := succession.describe_outdated_submissions(connection, basis.market, day))
    ):
        warn(outdated)
    return revision, new


def check_reason(reason: str | None) -> None:
    """Raise `InputError` if the reason for a correction is given, but is not one line of text."""
    if reason is not None and not (reason.strip() and reason.isprintable()):
        raise InputError("a reason must be one line of text")


def _require_reason(server: Server, before: Basis, now: Basis, changed: Sequence[str], reason: str | None) -> None:
    """Refuse to correct a settled day, by raising `InputError`, if the day is final or no `reason` is given.

    The error lists the differences between the old inputs (`before`) and the new (`now`). `changed` summarises them.
    """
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


def _read_day(
    server: Server,
    name: str | None,
    day: date,
    options: Options | None,
    decouple_missing: bool,
    decouple: Sequence[str],
    contents: UnpackCache,
) -> tuple[StoredDay, DayState, Revision | None]:
    """Load a day to clear, and return its database records, a snapshot for clearing and its latest settlement.

    A missing or outdated submission is an error, unless `decouple` or `decouple_missing` leaves its area out. If
    `options` is None, those last used for the day apply. `name` is the market's name, and `contents` is a cache of
    submissions.
    """
    with server.reading() as connection:
        stored = read_day(connection, markets.current_market(connection, name), day, contents=contents)
        revision = revision_at(connection, stored.settlements[-1]) if stored.settlements else None
        known = {*stored.market.areas, *(revision.settlement.areas if revision else ())}
        if unknown := sorted(set(decouple) - known):
            raise InputError(f"{day} has no member {', '.join(unknown)} to decouple; it has {', '.join(sorted(known))}")
        stored = leave_out(stored, dict.fromkeys(decouple, "was left out by the operator"))
        state = stored.load(connection, contents, options or Options())
    if revision:
        refuse_lost_members(revision, stored.rules.market, decouple)
    if not stored.market.areas or (decouple and not stored.versions):
        raise InputError(f"no area is left to clear on {day}")
    missing = [area for area in stored.missing_areas if area not in stored.left_out]
    if missing and not (decouple_missing and stored.history):
        advice = "; --decouple-missing goes on without" if stored.history else ""
        raise InputError(f"there is no submission for {day} from {', '.join(missing)}{advice}")
    for area, cause in stored.left_out.items():
        if area not in decouple and not (decouple_missing and stored.versions and revision is None):
            raise InputError(f"area {area} {cause}, and must submit again")
    if options is None and revision and max(stored.signals, default=0) < revision.entry:
        options = revision.basis.options
    return stored, replace(state, options=options or (state.signal.options if state.signal else Options())), revision
