"""This module gathers from the ledger the settlements, payments and audit findings for a report on some days."""

from dataclasses import dataclass, replace
from datetime import date

from clearing.audit.findings import AuditReport
from clearing.audit.ledger import AuditScope, audit
from clearing.market.errors import InputError
from clearing.market.private import UnitSchedule
from clearing.roles.operator.earlier_days import with_line_flows
from clearing.roles.operator.progression import Round, rounds_of
from clearing.roles.operator.unusual_days import find_unusual_days, outline_day
from clearing.store import history
from clearing.store.connection import Server
from clearing.store.markets import resolve_name
from clearing.store.private import load_schedule
from clearing.store.revisions import Revision, revision_at, revision_entries
from clearing.store.tie_totals import TieMonth, total_ties_by_month

DETAILED_DAYS = 31
"""A report has detailed charts for at most this many of its last days. Its totals and tables cover every day."""


@dataclass(frozen=True, eq=False)
class ReportDay:
    """This holds a day's data for a report's charts: its settlement, cost by iteration and unit schedules."""

    revision: Revision
    rounds: list[Round]
    schedules: dict[str, UnitSchedule]


@dataclass
class TieUse:
    """This holds a tie's two areas, and the energy that it carried from the first to the second in one month."""

    ends: tuple[str, str]
    sent_mwh: float = 0.0


@dataclass(frozen=True, eq=False)
class ReportData:
    """This holds all the data for a report on a range of settled days, for the whole market or only for `area`.

    `payments` includes those that corrections have replaced, and `current` omits them. `totals` sums each area's costs
    and payments over the range.
    """

    market: str
    area: str | None
    days: list[ReportDay]
    payments: list[history.Payment]
    current: list[history.Payment]
    totals: list[history.StatementLine]
    gaps: dict[date, float | None]
    penalty_savings: dict[date, int | None]
    audit: AuditReport
    months: list[history.StatementLine]
    tie_months: list[TieMonth]
    tie_uses: dict[tuple[str, str], TieUse]
    """This maps (month as YYYY-MM, tie name) to the MWh that the tie carried from its first area to its second."""
    unusual: dict[date, list[str]]
    """This maps each day that stands out from the others in the report to the phrases that say why."""


def gather_material(
    server: Server, market: str | None, first: date | None, last: date | None, area: str | None = None
) -> ReportData:
    """Read and audit the settled days from `first` to `last`, for a report on the market or on one area."""
    with server.reading() as connection:
        scope = history.Scope(resolve_name(connection, market), None, first, last)
        entries = revision_entries(connection, scope.market, first, last)
        payments, current = history.history(connection, scope), history.history(connection, scope, "latest")
        totals = history.statement(connection, scope, "total")
        months, tie_months = history.statement(connection, scope, "month"), total_ties_by_month(connection, scope)
    if not entries:
        raise InputError(f"market {scope.market} has no settled day in that range")
    if area is not None and area not in (line.area for line in totals):
        raise InputError(
            f"area '{area}' has no settlement in that range; these do: {', '.join(line.area for line in totals)}"
        )
    days, gaps, penalty_savings = [], {}, {}
    outlines, tie_uses = [], dict[tuple[str, str], TieUse]()
    for n, (day, own) in enumerate(entries.items()):
        with server.reading() as connection:
            revision = revision_at(connection, own[-1])
            gaps[day], penalty_savings[day] = revision.settlement.gap, revision.settlement.penalty_savings
            outlines.append(outline_day(revision, area))
            _add_tie_uses(tie_uses, revision)
            if n >= len(entries) - DETAILED_DAYS and area in (None, *revision.settlement.areas):
                shown = (name for name in revision.settlement.areas if area in (None, name))
                schedules = {
                    name: schedule for name in shown if (schedule := load_schedule(connection, revision.entry, name))
                }
                days.append(ReportDay(revision, rounds_of(connection, revision), schedules))
    days = [replace(each, revision=with_line_flows(server, each.revision)) for each in days]
    findings = audit(server, AuditScope(scope.market, first, last))
    return ReportData(
        market=scope.market,
        area=area,
        days=days,
        payments=payments,
        current=current,
        totals=totals,
        gaps=gaps,
        penalty_savings=penalty_savings,
        audit=findings,
        months=months,
        tie_months=tie_months,
        tie_uses=tie_uses,
        unusual=find_unusual_days(server, outlines, area, totals[0].currency) if len(outlines) > 1 else {},
    )


def _add_tie_uses(uses: dict[tuple[str, str], TieUse], revision: Revision) -> None:
    """Add one settled day's MWh on each tie, in its forward direction only, to the monthly totals in `uses`.

    `uses` is keyed by (month, tie name).
    """
    day, market = revision.settlement, revision.basis.rules.market
    for tie in (tie for tie in market.ties if tie.name in day.ties):
        use = uses.setdefault((f"{day.day:%Y-%m}", tie.name), TieUse((tie.from_area, tie.to_area)))
        use.sent_mwh += float(day.ties[tie.name].flow_mw.clip(min=0).sum()) * market.period_hours
