"""Computes the areas' Shapley values (the paper's (8)): exactly, with ranges for optimality gaps, or by sampling."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from clearing.market.rules import Coalition
from clearing.settlement.game import Costs, Game


def shapley_payoffs(areas: Coalition, costs: Costs) -> dict[str, Fraction]:
    """Return each area's exact Shapley value, in minor currency units such as cents.

    A coalition's worth is the negative of its cost. `costs` must cover all coalitions, or just those connected by ties.
    """
    in_own, in_others = _weighted_sums(Game(areas, costs), costs)
    return {area: -in_own[area] - in_others[area] for area in areas}


def payoff_ranges(game: Game, payoffs: Mapping[str, Fraction]) -> dict[str, tuple[int, int]]:
    """Return the range of each area's Shapley payoff, given that each coalition's cost may be as low as its bound.

    Each range is (least, greatest), rounded outward to whole minor currency units. The result is empty if any coalition
    has no lower bound.
    """
    if game.gaps is None:
        return {}
    rise, fall = _weighted_sums(game, game.gaps)
    return {area: (math.floor(own + fall[area]), math.ceil(own + rise[area])) for area, own in payoffs.items()}


def _weighted_sums(game: Game, amounts: Costs) -> tuple[dict[str, Fraction], dict[str, Fraction]]:
    """Apply the Shapley formula to one amount per coalition, such as its cost, and return two partial sums by area.

    The first sum is over the coalitions that contain the area, whose coefficients are positive. The second is over
    those that the area could join, whose coefficients are negative.
    """
    # Whole numbers are summed for each of the few different weights, since adding fractions is slow.
    totals: Counter[tuple[str, int, int]] = Counter()
    for members, weights in game.weights.items():
        for area, share in weights.items():
            totals[area, share.numerator, share.denominator] += amounts[members]
    in_own, in_others = (dict.fromkeys(game.areas, Fraction()) for _ in range(2))
    for (area, numerator, denominator), total in totals.items():
        (in_own if numerator > 0 else in_others)[area] += Fraction(numerator * total, denominator)
    return in_own, in_others


def sampled_payoffs(
    orders: Sequence[Sequence[str]], cost_of: Callable[[Coalition], int]
) -> dict[str, tuple[Fraction, float]]:
    """Estimate each area's Shapley payoff as its mean marginal contribution over `orders`, permutations of the areas.

    Return (estimate, half-width of its 95% interval by Student's t) for each area. The contributions in each order sum
    to minus the grand coalition's cost, so the estimates do too.
    """
    from scipy.special import stdtrit  # slow to load, and seldom needed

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
