"""Computes the cleared line flows on the combined network of the areas that disclose theirs, with their AC ties."""

from collections.abc import Mapping

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.network import INTACT
from clearing.market.outcome import AreaDispatch, Clearing, LoadedLimit
from clearing.market.physics.coalition_grid import CoalitionGrid
from clearing.market.physics.joint_security import flows_from_angles
from clearing.market.physics.network_flow import network_flow
from clearing.market.rules import Market
from clearing.market.submission import DispatchProblem, Submission


class SettledGrid(CoalitionGrid):
    """This is the combined network of the areas that disclose their lines, with the market's cleared flows on it.

    A branch is a line or an AC tie, and `flow_mw` is branches by periods. `owners` gives each branch's area, which for
    a tie is the one that it starts from.
    """

    def __init__(self, market: Market, clearing: Clearing, submissions: Mapping[str, Submission]) -> None:
        shown = {area: network for area in market.areas if (network := submissions[area].shown_network)}
        super().__init__(market, clearing.day, shown)
        of_lines = (self._line_flows(area, submissions[area], clearing.areas[area]) for area in shown)
        self.flow_mw = np.vstack([*of_lines, *(clearing.tie_flow_mw[tie.name] for tie in self.ac_ties)])
        self.owners = [area for area, network in shown.items() for _ in network.lines]
        self.owners += [tie.from_area for tie in self.ac_ties]
        self._bus_names = [bus for network in shown.values() for bus in network.buses]

    def describe_loading(self, period: int, branch: int, lost: int, flow_mw: float, limit_mw: float) -> LoadedLimit:
        """Return a record of one period's flow and limit on the line or tie with index `branch`, with its names.

        `lost` is the index of the branch whose outage is assumed, or `INTACT` for no outage.
        """
        network = self.network
        return LoadedLimit(
            kind="line" if branch < self.first_tie else "tie",
            name=network.lines[branch],
            from_bus=self._bus_names[network.from_bus[branch]],
            to_bus=self._bus_names[network.to_bus[branch]],
            outage=None if lost == INTACT else network.lines[lost],
            period=period,
            flow_mw=float(flow_mw),
            limit_mw=float(limit_mw),
        )

    def area_of_line(self, branch: int) -> str | None:
        """Return the area of the line with the index `branch`, or None for a tie or for `INTACT` (no outage)."""
        return self.owners[branch] if 0 <= branch < self.first_tie else None

    def _line_flows(self, area: str, submission: Submission, dispatch: AreaDispatch) -> Floats:
        """Return an area's cleared line flows in MW, as lines by periods.

        They follow from its bus injections, or from its bus angles if it did not disclose its dispatch.
        """
        if (problem := submission.dispatch) is None:
            return flows_from_angles(self, area, dispatch.coupling, dispatch.exchange)
        flow = network_flow(problem.network, problem.periods)
        return flow.flows(_injections(problem, submission, dispatch))[:, : self.periods]


def _injections(problem: DispatchProblem, submission: Submission, dispatch: AreaDispatch) -> Floats:
    """Return an area's net injections in the cleared schedule, with its ties' imports, as buses by periods."""
    solution = next(each for each in submission.solutions if each.key == dispatch.solution)
    injection, at_bus = solution.base_mw - problem.load_mw, problem.bus >= 0
    output = problem.injection * np.asarray(dispatch.columns)
    np.add.at(injection, (problem.bus[at_bus], problem.period[at_bus]), output[at_bus])
    for bus, imported in zip(dispatch.coupling.tie_buses, dispatch.exchange, strict=False):
        injection[problem.network.buses.index(bus), : len(imported)] += imported
    return injection
