"""Defines what an area submits: a set of UC solutions that gives its cost at any tie flows (paper, section IV-A)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from enum import IntEnum

import numpy as np

from clearing.market.arrays import Bools, Floats, Ints, Matrix
from clearing.market.linear_limits import LinearLimit
from clearing.market.network import Monitored, Network
from clearing.market.rules import Coalition, Market
from clearing.market.wire.schema import ADDED_LATER as ADDED_LATER
from clearing.market.wire.schema import stored, stored_as

SPINNING = "reserve_mw"
"""This is the name of the spinning reserve product, both in dictionaries by product and in the input tables."""


@stored("BoundaryAngle", "bus reference")
@dataclass(frozen=True)
class BoundaryAngle:
    """This names the angle θ_bus - θ_reference between two buses of one island, in radians times BASE_MVA."""

    bus: str
    reference: str


@stored("Coupling", "ties tie_buses angles shares_reserve every_angle")
@dataclass(frozen=True)
class Coupling:
    """This names the rows of an area's array of border quantities, which has one column a period.

    First come the MW imported over each tie. If the area shares spinning reserve, its net reserve import is next. Last
    come the angle differences between its boundary buses. Zheng et al. call that array z.
    """

    ties: tuple[str, ...]
    tie_buses: tuple[str, ...]
    angles: tuple[BoundaryAngle, ...] = ()
    shares_reserve: bool = field(default=False, metadata=ADDED_LATER)
    """If true, the area trades spinning reserve with its neighbours, and has a row for its net reserve import."""
    every_angle: bool = field(default=False, metadata=ADDED_LATER)
    """If true, the area discloses the angle of every bus, and so all its line flows, as joint N-1 security needs."""

    @property
    def first_angle(self) -> int:
        """Return the first row that holds a bus angle, in an area's array of tie imports, shared reserve and angles."""
        return len(self.ties) + self.shares_reserve

    def __len__(self) -> int:
        return self.first_angle + len(self.angles)


class Role(IntEnum):
    """This says whether a dispatch LP variable is shed load, spill, a reserve shortfall, or none of these.

    `PRIVATE` means none of these: the area does not disclose what the variable is.
    """

    PRIVATE = 0
    SHED = 1
    SPILL = 2
    SHORTFALL = 3


@stored(
    "DispatchProblem",
    "network load_mw cost lower upper period bus injection role matrix equality products links lookahead_periods "
    "limits",
    apart=True,
)
@dataclass(frozen=True, eq=False)
class DispatchProblem:
    """This is an area's dispatch LP: its unit commitment problem with every integer variable fixed.

    Each UC solution gives a fixed cost α and a right-hand side β. With dispatch variables y, the LP is

        minimise    α + cost·y
        subject to  lower <= y <= upper
                    matrix @ y <= β, with equality in the rows marked by `equality`
                    the power flow, line limits, and interface flow and ramp limits in every period.

    A bus's net injection is the UC solution's minimum output, plus `injection * y` of the variables at that bus, plus
    tie imports, less load. A variable that injects nothing has bus -1. Shed, spill and shortfall variables are in MW.

    Each row is a reserve requirement, or constrains a single unit, storage asset or controllable line. In Zheng et al.,
    `cost` is c_C and `matrix` is A_C.
    """

    network: Network
    load_mw: Floats
    """This is the fixed load, as buses by periods."""
    cost: Floats
    lower: Floats
    upper: Floats
    period: Ints
    bus: Ints
    injection: Floats
    role: Ints
    matrix: Matrix
    equality: Bools
    products: dict[str, Ints] = field(default_factory=dict, metadata=ADDED_LATER)
    """This gives, by reserve product other than spinning, the LP row of its requirement in each period (-1 if none)."""
    links: dict[str, Ints] = field(default_factory=dict, metadata=ADDED_LATER)
    """This gives, by controllable line, the indices of its flow variables: forward and reverse (rows) by period."""
    lookahead_periods: int = field(default=0, metadata=ADDED_LATER)
    """This is the number of periods at the end of the LP's horizon that lie past the market day's end.

    Nothing is traded in them. The ties carry only contracted flows, which the LP then has as variables of its own.
    """
    limits: tuple[LinearLimit, ...] = field(default=(), metadata=ADDED_LATER)
    """These are the flow and ramp limits on interfaces (weighted sums of line flows) inside the area."""

    @property
    def periods(self) -> int:
        return int(self.load_mw.shape[1])

    @property
    def day_periods(self) -> int:
        """This counts the periods of the day itself, without the look-ahead."""
        return self.periods - self.lookahead_periods

    @property
    def reserve_rows(self) -> dict[str, Ints]:
        """This gives, by reserve product, the LP row of its requirement in each period, or -1 where there is none.

        Spinning reserve comes first, if it is ever required. Each of these rows has one shortfall variable.
        """
        entries = np.flatnonzero(self.role[self.matrix.indices] == Role.SHORTFALL)
        rows = np.searchsorted(self.matrix.indptr, entries, side="right") - 1
        unnamed = ~np.isin(rows, list(self.products.values()))
        spinning = np.full(self.periods, -1, np.int64)
        spinning[self.period[self.matrix.indices[entries[unnamed]]]] = rows[unnamed]
        return ({SPINNING: spinning} if unnamed.any() else {}) | self.products


@stored("UcSolution", "key fixed_cost rhs base_mw fractional lookahead_cost", apart=True)
@dataclass(frozen=True, eq=False)
class UcSolution:
    """This is one unit commitment of an area, given only by its effect on the area's dispatch LP.

    That effect is a fixed cost, the LP's right-hand side, and the minimum output at each bus.
    """

    key: str
    fixed_cost: float
    """This is the commitment's cost of starts and of running at minimum output (the paper's α)."""
    rhs: Floats
    """This is the right-hand side of the dispatch LP's constraints under this commitment (the paper's β)."""
    base_mw: Floats
    """This is the minimum output of the committed units, as buses by periods."""
    fractional: bool = False
    """This is true if the commitment is fractional, so that it only guides prices and can never be cleared.

    Such a solution comes from a relaxation, or was met while proving a bound.
    """
    lookahead_cost: float = field(default=0.0, metadata=ADDED_LATER)
    """This is the part of the solution's fixed cost that falls in the look-ahead hours after the day's end."""


@stored("UnitStates", "capacity_mw on flips")
@dataclass(frozen=True, eq=False)
class UnitStates:
    """This tells the coordinator when each of an area's units is on, so that it can branch on the number that are on.

    It is sent with the area's proposed unit schedules (`Moves`), and lists the units in the same order.
    """

    capacity_mw: Floats
    on: Bools
    """This marks when each unit is on, as units by periods, in the UC solution to which the area proposes changes."""
    flips: Bools
    """Each row is one proposed change to a unit's schedule, and marks the periods in which on and off are swapped."""


@stored("Moves", "coalition signal base exclusions fixed_cost rhs base_mw states", apart=True)
@dataclass(frozen=True, eq=False)
class Moves:
    """Moves are alternative schedules for single units, which an area sends for the coordinator to combine.

    Each move is one column of the matrices, and holds its difference from the UC solution named in the field `base`.
    Each row of the matrix `exclusions` marks moves of which at most one may be chosen. A combination can be cleared
    only after the area has submitted it as a new UC solution.
    """

    coalition: Coalition
    signal: int
    base: str
    exclusions: Matrix
    fixed_cost: Floats
    rhs: Matrix
    base_mw: Matrix
    states: UnitStates | None = field(default=None, metadata=ADDED_LATER)
    """These are the on/off states of the area's units, which the coordinator needs to branch on how many are on.

    They are sent only during column generation.
    """


@stored("Pieces", "key period constant slope cut_constant cut_slope", apart=True)
@dataclass(frozen=True, eq=False)
class BendersCuts:
    """These Benders cuts bound one UC solution's cost from below, as a function of the area's exchange z (tie flows).

    Each optimality cut bounds the cost of one `period` t by `constant + slope @ z[:, t]`. Each feasibility cut requires
    `cut_constant + Σ cut_slope * z <= 0`. The day's bound is the sum of each period's highest optimality cut.
    """

    key: str
    period: Ints
    constant: Floats
    slope: Floats
    cut_constant: Floats
    cut_slope: Floats


@stored(
    "ConfirmedPoint",
    "solution exchange cost marginal_cost penalties lookahead_cost penalty_cost tie_prices",
    apart=True,
)
@dataclass(frozen=True, eq=False)
class ConfirmedPoint:
    """This is an area's exact cost for one UC solution at given tie flows.

    An area that keeps its dispatch LP private sends these, since its Benders cuts only bound the cost from below.
    """

    solution: str
    exchange: Floats
    cost: float
    marginal_cost: Floats
    """This is the gradient of the area's cost in its tie imports, shared reserve and boundary angles, by period.

    Together with the cost, it gives one more Benders cut.
    """
    penalties: tuple["PenaltyUse", ...] = ()
    lookahead_cost: float = field(default=0.0, metadata=ADDED_LATER)
    """This is the part of `cost` that falls in the look-ahead hours after the day's end."""
    penalty_cost: float | None = field(default=None, metadata=ADDED_LATER)
    """This is the part of `cost` that is penalties for shed load, spill and missing reserve."""
    tie_prices: Floats | None = field(default=None, metadata=ADDED_LATER)
    """These are the area's marginal prices by period: one row for each tie, and then one for any shared reserve.

    Where the duals are not unique, these follow the market's tie-breaking rule, and `marginal_cost` need not.
    """

    @property
    def prices_at_ties(self) -> Floats:
        """Return the area's marginal prices by period: a row for each tie, then one for any shared reserve.

        If the area submitted no such prices, return the negated gradient of its cost instead. That array has further
        rows for the boundary angles.
        """
        return -self.marginal_cost if self.tie_prices is None else self.tie_prices


@stored("PenaltyUse", "role bus mwh reserve lookahead")
@dataclass(frozen=True)
class PenaltyUse:
    """This is the MWh shed or spilled at one bus, or short of one reserve product, over a day or its look-ahead."""

    role: Role
    bus: str | None
    mwh: float
    reserve: str | None = field(default=None, metadata=ADDED_LATER)
    """This names the reserve product of `reserves.csv` that is short. In a shortfall, None means spinning reserve."""
    lookahead: bool = field(default=False, metadata=ADDED_LATER)
    """This is true if the shedding, spill or shortfall is only planned, for the look-ahead hours after the day's end.

    It then counts in the cost, but not in the day's schedule.
    """


@stored("Condition", "depth period mw above")
@dataclass(frozen=True)
class BranchingConstraint:
    """This branching constraint keeps the total minimum output of an area's running units above or below `mw`."""

    depth: int
    """This is the constraint's depth in the coalition's branch-and-bound tree, counting branches on any area."""
    period: int
    mw: float
    above: bool


@stored("Bound", "coalition signal prices value conditions", apart=True)
@dataclass(frozen=True, eq=False)
class Bound:
    """This is a proven lower bound on an area's own cost plus what it pays for its tie flows at `prices`.

    It holds for the commitments that meet `branching_constraints`, with ties that leave `coalition` at their contracted
    flows. The cost includes half of the wheeling charges. `signal` is the number of the coordinator's iteration, or 0
    for an area alone.

    To bound the coalition's cost, add up its areas' bounds from one iteration. Then subtract the most that lossy ties
    could earn at that iteration's prices.
    """

    coalition: Coalition
    signal: int
    prices: Floats
    value: float
    branching_constraints: tuple[BranchingConstraint, ...] = field(
        default=(), metadata=ADDED_LATER | stored_as("conditions")
    )


@stored("LagrangianBound", "coalition signal bus_prices value states commitment_prices spinning_prices", apart=True)
@dataclass(frozen=True, eq=False)
class LagrangianBound:
    """This is a proven lower bound on what an area's assets can cost, less what they earn at `bus_prices`.

    The assets are its units, plants, storage, links and flexible demands, which must meet its reserve requirements or
    pay for the shortfall. Its fixed loads, shedding, spill and network are no part of the bound. The coordinator adds
    those.
    """

    coalition: Coalition
    signal: int
    bus_prices: Floats
    """These are the energy prices at which the bound holds, per MW and period, as buses with assets by periods."""
    value: float
    states: Ints = field(default_factory=lambda: np.empty((0, 3), np.int64))
    """This obsolete field lists the unit states that earlier releases fixed when they branched.

    Its rows are (unit, period, 1 for on or 0 for off).
    """
    commitment_prices: Floats | None = field(default=None, metadata=ADDED_LATER)
    """These are charges for being on, as units by periods, which were added to the units' costs for this bound.

    They are the duals of the coordinator's branching constraints on how many units are on.
    """
    spinning_prices: Floats | None = field(default=None, metadata=ADDED_LATER)
    """These are the prices, by period, at which the area could buy or sell spinning reserve in computing the bound.

    They are None unless the area shares reserve with its neighbours.
    """


@stored("Offer", "coalition signal keys")
@dataclass(frozen=True)
class Response:
    """This names the UC solutions that an area sent when the coordinator asked it to solve for a coalition.

    The field `keys` has the solutions' IDs, and `signal` is the number of the iteration in which the coordinator asked.
    """

    coalition: Coalition
    signal: int
    keys: tuple[str, ...]


@stored(
    "Submission",
    "market area day terms_digest input_digest coupling dispatch solutions bounds confirmed answered warnings delta "
    "complete offers moves pieces watch follows priced_buses lagrangian_bounds day_start day_minutes protocol convex "
    "initial_flow_mw network",
)
@dataclass(frozen=True, eq=False)
class Submission:
    """A submission is what an area sends the market operator for one day: its UC solutions and its dispatch LP.

    An area may keep the LP private. It then sends Benders cuts, and its exact costs at some tie flows (`confirmed`).
    Each time the area adds to its submission, that makes a new version.
    """

    market: str
    area: str
    day: date
    terms_digest: str
    """This is the hash (`Market.terms_digest`) of the market rules and ties that the submission was built under."""
    input_digest: str
    """This is a hash of the area's private input data and initial state for the day."""
    coupling: Coupling
    dispatch: DispatchProblem | None
    solutions: tuple[UcSolution, ...]
    bounds: tuple[Bound, ...] = ()
    confirmed: tuple[ConfirmedPoint, ...] = ()
    answered: int = 0
    """This is the number of the coordinator's last round of requests that the submission answers."""
    warnings: tuple[str, ...] = ()
    delta: float | None = None
    """At any tie flows, the best submitted UC solution costs at most this much more than the area's true optimum.

    It is None if no such bound was proved. The paper calls it Δ.
    """
    complete: bool = False
    """This is true if the submitted UC solutions are proven to include an optimal one for any tie flows.

    Optimal means within the tolerance of the algorithm that generates them (the paper's Algorithm 1).
    """
    responses: tuple[Response, ...] = field(default=(), metadata=stored_as("offers"))
    moves: tuple[Moves, ...] = ()
    benders_cuts: tuple[BendersCuts, ...] = field(default=(), metadata=stored_as("pieces"))
    monitored: Monitored = field(default_factory=Monitored, metadata=stored_as("watch"))
    """These line limits were binding in the area's own solves, so the coordinator's models include them at once."""
    follows: str | None = field(default=None, metadata=ADDED_LATER)
    """This identifies the previous day's cleared schedule, from whose end the area took its initial state.

    It is that schedule's revision number and hash, or None if the initial state came from elsewhere.
    """
    priced_buses: Ints | None = field(default=None, metadata=ADDED_LATER)
    """These are the indices of the buses whose energy prices the area needs from the coordinator to schedule its units.

    It is None if the area takes no part in column generation, in which it would propose schedules for single units.
    """
    lagrangian_bounds: tuple[LagrangianBound, ...] = field(default=(), metadata=ADDED_LATER)
    day_start: datetime | None = field(default=None, metadata=ADDED_LATER)
    """This is when the market day begins in UTC, by the area's own time-zone data. Old software leaves it None."""
    day_minutes: int | None = field(default=None, metadata=ADDED_LATER)
    """This is the market day's length in minutes, by the area's own time-zone data."""
    protocol: int = field(default=1, metadata=ADDED_LATER)
    """This is the protocol version of the software that made the area's first submission for the day.

    The area can be sent only what that version can read.
    """
    convex: bool = field(default=False, metadata=ADDED_LATER)
    """This is true if the area has no commitment to choose: its first UC solution is optimal at any tie flows."""
    initial_flow_mw: dict[str, float] = field(default_factory=dict, metadata=ADDED_LATER)
    """These are the flows just before the day on the area's ties and their interfaces, where ramp limits start."""
    network: Network | None = field(default=None, metadata=ADDED_LATER)
    """This is the area's transmission network, given here only if the area keeps its dispatch LP private.

    Such an area discloses its network only if N-1 security is enforced across areas.
    """

    @property
    def shown_network(self) -> Network | None:
        """Return the area's network, from its dispatch LP or given separately, or None if the submission hides it."""
        return self.dispatch.network if self.dispatch else self.network

    @property
    def form(self) -> str:
        """Return `alpha-beta` if the submission has the area's dispatch LP, or `direct` if it has only Benders cuts."""
        return "direct" if self.dispatch is None else "alpha-beta"

    @property
    def keys(self) -> list[str]:
        """Return the ids of the submitted UC solutions that may be cleared, oldest first.

        Fractional solutions are left out.
        """
        return [each.key for each in self.solutions if not each.fractional] + [each.key for each in self.benders_cuts]


def with_initial_flows(market: Market, submissions: Mapping[str, Submission]) -> Market:
    """Return the market with the initial tie flows that the areas submitted. Ramp limits start from these flows.

    If areas disagree, an area that starts from the previous day's settlement wins. Among equals, the first name wins.
    """
    least_first = sorted(submissions.values(), key=lambda each: (each.follows is None, each.area), reverse=True)
    return market.with_starting_flows({name: mw for each in least_first for name, mw in each.initial_flow_mw.items()})
