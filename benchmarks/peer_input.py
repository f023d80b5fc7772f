"""States a coalition's joint SCUC in Egret's terms. It covers hourly periods and controllable ties."""

import math
from datetime import date

import numpy as np

from clearing.case.area_day import AreaDay
from clearing.case.assets import Unit
from clearing.case.reading import Case


def _series(values: np.ndarray) -> dict:
    return {"data_type": "time_series", "values": values.tolist()}


def _thermal(area: str, unit: Unit) -> dict:
    """Egret wants its first start-up lag to be the minimum down time, and start and stop limits within one ramp."""
    down = max(math.ceil(unit.min_down_h), 1)
    tiers = unit.startups or ((0.0, 0.0),)
    starts = {down: tiers[0][1]} | {max(math.ceil(hours), down): cost for hours, cost in tiers[1:]}
    up_mw, down_mw = min(unit.ramp_up_mw_per_h, unit.max_mw), min(unit.ramp_down_mw_per_h, unit.max_mw)
    return {
        "generator_type": "thermal",
        "bus": f"{area}/{unit.bus}",
        "area": area,
        "in_service": True,
        "p_min": unit.min_mw,
        "p_max": unit.max_mw,
        "ramp_up_60min": up_mw,
        "ramp_down_60min": down_mw,
        "startup_capacity": min(unit.startup_limit_mw, unit.min_mw + up_mw, unit.max_mw),
        "shutdown_capacity": min(unit.shutdown_limit_mw, unit.min_mw + down_mw, unit.max_mw),
        "min_up_time": max(math.ceil(unit.min_up_h), 1),
        "min_down_time": down,
        "initial_status": unit.initial_status_h,
        "initial_p_output": unit.initial_mw,
        "startup_cost": sorted(starts.items()),
        "p_cost": {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": unit.cost_points},
        **({"fixed_commitment": 1} if unit.must_run else {}),
    }


def _add_area(elements: dict, data: AreaDay) -> None:
    area = data.name
    elements["area"][area] = {}
    for bus, load in zip(data.buses, data.load_mw, strict=True):
        elements["bus"][f"{area}/{bus}"] = {"area": area, "base_kv": 1.0, "vm": 1.0, "va": 0.0}
        elements["load"][f"{area}/{bus}"] = {"bus": f"{area}/{bus}", "in_service": True, "p_load": _series(load)}
    for line in data.lines:
        shifter = {
            "branch_type": "transformer",
            "transformer_tap_ratio": 1.0,
            "transformer_phase_shift": line.shift_deg,
        }
        elements["branch"][f"{area}/{line.name}"] = {
            "from_bus": f"{area}/{line.from_bus}",
            "to_bus": f"{area}/{line.to_bus}",
            "in_service": True,
            "resistance": 0.0,
            "reactance": line.reactance_pu,
            "charging_susceptance": 0.0,
            "rating_long_term": line.limit_mw if math.isfinite(line.limit_mw) else None,
            "angle_diff_min": -90.0,
            "angle_diff_max": 90.0,
            **(shifter if line.shift_deg else {"branch_type": "line"}),
        }
    elements["generator"] |= {f"{area}/{unit.name}": _thermal(area, unit) for unit in data.units}
    for plant, least, most in zip(data.renewables, data.renewable_min_mw, data.renewable_max_mw, strict=True):
        elements["generator"][f"{area}/{plant.name}"] = {
            "generator_type": "renewable",
            "bus": f"{area}/{plant.bus}",
            "area": area,
            "in_service": True,
            "p_min": _series(least),
            "p_max": _series(most),
            "p_cost": plant.cost_per_mwh,
        }


def peer_problem(case: Case, day: date, coalition: tuple[str, ...]) -> dict:
    inputs, penalties = [case.area_day(area, day) for area in coalition], case.market.penalties
    elements: dict = {kind: {} for kind in ("area", "bus", "load", "branch", "generator", "dc_branch")}
    for data in inputs:
        _add_area(elements, data)
    for tie in case.market.ties_within(coalition):
        ends = {"from_bus": f"{tie.from_area}/{tie.from_bus}", "to_bus": f"{tie.to_area}/{tie.to_bus}"}
        elements["dc_branch"][tie.name] = {**ends, "in_service": True, "rating_long_term": tie.limit_mw}
    references = [f"{data.name}/{data.buses[0]}" for data in inputs]
    reserves = {data.name: data.reserve_mw.tolist() for data in inputs}
    system = {
        "time_keys": [str(period + 1) for period in range(inputs[0].periods)],
        "time_period_length_minutes": 60,
        "baseMVA": 100.0,
        "reference_bus": references[0],
        "reference_bus_angle": 0.0,
        "load_mismatch_cost": penalties.unserved_per_mwh,
        "reserve_shortfall_cost": penalties.reserve_shortfall_per_mwh,
        "reserve_requirement": _series(sum(data.reserve_mw for data in inputs)),
    }
    return {"data": {"elements": elements, "system": system}, "reference_buses": references, "reserve_mw": reserves}
