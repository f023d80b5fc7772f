"""Which coalitions a day must solve."""

import random
from collections.abc import Collection
from dataclasses import dataclass

from clearing.market.errors import InputError
from clearing.market.options import Options
from clearing.market.result import Sampling
from clearing.market.rules import Coalition, Market


@dataclass(frozen=True)
class CoalitionPlan:
    """Only coalitions that their own ties connect are solved, smallest first. Any other costs the sum of its parts."""

    connected: tuple[Coalition, ...]
    sampling: Sampling | None


def plan_coalitions(market: Market, options: Options) -> CoalitionPlan:
    if len(market.areas) <= options.exact_areas:
        return CoalitionPlan(_ordered(_all_connected(market)), None)
    if market.allocation == "nucleolus":
        raise InputError(
            f"the nucleolus needs every coalition, and the market has {len(market.areas)} areas; "
            f"raise --exact-areas from {options.exact_areas}, or allocate by shapley"
        )
    sampling = draw_orders(market.areas, options.samples, options.seed)
    prefixes = (order[:size] for order in sampling.orders for size in range(1, len(order) + 1))
    needed = {part for prefix in prefixes for part in market.parts(prefix)}
    return CoalitionPlan(_ordered(needed | {(area,) for area in market.areas}), sampling)


def draw_orders(areas: Coalition, count: int, seed: int) -> Sampling:
    """Independent orders of arrival. `random()` is the one stream that Python keeps the same across versions."""
    stream = random.Random(seed)
    return Sampling(seed, tuple(tuple(sorted(areas, key=lambda _: stream.random())) for _ in range(count)))


def splits_in_two(coalitions: Collection[Coalition]) -> dict[Coalition, list[tuple[Coalition, Coalition]]]:
    """The ways to cut each coalition into two that are also among `coalitions`."""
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


def _all_connected(market: Market) -> set[Coalition]:
    found: set[Coalition] = {(area,) for area in market.areas}
    grown = found
    while grown := {
        tuple(sorted({*members, tie.from_area, tie.to_area}))
        for members in grown
        for tie in market.ties
        if (tie.from_area in members) != (tie.to_area in members)
    }:
        found = found | grown
    return found


def _ordered(coalitions: set[Coalition]) -> tuple[Coalition, ...]:
    return tuple(sorted(coalitions, key=lambda members: (len(members), members)))
