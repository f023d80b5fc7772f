"""This module recomputes the Shapley value and its proven range from the costs of the connected coalitions."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cache
from itertools import combinations

from clearing.market.rules import Coalition, Market


class ConnectedCoalitions:
    """This picks out the coalitions in `listed` whose areas are connected by ties among themselves.

    Its attribute `neighbours` maps each such coalition to the outside areas that border it.
    """

    def __init__(self, market: Market, listed: Iterable[Coalition]) -> None:
        adjacent = {area: set[str]() for area in market.areas}
        for pair in combinations(market.areas, 2):
            if len(market.connected_parts(pair)) == 1:
                adjacent[pair[0]].add(pair[1])
                adjacent[pair[1]].add(pair[0])
        self._areas = market.areas
        self.neighbours = {
            members: {other for area in members for other in adjacent[area]} - set(members)
            for members in listed
            if len(market.connected_parts(members)) == 1
        }

    def find_missing(self) -> set[Coalition]:
        """Return some connected coalitions that this collection lacks, or an empty set if it has them all.

        Each connected coalition is a smaller one plus a neighbouring area, so only those are tried.
        """
        grown = {tuple(sorted((*members, area))) for members, around in self.neighbours.items() for area in around}
        return (grown | {(area,) for area in self._areas}) - self.neighbours.keys()


def shapley_sums(
    areas: Coalition, neighbours: Mapping[Coalition, set[str]], amounts: Mapping[Coalition, int]
) -> dict[str, tuple[Fraction, Fraction]]:
    """Return each area's Shapley value as a pair (positive part, negative part), whose difference is the value.

    `amounts` gives the game's value for each connected coalition, and `neighbours` the areas that border each. The
    positive part comes from the coalitions that contain the area, and the negative part from those that it borders.
    """
    # Each part is a mean over all orders in which the areas could arrive. A coalition counts for a member that arrives
    # after the other members and before every neighbour. It counts for a neighbour that arrives after all the members
    # and before the other neighbours.
    completed, absorbed = Counter[str](), Counter[str]()
    for members, around in neighbours.items():
        for area in members:
            completed[area] += amounts[members] * count_orders(len(areas), len(members) - 1, len(around))
        for area in around:
            absorbed[area] += amounts[members] * count_orders(len(areas), len(members), len(around) - 1)
    orders = math.factorial(len(areas))
    return {area: (Fraction(completed[area], orders), Fraction(absorbed[area], orders)) for area in areas}


@cache
def count_orders(areas: int, before: int, after: int) -> int:
    """Count the orderings of the areas in which `before` given areas precede one area and `after` others follow it.

    For example, 4 of the 24 orderings of A, B, C and D have B before A and C after A: count_orders(4, 1, 1) is 4.
    """
    return math.factorial(areas) // math.factorial(before + 1 + after) * math.factorial(before) * math.factorial(after)
