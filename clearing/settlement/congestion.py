"""Finds which network limits make the bus prices differ, and recovers their shadow prices from those bus prices.

A bus's price is its island's, less each binding limit's shadow price times the bus's shift factor on it. Solving that
for the shadow prices, rather than reading a solver's duals, gives identical parallel lines equal shares. Interface and
ramp limits keep the shadow prices that the dispatch gave them, and their effect on prices is subtracted first.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.network import INTACT
from clearing.market.outcome import AreaDispatch, Clearing, LoadedLimit
from clearing.market.physics.coalition_grid import CoalitionGrid
from clearing.market.physics.links import link_margins, sent_columns
from clearing.market.physics.sink import take
from clearing.market.rules import Market, Tie
from clearing.market.submission import DispatchProblem
from clearing.settlement.charges import LimitCharges
from clearing.settlement.settled_grid import SettledGrid

_ON_LIMIT_MW = 1e-4
_PRICED = 1e-6
_ROUNDING = 1e-9


def grid_congestion(
    market: Market, clearing: Clearing, grid: SettledGrid, priced: Collection[str], charges: LimitCharges
) -> Iterator[tuple[str, LoadedLimit]]:
    """Yield (area, binding limit with its shadow price) for each congested line or AC tie in each period.

    The shadow prices are inferred from the LMPs of the areas named in `priced`. The part of the LMPs that is due to
    interface and ramp limits, `charges`, is removed first. A tie is reported under its from-area.
    """
    # The flows of the areas outside `priced` are fixed, so they count in no shift factor.
    own = {area: network for area, network in grid.networks.items() if area in priced}
    shown = grid if len(own) == len(grid.networks) else CoalitionGrid(market, clearing.day, own)
    kept = np.array([area in own for area in grid.owners], bool)
    kept[grid.first_tie :] = [tie in shown.ac_ties for tie in grid.ac_ties]
    wheeling = np.array([*[0.0] * shown.first_tie, *(tie.cost_per_mwh for tie in shown.ac_ties)])
    known = np.vstack(
        [*(charges.charges_in_area(area, "line") for area in own), *(charges.on_ties[t.name] for t in shown.ac_ties)]
    )
    lmp = np.array([clearing.areas[area].lmp[bus] for area, network in own.items() for bus in network.buses])
    limits = grid.flow.tight_limits(grid.flow_mw)
    shares, ratings = grid.flow.limit_lodf(limits), grid.flow.ratings.rating_of(limits)
    for period in np.unique(limits[:, 0]).tolist():
        tight, flow, flows = (
            np.flatnonzero(limits[:, 0] == period),
            shown.flow.in_period(period),
            grid.flow_mw[:, period],
        )
        (_, line, lost, direction), weights = limits[tight].T, np.zeros((len(kept), len(tight)))
        weights[lost, np.arange(len(tight))] = direction * shares[tight]
        weights[line, np.arange(len(tight))] += direction
        idle = np.abs(flows[kept]) <= _ON_LIMIT_MW
        charged = known[:, period] + wheeling * np.sign(flows[kept]) * ~idle
        at_first_buses = lmp[np.unique(flow.island, return_index=True)[1], period]  # where shift factors are zero
        shadow_prices = _least_shadow_prices(
            flow.weighted_shift_factors(weights[kept]).T,
            at_first_buses[flow.island] - lmp[:, period] - flow.weighted_shift_factors(charged[:, None])[:, 0],
            np.vstack(
                [_uncongested_price_shifts(market, shown, period), flow.shift_factors(np.flatnonzero(idle * wheeling))]
            ),
        )
        after = flows[line] + shares[tight] * flows[lost]
        for n in np.flatnonzero(shadow_prices > _PRICED).tolist():
            loaded = grid.describe_loading(period, line[n], lost[n], after[n], ratings[tight[n]])
            is_joint = lost[n] != INTACT and grid.owners[lost[n]] in grid.secured_jointly
            shares_reserve = (
                lost[n] == INTACT and line[n] >= grid.first_tie and _tie_of(grid, line[n]).shared_reserve_mw
            )
            yield (
                grid.owners[line[n]],
                replace(
                    loaded,
                    shadow_price=float(shadow_prices[n]),
                    outage_area=grid.area_of_line(lost[n]) if is_joint else None,
                    direction=int(direction[n]) if shares_reserve else 0,
                ),
            )


def tie_congestion(market: Market, clearing: Clearing, charges: LimitCharges) -> Iterator[tuple[str, LoadedLimit]]:
    """Yield (from-area, record with shadow price) for each controllable tie and period in which the tie is congested.

    The shadow price is the price difference across the tie, net of losses and the wheeling charge. `charges`, the part
    of that difference that is due to interface, ramp and reserve limits, is subtracted too.
    """
    ties = [tie for tie in market.ties if not tie.is_ac]
    rated = market.tie_periods(clearing.day, ties)
    for n, tie in enumerate(ties):
        flow = clearing.tie_flow_mw[tie.name]
        start, end = (clearing.areas[area].lmp[tie.bus_in(area)] for area in (tie.from_area, tie.to_area))
        for sign, limit, sent, received in (
            (1, rated.limit_mw[n], start, end),
            (-1, rated.reverse_limit_mw[n], end, start),
        ):
            margin = (1 - tie.loss_share) * received - sent - tie.cost_per_mwh - sign * charges.on_ties[tie.name]
            full = rated.in_service[n] & (sign * flow >= limit - _ON_LIMIT_MW)
            for t in np.flatnonzero(full & (margin > _PRICED)).tolist():
                figures = float(flow[t]), float(limit[t]), float(margin[t])
                loaded = LoadedLimit("tie", tie.name, tie.from_bus, tie.to_bus, None, t, *figures)
                yield tie.from_area, replace(loaded, direction=sign if tie.shared_reserve_mw else 0)


def link_congestion(
    problem: DispatchProblem, dispatch: AreaDispatch, hours: float, charges: Floats
) -> Iterator[LoadedLimit]:
    """Yield a record, with its shadow price, of each period in which a controllable line inside an area is congested.

    `hours` is the length of a period. `charges` is the cost per MWh that binding interface and ramp limits put on the
    flow, by link and period.
    """
    buses, periods, sent = problem.network.buses, charges.shape[1], sent_columns(problem)
    prices = np.pad([dispatch.lmp[bus] for bus in buses], ((0, 0), (0, problem.periods - periods))) * hours
    margins = link_margins(problem, prices)[..., :periods] / hours - [charges, -charges]
    sent_mw, most_mw = (take(each, sent[..., :periods]) for each in (np.asarray(dispatch.columns), problem.upper))
    full = sent_mw >= np.maximum(most_mw - _ON_LIMIT_MW, _ON_LIMIT_MW)
    for way, link, period in np.argwhere(full & (margins > _PRICED)).tolist():
        at, (one, other) = (way, link, period), (buses[bus] for bus in problem.bus[sent[:, link, period]])
        figures = float((1 - 2 * way) * sent_mw[at]), float(most_mw[at]), float(margins[at])
        yield LoadedLimit("link", list(problem.links)[link], one, other, None, period, *figures)


def _tie_of(grid: CoalitionGrid, branch: int) -> Tie:
    """Return the AC tie with the index `branch` in a multi-area network, which numbers its ties after its lines."""
    return grid.ac_ties[branch - grid.first_tie]


def _uncongested_price_shifts(market: Market, grid: CoalitionGrid, period: int) -> Floats:
    """Return a matrix whose rows, with one entry per bus, span the LMP differences that need no congested line.

    A neighbouring area may keep its network private. It then stands in the model as fixed angle differences between the
    ends of its AC ties. Those constraints have shadow prices, which make LMPs differ.
    """
    ends: Ints = np.array(
        [
            grid.bus(area, tie.bus_in(area))
            for tie in market.ties
            for area, other in ((tie.from_area, tie.to_area), (tie.to_area, tie.from_area))
            if tie.is_ac and area in grid.networks and other not in grid.networks
        ],
        np.int64,
    )
    flow = grid.flow.in_period(period)
    last_in_island = dict(zip(flow.island[ends], ends, strict=True))
    return flow.angle_factors(ends, np.array([last_in_island[island] for island in flow.island[ends]], np.int64))[0]


def _least_shadow_prices(factors: Floats, differences: Floats, free: Floats) -> Floats:
    """Infer the shadow price of each binding network limit from bus prices, by nonnegative least squares.

    `factors` holds shift factors, as limits by buses. `differences` holds the congestion part of each bus's price. The
    fit ignores any multiple of a row of `free`, a pattern of bus prices that these limits do not cause.
    """
    system = np.vstack([factors, differences]).T
    if free.size:
        system -= free.T @ np.linalg.lstsq(free.T, system, rcond=_ROUNDING)[0]
    system[np.abs(system) < _ROUNDING] = 0.0
    # The solution of least norm is tried first, since it gives identical limits equal prices.
    even = np.linalg.lstsq(system[:, :-1], system[:, -1], rcond=10 * _ROUNDING)[0]
    if even.min() >= -_PRICED:
        return np.asarray(even)
    from scipy.optimize import nnls  # slow to load, and seldom needed

    return np.asarray(nnls(system[:, :-1], system[:, -1], maxiter=100 * len(factors))[0])
