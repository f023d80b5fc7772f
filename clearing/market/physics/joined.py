"""A coalition's dispatch problems joined into one, on its joined network."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from clearing.market.arrays import Floats, Ints, Matrix
from clearing.market.linear_limits import LimitTerm, LinearLimit
from clearing.market.network import INTACT, Monitored, Network
from clearing.market.physics.border_limits import border_limits
from clearing.market.physics.coalition_grid import CoalitionGrid
from clearing.market.physics.dispatch import Linkage
from clearing.market.physics.rated_ties import ties_between
from clearing.market.physics.system import DispatchSystem, boundary_angles
from clearing.market.rules import Coalition, Market
from clearing.market.submission import Coupling, DispatchProblem


class JoinedNetwork(CoalitionGrid):
    """This joins the dispatch LPs of a coalition's areas into one, on a network in which the AC ties are lines.

    Variables, constraints, buses, lines and DC links are stacked area by area. All ties other than the coalition's
    internal AC ties stay bus injections.
    """

    def __init__(self, market: Market, day: date, members: Mapping[str, tuple[DispatchProblem, Coupling]]) -> None:
        problems = self.problems = {area: problem for area, (problem, _) in members.items()}
        networks = {area: problem.network for area, problem in problems.items()}
        super().__init__(market, day, networks, {area: problem.periods for area, problem in problems.items()})
        self.market, self.full_couplings = market, {area: coupling for area, (_, coupling) in members.items()}
        self.between = ties_between(market, day, members)
        """These are the ties between the coalition's areas, AC and controllable alike, with the day's ratings."""
        lines = {tie.name for tie in self.ac_ties}
        self.other_ties = replace(market, ties=tuple(tie for tie in market.ties if tie.name not in lines))
        """This is a copy of the market without the coalition's AC ties, which the joined network models as lines."""
        self.couplings = {area: _drop_ties(coupling, lines) for area, coupling in self.full_couplings.items()}
        self.columns = self._slices([len(each.cost) for each in problems.values()])
        self.rows = self._slices([len(each.equality) for each in problems.values()])
        self.ties = self._slices([len(each) for each in self.couplings.values()])
        network = self.network
        ends = [
            (tie, self.bus(area, bus))
            for area, each in self.couplings.items()
            for tie, bus in zip(each.ties, each.tie_buses, strict=True)
        ]
        coupling = Coupling(tuple(tie for tie, _ in ends), tuple(network.buses[bus] for _, bus in ends))
        self.system = DispatchSystem(
            self._problem(network), coupling, self.flow, self.border_limits(tuple(sorted(members)))
        )

    def border_limits(self, coalition: Coalition) -> tuple[LinearLimit, ...]:
        """Return the interface, ramp and reserve limits on the ties, if only the areas in `coalition` trade.

        The limits refer to each AC tie by its line index in the combined network of all the areas.
        """
        is_ac = np.array([tie.is_ac for tie in self.between.ties], bool)
        place = (np.where(is_ac, self.first_tie + np.cumsum(is_ac), np.cumsum(~is_ac)) - 1).tolist()

        def renumber(term: LimitTerm) -> LimitTerm:
            if term.quantity != "tie":
                return term
            return replace(term, quantity="line" if is_ac[term.asset] else "tie", asset=place[term.asset])

        limits = border_limits(self.market, self.day, tuple(sorted(self.problems)), coalition)
        return tuple(replace(limit, terms=tuple(map(renumber, limit.terms))) for limit in limits)

    def member_part(self, area: str, by_bus: Floats) -> Floats:
        """Return one area's rows and periods from `by_bus`, a bus-by-period array for the multi-area network."""
        return by_bus[self.buses[area], : self.problems[area].periods]

    def linkage(self, own: Sequence[Linkage]) -> Linkage:
        """Stack the areas' affine maps from integer variables to the dispatch LP's right-hand side into one map.

        `own` has one map for each area. The areas' integer variables follow each other in that order.
        """
        return Linkage(
            np.concatenate([each.rhs for each in own]),
            sparse.csr_array(sparse.block_diag([each.rhs_slope for each in own], "csr")),
            np.vstack([self._pad_periods(each.base_mw) for each in own]),
            sparse.csr_array(sparse.block_diag([self._base_slope(each) for each in own], "csr")),
        )

    def ac_flows(self, injection_mw: Floats) -> Floats:
        """Return the flows that these bus injections put on the AC ties, in each period of the day."""
        return self.system.flow.flows(injection_mw)[self.first_tie :, : self.day_periods]

    def exchanges(self, injection_mw: Floats, imports: Floats, reserve_mw: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return each area's exchange: its tie imports, shared reserve and boundary angles, with one column a period.

        AC flows and angles follow from the bus injections. `imports` has the imports over controllable ties, and
        `reserve_mw` the reserve held across each tie.
        """
        flows, angles, found = self.ac_flows(injection_mw), self.system.flow.angles(injection_mw), {}
        angles = angles[:, : self.day_periods]
        for area, coupling in self.full_couplings.items():
            by_tie = {tie.name: tie.import_sign(area) * flow for tie, flow in zip(self.ac_ties, flows, strict=True)}
            by_tie |= zip(self.couplings[area].ties, imports[self.ties[area]], strict=True)
            own_angles = boundary_angles(coupling, self.problems[area].network.buses, angles[self.buses[area]])
            sharing = (tie for tie in self.between.ties if tie.shared_reserve_mw and tie.name in coupling.ties)
            held = sum((tie.import_sign(area) * reserve_mw[tie.name] for tie in sharing), np.zeros(self.day_periods))
            rows = [*(by_tie[name] for name in coupling.ties), *[held] * coupling.shares_reserve, own_angles]
            found[area] = np.vstack(rows) + 0.0
        return found

    def merge_monitored(self, own: Mapping[str, Monitored], ties: Monitored) -> Monitored:
        """Merge each area's monitored limits (`own`) and the AC ties' into one set, indexed as in the joined network.

        In `ties`, line index 0 is the first AC tie.
        """
        joined = Monitored(ties.limits + np.array([0, self.first_tie, 0, 0]))
        for area, each in own.items():
            limits, first = each.limits.copy(), self.lines[area].start
            limits[:, 1:3] += np.where(limits[:, 1:3] == INTACT, 0, first)
            joined |= Monitored(limits, each.penalty_columns + self.columns[area].start)
        return joined

    def split_monitored(self, joined: Monitored) -> tuple[Monitored, ...]:
        """Split the joined network's list of monitored line limits into one list for each area, in its own indices.

        One more list comes last. It has the limits on AC ties, and the N-1 limits that are enforced across areas.
        """
        found, (_, line, outage, _) = [], joined.limits.T
        is_shared = (line >= self.first_tie) | (self.joint_lines[line] & (outage != INTACT))
        of_members = joined.limits[~is_shared]
        for area, lines in self.lines.items():
            limits, columns = of_members[_positions_within(of_members[:, 1], lines)], self.columns[area]
            limits[:, 1:3] -= np.where(limits[:, 1:3] == INTACT, 0, lines.start)
            penalties = joined.penalty_columns[_positions_within(joined.penalty_columns, columns)] - columns.start
            found.append(Monitored(limits, penalties))
        return (*found, Monitored(joined.limits[is_shared] - np.array([0, self.first_tie, 0, 0])))

    def _base_slope(self, linkage: Linkage) -> Matrix:
        """Return the matrix that maps one area's commitment variables to its minimum output by bus and period.

        Rows of zeros pad the area's horizon to the longest horizon of any area in the network.
        """
        (buses, periods), slope = linkage.base_mw.shape, linkage.base_slope
        if periods == self.periods:
            return slope
        return sparse.csr_array(sparse.kron(sparse.eye_array(buses), sparse.eye_array(self.periods, periods)) @ slope)

    def _own_limits(self) -> Iterator[LinearLimit]:
        """Yield each area's internal interface and ramp limits, with lines and links numbered across all areas."""
        links = self._slices([len(each.links) for each in self.problems.values()])
        for area, problem in self.problems.items():
            first = {"line": self.lines[area].start, "link": links[area].start}
            for limit in problem.limits:
                terms = (replace(term, asset=term.asset + first[term.quantity]) for term in limit.terms)
                yield replace(limit, terms=tuple(terms))

    def _problem(self, network: Network) -> DispatchProblem:
        """Stack several areas' dispatch LPs into one LP on their combined `network`."""
        own = self.problems
        plain = ("cost", "lower", "upper", "period", "injection", "role", "equality")
        buses = [np.where(each.bus < 0, -1, each.bus + self.buses[area].start) for area, each in own.items()]
        stacked: dict[str, Any] = {
            name: np.concatenate([getattr(each, name) for each in own.values()]) for name in plain
        }
        return DispatchProblem(
            network=network,
            load_mw=np.vstack([self._pad_periods(each.load_mw) for each in own.values()]),
            lookahead_periods=self.periods - self.day_periods,
            bus=np.concatenate(buses),
            links={
                f"{area}/{link}": np.pad(
                    sent + self.columns[area].start, ((0, 0), (0, self.periods - each.periods)), constant_values=-1
                )
                for area, each in own.items()
                for link, sent in each.links.items()
            },
            matrix=sparse.csr_array(sparse.block_diag([each.matrix for each in own.values()], "csr")),
            limits=tuple(self._own_limits()),
            **stacked,
        )


def joined_network(market: Market, day: date, members: Mapping[str, tuple[DispatchProblem, Coupling]]) -> JoinedNetwork:
    """Join several areas' dispatch problems into one. `members` holds each area's problem by the area's name.

    The most recent result is cached, so that repeated calls for a coalition share one factorised power flow.
    """
    return _cached_network(market, day, tuple(members.items()))


@lru_cache(maxsize=1)
def _cached_network(
    market: Market, day: date, members: tuple[tuple[str, tuple[DispatchProblem, Coupling]], ...]
) -> JoinedNetwork:
    return JoinedNetwork(market, day, dict(members))


def _drop_ties(coupling: Coupling, ties: set[str]) -> Coupling:
    """Return a copy of `coupling` (what crosses an area's border) with no reserve, no angles and none of `ties`."""
    kept = [n for n, tie in enumerate(coupling.ties) if tie not in ties]
    return Coupling(tuple(coupling.ties[n] for n in kept), tuple(coupling.tie_buses[n] for n in kept))


def _positions_within(indices: Ints, span: slice) -> Ints:
    """Return the positions in `indices` of the values that lie in the range `span`."""
    return np.flatnonzero((span.start <= indices) & (indices < span.stop))
