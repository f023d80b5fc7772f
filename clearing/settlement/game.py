"""A day's game, as coalition costs in minor units. The paper's worth v(C), in (14), is minus the cost."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import TypeAlias

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.rules import Coalition

Costs: TypeAlias = Mapping[Coalition, int]


def coalitions_of(areas: Coalition) -> Iterator[Coalition]:
    """Every coalition that is not empty, smallest first, so the grand coalition comes last."""
    for size in range(1, len(areas) + 1):
        yield from combinations(areas, size)


def membership(areas: Coalition, coalitions: list[Coalition]) -> Floats:
    """Coalitions by areas: one where the area is a member."""
    return np.array([[area in members for area in areas] for members in coalitions], float).reshape(-1, len(areas))


def savings_of(costs: Costs, coalitions: list[Coalition], alone: Costs) -> Floats:
    """What each coalition saves on its members' costs in `alone`. Far smaller than costs, so kinder to a solver."""
    return np.array([sum(alone[(area,)] for area in members) - costs[members] for members in coalitions], float)
