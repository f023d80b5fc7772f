"""Which coalitions a day must solve, and how much each one weighs in each area's payoff.

Only connected coalitions are solved: those whose members are all linked as neighbours. Any other costs the sum of its
connected parts, so the Shapley value is a weighted sum over the connected ones alone (Skibski and others, AAMAS 2014).
"""

import math
import random
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import TypeAlias

from clearing.market.errors import InputError
from clearing.market.options import Options
from clearing.market.result import Sampling
from clearing.market.rules import Coalition, Market

Weights: TypeAlias = Mapping[Coalition, Mapping[str, Fraction]]
"""`weights[coalition][area]` is how far the area's payoff rises for each unit by which the coalition's cost falls.

It is positive for a member and negative for a neighbour. Any other area has weight zero, and is left out.
"""
_Neighbours: TypeAlias = Mapping[str, set[str]]


@dataclass(frozen=True)
class CoalitionPlan:
    """This lists the coalitions of areas to solve for a day, smallest first, with their weights in the Shapley value.

    A weight is how much an area's payoff rises when the coalition's cost falls by one. For areas in a line a–b–c, the
    coalition a+b weighs 1/6 for a and for b, and -1/3 for c. If `sampling` is set, the weights are sampled estimates.
    """

    connected: tuple[Coalition, ...]
    sampling: Sampling | None
    weights: Weights


def plan_coalitions(market: Market, options: Options) -> CoalitionPlan:
    """Choose the coalitions to solve: all connected ones, or those that a sampled Shapley value needs.

    The value is sampled if there are more than 2 ** `options.exact_areas` - 1 connected coalitions.
    """
    neighbours = {area: set(market.neighbours_of([area])) for area in market.areas}
    most = 2**options.exact_areas - 1
    if connected := _list_connected(neighbours, most):
        return CoalitionPlan(connected, None, shapley_weights(connected))
    if market.allocation == "nucleolus":
        raise InputError(
            f"the nucleolus needs every connected coalition, and the market has more than the {most:,} that "
            f"--exact-areas {options.exact_areas} allows; raise that, or allocate by shapley"
        )
    sampling = draw_orders(market.areas, options.samples, options.seed)
    weights = _sampled_weights(neighbours, sampling)
    return CoalitionPlan(_sort_by_size(weights), sampling, weights)


def shapley_weights(connected: Collection[Coalition]) -> Weights:
    """Return the coefficient of each coalition's worth in each area's Shapley value, by coalition and then by area.

    `connected` must list every connected coalition, since the areas' neighbours are inferred from it.
    """
    areas = (members[0] for members in connected if len(members) == 1)
    neighbours = _find_neighbours(areas, (members for members in connected if len(members) == 2))
    weights = {}
    for members in connected:
        around = sorted(_areas_around(members, neighbours))
        of_member, of_neighbour = _weights_by_size(len(members), len(around))
        weights[members] = dict.fromkeys(members, of_member) | dict.fromkeys(around, of_neighbour)
    return weights


def draw_orders(areas: Coalition, count: int, seed: int) -> Sampling:
    """Draw `count` independent random orderings of the areas, for estimating the Shapley value by sampling.

    Only `random()` is used, since it is the one stream that Python keeps the same across versions.
    """
    stream = random.Random(seed)
    return Sampling(seed, tuple(tuple(sorted(areas, key=lambda _: stream.random())) for _ in range(count)))


def splits_in_two(coalitions: Collection[Coalition]) -> dict[Coalition, list[tuple[Coalition, Coalition]]]:
    """Return, for each coalition, the ways to split it in two. Both parts must be among `coalitions`."""
    bit = {area: 1 << n for n, area in enumerate(sorted({area for members in coalitions for area in members}))}
    by_mask = {sum(map(bit.__getitem__, members)): members for members in coalitions}
    return {
        members: [
            (part, by_mask[whole ^ mask])
            for mask, part in by_mask.items()
            if mask & whole == mask and mask < whole ^ mask and whole ^ mask in by_mask
        ]
        for whole, members in by_mask.items()
    }


@cache
def _weights_by_size(members: int, neighbours: int) -> tuple[Fraction, Fraction]:
    """Return a connected coalition's two Shapley weights: one for each member, and one for each neighbouring area.

    A weight is the coefficient of the coalition's worth in an area's Shapley value. The arguments count the areas.
    """
    # The worth counts only in orderings with all members before all neighbours. It then adds to the last member's
    # marginal contribution, and is subtracted from the first neighbour's.
    chance = Fraction(1, math.comb(members + neighbours, members))
    return chance / members, -chance / neighbours if neighbours else Fraction()


def _sampled_weights(neighbours: _Neighbours, sampling: Sampling) -> Weights:
    """Estimate the coefficient of each coalition's worth in each area's Shapley value, by sampling.

    Areas join in random order. Each newcomer merges with the adjacent connected coalitions. In the newcomer's value,
    the merged coalition counts +1 and each absorbed one -1. The counts are averaged over the orders.
    """
    counts: dict[Coalition, Counter[str]] = defaultdict(Counter, {(area,): Counter() for area in neighbours})
    for order in sampling.orders:
        part_of: dict[str, Coalition] = {}
        for area in order:
            absorbed = {part_of[other] for other in neighbours[area] & part_of.keys()}
            joined = tuple(sorted([area, *(member for part in absorbed for member in part)]))
            part_of.update(dict.fromkeys(joined, joined))
            counts[joined][area] += 1
            for part in absorbed:
                counts[part][area] -= 1
    return {
        members: {area: Fraction(count, len(sampling.orders)) for area, count in own.items()}
        for members, own in counts.items()
    }


def _find_neighbours(areas: Iterable[str], pairs: Iterable[tuple[str, ...]]) -> _Neighbours:
    """Return each area's neighbours, given the pairs of areas that are neighbours."""
    neighbours = {area: set[str]() for area in areas}
    for one, other in pairs:
        neighbours[one].add(other)
        neighbours[other].add(one)
    return neighbours


def _areas_around(members: Coalition, neighbours: _Neighbours) -> set[str]:
    """Return the areas outside a coalition that are neighbours of any of its members."""
    return set[str]().union(*map(neighbours.__getitem__, members)).difference(members)


def _list_connected(neighbours: _Neighbours, most: int) -> tuple[Coalition, ...] | None:
    """Return every group of areas that is connected in the graph `neighbours`, or None if there are over `most`."""
    found: set[Coalition] = {(area,) for area in neighbours}
    waiting = list(found)
    while waiting and len(found) <= most:
        members = waiting.pop()
        larger = {tuple(sorted((*members, area))) for area in _areas_around(members, neighbours)} - found
        found |= larger
        waiting += larger
    return _sort_by_size(found) if len(found) <= most else None


def _sort_by_size(coalitions: Iterable[Coalition]) -> tuple[Coalition, ...]:
    return tuple(sorted(coalitions, key=lambda members: (len(members), members)))
