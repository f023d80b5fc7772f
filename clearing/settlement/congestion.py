"""Which limits make the prices differ, and by how much: the shadow prices that the bus prices imply.

A bus's price is its island's, less each binding limit's shadow price times the bus's shift factor on it. Solving that
for the shadow prices, rather than reading a solver's duals, gives identical parallel lines equal shares.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from clearing.market.arrays import Floats, Ints
from clearing.market.outcome import AreaDispatch, Clearing, LoadedLimit
from clearing.market.physics.power_flow import PowerFlow
from clearing.market.rules import Market
from clearing.market.submission import DispatchProblem
from clearing.settlement.settled_grid import SettledGrid

_ON_LIMIT_MW = 1e-4
_PRICED = 1e-6
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Candidate:
    """A flow on its limit in the direction `sign`: that of `branch`, plus `share` of that of the branch `lost`."""

    limit: LoadedLimit
    sign: float
    branch: int
    lost: int
    share: float = 0.0


def grid_congestion(market: Market, clearing: Clearing, grid: SettledGrid) -> Iterator[tuple[str, LoadedLimit]]:
    """The lines and AC ties that have a shadow price, each with its area."""
    candidates, owners = [*_intact(grid), *_after_outages(grid)], grid.owners()
    charged = [n for n, tie in enumerate(grid.ties, start=grid.first_tie) if tie.cost_per_mwh]
    charges = np.array([tie.cost_per_mwh for tie in grid.ties if tie.cost_per_mwh])
    branches = np.unique([*charged, *(n for each in candidates for n in (each.branch, each.lost))]).astype(np.int64)
    factors = dict(zip(branches.tolist(), grid.joined.shift_factors(branches), strict=True))
    lmp = np.array([clearing.areas[area].lmp[bus] for area, network in grid.networks.items() for bus in network.buses])
    island, at_hidden_areas = grid.joined.island, _angle_patterns(market, grid)
    lmp = lmp - lmp[np.unique(island, return_index=True)[1]][island]  # where the shift factors are zero too
    for column, period in enumerate(grid.periods.tolist()):
        if not (tight := [each for each in candidates if each.limit.period == period]):
            continue
        flows = grid.flow_mw[charged, column]
        idle = np.abs(flows) <= _ON_LIMIT_MW
        on_charged = np.reshape([factors[n] for n in charged], (len(charged), len(lmp)))
        shadow_prices = _least_shadow_prices(
            np.array([each.sign * (factors[each.branch] + each.share * factors[each.lost]) for each in tight]),
            -lmp[:, period] - (charges * np.sign(flows) * ~idle) @ on_charged,
            np.vstack([at_hidden_areas, on_charged[idle]]),
        )
        for each, price in zip(tight, shadow_prices.tolist(), strict=True):
            if price > _PRICED:
                yield owners[each.branch], replace(each.limit, shadow_price=price)


def tie_congestion(market: Market, clearing: Clearing) -> Iterator[tuple[str, LoadedLimit]]:
    """The full controllable ties: one more MW would earn the price difference, less losses and the charge."""
    ties = [tie for tie in market.ties if tie.reactance_pu is None]
    rated = market.tie_periods(clearing.day, ties)
    for n, tie in enumerate(ties):
        flow = clearing.tie_flow_mw[tie.name]
        start, end = (clearing.areas[area].lmp[tie.bus_in(area)] for area in (tie.from_area, tie.to_area))
        for sign, limit, sent, received in (
            (1, rated.limit_mw[n], start, end),
            (-1, rated.reverse_limit_mw[n], end, start),
        ):
            margin = (1 - tie.loss_share) * received - sent - tie.cost_per_mwh
            full = rated.in_service[n] & (sign * flow >= limit - _ON_LIMIT_MW)
            for t in np.flatnonzero(full & (margin > _PRICED)).tolist():
                figures = float(flow[t]), float(limit[t]), float(margin[t])
                yield tie.from_area, LoadedLimit("tie", tie.name, tie.from_bus, tie.to_bus, None, t, *figures)


def link_congestion(problem: DispatchProblem, dispatch: AreaDispatch, hours: float) -> Iterator[LoadedLimit]:
    """The full links. What arrives is a column of its own, which an equality ties to the column of what is sent."""
    y, buses, balances = np.asarray(dispatch.columns), problem.network.buses, problem.matrix[problem.equality]
    by_column, periods = balances.tocsc(), len(dispatch.energy_price)
    for name, directions in problem.links.items():
        for sign, columns in zip((1, -1), directions[:, :periods].tolist(), strict=True):
            for period, sent in enumerate(columns):
                if sent < 0 or y[sent] < max(problem.upper[sent] - _ON_LIMIT_MW, _ON_LIMIT_MW):
                    continue
                row = balances[[by_column.indices[by_column.indptr[sent]]]]
                weight = dict(zip(row.indices.tolist(), row.data.tolist(), strict=True))
                arrival = next(n for n in weight if problem.injection[n] > 0 and problem.bus[n] != problem.bus[sent])
                start, end = (dispatch.lmp[buses[problem.bus[n]]][period] for n in (sent, arrival))
                margin = float(-weight[sent] / weight[arrival] * end - start - problem.cost[sent] / hours)
                if margin > _PRICED:
                    one, other = (buses[problem.bus[n]] for n in (sent, arrival)[::sign])
                    figures = float(sign * y[sent]), float(problem.upper[sent]), margin
                    yield LoadedLimit("link", name, one, other, None, period, *figures)


def _on_limit(flows: Floats, limit: Floats, reverse_limit: Floats) -> Iterator[tuple[int, int, float, float]]:
    """The row, column, direction and limit of each flow that is on its limit."""
    for sign, limits in ((1.0, limit), (-1.0, reverse_limit)):
        for row, column in np.argwhere(sign * flows >= limits - _ON_LIMIT_MW).tolist():
            yield row, column, sign, float(np.broadcast_to(limits, flows.shape)[row, column])


def _intact(grid: SettledGrid) -> Iterator[_Candidate]:
    for branch, column, sign, limit in _on_limit(grid.flow_mw, grid.limit_mw, grid.reverse_limit_mw):
        loaded = grid.loaded(branch, None, column, grid.flow_mw[branch, column], limit)
        yield _Candidate(loaded, sign, branch, branch)


def _after_outages(grid: SettledGrid) -> Iterator[_Candidate]:
    """N-1 holds each area secure with its tie flows fixed, so a lost line's flow moves within its own area."""
    for area, network in grid.networks.items():
        if not len(network.outages):
            continue
        lines, emergency = grid.lines_of(area), network.emergency_limit_mw[:, None]
        shares = PowerFlow(network).outage_factors(network.outages)
        for column, flow in enumerate(grid.flow_mw[lines].T):
            after = flow[:, None] + shares * flow[network.outages]
            for line, case, sign, limit in _on_limit(after, emergency, emergency):
                branch, lost = lines.start + line, lines.start + int(network.outages[case])
                loaded = grid.loaded(branch, lost, column, after[line, case], limit)
                yield _Candidate(loaded, sign, branch, lost, shares[line, case])


def _angle_patterns(market: Market, grid: SettledGrid) -> Floats:
    """An area in the direct form fixes the angles between the ends of its AC ties, and so gives these angles prices."""
    ends: Ints = np.array(
        [
            grid.bus(area, tie.bus_in(area))
            for tie in market.ties
            for area, other in ((tie.from_area, tie.to_area), (tie.to_area, tie.from_area))
            if tie.reactance_pu is not None and area in grid.networks and other not in grid.networks
        ],
        np.int64,
    )
    last_in_island = dict(zip(grid.joined.island[ends], ends, strict=True))
    references = np.array([last_in_island[island] for island in grid.joined.island[ends]], np.int64)
    return grid.joined.angle_factors(ends, references)[0]


def _least_shadow_prices(factors: Floats, differences: Floats, free: Floats) -> Floats:
    """Weights of at least zero for the rows of `factors` which, with any of the rows of `free`, give `differences`."""
    system = np.vstack([factors, differences]).T
    if free.size:
        system -= free.T @ np.linalg.lstsq(free.T, system, rcond=_ROUNDING)[0]
    system[np.abs(system) < _ROUNDING] = 0.0
    even = np.linalg.lstsq(system[:, :-1], system[:, -1], rcond=10 * _ROUNDING)[0]
    if even.min() >= -_PRICED:
        return np.asarray(even)
    return np.asarray(nnls(system[:, :-1], system[:, -1], maxiter=100 * len(factors))[0])
