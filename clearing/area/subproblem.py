"""An area's SCUC under given terms of trade, with network limits added as solutions break them."""

from dataclasses import dataclass, replace

import numpy as np

from clearing.area.model.scuc import Scuc
from clearing.market.arrays import Bools, Floats
from clearing.market.network import Watch
from clearing.market.physics.sink import take
from clearing.market.physics.ties import exchange_limits
from clearing.market.private import Commitment
from clearing.market.signal import Pull, Request
from clearing.market.submission import Condition, Role
from clearing.solver import Builder, LazyModel, Limits, Solution, lagrangian_bound


@dataclass(frozen=True, eq=False)
class Terms:
    """z lies between `lower` and `upper`, and costs prices·z plus the pulls toward `target`."""

    lower: Floats
    upper: Floats
    prices: Floats
    target: Floats
    pulls: tuple[Pull, ...] = ()
    conditions: tuple[Condition, ...] = ()
    """On the commitment."""

    @classmethod
    def of(cls, scuc: Scuc, request: Request) -> "Terms":
        limit = exchange_limits(scuc.data.market, request.area, scuc.coupling, request.coalition)
        return cls(-limit, limit, request.prices, request.exchange, request.pulls, request.conditions)

    @classmethod
    def between(cls, lower: Floats, upper: Floats) -> "Terms":
        """Free of charge. With equal ends, these are the terms of the value function V(z)."""
        return cls(lower, upper, np.zeros_like(lower), np.zeros_like(lower))


@dataclass(frozen=True, eq=False)
class Point:
    """A solution of a subproblem. `cost` is the area's own part of the objective."""

    objective: float
    bound: float
    cost: float
    x: Floats
    y: Floats
    exchange: Floats
    bus_prices: Floats
    reserve_prices: Floats


class Subproblem(LazyModel):
    """`binding` gathers the limits that its solutions have met."""

    def __init__(self, scuc: Scuc, terms: Terms, watch: Watch = Watch()) -> None:
        self.scuc, self._terms = scuc, terms
        self.binding = Watch()
        self._build(watch)

    def relaxed(self, kept: tuple[Bools, Bools] | None = None) -> Point | None:
        """`kept` marks some of the decisions to fix, and gives their values."""
        return self._point(self.solve_lp(self._fixed(kept)))

    def relaxed_with_bound(self, kept: tuple[Bools, Bools]) -> Point | None:
        """As `relaxed`, with a bound that holds for the decisions that were kept too: unit by unit, at its prices."""
        solution = self.solve_lp(self._fixed(kept))
        if not solution.found:
            return None
        linking = np.diff(self.model.matrix.indptr) > len(self.scuc.fleet) // 2
        return self._point(replace(solution, bound=lagrangian_bound(self.model, linking, solution.duals)))

    def dispatched(self, commitment: Commitment) -> Point | None:
        return self._point(self.solve_lp(self.scuc.x_of(commitment)))

    def searched(
        self, limits: Limits, start: Commitment | None, kept: tuple[Bools, Bools] | None = None
    ) -> Point | None:
        return self._point(self.solve_mip(limits, self.scuc.x_of(start) if start else None, self._fixed(kept)))

    def tighten(self, values: Floats) -> bool:
        wider = self.block.grid.widened(values)
        if wider is not None:
            self._build(wider)
        return wider is not None

    def _fixed(self, kept: tuple[Bools, Bools] | None) -> Floats:
        fixed = np.full(len(self.x), np.nan)
        if kept is not None:
            fixed[self.scuc.decisions[kept[0]]] = kept[1][kept[0]]
        return fixed

    def _build(self, watch: Watch) -> None:
        model, terms = Builder(), self._terms
        self.x, self.block = self.scuc.write(model, watch, (terms.lower, terms.upper))
        z = self.block.z
        model.add_cost(z, terms.prices)
        for pull in terms.pulls:
            steps = model.columns(pull.width.shape, 0, np.abs(pull.width), pull.premium, where=pull.width != 0)
            target = terms.target[list(pull.rows)].sum(axis=0)
            model.rows([*((1, z[row]) for row in pull.rows), (-np.sign(pull.width), steps)], target, target)
        for each in terms.conditions:
            on = self.x[self.scuc.decisions[: len(self.scuc.fleet), each.period]]
            output = model.columns(1, *((each.mw, np.inf) if each.above else (-np.inf, each.mw)))
            model.rows([(-1, output), (self.scuc.fleet.min_mw, on[:, None])], 0, 0)
        self.model = model.model()

    def _point(self, solution: Solution) -> Point | None:
        if not solution.found:
            return None
        problem, block, values = self.scuc.problem, self.block, solution.values
        self.binding |= block.grid.binding(values)
        short = problem.role == Role.SHORTFALL
        reserve_prices = np.zeros(problem.periods)
        reserve_prices[problem.period[short]] = problem.cost[short] - take(solution.reduced_costs, block.y[short])
        x, y = values[self.x], block.columns(values)
        x = np.where(np.abs(x - np.round(x)) < 1e-7, np.round(x), x) + 0.0
        cost = float(self.scuc.logic.cost @ x + problem.cost @ y)
        prices = block.grid.prices(solution.duals)
        return Point(solution.objective, solution.bound, cost, x, y, block.exchange(values), prices, reserve_prices)
