"""Calls HiGHS through its own interface, which unlike MathOpt's keeps a model and its basis between solves."""

import highspy
import numpy as np
from highspy import HighsModelStatus

from clearing.solver import mathopt
from clearing.solver.model import HIGHS_OPTIONS, Floats, Model, Solution, SolveLimits, Status

_STATUS = {
    HighsModelStatus.kOptimal: Status.OPTIMAL,
    HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    HighsModelStatus.kUnbounded: Status.UNBOUNDED,
}
_FEASIBLE = 2
_BY_ROWS, _MINIMISE = 2, 1


def load_model(model: Model) -> highspy.Highs:
    """Return a HiGHS instance that holds the model, prints nothing and uses one thread."""
    highs, matrix = highspy.Highs(), model.matrix  # type: ignore[no-untyped-call]
    for option, value in (("output_flag", False), ("threads", 1), ("large_matrix_value", 1e18)):
        highs.setOptionValue(option, value)
    integer = np.zeros(len(model.cost)) if model.integer is None else model.integer
    highs.passModel(
        *(matrix.shape[1], matrix.shape[0], matrix.nnz, _BY_ROWS, _MINIMISE, model.offset),
        *(model.cost, model.lower, model.upper, model.row_lower, model.row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, integer.astype(np.int32)),
    )
    return highs


def run_to_optimum(highs: highspy.Highs) -> bool:
    """Run the solver, and say whether it reached an optimum."""
    if highs.run() == highspy.HighsStatus.kError:
        # HiGHS refuses a number of threads that differs from that of an earlier solve in the process; 0 accepts any.
        highs.setOptionValue("threads", 0)
        highs.run()
    return highs.getModelStatus() == HighsModelStatus.kOptimal


def run(highs: highspy.Highs, is_mip: bool = False) -> Solution:
    """Solve the model that a HiGHS instance holds, and read out the solution."""
    run_to_optimum(highs)
    info, status = highs.getInfo(), _STATUS.get(highs.getModelStatus(), Status.UNKNOWN)
    if highs.getModelStatus() == HighsModelStatus.kUnboundedOrInfeasible:
        status = _classify_failure(highs)
    elif status == Status.UNKNOWN and is_mip and info.primal_solution_status == _FEASIBLE:
        status = Status.FEASIBLE
    if status not in (Status.OPTIMAL, Status.FEASIBLE):
        return Solution(status)
    found, objective = highs.getSolution(), info.objective_function_value
    values = np.array(found.col_value)
    if is_mip:
        return Solution(status, objective, min(info.mip_dual_bound, objective), values)
    duals, reduced_costs = np.array(found.row_dual), np.array(found.col_dual)
    return Solution(status, objective, objective, values, duals, reduced_costs)


def _classify_failure(highs: highspy.Highs) -> Status:
    """Return whether a model that HiGHS called "unbounded or infeasible" is in fact unbounded or infeasible.

    This solves a copy that has no objective, and so cannot be unbounded.
    """
    copy, model = highspy.Highs(), highs.getLp()  # type: ignore[no-untyped-call]
    model.col_cost_ = np.zeros(model.num_col_)
    copy.passOptions(highs.getOptions())
    copy.passModel(model)
    return Status.UNBOUNDED if run_to_optimum(copy) else _STATUS.get(copy.getModelStatus(), Status.UNKNOWN)


def search(model: Model, limits: SolveLimits = SolveLimits(), hint: Floats | None = None) -> Solution:
    """Solve an LP or a MIP with little overhead, by calling HiGHS directly where possible, and return the solution.

    This suits the solving of many small models. `hint` is a feasible point for a MIP to start from.
    """
    if (limits.backend != "highs" and model.is_mip) or not len(model.cost) or np.any(model.lower > model.upper):
        return mathopt.solve(model, limits, hint)
    highs = load_model(model)
    if not model.is_mip:
        return run(highs)
    options: dict[str, float] = {
        "mip_rel_gap": float(limits.gap),
        "mip_abs_gap": float(limits.absolute_gap),
        "time_limit": max(float(limits.seconds), 1e-3),
        **({} if limits.nodes is None else {"mip_max_nodes": limits.nodes}),
        "mip_find_analytic_centre": limits.emphasis == "balanced",
        **HIGHS_OPTIONS[limits.emphasis],
    }
    for option, value in options.items():
        highs.setOptionValue(option, value)
    if hint is not None:
        highs.setSolution(len(hint), np.arange(len(hint), dtype=np.int32), hint)
    return run(highs, is_mip=True)
