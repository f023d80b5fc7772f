"""Tightens bounds: lowers a huge number that stands for "no limit" to the most that the asset could ever use.

A limit multiplies an integer in the SCUC. With a limit of 1e8, a solver takes a commitment of 5e-8 for zero, and lets 5
MW through a unit that is off. `docs/model.md` gives the argument for each bound here.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from clearing.case.area_day import AreaDay
from clearing.case.assets import Offer, Unit
from clearing.market.arrays import Floats
from clearing.market.errors import Fault, InputError

HUGE_MW = 5_000.0
"""A power limit above this is taken to mean "no limit", and is tightened, since no real asset is so large.

A limit up to this is numerically safe, and is left as it is.
"""
CEILING_MW = 100_000.0
"""A huge power limit that no other data can tighten is capped at this, with a warning.

The cap is ten times the area's peak load if that is more.
"""
_MARGIN = 10.0


def table_column(assets: Sequence[object], field: str) -> Floats:
    """Return the attribute named `field` of each asset, as a column vector of floats."""
    return np.array([getattr(asset, field) for asset in assets], float).reshape(-1, 1)


class TightenedBounds:
    """This holds the power limits of an area's units, storage and links, tightened to keep big-M coefficients small.

    A huge limit is lowered to the most that the asset could ever use, and a unit's cost curve is cut to match.
    """

    def __init__(self, data: AreaDay) -> None:
        self._data = data
        self.warnings: tuple[str, ...] = ()
        self.units, self.varying_offers = data.units, dict(data.varying_offers)
        self.charge_mw, self.discharge_mw = data.storage_charge_mw, data.storage_discharge_mw
        self.link_mw = np.stack([data.link_limit_mw, data.link_reverse_limit_mw])
        ranges = np.array([(unit.min_mw, unit.max_mw) for unit in data.units])
        if any(np.any(np.abs(mw) > HUGE_MW) for mw in (ranges, self.charge_mw, self.discharge_mw, self.link_mw)):
            self._tighten()

    def _tighten(self) -> None:
        """Replace the huge MW limits that stand for "unlimited" by the most that each asset could ever use.

        This keeps big-M coefficients small. A limit that the area's data cannot bound gets a fixed cap.
        """
        data, ties = self._data, self._data.tie_periods
        self._tie_mw = float(np.maximum(ties.limit_mw, ties.reverse_limit_mw).sum(axis=0).max())
        self._ceiling = max(CEILING_MW, _MARGIN * float(np.abs(data.load_mw).sum(axis=0).max()))
        self._bound_by_energy()
        most = self._useful_output()
        self.units = tuple(
            self._narrow_unit(unit, unit.min_mw, top) for unit, top in zip(data.units, most, strict=True)
        )

        supply = self._max_supply_mw()
        own = self.discharge_mw.max(axis=1, keepdims=True)
        self.charge_mw = _lower_huge_limits(self.charge_mw, supply + (own.sum() - own))
        self._bound_by_energy()
        supply += float(self.discharge_mw.max(axis=1).sum())
        self.link_mw = _lower_huge_limits(
            self.link_mw, supply / np.maximum(table_column(data.links, "loss_share"), 1e-9)
        )
        least = [self._least_output(unit, supply) for unit in self.units]
        self.units = tuple(
            self._narrow_unit(unit, low, unit.max_mw) for unit, low in zip(self.units, least, strict=True)
        )

        for n, store in enumerate(data.storages):
            self.charge_mw[n] = self._cap_at_ceiling(self.charge_mw[n], f"the charging of storage {store.name}")
            self.discharge_mw[n] = self._cap_at_ceiling(
                self.discharge_mw[n], f"the discharging of storage {store.name}"
            )
        for n, link in enumerate(data.links):
            if link.loss_share > 0:
                self.link_mw[:, n] = self._cap_at_ceiling(self.link_mw[:, n], f"the flow on link {link.name}")

    def _bound_by_energy(self) -> None:
        """Lower each huge charge or discharge limit to the power that fills or empties the storage in one period."""
        data, hours = self._data, self._data.market.period_hours
        capacity, initial, charging, discharging = (
            table_column(data.storages, field)
            for field in ("capacity_mwh", "initial_mwh", "charge_efficiency", "discharge_efficiency")
        )
        self.charge_mw = _lower_huge_limits(self.charge_mw, capacity / (hours * charging))
        gained = hours * (charging * self.charge_mw + data.storage_inflow_mw).sum(axis=1, keepdims=True)
        fullest = np.minimum(np.maximum(capacity, initial), initial + gained)
        self.discharge_mw = _lower_huge_limits(
            self.discharge_mw, discharging * (fullest / hours + data.storage_inflow_mw)
        )

    def _useful_output(self) -> list[float]:
        """Return each unit's maximum output, with "unlimited" values capped at what the area can use or export.

        In a meshed network the cap has a safety margin, because surplus output can relieve a congested line.
        """
        data = self._data
        losses = (table_column(data.links, "loss_share") * self.link_mw.max(axis=0, initial=0)).sum(axis=0)
        used = np.maximum(data.load_mw, 0).sum(axis=0) + data.demand_mw.sum(axis=0) + self.charge_mw.sum(axis=0)
        pumping = sum(max(-unit.min_mw, 0) for unit in data.units)
        reserves = float((data.most_spinning_mw + data.required_mw.sum(axis=0)).max())
        limited = np.isfinite(data.line_limit_mw).any() or np.isfinite(data.line_emergency_limit_mw).any()
        meshed = limited or bool(data.interfaces) or any(tie.is_ac for tie in data.market.ties_of(data.name))
        sinks = (_MARGIN if meshed else 1.0) * (float((used + losses).max()) + pumping) + self._tie_mw

        in_ramps = data.required_mw[table_column(data.reserves, "within_ramps")[:, 0] > 0].sum(axis=0)
        hours, most = data.market.period_hours, []
        ramps = (data.unit_ramp_up_mw_per_h * hours, data.unit_ramp_down_mw_per_h * hours)
        for unit, floor, up, down in zip(data.units, data.unit_min_mw.max(axis=1), *ramps, strict=True):
            # Reserve that counts against a ramp, and exceeds it, is held by moving the other way.
            climb = np.maximum(data.most_spinning_mw + in_ramps - up, 0).sum()
            climb += np.maximum(in_ramps - down, 0).sum()
            enough = max(sinks, floor, unit.initial_mw) + reserves + climb + 1
            if unit.max_mw <= HUGE_MW or self._pays_to_spill(unit, enough):
                most.append(unit.max_mw)
            else:
                top = float(self._cap_at_ceiling(np.array(min(unit.max_mw, enough)), f"the output of unit {unit.name}"))
                most.append(min(unit.max_mw, max(top, floor + 1, unit.initial_mw)))
        return most

    def _pays_to_spill(self, unit: Unit, beyond_mw: float) -> bool:
        """Say whether the unit would profit from producing more than `beyond_mw` even if that power were dumped.

        It would if its marginal cost there is negative, and outweighs the penalty on surplus power.
        """
        surplus = self._data.market.penalties.surplus_per_mwh
        return any(
            end > beyond_mw and (dearer - cost) / (end - mw) < -surplus
            for offer in set(self._data.offers(unit))
            for (mw, cost), (end, dearer) in pairwise(offer.cost_points)
        )

    def _max_supply_mw(self) -> float:
        """Return an upper bound on the MW that units, renewables, negative loads and ties can supply in any period."""
        data = self._data
        varying = data.renewable_max_mw.sum(axis=0) + np.maximum(-data.load_mw, 0).sum(axis=0)
        return sum(max(unit.max_mw, 0) for unit in self.units) + float(varying.max()) + self._tie_mw + 1

    def _least_output(self, unit: Unit, supply: float) -> float:
        """Return the minimum output to model for a unit, which is negative if the unit can consume power.

        A practically unlimited consumption is capped near `supply`, the most MW available in the area.
        """
        data = self._data
        if unit.min_mw >= -HUGE_MW:
            return unit.min_mw
        n = [each.name for each in data.units].index(unit.name)
        ramp = np.min([data.unit_ramp_up_mw_per_h[n], data.unit_ramp_down_mw_per_h[n]]) * data.market.period_hours
        # Ramp limits are measured from the minimum, so it must not move if they can bind.
        if ramp < unit.max_mw - unit.min_mw:
            if -unit.min_mw >= _MARGIN * self._ceiling - 1:
                cause = "is too far below zero for a unit with ramp limits, which are measured from it; blank those"
                raise InputError(Fault(cause, f"areas/{data.name}/units.csv", name=unit.name, column="min_mw"))
            return unit.min_mw
        drawn = min(-unit.min_mw, supply + float(data.required_mw.sum(axis=0).max()))
        least = -float(self._cap_at_ceiling(np.array(drawn), f"the draw of unit {unit.name}"))
        tops = np.min([data.unit_startup_limit_mw[n], data.unit_shutdown_limit_mw[n], data.unit_max_mw[n] - 1])
        return max(unit.min_mw, min(least, float(tops)))

    def _cap_at_ceiling(self, mw: Floats, what: str) -> Floats:
        """Return the power limits `mw`, capped at a default ceiling if any of them is far above that ceiling.

        Capping records a warning, in which `what` names the limited quantity.
        """
        if mw.max() < _MARGIN * self._ceiling - 1:
            return mw
        self.warnings += (
            f"area {self._data.name}: nothing in the data limits {what}, so it is held to {self._ceiling:,.0f} MW; "
            "give it, or the ties, a real limit",
        )
        return np.minimum(mw, self._ceiling)

    def _narrow_unit(self, unit: Unit, least: float, most: float) -> Unit:
        """Return the unit with its output range and cost curve cut to between `least` and `most` MW.

        If the unit has a cost curve for each period, those curves are also cut, and are stored on this object.
        """

        def clip_offer(offer: Offer) -> Offer:
            mw, cost = np.array(offer.cost_points).T
            points = [least, *(float(point) for point in mw if least + 1e-6 < point < most - 1e-6), most]
            return replace(offer, cost_points=tuple((point, _cost_at(point, mw, cost)) for point in points))

        if (least, most) == (unit.min_mw, unit.max_mw):
            return unit
        if unit.name in self.varying_offers:
            self.varying_offers[unit.name] = tuple(map(clip_offer, self.varying_offers[unit.name]))
        return replace(unit, min_mw=least, max_mw=most, cost_points=clip_offer(Offer(unit.cost_points, ())).cost_points)


def _lower_huge_limits(mw: Floats, bound: Floats) -> Floats:
    """Return the power limits `mw`, with those above `HUGE_MW` (which stand for "no limit") capped at `bound`."""
    return np.where(mw > HUGE_MW, np.minimum(mw, bound), mw)


def _cost_at(point: float, mw: Floats, cost: Floats) -> float:
    """Return the cost at the output `point` on the piecewise-linear curve with the breakpoints `mw` and `cost`.

    The cost is measured from the nearer end of its segment, since the other may be so far off that digits are lost.
    """
    right = int(np.clip(np.searchsorted(mw, point), 1, len(mw) - 1))
    near = right if mw[right] - point < point - mw[right - 1] else right - 1
    return float(cost[near] + (point - mw[near]) * (cost[right] - cost[right - 1]) / (mw[right] - mw[right - 1]))
