"""Sparse models in; status, values, duals, bound and time out. The only importer of OR-Tools."""

from clearing.solver.alternatives import with_least_use
from clearing.solver.builder import Builder
from clearing.solver.decomposition import lagrangian_bound
from clearing.solver.duality import write_dual
from clearing.solver.lazy import LazyModel
from clearing.solver.mathopt import solve, solver_versions
from clearing.solver.model import Emphasis, Limits, Model, Solution, Status

__all__ = [
    "Builder",
    "Emphasis",
    "LazyModel",
    "Limits",
    "Model",
    "Solution",
    "Status",
    "lagrangian_bound",
    "solve",
    "solver_versions",
    "with_least_use",
    "write_dual",
]
