"""Turns the commitment and tie flows that the market cleared into a full schedule for each of the area's assets."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from clearing.area.model.scuc import Scuc, scuc_of
from clearing.area.subproblem import Point, Subproblem, Terms
from clearing.area.water import postpone_spill, prefer_full_reservoirs
from clearing.case.area_day import AreaDay
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.errors import InputError
from clearing.market.linear_limits import Quantity
from clearing.market.physics.links import link_flows
from clearing.market.physics.sink import take
from clearing.market.private import MODEL_VERSION, AreaState, Commitment, ProductSchedule, UnitSchedule, UnitState

_BANDS_MW = (0.0, 1e-6, 1e-4)
"""These tolerances are tried in turn around the cleared tie flows, until the area's dispatch is feasible.

The flows hold only to the coordinator's solver tolerance, so they may lie just outside what the area can do.
"""
_DIGITS = 7
_FLOW_DIGITS = 6
"""The flows of a day's last period, from which the next day ramps, are rounded to this many decimal places.

Otherwise solver noise would look like a change in the next day's starting state.
"""


def unit_schedule(data: AreaDay, key: str, commitment: Commitment, exchange: Floats) -> UnitSchedule:
    """Return the schedule of all of an area's assets, by dispatching `commitment` at the cleared tie flows `exchange`.

    Of equally cheap dispatches, the one that keeps the most water in reservoirs is taken. `key` is the identifier under
    which the commitment was submitted.
    """
    scuc, version = scuc_of(data), MODEL_VERSION
    if exchange.shape != (len(scuc.coupling), data.day_periods):
        raise InputError(f"the cleared exchange of area {data.name} does not fit its ties and periods")
    if not scuc.allows(commitment):  # one that was cleared under version 1 may stop a must-run unit at a derate
        scuc, version = scuc_of(data.with_values(unit_must_run=data.unit_must_run & ~scuc.availability.gives_way)), 1
    if (point := _dispatch(scuc, commitment, exchange)) is None:
        raise InputError(f"solution {key} of area {data.name} cannot serve the cleared exchange")
    values, last_on_interfaces = np.zeros(scuc.column_count), _last_interface_flows(scuc, point)
    values[scuc.y_columns] = point.y
    values = postpone_spill(scuc, _net_opposing_flows(scuc, values))
    day = _read_schedule(scuc, key, commitment, values, slice(0, data.day_periods), data.state, point.cost)
    if data.lookahead_periods:
        cost = scuc.solution(scuc.x_of(commitment)).lookahead_cost + scuc.lookahead_cost(values[scuc.y_columns])
        day = replace(
            day, lookahead=_read_schedule(scuc, key, commitment, values, slice(data.day_periods, None), day.end, cost)
        )
    absent = (
        data.absent_end_state if version > 1 else replace(data.absent_end_state, storage_mwh=data.absent.storage_mwh)
    )
    states = day.end.units | absent.units, day.end.storage_mwh | absent.storage_mwh
    end = AreaState(*states, _last_tie_flows(scuc, exchange), last_on_interfaces)
    return replace(day, end=end, model_version=version)


def _dispatch(scuc: Scuc, commitment: Commitment, exchange: Floats) -> Point | None:
    """Return a commitment's cheapest dispatch with the tie flows within a tiny tolerance of `exchange`, or None."""
    for band in _BANDS_MW:
        problem = Subproblem(scuc, Terms.between(exchange - band, exchange + band))
        if point := problem.dispatch(commitment):
            return prefer_full_reservoirs(problem, commitment, point)
    return None


def _last_tie_flows(scuc: Scuc, exchange: Floats) -> dict[str, float]:
    """Return the flow on each of the area's ties in the day's last period, and zero for those that are out all day."""
    name, ties = scuc.data.name, scuc.coupling.ties
    flows = np.round(scuc.border.rated.flows(name, exchange[: len(ties)])[:, -1], _FLOW_DIGITS) + 0.0
    out = (tie.name for tie in scuc.data.market.ties_out if name in (tie.from_area, tie.to_area))
    return dict.fromkeys(out, 0.0) | dict(zip(ties, flows.tolist(), strict=True))


def _last_interface_flows(scuc: Scuc, point: Point) -> dict[str, float]:
    """Return the day's last flow on each interface (a limited sum of line flows) inside the area, by name."""
    flows: dict[Quantity, Floats] = {"line": point.line_flow_mw, "link": link_flows(scuc.problem, point.y)}
    return {
        limit.name: round(float(limit.total_mw(flows)[scuc.data.day_periods - 1]), _FLOW_DIGITS) + 0.0
        for limit in scuc.problem.limits
        if limit.kind == "interface"
    }


def _net_opposing_flows(scuc: Scuc, values: Floats) -> Floats:
    """Return the MIP's variable `values` with simultaneous charge and discharge, and two-way link flows, netted out.

    The power that these wasted as losses becomes spill at the same buses. The SCUC allows them only where spill is
    free, so the cost stays the same.
    """
    values, data, storage, levels = np.append(values, 0.0), scuc.data, scuc.storage, scuc.storage.levels
    cycled_mwh = np.minimum(
        values[storage.charge] * levels.stored_per_mw, values[storage.discharge] * levels.drawn_per_mw
    )
    charged, discharged = cycled_mwh / levels.stored_per_mw, cycled_mwh / levels.drawn_per_mw
    values[storage.charge] -= charged
    values[storage.discharge] -= discharged
    returned = values[scuc.links.sent].min(axis=0)
    values[scuc.links.sent] -= returned
    freed = [(store.bus, mw) for store, mw in zip(data.storages, charged - discharged, strict=True)]
    for link, mw in zip(data.links, returned, strict=True):
        freed += [(link.from_bus, link.loss_share * mw), (link.to_bus, link.loss_share * mw)]
    for bus, mw in freed:
        values[scuc.spill[data.buses.index(bus)]] += mw
    return values[:-1]


def _read_schedule(
    scuc: Scuc, key: str, commitment: Commitment, values: Floats, periods: slice, start: AreaState, cost: float
) -> UnitSchedule:
    """Build the schedule of an area's assets over `periods`, from the solved `values` of all the MIP's variables.

    `start` is the assets' state before those periods. `key` and `cost` are the solution's identifier and total cost,
    which are copied into the result.
    """

    def round_mw(mw: Floats) -> Floats:
        return np.round(mw, _DIGITS) + 0.0

    def values_of(columns: Ints) -> Floats:
        return round_mw(take(values, columns[..., periods]))

    data, reserves = scuc.data, scuc.reserves
    units, stores = [unit.name for unit in data.units], [store.name for store in data.storages]
    on = commitment.on[:, periods]
    output = _by_name(units, round_mw(on * scuc.fleet.min_mw + values_of(scuc.thermal.output)))
    energy, (forward, reverse) = _by_name(stores, values_of(scuc.storage.energy)), values_of(scuc.links.sent)
    hours = data.market.period_hours
    end = AreaState(
        units={
            unit: UnitState(_final_status_h(own, start.units[unit].status_h, hours), float(output[unit][-1]))
            for unit, own in zip(units, on, strict=True)
        },
        storage_mwh={store: float(held[-1]) for store, held in energy.items()},
    )
    products = {
        product.name: ProductSchedule(
            _nonzero_by_name(units, values_of(reserves.online[n]) + values_of(reserves.offline[n])),
            _nonzero_by_name(stores, values_of(reserves.stored[n])),
            values_of(reserves.shortfall[n]),
        )
        for n, product in enumerate(data.reserves)
    }
    return UnitSchedule(
        area=data.name,
        day=data.day,
        solution=key,
        cost=cost,
        on=dict(zip(units, on, strict=True)),
        output_mw=output,
        reserve_mw=_by_name(units, values_of(scuc.thermal.reserve)),
        renewable_mw=_by_name((plant.name for plant in data.renewables), values_of(scuc.renewable)),
        storage_mw=_by_name(stores, values_of(scuc.storage.discharge) - values_of(scuc.storage.charge)),
        storage_mwh=energy,
        demand_mw=_by_name((demand.name for demand in data.demands), values_of(scuc.demand)),
        shed_mw=_nonzero_by_name(data.buses, values_of(scuc.shed)),
        spill_mw=_nonzero_by_name(data.buses, values_of(scuc.spill)),
        shortfall_mw=values_of(scuc.shortfall),
        start=start,
        end=end,
        link_mw=_by_name((link.name for link in data.links), forward - reverse),
        storage_spill_mw=_nonzero_by_name(
            stores, round_mw(data.storage_inflow_mw[:, periods] - values_of(scuc.storage.inflow))
        ),
        products=products,
    )


def _by_name(names: Iterable[str], rows: Floats) -> dict[str, Floats]:
    return dict(zip(names, rows, strict=True))


def _nonzero_by_name(names: Iterable[str], rows: Floats) -> dict[str, Floats]:
    """Return a dict from each name to its row of `rows`, without the rows that are all zero."""
    return {name: mw for name, mw in _by_name(names, rows).items() if mw.any()}


def _final_status_h(on: Bools, initial_status_h: float, period_hours: float) -> float:
    """Return for how many hours a unit has been on at the end of a schedule or, as a negative number, off."""
    sign, changes = (1 if on[-1] else -1), np.flatnonzero(on != on[-1])
    if len(changes):
        return round(sign * (len(on) - 1 - int(changes[-1])) * period_hours, _DIGITS)
    return round(sign * (len(on) * period_hours + max(sign * initial_status_h, 0)), _DIGITS)
