"""This module checks the storage assets' schedules: their energy, targets, spill and reserve."""

import math

import numpy as np

from clearing.audit.findings import MW_TOLERANCE, Checker
from clearing.audit.targets import least_shortfall
from clearing.case.area_day import AreaDay
from clearing.market.arrays import Floats
from clearing.market.network import Network
from clearing.market.private import UnitSchedule


def check_storage(check: Checker, data: AreaDay, schedule: UnitSchedule, network: Network) -> Floats:
    """Check each storage asset's schedule against its energy and reserve limits. Return total cost by period."""
    records = [_StorageRecord(data, n, schedule) for n in range(len(data.storages))]
    for record in records:
        own = check.within(f"storage {record.store.name}")
        record.check_energy(own)
        record.check_reserves(own)
        if schedule.model_version > 1:
            record.check_spill(own)
    short = [(each, np.maximum(each.target - each.energy, 0)) for each in records]
    if short := [(each, mwh) for each, mwh in short if mwh.max() > MW_TOLERANCE]:
        unavoidable = least_shortfall(data, schedule, network, np.array([each.target for each in records]))
        names, missing = ", ".join(each.store.name for each, _ in short), sum(mwh.sum() for _, mwh in short)
        what = "energy missing from min_mwh and final_mwh, against what the network leaves out of reach"
        check.within(f"storage {names}").at_most(what, unavoidable, missing, MW_TOLERANCE * data.periods)
    return sum((record.cost() for record in records), np.zeros(data.periods))


def check_idle_storage(check: Checker, data: AreaDay, schedule: UnitSchedule) -> None:
    """Check the end-of-day energy of each storage asset that is out of service all day."""
    # Skip storage that was added to the input tables after the schedule was made.
    for name in sorted(data.absent.storage_mwh.keys() & schedule.start.storage_mwh.keys()):
        due = data.absent.storage_mwh[name]
        if schedule.model_version > 1 and (idle := data.idle_storage.get(name)):
            for inflow_mw, loss_per_h, capacity_mwh in zip(*idle, strict=True):
                left = due * (1 - loss_per_h) ** data.market.period_hours
                due = left + min(inflow_mw * data.market.period_hours, max(capacity_mwh - left, 0))
        check.close(
            f"energy of storage {name}, which is out all day", due, schedule.end.storage_mwh.get(name, math.nan)
        )


class _StorageRecord:
    """This checks one storage asset's schedule against its limits, and computes its cost.

    Stored energy is recomputed from net power, so charging and discharging at once shows up as a mismatch.
    """

    def __init__(self, data: AreaDay, n: int, schedule: UnitSchedule) -> None:
        self.data, self.schedule, self.hours = data, schedule, data.market.period_hours
        store = self.store = data.storages[n]
        self.charge_mw, self.discharge_mw = data.storage_charge_mw[n], data.storage_discharge_mw[n]
        self.inflow_mw, self.kept = data.storage_inflow_mw[n], (1 - data.storage_loss_per_h[n]) ** self.hours
        none, capacity = np.zeros(data.periods), data.storage_capacity_mwh[n]
        self.mw, self.spill_mw = schedule.storage_mw[store.name], schedule.storage_spill_mw.get(store.name, none)
        self.taken_mw = self.inflow_mw - self.spill_mw
        drawn_mw = np.where(self.mw > 0, self.mw / store.discharge_efficiency, self.mw * store.charge_efficiency)
        self.energy = self._levels(self.taken_mw - drawn_mw, none - np.inf, none + np.inf)

        fullest = self._levels(self.inflow_mw + self.charge_mw * store.charge_efficiency, none, capacity)
        self.least = np.minimum(data.storage_min_mwh[n], fullest)
        self.target = np.append(self.least[:-1], max(self.least[-1], min(store.final_mwh, fullest[-1])))
        emptiest = self._levels(-self.discharge_mw / store.discharge_efficiency, self.target, none + np.inf)
        self.most = np.maximum(capacity, emptiest)

        self.held = {"up": none, "down": none}
        for product in (product for product in data.reserves if product.name in schedule.products):
            own = schedule.products[product.name].storage.get(store.name, 0.0)
            self.held[product.direction] = self.held[product.direction] + own
        self.space_mwh = self.most - self.energy + self.hours * self.taken_mw
        """This is the further energy that the storage could take in each period, if it spilled all of its inflow."""

    def _levels(self, gain_mw: Floats, bottom: Floats, top: Floats) -> Floats:
        """Return the MWh stored at each period's end under a net inflow of `gain_mw`, clipped to [`bottom`, `top`]."""
        levels = [self.store.initial_mwh]
        for kept, gain, least, most in zip(self.kept, gain_mw, bottom, top, strict=True):
            levels.append(max(min(kept * levels[-1] + self.hours * gain, most), least))
        return np.array(levels[1:])

    def check_energy(self, check: Checker) -> None:
        """Check that a storage asset's scheduled power, spill and stored energy are within its limits.

        Also check that the recorded energy matches the energy recomputed from charging and discharging.
        """
        name, schedule = self.store.name, self.schedule
        for what, least, values, most in (
            ("power", -self.charge_mw, self.mw, self.discharge_mw),
            ("spill", 0.0, self.spill_mw, self.inflow_mw),
            ("energy", 0.0, self.energy, self.most),
        ):
            check.at_least(what, least, values)
            check.at_most(what, most, values)
        check.close("energy", self.energy, schedule.storage_mwh[name])
        at_midnight = self.energy[self.data.day_periods - 1]
        check.close("energy handed to the next day", at_midnight, schedule.end.storage_mwh[name])

    def check_reserves(self, check: Checker) -> None:
        """Check that the asset has the power and the energy to deliver its reserve in each direction."""
        store, spare_mwh = self.store, np.maximum(self.energy - self.least, 0)
        for direction, power, backed in (
            ("up", self.discharge_mw - self.mw, spare_mwh * store.discharge_efficiency / self.hours),
            ("down", self.charge_mw + self.mw, self.space_mwh / store.charge_efficiency / self.hours),
        ):
            if self.held[direction].any():
                check.at_most(f"{direction} reserve, against its power", power, self.held[direction])
                check.at_most(f"{direction} reserve, against its energy", backed, self.held[direction])

    def check_spill(self, check: Checker) -> None:
        """Check that the storage asset spilled no inflow that it could have stored without breaking a later limit."""
        # Inflow could have been stored if there was room for it then, and it could be kept or spilled ever after.
        unreserved = self.space_mwh - self.hours * self.store.charge_efficiency * self.held["down"]
        room = self.most - self.energy
        for period in reversed(range(1, len(room))):
            if self.kept[period]:
                carried = min(room[period] + self.hours * self.taken_mw[period], unreserved[period])
                room[period - 1] = min(room[period - 1], carried / self.kept[period])
        check.at_most("spill that it had room for", 0.0, np.minimum(self.hours * self.spill_mw, room))

    def cost(self) -> Floats:
        """Return, by period, the cost of charging and discharging, less the value of any gain in stored energy."""
        store, mw = self.store, self.mw
        cost = self.hours * np.where(mw > 0, store.discharge_cost_per_mwh * mw, -store.charge_cost_per_mwh * mw)
        return cost - store.value_per_mwh * np.diff(self.energy, prepend=store.initial_mwh)
