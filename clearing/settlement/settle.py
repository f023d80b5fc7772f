"""Turns a cleared day into money: coalition worths, payoffs φ, and the payments ψ = -cost - φ of the paper's (15)."""

import math
from collections.abc import Mapping
from dataclasses import replace

from clearing.market.coalitions import plan_coalitions, splits_in_two
from clearing.market.options import Options
from clearing.market.outcome import Clearing
from clearing.market.result import AreaSettlement, CoalitionRecord, Settlement
from clearing.market.rules import Coalition, Market, in_major_units
from clearing.settlement.core import core_verdict
from clearing.settlement.game import coalitions_of
from clearing.settlement.lmp import settle_ties
from clearing.settlement.money import apportion, in_minor_units
from clearing.settlement.nucleolus import nucleolus_payoffs
from clearing.settlement.shapley import payoff_range, sampled_payoffs, shapley_payoffs

Solved = Mapping[Coalition, CoalitionRecord]


def settle(market: Market, clearing: Clearing, options: Options) -> Settlement:
    areas, sampling = market.areas, plan_coalitions(market, options).sampling
    solved = _rounded(market, clearing)
    listed = dict.fromkeys([*solved, areas]) if sampling else coalitions_of(areas)
    records = {members: _sum_of_parts(market, solved, members) for members in listed}
    costs = {members: record.cost for members, record in records.items()}
    known = {members: record.lower_bound for members, record in records.items() if record.lower_bound is not None}
    bounds = known if known.keys() | {areas} == costs.keys() else None

    spread: dict[str, float] = {}
    if sampling:
        estimates = sampled_payoffs(sampling.orders, lambda members: sum(costs[part] for part in market.parts(members)))
        shares = {area: mean for area, (mean, _) in estimates.items()}
        spread = {area: half_width for area, (_, half_width) in estimates.items()}
    else:
        shares = (shapley_payoffs if market.allocation == "shapley" else nucleolus_payoffs)(areas, costs)
    payoffs = apportion(shares, -costs[areas])
    spent = _area_costs(market, clearing, solved)
    periods = len(market.period_starts(clearing.day))
    ties, lmp_payments = settle_ties(market, clearing)

    def of_area(area: str) -> AreaSettlement:
        payment, dispatch = -spent[area] - payoffs[area], clearing.areas[area]
        proven = interval = None
        if sampling:
            interval = (payment - math.ceil(spread[area]), payment + math.ceil(spread[area]))
        elif bounds is not None and market.allocation == "shapley":
            least, most = payoff_range(area, areas, costs, bounds)
            proven = (-spent[area] - most, -spent[area] - least)
        imported = float(dispatch.exchange[: len(dispatch.coupling.ties), :periods].sum()) * market.period_hours
        return AreaSettlement(
            spent[area],
            costs[(area,)],
            payoffs[area],
            payment,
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
        areas={area: of_area(area) for area in areas},
        ties=ties,
        core=None if sampling else core_verdict(areas, costs, bounds, payoffs, market.allocation == "shapley"),
        sampling=sampling,
        warnings=clearing.warnings + _loop_flow_warnings(market, solved),
        stopped_early=clearing.stopped_early,
    )
    return replace(settlement, warnings=settlement.warnings + _penalty_warnings(settlement))


def _penalty_warnings(day: Settlement) -> tuple[str, ...]:
    if (avoided := day.penalty_savings or 0) <= 0:
        return ()
    penalties, savings = (in_major_units(amount, day.currency) for amount in (avoided, day.savings))
    return (
        f"the savings of {savings:,} {day.currency} include {penalties:,} of penalties that the areas would pay only "
        "on their own; if contracts already flow over the ties, enter them as base schedules (base_mw in ties.csv)",
    )


def _rounded(market: Market, clearing: Clearing) -> Solved:
    """Rounding keeps order, so a bound stays one. Nor may rounding alone make trade look dearer than standing alone."""
    exact = {found.members: in_minor_units(found.cost, market.currency) for found in clearing.coalitions}
    records = {}
    for found in clearing.coalitions:
        cost, alone = round(exact[found.members]), [exact[(area,)] for area in found.members]
        if exact[found.members] <= sum(alone) + 0.01:
            cost = min(cost, sum(map(round, alone)))
        bound = (
            None if found.lower_bound is None else min(cost, round(in_minor_units(found.lower_bound, market.currency)))
        )
        records[found.members] = CoalitionRecord(found.members, cost, bound, found.choice, found.stop_reason)
    return records


def _sum_of_parts(market: Market, solved: Solved, members: Coalition) -> CoalitionRecord:
    parts = [solved[part] for part in market.parts(members)]
    bounds = [part.lower_bound for part in parts if part.lower_bound is not None]
    chosen = {area: key for part in parts for area, key in zip(part.members, part.choice, strict=True)}
    bound = sum(bounds) if len(bounds) == len(parts) else None
    choice, stop_reason = tuple(chosen[area] for area in members), parts[0].stop_reason if len(parts) == 1 else None
    return CoalitionRecord(members, sum(part.cost for part in parts), bound, choice, stop_reason)


def _area_costs(market: Market, clearing: Clearing, solved: Solved) -> dict[str, int]:
    spent: dict[str, int] = {}
    for part in market.parts(market.areas):
        spent |= apportion(
            {area: in_minor_units(clearing.areas[area].cost, market.currency) for area in part}, solved[part].cost
        )
    return spent


def _loop_flow_warnings(market: Market, solved: Solved) -> tuple[str, ...]:
    """AC ties cannot be left idle, so a coalition can cost more than a split of it."""
    warnings, halves = [], splits_in_two(solved)
    for members, whole in solved.items():
        if all(tie.reactance_pu is None for tie in market.ties_within(members)):
            continue
        splits: list[tuple[Coalition, ...]] = [*halves[members], tuple((area,) for area in members)]
        cheapest = min(splits, key=lambda split: sum(solved[part].cost for part in split))
        extra = whole.cost - sum(solved[part].cost for part in cheapest)
        if extra > len(members):
            warnings.append(
                f"coalition {'+'.join(members)} costs {in_major_units(extra, market.currency):,} "
                f"{market.currency} more "
                f"than its parts {' and '.join(map('+'.join, cheapest))}: its AC ties can force loop flows"
            )
    return tuple(warnings)
