"""This module reads back the copy of one area's input files for one day that the settlement database keeps."""

import tempfile
from datetime import date
from pathlib import Path

from clearing.case.reading import Case, read_case
from clearing.case.starts import align_start
from clearing.case.tables.sources import Folder
from clearing.market.errors import InputError
from clearing.market.private import AreaState, CaseFiles


def read_stored_files(stored: CaseFiles, area: str) -> Case:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        for file in stored.files:
            if not (path := (folder / file.name).resolve()).is_relative_to(folder):
                raise InputError(f"{file.name!r} lies outside the case")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(file.text.encode())
        return read_case(Folder(folder), [area])


def align_stored_start(stored: CaseFiles, area: str, day: date, start: AreaState, earlier: AreaState) -> AreaState:
    """Return an area's initial state `start`, with each asset's state taken from `earlier` if equivalent.

    `earlier` is another initial state for the same `day`. Two states are equivalent if they allow the same schedules at
    the same costs, judging by the input files `stored`. If those cannot be read, return `start` unchanged.
    """
    try:
        case = read_stored_files(stored, area)
        return align_start(case.areas[area].restrict_to_day(case.market, day), case.area_day(area, day), start, earlier)
    except InputError:
        return start
