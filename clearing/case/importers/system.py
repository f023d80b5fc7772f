"""This module holds a whole power system as an importer reads it, before it is cut into areas.

The system also collects notes, for the user, on what the import dropped, defaulted or approximated.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from clearing.case.assets import Demand, Line, Renewable, ReserveOffer, Storage, Unit
from clearing.case.importers.curves import Points, fit_to_range
from clearing.case.importers.record import Record
from clearing.market import limits
from clearing.market.arrays import Floats, Ints
from clearing.market.errors import InputError
from clearing.market.interfaces import Interface
from clearing.market.network import BASE_MVA
from clearing.market.rules import Penalties

Kind = Literal["dropped", "defaulted", "approximated"]
ONLY_AREA = "system"
STIFF_PENALTY = 10_000.0
"""This is the lowest penalty a MWh that is used in place of a hard constraint of an imported model."""
LONG_AGO_H = 168.0
_NAMED = 5


@dataclass(frozen=True)
class Note:
    """A note tells the user of something that an import dropped, defaulted or approximated."""

    kind: Kind
    text: str


@dataclass(frozen=True, eq=False)
class DcLine:
    """This is a controllable line. Its flow is measured at the sending end, and is positive from `from_bus`."""

    name: str
    from_bus: str
    to_bus: str
    least_mw: Floats
    most_mw: Floats
    loss_share: float = 0.0
    cost_per_mwh: float = 0.0
    scheduled_mw: Floats | None = None
    """This is the line's flow by period in the dispatch that the imported file gives, if it gives one."""


@dataclass(frozen=True, eq=False)
class ReserveProduct:
    name: str
    direction: str
    buses: list[str]
    """These are the buses whose load the reserve covers. The requirement is split among areas by their load there."""
    required_mw: Floats
    eligible: Collection[str]
    """These are the names of the units and storage that may hold this reserve, with no offer limit or cost."""
    shortfall_per_mwh: float | None = None
    response_minutes: float | None = None
    within_ramps: bool = False
    offers: Sequence[ReserveOffer] = ()
    """These give the MW limit and the cost for each unit that may hold this reserve only on such terms.

    Units that may hold it freely are listed in `eligible` instead.
    """


@dataclass(frozen=True, eq=False)
class Fuel:
    """This holds a fuel's price, and what one unit burns at each point of its cost curve and at each kind of start."""

    name: str
    price: Floats
    per_h: Sequence[float]
    per_start: Sequence[float]


@dataclass(frozen=True, eq=False)
class Injection:
    """This is the output and limits of one generator or storage, by period, in the dispatch of an imported file."""

    bus: str
    mw: Floats
    least_mw: Floats
    most_mw: Floats


class SeasonalEnergy(NamedTuple):
    """This is an energy budget: the most MWh that a unit may give over the weighted days of a season."""

    unit: Unit
    season: str
    mwh: float


class StorageLimits(NamedTuple):
    """These are a storage's limits and standing loss, with one value a period."""

    charge_mw: Floats
    discharge_mw: Floats
    min_mwh: Floats
    capacity_mwh: Floats
    loss_per_h: Floats


@dataclass
class System:
    """This is a whole power system, as read from another tool's files. Each time series has one value a period."""

    times: list[datetime]
    period_minutes: int = 60
    horizon_hours: float | None = None
    security: str = "none"
    penalties: Penalties = field(default_factory=lambda: Penalties(STIFF_PENALTY, STIFF_PENALTY, STIFF_PENALTY))
    area_of: dict[str, str] = field(default_factory=dict)
    load_mw: dict[str, Floats] = field(default_factory=dict)
    spinning: list[tuple[list[str], Floats]] = field(default_factory=list)
    """These are the spinning reserve requirements, each as the buses whose load it covers and its MW by period.

    Any thermal unit may meet them.
    """
    reserves: list[ReserveProduct] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    line_limits: dict[str, Floats] = field(default_factory=dict)
    """This maps the name of each AC line whose limit varies in time to that limit, in MW by period."""
    flow_ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    """This maps the name of each AC line whose limit differs by direction to its least and most flow in MW."""
    dc_lines: list[DcLine] = field(default_factory=list)
    interfaces: list[Interface] = field(default_factory=list)
    """These are the limits on weighted sums of flows, each over AC lines in `lines`."""
    units: list[Unit] = field(default_factory=list)
    offers: dict[str, Sequence[Points]] = field(default_factory=dict)
    """This maps the name of each unit whose cost curve varies in time to its curve in each period."""
    start_costs: dict[str, Floats] = field(default_factory=dict)
    """This maps the name of each unit whose start-up cost varies in time to that cost in each period."""
    fuels: dict[str, Fuel] = field(default_factory=dict)
    """This maps a unit's name to its fuel: the price, and how much the unit burns."""
    renewables: list[tuple[Renewable, Floats, Floats]] = field(default_factory=list)
    storages: list[Storage] = field(default_factory=list)
    demands: list[Demand] = field(default_factory=list)
    series: list[tuple[str, str, Floats]] = field(default_factory=list)
    """These are further columns for the areas' `series.csv`, each as (bus, column name, values by period).

    The bus says which area gets the column. NaN is a blank cell.
    """
    derates: list[tuple[str, str, str, Floats]] = field(default_factory=list)
    """These are the outages and derates, each as (bus, kind of asset, asset's name, MW available by period).

    The MW are zero while the asset is out, and infinite while it is fully available.
    """
    dispatch: list[Injection] = field(default_factory=list)
    base_mw: dict[str, Floats] = field(default_factory=dict)
    """This maps a line's name to its flow in MW by period. On a tie between areas, that is the contracted flow."""
    weighted_days: list[tuple[float, str]] = field(default_factory=list)
    """If the days in `times` are representative days, this holds each one's weight (in days) and season."""
    budgets: list[SeasonalEnergy] = field(default_factory=list)
    _notes: dict[tuple[Kind, str], dict[str, None]] = field(default_factory=lambda: defaultdict(dict))

    def note(self, kind: Kind, text: str, subject: str | None = None) -> None:
        """Record, for the import's report, that something was dropped, defaulted or approximated.

        `subject` names the asset concerned. Notes with the same text become one, which lists their subjects.
        """
        self._notes[kind, text] |= {} if subject is None else {subject: None}

    def note_unread(self, record: Record) -> None:
        """Add the record's unread fields to the import report, which lists them as dropped data."""
        for name in record.unread_fields():
            self.note("dropped", f"the field '{name[:60]}'", record.name or None)

    def notes(self) -> tuple[Note, ...]:
        return tuple(Note(kind, text + format_names(self._notes[kind, text])) for kind, text in sorted(self._notes))

    def check_size(self, series: int) -> None:
        """Raise `InputError` if a table with `series` columns and a row for each period would have too many cells."""
        if series * len(self.times) > limits.TABLE_CELLS:
            raise InputError(f"its series would hold more than the limit of {limits.TABLE_CELLS:,} values")

    def constant_series(self, value: float) -> Floats:
        return np.full(len(self.times), value)

    def read_bus(self, record: Record, column: str) -> str:
        """Return the bus that a record's column names, or raise `InputError` if there is no such bus."""
        if (bus := record.text(column)) not in self.area_of:
            record.fail(column, f"there is no bus '{bus[:60]}'")
        return bus

    def line_ends(self) -> Ints:
        """Return the AC lines' bus indices as a 2-by-lines array: from-buses in row 0, and to-buses in row 1.

        Buses are numbered in the order in which they were added to the system.
        """
        place = {bus: n for n, bus in enumerate(self.area_of)}
        return np.array([(place[line.from_bus], place[line.to_bus]) for line in self.lines], np.int64).reshape(-1, 2).T

    def islands(self) -> Ints:
        """Return, for each bus, the number of the connected part of the AC network that it is in."""
        start, end = self.line_ends()
        graph = coo_array((np.ones(len(start)), (start, end)), shape=(len(self.area_of),) * 2)
        return np.asarray(connected_components(graph, directed=False)[1], np.int64)

    def add_load(self, bus: str, mw: Floats) -> None:
        self.load_mw[bus] = self.load_mw.get(bus, 0.0) + mw

    def add_series(self, bus: str, column: str, values: Floats) -> None:
        self.check_size(len(self.series))
        self.series.append((bus, column, values))

    def add_series_if_varying(self, bus: str, column: str, values: Floats) -> float:
        """Add `values` as a time series column in the area of `bus`, unless they are all equal.

        Return the first period's value, to serve as the asset's constant value.
        """
        if np.ptp(values):
            self.add_series(bus, column, values)
        return float(values[0])

    def add_series_where_different(self, bus: str, column: str, values: Floats, usual: float) -> None:
        """Add `values` as a time series column in the area of `bus`, leaving blank each value that equals `usual`.

        `usual` is the asset's constant value, which a blank stands for. A wholly blank column is not added.
        """
        if np.any(values != usual):
            self.add_series(bus, column, np.where(values == usual, np.nan, values))

    def add_storage(self, store: Storage, by_period: StorageLimits) -> None:
        """Add a storage to the system, with its power and energy limits `by_period`.

        Its constant limits are set wide enough for every period and its initial energy. Time series then narrow them.
        """
        store = replace(
            store,
            charge_mw=float(by_period.charge_mw.max()),
            discharge_mw=float(by_period.discharge_mw.max()),
            min_mwh=min(float(by_period.min_mwh.min()), store.initial_mwh),
            capacity_mwh=max(float(by_period.capacity_mwh.max()), store.initial_mwh),
            loss_per_h=float(by_period.loss_per_h[-1]) if by_period.loss_per_h[-1] < 1 else 0.0,
        )
        for quantity, values in by_period._asdict().items():
            self.add_series_where_different(store.bus, f"{store.name}.{quantity}", values, getattr(store, quantity))
        self.storages.append(store)

    def add_plant(self, plant: Renewable, least: Floats, most: Floats) -> None:
        self.check_size(len(self.renewables))
        self.renewables.append((plant, least, most))

    def add_line(
        self, line: Line, least_deg: float = -math.inf, most_deg: float = math.inf, limit_mw: Floats | None = None
    ) -> bool:
        """Add an AC line to the system and return True, or return False if its limits allow no flow at all.

        `least_deg` and `most_deg` bound its voltage angle difference, and are converted to flow limits. `limit_mw` is
        its rating by period if that varies, and `line.limit_mw` must then be the highest of those.
        """
        per_degree = math.radians(BASE_MVA) / line.reactance_pu if line.reactance_pu else math.inf
        least, most = sorted(per_degree * (angle - line.shift_deg) for angle in (least_deg, most_deg))
        least, most = max(least, -line.limit_mw), min(most, line.limit_mw)
        if least > most and line.limit_mw >= 0:
            return False
        varies = limit_mw is not None and limit_mw.min() < limit_mw.max()
        if least != -most and line.limit_mw >= 0:
            if limit_mw is not None and varies:
                self.note("approximated", "a varying limit beside uneven angle limits took its least value", line.name)
                return self.add_line(replace(line, limit_mw=float(limit_mw.min())), least_deg, most_deg)
            self.flow_ranges[line.name] = (least, most)
        else:
            line = replace(line, limit_mw=most)
            if limit_mw is not None and varies:
                self.line_limits[line.name] = np.minimum(limit_mw, most)
        self.lines.append(line)
        return True

    def add_dc_line(self, line: DcLine) -> None:
        """Add a DC line, turning any flow that it must carry into a fixed load and a fixed injection.

        The market's input format cannot force a flow, since a line's limits must always allow zero.
        """
        if (line.loss_share or line.cost_per_mwh) and line.least_mw.min() < 0:
            text = "a DC line loses and costs as much backwards as forwards, where the source's formula gains instead"
            self.note("approximated", text, line.name)
        if (forced := np.clip(0.0, line.least_mw, line.most_mw)).any():
            self.add_fixed_cost(f"{line.name}-forced", line.from_bus, forced * line.cost_per_mwh)
            self.add_load(line.from_bus, forced)
            self.add_load(line.to_bus, -forced * (1 - line.loss_share))
            text = "the flow that a DC line must carry became a load at one end and an injection at the other"
            self.note("defaulted", text, line.name)
            line = replace(
                line,
                least_mw=np.minimum(line.least_mw - forced, 0),
                most_mw=np.maximum(line.most_mw - forced, 0),
                scheduled_mw=None if line.scheduled_mw is None else line.scheduled_mw - forced,
            )
        self.dc_lines.append(line)

    def add_unit(self, unit: Unit) -> Unit:
        """Add and return a unit, after correcting any limit or initial output that a case's checks would refuse.

        Each correction is noted in the import's report.
        """
        for limit in ("startup_limit_mw", "shutdown_limit_mw"):
            if getattr(unit, limit) < unit.min_mw:
                self.note("approximated", f"a {limit} below the minimum output was raised to it", unit.name)
                unit = replace(unit, **{limit: unit.min_mw})  # type: ignore[arg-type]
        initial_mw = min(max(unit.initial_mw, unit.min_mw), unit.max_mw) if unit.initial_status_h > 0 else 0.0
        if abs(initial_mw - unit.initial_mw) > 1e-6:
            text = "an initial output that the initial status rules out was moved to the nearest that it allows"
            self.note("approximated", text, unit.name)
        points = self.fit_curve(unit.name, unit.cost_points, unit.min_mw, unit.max_mw)
        self.units.append(replace(unit, initial_mw=initial_mw, cost_points=points))
        return self.units[-1]

    def add_varying_unit(self, unit: Unit, curves: Sequence[Points]) -> Unit:
        """Add a unit whose cost curve varies by period to the system, and return it.

        `curves` has one curve for each period, whose first and last points give that period's minimum and maximum MW.
        """
        least, most = (np.array([curve[end][0] for curve in curves]) for end in (0, -1))
        if np.ptp(least):
            self.add_series(unit.bus, f"{unit.name}.min_mw", least)
        if np.ptp(most):
            self.add_series(unit.bus, f"{unit.name}.max_mw", most)
        ends = float(least.min()), float(most.max())
        widest = fit_to_range(curves[int((most - least).argmax())], *ends)
        if others := {curve: fit_to_range(curve, *ends) for curve in set(curves) if not _matches_curve(curve, widest)}:
            self.offers[unit.name] = [others.get(curve, widest) for curve in curves]
        return self.add_unit(replace(unit, min_mw=ends[0], max_mw=ends[1], cost_points=widest))

    def add_fixed_cost(self, name: str, bus: str, per_h: Floats) -> None:
        """Add a cost that no decision changes, as a unit of 0 MW that must run."""
        if per_h.any():
            unit = Unit(name, bus, 0.0, 0.0, LONG_AGO_H, 0.0, (), must_run=True)
            self.add_varying_unit(unit, [((0.0, cost),) for cost in per_h.tolist()])
            self.note("defaulted", "a cost that no decision changes is paid by an added unit of 0 MW", name)

    def add_fuel(self, unit: Unit, fuel: Fuel) -> None:
        """Record which fuel a unit burns, and at what price.

        If the fuel's name is already in use with a different price, a number is appended, so that `gas` becomes
        `gas-2`.
        """
        prices, name, count = {each.name: each.price for each in self.fuels.values()}, fuel.name, 1
        while name in prices and not np.array_equal(prices[name], fuel.price):
            name = f"{fuel.name}-{(count := count + 1)}"
        self.fuels[unit.name] = replace(fuel, name=name)

    def fit_curve(self, unit: str, points: Points, least: float, most: float) -> Points:
        """Return a unit's cost curve cut or extended to run from `least` to `most` MW, and note any change."""
        if max(abs(min(points)[0] - least), abs(max(points)[0] - most)) > 1e-6:
            self.note("approximated", "a cost curve was cut or extended to the unit's range", unit)
        return fit_to_range(points, least, most)


def _matches_curve(part: Points, whole: Points) -> bool:
    """Say whether the cost curve `part` gives the same cost as the wider curve `whole` over all of `part`'s range."""
    if part == whole:
        return True
    (own_mw, own_cost), (mw, cost) = np.array(part).T, np.array(whole).T
    at = np.union1d(own_mw, mw[(own_mw[0] < mw) & (mw < own_mw[-1])])
    return bool(np.allclose(np.interp(at, own_mw, own_cost), np.interp(at, mw, cost), rtol=1e-12, atol=1e-9))


def format_names(names: Collection[str]) -> str:
    """Return the first few names in brackets, to append to a sentence, or empty text if there are none."""
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return f" ({', '.join(name[:60] for name in list(names)[:_NAMED])}{more})" if names else ""
