"""Patches a large coalition's first schedule together from those of smaller ones."""

import math
from collections.abc import Iterable
from itertools import islice

from clearing.market.rules import Coalition, Market
from clearing.market.signal import Standing

_FREE_MEMBERS = 8
"""About the most among whose solutions a selection finds its way within its node limit."""


def patchwork(market: Market, coalition: Coalition, standings: Iterable[Standing]) -> tuple[dict[str, str], set[str]]:
    """Solutions from disjoint parts, the largest first, and the members nearest to the seams between those parts."""
    members, keys = set(coalition), dict[str, str]()
    part_of: dict[str, Coalition] = {area: (area,) for area in coalition}
    parts = (each for each in standings if math.isfinite(each.cost) and members > set(each.coalition))
    for part in sorted(parts, key=lambda each: -len(each.coalition)):
        if keys.keys().isdisjoint(part.coalition):
            keys.update(zip(part.coalition, part.choice, strict=True))
            part_of.update(dict.fromkeys(part.coalition, part.coalition))
    ties = [(tie.from_area, tie.to_area) for tie in market.ties_within(coalition)]
    near = dict.fromkeys(area for one, other in ties if part_of[one] != part_of[other] for area in (one, other))
    count = max(len(near), _FREE_MEMBERS)
    for _ in range(_FREE_MEMBERS):
        near |= dict.fromkeys(area for ends in ties if not near.keys().isdisjoint(ends) for area in ends)
    return keys, set(islice(near, count))
