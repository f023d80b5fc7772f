"""Adds to a cleared day what follows from its schedule and prices: line flows, congestion and overloads."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.outcome import AreaDispatch, Clearing, LoadedLimit, as_dispatched
from clearing.market.rules import Market
from clearing.market.submission import DispatchProblem, Submission
from clearing.settlement.congestion import grid_congestion, link_congestion, tie_congestion
from clearing.settlement.security import grid_overloads, overload_warnings, unchecked_warnings
from clearing.settlement.settled_grid import settled_grids


def with_network_results(market: Market, clearing: Clearing, submissions: Mapping[str, Submission]) -> Clearing:
    market = as_dispatched(market, clearing.areas)
    periods, secure = len(market.period_starts(clearing.day)), market.security == "n-1"
    problems = {area: problem for area in market.areas if (problem := submissions[area].dispatch) is not None}
    flows = {area: np.zeros((len(problem.network.lines), periods)) for area, problem in problems.items()}
    congestion, overloads = list(tie_congestion(market, clearing)), list[tuple[str, LoadedLimit]]()
    for grid in settled_grids(market, clearing, submissions):
        for area in problems:
            flows[area][:, grid.periods] = grid.flow_mw[grid.lines_of(area)]
        congestion += grid_congestion(market, clearing, grid)
        overloads += grid_overloads(grid) if secure else ()

    def completed(area: str, dispatch: AreaDispatch) -> AreaDispatch:
        binding, line_flows = [limit for owner, limit in congestion if owner == area], None
        if problem := problems.get(area):
            binding += link_congestion(problem, dispatch, market.period_hours)
            line_flows = dict(zip(problem.network.lines, flows[area] + 0.0, strict=True))
            line_flows |= _link_flows(problem, dispatch, periods)
        broken = [limit for owner, limit in overloads if owner == area]
        return replace(dispatch, line_flow_mw=line_flows, congestion=_in_order(binding), overloads=_in_order(broken))

    areas = {area: completed(area, dispatch) for area, dispatch in clearing.areas.items()}
    warnings = [*overload_warnings({area: dispatch.overloads for area, dispatch in areas.items()})]
    warnings += unchecked_warnings(market, [area for area in market.areas if area not in problems]) if secure else ()
    return replace(clearing, areas=areas, warnings=(*clearing.warnings, *warnings))


def _link_flows(problem: DispatchProblem, dispatch: AreaDispatch, periods: int) -> dict[str, Floats]:
    """At the sending end. A link that shares its name with a line is marked."""
    y = np.append(np.asarray(dispatch.columns), 0.0)
    return {
        name + " (link)" * (name in problem.network.lines): (y[forward] - y[reverse])[:periods]
        for name, (forward, reverse) in problem.links.items()
    }


def _in_order(limits: list[LoadedLimit]) -> tuple[LoadedLimit, ...]:
    return tuple(sorted(limits, key=lambda each: (each.period, each.kind, each.name, each.outage or "")))
