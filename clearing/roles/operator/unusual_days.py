"""This module finds the settled days that stand out from the others in a report, and says why.

In a report for one area, it says nothing that is private to another.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from statistics import median_low

import numpy as np

from clearing.market.errors import StoreError
from clearing.market.rules import in_major_units
from clearing.market.submission import Role
from clearing.roles.changes import period_edges
from clearing.roles.participant.lost_supply import list_lost_supply
from clearing.roles.participant.stored_inputs import stored_case
from clearing.roles.penalties import name_periods
from clearing.roles.revision_inputs import explain_penalties
from clearing.store.connection import Server
from clearing.store.revisions import Revision, revision_at
from clearing.store.submissions import load_submission

_LEAST_DAYS = 7
"""A report needs at least this many days before any day's payment or savings can count as an outlier."""
_FENCE = 3.0
"""An amount stands out if it lies this many interquartile ranges beyond the quartiles: Tukey's outer fence."""
_LEAST_SPREAD = 0.1
"""The outlier test on daily amounts of money takes their spread to be at least this share of a typical day's amount.

Otherwise, tiny differences would stand out among nearly identical days.
"""
_OUTAGES_NAMED = 2
_SHORTAGES = {Role.SHED: "sheds {} MWh", Role.SPILL: "spills {} MWh", Role.SHORTFALL: "lacks {} MWh of reserve"}


@dataclass(frozen=True, eq=False)
class DayOutline:
    """This holds the few figures of a settled day that show whether it is unusual. Money is in minor units."""

    day: date
    entry: int
    members: frozenset[str]
    benefit: int
    payments: dict[str, int]
    standalone_costs: dict[str, int]
    has_penalties: bool
    events: tuple[str, ...]
    """These phrases describe shortages, excluded areas and corrections, any of which marks the day as unusual."""
    conditions: dict[str, str]
    """These are troubles that make the day unusual only if most other days are free of them, such as a tie outage.

    Each key names what is affected, such as `tie north-south` or `time limit`, and its value describes the trouble.
    """


def outline_day(revision: Revision, area: str | None) -> DayOutline:
    day = revision.settlement
    shown = {name: own for name, own in day.areas.items() if area in (None, name)}
    return DayOutline(
        day=day.day,
        entry=revision.entry,
        members=frozenset((*day.areas, *revision.basis.decoupled)),
        benefit=sum(own.standalone_cost + own.payoff for own in shown.values()),
        payments={name: own.payment for name, own in shown.items()},
        standalone_costs={name: own.standalone_cost for name, own in shown.items()},
        has_penalties=(day.penalty_savings or 0) > 0,
        events=tuple(_list_events(revision, area)),
        conditions=dict(_list_conditions(revision, area)),
    )


def find_unusual_days(
    server: Server, outlines: Sequence[DayOutline], area: str | None, currency: str
) -> dict[date, list[str]]:
    """Pick out the unusual settled days, and return for each the phrases that say why it is unusual.

    `outlines` has a summary of each day. If `area` is given, the phrases reveal nothing private to another area.
    """
    seen = Counter(subject for each in outlines for subject in each.conditions)
    penalties_are_rare = 2 * sum(each.has_penalties for each in outlines) <= len(outlines)
    outliers, found = _describe_outliers(outlines, currency), {}
    for before, own in zip([outlines[0], *outlines], outlines, strict=False):
        reasons = [f"{name} joins" for name in sorted(own.members - before.members)]
        reasons += [f"{name} has left" for name in sorted(before.members - own.members)]
        reasons += [*own.events, *(text for each, text in own.conditions.items() if 2 * seen[each] <= len(outlines))]
        if own.day in outliers or (own.has_penalties and penalties_are_rare):
            revision = _read_revision(server, own)
            penalties = explain_penalties(server, revision, area)
            causes = [penalties] if penalties else []
            if own.day in outliers:
                reasons.insert(0, outliers[own.day])
                if not (penalties and penalties_are_rare):
                    causes = [*_describe_costs(server, own, outlines), *_name_outages(server, revision, area), *causes]
            reasons += causes
        if reasons:
            found[own.day] = reasons
    return found


def _list_events(revision: Revision, area: str | None) -> Iterator[str]:
    """Yield a phrase for each event that makes a settled day unusual: a shortage, an area left out, or a correction."""
    day = revision.settlement
    for name in (name for name in day.areas if area in (None, name)):
        for role, words in _SHORTAGES.items():
            uses = (use for use in day.areas[name].dispatch.penalties if use.role == role and not use.lookahead)
            if mwh := round(sum(use.mwh for use in uses), 3):
                yield f"{name} {words.format(f'{mwh:,.6g}')} in the cleared schedule"
    yield from (f"{name} was decoupled" for name in revision.basis.decoupled)
    if revision.number > 1:
        yield f"this is revision {revision.number}: {revision.reason}"


def _list_conditions(revision: Revision, area: str | None) -> Iterator[tuple[str, str]]:
    """Yield (what is affected, description) for each tie outage or derate on a settled day, and for a solver timeout.

    If `area` is given, only its own ties are covered.
    """
    day, market = revision.settlement, revision.basis.market
    if day.stopped_early:
        yield "time limit", "the search stopped at its time limit"
    edges = period_edges(market, day.day, len(day.period_starts))
    for tie in (*market.ties, *market.ties_out):
        if tie.dated and area in (None, tie.from_area, tie.to_area):
            rated = tie.ratings_by_period(market.period_edges(day.day))
            available_mw = rated["available_mw"]
            if (cut := available_mw < np.maximum(rated["limit_mw"], rated["reverse_limit_mw"])).any():
                state = f"derated to {available_mw.min():,.6g} MW" if available_mw.all() else "out"
                periods = name_periods(cut if available_mw.all() else available_mw == 0, edges)
                yield f"tie {tie.name}", f"tie {tie.name} is {state} {periods}"


def _describe_outliers(outlines: Sequence[DayOutline], currency: str) -> dict[date, str]:
    """Return a descriptive phrase for each day on which the savings, or some area's payment, are an outlier."""

    def describe_payment(amount: int) -> str:
        return f"{'pays' if amount >= 0 else 'receives'} {in_major_units(abs(amount), currency):,}"

    if not (benefits := {each.day: each.benefit for each in outlines if each.payments}):
        return {}
    found = {
        day: f"the benefit on a usual day is {in_major_units(median, currency):,}"
        for day, median in _find_outliers(benefits, median_low(map(abs, benefits.values()))).items()
    }
    payments: dict[str, dict[date, int]] = {}
    for outline in outlines:
        for area, payment in outline.payments.items():
            payments.setdefault(area, {})[outline.day] = payment
    usual = max(median_low(map(abs, own.values())) for own in payments.values())
    far = [
        (
            abs(own[day] - median),
            own[day],
            day,
            f"{area} {describe_payment(own[day])}, and on a usual day {describe_payment(median)}",
        )
        for area, own in payments.items()
        for day, median in _find_outliers(own, usual).items()
    ]
    return found | {day: text for *_, day, text in sorted(far)}


def _find_outliers(amounts: Mapping[date, int], usual: int) -> dict[date, int]:
    """Return the days whose amounts are outliers by Tukey's outer fences, each mapped to the median amount.

    `usual` is the size of a typical amount, which sets a floor under the interquartile range.
    """
    if len(amounts) < _LEAST_DAYS:
        return {}
    (low, high), median = np.quantile([*amounts.values()], [0.25, 0.75]), median_low(amounts.values())
    reach = _FENCE * max(high - low, _LEAST_SPREAD * usual, 1)
    return {day: median for day, amount in amounts.items() if not low - reach <= amount <= high + reach}


def _describe_costs(server: Server, own: DayOutline, outlines: Sequence[DayOutline]) -> list[str]:
    """Return a phrase that compares one area's stand-alone cost and load on an unusual day with a typical day's.

    It picks the area whose cost is furthest from its median. The list is empty if that cost is within 5% of the median.
    """

    def median_day(area: str) -> DayOutline:
        days = [each for each in outlines if area in each.standalone_costs]
        return sorted(days, key=lambda each: each.standalone_costs[area])[len(days) // 2]

    costs = own.standalone_costs
    area = max(costs, key=lambda name: abs(costs[name] - median_day(name).standalone_costs[name]))
    usual = median_day(area)
    if usual.standalone_costs[area] <= 0 or abs(rise := costs[area] / usual.standalone_costs[area] - 1) < 0.05:
        return []
    today_mwh, usual_mwh = (_read_load(server, each, area) for each in (own, usual))
    load = f", and its load {today_mwh / usual_mwh - 1:+.0%}" if today_mwh and usual_mwh else ""
    return [f"against {usual.day}, a usual day, the cost of {area} alone is {rise:+.0%}{load}"]


def _name_outages(server: Server, revision: Revision, area: str | None) -> list[str]:
    """Return a phrase for each of a settled day's largest outages in MWh, in `area` or else in the whole market.

    Only areas whose input data are stored in the ledger are covered.
    """
    day = revision.settlement
    try:
        by_area = list_lost_supply(stored_case(server, revision), day.day)
    except StoreError:
        return []
    lost = [(name, each) for name, own in by_area.items() if area in (None, name) for each in own]
    edges = period_edges(revision.basis.market, day.day, len(day.period_starts))
    return [
        f"{each.asset} of {name} is {'derated' if each.derated else 'out'} {name_periods(each.mw > 0, edges)}"
        for name, each in sorted(lost, key=lambda entry: -entry[1].mw.sum())[:_OUTAGES_NAMED]
    ]


def _read_revision(server: Server, outline: DayOutline) -> Revision:
    with server.reading() as connection:
        return revision_at(connection, outline.entry)


def _read_load(server: Server, outline: DayOutline, area: str) -> float | None:
    """Return an area's total load on a day in MWh, or None if its submission has only cost cuts and so hides it."""
    basis = _read_revision(server, outline).basis
    with server.reading() as connection:
        problem = load_submission(connection, basis.submissions[area]).dispatch
    if problem is None:
        return None
    return float(problem.load_mw[:, : problem.day_periods].sum()) * basis.market.period_hours
