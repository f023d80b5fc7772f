"""Describes a commitment's cost by Benders cuts in the area's exchange, which is its tie flows and border angles.

This is the direct form of a submission (paper, section IV-A), which hides the area's units and network.
"""

from dataclasses import replace

import numpy as np

from clearing.area.model.scuc import Scuc
from clearing.market.arrays import Floats
from clearing.market.network import Monitored
from clearing.market.physics.dispatch import DispatchBlock, Linkage, penalty_cost, penalty_uses
from clearing.market.physics.priced import PricedBlock
from clearing.market.physics.system import DispatchSystem
from clearing.market.rules import Coalition
from clearing.market.submission import BendersCuts, ConfirmedPoint, DispatchProblem, UcSolution
from clearing.solver import LazyModel, Solution, with_chosen_duals

_SAMPLES = np.linspace(-1, 1, 13)
"""A new commitment's first Benders cuts are taken at tie flows that are these fractions of each tie's limit."""
_SERVED = 1e-6


class _Dispatch(LazyModel):
    """This is an area's dispatch LP for one fixed commitment, with a target for its tie flows and border angles.

    Deviations from the target are penalised at `miss_price`. If that price is None, the target must be met exactly.
    """

    def __init__(
        self,
        scuc: Scuc,
        problem: DispatchProblem,
        solution: UcSolution,
        held: Floats,
        target: Floats,
        miss_price: float | None,
        alone: bool = False,
    ) -> None:
        super().__init__()
        self.block = DispatchBlock(
            self,
            DispatchSystem.of(problem, scuc.coupling, alone=alone),
            Linkage.from_solutions(solution),
            self.x,
            Monitored(),
        )
        self.lazy.append(self.block.grid)
        # The matrix `held` selects or combines the flows and angles that must meet the target.
        self._held, goal = held, np.einsum("crt,rt->ct", held, target)
        self.misses = self.columns((2, *goal.shape), 0, 0 if miss_price is None else np.inf, miss_price or 0.0)
        exchange = (held.transpose(1, 0, 2), self.block.z[:, None, :])
        self.targets = self.rows([(1.0, self.misses[0]), (-1.0, self.misses[1]), exchange], goal, goal)

    def slope(self, solved: Solution) -> Floats:
        """Return the derivative of an area's dispatch cost with respect to its tie flows and angles, by period."""
        return np.asarray(np.einsum("crt,ct->rt", self._held, solved.duals[self.targets]))


def confirm_exchange(
    scuc: Scuc, solution: UcSolution, coalition: Coalition, exchange: Floats
) -> tuple[BendersCuts, ConfirmedPoint | None]:
    """Check whether a UC solution can be dispatched at the tie flows and angles in `exchange`, and at what cost.

    Return Benders cuts at that point, and the dispatch's exact cost and prices. If the dispatch is infeasible, the
    second item is None, and a feasibility cut is added where one can be found.
    """
    data, (lower, upper) = scuc.data, scuc.border.limits(coalition)
    held, exchange = scuc.border.scheduled_combinations(coalition), np.where(lower == upper, lower, exchange)
    benders_cuts = _period_cuts(scuc, solution, held, [exchange])
    dispatch = _Dispatch(scuc, scuc.problem, solution, held, exchange, None, scuc.border.is_alone(coalition))
    if (found := dispatch.solve_lp()).found:
        y, slope = dispatch.block.columns(found.values), dispatch.slope(found)
        penalties = penalty_uses(scuc.problem, y, data.market.period_hours)
        cost = solution.fixed_cost + found.objective
        served, after_day = dispatch.block.exchange(found.values), solution.lookahead_cost + scuc.lookahead_cost(y)
        priced = with_chosen_duals(dispatch, found, [PricedBlock(dispatch.block)])
        at_ties = None if priced is None else -dispatch.slope(priced)[: scuc.coupling.first_angle]
        of_penalties = penalty_cost(scuc.problem, y)
        return benders_cuts, ConfirmedPoint(
            solution.key, served, cost, slope, penalties, after_day, of_penalties, at_ties
        )
    costless = replace(scuc.problem, cost=np.zeros_like(scuc.problem.cost))
    nearest = _Dispatch(scuc, costless, solution, held, exchange, 1.0)
    if (found := nearest.solve_lp()).found and found.objective > _SERVED:
        slope = nearest.slope(found)
        benders_cuts = replace(
            benders_cuts, cut_constant=np.array([found.objective - np.sum(slope * exchange)]), cut_slope=slope[None]
        )
    return benders_cuts, None


def initial_cuts(scuc: Scuc, solution: UcSolution) -> BendersCuts:
    """Return the first Benders cuts on a new UC solution's cost, taken at sample flows across the ties' ranges.

    The samples vary all ties together, and then each tie with the others at their contracted flows.
    """
    border, ties, varied = scuc.border, len(scuc.coupling.ties), scuc.coupling.first_angle
    lower, upper = np.nan_to_num(border.limits(scuc.data.market.areas), posinf=0.0, neginf=0.0)
    together = [abs(share) * (upper if share > 0 else lower) for share in _SAMPLES] if ties else [upper]
    base, row = np.vstack([border.base_mw, 0 * upper[ties:]]), np.arange(len(upper))[:, None]
    alone = [np.where(row == tie, each, base) for tie in range(varied) for each in together[::3]] * (varied > 1)
    return _period_cuts(scuc, solution, border.scheduled_combinations(()), together + alone)


def merge_cuts(benders_cuts: BendersCuts, more: BendersCuts) -> BendersCuts:
    """Return the union of two sets of Benders cuts for one UC solution, without duplicate optimality cuts."""
    table = np.vstack([np.column_stack([each.period, each.constant, each.slope]) for each in (benders_cuts, more)])
    table = table[np.sort(np.unique(np.round(table, 5), axis=0, return_index=True)[1])]
    cuts = (
        np.concatenate([benders_cuts.cut_constant, more.cut_constant]),
        np.concatenate([benders_cuts.cut_slope, more.cut_slope]),
    )
    return BendersCuts(benders_cuts.key, table[:, 0].astype(np.int64), table[:, 1], table[:, 2:], *cuts)


def _period_cuts(scuc: Scuc, solution: UcSolution, held: Floats, exchanges: list[Floats]) -> BendersCuts:
    """Return Benders cuts that bound a commitment's cost in each period from below, as a function of the tie flows.

    Each entry of `exchanges` is a sample of tie flows, and gives one cut for each period.
    """
    # The rows that link periods are dropped, so one LP gives a valid cut for every period. The look-ahead hours after
    # the day then cost the same at any flows, and are counted in the day's last period.
    whole, size, periods = scuc.problem, len(scuc.coupling), scuc.problem.day_periods
    period = np.minimum(whole.period, periods - 1)
    entry_period = whole.period[whole.matrix.indices]
    starts = whole.matrix.indptr[:-1]
    within = (
        np.minimum.reduceat(entry_period, starts) == np.maximum.reduceat(entry_period, starts)
        if len(starts)
        else starts > 0
    )
    problem = replace(whole, matrix=whole.matrix[within], equality=whole.equality[within])
    problem = replace(problem, limits=tuple(limit for limit in whole.limits if limit.kind != "ramp"))
    miss_price = 10 * float(np.abs(whole.cost).max(initial=1.0))
    none = np.empty(0)
    benders_cuts = BendersCuts(
        solution.key, none.astype(np.int64), none, np.empty((0, size)), none, np.empty((0, size, whole.day_periods))
    )
    for exchange in exchanges:
        dispatch = _Dispatch(scuc, problem, replace(solution, rhs=solution.rhs[within]), held, exchange, miss_price)
        if (found := dispatch.solve_lp()).found:
            cost = np.bincount(period, whole.cost * dispatch.block.columns(found.values), periods)
            cost += miss_price * found.values[dispatch.misses].sum(axis=(0, 1)) + solution.fixed_cost / periods
            slope = dispatch.slope(found)
            constant = cost - (slope * exchange).sum(axis=0)
            new = replace(benders_cuts, period=np.arange(periods), constant=constant, slope=slope.T)
            benders_cuts = merge_cuts(benders_cuts, new)
    return benders_cuts
