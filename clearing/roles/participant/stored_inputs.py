"""This module stores each area's input tables for a day in the ledger, and reads them back as a `Case`."""

import tempfile
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

from clearing.case.area_day import AreaDay
from clearing.case.reading import Case
from clearing.case.stored_files import read_stored_files
from clearing.case.tables.writing import write_case
from clearing.market.errors import InputError, StoreError
from clearing.market.private import CaseFile, CaseFiles, Commitment
from clearing.store.connection import Server
from clearing.store.inputs import add_input, load_input
from clearing.store.private import load_commitments, load_schedule
from clearing.store.revisions import Revision, latest_revision


def keep_input(server: Server, case: Case, data: AreaDay) -> None:
    """Store an area's input tables for one day in the settlement database, so that the day can be reproduced.

    The copy includes the market's tables and the area's starting state.
    """
    own = replace(case, areas={data.name: case.areas[data.name]})
    with tempfile.TemporaryDirectory() as scratch:
        write_case(own.one_day(data.day, {data.name: data.state}), folder := Path(scratch) / "case")
        paths = sorted((path.relative_to(folder).as_posix(), path) for path in folder.rglob("*") if path.is_file())
        files = CaseFiles(tuple(CaseFile(name, path.read_bytes().decode()) for name, path in paths))
    with server.writing() as connection:
        add_input(connection, case.market.name, data.day, data.input_digest, files)


def keep_missing_inputs(server: Server, case: Case, day: date) -> None:
    """Copy a settled day's input data from `case` to the settlement database, if they are missing there.

    Early versions of this software did not store them. Data that have changed since the settlement are not copied.
    """
    with server.reading() as connection:
        if (revision := latest_revision(connection, case.market.name, day)) is None:
            return
        lacking = {
            area: (version.input_digest, schedule.start)
            for area, version in revision.basis.submissions.items()
            if load_input(connection, case.market.name, day, version.input_digest) is None
            and (schedule := load_schedule(connection, revision.entry, area))
        }
    case = replace(case, market=revision.basis.rules.market)
    for area, (input_digest, start) in lacking.items():
        with suppress(InputError):  # the case need not cover that day
            if (data := case.area_day(area, day).with_initial_state(start)).input_digest == input_digest:
                keep_input(server, case, data)


def stored_case(server: Server, revision: Revision, only: str | None = None) -> Case | None:
    """Return the input data behind a stored settlement, for all areas or `only` one, or None if none are stored."""
    day = revision.settlement.day
    market = revision.basis.rules.market.with_members_of(day)
    digests = {
        area: version.input_digest for area, version in revision.basis.submissions.items() if only in (None, area)
    }
    with server.reading() as connection:
        found = {area: load_input(connection, market.name, day, each, revision.entry) for area, each in digests.items()}
    try:
        case = Case(
            market, {area: read_stored_files(files, area).areas[area] for area, files in found.items() if files}
        )
    except InputError as error:
        raise StoreError(f"the stored inputs of {day} cannot be read: {error}") from error
    if wrong := [area for area in case.areas if case.area_day(area, day).input_digest != digests[area]]:
        raise StoreError(f"the stored inputs of {', '.join(wrong)} for {day} do not give the digest that was cleared")
    return case if case.areas else None


def stored_commitment(server: Server, revision: Revision, area: str) -> Commitment | None:
    """Return an area's cleared commitment in the settlement `revision`, or None if the database lacks it.

    Commitments are stored only if the area keeps its private data in that database.
    """
    day, digest = revision.settlement, revision.basis.submissions[area].input_digest
    with server.reading() as connection:
        held = [keys for keys in load_commitments(connection, day.market, area, day.day) if keys.input_digest == digest]
    return held[0].commitments.get(day.areas[area].dispatch.solution) if held else None
