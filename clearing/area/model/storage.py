"""Storage in the SCUC. An integer mode forbids charging and discharging at once, which negative prices would pay."""

import numpy as np
from numpy.typing import ArrayLike

from clearing.area.model.commitment import earlier
from clearing.area.model.reach import Reach, table_column
from clearing.case.area_day import AreaDay
from clearing.market.arrays import Floats, Ints
from clearing.solver import Builder

_MWH_TOLERANCE = 1e-6


class StorageColumns:
    """Stores by periods. Power is at the bus, and energy at each period's end. `inflow` is the part not spilled."""

    def __init__(self, model: Builder, data: AreaDay, reach: Reach) -> None:
        def column(field: str) -> Floats:
            return table_column(data.storages, field)

        hours, period, inflow_mw = data.market.period_hours, np.arange(data.periods), data.storage_inflow_mw
        shape, kept = inflow_mw.shape, (1 - column("loss_per_h")) ** hours
        self.stored_per_mw = hours * column("charge_efficiency")
        self.drawn_per_mw = hours / column("discharge_efficiency")
        self.capacity_mwh = column("capacity_mwh")

        wanted = np.maximum(column("min_mwh"), column("final_mwh") * (period == period[-1]))
        gain = self.stored_per_mw * data.storage_charge_mw + hours * inflow_mw
        most = _fullest(column("initial_mwh"), kept, gain, self.capacity_mwh)
        self.least_mwh = np.minimum(column("min_mwh"), most)
        self.warnings = tuple(
            f"area {data.name}: storage {store.name} cannot reach the {asked[t]:g} MWh asked of it by the end of "
            f"period {t + 1}, and is filled as far as it can be, to {can[t]:g} MWh"
            for store, asked, can in zip(data.storages, wanted, most, strict=True)
            for t in np.flatnonzero(asked > can + _MWH_TOLERANCE)[-1:]
        )

        reservoir = (column("charge_mw") == 0) & inflow_mw.any(axis=1, keepdims=True)  # it has no mode to choose
        self.may_discharge = model.columns(shape, 0, 1, integer=True)
        self.charge = model.columns(shape, cost=hours * column("charge_cost_per_mwh"), where=~reservoir)
        self.discharge = model.columns(
            shape, 0, np.where(reservoir, reach.discharge_mw, np.inf), hours * column("discharge_cost_per_mwh")
        )
        self.energy = model.columns(shape, np.minimum(wanted, most), self.capacity_mwh)
        self.inflow = model.columns(shape, 0, inflow_mw, where=inflow_mw > 0)
        model.rows([(1, self.charge), (reach.charge_mw, self.may_discharge)], upper=reach.charge_mw, where=~reservoir)
        model.rows([(1, self.discharge), (-reach.discharge_mw, self.may_discharge)], upper=0, where=~reservoir)
        flows: list[tuple[ArrayLike, Ints]] = [
            (-self.stored_per_mw, self.charge),
            (self.drawn_per_mw, self.discharge),
            (-hours, self.inflow),
        ]
        carried = kept * column("initial_mwh") * (period == 0)
        model.rows([(1, self.energy), (-kept, earlier(self.energy)), *flows], carried, carried)


def _fullest(initial_mwh: Floats, kept: Floats, gain_mwh: Floats, capacity_mwh: Floats) -> Floats:
    """The energy of a store that takes in all it can."""
    levels = [initial_mwh]
    for gain in gain_mwh.T:
        levels.append(np.minimum(kept * levels[-1] + gain[:, None], capacity_mwh))
    return np.hstack(levels[1:])
