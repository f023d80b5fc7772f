"""This module reads and checks a whole case, or the part of it that one party holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.case import summary
from clearing.case.area import Area
from clearing.case.area_day import AreaDay
from clearing.case.outages import Outages
from clearing.case.seasons import WeightedDay
from clearing.case.tables.area_tables import read_area
from clearing.case.tables.findings import Findings
from clearing.case.tables.interface_tables import interface_base_faults
from clearing.case.tables.market_files import Rules, read_rules
from clearing.case.tables.names import Names, suggestion
from clearing.case.tables.records import tables_of
from clearing.case.tables.row import Row
from clearing.case.tables.season_tables import read_days
from clearing.case.tables.sources import Folder, ScenarioTables, Source, Tables
from clearing.case.tables.tie_tables import derate_base_faults, respell_tie
from clearing.case.tables.timetable import read_timetable, timetable_settings
from clearing.case.tables.writing import write_case
from clearing.market.errors import Fault, InputError
from clearing.market.private import AreaState
from clearing.market.rules import Market, Tie
from clearing.market.timetable import Timetable

if TYPE_CHECKING:
    from clearing.case.frames import Frames

BUDGETS_UNUSED = "the energy budgets of budgets.csv are not applied, since a day is cleared alone; `study` applies them"


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A case is a market's checked input: its public rules and tie lines, and the private data of some or all areas."""

    market: Market
    areas: dict[str, Area]
    warnings: tuple[str, ...] = ()
    tie_outages: Outages | None = None
    """These are the tie lines' outages as read, kept so that error messages can cite their file and row."""
    notes: tuple[str, ...] = ()
    """If the case was just converted from another format, these list what was dropped, defaulted or approximated."""
    timetable: Timetable | None = None
    weighted_days: tuple[WeightedDay, ...] = ()
    """These are the representative days in `days.csv`, with their weights. Only a study of many days uses them."""
    scenarios: Mapping[str, Folder | ScenarioTables] = field(default_factory=dict)
    """This maps the name of each scenario (a variant of the case, for studies) to the folder or tables of changes."""

    @cached_property
    def days(self) -> tuple[date, ...]:
        """These are the sorted market days on which some area both has time series data and is a market member."""
        days = ((name, day) for name, area in self.areas.items() for day in area.series.days(self.market))
        return tuple(sorted({day for name, day in days if self.market.membership(name).covers(day)}))

    def days_of(self, area: str) -> tuple[date, ...]:
        """Return those of the case's days on which the area is a member of the market."""
        return tuple(filter(self.market.membership(area).covers, self.days))

    def area_day(self, area: str, day: date) -> AreaDay:
        """Return an area's input for one day, or raise `InputError` if the case cannot give it."""
        if area not in self.areas:
            raise InputError(f"the case holds no data of area '{area}'{suggestion(area, self.areas)}")
        if not (membership := self.market.membership(area)).covers(day):
            raise InputError(membership.explain_absence(day))
        series = self.areas[area].series
        if not (1900 <= day.year < 2200 and not series.gap_faults(self.market, day)) and day not in self.days:
            cause = f"has no day {day}; its days run from {self.days[0]} to {self.days[-1]}"
            raise InputError(Fault(cause, series.file, column="time"))
        if self.tie_outages and (faults := derate_base_faults(self.market.with_members_of(day), self.tie_outages, day)):
            raise InputError(faults)
        data = self.areas[area].build_day(self.market, day)
        if faults := interface_base_faults(data.market, data.market.period_edges(day)):
            raise InputError(faults)
        return data

    def one_day(self, day: date, states: Mapping[str, AreaState] | None = None) -> Tables:
        """Return the case's tables cut down to the data needed to clear `day`. The day's result stays the same.

        `states` may replace the initial state of units and storage, by area name.
        """
        market, areas, flow_mw = self.market.with_members_of(day), [], dict[str, float]()
        for name in (name for name in self.areas if name in market.areas):
            data, own = self.area_day(name, day), self.areas[name].restrict_to_day(market, day)
            if states and name in states:
                data = data.with_initial_state(states[name])
                own = own.with_initial_state(data.state)
            areas.append(own)
            flow_mw |= data.initial_flow_mw
        return tables_of(market.with_dated_values_of(day).with_starting_flows(flow_mw), areas)

    def save(self, path: str | Path) -> None:
        """Write the case as a folder, which must be new or empty."""
        write_case(self.tables(), Path(path))

    def frames(self) -> "Frames":
        """Return an editable copy of the case as settings and DataFrames, with the fields `market`, `areas` and `ties`.

        `case_from_frames` turns them back into a case.
        """
        from clearing.case.frames import frames_of  # pandas is slow to load

        return frames_of(self.tables())

    def tables(self) -> Tables:
        """Return the case as tables in memory, which read back as the same case."""
        tables = replace(tables_of(self.market, self.areas.values(), self.weighted_days), scenarios=self.scenarios)
        if self.timetable is None:
            return tables
        return replace(tables, market={**tables.market, "timetable": timetable_settings(self.timetable)})

    def __repr__(self) -> str:
        return f"<Case {summary.headline(self.market, self.days)}>"

    def _repr_html_(self) -> str:
        return summary.as_html(self.market, self.areas.values(), self.days, self.warnings)


def read_case(source: Source, areas: Sequence[str] | None = None, every_day: bool = False) -> Case:
    """Read, check and return a case with the named `areas`, or all if None. `InputError` lists every error found.

    An error that concerns only one day, such as a missing period, is normally raised once that day is asked for. With
    `every_day`, it is raised here.
    """
    findings = Findings()
    rules = read_rules(source, findings, whole=areas is None)
    market, dated = rules.market, not findings.faults
    timetable, read = read_timetable(source.settings(), findings), {}
    days = read_days(rules.opener)
    seasons = Names((each.season for each in days), "days.csv") if days else None
    for name in market.areas if areas is None else areas:
        if areas is None and name not in source.areas() and (leaves := market.membership(name).leaves):
            findings.warnings.append(
                f"there is no folder areas/{name}, so a day before {leaves} can be cleared only if the ledger holds "
                f"the inputs of {name}{suggestion(name, source.areas())}"
            )
        elif area := _read_area_folder(rules, name, seasons):
            read[name] = area
    buses = {name: Names(area.load_share, f"areas/{name}/buses.csv") for name, area in read.items() if area.load_share}
    ties = (_resolve_tie_buses(tie, rules.tie_rows[tie.name], buses, whole=areas is None) for tie in market.ties)
    market = replace(market, ties=tuple(ties))
    findings.warnings += [BUDGETS_UNUSED] * any(area.budgets for area in read.values())
    case = Case(market, read, tuple(findings.warnings), rules.tie_outages, timetable=timetable)
    case = replace(case, weighted_days=days, scenarios=source.scenario_sources())
    if every_day and dated:
        findings.faults.extend(_faults_by_day(case, whole=not findings.faults))
    if market.memberships and read and not findings.faults and not case.days:
        findings.add(
            Fault(f"has no day on which {' or '.join(read)} is a member", next(iter(read.values())).series.file)
        )
    if findings.faults:
        raise InputError(findings.faults, findings.warnings)
    return case


def _read_area_folder(rules: Rules, name: str, seasons: Names | None) -> Area | None:
    """Read and return the area `name`. If it is unknown or has no folder, record an error and return None.

    `rules` holds the market and its files, and `seasons` the season names that the area's energy budgets may use.
    """
    market, present = rules.market, rules.opener.source.areas()
    if name not in market.areas:
        rules.opener.findings.add(Fault(f"the market has no area '{name}'; its areas are {', '.join(market.areas)}"))
        return None
    if name not in present:
        cause = f"there is no folder areas/{name}{suggestion(name, present)}"
        if ties := market.ties_of(name):
            rules.tie_rows[ties[0].name].fault("from_area" if ties[0].from_area == name else "to_area", cause)
        else:
            rules.opener.findings.add(Fault(cause))
        return None
    return read_area(replace(rules.opener, area=name), name, market, seasons)


def _resolve_tie_buses(tie: Tie, row: Row, buses: Mapping[str, Names], whole: bool) -> Tie:
    """Check that a tie line's end buses are in `buses`, the bus names by area, and return the tie. Errors cite `row`.

    `whole` means that all areas are being read. Only then is a bus name corrected to its area's spelling, as from 7.0
    to 7. Otherwise, parties that read different areas could end up with different versions of the tie.
    """
    ends = (("from_bus", tie.from_area), ("to_bus", tie.to_area))
    known = {column: buses[area] for column, area in ends if area in buses and row.cell(column)}
    tie = respell_tie(tie, row, known) if whole else tie
    for column, names in known.items():
        if getattr(tie, column) not in names.exact:
            row.known_name(column, names.exact, names.source)
    return tie


def _faults_by_day(case: Case, whole: bool) -> list[Fault]:
    """Return the input errors that concern single days, such as missing periods, for every area and day.

    Pass `whole` as true if the case has no other errors. Each day's SCUC input is then built too, which finds more.
    """
    faults: list[Fault] = []
    for name, area in case.areas.items():
        may_fail = whole and (
            case.tie_outages or case.market.interfaces or not all(each.is_constant for each in area.offers.values())
        )
        for day in case.days_of(name) if len(area.series.minutes) else ():
            faults += (gaps := area.series.gap_faults(case.market, day))
            try:
                if may_fail and not gaps:
                    case.area_day(name, day)
            except InputError as error:
                faults += error.faults
    return list(dict.fromkeys(faults))
