"""MATPOWER cases, as one hour of DC optimal power flow with every unit on."""

import math
import re
from collections.abc import Iterator
from datetime import date, datetime, time

import numpy as np
from matpowercaseframes.reader import parse_file

from clearing.case.assets import Line, Unit
from clearing.case.importers.record import Record
from clearing.case.importers.system import LONG_AGO_H, ONLY_AREA, STIFF_PENALTY, System
from clearing.market import limits
from clearing.market.errors import Fault, InputError
from clearing.market.network import BASE_MVA

_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX",
}
_ISOLATED, _PIECEWISE, _POLYNOMIAL = 4, 1, 2
_MOST_PIECES = 100
_PRICE_STEP = 5e-4
"""Pieces are added until marginal cost rises by no more than this share from one to the next."""
_LEAST_REACTANCE = 1e-6


def is_matpower(text: str) -> bool:
    return re.search(r"^[ \t]*mpc\.bus\s*=", text, re.MULTILINE) is not None


def read_matpower(text: str, day: date) -> System:
    system, text = System([datetime.combine(day, time())], horizon_hours=1), _plain(text)
    tables = {name: _table(text, name) for name in _COLUMNS}
    for name in sorted(set(re.findall(r"^[ \t]*mpc\.(\w+)", text, re.MULTILINE)) - {*_COLUMNS, "version", "baseMVA"}):
        system.note("dropped", f"the table mpc.{name}")
    base = Record({"mpc.baseMVA": ((parse_file("baseMVA", text) or [[None]])[0] or [None])[0]})
    if (base_mva := base.number("mpc.baseMVA")) <= 0:
        base.fail("mpc.baseMVA", "must be positive")
    isolated = _buses(system, tables["bus"])
    for _, row in _in_service(system, tables["branch"], isolated, "BR_STATUS", "F_BUS", "T_BUS"):
        system.lines.append(_line(system, row, base_mva))
    for _, row in _in_service(system, tables["dcline"], isolated, "BR_STATUS", "F_BUS", "T_BUS"):
        limit = max(row.number("PMAX"), -row.number("PMIN"))
        system.dc_lines.append(Line(row.name, system.bus(row, "F_BUS"), system.bus(row, "T_BUS"), math.nan, limit))
        system.note("approximated", "a DC line is lossless, with its larger limit in both directions", row.name)
    if 0 < len(tables["gencost"]) < len(tables["gen"]):
        raise InputError(f"mpc.gencost has {len(tables['gencost'])} rows for {len(tables['gen'])} generators")
    for n, row in _in_service(system, tables["gen"], isolated, "GEN_STATUS", "GEN_BUS"):
        system.add_unit(_unit(system, row, tables["gencost"][n] if tables["gencost"] else None))
    system.note("dropped", "reactive power, voltages, resistances, angle limits, ramp rates and shut-down costs")
    system.note("defaulted", f"the case is one hour from the start of {day}, with every unit on and bound to run")
    system.note("defaulted", f"shedding and spill cost {STIFF_PENALTY:g} a MWh")
    return system


def _in_service(
    system: System, rows: list[Record], isolated: set[str], status: str, *ends: str
) -> Iterator[tuple[int, Record]]:
    for n, row in enumerate(rows):
        if row.number(status) > 0 and not isolated & {row.text(end) for end in ends}:
            yield n, row
        else:
            system.note("dropped", "a row that is out of service", row.name)


def _plain(text: str) -> str:
    """One matrix row a line, which is what the parser expects. A case that computes its data cannot be read."""
    if (
        text.count("\n") > limits.TABLE_ROWS
        or sum(1 for _ in zip(re.finditer(r"[^\s,;]+", text), range(limits.TABLE_CELLS + 1), strict=False))
        > limits.TABLE_CELLS
    ):
        raise InputError(f"is past the limit of {limits.TABLE_ROWS:,} rows or {limits.TABLE_CELLS:,} cells")
    text = re.sub(r"%.*", "", re.sub(r"(?ms)^%\{\s*$.*?(^%\}|\Z)", "", text.replace("\r\n", "\n").replace("\r", "\n")))
    if changed := re.search(rf"^[ \t]*mpc\.({'|'.join(_COLUMNS)})[ \t]*\(.{{0,60}}", text, re.MULTILINE):
        raise InputError(
            f"changes its data in code ({changed[0].strip()}); run it in MATPOWER, and import what savecase writes"
        )
    text = re.sub(r"\][ \t]*;?", "\n];", re.sub(r"\.\.\..*\n", " ", text).replace(",", " "))
    return re.sub(r"(?<!\]);", ";\n", text)


def _table(text: str, name: str) -> list[Record]:
    if (count := len(re.findall(rf"mpc\.{name}\s*=", text))) > 1:
        raise InputError(f"mpc.{name} is set twice")
    rows, columns = parse_file(name, text), _COLUMNS[name].split()
    if (rows is None and count) or (not rows and name == "bus"):
        raise InputError(f"mpc.{name} is not a matrix of numbers in brackets")
    for n, row in enumerate(rows or (), start=1):
        if len(row) < len(columns) or (name != "gencost" and len(row) != len(rows[0])):
            raise InputError(
                Fault(f"has {len(row)} columns, not {max(len(columns), len(rows[0]))}", row=n, name=f"mpc.{name}")
            )
    return [
        Record({**dict(zip(columns, row, strict=False)), "COST": row[len(columns) :]}, f"{name}{n}", row=n)
        for n, row in enumerate(rows or (), start=1)
    ]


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


def _line(system: System, row: Record, base_mva: float) -> Line:
    reactance = row.number("BR_X") * (row.number("TAP") or 1.0) * BASE_MVA / base_mva
    if abs(reactance) < _LEAST_REACTANCE:
        reactance = _LEAST_REACTANCE
        system.note("approximated", f"a reactance of about zero became {reactance:g}", row.name)
    limit, emergency = (0.0 if row.get(rate) == math.inf else row.number(rate) for rate in ("RATE_A", "RATE_C"))
    ends = system.bus(row, "F_BUS"), system.bus(row, "T_BUS")
    return Line(row.name, *ends, reactance, limit or math.inf, emergency or limit or math.inf, row.number("SHIFT"))


def _unit(system: System, row: Record, cost: Record | None) -> Unit:
    least, most = row.number("PMIN"), row.number("PMAX")
    if most < least:
        row.fail("PMAX", f"{most:g} is below PMIN, {least:g}")
    if cost is None:
        system.note("defaulted", "there is no mpc.gencost, so generation costs nothing")
    points = ((least, 0.0), (most, 0.0)) if cost is None else _cost_points(system, cost, row.name, least, most)
    starts = ((0.0, cost.number("STARTUP")),) if cost and cost.number("STARTUP") else ()
    return Unit(row.name, system.bus(row, "GEN_BUS"), least, most, LONG_AGO_H, least, points, starts, must_run=True)


def _cost_points(system: System, cost: Record, unit: str, least: float, most: float) -> tuple[tuple[float, float], ...]:
    model, count, values = cost.number("MODEL"), int(cost.number("NCOST")), cost.numbers("COST")
    if model not in (_PIECEWISE, _POLYNOMIAL):
        cost.fail("MODEL", "must be 1, for piecewise costs, or 2, for a polynomial")
    if not 1 <= count <= (len(values) // 2 if model == _PIECEWISE else min(len(values), 10)):
        cost.fail("NCOST", f"is {count}, which does not fit the {len(values)} values that follow")
    if model == _PIECEWISE:
        return tuple(zip(values[: 2 * count : 2], values[1 : 2 * count : 2], strict=True))
    slopes = np.polyval(np.polyder(values[:count]), np.linspace(least, most, 9)) if count > 2 else np.zeros(1)
    pieces = int(np.clip(np.ceil(np.ptp(slopes) / (_PRICE_STEP * np.abs(slopes).max() + 1e-12)), 1, _MOST_PIECES))
    if pieces > 1:
        system.note("approximated", f"a curved cost was cut into straight pieces, at most {_MOST_PIECES}", unit)
    mw = np.linspace(least, most, pieces + 1)
    return tuple(zip(mw.tolist(), np.polyval(values[:count], mw).tolist(), strict=True))
