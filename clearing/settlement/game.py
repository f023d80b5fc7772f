"""Holds a day's cooperative game between the areas, as each coalition's cost in minor currency units, such as cents.

The paper's worth v(C), in (14), is minus the cost.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import TypeAlias

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.coalitions import Weights, shapley_weights
from clearing.market.rules import Coalition, Market

Costs: TypeAlias = Mapping[Coalition, int]


@dataclass(frozen=True)
class Game:
    """This is the cooperative cost game between the areas: what each coalition would pay if it traded only internally.

    `costs` covers the coalitions that are connected by ties, in minor currency units such as cents. `bounds` has a
    lower bound on each coalition's optimal cost, where one is known.
    """

    areas: Coalition
    costs: Costs
    bounds: Costs = field(default_factory=dict)

    @cached_property
    def weights(self) -> Weights:
        """These are the coefficients of the Shapley formula, indexed as `weights[coalition][area]`.

        A coalition's worth is minus its cost. An area's Shapley value is the sum of coefficient times worth.
        """
        return shapley_weights(self.costs)

    @cached_property
    def cleared_coalitions(self) -> list[Coalition]:
        """These are the connected components of the graph of areas and ties, each as a coalition.

        The market clears each of them separately.
        """
        return [members for members, weights in self.weights.items() if len(weights) == len(members)]

    @property
    def proper_coalitions(self) -> list[Coalition]:
        """These are the coalitions whose members are connected by ties, except for the coalition of all areas."""
        return [members for members in self.costs if members != self.areas]

    @cached_property
    def gaps(self) -> Costs | None:
        """This maps each coalition to its optimality gap (cost less lower bound), or is None if a bound is missing.

        A coalition whose schedule is actually run is given a gap of zero, because its cost is paid, not estimated.
        """
        bounds = {**self.bounds, **{members: self.costs[members] for members in self.cleared_coalitions}}
        if bounds.keys() != self.costs.keys():
            return None
        return {members: cost - bounds[members] for members, cost in self.costs.items()}

    @property
    def total_savings(self) -> float:
        """This is the sum of the areas' costs without trade, less their cost with it, in minor currency units."""
        return float(self.savings(self.cleared_coalitions).sum())

    def savings(self, coalitions: list[Coalition]) -> Floats:
        """Return what each coalition saves by trading: its members' total cost without trade, less its joint cost.

        The LPs for the core and the nucleolus use these, since savings are better scaled than costs.
        """
        alone = np.array([self.costs[(area,)] for area in self.areas], float)
        return np.asarray(self.membership(coalitions) @ alone - [self.costs[members] for members in coalitions])

    def membership(self, coalitions: list[Coalition]) -> Floats:
        """Return a matrix of coalitions by areas, with a one where the area is a member."""
        place, matrix = {area: n for n, area in enumerate(self.areas)}, np.zeros((len(coalitions), len(self.areas)))
        rows = np.repeat(np.arange(len(coalitions)), np.array([len(members) for members in coalitions], int))
        matrix[rows, [place[area] for members in coalitions for area in members]] = 1.0
        return matrix


def coalitions_of(areas: Coalition) -> Iterator[Coalition]:
    """Yield every coalition that is not empty, smallest first, so the grand coalition comes last."""
    for size in range(1, len(areas) + 1):
        yield from combinations(areas, size)


def cost_of(market: Market, costs: Costs, members: Coalition) -> int:
    """Return the cost of the coalition `members`, looked up in `costs`.

    If it is not listed, split it into groups of areas connected by ties, and add up the groups' costs.
    """
    return costs[members] if members in costs else sum(costs[part] for part in market.connected_parts(members))
