"""This module recomputes all payments for deviations of metered from cleared flows, from stored readings and prices."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from fractions import Fraction
from typing import Any

from clearing.audit.findings import AuditReport, Checker
from clearing.market.rules import minor_digits
from clearing.market.timetable import timestamp
from clearing.store import scan
from clearing.store.connection import Connection, Server
from clearing.store.revisions import Revision, revision_at

_HEAD = "entry day revision settlement_entry meter_entry reason"


def check_deviations(server: Server, report: AuditReport, market: str, first: date | None, last: date | None) -> None:
    """Check the stored payments for metered tie flows that differ from the cleared ones, from `first` to `last`."""
    with server.reading() as connection:
        days = {str(day) for (day,) in scan.rows_where(connection, "deviation_settlement", "day", market=market)}
    for day in sorted(day for day in days if str(first or date.min) <= day <= str(last or date.max)):
        check = Checker(report, day, f"market {market}, deviations")
        try:
            with server.reading() as connection:
                heads = scan.rows_where(connection, "deviation_settlement", _HEAD, market=market, day=day)
                _check_day(connection, check, market, sorted(heads, key=lambda head: head.entry))
        except Exception as error:  # altered rows can break any step, and that is a finding like any other
            check.fail("records", "complete and readable", f"{type(error).__name__}: {error}")


def _check_day(connection: Connection, check: Checker, market: str, heads: Sequence[Any]) -> None:
    """Check every revision of one day's imbalance payments, which settle metered against scheduled tie flows.

    `heads` has a row of the table `deviation_settlement` for each revision, oldest first.
    """
    key = {"market": market, "day": heads[0].day}
    settlements = sorted(entry for (entry,) in scan.rows_where(connection, "settlement", "entry", **key))
    check.equal("revision numbers", [*range(1, len(heads) + 1)], [head.revision for head in heads])
    check.equal(
        "entries that settled its deviations again, each after a correction of the day",
        [entry + 1 for entry in settlements if entry > heads[0].entry],
        [head.entry for head in heads if head.meter_entry != head.entry],
    )
    for (closed,) in scan.rows_where(connection, "finalization", "entry", **key):
        check.equal("revisions after the day was made final", [], [h.revision for h in heads if h.entry > closed])
    paid: Mapping[str, int] = {}
    for head in heads:
        own = check.within(f"revision {head.revision}")
        cleared = max(entry for entry in settlements if entry <= head.entry)
        metered = max(each.entry for each in heads if each.entry <= head.entry and each.meter_entry == each.entry)
        own.equal(
            "entries of its settlement and readings", (cleared, metered), (head.settlement_entry, head.meter_entry)
        )
        if head is not heads[0] and not head.reason:
            own.fail("reason", "one for every correction", "none")
        rows = scan.rows_where(connection, "area_deviation", "area deviation_mwh payment billed", entry=head.entry)
        energy, owed = _recompute_deviations(
            connection, own, revision_at(connection, cleared), metered, metered == head.entry
        )
        areas = sorted(owed.keys() | {area for area, amount in paid.items() if amount})
        own.equal("areas", areas, sorted(row.area for row in rows))
        own.equal("sum of payments", 0, sum(row.payment for row in rows))
        rounding = 1.001 - 1 / len(owed)  # the largest remainders go up, so that no share moves further than this
        for row in rows:
            exact = float(owed.get(row.area, 0))
            own.close(f"deviation of {row.area}", float(energy.get(row.area, 0)), row.deviation_mwh, 1e-5)
            own.close(f"payment of {row.area}", exact, row.payment, rounding + 1e-13 * abs(exact))
            own.equal(f"amount billed to {row.area}", row.payment - paid.get(row.area, 0), row.billed)
        paid = {row.area: row.payment for row in rows}


def _recompute_deviations(
    connection: Connection, check: Checker, revision: Revision, meter_entry: int, complete: bool
) -> tuple[dict[str, Fraction], dict[str, Fraction]]:
    """Return two dicts by area: metered less cleared net import in MWh, and the unrounded payment for it.

    `meter_entry` is the number of the database entry that holds the meter readings. If `complete` is true, missing or
    extra readings are reported to `check`.
    """
    day, market = revision.settlement, revision.basis.market
    period = {timestamp(start, "seconds"): n for n, start in enumerate(day.period_starts)}
    ties = {tie.name: tie for tie in market.ties + market.ties_outside + market.ties_out}
    flows = scan.rows_where(connection, "metered_flow", "tie period_start flow_mw", entry=meter_entry)
    given = dict(map(tuple, scan.rows_where(connection, "deviation_price", "period_start price", entry=meter_entry)))
    if complete:
        wanted = {(tie, start) for tie in ties for start in period}
        check.equal("flows that are missing or spare", 0, len(wanted ^ {(row.tie, row.period_start) for row in flows}))
        check.equal("periods of prices that are not of the day", set(), given.keys() - period.keys())
    energy, owed = (defaultdict(Fraction, dict.fromkeys(day.areas, Fraction())) for _ in range(2))
    if {row.period_start for row in flows} != period.keys():
        return energy, owed
    base = dict(zip(ties, market.tie_periods(day.day, list(ties.values())).base_mw, strict=True))
    energy_price = day.areas[min(day.areas)].dispatch.energy_price
    for name, start, metered in (row for row in flows if row.tie in ties):
        scheduled = (day.ties[name].flow_mw if name in day.ties else base[name])[period[start]]
        mwh = (Fraction(metered) - Fraction(scheduled)) * market.period_minutes / 60
        value = mwh * Fraction(given.get(start, energy_price[period[start]])) * 10 ** minor_digits(day.currency)
        for area, sign in ((ties[name].to_area, 1), (ties[name].from_area, -1)):
            energy[area] += sign * mwh
            owed[area] += sign * value
    return energy, owed
