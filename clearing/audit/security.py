"""This module checks a settlement's list of N-1 overloads against a power flow of the areas' joined network."""

import numpy as np

from clearing.audit.findings import Checker
from clearing.audit.joined_grid import JoinedGrid
from clearing.market.arrays import Floats, Ints
from clearing.market.result import Settlement
from clearing.market.rules import Market

_OVERLOAD_TOLERANCE_MW = 0.02


def check_overloads(
    check: Checker, market: Market, day: Settlement, grid: JoinedGrid, periods: Ints, flows: Floats
) -> None:
    """Check that a settlement's list of N-1 overloads in `periods` matches those recomputed from the `flows`.

    `grid` is the areas' networks joined by their ties, and `flows` has the MW on its lines and ties. No overload is
    allowed if the market enforces N-1 security across areas.
    """
    limit, reverse_limit = grid.emergency_limits(market.period_edges(day.day), periods)
    highest, lowest = np.zeros_like(flows), np.zeros_like(flows)
    for lost, shares in grid.lodf_by_outage():
        after = flows + np.outer(shares, flows[lost])
        np.maximum(highest, after, out=highest)
        np.minimum(lowest, after, out=lowest)

    names = [(area, "line", line) for area, network in grid.networks.items() for line in network.lines]
    names += [(tie.from_area, "tie", tie.name) for tie in grid.ties]
    rows, columns = {name: n for n, name in enumerate(names)}, {period: n for n, period in enumerate(periods.tolist())}
    listed = np.zeros(flows.shape)
    for area in grid.networks:
        for each in day.areas[area].dispatch.overloads:
            if each.period in columns:
                listed[rows[area, each.kind, each.name], columns[each.period]] = abs(each.flow_mw) - each.limit_mw
    excess = np.maximum(np.maximum(highest - limit, -lowest - reverse_limit), 0.0)
    listed[np.array([day.areas[area].dispatch.coupling.every_angle for area in grid.owners], bool)] = 0.0
    if (wrong := np.abs(excess - listed)).max(initial=0.0) > _OVERLOAD_TOLERANCE_MW:
        row, column = np.unravel_index(wrong.argmax(), wrong.shape)
        own = check.within("area {}, {} {}".format(*names[row]))
        own.close(
            f"overload after its worst outage in period {periods[column]}", excess[row, column], listed[row, column]
        )
