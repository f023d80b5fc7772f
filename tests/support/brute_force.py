"""The optimum by trying every commitment, each dispatched by SciPy in a plain angle model written from the format."""

import itertools
import math

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


class Program:
    def __init__(self):
        self.columns, self.rows = [], []

    def var(self, lower=0.0, upper=math.inf, cost=0.0, integer=False):
        self.columns.append((cost, lower, upper, integer))
        return len(self.columns) - 1

    def row(self, terms, lower=-math.inf, upper=math.inf):
        self.rows.append((terms, lower, upper))

    def minimum(self, **options):
        entries = [(weight, n, column) for n, (terms, _, _) in enumerate(self.rows) for weight, column in terms]
        weights, *places = zip(*entries, strict=True)
        matrix = sparse.csr_array((np.array(weights, float), places), (len(self.rows), len(self.columns)))
        cost, lower, upper, integer = np.array(self.columns).T
        rows = LinearConstraint(matrix, [row[1] for row in self.rows], [row[2] for row in self.rows])
        found = milp(
            cost,
            constraints=rows,
            bounds=Bounds(lower, upper),
            integrality=integer,
            options={"mip_rel_gap": 0, **options},
        )
        return found.fun if found.status == 0 else math.inf


def start_costs(unit, on, hours):
    """Infinite if the pattern breaks a minimum time, must-run, or the way down from the initial output."""
    was_on, lasted, total = unit.initial_status_h > 0, abs(unit.initial_status_h), 0.0
    if (unit.must_run and not all(on)) or (was_on and not on[0] and unit.initial_mw > unit.shutdown_limit_mw):
        return math.inf
    if was_on and not on[0] and unit.initial_mw - unit.min_mw > unit.ramp_down_mw_per_h * hours:
        return math.inf
    for now in on:
        if now != was_on:
            if lasted < (unit.min_up_h if was_on else unit.min_down_h):
                return math.inf
            if now and unit.startups:
                total += ([unit.startups[0][1]] + [cost for after, cost in unit.startups if lasted >= after])[-1]
            was_on, lasted = now, 0.0
        lasted += hours
    return total


def commitments(data):
    """Every valid on/off pattern of an area, by unit."""
    patterns = list(itertools.product((False, True), repeat=data.periods))
    hours = data.market.period_hours
    return list(
        itertools.product(*([on for on in patterns if start_costs(unit, on, hours) < math.inf] for unit in data.units))
    )


def _unit(program, unit, on, hours, injection, reserves):
    fixed, before = (
        start_costs(unit, on, hours),
        program.var(*[(unit.initial_mw - unit.min_mw) * (unit.initial_status_h > 0)] * 2),
    )
    pieces = [(b[0] - a[0], (b[1] - a[1]) / (b[0] - a[0])) for a, b in itertools.pairwise(unit.cost_points)]
    convex = [slope for _, slope in pieces] == sorted(slope for _, slope in pieces)
    for t, now in enumerate(on):
        top = unit.max_mw if now else unit.min_mw
        if now and not (on[t - 1] if t else unit.initial_status_h > 0):
            top = min(top, unit.startup_limit_mw)
        if now and t + 1 < len(on) and not on[t + 1]:
            top = min(top, unit.shutdown_limit_mw)
        above, reserve = program.var(), program.var()
        parts = [program.var(0, width, slope * hours) for width, slope in pieces]
        program.row([(-1, above), *((1, part) for part in parts)], 0, 0)
        for n in range(0 if convex else len(parts) - 1):
            full = program.var(0, 1, integer=True)
            program.row([(1, parts[n]), (-pieces[n][0], full)], lower=0)
            program.row([(1, parts[n + 1]), (-pieces[n + 1][0], full)], upper=0)
        program.row([(1, above), (1, reserve)], upper=top - unit.min_mw)
        program.row([(1, above), (1, reserve), (-1, before)], upper=unit.ramp_up_mw_per_h * hours)
        program.row([(1, before), (-1, above)], upper=unit.ramp_down_mw_per_h * hours)
        injection[unit.bus, t] += [(1, above), (unit.min_mw, program.var(now, now))]
        reserves[t].append((1, reserve))
        fixed, before = fixed + now * unit.cost_points[0][1] * hours, above
    program.var(1, 1, fixed)


def _storage(program, store, periods, hours, injection):
    held = program.var(store.initial_mwh, store.initial_mwh)
    for t in range(periods):
        charge, discharge, mode = program.var(), program.var(), program.var(0, 1, integer=True)
        after = program.var(store.final_mwh if t == periods - 1 else 0, store.capacity_mwh)
        program.row([(1, charge), (-store.charge_mw, mode)], upper=0)
        program.row([(1, discharge), (store.discharge_mw, mode)], upper=store.discharge_mw)
        program.row(
            [
                (1, held),
                (hours * store.charge_efficiency, charge),
                (-hours / store.discharge_efficiency, discharge),
                (-1, after),
            ],
            0,
            0,
        )
        injection[store.bus, t] += [(1, discharge), (-1, charge)]
        held = after


def _network(program, data, injection, t, lost):
    angle = {bus: program.var(-math.inf) for bus in data.buses}
    balance = {bus: list(injection[bus, t]) for bus in data.buses}
    for line in (line for line in data.lines if line is not lost):
        limit = line.limit_mw if lost is None else line.emergency_limit_mw
        flow, shift = program.var(-limit, limit), 100 * math.radians(line.shift_deg)
        program.row([(1, angle[line.from_bus]), (-1, angle[line.to_bus]), (-line.reactance_pu, flow)], shift, shift)
        balance[line.from_bus].append((-1, flow))
        balance[line.to_bus].append((1, flow))
    for bus, load in zip(data.buses, data.load_mw[:, t], strict=True):
        program.row(balance[bus], load, load)
    return angle


def _area(program, data, commitment, imports):
    """Under N-1 every line is lost in turn, so the network must have no spur."""
    hours, penalties = data.market.period_hours, data.market.penalties
    injection = {(bus, t): list(imports.get((bus, t), [])) for bus in data.buses for t in range(data.periods)}
    reserves = [[(1, program.var(cost=penalties.reserve_shortfall_per_mwh * hours))] for _ in range(data.periods)]
    for unit, on in zip(data.units, commitment, strict=True):
        _unit(program, unit, on, hours, injection, reserves)
    for store in data.storages:
        _storage(program, store, data.periods, hours, injection)
    angles = []
    for t in range(data.periods):
        program.row(reserves[t], lower=data.reserve_mw[t])
        for plant, least, most in zip(
            data.renewables, data.renewable_min_mw[:, t], data.renewable_max_mw[:, t], strict=True
        ):
            injection[plant.bus, t].append((1, program.var(least, most, plant.cost_per_mwh * hours)))
        for demand, most in zip(data.demands, data.demand_mw[:, t], strict=True):
            injection[demand.bus, t].append((-1, program.var(0, most, -demand.value_per_mwh * hours)))
        for bus, load in zip(data.buses, data.load_mw[:, t], strict=True):
            shed = program.var(0, max(load, 0), penalties.unserved_per_mwh * hours)
            injection[bus, t] += [(1, shed), (-1, program.var(cost=penalties.surplus_per_mwh * hours))]
        angles.append(_network(program, data, injection, t, None))
        for lost in data.lines if data.market.security == "n-1" else ():
            _network(program, data, injection, t, lost)
    return angles


def dispatch_cost(data, commitment, imports_mw=None):
    """`imports_mw` has one row for each of the area's ties, by name."""
    program, imports = Program(), {}
    for tie, row in zip(data.market.ties_of(data.name), () if imports_mw is None else imports_mw, strict=False):
        for t, mw in enumerate(row):
            imports.setdefault((tie.bus_in(data.name), t), []).append((1, program.var(mw, mw)))
    _area(program, data, commitment, imports)
    return program.minimum()


def value(data, imports_mw=None):
    return min(dispatch_cost(data, commitment, imports_mw) for commitment in commitments(data))


def joint_optimum(case, day, coalition):
    inputs = {area: case.area_day(area, day) for area in coalition}
    ties, periods, best = case.market.ties_within(coalition), range(len(case.market.period_starts(day))), math.inf
    for chosen in itertools.product(*map(commitments, inputs.values())):
        program, imports = Program(), {area: {} for area in coalition}
        flows = {(tie, t): program.var(-tie.limit_mw, tie.limit_mw) for tie in ties for t in periods}
        for (tie, t), flow in flows.items():
            imports[tie.from_area].setdefault((tie.from_bus, t), []).append((-1, flow))
            imports[tie.to_area].setdefault((tie.to_bus, t), []).append((1, flow))
        angles = {
            area: _area(program, inputs[area], each, imports[area])
            for area, each in zip(coalition, chosen, strict=True)
        }
        for (tie, t), flow in flows.items():
            if tie.reactance_pu is not None:
                ends = [(1, angles[tie.from_area][t][tie.from_bus]), (-1, angles[tie.to_area][t][tie.to_bus])]
                program.row([*ends, (-tie.reactance_pu, flow)], 0, 0)
        best = min(best, program.minimum())
    return best
