"""This module reads UnitCommitment.jl instances of versions 0.2 to 0.4.

Their costs and ramps are for a time step, not an hour.
"""

import math
from dataclasses import replace
from datetime import date, datetime, time, timedelta

import numpy as np

from clearing.case.assets import Demand, Line, Renewable, Storage, Unit
from clearing.case.importers.curves import Points, is_convex
from clearing.case.importers.penalties import stiff_penalty
from clearing.case.importers.ramps import Steps, set_ramp_limits
from clearing.case.importers.record import Record
from clearing.case.importers.starts import with_coldest_start_as_default
from clearing.case.importers.system import LONG_AGO_H, ONLY_AREA, STIFF_PENALTY, ReserveProduct, StorageLimits, System
from clearing.market import limits
from clearing.market.arrays import Floats
from clearing.market.rules import Penalties

_LATER_SECTIONS = ("Branches", "Interfaces", "Virtual transactions")
_OLD_RESERVE = "Spinning (MW)"


def read_unitcommitment_jl(instance: Record, day: date) -> System:
    """Return the system of a UnitCommitment.jl instance, with its horizon starting on `day`."""
    for section in filter(instance.get, _LATER_SECTIONS):
        instance.fail(section, "is a section of version 0.5, and only versions 0.2 to 0.4 are read")
    return _InstanceReader(instance, day).system


def _make_empty_system(settings: Record, day: date) -> System:
    """Return a system with no assets yet. Its periods follow UnitCommitment.jl's `settings`, and start on `day`."""
    step = settings.number("Time step (min)", 60.0)
    hours = settings.number(
        "Time horizon (h)", settings.number("Time (h)", settings.number("Time horizon (min)", 0.0) / 60)
    )
    if step not in (60, 30, 15, 5):
        settings.fail("Time step (min)", "must be 60, 30, 15 or 5")
    if (periods := round(hours * 60 / step)) < 1 or hours > limits.HORIZON_HOURS:
        settings.fail("Time horizon (h)", f"must be from one time step to {limits.HORIZON_HOURS} hours")
    times = [datetime.combine(day, time()) + timedelta(minutes=step * n) for n in range(periods)]
    return System(times, int(step), periods * step / 60)


class _InstanceReader:
    """On creation, this converts a UnitCommitment.jl JSON instance to a power system, kept in `system`."""

    def __init__(self, instance: Record, day: date) -> None:
        settings = instance.child("Parameters")
        system = self.system = _make_empty_system(settings, day)
        self._per_hour, self._periods = 60 / system.period_minutes, len(system.times)
        self._old_reserves = instance.child("Reserves").get(_OLD_RESERVE) is not None
        self._eligible: dict[str, set[str]] = {}
        self._lost_lines: set[str] = set()
        self._held_by_shutdown_limit: set[str] = set()
        self._settings = settings
        count = 0
        for section, read in (
            ("Buses", self._add_bus),
            ("Reserves", self._add_reserve),
            ("Generators", self._add_generator),
            ("Storage units", self._add_storage),
            ("Price-sensitive loads", self._add_demand),
            ("Transmission lines", self._add_line),
            ("Contingencies", self._add_contingency),
        ):
            whole = section == "Reserves" and self._old_reserves
            for record in [instance.child(section)] if whole else instance.children(section):
                system.check_size(count := count + 1)
                read(record)
                system.note_unread(record)
        self._finish_network()
        self._set_penalties()
        system.note("defaulted", f"the horizon starts on {day}")
        for label in ("Version", "Scenario name", "Scenario weight"):
            settings.get(label)
        for record in (settings, instance):
            system.note_unread(record)

    def _read_series(self, record: Record, field: str, default: float | None = None) -> Floats:
        """Return a field's value in each of the instance's periods."""
        return record.series(field, self._periods, default)

    def _read_constant(self, record: Record, field: str, default: float | None = None, taken: str = "mean") -> float:
        """Return one number for a field that may vary by period.

        If it does vary, return its "mean" or "least" value, as `taken` says, and note that in the import's report.
        """
        values = self._read_series(record, field, default)
        if values.min() == values.max():
            return float(values[0])
        self.system.note("approximated", f"'{field}' varies in time, and its {taken} value was taken", record.name)
        return float({"least": values.min(), "mean": values.mean()}[taken])

    def _read_penalty(self, record: Record, field: str, default: float) -> float | None:
        """Return a field's penalty per MWh, or None if negative. In UnitCommitment.jl, that means a hard limit."""
        if self._read_series(record, field, default).min() >= 0:
            return self._per_hour * self._read_constant(record, field, default)
        self.system.note(
            "approximated", f"what a negative '{field}' keeps firm may fall short at a penalty", record.name
        )
        return None

    def _set_penalties(self) -> None:
        """Set the system's penalties per MWh for shed load, surplus generation and reserve shortfall.

        UnitCommitment.jl forbids a surplus, and may forbid a reserve shortfall. Here such hard constraints get a very
        high penalty instead, so that load is shed first.
        """
        system, shedding = self.system, self._read_penalty(self._settings, "Power balance penalty ($/MW)", 1000.0)
        soft = [shedding or 0.0, *(product.shortfall_per_mwh or 0.0 for product in system.reserves)]
        firm = stiff_penalty(system, max(STIFF_PENALTY, 10 * max(soft)))
        system.note(
            "approximated", f"a surplus, which the source forbids, and all else that is firm cost {firm:g} a MWh"
        )
        for unit in system.units:
            if unit.name in self._held_by_shutdown_limit and any(
                unit.name in each.eligible for each in system.reserves
            ):
                text = "reserve counts against the shut-down limit, where the source limits only the output"
                system.note("approximated", text, unit.name)
        system.reserves = [
            replace(each, shortfall_per_mwh=firm) if each.shortfall_per_mwh is None else each
            for each in system.reserves
        ]
        spinning = self._convert_lone_reserve()
        system.penalties = Penalties(
            firm if shedding is None else shedding, firm, firm if spinning is None else spinning
        )

    def _add_bus(self, record: Record) -> None:
        self.system.area_of[record.name] = ONLY_AREA
        self.system.load_mw[record.name] = self._read_series(record, "Load (MW)")

    def _add_reserve(self, record: Record) -> None:
        """Add a spinning reserve product, and drop any other kind with a note."""
        eligible = self._eligible[record.name] = set()
        if record.text("Type", "spinning").lower() != "spinning":
            self.system.note("dropped", "a reserve that is not spinning", record.name)
            return
        amount = self._read_series(record, _OLD_RESERVE if self._old_reserves else "Amount (MW)")
        holder, field = (self._settings, "Reserve shortfall") if self._old_reserves else (record, "Shortfall")
        penalty = self._read_penalty(holder, f"{field} penalty ($/MW)", -1.0)
        self.system.reserves.append(
            ReserveProduct(record.name, "up", list(self.system.area_of), amount, eligible, penalty, within_ramps=True)
        )

    def _convert_lone_reserve(self) -> float | None:
        """If the instance's only reserve product is open to every unit, replace it by a spinning reserve requirement.

        Return the product's shortfall penalty a MWh, or None if nothing was replaced.
        """
        system = self.system
        if len(system.reserves) != 1 or any(unit.name not in system.reserves[0].eligible for unit in system.units):
            return None
        product = system.reserves.pop()
        if any(unit.ramp_down_mw_per_h < self._per_hour * (unit.max_mw - unit.min_mw) for unit in system.units):
            text = "spinning reserve counts against the ramp-up limit only, and in the source also the ramp-down limit"
            system.note("approximated", text, product.name)
        system.spinning.append((product.buses, product.required_mw))
        return product.shortfall_per_mwh

    def _add_generator(self, record: Record) -> None:
        """Add a thermal generator as a unit, or a profiled one as a renewable plant."""
        bus, kind = self.system.read_bus(record, "Bus"), record.text("Type", "thermal").lower()
        if kind == "thermal":
            self._apply_fixed_statuses(record, self._add_thermal_unit(record, bus))
            self._record_reserve_eligibility(record)
        elif kind == "profiled":
            costs = self._per_hour * self._read_series(record, "Cost ($/MW)", 0.0)
            plant = Renewable(
                record.name, bus, self.system.add_series_if_varying(bus, f"{record.name}.cost_per_mwh", costs)
            )
            least, most = (
                self._read_series(record, "Minimum power (MW)", 0.0),
                self._read_series(record, "Maximum power (MW)"),
            )
            self.system.add_plant(plant, least, most)
        else:
            record.fail("Type", "must be Thermal or Profiled")

    def _add_thermal_unit(self, record: Record, bus: str) -> Unit:
        """Add a thermal generator with its costs, initial state and ramps, and return the unit."""
        curves = self._read_cost_curves(record)
        if record.get("Initial status (h)") is None:
            self.system.note("defaulted", "a unit with no initial state has long been on, at its minimum", record.name)
        least, most = (np.array([curve[end][0] for curve in curves]) for end in (0, -1))
        status = record.number("Initial status (h)", LONG_AGO_H)
        initial_mw = record.number("Initial power (MW)", least[0] * (status > 0))
        unit = Unit(
            name=record.name,
            bus=bus,
            min_mw=float(least[0]),
            max_mw=float(most[0]),
            initial_status_h=status,
            initial_mw=float(np.clip(initial_mw, least.min(), most.max())) if status > 0 else initial_mw,
            cost_points=curves[0],
            startups=self._start_costs(record),
            min_up_h=record.number("Minimum uptime (h)", 1.0),
            min_down_h=record.number("Minimum downtime (h)", 1.0),
        )
        unit, distinct = with_coldest_start_as_default(self.system, unit), set(curves)
        unit = self.system.add_unit(unit) if len(distinct) == 1 else self.system.add_varying_unit(unit, curves)
        if not all(map(is_convex, distinct)):
            text = "a cost that is not convex, as the source requires, is followed as written"
            self.system.note("approximated", text, unit.name)
        return set_ramp_limits(self.system, self._read_ramp_limits(record, unit, least), initial_mw, most)

    def _start_costs(self, record: Record) -> Points:
        """Return a unit's start-up categories as (hours off, cost), with none cheaper than a warmer one."""
        delays, costs = record.numbers("Startup delays (h)", [1.0]), record.numbers("Startup costs ($)", [0.0])
        if len(delays) != len(costs):
            record.fail(None, "the two lists of its start-up costs differ in length")
        if np.any(np.diff(delays) <= 0):
            record.fail("Startup delays (h)", "must rise from one to the next")
        if np.any(np.diff(costs) < 0):
            text = "a start-up cost below a warmer one was raised to it, as the source does"
            self.system.note("defaulted", text, record.name)
        return tuple(zip(delays, np.maximum.accumulate(costs).tolist(), strict=True))

    def _read_ramp_limits(self, record: Record, unit: Unit, least: Floats) -> Steps:
        """Return a unit's ramp, start-up and shut-down limits by period, as UnitCommitment.jl applies them by default.

        Its output at a start or stop is also capped at its minimum output, `least`, plus one period's ramp.
        """
        up, down, start, stop = (
            self.system.constant_series(record.limit(f"{name} limit (MW)", math.inf))
            for name in ("Ramp up", "Ramp down", "Startup", "Shutdown")
        )
        if start[0] < least.max():
            text = "a start-up limit below the minimum output was raised to it, as the source does"
            self.system.note("defaulted", text, unit.name)
            start = self.system.constant_series(least.max())
        if np.any(stop < np.minimum(least + down, unit.max_mw)):
            self._held_by_shutdown_limit.add(unit.name)
        # This is the Morales-España, Latorre and Ramos formulation. Its cap does not hold where the minimum has just
        # changed, or for a start in the first period.
        steady = np.abs(np.diff(least, prepend=least[0])) < 1e-7
        later = np.arange(self._periods) > 0
        start = np.where(steady & later, np.minimum(start, least + up), start)
        return Steps(up, down, start, np.where(steady, np.minimum(stop, least + down), stop))

    def _read_cost_curves(self, record: Record) -> list[Points]:
        """Return a unit's cost curve for each period. In the file, each point is a number or a list by period."""
        axes = []
        for field in ("Production cost curve (MW)", "Production cost curve ($)"):
            if not isinstance(points := record.get(field), list) or not points:
                record.fail(field, "must be a list of numbers")
            self.system.check_size(len(points))
            axes.append(np.array([self._read_series(Record({field: point}, record.name), field) for point in points]))
        mw, cost = axes
        if len(mw) != len(cost):
            record.fail(None, "the two lists of its cost curve differ in length")
        if (np.diff(mw, axis=0) < 0).any():
            record.fail("Production cost curve (MW)", "must rise from point to point")
        by_period = zip(mw.T.tolist(), (self._per_hour * cost).T.tolist(), strict=True)
        return [tuple(sorted(dict(zip(x[::-1], y[::-1], strict=True)).items())) for x, y in by_period]

    def _apply_fixed_statuses(self, record: Record, unit: Unit) -> None:
        """Import a unit's "Commitment status" by period: true becomes must-run, false an outage, and null nothing."""
        status = record.get("Commitment status") or [None] * self._periods
        if (
            not isinstance(status, list)
            or len(status) != self._periods
            or any(s not in (True, False, None) for s in status)
        ):
            record.fail("Commitment status", f"must be a list of {self._periods} values, each true, false or null")
        on, off = (np.array([each == wanted for each in status]) for wanted in (True, False))
        if ((on := on | (self._read_series(record, "Must run?", 0.0) != 0)) & off).any():
            record.fail("Commitment status", "is false in a period in which the unit must run")
        if on.all():
            self.system.units[-1] = replace(unit, must_run=True)
        elif on.any():
            self.system.add_series(unit.bus, f"{unit.name}.must_run", on.astype(float))
        if off.any():
            self.system.derates.append((unit.bus, "unit", unit.name, np.where(off, 0.0, math.inf)))
            down, stop = (record.limit(f"{name} limit (MW)", math.inf) for name in ("Ramp down", "Shutdown"))
            if min(unit.min_mw + down, stop) < unit.max_mw or unit.min_up_h * self._per_hour > 1:
                text = "a status of false is an outage, so ramp-down and shut-down limits and up times give way to it"
                self.system.note("approximated", text, unit.name)

    def _record_reserve_eligibility(self, record: Record) -> None:
        """Record which reserve products the generator in `record` may hold.

        Before version 0.3 of the UnitCommitment.jl format, a unit is eligible by default. Since then it must opt in.
        """
        names = record.names("Reserve eligibility")
        if self._old_reserves:
            names = list(self._eligible) if record.number("Provides spinning reserves?", 1.0) else []
        for name in names:
            if name in self._eligible:
                self._eligible[name].add(record.name)
            else:
                self.system.note("dropped", f"eligibility for '{name[:60]}', which is not in Reserves", record.name)

    def _add_storage(self, record: Record) -> None:
        """Add a storage unit to the system. A cost or an efficiency that varies in time is replaced by its mean."""
        floors, ceilings = (
            self._read_series(record, "Minimum level (MWh)", 0.0),
            self._read_series(record, "Maximum level (MWh)"),
        )
        ceilings[-1] = min(ceilings[-1], record.number("Last period maximum level (MWh)", float(ceilings[-1])))
        if (loss := self._read_series(record, "Loss factor", 0.0)).min() < 0 or loss.max() > 1:
            record.fail("Loss factor", "must be from 0 to 1")
        store = Storage(
            record.name,
            self.system.read_bus(record, "Bus"),
            *(0.0, 0.0, 0.0),
            initial_mwh=record.number("Initial level (MWh)", 0.0),
            final_mwh=record.number("Last period minimum level (MWh)", float(floors[-1])),
            charge_efficiency=self._read_constant(record, "Charge efficiency", 1.0),
            discharge_efficiency=self._read_constant(record, "Discharge efficiency", 1.0),
            charge_cost_per_mwh=self._per_hour * self._read_constant(record, "Charge cost ($/MW)", 0.0),
            discharge_cost_per_mwh=self._per_hour * self._read_constant(record, "Discharge cost ($/MW)", 0.0),
        )
        charge, discharge = (self._read_series(record, f"Maximum {way} rate (MW)") for way in ("charge", "discharge"))
        loss_per_h = 1 - (1 - loss) ** self._per_hour
        self.system.add_storage(store, StorageLimits(charge, discharge, floors, ceilings, loss_per_h))
        for field in ("Minimum charge rate (MW)", "Minimum discharge rate (MW)"):
            if self._read_series(record, field, 0.0).any():
                self.system.note("dropped", f"the field '{field}'", record.name)
        if self._read_series(record, "Allow simultaneous charging and discharging", 1.0).any():
            self.system.note("approximated", "storage never charges and discharges at once", record.name)

    def _add_demand(self, record: Record) -> None:
        """Add a price-sensitive load to the system, with its MW and its value per MWh in each period."""
        system, bus = self.system, self.system.read_bus(record, "Bus")
        value = self._per_hour * self._read_series(record, "Revenue ($/MW)")
        system.demands.append(
            Demand(record.name, bus, system.add_series_if_varying(bus, f"{record.name}.value_per_mwh", value))
        )
        system.add_series(bus, f"{record.name}.demand_mw", self._read_series(record, "Demand (MW)"))

    def _add_line(self, record: Record) -> None:
        """Add an AC line to the system. As in UnitCommitment.jl, its susceptance is used, and not its reactance."""
        record.get("Reactance (ohms)")
        if not (susceptance := record.number("Susceptance (S)")):
            record.fail("Susceptance (S)", "is zero")
        normal = self._read_series(record, "Normal flow limit (MW)", math.inf)
        emergency = self._read_constant(record, "Emergency flow limit (MW)", math.inf, "least")
        if record.get("Flow limit penalty ($/MW)") is not None or math.isfinite(min(normal.min(), emergency)):
            text = "a line limit is firm, where the source lets it be passed at a penalty"
            self.system.note("approximated", text, record.name)
        ends = self.system.read_bus(record, "Source bus"), self.system.read_bus(record, "Target bus")
        self.system.add_line(Line(record.name, *ends, 1 / susceptance, float(normal.max()), emergency), limit_mw=normal)

    def _add_contingency(self, record: Record) -> None:
        """Record the lines that a contingency takes out."""
        if len(lines := record.names("Affected lines")) > 1:
            self.system.note("approximated", "the loss of several lines at once became that of each alone", record.name)
        self._lost_lines.update(lines)

    def _finish_network(self) -> None:
        """Turn on N-1 security if there are contingencies, and join the buses if there are no lines.

        UnitCommitment.jl balances the system as a whole, so buses with no lines at all are a copper plate.
        """
        system = self.system
        if self._lost_lines:
            system.security = "n-1"
            for line in (line for line in system.lines if line.name not in self._lost_lines):
                text = "the list of contingencies became the loss of any one line, also of those that it lacks"
                system.note("approximated", text, line.name)
        if len(buses := list(system.area_of)) > 1 and not system.lines:
            for bus in buses[1:]:
                system.add_line(Line(f"{buses[0]}-{bus}", buses[0], bus, 0.01))
            system.note("defaulted", "there are no lines, so the buses were joined by lines without limits")
        elif buses and system.islands().any():
            system.note("approximated", "each island of the network balances by itself, not the system as a whole")
