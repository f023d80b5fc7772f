"""Finds good commitments by solving an area's SCUC with all but the most doubtful on/off decisions fixed."""

from dataclasses import dataclass, replace

import numpy as np

from clearing.area.model.scuc import Scuc
from clearing.area.settings import SETTINGS
from clearing.area.subproblem import Point, Subproblem
from clearing.area.units.rounding import merit_order_commitment, merit_order_prices, round_up_commitment
from clearing.area.units.schedules import UnitSchedules
from clearing.market.arrays import Bools
from clearing.market.options import Deadline, Options
from clearing.market.private import Commitment
from clearing.solver import Emphasis, SolveLimits


def is_small(scuc: Scuc) -> bool:
    """Say whether an area's UC problem is small enough to solve as a MIP without first fixing any binaries."""
    return len(scuc.fleet) * min(scuc.data.periods, 24) <= SETTINGS.free_integers


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """This is a large neighbourhood search on an area's unit commitment: it solves the MIP with most binaries fixed.

    More binaries stay free in a larger model. A higher `effort` frees more still, and randomises which.
    """

    problem: Subproblem
    options: Options
    deadline: Deadline
    effort: int
    random: np.random.Generator

    @property
    def is_large(self) -> bool:
        """This is true if the area's model has so many rows that even its full LP relaxation is too slow."""
        return self.problem.row_count > SETTINGS.large_rows

    def solve_relaxation(self) -> Point | None:
        """Return the solution of the area's LP relaxation, or None if it is infeasible.

        For a large area, the solution is approximated by a series of LPs that each fix most on/off decisions.
        """
        scuc = self.problem.scuc
        point = self.problem.dispatch(merit_order_commitment(scuc)) if self.is_large else None
        if point is None:
            return self.problem.solve_relaxed()
        point = replace(point, prices=merit_order_prices(scuc))
        while True:
            before, point = point, self.relax_near(point) or point
            if before.objective - point.objective <= max(self.options.gap / 5, 5e-4) * abs(point.cost):
                break
        return point

    def relax_near(self, point: Point) -> Point | None:
        """Solve the LP relaxation with most on/off decisions fixed at their values in `point`. Return the solution.

        A decision stays free if it is fractional in `point`, or if flipping it costs little at that solution's prices.
        """
        lp_value = point.x[self.problem.scuc.decisions]
        values = lp_value > 0.5
        return self.problem.solve_relaxed(
            (~self._free_set(point, values, lp_value != values, 5 * SETTINGS.free_integers), values)
        )

    def dive(self, relaxed: Point) -> Point | None:
        """Round an LP solution to a commitment by diving. Return the commitment's dispatch, or None if infeasible.

        Each step fixes the largest fractional on/off values to 1, and solves the LP again.
        """
        scuc, point = self.problem.scuc, relaxed
        lp_value = relaxed.x[scuc.decisions]
        values = lp_value > 0.5
        kept = ~self._free_set(relaxed, values, lp_value != values, 5 * SETTINGS.free_integers)
        while len(
            fractional := (lp_value := point.x[scuc.decisions])[: len(scuc.fleet)][lp_value[: len(scuc.fleet)] % 1 > 0]
        ):
            rounded = lp_value >= np.quantile(fractional, 0.6)
            rounded[len(scuc.fleet) :] = False
            kept, values = kept | (rounded & (lp_value < 1)), values | (rounded & (lp_value < 1))
            if (following := self.problem.solve_relaxed((kept, values))) is None:
                break
            point = following
        return self.problem.dispatch(round_up_commitment(scuc, point.x[scuc.decisions]))

    def search(self, relaxed: Point, start: Commitment | None) -> Point | None:
        """Solve the MIP with most on/off decisions fixed, and return the best solution found, if any.

        `relaxed` is the LP solution, and `start` is a warm start. A decision stays free if the two disagree on it, if
        it is fractional, or if flipping it costs little at the LP's prices.
        """
        lp_value = relaxed.x[self.problem.scuc.decisions]
        values = lp_value > 0.5 if start is None else start.decisions
        start = start or round_up_commitment(self.problem.scuc, lp_value)
        free = self._free_set(relaxed, values, lp_value != values, SETTINGS.free_integers) | (start.decisions != values)
        limits = self._limits(
            0.3 * abs(relaxed.cost), SETTINGS.free_integers // 2 * (1 + self.effort), emphasis="search"
        )
        return self.problem.search(limits, start, (~free, values))

    def prove(self, relaxed: Point, start: Commitment | None) -> Point | None:
        """Run the area's full MIP under a node limit to prove a lower bound. Return its best solution, with the bound.

        The cost of the LP solution `relaxed` scales the gap tolerance. A good warm start `start` lets the solver fix
        most decisions by their reduced costs.
        """
        nodes = max(1, SETTINGS.bound_work * (16 if self.effort else 1) // (self.problem.row_count + 1))
        limits = self._limits(abs(relaxed.cost), nodes, emphasis="balanced" if self.effort > 1 else "branch")
        return self.problem.search(limits, start)

    def _limits(self, cost: float, nodes: int, emphasis: Emphasis) -> SolveLimits:
        gap = self.options.gap * cost + 1e-6
        return SolveLimits(0.0, gap, nodes, self.deadline.seconds_left, self.options.backend, emphasis)

    def _scale_count(self, count: int) -> int:
        """Return how many binaries the neighbourhood search leaves unfixed in this area's MIP.

        `count` is the number for 100 units and 24 periods. It is scaled up for a larger model or a higher effort.
        """
        units, periods = self.problem.scuc.commitment.on.shape
        return int(count * (1 + self.effort / 2) * max(1, periods / 24) * max(1, units / 100))

    def _free_set(self, priced: Point, values: Bools, free: Bools, count: int) -> Bools:
        """Return a mask of the binaries that a neighbourhood search leaves unfixed.

        The on/off states in `free` are unfixed, as are others that look cheap to flip at the prices in `priced`. A
        larger `count` unfixes more. Other kinds of binary are never fixed.
        """
        scuc = self.problem.scuc
        units = len(scuc.fleet)
        count, chosen = self._scale_count(count), np.ones_like(values)
        if values[:units].size > count:
            margin = UnitSchedules(scuc, priced.prices).cost_of_being_on()
            reduced_cost = np.where(values[:units], -margin, margin) * self.random.lognormal(
                0, 0.7 * min(self.effort, 1), (units, 1)
            )
            reduced_cost[free[:units] | np.isnan(reduced_cost)] = np.inf
            chosen[:units] = free[:units] | (
                (reduced_cost <= np.partition(reduced_cost.ravel(), count)[count]) & (reduced_cost < np.inf)
            )
        return chosen
