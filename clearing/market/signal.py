"""What the coordinator publishes before gate closure: prices and requests for each coalition."""

from dataclasses import dataclass, field, replace
from datetime import date
from enum import IntEnum, StrEnum

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.network import Monitored, NetworkDuals
from clearing.market.options import Options
from clearing.market.rules import Coalition
from clearing.market.submission import BranchingConstraint
from clearing.market.wire.schema import ADDED_LATER, stored, stored_as

DEPTHS = 6
"""Each depth of a request for moves keeps them to another part of the day. After this many, the parts come again."""


class Task(IntEnum):
    """What an area is asked for. The first four minimise its own cost plus prices·z plus the proximal terms."""

    RELAX = 0
    """The linear relaxation, for a fractional column."""
    COMMIT = 1
    """A search for an integer solution."""
    BOUND = 2
    """A lower bound from the linear relaxation."""
    PROVE = 3
    """A lower bound from the integer problem."""
    VARY = 4
    """The solution that `picks` make of `start`, and moves from it that look good at the bus prices.

    With `parents` in place of prices, the moves lead towards those.
    """
    CONFIRM = 5
    """In the direct form: the cost of the solution `start` at exactly the given exchange."""
    PRICE = 6
    """Each unit's best schedules at the bus prices, as moves from `start`, beside the last moves named in `picks`.

    At `depth` 0 the prices are a first guess, and at 2 those of a dive. Before a dive, the Lagrangian bound too.
    """
    BRANCH = 7
    """The moves named in `picks` again, and for each of `branches` a Lagrangian bound and the best schedules there."""


@stored("Pull", "rows width premium")
@dataclass(frozen=True, eq=False)
class ProximalTerm:
    """A convex cost on how far the sum of some rows of z strays from the request's exchange, in each period.

    Each step has a signed width (positive for more import) and a premium for each unit of it that is used.
    """

    rows: tuple[int, ...]
    width: Floats
    premium: Floats

    @classmethod
    def quadratic(cls, rows: tuple[int, ...], width: Floats, slope: float) -> "ProximalTerm":
        """Follows slope * distance² / 2 in both directions, in steps of the given widths."""
        premium = slope * (np.cumsum(width, axis=0) - width / 2)
        return cls(rows, np.vstack([width, -width]), np.vstack([premium, premium]))


@stored("PricedBranch", "states bus_prices reserve_prices")
@dataclass(frozen=True, eq=False)
class PricedBranch:
    """One area's part of a leaf of the tree that branches on units. The prices are as in a `Request`."""

    states: Ints
    """As in `LagrangianBound`."""
    bus_prices: Floats
    reserve_prices: Floats


@stored(
    "Request",
    "area coalition task exchange prices pulls start depth picks picked_from batches conditions bus_prices "
    "reserve_prices held branches parents",
)
@dataclass(frozen=True, eq=False)
class Request:
    """Asks one area for solutions, or for a bound, that suit one coalition. Prices are for a MW over one period."""

    area: str
    coalition: Coalition
    task: Task
    exchange: Floats
    prices: Floats
    """On the exchange. Both are empty in a request at bus prices."""
    proximal_terms: tuple[ProximalTerm, ...] = field(default=(), metadata=stored_as("pulls"))
    start: str | None = None
    """The key of a solution to start from."""
    depth: int = 0
    """How hard to search. It rises while rounds bring nothing."""
    picks: tuple[int, ...] = ()
    """Some of the area's latest moves for this coalition."""
    picked_from: int = field(default=0, metadata=ADDED_LATER)
    """The batch of moves that `picks` are from."""
    batches: int = field(default=1, metadata=ADDED_LATER)
    """How many batches of new moves to propose, each one deeper than the last. They are searched side by side."""
    branching_constraints: tuple[BranchingConstraint, ...] = field(
        default=(), metadata=ADDED_LATER | stored_as("conditions")
    )
    """What the area's commitments are held to. It is not told those of the other members."""
    bus_prices: Floats | None = field(default=None, metadata=ADDED_LATER)
    """At each of the area's `Submission.priced_buses`."""
    reserve_prices: Floats | None = field(default=None, metadata=ADDED_LATER)
    """By product, in the order of `DispatchProblem.reserve_rows`."""
    held: tuple[int, ...] = field(default=(), metadata=ADDED_LATER)
    """The units that a dive has decided, as rows of the moves' exclusions. They get no new moves."""
    branches: tuple[PricedBranch, ...] = field(default=(), metadata=ADDED_LATER)
    parents: tuple[str, ...] = field(default=(), metadata=ADDED_LATER)
    """The keys of some of the area's own solutions, to propose moves towards."""


@stored("Certificate", "signal duals reserve_prices path")
@dataclass(frozen=True, eq=False)
class Certificate:
    """The duals of a coalition's joined network from which one signal's bus prices were made.

    With the members' Lagrangian bounds at those prices, they prove a lower bound on the coalition's cost.
    """

    signal: int
    duals: NetworkDuals
    reserve_prices: tuple[Floats, ...]
    """Each member's. The bound does not need them."""
    path: Ints = field(default_factory=lambda: np.empty((0, 4), np.int64))
    """In a tree, the splits from the root down: rows of (member, unit, period, 1 for on or 0 for off)."""

    def states_of(self, member: int) -> Ints:
        return self.path[self.path[:, 0] == member, 1:]


class Stop(StrEnum):
    """Why a coalition's search stopped."""

    GAP = "gap reached"
    NARROW_GAP = "gap narrow enough for its weight"
    STALLED = "no more improvement"
    ROUND_LIMIT = "round limit"
    TIME_LIMIT = "time limit"
    NO_RESPONSE = "an area did not respond"
    GATE = "gate closed"
    NO_SCHEDULE = "no joint schedule"


@stored(
    "Standing",
    "coalition choice cost lower_bound relaxed_cost idle_rounds promised_cost settled prices watches reason stage "
    "rounds asked missed certificate pending tree pending_tree held waiting",
    retired="price_rounds commit_rounds searched proof_rounds",
)
@dataclass(frozen=True, eq=False)
class Search:
    """One coalition's incumbent, its bound, and all else that its search carries from one round to the next."""

    coalition: Coalition
    choice: tuple[str, ...]
    """The key of each member's solution in the incumbent: the best schedule so far."""
    cost: float
    lower_bound: float | None = None
    stopped: bool = field(default=False, metadata=stored_as("settled"))
    reason: Stop | None = field(default=None, metadata=ADDED_LATER)
    """Why it stopped or, while only the bound is still worked on, why the incumbent no longer is."""
    stage: str = field(default="", metadata=ADDED_LATER)
    rounds: int = field(default=0, metadata=ADDED_LATER)
    """Of this stage."""
    stalled: int = field(default=0, metadata=stored_as("idle_rounds"))
    """Rounds of this stage since the cost last fell by enough to matter."""
    asked: int = field(default=0, metadata=ADDED_LATER)
    """The number of the signal that holds its latest requests."""
    missed: int = field(default=0, metadata=ADDED_LATER)
    """Rounds in a row in which some member did not respond."""
    promised_cost: float | None = None
    """Of the combination of moves that the members have been asked to submit whole."""
    relaxed_cost: float | None = None
    """The optimum with the choice relaxed, when prices were last set."""
    prices: tuple[Floats, ...] = ()
    """On each member's exchange, from that optimum."""
    certificate: Certificate | None = field(default=None, metadata=ADDED_LATER)
    """That of the best bound so far."""
    pending: Certificate | None = field(default=None, metadata=ADDED_LATER)
    """That of the latest requests."""
    tree: tuple[Certificate, ...] = field(default=(), metadata=ADDED_LATER)
    pending_tree: tuple[Certificate, ...] = field(default=(), metadata=ADDED_LATER)
    """Likewise for a tree that branches on units: the best certificate of each leaf, and new ones for some leaves."""
    held: tuple[Ints, ...] = field(default=(), metadata=ADDED_LATER)
    """In a dive, each member's `Request.held`."""
    waiting: bool = field(default=False, metadata=ADDED_LATER)
    """Whether it has come to a stage that it may not begin before other coalitions are far enough."""
    monitored: tuple[Monitored, ...] = field(default=(), metadata=stored_as("watches"))
    """For each member's network and then, if they were joined, for the AC ties."""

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
    searches: tuple[Search, ...] = field(metadata=stored_as("standings"))
    options: Options = Options()

    @property
    def is_last(self) -> bool:
        """Whether the rounds are over: every coalition's search has stopped. An area's own part cannot tell."""
        return all(search.stopped for search in self.searches)

    def addressed_to(self, area: str) -> "Signal":
        """The part that one area may see."""
        own = tuple(request for request in self.requests if request.area == area)
        digests = {name: value for name, value in self.input_digests.items() if name == area}
        return replace(self, input_digests=digests, requests=own, searches=())
