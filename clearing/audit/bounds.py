"""Adds up the bounds that a coalition's members submitted, over the branches that their conditions make.

Each member bounds its own cost plus what it pays at some prices. The sum bounds the coalition's cost only if the
members' payments cancel, whatever the ties carry.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from clearing.market import limits
from clearing.market.arrays import Floats
from clearing.market.rules import Market
from clearing.market.submission import Bound, Coupling

_Step = tuple[int, str, int, float, bool]
_CANCELLED = 1e-8
"""What may be left of the payments, as a share of the largest price."""


def exchange_patterns(market: Market, couplings: Mapping[str, Coupling]) -> Floats:
    """Rows that span every exchange that a coalition's ties allow, limits aside, with the members' z side by side.

    The flow on a controllable tie is free, and so is the angle at each end of an AC tie, from which its flow follows.
    A tie that leaves the coalition counts as free too, so that it must have no price.
    """
    starts = np.cumsum([0, *map(len, couplings.values())])
    first, inside = dict(zip(couplings, starts, strict=False)), market.ties_within(couplings)
    patterns: dict[tuple[str, ...], Floats] = defaultdict(lambda: np.zeros(starts[-1]))
    for area, coupling in couplings.items():
        for tie in market.ties_of(area):
            imported, sign = first[area] + coupling.ties.index(tie.name), tie.import_sign(area)
            if tie.reactance_pu is None or tie not in inside:
                patterns[(tie.name,)][imported] = sign
            else:
                patterns[tie.from_area, tie.from_bus][imported] += sign / tie.reactance_pu
                patterns[tie.to_area, tie.to_bus][imported] -= sign / tie.reactance_pu
        for row, angle in enumerate(coupling.angles, start=first[area] + len(coupling.ties)):
            patterns[area, angle.bus][row] += 1.0
            patterns[area, angle.reference][row] -= 1.0
    rows = np.reshape(list(patterns.values()), (len(patterns), starts[-1]))
    return np.asarray(rows / np.abs(rows).sum(axis=1, keepdims=True))


def payments_cancel(patterns: Floats, prices: Iterable[Floats]) -> bool:
    """`prices` are the members', in the order of the couplings that made the patterns."""
    stacked = np.vstack(list(prices))
    return bool(np.all(np.abs(patterns @ stacked) <= _CANCELLED * np.abs(stacked).max(initial=1.0)))


def proven_bound(proofs: Iterable[Mapping[str, Bound]]) -> float:
    """Each proof has one bound a member. From the deepest up, two halves prove of their whole what the weaker does."""
    proven: dict[tuple[_Step, ...], float] = defaultdict(lambda: -math.inf)
    for proof in proofs:
        steps = ((c.depth, area, c.period, c.mw, c.above) for area, bound in proof.items() for c in bound.conditions)
        path = tuple(sorted(steps))
        proven[path] = max(proven[path], sum(bound.value for bound in proof.values()))
    for depth in range(limits.BRANCH_DEPTH, 0, -1):
        for path in [path for path in proven if len(path) == depth]:
            whole, last = path[:-1], path[-1]
            other = (*whole, (*last[:4], not last[4]))
            proven[whole] = max(proven[whole], min(proven[path], proven[other]))
    return proven[()]
