"""Defines an area's private data. The database knows these types too, since `run` plays the areas and the operator."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np

from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.rules import Coalition
from clearing.market.wire.schema import ADDED_LATER, stored

MODEL_VERSION = 2
"""This is the version of the UC model's constraints. Schedules record it, so that an audit applies the right ones."""


@stored("Commitment", "on modes")
@dataclass(frozen=True, eq=False)
class Commitment:
    """A commitment holds every integer decision of a UC solution. Each array has one column a period."""

    on: Bools
    """This is true where a unit is on, as units by periods."""
    modes: Bools
    """These are the binary decisions other than the units' on/off states, with one column a period.

    The rows say, in order, whether each storage asset may discharge, whether output is past each breakpoint of a
    non-convex cost curve, and whether each controllable line with losses may send in reverse.
    """

    @property
    def decisions(self) -> Bools:
        """Return all binary decisions, with a column per period: units' on/off states first, then the rest.

        The rest choose storage modes, cost curve segments and flow directions.
        """
        return np.vstack([self.on, self.modes])


@stored("MoveKeys", "coalition rows flips")
@dataclass(frozen=True, eq=False)
class MoveKeys:
    """This is an area's private record of the unit schedule changes that it last proposed for a coalition.

    Each change flips one series of binary decisions, usually a unit's on/off states. The field `rows` has each change's
    row in `Commitment.decisions`, and `flips` has a mask of its periods.
    """

    coalition: Coalition
    rows: Ints
    flips: Bools


@stored("SolutionKeys", "day input_digest units start commitments moves")
@dataclass(frozen=True, eq=False)
class SolutionKeys:
    """This is an area's private map from the ID of each submitted UC solution to its unit commitment.

    It is valid for one day and for the input data whose hash is `input_digest`.
    """

    day: date
    input_digest: str
    units: tuple[str, ...]
    start: "AreaState"
    commitments: dict[str, Commitment]
    moves: tuple[MoveKeys, ...] = ()


@stored("CaseFile", "name text", apart=True)
@dataclass(frozen=True, eq=False)
class CaseFile:
    """This is the text of one of a market's input files, named by its path within the input folder."""

    name: str
    text: str


@stored("CaseFiles", "files")
@dataclass(frozen=True, eq=False)
class CaseFiles:
    """These are the input files of one area for one day: the market's public files, and the area's own."""

    files: tuple[CaseFile, ...]


@stored("UnitState", "status_h mw")
@dataclass(frozen=True)
class UnitState:
    """This is a unit's state at a boundary between days: its hours on (+) or off (-), and its output."""

    status_h: float
    mw: float


@stored("AreaState", "units storage_mwh border_mw interface_mw")
@dataclass(frozen=True)
class AreaState:
    """This is an area's state at a boundary between days: its units' states, its stored energy and its flows."""

    units: dict[str, UnitState]
    storage_mwh: dict[str, float]
    border_mw: dict[str, float] = field(default_factory=dict, metadata=ADDED_LATER)
    """This is the flow on each of the area's ties just before the day changes, from which ramp limits start.

    A day's end state lists every tie, and its start state only those to which a ramp limit applies.
    """
    interface_mw: dict[str, float] = field(default_factory=dict, metadata=ADDED_LATER)
    """This is the flow on each of the area's own interfaces just before the day changes, for their ramp limits.

    A day's end state lists every interface, and its start state only those that have a ramp limit.
    """


@stored("ProductSchedule", "units storage shortfall_mw")
@dataclass(frozen=True, eq=False)
class ProductSchedule:
    """This holds the MW of one reserve product, by period. Only the units and storage that hold some are named."""

    units: dict[str, Floats]
    storage: dict[str, Floats]
    shortfall_mw: Floats


@stored(
    "UnitSchedule",
    "area day solution cost on output_mw reserve_mw renewable_mw storage_mw storage_mwh demand_mw shed_mw spill_mw "
    "shortfall_mw start end link_mw storage_spill_mw products lookahead model_version",
)
@dataclass(frozen=True, eq=False)
class UnitSchedule:
    """This is an area's private, detailed schedule for a cleared day: each asset's state and power in each period."""

    area: str
    day: date
    solution: str
    cost: float
    on: dict[str, Bools]
    output_mw: dict[str, Floats]
    reserve_mw: dict[str, Floats]
    renewable_mw: dict[str, Floats]
    storage_mw: dict[str, Floats]
    """This is each storage asset's power by period. Discharge is positive, and charge is negative."""
    storage_mwh: dict[str, Floats]
    """This is the energy that is stored at each period's end."""
    demand_mw: dict[str, Floats]
    shed_mw: dict[str, Floats]
    """This is the load that is shed, by bus and period. Buses that shed none are left out."""
    spill_mw: dict[str, Floats]
    """This is the surplus power that is spilled, by bus and period. Buses that spill none are left out."""
    shortfall_mw: Floats
    start: AreaState
    end: AreaState
    link_mw: dict[str, Floats] = field(default_factory=dict, metadata=ADDED_LATER)
    """This is the sending-end flow on each link (controllable line) by period, positive from its `from_bus`."""
    storage_spill_mw: dict[str, Floats] = field(default_factory=dict, metadata=ADDED_LATER)
    """This is the inflow that each storage asset spills, by period. Assets that spill none are left out."""
    products: dict[str, ProductSchedule] = field(default_factory=dict, metadata=ADDED_LATER)
    lookahead: "UnitSchedule | None" = field(default=None, metadata=ADDED_LATER)
    """This is the schedule planned for the look-ahead periods, which starts from the state at the day's end.

    Its cost is included in the day's `cost`.
    """
    model_version: int = field(default=1, metadata=ADDED_LATER)
    """This is the version of the UC model's constraints that the schedule was made under, and is audited against.

    Under version 1, storage could spill while it had room, storage that was out all day kept its energy, and a must-run
    unit could stop where a derate began.
    """
