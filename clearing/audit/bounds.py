"""Adds up the bounds that a coalition's members submitted, over the branches that their conditions make."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from clearing.market import limits
from clearing.market.submission import Bound

_Step = tuple[int, str, int, float, bool]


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
