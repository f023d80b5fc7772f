"""Defines what every form of the master problem offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from clearing.coordinator.master.blocks import Block
from clearing.market.arrays import Floats, Ints, Matrix
from clearing.market.network import Monitored
from clearing.market.physics.border_limits import SharedReserve, forcing_limits
from clearing.market.physics.dispatch import DispatchBlock
from clearing.market.physics.limit_rows import LimitRows
from clearing.market.physics.ties import TieColumns
from clearing.market.rules import Market
from clearing.market.search import Certificate
from clearing.solver import LazyModel, MipSolver, Solution, SolveLimits, minimise_use_among_optima, search

_WHOLE = 1e-6
_SOFTENED = 4.0
"""This scales the penalty for violating a limit on tie flows, such as a ramp limit, that has been made soft.

One MW of violation costs this many times the market's highest penalty per MWh, times the hours in the day.
"""


class Master(LazyModel, ABC):
    """This is the coordinator's MIP that picks one commitment per area and dispatches the areas together.

    Each area's commitment is picked from those that the area has submitted.
    """

    tie_columns: TieColumns
    reserve: SharedReserve
    border_rows: LimitRows
    """These are the model's rows for the limits on tie flows beyond their ratings: interfaces, ramps and reserve."""

    def __init__(self, market: Market, day: date, blocks: Mapping[str, Block]) -> None:
        super().__init__()
        self.market, self.day, self.blocks = market, day, dict(blocks)
        self.choices: dict[str, Ints] = {}
        """These are, by area, the indices of the binary columns that choose among the area's candidate UC solutions.

        All zero stands for the first candidate. Otherwise the ones mark the chosen candidate, or single-unit changes.
        """

    def solve_lp(self, fixed: Floats | None = None) -> Solution:
        """Solve the LP relaxation of the master problem, which picks a commitment for each area.

        `fixed` gives each binary a value, or NaN to leave it free. A tie with losses can carry power both ways at once
        only in a fractional solution.
        """
        solution = super().solve_lp(fixed)
        if not solution.found or not np.any(self.tie_columns.reverses >= 0):
            return solution
        if self.tie_columns.sends_both_ways(solution.values):
            x = solution.values[self.x]
            whole = self.are_integer(self.x).all() and np.abs(x - x.round()).max(initial=0.0) < _WHOLE
            return self._dispatch_one_way(x.round()) if whole else solution
        values, (columns, directions) = solution.values.copy(), self.tie_columns.directions(solution.values)
        values[columns] = directions
        return replace(solution, values=values)

    def soften_forced_flows(self) -> None:
        """Let the LP violate, at a high cost, any limit that rules out the contracted tie flows.

        A ramp limit, for example, may force flows that the areas' commitments cannot yet serve. The LP must still be
        feasible, so that it can give prices.
        """
        if forcing := forcing_limits(self.market, self.day, tuple(sorted(self.blocks))):
            hours = len(forcing[0].limit_mw) * self.market.period_hours
            price = _SOFTENED * hours * max(1.0, *vars(self.market.penalties).values())
            self.border_rows.add_slacks(self, (each.key for each in forcing), price)

    def warm_start(self, certificate: Certificate | None) -> None:
        """Speed up the first LP solve by starting from `certificate`, the duals of an earlier master problem.

        This only has an effect where all areas are modelled as one network. There the solve is several times as fast.
        """

    def solve_selection(self, limits: SolveLimits, solver: MipSolver = search) -> Solution:
        """Solve the MIP that picks one submitted commitment for each area, at the least total cost.

        The solver starts from each area's first commitment, and may stop short of the optimum at `limits`.
        """
        return self.solve_mip(limits, np.zeros(len(self.x)), solver=solver)

    def chosen_columns(self, solution: Solution) -> dict[str, tuple[int, ...]]:
        """Return the indices of the binaries that are 1 in `solution`, by area. Each area's indices start at 0.

        A binary selects a whole commitment for the area, or a proposed change to one unit's schedule. The area's first
        commitment has no binary.
        """
        return {area: tuple(np.flatnonzero(solution.values[x] > 0.5).tolist()) for area, x in self.choices.items()}

    def chosen_entries(self, solution: Solution) -> dict[str, int]:
        """Return, for each area, the index of the submitted commitment or cost quote that `solution` picks."""
        return {area: taken[0] + 1 if taken else 0 for area, taken in self.chosen_columns(solution).items()}

    def chosen_keys(self, solution: Solution) -> tuple[str, ...]:
        """Return the key (identifier) of the UC solution that `solution` chooses for each area, in the areas' order."""
        return tuple(self.blocks[area].keys[entry] for area, entry in self.chosen_entries(solution).items())

    def least_flow_dispatch(self) -> Solution:
        """Return, of all least-cost dispatches, one with the least total flow on ties and other controllable lines.

        This avoids needless circulating flows. The model must contain just one commitment for each area. If a MIP
        had to choose the flow directions on ties with losses, those directions are kept.
        """
        ties, solution = self.tie_columns, super().solve_lp()
        if solution.found and ties.sends_both_ways(solution.values) and (solution := self.solve_lp()).found:
            columns = ties.directions(solution.values)[0]
            self.set_bounds(columns, solution.values[columns].round(), solution.values[columns].round())
        on_ties = (ties.flows.ravel(), ties.sent.ravel(), self.reserve.columns.ravel())
        used = np.concatenate([*on_ties, *(each.sent for each in self.dispatch_blocks())])
        used = used[used >= 0]
        if not self.market.penalties.surplus_per_mwh:  # what ties and links may burn is to be spilled instead
            for block in self.dispatch_blocks():
                block.spill_everywhere()
        while (solution := self.solve_lp()).found and (len(used) or self.market.ties_within(self.blocks)):
            least = minimise_use_among_optima(self.model(), solution, used, self._ac_flow_map())
            if ties.sends_both_ways(least.values):
                break
            if not self.extend(least):
                return least
        return solution

    def _ac_flow_map(self) -> tuple[Matrix, Floats] | None:
        """Return a matrix and a constant, such that the AC ties' flows are matrix @ solution values + constant.

        The result is None if those flows are variables of the model themselves.
        """
        return None

    def _dispatch_one_way(self, x: Floats) -> Solution:
        """Return the cheapest dispatch in which no tie with losses sends power both ways at once, found by a MIP.

        The areas' commitments stay fixed: `x` gives the values of the binaries that select them.
        """
        columns, size = self.tie_columns.reverses[self.tie_columns.reverses >= 0], None
        free = self.bounds(columns)
        while size != (size := (self.row_count, self.column_count)):
            if (solution := search(self.model().with_fixed(self.x, x), SolveLimits(gap=0.0))).found:
                self.set_bounds(columns, solution.values[columns].round(), solution.values[columns].round())
                solution = super().solve_lp(x)
                self.set_bounds(columns, *free)
        return solution

    @abstractmethod
    def exchanges(self, solution: Solution) -> dict[str, Floats]:
        """Return each area's exchange in `solution`: its tie imports, shared reserve and boundary angles, by period."""

    @abstractmethod
    def exchange_prices(self, solution: Solution) -> dict[str, Floats]:
        """Return, by area, the prices that the duals put on its tie imports, shared reserve and boundary angles.

        Each array has one column a period. At these prices the areas' payments add up to zero, unless a limit such as
        an interface or a ramp binds.
        """

    @abstractmethod
    def tie_flows(self, solution: Solution) -> dict[str, Floats]:
        """Return the flow in each period on each tie between the coalition's areas, by the tie's name."""

    @abstractmethod
    def dispatch_of(self, area: str, solution: Solution) -> tuple[Floats, Floats]:
        """Return the values of an area's dispatch variables in `solution`, and its prices by bus and period.

        A price is for one MW over one period. The area must have submitted its dispatch LP and network.
        """

    @abstractmethod
    def line_flows_of(self, area: str, solution: Solution) -> Floats:
        """Return the flows on an area's own lines, by line and period. The area must have submitted its network."""

    @abstractmethod
    def row_duals_of(self, area: str, solution: Solution) -> Floats:
        """Return the duals of the rows of one area's dispatch LP. The area must have submitted that LP."""

    @abstractmethod
    def dispatch_blocks(self) -> list[DispatchBlock]:
        """Return the dispatch LPs that the master problem contains, one for each power network that it models."""

    @abstractmethod
    def binding_limits(self, solution: Solution) -> tuple[Monitored, ...]:
        """Return the network limits that bind or nearly bind in `solution`, grouped by area.

        If all areas are modelled as one network, the limits on AC ties form an extra group at the end.
        """
