"""An area's lossless DC network."""

from dataclasses import dataclass, field

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.wire.schema import ADDED_LATER, stored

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


@stored("Watch", "limits", apart=True, retired="penalty_periods")
@dataclass(frozen=True, eq=False)
class Monitored:
    """The parts of a network that a model spells out from the start. The rest is added when a solution needs it.

    This changes how fast an optimum is found, never its cost.
    """

    limits: Ints = field(default_factory=lambda: np.empty((0, 4), np.int64))
    """Rows of (period, line, outage or INTACT, direction as +1 or -1)."""
    penalty_columns: Ints = field(default_factory=lambda: np.empty(0, np.int64), metadata=ADDED_LATER)
    """Columns of the dispatch problem that shed or spill at a bus."""

    def __or__(self, other: "Monitored") -> "Monitored":
        limits = np.unique(np.concatenate([self.limits, other.limits]), axis=0)
        return Monitored(limits, np.union1d(self.penalty_columns, other.penalty_columns))

    def __len__(self) -> int:
        return len(self.limits) + len(self.penalty_columns)


@stored("NetworkDuals", "energy limits shadow_prices", apart=True)
@dataclass(frozen=True, eq=False)
class NetworkDuals:
    """Prices on a network's rows, for a MW over one period.

    A bus's price is its island's energy price, less each limit's shadow price times the bus's shift factor on it.
    """

    energy: Floats
    """Islands by periods: the price at each island's first bus. Islands are in the order of their first buses."""
    limits: Ints
    """As in `Monitored`."""
    shadow_prices: Floats
    """One for each limit, none of them negative."""
