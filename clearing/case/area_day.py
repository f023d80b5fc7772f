"""This module holds all that one area knows about one market day, which is the input of its SCUC."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clearing.case.assets import Demand, Line, Link, Offer, Renewable, Reserve, Storage, Unit
from clearing.market.arrays import Bools, Floats
from clearing.market.digest import digest
from clearing.market.interfaces import Interface
from clearing.market.private import AreaState, UnitState
from clearing.market.ramps import Ramp, ramp_within
from clearing.market.rules import Market, TiePeriods

BY_PERIOD: dict[str, tuple[str, str | float]] = {
    "unit_min_mw": ("units", "min_mw"),
    "unit_max_mw": ("units", "max_mw"),
    "unit_must_run": ("units", "must_run"),
    "unit_ramp_up_mw_per_h": ("units", "ramp_up_mw_per_h"),
    "unit_ramp_down_mw_per_h": ("units", "ramp_down_mw_per_h"),
    "unit_startup_limit_mw": ("units", "startup_limit_mw"),
    "unit_shutdown_limit_mw": ("units", "shutdown_limit_mw"),
    "unit_available": ("units", 1.0),
    "unit_gives_way": ("units", 0.0),
    "renewable_cost_per_mwh": ("renewables", "cost_per_mwh"),
    "demand_value_per_mwh": ("demands", "value_per_mwh"),
    "storage_charge_mw": ("storages", "charge_mw"),
    "storage_discharge_mw": ("storages", "discharge_mw"),
    "storage_min_mwh": ("storages", "min_mwh"),
    "storage_capacity_mwh": ("storages", "capacity_mwh"),
    "storage_loss_per_h": ("storages", "loss_per_h"),
    "storage_inflow_mw": ("storages", 0.0),
    "line_limit_mw": ("lines", "limit_mw"),
    "line_emergency_limit_mw": ("lines", "emergency_limit_mw"),
    "line_in_service": ("lines", 1.0),
    "link_limit_mw": ("links", "limit_mw"),
    "link_reverse_limit_mw": ("links", "reverse_limit_mw"),
    "required_mw": ("reserves", 0.0),
    "interface_limit_mw": ("interfaces", "limit_mw"),
    "interface_reverse_limit_mw": ("interfaces", "reverse_limit_mw"),
}
"""This maps each quantity that may vary by period, such as `unit_max_mw`, to where its constant default is found.

For example, ("units", "max_mw") means the `max_mw` of each of `AreaDay.units`. A number is the default itself.
"""


class IdleStore(NamedTuple):
    """This holds the inflow, standing loss and capacity of a storage that is on outage all day, by period.

    They are needed because inflow and losses still change its stored energy.
    """

    inflow_mw: Floats
    loss_per_h: Floats
    capacity_mwh: Floats

    def energy_after(self, mwh: float, period_hours: float) -> float:
        """Return the MWh stored at the end of the day, from `mwh` at its start."""
        for inflow_mw, loss_per_h, capacity_mwh in zip(*self, strict=True):
            left = mwh * (1 - loss_per_h) ** period_hours
            mwh = max(left, min(left + period_hours * inflow_mw, capacity_mwh))
        return round(float(mwh), 7)


@dataclass(frozen=True, eq=False)
class AreaDay:
    """This is the input of one area's security-constrained unit commitment (SCUC) for one market day.

    Arrays have a row for each asset and a column for each period, including periods planned past the day's end.
    Asset records, such as `units`, hold constant values. Properties, such as `unit_max_mw`, give the values by period
    after outages and derates. Assets that are out in every period are omitted, as are reserve products with no
    requirement. The rows of an array are in the same order as the asset records.
    """

    market: Market
    """This is the market's public data, cut down to the areas that are members on this day and their tie lines."""
    name: str
    day: date
    buses: tuple[str, ...]
    lines: tuple[Line, ...]
    units: tuple[Unit, ...]
    renewables: tuple[Renewable, ...]
    storages: tuple[Storage, ...]
    demands: tuple[Demand, ...]
    load_mw: Floats
    reserve_mw: Floats
    renewable_min_mw: Floats
    renewable_max_mw: Floats
    demand_mw: Floats
    links: tuple[Link, ...] = ()
    reserves: tuple[Reserve, ...] = ()
    lookahead_periods: int = 0
    """This is the number of extra periods past the day's end that the area also plans for."""
    varying: Mapping[str, Floats] = field(default_factory=dict)
    """This holds an array by asset and period for each quantity, such as `unit_max_mw`, that departs from its default.

    The default is the constant in the asset's input table. `BY_PERIOD` lists the keys, and `with_values` sets them.
    """
    varying_offers: Mapping[str, tuple[Offer, ...]] = field(default_factory=dict)
    """This maps the name of each unit whose costs change within the day to its cost curve and start costs by period."""
    absent: AreaState = field(default_factory=lambda: AreaState({}, {}))
    """This is the initial state of the units and storage that are on outage all day, and so are not modelled.

    It is kept so that the next day's initial state can be worked out.
    """
    idle_storage: Mapping[str, IdleStore] = field(default_factory=dict)
    """This holds, by name, the inflow, losses and capacity of each storage that is on outage all day.

    Only storage whose energy changes meanwhile is listed.
    """
    returning: Mapping[str, float] = field(default_factory=dict)
    """This maps the name of each unit that was on outage just before the day to the hours since that outage began.

    Storage that was on outage then is listed too, with 0.
    """
    warnings: tuple[str, ...] = ()
    interfaces: tuple[Interface, ...] = ()
    """These are the limits on sums of flows inside the area, without the lines and links that are out all day."""
    initial_flow_mw: Mapping[str, float] = field(default_factory=dict)
    """This maps the name of each ramp-limited tie line of the area to its flow just before the first period.

    An interface (a weighted sum of tie flows) is listed too if the input gives its initial flow.
    """
    sheddable_mw: Floats | None = None
    """This is the most MW that may be shed, by bus and period. None means that the limit is the bus's load.

    Only planning studies set it, so that contracted exports may be shed too.
    """

    @property
    def periods(self) -> int:
        """This is the number of periods, including the look-ahead periods that are planned past the day's end."""
        return len(self.reserve_mw)

    @property
    def day_periods(self) -> int:
        """This is the number of periods in the market day itself, without those planned past its end."""
        return self.periods - self.lookahead_periods

    def offers(self, unit: Unit) -> tuple[Offer, ...]:
        """Return a unit's cost curve and start-up costs in each period. Each curve runs from `min_mw` to `max_mw`."""
        return self.varying_offers.get(unit.name) or (Offer(unit.cost_points, unit.startups),) * self.periods

    @property
    def unit_min_mw(self) -> Floats:
        """This is each unit's minimum output while on, by unit and period.

        It lies between the unit's constant `min_mw` and `max_mw`, and never above `unit_max_mw`.
        """
        return self._values("unit_min_mw")

    @property
    def unit_max_mw(self) -> Floats:
        return self._values("unit_max_mw")

    @property
    def unit_available(self) -> Bools:
        """This says, by unit and period, whether a unit can run: neither on outage nor limited below its minimum."""
        return self._values("unit_available") > 0

    @property
    def unit_gives_way(self) -> Bools:
        """This is true, by unit and period, where a derate starts or deepens, or the unit becomes unavailable.

        The ramp-down limit, the shut-down limit and the minimum up time are waived on entering such a period.
        """
        return self._values("unit_gives_way") > 0

    @property
    def unit_must_run(self) -> Bools:
        """This is true, by unit and period, where a unit is flagged as must-run and is available.

        It is true even during the minimum down time that follows an outage.
        """
        return self._values("unit_must_run") > 0

    @property
    def unit_ramp_up_mw_per_h(self) -> Floats:
        return self._values("unit_ramp_up_mw_per_h")

    @property
    def unit_ramp_down_mw_per_h(self) -> Floats:
        return self._values("unit_ramp_down_mw_per_h")

    @property
    def unit_startup_limit_mw(self) -> Floats:
        return self._values("unit_startup_limit_mw")

    @property
    def unit_shutdown_limit_mw(self) -> Floats:
        return self._values("unit_shutdown_limit_mw")

    @property
    def renewable_cost_per_mwh(self) -> Floats:
        return self._values("renewable_cost_per_mwh")

    @property
    def demand_value_per_mwh(self) -> Floats:
        return self._values("demand_value_per_mwh")

    @property
    def storage_charge_mw(self) -> Floats:
        return self._values("storage_charge_mw")

    @property
    def storage_discharge_mw(self) -> Floats:
        return self._values("storage_discharge_mw")

    @property
    def storage_inflow_mw(self) -> Floats:
        return self._values("storage_inflow_mw")

    @property
    def storage_min_mwh(self) -> Floats:
        return self._values("storage_min_mwh")

    @property
    def storage_capacity_mwh(self) -> Floats:
        return self._values("storage_capacity_mwh")

    @property
    def storage_loss_per_h(self) -> Floats:
        return self._values("storage_loss_per_h")

    @property
    def line_limit_mw(self) -> Floats:
        return self._values("line_limit_mw")

    @property
    def line_emergency_limit_mw(self) -> Floats:
        return self._values("line_emergency_limit_mw")

    @property
    def line_in_service(self) -> Bools:
        """This says, by line and period, whether a line is in service. One that is not is open, and has no limits."""
        return self._values("line_in_service") > 0

    @property
    def link_limit_mw(self) -> Floats:
        return self._values("link_limit_mw")

    @property
    def link_reverse_limit_mw(self) -> Floats:
        return self._values("link_reverse_limit_mw")

    @property
    def required_mw(self) -> Floats:
        """This is the requirement of each reserve product in each period."""
        return self._values("required_mw")

    @property
    def interface_limit_mw(self) -> Floats:
        return self._values("interface_limit_mw")

    @property
    def interface_reverse_limit_mw(self) -> Floats:
        return self._values("interface_reverse_limit_mw")

    @property
    def interface_ramps(self) -> dict[str, Ramp]:
        """These are the ramp limits of the area's interfaces (weighted sums of line flows), by interface name.

        No limit applies to the step from the day's last period into the extra periods planned past its end.
        """
        of_lines = zip(self.lines, np.where(self.line_in_service, self.line_limit_mw, 0.0), strict=True)
        most = {("line", line.name): np.array([mw, mw]) for line, mw in of_lines}
        of_links = zip(self.links, self.link_limit_mw, self.link_reverse_limit_mw, strict=True)
        most |= {("link", link.name): np.array(mw) for link, *mw in of_links}
        ramps = {}
        for each, *own in zip(self.interfaces, self.interface_limit_mw, self.interface_reverse_limit_mw, strict=True):
            if each.has_ramp:
                members = (one for one in each.members if one.coefficient)
                reach = sum(
                    abs(one.coefficient) * most[one.kind, one.name][:: 1 if one.coefficient > 0 else -1]
                    for one in members
                )
                ramp = ramp_within(
                    each.ramp_mw_per_h * self.market.period_hours, each.initial_mw, np.minimum(own, reach)
                )
                ramp.room_mw[:, self.day_periods : self.day_periods + 1] = np.inf
                ramps[each.name] = ramp
        return ramps

    @property
    def most_spinning_mw(self) -> Floats:
        """This is the most spinning reserve that the area may have to hold, in MW by period.

        It is the area's own requirement, plus the most reserve that it may hold for neighbours over its tie lines.
        No reserve is held for neighbours past the day's end.
        """
        shared = sum(tie.shared_reserve_mw for tie in self.market.ties_of(self.name))
        return self.reserve_mw + shared * (np.arange(self.periods) < self.day_periods)

    @property
    def tie_periods(self) -> TiePeriods:
        """These are the limits and contracted flows of the area's tie lines, by tie and period.

        The ties are in the order of `market.ties_of(name)`, and the periods include those planned past the day's end.
        """
        return self.market.tie_periods(self.day, self.market.ties_of(self.name), self.lookahead_periods)

    def with_undelivered_base_shed(self) -> "AreaDay":
        """Return a copy in which the area may fail to deliver its contracted exports, which then count as shed load."""
        exports = np.zeros_like(self.load_mw)
        for tie, base_mw in zip(self.market.ties_of(self.name), self.tie_periods.base_mw, strict=True):
            exports[self.buses.index(tie.bus_in(self.name))] += np.maximum(-tie.import_sign(self.name) * base_mw, 0)
        return replace(self, sheddable_mw=np.maximum(self.load_mw, 0) + exports) if exports.any() else self

    def with_values(self, **values: Floats | Bools) -> "AreaDay":
        """Return a copy with new arrays, by asset and period, for the quantities named, such as `unit_max_mw`."""
        merged = {**self.varying, **{name: np.asarray(each, float) for name, each in values.items()}}
        differing = {name: each for name, each in merged.items() if np.any(each != self._table_values(name))}
        return replace(self, varying=differing)

    def _values(self, quantity: str) -> Floats:
        """Return a quantity such as `unit_max_mw` by asset and period, whether or not it varies over time."""
        return self.varying[quantity] if quantity in self.varying else self._table_values(quantity)

    def _table_values(self, quantity: str) -> Floats:
        """Return a quantity such as `unit_max_mw` by asset and period, before any time series or outage changes it."""
        owners, source = BY_PERIOD[quantity]
        column = [getattr(asset, source) if isinstance(source, str) else source for asset in getattr(self, owners)]
        return np.repeat(np.array(column, float).reshape(-1, 1), self.periods, axis=1)

    @cached_property
    def input_digest(self) -> str:
        """This is a hash of the day's input, which changes whenever the area's unit commitment problem does."""
        assets = (self.buses, self.lines, self.units, self.renewables, self.storages, self.demands)
        series = (self.load_mw, self.reserve_mw, self.renewable_min_mw, self.renewable_max_mw, self.demand_mw)
        later = (self.links, self.reserves, self.lookahead_periods, self.varying, self.varying_offers)
        terms = self.market.terms_digest(self.name)
        of_a_study = [] if self.sheddable_mw is None else [self.sheddable_mw]
        optional = [each for part in (later, (self.interfaces, self.initial_flow_mw)) if any(part) for each in part]
        return digest(terms, self.name, self.day, assets, series, *optional, *of_a_study)

    @property
    def state(self) -> AreaState:
        """This is the state that the day starts from, including that of the assets that are out all day."""
        return AreaState(
            units={unit.name: UnitState(unit.initial_status_h, unit.initial_mw) for unit in self.units}
            | self.absent.units,
            storage_mwh={storage.name: storage.initial_mwh for storage in self.storages} | self.absent.storage_mwh,
            border_mw=dict(self.initial_flow_mw),
            interface_mw={each.name: each.initial_mw for each in self.interfaces if each.initial_mw is not None},
        )

    @property
    def absent_end_state(self) -> AreaState:
        """This is the end-of-day state of the units and storage that are on outage all day, and so are not modelled.

        The units have stayed off, and the stored energy has changed only by inflow and losses.
        """
        hours = self.day_periods * self.market.period_hours
        units = {name: UnitState(min(start.status_h, 0.0) - hours, 0.0) for name, start in self.absent.units.items()}
        start_mwh = self.absent.storage_mwh
        end_mwh = {
            name: idle.energy_after(start_mwh[name], self.market.period_hours)
            for name, idle in self.idle_storage.items()
        }
        return AreaState(units, start_mwh | end_mwh)

    def with_initial_state(self, state: AreaState) -> "AreaDay":
        """Return a copy of this day's input that starts from `state`, the state at the end of the day before.

        An asset missing from `state` keeps its own initial state. But a missing unit begins off if it was on outage
        just before the day.
        """
        stopped = {name: UnitState(-hours, 0.0) for name, hours in self.returning.items() if hours}
        state = replace(state, units=stopped | state.units)
        units = tuple(
            replace(unit, initial_status_h=end.status_h, initial_mw=end.mw)
            if (end := state.units.get(unit.name))
            else unit
            for unit in self.units
        )
        storages = tuple(
            replace(storage, initial_mwh=state.storage_mwh.get(storage.name, storage.initial_mwh))
            for storage in self.storages
        )
        absent = AreaState(
            {name: state.units.get(name, own) for name, own in self.absent.units.items()},
            {name: state.storage_mwh.get(name, own) for name, own in self.absent.storage_mwh.items()},
        )
        interfaces = tuple(
            replace(each, initial_mw=state.interface_mw.get(each.name, each.initial_mw)) if each.has_ramp else each
            for each in self.interfaces
        )
        # Once its ties' last flows are known, an interface over ties starts from their sum.
        summed = {each.name for each in self.market.interfaces if state.border_mw} - state.border_mw.keys()
        flows = {name: state.border_mw.get(name, mw) for name, mw in self.initial_flow_mw.items() if name not in summed}
        return replace(
            self, units=units, storages=storages, absent=absent, interfaces=interfaces, initial_flow_mw=flows
        )
