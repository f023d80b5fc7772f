"""A network's rows in terms of bus injections: balance, boundary angles, and limits by their shift factors.

This is the one place where limits, N-1 included, are added once a solution breaks them. Shedding and spill at every bus
would be most of a model's columns, so they too are added only where a bus's price calls for them. Until all are there,
each row has a slack variable with a high price, so that there always are prices to go by.
"""

import weakref
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from clearing.market.arrays import Bools, Floats, Ints, Matrix
from clearing.market.network import Monitored, NetworkDuals
from clearing.market.physics.sink import ModelSink, take
from clearing.market.physics.system import DispatchSystem

_NEGLIGIBLE_FACTOR = 1e-10
_USED_MW = 1e-6
_PRICE_TOLERANCE = 1e-6
_NEARLY_FULL, _WELL_LOADED = 0.97, 0.7
_FEW_PENALTIES = 200
"""If there are at most this many load-shedding and spill variables, all are in the model from the start."""
_AT_ONCE = 12
"""The first pass of lazy constraint generation adds at most this many line limits per period, and later passes more.

Enforcing the worst violations usually relieves the rest.
"""
_BREAKING_PRICES = (20.0, 2e3, 2e5)
"""These are the costs tried in turn for slack on network constraints, as multiples of the dispatch LP's highest cost.

The cost is raised while a slack stays in use. A constraint that still needs slack at the last cost is infeasible.
"""


class GridRows:
    """This adds a network's constraints to a model: power balances at once, and line limits lazily.

    Shedding and spill variables are added lazily too. A bus's net injection is a fixed part, plus shedding, minus
    spill, plus linear terms in the model's variables. In the methods, `values` and `duals` are the model's solution.
    """

    def __init__(
        self,
        model: ModelSink,
        system: DispatchSystem,
        injections: Sequence[tuple[Matrix, Ints]],
        fixed_mw: Floats,
        angle_columns: Ints,
        monitored: Monitored,
    ) -> None:
        # The model holds these rows. A cycle would keep the solver's memory until Python next collects garbage.
        self._model: ModelSink = weakref.proxy(model)
        self._problem, self._flow, self._fixed_mw = system.problem, system.flow, fixed_mw
        self._periods, self._passes = system.problem.periods, 0
        # Each pair in `injections` is a matrix, and the model's variables that it maps to MW by bus and period.
        columns = np.concatenate([own.ravel() for _, own in injections])
        self._injection = sparse.csr_array(sparse.hstack([matrix for matrix, _ in injections], "csc")[:, columns >= 0])
        self._columns = columns[columns >= 0]
        self._absent = system.is_penalty.copy()
        self.penalty_columns = np.full(len(self._absent), -1)
        """This maps each shedding or spill variable of the dispatch LP to its column in the model, or -1 if absent."""
        self._penalty = float(np.abs(self._problem.cost).max(initial=1.0))
        self._breaking_price, self._breaking = 0, np.empty(0, np.int64)

        self._balance_rows = self._bus_balances = np.empty((0, self._periods), np.int64)
        self._factors, self._factor_rows = np.empty((0, len(fixed_mw))), np.empty(0, np.int64)
        self._factor_periods = np.empty(0, np.int64)
        self._limits: dict[tuple[int, ...], int] = {}
        self.defining_rows: dict[int, int] = {}
        """This maps each variable that equals a weighted sum of line flows to the model's row that defines it."""
        first = (
            np.flatnonzero(self._absent) if self._absent.sum() <= _FEW_PENALTIES else self._penalties_at_largest_loads()
        )
        self.add_penalties(np.union1d(monitored.penalty_columns, first))
        self._add_balance_rows()
        if system.coupling.angles:
            self._add_angle_rows(system, angle_columns)
        self.add_limits(self._flow.charged_limits())
        self.add_limits(system.own_limits(monitored.limits))

    @property
    def has_every_column(self) -> bool:
        """This is true once the load-shedding and spill variables of every bus have been added to the model."""
        return not self._absent.any()

    def extend(self, values: Floats, duals: Floats) -> bool:
        """Do one pass of lazy generation for the LP solution `values` and `duals`, and say whether the model changed.

        It adds violated line limits or, if there are none, shedding and spill variables with a negative reduced cost.
        Failing both, it raises the cost of the slack variables if any is in use.
        """
        if not self._flow.ratings.limit_mw.size and self.has_every_column and not len(self._breaking):
            return False
        flows, most = self.flows(values), _AT_ONCE * (1 + self._passes // 2)
        if len(self._unmonitored_limits(self._flow.loaded_limits(flows))):
            loaded = self._unmonitored_limits(self._flow.loaded_limits(flows, _NEARLY_FULL))
            self.add_limits(loaded[_is_among_first(loaded[:, 0], most)])
        elif not len(duals):
            return False
        elif len(paying := self._improving_penalty_columns(duals)):
            self.add_penalties(paying[_is_among_first(self._problem.period[paying], 2 * most)])
        elif self.admits(values) or self._breaking_price + 1 == len(_BREAKING_PRICES):
            return False
        else:
            self._model.add_cost(self._breaking, np.diff(_BREAKING_PRICES)[self._breaking_price] * self._penalty)
            self._breaking_price += 1
        self._passes += 1
        return True

    def admits(self, values: Floats) -> bool:
        """Say whether the solution `values` meets the power balances and line limits without any slack variable."""
        return bool(np.all(values[self._breaking] <= _USED_MW))

    def injection_mw(self, values: Floats) -> Floats:
        """Return a solution's net injections, as buses by periods."""
        moved = np.asarray(self._injection @ values[self._columns])
        return np.asarray(self._fixed_mw + moved.reshape(self._fixed_mw.shape))

    @property
    def line_count(self) -> int:
        return len(self._flow.ratings.charge)

    def flows(self, values: Floats) -> Floats:
        """Return a solution's line flows in MW, as lines by periods."""
        return self._flow.flows(self.injection_mw(values))

    def sum_of_flows(self, weights: Floats, periods: int) -> Ints:
        """Add a variable equal to `weights` @ line flows for each of the first `periods`, and return their indices."""
        factors = self._flow.weighted_shift_factors(np.repeat(weights[:, None], self._periods, axis=1)).T[:periods]
        idle_mw, columns = (weights @ self._flow.idle_flows)[:periods], self._model.columns(periods, -np.inf)
        minus_one = sparse.csr_array(-sparse.eye_array(periods))
        rows = self._add_rows(factors, np.arange(periods), [(minus_one, columns)], -idle_mw, -idle_mw)
        for sign in (1.0, -1.0):
            self._add_slacks(rows, sign)
        self.defining_rows.update(zip(columns.tolist(), rows.tolist(), strict=True))
        return columns

    def monitor_likely_limits(self, values: Floats) -> None:
        """Add the line limits that are likely to bind, to avoid repeated solves of an expensive MIP.

        Only limits that the model already enforces in some period are considered. They are added for every period in
        which the solution `values` loads them past 70%.
        """
        known = {limit[1:] for limit in self._limits}
        loaded = self._flow.loaded_limits(self.flows(values), _WELL_LOADED)
        self.add_limits(loaded[np.array([tuple(limit[1:]) in known for limit in loaded.tolist()], bool)])

    @property
    def limits(self) -> Ints:
        """Return the line limits that are in the model so far, as rows of (period, line, lost line, direction)."""
        return np.array(list(self._limits), np.int64).reshape(-1, 4)

    def binding_limits(self, values: Floats) -> Monitored:
        """Return the line limits that a solution loads past 97%, and the shedding and spill variables that it uses.

        A similar model can include these from the start.
        """
        nearly_full = self._flow.loaded_limits(self.flows(values), _NEARLY_FULL)
        return Monitored(nearly_full, np.flatnonzero(take(values, self.penalty_columns) > _USED_MW))

    def prices(self, duals: Floats) -> Floats:
        """Return the bus prices, as buses by periods: what one more MW of load for one period would cost."""
        binding = np.flatnonzero(duals[self._factor_rows])
        by_period = np.zeros((len(binding), self._periods))
        by_period[np.arange(len(binding)), self._factor_periods[binding]] = duals[self._factor_rows[binding]]
        return np.asarray(duals[self._bus_balances] + self._factors[binding].T @ by_period)

    def price_map(self, values: Floats, row_count: int) -> Matrix:
        """Return the matrix that maps the duals of the model's `row_count` rows to the prices by bus and period.

        Line limits that do not bind in the solution `values` are left out, since their duals must be zero.
        """
        tight = set(map(tuple, self._tight_limits(values).tolist()))
        kept = ~np.isin(self._factor_rows, [row for limit, row in self._limits.items() if limit not in tight])
        factors, rows, periods = self._factors[kept], self._factor_rows[kept], self._factor_periods[kept]
        row, bus = np.nonzero(np.abs(factors) > _NEGLIGIBLE_FACTOR)
        balances, shape = self._bus_balances.ravel(), (self._fixed_mw.size, row_count)
        of_islands = sparse.csr_array((np.ones(len(balances)), (np.arange(len(balances)), balances)), shape)
        of_limits = sparse.csr_array((factors[row, bus], (bus * self._periods + periods[row], rows[row])), shape)
        return sparse.csr_array(of_islands + of_limits)

    def add_tight_limits(self, values: Floats) -> None:
        """Add to the model the line limits that the solution `values` reaches exactly without violating them.

        They change no optimum, but they can take a shadow price, which widens the set of valid bus prices.
        """
        self.add_limits(self._tight_limits(values))

    @property
    def slack_columns(self) -> Ints:
        """These index the slack variables, which let power balances and line limits be violated at a high cost."""
        return self._breaking

    def duals(self, duals: Floats) -> NetworkDuals:
        """Return the duals of the islands' power balances and of the binding line limits.

        `duals` has one value for each row of the model.
        """
        limits, rows = self.limits, list(self._limits.values())
        binding = duals[rows] < 0
        return NetworkDuals(take(duals, self._balance_rows), limits[binding], -duals[rows][binding])

    def row_duals(self, duals: NetworkDuals) -> tuple[Ints, Floats]:
        """Return the indices of the model's balance and line-limit rows, and the value that `duals` gives each row.

        If the model lacks a line limit that has a shadow price, that limit is added first.
        """
        self.add_limits(duals.limits)
        of_limits = dict.fromkeys(self._limits.values(), 0.0)
        of_limits.update(
            zip((self._limits[tuple(limit)] for limit in duals.limits.tolist()), -duals.shadow_prices, strict=True)
        )
        exists = self._balance_rows >= 0
        rows = np.append(self._balance_rows[exists], np.array(list(of_limits), np.int64))
        return rows, np.append(duals.energy[exists], list(of_limits.values()))

    def flow_map(self, lines: Ints, columns: int) -> tuple[Matrix, Floats]:
        """Return the matrix and the constant that give these lines' flows from the model's columns.

        The flows are ordered by line and then by period. `columns` is the number of the model's columns.
        """
        each_period = sparse.csr_array((len(lines) * self._periods, self._fixed_mw.size))
        for periods, flow in self._flow.topologies:
            during = sparse.csr_array((np.ones(len(periods)), (periods, periods)), (self._periods,) * 2)
            factors = sparse.kron(sparse.csr_array(flow.shift_factors(lines)), during, "csr")
            each_period = sparse.csr_array(each_period + factors)
        own = len(self._columns)
        into_model = sparse.csr_array((np.ones(own), (np.arange(own), self._columns)), (own, columns))
        return sparse.csr_array(each_period @ (self._injection @ into_model)), self._flow.flows(self._fixed_mw)[
            lines
        ].ravel()

    def add_limits(self, limits: Ints) -> None:
        """Add these line limits to the model, unless already there. Each is (period, line, lost line, direction).

        For a line with a wheeling charge, a variable is added too, which carries the flow and pays the charge.
        """
        if len(limits := self._unmonitored_limits(limits)):
            (factors, idle_mw), ratings = self._flow.limit_factors(limits), self._flow.ratings
            rating, charge = ratings.rating_of(limits), ratings.charge_of(limits)
            rows = self._add_rows(factors, limits[:, 0], [], -np.inf, np.where(charge > 0, 0.0, rating) - idle_mw)
            if (charged := charge > 0).any():
                paid = self._model.columns(int(charged.sum()), 0.0, rating[charged], charge[charged])
                self._model.entries(rows[charged], paid, np.full(len(paid), -1.0))
            self._add_slacks(rows, -1.0)
            self._limits.update(zip(map(tuple, limits.tolist()), rows.tolist(), strict=True))

    def add_penalties(self, which: Ints) -> None:
        """Add to the model the load-shedding and spill variables whose indices in the dispatch LP are `which`."""
        problem, which = self._problem, which[self._absent[which]]
        bus, period, sign = problem.bus[which], problem.period[which], problem.injection[which]
        columns = self._model.columns(len(which), 0.0, problem.upper[which], problem.cost[which])
        self.penalty_columns[which], self._absent[which] = columns, False
        own = sparse.csr_array(
            (sign, (bus * self._periods + period, np.arange(len(which)))), (self._fixed_mw.size, len(which))
        )
        self._injection = sparse.csr_array(sparse.hstack([self._injection, own], "csr"))
        self._columns = np.append(self._columns, columns)
        if self._balance_rows.size:
            self._model.entries(self._bus_balances[bus, period], columns, sign)
            row, column = np.nonzero(self._factor_periods[:, None] == period)
            values = self._factors[row, bus[column]] * sign[column]
            kept = np.abs(values) > _NEGLIGIBLE_FACTOR
            self._model.entries(self._factor_rows[row[kept]], columns[column[kept]], values[kept])

    def _tight_limits(self, values: Floats) -> Ints:
        """Return the line limits that bind in the solution `values`, and all limits of lines with a wheeling charge."""
        return np.concatenate([self._flow.charged_limits(), self._flow.tight_limits(self.flows(values))])

    def _unmonitored_limits(self, limits: Ints) -> Ints:
        """Return the line flow limits in `limits` that have not yet been added to the optimisation model."""
        return np.asarray(limits[np.array([tuple(limit) not in self._limits for limit in limits.tolist()], bool)])

    def _improving_penalty_columns(self, duals: Floats) -> Ints:
        """Return the shedding and spill variables that are not yet in the model and have a negative reduced cost.

        They are sorted by reduced cost, lowest first, and then by upper bound, largest first.
        """
        problem, absent = self._problem, np.flatnonzero(self._absent)
        earned = problem.injection[absent] * self.prices(duals)[problem.bus[absent], problem.period[absent]]
        reduced = problem.cost[absent] - earned
        paying = reduced < -_PRICE_TOLERANCE
        return absent[paying][np.lexsort((-problem.upper[absent[paying]], reduced[paying].round(6)))]

    def _penalties_at_largest_loads(self) -> Ints:
        """Return the indices of the load-shedding and spill variables at each island's bus with the largest load.

        They are always in the model, so that a MIP, which cannot add variables lazily, can still shed or spill.
        """
        order = np.argsort(-self._problem.load_mw.sum(axis=1), kind="stable")
        largest = np.zeros(self._fixed_mw.shape, bool)
        for periods, flow in self._flow.topologies:
            largest[np.ix_(order[np.unique(flow.island[order], return_index=True)[1]], periods)] = True
        absent = np.flatnonzero(self._absent)
        return np.asarray(absent[largest[self._problem.bus[absent], self._problem.period[absent]]])

    def _add_balance_rows(self) -> None:
        """Add the power balance of each island in each period."""
        island, size = self._flow.island, self._fixed_mw.size
        exists = np.arange(island.max() + 1)[:, None] <= island.max(axis=0)
        place = np.take_along_axis(np.cumsum(exists).reshape(exists.shape) - 1, island, axis=0)
        weights = sparse.csr_array((np.ones(size), (place.ravel(), np.arange(size))))
        load = -np.asarray(weights @ self._fixed_mw.ravel())
        rows = self._model.matrix_rows([(sparse.csr_array(weights @ self._injection), self._columns)], load, load)
        self._balance_rows, self._bus_balances = np.full(exists.shape, -1), rows[place]
        self._balance_rows[exists] = rows
        self._add_slacks(rows, 1.0)

    def _add_angle_rows(self, system: DispatchSystem, columns: Ints) -> None:
        """Add constraints that set the variables `columns` to the boundary buses' angles under the DC power flow.

        If an outage cuts a bus off from its reference bus, its island gets a free angle offset.
        """
        index, count = system.problem.network.buses.index, columns.shape[1]
        buses, references = np.array([(index(each.bus), index(each.reference)) for each in system.coupling.angles]).T
        factors, constant = self._flow.angle_factors(buses, references, count)
        periods, one = np.tile(np.arange(count), len(buses)), sparse.csr_array(sparse.eye_array(columns.size))
        rows = self._add_rows(factors, periods, [(-one, columns)], -constant, -constant)
        own, of_reference = (self._bus_balances[ends, :count].ravel() for ends in (buses, references))
        if (apart := own != of_reference).any():
            islands, island = np.unique(own[apart], return_inverse=True)
            self._model.entries(rows[apart], self._model.columns(len(islands), -np.inf)[island], np.ones(len(island)))
        for sign in (1.0, -1.0):
            self._add_slacks(rows, sign)

    def _add_rows(
        self, factors: Floats, periods: Ints, more: list[tuple[Matrix, Ints]], lower: float | Floats, upper: Floats
    ) -> Ints:
        """Add the constraints lower <= factors @ bus injections + further terms <= upper, and return their row indices.

        `periods` gives each row's period, and `more` gives the further terms as pairs of a matrix and its columns.
        """
        injecting = np.diff(self._injection.indptr).reshape(self._fixed_mw.shape) > 0
        row, bus = np.nonzero((np.abs(factors) > _NEGLIGIBLE_FACTOR) & injecting.T[periods])
        places = (row, bus * self._periods + periods[row])
        weights = sparse.csr_array((factors[row, bus], places), (len(periods), self._fixed_mw.size))
        fixed = np.einsum("rb,rb->r", factors, self._fixed_mw.T[periods])
        blocks = [(sparse.csr_array(weights @ self._injection), self._columns), *more]
        rows = self._model.matrix_rows(blocks, lower - fixed, upper - fixed)
        self._factors, self._factor_rows = np.vstack([self._factors, factors]), np.append(self._factor_rows, rows)
        self._factor_periods = np.append(self._factor_periods, periods)
        return rows

    def _add_slacks(self, rows: Ints, sign: float) -> None:
        """Add a costly slack variable with coefficient `sign` to each constraint in `rows`.

        The slacks keep the model feasible while it lacks some load-shedding and spill variables. None are added once it
        has them all.
        """
        if not self.has_every_column:
            columns = self._model.columns(len(rows), cost=_BREAKING_PRICES[self._breaking_price] * self._penalty)
            self._model.entries(rows, columns, np.full(len(rows), sign))
            self._breaking = np.append(self._breaking, columns)


def _is_among_first(periods: Ints, count: int) -> Bools:
    """Return a mask that keeps the first `count` occurrences of each period number in `periods`."""
    order, place = np.argsort(periods, kind="stable"), np.empty(len(periods), np.int64)
    place[order] = np.arange(len(periods)) - np.searchsorted(periods[order], periods[order])
    return place < count
