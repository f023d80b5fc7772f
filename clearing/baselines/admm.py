"""The benchmark method ADMM-AOP, which alternates between ADMM on the tie flows and each area's own unit commitment.

As the paper describes it, each area's SCUC is solved at fixed tie flows, and then ADMM runs at fixed commitments. It
starts from ADMM on the linear relaxation. The penalty adapts by residual balancing (Boyd et al., 2011, 3.4.1). Its
square is approximated by straight pieces that are finest near zero, since the solvers here take no quadratic terms.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from clearing.area.model.scuc import scuc_of
from clearing.area.subproblem import Point, Subproblem, Terms
from clearing.baselines.outcome import MethodOutcome
from clearing.case.area_day import AreaDay
from clearing.market.arrays import Floats
from clearing.market.errors import SolveError
from clearing.market.network import Monitored
from clearing.market.options import Executor
from clearing.market.physics.exchange_rows import ExchangeRows, has_shared_limits
from clearing.market.physics.ties import Interconnection
from clearing.market.private import Commitment
from clearing.market.requests import ProximalTerm
from clearing.solver import LazyModel, SolveLimits

_MOST_ALTERNATIONS = 10
_MOST_ITERATIONS = (40, 150)
"""These are ADMM's iteration limits: for its first run, on the LP relaxation, and for each run at fixed commitments.

The first run only finds a starting point.
"""
_AGREED_MW = 0.01
"""ADMM has converged once its primal and dual residuals on the tie flows are both at most this many MW."""
_STEPS_MW = 0.004 * 2.0 ** np.arange(22)
"""These are the widths of the segments in the piecewise-linear approximation of ADMM's quadratic penalty."""
_BAND_MW = (0.0, _AGREED_MW)
"""These are the tolerances, in MW, to which an area's tie flows are fixed at the values that ADMM has agreed on.

The area's unit commitment is solved with the first, and again with the second if that is infeasible.
"""
_PROJECTIONS = 50


@dataclass(frozen=True, eq=False)
class _Job:
    """This is the input for one solve of an area's unit commitment or dispatch within ADMM.

    `terms` holds the prices and limits on the area's tie flows. If solver `limits` are given, the MIP is solved with
    `commitment` as its warm start. Otherwise the LP is solved with `commitment` fixed, or relaxed if it is None.
    """

    data: AreaDay
    terms: Terms
    monitored: Monitored
    commitment: Commitment | None
    limits: SolveLimits | None = None


def _solve(job: _Job) -> tuple[Point | None, Monitored]:
    """Solve one area's unit commitment or dispatch. Return the solution (None on failure) and line limits to monitor.

    Those are the limits that the job already monitored, plus any that were binding in this solve.
    """
    problem = Subproblem(scuc_of(job.data), job.terms, job.monitored)
    if job.limits:
        problem.solve_relaxed()
        point = problem.search(job.limits, job.commitment)
    else:
        point = problem.dispatch(job.commitment) if job.commitment else problem.solve_relaxed()
    return point, job.monitored | problem.binding


class _Areas:
    """This holds the state of ADMM across all areas: consensus tie flows, their multipliers, and current commitments.

    Its methods run the two alternating steps: ADMM at fixed commitments, and unit commitment at fixed flows.
    """

    def __init__(self, inputs: Mapping[str, AreaDay], executor: Executor) -> None:
        self._inputs, self._executor = inputs, executor
        first, self.scucs = next(iter(inputs.values())), {area: scuc_of(data) for area, data in inputs.items()}
        self._ties = Interconnection(
            first.market, first.day, {area: scuc.coupling for area, scuc in self.scucs.items()}
        )
        self._limits = {area: self._ties.limits(area) for area in inputs}
        self.agreed = {area: np.zeros(lower.shape) for area, (lower, _) in self._limits.items()}
        self._prices, self._monitored = dict(self.agreed), dict.fromkeys(inputs, Monitored())
        self.commitments: dict[str, Commitment | None] = dict.fromkeys(inputs)
        typical_price = np.abs(
            np.concatenate([[1.0], *(scuc.fleet.marginal_cost[0, :, 0] for scuc in self.scucs.values())])
        ).mean()
        self._penalty = float(typical_price) / max([1.0, *(tie.largest_mw for tie in first.market.ties)])

    def run_admm(self, iterations: int) -> None:
        """Run up to `iterations` of ADMM, updating the consensus tie flows and multipliers.

        Each area solves its dispatch at its current commitment, or its LP relaxation if it has no commitment yet.
        """
        penalty = self._penalty
        for iteration in range(iterations):
            points = self._solve_each_area({area: self._terms(area, penalty) for area in self._inputs}, None)
            wished = {area: point.exchange for area, point in points.items()}
            before, self.agreed = self.agreed, self._consensus(wished, penalty)
            self._prices = {area: self._prices[area] + penalty * (wished[area] - self.agreed[area]) for area in wished}
            apart, moved = (
                max(np.abs(one[area] - self.agreed[area]).max(initial=0) for area in wished) for one in (wished, before)
            )
            if max(apart, moved) <= _AGREED_MW:
                return
            late = iteration > iterations / 2  # from then on, agreeing matters more than the last bit of cost
            penalty *= 2.0 if apart > 5 * moved else 1.3 if late else 0.5 if moved > 5 * apart else 1.0
            penalty = float(np.clip(penalty, self._penalty / 100, self._penalty * 1000))

    def commit(self, limits: SolveLimits) -> float:
        """Solve each area's unit commitment at ADMM's consensus tie flows, keep the commitments, and return the cost.

        The cost is the areas' total. The flows are exact only to a tolerance, so if they are infeasible a narrow
        band around them is tried. The cost is infinite if that fails too.
        """
        for band in _BAND_MW:
            try:
                points = self._solve_each_area(
                    {area: Terms.between(z - band, z + band) for area, z in self.agreed.items()}, limits
                )
            except SolveError:
                continue
            self.commitments = {area: self.scucs[area].commitment_of(point.x) for area, point in points.items()}
            return sum(point.cost for point in points.values())
        return np.inf

    def flows(self) -> dict[str, Floats]:
        """Return ADMM's current consensus flow on each tie, in MW by period, keyed by the tie's name."""
        flows: dict[str, Floats] = {}
        for area, scuc in self.scucs.items():
            ties = scuc.coupling.ties
            flows |= zip(ties, scuc.border.rated.flows(area, self.agreed[area][: len(ties)]), strict=True)
        return flows

    def _consensus(self, wished: Mapping[str, Floats], penalty: float) -> dict[str, Floats]:
        """Run ADMM's consensus step: project the imports that each area wants (`wished`) onto feasible tie flows.

        Return each area's imports and border angles, which match across every tie and keep to its limits. `penalty` is
        ADMM's penalty parameter ρ.
        """
        # The method is Dykstra's alternating projections. The multipliers, divided by the penalty, shift the projected
        # point only on ties with losses, where the two ends' payments need not cancel.
        if has_shared_limits(self._ties):
            return self._project_by_solver({area: z + self._prices[area] / penalty for area, z in wished.items()})
        moved = {area: z.copy() for area, z in wished.items()}
        for area, z in moved.items():
            lossy = np.flatnonzero(self.scucs[area].border.rated.kept < 1)
            z[lossy] += self._prices[area][lossy] / penalty
        agreed, cut = self._ties.nearest_feasible_exchanges(moved), dict.fromkeys(wished, np.zeros(1))
        for _ in range(_PROJECTIONS):
            within = {area: np.clip(z + cut[area], *self._limits[area]) for area, z in agreed.items()}
            cut = {area: z + cut[area] - within[area] for area, z in agreed.items()}
            if not any(np.abs(each).max(initial=0) > 1e-9 for each in cut.values()):
                break
            agreed = self._ties.nearest_feasible_exchanges(within)
        reach = {area: np.abs(np.where(z < 0, *self._limits[area])) for area, z in agreed.items()}
        loading = [np.abs(z) / np.maximum(reach[area], _AGREED_MW / 100) for area, z in agreed.items()]
        return {area: z / np.vstack(loading).max(axis=0, initial=1.0) for area, z in agreed.items()}

    def _project_by_solver(self, targets: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return the feasible tie flows and border angles, by area, that are nearest to `targets`.

        This solves a MIP, to enforce interface, ramp and joint N-1 limits too. The squared distance is linearised.
        """
        model = LazyModel()
        z = {area: model.columns(own.shape, *self._limits[area]) for area, own in targets.items()}
        for area, target in targets.items():
            term = ProximalTerm.quadratic((), _STEPS_MW[:, None, None], 1.0)
            widths = np.where(np.abs(term.width) < _STEPS_MW[-1], np.abs(term.width), np.inf)
            steps = model.columns((len(term.width), *target.shape), 0, widths, term.premium)
            model.rows([(1, z[area]), (-np.sign(term.width), steps)], target, target)
        rows = ExchangeRows(model, self._ties, z, {area: scuc.network for area, scuc in self.scucs.items()})
        model.x = rows.columns.reverses[rows.columns.reverses >= 0]
        model.lazy += rows.lazy
        if not (solution := model.solve_mip(SolveLimits())).found:
            raise SolveError("ADMM-AOP found no exchange that the ties allow")
        return {area: solution.values[own] for area, own in z.items()}

    def _terms(self, area: str, penalty: float) -> Terms:
        """Return the augmented Lagrangian terms for one area's ADMM step, with the limits on its tie flows.

        They are the multipliers, and a quadratic cost of weight `penalty` for straying from the consensus flows.
        """
        agreed: Floats = self.agreed[area]
        width = np.repeat(_STEPS_MW[:, None], agreed.shape[1], axis=1)
        terms = tuple(ProximalTerm.quadratic((row,), width, penalty) for row in range(len(agreed)))
        return replace(
            Terms.between(*self._limits[area]), prices=self._prices[area], target=agreed, proximal_terms=terms
        )

    def _solve_each_area(self, terms: Mapping[str, Terms], limits: SolveLimits | None) -> dict[str, Point]:
        """Solve every area's problem at its prices and limits on tie flows (`terms`), and return the solutions by area.

        The problem is the unit commitment MIP if solver `limits` are given, and otherwise an LP.
        """
        jobs = [
            _Job(data, terms[area], self._monitored[area], self.commitments[area], limits)
            for area, data in self._inputs.items()
        ]
        points = {}
        for area, (point, monitored) in zip(self._inputs, self._executor.map(_solve, jobs), strict=True):
            if point is None:
                raise SolveError(f"ADMM-AOP found no schedule for area {area}")
            points[area], self._monitored[area] = point, monitored
        return points


def admm_aop(inputs: Mapping[str, AreaDay], limits: SolveLimits, executor: Executor) -> MethodOutcome:
    """Solve a day's multi-area unit commitment by alternating between ADMM on the tie flows and each area's own MIP.

    Return the cheapest schedule found. The loop ends once the cost falls by at most a tenth of the MIP gap in `limits`.
    """
    areas = _Areas(inputs, executor)
    costs: list[float] = []
    best = None
    for alternation in range(_MOST_ALTERNATIONS):
        areas.run_admm(_MOST_ITERATIONS[alternation > 0])
        cost = areas.commit(limits)
        gain = (costs[-1] if costs else np.inf) - cost
        if gain > 0:
            on = {
                area: dict(
                    zip((unit.name for unit in inputs[area].units), each.on[:, : inputs[area].day_periods], strict=True)
                )
                for area, each in areas.commitments.items()
                if each
            }
            costs.append(cost)
            best = MethodOutcome(cost, None, areas.flows(), on, tuple(enumerate(costs, start=1)))
        if costs and not gain > limits.gap * abs(cost) / 10:
            break
    if best is None:
        raise SolveError("ADMM-AOP did not reach an exchange that every area can serve")
    return best
