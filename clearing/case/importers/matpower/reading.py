"""This module reads a MATPOWER case as one hour of DC optimal power flow with every unit on."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime, time
from itertools import islice

import numpy as np

from clearing.case.assets import Line, Unit
from clearing.case.importers.curves import linearise_curves
from clearing.case.importers.matpower.columns import COLUMNS
from clearing.case.importers.matpower.costs import read_cost
from clearing.case.importers.matpower.dc_lines import add_dc_line
from clearing.case.importers.matpower.interfaces import read_interfaces
from clearing.case.importers.matpower.statements import MatpowerFile
from clearing.case.importers.penalties import stiff_penalty
from clearing.case.importers.record import Record
from clearing.case.importers.system import LONG_AGO_H, ONLY_AREA, Injection, System
from clearing.market import limits
from clearing.market.errors import Fault, InputError
from clearing.market.network import BASE_MVA
from clearing.market.rules import Penalties

_NEEDED_COLUMNS = {"bus": 7, "gen": 10, "branch": 11, "gencost": 4, "dcline": 11, "dclinecost": 4}
_USER_TERMS = ("A", "N", "H", "Cw")
"""These fields of a MATPOWER case hold user-defined constraints and costs, which MATPOWER always adds to its OPF."""
_REFERENCE, _ISOLATED = 3, 4
_LEAST_REACTANCE = 1e-6
_NO_LIMIT_MW = 50_000.0
"""A generator's limit means "no limit", as Inf does, if it is above both this many MW and twice the total load."""
_CASE = re.compile(r"^[ \t]*(\w+\.bus\s*=|function\s+(mpc\s*=|\[\s*baseMVA\b))", re.MULTILINE)


def is_matpower(text: str) -> bool:
    return _CASE.search(text) is not None


def read_matpower(text: str, day: date) -> System:
    """Return the system in a MATPOWER file's text, as one hour from the start of `day` with every unit on."""
    _check_size(text)
    system, case = System([datetime.combine(day, time())], horizon_hours=1), MatpowerFile(text)
    tables = {name: _read_records(case, name) for name in COLUMNS}
    _check_other_fields(system, case)
    base = Record({"mpc.baseMVA": next(iter(case.matrix("baseMVA").ravel().tolist()), None)})
    if (base_mva := base.number("mpc.baseMVA")) <= 0:
        base.fail("mpc.baseMVA", "must be positive")
    isolated = _add_buses(system, tables["bus"])
    for _, row in _rows_in_service(system, tables["branch"], isolated, "BR_STATUS", "F_BUS", "T_BUS"):
        _add_line(system, row, base_mva)
    read_interfaces(system, case, len(tables["branch"]))
    _note_reference_buses(system, tables["bus"])
    for table, what in (("gen", "generators"), ("dcline", "DC lines")):
        if 0 < (count := len(tables[f"{table}cost"])) < len(tables[table]):
            raise InputError(f"mpc.{table}cost has {count} rows for {len(tables[table])} {what}")
    generators = dict(_rows_in_service(system, tables["gen"], isolated, "GEN_STATUS", "GEN_BUS"))
    _add_units(
        system, list(generators.values()), [tables["gencost"][n] if tables["gencost"] else None for n in generators]
    )
    for n, row in _rows_in_service(system, tables["dcline"], isolated, "BR_STATUS", "F_BUS", "T_BUS"):
        add_dc_line(system, row, tables["dclinecost"][n] if tables["dclinecost"] else None)
    system.penalties = Penalties(*[penalty := stiff_penalty(system)] * 3)
    system.note("dropped", "reactive power, voltages, resistances, ramp rates and shut-down costs")
    system.note("defaulted", f"the case is one hour from the start of {day}, with every unit on and bound to run")
    system.note("defaulted", f"shedding and spill cost {penalty:g} a MWh")
    return system


def _check_size(text: str) -> None:
    """Raise `InputError` if a MATPOWER file's `text` has more rows or cells than any input table may have."""
    if text.count("\n") > limits.TABLE_ROWS or (
        len(text) > limits.TABLE_CELLS and any(islice(re.finditer(r"[^\s,;]+", text), limits.TABLE_CELLS, None))
    ):
        raise InputError(f"is past the limit of {limits.TABLE_ROWS:,} rows or {limits.TABLE_CELLS:,} cells")


def _read_records(case: MatpowerFile, name: str) -> list[Record]:
    """Return the rows of the matrix `mpc.<name>` as records, with MATPOWER's column names."""
    matrix, columns = case.matrix(name), COLUMNS[name].split()
    if name == "bus" and not matrix.size:
        raise InputError("mpc.bus is not a matrix of numbers in brackets")
    if matrix.size and matrix.shape[1] < _NEEDED_COLUMNS[name]:
        raise InputError(Fault(f"has {matrix.shape[1]} columns, not {_NEEDED_COLUMNS[name]}", name=f"mpc.{name}"))
    records = []
    for n, row in enumerate(matrix.tolist() if matrix.size else (), start=1):
        fields = dict(zip(columns, row, strict=False))
        for column in fields.keys() & {"BUS_I", "GEN_BUS", "F_BUS", "T_BUS"}:
            fields[column] = f"{fields[column]:.15g}"
        records.append(Record(fields | ({"COST": row[4:]} if name.endswith("cost") else {}), f"{name}{n}", row=n))
    return records


def _check_other_fields(system: System, case: MatpowerFile) -> None:
    """Note as dropped each field of `mpc` that is not imported, and refuse one that adds OPF constraints or costs."""
    for name in sorted(case.fields.keys() - {*COLUMNS, "version", "baseMVA", "if"}):
        if name in _USER_TERMS and case.matrix(name).size:
            raise InputError(f"mpc.{name} adds constraints or costs of its own to the OPF, which a case cannot hold")
        system.note("dropped", f"the table mpc.{name[:60]}")


def _rows_in_service(
    system: System, rows: list[Record], isolated: set[str], status: str, *ends: str
) -> Iterator[tuple[int, Record]]:
    """Yield the index and record of each MATPOWER row that is in service and at none of the `isolated` buses.

    `status` and `ends` name the columns of the row's status and its buses. Any other row is reported as dropped.
    """
    for n, row in enumerate(rows):
        if row.number(status) > 0 and not isolated & {row.text(end) for end in ends}:
            yield n, row
        else:
            system.note("dropped", "a row that is out of service", row.name)


def _add_buses(system: System, rows: list[Record]) -> set[str]:
    """Add the buses with their areas and loads, and return the isolated ones, which are left out."""
    isolated, several = set(), len({row.number("BUS_AREA") for row in rows}) > 1
    for row in rows:
        bus = row.text("BUS_I")
        if bus in system.area_of:
            row.fail("BUS_I", f"bus {bus} stands twice")
        if row.number("BUS_TYPE") == _ISOLATED:
            isolated.add(bus)
            system.note("dropped", "a bus that is marked as isolated", bus)
            continue
        system.area_of[bus] = f"area{row.number('BUS_AREA'):g}" if several else ONLY_AREA
        system.load_mw[bus] = np.array([row.number("PD") + row.number("GS")])
        if row.number("GS"):
            system.note("approximated", "a shunt conductance counts as load, at nominal voltage", bus)
    return isolated


def _note_reference_buses(system: System, rows: list[Record]) -> None:
    """Add an import note for each AC island with several reference buses.

    MATPOWER fixes the angles between those, and the imported case does not.
    """
    references = [row.text("BUS_I") for row in rows if row.number("BUS_TYPE") == _REFERENCE]
    if len(references) > 1:
        island = dict(zip(system.area_of, system.islands().tolist(), strict=True))
        count = Counter(island.get(bus) for bus in references)
        for bus in (bus for bus in references if count[island.get(bus)] > 1):
            system.note("dropped", "the fixed angles between the reference buses of one island", bus)


def _add_line(system: System, row: Record, base_mva: float) -> None:
    """Add a row of `mpc.branch` as a line, with its tap ratio and the case's MVA base folded into the reactance."""
    reactance = row.number("BR_X") * (row.number("TAP") or 1.0) * BASE_MVA / base_mva
    if abs(reactance) < _LEAST_REACTANCE:
        reactance = _LEAST_REACTANCE
        system.note("approximated", f"a reactance of about zero became {reactance:g}", row.name)
    limit, emergency = row.limit("RATE_A"), row.limit("RATE_C")
    ends = system.read_bus(row, "F_BUS"), system.read_bus(row, "T_BUS")
    line = Line(row.name, *ends, reactance, limit or math.inf, emergency or limit or math.inf, row.number("SHIFT"))
    least, most = row.limit("ANGMIN", 0.0), row.limit("ANGMAX", 0.0)
    if not (least or most):
        least, most = -math.inf, math.inf
    if not system.add_line(line, -math.inf if least <= -360 else least, math.inf if most >= 360 else most):
        row.fail("ANGMIN", "no flow is within both the angle limits and RATE_A")


def _add_units(system: System, rows: list[Record], costs: list[Record | None]) -> None:
    """Add MATPOWER's generators to `system` as must-run units with piecewise-linear costs.

    Each generator's output in the file (`PG`) is recorded in `system.dispatch`.
    """
    ranges = _output_ranges(system, rows)
    curves = [read_cost(system, row, cost, *ends) for row, cost, ends in zip(rows, costs, ranges, strict=True)]
    load = float(sum(mw[0] for mw in system.load_mw.values()))
    for row, cost, (least, most), points in zip(rows, costs, ranges, linearise_curves(curves, load), strict=True):
        starts = ((0.0, cost.number("STARTUP")),) if cost and cost.number("STARTUP") else ()
        bus = system.read_bus(row, "GEN_BUS")
        system.add_unit(Unit(row.name, bus, least, most, LONG_AGO_H, least, points, starts, must_run=True))
        system.dispatch.append(Injection(bus, np.array([row.number("PG")]), np.array([least]), np.array([most])))


def _output_ranges(system: System, rows: list[Record]) -> list[tuple[float, float]]:
    """Return the (least, most) MW of each row of `mpc.gen`, with "no limit" replaced by a finite, non-binding one."""
    ranges = np.array([(row.limit("PMIN"), row.limit("PMAX")) for row in rows]).reshape(-1, 2)
    loads = sum(abs(mw[0]) for mw in system.load_mw.values())
    unlimited = ranges * (-1, 1) > max(_NO_LIMIT_MW, 2 * loads)
    limited = np.where(unlimited, 0, ranges)
    bounds = -np.ceil(loads + limited.clip(0)[:, 1].sum()), np.ceil(2 * loads + np.abs(limited[:, 0]).sum())
    for row, (least, most), open_ends in zip(rows, ranges, unlimited, strict=True):
        if most < least:
            row.fail("PMAX", f"{most:g} is below PMIN, {least:g}")
        for column, bound, is_open in zip(("PMIN", "PMAX"), bounds, open_ends, strict=True):
            if is_open:
                text = f"a {column} that stands for no limit became {bound:g} MW, beyond what the system could use"
                system.note("defaulted", text, row.name)
            else:
                row.number(column)
    return [(least, most) for least, most in np.where(unlimited, bounds, ranges).tolist()]
