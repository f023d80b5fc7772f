"""This module reads a PyPSA network's storage units and stores."""

import math
from dataclasses import replace

import numpy as np

from clearing.case.assets import Storage
from clearing.case.importers.pypsa.caps import RatingCaps
from clearing.case.importers.pypsa.grid import bus_of, scale_by_rating
from clearing.case.importers.pypsa.network import Component
from clearing.case.importers.system import Injection, StorageLimits, System
from clearing.market.arrays import Floats


def add_storage_unit(system: System, source: Component, caps: RatingCaps) -> None:
    """Add a PyPSA storage unit to the system as storage, with its inflow and its limits by period."""
    charge, discharge = (
        caps.cap_power(source, scale_by_rating(source, "p_nom", share))
        for share in (0.0 - source.series("p_min_pu", -1.0), source.series("p_max_pu", 1.0))
    )
    initial, inflow = source.number("state_of_charge_initial", 0.0), source.series("inflow", 0.0)
    capacity = scale_by_rating(source, "p_nom", system.constant_series(source.number("max_hours", 1.0)))
    filled = initial + inflow.sum() * system.period_minutes / 60
    capacity = np.minimum(capacity, filled + caps.cap_energy(source, np.maximum(capacity - filled, 0)))
    store = Storage(
        source.name,
        bus_of(system, source),
        *(0.0, 0.0, 0.0, initial, 0.0),
        charge_efficiency=float(source.series("efficiency_store", 1.0)[0]),
        discharge_efficiency=float(source.series("efficiency_dispatch", 1.0)[0]),
        discharge_cost_per_mwh=float(source.series("marginal_cost", 0.0)[0]),
    )
    burns = store.charge_efficiency * store.discharge_efficiency < 1 or store.discharge_cost_per_mwh < 0
    if charge.any() and burns:
        text = "storage never charges and discharges at once, as it may in PyPSA to burn energy at a negative price"
        system.note("approximated", text, store.name)
    if not store.charge_efficiency:  # how a reservoir is often written
        store, charge = replace(store, charge_efficiency=1.0), 0 * charge
    limits = StorageLimits(charge, discharge, 0 * capacity, capacity, _standing_loss(source))
    _add_storage(system, source, store, limits, inflow)


def add_store(system: System, source: Component, caps: RatingCaps) -> None:
    """Add a PyPSA store to the system as storage.

    A store has no limit on its power, so it can fill or empty in one period. Its cost is on its net output.
    """
    name, initial, cost = source.name, source.number("e_initial", 0.0), float(source.series("marginal_cost", 0.0)[0])
    if any(store.name == name for store in system.storages):
        name = f"store {name}"
        system.note("defaulted", "a store with a storage unit's name got its kind in front", name)
    floor, capacity = (
        scale_by_rating(source, "e_nom", source.series(f"e_{end}_pu", x)) for end, x in (("min", 0), ("max", 1))
    )
    floor = np.where(floor < 0, caps.cap_energy(source, np.minimum(floor, 0)), floor)
    capacity = np.minimum(capacity, initial + caps.cap_energy(source, np.maximum(capacity - initial, 0)))
    span_mwh = max(capacity.max(), initial, 0.0) - min(floor.min(), initial, 0.0)
    power = system.constant_series(span_mwh * 60 / system.period_minutes)
    store = Storage(name, bus_of(system, source), *(0.0, 0.0, 0.0, initial, 0.0))
    store = replace(store, charge_cost_per_mwh=0.0 - cost, discharge_cost_per_mwh=cost)
    _add_storage(system, source, store, StorageLimits(power, power, floor, capacity, _standing_loss(source)), 0 * power)


def _standing_loss(source: Component) -> Floats:
    """Return the share of the stored energy that is lost in an hour, by period."""
    if (loss := source.series("standing_loss", 0.0)).min() < 0 or loss.max() > 1:
        source.fail("standing_loss", "must be a share from 0 to 1")
    return loss


def _add_storage(system: System, source: Component, store: Storage, limits: StorageLimits, inflow_mw: Floats) -> None:
    """Add `store` to the system, with the energy set points and cyclic end condition of its PyPSA component `source`.

    If PyPSA lets the stored energy go below zero, all energy levels are shifted up so that the lowest is zero.
    """
    level, cyclic = ("e", "e_cyclic") if source.kind == "stores" else ("state_of_charge", "cyclic_state_of_charge")
    fixed = source.series(f"{level}_set", math.nan)
    if np.any((fixed < limits.min_mwh - 1e-6) | (fixed > limits.capacity_mwh + 1e-6)):
        source.fail(f"{level}_set", "is outside the range of the energy stored")
    floor, capacity = (np.where(np.isnan(fixed), mwh, fixed) for mwh in (limits.min_mwh, limits.capacity_mwh))
    loss, initial, final = limits.loss_per_h, store.initial_mwh, -math.inf
    if source.flag(cyclic):
        solved = float(source.series(level, math.nan)[-1])
        start = (floor[-1] + capacity[-1]) / 2 if math.isnan(solved) else solved
        initial = final = float(np.clip(start, floor[-1], capacity[-1]))
        if floor[-1] < capacity[-1]:
            where = "half full" if math.isnan(solved) else "at the level that the network gives for its end"
            text = f"cyclic storage starts and ends {where}, where PyPSA picks the level"
            system.note("approximated", text, store.name)
    else:  # PyPSA takes no standing loss from the initial level
        loss = np.append(0.0, loss[1:])

    if depth := max(-floor.min(), -initial, 0.0):
        system.note("defaulted", "a store that may go below zero has all its levels raised by that depth", store.name)
        hours = system.period_minutes / 60
        inflow_mw = inflow_mw + depth * (1 - (1 - loss) ** hours) / hours
        if loss.any():
            text = "an inflow offsets the standing loss on that depth, and may be spilled at a negative price"
            system.note("approximated", text, store.name)
    if inflow_mw.any():
        system.add_series(store.bus, f"{store.name}.inflow_mw", inflow_mw)
    system.add_storage(
        replace(store, initial_mwh=initial + depth, final_mwh=max(final + depth, 0.0)),
        limits._replace(min_mwh=floor + depth, capacity_mwh=capacity + depth, loss_per_h=loss),
    )
    mw = source.series("p", 0.0)
    system.dispatch.append(Injection(store.bus, mw, mw, mw))
