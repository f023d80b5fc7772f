"""Finds good commitments by solving the SCUC over only the decisions that are in doubt."""

from dataclasses import dataclass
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

    def relaxed_near(self, dispatch: Point) -> Point | None:
        """The relaxation with the decisions that are least in doubt held as they are in `dispatch`."""
        values = dispatch.x[self.problem.scuc.decisions] > 0.5
        return self.problem.relaxed(
            (~self._in_doubt(dispatch, values, np.zeros_like(values), _FREE_IN_RELAXATION), values)
        )

    def best(self, relaxed: Point, start: Commitment | None) -> Point | None:
        """Frees what the relaxation leaves fractional or sets against `start`, and what is cheapest to reverse."""
        leaning = relaxed.x[self.problem.scuc.decisions]
        values = leaning > 0.5 if start is None else start.decisions
        free = self._in_doubt(relaxed, values, leaning != values, _FREE_INTEGERS)
        limits = self._limits(0.3 * abs(relaxed.cost), _NODES * (1 + self.depth), emphasis="search")
        return self.problem.searched(limits, start or self._rounded_up(leaning), (~free, values))

    def proven(self, relaxed: Point, start: Commitment | None) -> Point | None:
        """The whole problem, for its bound. A good start lets the solver fix most decisions by their reduced costs."""
        nodes = max(1, _PROOF_WORK * 4**self.depth // (len(self.problem.model.row_lower) + 1))
        limits = self._limits(abs(relaxed.cost) / 2, nodes, emphasis="balanced" if self.depth else "branch")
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

    def _in_doubt(self, priced: Point, values: Bools, free: Bools, count: int) -> Bools:
        """`free`, every mode, and the `count` further states that would cost least to reverse at the point's prices."""
        scuc = self.problem.scuc
        units, data = len(scuc.fleet), scuc.data
        count = int(count * (1 + self.depth / 2) * max(1, data.periods / 24) * max(1, units / 100))
        chosen = np.ones_like(values)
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
