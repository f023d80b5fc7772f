"""Decides how much effort each coalition deserves, from how far an error in its cost would move the payments."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from clearing.market.coalitions import Weights
from clearing.market.rules import Coalition

TOLERANCE = 5.0
"""The error allowed in a coalition's cost is `TOLERANCE` * the user's relative gap * the total savings from trade.

The allowance is then divided by how strongly that cost affects the areas' payments, relative to the average coalition.
"""
BOUND_WORK = 5.0
"""This is the budget for raising the lower bounds of all the sub-coalitions, which are solved only to set payments.

It is a multiple of the number of rounds that the whole market gets for raising its own lower bound.
"""


@dataclass(frozen=True)
class Effort:
    """This says how precisely one coalition's least cost must be found, and how much work its lower bound gets."""

    tolerance: float
    """This is the error allowed in the coalition's cost, in money. A smaller saving is not worth searching for."""
    bound_share: float
    """The coalition may use this fraction, from 0 to 1, of the full budget of rounds for tightening its lower bound."""
    cleared: bool
    """This is true if the coalition's schedule is the one that the market will run.

    It is false for a hypothetical coalition, whose cost is needed only to share out the savings from trade.
    """


def share_effort(
    costs: Mapping[Coalition, float], weights: Weights, cleared: Collection[Coalition], gap: float
) -> dict[Coalition, Effort]:
    """Decide how precisely to solve each coalition, favouring those that affect the Shapley values most.

    `weights` are the coefficients of the coalitions' `costs` in those values. `cleared` are the coalitions whose
    schedules the market will run. `gap` is the user's relative optimality gap.
    """
    # Errors are measured against the savings, since those are what the payments share out. Where the savings exceed a
    # coalition's own cost, as penalties can make them, or where no area trades, they are measured against that cost.
    largest = {members: float(max(map(abs, weights[members].values()), default=0)) for members in costs}
    saved = (sum(costs[(area,)] for area in part) - costs[part] for part in cleared)
    savings, total = sum(each for each in saved if math.isfinite(each)), sum(largest.values())
    efforts = {}
    for members, cost in costs.items():
        size, is_cleared = abs(cost) if math.isfinite(cost) else 0.0, members in cleared
        at_stake = size if len(costs) == len(cleared) else min(max(savings, size / 1000), size)
        weight = max(largest[members] * len(costs) / total, float(is_cleared), 1e-9)
        bound_share = 1.0 if is_cleared else min(BOUND_WORK * largest[members] / total, 1.0)
        efforts[members] = Effort(TOLERANCE * gap * at_stake / weight + 1e-4, bound_share, is_cleared)
    return efforts
