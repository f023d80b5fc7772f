"""What the members' bounds at prices on their exchanges prove of a coalition's cost.

The bounds for one signal add up if the members' payments cancel, less what ties with losses could earn. With branching
constraints, they speak only of the schedules in one branch of a tree.
Every schedule lies in one half of each split, so the weakest branch bounds them all.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from clearing.coordinator.pool import ColumnPool, day_of
from clearing.market.arrays import Floats
from clearing.market.physics.ties import Interconnection
from clearing.market.rules import Market
from clearing.market.submission import BranchingConstraint

Path: TypeAlias = tuple[tuple[str, BranchingConstraint], ...]
"""From the root down, each branching constraint with the area that it binds."""


@dataclass(frozen=True, eq=False)
class Branch:
    """The schedules that meet the constraints of `path`, their best bound, and its prices if there is one."""

    path: Path = ()
    bound: float = -math.inf
    prices: dict[str, Floats] = field(default_factory=dict)

    def constraints_on(self, area: str) -> tuple[BranchingConstraint, ...]:
        return tuple(constraint for bound_area, constraint in self.path if bound_area == area)

    def halves(self, area: str, period: int, mw: float) -> list["Branch"]:
        sides = (BranchingConstraint(len(self.path), period, mw, above) for above in (False, True))
        return [replace(self, path=(*self.path, (area, side))) for side in sides]


def weakest_branch(market: Market, pools: Mapping[str, ColumnPool]) -> Branch:
    """Its bound is the coalition's."""
    proved = _best_by_path(market, pools)

    def weakest(branch: Branch) -> Branch:
        branch, depth = max(branch, proved.get(branch.path, branch), key=_bound), len(branch.path)
        below = (path[depth] for path in proved if len(path) > depth and path[:depth] == branch.path)
        splits = dict.fromkeys((area, constraint.period, constraint.mw) for area, constraint in below)
        return max(
            (min(map(weakest, branch.halves(*split)), key=_bound) for split in splits), key=_bound, default=branch
        )

    return weakest(Branch())


def _bound(branch: Branch) -> float:
    return branch.bound


def _best_by_path(market: Market, pools: Mapping[str, ColumnPool]) -> dict[Path, Branch]:
    """Prices are checked, not trusted."""
    own, claims = {area: pool.bounds for area, pool in pools.items()}, []
    for signal in sorted(set.intersection(*(set(bounds) for bounds in own.values()))):
        bounds = {area: own[area][signal] for area in pools}
        steps = [(area, constraint) for area, bound in bounds.items() for constraint in bound.branching_constraints]
        path, value = sorted(steps, key=lambda step: step[1].depth), sum(bound.value for bound in bounds.values())
        claims.append(Branch(tuple(path), value, {area: bound.prices for area, bound in bounds.items()}))
    best: dict[Path, Branch] = {}
    ties = (
        Interconnection(market, day_of(pools), {area: pool.coupling for area, pool in pools.items()})
        if claims
        else None
    )
    for claim in sorted(claims, key=_bound, reverse=True):
        known = best.get(claim.path, Branch()).bound
        if ties and claim.bound > known and (bound := claim.bound - ties.most_paid(claim.prices)) > known:
            best[claim.path] = replace(claim, bound=bound)
    return best
