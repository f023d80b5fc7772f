"""An area's security-constrained unit commitment, the paper's (1b) to (1e), split into integers x and dispatch y."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from clearing.area.model.boundary import coupling_of, network_of
from clearing.area.model.commitment import CommitmentColumns
from clearing.area.model.fleet import Fleet
from clearing.area.model.storage import StorageColumns
from clearing.area.model.thermal import ThermalColumns
from clearing.case.area_day import AreaDay
from clearing.market.arrays import Floats, Ints, Matrix
from clearing.market.digest import digest
from clearing.market.network import Watch
from clearing.market.physics.dispatch import DispatchBlock, Linkage
from clearing.market.private import Commitment
from clearing.market.submission import DispatchProblem, Role, UcSolution
from clearing.solver import Builder, Model

_KEY_LENGTH = 16


@dataclass(frozen=True)
class _Meaning:
    """What the coordinator is told of a family of dispatch columns."""

    columns: Ints
    bus: ArrayLike = -1
    injection: float = 0.0
    role: Role = Role.PRIVATE


class Scuc:
    """`x_columns` and `y_columns` pick the two parts out of the columns that the other attributes name."""

    def __init__(self, data: AreaDay) -> None:
        self.data = data
        self.network, self.warnings = network_of(data)
        self.coupling = coupling_of(data, self.network)
        hours, penalties, model = data.market.period_hours, data.market.penalties, Builder()
        self.fleet = Fleet(data.units, hours)
        self.unit_buses = self._buses([unit.bus for unit in data.units])[:, 0]

        self.commitment = CommitmentColumns(model, self.fleet, data.periods, hours)
        self.thermal = ThermalColumns(model, self.fleet, self.commitment, data.reserve_mw > 0)
        self.storage = StorageColumns(model, data.storages, data.periods, hours)
        offers = np.reshape([plant.cost_per_mwh * hours for plant in data.renewables], (-1, 1))
        self.renewable = model.columns(
            data.renewable_max_mw.shape,
            data.renewable_min_mw,
            data.renewable_max_mw,
            offers,
            where=data.renewable_max_mw > 0,
        )
        values = np.reshape([demand.value_per_mwh * hours for demand in data.demands], (-1, 1))
        self.demand = model.columns(data.demand_mw.shape, 0, data.demand_mw, -values)
        self.shed = model.columns(
            data.load_mw.shape, 0, data.load_mw, penalties.unserved_per_mwh * hours, where=data.load_mw > 0
        )
        self.spill = model.columns(data.load_mw.shape, cost=penalties.surplus_per_mwh * hours)
        self.shortfall = model.columns(
            data.periods, cost=penalties.reserve_shortfall_per_mwh * hours, where=data.reserve_mw > 0
        )
        model.rows([(1, self.shortfall), (1, self.thermal.reserve)], lower=data.reserve_mw, where=data.reserve_mw > 0)

        past = self.thermal.past[self.fleet.falls[:, :, 0]]
        self._modes = np.vstack([self.storage.may_discharge, past])
        self._split(model.model())

    def x_of(self, commitment: Commitment) -> Floats:
        values = np.zeros(self.column_count)
        self.commitment.fill(values, commitment.on)
        values[self._modes] = commitment.modes
        return values[self.x_columns]

    def commitment_of(self, x: Floats) -> Commitment:
        return self.commitment_from(x[self.decisions] > 0.5)

    def commitment_from(self, decisions: ArrayLike) -> Commitment:
        on, modes = np.split(np.asarray(decisions, bool), [len(self.fleet)])
        return Commitment(on, modes)

    def allows(self, commitment: Commitment) -> bool:
        """Whether a commitment has this day's shape and keeps the initial state and the minimum times."""
        if commitment.on.shape != self.commitment.on.shape or commitment.modes.shape != self._modes.shape:
            return False
        x, logic = self.x_of(commitment), self.logic
        rows = logic.matrix @ x
        slack = np.concatenate([x - logic.lower, logic.upper - x, rows - logic.row_lower, logic.row_upper - rows])
        return bool(np.all(slack >= -1e-6))

    def solution(self, x: Floats) -> UcSolution:
        """α = c_I·x and β = b - A_I x (paper, section IV-A). The key is a digest of these, so it shows nothing more."""
        fixed_cost = float(self.logic.cost @ x)
        rhs = self.linkage.rhs + self.linkage.rhs_slope @ x
        base_mw = np.asarray(self.linkage.base_slope @ x).reshape(self.data.load_mw.shape)
        fractional = bool(np.any(x != np.round(x)))
        return UcSolution(digest(fixed_cost, rhs, base_mw)[:_KEY_LENGTH], fixed_cost, rhs, base_mw, fractional)

    def write(
        self, model: Builder, watch: Watch, exchange_limits: tuple[ArrayLike, ArrayLike]
    ) -> tuple[Ints, DispatchBlock]:
        """Adds the whole SCUC to a model. Returns the columns x, and the block that holds y and z."""
        logic = self.logic
        x = model.columns(len(logic.cost), logic.lower, logic.upper, logic.cost, np.asarray(logic.integer))
        model.matrix_rows([(logic.matrix, x)], logic.row_lower, logic.row_upper)
        return x, DispatchBlock(model, self.problem, self.coupling, self.linkage, x, watch, exchange_limits)

    def _split(self, whole: Model) -> None:
        self.column_count = len(whole.cost)
        decisions = np.vstack([self.commitment.on, self._modes])
        implied = (self.commitment.start, self.commitment.stop, self.commitment.tier)
        is_x = np.isin(np.arange(self.column_count), np.concatenate([part.ravel() for part in (decisions, *implied)]))
        x, y = self.x_columns, self.y_columns = np.flatnonzero(is_x), np.flatnonzero(~is_x)
        self.decisions: Ints = np.searchsorted(x, decisions)
        """Where in x the units' states and then the modes stand, by period. They settle the rest of x."""
        self.owner = np.full(len(x), -1)
        """The row of `decisions` that settles each entry of x."""
        for part in (decisions, *implied):
            self.owner[np.searchsorted(x, part[part >= 0])] = np.nonzero(part >= 0)[-2]

        on_x, on_y = whole.matrix[:, x], whole.matrix[:, y]
        mixed = np.diff(on_y.indptr) > 0
        self.logic = Model(
            whole.cost[x],
            whole.lower[x],
            whole.upper[x],
            on_x[~mixed],
            whole.row_lower[~mixed],
            whole.row_upper[~mixed],
            np.asarray(whole.integer)[x],
        )
        lower, upper = whole.row_lower[mixed], whole.row_upper[mixed]
        sign = sparse.diags_array(np.where(np.isfinite(upper), 1.0, -1.0))  # a row >= becomes one <=
        period, bus, injection, role = self._meanings()[:, y]
        self.problem = DispatchProblem(
            network=self.network,
            load_mw=self.data.load_mw,
            cost=whole.cost[y],
            lower=whole.lower[y],
            upper=whole.upper[y],
            period=period.astype(np.int64),
            bus=bus.astype(np.int64),
            injection=injection,
            role=role.astype(np.int64),
            matrix=sparse.csr_array(sign @ on_y[mixed]).sorted_indices(),
            equality=lower == upper,
        )
        rhs = np.where(np.isfinite(upper), upper, -lower)
        self.linkage = Linkage(
            rhs, sparse.csr_array(-sign @ on_x[mixed]), np.zeros_like(self.data.load_mw), self._base_slope()
        )

    def _buses(self, names: Sequence[str]) -> Ints:
        index = {bus: n for n, bus in enumerate(self.data.buses)}
        return np.array([index[name] for name in names], np.int64).reshape(-1, 1)

    def _base_slope(self) -> Matrix:
        places = self.unit_buses[:, None] * self.data.periods + np.arange(self.data.periods)
        entries = (
            np.broadcast_to(self.fleet.min_mw, places.shape).ravel(),
            (places.ravel(), self.decisions[: len(places)].ravel()),
        )
        return sparse.csr_array(entries, (self.data.load_mw.size, len(self.x_columns)))

    def _meanings(self) -> Floats:
        """The period, bus, injection and role of every column."""
        data = self.data
        stores, every_bus = self._buses([store.bus for store in data.storages]), self._buses(data.buses)
        table = np.zeros((4, self.column_count))
        for meaning in (
            _Meaning(self.thermal.output, self.unit_buses[:, None], 1.0),
            _Meaning(self.thermal.reserve),
            _Meaning(self.thermal.segment),
            _Meaning(self.storage.charge, stores, -1.0),
            _Meaning(self.storage.discharge, stores, 1.0),
            _Meaning(self.storage.energy),
            _Meaning(self.renewable, self._buses([plant.bus for plant in data.renewables]), 1.0),
            _Meaning(self.demand, self._buses([demand.bus for demand in data.demands]), -1.0),
            _Meaning(self.shed, every_bus, 1.0, Role.SHED),
            _Meaning(self.spill, every_bus, -1.0, Role.SPILL),
            _Meaning(self.shortfall, role=Role.SHORTFALL),
        ):
            present = meaning.columns >= 0
            for row, value in enumerate((np.arange(data.periods), meaning.bus, meaning.injection, meaning.role)):
                table[row, meaning.columns[present]] = np.broadcast_to(value, present.shape)[present]
        return table


_RECENT: dict[str, Scuc] = {}
_RECENT_COUNT = 32


def scuc_of(data: AreaDay) -> Scuc:
    """The model of a day's input. A worker is sent the same input round after round, so recent models are kept."""
    if (scuc := _RECENT.get(data.input_digest)) is None:
        stale = [key for key, known in list(_RECENT.items()) if known.data.day != data.day]
        for key in stale or list(_RECENT)[:-_RECENT_COUNT]:
            _RECENT.pop(key, None)  # another thread may have dropped it
        scuc = _RECENT[data.input_digest] = Scuc(data)
    return scuc
