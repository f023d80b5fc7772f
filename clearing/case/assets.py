"""These classes are the rows of an area's input tables: its lines, units, plants, storage, demands and reserves.

Each annotated field declares a column, and an infinite limit means no limit. The order of the fields is part of the
hash of each day's input. So a new field goes last, with a default and `ADDED_LATER`, which keeps old hashes valid.
"""

import math
from dataclasses import dataclass, field
from typing import Annotated, Literal

from clearing.case.columns import (
    ByPeriod,
    Choice,
    Column,
    Flag,
    Name,
    Number,
    check_below_one,
    check_efficiency,
    check_nonzero,
)
from clearing.market.wire.schema import ADDED_LATER

_Bus = Annotated[str, Name(of="bus")]
_Amount = Annotated[float, Number(least=0)]
_Signed = Annotated[float, Number()]
_SignedByPeriod = Annotated[float, Number(by_period=ByPeriod())]
_AmountByPeriod = Annotated[float, Number(least=0, by_period=ByPeriod(least=0))]
_SpareSigned = Annotated[float, Number(by_period=ByPeriod(may_be_spare=True))]
_SpareAmount = Annotated[float, Number(least=0, by_period=ByPeriod(least=0, may_be_spare=True))]
"""This type marks an asset's field as a number of 0 or more, which a column of `series.csv` may vary by period.

"Spare", here and in `_SpareSigned`, means that such a column for an unknown asset is only a warning, not an error.
"""
_Loss = Annotated[float, Number(least=0, rule=check_below_one, by_period=ByPeriod(least=0, most=1, may_be_spare=True))]
_Efficiency = Annotated[float, Number(rule=check_efficiency)]
_DIRECTIONS = {"up": "up", "upward": "up", "down": "down", "downward": "down"}


@dataclass(frozen=True)
class Line:
    """A line is an AC branch inside an area, whose flow follows the voltage angles."""

    name: str
    from_bus: _Bus
    to_bus: _Bus
    reactance_pu: Annotated[float, Number(rule=check_nonzero)]
    limit_mw: _AmountByPeriod = math.inf
    emergency_limit_mw: Annotated[float, Number(least=0, follows="limit_mw")] = math.inf
    shift_deg: _Signed = 0.0


@dataclass(frozen=True)
class Link:
    """A link is a controllable line inside an area, such as a DC line.

    Its flow and limits are measured at the sending end, whichever end that is.
    """

    name: str
    from_bus: _Bus
    to_bus: _Bus
    limit_mw: _AmountByPeriod
    reverse_limit_mw: Annotated[float, Number(least=0, optional=True, follows="limit_mw", by_period=ByPeriod(least=0))]
    loss_share: Annotated[float, Number(least=0, rule=check_below_one)] = 0.0
    cost_per_mwh: _Amount = 0.0


@dataclass(frozen=True)
class Offer:
    """An offer is a unit's costs in one period, fuel included.

    `cost_points` is its cost curve as (MW, cost an hour), and `startups` its start-up costs as (hours off, cost).
    """

    cost_points: tuple[tuple[float, float], ...]
    startups: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Unit:
    """This is a thermal generating unit, with the parameters of the PGLib-UC unit commitment model.

    Offers may change during a day. `cost_points` and `startups` then hold the first period's, and `AreaDay` has the
    rest.
    """

    name: str
    bus: _Bus
    min_mw: _SpareSigned
    max_mw: _SpareSigned
    initial_status_h: _Signed
    """The unit has been on (+) or off (-) for this many hours at the day's start."""
    initial_mw: Annotated[float, Number(optional=True)]
    cost_points: tuple[tuple[float, float], ...]
    """These are the points (MW, cost an hour) of the piecewise-linear cost curve, from `min_mw` up to `max_mw`.

    If those two limits are equal, there is one point.
    """
    startups: tuple[tuple[float, float], ...] = ()
    """Each start-up category is (hours off, cost), rising in hours.

    The first also covers shorter stops. With none, starts are free.
    """
    ramp_up_mw_per_h: _SpareAmount = math.inf
    ramp_down_mw_per_h: _SpareAmount = math.inf
    startup_limit_mw: _SpareSigned = math.inf
    shutdown_limit_mw: _SpareSigned = math.inf
    min_up_h: _Amount = 0.0
    """This is the minimum up time. Like the minimum down time, it is rounded up to whole periods, at least one."""
    min_down_h: _Amount = 0.0
    must_run: Annotated[bool, Flag(by_period=ByPeriod(is_flag=True))] = False
    ramps_only_while_on: Annotated[bool, Flag()] = field(default=False, metadata=ADDED_LATER)
    """If this is true, only the start-up and shut-down limits bind a start or a stop, and the ramps do not."""


@dataclass(frozen=True)
class Renewable:
    """A renewable plant has no commitment, and may give any output between its minimum and maximum time series."""

    name: str
    bus: _Bus
    cost_per_mwh: _SignedByPeriod = 0.0


@dataclass(frozen=True)
class Storage:
    name: str
    bus: _Bus
    charge_mw: _SpareAmount
    discharge_mw: _SpareAmount
    capacity_mwh: _SpareAmount
    initial_mwh: _Amount
    final_mwh: Annotated[float, Number(least=0, optional=True, follows="initial_mwh")]
    charge_efficiency: _Efficiency = 1.0
    discharge_efficiency: _Efficiency = 1.0
    min_mwh: _SpareAmount = field(default=0.0, metadata=ADDED_LATER)
    loss_per_h: _Loss = field(default=0.0, metadata=ADDED_LATER)
    """This share of the stored energy is lost in an hour."""
    charge_cost_per_mwh: _Signed = field(default=0.0, metadata=ADDED_LATER)
    discharge_cost_per_mwh: _Signed = field(default=0.0, metadata=ADDED_LATER)
    value_per_mwh: _AmountByPeriod = field(default=0.0, metadata=ADDED_LATER)
    """This is the worth of each MWh left in storage when the horizon ends.

    If it varies by period, an `AreaDay` holds the last period's value here.
    """


@dataclass(frozen=True)
class Demand:
    """A demand is price-responsive load: each MWh that is served is worth `value_per_mwh`."""

    name: str
    bus: _Bus
    value_per_mwh: _SignedByPeriod


@dataclass(frozen=True)
class ReserveOffer:
    """A reserve offer lets one unit or storage hold a reserve product."""

    asset: Annotated[str, Column()]
    kind: Annotated[Literal["unit", "storage"], Column()] = "unit"
    max_mw: _Amount = math.inf
    cost_per_mwh: _Amount = 0.0


@dataclass(frozen=True)
class Reserve:
    """This is a reserve product, such as regulation, that an area must hold on top of its spinning reserve."""

    name: str
    direction: Annotated[Literal["up", "down"], Choice(words=_DIRECTIONS)]
    shortfall_per_mwh: Annotated[float, Number(least=0, optional=True)]
    response_minutes: _Amount = math.inf
    """This is the time in which the reserve must be delivered. A running unit holds at most what it can ramp in it."""
    offline: Annotated[bool, Flag()] = False
    """If this is true, a unit that is off and free to start may hold the reserve, up to its start-up limit."""
    offers: tuple[ReserveOffer, ...] = ()
    """These say which units and storage may hold the reserve, up to how many MW and at what cost.

    If the input lists none, every unit may hold it, and an `AreaDay` then has an offer for each unit here.
    """
    within_ramps: Annotated[bool, Flag()] = False
    """If this is true, the reserve that a unit holds counts against its ramp-up and ramp-down limits, like output."""
