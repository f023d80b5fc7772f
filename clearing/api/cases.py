"""Cases from folders and from DataFrames."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from clearing.case.reading import Case, read_case
from clearing.case.tables.sources import Folder, Records, Tables


def load_case(folder: str | Path, areas: Sequence[str] | None = None) -> Case:
    """Reads and checks a case folder. With `areas`, only their own folders are read."""
    return read_case(Folder(Path(folder)), [areas] if isinstance(areas, str) else areas)


def case_from_frames(
    market: Mapping[str, object], areas: Mapping[str, Mapping[str, pd.DataFrame]], ties: pd.DataFrame | None = None
) -> Case:
    """`market` has the keys of market.toml. `areas` has each area's tables by name, such as "units" and "series".

    The checks are those of a folder. A fault's row counts the header as row 1.
    """
    tables = {area: {name: _records(frame) for name, frame in frames.items()} for area, frames in areas.items()}
    return read_case(Tables(market, () if ties is None else _records(ties), tables))


def _records(frame: pd.DataFrame) -> Records:
    """A named index is a column."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    cells = frame.astype(object).where(frame.notna(), None)
    return [dict(zip(map(str, frame.columns), row, strict=True)) for row in cells.itertuples(index=False)]
