"""Storage in the SCUC. An integer mode forbids charging and discharging at once, which negative prices would pay."""

from collections.abc import Sequence

import numpy as np

from clearing.area.model.commitment import earlier
from clearing.case.assets import Storage
from clearing.solver import Builder


class StorageColumns:
    """Stores by periods. Power is at the bus, and energy at each period's end."""

    def __init__(self, model: Builder, stores: Sequence[Storage], periods: int, period_hours: float) -> None:
        fields = (
            "charge_mw",
            "discharge_mw",
            "capacity_mwh",
            "initial_mwh",
            "final_mwh",
            "charge_efficiency",
            "discharge_efficiency",
        )
        charge_mw, discharge_mw, capacity, initial, final, charging, discharging = (
            np.array([getattr(store, field) for store in stores]).reshape(-1, 1) for field in fields
        )
        shape, period = (len(stores), periods), np.arange(periods)
        self.may_discharge = model.columns(shape, 0, 1, integer=True)
        self.charge = model.columns(shape)
        self.discharge = model.columns(shape)
        self.energy = model.columns(shape, final * (period == periods - 1), capacity)
        model.rows([(1, self.charge), (charge_mw, self.may_discharge)], upper=charge_mw)
        model.rows([(1, self.discharge), (-discharge_mw, self.may_discharge)], upper=0)
        flows = [(-period_hours * charging, self.charge), (period_hours / discharging, self.discharge)]
        carried = initial * (period == 0)
        model.rows([(1, self.energy), (-1, earlier(self.energy)), *flows], carried, carried)
