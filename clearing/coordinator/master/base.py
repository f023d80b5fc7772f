"""What every form of the master problem offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from clearing.coordinator.master.blocks import Block
from clearing.market.arrays import Floats, Ints
from clearing.market.network import Monitored
from clearing.market.physics.dispatch import DispatchBlock
from clearing.market.rules import Market
from clearing.solver import LazyModel, Limits, MipSolver, Solution, search


class Master(LazyModel, ABC):
    """The areas of `blocks` are the coalition. `solve_lp` relaxes the choice."""

    def __init__(self, market: Market, blocks: Mapping[str, Block]) -> None:
        super().__init__()
        self.market, self.blocks = market, dict(blocks)
        self.choices: dict[str, Ints] = {}
        """Each member's part of x: all zero for the first entry of its block, and else marking what is taken."""

    def choose(self, limits: Limits, solver: MipSolver = search) -> Solution:
        """The MIP, from the first entry of every block."""
        return self.solve_mip(limits, np.zeros(len(self.x)), solver=solver)

    def taken(self, solution: Solution) -> dict[str, tuple[int, ...]]:
        """Which of each member's columns x are one."""
        return {area: tuple(np.flatnonzero(solution.values[x] > 0.5).tolist()) for area, x in self.choices.items()}

    def entries_taken(self, solution: Solution) -> dict[str, int]:
        """The place in each block of the whole solution that is chosen."""
        return {area: taken[0] + 1 if taken else 0 for area, taken in self.taken(solution).items()}

    def choice(self, solution: Solution) -> tuple[str, ...]:
        return tuple(self.blocks[area].keys[entry] for area, entry in self.entries_taken(solution).items())

    @abstractmethod
    def least_flow_dispatch(self) -> Solution:
        """Of equally cheap dispatches, that with the least flow on the ties. Others may send power round in circles."""

    @abstractmethod
    def exchanges(self, solution: Solution) -> dict[str, Floats]:
        """Each member's z."""

    @abstractmethod
    def exchange_prices(self, solution: Solution) -> dict[str, Floats]:
        """λ: what each member would pay for each entry of its z. The payments cancel."""

    @abstractmethod
    def tie_flows(self, solution: Solution) -> dict[str, Floats]:
        """Of the ties between members, by name."""

    @abstractmethod
    def dispatch_of(self, area: str, solution: Solution) -> tuple[Floats, Floats]:
        """The columns y of a member that shows its network, and its bus prices for a MW over one period."""

    @abstractmethod
    def row_duals_of(self, area: str, solution: Solution) -> Floats:
        """Those of the rows of such a member's dispatch problem."""

    @abstractmethod
    def dispatch_blocks(self) -> list[DispatchBlock]:
        """One for each network in the model."""

    @abstractmethod
    def binding(self, solution: Solution) -> tuple[Monitored, ...]:
        """What a like problem had best monitor from the start, as in `Search.monitored`."""
