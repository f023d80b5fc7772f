"""Checks an area's unit schedule against its real data, period by period, and prices it from the offers."""

import math
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from clearing.audit.findings import Checker
from clearing.audit.flows import check_network, islands
from clearing.audit.ties import base_imports, wheeling_cost
from clearing.audit.units import check_units
from clearing.case.area_day import AreaDay
from clearing.case.assets import ReserveOffer
from clearing.market.arrays import Floats
from clearing.market.network import LinePeriods, Network, alike_periods
from clearing.market.private import ProductSchedule, UnitSchedule
from clearing.market.submission import Coupling


def check_physics(check: Checker, data: AreaDay, schedule: UnitSchedule, coupling: Coupling, exchange: Floats) -> float:
    """`data` must start from the state that the day really began in. Returns the cost, with the look-ahead's."""
    planned = len(schedule.lookahead.shortfall_mw) if schedule.lookahead else 0
    periods = (len(schedule.shortfall_mw), planned)
    if not check.equal("periods of the day and of its look-ahead", (data.day_periods, data.lookahead_periods), periods):
        return math.nan
    whole, index = _with_lookahead(schedule), data.buses.index
    injection, cost = -data.load_mw, check_units(check, data, whole)
    for unit in data.units:
        injection[index(unit.bus)] += whole.output_mw[unit.name]
    for n, store in enumerate(data.storages):
        cost += _check_storage(check.within(f"storage {store.name}"), data, n, whole)
        injection[index(store.bus)] += whole.storage_mw[store.name]
    for part in (_check_plants_and_demands, _check_links, _check_shed_and_spill):
        cost += part(check, data, whole, injection)
    cost += _check_reserves(check, data, whole) + _add_ties(data, coupling, exchange, injection)
    check_network(check, _network(data), injection, coupling, exchange)
    _check_absent(check, data, schedule)
    if schedule.lookahead:
        after = cost[data.day_periods :].sum()
        check.close("cost after the day's end", after, schedule.lookahead.cost, 0.01 + 1e-7 * abs(after))
    return float(cost.sum())


def _with_lookahead(day: UnitSchedule) -> UnitSchedule:
    """One schedule over all the periods. Its states stay those of the day."""
    if (after := day.lookahead) is None:
        return day

    def joined(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
        early, late = np.zeros_like(day.shortfall_mw), np.zeros_like(after.shortfall_mw)
        return {name: np.append(first.get(name, early), second.get(name, late)) for name in first | second}

    products = {
        name: ProductSchedule(
            joined(own.units, later.units),
            joined(own.storage, later.storage),
            np.append(own.shortfall_mw, later.shortfall_mw),
        )
        for name, own in day.products.items()
        if (later := after.products.get(name))
    }
    series: dict[str, Any] = {
        name: joined(value, getattr(after, name))
        for name, value in vars(day).items()
        if isinstance(value, dict) and name != "products"
    }
    return replace(day, **series, products=products, shortfall_mw=np.append(day.shortfall_mw, after.shortfall_mw))


def _add_ties(data: AreaDay, coupling: Coupling, exchange: Floats, injection: Floats) -> Floats:
    """Adds the base schedules that flow after the day's end. Returns the area's half of the wheeling charges."""
    market, cost = data.market, np.zeros(data.periods)
    for tie, cleared in zip(market.ties_named(coupling.ties), exchange, strict=False):
        after_day = base_imports(market, data.day, data.name, tie, data.lookahead_periods)[data.day_periods :]
        injection[data.buses.index(tie.bus_in(data.name)), data.day_periods :] += after_day
        cost += wheeling_cost(market, tie, np.append(cleared[: data.day_periods], after_day))
    return cost


def _check_absent(check: Checker, data: AreaDay, schedule: UnitSchedule) -> None:
    """An asset that is out all day may have been added to the tables since, so only those that the day knew count."""
    due, start, end = data.absent_at_end, schedule.start, schedule.end
    for name in sorted(due.units.keys() & start.units.keys()):
        check.equal(f"end state of unit {name}, which is out all day", due.units[name], end.units.get(name))
    for name in sorted(due.storage_mwh.keys() & start.storage_mwh.keys()):
        check.equal(f"energy of storage {name}, which is out all day", due.storage_mwh[name], end.storage_mwh.get(name))


def _between(check: Checker, what: str, least: float | Floats, values: Floats, most: float | Floats) -> Floats:
    check.at_least(what, least, values)
    check.at_most(what, most, values)
    return values


def _check_plants_and_demands(check: Checker, data: AreaDay, schedule: UnitSchedule, injection: Floats) -> Floats:
    cost_per_h = np.zeros(data.periods)
    for plant, least, most, price in zip(
        data.renewables, data.renewable_min_mw, data.renewable_max_mw, data.renewable_cost_per_mwh, strict=True
    ):
        mw = _between(check, f"output of {plant.name}", least, schedule.renewable_mw[plant.name], most)
        injection[data.buses.index(plant.bus)] += mw
        cost_per_h += price * mw
    for demand, most, value in zip(data.demands, data.demand_mw, data.demand_value_per_mwh, strict=True):
        mw = _between(check, f"demand {demand.name}", 0.0, schedule.demand_mw[demand.name], most)
        injection[data.buses.index(demand.bus)] -= mw
        cost_per_h -= value * mw
    return data.market.period_hours * cost_per_h


def _check_links(check: Checker, data: AreaDay, schedule: UnitSchedule, injection: Floats) -> Floats:
    """Losses are taken from the net flow, so the buses would not balance had a link sent both ways at once."""
    cost_per_h = np.zeros(data.periods)
    for link, limit, reverse_limit in zip(data.links, data.link_limit_mw, data.link_reverse_limit_mw, strict=True):
        mw = schedule.link_mw.get(link.name, np.zeros(data.periods))
        _between(check, f"flow on link {link.name}", -reverse_limit, mw, limit)
        lost = link.loss_share * np.abs(mw)
        injection[data.buses.index(link.from_bus)] -= mw + lost * (mw < 0)
        injection[data.buses.index(link.to_bus)] += mw - lost * (mw > 0)
        cost_per_h += link.cost_per_mwh * np.abs(mw)
    return data.market.period_hours * cost_per_h


def _check_shed_and_spill(check: Checker, data: AreaDay, schedule: UnitSchedule, injection: Floats) -> Floats:
    cost_per_h, penalties, index = np.zeros(data.periods), data.market.penalties, data.buses.index
    for bus, mw in schedule.shed_mw.items():
        load = np.maximum(data.load_mw[index(bus)], 0)
        injection[index(bus)] += _between(check, f"shedding at bus {bus}", 0.0, mw, load)
        cost_per_h += penalties.unserved_per_mwh * mw
    for bus, mw in schedule.spill_mw.items():
        injection[index(bus)] -= _between(check, f"spill at bus {bus}", 0.0, mw, math.inf)
        cost_per_h += penalties.surplus_per_mwh * mw
    return data.market.period_hours * cost_per_h


def _check_reserves(check: Checker, data: AreaDay, schedule: UnitSchedule) -> Floats:
    """The requirements and the offers. Whether an asset has the room is checked with that asset."""
    shortfall = _between(check, "reserve shortfall", 0.0, schedule.shortfall_mw, math.inf)
    check.at_least("reserve with its shortfall", data.reserve_mw, shortfall + sum(schedule.reserve_mw.values()))
    cost_per_h = data.market.penalties.reserve_shortfall_per_mwh * shortfall
    check.equal("reserve products", sorted(product.name for product in data.reserves), sorted(schedule.products))
    for product, required in zip(data.reserves, data.required_mw, strict=True):
        if (held := schedule.products.get(product.name)) is None:
            continue
        own = check.within(f"reserve {product.name}")
        offers: dict[tuple[str, str], ReserveOffer] = {(each.kind, each.asset): each for each in product.offers}
        total = _between(own, "shortfall", 0.0, held.shortfall_mw, math.inf)
        cost_per_h = cost_per_h + product.shortfall_per_mwh * total
        for kind, holders in (("unit", held.units), ("storage", held.storage)):
            for name, mw in holders.items():
                offer = offers.get((kind, name)) or ReserveOffer(name, max_mw=0.0)
                total = total + _between(own, f"held by {kind} {name}", 0.0, mw, offer.max_mw)
                cost_per_h = cost_per_h + offer.cost_per_mwh * mw
        own.at_least("held, with its shortfall", required, total)
    return data.market.period_hours * cost_per_h


def _check_storage(check: Checker, data: AreaDay, n: int, schedule: UnitSchedule) -> Floats:
    """Energy is recomputed from the net power, which would not add up had it charged and discharged at once."""
    store, hours, none = data.storages[n], data.market.period_hours, np.zeros(data.periods)
    charge_mw, discharge_mw, inflow_mw = (
        data.storage_charge_mw[n],
        data.storage_discharge_mw[n],
        data.storage_inflow_mw[n],
    )
    mw = _between(check, "power", -charge_mw, schedule.storage_mw[store.name], discharge_mw)
    taken = inflow_mw - _between(check, "spill", 0.0, schedule.storage_spill_mw.get(store.name, none), inflow_mw)

    def levels(gain_mw: Floats, top: float) -> Floats:
        kept = (1 - store.loss_per_h) ** hours
        held = accumulate(gain_mw, lambda mwh, gain: min(kept * mwh + hours * gain, top), initial=store.initial_mwh)
        return np.array(list(held)[1:])

    energy = levels(taken - np.where(mw > 0, mw / store.discharge_efficiency, mw * store.charge_efficiency), math.inf)
    fullest = levels(inflow_mw + charge_mw * store.charge_efficiency, store.capacity_mwh)
    least = np.minimum(store.min_mwh, fullest)
    check.close(
        "energy", _between(check, "energy", least, energy, store.capacity_mwh), schedule.storage_mwh[store.name]
    )
    check.at_least("energy at the day's end", min(store.final_mwh, fullest[-1]), energy[-1])
    check.close("energy handed to the next day", energy[data.day_periods - 1], schedule.end.storage_mwh[store.name])

    held = {"up": none, "down": none}
    for product in (product for product in data.reserves if product.name in schedule.products):
        held[product.direction] = held[product.direction] + schedule.products[product.name].storage.get(store.name, 0.0)
    space = store.capacity_mwh - energy + hours * taken
    for direction, power, backed in (
        ("up", discharge_mw - mw, (energy - least) * store.discharge_efficiency / hours),
        ("down", charge_mw + mw, space / store.charge_efficiency / hours),
    ):
        if held[direction].any():
            check.at_most(f"{direction} reserve, against its power", power, held[direction])
            check.at_most(f"{direction} reserve, against its energy", backed, held[direction])
    return hours * np.where(mw > 0, store.discharge_cost_per_mwh * mw, -store.charge_cost_per_mwh * mw)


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
    in_service = data.line_in_service
    secured = np.zeros_like(in_service)
    for periods in alike_periods(data.periods, (), in_service) if data.market.security != "none" else ():
        closed = in_service[:, periods[0]]
        state = replace(network, reactance_pu=np.where(closed, network.reactance_pu, np.inf))
        count = islands(state).max()
        for line in np.flatnonzero(closed):
            secured[line, periods] = islands(state, int(line)).max() == count
    return replace(
        network, by_period=LinePeriods(data.line_limit_mw, data.line_emergency_limit_mw, in_service, secured)
    )
