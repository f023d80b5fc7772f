"""The peer: Egret with HiGHS, solving one coalition's joint SCUC. It runs in an environment of its own.

Usage: peer.py PROBLEM.json, where the problem is what `peer_input` wrote. Prints the cost and the bound as JSON.

An area alone gets Egret's lazy PTDF formulation. Egret refuses that for a network in islands, and areas with
controllable ties are islands, so they get bus angles.
"""

import json
import logging
import sys
from pathlib import Path

import pyomo.environ as pyo
from egret.common import lazy_ptdf_utils as lazy
from egret.data.model_data import ModelData
from egret.models.unit_commitment import create_tight_unit_commitment_model
from pyomo.contrib.appsi.solvers import Highs

GAP = 5e-4
SECONDS = 600


def with_angles(problem: dict) -> pyo.ConcreteModel:
    model = create_tight_unit_commitment_model(ModelData(problem["data"]), network_constraints="btheta_power_flow")
    for block in model.TransmissionBlock.values():
        block.ineq_angle_diff_branch_lb.deactivate()
        block.ineq_angle_diff_branch_ub.deactivate()
        for angle in block.va.values():
            angle.setlb(None)
            angle.setub(None)
        for bus in problem["reference_buses"]:
            block.va[bus].fix(0.0)
    return model


def solve_lazily(model: pyo.ConcreteModel, solver: Highs) -> object:
    """As Egret's own loop, which does not take HiGHS: limits are added to the relaxation first, then to the MIP."""
    options = model._ptdf_options
    for change in (lazy.uc_instance_binary_relaxer, lazy.uc_instance_binary_enforcer):
        change(model, None)
        added = True
        while added:
            result, added = solver.solve(model), False
            result.solution_loader.load_vars()
            for t, block in model.TransmissionBlock.items():
                most = options["max_violations_per_iteration"]
                flows, broken, monitored, new = lazy.check_violations(
                    block, model.model_data, block._PTDF, most, time=t
                )
                if broken > monitored:
                    lazy.add_violations(new, flows, block, model.model_data, None, options, block._PTDF, time=t)
                    added = True
    return result


def hold_reserve_by_area(model: pyo.ConcreteModel, problem: dict) -> None:
    """In place of Egret's one requirement for the system. Its shortfall, which Egret prices, becomes the areas' sum."""
    generators, base_mva = problem["data"]["elements"]["generator"], problem["data"]["system"]["baseMVA"]
    model.EnforceReserveRequirements.deactivate()
    model.area_shortfall = pyo.Var(list(problem["reserve_mw"]), model.TimePeriods, within=pyo.NonNegativeReals)
    model.area_reserve = pyo.ConstraintList()
    for t in model.TimePeriods:
        model.area_reserve.add(model.ReserveShortfall[t] == sum(model.area_shortfall[:, t]))
        for area, required in problem["reserve_mw"].items():
            held = sum(model.ReserveProvided[g, t] for g in model.ThermalGenerators if generators[g]["area"] == area)
            model.area_reserve.add(held + model.area_shortfall[area, t] >= required[t - 1] / base_mva)


def main() -> None:
    logging.disable(logging.WARNING)
    solver = Highs()
    solver.config.mip_gap, solver.config.time_limit, solver.config.load_solution = GAP, SECONDS, False
    solver.highs_options = {"threads": 1}
    problem = json.loads(Path(sys.argv[1]).read_text())
    alone = len(problem["reference_buses"]) == 1
    model = create_tight_unit_commitment_model(ModelData(problem["data"])) if alone else with_angles(problem)
    hold_reserve_by_area(model, problem)
    result = solve_lazily(model, solver) if alone else solver.solve(model)
    print(json.dumps({"cost": result.best_feasible_objective, "lower_bound": result.best_objective_bound}))


if __name__ == "__main__":
    main()
