"""An area's network rows: balance, boundary angles and the watched limits, all in terms of bus injections.

Shedding and spill at every bus would be most of a model's columns, and are seldom used. Outside the watched periods
each island has one pooled column of each instead, which is credited with the most that any bus could do for each row.
That is a relaxation, so bounds hold, and a solution that leaves the pools empty is exact, with exact prices.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from clearing.market.arrays import Bools, Floats, Ints, Matrix
from clearing.market.network import Watch
from clearing.market.physics.power_flow import power_flow
from clearing.market.physics.sink import ModelSink, take
from clearing.market.submission import Coupling, DispatchProblem, Role

_NEGLIGIBLE_FACTOR = 1e-10
_USED_MW = 1e-6
_NEARLY_FULL = 0.97


class GridRows:
    """Each bus injects Σ matrix @ columns over `injections`, plus `fixed_mw`."""

    def __init__(
        self,
        model: ModelSink,
        problem: DispatchProblem,
        coupling: Coupling,
        injections: Sequence[tuple[Matrix, Ints]],
        fixed_mw: Floats,
        z: Ints,
        watch: Watch,
        pooled: Bools,
    ) -> None:
        self._model, self._injections, self._fixed_mw, self._watch = model, injections, fixed_mw, watch
        self._flow, self._periods = power_flow(problem.network), problem.periods
        self._pools = np.array(
            [self._pool(problem, pooled & (problem.role == role)) for role in (Role.SHED, Role.SPILL)]
        )
        self._priced: list[tuple[Matrix, Ints]] = []
        self._balance()
        if coupling.angles:
            self._angles(coupling, z[len(coupling.ties) :])
        if len(watch.limits):
            factors, room = self._flow.limit_factors(watch.limits)
            self._at_most(factors, watch.limits[:, 0], room)

    def injection_mw(self, values: Floats) -> Floats:
        moved = [np.asarray(matrix @ take(values, columns.ravel())) for matrix, columns in self._injections]
        return np.asarray(self._fixed_mw + np.sum(moved, axis=0).reshape(self._fixed_mw.shape))

    def widened(self, values: Floats) -> Watch | None:
        """The watch that a solution calls for, or None if it is exact as it is."""
        used = np.flatnonzero((take(values, self._pools) > _USED_MW).any(axis=(0, 1)))
        injection = self.injection_mw(values)
        if len(self._watch | Watch(self._flow.loaded(injection), used)) == len(self._watch):
            return None
        return self._watch | Watch(self._flow.loaded(injection, _NEARLY_FULL), used)

    def binding(self, values: Floats) -> Watch:
        """The limits that a solution meets or nearly meets: a good start for a similar model."""
        return Watch(self._flow.loaded(self.injection_mw(values), _NEARLY_FULL), self._watch.penalty_periods)

    def prices(self, duals: Floats) -> Floats:
        """Buses by periods: what one more MW of load for the period would cost."""
        parts = [np.asarray(weights.T @ duals[rows]) for weights, rows in self._priced]
        return np.reshape(np.sum(parts, axis=0), self._fixed_mw.shape)

    def _pool(self, problem: DispatchProblem, members: Bools) -> Ints:
        shape = (self._flow.islands, self._periods)
        place = (self._flow.island[problem.bus[members]], problem.period[members])
        size, cost = np.zeros(shape), np.full(shape, np.inf)
        np.add.at(size, place, problem.upper[members])
        np.minimum.at(cost, place, problem.cost[members])
        return self._model.columns(shape, 0.0, size, cost, where=size > 0)

    def _balance(self) -> None:
        buses, periods = np.indices(self._fixed_mw.shape).reshape(2, -1)
        entries = (np.ones(buses.size), (self._flow.island[buses] * self._periods + periods, np.arange(buses.size)))
        weights = sparse.csr_array(entries)
        one = sparse.csr_array(sparse.eye_array(weights.shape[0]))
        self._add(weights, [(one, self._pools[0]), (-one, self._pools[1])], 0.0, 0.0)

    def _angles(self, coupling: Coupling, columns: Ints) -> None:
        index = self._flow.network.buses.index
        buses, references = np.array([(index(angle.bus), index(angle.reference)) for angle in coupling.angles]).T
        factors, constant = (
            np.repeat(part, self._periods, axis=0) for part in self._flow.angle_factors(buses, references)
        )
        periods, one = np.tile(np.arange(self._periods), len(buses)), sparse.csr_array(sparse.eye_array(columns.size))
        for sign in (1.0, -1.0):
            self._at_most(sign * factors, periods, -sign * constant, (-sign * one, columns))

    def _at_most(self, factors: Floats, periods: Ints, room: Floats, *more: tuple[Matrix, Ints]) -> None:
        row, bus = np.nonzero(np.abs(factors) > _NEGLIGIBLE_FACTOR)
        value = factors[row, bus]
        weights = sparse.csr_array((value, (row, bus * self._periods + periods[row])), (len(room), self._fixed_mw.size))
        blocks = list(more)
        for pool, sign in zip(self._pools, (1.0, -1.0), strict=True):
            relief = np.zeros((len(room), self._flow.islands))
            np.minimum.at(relief, (row, self._flow.island[bus]), sign * value)
            at, island = np.nonzero(relief)
            entries = (relief[at, island], (at, island * self._periods + periods[at]))
            blocks.append((sparse.csr_array(entries, (len(room), pool.size)), pool))
        self._add(weights, blocks, -np.inf, room)

    def _add(self, weights: Matrix, more: list[tuple[Matrix, Ints]], lower: float, upper: float | Floats) -> None:
        fixed = np.asarray(weights @ self._fixed_mw.ravel())
        blocks = [(sparse.csr_array(weights @ matrix), columns) for matrix, columns in self._injections]
        self._priced.append((weights, self._model.matrix_rows([*blocks, *more], lower - fixed, upper - fixed)))
