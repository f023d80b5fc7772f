"""Models storage in the SCUC, with a binary that forbids charging and discharging at once.

Doing both only burns energy, which pays at negative prices. So the binary has no effect where spilling is free.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from clearing.area.model.commitment import shift_periods
from clearing.area.model.tightening import TightenedBounds, table_column
from clearing.case.area_day import AreaDay
from clearing.market.arrays import Floats, Ints
from clearing.solver import Builder

MWH_TOLERANCE = 1e-6


class StorageLevels:
    """This holds each storage asset's efficiencies, and its minimum and maximum energy after each period.

    An energy limit is relaxed where the asset cannot charge or discharge enough to meet it.
    """

    def __init__(self, data: AreaDay) -> None:
        self._data, hours = data, data.market.period_hours
        self.initial_mwh = table_column(data.storages, "initial_mwh")
        self.kept = (1 - data.storage_loss_per_h) ** hours
        """This is the fraction of its energy that each storage asset keeps over a period, after self-discharge."""
        self.stored_per_mw = hours * table_column(data.storages, "charge_efficiency")
        self.drawn_per_mw = hours / table_column(data.storages, "discharge_efficiency")

        is_last = np.arange(data.periods) == data.periods - 1
        self._asked_mwh = np.maximum(data.storage_min_mwh, table_column(data.storages, "final_mwh") * is_last)
        inflow_mwh, capacity_mwh = hours * data.storage_inflow_mw, data.storage_capacity_mwh
        fullest = self.simulate_energy(self.stored_per_mw * data.storage_charge_mw + inflow_mwh, 0.0, capacity_mwh)
        self.target_mwh = np.minimum(self._asked_mwh, fullest)
        emptiest = self.simulate_energy(-self.drawn_per_mw * data.storage_discharge_mw, self.target_mwh, np.inf)
        self.ceiling_mwh = np.where(emptiest > capacity_mwh + MWH_TOLERANCE, emptiest, capacity_mwh)
        self.needs_charging = bool(
            np.any(self.target_mwh > self.simulate_energy(inflow_mwh, 0.0, capacity_mwh) + MWH_TOLERANCE)
        )
        """This is true if some storage asset cannot reach its required energy by natural inflow, without charging."""

    def simulate_energy(self, gain_mwh: Floats, least_mwh: ArrayLike, most_mwh: ArrayLike) -> Floats:
        """Return each storage asset's energy after each period, if it gains `gain_mwh` in each, less self-discharge.

        After each period, the energy is clipped to between `least_mwh` and `most_mwh`.
        """
        least, most = (np.broadcast_to(end, gain_mwh.shape) for end in (least_mwh, most_mwh))
        levels = [self.initial_mwh[:, 0]]
        for now in range(gain_mwh.shape[1]):
            levels.append(np.clip(self.kept[:, now] * levels[-1] + gain_mwh[:, now], least[:, now], most[:, now]))
        return np.column_stack(levels[1:])

    def warnings(self, floor_mwh: Floats) -> Iterator[str]:
        """Yield a warning for each storage asset that cannot charge or discharge enough to meet its energy limits.

        `floor_mwh` is the minimum energy that the model actually enforces, by asset and period.
        """
        data = self._data
        for n, store in enumerate(data.storages):
            subject, asked, capacity = (
                f"area {data.name}: storage {store.name}",
                self._asked_mwh[n],
                data.storage_capacity_mwh[n],
            )
            for t in np.flatnonzero(asked > floor_mwh[n] + MWH_TOLERANCE)[-1:]:
                cut_off = floor_mwh[n, t] < self.target_mwh[n, t]
                yield (
                    f"{subject} cannot reach the {asked[t]:g} MWh asked of it by the end of period {t + 1}"
                    + (" with the power that the area alone can bring to it" if cut_off else "")
                    + f", and is filled as far as it can be, to {floor_mwh[n, t]:g} MWh"
                )
            for t in np.flatnonzero(self.ceiling_mwh[n] > capacity)[-1:]:
                yield (
                    f"{subject} cannot get down to its capacity of {capacity[t]:g} MWh by the end of period {t + 1}, "
                    f"and is emptied as far as it can be, to {self.ceiling_mwh[n, t]:g} MWh"
                )


class StorageColumns:
    """This adds the variables and constraints of an area's storage assets to its unit commitment MIP.

    Its attributes hold the variables' indices, as assets by periods. Power is measured at the bus, and energy at each
    period's end. The `inflow` variables are a reservoir's natural inflow less what it spills.
    """

    def __init__(
        self, model: Builder, data: AreaDay, reach: TightenedBounds, levels: StorageLevels, floor_mwh: Floats
    ) -> None:
        def column(field: str) -> Floats:
            return table_column(data.storages, field)

        hours, period, inflow_mw = data.market.period_hours, np.arange(data.periods), data.storage_inflow_mw
        shape, self.levels = inflow_mw.shape, levels
        self.least_mwh = np.minimum(data.storage_min_mwh, levels.target_mwh)
        """This is each storage asset's minimum energy by period. Only energy above it can back upward reserve."""
        self.starved = floor_mwh < self.least_mwh
        """This marks, by storage asset and period, where the network cannot supply enough to keep its minimum energy.

        The asset holds no upward reserve there.
        """

        never_charges = np.maximum(column("charge_mw"), data.storage_charge_mw).max(axis=1, keepdims=True) == 0
        reservoir = never_charges & inflow_mw.any(axis=1, keepdims=True)  # it has no mode to choose
        costs = column("charge_cost_per_mwh"), column("discharge_cost_per_mwh")
        holds_reserve = any(offer.kind == "storage" for product in data.reserves for offer in product.offers)
        burning_may_pay = (np.minimum(*costs) < 0) | holds_reserve | (data.market.penalties.surplus_per_mwh > 0)
        has_mode = burning_may_pay & ~never_charges
        self.may_discharge = model.columns(shape, 0, 1, integer=True)
        self.charge = model.columns(
            shape, 0, np.where(has_mode, np.inf, reach.charge_mw), hours * costs[0], where=~reservoir
        )
        self.discharge = model.columns(shape, 0, np.where(has_mode, np.inf, reach.discharge_mw), hours * costs[1])
        self.energy = model.columns(shape, floor_mwh, levels.ceiling_mwh)
        self.inflow = model.columns(shape, 0, inflow_mw, where=inflow_mw > 0)
        model.rows([(1, self.charge), (reach.charge_mw, self.may_discharge)], upper=reach.charge_mw, where=has_mode)
        model.rows([(1, self.discharge), (-reach.discharge_mw, self.may_discharge)], upper=0, where=has_mode)
        flows: list[tuple[ArrayLike, Ints]] = [
            (-levels.stored_per_mw, self.charge),
            (levels.drawn_per_mw, self.discharge),
            (-hours, self.inflow),
        ]
        carried = levels.kept * levels.initial_mwh * (period == 0)
        model.rows([(1, self.energy), (-levels.kept, shift_periods(self.energy)), *flows], carried, carried)
        self.fall = self._add_depletion_cost(model, data)
        """These index the variables for the net drop in stored energy, which is charged at the asset's `value_per_mwh`.

        They exist in two periods only: the day's last, and the last of the look-ahead hours that follow it.
        """

    def _add_depletion_cost(self, model: Builder, data: AreaDay) -> Ints:
        """Add a cost for using up stored energy: each asset's net drop in MWh times its `value_per_mwh`.

        Return the indices of the variables that measure the drop, as assets by periods.
        """
        period, value = np.arange(data.periods), table_column(data.storages, "value_per_mwh")
        valued = (value > 0) & np.isin(period, (data.day_periods - 1, data.periods - 1))
        most = np.maximum(self.levels.ceiling_mwh.max(axis=1, keepdims=True), self.levels.initial_mwh)
        fall, after_day = model.columns(valued.shape, -most, most, value, where=valued), period >= data.day_periods
        initial = self.levels.initial_mwh * ~after_day
        at_midnight = (-1.0 * after_day, self.energy[:, [data.day_periods - 1]])
        model.rows([(1, fall), (1, self.energy), at_midnight], initial, initial, where=valued)
        return fall
