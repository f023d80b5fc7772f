"""This module audits a ledger: its whole hash chain, and every settlement of the chosen days."""

from dataclasses import dataclass
from datetime import date, timedelta

from clearing.audit.borders import check_initial_flows
from clearing.audit.chain import verify_chain
from clearing.audit.corrections import check_kept_flows, has_kept_cost
from clearing.audit.deviations import check_deviations
from clearing.audit.findings import AuditReport, Checker
from clearing.audit.invoices import check_invoices
from clearing.audit.members import check_members
from clearing.audit.money import check_money
from clearing.audit.offers import check_hours, check_offers_after_closure
from clearing.audit.physics import check_physics
from clearing.audit.prices import check_prices
from clearing.audit.resolve import check_by_solving
from clearing.audit.schedules import check_cost, check_schedules
from clearing.audit.signatures import check_signatures
from clearing.audit.structure import check_structure
from clearing.case.reading import Case
from clearing.case.starts import align_start
from clearing.case.stored_files import align_stored_start
from clearing.market.errors import InputError
from clearing.market.rules import Market, minor_digits
from clearing.market.submission import with_initial_flows
from clearing.market.timetable import timestamp
from clearing.store import scan
from clearing.store.chain import Receipt
from clearing.store.connection import Connection, Server
from clearing.store.markets import market_names, resolve_name
from clearing.store.private import load_schedule
from clearing.store.revisions import Revision, latest_revision, revision_at, revision_entries
from clearing.store.signals import signal_at
from clearing.store.staleness import find_stale_areas
from clearing.store.submissions import load_submission


@dataclass(frozen=True)
class AuditScope:
    """This says which market and days to audit, and which optional checks to run.

    `case` is input data to check the schedules against. If `resolve` is set, each coalition is solved again. `receipt`
    is a previously saved length and hash of the settlement database, used to detect rewritten history. With no
    `market`, the case's market is audited, or every market if there is no case.
    """

    market: str | None = None
    first: date | None = None
    last: date | None = None
    case: Case | None = None
    resolve: bool = False
    receipt: Receipt | None = None


def audit(server: Server, scope: AuditScope) -> AuditReport:
    """Audit the settlement database, and return the findings.

    The audit checks the schema, the hash chain over the records, the invoices, and each settlement that `scope`
    selects.
    """
    report, named = AuditReport(), scope.market or (scope.case and scope.case.market.name)
    if scope.case and scope.case.market.name != named:
        raise InputError(f"the case is of market {scope.case.market.name}, not {named}")
    if not check_structure(server, report):
        return report
    verify_chain(server, scope.receipt, report)
    with server.reading() as connection:
        names = [resolve_name(connection, named)] if named and report.clean else market_names(connection)
    for name in (name for name in names if named in (None, name)):
        try:
            with server.reading() as connection:
                days = revision_entries(connection, name, scope.first, scope.last)
        except (ValueError, TypeError) as error:
            Checker(report, None, f"market {name}").fail("settled days", "dates", error)
            continue
        for day, entries in days.items():
            _audit_day(server, Checker(report, day.isoformat(), f"market {name}"), entries, scope)
        check_deviations(server, report, name, scope.first, scope.last)
    try:
        check_invoices(server, report)
    except (ValueError, TypeError, LookupError) as error:  # altered rows can hold values of any type
        Checker(report, None, "invoices").fail("records", "complete and readable", f"{type(error).__name__}: {error}")
    if not report.revisions:
        report.notes.append("no settlement lies in the range, so only the chain was checked")
    return report


def _audit_day(server: Server, check: Checker, entries: list[int], scope: AuditScope) -> None:
    """Check a day's settlements in order, given their ledger entry numbers. An exception becomes a finding."""
    before = None
    for number, entry in enumerate(entries, start=1):
        own = check.within(f"revision {number}")
        check.report.revisions += 1
        try:
            before = _audit_revision(server, own, entry, before, scope, latest=entry == entries[-1])
        except Exception as error:  # altered rows can break any step, and that is a finding like any other
            own.fail("records", "complete and readable", f"{type(error).__name__}: {error}")


def _audit_revision(
    server: Server, check: Checker, entry: int, before: Revision | None, scope: AuditScope, latest: bool
) -> Revision:
    """Load the settlement stored as ledger entry number `entry`, run every check on it, and return it.

    `before` is the settlement that it corrected, if any, and `latest` says whether it is the day's newest.
    """
    with server.reading() as connection:
        revision = revision_at(connection, entry)
        submissions = {
            area: load_submission(connection, version) for area, version in revision.basis.submissions.items()
        }
        signal = None if revision.basis.signal_entry is None else signal_at(connection, revision.basis.signal_entry)
        market, day = with_initial_flows(revision.basis.market, submissions), revision.settlement
        dispatched = check_kept_flows(connection, check, revision, market)
        _check_rows(connection, check, revision, latest)
        if revision.number == 1:
            check_offers_after_closure(connection, check, revision, submissions)
        if latest:
            _check_start(connection, check, revision, market)
    if revision.number == 1:
        check_signatures(server, check, revision.settlement.market, revision.settlement.day, entry)
    check.equal("areas", market.areas, tuple(day.areas))
    _check_succession(check, revision, before)
    check_hours(check, revision, submissions)
    check_schedules(check, market, day, submissions)
    check_money(check, market, day, submissions, signal)
    check_prices(check, dispatched, day, submissions)
    if scope.case and latest:
        for area in check_members(check, revision, scope.case):
            _check_against_case(server, check.within(f"area {area}"), revision, scope.case, area)
    for record in day.coalitions if scope.resolve else ():
        if len(market.connected_parts(record.members)) == 1:
            allowed = (
                1.0 if day.stopped_early or has_kept_cost(record, revision, before) else revision.basis.options.gap
            )
            own = check.within(f"coalition {'+'.join(record.members)}")
            after_rounds = allowed == 1.0 or revision.basis.signal_entry is not None
            rules = dispatched if record.members in market.connected_parts(market.areas) else market
            check_by_solving(own, rules, record, submissions, allowed, after_rounds, day.coalitions)
    return revision


def _check_succession(check: Checker, revision: Revision, before: Revision | None) -> None:
    """Check that a settlement follows from the day's previous one, `before`, if there is one.

    It must have the next revision number, give a reason for the correction, and bill only the change in each payment.
    """
    check.equal(
        "number and predecessor",
        (before.number + 1, before.entry) if before else (1, None),
        (revision.number, revision.predecessor),
    )
    if before and not revision.reason:
        check.fail("reason", "one for every correction", "none")
    now, then = (
        {area: each.payment for area, each in one.settlement.areas.items()} if one else {} for one in (revision, before)
    )
    for area in sorted(now.keys() | then.keys() | revision.billed.keys()):
        check.equal(f"amount billed to {area}", now.get(area, 0) - then.get(area, 0), revision.billed.get(area))


def _check_start(connection: Connection, check: Checker, revision: Revision, market: Market) -> None:
    """Check that the day's starting state is the end state of the previous day's latest settlement.

    If the day is closed to corrections, a mismatch cannot be mended. It is then noted, and does not fail the audit.
    """
    day = revision.settlement.day
    if not (areas := find_stale_areas(connection, revision.entry, align_stored_start)):
        carries_over = market.horizon_hours is None and any(map(market.ramp_applies_to, market.ties))
        if carries_over and (eve := latest_revision(connection, market.name, day - timedelta(days=1))):
            check_initial_flows(check, market, eve.settlement)
        return
    found = f"{', '.join(areas)} began {day} from a state that has since been replaced"
    if revision.final:
        check.note(f"stale, but final: {found}")
    else:
        way_out = "clear it again with --reason, or repeat the `run` of the day before with --cascade"
        check.fail("stale day", f"a start from the latest revision of {day - timedelta(days=1)}", f"{found}; {way_out}")


def _check_rows(connection: Connection, check: Checker, revision: Revision, latest: bool) -> None:
    """Check that the SQL tables of savings, prices, flows and tie limits agree with the settlement in `revision`.

    SQL users read those tables, but no other check does. `latest` says whether this is the day's newest settlement.
    """
    day = revision.settlement
    ((savings,),) = scan.rows_where(connection, "settlement", "savings", entry=revision.entry)
    check.equal("savings", day.savings, savings)
    for name, avoided in scan.rows_where(connection, "area_settlement", "area avoided_penalties", entry=revision.entry):
        alone, cleared = day.areas[name].dispatch.standalone_penalty_cost, day.areas[name].dispatch.penalty_cost
        if alone is None or cleared is None or avoided is None:
            check.equal(f"penalties that {name} avoids are recorded", None not in (alone, cleared), avoided is not None)
        else:
            check.close(
                f"penalties that {name} avoids", (alone - cleared) * 10.0 ** minor_digits(day.currency), avoided, 0.51
            )
    for (closed,) in scan.rows_where(
        connection, "finalization", "settlement_entry", market=day.market, day=day.day.isoformat()
    ):
        check.equal("is the revision that was finalized", latest, closed == revision.entry)
    period = {timestamp(start, "seconds"): n for n, start in enumerate(day.period_starts)}
    prices = scan.rows_where(connection, "price", "area period_start lmp energy congestion", entry=revision.entry)
    check.equal(
        "number of prices", len(period) * sum(len(area.dispatch.lmp) for area in day.areas.values()), len(prices)
    )
    check.close(
        "energy price",
        [day.areas[row.area].dispatch.energy_price[period[row.period_start]] for row in prices],
        [row.energy for row in prices],
        1e-9,
    )
    check.close("price less its two parts", 0.0, [row.lmp - row.energy - row.congestion for row in prices], 1e-6)
    starts = {start for (start,) in scan.rows_where(connection, "tie_flow", "period_start", entry=revision.entry)}
    check.equal("periods of tie flows that are not of the day", set(), starts - period.keys())
    _check_tie_limits(connection, check, revision)


def _check_tie_limits(connection: Connection, check: Checker, revision: Revision) -> None:
    """Check that the tie limits stored with a settlement (`revision`) match the market's rules in each period."""
    day = revision.settlement
    ties = [tie for tie in revision.basis.rules.market.ties if tie.name in day.ties]
    rated = revision.basis.market.tie_periods(day.day, ties)
    expected = {
        (tie.name, timestamp(start, "seconds")): (float(rated.limit_mw[n, t]), float(rated.reverse_limit_mw[n, t]))
        for n, tie in enumerate(ties)
        for t, start in enumerate(day.period_starts)
    }
    rows = scan.rows_where(connection, "tie_limit", "tie period_start limit_mw reverse_limit_mw", entry=revision.entry)
    found = {(tie, start): (limit, reverse) for tie, start, limit, reverse in rows}
    for key in sorted(expected.keys() | found.keys()):
        if not check.equal(f"limits of tie {key[0]} at {key[1]}", expected.get(key), found.get(key)):
            break


def _check_against_case(server: Server, check: Checker, revision: Revision, case: Case, area: str) -> None:
    """Check an area's stored unit schedule against the initial state, limits and costs in its input data."""
    day, market = revision.settlement, revision.basis.market
    with server.reading() as connection:
        schedule = load_schedule(connection, revision.entry, area)
        eve = (
            latest_revision(connection, market.name, day.day - timedelta(days=1))
            if market.horizon_hours is None
            else None
        )
        ended = eve and load_schedule(connection, eve.entry, area)
        stored = scan.rows_where(connection, "private_schedule", "entry", settlement_entry=revision.entry, area=area)
        rows = stored and scan.rows_where(
            connection,
            "private_unit_output",
            "unit period_start is_on output_mw reserve_mw",
            entry=stored[0].entry,
            area=area,
        )
    if schedule is None or day.day not in case.days:
        check.note(
            "not checked against the case: "
            + ("no unit schedule is stored" if schedule is None else "it lacks the day")
        )
        return
    data = case.area_day(area, day.day)
    if ended or (eve and area in eve.settlement.areas):
        if not ended:
            check.note("not checked across midnight: no unit schedule is stored for the day before")
        start = data.with_initial_state(ended.end if ended else schedule.start).state
        data = data.with_initial_state(
            align_start(case.areas[area].restrict_to_day(case.market, day.day), data, start, schedule.start)
        )
    for name, state in data.state.units.items():
        if name in schedule.start.units or name not in data.absent.units:  # one yet to be built may be added later
            check.equal(f"state of unit {name} at the day's start", state, schedule.start.units.get(name))
    check.equal(
        "digest of the day's input and initial state", data.input_digest, revision.basis.submissions[area].input_digest
    )
    dispatch = day.areas[area].dispatch
    check.equal("solution of the unit schedule", dispatch.solution, schedule.solution)
    cost = check_physics(check, data, schedule, dispatch.coupling, dispatch.exchange)
    check_cost(check, market, cost, day.areas[area].cost, "cost of the unit schedule")
    packed = {
        (unit, timestamp(start, "seconds"), on[n], schedule.output_mw[unit][n], schedule.reserve_mw[unit][n])
        for unit, on in schedule.on.items()
        for n, start in enumerate(day.period_starts)
    }
    check.equal("unit rows that differ from the stored schedule", 0, len(packed ^ set(map(tuple, rows))))
