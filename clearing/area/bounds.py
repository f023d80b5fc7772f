"""A lower bound as a type of its own, so that the cost of a restricted solve cannot be submitted as one."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, order=True)
class ProvenBound:
    """On an area's whole problem under some terms. Only an unrestricted solve or a Lagrangian relaxation makes one."""

    value: float

    @classmethod
    def of(cls, value: float) -> "ProvenBound | None":
        return cls(value) if math.isfinite(value) else None


def best_of(*bounds: ProvenBound | None) -> ProvenBound | None:
    return max(filter(None, bounds), default=None)
