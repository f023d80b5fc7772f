"""This package converts MATPOWER, PyPSA, RTS-GMLC, PGLib-UC, UnitCommitment.jl and EPM files to a case.

Start at `convert`, below, which detects the format from the content. Each format's reader fills the `System` of
`system.py`, and `split.py` cuts that into the areas and ties of a case.
"""

import gzip
import io
import re
import zlib
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from clearing.case.columns import Layout, Name
from clearing.case.importers import pypsa
from clearing.case.importers.base_flows import schedule_base_flows
from clearing.case.importers.epm import is_epm_folder, read_epm
from clearing.case.importers.matpower import is_matpower, read_matpower
from clearing.case.importers.pglib_uc import read_pglib_uc
from clearing.case.importers.record import Record
from clearing.case.importers.rts_gmlc import read_rts_gmlc, source_folder
from clearing.case.importers.split import split_system
from clearing.case.importers.system import ONLY_AREA, Note, System
from clearing.case.importers.unitcommitment_jl import read_unitcommitment_jl
from clearing.case.reading import Case, read_case
from clearing.case.tables.findings import Findings
from clearing.case.tables.market_files import check_area_name
from clearing.case.tables.sheets import decode, read_bytes, read_sheet
from clearing.case.tables.sources import Tables
from clearing.case.tables.table import Table
from clearing.case.tables.writing import write_case
from clearing.market import limits
from clearing.market.errors import Fault, InputError, naming_file
from clearing.market.wire.documents import parse_json

_UNDATED = date(2026, 1, 1)
_FORMATS = "a MATPOWER case, a PGLib-UC or UnitCommitment.jl instance, an RTS-GMLC or EPM folder, or a PyPSA network"
_PYPSA = "PyPSA"


@dataclass(frozen=True)
class ImportOptions:
    """These options say which days to import from another tool's files, and how to divide that system into areas.

    `first` and `last` are the days to import. Data without dates starts on `first`, or on a date in the file's name.
    `areas` is a file that gives each bus's area. For a PyPSA network, it may instead name a column of the bus table.
    `year` is the year to import from the Electricity Planning Model (EPM).
    """

    name: str | None = None
    first: date | None = None
    last: date | None = None
    areas: Path | None = None
    one_area: bool = False
    controllable_ties: bool = False
    security: str | None = None
    base_flows: bool = False
    year: int | None = None


@dataclass(frozen=True)
class Imported:
    """This reports on the conversion of another tool's data into a market's input data.

    `notes` lists all that was dropped, defaulted or approximated.
    """

    format: str
    market: str
    areas: tuple[str, ...]
    days: tuple[date, ...]
    notes: tuple[Note, ...]


def import_case(source: Path, out: Path, options: ImportOptions = ImportOptions()) -> Imported:
    """Convert another tool's file or folder to a case folder at `out`, and return a report of the import.

    Nothing is written unless the result is a valid case.
    """
    tables, _, imported = convert(source, options)
    write_case(tables, out)
    return imported


def convert(source: Path, options: ImportOptions = ImportOptions()) -> tuple[Tables, Case, Imported]:
    """Convert another tool's files in memory, and return the raw tables, the checked case, and the import's report."""
    if options.security not in (None, "none", "n-1", "n-1-joint"):
        raise InputError(f"security is none, n-1 or n-1-joint, not {options.security}")
    with naming_file(str(source)):
        kind, system = _read(source, options)
    system.security = options.security or system.security
    if options.one_area:
        system.area_of = dict.fromkeys(system.area_of, ONLY_AREA)
    elif options.areas and not (kind == _PYPSA and _area_column(options)):
        system.area_of = _read_area_assignment(options.areas, list(system.area_of))
    if options.base_flows:
        with naming_file(str(source)):
            schedule_base_flows(system)
    tables = split_system(
        system, options.name or source.resolve().name.split(".")[0] or "market", options.controllable_ties
    )
    try:
        case = read_case(tables, every_day=True)
    except InputError as error:
        raise InputError(
            [
                Fault("does not make a valid case; these faults are in the tables that it would give", str(source)),
                *error.faults,
            ]
        ) from error
    return tables, case, Imported(kind, case.market.name, case.market.areas, case.days, system.notes())


def _read(source: Path, options: ImportOptions) -> tuple[str, System]:
    """Detect a source's format, and return the format's name and the system that the source holds."""
    if source.is_dir() and is_epm_folder(source) and not (source_folder(source) or pypsa.is_pypsa_folder(source)):
        if options.first or options.last or options.base_flows:
            raise InputError("is an EPM folder, which has no dates to choose from and no dispatch for --base-flows")
        return "EPM", read_epm(source, options.year)
    if options.year is not None:
        raise InputError("is not a folder with EPM's config.csv, and only such a one takes --year")
    day = options.first or _day_from_name(source.name)
    if source.is_dir() and (folder := source_folder(source)):
        return "RTS-GMLC", read_rts_gmlc(folder, options.first, options.last)
    if source.is_dir() and not pypsa.is_pypsa_folder(source):
        marks = "RTS_Data/SourceData/gen.csv nor PyPSA's buses.csv nor EPM's config.csv"
        raise InputError(f"has neither {marks}, and so is not {_FORMATS}")
    if source.is_dir() or pypsa.is_netcdf(data := _read_decompressed(source)):
        network = pypsa.read_folder(source) if source.is_dir() else pypsa.read_netcdf(data)
        return _PYPSA, pypsa.read_pypsa(network, options.first, options.last, day, _area_column(options))
    if options.last not in (None, options.first):
        raise InputError("has its own horizon, so only its first day can be chosen, with --day")
    return _read_text(decode(data, str(source))[0], day)


def _read_text(text: str, day: date) -> tuple[str, System]:
    if text.lstrip().startswith(("{", "[")):
        instance = Record(parse_json(text))
        if instance.get("thermal_generators") is not None:
            return "PGLib-UC", read_pglib_uc(instance, day)
        if instance.get("Parameters") is not None:
            return "UnitCommitment.jl", read_unitcommitment_jl(instance, day)
    if is_matpower(text):
        return "MATPOWER", read_matpower(text, day)
    raise InputError(f"is not {_FORMATS}")


def _area_column(options: ImportOptions) -> str | None:
    """Return `options.areas` as the name of a column of PyPSA's buses, or None if it is a file or not given."""
    return str(options.areas) if options.areas and not options.areas.is_file() else None


def _read_decompressed(source: Path) -> bytes:
    data = read_bytes(source, str(source), limits.IMPORT_BYTES)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.IMPORT_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"is a damaged gzip file ({error})") from error
    if len(data) > limits.IMPORT_BYTES:
        raise InputError(f"unpacks to more than the limit of {limits.megabytes(limits.IMPORT_BYTES)}")
    return data


def _day_from_name(name: str) -> date:
    """Return the first date in a file's name, or a fixed default if it has none."""
    try:
        return date.fromisoformat(re.findall(r"(?:19|20)\d\d-\d\d-\d\d", name)[0])
    except (IndexError, ValueError):
        return _UNDATED


def _read_area_assignment(path: Path, buses: list[str]) -> dict[str, str]:
    """Read each bus's area from a table with the columns `bus` and `area`, which must cover all the buses."""
    findings, known, assigned = Findings(), set(buses), {}
    table = Table(read_sheet(path, str(path), "bus"), Layout("areas", "bus", {"area": Name()}), findings)
    for row in table.named_rows():
        assigned[row.known_name("bus", known, "the source")] = row.text("area")
        check_area_name(row, "area")
    if table.readable and (missing := [bus for bus in buses if bus not in assigned]):
        findings.add(
            Fault(f"gives no area for {len(missing)} buses: {', '.join(missing[:10])}", str(path), column="bus")
        )
    if findings.faults:
        raise InputError(findings.faults)
    return {bus: assigned[bus] for bus in buses}
