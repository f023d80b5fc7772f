"""A coalition's networks joined into one. The AC ties between its members become lines like any other."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from clearing.market.arrays import Floats, Ints
from clearing.market.network import INTACT, Monitored, Network
from clearing.market.physics.dispatch import Linkage
from clearing.market.physics.power_flow import PowerFlow, power_flow
from clearing.market.physics.system import System, boundary_angles
from clearing.market.rules import Market
from clearing.market.submission import Coupling, DispatchProblem


class JoinedNetwork:
    """The members' buses, lines, columns and rows follow each other in the members' order.

    After their lines come `ac_ties`, by name. Every other tie stays an injection: `couplings` names each member's.
    """

    def __init__(self, market: Market, members: Mapping[str, tuple[DispatchProblem, Coupling]]) -> None:
        self.problems = {area: problem for area, (problem, _) in members.items()}
        self.full_couplings = {area: coupling for area, (_, coupling) in members.items()}
        within = sorted(market.ties_within(members), key=lambda tie: tie.name)
        self.ac_ties = tuple(tie for tie in within if tie.reactance_pu is not None)
        self.other_ties = replace(market, ties=tuple(tie for tie in market.ties if tie not in self.ac_ties))
        """The market without the ties that have become lines."""
        lines = {tie.name for tie in self.ac_ties}
        self.couplings = {area: _without(coupling, lines) for area, coupling in self.full_couplings.items()}
        self.buses = self._slices([len(each.network.buses) for each in self.problems.values()])
        self.lines = self._slices([len(each.network.lines) for each in self.problems.values()])
        self.columns = self._slices([len(each.cost) for each in self.problems.values()])
        self.rows = self._slices([len(each.equality) for each in self.problems.values()])
        self.ties = self._slices([len(each) for each in self.couplings.values()])
        network = self._network()
        ends = [
            (tie, self.bus(area, bus))
            for area, each in self.couplings.items()
            for tie, bus in zip(each.ties, each.tie_buses, strict=True)
        ]
        coupling = Coupling(tuple(tie for tie, _ in ends), tuple(network.buses[bus] for _, bus in ends))
        areas = [power_flow(each.network) for each in self.problems.values()]
        self.system = System(self._problem(network), coupling, PowerFlow(network, areas))

    def bus(self, area: str, name: str) -> int:
        return int(self.buses[area].start) + self.problems[area].network.buses.index(name)

    def linkage(self, own: Sequence[Linkage]) -> Linkage:
        """From each member's, with their columns x side by side."""
        return Linkage(
            np.concatenate([each.rhs for each in own]),
            sparse.csr_array(sparse.block_diag([each.rhs_slope for each in own], "csr")),
            np.vstack([each.base_mw for each in own]),
            sparse.csr_array(sparse.block_diag([each.base_slope for each in own], "csr")),
        )

    def ac_flows(self, injection_mw: Floats) -> Floats:
        return self.system.flow.flows(injection_mw)[self.first_tie :]

    def exchanges(self, injection_mw: Floats, imports: Floats) -> dict[str, Floats]:
        """Each member's whole z, from the power flow and from the `imports` over the ties that are not lines."""
        flows, angles, found = self.ac_flows(injection_mw), self.system.flow.angles(injection_mw), {}
        for area, coupling in self.full_couplings.items():
            by_tie = {tie.name: tie.import_sign(area) * flow for tie, flow in zip(self.ac_ties, flows, strict=True)}
            by_tie |= zip(self.couplings[area].ties, imports[self.ties[area]], strict=True)
            own_angles = boundary_angles(coupling, self.problems[area].network.buses, angles[self.buses[area]])
            found[area] = np.vstack([*(by_tie[name] for name in coupling.ties), own_angles]) + 0.0
        return found

    @property
    def first_tie(self) -> int:
        """The place of the first AC tie among the lines."""
        return len(self.system.problem.network.lines) - len(self.ac_ties)

    def joined_monitored(self, own: Mapping[str, Monitored], ties: Monitored) -> Monitored:
        """From what the members monitor in their own networks, and from limits whose lines count the AC ties."""
        joined = Monitored(ties.limits + np.array([0, self.first_tie, 0, 0]))
        for area, each in own.items():
            limits, first = each.limits.copy(), self.lines[area].start
            limits[:, 1:3] += np.where(limits[:, 1:3] == INTACT, 0, first)
            joined |= Monitored(limits, each.penalty_columns + self.columns[area].start)
        return joined

    def own_monitored(self, joined: Monitored) -> tuple[Monitored, ...]:
        """The other way round: each member's part, and then that of the AC ties."""
        found = []
        for area, lines in self.lines.items():
            limits, columns = joined.limits[_within(joined.limits[:, 1], lines)].copy(), self.columns[area]
            limits[:, 1:3] -= np.where(limits[:, 1:3] == INTACT, 0, lines.start)
            penalties = joined.penalty_columns[_within(joined.penalty_columns, columns)] - columns.start
            found.append(Monitored(limits, penalties))
        on_ties = joined.limits[joined.limits[:, 1] >= self.first_tie]
        return (*found, Monitored(on_ties - np.array([0, self.first_tie, 0, 0])))

    def _slices(self, sizes: list[int]) -> dict[str, slice]:
        ends = np.cumsum([0, *sizes]).tolist()
        return {area: slice(ends[n], ends[n + 1]) for n, area in enumerate(self.problems)}

    def _network(self) -> Network:
        own, ties = {area: problem.network for area, problem in self.problems.items()}, self.ac_ties

        def by_line(name: str, of_ties: Sequence[float]) -> Floats:
            return np.concatenate([*(getattr(network, name) for network in own.values()), of_ties])

        def ends(name: str, of_ties: Sequence[int]) -> Ints:
            shifted = (getattr(network, name) + self.buses[area].start for area, network in own.items())
            return np.concatenate([*shifted, np.array(of_ties, np.int64)])

        return Network(
            buses=tuple(f"{area}/{bus}" for area, network in own.items() for bus in network.buses),
            lines=(*(line for network in own.values() for line in network.lines), *(tie.name for tie in ties)),
            from_bus=ends("from_bus", [self.bus(tie.from_area, tie.from_bus) for tie in ties]),
            to_bus=ends("to_bus", [self.bus(tie.to_area, tie.to_bus) for tie in ties]),
            reactance_pu=by_line("reactance_pu", [tie.reactance_pu or 0.0 for tie in ties]),
            shift_deg=by_line("shift_deg", [0.0] * len(ties)),
            limit_mw=by_line("limit_mw", [tie.limit_mw for tie in ties]),
            emergency_limit_mw=by_line("emergency_limit_mw", [np.inf] * len(ties)),
            outages=np.concatenate([network.outages + self.lines[area].start for area, network in own.items()]),
        )

    def _problem(self, network: Network) -> DispatchProblem:
        own = self.problems
        plain = ("load_mw", "cost", "lower", "upper", "period", "injection", "role", "equality")
        buses = [np.where(each.bus < 0, -1, each.bus + self.buses[area].start) for area, each in own.items()]
        return DispatchProblem(
            network=network,
            bus=np.concatenate(buses),
            matrix=sparse.csr_array(sparse.block_diag([each.matrix for each in own.values()], "csr")),
            **{name: np.concatenate([getattr(each, name) for each in own.values()]) for name in plain},
        )


def _without(coupling: Coupling, ties: set[str]) -> Coupling:
    kept = [n for n, tie in enumerate(coupling.ties) if tie not in ties]
    return Coupling(tuple(coupling.ties[n] for n in kept), tuple(coupling.tie_buses[n] for n in kept))


def _within(indices: Ints, span: slice) -> Ints:
    return np.flatnonzero((span.start <= indices) & (indices < span.stop))
