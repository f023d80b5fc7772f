"""What the coordinator may ask of an area in a round: one type for each kind of request.

All prices are for a MW over one period. `signal.StoredRequest` is the form in which requests are sent and stored.
"""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.rules import Coalition
from clearing.market.wire.schema import ADDED_LATER, stored, stored_as

WINDOWS = 6
"""The local search has this many overlapping time windows, and changes unit schedules in one window at a time."""


@stored("Pull", "rows width premium")
@dataclass(frozen=True, eq=False)
class ProximalTerm:
    """This is a convex piecewise-linear penalty, in each period, on how far an area's tie flows stray from a target.

    `rows` picks the tie imports or angles whose sum is penalised. Each segment has a `width`, which is negative below
    the target. Its `premium` is the penalty per unit of distance, such as per MW.
    """

    rows: tuple[int, ...]
    width: Floats
    premium: Floats

    @classmethod
    def quadratic(cls, rows: tuple[int, ...], width: Floats, slope: float) -> "ProximalTerm":
        """Build a piecewise-linear approximation of the penalty `slope` * (distance from the target)² / 2.

        `width` gives the segments' widths, and `rows` picks the tie imports or angles whose sum is penalised.
        """
        premium = slope * (np.cumsum(width, axis=0) - width / 2)
        return cls(rows, np.vstack([width, -width]), np.vstack([premium, premium]))


@stored("PricedBranch", "states bus_prices reserve_prices commitment_prices")
@dataclass(frozen=True, eq=False, kw_only=True)
class AreaPrices:
    """These are the prices at which the coordinator asks an area to schedule its assets in column generation.

    They are for energy, for reserve and for having each unit on, and are the duals at one branch-and-price node.
    """

    bus_prices: Floats
    """These are the energy prices, with a row for each bus that the area asked prices for, and a column a period."""
    reserve_prices: Floats
    """These are the reserve prices, with one row for each of the area's reserve products and one column a period."""
    commitment_prices: Floats | None = field(default=None, metadata=ADDED_LATER)
    """These are charges for being on, as units by periods: the duals of branching constraints on how many are on.

    Trailing rows of zeros may be left out.
    """
    fixed_states: Ints = field(default_factory=lambda: np.empty((0, 3), np.int64), metadata=stored_as("states"))
    """This obsolete field is ignored, which leaves lower bounds valid. It listed unit states fixed by branching."""


@dataclass(frozen=True, eq=False)
class _Addressed:
    """This is the base of the coordinator's requests. It names the area asked, and the coalition being solved."""

    area: str
    coalition: Coalition


@dataclass(frozen=True, eq=False)
class ColumnRequest(_Addressed):
    """This asks an area for each unit's most profitable schedules at each set of prices, and for its Lagrangian bound.

    It is the pricing step of column generation.
    """

    prices: tuple[AreaPrices, ...]
    base: str
    """This names the UC solution that the area must use as a baseline: it sends new unit schedules as changes to it."""
    kept: tuple[int, ...] = ()
    """These are the indices of the columns (unit schedules) in the area's last response that it must send again."""
    first: bool = False
    """This is true in the first round of column generation for a coalition.

    Early prices are a poor guide, so the area then also proposes unit schedules that it has found before.
    """


@dataclass(frozen=True, eq=False)
class MoveRequest(_Addressed):
    """This asks an area for one step of local search: change some units' schedules, and propose further changes.

    The area applies the changes that the coordinator chose (`picks`) to its UC solution `base`, and submits the result.
    Each change, or move, is another on/off schedule for one unit.
    """

    base: str
    picks: tuple[int, ...] = ()
    picked_batch: int = 0
    """The area last proposed several lists of unit schedule changes. This is the index of the list chosen from."""
    prices: AreaPrices | None = None
    """If given, the area proposes the changes to its units' schedules that are most profitable at these prices."""
    windows: range = range(0)
    """These are the numbers of the time windows within each of which the area proposes changes to unit schedules."""
    parents: tuple[str, ...] = ()
    """These name other UC solutions of the area, from which it copies stretches of unit schedules to propose.

    Only coordinators of earlier releases send them, in requests that have no prices.
    """


@dataclass(frozen=True, eq=False)
class ExchangeRequest(_Addressed):
    """This asks an area to minimise its own cost plus what it pays at `prices` for what crosses its border.

    That is its tie imports, shared reserve and boundary angles. `exchange` holds target values for them, and
    `proximal_terms` penalise the distance from those targets.
    """

    exchange: Floats
    prices: Floats
    proximal_terms: tuple[ProximalTerm, ...] = ()
    start: str | None = None
    """This is the key of the UC solution from which the area starts its solve."""
    effort: int = 0
    """This says how hard the area should search its MIP: a higher value means a wider neighbourhood and more nodes."""


class RelaxationRequest(ExchangeRequest):
    """This asks an area to solve the LP relaxation of its UC problem, at the given prices on its tie flows.

    The optimum is a lower bound unless the request also penalises straying from target flows (proximal terms).
    """


class SolutionRequest(ExchangeRequest):
    """This asks an area for a cheap integer-feasible UC solution, at the given prices on its tie flows."""


class BoundRequest(ExchangeRequest):
    """This asks an area for a lower bound from its full UC MIP, at the given prices on its tie flows."""


class ConfirmationRequest(ExchangeRequest):
    """This asks an area that submits only Benders cuts for the exact cost of UC solution `start` at given tie flows."""


Request: TypeAlias = ColumnRequest | MoveRequest | ExchangeRequest
