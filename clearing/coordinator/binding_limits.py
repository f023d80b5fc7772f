"""Reads the flows and shadow prices of interface, ramp and shared-reserve limits out of a cleared dispatch."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from clearing.coordinator.master.base import Master
from clearing.coordinator.master.blocks import SolutionBlock
from clearing.market.arrays import Floats
from clearing.market.linear_limits import LinearLimit, Quantity
from clearing.market.outcome import AreaDispatch, LoadedLimit
from clearing.market.physics.border_limits import border_limits
from clearing.market.physics.links import link_flows
from clearing.market.physics.rated_ties import ties_between
from clearing.market.physics.sink import take
from clearing.solver import Solution

_PRICED = 1e-6


def with_linear_limits(
    master: Master, solution: Solution, shares: Mapping[str, AreaDispatch]
) -> dict[str, AreaDispatch]:
    """Return the areas' dispatch results, `shares`, with the binding interface, ramp and reserve limits added.

    The interface flows and the reserve shared over each tie are added too.
    """
    market, members = master.market, tuple(sorted(master.blocks))
    rated, held_mw = ties_between(market, master.day, members), master.reserve.reserve_by_tie(solution.values)
    periods, prices = rated.periods.base_mw.shape[1], master.border_rows.shadow_prices(solution.duals)
    for dispatch in master.dispatch_blocks():
        prices |= dispatch.limits.shadow_prices(solution.duals)

    def describe_where_binding(
        limit: LinearLimit, values: Mapping[Quantity, Floats], from_bus: str, to_bus: str
    ) -> Iterator[LoadedLimit]:
        price, total = prices.get(limit.key, np.zeros(0))[:periods] / market.period_hours, limit.total_mw(values)
        for period in np.flatnonzero(price > _PRICED).tolist():
            yield LoadedLimit(
                limit.kind,
                limit.name,
                from_bus,
                to_bus,
                outage=None,
                period=period,
                flow_mw=float(total[period]),
                limit_mw=float(limit.limit_mw[period]),
                shadow_price=float(price[period]),
                direction=limit.direction,
                inside=bool(limit.area),
            )

    forward, reverse = take(solution.values, master.reserve.columns)
    flows = np.reshape(list(master.tie_flows(solution).values()), forward.shape)
    congestion: dict[str, list[LoadedLimit]] = {area: [] for area in members}
    for limit in border_limits(market, master.day, members, members):
        tie = rated.ties[limit.terms[0].asset]
        buses = (tie.from_bus, tie.to_bus) if limit.name == tie.name else ("", "")
        congestion[tie.from_area] += describe_where_binding(
            limit, {"tie": flows, "reserve": forward, "reverse_reserve": reverse}, *buses
        )

    completed = {}
    for area, share in shares.items():
        interfaces = {}
        if isinstance(block := master.blocks[area], SolutionBlock) and block.problem.limits:
            own: dict[Quantity, Floats] = {
                "line": master.line_flows_of(area, solution),
                "link": link_flows(block.problem, np.asarray(share.columns)),
            }
            for limit in block.problem.limits:
                congestion[area] += describe_where_binding(limit, own, "", "")
                if limit.kind == "interface":
                    interfaces[limit.name] = limit.total_mw(own)[:periods] + 0.0
        reserve = {tie.name: held_mw[tie.name] for tie in rated.ties if tie.from_area == area and tie.name in held_mw}
        completed[area] = replace(
            share, congestion=tuple(congestion[area]), tie_reserve_mw=reserve, interface_flow_mw=interfaces
        )
    return completed
