"""Chooses among an LP's optimal duals, by a rule that looks at the whole set of them and never at the solver's path.

A price is a linear function of the row duals. Where the LP leaves prices non-unique:

1. They are as high as they can be, which is the cost of the next MW. Each price that stays the same when the unused
   penalties are doubled is set by offers, and is kept.
2. The others are as low as they can be, which is the cost of the last MW, and are kept by the same test. These two
   steps are repeated while they settle any price.
3. Prices that no offer bounds on either side are as near zero as they can be: first the largest, then all of them.

"High" and "low" speak of the prices' sum. Its weights differ by up to 1% from one price to the next, to break ties.
"""

from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from clearing.solver.builder import Builder
from clearing.solver.mathopt import solve
from clearing.solver.model import Floats, Ints, Model, Solution
from clearing.solver.null_space import Matrix, blocks_of, eliminate, has_entries, without_noise

_TIGHT = 1e-6
"""A row's activity or a column's value counts as on its bound if it is within this distance of it."""
_SAME_PRICE = 1e-7
_CEILING = 100.0
"""A price that the LP's optimal duals leave unbounded is capped at this multiple of the LP's largest cost coefficient.

The cap acts as one more penalty cost.
"""


class _SolverError(Exception):
    """This is raised when the solver fails on one of the auxiliary LPs that choose among the optimal duals."""


def choose_duals(
    model: Model, optimal: Solution, prices: Matrix, penalties: Ints, absent: Floats | None = None
) -> Floats | None:
    """Return optimal row duals of an LP, breaking ties by a fixed rule so that market prices are reproducible.

    Each price is the offered cost of the next MW, else that of the last MW, else as near zero as possible. Where
    prices limit each other, the rule applies to their weighted sum. Return None if the solver fails.

    The matrix `prices` maps row duals to market prices. `penalties` indexes the penalty columns, such as load shedding.
    `model` must include every tight row, but may omit unused penalty columns. `absent` then has the floor and the cap
    that the omitted penalties put on each price.
    """
    # The result depends on the order of the prices, not on that of the rows or columns. Unique prices cost no solve.
    face = _Face.of(model, optimal, prices, penalties)
    face = face if absent is None else face.with_price_range(*absent[:, face.open])
    try:
        directions, stalled = cycle((1.0, -1.0)), 0
        while len(face.open) and stalled < 2:
            direction = next(directions)
            step, doubled = (face.step_to_extreme(direction, factor) for factor in (1.0, 2.0))
            set_by_offers = np.abs(np.asarray(face.slopes @ (doubled - step))) <= _SAME_PRICE
            face, stalled = face.move_origin(step).fix_prices(set_by_offers), 0 if set_by_offers.any() else stalled + 1
        return face.move_origin(face.step_towards_zero()).duals if len(face.open) else face.duals
    except _SolverError:
        return None


@dataclass(frozen=True, eq=False)
class _Face:
    """This is the set of an LP's optimal dual solutions, from which one is chosen to set the market prices.

    It is a polyhedron, which is stored as one optimal point and the steps from it that stay optimal.
    """

    # Each solution is `duals + basis @ step`, where `equations @ step = 0` and `limits @ step <= slack`.
    # The prices that are not unique have the indices `open`, and the values `level + slopes @ step`.
    duals: Floats
    basis: Matrix
    equations: Matrix
    limits: Matrix
    slack: Floats
    penalty: Floats
    """This has, for each inequality that bounds the optimal duals, the penalty cost that it comes from, or else 0.

    For example, the penalty for shedding load caps a bus's price even when no load is shed.
    """
    open: Ints
    level: Floats
    slopes: Matrix
    ceiling: float

    @classmethod
    def of(cls, model: Model, optimal: Solution, prices: Matrix, penalties: Ints) -> "_Face":
        """Build the set of all optimal duals of an LP from one optimal solution, by complementary slackness.

        The matrix `prices` maps row duals to market prices. `penalties` indexes the penalty variables, such as load
        shedding.
        """
        row_side, row_tight = _active_sides(np.asarray(model.matrix @ optimal.values), model.row_lower, model.row_upper)
        column_side, column_tight = _active_sides(optimal.values, model.lower, model.upper)
        basis = sparse.csr_array(sparse.eye_array(len(row_side)))[:, row_tight]
        by_column = without_noise(model.matrix[row_tight].T)
        reduced_costs = model.cost - model.matrix.T @ optimal.duals
        unused = np.zeros(len(model.cost))
        unused[penalties] = np.abs(model.cost[penalties]) * (column_side[penalties] > 0)

        columns, rows = column_side != 0, row_side != 0
        limits = [_scale_rows(column_side[columns], by_column[columns]), _scale_rows(-row_side[rows], basis[rows])]
        slack = np.concatenate([(column_side * reduced_costs)[columns], (row_side * optimal.duals)[rows]])
        level = np.asarray(prices @ optimal.duals)
        return cls(
            duals=optimal.duals,
            basis=basis,
            equations=by_column[~column_tight],
            limits=sparse.csr_array(sparse.vstack(limits)),
            slack=np.maximum(slack, 0.0),
            penalty=np.pad(unused[columns], (0, int(rows.sum()))),
            open=np.arange(len(level)),
            level=level,
            slopes=prices[:, row_tight],
            ceiling=_CEILING * float(np.abs(model.cost[model.lower < model.upper]).max(initial=1.0)),
        )._drop_fixed_duals()

    def with_price_range(self, lowest: Floats, highest: Floats) -> "_Face":
        """Keep only those of an LP's optimal duals that give market prices between `lowest` and `highest`.

        The arrays have an entry for each price that is not yet unique.
        """
        ends, level = np.concatenate([highest, -lowest]), np.concatenate([self.level, -self.level])
        finite = np.isfinite(ends)
        limits = sparse.csr_array(sparse.vstack([self.slopes, -self.slopes]))[finite]
        return replace(
            self,
            limits=sparse.csr_array(sparse.vstack([self.limits, limits])),
            slack=np.append(self.slack, np.maximum(ends - level, 0.0)[finite]),
            penalty=np.append(self.penalty, np.abs(ends[finite])),
        )

    def move_origin(self, step: Floats) -> "_Face":
        """Return the same set of optimal dual solutions, with the origin of its coordinates shifted by `step`."""
        return replace(
            self,
            duals=self.duals + self.basis @ step,
            slack=np.maximum(self.slack - self.limits @ step, 0.0),
            level=self.level + self.slopes @ step,
        )

    def fix_prices(self, kept: NDArray[np.bool_]) -> "_Face":
        """Narrow this set of optimal LP duals by fixing the market prices that the mask `kept` marks.

        The set is stored around one dual solution, and each marked price is fixed at its value in that solution.
        """
        equations = sparse.csr_array(sparse.vstack([self.equations, self.slopes[kept]]))
        others = replace(self, open=self.open[~kept], level=self.level[~kept], slopes=self.slopes[~kept])
        return replace(others, equations=equations)._drop_fixed_duals()

    def step_to_extreme(self, direction: float, penalty_factor: float) -> Floats:
        """Return the change in an LP's optimal duals that most raises a weighted sum of the market prices.

        If `direction` is -1, the sum is lowered instead. Penalties, such as the cost of shed load, limit the change.
        They are first multiplied by `penalty_factor`.
        """
        model, step = self._model(penalty_factor)
        model.add_cost(step, -direction * np.asarray(self._weights @ self.slopes))
        ceiling = penalty_factor * max(self.ceiling, float(np.abs(self.level).max()))
        model.matrix_rows([(self.slopes, step)], -ceiling - self.level, ceiling - self.level)
        return _solve_or_raise(model)[step]

    def step_towards_zero(self) -> Floats:
        """Return the change in the duals that brings the non-unique prices nearest to zero, while staying optimal.

        It minimises their largest absolute value first, and then the weighted sum of their absolute values.
        """
        model, step = self._model(1.0)
        largest = model.columns(1, cost=1.0)
        self._bound_sizes(model, step, np.repeat(largest, len(self.open)))
        most = _solve_or_raise(model)[largest]
        model, step = self._model(1.0)
        self._bound_sizes(model, step, model.columns(len(self.open), 0.0, most + _SAME_PRICE, self._weights))
        return _solve_or_raise(model)[step]

    @property
    def _weights(self) -> Floats:
        """These weight the prices in the objective that picks one of an LP's many optimal dual solutions.

        The weights are all near 1, but differ slightly so that the choice is unique.
        """
        # No rational combination of the sines of distinct whole numbers is zero.
        return np.asarray(1.0 + np.sin((self.open + 1.0) ** 2) / 200)

    def _model(self, penalty_factor: float) -> tuple[Builder, Ints]:
        """Build the constraints that a change in an LP's duals must satisfy for the duals to stay optimal.

        Return the new model and its variables' indices. `penalty_factor` scales the LP's penalty costs, such as for
        shed load.
        """
        model = Builder()
        step = model.columns(self.basis.shape[1], -np.inf)
        model.matrix_rows([(self.equations, step)], 0.0, 0.0)
        model.matrix_rows([(self.limits, step)], upper=self.slack + (penalty_factor - 1) * self.penalty)
        return model, step

    def _bound_sizes(self, model: Builder, step: Ints, sizes: Ints) -> None:
        """Add a constraint to `model` for each non-unique market price: |price i| <= the variable `sizes[i]`.

        The prices are linear functions of the variables `step`. Both `step` and `sizes` hold column indices.
        """
        each = sparse.csr_array(sparse.eye_array(len(sizes)))
        for sign in (1.0, -1.0):
            model.matrix_rows([(sign * self.slopes, step), (-each, sizes)], upper=-sign * self.level)

    def _drop_fixed_duals(self) -> "_Face":
        """Return this set of optimal LP duals reduced to what can still change a market price.

        Prices that are already unique are dropped, as are variables that affect no price.
        """
        within, equations = eliminate(self.equations)
        limits, slopes = without_noise(self.limits @ within), without_noise(self.slopes @ within)
        block = blocks_of(sparse.csr_array(sparse.vstack([equations, limits, slopes])))[1]
        bearing = np.isin(block, block[slopes.indices])
        equations, limits, slopes = equations[:, bearing], limits[:, bearing], slopes[:, bearing]
        limiting, movable = has_entries(limits), has_entries(slopes)
        return replace(
            self,
            basis=sparse.csr_array(self.basis @ within[:, bearing]),
            equations=equations[has_entries(equations)],
            limits=limits[limiting],
            slack=self.slack[limiting],
            penalty=self.penalty[limiting],
            open=self.open[movable],
            level=self.level[movable],
            slopes=slopes[movable],
        )


def _active_sides(values: Floats, lower: Floats, upper: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Return which bound each value is at (1 lower, -1 upper, 0 neither or both), and a mask of those at any bound."""
    fixed = lower == upper
    at_lower, at_upper = fixed | (values <= lower + _TIGHT), fixed | (values >= upper - _TIGHT)
    return 1.0 * at_lower - at_upper, at_lower | at_upper


def _scale_rows(factors: Floats, matrix: Matrix) -> Matrix:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _solve_or_raise(model: Builder) -> Floats:
    """Solve an LP and return its values, or raise `_SolverError`."""
    if not (solution := solve(model.model())).found:
        raise _SolverError
    return solution.values
