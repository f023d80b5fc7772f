"""This module makes the opening sections of a report on many days: areas' benefits, ties' use, and unusual days."""

from collections.abc import Sequence
from decimal import Decimal

from clearing.report import charts
from clearing.report.page import ReportTable, Section
from clearing.roles.operator.reporting import ReportData

_MOST_ROWS = 24
_MOST_DAYS = 10


def overview_sections(data: ReportData, currency: str) -> list[Section]:
    """Return the opening sections of a report on many days: the areas' gains from trade, tie use and unusual days."""
    sections = [_benefits(data, currency), _ties(data, currency), _unusual_days(data, currency)]
    return [each for each in sections if each.grids or each.charts]


def _benefits(data: ReportData, currency: str) -> Section:
    """Return the section that shows what each area gains from the market, by month."""
    totals = [line for line in data.totals if data.area in (None, line.area) and line.days]
    months = [line for line in data.months if data.area in (None, line.area) and line.days]
    several = len({line.period for line in months}) > 1
    rows = [
        [
            "all" if line.period == "total" else line.period,
            line.area,
            line.days,
            line.savings,
            line.savings - line.avoided_penalties,
            line.payment,
            line.net_import_mwh,
        ]
        for line in (*months, *(totals if several else ()))
    ]
    headings = ["Month", "Area", "Days", "Benefit", "Benefit without penalties", "Payment", "Net import, MWh"]
    text = f"A member's benefit is its cost alone, less its cost as cleared and its payment, in {currency}. "
    if any(line.avoided_penalties for line in months):
        text += (
            "Penalties, such as that for load which it would shed alone, are not money that anyone spends. Without "
            "them a member's benefit may be negative, since it pays its neighbours for sparing it those penalties."
        )
    else:
        text += "None of it is avoided penalties."
    if unknown := sum(amount is None for amount in data.penalty_savings.values()):
        text += f" The ledger has no record of the penalties of {unknown} of these days, which count as none."
    return Section("Benefit by month", text, _fold_earlier("benefits", headings, rows, len(totals)))


def _ties(data: ReportData, currency: str) -> Section:
    """Return the section that shows each tie's energy, congested hours and rent, by month."""
    rows = []
    for each in data.tie_months:
        if (use := data.tie_uses.get((each.month, each.tie))) and data.area in (None, *use.ends):
            energy = (use.sent_mwh, use.sent_mwh - each.flow_mwh, each.flow_mwh)
            rows.append([each.month, each.tie, " to ".join(use.ends), *energy, each.congested_hours, each.rent])
    headings = ["Month", "Tie", "Direction", "Sent, MWh", "Sent back, MWh", "Net, MWh", "Congested hours", "Rent"]
    text = (
        "A tie is congested while it is in service and at a limit. Its rent is its flow times the difference of the "
        f"prices at its ends, less losses and charges, in {currency}."
    )
    latest = sum(row[0] == rows[-1][0] for row in rows)
    return Section("Ties by month", text, _fold_earlier("tie-months", headings, rows, latest) if rows else [])


def _fold_earlier(key: str, headings: Sequence[str], rows: Sequence[Sequence[object]], least: int) -> list[ReportTable]:
    """Return `rows` as one table or, if they are many, as a table of the latest rows and a collapsed one of the rest.

    `least` is the number of rows that then stay visible, and `key` is the table's HTML id.
    """
    if len(rows) <= max(_MOST_ROWS, least):
        return [ReportTable(key, headings, rows)]
    return [
        ReportTable(key, headings, rows[-least:]),
        ReportTable(f"{key}-rest", headings, rows[:-least], "The other rows, by month"),
    ]


def _unusual_days(data: ReportData, currency: str) -> Section:
    """Return the report section that charts the savings from trade by day, and says why some days stand out."""
    benefit = dict.fromkeys(data.gaps, Decimal())
    for each in data.current:
        if data.area in (None, each.area):
            benefit[each.day] += (each.standalone_cost or Decimal()) + (each.payoff or Decimal())
    rows = [[str(day), benefit[day], "; ".join(reasons)] for day, reasons in data.unusual.items()]
    series = {
        name: {day: float(amount) for day, amount in benefit.items() if (day in data.unusual) == unusual}
        for name, unusual in (("usual day", False), ("unusual day", True))
    }
    text = (
        f"{len(rows)} of the {len(benefit)} days stand{'s' * (len(rows) == 1)} out from the others."
        if rows
        else "No day stands out by its money, or by a shortage, a tie's outage, a correction or a change of members."
    )
    headings, rest = ["Day", "Benefit", "Why it stands out"], rows[_MOST_DAYS:]
    grids = [ReportTable("unusual-days", headings, rows[:_MOST_DAYS])] if rows else []
    grids += [ReportTable("unusual-days-rest", headings, rest, f"{len(rest):,} more")] if rest else []
    return Section("Unusual days", text, grids, [charts.daily_bars("Benefit by day", series, currency)])
