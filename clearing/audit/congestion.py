"""Checks that prices differ only as the limits that bind allow, and the stored line flows and shadow prices."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from clearing.audit.findings import MW_TOLERANCE, Checker
from clearing.audit.flows import Circuit
from clearing.audit.joined_grid import JoinedGrid, joined_grids
from clearing.audit.security import check_overloads
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.network import Network
from clearing.market.result import Settlement
from clearing.market.rules import Market, Tie, TiePeriods

PRICE_TOLERANCE = 1e-3
"""Per MWh."""


@dataclass(frozen=True)
class _Tight:
    """A flow on its limit: that of `line` in the joined grid, plus `share` of that of `lost`."""

    label: tuple[str, str, str, str | None]
    """The area, kind, name and outage under which it would be stored."""
    period: int
    flow_mw: float
    sign: float
    line: int
    lost: int = 0
    share: float = 0.0


def check_congestion(
    check: Checker, market: Market, day: Settlement, networks: Mapping[str, Network], injections: Mapping[str, Floats]
) -> None:
    """`networks` and `injections`, which include the imports, are those of the areas that show their network."""
    rated, hidden = market.tie_periods(day.day), day.areas.keys() - networks.keys()
    for n, tie in enumerate(market.ties):
        if tie.reactance_pu is None and not {tie.from_area, tie.to_area} & hidden:
            own = check.within(f"tie {tie.name}")
            _check_controllable(own, tie, day, rated.limit_mw[n], rated.reverse_limit_mw[n])
    for periods, grid in joined_grids(networks, market.ties, rated.in_service):
        tight = list(_tight_ties(market, day, grid, rated, periods))
        line_flows = []
        for area, network in grid.networks.items():
            circuit = Circuit(network)
            line_flows.append(flows := circuit.solve(injections[area][:, periods])[1])
            tight += _tight_lines(area, circuit, flows, periods, grid.first_line[area])
            if (stored := day.areas[area].dispatch.line_flow_mw) is not None:
                found = np.reshape([stored[line][periods] for line in network.lines], flows.shape)
                check.within(f"area {area}").close("stored flow, by line and period", flows, found)
        if market.security == "n-1" and grid.ties and _has_results(day, grid):
            ties = np.ix_(np.array([market.ties.index(tie) for tie in grid.ties]), periods)
            flows = np.vstack([*line_flows, *(day.ties[tie.name].flow_mw[periods] for tie in grid.ties)])
            check_overloads(check, day, grid, periods, flows, (rated.limit_mw[ties], rated.reverse_limit_mw[ties]))
        free = _free_patterns(market, grid, hidden)
        for period in periods.tolist():
            _check_period(check, day, grid, period, [each for each in tight if each.period == period], free)


def _has_results(day: Settlement, grid: JoinedGrid) -> bool:
    """A day from before the ledger kept line flows has no shadow prices or overloads either."""
    return any(day.areas[area].dispatch.line_flow_mw is not None for area in grid.networks)


def _check_controllable(check: Checker, tie: Tie, day: Settlement, limit: Floats, reverse_limit: Floats) -> None:
    """An idle tie with losses is open in one direction only, since its direction is fixed with the commitments."""
    flow, sending, receiving = (getattr(day.ties[tie.name], name) for name in ("flow_mw", "from_price", "to_price"))
    forward = (1 - tie.loss_share) * receiving - sending - tie.cost_per_mwh
    backward = (1 - tie.loss_share) * sending - receiving - tie.cost_per_mwh
    by_more = np.where(flow < -MW_TOLERANCE, -backward, forward) * (flow < limit - MW_TOLERANCE)
    by_less = np.where(flow > MW_TOLERANCE, -forward, backward) * (flow > MW_TOLERANCE - reverse_limit)
    one_way = (np.abs(flow) <= MW_TOLERANCE) & (tie.loss_share > 0)
    gain = np.where(one_way, np.minimum(by_more, by_less), np.maximum(by_more, by_less))
    check.at_most("prices, as duals of the dispatch: gain per MWh from another flow", 0.0, gain, PRICE_TOLERANCE)
    margin = np.where(
        flow > MW_TOLERANCE, forward, np.where(flow < -MW_TOLERANCE, backward, np.maximum(forward, backward))
    )
    for each in day.areas[tie.from_area].dispatch.congestion:
        if (each.kind, each.name) == ("tie", tie.name):
            expected = [flow[each.period], margin[each.period]]
            check.close(f"flow and shadow price in period {each.period}", expected, [each.flow_mw, each.shadow_price])


def _tight_lines(area: str, circuit: Circuit, flows: Floats, periods: Ints, first: int) -> Iterator[_Tight]:
    network = circuit.network

    def on_limit(flow: Floats, limit: Floats, outage: str | None) -> Iterator[tuple[int, _Tight]]:
        for line, column in np.argwhere(np.abs(flow) >= limit[:, None] - MW_TOLERANCE).tolist():
            for sign in (1.0, -1.0):
                if sign * flow[line, column] >= limit[line] - MW_TOLERANCE:
                    label = (area, "line", network.lines[line], outage)
                    yield line, _Tight(label, int(periods[column]), flow[line, column], sign, first + line)

    yield from (each for _, each in on_limit(flows, network.limit_mw, None))
    for lost in network.outages.tolist():
        if (shares := circuit.rerouting(lost)) is not None:
            after = flows + np.outer(shares, flows[lost])
            for line, each in on_limit(after, network.emergency_limit_mw, network.lines[lost]):
                yield replace(each, lost=first + lost, share=shares[line])


def _tight_ties(
    market: Market, day: Settlement, grid: JoinedGrid, rated: TiePeriods, periods: Ints
) -> Iterator[_Tight]:
    """On an idle tie, a wheeling charge holds the flow at zero as a limit would."""
    for line, tie in enumerate(grid.ties, start=grid.first_tie):
        n, flow = market.ties.index(tie), day.ties[tie.name].flow_mw
        held = (np.abs(flow) <= MW_TOLERANCE) & (tie.cost_per_mwh > 0)
        for sign, limit in ((1.0, rated.limit_mw[n]), (-1.0, rated.reverse_limit_mw[n])):
            for period in periods[(held | (sign * flow >= limit - MW_TOLERANCE))[periods]].tolist():
                yield _Tight((tie.from_area, "tie", tie.name, None), period, flow[period], sign, line)


def _free_patterns(market: Market, grid: JoinedGrid, hidden: set[str]) -> Floats:
    """Buses by columns: the patterns of price differences that need no limit.

    An area in the direct form is settled at a point that fixes the angles between the ends of its AC ties, and so
    these angles have prices.
    """
    island = grid.circuit.island
    ends = [
        grid.bus(area, tie.bus_in(area))
        for tie in market.ties
        for area, other in ((tie.from_area, tie.to_area), (tie.to_area, tie.from_area))
        if tie.reactance_pu is not None and other in hidden and area not in hidden
    ]
    transfers, first_end = np.zeros((len(island), len(ends))), {island[bus]: bus for bus in ends}
    for column, bus in enumerate(ends):
        transfers[bus, column] += 1.0
        transfers[first_end[island[bus]], column] -= 1.0
    return _less_island_means(island, grid.circuit.angles(transfers))


def _less_island_means(island: Ints, values: Floats) -> Floats:
    sums = np.zeros((island.max() + 1, values.shape[1]))
    np.add.at(sums, island, values)
    return np.asarray(values - (sums / np.bincount(island)[:, None])[island])


def _check_period(
    check: Checker, day: Settlement, grid: JoinedGrid, period: int, tight: list[_Tight], free: Floats
) -> None:
    """A bus's price is its island's, less each tight limit's shadow price times the bus's shift factor on it."""
    weights = np.zeros((len(grid.network.lines), len(tight) + 1))
    for column, each in enumerate(tight):
        weights[each.line, column] += each.sign
        weights[each.lost, column] += each.sign * each.share
    for line, tie in enumerate(grid.ties, start=grid.first_tie):
        flow = day.ties[tie.name].flow_mw[period]
        weights[line, -1] = tie.cost_per_mwh * np.sign(flow) * (abs(flow) > MW_TOLERANCE)
    factors = grid.circuit.shift_factors(weights)
    factors[:, -1] += [
        day.areas[area].dispatch.lmp[bus][period] for area, own in grid.networks.items() for bus in own.buses
    ]
    factors = _less_island_means(grid.circuit.island, factors)
    if free.size:
        factors -= free @ np.linalg.lstsq(free, factors, rcond=1e-10)[0]
    factors[np.abs(factors) < 1e-10] = 0.0
    factors, prices = factors[:, :-1], factors[:, -1]

    def check_explained(what: str, shadow_prices: Floats) -> bool:
        left = np.abs(prices + factors @ shadow_prices)
        if not (explained := bool(left.max() <= PRICE_TOLERANCE)):
            place = f"at bus {grid.network.buses[left.argmax()]} in period {period}"
            check.fail(f"{what}: part of the price {place} that no binding limit explains", 0, f"{left.max():.6g}")
        return explained

    def fitted(among: Bools, target: Floats) -> Floats:
        shadow_prices = np.zeros(len(tight))
        if among.any():
            shadow_prices[among] = nnls(factors[:, among], -target, maxiter=100 * len(tight))[0]
        return shadow_prices

    valid = check_explained("prices, as duals of the dispatch", fitted(np.ones(len(tight), bool), prices))
    if valid and (stored := _stored_shadow_prices(check, day, grid, period, tight)) is not None:
        idle = np.array([abs(each.flow_mw) <= MW_TOLERANCE for each in tight], bool)  # a flow of zero shows no side
        check_explained("stored shadow prices", stored + fitted(idle, prices + factors @ stored))


def _stored_shadow_prices(
    check: Checker, day: Settlement, grid: JoinedGrid, period: int, tight: list[_Tight]
) -> Floats | None:
    """In the order of `tight`, or None where none are stored."""
    if not _has_results(day, grid):
        return None
    prices, ac_ties = np.zeros(len(tight)), {tie.name for tie in grid.ties}
    for area in grid.networks:
        for row in day.areas[area].dispatch.congestion:
            if row.period == period and (row.kind == "line" or (row.kind == "tie" and row.name in ac_ties)):
                own = check.within(f"area {area}, {row.kind} {row.name} in period {period}")
                places = [n for n, each in enumerate(tight) if each.label == (area, row.kind, row.name, row.outage)]
                if own.equal("is on its limit, as its shadow price says", True, bool(places)):
                    own.close("flow", tight[places[0]].flow_mw, row.flow_mw)
                    own.at_least("shadow price", 0.0, row.shadow_price)
                    prices[places[0]] += row.shadow_price
    return prices
