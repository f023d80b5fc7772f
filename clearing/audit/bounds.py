"""This module combines the areas' Lagrangian bounds, branch by branch, into a lower bound on their coalition's cost.

Each area bounds its own cost plus what it pays for imports at some prices. The sum bounds the coalition's cost only if
those payments cancel at all tie flows, or once the most that the areas together can pay is subtracted.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date
from itertools import accumulate

import numpy as np

from clearing.audit.border_model import BorderModel
from clearing.audit.flow_rules import tie_rules
from clearing.market import limits
from clearing.market.arrays import Bools, Floats
from clearing.market.network import group_alike_periods
from clearing.market.rules import Market, Tie
from clearing.market.submission import Bound, Submission
from clearing.solver import LazyModel

_Step = tuple[int, str, int, float, bool]
_BOX = 1e6
_CANCELLED = 1e-8
"""This is the tolerance, relative to the largest price, within which areas' prices on a tie flow cancel out."""


class ExchangePrices:
    """This maximises the total value of a coalition's tie flows and border angles, over all feasible ones.

    Each area values them at the prices that its Lagrangian bound assumes. The sum of the areas' bounds, minus this
    maximum, is a lower bound on the coalition's cost.
    """

    def __init__(self, market: Market, day: date, submissions: Mapping[str, Submission]) -> None:
        couplings, self._submissions = {area: each.coupling for area, each in submissions.items()}, submissions
        self._market, self._couplings, self._ties = market, couplings, market.ties_within(couplings)
        self._rated = market.tie_periods(day, self._ties)
        is_joint = len(couplings) > 1 and any(each.every_angle for each in couplings.values())
        self._has_other_limits = is_joint or bool(tie_rules(market, day, self._ties))
        self._first = dict(zip(couplings, accumulate(map(len, couplings.values()), initial=0), strict=False))
        in_service = self._rated.in_service
        self._patterns = [
            (periods, self._feasible_exchange_basis(in_service[:, periods[0]]))
            for periods in group_alike_periods(in_service.shape[1], (), in_service)
        ]

    def max_total_payment(self, dual_bound: Mapping[str, Bound]) -> float:
        """Return the most that the areas together could pay for imports, net of exports, at any feasible tie flows.

        The prices are those of each area's Lagrangian bound in `dual_bound`. The result may be infinite. It is zero
        if buyers' and sellers' prices match and the ties have no losses or extra limits.
        """
        if self._has_other_limits:
            return self._solve_for_max_payment(dual_bound)
        prices = np.vstack([dual_bound[area].prices for area in self._couplings])
        tolerance = _CANCELLED * np.abs(prices).max(initial=1.0)
        if not all(np.all(np.abs(patterns @ prices[:, periods]) <= tolerance) for periods, patterns in self._patterns):
            return math.inf
        paid = 0.0
        for tie, *limits_mw in zip(self._ties, self._rated.limit_mw, self._rated.reverse_limit_mw, strict=True):
            if tie.loss_share > 0:
                ends = prices[[self._row(area, tie) for area in (tie.from_area, tie.to_area)]]
                margins = (1 - tie.loss_share) * ends[::-1] - ends
                paid += float((margins * np.where(margins > tolerance, limits_mw, 0.0)).max(axis=0).sum())
        return paid

    def _solve_for_max_payment(self, dual_bound: Mapping[str, Bound]) -> float:
        """Solve an LP for the most that the areas together could pay for their imports, over all feasible tie flows.

        `dual_bound` has each area's Lagrangian bound, with the import prices that it assumes. An LP is needed where the
        ties have limits beyond their ratings, such as interfaces.
        """
        model = LazyModel()
        # The variables are boxed in a first solve, which finds the limits that bound the angles.
        z = {area: model.columns(own.prices.shape, -_BOX, _BOX, -own.prices) for area, own in dual_bound.items()}
        BorderModel(model, self._market, self._submissions, z, charged=False)
        model.solve_lp()
        model.set_bounds(np.vstack(list(z.values())), -np.inf, np.inf)
        return -solution.objective if (solution := model.solve_lp()).found else math.inf

    def _feasible_exchange_basis(self, in_service: Bools) -> Floats:
        """Return a matrix whose rows span the physically consistent tie imports and boundary angles of all areas.

        Each boundary bus has a row: a unit angle there, and the AC tie flows that it causes. Each lossless controllable
        tie has a row for its flow. A tie that is out of service or leads outside the coalition counts as controllable.
        """
        size, inside = sum(map(len, self._couplings.values())), {tie.name: tie for tie in self._ties}
        closed = {tie.name for tie, on in zip(self._ties, in_service, strict=True) if on}
        patterns: dict[tuple[str, ...], Floats] = defaultdict(lambda: np.zeros(size))
        for area, coupling in self._couplings.items():
            for tie in self._market.ties_named(coupling.ties):
                imported, sign = self._row(area, tie), tie.import_sign(area)
                if tie.reactance_pu and tie.name in closed:
                    patterns[tie.from_area, tie.from_bus][imported] += sign / tie.reactance_pu
                    patterns[tie.to_area, tie.to_bus][imported] -= sign / tie.reactance_pu
                # A row for a tie that leaves the coalition requires that tie to have no price.
                elif tie.name not in inside or tie.loss_share == 0:
                    patterns[(tie.name,)][imported] = sign
            for row, angle in enumerate(coupling.angles, start=self._first[area] + coupling.first_angle):
                patterns[area, angle.bus][row] += 1.0
                patterns[area, angle.reference][row] -= 1.0
        rows = np.reshape(list(patterns.values()), (len(patterns), size))
        return np.asarray(rows / np.abs(rows).sum(axis=1, keepdims=True))

    def _row(self, area: str, tie: Tie) -> int:
        """Return the index of an area's import on a tie, in the array that stacks all areas' imports and angles."""
        return self._first[area] + self._couplings[area].ties.index(tie.name)


def proven_bound(dual_bounds: Iterable[tuple[Mapping[str, Bound], float]]) -> float:
    """Return the best lower bound on a coalition's cost that follows from its areas' Lagrangian bounds.

    Each item of `dual_bounds` gives one bound: the sum of the areas' bounds, less a term for the ties. Some items hold
    only at one node of a branch-and-bound tree. A parent node inherits the weaker of its two children's bounds.
    """
    proven: dict[tuple[_Step, ...], float] = defaultdict(lambda: -math.inf)
    for dual_bound, paid in dual_bounds:
        steps = (
            (c.depth, area, c.period, c.mw, c.above)
            for area, bound in dual_bound.items()
            for c in bound.branching_constraints
        )
        path = tuple(sorted(steps))
        proven[path] = max(proven[path], sum(bound.value for bound in dual_bound.values()) - paid)
    for depth in range(limits.BRANCH_DEPTH, 0, -1):
        for path in [path for path in proven if len(path) == depth]:
            whole, last = path[:-1], path[-1]
            other = (*whole, (*last[:4], not last[4]))
            proven[whole] = max(proven[whole], min(proven[path], proven[other]))
    return proven[()]
