"""A dispatch problem with its ties and its power flow: that of one area, or of several on one joined network."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clearing.market.arrays import Bools, Floats
from clearing.market.network import Monitored
from clearing.market.physics.network_flow import NetworkFlow, network_flow
from clearing.market.submission import Coupling, DispatchProblem, Role


@dataclass(frozen=True, eq=False)
class System:
    """`coupling` names the ties that inject into the network, and the boundary angles that a model is to hold."""

    problem: DispatchProblem
    coupling: Coupling
    flow: NetworkFlow

    @classmethod
    def of(cls, problem: DispatchProblem, coupling: Coupling, angles: bool = True) -> "System":
        flow = network_flow(problem.network, problem.periods)
        return cls(problem, coupling if angles else replace(coupling, angles=()), flow)

    @cached_property
    def is_penalty(self) -> Bools:
        return _sheds_or_spills(self.problem)


def every_penalty(problem: DispatchProblem, monitored: Monitored | None = None) -> Monitored:
    """With shedding and spill at every bus. A MIP has a bound, and is exact, only with all of them."""
    return replace(monitored or Monitored(), penalty_columns=np.flatnonzero(_sheds_or_spills(problem)))


def boundary_angles(coupling: Coupling, buses: tuple[str, ...], angles: Floats) -> Floats:
    """The rows of an area's exchange that follow its ties, from the angles of its buses."""
    differences = [angles[buses.index(each.bus)] - angles[buses.index(each.reference)] for each in coupling.angles]
    return np.reshape(differences, (len(differences), angles.shape[1]))


def _sheds_or_spills(problem: DispatchProblem) -> Bools:
    return np.asarray((problem.role == Role.SHED) | (problem.role == Role.SPILL))
