"""An area's lossless DC network."""

from dataclasses import dataclass, field

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.wire.schema import stored

BASE_MVA = 100.0
INTACT = -1
"""In place of an outage: no line is lost."""


@stored("Network", "buses lines from_bus to_bus reactance_pu shift_deg limit_mw emergency_limit_mw outages")
@dataclass(frozen=True, eq=False)
class Network:
    """Buses and lines. A line carries BASE_MVA * (θ_from - θ_to - shift) / reactance_pu, angles in radians.

    Flows stay within `limit_mw`, and within `emergency_limit_mw` after the loss of any one line in `outages`.
    An infinite limit is none. `from_bus` and `to_bus` index `buses`; `outages` indexes `lines`.
    """

    buses: tuple[str, ...]
    lines: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    reactance_pu: Floats
    shift_deg: Floats
    limit_mw: Floats
    emergency_limit_mw: Floats
    outages: Ints


@stored("Watch", "limits penalty_periods", apart=True)
@dataclass(frozen=True, eq=False)
class Watch:
    """The parts of a network that a model spells out. The rest is added when a solution needs it.

    A watch changes how fast an optimum is found, never its cost.
    """

    limits: Ints = field(default_factory=lambda: np.empty((0, 4), np.int64))
    """Rows of (period, line, outage or INTACT, direction as +1 or -1)."""
    penalty_periods: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Where shedding and spill are modelled bus by bus."""

    def __or__(self, other: "Watch") -> "Watch":
        limits = np.unique(np.concatenate([self.limits, other.limits]), axis=0)
        return Watch(limits, np.union1d(self.penalty_periods, other.penalty_periods))

    def __len__(self) -> int:
        return len(self.limits) + len(self.penalty_periods)
