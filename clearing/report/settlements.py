"""This module makes the settlement report of a day or a range of days, for the whole market or for one area."""

from decimal import Decimal
from itertools import accumulate

from clearing.market.rules import in_major_units
from clearing.report import charts
from clearing.report.day_sections import day_sections
from clearing.report.overview import overview_sections
from clearing.report.page import Fact, Page, ReportTable, Section
from clearing.roles.operator.reporting import ReportData
from clearing.roles.results import settled_day

_MOST_SENTENCES = 6
_MOST_FINDINGS = 50


def settlement_page(data: ReportData) -> Page:
    """Return the report of one settled day or of a range of days, for the market or for one area."""
    days, currency = list(data.gaps), data.totals[0].currency
    single = len(days) == 1
    explained = {
        each.revision.settlement.day: day_sections(settled_day(each.revision), data.area, each.rounds, each.schedules)
        for each in data.days
    }
    sections = _findings(data)
    if single:
        sections += explained.get(days[0], [])
    else:
        sections += [*overview_sections(data, currency), *_range_sections(data, currency)]
    if not single or any(payment.revision > 1 for payment in data.payments):
        sections.append(_revisions(data))
    return Page(
        title=f"Statement of {data.area}" if data.area else f"Settlement of {data.market}",
        subtitle=f"Market {data.market}, "
        + (
            f"{days[0]}, revision {data.current[0].revision}"
            if single
            else f"{len(days)} days from {days[0]} to {days[-1]}"
        ),
        lead=_describe_payments(data, currency),
        facts=_facts(data, currency),
        sections=sections,
        chapters={} if single else {f"{day} in detail": own for day, own in explained.items()},
        footer=f"Ledger receipt {data.audit.receipt}",
    )


def _describe_payments(data: ReportData, currency: str) -> list[str]:
    """Return the sentences that open a report, which say which areas pay and which receive, and how much.

    Payments go through a common pot, so "A pays B" is said only if there is a single payer or a single receiver.
    """
    owed = {line.area: line.payment for line in data.totals}
    payers, receivers = ([area for area, amount in owed.items() if sign * amount > 0] for sign in (1, -1))
    if not payers or (data.area and not owed[data.area]):
        return [f"{data.area} neither pays nor receives." if data.area else "No area pays another."]
    if data.area is None and min(len(payers), len(receivers)) == 1 and len(owed) <= _MOST_SENTENCES:
        return [
            f"{one} pays {other} {min(owed[one], -owed[other]):,} {currency}." for one in payers for other in receivers
        ]
    shown = [area for area in (*payers, *receivers) if data.area in (None, area)]
    if len(shown) > _MOST_SENTENCES:
        return [
            f"{', '.join(payers)} pay {sum(owed[area] for area in payers):,} "
            f"{currency} in all to {', '.join(receivers)}."
        ]
    return [f"{area} {'pays' if owed[area] > 0 else 'receives'} {abs(owed[area]):,} {currency}." for area in shown]


def _facts(data: ReportData, currency: str) -> list[Fact]:
    """Return a report's headline figures: the savings, the cost, the proven optimality gap and the audit's verdict."""
    lines = [line for line in data.totals if data.area in (None, line.area)]
    savings, alone = sum(line.savings for line in lines), sum(line.standalone_cost for line in lines)
    gaps = [gap for gap in data.gaps.values() if gap is not None]
    findings, worst = len(data.audit.findings), ", on the worst day" if len(gaps) > 1 else ""
    share = f"{savings / alone:.2%} of the cost alone" if alone > 0 else ""
    if (avoided := sum(max(amount or 0, 0) for amount in data.penalty_savings.values())) > 0:
        whose = "the market's savings include" if data.area else "includes"
        share = f"{whose} {in_major_units(avoided, currency):,} of avoided penalties"
    return [
        Fact("savings", "Savings", f"{savings:,} {currency}", share, avoided > 0),
        Fact("cost", "Cost cleared", f"{sum(line.cost for line in lines):,} {currency}", "before payments"),
        Fact(
            "gap",
            "Certified gap",
            f"{max(gaps):.3%}" if len(gaps) == len(data.gaps) else "none",
            f"the most that the total can be above the joint optimum{worst}",
        ),
        Fact(
            "audit",
            "Audit",
            f"{findings} finding{'s' * (findings > 1)}" if findings else "No findings",
            "schedules, money and hash chain, from stored data",
            findings > 0,
        ),
    ]


def _findings(data: ReportData) -> list[Section]:
    """Return a section that warns of the audit's findings, or none if the audit is clean."""
    if data.audit.clean:
        return []
    text = "Do not rely on this report until these are explained. `clearing audit` lists them all."
    listed = [] if data.area else data.audit.findings[:_MOST_FINDINGS]
    return [
        Section(
            "Audit findings",
            text,
            notes=[
                f"{each.day or 'Any day'}, {each.record}: expected {each.expected}, found {each.found}"
                for each in listed
            ],
        )
    ]


def _range_sections(data: ReportData, currency: str) -> list[Section]:
    """Return the section with each area's totals over the range of days, and charts of their running totals."""
    lines = [line for line in data.totals if data.area in (None, line.area)]
    rows = [
        [line.area, line.payment, line.savings, line.standalone_cost, line.cost, line.lmp_payment, line.corrections]
        for line in lines
    ]
    payments: list[charts.Trace] = []
    savings: list[charts.Trace] = []
    for style, line in enumerate(lines):
        own = [each for each in data.current if each.area == line.area]
        saved = ((each.standalone_cost or Decimal()) + (each.payoff or Decimal()) for each in own)
        for traces, amounts in ((payments, (each.payment for each in own)), (savings, saved)):
            traces.append(
                charts.line(
                    line.area,
                    [str(each.day) for each in own],
                    [*map(float, accumulate(amounts))],
                    style,
                    markers=len(own) <= 40,
                )
            )
    axis = charts.day_axis(len(data.gaps))
    figures = [
        charts.lines("Running total of payments", payments, "market day", f"{currency} (positive pays)", **axis),
        charts.lines("Running total of savings", savings, "market day", currency, **axis),
    ]
    grid = ReportTable(
        "totals",
        [
            "Area",
            "Payment",
            "Share of savings",
            "Cost alone",
            "Cost cleared",
            "LMP payment",
            "Of the payment, corrections",
        ],
        rows,
    )
    return [
        Section(
            "Totals",
            f"By the latest revision of each day, in {currency}. A positive payment pays; a negative one receives.",
            [grid],
            figures,
        )
    ]


def _revisions(data: ReportData) -> Section:
    """Return the report section that lists each area's bill for each day, and for every later correction of the day."""
    rows = [
        [str(each.day), each.revision, each.area, each.payment, each.billed, each.lmp_payment, each.reason or ""]
        for each in data.payments
        if data.area in (None, each.area)
    ]
    headings = ["Day", "Revision", "Area", "Payment", "Billed", "LMP payment", "Reason"]
    return Section(
        "Days and revisions",
        "A later revision bills only its difference from the one before.",
        [ReportTable("revisions", headings, rows)],
    )
