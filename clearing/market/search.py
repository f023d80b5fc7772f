"""Defines what a coalition's search keeps between rounds: its best schedule, its lower bound and its progress."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, TypeAlias

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.network import Monitored, NetworkDuals
from clearing.market.rules import Coalition
from clearing.market.wire.schema import ADDED_LATER, stored, stored_as


class Stop(StrEnum):
    """These are the reasons for which the search for a coalition's cheapest joint schedule can stop."""

    GAP = "gap reached"
    NARROW_GAP = "gap narrow enough for its weight"
    STALLED = "no more improvement"
    ROUND_LIMIT = "round limit"
    TIME_LIMIT = "time limit"
    NO_RESPONSE = "an area did not respond"
    GATE = "gate closed"
    NO_SCHEDULE = "no joint schedule"
    FLOWS_KEPT = "flows kept"


@stored("CountLimit", "units period count at_most", apart=True)
@dataclass(frozen=True, eq=False)
class CountLimit:
    """This is a branching constraint on how many of a group of units are on in one period.

    If `at_most` is true, at most `count` of them are on. Otherwise more than `count` are.
    """

    units: Ints
    """These are the units that are counted, as rows of (index of the area in the coalition, index of its unit)."""
    period: int
    count: int
    at_most: bool

    @property
    def sign(self) -> int:
        """Return 1 if this constraint is an upper limit on the number of units that are on, or -1 if a lower limit."""
        return 1 if self.at_most else -1

    @property
    def right_side(self) -> int:
        """Return the constraint's right-hand side in <= form: n for "at most n units on", or -n for "at least n"."""
        return self.count if self.at_most else -(self.count + 1)

    @property
    def key(self) -> tuple[bytes, int, int, bool]:
        """Return a hashable value that is equal for two identical branching constraints."""
        return self.units.tobytes(), self.period, self.count, self.at_most


@stored("Certificate", "signal duals reserve_prices path counts count_prices proves")
@dataclass(frozen=True, eq=False)
class Certificate:
    """This holds the duals of a coalition's master LP in one round of column generation, kept to prove a lower bound.

    The proof also needs each area's Lagrangian bound at the prices that these duals give. `signal` numbers the round.
    """

    signal: int
    duals: NetworkDuals
    reserve_prices: tuple[Floats, ...]
    """These are the master LP's reserve prices: one array of products by periods for each area of the coalition.

    They guide the areas' schedules. Only the spinning prices of areas that share reserve enter the lower bound.
    """
    path: Ints = field(default_factory=lambda: np.empty((0, 4), np.int64))
    """This obsolete field holds the branching decisions of earlier releases, which branched on single units.

    Its rows are (area, unit, period, 1 for on or 0 for off).
    """
    counts: tuple[CountLimit, ...] = field(default=(), metadata=ADDED_LATER)
    """These are the branching constraints on the path from the root to the tree node whose duals this record holds.

    Each limits how many of a group of units are on in one period.
    """
    count_prices: Floats = field(default_factory=lambda: np.empty(0), metadata=ADDED_LATER)
    """These are the shadow prices (>= 0) of the branching constraints (`counts`) on how many units are on."""
    proves: float = field(default=-np.inf, metadata=ADDED_LATER)
    """This is the lower bound on the coalition's cost from these duals, once the areas have sent their own bounds.

    It only guides the search, and is computed again when the day is cleared.
    """

    @property
    def leaf(self) -> tuple[tuple[bytes, int, int, bool], ...]:
        """Return a hashable key that identifies these duals' branch-and-price node by its branching constraints."""
        return tuple(limit.key for limit in self.counts)


@stored("RelaxationState", "kind rounds cost last")
@dataclass(frozen=True, kw_only=True)
class RelaxationState:
    """This is the progress, kept between rounds, of solving a coalition's LP relaxation by decomposition."""

    kind: Literal["relaxation"] = "relaxation"
    rounds: int = 0
    cost: float = np.inf
    """This is the optimal cost of the coordinator's master LP in the previous round."""
    last: bool = False
    """This is true once the final round of requests for solving the LP relaxation has been sent to the areas."""


@stored("ImprovementState", "kind rounds stalled", retired="recombining")
@dataclass(frozen=True, kw_only=True)
class ImprovementState:
    """This tracks a local search for a cheaper schedule of a coalition, across the coordinator's iterations."""

    kind: Literal["improvement"] = "improvement"
    rounds: int = 0
    stalled: int = 0
    """This counts the local search's consecutive attempts that lowered the coalition's cost too little to matter."""


@stored("BoundState", "kind bounds idle")
@dataclass(frozen=True, kw_only=True)
class BoundState:
    """This records how the lower bound on a coalition's cost has progressed over the coordinator's iterations."""

    kind: Literal["bound"] = "bound"
    bounds: tuple[float, ...] = ()
    """This is the history of the lower bound on the coalition's cost, one value a round, for telling when it stalls.

    In branch and price the value is the cheapest leaf's LP cost, which the round then tries to prove.
    """
    idle: int = 0
    """This counts the rounds since the branch-and-price tree last gained a leaf."""

    @property
    def rounds(self) -> int:
        return len(self.bounds)


StageState: TypeAlias = RelaxationState | ImprovementState | BoundState


@stored(
    "Standing",
    "coalition choice cost lower_bound promised_cost settled watches reason stage asked missed certificate pending "
    "tree pending_tree resume_at state",
    retired="price_rounds commit_rounds searched proof_rounds relaxed_cost idle_rounds prices rounds held waiting",
)
@dataclass(frozen=True, eq=False)
class CoalitionSearch:
    """This holds the coordinator's progress in finding one coalition's cheapest joint schedule.

    It keeps the incumbent, the lower bound, the duals that prove the bound, and where to resume at the next iteration.
    """

    coalition: Coalition
    choice: tuple[str, ...]
    """This holds the key of each member's UC solution in the incumbent, which is the cheapest schedule so far."""
    cost: float
    lower_bound: float | None = None
    promised_cost: float | None = None
    """This is the cost of a cheaper schedule that the coordinator has found, but that the areas have yet to submit.

    It becomes the incumbent's cost once they do. It is None if no such schedule is waiting.
    """
    stopped: bool = field(default=False, metadata=stored_as("settled"))
    reason: Stop | None = field(default=None, metadata=ADDED_LATER)
    """This says why the search for a cheaper schedule of the coalition ended."""

    stage: str = field(default="", metadata=ADDED_LATER)
    """This names the stage of the algorithm, such as column generation, that made the latest requests to the areas."""
    resume_at: str = field(default="", metadata=ADDED_LATER)
    """This names the stage of the algorithm that the coalition's next round begins with. Empty means the first."""
    state: StageState | None = field(default=None, metadata=ADDED_LATER)
    """This is the saved progress of the algorithm's current stage, such as local search, or None at its start."""
    asked: int = field(default=0, metadata=ADDED_LATER)
    """This is the number of the round in which the coordinator last sent requests for this coalition."""
    missed: int = field(default=0, metadata=ADDED_LATER)
    """This counts the consecutive rounds in which some area of the coalition did not answer the coordinator."""

    certificate: Certificate | None = field(default=None, metadata=ADDED_LATER)
    """These are the duals that prove the highest lower bound so far at the root of the branch-and-price tree."""
    pending: Certificate | None = field(default=None, metadata=ADDED_LATER)
    """These are the master LP's duals at the root node, just sent to the areas as prices for column generation.

    They are kept until the areas return their Lagrangian bounds, and are None at other times.
    """
    tree: tuple[Certificate, ...] = field(default=(), metadata=ADDED_LATER)
    """This holds, for each leaf of the branch-and-price tree, the duals that prove its highest lower bound so far."""
    pending_tree: tuple[Certificate, ...] = field(default=(), metadata=ADDED_LATER)
    """These are further duals just sent to the areas as prices: of branch-and-price leaves, or smoothed root duals.

    They are kept until the areas return their Lagrangian bounds at those prices.
    """
    monitored: tuple[Monitored, ...] = field(default=(), metadata=stored_as("watches"))
    """These are the line limits that the coalition's next model includes from the start.

    There is one entry for each member's network and then, if the networks were joined, one for the AC ties.
    """

    @property
    def gap(self) -> float:
        """This is the incumbent's cost less the lower bound, in money. It is infinite until there are both."""
        return np.inf if self.lower_bound is None else self.cost - self.lower_bound
