"""Builds the master problem in which areas are linked only at their ties, for when their networks cannot be merged."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from clearing.coordinator.master.base import Master
from clearing.coordinator.master.blocks import Block
from clearing.market.arrays import Floats
from clearing.market.network import Monitored
from clearing.market.physics.dispatch import DispatchBlock
from clearing.market.physics.exchange_rows import ExchangeRows
from clearing.market.physics.sink import take
from clearing.market.physics.ties import Interconnection
from clearing.market.rules import Market
from clearing.solver import Solution


class ExchangeMaster(Master):
    """This master problem models each area apart, and joins the areas only by equations on their tie flows and angles.

    Like every master problem, it picks one UC solution for each area of a coalition and dispatches them jointly.
    """

    def __init__(self, market: Market, day: date, blocks: Mapping[str, Block]) -> None:
        super().__init__(market, day, blocks)
        self.ties = Interconnection(market, day, {area: block.coupling for area, block in blocks.items()})
        self.members = {area: block.write(self, self.ties.limits(area)) for area, block in blocks.items()}
        exchanges = {area: each.z for area, each in self.members.items()}
        joint = self._joint = ExchangeRows(
            self, self.ties, exchanges, {area: own.network for area, own in blocks.items()}
        )
        self.tie_columns, self.reserve, self.border_rows = joint.columns, joint.reserve, joint.limit_rows
        self.offset += self.ties.charges_at_base()
        self.choices = {area: member.x for area, member in self.members.items()}
        self.x = np.concatenate(list(self.choices.values()))
        self.lazy += [*(member.block.grid for member in self.members.values() if member.block), *joint.lazy]

    def exchanges(self, solution: Solution) -> dict[str, Floats]:
        return {area: solution.values[member.z] + 0.0 for area, member in self.members.items()}

    def exchange_prices(self, solution: Solution) -> dict[str, Floats]:
        return self._joint.prices(self.pad_solution(solution).duals)

    def tie_flows(self, solution: Solution) -> dict[str, Floats]:
        flows = solution.values[self.tie_columns.flows] + 0.0
        return {tie.name: flow for tie, flow in zip(self.ties.ties, flows, strict=True)}

    def dispatch_of(self, area: str, solution: Solution) -> tuple[Floats, Floats]:
        block = self.members[area].block
        assert block is not None
        return block.columns(solution.values), block.grid.prices(solution.duals)

    def line_flows_of(self, area: str, solution: Solution) -> Floats:
        block = self.members[area].block
        assert block is not None
        return block.grid.flows(solution.values)

    def row_duals_of(self, area: str, solution: Solution) -> Floats:
        block = self.members[area].block
        assert block is not None
        return take(solution.duals, block.rows)

    def dispatch_blocks(self) -> list[DispatchBlock]:
        return [member.block for member in self.members.values() if member.block]

    def binding_limits(self, solution: Solution) -> tuple[Monitored, ...]:
        return tuple(
            member.block.grid.binding_limits(solution.values) if member.block else Monitored()
            for member in self.members.values()
        )
