"""Breaks an area's Shapley payoff into its marginal contributions, or into weighted savings of connected coalitions."""

from collections import Counter
from fractions import Fraction

from clearing.market.coalitions import shapley_weights
from clearing.market.result import ENUMERATED_AREAS, Settlement
from clearing.market.rules import Coalition, Market
from clearing.settlement.game import coalitions_of, cost_of


def marginal_contributions(market: Market, day: Settlement, area: str) -> list[tuple[Coalition, Fraction, int]]:
    """Return the terms of an area's Shapley value, as (coalition that it joins, weight, marginal contribution).

    The contribution is the coalition's cost without the area, less its cost with the area. The weights add up to one.
    """
    # In an exact settlement of more than `ENUMERATED_AREAS` areas, a coalition stands for all orders of arrival in
    # which the area becomes connected to exactly its members.
    costs = {record.members: record.cost for record in day.coalitions}
    if day.sampling:
        before = Counter(tuple(sorted(order[: order.index(area)])) for order in day.sampling.orders)
        weights = {others: Fraction(count, len(day.sampling.orders)) for others, count in before.items()}
    else:
        counted = (
            list(coalitions_of(market.areas))
            if len(market.areas) <= ENUMERATED_AREAS
            else [members for members in costs if len(market.connected_parts(members)) == 1]
        )
        weights = {
            tuple(name for name in members if name != area): own[area]
            for members, own in shapley_weights(counted).items()
            if area in members
        }
    return [
        (
            others,
            weights[others],
            cost_of(market, costs, others) - cost_of(market, costs, tuple(sorted((*others, area)))),
        )
        for others in sorted(weights, key=lambda others: (len(others), others))
    ]


def weighted_savings(market: Market, day: Settlement, area: str) -> list[tuple[Coalition, Fraction, int]]:
    """Return the terms of an area's Shapley share of the savings, as (coalition, weight, coalition's savings).

    The share is the sum of weight times savings. Coalitions that exclude the area have negative weights.
    """
    costs = {record.members: record.cost for record in day.coalitions}
    if day.sampling:
        counts: Counter[Coalition] = Counter()
        for order in day.sampling.orders:
            before = order[: order.index(area)]
            counts.update(market.connected_parts((*before, area)))
            counts.subtract(market.connected_parts(before))
        weights = {members: Fraction(count, len(day.sampling.orders)) for members, count in counts.items() if count}
    else:
        connected = [members for members in costs if len(market.connected_parts(members)) == 1]
        weights = {members: own[area] for members, own in shapley_weights(connected).items() if area in own}
    return [
        (members, weight, sum(costs[(name,)] for name in members) - costs[members])
        for members, weight in weights.items()
        if len(members) > 1
    ]
