"""A PyPSA network's storage units and stores."""

import math
from dataclasses import replace

import numpy as np

from clearing.case.assets import Storage
from clearing.case.importers.pypsa.grid import bus_of
from clearing.case.importers.pypsa.network import Component
from clearing.case.importers.system import Injection, System


def add_storage_unit(system: System, source: Component) -> None:
    bus, rating = bus_of(system, source), source.number("p_nom", 0.0)
    charge, discharge = -rating * source.series("p_min_pu", -1.0), rating * source.series("p_max_pu", 1.0)
    store = Storage(
        source.name,
        bus,
        *system.two_way_limits(bus, "storage", source.name, charge, discharge),
        capacity_mwh=rating * source.number("max_hours", 1.0),
        initial_mwh=source.number("state_of_charge_initial", 0.0),
        final_mwh=0.0,
        charge_efficiency=float(source.series("efficiency_store", 1.0)[0]),
        discharge_efficiency=float(source.series("efficiency_dispatch", 1.0)[0]),
        discharge_cost_per_mwh=float(source.series("marginal_cost", 0.0)[0]),
    )
    if not store.charge_efficiency:  # how a reservoir is often written
        store = replace(store, charge_mw=0.0, charge_efficiency=1.0)
    if (inflow := source.series("inflow", 0.0)).any():
        system.add_series(bus, f"{store.name}.inflow_mw", inflow)
    if store.charge_mw and store.charge_efficiency * store.discharge_efficiency < 1:
        text = "storage never charges and discharges at once, as it may in PyPSA to burn energy at a negative price"
        system.note("approximated", text, store.name)
    _add(system, source, store, "state_of_charge", source.flag("cyclic_state_of_charge"))


def add_store(system: System, source: Component) -> None:
    """A store has no limit on its power, so it can fill or empty in one period."""
    rating, name = source.number("e_nom", 0.0), source.name
    if any(store.name == name for store in system.storages):
        name = f"store {name}"
        system.note("defaulted", "a store with a storage unit's name got its kind in front", name)
    capacity, floor = (rating * float(source.series(f"e_{end}_pu", x)[0]) for end, x in (("max", 1), ("min", 0)))
    power, initial = capacity * 60 / system.period_minutes, source.number("e_initial", 0.0)
    store = Storage(name, bus_of(system, source), power, power, capacity, initial, floor, min_mwh=floor)
    _add(system, source, store, "e", source.flag("e_cyclic"))


def _add(system: System, source: Component, store: Storage, level: str, cyclic: bool) -> None:
    """`level` is the name of the attribute that holds the energy stored."""
    if not 0 <= (loss := float(source.series("standing_loss", 0.0)[0])) < 1:
        source.fail("standing_loss", "must be a share from 0 to below 1")
    final = float(source.series(f"{level}_set", math.nan)[-1])
    if not math.isnan(final):
        store = replace(store, final_mwh=final)
        system.note("approximated", f"{level}_set is the least final level, not the exact one", store.name)
    if cyclic:
        solved = float(source.series(level, math.nan)[-1]) if math.isnan(final) else final
        start = (store.min_mwh + store.capacity_mwh) / 2 if math.isnan(solved) else solved
        initial = float(np.clip(start, store.min_mwh, store.capacity_mwh))
        store = replace(store, final_mwh=initial)
        where = "half full" if math.isnan(solved) else "at the level that the network gives for its end"
        system.note("approximated", f"cyclic storage starts and ends {where}, where PyPSA picks the level", store.name)
    else:  # PyPSA loses nothing of the initial level in the first snapshot
        wanted = store.initial_mwh / (1 - loss) ** (system.period_minutes / 60)
        if (initial := float(np.clip(wanted, store.min_mwh, store.capacity_mwh))) != wanted:
            system.note("approximated", "an initial level outside the storage's range was moved into it", store.name)
    system.storages.append(replace(store, initial_mwh=initial, loss_per_h=loss))
    mw = source.series("p", 0.0)
    system.dispatch.append(Injection(store.bus, mw, mw, mw))
