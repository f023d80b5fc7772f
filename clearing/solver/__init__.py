"""Sparse models in; status, values, duals, bound and time out. The only importer of OR-Tools."""

from clearing.solver.mathopt import solve, solver_versions
from clearing.solver.model import Limits, Model, Solution, Status

__all__ = ["Limits", "Model", "Solution", "Status", "solve", "solver_versions"]
