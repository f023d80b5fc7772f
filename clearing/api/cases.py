"""Reads, checks and imports cases."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from clearing.api.context import Day, calendar_day, in_order
from clearing.case.reading import Case, read_case
from clearing.case.tables.sources import Folder
from clearing.market.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from clearing.case.importers import Imported
    from clearing.roles.participant.checking import Checked

__all__ = ["Case", "case_from_frames", "check_case", "convert", "load_case"]


def load_case(folder: str | Path, areas: Sequence[str] | None = None) -> Case:
    """Reads and checks a case folder. With `areas`, only their own folders are read."""
    return read_case(Folder(Path(folder)), [areas] if isinstance(areas, str) else areas)


def check_case(folder: str | Path, area: str | None = None) -> "Checked":
    """Every fault of a case folder, or of one area's part of it, in all of its days."""
    from clearing.roles.participant import checking

    return checking.check_case(Path(folder), area)


def case_from_frames(
    market: Mapping[str, object],
    areas: Mapping[str, Mapping[str, "pd.DataFrame"]],
    ties: "pd.DataFrame | None" = None,
) -> Case:
    """`market` has the keys of market.toml. `areas` has each area's tables by name, such as "units" and "series".

    The ties' own "series" and "outages" go in `market`, as they stand beside market.toml in a folder.
    The checks are those of a folder. A fault's row counts the header as row 1.
    """
    from clearing.case.frames import tables_from

    return read_case(tables_from(market, areas, ties))


def convert(
    source: str | Path,
    out: str | Path,
    *,
    market: str | None = None,
    first: Day | None = None,
    last: Day | None = None,
    areas: str | Path | None = None,
    one_area: bool = False,
    controllable_ties: bool = False,
    security: str | None = None,
    base_flows: bool = False,
) -> "Imported":
    """Writes another project's file as a case folder."""
    from clearing.case import importers

    if areas and one_area:
        raise InputError("give --areas or --one-area, not both")
    days = in_order(*(None if day is None else calendar_day(day) for day in (first, last)))
    options = importers.ImportOptions(
        market, *days, Path(areas) if areas else None, one_area, controllable_ties, security, base_flows
    )
    return importers.import_case(Path(source), Path(out), options)
