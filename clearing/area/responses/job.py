"""Defines the input (`ResponseJob`) and the output (`Answer`) of an area's work on one request of the coordinator."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from clearing.area.bounds import ProvenBound
from clearing.area.model.scuc import Scuc, scuc_of
from clearing.area.neighbourhood import Neighbourhood
from clearing.area.subproblem import Subproblem, Terms
from clearing.area.units.lagrangian import cap_reserve_prices, priced_buses
from clearing.area.units.schedules import Prices
from clearing.case.area_day import AreaDay
from clearing.market.digest import digest
from clearing.market.network import Monitored
from clearing.market.options import Deadline, Options
from clearing.market.physics.system import monitor_every_penalty
from clearing.market.private import Commitment, MoveKeys
from clearing.market.requests import AreaPrices, ExchangeRequest, Request
from clearing.market.submission import BendersCuts, ConfirmedPoint, LagrangianBound, Moves, UcSolution

Form: TypeAlias = Literal["moves", "whole", "direct"]
"""This names the format of an area's submission, which decides how much it reveals to the coordinator.

"whole" sends the dispatch LP, with a fixed cost and a right-hand side for each commitment. "moves" also sends
alternative schedules for single units. "direct" sends only Benders cuts on the cost as a function of the tie flows.
"""


@dataclass(frozen=True, eq=False)
class ResponseJob:
    """A job bundles one request from the coordinator with all the private data that an area needs to answer it."""

    data: AreaDay
    form: Form
    request: Request
    signal: int
    starts: tuple[Commitment, ...]
    """These are the commitments from which the area may warm-start its answer to the coordinator's request.

    Usually there is at most one, which the request names. The area's first solve gets all that it has stored.
    """
    known: tuple[Commitment, ...]
    """These are the area's earlier commitments, from which it copies units' schedules to propose to the coordinator."""
    latest_moves: MoveKeys | None
    """These are the changes to units' schedules that the area last proposed, which the request refers to by index."""
    monitored: Monitored
    options: Options
    deadline: Deadline

    @property
    def scuc(self) -> Scuc:
        return scuc_of(self.data)

    def knows(self, picks: tuple[int, ...]) -> bool:
        """Say whether the area still has the stored data that it needs to answer this job's request.

        It needs a commitment to start from. It also needs the unit schedules that the coordinator picked from those
        that the area last proposed. `picks` has their indices.
        """
        count = 0 if self.latest_moves is None else len(self.latest_moves.rows)
        return bool(self.starts) and all(0 <= pick < count for pick in picks)

    def random_generator(self) -> np.random.Generator:
        """Return a random generator whose seed is fixed by the user's seed, area, coalition and iteration number."""
        asked = int(digest(self.request.coalition, self.request.area)[:8], 16)
        return np.random.default_rng([self.options.seed, self.signal, asked])

    def prices_at_every_bus(self, prices: AreaPrices) -> Prices:
        """Expand the coordinator's prices, which cover only buses with assets, to all buses by filling in zeros.

        Reserve prices are clipped to between zero and the shortfall penalty.
        """
        energy = np.zeros(self.data.load_mw.shape)
        energy[priced_buses(self.scuc)] = prices.bus_prices
        paid = prices.commitment_prices
        paid = None if paid is None else np.pad(paid, ((0, len(self.scuc.fleet) - len(paid)), (0, 0)))
        return Prices(energy, cap_reserve_prices(self.scuc, prices.reserve_prices), paid)

    def neighbourhood(self, request: ExchangeRequest, for_a_bound: bool = False) -> Neighbourhood:
        """Set up a large neighbourhood search on the area's unit commitment MIP, at the tie prices in `request`.

        Pass `for_a_bound=True` to allow load shedding and spill at every bus, as a valid lower bound requires.
        """
        scuc = self.scuc
        monitored = monitor_every_penalty(scuc.problem, self.monitored) if for_a_bound else self.monitored
        problem = Subproblem(scuc, Terms.of(scuc, request), monitored)
        return Neighbourhood(problem, self.options, self.deadline, request.effort, self.random_generator())


@dataclass(frozen=True, eq=False)
class Answer:
    """This is an area's reply to one request from the coordinator: a UC solution, bounds, columns or cuts.

    It also holds the UC solution's on/off schedule, which the area keeps private. That schedule is None if the
    market may not select the solution, such as a fractional one.
    """

    solution: UcSolution | None = None
    commitment: Commitment | None = None
    bound: ProvenBound | None = None
    lagrangian_bounds: tuple[LagrangianBound, ...] = ()
    binding: Monitored = field(default_factory=Monitored)
    moves: tuple[tuple[Moves, MoveKeys], ...] = ()
    benders_cuts: tuple[BendersCuts, ...] = ()
    confirmed: ConfirmedPoint | None = None

    @classmethod
    def of(cls, scuc: Scuc, commitment: Commitment) -> "Answer":
        return cls(scuc.solution(scuc.x_of(commitment)), commitment)
