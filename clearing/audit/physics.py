"""This module checks an area's unit schedule against its private input data, and costs it by its offers."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from clearing.audit.findings import Checker
from clearing.audit.flow_rules import case_rules, check_rules
from clearing.audit.flows import check_network, islands
from clearing.audit.storage import check_idle_storage, check_storage
from clearing.audit.ties import base_imports, wheeling_cost
from clearing.audit.units import check_units
from clearing.case.area_day import AreaDay
from clearing.case.assets import ReserveOffer
from clearing.market.arrays import Floats
from clearing.market.network import LinePeriods, Network, group_alike_periods
from clearing.market.private import ProductSchedule, UnitSchedule
from clearing.market.submission import Coupling


def check_physics(check: Checker, data: AreaDay, schedule: UnitSchedule, coupling: Coupling, exchange: Floats) -> float:
    """Check an area's unit schedule against all its physical limits, and return its cost, look-ahead hours included.

    `data` is the area's input, with the day's true starting state. `exchange` has its cleared tie imports, reserve and
    angles, laid out as `coupling` says.
    """
    planned = len(schedule.lookahead.shortfall_mw) if schedule.lookahead else 0
    periods = (len(schedule.shortfall_mw), planned)
    if not check.equal("periods of the day and of its look-ahead", (data.day_periods, data.lookahead_periods), periods):
        return math.nan
    whole, index = _with_lookahead(schedule), data.buses.index
    injection, cost = -data.load_mw, check_units(check, data, whole)
    for unit in data.units:
        injection[index(unit.bus)] += whole.output_mw[unit.name]
    cost += check_storage(check, data, whole, network := _network(data))
    for store in data.storages:
        injection[index(store.bus)] += whole.storage_mw[store.name]
    for part in (_check_plants_and_demands, _check_links, _check_shed_and_spill):
        cost += part(check, data, whole, injection)
    held_by_others = np.pad(exchange[len(coupling.ties)], (0, planned)) if coupling.shares_reserve else 0.0
    cost += _check_reserves(check, data, whole, held_by_others) + _add_ties(data, coupling, exchange, injection)
    line_flows = check_network(check, network, injection, coupling, exchange)
    on_links = (whole.link_mw.get(link.name, np.zeros(data.periods)) for link in data.links)
    check_rules(check, case_rules(data), np.vstack([line_flows, *on_links]))
    _check_absent_assets(check, data, schedule)
    if schedule.lookahead:
        after = cost[data.day_periods :].sum()
        check.close("cost after the day's end", after, schedule.lookahead.cost, 0.01 + 1e-7 * abs(after))
    return float(cost.sum())


def _with_lookahead(day: UnitSchedule) -> UnitSchedule:
    """Join a day's schedule and that of its look-ahead into one. The start and end states stay those of the day."""
    if (after := day.lookahead) is None:
        return day

    def join_periods(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
        early, late = np.zeros_like(day.shortfall_mw), np.zeros_like(after.shortfall_mw)
        return {name: np.append(first.get(name, early), second.get(name, late)) for name in first | second}

    products = {
        name: ProductSchedule(
            join_periods(own.units, later.units),
            join_periods(own.storage, later.storage),
            np.append(own.shortfall_mw, later.shortfall_mw),
        )
        for name, own in day.products.items()
        if (later := after.products.get(name))
    }
    series: dict[str, Any] = {
        name: join_periods(value, getattr(after, name))
        for name, value in vars(day).items()
        if isinstance(value, dict) and name != "products"
    }
    return replace(day, **series, products=products, shortfall_mw=np.append(day.shortfall_mw, after.shortfall_mw))


def _add_ties(data: AreaDay, coupling: Coupling, exchange: Floats, injection: Floats) -> Floats:
    """Return an area's wheeling cost by period, and add its look-ahead imports to the bus `injection`.

    In the look-ahead periods after the day's end, ties carry their contracted flows. `exchange` has the cleared imports
    during the day, in the order of `coupling.ties`.
    """
    market, cost = data.market, np.zeros(data.periods)
    for tie, cleared in zip(market.ties_named(coupling.ties), exchange, strict=False):
        after_day = base_imports(market, data.day, data.name, tie, data.lookahead_periods)[data.day_periods :]
        injection[data.buses.index(tie.bus_in(data.name)), data.day_periods :] += after_day
        cost += wheeling_cost(market, tie, np.append(cleared[: data.day_periods], after_day))
    return cost


def _check_absent_assets(check: Checker, data: AreaDay, schedule: UnitSchedule) -> None:
    """Check the end state of each unit and storage asset that is out of service all day.

    Assets may have been added to the input tables since, so only those in the schedule's starting state are checked.
    """
    due, start, end = data.absent_end_state, schedule.start, schedule.end
    for name in sorted(due.units.keys() & start.units.keys()):
        check.equal(f"end state of unit {name}, which is out all day", due.units[name], end.units.get(name))
    check_idle_storage(check, data, schedule)


def _check_between(check: Checker, what: str, least: float | Floats, values: Floats, most: float | Floats) -> Floats:
    """Check that the values lie from `least` to `most`, and return them unchanged."""
    check.at_least(what, least, values)
    check.at_most(what, most, values)
    return values


def _check_plants_and_demands(check: Checker, data: AreaDay, schedule: UnitSchedule, injection: Floats) -> Floats:
    """Check that each renewable plant and flexible demand is scheduled within its MW limits.

    Add their net output to `injection`, and return their cost by period.
    """
    cost_per_h = np.zeros(data.periods)
    for plant, least, most, price in zip(
        data.renewables, data.renewable_min_mw, data.renewable_max_mw, data.renewable_cost_per_mwh, strict=True
    ):
        mw = _check_between(check, f"output of {plant.name}", least, schedule.renewable_mw[plant.name], most)
        injection[data.buses.index(plant.bus)] += mw
        cost_per_h += price * mw
    for demand, most, value in zip(data.demands, data.demand_mw, data.demand_value_per_mwh, strict=True):
        mw = _check_between(check, f"demand {demand.name}", 0.0, schedule.demand_mw[demand.name], most)
        injection[data.buses.index(demand.bus)] -= mw
        cost_per_h -= value * mw
    return data.market.period_hours * cost_per_h


def _check_links(check: Checker, data: AreaDay, schedule: UnitSchedule, injection: Floats) -> Floats:
    """Check the limits of an area's controllable lines, add their flows to `injection`, and return their cost.

    The cost is by period. Losses are computed from the net flow, so sending both ways at once shows as an imbalance.
    """
    cost_per_h = np.zeros(data.periods)
    for link, limit, reverse_limit in zip(data.links, data.link_limit_mw, data.link_reverse_limit_mw, strict=True):
        mw = schedule.link_mw.get(link.name, np.zeros(data.periods))
        _check_between(check, f"flow on link {link.name}", -reverse_limit, mw, limit)
        lost = link.loss_share * np.abs(mw)
        injection[data.buses.index(link.from_bus)] -= mw + lost * (mw < 0)
        injection[data.buses.index(link.to_bus)] += mw - lost * (mw > 0)
        cost_per_h += link.cost_per_mwh * np.abs(mw)
    return data.market.period_hours * cost_per_h


def _check_shed_and_spill(check: Checker, data: AreaDay, schedule: UnitSchedule, injection: Floats) -> Floats:
    """Check the shed load and spilled surplus, add them to `injection`, and return their penalties by period."""
    cost_per_h, penalties, index = np.zeros(data.periods), data.market.penalties, data.buses.index
    for bus, mw in schedule.shed_mw.items():
        load = np.maximum(data.load_mw[index(bus)], 0)
        injection[index(bus)] += _check_between(check, f"shedding at bus {bus}", 0.0, mw, load)
        cost_per_h += penalties.unserved_per_mwh * mw
    for bus, mw in schedule.spill_mw.items():
        injection[index(bus)] -= _check_between(check, f"spill at bus {bus}", 0.0, mw, math.inf)
        cost_per_h += penalties.surplus_per_mwh * mw
    return data.market.period_hours * cost_per_h


def _check_reserves(check: Checker, data: AreaDay, schedule: UnitSchedule, held_by_others: float | Floats) -> Floats:
    """Check an area's reserves against its requirements and its assets' offers, and return their cost by period.

    `held_by_others` is the spinning reserve that its neighbours hold for it. Assets' headroom is checked elsewhere.
    """
    shortfall = _check_between(check, "reserve shortfall", 0.0, schedule.shortfall_mw, math.inf)
    spinning = shortfall + sum(schedule.reserve_mw.values()) + held_by_others
    check.at_least("reserve with its shortfall", data.reserve_mw, spinning)
    cost_per_h = data.market.penalties.reserve_shortfall_per_mwh * shortfall
    check.equal("reserve products", sorted(product.name for product in data.reserves), sorted(schedule.products))
    for product, required in zip(data.reserves, data.required_mw, strict=True):
        if (held := schedule.products.get(product.name)) is None:
            continue
        own = check.within(f"reserve {product.name}")
        offers: dict[tuple[str, str], ReserveOffer] = {(each.kind, each.asset): each for each in product.offers}
        total = _check_between(own, "shortfall", 0.0, held.shortfall_mw, math.inf)
        cost_per_h = cost_per_h + product.shortfall_per_mwh * total
        for kind, holders in (("unit", held.units), ("storage", held.storage)):
            for name, mw in holders.items():
                offer = offers.get((kind, name)) or ReserveOffer(name, max_mw=0.0)
                total = total + _check_between(own, f"held by {kind} {name}", 0.0, mw, offer.max_mw)
                cost_per_h = cost_per_h + offer.cost_per_mwh * mw
        own.at_least("held, with its shortfall", required, total)
    return data.market.period_hours * cost_per_h


def _network(data: AreaDay) -> Network:
    """Build the area's network from its own data, with each period's limits and the outages that it must withstand."""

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
    for periods in group_alike_periods(data.periods, (), in_service) if data.market.security != "none" else ():
        closed = in_service[:, periods[0]]
        state = replace(network, reactance_pu=np.where(closed, network.reactance_pu, np.inf))
        count = islands(state).max()
        for line in np.flatnonzero(closed):
            secured[line, periods] = islands(state, int(line)).max() == count
    return replace(
        network, by_period=LinePeriods(data.line_limit_mw, data.line_emergency_limit_mw, in_service, secured)
    )
