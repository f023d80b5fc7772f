"""Turns a cleared solution back into the area's own unit schedule."""

from collections.abc import Iterable

import numpy as np

from clearing.area.model.scuc import scuc_of
from clearing.area.subproblem import Subproblem, Terms
from clearing.case.area_day import AreaDay
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.errors import InputError
from clearing.market.physics.sink import take
from clearing.market.private import AreaState, Commitment, UnitSchedule, UnitState

_BANDS_MW = (0.0, 1e-6, 1e-4)
"""The coordinator's exchange holds only to its solver's tolerance, so it may lie just outside what the area can do."""
_DIGITS = 7


def unit_schedule(data: AreaDay, key: str, commitment: Commitment, exchange: Floats) -> UnitSchedule:
    """The least-cost dispatch of the commitment at the cleared exchange."""
    scuc = scuc_of(data)
    if exchange.shape != (len(scuc.coupling), data.periods):
        raise InputError(f"the cleared exchange of area {data.name} does not fit its ties and periods")
    points = (
        Subproblem(scuc, Terms.between(exchange - band, exchange + band)).dispatched(commitment) for band in _BANDS_MW
    )
    point = next(filter(None, points), None)
    if point is None:
        raise InputError(f"solution {key} of area {data.name} cannot serve the cleared exchange")
    values = np.zeros(scuc.column_count)
    values[scuc.y_columns] = point.y

    def of(columns: Ints) -> Floats:
        return np.round(take(values, columns), _DIGITS) + 0.0

    def by_name(names: Iterable[str], rows: Floats) -> dict[str, Floats]:
        return dict(zip(names, rows, strict=True))

    units, stores = [unit.name for unit in data.units], [store.name for store in data.storages]
    output = by_name(units, np.round(commitment.on * scuc.fleet.min_mw + of(scuc.thermal.output), _DIGITS) + 0.0)
    energy = by_name(stores, of(scuc.storage.energy))
    hours = data.market.period_hours
    end = AreaState(
        units={
            unit.name: UnitState(_final_status_h(on, unit.initial_status_h, hours), float(output[unit.name][-1]))
            for unit, on in zip(data.units, commitment.on, strict=True)
        },
        storage_mwh={store: float(held[-1]) for store, held in energy.items()},
    )
    return UnitSchedule(
        area=data.name,
        day=data.day,
        solution=key,
        cost=point.cost,
        on=dict(zip(units, commitment.on, strict=True)),
        output_mw=output,
        reserve_mw=by_name(units, of(scuc.thermal.reserve)),
        renewable_mw=by_name((plant.name for plant in data.renewables), of(scuc.renewable)),
        storage_mw=by_name(stores, of(scuc.storage.discharge) - of(scuc.storage.charge)),
        storage_mwh=energy,
        demand_mw=by_name((demand.name for demand in data.demands), of(scuc.demand)),
        shed_mw={bus: mw for bus, mw in by_name(data.buses, of(scuc.shed)).items() if mw.any()},
        spill_mw={bus: mw for bus, mw in by_name(data.buses, of(scuc.spill)).items() if mw.any()},
        shortfall_mw=of(scuc.shortfall),
        start=data.state,
        end=end,
    )


def _final_status_h(on: Bools, initial_status_h: float, period_hours: float) -> float:
    sign, changes = (1 if on[-1] else -1), np.flatnonzero(on != on[-1])
    if len(changes):
        return round(sign * (len(on) - 1 - int(changes[-1])) * period_hours, _DIGITS)
    return round(sign * (len(on) * period_hours + max(sign * initial_status_h, 0)), _DIGITS)
