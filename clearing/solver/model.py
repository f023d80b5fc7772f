"""Defines a linear or mixed-integer model, the limits of one solve, and its result."""

import math
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = "sparse.csr_array[np.float64]"
Emphasis: TypeAlias = Literal["balanced", "search", "branch"]
"""An emphasis names a preset of MIP solver options.

"balanced" is the solver's defaults, "search" is a short search for a better solution, and "branch" is plain branching.
"""

# A short solve from a good start does not repay restarts, much strong branching, or most of HiGHS's heuristics.
_SHORT = {
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 1,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
}
HIGHS_OPTIONS: dict[Emphasis, dict[str, int]] = {
    "balanced": {},
    "search": {**_SHORT, "mip_pool_soft_limit": 10, "mip_lp_age_limit": 2, "mip_detect_symmetry": False},
    "branch": {**_SHORT, "mip_heuristic_run_rens": False},
}


@dataclass(frozen=True, eq=False)
class Model:
    """This is an LP or MIP in matrix form, over a vector x of variables, of which `integer` marks the integer ones.

    It minimises offset + cost·x subject to row_lower <= matrix @ x <= row_upper and lower <= x <= upper.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: "sparse.csr_array[np.float64]"
    row_lower: Floats
    row_upper: Floats
    integer: NDArray[np.bool_] | None = None
    offset: float = 0.0

    @property
    def is_mip(self) -> bool:
        return self.integer is not None and bool(self.integer.any())

    def relaxation(self) -> "Model":
        """Return the linear relaxation: the same model with no integer columns."""
        return replace(self, integer=None)

    def with_fixed(self, columns: Ints, values: ArrayLike) -> "Model":
        """Return a copy of the model in which these columns are fixed at these values."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)


@dataclass(frozen=True)
class SolveLimits:
    """These are the settings of one solve: the gap, node and time limits, the solver to use, and its MIP emphasis.

    The solve stops at the first limit that it reaches. Only `seconds` makes a result depend on the machine.
    """

    gap: float = 0.0
    absolute_gap: float = 1e-6
    nodes: int | None = None
    seconds: float = math.inf
    backend: Literal["highs", "scip"] = "highs"
    emphasis: Emphasis = "balanced"


class Status(Enum):
    OPTIMAL = "optimal"
    """The solver found a solution that is proven optimal, to within the requested optimality gap."""
    FEASIBLE = "feasible"
    """The solver stopped at a time or node limit, with a feasible solution that is not proven optimal."""
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNKNOWN = "unknown"
    """The solver stopped at a time or node limit, or gave up, without finding a solution."""


@dataclass(frozen=True, eq=False)
class Solution:
    """This is the result of one LP or MIP solve: its status, objective, lower bound and the variables' values.

    Only an LP has `duals`. Each is the change in the objective per unit rise in its row's binding bound.
    """

    status: Status
    objective: float = math.inf
    bound: float = -math.inf
    values: Floats = field(default_factory=lambda: np.empty(0))
    duals: Floats = field(default_factory=lambda: np.empty(0))
    reduced_costs: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def found(self) -> bool:
        """This is true if the solve ended with a feasible solution, optimal or not."""
        return self.status in (Status.OPTIMAL, Status.FEASIBLE)
