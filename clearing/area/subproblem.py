"""An area's SCUC under given terms of trade, with network limits added as solutions break them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from clearing.area.scuc import Scuc
from clearing.market.arrays import Bools, Floats
from clearing.market.network import Watch
from clearing.market.options import Deadline
from clearing.market.physics.sink import take
from clearing.market.physics.ties import exchange_limits
from clearing.market.private import Commitment
from clearing.market.signal import Pull, Request
from clearing.market.submission import Role
from clearing.solver import Builder, Limits, Model, Solution, Status, solve


@dataclass(frozen=True, eq=False)
class Terms:
    """z lies between `lower` and `upper`, and costs prices·z plus the pulls toward `target`."""

    lower: Floats
    upper: Floats
    prices: Floats
    target: Floats
    pulls: tuple[Pull, ...] = ()

    @classmethod
    def of(cls, scuc: Scuc, request: Request) -> "Terms":
        limit = exchange_limits(scuc.data.market, request.area, scuc.coupling, request.coalition)
        return cls(-limit, limit, request.prices, request.exchange, request.pulls)

    @classmethod
    def at(cls, exchange: Floats, band: float = 0.0) -> "Terms":
        """Those of the value function V(z)."""
        return cls(exchange - band, exchange + band, np.zeros_like(exchange), exchange)


@dataclass(frozen=True, eq=False)
class Point:
    """A solution of a subproblem. Only that of an LP has prices."""

    objective: float
    bound: float
    x: Floats
    y: Floats
    exchange: Floats
    bus_prices: Floats
    reserve_prices: Floats
    exchange_slope: Floats
    """How the objective rises with each entry of z that is held at a limit."""


class Subproblem:
    """`binding` gathers the limits that its solutions have met."""

    def __init__(self, scuc: Scuc, terms: Terms, watch: Watch, deadline: Deadline = Deadline()) -> None:
        self.scuc, self._terms, self._deadline = scuc, terms, deadline
        self.binding = Watch()
        self._build(watch)

    def relaxed(self) -> Point | None:
        return self._exact(lambda model: model.relaxed())

    def dispatched(self, commitment: Commitment) -> Point | None:
        solution = self._dispatch(commitment)
        return self._point(solution) if solution.found else None

    def searched(self, limits: Limits, start: Commitment | None, fixed: tuple[Bools, Bools] | None = None) -> Point | None:
        """The best integer point found, at its true cost. `fixed` holds which decisions to keep, and their values.

        Its bound is the solver's, and holds over whatever was free.
        """
        best, bound = start, -np.inf
        while True:
            hint = self._dispatch(best) if best else Solution(Status.UNKNOWN)
            model = self._model
            if fixed is not None:
                model = model.fixing(self._x[self.scuc.decisions[fixed[0]]], fixed[1][fixed[0]])
            # With nothing in hand, a late schedule is worth more than none.
            seconds = min(limits.seconds, self._deadline.seconds_left) if hint.found else limits.seconds
            found = solve(model, replace(limits, seconds=seconds), hint.values if hint.found else None)
            bound = max(bound, found.bound)
            if not found.found:
                return self._point(replace(hint, bound=bound)) if hint.found else None
            fallback = self._point(hint) if hint.found else None
            commitment = self.scuc.commitment_of(found.values[self._x])
            wider = self._block.grid.widened(found.values)
            if wider is not None:
                self._build(wider)
            true = self.dispatched(commitment)
            point = min((point for point in (true, fallback) if point), key=lambda point: point.objective, default=None)
            excess = np.inf if point is None else point.objective - found.objective
            if wider is None or excess <= max(limits.absolute_gap, limits.gap * abs(found.objective)):
                return point and replace(point, bound=min(bound, point.objective))
            best = point and self.scuc.commitment_of(point.x)

    def _dispatch(self, commitment: Commitment) -> Solution:
        x = self.scuc.x_of(commitment)
        return self._solve_exactly(lambda model: model.relaxed().fixing(self._x, x))

    def _exact(self, adjust: Callable[[Model], Model]) -> Point | None:
        solution = self._solve_exactly(adjust)
        return self._point(solution) if solution.found else None

    def _solve_exactly(self, adjust: Callable[[Model], Model]) -> Solution:
        while (solution := solve(adjust(self._model))).found:
            wider = self._block.grid.widened(solution.values)
            if wider is None:
                self.binding |= self._block.grid.binding(solution.values)
                break
            self._build(wider)
        return solution

    def _build(self, watch: Watch) -> None:
        model, terms = Builder(), self._terms
        self._x, self._block = self.scuc.write(model, watch, (terms.lower, terms.upper))
        z = self._block.z
        model.add_cost(z, terms.prices)
        for pull in terms.pulls:
            steps = model.columns(pull.width.shape, 0, np.abs(pull.width), pull.premium, where=pull.width != 0)
            target = terms.target[list(pull.rows)].sum(axis=0)
            model.rows([*((1, z[row]) for row in pull.rows), (-np.sign(pull.width), steps)], target, target)
        self._model = model.model()

    def _point(self, solution: Solution) -> Point:
        problem, block, values = self.scuc.problem, self._block, solution.values
        short = problem.role == Role.SHORTFALL
        reserve_prices = np.zeros(problem.periods)
        reserve_prices[problem.period[short]] = problem.cost[short] - take(solution.reduced_costs, block.y[short])
        x = values[self._x]
        x = np.where(np.abs(x - np.round(x)) < 1e-7, np.round(x), x) + 0.0
        return Point(
            solution.objective,
            solution.bound,
            x,
            block.columns(values),
            block.exchange(values),
            block.grid.prices(solution.duals),
            reserve_prices,
            solution.reduced_costs[block.z],
        )
