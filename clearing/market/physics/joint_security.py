"""Enforces N-1 security across a coalition's areas, which disclose every bus angle and so every line's flow."""

import weakref
from collections.abc import Mapping

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.network import BASE_MVA, INTACT
from clearing.market.physics.coalition_grid import CoalitionGrid
from clearing.market.physics.sink import ModelSink, take
from clearing.market.submission import Coupling


class JointSecurityRows:
    """This lazily adds to a model the post-contingency (N-1) line limits of several areas' joined network.

    The limits are written in terms of the model's variables for bus angles and AC tie flows.
    """

    has_every_column = True

    def __init__(
        self,
        model: ModelSink,
        grid: CoalitionGrid,
        couplings: Mapping[str, Coupling],
        exchanges: Mapping[str, Ints],
        tie_flows: Ints,
    ) -> None:
        self._model: ModelSink = weakref.proxy(model)
        self._flow, network, lines = grid.flow, grid.network, slice(grid.first_tie)
        angles = np.full((len(network.buses), grid.periods), -1)
        for area in grid.networks:
            angles[_angled_buses(grid, area, couplings[area])] = exchanges[area][couplings[area].first_angle :]
        # A line carries slope * (the value of one column, less that of another) + offset. So does a tie.
        self._ends = np.stack([angles[network.from_bus], angles[network.to_bus]])
        self._ends[0, grid.first_tie :], self._ends[1, grid.first_tie :] = tie_flows, -1
        self._slope = np.ones(self._ends.shape[1:])
        self._slope[lines] = _susceptances(grid)[lines]
        self._offset = -BASE_MVA * np.radians(network.shift_deg)[:, None] * self._slope
        self._rows: dict[tuple[int, ...], int] = {}

    def extend(self, values: Floats, duals: Floats) -> bool:
        """Add the limits that a solution would break after an outage, and say whether there were any."""
        start, end = take(values, self._ends)
        broken = self._flow.loaded_limits(self._slope * (start - end) + self._offset).tolist()
        if not (new := [limit for limit in map(tuple, broken) if limit[2] != INTACT and limit not in self._rows]):
            return False
        period, line, outage, direction = (limits := np.array(new)).T
        terms, fixed_mw = [], np.zeros(len(new))
        for branch, weight in ((line, direction), (outage, direction * self._flow.limit_lodf(limits))):
            slope = weight * self._slope[branch, period]
            terms += [(slope, self._ends[0, branch, period]), (-slope, self._ends[1, branch, period])]
            fixed_mw += weight * self._offset[branch, period]
        rows = self._model.rows(terms, upper=self._flow.ratings.rating_of(limits) - fixed_mw)
        self._rows.update(zip(new, rows.tolist(), strict=True))
        return True

    def admits(self, values: Floats) -> bool:
        """Return True for any solution, since this class adds N-1 line limits as hard constraints, with no slack."""
        return True

    def line_charges(self, duals: Floats) -> Floats:
        """Return the congestion cost of one more MW on each line and AC tie, by period, from the N-1 limits' duals."""
        limits, rows = np.array(list(self._rows), np.int64).reshape(-1, 4), list(self._rows.values())
        return self._flow.line_charges(limits, -duals[rows])


def angle_prices(grid: CoalitionGrid, area: str, coupling: Coupling, line_charges: Floats) -> Floats:
    """Convert prices on an area's line flows (`line_charges`) into equivalent prices on its bus angles, by period.

    `coupling` must list the angle of every bus, and gives the order of the result's rows.
    """
    network, lines, prices = grid.network, grid.lines[area], np.zeros((len(grid.network.buses), grid.periods))
    per_angle = (line_charges * _susceptances(grid))[lines]
    np.add.at(prices, network.from_bus[lines], per_angle)
    np.add.at(prices, network.to_bus[lines], -per_angle)
    return prices[_angled_buses(grid, area, coupling), : grid.day_periods]


def flows_from_angles(grid: CoalitionGrid, area: str, coupling: Coupling, exchange: Floats) -> Floats:
    """Return an area's line flows, as lines by periods, computed from the angles of all its buses.

    Those angles are the last rows of `exchange`, in the order that `coupling` lists.
    """
    network, lines, angles = grid.network, grid.lines[area], np.zeros((len(grid.network.buses), grid.periods))
    angles[_angled_buses(grid, area, coupling)] = exchange[coupling.first_angle :]
    across = angles[network.from_bus] - angles[network.to_bus] - BASE_MVA * np.radians(network.shift_deg)[:, None]
    return np.asarray(across * _susceptances(grid))[lines]


def _susceptances(grid: CoalitionGrid) -> Floats:
    """Return one over each line's reactance, by period. It is zero while the line is out."""
    by_topology = np.column_stack([1 / flow.network.reactance_pu for _, flow in grid.flow.topologies])
    return by_topology[:, grid.flow.topology_of]


def _angled_buses(grid: CoalitionGrid, area: str, coupling: Coupling) -> list[int]:
    """Return the indices in the multi-area `grid` of the area's buses that are listed in `coupling.angles`."""
    place = {bus: n for n, bus in enumerate(grid.networks[area].buses, start=grid.buses[area].start)}
    return [place[angle.bus] for angle in coupling.angles]
