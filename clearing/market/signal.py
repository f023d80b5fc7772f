"""What the coordinator publishes before gate closure: indicative flows and prices for each coalition."""

from dataclasses import dataclass, field, replace
from datetime import date
from enum import IntEnum

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.network import Watch
from clearing.market.options import Options
from clearing.market.rules import Coalition
from clearing.market.submission import Condition
from clearing.market.wire.schema import ADDED_LATER, stored

MOVING_MEMBERS = 4
"""The most areas whose moves one selection combines well."""


class Task(IntEnum):
    """What an area is asked to solve: always its own cost plus prices·z, plus the request's pulls."""

    RELAX = 0
    """The linear relaxation, for a fractional column."""
    COMMIT = 1
    """A search for an integer solution, and moves from it."""
    BOUND = 2
    """A lower bound from the linear relaxation."""
    PROVE = 3
    """A lower bound from the integer problem."""
    VARY = 4
    """No search: the solution that `picks` make of `start`, and new moves from it."""
    CONFIRM = 5
    """In the direct form: the cost of the solution `start` at exactly the given exchange."""


@stored("Pull", "rows width premium")
@dataclass(frozen=True, eq=False)
class Pull:
    """A convex cost on how far the sum of some rows of z strays from the request's exchange, in each period.

    Each step has a signed width (positive for more import) and a premium for each unit of it that is used.
    """

    rows: tuple[int, ...]
    width: Floats
    premium: Floats

    @classmethod
    def quadratic(cls, rows: tuple[int, ...], width: Floats, slope: float) -> "Pull":
        """Follows slope * distance² / 2 in both directions, in steps of the given widths."""
        premium = slope * (np.cumsum(width, axis=0) - width / 2)
        return cls(rows, np.vstack([width, -width]), np.vstack([premium, premium]))


@stored("Request", "area coalition task exchange prices pulls start depth picks picked_from batches conditions")
@dataclass(frozen=True, eq=False)
class Request:
    """Asks one area for solutions, or for a bound, that suit one coalition. Prices are for a MW over one period."""

    area: str
    coalition: Coalition
    task: Task
    exchange: Floats
    prices: Floats
    pulls: tuple[Pull, ...] = ()
    start: str | None = None
    """The key of a solution to start from."""
    depth: int = 0
    """How hard to search. It rises while rounds bring nothing."""
    picks: tuple[int, ...] = ()
    """Which of the area's latest moves for this coalition to apply to `start`."""
    picked_from: int = field(default=0, metadata=ADDED_LATER)
    """The batch of moves that `picks` are from."""
    batches: int = field(default=1, metadata=ADDED_LATER)
    """How many batches of new moves to offer, each one deeper than the last. They are searched side by side."""
    conditions: tuple[Condition, ...] = field(default=(), metadata=ADDED_LATER)
    """What the area's commitments are held to. It is not told those of the other members."""


@stored(
    "Standing",
    "coalition choice cost lower_bound relaxed_cost price_rounds commit_rounds idle_rounds promised_cost searched "
    "proof_rounds settled prices watches",
)
@dataclass(frozen=True, eq=False)
class Standing:
    """Where the rounds have brought one coalition."""

    coalition: Coalition
    choice: tuple[str, ...]
    """The key of each member's solution in the best schedule so far."""
    cost: float
    lower_bound: float | None = None
    relaxed_cost: float | None = None
    """The optimum with the choice relaxed, when prices were last set."""
    price_rounds: int = 0
    commit_rounds: int = 0
    idle_rounds: int = 0
    """Since the cost last fell by enough to matter."""
    promised_cost: float | None = None
    """Of the best combination of moves, which the areas have been asked to submit whole."""
    searched: bool = field(default=False, metadata=ADDED_LATER)
    """Whether the commit rounds are over."""
    proof_rounds: int = 0
    settled: bool = False
    prices: tuple[Floats, ...] = ()
    """Each member's, from the relaxed choice."""
    watches: tuple[Watch, ...] = ()
    """The limits that this coalition's selections have needed, by member."""

    @property
    def gap(self) -> float:
        """In money. Infinite until there is a schedule and a bound."""
        return np.inf if self.lower_bound is None else self.cost - self.lower_bound


@stored("Signal", "market day number input_digests requests standings options")
@dataclass(frozen=True, eq=False)
class Signal:
    """One round. Numbers rise through a day, from 1. With no requests, more rounds would not help."""

    market: str
    day: date
    number: int
    input_digests: dict[str, str]
    """By area, of the submissions that it was worked out from."""
    requests: tuple[Request, ...]
    standings: tuple[Standing, ...]
    options: Options = Options()

    def addressed_to(self, area: str) -> "Signal":
        """The part that one area may see."""
        own = tuple(request for request in self.requests if request.area == area)
        digests = {name: value for name, value in self.input_digests.items() if name == area}
        return replace(self, input_digests=digests, requests=own, standings=())
