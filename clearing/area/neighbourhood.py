"""Finds good commitments by solving the SCUC over only the decisions that are in doubt."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from clearing.area.regret import cost_of_being_on
from clearing.area.subproblem import Point, Subproblem
from clearing.market.arrays import Bools, Floats
from clearing.market.options import Deadline, Options
from clearing.market.private import Commitment
from clearing.solver import Emphasis, Limits

_FREE_INTEGERS = 100
_FREE_IN_RELAXATION = 500
_HUGE_ROWS = 200_000
_RESTRICTED_STEPS = 5
_NODES = 50
_PROOF_WORK = 300_000
"""Nodes times rows."""


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """Sizes are for a day of 24 periods. `depth` widens the search, and shuffles which decisions it frees."""

    problem: Subproblem
    options: Options
    deadline: Deadline
    depth: int
    random: np.random.Generator

    @property
    def huge(self) -> bool:
        """Whether even the relaxation takes too long to solve whole."""
        return len(self.problem.model.row_lower) > _HUGE_ROWS

    @property
    def whole(self) -> bool:
        """Whether the area is so small that a search frees every decision."""
        return self.problem.scuc.commitment.on.size <= self._scaled(_FREE_INTEGERS)

    def relaxed(self) -> Point | None:
        """The whole relaxation. That of a huge area is approached through a series of restricted ones."""
        point = self._merit_order_start() if self.huge else None
        if point is None:
            return self.problem.relaxed()
        for _ in range(_RESTRICTED_STEPS):
            before, point = point, self.relaxed_near(point) or point
            if before.objective - point.objective < max(self.options.gap / 5, 5e-4) * abs(point.cost):
                break
        return self.problem.relaxed_with_bound(self._kept(point))

    def relaxed_near(self, point: Point) -> Point | None:
        """The relaxation with the decisions that are least in doubt held as they are in `point`."""
        return self.problem.relaxed(self._kept(point))

    def _kept(self, point: Point) -> tuple[Bools, Bools]:
        leaning = point.x[self.problem.scuc.decisions]
        values = leaning > 0.5
        return ~self._in_doubt(point, values, leaning != values, _FREE_IN_RELAXATION), values

    def _merit_order_start(self) -> Point | None:
        """Each unit's best schedule at the prices of a plain merit order, dispatched. Those prices stay with it."""
        scuc = self.problem.scuc
        fleet, data = scuc.fleet, scuc.data
        capacity = np.maximum(fleet.min_mw + fleet.range_mw, 1e-6)[:, 0]
        mean_cost = (fleet.no_load_cost + (fleet.width_mw * fleet.marginal_cost).sum(axis=0))[:, 0] / capacity
        order, needed = (
            np.argsort(mean_cost),
            data.load_mw.sum(axis=0) + data.reserve_mw - data.renewable_max_mw.sum(axis=0),
        )
        prices, no_reserve = np.interp(needed, np.cumsum(capacity[order]), mean_cost[order]), np.zeros(data.periods)
        on = cost_of_being_on(fleet, np.tile(prices, (len(fleet), 1)), no_reserve, data.market.period_hours) < 0
        ramping_down = fleet.initial_mw - np.arange(data.periods) * fleet.ramp_down_mw > fleet.stop_mw
        modes = np.zeros((len(scuc.decisions) - len(fleet), data.periods))
        point = self.problem.dispatched(self._rounded_up(np.vstack([on | fleet.must_run | ramping_down, modes])))
        return point and replace(point, bus_prices=np.tile(prices, (len(data.buses), 1)), reserve_prices=no_reserve)

    def best(self, relaxed: Point, start: Commitment | None) -> Point | None:
        """Frees what the relaxation leaves fractional or sets against `start`, and what is cheapest to reverse."""
        leaning = relaxed.x[self.problem.scuc.decisions]
        values = leaning > 0.5 if start is None else start.decisions
        start = start or self._rounded_up(leaning)
        free = self._in_doubt(relaxed, values, leaning != values, _FREE_INTEGERS) | (start.decisions != values)
        limits = self._limits(0.3 * abs(relaxed.cost), _NODES * (1 + self.depth), emphasis="search")
        return self.problem.searched(limits, start, (~free, values))

    def proven(self, relaxed: Point, start: Commitment | None) -> Point | None:
        """The whole problem, for its bound. A good start lets the solver fix most decisions by their reduced costs."""
        nodes = max(1, _PROOF_WORK * (16 if self.depth else 1) // (len(self.problem.model.row_lower) + 1))
        limits = self._limits(abs(relaxed.cost), nodes, emphasis="balanced" if self.depth > 1 else "branch")
        return self.problem.searched(limits, start)

    def _limits(self, cost: float, nodes: int, emphasis: Emphasis) -> Limits:
        gap = self.options.gap * cost + 1e-6
        return Limits(0.0, gap, nodes, self.deadline.seconds_left, self.options.backend, emphasis)

    def _rounded_up(self, leaning: Floats) -> Commitment:
        """Every unit on wherever the relaxation uses it at all, and through stops that would be too short."""
        scuc = self.problem.scuc
        units = len(scuc.fleet)
        on = leaning[:units] > 0
        for unit, least in enumerate(scuc.fleet.min_down[:, 0]):
            running = np.flatnonzero(np.append(scuc.fleet.was_on[unit], on[unit])) - 1
            for last, following in pairwise(running):
                on[unit, last + 1 : following] = following - last - 1 < least
        return Commitment(on, leaning[units:] > 0.5)

    def _scaled(self, count: int) -> int:
        units, periods = self.problem.scuc.commitment.on.shape
        return int(count * (1 + self.depth / 2) * max(1, periods / 24) * max(1, units / 100))

    def _in_doubt(self, priced: Point, values: Bools, free: Bools, count: int) -> Bools:
        """`free`, every mode, and the `count` further states that would cost least to reverse at the point's prices."""
        scuc = self.problem.scuc
        units, data = len(scuc.fleet), scuc.data
        count, chosen = self._scaled(count), np.ones_like(values)
        if values[:units].size > count:
            margin = cost_of_being_on(
                scuc.fleet, priced.bus_prices[scuc.unit_buses], priced.reserve_prices, data.market.period_hours
            )
            regret = np.where(values[:units], -margin, margin) * self.random.lognormal(
                0, 0.7 * min(self.depth, 1), (units, 1)
            )
            regret[free[:units] | np.isnan(regret)] = np.inf
            chosen[:units] = free[:units] | ((regret <= np.partition(regret.ravel(), count)[count]) & (regret < np.inf))
        return chosen
