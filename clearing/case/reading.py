"""Reads and checks a whole case, or the part of it that one party holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

from clearing.case.area_day import AreaDay
from clearing.case.tables.area_tables import Area, read_area
from clearing.case.tables.market_files import read_rules
from clearing.case.tables.sources import Source
from clearing.case.tables.table import Findings, suggestion
from clearing.market.errors import Fault, InputError
from clearing.market.rules import Market


@dataclass(frozen=True, eq=False)
class Case:
    """A checked market, with the private data of the areas that were read."""

    market: Market
    areas: dict[str, Area]
    warnings: tuple[str, ...] = ()

    @cached_property
    def days(self) -> tuple[date, ...]:
        """The market days in the areas' series."""
        return tuple(sorted({day for area in self.areas.values() for day in area.series.days(self.market)}))

    def area_day(self, area: str, day: date) -> AreaDay:
        if area not in self.areas:
            raise InputError(f"the case holds no data of area '{area}'{suggestion(area, self.areas)}")
        if day not in self.days:
            cause = f"has no day {day}; its days run from {self.days[0]} to {self.days[-1]}"
            raise InputError(Fault(cause, self.areas[area].series.file, column="time"))
        return self.areas[area].on(self.market, day)


def read_case(source: Source, areas: Sequence[str] | None = None, every_day: bool = False) -> Case:
    """Reads the named areas, or all. An incomplete day is a fault once it is asked for, or now with `every_day`."""
    findings = Findings()
    market, tie_rows = read_rules(source, findings)
    dated = not findings.faults
    read: dict[str, Area] = {}
    present = source.areas()
    for name in market.areas if areas is None else areas:
        if name not in market.areas:
            findings.add(Fault(f"the market has no area '{name}'; its areas are {', '.join(market.areas)}"))
        elif name not in present:
            tie = market.ties_of(name)[0]
            column = "from_area" if tie.from_area == name else "to_area"
            tie_rows[tie.name].fault(column, f"there is no folder areas/{name}{suggestion(name, present)}")
        else:
            read[name] = read_area(source, name, market, findings)
            for tie in market.ties_of(name):
                column = "from_bus" if tie.from_area == name else "to_bus"
                if tie.bus_in(name):
                    tie_rows[tie.name].one_of(column, read[name].load_share or None, f"areas/{name}/buses.csv")
    case = Case(market, read, tuple(findings.warnings))
    if every_day and dated:
        for series in (area.series for area in read.values() if area.series.position):
            findings.faults.extend(gap for day in case.days for gap in series.gaps(market, day))
    if findings.faults:
        raise InputError(findings.faults, findings.warnings)
    return case
