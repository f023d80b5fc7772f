"""This module applies an area's time series, outages and time-varying costs to each period of one market day."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import compress
from typing import TYPE_CHECKING, Protocol, TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from clearing.case.area_day import AreaDay, IdleStore
from clearing.case.assets import Demand, Line, Link, Offer, Renewable, Reserve, ReserveOffer, Storage, Unit
from clearing.case.offers import curves_in_force
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.dated import EARLIEST, local_text
from clearing.market.errors import Fault, InputError
from clearing.market.interfaces import Interface
from clearing.market.private import AreaState, UnitState
from clearing.market.rules import Market

if TYPE_CHECKING:
    from clearing.case.area import Area

_LONGEST_STOP_H = 8760.0
"""This caps the hours that a unit counts as having been off, since an outage may have no start time."""
_RAMP_LIMITS = ("ramp_up_mw_per_h", "ramp_down_mw_per_h", "startup_limit_mw", "shutdown_limit_mw")
_STORAGE_LEVELS = ("min_mwh", "capacity_mwh", "loss_per_h")


class _Named(Protocol):
    @property
    def name(self) -> str: ...


Asset = TypeVar("Asset", bound=_Named)


class AreaDayBuilder:
    """This builds an area's unit commitment input (`AreaDay`) from an `Area` that has been cut down to one day."""

    def __init__(self, area: "Area", market: Market, day: date) -> None:
        self._area, self._market, self._day, self._series = area, market, day, area.series
        self._edges: Ints = np.append(area.series.minutes, area.series.minutes[-1] + market.period_minutes)
        self._units, self._unit_mw = self._present_assets("unit", area.units)
        self._plants, self._plant_mw = self._present_assets("plant", area.renewables)
        self._storages, self._storage_mw = self._present_storage()
        self._demands, self._demand_mw = self._present_assets("demand", area.demands)
        self._lines, self._line_mw = self._present_assets("line", area.lines)
        self._links, self._link_mw = self._present_assets("link", area.links)

    def build(self) -> AreaDay:
        """Return the day's unit commitment input, with the time series, outages and cost curves of each period."""
        area, limits = self._area, self._unit_limits()
        offers = {
            unit.name: self._offers(unit, available)
            for unit, available in zip(self._units, limits["unit_available"] > 0, strict=True)
            if not area.offers[unit.name].is_constant
        }
        shares, reserves, (interfaces, of_interfaces) = self._load_shares(), self._reserves(), self._interfaces()
        weights = np.array(list(shares.values()))
        total, reserve = self._series.stack_columns(["load_mw", "reserve_mw"])
        own_loads = self._series.stack_columns([f"{bus}.load_mw" for bus in shares])
        lookahead = len(total) - len(self._market.period_starts(self._day))
        data = AreaDay(
            market=self._market,
            name=area.name,
            day=self._day,
            buses=tuple(shares),
            lines=self._lines,
            units=tuple(
                replace(unit, **vars(offers[unit.name][0])) if unit.name in offers else unit for unit in self._units
            ),
            renewables=self._plants,
            storages=self._storages,
            demands=self._demands,
            load_mw=np.outer(weights / (weights.sum() or 1.0), total) + own_loads,
            reserve_mw=reserve,
            renewable_min_mw=np.minimum(self._values(self._plants, "min_mw", 0.0), self._plant_mw),
            renewable_max_mw=np.minimum(self._values(self._plants, "max_mw", 0.0), self._plant_mw),
            demand_mw=np.minimum(self._values(self._demands, "demand_mw", 0.0), self._demand_mw),
            links=self._links,
            reserves=reserves,
            interfaces=interfaces,
            initial_flow_mw=self._initial_flows(),
            lookahead_periods=lookahead,
            varying_offers={name: own for name, own in offers.items() if len(set(own)) > 1},
            absent=self._absent_state(),
            idle_storage=self._idle_storage(len(total) - lookahead),
            returning=self._hours_out_before_day(),
            warnings=(*self._lookahead_warnings(lookahead), *self._base_warnings(lookahead)),
        )
        return data.with_values(
            **limits,
            **self._branch_limits(),
            **of_interfaces,
            renewable_cost_per_mwh=self._values(self._plants, "cost_per_mwh"),
            demand_value_per_mwh=self._values(self._demands, "value_per_mwh"),
            **{f"unit_{quantity}": self._values(self._units, quantity) for quantity in _RAMP_LIMITS},
            **{f"storage_{quantity}": self._values(self._storages, quantity) for quantity in _STORAGE_LEVELS},
            storage_charge_mw=np.minimum(self._values(self._storages, "charge_mw"), self._storage_mw),
            storage_discharge_mw=np.minimum(self._values(self._storages, "discharge_mw"), self._storage_mw),
            storage_inflow_mw=self._values(self._storages, "inflow_mw", 0.0),
            required_mw=self._values(reserves, "required_mw", 0.0),
        )

    def _present_assets(self, kind: str, assets: Sequence[Asset]) -> tuple[tuple[Asset, ...], Floats]:
        """Return the assets that are not on outage all day, and their available MW by asset and period."""
        available = self._area.outages.available_mw_by_period(kind, [asset.name for asset in assets], self._edges)
        kept = np.asarray(available.any(axis=1))
        return tuple(compress(assets, kept)), available[kept]

    def _present_storage(self) -> tuple[tuple[Storage, ...], Floats]:
        """Return the day's storage assets, and their available MW after outages by asset and period.

        Each asset values its stored energy at the last period's price for that energy. An asset on outage all day is
        left out, unless inflow or losses change the worth of what it stores.
        """
        stores, demands = self._area.storages, {demand.name for demand in self._area.demands}
        stores = tuple(
            store if store.name in demands else replace(store, value_per_mwh=value)  # a shared column is the demand's
            for store, value in zip(stores, self._values(stores, "value_per_mwh")[:, -1].tolist(), strict=True)
        )
        available = self._area.outages.available_mw_by_period("storage", [store.name for store in stores], self._edges)
        costly = np.array([store.value_per_mwh > 0 and self._changes_while_out(store) for store in stores], bool)
        kept = np.asarray(available.any(axis=1)) | costly
        return tuple(compress(stores, kept)), available[kept]

    def _changes_while_out(self, store: Storage) -> bool:
        """Say whether a storage's energy changes during an outage, through an inflow or a standing loss.

        An outage with no start time marks storage that is not built yet, so only an inflow counts for it.
        """
        outages = (each for each in self._area.outages if (each.kind, each.asset) == ("storage", store.name))
        is_built = not any(each.start == EARLIEST and not each.available_mw for each in outages)
        return bool(
            self._values([store], "inflow_mw", 0.0).any() or (is_built and self._values([store], "loss_per_h").any())
        )

    def _idle_storage(self, periods: int) -> dict[str, IdleStore]:
        """Return, by name, the inflow, loss and capacity of each storage that is out all day but whose energy changes.

        Such storage is left out of the day's model. `periods` is the day's length without the look-ahead.
        """
        present = {store.name for store in self._storages}
        return {
            store.name: IdleStore(
                self._values([store], "inflow_mw", 0.0)[0, :periods],
                self._values([store], "loss_per_h")[0, :periods],
                self._values([store], "capacity_mwh")[0, :periods],
            )
            for store in self._area.storages
            if store.name not in present and self._changes_while_out(store)
        }

    def _values(self, assets: Sequence[_Named], quantity: str, default: float | None = None) -> Floats:
        """Return a quantity such as `max_mw` from the area's time series, as an array by asset and period.

        A blank cell takes `default` or, if that is None, the asset's own field of that name.
        """
        defaults = _column(assets, quantity) if default is None else default
        return self._series.stack_columns([f"{asset.name}.{quantity}" for asset in assets], defaults)

    def _unit_limits(self) -> dict[str, Floats]:
        """Return the units' output limits, availability and must-run flags, each an array by unit and period.

        The keys are the names of `AreaDay`'s properties, such as `unit_max_mw`.
        """
        units, derated = self._units, self._unit_mw
        table_least, table_most = _column(units, "min_mw"), _column(units, "max_mw")
        plants = {plant.name for plant in self._area.renewables}  # a column that both could have is the plant's
        own = np.array([unit.name not in plants for unit in units], bool).reshape(-1, 1)
        least = np.where(own, self._values(units, "min_mw"), table_least)
        most = np.minimum(np.where(own, self._values(units, "max_mw"), table_most), derated)
        available = (derated > 0) & (most >= least)
        previous = self._edges[0] - np.array([self._market.period_minutes, 0])
        before = self._area.outages.derates().available_mw_by_period("unit", [unit.name for unit in units], previous)
        deepens = np.diff(np.minimum(np.hstack([before, derated]), table_most), axis=1) < 0
        lost = ~available & np.hstack([np.ones((len(units), 1), bool), available[:, :-1]])
        return {
            "unit_min_mw": np.where(available, least, table_least),
            "unit_max_mw": np.where(available, most, table_most),
            "unit_available": available * 1.0,
            "unit_gives_way": (deepens | lost) * 1.0,
            "unit_must_run": self._values(units, "must_run") * available,
        }

    def _branch_limits(self) -> dict[str, Floats]:
        """Return the flow limits of the AC lines and DC links after outages, each an array by branch and period.

        The keys are the names of `AreaDay`'s properties, such as `line_limit_mw`.
        """
        lines, links, one_limit = self._lines, self._links, self._area.one_limit
        in_service, limit, rating = self._line_mw > 0, self._values(lines, "limit_mw"), _column(lines, "limit_mw")
        emergency_rating = _column(lines, "emergency_limit_mw")
        follows = np.array([("line", line.name) in one_limit for line in lines], bool).reshape(-1, 1)
        emergency = np.where(follows, limit, np.maximum(emergency_rating, np.where(limit > rating, limit, 0.0)))
        forward, reverse = self._values(links, "limit_mw"), self._values(links, "reverse_limit_mw", math.nan)
        follows = np.array([("link", link.name) in one_limit for link in links], bool).reshape(-1, 1)
        reverse = np.where(np.isnan(reverse), np.where(follows, forward, _column(links, "reverse_limit_mw")), reverse)
        return {
            "line_in_service": in_service * 1.0,
            "line_limit_mw": np.where(in_service, np.minimum(limit, self._line_mw), rating),
            "line_emergency_limit_mw": np.where(in_service, np.minimum(emergency, self._line_mw), emergency_rating),
            "link_limit_mw": np.minimum(forward, self._link_mw),
            "link_reverse_limit_mw": np.minimum(reverse, self._link_mw),
        }

    def _interfaces(self) -> tuple[tuple[Interface, ...], dict[str, Floats]]:
        """Return the area's interfaces (limits on sums of flows), and their forward and reverse limits in MW.

        Lines and links that are out all day are removed from the sums. The limits are arrays by interface and period,
        under the keys `interface_limit_mw` and `interface_reverse_limit_mw`.
        """
        present = {("line", line.name) for line in self._lines} | {("link", link.name) for link in self._links}
        given = self._area.interfaces
        limit, reverse = self._values(given, "limit_mw"), self._values(given, "reverse_limit_mw")
        interfaces = tuple(
            replace(
                each,
                members=tuple(member for member in each.members if (member.kind, member.name) in present),
                reverse_limit_mw=each.limit_mw if each.reverse_limit_mw is None else each.reverse_limit_mw,
                initial_mw=each.initial_mw if each.has_ramp else None,
            )
            for each in given
        )
        reverse = np.where(np.isnan(reverse), limit, reverse)
        return interfaces, {"interface_limit_mw": limit, "interface_reverse_limit_mw": reverse}

    def _initial_flows(self) -> dict[str, float]:
        """Return, by name, the MW before the first period on each of the area's tie lines that has a ramp limit.

        A tie with no given initial flow starts from its contracted flow. An interface over these ties is included too,
        if it has both a ramp limit and a given initial flow.
        """
        market, given = self._market, self._area.initial_flow_mw
        if not (ties := [tie for tie in market.ties_of(self._area.name) if market.ramp_applies_to(tie)]):
            return {}
        base = zip(ties, market.tie_periods(self._day, ties).base_mw[:, 0].tolist(), strict=True)
        ramped = (each.name for each in market.interfaces_over(ties) if each.has_ramp and each.name in given)
        return {tie.name: given.get(tie.name, mw) for tie, mw in base} | {name: given[name] for name in ramped}

    def _offers(self, unit: Unit, available: Bools) -> tuple[Offer, ...]:
        """Return a unit's cost curve and start-up costs for each period, with fuel at that period's price.

        A period in which the unit is not `available` needs no costs, and copies those of the nearest available period.
        """
        own, starts = self._area.offers[unit.name], self._edges[:-1]
        usable = np.flatnonzero(available)
        if not len(usable):
            return (Offer(tuple((mw, 0.0) for mw in sorted({unit.min_mw, unit.max_mw}))),) * len(starts)
        costs, startups = curves_in_force(own.costs, starts), curves_in_force(own.startups, starts)
        (prices,) = self._series.stack_columns([f"{own.fuel}.price"], math.nan).tolist()
        offers = {}
        for period in usable:
            cost, start, price = costs[period], startups[period], prices[period]
            if cost is None:
                cause = f"has no offer for {self._format_time(period)}; give it rows with no window as its default"
                raise InputError(Fault(cause, f"areas/{self._area.name}/costs.csv", name=unit.name, column="from"))
            if math.isnan(price) and (cost.burns_fuel or (start and start.burns_fuel)):
                cause = f"has no value, but unit {unit.name} burns {own.fuel} then"
                row = int(self._series.rows[period])
                raise InputError(Fault(cause, self._series.file, row, self._format_time(period), f"{own.fuel}.price"))
            offers[period] = Offer(cost.points_at_fuel_price(price), start.points_at_fuel_price(price) if start else ())
        return tuple(offers[nearest] for nearest in usable[np.abs(np.arange(len(starts))[:, None] - usable).argmin(1)])

    def _load_shares(self) -> dict[str, float]:
        """Return each bus's share of the area's load, for the buses that are modelled on this day.

        A bus with no load is left out if all its equipment is on outage all day.
        """
        area, market = self._area, self._market
        if not area.outages and not market.ties_out:
            return area.load_share
        used = _buses(self._units + self._plants + self._storages + self._demands, self._lines + self._links)
        used |= {tie.bus_in(area.name) for tie in market.ties_of(area.name)}
        known = _buses(area.units + area.renewables + area.storages + area.demands, area.lines + area.links)
        known |= {tie.bus_in(area.name) for tie in market.ties_out if area.name in (tie.from_area, tie.to_area)}
        idle = {bus for bus in known - used if not self._series.stack_columns([f"{bus}.load_mw"]).any()}
        return {bus: share for bus, share in area.load_share.items() if share or bus not in idle} or area.load_share

    def _reserves(self) -> tuple[Reserve, ...]:
        """Return the reserve products required on this day, without offers from assets that are out all day."""
        present = {("unit", unit.name) for unit in self._units} | {("storage", each.name) for each in self._storages}
        everyone = tuple(ReserveOffer(unit.name) for unit in self._units)
        needed = map(np.any, self._values(self._area.reserves, "required_mw", 0.0))
        return tuple(
            replace(each, offers=tuple(one for one in each.offers or everyone if (one.kind, one.asset) in present))
            for each in compress(self._area.reserves, needed)
        )

    def _absent_state(self) -> AreaState:
        """Return the initial state of the units and storage that are out all day, and so are not modelled."""
        units, storages = {unit.name for unit in self._units}, {storage.name for storage in self._storages}
        return AreaState(
            {
                unit.name: UnitState(unit.initial_status_h, unit.initial_mw)
                for unit in self._area.units
                if unit.name not in units
            },
            {each.name: each.initial_mwh for each in self._area.storages if each.name not in storages},
        )

    def _hours_out_before_day(self) -> dict[str, float]:
        """Map the name of each unit that was on outage just before the day to how many hours it had been out.

        Storage that was on outage then is listed too, with 0 hours.
        """
        hours: dict[str, float] = {}
        for outage in self._area.outages:
            if outage.kind in ("unit", "storage") and not outage.available_mw and outage.start < self._edges[0]:
                out_h = min((int(self._edges[0]) - outage.start) / 60, _LONGEST_STOP_H)
                hours[outage.asset] = max(hours.get(outage.asset, 0.0), out_h if outage.kind == "unit" else 0.0)
        return hours

    def _lookahead_warnings(self, periods: int) -> list[str]:
        """Return a warning if the time series ends before the look-ahead (the hours planned past the day's end) does.

        `periods` is the number of look-ahead periods that the series covers.
        """
        market = self._market
        if periods == market.lookahead_periods:
            return []
        return [
            f"area {self._area.name}: the series ends at {self._format_time(-1)}, so the look-ahead of {self._day} "
            f"covers {periods * market.period_hours:g} of its {market.lookahead_hours:g} hours"
        ]

    def _base_warnings(self, lookahead: int) -> list[str]:
        """Return a warning for each tie line from this area whose contracted flow is cancelled by an outage that day.

        `lookahead` is the number of periods past the day's end, which are not checked.
        """
        warnings = []
        for tie in self._market.ties:
            if tie.dated and tie.from_area == self._area.name:
                rated = tie.ratings_by_period(self._edges[: len(self._edges) - lookahead])
                if len(lapsed := np.flatnonzero((rated["available_mw"] == 0) & (rated["base_mw"] != 0))):
                    warnings.append(
                        f"tie {tie.name} is out from {self._format_time(lapsed[0])}, "
                        "and carries no base schedule while it is"
                    )
        return warnings

    def _format_time(self, edge: int | np.integer) -> str:
        """Return the local time of the period boundary with index `edge`, as text for a message."""
        return local_text(self._edges[edge], ZoneInfo(self._market.timezone))


def _column(assets: Sequence[object], field: str) -> Floats:
    """Return one field of each asset, as a column vector."""
    return np.array([getattr(asset, field) for asset in assets], float).reshape(-1, 1)


def _buses(assets: Sequence[Unit | Renewable | Storage | Demand], branches: Sequence[Line | Link]) -> set[str]:
    """Return the buses that the assets and branches are connected to."""
    return {asset.bus for asset in assets} | {bus for each in branches for bus in (each.from_bus, each.to_bus)}
