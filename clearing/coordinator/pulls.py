"""Tells an area what straying from the indicated flows would cost its partners.

A bare price makes an area swing its ties from limit to limit. A pull stands for the rest of the coalition.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from clearing.coordinator.selection import Menu, Selection
from clearing.market.arrays import Floats
from clearing.market.rules import Coalition, Market
from clearing.market.signal import Pull
from clearing.solver import Repricer

_LADDER = np.array([0.02, 0.04, 0.08, 0.16, 0.3, 0.4, 1.0])
"""Widths of a smooth pull's steps, as shares of the ties' capacity. Together they span it both ways."""
_PROBES = (0.03, 0.12, 0.4, 1.5, 8.0)
"""Premiums at which the partners' supply is sampled, as multiples of the typical price."""


@dataclass(frozen=True)
class Side:
    """A group of partners that hangs together without the area, with the rows of the area's z that lead to it."""

    partners: Coalition
    rows: tuple[int, ...]
    limits_mw: tuple[float, ...]


def sides(market: Market, coalition: Coalition, area: str) -> list[Side]:
    found = []
    for partners in market.parts(set(coalition) - {area}):
        ties = [(row, tie) for row, tie in enumerate(market.ties_of(area)) if {tie.from_area, tie.to_area} & set(partners)]
        found.append(Side(partners, tuple(row for row, _ in ties), tuple(tie.limit_mw for _, tie in ties)))
    return found


def smooth_pull(rows: tuple[int, ...], capacity_mw: float, slope: Floats) -> Pull:
    """Steps along a premium that rises by `slope` for each MW."""
    width = _LADDER[:, None] * (capacity_mw + 1e-3)
    premium = slope * (np.cumsum(width, axis=0) - width / 2)
    width = np.broadcast_to(width, premium.shape)
    return Pull(rows, np.vstack([width, -width]), np.vstack([premium, premium]))


def supply_pull(
    market: Market, area: str, side: Side, menus: Mapping[str, Menu], exchange: Floats, prices: Floats, scale: float
) -> Pull | None:
    """What the partners would really charge, with their commitments fixed: their dispatch at ever higher premiums."""
    partners = Selection(market, {partner: menus[partner] for partner in side.partners}, {area: menus[area].coupling})
    z, rows = partners.z[area], list(side.rows)
    cost = partners.model.cost.copy()
    cost[z] = -prices
    solver = Repricer(partners.model)

    def probe(premium: float) -> tuple[Floats, Floats] | None:
        """By period: the change in the area's import, and the partners' cost less what it pays at `prices`."""
        raised = cost.copy()
        raised[z[rows]] -= premium
        solution = solver.solve(raised)
        if not solution.found:
            return None
        paid = (prices * solution.values[z]).sum(axis=0)
        spent = sum(member.period_costs(solution.values) for member in partners.members.values())
        return (solution.values[z] - exchange)[rows].sum(axis=0), spent - paid

    widths, premiums = [], []
    origin = probe(0.0)
    for direction in (1.0, -1.0):
        if origin is None:
            return None
        reached, net_cost, last = np.zeros(z.shape[1]), origin[1], 0.0
        for premium in np.multiply(_PROBES, scale):
            if (found := probe(direction * premium)) is None:
                return None
            width = np.maximum(direction * found[0] - reached, 0)
            widths.append(direction * np.where(width > 1e-6, width, 0))
            premiums.append(np.clip((found[1] - net_cost) / np.maximum(width, 1e-6), last, premium))
            reached, net_cost, last = reached + width, found[1], premium
        widths.append(np.full_like(reached, direction * 2 * sum(side.limits_mw)))
        premiums.append(np.full_like(reached, max(last, market.penalties.reserve_shortfall_per_mwh * market.period_hours)))
    return Pull(side.rows, np.array(widths), np.array(premiums))
