"""Sparse models in; status, values, duals, bound and time out. The only importer of OR-Tools."""

from clearing.solver.builder import Builder
from clearing.solver.mathopt import Repricer, solve, solver_versions
from clearing.solver.model import Limits, Model, Solution, Status

__all__ = ["Builder", "Limits", "Model", "Repricer", "Solution", "Status", "solve", "solver_versions"]
