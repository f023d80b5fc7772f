"""An interface: a limit on a weighted sum of flows, over ties or over the lines and links of one area."""

import math
from collections.abc import Container
from dataclasses import dataclass, field, replace
from typing import Literal

from clearing.market.arrays import Floats, Ints
from clearing.market.dated import Dated, HasDatedValues
from clearing.market.wire.schema import ADDED_LATER, stored


@stored("InterfaceMember", "name kind coefficient")
@dataclass(frozen=True)
class InterfaceMember:
    """This is one tie, line or link in an interface's weighted sum of flows.

    A negative coefficient counts the asset's flow against its direction.
    """

    name: str
    kind: Literal["tie", "line", "link"] = "tie"
    coefficient: float = 1.0


@stored("Interface", "name members limit_mw reverse_limit_mw ramp_mw_per_h initial_mw dated counts_reserve")
@dataclass(frozen=True)
class Interface(HasDatedValues):
    """An interface limits a weighted sum of the flows on ties, lines or links. An infinite limit is no limit."""

    name: str
    members: tuple[InterfaceMember, ...] = ()
    limit_mw: float = math.inf
    reverse_limit_mw: float | None = None
    """This limits the flow in the negative direction. None makes it equal to `limit_mw` at all times."""
    ramp_mw_per_h: float = math.inf
    initial_mw: float | None = None
    """This is the flow before the first period, for the ramp limit. A settled previous day's last flow overrides it."""
    dated: tuple[Dated, ...] = ()
    counts_reserve: bool = field(default=True, metadata=ADDED_LATER)
    """If true, reserve that is shared across the interface's ties counts against its limit, as their flow does.

    It is false only for the artificial interfaces that pin a tie's flow when a past day is settled again.
    """

    @property
    def has_ramp(self) -> bool:
        return math.isfinite(self.ramp_mw_per_h)

    def ratings_by_period(self, edges: Ints) -> dict[str, Floats]:
        """Return `limit_mw` and `reverse_limit_mw` in each period. `edges` are the periods' boundaries in minutes."""
        return self._dated_limits(edges, self.limit_mw, self.reverse_limit_mw)

    def restrict_to_assets(self, assets: Container[str]) -> "Interface":
        """Return a copy of the interface that sums the flows of only those ties, lines or links named in `assets`."""
        return replace(self, members=tuple(each for each in self.members if each.name in assets))
