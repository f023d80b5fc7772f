"""Gives lower bounds a type of their own, so that the cost of a restricted solve cannot be submitted as one."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, order=True)
class ProvenBound:
    """This is a proven lower bound on the optimal cost of an area's unit commitment problem.

    It must come from the full problem or a relaxation. A solve with some decisions fixed proves no such bound.
    """

    value: float

    @classmethod
    def of(cls, value: float) -> "ProvenBound | None":
        """Wrap a solver's lower bound on an area's cost as a `ProvenBound`, or return None if it is not finite."""
        return cls(value) if math.isfinite(value) else None


def best_bound(*bounds: ProvenBound | None) -> ProvenBound | None:
    return max(filter(None, bounds), default=None)
