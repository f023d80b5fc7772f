"""Checks an area's unit schedule against its real data, period by period, and prices it from the offers."""

import math
from dataclasses import replace

import numpy as np

from clearing.audit.findings import Checker
from clearing.audit.flows import check_network, islands
from clearing.case.area_day import AreaDay
from clearing.case.assets import Storage, Unit
from clearing.market.arrays import Floats
from clearing.market.network import Network
from clearing.market.private import UnitSchedule
from clearing.market.submission import Coupling

_HOURS_TOLERANCE = 1e-5


def check_physics(check: Checker, data: AreaDay, schedule: UnitSchedule, coupling: Coupling, exchange: Floats) -> float:
    """`data` must start from the state that the day really began in. Returns the schedule's cost."""
    hours, penalties, index = data.market.period_hours, data.market.penalties, data.buses.index
    injection, cost = -data.load_mw, 0.0
    for unit in data.units:
        cost += _check_unit(check.within(f"unit {unit.name}"), unit, schedule, hours)
        injection[index(unit.bus)] += schedule.output_mw[unit.name]
    for plant, least, most in zip(data.renewables, data.renewable_min_mw, data.renewable_max_mw, strict=True):
        mw = _between(check, f"output of {plant.name}", least, schedule.renewable_mw[plant.name], most)
        injection[index(plant.bus)] += mw
        cost += hours * plant.cost_per_mwh * mw.sum()
    for demand, most in zip(data.demands, data.demand_mw, strict=True):
        mw = _between(check, f"demand {demand.name}", 0.0, schedule.demand_mw[demand.name], most)
        injection[index(demand.bus)] -= mw
        cost -= hours * demand.value_per_mwh * mw.sum()
    for store in data.storages:
        _check_storage(check.within(f"storage {store.name}"), store, schedule, hours)
        injection[index(store.bus)] += schedule.storage_mw[store.name]
    for bus, mw in schedule.shed_mw.items():
        injection[index(bus)] += _between(
            check, f"shedding at bus {bus}", 0.0, mw, np.maximum(data.load_mw[index(bus)], 0)
        )
        cost += hours * penalties.unserved_per_mwh * mw.sum()
    for bus, mw in schedule.spill_mw.items():
        injection[index(bus)] -= _between(check, f"spill at bus {bus}", 0.0, mw, math.inf)
        cost += hours * penalties.surplus_per_mwh * mw.sum()
    shortfall = _between(check, "reserve shortfall", 0.0, schedule.shortfall_mw, math.inf)
    check.at_least("reserve with its shortfall", data.reserve_mw, shortfall + sum(schedule.reserve_mw.values()))
    check_network(check, _network(data), injection, coupling, exchange)
    return float(cost + hours * penalties.reserve_shortfall_per_mwh * shortfall.sum())


def _between(check: Checker, what: str, least: float | Floats, values: Floats, most: float | Floats) -> Floats:
    check.at_least(what, least, values)
    check.at_most(what, most, values)
    return values


def _check_unit(check: Checker, unit: Unit, schedule: UnitSchedule, hours: float) -> float:
    on, mw, reserve = schedule.on[unit.name], schedule.output_mw[unit.name], schedule.reserve_mw[unit.name]
    was_on = np.append(unit.initial_status_h > 0, on[:-1])
    check.at_least("output", unit.min_mw * on, mw)
    check.at_least("reserve", 0.0, reserve)
    check.at_most("output and reserve", unit.max_mw * on, mw + reserve)
    check.at_least("must run", float(unit.must_run), 1.0 * on)
    above = mw - unit.min_mw * on
    step = np.diff(above, prepend=max(unit.initial_mw - unit.min_mw, 0) * was_on[0])
    check.at_most("ramp up, with reserve", unit.ramp_up_mw_per_h * hours, step + reserve)
    check.at_most("ramp down", unit.ramp_down_mw_per_h * hours, -step)
    check.at_most("output and reserve at a start", np.where(on & ~was_on, unit.startup_limit_mw, np.inf), mw + reserve)
    check.at_most(
        "output and reserve before a stop",
        np.where(was_on & ~on, unit.shutdown_limit_mw, np.inf),
        np.append(unit.initial_mw, (mw + reserve)[:-1]),
    )

    cost = hours * float(np.interp(mw, *np.array(unit.cost_points).T)[on].sum())
    lasted = abs(unit.initial_status_h)
    for period, (before, now) in enumerate(zip(was_on, on, strict=True)):
        if now != before:
            least = unit.min_up_h if before else unit.min_down_h
            check.at_least(f"hours {'on' if before else 'off'} before period {period}", least, lasted, _HOURS_TOLERANCE)
            if now and unit.startups:
                cost += [
                    unit.startups[0][1],
                    *(price for after_h, price in unit.startups if after_h <= lasted + _HOURS_TOLERANCE),
                ][-1]
            lasted = 0.0
        lasted += hours
    end = schedule.end.units[unit.name]
    check.close("status and output at the day's end", [lasted if on[-1] else -lasted, mw[-1]], [end.status_h, end.mw])
    return cost


def _check_storage(check: Checker, store: Storage, schedule: UnitSchedule, hours: float) -> None:
    """Energy is recomputed from the net power, which would not add up had it charged and discharged at once."""
    mw = _between(check, "power", -store.charge_mw, schedule.storage_mw[store.name], store.discharge_mw)
    energy = store.initial_mwh - hours * np.cumsum(
        np.where(mw > 0, mw / store.discharge_efficiency, mw * store.charge_efficiency)
    )
    check.close("energy", _between(check, "energy", 0.0, energy, store.capacity_mwh), schedule.storage_mwh[store.name])
    check.at_least("energy at the day's end", store.final_mwh, energy[-1])
    check.close("energy handed to the next day", energy[-1], schedule.end.storage_mwh[store.name])


def _network(data: AreaDay) -> Network:
    def column(field: str) -> Floats:
        return np.array([getattr(line, field) for line in data.lines], float)

    sending, receiving = (
        np.array([data.buses.index(getattr(line, end)) for line in data.lines], np.int64)
        for end in ("from_bus", "to_bus")
    )
    ratings = map(column, ("reactance_pu", "shift_deg", "limit_mw", "emergency_limit_mw"))
    network = Network(
        data.buses,
        tuple(line.name for line in data.lines),
        sending,
        receiving,
        next(ratings),
        next(ratings),
        next(ratings),
        next(ratings),
        np.empty(0, np.int64),
    )
    if data.market.security == "none":
        return network
    count = islands(network).max()
    return replace(
        network,
        outages=np.array([line for line in range(len(sending)) if islands(network, line).max() == count], np.int64),
    )
