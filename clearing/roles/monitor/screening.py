"""This module screens a settled day for areas whose stated costs are unusual, and tests if that moved a payment."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from decimal import Decimal

import numpy as np

from clearing.market.errors import InputError
from clearing.market.options import SolveContext
from clearing.market.result import Settlement
from clearing.market.rules import in_major_units
from clearing.market.submission import Submission
from clearing.roles.executors import Work
from clearing.roles.monitor.conduct import DAYS_FOR_TOTALS, Conduct, CostHistory, judge_conduct
from clearing.roles.monitor.impact import scale_costs, settle_in_memory
from clearing.roles.monitor.offers import StatedOffers, follow_offers, read_offers
from clearing.store.connection import Server
from clearing.store.markets import resolve_name
from clearing.store.revisions import Revision, find_revision, revision_at, revision_entries
from clearing.store.submissions import load_submission

IMPACT_SHARE = 0.01
"""An area's unusual costs are flagged only if they move some payment by more than this share of the day's savings.

Avoided penalties are left out of those savings.
"""


@dataclass(frozen=True)
class Screening:
    """This is the market monitor's verdict on whether one area misstated its costs.

    The area is flagged if its costs are unusual and this materially changes some area's payment.
    """

    area: str
    flagged: bool
    cost_ratio: float | None
    """This is the area's stated costs over the level that history predicts, or None if there is too little history."""
    payment_impact: Decimal
    """This is how much more the area pays than if it had stated the costs that its history predicts.

    It is zero if the stated costs are not unusual.
    """
    findings: tuple[str, ...]
    limit: float | None
    """This is how far from 1 the ratio of stated to predicted costs may lie before the costs count as unusual."""
    reference_days: int


@dataclass(frozen=True, eq=False)
class _StatedCosts:
    offers: StatedOffers
    standalone_cost: float
    """This is the area's cost without trade, excluding penalties. It is NaN unless it is clearly above zero."""


def screen_day(
    server: Server, market: str | None, day: date, days: int, threshold: float, work: Work
) -> list[Screening]:
    """Return the market monitor's verdict on whether each area misstated its costs in a day's latest settlement.

    The reference is the previous `days` days or, if none of them is settled, the first settlement of `day` itself.
    A relative departure below `threshold` never counts as unusual.
    """
    if not 1 <= days <= 3660:
        raise InputError("the number of days must be from 1 to 3660")
    if not 0 < threshold < 1:
        raise InputError("the threshold is a share, above 0 and below 1: write 0.1 for 10%")
    with server.reading() as connection:
        revision = find_revision(connection, name := resolve_name(connection, market), day)
        entries = revision_entries(connection, name, day - timedelta(days=days), day)
    earlier = [own[-1] for each, own in entries.items() if each != day] or entries[day][:-1][:1]
    *past, today = (_read_costs(server, entry) for entry in (*earlier, revision.entry))
    histories = {area: _follow_costs(own, [each.get(area) for each in past]) for area, own in today.items()}
    judged = judge_conduct(histories, threshold)
    failed = {area: own.ratio for area, own in judged.items() if own and own.fails}
    settlements = dict(_settle_at_reference_levels(server, revision, failed, work))
    return [
        _conclude(area, own, sum(area in each for each in past), settlements.get(area), revision.settlement.currency)
        for area, own in judged.items()
    ]


def _load_submissions(server: Server, revision: Revision) -> dict[str, Submission]:
    with server.reading() as connection:
        return {area: load_submission(connection, each) for area, each in revision.basis.submissions.items()}


def _read_costs(server: Server, entry: int) -> dict[str, _StatedCosts]:
    """Return each area's offers and stand-alone cost in the settlement whose database entry number is `entry`."""
    with server.reading() as connection:
        revision = revision_at(connection, entry)
    day, found = revision.settlement, {}
    for area, submission in _load_submissions(server, revision).items():
        own = day.areas[area]
        alone = float(in_major_units(own.standalone_cost, day.currency)) - (own.dispatch.standalone_penalty_cost or 0.0)
        offers = read_offers(submission, revision.basis.market.period_hours)
        found[area] = _StatedCosts(offers, alone if alone >= 1 else np.nan)
    return found


def _follow_costs(today: _StatedCosts, past: Sequence[_StatedCosts | None]) -> CostHistory:
    """Return one area's offer prices and stand-alone cost as daily series, from the `past` days up to `today`.

    An item of `past` is None if the area took no part on that day.
    """
    offers = follow_offers(today.offers, [each.offers if each else None for each in past])
    return CostHistory(offers, np.array([each.standalone_cost if each else np.nan for each in (*past, today)]))


def _settle_at_reference_levels(
    server: Server, revision: Revision, ratios: dict[str, float], work: Work
) -> Iterator[tuple[str, tuple[Settlement, Settlement]]]:
    """Settle a day again for each area suspected of misreporting its costs, with those costs as predicted.

    Yield (area, (settlement at submitted costs, settlement at predicted costs)). `ratios` gives each such area's
    submitted costs over its predicted ones. Both settlements are computed afresh, so only the costs make them differ.
    """
    if not ratios:
        return
    submissions = _load_submissions(server, revision)
    with work.executor() as executor:
        solve_context = SolveContext(replace(revision.basis.options, time_limit_s=None), executor=executor)
        as_stated = settle_in_memory(revision, submissions, solve_context)
        for area, ratio in ratios.items():
            work.progress(f"{revision.settlement.day}: settling at the reference level of {area}")
            scaled = submissions | {area: scale_costs(submissions[area], 1 / ratio)}
            yield area, (as_stated, settle_in_memory(revision, scaled, solve_context))


def _conclude(
    area: str, conduct: Conduct | None, days: int, settlements: tuple[Settlement, Settlement] | None, currency: str
) -> Screening:
    """Return the market monitor's verdict on an area, from the test of its costs and their effect on the payments.

    `settlements` has the day settled at the area's stated costs and at its predicted costs, or is None if the test
    found nothing unusual. `days` is the number of earlier days that the test used.
    """
    nothing = in_major_units(0, currency)
    if conduct is None:
        cause = (
            f"its submission shows no offer to follow, and its stand-alone cost needs {DAYS_FOR_TOTALS} earlier days"
        )
        finding = f"not tested: {cause if days else 'it has no earlier day to compare with'}"
        return Screening(area, False, None, nothing, (finding,), None, days)
    passed = Screening(area, False, round(conduct.ratio, 4), nothing, (), round(conduct.limit, 4), days)
    if settlements is None:
        return passed
    stated, reference = settlements
    moved = {name: own.payment - reference.areas[name].payment for name, own in stated.areas.items()}
    savings = max(abs(each.savings - (each.penalty_savings or 0)) for each in settlements)
    matters = max(map(abs, moved.values())) > max(IMPACT_SHARE * savings, len(moved))
    impact = in_major_units(moved[area], currency)
    effect = (
        f"impact: it pays {abs(impact):,} {currency} {'more' if impact > 0 else 'less'} than at the reference level"
        if matters
        else f"impact: none that matters, since no payment moves by more than {IMPACT_SHARE:.0%} of the savings"
    )
    return replace(passed, flagged=matters, payment_impact=impact, findings=(*_describe_conduct(conduct), effect))


def _describe_conduct(conduct: Conduct) -> list[str]:
    distance = f"{abs(conduct.ratio - 1):.1%} {'above' if conduct.ratio > 1 else 'below'} the reference level"
    if conduct.furthest is None:
        return [
            f"conduct: its stand-alone cost is {distance}, and the limit is {conduct.limit:.1%}",
            "its submission shows no offers, so a change of load or an outage may be the cause",
        ]
    bus, price, reference = conduct.furthest
    return [
        f"conduct: its offers are {distance}, and the limit is {conduct.limit:.1%}",
        f"the offer that counts most is at bus {bus}: {price:,.2f} a MWh, against {reference:,.2f}",
    ]
