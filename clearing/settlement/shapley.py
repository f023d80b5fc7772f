"""The Shapley value φ of the paper's (8): exact, with its range over the coalitions' bounds, or sampled."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from scipy.special import stdtrit

from clearing.market.rules import Coalition
from clearing.settlement.game import Costs


def weight(area: str, members: Coalition, count: int) -> Fraction:
    """How much the area's payoff rises with the coalition's worth: φ_a = Σ_C weight(a, C) v(C)."""
    if area in members:
        return Fraction(1, count * math.comb(count - 1, len(members) - 1))
    return Fraction(-1, count * math.comb(count - 1, len(members)))


def shapley_payoffs(areas: Coalition, costs: Costs) -> dict[str, Fraction]:
    return {
        area: -sum((weight(area, members, len(areas)) * cost for members, cost in costs.items()), Fraction())
        for area in areas
    }


def payoff_range(area: str, areas: Coalition, costs: Costs, bounds: Costs) -> tuple[int, int]:
    """The least and most payoff as every smaller coalition's cost varies down to its bound, rounded outward."""
    least = most = Fraction()
    for members, cost in costs.items():
        share = weight(area, members, len(areas))
        ends = (-share * cost, -share * (cost if members == areas else bounds[members]))
        least, most = least + min(ends), most + max(ends)
    return math.floor(least), math.ceil(most)


def sampled_payoffs(
    orders: Sequence[Sequence[str]], cost_of: Callable[[Coalition], int]
) -> dict[str, tuple[Fraction, float]]:
    """Each area's mean contribution over orders of arrival, and half the width of its 95% interval (Student's t).

    The contributions in each order sum to the grand coalition's worth, so the means do too.
    """
    contributions: dict[str, list[int]] = {area: [] for area in sorted(orders[0])}
    for order in orders:
        before = 0
        for size, area in enumerate(order, start=1):
            after = cost_of(tuple(sorted(order[:size])))
            contributions[area].append(before - after)
            before = after
    count, estimates = len(orders), {}
    for area, sample in contributions.items():
        mean = Fraction(sum(sample), count)
        variance = sum((value - mean) ** 2 for value in sample) / (count - 1)
        estimates[area] = (mean, float(stdtrit(count - 1, 0.975)) * math.sqrt(variance / count))
    return estimates
