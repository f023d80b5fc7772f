"""The paper's selection problem (13): one UC solution for each area of a coalition, and the joint dispatch."""

from collections.abc import Mapping

import numpy as np

from clearing.coordinator.menus import Menu, SolutionMenu
from clearing.market.arrays import Floats
from clearing.market.network import Watch
from clearing.market.physics.ties import Interconnection, exchange_limits
from clearing.market.rules import Market
from clearing.solver import Builder, LazyModel, Limits, Solution, with_least_use


class Selection(LazyModel):
    """The areas of `menus` are the coalition. `solve_lp` relaxes the choice."""

    def __init__(self, market: Market, menus: Mapping[str, Menu]) -> None:
        self.market, self.menus = market, dict(menus)
        self.ties = Interconnection(market, {area: menu.coupling for area, menu in menus.items()})
        self._build()

    def choose(self, limits: Limits) -> Solution:
        """The selection MIP, from the first entry of every menu."""
        return self.solve_mip(limits, np.zeros(len(self.x)))

    def dispatch(self) -> Solution:
        """Of equally cheap dispatches, that with the least flow on the ties. Others may send power round in circles."""
        while (solution := self.solve_lp()).found and self.flows.size:
            if not self.tighten((solution := with_least_use(self.model, solution, self.flows)).values):
                break
        return solution

    def taken(self, solution: Solution) -> dict[str, tuple[int, ...]]:
        """Which of each member's columns x are one."""
        return {
            area: tuple(np.flatnonzero(solution.values[member.x] > 0.5).tolist())
            for area, member in self.members.items()
        }

    def entries(self, solution: Solution) -> dict[str, int]:
        """The place in each menu of what is chosen."""
        return {area: taken[0] + 1 if taken else 0 for area, taken in self.taken(solution).items()}

    def choice(self, solution: Solution) -> tuple[str, ...]:
        return tuple(self.menus[area].keys[entry] for area, entry in self.entries(solution).items())

    def exchanges(self, solution: Solution) -> dict[str, Floats]:
        return {area: solution.values[member.z] + 0.0 for area, member in self.members.items()}

    def prices(self, solution: Solution) -> dict[str, Floats]:
        """λ: the duals of the consensus rows."""
        return self.ties.prices(solution.duals[self._tie_rows])

    def watches(self) -> dict[str, Watch]:
        return {area: menu.watch if isinstance(menu, SolutionMenu) else Watch() for area, menu in self.menus.items()}

    def tighten(self, values: Floats) -> bool:
        changed = False
        for area, member in self.members.items():
            menu = self.menus[area]
            if (
                isinstance(menu, SolutionMenu)
                and member.block
                and (wider := member.block.grid.widened(values)) is not None
            ):
                self.menus[area], changed = menu.watching(wider), True
        if changed:
            self._build()
        return changed

    def _build(self) -> None:
        model, coalition = Builder(), tuple(self.menus)
        self.members = {
            area: menu.write(model, exchange_limits(self.market, area, menu.coupling, coalition))
            for area, menu in self.menus.items()
        }
        self.flows, self._tie_rows = self.ties.write(model, {area: member.z for area, member in self.members.items()})
        self.x = np.concatenate([member.x for member in self.members.values()])
        self.model = model.model()
