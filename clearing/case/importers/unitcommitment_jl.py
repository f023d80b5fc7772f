"""UnitCommitment.jl instances, versions 0.2 to 0.4. Their costs and ramps are for a time step, not an hour."""

import math
from datetime import date, datetime, time, timedelta

from clearing.case.assets import Demand, Line, Renewable, Storage, Unit
from clearing.case.importers.record import Record
from clearing.case.importers.system import LONG_AGO_H, ONLY_AREA, STIFF_PENALTY, System
from clearing.market import limits
from clearing.market.rules import Penalties


def read_unitcommitment_jl(instance: Record, day: date) -> System:
    return _Reader(instance, day).system


class _Reader:
    def __init__(self, instance: Record, day: date) -> None:
        settings = instance.child("Parameters")
        settings.get("Version")
        step = settings.number("Time step (min)", 60.0)
        hours = settings.number(
            "Time horizon (h)", settings.number("Time (h)", settings.number("Time horizon (min)", 0.0) / 60)
        )
        if step not in (60, 30, 15, 5):
            settings.fail("Time step (min)", "must be 60, 30, 15 or 5")
        self._per_hour, self._periods = 60 / step, round(hours * 60 / step)
        if self._periods < 1 or hours > limits.HORIZON_HOURS:
            settings.fail("Time horizon (h)", f"must be from one time step to {limits.HORIZON_HOURS} hours")
        times = [datetime.combine(day, time()) + timedelta(minutes=step * n) for n in range(self._periods)]
        system = self.system = System(times, int(step), self._periods * step / 60)
        self._shortfall_penalty, self._count = 0.0, 0
        for section, read in (
            ("Buses", self._bus),
            ("Reserves", self._reserve),
            ("Generators", self._generator),
            ("Storage units", self._storage),
            ("Price-sensitive loads", self._demand),
            ("Transmission lines", self._line),
            ("Contingencies", self._contingency),
        ):
            old_reserves = section == "Reserves" and instance.child(section).get("Spinning (MW)") is not None
            for record in [instance.child(section)] if old_reserves else instance.children(section):
                self._count += 1
                system.check_size(self._count)
                read(record)
                system.note_unread(record)
        balance = self._per_hour * self._constant(settings, "Power balance penalty ($/MW)", 1000.0)
        system.penalties = Penalties(balance, balance, self._shortfall_penalty or STIFF_PENALTY)
        system.note("defaulted", f"the horizon starts on {day}")
        system.note("approximated", "ramps apply to output above the minimum, also at a start or a stop")
        for record in (settings, instance):
            system.note_unread(record)

    def _constant(self, record: Record, field: str, default: float | None = None) -> float:
        """A case has one value where the source may have one a period."""
        values = record.series(field, self._periods, default)
        if values.min() < values.max():
            self.system.note("approximated", f"'{field}' varies in time, and its least value was taken", record.name)
        return float(values.min())

    def _bus(self, record: Record) -> None:
        self.system.area_of[record.name] = ONLY_AREA
        self.system.load_mw[record.name] = record.series("Load (MW)", self._periods)

    def _reserve(self, record: Record) -> None:
        if record.text("Type", "spinning").lower() != "spinning":
            self.system.note("dropped", "a reserve that is not spinning", record.name)
            return
        amount = record.series("Amount (MW)" if record.get("Spinning (MW)") is None else "Spinning (MW)", self._periods)
        self.system.reserves.append((list(self.system.area_of), amount))
        if (penalty := self._per_hour * record.number("Shortfall penalty ($/MW)", -1.0)) <= 0:
            self.system.note(
                "approximated", f"a reserve that may never fall short does so at {STIFF_PENALTY:g} a MWh", record.name
            )
        self._shortfall_penalty = max(self._shortfall_penalty, penalty if penalty > 0 else STIFF_PENALTY)
        self.system.note("approximated", "spinning reserves are added up, and every thermal unit is eligible")

    def _generator(self, record: Record) -> None:
        if record.text("Type", "thermal").lower() == "profiled":
            plant = Renewable(
                record.name, self.system.bus(record, "Bus"), self._per_hour * self._constant(record, "Cost ($/MW)", 0.0)
            )
            least, most = (
                record.series("Minimum power (MW)", self._periods, 0.0),
                record.series("Maximum power (MW)", self._periods),
            )
            self.system.renewables.append((plant, least, most))
            return
        record.get("Reserve eligibility")
        mw, cost = (self._curve(record, f"Production cost curve ({unit})") for unit in ("MW", "$"))
        delays, start_costs = record.numbers("Startup delays (h)", [1.0]), record.numbers("Startup costs ($)", [0.0])
        if len(mw) != len(cost) or len(delays) != len(start_costs):
            record.fail(None, "the two lists of its cost curve, or of its start-up costs, differ in length")
        if record.get("Initial status (h)") is None:
            self.system.note("defaulted", "a unit with no initial state has long been on, at its minimum", record.name)
        status = record.number("Initial status (h)", LONG_AGO_H)
        unit = Unit(
            name=record.name,
            bus=self.system.bus(record, "Bus"),
            min_mw=mw[0],
            max_mw=mw[-1],
            initial_status_h=status,
            initial_mw=record.number("Initial power (MW)", mw[0] * (status > 0)),
            cost_points=tuple((x, self._per_hour * y) for x, y in zip(mw, cost, strict=True)),
            startups=tuple(zip(delays, start_costs, strict=True)),
            ramp_up_mw_per_h=self._per_hour * record.number("Ramp up limit (MW)", math.inf),
            ramp_down_mw_per_h=self._per_hour * record.number("Ramp down limit (MW)", math.inf),
            startup_limit_mw=record.number("Startup limit (MW)", math.inf),
            shutdown_limit_mw=record.number("Shutdown limit (MW)", math.inf),
            min_up_h=record.number("Minimum uptime (h)", 1.0),
            min_down_h=record.number("Minimum downtime (h)", 1.0),
            must_run=bool(self._constant(record, "Must run?", 0.0)),
        )
        self.system.add_unit(unit)

    def _curve(self, record: Record, field: str) -> list[float]:
        if not isinstance(points := record.get(field), list) or not points:
            record.fail(field, "must be a list of numbers")
        return [self._constant(Record({field: point}, record.name), field) for point in points]

    def _storage(self, record: Record) -> None:
        """Levels count from the minimum, since a case's storage may run empty."""
        floor = self._constant(record, "Minimum level (MWh)", 0.0)
        store = Storage(
            name=record.name,
            bus=self.system.bus(record, "Bus"),
            charge_mw=self._constant(record, "Maximum charge rate (MW)"),
            discharge_mw=self._constant(record, "Maximum discharge rate (MW)"),
            capacity_mwh=self._constant(record, "Maximum level (MWh)") - floor,
            initial_mwh=max(record.number("Initial level (MWh)", 0.0) - floor, 0.0),
            final_mwh=max(record.number("Last period minimum level (MWh)", floor) - floor, 0.0),
            charge_efficiency=self._constant(record, "Charge efficiency", 1.0),
            discharge_efficiency=self._constant(record, "Discharge efficiency", 1.0),
        )
        if floor:
            self.system.note(
                "approximated", "stored energy counts from the minimum level, and starts no lower", record.name
            )
        self.system.storages.append(store)

    def _demand(self, record: Record) -> None:
        demand = Demand(
            record.name, self.system.bus(record, "Bus"), self._per_hour * self._constant(record, "Revenue ($/MW)")
        )
        self.system.demands.append((demand, record.series("Demand (MW)", self._periods)))

    def _line(self, record: Record) -> None:
        """Flows follow from the susceptances alone, as they do in the source."""
        record.get("Reactance (ohms)")
        if not (susceptance := record.number("Susceptance (S)")):
            record.fail("Susceptance (S)", "is zero")
        normal, emergency = (
            self._constant(record, f"{kind} flow limit (MW)", math.inf) for kind in ("Normal", "Emergency")
        )
        if record.get("Flow limit penalty ($/MW)") is not None or math.isfinite(min(normal, emergency)):
            self.system.note(
                "approximated", "a line limit is firm, where the source lets it be passed at a penalty", record.name
            )
        ends = self.system.bus(record, "Source bus"), self.system.bus(record, "Target bus")
        self.system.lines.append(Line(record.name, *ends, 1 / susceptance, normal, emergency))

    def _contingency(self, record: Record) -> None:
        if record.get("Affected lines"):
            self.system.security = "n-1"
            self.system.note("approximated", "the list of contingencies became the loss of any one line")
