"""Writes the master problem on one joined network, whose power flow gives the AC ties' flows and the angles."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from clearing.coordinator.master.base import Master
from clearing.coordinator.master.blocks import SolutionBlock, relax_unfixed_bounds
from clearing.market.arrays import Floats, Ints, Matrix
from clearing.market.linear_limits import charges_on
from clearing.market.network import INTACT, Monitored, NetworkDuals
from clearing.market.physics.border_limits import SharedReserve
from clearing.market.physics.dispatch import DispatchBlock, reserve_prices
from clearing.market.physics.joined import joined_network
from clearing.market.physics.joint_security import angle_prices
from clearing.market.physics.limit_rows import LimitRows
from clearing.market.physics.sink import take
from clearing.market.physics.ties import Interconnection
from clearing.market.rules import Coalition, Market
from clearing.market.search import Certificate
from clearing.market.submission import SPINNING
from clearing.solver import Solution


class JoinedMaster(Master):
    """This master problem picks and dispatches the areas' UC solutions on one joined network, with AC ties as lines.

    It has one balance row for each island and period. The flows on controllable ties are variables.
    """

    def __init__(
        self, market: Market, day: date, blocks: Mapping[str, SolutionBlock], ties: Monitored = Monitored()
    ) -> None:
        super().__init__(market, day, blocks)
        joined = self.joined = joined_network(
            market, day, {area: (each.problem, each.coupling) for area, each in blocks.items()}
        )
        written = {area: block.write_choice(self) for area, block in blocks.items()}
        self.choices = {area: x for area, (x, _) in written.items()}
        self.x = np.concatenate(list(self.choices.values()))
        self.controllable = Interconnection(joined.other_ties, day, joined.couplings)
        lower, upper = (np.vstack(side) for side in zip(*map(self.controllable.limits, blocks), strict=True))
        self.block = DispatchBlock(
            self,
            joined.system,
            joined.linkage([linkage for _, linkage in written.values()]),
            self.x,
            joined.merge_monitored({area: block.monitored for area, block in blocks.items()}, ties),
            relax_unfixed_bounds(lower, upper),
        )
        self.lazy.append(self.block.grid)
        self.tie_columns, _ = self.controllable.write(
            self, {area: self.block.z[own] for area, own in joined.ties.items()}, market.penalties.surplus_per_mwh > 0
        )
        self.offset += self.controllable.charges_at_base()
        self.reserve = SharedReserve(self, joined.between)
        self.reserve.subtract_from(self, self._spinning_rows())
        columns = {"tie": [(1.0, self.tie_columns.flows)], **self.reserve.quantities}
        self.border_rows = LimitRows(self, joined.system.border_limits, columns, self.block.grid)

    def schedule_only(self, coalition: Coalition) -> None:
        """Let only the areas in `coalition` trade: free the controllable ties between them, and fix all the others.

        A fixed tie carries its base schedule (the contracted flow). Only the bounds of columns change.
        """
        ties, rated, columns = self.controllable.ties, self.controllable.rated.periods, self.tie_columns
        free = np.array([{tie.from_area, tie.to_area} <= set(coalition) for tie in ties], bool)[:, None]
        lower, upper = np.where(free, [-rated.reverse_limit_mw, rated.limit_mw], rated.base_mw)
        self.set_bounds(columns.flows, lower, upper)
        self.set_bounds(columns.sent[columns.sent >= 0], 0.0, np.maximum([upper, -lower], 0.0)[columns.sent >= 0])
        if left_sides := self.border_rows.left_sides:
            room_mw = {limit.key: limit.room_mw for limit in self.joined.border_limits(coalition)}
            for key, own in left_sides.items():
                self.set_bounds(own[own >= 0], -np.inf, room_mw[key][own >= 0] if key in room_mw else np.inf)

    def certificate(self, solution: Solution, signal: int) -> Certificate:
        """Extract from an LP solution the network duals and reserve prices needed to prove a Lagrangian bound.

        The result is labelled with the iteration number `signal`.
        """
        duals = take(solution.duals, self.block.rows)
        reserve = (
            reserve_prices(problem, duals[self.joined.rows[area]]) for area, problem in self.joined.problems.items()
        )
        return Certificate(signal, self._network_duals(solution), tuple(reserve))

    def warm_start(self, certificate: Certificate | None) -> None:
        if certificate is None:
            return
        parts = [self.block.grid.row_duals(certificate.duals)]
        parts += (each.row_duals(certificate.duals.linear) for each in (self.block.limits, self.border_rows))
        for (area, problem), prices in zip(self.joined.problems.items(), certificate.reserve_prices, strict=True):
            own = np.reshape(list(problem.reserve_rows.values()), prices.shape).astype(np.int64)
            parts.append((self.block.rows[self.joined.rows[area]][own[own >= 0]], -prices[own >= 0]))
        rows, duals = (np.concatenate(part) for part in zip(*parts, strict=True))
        self.guess_duals(rows[rows >= 0], duals[rows >= 0])

    def exchanges(self, solution: Solution) -> dict[str, Floats]:
        values, block = solution.values, self.block
        return self.joined.exchanges(
            block.grid.injection_mw(values), block.exchange(values), self.reserve.reserve_by_tie(values)
        )

    def exchange_prices(self, solution: Solution) -> dict[str, Floats]:
        joined, duals, today = self.joined, self._network_duals(solution), slice(self.joined.day_periods)
        ties, limits = Interconnection(self.market, self.day, joined.full_couplings), joined.system.border_limits
        intact = duals.limits[:, 2] == INTACT
        joint = ~intact & joined.joint_lines[duals.limits[:, 1]]
        of_ratings, on_lines = (
            joined.flow.line_charges(duals.limits[own], duals.shadow_prices[own]) for own in (intact, joint)
        )
        on_lines += charges_on("line", on_lines.shape, limits, duals.linear)
        shadow_prices, charges = np.zeros((2, *joined.between.periods.base_mw.shape))
        shadow_prices[ties.ac_ties], charges[ties.ac_ties] = (
            own[joined.first_tie :, today] for own in (of_ratings, on_lines)
        )
        controllable = [n for n, tie in enumerate(ties.ties) if not tie.is_ac]
        charges[controllable] = charges_on("tie", self.tie_columns.flows.shape, limits, duals.linear)
        at_ends = self.block.grid.prices(solution.duals)[joined.tie_buses(ties.ties).T, today]
        return ties.with_charges(
            ties.prices(ties.duals_from(at_ends, shadow_prices + charges)),
            charges,
            {area: np.maximum(-solution.duals[rows], 0.0) for area, rows in self._spinning_rows().items()},
            {area: angle_prices(joined, area, ties.couplings[area], on_lines) for area in joined.secured_jointly},
        )

    def tie_flows(self, solution: Solution) -> dict[str, Floats]:
        ties = (*self.controllable.ties, *self.joined.ac_ties)
        flows = (
            *solution.values[self.tie_columns.flows],
            *self.joined.ac_flows(self.block.grid.injection_mw(solution.values)),
        )
        return dict(sorted((tie.name, flow + 0.0) for tie, flow in zip(ties, flows, strict=True)))

    def dispatch_of(self, area: str, solution: Solution) -> tuple[Floats, Floats]:
        y, prices = self.block.columns(solution.values), self.block.grid.prices(solution.duals)
        return y[self.joined.columns[area]], self.joined.member_part(area, prices)

    def line_flows_of(self, area: str, solution: Solution) -> Floats:
        return self.block.grid.flows(solution.values)[self.joined.lines[area]]

    def row_duals_of(self, area: str, solution: Solution) -> Floats:
        return take(solution.duals, self.block.rows[self.joined.rows[area]])

    def dispatch_blocks(self) -> list[DispatchBlock]:
        return [self.block]

    def binding_limits(self, solution: Solution) -> tuple[Monitored, ...]:
        return self.joined.split_monitored(self.block.grid.binding_limits(solution.values))

    def _network_duals(self, solution: Solution) -> NetworkDuals:
        """Return the duals, in an LP solution, of the power balances, the line limits and the limits on tie flows."""
        duals = self.block.duals(solution.duals)
        return replace(duals, linear=duals.linear | self.border_rows.shadow_prices(solution.duals))

    def _spinning_rows(self) -> dict[str, Ints]:
        """Return, for each area that shares reserve over its ties, its spinning requirement's row in each period."""
        joined = self.joined
        return {
            area: self.block.rows[joined.rows[area]][problem.reserve_rows[SPINNING][: joined.day_periods]]
            for area, problem in joined.problems.items()
            if joined.full_couplings[area].shares_reserve
        }

    def _ac_flow_map(self) -> tuple[Matrix, Floats]:
        return self.block.grid.flow_map(np.arange(len(self.joined.ac_ties)) + self.joined.first_tie, self.column_count)
