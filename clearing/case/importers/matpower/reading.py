"""MATPOWER cases, as one hour of DC optimal power flow with every unit on."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime, time
from itertools import islice

import numpy as np

from clearing.case.assets import Line, Unit
from clearing.case.importers.curves import Points, Polynomial, is_convex, straightened
from clearing.case.importers.matpower.columns import COLUMNS
from clearing.case.importers.matpower.statements import CaseFile
from clearing.case.importers.record import Record
from clearing.case.importers.system import LONG_AGO_H, ONLY_AREA, STIFF_PENALTY, DcLine, Injection, System
from clearing.market import limits
from clearing.market.errors import Fault, InputError
from clearing.market.network import BASE_MVA

_NEEDED_COLUMNS = {"bus": 7, "gen": 10, "branch": 11, "gencost": 4, "dcline": 11}
_USER_TERMS = ("A", "N", "H", "Cw")
"""Constraints and costs that MATPOWER adds to its OPF whenever a case has them."""
_REFERENCE, _ISOLATED = 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2
_LEAST_REACTANCE = 1e-6
_NO_LIMIT_MW = 50_000.0
"""A unit's limit past this and twice the whole load stands for none, as Inf does."""
_CASE = re.compile(r"^[ \t]*(\w+\.bus\s*=|function\s+(mpc\s*=|\[\s*baseMVA\b))", re.MULTILINE)


def is_matpower(text: str) -> bool:
    return _CASE.search(text) is not None


def read_matpower(text: str, day: date) -> System:
    _check_size(text)
    system, case = System([datetime.combine(day, time())], horizon_hours=1), CaseFile(text)
    tables = {name: _table(case, name) for name in COLUMNS}
    _other_fields(system, case)
    base = Record({"mpc.baseMVA": next(iter(case.matrix("baseMVA").ravel().tolist()), None)})
    if (base_mva := base.number("mpc.baseMVA")) <= 0:
        base.fail("mpc.baseMVA", "must be positive")
    isolated = _buses(system, tables["bus"])
    for _, row in _in_service(system, tables["branch"], isolated, "BR_STATUS", "F_BUS", "T_BUS"):
        _line(system, row, base_mva)
    _references(system, tables["bus"])
    for _, row in _in_service(system, tables["dcline"], isolated, "BR_STATUS", "F_BUS", "T_BUS"):
        _dc_line(system, row)
    if 0 < len(tables["gencost"]) < len(tables["gen"]):
        raise InputError(f"mpc.gencost has {len(tables['gencost'])} rows for {len(tables['gen'])} generators")
    generators = dict(_in_service(system, tables["gen"], isolated, "GEN_STATUS", "GEN_BUS"))
    _units(system, list(generators.values()), [tables["gencost"][n] if tables["gencost"] else None for n in generators])
    system.note("dropped", "reactive power, voltages, resistances, ramp rates and shut-down costs")
    system.note("defaulted", f"the case is one hour from the start of {day}, with every unit on and bound to run")
    system.note("defaulted", f"shedding and spill cost {STIFF_PENALTY:g} a MWh")
    return system


def _check_size(text: str) -> None:
    if text.count("\n") > limits.TABLE_ROWS or (
        len(text) > limits.TABLE_CELLS and any(islice(re.finditer(r"[^\s,;]+", text), limits.TABLE_CELLS, None))
    ):
        raise InputError(f"is past the limit of {limits.TABLE_ROWS:,} rows or {limits.TABLE_CELLS:,} cells")


def _table(case: CaseFile, name: str) -> list[Record]:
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
        records.append(Record(fields | ({"COST": row[4:]} if name == "gencost" else {}), f"{name}{n}", row=n))
    return records


def _other_fields(system: System, case: CaseFile) -> None:
    for name in sorted(case.fields.keys() - {*COLUMNS, "version", "baseMVA"}):
        if name in _USER_TERMS and case.matrix(name).size:
            raise InputError(f"mpc.{name} adds constraints or costs of its own to the OPF, which a case cannot hold")
        system.note("dropped", f"the table mpc.{name[:60]}")


def _in_service(
    system: System, rows: list[Record], isolated: set[str], status: str, *ends: str
) -> Iterator[tuple[int, Record]]:
    for n, row in enumerate(rows):
        if row.number(status) > 0 and not isolated & {row.text(end) for end in ends}:
            yield n, row
        else:
            system.note("dropped", "a row that is out of service", row.name)


def _buses(system: System, rows: list[Record]) -> set[str]:
    """Returns those that are out of service."""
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


def _references(system: System, rows: list[Record]) -> None:
    """MATPOWER holds the angle of every reference bus, which restricts the flows if an island has several."""
    references = [row.text("BUS_I") for row in rows if row.number("BUS_TYPE") == _REFERENCE]
    if len(references) > 1:
        island = dict(zip(system.area_of, system.islands().tolist(), strict=True))
        count = Counter(island.get(bus) for bus in references)
        for bus in (bus for bus in references if count[island.get(bus)] > 1):
            system.note("dropped", "the fixed angles between the reference buses of one island", bus)


def _line(system: System, row: Record, base_mva: float) -> None:
    reactance = row.number("BR_X") * (row.number("TAP") or 1.0) * BASE_MVA / base_mva
    if abs(reactance) < _LEAST_REACTANCE:
        reactance = _LEAST_REACTANCE
        system.note("approximated", f"a reactance of about zero became {reactance:g}", row.name)
    limit, emergency = row.limit("RATE_A"), row.limit("RATE_C")
    ends = system.bus(row, "F_BUS"), system.bus(row, "T_BUS")
    line = Line(row.name, *ends, reactance, limit or math.inf, emergency or limit or math.inf, row.number("SHIFT"))
    least, most = row.limit("ANGMIN", 0.0), row.limit("ANGMAX", 0.0)
    if not (least or most):
        least, most = -math.inf, math.inf
    if not system.add_line(line, -math.inf if least <= -360 else least, math.inf if most >= 360 else most):
        row.fail("ANGMIN", "no flow is within both the angle limits and RATE_A")


def _dc_line(system: System, row: Record) -> None:
    least, most, loss = row.limit("PMIN"), row.limit("PMAX"), row.number("LOSS1", 0.0)
    if most < least or least == math.inf or most == -math.inf:
        row.fail("PMAX", f"{most:g} is below PMIN, {least:g}")
    if not 0 <= loss < 1:
        row.fail("LOSS1", "must be a share from 0 to below 1")
    ends = system.bus(row, "F_BUS"), system.bus(row, "T_BUS")
    flow = np.array([row.number("PF")])
    system.add_dc_line(DcLine(row.name, *ends, np.array([least]), np.array([most]), loss, scheduled_mw=flow))
    if fixed_loss := row.number("LOSS0", 0.0):
        system.add_load(ends[1], np.array([fixed_loss]))
        system.note("approximated", "a DC line's fixed loss counts as load at its receiving bus", row.name)


def _units(system: System, rows: list[Record], costs: list[Record | None]) -> None:
    ranges = _ranges(system, rows)
    curves = [_curve(system, row, cost, *ends) for row, cost, ends in zip(rows, costs, ranges, strict=True)]
    load = float(sum(mw[0] for mw in system.load_mw.values()))
    for row, cost, (least, most), points in zip(rows, costs, ranges, straightened(curves, load), strict=True):
        starts = ((0.0, cost.number("STARTUP")),) if cost and cost.number("STARTUP") else ()
        bus = system.bus(row, "GEN_BUS")
        system.add_unit(Unit(row.name, bus, least, most, LONG_AGO_H, least, points, starts, must_run=True))
        system.dispatch.append(Injection(bus, np.array([row.number("PG")]), np.array([least]), np.array([most])))


def _ranges(system: System, rows: list[Record]) -> list[tuple[float, float]]:
    """Each unit's least and most output. Where it has no limit, it gets one that the system could never reach."""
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


def _curve(system: System, row: Record, cost: Record | None, least: float, most: float) -> Polynomial | Points:
    if cost is None:
        system.note("defaulted", "there is no mpc.gencost, so generation costs nothing")
        return Polynomial([0.0], least, most)
    model, count, given = cost.number("MODEL"), int(cost.number("NCOST")), cost.get("COST")
    if model not in (_PIECEWISE, _POLYNOMIAL):
        cost.fail("MODEL", "must be 1, for piecewise costs, or 2, for a polynomial")
    if not 1 <= count <= (len(given) // 2 if model == _PIECEWISE else min(len(given), 10)):
        cost.fail("NCOST", f"is {count}, which does not fit the {len(given)} values that follow")
    values = cost.numbers("COST", count=count * (2 if model == _PIECEWISE else 1))
    if model == _POLYNOMIAL:
        if (curve := Polynomial(values, least, most)).curved:
            system.note("approximated", "a curved cost was cut into straight pieces", row.name)
        return curve
    points = system.fitted(row.name, tuple(zip(values[::2], values[1::2], strict=True)), least, most)
    if not is_convex(points):
        system.note("approximated", "a cost that is not convex is followed as written, unlike in MATPOWER", row.name)
    return points
