"""What the members' bounds prove of a coalition's cost.

The bounds for one signal add up if the members' payments cancel. With conditions, they speak only of the schedules in
one branch of a tree. Every schedule lies in one half of each split, so the weakest branch bounds them all.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from clearing.coordinator.shortlists import Catalogue
from clearing.market.arrays import Floats
from clearing.market.physics.ties import Interconnection
from clearing.market.rules import Coalition, Market
from clearing.market.submission import Condition

Path: TypeAlias = tuple[tuple[str, Condition], ...]
"""From the root down, each condition with the area that it binds."""


@dataclass(frozen=True, eq=False)
class Branch:
    """The schedules that meet the conditions of `path`, their best bound, and its prices if there is one."""

    path: Path = ()
    bound: float = -math.inf
    prices: dict[str, Floats] = field(default_factory=dict)

    def conditions_on(self, area: str) -> tuple[Condition, ...]:
        return tuple(condition for bound_area, condition in self.path if bound_area == area)

    def halves(self, area: str, period: int, mw: float) -> list["Branch"]:
        sides = (Condition(len(self.path), period, mw, above) for above in (False, True))
        return [replace(self, path=(*self.path, (area, side))) for side in sides]


def weakest_branch(market: Market, coalition: Coalition, catalogues: Mapping[str, Catalogue]) -> Branch:
    """Its bound is the coalition's."""
    proved = _best_by_path(market, coalition, catalogues)

    def weakest(branch: Branch) -> Branch:
        branch, depth = max(branch, proved.get(branch.path, branch), key=_bound), len(branch.path)
        below = (path[depth] for path in proved if len(path) > depth and path[:depth] == branch.path)
        splits = dict.fromkeys((area, condition.period, condition.mw) for area, condition in below)
        return max(
            (min(map(weakest, branch.halves(*split)), key=_bound) for split in splits), key=_bound, default=branch
        )

    return weakest(Branch())


def _bound(branch: Branch) -> float:
    return branch.bound


def _best_by_path(market: Market, coalition: Coalition, catalogues: Mapping[str, Catalogue]) -> dict[Path, Branch]:
    """Prices are checked, not trusted."""
    own, claims = {area: catalogues[area].bounds[coalition] for area in coalition}, []
    for signal in sorted(set.intersection(*(set(bounds) for bounds in own.values()))):
        proof = {area: own[area][signal] for area in coalition}
        steps = [(area, condition) for area, bound in proof.items() for condition in bound.conditions]
        path, value = sorted(steps, key=lambda step: step[1].depth), sum(bound.value for bound in proof.values())
        claims.append(Branch(tuple(path), value, {area: bound.prices for area, bound in proof.items()}))
    best: dict[Path, Branch] = {}
    couplings = {area: catalogues[area].submission.coupling for area in coalition}
    for claim in sorted(claims, key=_bound, reverse=True):
        if claim.path not in best and Interconnection(market, couplings).payments_cancel(claim.prices):
            best[claim.path] = claim
    return best
