"""This module chooses a penalty price that is high enough to stand for a hard constraint of an imported model."""

from collections.abc import Iterator

import numpy as np

from clearing.case.assets import Unit
from clearing.case.importers.system import STIFF_PENALTY, Fuel, System
from clearing.market import limits

_NO_FUEL = Fuel("", np.zeros(1), [0.0], [0.0])


def stiff_penalty(system: System, least: float = STIFF_PENALTY) -> float:
    """Return a penalty per MWh that is high enough to act as a hard constraint.

    It is ten times the system's highest price, and no lower than `least`.
    """
    prices = [plant.cost_per_mwh for plant, _, _ in system.renewables]
    prices += [demand.value_per_mwh for demand in system.demands] + [line.cost_per_mwh for line in system.dc_lines]
    prices += [abs(each.charge_cost_per_mwh) + abs(each.discharge_cost_per_mwh) for each in system.storages]
    prices += [np.abs(values).max() for _, column, values in system.series if column.endswith("_per_mwh")]
    prices += [price for unit in system.units for price in _prices_of(system, unit)]
    return min(max(least, float(f"{10 * np.abs(prices).max(initial=0.0):.3g}")), limits.MAGNITUDE)


def _prices_of(system: System, unit: Unit) -> Iterator[float]:
    """Yield a unit's costs per MWh, so that penalties can be set above them. Fuel is taken at its highest price.

    First come a cost curve's marginal costs. Then comes the average cost of a one-period run at full output, start-up
    included, unless the unit is must-run.
    """
    fuel = system.fuels.get(unit.name, _NO_FUEL)
    starts = [cost for _, cost in unit.startups] + list(system.start_costs.get(unit.name, ()))
    start = max(starts, default=0.0) + fuel.price.max() * max(fuel.per_start, default=0.0)
    for points in {unit.cost_points, *system.offers.get(unit.name, ())}:
        mw, cost = np.array(points).T
        cost = cost + fuel.price.max() * np.array(fuel.per_h)
        yield from np.diff(cost) / np.diff(mw)
        if not unit.must_run and mw[-1] > 0:
            yield (start * 60 / system.period_minutes + cost[-1]) / mw[-1]
