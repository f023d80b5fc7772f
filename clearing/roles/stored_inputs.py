"""Keeps each area's input for a day in the ledger, as the files of a case, and makes a case of them again."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath

from clearing.case.area_day import AreaDay
from clearing.case.reading import Case, read_case
from clearing.case.tables.sources import Folder
from clearing.case.tables.writing import write_case
from clearing.market.errors import InputError, StoreError
from clearing.market.private import CaseFile, CaseFiles
from clearing.store.connection import Server
from clearing.store.inputs import add_input, load_input
from clearing.store.revisions import Revision


def keep_inputs(server: Server, case: Case, inputs: Mapping[str, AreaDay]) -> None:
    """Each area's own tables and the market's, cut to the day, with its starting state in them."""
    day = next(iter(inputs.values())).day
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "case"
        write_case(case.one_day(day, {area: data.state for area, data in inputs.items()}), folder)
        texts = {
            path.relative_to(folder).as_posix(): path.read_bytes().decode()
            for path in sorted(folder.rglob("*"))
            if path.is_file()
        }
    with server.writing() as connection:
        for area, data in inputs.items():
            own = tuple(CaseFile(name, text) for name, text in texts.items() if _owner(name) in (None, area))
            add_input(connection, case.market.name, day, data.input_digest, CaseFiles(own))


def stored_case(server: Server, revision: Revision) -> Case | None:
    """The case of the areas whose inputs to the revision are stored. None if there are none."""
    day, market = revision.settlement.day, revision.basis.rules.market
    digests = {area: version.input_digest for area, version in revision.basis.submissions.items()}
    with server.reading() as connection:
        found = {
            area: stored
            for area, digest in digests.items()
            if (stored := load_input(connection, market.name, day, digest, revision.entry))
        }
    if not found:
        return None
    newest_last = sorted(found.values(), key=lambda stored: stored[0])
    texts = {file.name: file.text for _, own in newest_last for file in own.files}
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in texts.items():
            if PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts:
                raise StoreError(f"the stored inputs of {day} name a file outside their case: {name!r}")
            (Path(scratch) / name).parent.mkdir(parents=True, exist_ok=True)
            (Path(scratch) / name).write_bytes(text.encode())
        try:
            case = replace(read_case(Folder(Path(scratch)), sorted(found)), market=market)
        except InputError as error:
            raise StoreError(f"the stored inputs of {day} cannot be read: {error}") from error
    if wrong := [area for area in found if case.area_day(area, day).input_digest != digests[area]]:
        raise StoreError(f"the stored inputs of {', '.join(wrong)} for {day} do not give the digest that was cleared")
    return case


def _owner(file: str) -> str | None:
    parts = PurePosixPath(file).parts
    return parts[1] if len(parts) > 1 else None
