"""Models the reserve products of `reserves.csv`: who holds how much of each, and the area's requirements."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from clearing.area.model.availability import UnitAvailability
from clearing.area.model.commitment import CommitmentColumns, shift_periods, window_terms
from clearing.area.model.fleet import Fleet
from clearing.area.model.storage import StorageColumns
from clearing.area.model.thermal import ThermalColumns
from clearing.area.model.tightening import table_column
from clearing.case.area_day import AreaDay
from clearing.case.assets import Storage, Unit
from clearing.market.arrays import Bools, Floats, Ints
from clearing.solver import Builder


def useful_reserve_mw(required_mw: Floats) -> Floats:
    """Return a cap on the reserve that one unit holds: a little more than the whole requirement.

    The cap changes no optimum. It stops an LP relaxation from meeting the requirement with one large unit barely on.
    It lies above the requirement so that its own dual does not take a share of the reserve's price.
    """
    return np.where(required_mw > 0, 1.01 * required_mw + 0.01, 0.0)


@dataclass(frozen=True, eq=False)
class ReserveOfferTables:
    """This holds the assets' reserve offers: the most MW and the price, as reserve products by assets by periods."""

    most_mw: Floats
    price: Floats
    """This is the offered cost of holding one MW of reserve for one period, by reserve product and asset."""
    response_limits: tuple[tuple[Bools, Floats], ...] = ()
    """These are the limits that ramp rates put on reserve, with one pair for each response time and direction.

    A pair holds a mask of the products that must respond so fast, and the most MW of them that each unit can hold.
    """


class ReserveColumns:
    """This adds the variables and constraints of an area's reserve products to its unit commitment MIP.

    The reserve variables are `online` for running units, `offline` for stopped units and `stored` for storage. Each is
    an array of indices, products by assets by periods. `rows` indexes the requirements, and `shortfall` their slacks.
    """

    def __init__(
        self,
        model: Builder,
        data: AreaDay,
        fleet: Fleet,
        availability: UnitAvailability,
        commitment: CommitmentColumns,
        thermal: ThermalColumns,
        storage: StorageColumns,
    ) -> None:
        self._model, self._data, self._fleet, self._availability, self._x = model, data, fleet, availability, commitment
        self.is_upward = np.array([product.direction == "up" for product in data.reserves], bool)
        offline = table_column(data.reserves, "offline")[:, None] > 0
        self.start_mw = fleet.min_mw + np.minimum(fleet.ramps.startup_limit_mw, availability.room_mw)
        online = self._offers(data.units, "unit", availability.may_run & (fleet.range_mw > 0))
        self.online_offers = replace(online, response_limits=tuple(self._response_limits()))
        startable = availability.may_run & fleet.ramps.may_start & (self.start_mw > 0)
        self.offline_offers = self._offers(data.units, "unit", offline & startable)
        has_power = data.storage_charge_mw + data.storage_discharge_mw > 0
        stored = self._offers(data.storages, "storage", has_power & ~(self.is_upward[:, None, None] & storage.starved))
        self.online, self.offline, self.stored = (
            model.columns(each.most_mw.shape, 0, each.most_mw, each.price, where=each.most_mw > 0)
            for each in (online, self.offline_offers, stored)
        )
        required = data.required_mw
        penalty = table_column(data.reserves, "shortfall_per_mwh") * data.market.period_hours
        self.shortfall = model.columns(required.shape, cost=penalty, where=required > 0)
        if data.reserves:
            self._add_headroom_rows(thermal)
            self._add_online_rows()
            self._add_ramp_rows(thermal)
            self._add_offline_rows()
            self._add_storage_rows(storage)
        holders = np.concatenate([self.online, self.offline, self.stored], axis=1).swapaxes(0, 1)
        self.rows = model.rows([(1, self.shortfall), (1, holders)], lower=required, where=required > 0)

    def _offers(self, assets: Sequence[Unit | Storage], kind: str, able: Bools) -> ReserveOfferTables:
        """Return the MW and the price that each asset offers for each reserve product.

        `kind` is "unit" or "storage". An offer is 0 MW where the mask `able` is false or the product is not required.
        """
        data, index = self._data, {asset.name: n for n, asset in enumerate(assets)}
        most, price = np.zeros((2, len(data.reserves), len(assets), 1))
        for n, product in enumerate(data.reserves):
            for offer in (offer for offer in product.offers if offer.kind == kind):
                most[n, index[offer.asset]], price[n, index[offer.asset]] = offer.max_mw, offer.cost_per_mwh
        required = data.required_mw[:, None]
        most = np.where(price < 0, most, np.minimum(most, useful_reserve_mw(required)))
        return ReserveOfferTables(np.where(able & (required > 0), most, 0.0), price * data.market.period_hours)

    def _add_room_rows(
        self, held: Ints, others: Sequence[tuple[ArrayLike, Ints]], room: ArrayLike = 0.0, where: ArrayLike = True
    ) -> None:
        """Add the constraints: total reserve + the linear terms `others` <= `room`, for each asset and period.

        `held` indexes the reserve variables, as products by assets by periods. A constraint is left out where the asset
        has no such variable, or where the mask `where` is false.
        """
        self._model.rows([*others, (1, held)], upper=room, where=(held >= 0).any(axis=0) & np.asarray(where))

    def _add_headroom_rows(self, thermal: ThermalColumns) -> None:
        """Add constraints that keep a unit's output within its limits even if all its reserve is called.

        Reserves in the same direction add up. The start-up and shut-down limits also apply to upward reserve.
        """
        fleet, x, room = self._fleet, self._x, self._availability.room_mw
        loaded: list[tuple[ArrayLike, Ints]] = [(1.0, thermal.output), (1.0, thermal.reserve), (-room, x.on)]
        start = (np.maximum(room - fleet.ramps.startup_limit_mw, 0), x.start)
        stop_cut = thermal.stop_cut_mw
        brief = fleet.min_up == 1
        self._add_room_rows(self.online[self.is_upward], [*loaded, start, (stop_cut * ~brief, thermal.planned_stop)])
        self._add_room_rows(
            self.online[self.is_upward], [*loaded, (stop_cut, thermal.planned_stop)], where=brief & (stop_cut > 0)
        )
        self._add_room_rows(self.online[~self.is_upward], [(-1.0, thermal.output), (self._availability.floor_mw, x.on)])

    def _response_limits(self) -> Iterator[tuple[Bools, Floats]]:
        """Yield the ramp limits on units' reserve, one for each direction and response time.

        Each is a pair: a mask of the products due within that time, and the MW that each unit can ramp in that time.
        """
        data, fleet, minutes = self._data, self._fleet, table_column(self._data.reserves, "response_minutes")[:, 0]
        for products, ramp in (
            (self.is_upward, data.unit_ramp_up_mw_per_h),
            (~self.is_upward, data.unit_ramp_down_mw_per_h),
        ):
            for time in np.unique(minutes[products & np.isfinite(minutes)]):
                most = np.where(np.isfinite(ramp), np.nan_to_num(ramp, posinf=0.0) * time / 60, fleet.range_mw)
                yield products & (minutes <= time), most

    def _add_online_rows(self) -> None:
        """Limit each unit's online reserve to its offer and to what it can ramp in the response time, or 0 when off.

        A constraint that others already imply is left out.
        """
        on, offers, range_mw = self._x.on, self.online_offers, self._fleet.range_mw
        implied = np.broadcast_to(range_mw, offers.most_mw.shape).copy()
        for products, most in offers.response_limits:
            binds = (most < range_mw) & (most < offers.most_mw[products].sum(axis=0))
            self._add_room_rows(self.online[products], [(-most, on)], where=binds)
            implied[products] = np.minimum(implied[products], most)
        for held, most, otherwise in zip(self.online, offers.most_mw, implied, strict=True):
            self._add_room_rows(held[None], [(-np.minimum(most, otherwise), on)], where=most < otherwise)

    def _add_ramp_rows(self, thermal: ThermalColumns) -> None:
        """Add constraints that keep the sum of a unit's change in output and its reserve within its ramp limit.

        They apply only to reserve products that are declared to count against ramp limits.
        """
        fleet, on, up, down = self._fleet, self._x.on, self._fleet.ramps.up_mw, self._fleet.ramps.down_mw
        held = self.online[np.array([product.within_ramps for product in self._data.reserves])]
        now, before, first = thermal.output, shift_periods(thermal.output), np.arange(on.shape[1]) == 0
        rising: list[tuple[ArrayLike, Ints]] = [(1, now), (1, thermal.reserve), (-1, before), (-up, on)]
        rising.append((np.minimum(up - fleet.ramps.start_mw, 0), self._x.start))
        self._add_room_rows(held, rising, first * fleet.initial_mw, where=up < fleet.range_mw)
        limited = (down < fleet.range_mw) & ~self._availability.gives_way
        stopping = (np.minimum(down - fleet.ramps.stop_mw, 0), self._x.stop)
        self._add_room_rows(
            shift_periods(held), [(-1, now), (1, before), (-down, shift_periods(on)), stopping], where=limited
        )

    def _add_offline_rows(self) -> None:
        """Let a unit hold offline reserve only while it is off, and has been for its minimum down time."""
        most, x = self.start_mw, self._x
        recent_stops = [(most * recent, stop) for recent, stop in window_terms(x.stop, self._fleet.restart_wait)]
        self._add_room_rows(self.offline, [(most, x.on), *recent_stops], most)

    def _add_storage_rows(self, storage: StorageColumns) -> None:
        """Limit storage's reserve to its spare power, and to what its energy or free space can sustain for a period."""
        data, up, down = self._data, self.stored[self.is_upward], self.stored[~self.is_upward]
        self._add_room_rows(up, [(1, storage.discharge), (-1, storage.charge)], data.storage_discharge_mw)
        self._add_room_rows(down, [(-1, storage.discharge), (1, storage.charge)], data.storage_charge_mw)
        levels = storage.levels
        self._add_room_rows(up, [(-1 / levels.drawn_per_mw, storage.energy)], -storage.least_mwh / levels.drawn_per_mw)
        hours, per_mwh = data.market.period_hours, 1 / levels.stored_per_mw
        self._add_room_rows(
            down, [(per_mwh, storage.energy), (-hours * per_mwh, storage.inflow)], per_mwh * levels.ceiling_mwh
        )
