"""A dispatch problem with its ties and its power flow: that of one area, or of several on one joined network."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.linear_limits import LinearLimit
from clearing.market.network import INTACT, Monitored
from clearing.market.physics.network_flow import NetworkFlow, network_flow
from clearing.market.submission import Coupling, DispatchProblem, Role


@dataclass(frozen=True, eq=False)
class DispatchSystem:
    """This bundles a dispatch LP with its network's power flow, for one area or for several joined ones.

    It also names the ties that inject into the network, and the boundary buses whose angles are modelled.
    """

    problem: DispatchProblem
    coupling: Coupling
    flow: NetworkFlow
    border_limits: tuple[LinearLimit, ...] = ()
    """These are the interface, ramp and shared-reserve limits on the ties between the areas of a joined network.

    Their terms index that network's lines, and its controllable ties.
    """
    secured_from: int = 0
    """This network's own N-1 limits apply from this period on. Before it, a model of several areas enforces N-1."""

    @classmethod
    def of(
        cls, problem: DispatchProblem, coupling: Coupling, angles: bool = True, alone: bool = True
    ) -> "DispatchSystem":
        """Bundle one area's dispatch LP with its power flow. If `angles` is false, boundary angles are not modelled.

        Pass `alone=False` if the area is part of a multi-area model. If that model enforces N-1 security across areas,
        the area's own N-1 limits then apply only after the day's end.
        """
        # A multi-area model with joint N-1 security covers the day. The area's own N-1 then covers only the look-ahead.
        first = problem.day_periods if coupling.every_angle and not alone else 0
        network = problem.network.with_security_from(first, problem.periods) if first else problem.network
        coupling = coupling if angles else replace(coupling, angles=())
        return cls(problem, coupling, network_flow(network, problem.periods), secured_from=first)

    @property
    def linear_limits(self) -> tuple[LinearLimit, ...]:
        """These are all interface, ramp and shared-reserve limits: those inside the areas, then those on the ties."""
        return self.problem.limits + self.border_limits

    def own_limits(self, limits: Ints) -> Ints:
        """Return the line limits that this network must enforce itself, out of those in `limits`.

        N-1 limits are dropped in periods where a multi-area model enforces them instead. Each limit is a row of
        (period, line, outaged line, direction).
        """
        return np.asarray(limits[(limits[:, 2] == INTACT) | (limits[:, 0] >= self.secured_from)])

    @cached_property
    def is_penalty(self) -> Bools:
        """Return a mask of the dispatch LP's variables that shed load or spill a surplus at a bus."""
        return _sheds_or_spills(self.problem)


def monitor_every_penalty(problem: DispatchProblem, monitored: Monitored | None = None) -> Monitored:
    """Return a copy of `monitored` (what a model includes from the start) with every shedding and spill variable added.

    A MIP cannot add those variables lazily, so it is exact, and its bound valid, only if it starts with all of them.
    """
    return replace(monitored or Monitored(), penalty_columns=np.flatnonzero(_sheds_or_spills(problem)))


def boundary_angles(coupling: Coupling, buses: tuple[str, ...], angles: Floats) -> Floats:
    """Return the angle differences between an area's boundary buses, with a row for each pair that `coupling` lists.

    `angles` has a row for each of `buses`, and one column a period.
    """
    of_bus = dict(zip(buses, angles, strict=True)) if coupling.angles else {}
    differences = [of_bus[each.bus] - of_bus[each.reference] for each in coupling.angles]
    return np.reshape(differences, (len(differences), angles.shape[1]))


def _sheds_or_spills(problem: DispatchProblem) -> Bools:
    """Return a mask of the dispatch LP's variables that shed load or spill a surplus at a bus."""
    return np.asarray((problem.role == Role.SHED) | (problem.role == Role.SPILL))
