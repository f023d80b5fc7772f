"""Turns a cleared day's costs into each area's payoff and payment, in whole minor currency units such as cents.

A payoff is the area's share of the savings less its cost without trade. Its payment is minus its cleared cost, less its
payoff, as in the paper's (15).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import filterfalse

from clearing.market.coalitions import plan_coalitions, splits_in_two
from clearing.market.options import Options
from clearing.market.outcome import Clearing, CoalitionCost
from clearing.market.result import (
    ENUMERATED_AREAS,
    LISTED_AREAS,
    AreaSettlement,
    CoalitionRecord,
    CoreVerdict,
    Sampling,
    Settlement,
)
from clearing.market.rules import Coalition, Market, in_major_units
from clearing.settlement.core import core_verdict
from clearing.settlement.game import Costs, Game, coalitions_of, cost_of
from clearing.settlement.lmp import settle_ties
from clearing.settlement.money import apportion, in_minor_units
from clearing.settlement.nucleolus import nucleolus_payoffs
from clearing.settlement.shapley import payoff_ranges, sampled_payoffs, shapley_payoffs

Solved = Mapping[Coalition, CoalitionRecord]
"""This maps each coalition of areas that was optimised to its cost and lower bound, rounded to minor currency units."""


@dataclass(frozen=True)
class _Allocation:
    """This is the result of sharing out the savings from trade among the areas, in cents or the like.

    A payoff is minus an area's final cost: an area that costs 100 alone and gets 10 of the savings has -90. `ranges`
    bound the payoffs given the optimality gaps. `intervals` give 95% confidence if the Shapley value was sampled.
    """

    payoffs: Mapping[str, int]
    ranges: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    intervals: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    core: CoreVerdict | None = None


@dataclass(frozen=True)
class AreaShare:
    """This holds one area's settlement: its cost without trade, its cost with trade, and what it pays.

    Amounts are in minor currency units, such as cents. A negative payment means that the area receives money.
    `payment_range` bounds the payment, given the coalitions' optimality gaps.
    """

    standalone_cost: int
    cost: int
    payment: int
    payment_range: tuple[int, int] | None


def share_costs(
    market: Market, coalitions: Sequence[CoalitionCost], area_costs: Mapping[str, float], options: Options
) -> tuple[dict[str, AreaShare], int | None]:
    """Split the savings from trade among the areas by the Shapley value or the nucleolus.

    Return each area's costs and payment, and a lower bound on the market's total cost if one is known. Both are in
    minor currency units, such as cents.
    """
    solved, sampling = _round_costs(market, coalitions), plan_coalitions(market, options).sampling
    whole = solved.get(market.areas) or _sum_of_parts(market, solved, market.areas)
    costs = {members: record.cost for members, record in solved.items()} | {market.areas: whole.cost}
    allocated = _allocate_by_sample(market, sampling, costs) if sampling else _allocate(market, solved, costs)
    shares = {}
    for area, spent in _area_costs(market, area_costs, solved).items():
        ends = allocated.ranges.get(area)
        proven = ends and (-spent - ends[1], -spent - ends[0])
        shares[area] = AreaShare(costs[(area,)], spent, -spent - allocated.payoffs[area], proven)
    return shares, whole.lower_bound


def settle(market: Market, clearing: Clearing, options: Options) -> Settlement:
    """Return a cleared day's settlement: each area's costs, share of the savings from trade, and payment.

    The savings are split by the Shapley value or the nucleolus, as the market specifies. Money is in minor units.
    """
    areas, sampling = market.areas, plan_coalitions(market, options).sampling
    solved = _round_costs(market, clearing.coalitions)
    listed = coalitions_of(areas) if not sampling and len(areas) <= LISTED_AREAS else (*solved, areas)
    records = {members: solved.get(members) or _sum_of_parts(market, solved, members) for members in listed}
    costs = {members: record.cost for members, record in records.items()}
    allocated = _allocate_by_sample(market, sampling, costs) if sampling else _allocate(market, solved, costs)
    spent = _area_costs(market, {area: own.cost for area, own in clearing.areas.items()}, solved)
    periods = len(market.period_starts(clearing.day))
    ties, lmp_payments = settle_ties(market, clearing)

    def settle_area(area: str) -> AreaSettlement:
        payoff, dispatch = allocated.payoffs[area], clearing.areas[area]
        proven, interval = (
            (-spent[area] - spans[area][1], -spent[area] - spans[area][0]) if spans else None
            for spans in (allocated.ranges, allocated.intervals)
        )
        imported = float(dispatch.exchange[: len(dispatch.coupling.ties), :periods].sum()) * market.period_hours
        return AreaSettlement(
            spent[area],
            costs[(area,)],
            payoff,
            -spent[area] - payoff,
            proven,
            interval,
            lmp_payments[area],
            imported,
            dispatch,
            round(in_minor_units(dispatch.lookahead_cost, market.currency)),
        )

    settlement = Settlement(
        market=market.name,
        day=clearing.day,
        currency=market.currency,
        allocation=market.allocation,
        period_starts=market.period_starts(clearing.day),
        total_cost=costs[areas],
        lower_bound=records[areas].lower_bound,
        coalitions=tuple(records.values()),
        areas={area: settle_area(area) for area in areas},
        ties=ties,
        core=allocated.core,
        sampling=sampling,
        warnings=clearing.warnings + _loop_flow_warnings(market, solved) + _nucleolus_warnings(market, allocated.core),
        stopped_early=clearing.stopped_early,
    )
    return replace(settlement, warnings=settlement.warnings + _penalty_warnings(settlement))


def _allocate(market: Market, solved: Solved, listed: Costs) -> _Allocation:
    """Return the areas' exact Shapley or nucleolus payoffs, and whether the payoffs lie in the game's core.

    `solved` holds the results of the coalitions that were optimised. `listed` holds the costs of all coalitions to
    report on, optimised or not.
    """
    bounds = {members: record.lower_bound for members, record in solved.items() if record.lower_bound is not None}
    game, shapley = (
        Game(market.areas, {members: listed[members] for members in solved}, bounds),
        market.allocation == "shapley",
    )
    shares = shapley_payoffs(game.areas, game.costs) if shapley else nucleolus_payoffs(market, game)
    payoffs = apportion(shares, -listed[market.areas])
    ranges = payoff_ranges(game, shares) if shapley else {}
    return _Allocation(payoffs, ranges=ranges, core=core_verdict(game, payoffs, shapley, listed))


def _allocate_by_sample(market: Market, sampling: Sampling, costs: Costs) -> _Allocation:
    """Estimate the areas' Shapley payoffs from a sample of permutations, each payoff with a 95% confidence interval."""
    estimates = sampled_payoffs(sampling.orders, partial(cost_of, market, costs))
    payoffs = apportion({area: mean for area, (mean, _) in estimates.items()}, -costs[market.areas])
    intervals = {
        area: (payoffs[area] - math.ceil(half_width), payoffs[area] + math.ceil(half_width))
        for area, (_, half_width) in estimates.items()
    }
    return _Allocation(payoffs, intervals=intervals)


def _nucleolus_warnings(market: Market, core: CoreVerdict | None) -> tuple[str, ...]:
    """Return a warning if the nucleolus may be inexact because only coalitions connected by ties were counted.

    That happens if the core is empty and there are too many areas to enumerate all coalitions.
    """
    if market.allocation != "nucleolus" or len(market.areas) <= ENUMERATED_AREAS or not core or core.status != "empty":
        return ()
    return (
        f"the core is empty and there are more than {ENUMERATED_AREAS} areas, so the split is the nucleolus of the "
        "connected coalitions alone, which may differ from that of all coalitions",
    )


def _penalty_warnings(day: Settlement) -> tuple[str, ...]:
    """Return a warning if some of the day's savings from trade are only avoided penalties, such as for shed load."""
    if (avoided := day.penalty_savings or 0) <= 0:
        return ()
    penalties, savings = (in_major_units(amount, day.currency) for amount in (avoided, day.savings))
    return (
        f"the savings of {savings:,} {day.currency} include {penalties:,} of penalties that the areas would pay only "
        "on their own; if contracts already flow over the ties, enter them as base schedules (base_mw in ties.csv)",
    )


def _round_costs(market: Market, coalitions: Sequence[CoalitionCost]) -> Solved:
    """Return each coalition's cost and lower bound, rounded to whole minor currency units such as cents.

    No bound ends up above its cost, and rounding alone never makes trade look like a loss.
    """
    exact = {found.members: in_minor_units(found.cost, market.currency) for found in coalitions}
    records = {}
    for found in coalitions:
        cost, alone = round(exact[found.members]), [exact[(area,)] for area in found.members]
        if exact[found.members] <= sum(alone) + 0.01:
            cost = min(cost, sum(map(round, alone)))
        bound = (
            None if found.lower_bound is None else min(cost, round(in_minor_units(found.lower_bound, market.currency)))
        )
        records[found.members] = CoalitionRecord(found.members, cost, bound, found.choice, found.stop_reason)
    return records


def _sum_of_parts(market: Market, solved: Solved, members: Coalition) -> CoalitionRecord:
    """Return a disconnected coalition's cost and lower bound, as sums over its groups of tie-connected areas."""
    parts = [solved[part] for part in market.connected_parts(members)]
    bounds = [part.lower_bound for part in parts if part.lower_bound is not None]
    chosen = {area: key for part in parts for area, key in zip(part.members, part.choice, strict=True)}
    bound = sum(bounds) if len(bounds) == len(parts) else None
    return CoalitionRecord(members, sum(part.cost for part in parts), bound, tuple(chosen[area] for area in members))


def _area_costs(market: Market, costs: Mapping[str, float], solved: Solved) -> dict[str, int]:
    """Round each area's cost in the cleared schedule to whole minor currency units, and return them by area.

    The rounded costs of each connected group of areas add up to that group's cost in `solved`.
    """
    spent: dict[str, int] = {}
    for part in market.connected_parts(market.areas):
        spent |= apportion({area: in_minor_units(costs[area], market.currency) for area in part}, solved[part].cost)
    return spent


def _loop_flow_warnings(market: Market, solved: Solved) -> tuple[str, ...]:
    """Return a warning for each coalition that would cost less if split up, which loop flows on AC ties can cause."""
    if not any(tie.is_ac for tie in market.ties):
        return ()
    warnings, halves = [], splits_in_two(solved)
    for members, whole in solved.items():
        if not any(tie.is_ac for tie in market.ties_within(members)):
            continue
        splits: list[tuple[Coalition, ...]] = [
            *filterfalse(market.share_an_interface, halves[members]),
            tuple((area,) for area in members),
        ]
        cheapest = min(splits, key=lambda split: sum(solved[part].cost for part in split))
        extra = whole.cost - sum(solved[part].cost for part in cheapest)
        if extra > len(members):
            warnings.append(
                f"coalition {'+'.join(members)} costs {in_major_units(extra, market.currency):,} "
                f"{market.currency} more "
                f"than its parts {' and '.join(map('+'.join, cheapest))}: its AC ties can force loop flows"
            )
    return tuple(warnings)
