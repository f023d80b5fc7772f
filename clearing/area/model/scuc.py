"""An area's security-constrained unit commitment, the paper's (1b) to (1e), split into integers x and dispatch y."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from clearing.area.model.availability import UnitAvailability
from clearing.area.model.boundary import base_schedule_columns, coupling_of, network_of
from clearing.area.model.commitment import CommitmentColumns
from clearing.area.model.fleet import Fleet
from clearing.area.model.interfaces import interface_limits
from clearing.area.model.links import LinkColumns
from clearing.area.model.offers import Offers
from clearing.area.model.reserves import ReserveColumns, useful_reserve_mw
from clearing.area.model.storage import StorageColumns, StorageLevels
from clearing.area.model.targets import reachable_targets
from clearing.area.model.thermal import ThermalColumns
from clearing.area.model.tightening import TightenedBounds
from clearing.case.area_day import AreaDay
from clearing.market.arrays import Bools, Floats, Ints, Matrix
from clearing.market.digest import digest
from clearing.market.errors import Fault, InputError
from clearing.market.network import Monitored
from clearing.market.physics.dispatch import DispatchBlock, Linkage
from clearing.market.physics.power_flow import AREAS_KEPT
from clearing.market.physics.rated_ties import Border
from clearing.market.physics.system import DispatchSystem
from clearing.market.private import Commitment
from clearing.market.submission import DispatchProblem, Role, UcSolution
from clearing.solver import Builder, Model, SolveLimits, Status, solve

_KEY_LENGTH = 16


@dataclass(frozen=True)
class _ColumnLabels:
    """This labels a group of dispatch LP variables with their assets, their buses and their purpose.

    `columns` has the variables' indices, and `block` the numbers of their assets. An asset or bus of -1 means none.
    `injection` is 1 for supply and -1 for demand.
    """

    columns: Ints
    block: ArrayLike = -1
    bus: ArrayLike = -1
    injection: float = 0.0
    role: Role = Role.PRIVATE


class Scuc:
    """This is the MIP for one area's security-constrained unit commitment (SCUC) over a day.

    It is stored in two parts: `logic` has the commitment variables x with their constraints, and `problem` is the
    dispatch LP in the variables y. `linkage` says how x shifts that LP's right-hand side.
    """

    # `x_columns` and `y_columns` are the indices of x and y in the unsplit MIP, to which the other attributes refer.
    # A block is one unit, storage asset or link, numbered in that order. Only the reserve requirements join blocks.
    # A mode is a binary other than a unit's on/off state, such as whether a storage asset may discharge.

    def __init__(self, data: AreaDay) -> None:
        self.data = data
        self.network, skipped_outages = network_of(data)
        self.coupling = coupling_of(data, self.network)
        self.border = Border(data.market, data.day, data.name, self.coupling)
        hours, reach = data.market.period_hours, TightenedBounds(data)
        fleet = self.fleet = Fleet(reach.units, data)
        self.offers = Offers(reach.units, hours, reach.varying_offers) if reach.varying_offers else fleet
        self.availability = UnitAvailability(data, fleet)
        self.unit_buses = self._bus_indices([unit.bus for unit in data.units])[:, 0]

        levels = StorageLevels(data)
        floor_mwh = levels.target_mwh
        if levels.needs_charging:
            self._build(reach, levels, np.zeros_like(floor_mwh))
            floor_mwh = reachable_targets(self)
        self._build(reach, levels, floor_mwh)
        self.warnings = (*data.warnings, *skipped_outages, *reach.warnings, *levels.warnings(floor_mwh))
        self._check_units_can_comply()

    def _build(self, reach: TightenedBounds, levels: StorageLevels, floor_mwh: Floats) -> None:
        """Build the area's MIP, and split it into its commitment part and its dispatch LP.

        `reach` has the assets' power limits. `levels` and `floor_mwh` limit the energy in storage after each period.
        """
        data, fleet, model = self.data, self.fleet, Builder()
        self.commitment = CommitmentColumns(model, fleet, self.offers, self.availability, data.market.period_hours)
        self.thermal = ThermalColumns(
            model, fleet, self.offers, self.availability, self.commitment, useful_reserve_mw(data.most_spinning_mw)
        )
        self.storage = StorageColumns(model, data, reach, levels, floor_mwh)
        self._add_plants_and_demands(model)
        self._add_penalties(model)
        self.links = LinkColumns(model, data, reach)
        self._base_schedules = base_schedule_columns(model, data, self.border)
        self.reserves = ReserveColumns(
            model, data, fleet, self.availability, self.commitment, self.thermal, self.storage
        )

        falls, lossy = self.offers.falls.any(axis=2), self.links.lossy
        self._modes = np.vstack([self.storage.may_discharge, self.thermal.past[falls], self.links.may_reverse[lossy]])
        units, stores, links = self._block_numbers()
        self.block_of_decision: Ints = np.concatenate([units, stores, units[np.nonzero(falls)[1]], links[lossy]])[:, 0]
        """This gives the number of the unit, storage asset or link that each row of binary `decisions` belongs to."""
        self._split_integers_from_dispatch(model.model())

    def x_of(self, commitment: Commitment) -> Floats:
        """Return the values of all commitment variables for an on/off schedule, including its starts and stops."""
        values = np.zeros(self.column_count)
        for columns, are_one in self.commitment.values(np.arange(len(self.fleet)), commitment.on):
            values[columns[are_one]] = 1
        values[self._modes] = commitment.modes
        return values[self.x_columns]

    def commitment_of(self, x: Floats) -> Commitment:
        """Return the on/off schedule that is encoded in `x`, a vector of values of the MIP's commitment variables."""
        return self.commitment_from(x[self.decisions] > 0.5)

    def commitment_from(self, decisions: ArrayLike) -> Commitment:
        """Build a `Commitment` from a table of binary decisions that has one column for each period.

        The first rows are the units' on/off states. The rest are the other binaries, such as storage's direction.
        """
        on, modes = np.split(np.asarray(decisions, bool), [len(self.fleet)])
        return Commitment(on, modes)

    def allows(self, commitment: Commitment) -> bool:
        """Say whether a commitment has the right shape for this day, and meets all constraints on the binaries alone.

        Those include the initial state, minimum up and down times, outages and must-run periods.
        """
        if commitment.on.shape != self.commitment.on.shape or commitment.modes.shape != self._modes.shape:
            return False
        x, logic = self.x_of(commitment), self.logic
        rows = logic.matrix @ x
        slack = np.concatenate([x - logic.lower, logic.upper - x, rows - logic.row_lower, logic.row_upper - rows])
        return bool(np.all(slack >= -1e-6))

    def solution(self, x: Floats) -> UcSolution:
        """Return the record that describes a commitment to the coordinator, given the commitment variables' values `x`.

        The record holds the fixed cost and the dispatch LP's right-hand side. Its identifier is only a hash of its
        contents, so it reveals nothing more.
        """
        # In section IV-A of the paper, the fixed cost is α = c_I·x and the right-hand side is β = b - A_I x.
        fixed_cost = float(self.logic.cost @ x)
        rhs = self.linkage.rhs + self.linkage.rhs_slope @ x
        base_mw = np.asarray(self.linkage.base_slope @ x).reshape(self.data.load_mw.shape)
        fractional = bool(np.any(x != np.round(x)))
        after_day = float(self.logic.cost[self._after_day] @ x[self._after_day])
        key = digest(fixed_cost, rhs, base_mw, *([after_day] if after_day else []))[:_KEY_LENGTH]
        return UcSolution(key, fixed_cost, rhs, base_mw, fractional, after_day)

    def write(
        self,
        model: Builder,
        monitored: Monitored,
        exchange_limits: tuple[ArrayLike, ArrayLike],
        angles: bool = True,
        alone: bool = True,
    ) -> tuple[Ints, DispatchBlock]:
        """Add the area's unit commitment MIP to `model`. Return the commitment columns and the dispatch LP.

        `monitored` lists the line limits to include from the start. `angles=False` omits the border buses' voltage
        angles, which is far quicker. Pass `alone=False` if the area is part of a larger network. In a market that
        checks N-1 security across areas, that leaves the day's N-1 limits to the caller.
        """
        logic = self.logic
        x = model.columns(len(logic.cost), logic.lower, logic.upper, logic.cost, np.asarray(logic.integer))
        model.matrix_rows([(logic.matrix, x)], logic.row_lower, logic.row_upper)
        system = DispatchSystem.of(self.problem, self.coupling, angles, alone)
        return x, DispatchBlock(model, system, self.linkage, x, monitored, exchange_limits)

    def lookahead_cost(self, y: Floats) -> float:
        """Return the cost that the dispatch variables' values `y` incur in the periods after the day's end."""
        return float(self.problem.cost @ (y * (self.problem.period >= self.data.day_periods)))

    def _add_plants_and_demands(self, model: Builder) -> None:
        data, hours = self.data, self.data.market.period_hours
        least, most = data.renewable_min_mw, data.renewable_max_mw
        self.renewable = model.columns(most.shape, least, most, data.renewable_cost_per_mwh * hours, where=most > 0)
        self.demand = model.columns(data.demand_mw.shape, 0, data.demand_mw, -data.demand_value_per_mwh * hours)

    def _add_penalties(self, model: Builder) -> None:
        """Add the spinning reserve requirement, and penalised slacks for shed load, surplus and missing reserve."""
        data, hours, penalties = self.data, self.data.market.period_hours, self.data.market.penalties
        most = data.load_mw if data.sheddable_mw is None else data.sheddable_mw
        self.shed = model.columns(data.load_mw.shape, 0, most, penalties.unserved_per_mwh * hours, where=most > 0)
        self.spill = model.columns(data.load_mw.shape, cost=penalties.surplus_per_mwh * hours)
        required = data.most_spinning_mw > 0
        self.shortfall = model.columns(data.periods, cost=penalties.reserve_shortfall_per_mwh * hours, where=required)
        model.rows([(1, self.shortfall), (1, self.thermal.reserve)], lower=data.reserve_mw, where=required)

    def _check_units_can_comply(self) -> None:
        """Raise an `InputError` that names each unit whose own limits leave it no feasible schedule."""
        # Only a rising minimum output or a ban on starts can do that. A derate cannot: it overrides other limits.
        raised, data = self.availability.floor_mw.max(axis=1) > 0, self.data
        doubtful = np.flatnonzero(raised | ~self.fleet.ramps.may_start.all(axis=1))
        if not len(doubtful) or self._have_schedules(doubtful):
            return
        given = f"given its state at the start of {data.day}, its ramps, its minimum times and must_run"
        faults = []
        for unit in (unit for unit in doubtful if not self._have_schedules(np.array([unit]))):
            quantity, cause = (
                ("min_mw", "rises faster than the unit can follow")
                if raised[unit]
                else ("startup_limit_mw", "rules out a start that the unit needs")
            )
            faults.append(
                Fault(
                    f"{cause}, {given}", f"areas/{data.name}/series.csv", column=f"{data.units[unit].name}.{quantity}"
                )
            )
        raise InputError(faults)

    def _have_schedules(self, units: Ints) -> bool:
        """Say whether each of these units has a schedule that keeps to its own limits, whatever the load."""
        model, logic, problem = Builder(), self.logic, self.problem
        own_x, own_y = np.isin(self.block_of_decision[self.owner], units), np.isin(self.block_of_y, units)
        x = model.columns(len(own_x), logic.lower, logic.upper, integer=np.asarray(logic.integer), where=own_x)
        y = model.columns(len(own_y), problem.lower, problem.upper, where=own_y)
        rows = abs(logic.matrix) @ own_x > 0
        model.matrix_rows([(logic.matrix[rows], x)], logic.row_lower[rows], logic.row_upper[rows])
        rows = abs(problem.matrix) @ ~own_y == 0
        model.matrix_rows([(problem.matrix[rows], y), (-self.linkage.rhs_slope[rows], x)], upper=self.linkage.rhs[rows])
        return solve(model.model(), SolveLimits()).status != Status.INFEASIBLE

    def _block_numbers(self) -> list[Ints]:
        """Number the units, then the storage assets, then the links, from 0. Return a column vector for each kind."""
        counts = np.cumsum([len(self.data.units), len(self.data.storages), len(self.data.links)])
        return np.split(np.arange(counts[-1])[:, None], counts[:-1])

    def _split_integers_from_dispatch(self, whole: Model) -> None:
        """Split the MIP `whole` into a commitment problem and a dispatch LP, and store both on this object.

        Also store how the commitment variables shift the LP's right-hand side.
        """
        self.column_count = len(whole.cost)
        decisions = np.vstack([self.commitment.on, self._modes])
        implied = (self.commitment.start, self.commitment.stop, self.commitment.tier)
        is_x = np.isin(np.arange(self.column_count), np.concatenate([part.ravel() for part in (decisions, *implied)]))
        x, y = self.x_columns, self.y_columns = np.flatnonzero(is_x), np.flatnonzero(~is_x)
        self.decisions: Ints = np.searchsorted(x, decisions)
        """This table, with a column for each period, locates the binary decisions among the commitment variables.

        The units' on/off states come first, and then the other binaries. They imply the remaining variables.
        """
        self.owner = np.full(len(x), -1)
        """This gives, for each commitment variable, the row of the table of binary `decisions` that implies it."""
        self._after_day = np.zeros(len(x), bool)
        for part in (decisions, *implied):
            places, (*_, rows, periods) = np.searchsorted(x, part[part >= 0]), np.nonzero(part >= 0)
            self.owner[places], self._after_day[places] = rows, periods >= self.data.day_periods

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
        period, block, bus, injection, role = self._column_labels()[:, y]
        self.block_of_y: Ints = block.astype(np.int64)
        """This gives the number of the unit, storage asset or link that each dispatch variable belongs to.

        It is -1 for a renewable plant, a demand, a contracted tie flow or a penalty.
        """
        requirements = np.where(self.reserves.rows >= 0, np.cumsum(np.append(mixed, False))[self.reserves.rows] - 1, -1)
        sent = np.searchsorted(y, self.links.sent)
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
            products={product.name: requirements[n] for n, product in enumerate(self.data.reserves)},
            lookahead_periods=self.data.lookahead_periods,
            links={link.name: sent[:, n] for n, link in enumerate(self.data.links)},
            limits=tuple(interface_limits(self.data)),
        )
        rhs = np.where(np.isfinite(upper), upper, -lower)
        self.linkage = Linkage(
            rhs, sparse.csr_array(-sign @ on_x[mixed]), np.zeros_like(self.data.load_mw), self._base_slope()
        )
        self.modes_in_use: Bools = np.isin(self.decisions[len(self.fleet) :], self.linkage.rhs_slope.indices)
        """This marks which binaries other than on/off states, such as storage's direction, affect the dispatch LP.

        It has the shape of `Commitment.modes`.
        """

    def _bus_indices(self, names: Sequence[str]) -> Ints:
        """Return the indices of the named buses, as a column vector."""
        index = {bus: n for n, bus in enumerate(self.data.buses)}
        return np.array([index[name] for name in names], np.int64).reshape(-1, 1)

    def _base_slope(self) -> Matrix:
        """Return the matrix that maps commitment variables to running units' minimum output, by bus and period."""
        places = self.unit_buses[:, None] * self.data.periods + np.arange(self.data.periods)
        entries = (
            np.broadcast_to(self.fleet.min_mw, places.shape).ravel(),
            (places.ravel(), self.decisions[: len(places)].ravel()),
        )
        return sparse.csr_array(entries, (self.data.load_mw.size, len(self.x_columns)))

    def _column_labels(self) -> Floats:
        """Return a table with five rows that describe the MIP's variables, and a column for each variable.

        The rows are the period, the asset's number, the bus, the sign of the power injection, and the kind of penalty
        (such as load shedding), if any.
        """
        data, (units, stores, links) = self.data, self._block_numbers()
        store_buses, every_bus = (
            self._bus_indices([store.bus for store in data.storages]),
            self._bus_indices(data.buses),
        )
        ends = np.stack(
            [self._bus_indices([getattr(link, end) for link in data.links]) for end in ("from_bus", "to_bus")]
        )
        table = np.zeros((5, self.column_count))
        for meaning in (
            _ColumnLabels(self.thermal.output, units, self.unit_buses[:, None], 1.0),
            _ColumnLabels(self.thermal.reserve, units),
            _ColumnLabels(self.thermal.segment, units),
            _ColumnLabels(self.storage.charge, stores, store_buses, -1.0),
            _ColumnLabels(self.storage.discharge, stores, store_buses, 1.0),
            _ColumnLabels(self.storage.energy, stores),
            _ColumnLabels(self.storage.inflow, stores),
            _ColumnLabels(self.storage.fall, stores),
            _ColumnLabels(self.links.sent, links, ends, -1.0),
            _ColumnLabels(self.links.arriving, links, ends[::-1], 1.0),
            _ColumnLabels(self.reserves.online, units),
            _ColumnLabels(self.reserves.offline, units),
            _ColumnLabels(self.reserves.stored, stores),
            _ColumnLabels(
                self.renewable, bus=self._bus_indices([plant.bus for plant in data.renewables]), injection=1.0
            ),
            _ColumnLabels(self.demand, bus=self._bus_indices([demand.bus for demand in data.demands]), injection=-1.0),
            _ColumnLabels(self._base_schedules, bus=self._bus_indices(self.coupling.tie_buses), injection=1.0),
            _ColumnLabels(self.shed, bus=every_bus, injection=1.0, role=Role.SHED),
            _ColumnLabels(self.spill, bus=every_bus, injection=-1.0, role=Role.SPILL),
            _ColumnLabels(self.shortfall, role=Role.SHORTFALL),
            _ColumnLabels(self.reserves.shortfall, role=Role.SHORTFALL),
        ):
            present = meaning.columns >= 0
            values = (np.arange(data.periods), meaning.block, meaning.bus, meaning.injection, meaning.role)
            for row, value in enumerate(values):
                table[row, meaning.columns[present]] = np.broadcast_to(value, present.shape)[present]
        return table


_RECENT: dict[str, Scuc] = {}


def scuc_of(data: AreaDay) -> Scuc:
    """Return the unit commitment model for one area and day, building it only if it is not already cached."""
    if (scuc := _RECENT.get(data.input_digest)) is None:
        stale = [key for key, known in list(_RECENT.items()) if known.data.day != data.day]
        for key in stale or list(_RECENT)[:-AREAS_KEPT]:
            _RECENT.pop(key, None)  # another thread may have dropped it
        scuc = _RECENT[data.input_digest] = Scuc(data)
    return scuc
