"""Solves sparse LPs and MIPs. It is the only package that imports OR-Tools and HiGHS, and it knows nothing of power.

Start with `model.py` for the types, and `builder.py` for how a model is written. `lazy.py` adds rows once a solution
breaks them, and `pricing.py` chooses among an LP's optimal duals. `local_search.py` combines thousands of binaries
without a MIP solver.
"""

from clearing.solver.alternatives import minimise_use_among_optima
from clearing.solver.builder import Builder
from clearing.solver.duality import write_dual
from clearing.solver.highs import search
from clearing.solver.lazy import LazyModel, MipSolver
from clearing.solver.loaded import LoadedModel
from clearing.solver.mathopt import solve, solver_versions
from clearing.solver.model import Emphasis, Model, Solution, SolveLimits, Status
from clearing.solver.pricing import with_chosen_duals
from clearing.solver.stacked import StackedModel

__all__ = [
    "Builder",
    "Emphasis",
    "LazyModel",
    "LoadedModel",
    "MipSolver",
    "Model",
    "Solution",
    "SolveLimits",
    "StackedModel",
    "Status",
    "minimise_use_among_optima",
    "search",
    "solve",
    "solver_versions",
    "with_chosen_duals",
    "write_dual",
]
