"""The rows of an area's tables, checked and with defaults filled in. An infinite limit is none."""

import math
from dataclasses import dataclass, field
from typing import Literal

from clearing.market.wire.schema import ADDED_LATER


@dataclass(frozen=True)
class Line:
    name: str
    from_bus: str
    to_bus: str
    reactance_pu: float
    limit_mw: float = math.inf
    emergency_limit_mw: float = math.inf
    shift_deg: float = 0.0


@dataclass(frozen=True)
class Link:
    """A controllable line inside an area. Its flow and limits are at the sending end, whichever that is."""

    name: str
    from_bus: str
    to_bus: str
    limit_mw: float
    reverse_limit_mw: float
    loss_share: float = 0.0
    cost_per_mwh: float = 0.0


@dataclass(frozen=True)
class Offer:
    """What a unit asks in one period, fuel included. The fields are those of `Unit`."""

    cost_points: tuple[tuple[float, float], ...]
    startups: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Unit:
    """A thermal unit, with the physics of PGLib-UC. In an `AreaDay`, its costs are those of the first period."""

    name: str
    bus: str
    min_mw: float
    max_mw: float
    initial_status_h: float
    """Hours on (+) or off (-) at the day's start."""
    initial_mw: float
    cost_points: tuple[tuple[float, float], ...]
    """(MW, cost an hour), rising in MW from `min_mw` to `max_mw`. One point if these are equal."""
    startups: tuple[tuple[float, float], ...] = ()
    """(hours off, cost), rising in hours. The first also covers shorter stops. With none, starts are free."""
    ramp_up_mw_per_h: float = math.inf
    ramp_down_mw_per_h: float = math.inf
    startup_limit_mw: float = math.inf
    shutdown_limit_mw: float = math.inf
    min_up_h: float = 0.0
    """Rounds up to whole periods, and to at least one; so does `min_down_h`."""
    min_down_h: float = 0.0
    must_run: bool = False


@dataclass(frozen=True)
class Renewable:
    name: str
    bus: str
    cost_per_mwh: float = 0.0


@dataclass(frozen=True)
class Storage:
    name: str
    bus: str
    charge_mw: float
    discharge_mw: float
    capacity_mwh: float
    initial_mwh: float
    final_mwh: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    min_mwh: float = field(default=0.0, metadata=ADDED_LATER)
    loss_per_h: float = field(default=0.0, metadata=ADDED_LATER)
    """The share of what is stored that is lost in an hour."""
    charge_cost_per_mwh: float = field(default=0.0, metadata=ADDED_LATER)
    discharge_cost_per_mwh: float = field(default=0.0, metadata=ADDED_LATER)


@dataclass(frozen=True)
class Demand:
    name: str
    bus: str
    value_per_mwh: float


@dataclass(frozen=True)
class ReserveOffer:
    """Lets one unit or storage hold a reserve product."""

    asset: str
    kind: Literal["unit", "storage"] = "unit"
    max_mw: float = math.inf
    cost_per_mwh: float = 0.0


@dataclass(frozen=True)
class Reserve:
    """A reserve product, held within the area beside its spinning `reserve_mw`."""

    name: str
    direction: Literal["up", "down"]
    shortfall_per_mwh: float
    response_minutes: float = math.inf
    """A unit that is on holds at most what it can ramp in this time."""
    offline: bool = False
    """Whether a unit that is off and free to start may hold it, up to its start-up limit."""
    offers: tuple[ReserveOffer, ...] = ()
    """In an `AreaDay` these are all who may hold it: a product with no rows there lists every unit."""
    within_ramps: bool = False
    """Whether a unit must be able to ramp up to its output plus this reserve, and down from there again."""
