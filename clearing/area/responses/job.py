"""What an answer to one request is worked out from, and what it holds."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from clearing.area.bounds import ProvenBound
from clearing.area.model.scuc import Scuc, scuc_of
from clearing.area.neighbourhood import Neighbourhood
from clearing.area.subproblem import Subproblem, Terms
from clearing.area.units.lagrangian import capped, priced_buses
from clearing.area.units.schedules import Prices
from clearing.case.area_day import AreaDay
from clearing.market.digest import digest
from clearing.market.network import Monitored
from clearing.market.options import Deadline, Options
from clearing.market.physics.system import every_penalty
from clearing.market.private import Commitment, MoveKeys
from clearing.market.signal import PricedBranch, Request
from clearing.market.submission import BendersCuts, ConfirmedPoint, LagrangianBound, Moves, UcSolution

Form: TypeAlias = Literal["moves", "whole", "direct"]
"""How much an area shows: α/β solutions and moves between them, whole α/β solutions only, or the direct description."""


@dataclass(frozen=True, eq=False)
class Job:
    """Of `starts`, the commitment that is best under the request is used. `known` ones are a source of moves."""

    data: AreaDay
    form: Form
    request: Request
    signal: int
    starts: tuple[Commitment, ...]
    known: tuple[Commitment, ...]
    latest_moves: MoveKeys | None
    """What the request's `picks` are from."""
    monitored: Monitored
    options: Options
    deadline: Deadline

    @property
    def scuc(self) -> Scuc:
        return scuc_of(self.data)

    @property
    def picks_are_known(self) -> bool:
        count = 0 if self.latest_moves is None else len(self.latest_moves.rows)
        return bool(self.starts) and all(0 <= pick < count for pick in self.request.picks)

    def random(self) -> np.random.Generator:
        asked = int(digest(self.request.coalition, self.request.area)[:8], 16)
        return np.random.default_rng([self.options.seed, self.signal, asked])

    @property
    def root(self) -> PricedBranch | None:
        """The request's own bus prices, if it has any, as a branch that holds no unit."""
        request = self.request
        if request.bus_prices is None or request.reserve_prices is None:
            return None
        return PricedBranch(np.empty((0, 3), np.int64), request.bus_prices, request.reserve_prices)

    def prices(self, branch: PricedBranch) -> Prices:
        """With zero at the buses where the area has nothing to price."""
        energy = np.zeros(self.data.load_mw.shape)
        energy[priced_buses(self.scuc)] = branch.bus_prices
        return Prices(energy, capped(self.scuc, branch.reserve_prices))

    def neighbourhood(self, for_a_bound: bool = False) -> Neighbourhood:
        """The area's SCUC on the request's terms."""
        scuc = self.scuc
        monitored = every_penalty(scuc.problem, self.monitored) if for_a_bound else self.monitored
        problem = Subproblem(scuc, Terms.of(scuc, self.request), monitored)
        return Neighbourhood(problem, self.options, self.deadline, self.request.depth, self.random())


@dataclass(frozen=True, eq=False)
class Answer:
    """A fractional solution has no commitment."""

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
