"""Writes an area's `DispatchProblem` into a model, with β an affine function of some integer columns x.

In an area's SCUC, x is the commitment. In the coordinator's selection it is the choice among submitted solutions.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from clearing.market.arrays import Bools, Floats, Ints, Matrix
from clearing.market.network import Monitored, NetworkDuals
from clearing.market.physics.grid import GridRows
from clearing.market.physics.limit_rows import LimitRows
from clearing.market.physics.links import sent_columns
from clearing.market.physics.sink import ModelSink, take
from clearing.market.physics.system import DispatchSystem
from clearing.market.submission import SPINNING, Coupling, DispatchProblem, PenaltyUse, Role, UcSolution

_ZERO = 1e-9


@dataclass(frozen=True, eq=False)
class Linkage:
    """A linkage gives the dispatch LP's right-hand side as an affine function of integer variables x.

    The right-hand side is `rhs + rhs_slope @ x`, where x is the commitment or the choice among UC solutions. The units'
    minimum output is likewise `base_mw + base_slope @ x`, whose rows are buses by periods, flattened.
    """

    rhs: Floats
    rhs_slope: Matrix
    base_mw: Floats
    base_slope: Matrix

    @classmethod
    def from_solutions(cls, first: UcSolution, *others: UcSolution) -> "Linkage":
        """Build the affine map from a chosen UC solution to the dispatch LP's right-hand side and minimum output.

        The choice is a binary vector: all zeros select `first`, and a 1 in place k selects `others[k]`. The map's
        matrices are sparse, since the solutions differ little.
        """

        def slope(origin: Floats, ends: list[Floats]) -> Matrix:
            steps = np.reshape(ends, (len(ends), origin.size)) - origin.ravel()
            return sparse.csr_array(np.where(np.abs(steps) > _ZERO, steps, 0.0).T)

        rhs_slope = slope(first.rhs, [other.rhs for other in others])
        return cls(first.rhs, rhs_slope, first.base_mw, slope(first.base_mw, [other.base_mw for other in others]))


class DispatchBlock:
    """This adds the dispatch LP of one area, or of several that are joined, to a model.

    Its variables are the dispatch `y` and the exchanges `z`: tie imports, shared reserve and boundary angles.
    `x` indexes the model's integer variables, and `linkage` says how they change the LP's right-hand side.
    """

    def __init__(
        self,
        model: ModelSink,
        system: DispatchSystem,
        linkage: Linkage,
        x: Ints,
        monitored: Monitored,
        exchange_limits: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf),
    ) -> None:
        problem, coupling = system.problem, system.coupling
        self.problem = problem
        lower, upper, kept = _reduce(problem, linkage)
        used = ((lower != 0) | (upper != 0)) & ~system.is_penalty
        self._y = model.columns(len(lower), lower, upper, problem.cost, where=used)
        self.z = model.columns((len(coupling), problem.day_periods), *exchange_limits)
        rhs = linkage.rhs[kept]
        self.rows = np.full(len(kept), -1)
        """This is the model's row index for each constraint of the dispatch LP, or -1 if it became a variable bound."""
        self.rows[kept] = model.matrix_rows(
            [(problem.matrix[kept], self._y), (-linkage.rhs_slope[kept], x)],
            np.where(problem.equality[kept], rhs, -np.inf),
            rhs,
        )
        injections = [
            (_column_injections(problem, used), self._y),
            (linkage.base_slope, x),
            (_imports(problem, coupling), self.z),
        ]
        angles = self.z[coupling.first_angle :]
        self.grid = GridRows(model, system, injections, linkage.base_mw - problem.load_mw, angles, monitored)
        forward, reverse = self._sent = np.append(self._y, -1)[sent_columns(problem)]
        self.limits = LimitRows(model, problem.limits, {"link": [(1.0, forward), (-1.0, reverse)]}, self.grid)
        if coupling.shares_reserve:
            requirements = self.rows[problem.reserve_rows[SPINNING][: problem.day_periods]]
            model.entries(requirements, self.z[len(coupling.ties)], np.full(len(requirements), -1.0))

    def duals(self, duals: Floats) -> NetworkDuals:
        """Pick out of the model's row duals those of the power balances, line limits and internal interfaces."""
        return replace(self.grid.duals(duals), linear=self.limits.shadow_prices(duals))

    @property
    def y(self) -> Ints:
        """Return the model's column index for each dispatch variable, or -1 for one that the model omits.

        An omitted variable is either fixed at zero, or is a shedding or spill variable that has not been added yet.
        """
        return np.asarray(np.maximum(self._y, self.grid.penalty_columns))

    @property
    def sent(self) -> Ints:
        """Return the model's column indices of the controllable lines' flows, ordered by line, direction, period."""
        return self._sent.swapaxes(0, 1).ravel()

    def spill_everywhere(self) -> None:
        """Add to the model the variables that spill surplus power, at every bus and in every period."""
        self.grid.add_penalties(np.flatnonzero(self.problem.role == Role.SPILL))

    def columns(self, values: Floats) -> Floats:
        """Return the dispatch variables' values in the model's solution `values`. Any that the model omits is 0."""
        return take(values, self.y)

    def exchange(self, values: Floats) -> Floats:
        """Return the tie imports, shared reserve and boundary angles in the model's solution `values`, by period."""
        return values[self.z]


def reserve_prices(problem: DispatchProblem, duals: Floats) -> Floats:
    """Return the reserve prices as products by periods, from the duals of the problem's rows."""
    rows = np.reshape(list(problem.reserve_rows.values()), (-1, problem.periods)).astype(np.int64)
    return np.asarray(np.maximum(-take(duals, rows), 0.0))


def penalty_cost(problem: DispatchProblem, y: Floats) -> float:
    """Return the penalties for shed load, spill and missing reserve in `y`, a solution of the dispatch LP."""
    used = (problem.role != Role.PRIVATE) & (y > 1e-6)
    return float(problem.cost[used] @ y[used])


def penalty_uses(problem: DispatchProblem, y: Floats, period_hours: float) -> tuple[PenaltyUse, ...]:
    """Return the MWh of load shedding, spill and reserve shortfall in `y`, a solution of the dispatch LP.

    They are summed by bus or reserve product, separately for the day and its look-ahead.
    """
    product = np.full(len(y), -1)
    for n, rows in enumerate(problem.products.values()):
        product[problem.matrix[rows[rows >= 0]].indices] = n
    energy: dict[tuple[bool, int, int, int], float] = defaultdict(float)
    for column in np.flatnonzero((problem.role != Role.PRIVATE) & (y > 1e-6)):
        late = bool(problem.period[column] >= problem.day_periods)
        energy[late, problem.role[column], problem.bus[column], product[column]] += y[column] * period_hours
    buses, products = (*problem.network.buses, None), (*problem.products, None)
    return tuple(
        PenaltyUse(Role(role), buses[bus], float(mwh), products[n], late)
        for (late, role, bus, n), mwh in sorted(energy.items())
    )


def _column_injections(problem: DispatchProblem, used: Bools) -> Matrix:
    """Return the matrix that maps the dispatch LP's variables to bus injections, with a row for each bus and period.

    Only the variables that the mask `used` marks have entries.
    """
    injecting = np.flatnonzero(used & (problem.bus >= 0))
    places = problem.bus[injecting] * problem.periods + problem.period[injecting]
    return sparse.csr_array(
        (problem.injection[injecting], (places, injecting)), (problem.load_mw.size, len(problem.bus))
    )


def _imports(problem: DispatchProblem, coupling: Coupling) -> Matrix:
    """Return the matrix that maps an area's flattened exchange variables (its tie imports) to bus injections.

    Its rows are buses by periods, flattened.
    """
    periods = problem.day_periods
    buses = np.array([problem.network.buses.index(bus) for bus in coupling.tie_buses], np.int64)
    places = (buses[:, None] * problem.periods + np.arange(periods)).ravel()
    entries = (np.ones(len(places)), (places, np.arange(len(places))))
    return sparse.csr_array(entries, (problem.load_mw.size, len(coupling) * periods))


def _reduce(problem: DispatchProblem, linkage: Linkage) -> tuple[Floats, Floats, Bools]:
    """Presolve the dispatch LP: turn each inequality on a single variable into a bound on that variable.

    Return the new lower and upper bounds, and a mask of the constraints that remain. Those whose right-hand side
    depends on integer variables (by `linkage`) always remain. With a fixed commitment, most constraints are removed.
    """
    lower, upper = problem.lower.copy(), problem.upper.copy()
    matrix, rhs = problem.matrix, linkage.rhs
    entry_row = np.repeat(np.arange(len(rhs)), np.diff(matrix.indptr))
    plain = (np.diff(linkage.rhs_slope.indptr) == 0) & ~problem.equality
    plain[entry_row[problem.role[matrix.indices] == Role.SHORTFALL]] = False  # a reserve price needs its row
    kept = np.ones(len(rhs), bool)
    for _ in range(3):
        live = ((lower != 0) | (upper != 0))[matrix.indices] & (matrix.data != 0)
        count = np.bincount(entry_row[live], minlength=len(rhs))
        single = live & (kept & plain & (count == 1))[entry_row]
        column, weight = matrix.indices[single], matrix.data[single]
        bound = rhs[entry_row[single]] / weight
        np.minimum.at(upper, column[weight > 0], bound[weight > 0])
        np.maximum.at(lower, column[weight < 0], bound[weight < 0])
        touching = np.abs(upper - lower) < 1e-7
        upper[touching] = lower[touching]
        kept &= ~(plain & ((count == 1) | ((count == 0) & (rhs >= -1e-7))))
    return lower, upper, kept
