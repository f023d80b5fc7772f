"""Solves a `Model` once, through OR-Tools' MathOpt, filling its protocol buffers in bulk."""

import math
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version

import numpy as np
from ortools.math_opt import callback_pb2, model_parameters_pb2, model_pb2, parameters_pb2, result_pb2
from ortools.math_opt.core.python import solver as core
from pybind11_abseil.status import StatusNotOk

from clearing.solver.model import HIGHS_OPTIONS, Floats, Model, Solution, SolveLimits, Status

_STATUS = {
    result_pb2.TERMINATION_REASON_OPTIMAL: Status.OPTIMAL,
    result_pb2.TERMINATION_REASON_FEASIBLE: Status.FEASIBLE,
    result_pb2.TERMINATION_REASON_INFEASIBLE: Status.INFEASIBLE,
    result_pb2.TERMINATION_REASON_UNBOUNDED: Status.UNBOUNDED,
}


def solver_versions() -> dict[str, str]:
    return {name: version(name) for name in ("ortools", "highspy")}


def solve(model: Model, limits: SolveLimits = SolveLimits(), hint: Floats | None = None) -> Solution:
    """Solve an LP or a MIP with OR-Tools on one thread. `hint` is a feasible point for a MIP to start from."""
    if np.any(model.lower > model.upper) or np.any(model.row_lower > model.row_upper):
        return Solution(Status.INFEASIBLE)
    # HiGHS refuses a number of threads that differs from that of an earlier solve in the process; 0 accepts any.
    # It also gives up on a hint that it cannot use, and on numbers that it cannot handle.
    for threads, first_guess in [(1, hint), (0, hint), *([(0, None)] if hint is not None else [])]:
        with suppress(StatusNotOk):
            result = _run(model, limits, first_guess, threads)
            if result.termination.reason == result_pb2.TERMINATION_REASON_INFEASIBLE_OR_UNBOUNDED:
                return Solution(_classify_failure(model, limits))
            return _solution(result)
    return Solution(Status.UNKNOWN)


def _classify_failure(model: Model, limits: SolveLimits) -> Status:
    """Return whether a model that the solver called "infeasible or unbounded" is in fact infeasible or unbounded.

    This solves the model again with no objective, so that it cannot be unbounded.
    """
    if not model.cost.any():
        return Status.INFEASIBLE
    point = solve(replace(model, cost=np.zeros_like(model.cost)), limits)
    return Status.UNBOUNDED if point.found else point.status


def _run(model: Model, limits: SolveLimits, hint: Floats | None, threads: int) -> result_pb2.SolveResultProto:
    scip = limits.backend == "scip" and model.is_mip
    guidance = model_parameters_pb2.ModelSolveParametersProto()
    if hint is not None and model.is_mip:
        values = guidance.solution_hints.add().variable_values
        values.ids.extend(range(len(hint)))
        values.values.extend(hint.tolist())
    return core.solve(
        _proto(model),
        parameters_pb2.SOLVER_TYPE_GSCIP if scip else parameters_pb2.SOLVER_TYPE_HIGHS,
        parameters_pb2.SolverInitializerProto(),
        _parameters(model, limits, threads),
        guidance,
        None,
        callback_pb2.CallbackRegistrationProto(),
        None,
        None,
    )


def _solution(result: result_pb2.SolveResultProto) -> Solution:
    """Convert MathOpt's result to a `Solution`."""
    status = _STATUS.get(result.termination.reason, Status.UNKNOWN)
    bound = result.termination.objective_bounds.dual_bound
    if status not in (Status.OPTIMAL, Status.FEASIBLE):
        return Solution(status, bound=bound)
    primal, dual = result.solutions[0].primal_solution, result.solutions[0].dual_solution
    return Solution(
        status,
        primal.objective_value,
        min(bound, primal.objective_value),
        np.array(primal.variable_values.values),
        np.array(dual.dual_values.values),
        np.array(dual.reduced_costs.values),
    )


def _parameters(model: Model, limits: SolveLimits, threads: int) -> parameters_pb2.SolveParametersProto:
    parameters = parameters_pb2.SolveParametersProto()
    if math.isfinite(limits.seconds):
        parameters.time_limit.FromNanoseconds(int(max(limits.seconds, 1e-3) * 1e9))
    parameters.highs.int_options["threads"] = threads
    if model.is_mip:
        parameters.relative_gap_tolerance = limits.gap
        parameters.absolute_gap_tolerance = limits.absolute_gap
        if limits.nodes is not None:
            parameters.node_limit = limits.nodes
        for option, value in HIGHS_OPTIONS[limits.emphasis].items():
            if isinstance(value, bool):
                parameters.highs.bool_options[option] = value
            else:
                parameters.highs.int_options[option] = value
    return parameters


def _proto(model: Model) -> model_pb2.ModelProto:
    proto = model_pb2.ModelProto()
    rows, columns = model.matrix.shape
    proto.variables.ids.extend(range(columns))
    proto.variables.lower_bounds.extend(model.lower.tolist())
    proto.variables.upper_bounds.extend(model.upper.tolist())
    proto.variables.integers.extend([False] * columns if model.integer is None else model.integer.tolist())
    priced = np.flatnonzero(model.cost)
    proto.objective.offset = model.offset
    proto.objective.linear_coefficients.ids.extend(priced.tolist())
    proto.objective.linear_coefficients.values.extend(model.cost[priced].tolist())
    proto.linear_constraints.ids.extend(range(rows))
    proto.linear_constraints.lower_bounds.extend(model.row_lower.tolist())
    proto.linear_constraints.upper_bounds.extend(model.row_upper.tolist())
    matrix = model.matrix.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    proto.linear_constraint_matrix.row_ids.extend(np.repeat(np.arange(rows), np.diff(matrix.indptr)).tolist())
    proto.linear_constraint_matrix.column_ids.extend(matrix.indices.tolist())
    proto.linear_constraint_matrix.coefficients.extend(matrix.data.tolist())
    return proto
