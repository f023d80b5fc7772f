"""What the coordinator finds for a day, before any money is rounded or shared."""

from dataclasses import dataclass
from datetime import date

from clearing.market.arrays import Floats
from clearing.market.rules import Coalition
from clearing.market.submission import Coupling, PenaltyUse
from clearing.market.wire.schema import stored


@dataclass(frozen=True)
class CoalitionCost:
    """The best schedule found for a connected coalition: minus the paper's v(C)."""

    members: Coalition
    cost: float
    lower_bound: float | None
    choice: tuple[str, ...]
    """The key of each member's solution."""
    stop_reason: str | None = None
    """Why the coalition's search stopped, in a few words."""


@stored("AreaDispatch", "solution cost coupling exchange columns lmp energy_price penalties")
@dataclass(frozen=True, eq=False)
class AreaDispatch:
    """One area's share of the cleared schedule."""

    solution: str
    cost: float
    """V_a(z*)."""
    coupling: Coupling
    exchange: Floats
    columns: Floats | None
    """y of the area's `DispatchProblem`; None in the direct form."""
    lmp: dict[str, Floats]
    """Per MWh, by bus. The direct form has its tie buses only."""
    energy_price: Floats
    """The market's load-weighted mean price. The rest of each bus's price is congestion."""
    penalties: tuple[PenaltyUse, ...] = ()


@dataclass(frozen=True, eq=False)
class Clearing:
    """The cleared schedule, and the cost of each coalition in the day's `CoalitionPlan`."""

    day: date
    coalitions: tuple[CoalitionCost, ...]
    areas: dict[str, AreaDispatch]
    tie_flow_mw: dict[str, Floats]
    warnings: tuple[str, ...] = ()
    stopped_early: bool = False
