"""What the coordinator finds for a day, before any money is rounded or shared."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from clearing.market.arrays import Floats
from clearing.market.rules import Coalition, Market
from clearing.market.submission import Coupling, PenaltyUse
from clearing.market.wire.schema import ADDED_LATER, stored


@dataclass(frozen=True)
class CoalitionCost:
    """This records the cheapest joint schedule found for a coalition of areas, with its cost and a lower bound.

    In the cooperative game, the coalition's worth v(C) is minus that cost.
    """

    members: Coalition
    cost: float
    lower_bound: float | None
    choice: tuple[str, ...]
    """This holds the key of the UC solution that each member runs in the schedule, in the order of `members`."""
    stop_reason: str | None = None
    """This says in a few words why the search for the coalition's cheapest schedule stopped."""


@stored(
    "LoadedLimit", "kind name from_bus to_bus outage period flow_mw limit_mw shadow_price outage_area direction inside"
)
@dataclass(frozen=True)
class LoadedLimit:
    """This records a transmission limit that is binding or exceeded in one period, with its flow and shadow price.

    A limit on ties is listed under the `from_area` of its first tie. An interface has no buses.
    For a ramp limit, `flow_mw` is the change in flow.
    """

    kind: Literal["line", "link", "tie", "interface", "ramp", "reserve"]
    name: str
    from_bus: str
    to_bus: str
    outage: str | None
    """This names the lost line or tie, if the limit is a post-contingency one. It is None for the intact network."""
    period: int
    flow_mw: float
    limit_mw: float
    shadow_price: float = 0.0
    """This is the cost that relaxing the limit by one MW would save, per hour."""
    outage_area: str | None = field(default=None, metadata=ADDED_LATER)
    """This names the area of the lost line, for a post-contingency limit from an N-1 check across several areas.

    It is None for the loss of a tie.
    """
    direction: int = field(default=0, metadata=ADDED_LATER)
    """This is +1 if an interface, ramp or reserve limit caps the forward direction, and -1 if it caps the reverse.

    It is 0 for the plain rating of a line or tie.
    """
    inside: bool = field(default=False, metadata=ADDED_LATER)
    """This is true for an interface or ramp limit on the area's own lines and links, and false for one on ties."""


@stored(
    "AreaDispatch",
    "solution cost coupling exchange columns lmp energy_price penalties reserve_prices line_flow_mw congestion "
    "overloads penalty_cost standalone_penalty_cost lookahead_cost priced_by_solver part tie_reserve_mw "
    "interface_flow_mw standalone_shortage_mw "
    "flows_kept_from",
)
@dataclass(frozen=True, eq=False)
class AreaDispatch:
    """This is one area's part of the cleared schedule: its UC solution, cost, tie and line flows, and LMPs."""

    solution: str
    cost: float
    """This is the cost of the area's own assets and penalties as cleared, plus its half of the wheeling charges."""
    coupling: Coupling
    exchange: Floats
    columns: Floats | None
    """These are the optimal values of the variables of the area's dispatch LP, or None if it kept that LP private."""
    lmp: dict[str, Floats]
    """These are the locational marginal prices per MWh, by bus and period.

    An area that keeps its network private has prices only at the buses where its ties end.
    """
    energy_price: Floats
    """This is the energy component of the LMPs, by period: the market's load-weighted mean. The rest is congestion."""
    penalties: tuple[PenaltyUse, ...] = ()
    reserve_prices: dict[str, Floats] = field(default_factory=dict, metadata=ADDED_LATER)
    """These are the area's reserve prices per MW and hour, by reserve product and period."""
    line_flow_mw: dict[str, Floats] | None = field(default=None, metadata=ADDED_LATER)
    """These are the flows by period on each AC or controllable line in the area, or None if its network is private."""
    congestion: tuple[LoadedLimit, ...] = field(default=(), metadata=ADDED_LATER)
    """These are the area's binding transmission limits, each with its period and its shadow price."""
    overloads: tuple[LoadedLimit, ...] = field(default=(), metadata=ADDED_LATER)
    """These are the area's lines and ties that an N-1 outage would overload, once flows on the AC ties redistribute.

    Each is listed with its worst outage.
    """
    penalty_cost: float | None = field(default=None, metadata=ADDED_LATER)
    """This is the part of the area's cost that is penalties for shed load, spill and missing reserve."""
    standalone_penalty_cost: float | None = field(default=None, metadata=ADDED_LATER)
    """This is what the area would pay in penalties for shed load, spill and missing reserve if it did not trade."""
    lookahead_cost: float = field(default=0.0, metadata=ADDED_LATER)
    """This is the part of the area's cost that falls in the look-ahead hours after the day's end."""
    priced_by_solver: bool = field(default=False, metadata=ADDED_LATER)
    """This is true if the LMPs are whichever optimal duals the solver returned.

    Normally a tie-breaking rule chooses among degenerate duals, and this records that its solve failed.
    """
    part: Coalition = field(default=(), metadata=ADDED_LATER)
    """If the market had no feasible joint schedule and was split, these are the areas dispatched with this one.

    They include this area. Normally the tuple is empty.
    """
    tie_reserve_mw: dict[str, Floats] = field(default_factory=dict, metadata=ADDED_LATER)
    """This is the reserve that the area holds for its neighbour, by period, on each tie that starts from the area.

    It is negative where the neighbour holds reserve for the area.
    """
    interface_flow_mw: dict[str, Floats] = field(default_factory=dict, metadata=ADDED_LATER)
    """These are the flows by period on each interface inside the area, unless it kept its dispatch LP private."""
    standalone_shortage_mw: Floats | None = field(default=None, metadata=ADDED_LATER)
    """This is the load and reserve that the area could not serve without trade, by period.

    It is None if the area would pay no penalty alone, or kept its dispatch LP private.
    """
    flows_kept_from: int | None = field(default=None, metadata=ADDED_LATER)
    """If the day was settled again with its tie flows fixed, this numbers the earlier settlement that they are from."""


def market_as_dispatched(market: Market, dispatches: Mapping[str, AreaDispatch]) -> Market:
    """Return the market with trade allowed only between areas that were dispatched together.

    That matters if no joint schedule was feasible and the areas were split into groups. The ties between those groups
    then stay at the flows contracted outside the market.
    """
    return market.split(
        {dispatches[area].part or whole for whole in market.connected_parts(market.areas) for area in whole}
    )


@dataclass(frozen=True, eq=False)
class Clearing:
    """A clearing holds a day's cleared schedule, and the cost of each coalition of areas that was solved for it."""

    day: date
    coalitions: tuple[CoalitionCost, ...]
    areas: dict[str, AreaDispatch]
    tie_flow_mw: dict[str, Floats]
    warnings: tuple[str, ...] = ()
    stopped_early: bool = False
