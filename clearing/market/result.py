"""A day's settlement. Every `int` amount is in minor units of the market's currency."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.outcome import AreaDispatch
from clearing.market.rules import Coalition, Market, minor_digits
from clearing.market.wire.schema import stored

LISTED_AREAS = 12
"""A day's settlement lists the cost of every coalition if it has at most this many areas and is not sampled.

With more areas, it lists only the coalitions whose members are connected by ties.
"""
ENUMERATED_AREAS = 14
"""All 2^n coalitions are enumerated only in markets of at most this many areas. Larger ones use the connected ones.

This applies to listing an area's marginal contributions, and to computing the nucleolus when the core is empty.
"""


@dataclass(frozen=True)
class CoalitionRecord:
    """This records a coalition's cost and lower bound, in minor currency units such as cents.

    `choice` names the UC solution chosen for each member. The cost is minus the coalition's worth in the game.
    """

    members: Coalition
    cost: int
    lower_bound: int | None
    choice: tuple[str, ...]
    stop_reason: str | None = None
    """This says why the search for the coalition's cheapest schedule stopped.

    It is None if there was no search, or no reason was recorded.
    """


@dataclass(frozen=True, eq=False)
class AreaSettlement:
    """This holds one area's costs and payment for a day, in minor currency units such as cents.

    `payment` (the paper's ψ) is positive if the area pays. `payoff` is minus the sum of its cost and its payment.
    """

    cost: int
    standalone_cost: int
    payoff: int
    payment: int
    payment_range: tuple[int, int] | None
    payment_interval: tuple[int, int] | None
    """This is the 95% confidence interval of the payment, if the Shapley value was estimated by sampling."""
    lmp_payment: int
    net_import_mwh: float
    dispatch: AreaDispatch
    lookahead_cost: int = 0
    """This is the part of the area's cost that falls in the look-ahead hours after the day's end."""


@dataclass(frozen=True, eq=False)
class TieSettlement:
    """This holds a tie's flow, the price at each of its ends, and the day's congestion rent."""

    flow_mw: Floats
    from_price: Floats
    to_price: Floats
    rent: int


@dataclass(frozen=True)
class CoreVerdict:
    """This says whether a day's payoffs are in the cooperative game's core, so that no coalition gains by leaving.

    If they are not, `coalition` is the one that would gain most among those recorded, and `excess` is its gain.
    """

    status: Literal["inside", "outside", "empty"]
    proven: bool
    coalition: Coalition | None
    excess: int


@stored("Sampling", "seed orders")
@dataclass(frozen=True)
class Sampling:
    """This holds the random orderings of the areas, and their seed, from which the Shapley value was estimated."""

    seed: int
    orders: tuple[tuple[str, ...], ...]


@dataclass(frozen=True, eq=False)
class Settlement:
    """This holds all that is decided for a market day: schedules, prices, coalition costs and payments.

    `coalitions` always has the costs of the grand coalition and of each coalition that was solved. It lists every
    coalition if the Shapley value was not sampled and the market is small (at most `LISTED_AREAS` areas).
    """

    market: str
    day: date
    currency: str
    allocation: Literal["shapley", "nucleolus"]
    period_starts: tuple[datetime, ...]
    total_cost: int
    lower_bound: int | None
    coalitions: tuple[CoalitionRecord, ...]
    areas: dict[str, AreaSettlement]
    ties: dict[str, TieSettlement]
    core: CoreVerdict | None
    sampling: Sampling | None = None
    warnings: tuple[str, ...] = ()
    stopped_early: bool = False

    @property
    def savings(self) -> int:
        return sum(area.standalone_cost for area in self.areas.values()) - self.total_cost

    @property
    def tie_reserve_mw(self) -> dict[str, Floats]:
        """This is the reserve that each tie's `from_area` holds for its `to_area`, for the ties that may share any."""
        return {tie: mw for area in self.areas.values() for tie, mw in area.dispatch.tie_reserve_mw.items()}

    def interface_flows(self, market: Market) -> dict[str, Floats]:
        """Return the flow by period on each interface (a weighted sum of tie flows), by the interface's name.

        A tie to an area that missed the day's clearing counts at the flow contracted outside the market.
        """
        outside = zip(market.ties_outside, market.tie_periods(self.day, market.ties_outside).base_mw, strict=True)
        flows = {tie.name: mw for tie, mw in outside} | {name: tie.flow_mw for name, tie in self.ties.items()}
        return {
            each.name: sum(
                (one.coefficient * flows[one.name] for one in each.members), np.zeros(len(self.period_starts))
            )
            for each in market.interfaces
        }

    @property
    def flows_kept_from(self) -> int | None:
        """Return the number of the day's earlier settlement whose tie flows this one held fixed, or None if none."""
        return next(filter(None, (area.dispatch.flows_kept_from for area in self.areas.values())), None)

    @property
    def penalty_savings(self) -> int | None:
        """Return the part of the savings that is avoided penalties, such as for shed load, or None if unrecorded."""
        avoided = 0.0
        for area in self.areas.values():
            alone, cleared = area.dispatch.standalone_penalty_cost, area.dispatch.penalty_cost
            if alone is None or cleared is None:
                return None
            avoided += alone - cleared
        return round(avoided * 10.0 ** minor_digits(self.currency))

    def avoided_penalties(self, area: str) -> int | None:
        """Return the penalties that an area would pay without trade, less those that it pays, or None if unrecorded."""
        alone, cleared = self.areas[area].dispatch.standalone_penalty_cost, self.areas[area].dispatch.penalty_cost
        if alone is None or cleared is None:
            return None
        return round((alone - cleared) * 10.0 ** minor_digits(self.currency))

    @property
    def gap(self) -> float | None:
        """Return the relative optimality gap, (total cost - lower bound) / total cost, or None if there is no bound."""
        if self.lower_bound is None:
            return None
        return (self.total_cost - self.lower_bound) / max(abs(self.total_cost), 1)
