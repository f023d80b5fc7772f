"""This module reads an RTS-GMLC folder's reserve products.

A folder written for the Prescient simulator gives only each product's name and requirement.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from clearing.case.importers.record import Record
from clearing.case.importers.rts_gmlc.files import SeriesReader, area_name, read_records, setting
from clearing.case.importers.system import ReserveProduct, System

_NAME = re.compile(r"(?P<product>(?P<kind>Spin|Reg|Flex)_(?P<direction>Up|Down))(?:_R(?P<region>.+))?")
_RESPONSE_SECONDS = {"Reg": 300.0, "Spin": 600.0, "Flex": 1200.0}
"""These are the default response times of each kind of reserve, as in the published RTS-GMLC data."""


def add_reserves(system: System, folder: Path, series: SeriesReader, generators: list[Record]) -> None:
    for row in _products(system, folder, series):
        _add_reserve(system, series, row, generators)


def _products(system: System, folder: Path, series: SeriesReader) -> Iterator[Record]:
    """Yield a record for each of RTS-GMLC's day-ahead reserve products.

    These are the rows of `reserves.csv`, and a made-up row for a product that appears only as a time series.
    """
    listed = {row.name: row for row in read_records(folder / "reserves.csv", "Reserve Product", optional=True)}
    pointed = [name for category, name, _ in series.pointers if category == "Reserve"]
    scheduled = setting(folder, "Reserve_Products")
    for name, row in listed.items():
        known = _NAME.fullmatch(name)
        if (
            known
            and scheduled.unread_fields()
            and name not in pointed
            and known["product"] not in _parse_list(scheduled, "DAY_AHEAD", "")
        ):
            system.note("dropped", "a reserve that simulation_objects.csv does not schedule day ahead", name)
        else:
            yield row
    yield from (
        Record({"Requirement (MW)": 0}, name) for name in pointed if name not in listed and _NAME.fullmatch(name)
    )


def _parse_list(row: Record, field: str, default: str | None = None) -> set[str]:
    """Return the items of a field that is written as a list, such as `(1,2,3)`."""
    return {item.strip() for item in row.text(field, default).strip("()").split(",")} - {""}


def _add_reserve(system: System, series: SeriesReader, row: Record, generators: list[Record]) -> None:
    """Add the reserve requirement in a row of RTS-GMLC's `reserves.csv` to the system.

    An upward reserve named `Spin...` becomes spinning reserve. Any other becomes a separate reserve product.
    """
    named = known.groupdict() if (known := _NAME.fullmatch(row.name)) else {}
    regions = set(map(area_name, _parse_list(row, "Eligible Regions", (named["region"] or "") if named else None)))
    buses = [bus for bus, area in system.area_of.items() if area in regions or not regions]
    required = series.read(("Reserve", row.name, "Requirement"), row.number("Requirement (MW)"))
    direction = row.text("Direction", named.get("direction", "Up" if row.name.startswith("Spin") else None)).lower()
    if direction not in ("up", "down"):
        row.fail("Direction", "must be Up or Down")
    if not buses:
        system.note("dropped", "a reserve of a region that has no bus", row.name)
    elif row.name.startswith("Spin") and direction == "up":
        system.spinning.append((buses, required))
        text = "every thermal unit, and nothing else, holds spinning reserve, within an hour's ramp"
        system.note("approximated", text, row.name)
    else:
        if named and row.get("Timeframe (sec)") is None:
            system.note("defaulted", "a reserve with no Timeframe has that of its kind in RTS-GMLC", row.name)
        minutes = row.number("Timeframe (sec)", _RESPONSE_SECONDS.get(named.get("kind", ""))) / 60
        eligible = _eligible_generators(system, row, [each for each in generators if each.text("Bus ID") in buses])
        system.reserves.append(ReserveProduct(row.name, direction, buses, required, eligible, response_minutes=minutes))


def _eligible_generators(system: System, row: Record, generators: list[Record]) -> set[str]:
    """Return the names of the generators whose category may hold the reserve product in `row`.

    If the row lists no categories, return the names of all thermal units.
    """
    if not (kinds := _parse_list(row, "Eligible Device SubCategories", "")):
        system.note("defaulted", "a reserve that names no eligible devices is open to every thermal unit", row.name)
        return {unit.name for unit in system.units}
    eligible = {each.name for each in generators if each.text("Category", "") in kinds}
    if eligible & {plant.name for plant, _, _ in system.renewables}:
        system.note("approximated", "wind and solar plants hold none of a reserve that is open to them", row.name)
    return eligible
