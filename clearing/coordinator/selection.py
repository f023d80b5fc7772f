"""The paper's selection problem: one UC solution for each area of a coalition, and the joint dispatch."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.network import Watch
from clearing.market.physics.dispatch import DispatchBlock, Linkage
from clearing.market.physics.sink import take
from clearing.market.physics.ties import Interconnection, exchange_limits
from clearing.market.rules import Market
from clearing.market.submission import Coupling, DispatchProblem, UcSolution
from clearing.solver import Builder, Limits, Model, Solution, Status, solve


@dataclass(frozen=True, eq=False)
class Menu:
    """The solutions of one area that a selection may choose from. It starts from the first."""

    problem: DispatchProblem
    coupling: Coupling
    solutions: tuple[UcSolution, ...]
    watch: Watch

    @property
    def keys(self) -> list[str]:
        return [solution.key for solution in self.solutions]

    def only(self, *keys: str) -> "Menu":
        by_key = dict(zip(self.keys, self.solutions, strict=True))
        return replace(self, solutions=tuple(by_key[key] for key in dict.fromkeys(keys)))


class Member:
    """One area in a selection model. `x` chooses among all its solutions but the first, which is the default."""

    def __init__(self, model: Builder, menu: Menu, limit: Floats) -> None:
        self.menu = menu
        first, *others = menu.solutions
        model.offset += first.fixed_cost
        self.x = model.columns(len(others), 0, 1, [other.fixed_cost - first.fixed_cost for other in others], integer=True)
        if len(others) > 1:
            model.rows([(1, self.x[:1]), (1, self.x[1:, None])], upper=1)
        linkage = Linkage.between(first, *others)
        self.block = DispatchBlock(model, menu.problem, menu.coupling, linkage, self.x, menu.watch, (-limit, limit))
        self.z = self.block.z

    def weights(self, values: Floats) -> Floats:
        return np.append(1 - values[self.x].sum(), values[self.x])

    def period_costs(self, values: Floats) -> Floats:
        problem = self.menu.problem
        return np.bincount(problem.period, problem.cost * self.block.columns(values), problem.periods).astype(float)

    def cost(self, values: Floats) -> float:
        fixed = self.weights(values) @ [solution.fixed_cost for solution in self.menu.solutions]
        return float(fixed + self.period_costs(values).sum())


class Selection:
    """A coalition's model. An area in `couplings` with no menu takes part as bare columns z, at no cost."""

    def __init__(self, market: Market, menus: Mapping[str, Menu], couplings: Mapping[str, Coupling] | None = None) -> None:
        self.market, self.menus = market, dict(menus)
        self._couplings = {**{area: menu.coupling for area, menu in menus.items()}, **(couplings or {})}
        self.ties = Interconnection(market, self._couplings)
        self._build()

    def solve(self, limits: Limits | None = None) -> Solution:
        """With no limits the choice is relaxed. Network limits are added until the solution breaks none."""
        while True:
            solution = solve(self.model.relaxed()) if limits is None else solve(self.model, limits, self._first_choice())
            if not solution.found or not self._widen(solution.values):
                return solution

    def choice(self, solution: Solution) -> tuple[str, ...]:
        return tuple(member.menu.keys[member.weights(solution.values).argmax()] for member in self.members.values())

    def holding(self, choice: tuple[str, ...]) -> "Selection":
        """The joint dispatch of one choice."""
        menus = {area: menu.only(key) for (area, menu), key in zip(self.menus.items(), choice, strict=True)}
        return Selection(self.market, menus, self._couplings)

    def exchanges(self, solution: Solution) -> dict[str, Floats]:
        return {area: solution.values[z] for area, z in self.z.items()}

    def prices(self, solution: Solution, rent_share: float = 0.5) -> dict[str, Floats]:
        return self.ties.prices(take(solution.duals, self._tie_rows), rent_share)

    def _first_choice(self) -> Floats | None:
        if not self.model.is_mip:
            return None
        x = np.concatenate([member.x for member in self.members.values()])
        start = solve(self.model.relaxed().fixing(x, 0.0))
        return start.values if start.status == Status.OPTIMAL else None

    def _widen(self, values: Floats) -> bool:
        wider = {area: member.block.grid.widened(values) for area, member in self.members.items()}
        changed = {area: replace(self.menus[area], watch=watch) for area, watch in wider.items() if watch is not None}
        if changed:
            self.menus.update(changed)
            self._build()
        return bool(changed)

    def _build(self) -> None:
        model, partners = Builder(), tuple(self._couplings)
        periods = next(iter(self.menus.values())).problem.periods
        self.members: dict[str, Member] = {}
        self.z: dict[str, Ints] = {}
        for area, coupling in self._couplings.items():
            # The flow columns hold the tie limits, so that the congestion rent shows there alone.
            limit = np.where(exchange_limits(self.market, area, coupling, partners) > 0, np.inf, 0.0)
            if area in self.menus:
                self.members[area] = Member(model, self.menus[area], limit)
                self.z[area] = self.members[area].z
            else:
                self.z[area] = model.columns((len(coupling), periods), -limit, limit)
        self.flows, self._tie_rows = self.ties.write(model, self.z)
        self.model: Model = model.model()
