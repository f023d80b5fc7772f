"""Adds to a cleared day what follows from its schedule and prices: line flows, congestion and overloads."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.outcome import AreaDispatch, Clearing, LoadedLimit, market_as_dispatched
from clearing.market.physics.links import link_flows
from clearing.market.rules import Market
from clearing.market.submission import DispatchProblem, Submission, with_initial_flows
from clearing.settlement.charges import LimitCharges
from clearing.settlement.congestion import grid_congestion, link_congestion, tie_congestion
from clearing.settlement.security import (
    grid_overloads,
    overload_warnings,
    skipped_outage_warnings,
    warn_of_unchecked_areas,
)
from clearing.settlement.settled_grid import SettledGrid


def with_network_results(market: Market, clearing: Clearing, submissions: Mapping[str, Submission]) -> Clearing:
    """Return the clearing with each area's line flows, binding limits and N-1 overloads, and warnings about them."""
    market = market_as_dispatched(with_initial_flows(market, submissions), clearing.areas)
    problems = {area: problem for area in market.areas if (problem := submissions[area].dispatch) is not None}
    hidden = [area for area in market.areas if submissions[area].shown_network is None]
    grid = SettledGrid(market, clearing, submissions) if len(hidden) < len(market.areas) else None
    charges = LimitCharges(market, clearing, problems)
    congestion = list(tie_congestion(market, clearing, charges))
    congestion += grid_congestion(market, clearing, grid, problems, charges) if grid and problems else ()
    overloads = list(grid_overloads(grid)) if grid and market.security != "none" else []

    def complete(area: str, dispatch: AreaDispatch) -> AreaDispatch:
        binding, line_flows = [*dispatch.congestion, *(limit for owner, limit in congestion if owner == area)], None
        if grid and (problem := problems.get(area)):
            binding += link_congestion(problem, dispatch, market.period_hours, charges.charges_in_area(area, "link"))
            line_flows = dict(zip(problem.network.lines, grid.flow_mw[grid.lines[area]] + 0.0, strict=True))
            line_flows |= _link_flows(problem, dispatch, grid.periods)
        broken = _sort_limits(limit for owner, limit in overloads if owner == area)
        return replace(dispatch, line_flow_mw=line_flows, congestion=_sort_limits(_merge(binding)), overloads=broken)

    areas = {area: complete(area, dispatch) for area, dispatch in clearing.areas.items()}
    warnings = [*overload_warnings({area: dispatch.overloads for area, dispatch in areas.items()})]
    warnings += warn_of_unchecked_areas(market, hidden) if market.security != "none" else ()
    warnings += skipped_outage_warnings(market, grid) if grid and market.security == "n-1-joint" else ()
    warnings += _start_warnings(market, submissions)
    return replace(clearing, areas=areas, warnings=(*clearing.warnings, *warnings))


def _start_warnings(market: Market, submissions: Mapping[str, Submission]) -> Iterator[str]:
    """Yield a warning wherever the areas at a tie's two ends disagree on its flow just before the day begins.

    The tie's ramp limit in the first period is measured from that flow.
    """
    for tie in (tie for tie in market.ties if tie.initial_mw is not None):
        for area in (tie.from_area, tie.to_area):
            stated = submissions[area].initial_flow_mw.get(tie.name, tie.initial_mw)
            if not math.isclose(stated or 0.0, tie.initial_mw or 0.0, abs_tol=1e-3):
                yield (
                    f"the ramp of tie {tie.name} starts from {tie.initial_mw:g} MW, as another area states, "
                    f"but area {area} states {stated:g} MW; check which schedule of the day before each follows"
                )


def _link_flows(problem: DispatchProblem, dispatch: AreaDispatch, periods: int) -> dict[str, Floats]:
    """Return the sending-end flow on each controllable line in an area, by name, from period 0 to `periods` - 1.

    If an AC line has the same name, the controllable line's name gets the suffix " (link)".
    """
    flows = zip(problem.links, link_flows(problem, np.asarray(dispatch.columns)), strict=True)
    return {name + " (link)" * (name in problem.network.lines): mw[:periods] for name, mw in flows}


def _merge(limits: Iterable[LoadedLimit]) -> Iterable[LoadedLimit]:
    """Return the binding limits, with duplicate records of a limit in one period merged by adding their shadow prices.

    A tie that shares reserve can have two such records: one for its flow, and one for its flow plus reserve.
    """
    merged: dict[object, LoadedLimit] = {}
    for each in limits:
        key = (each.kind, each.name, each.period, each.direction, each.inside) if each.direction else id(each)
        merged[key] = replace(each, shadow_price=each.shadow_price + (merged[key].shadow_price if key in merged else 0))
    return merged.values()


def _sort_limits(limits: Iterable[LoadedLimit]) -> tuple[LoadedLimit, ...]:
    """Return the records of binding or overloaded network limits, sorted by period, kind, name and outage."""
    return tuple(sorted(limits, key=lambda each: (each.period, each.kind, each.name, each.outage or "")))
