"""Adds all constraints between a coalition's areas to a model that has each area's tie imports and border angles."""

from collections.abc import Mapping

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.linear_limits import charges_on
from clearing.market.network import Network
from clearing.market.physics.border_limits import SharedReserve, border_limits
from clearing.market.physics.coalition_grid import CoalitionGrid
from clearing.market.physics.joint_security import JointSecurityRows, angle_prices
from clearing.market.physics.limit_rows import LimitRows
from clearing.market.physics.sink import ModelSink, take
from clearing.market.physics.ties import Interconnection


def has_shared_limits(ties: Interconnection) -> bool:
    """Say whether a coalition has limits that span its members: interfaces, tie ramps, shared reserve or joint N-1."""
    members = tuple(sorted(ties.couplings))
    is_joint = len(members) > 1 and any(each.every_angle for each in ties.couplings.values())
    return is_joint or bool(border_limits(ties.market, ties.day, members, members))


class ExchangeRows:
    """This adds to a model the constraints between a coalition's areas: ties, interfaces, ramps, reserve and N-1.

    `exchanges` has each area's variables for its tie imports, shared reserve and boundary angles. `networks` is needed
    only for areas whose N-1 security is enforced jointly. The caller must register those N-1 limits, which are in the
    attribute `lazy`, as lazy constraints.
    """

    def __init__(
        self,
        model: ModelSink,
        ties: Interconnection,
        exchanges: Mapping[str, Ints],
        networks: Mapping[str, Network | None],
    ) -> None:
        self.ties, market, members = ties, ties.market, tuple(sorted(ties.couplings))
        self.columns, self._tie_rows = ties.write(model, exchanges)
        self._reserve_rows = {
            area: model.rows([(1, exchanges[area][len(coupling.ties)])], 0, 0)
            for area, coupling in ties.couplings.items()
            if coupling.shares_reserve
        }
        self.reserve = SharedReserve(model, ties.rated)
        self.reserve.subtract_from(model, self._reserve_rows)
        self.limits = border_limits(market, ties.day, members, members)
        self.limit_rows = LimitRows(model, self.limits, {"tie": [(1.0, self.columns.flows)], **self.reserve.quantities})
        self.lazy: list[JointSecurityRows] = []
        if secured := {area: own for area, own in networks.items() if own and ties.couplings[area].every_angle}:
            self._grid = CoalitionGrid(market, ties.day, secured)
            ac_flows = self.columns.flows[ties.ac_ties]
            self.lazy.append(JointSecurityRows(model, self._grid, ties.couplings, exchanges, ac_flows))

    def prices(self, duals: Floats) -> dict[str, Floats]:
        """Return each area's prices on its tie imports, shared reserve and boundary angles, from the model's row duals.

        Each area's array has one row for each of those quantities, and one column a period.
        """
        charges = charges_on("tie", self.columns.flows.shape, self.limits, self.limit_rows.shadow_prices(duals))
        on_angles = {}
        for security in self.lazy:
            grid, on_lines = self._grid, security.line_charges(duals)
            charges[self.ties.ac_ties] += on_lines[grid.first_tie :]
            on_angles = {area: angle_prices(grid, area, self.ties.couplings[area], on_lines) for area in grid.networks}
        on_reserve = {area: np.maximum(-duals[rows], 0.0) for area, rows in self._reserve_rows.items()}
        return self.ties.with_charges(self.ties.prices(take(duals, self._tie_rows)), charges, on_reserve, on_angles)
