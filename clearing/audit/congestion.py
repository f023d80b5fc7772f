"""This module checks the stored line flows and shadow prices, and that binding limits explain all LMP differences."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from clearing.audit.borders import PRICE_TOLERANCE, check_tie_charges
from clearing.audit.findings import MW_TOLERANCE, Checker
from clearing.audit.flows import Circuit, flows_at_angles
from clearing.audit.joined_grid import JoinedGrid, joined_grids
from clearing.audit.security import check_overloads
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.network import Network
from clearing.market.result import Settlement
from clearing.market.rules import Market, Tie, TiePeriods


@dataclass(frozen=True)
class _TightLimit:
    """This is a flow limit that binds in one period, on a line or tie of the areas' joined network.

    `line` is its index, or -1 if its area's dispatch is not visible to the audit. An N-1 limit also has the outaged
    line, `lost`, and the line outage distribution factor (LODF), `share`.
    """

    label: tuple[str, str, str, str | None]
    """This is the (area, kind, name, lost line) under which a settlement would list this limit's shadow price."""
    period: int
    flow_mw: float
    sign: float
    line: int
    lost: int = 0
    share: float = 0.0
    outage_area: str | None = None


def check_congestion(
    check: Checker,
    market: Market,
    day: Settlement,
    networks: Mapping[str, Network],
    flows: Mapping[str, Floats],
    line_charges: Mapping[str, Floats],
) -> None:
    """Check that binding flow limits and their stored shadow prices explain the differences between a day's LMPs.

    The stored line flows and N-1 overloads are checked too. `flows` has the recomputed line flows of each area that
    submitted its dispatch LP, and `line_charges` the congestion cost per MW that its interfaces put on each line.
    """
    rated, hidden = market.tie_periods(day.day), day.areas.keys() - flows.keys()
    tie_charges = check_tie_charges(check, market, day, hidden)
    for n, tie in enumerate(market.ties):
        if not tie.is_ac and not {tie.from_area, tie.to_area} & hidden:
            own = check.within(f"tie {tie.name}")
            _check_controllable_tie(own, tie, day, rated.limit_mw[n], rated.reverse_limit_mw[n], tie_charges[tie.name])
    for area, own_mw in flows.items():
        if (stored := day.areas[area].dispatch.line_flow_mw) is not None:
            found = np.reshape([stored[line] for line in networks[area].lines], own_mw.shape)
            check.within(f"area {area}").close("stored flow, by line and period", own_mw, found)
    for periods, whole in joined_grids(networks, market.ties, rated.in_service):
        whole_mw = _flows_on(whole, day, flows)[:, periods]
        if market.security == "n-1-joint" or (
            market.security == "n-1" and whole.ties and _records_line_flows(day, whole)
        ):
            check_overloads(check, market, day, whole, periods, whole_mw)
        if not flows:
            continue
        grid = JoinedGrid({area: whole.networks[area] for area in flows}, whole.ties) if hidden else whole
        tight = list(_tight_ties(market, day, grid, rated, periods))
        tight += _tight_joint_outage_limits(market, day, whole, grid, whole_mw, periods)
        for area, network in grid.networks.items():
            secured = network.with_security_from(1, 1) if day.areas[area].dispatch.coupling.every_angle else network
            tight += _tight_lines(area, Circuit(secured), flows[area][:, periods], periods, grid.first_line[area])
        free = _uncongested_price_shifts(market, grid, hidden)
        charges = np.vstack([*line_charges.values(), *(tie_charges[tie.name] for tie in grid.ties)])
        for period in periods.tolist():
            now = [each for each in tight if each.period == period]
            _check_period(check, day, grid, period, now, free, charges[:, period])


def _flows_on(grid: JoinedGrid, day: Settlement, flows: Mapping[str, Floats]) -> Floats:
    """Return the flows on all lines and ties of the areas' joined network, by period.

    `flows` has some areas' line flows already. Those of the other areas are computed from their stored bus angles.
    """
    dispatches = {area: day.areas[area].dispatch for area in grid.networks}
    of_lines = (
        flows[area] if area in flows else flows_at_angles(grid.networks[area], own.coupling, own.exchange)
        for area, own in dispatches.items()
    )
    return np.vstack([*of_lines, *(day.ties[tie.name].flow_mw for tie in grid.ties)])


def _tight_joint_outage_limits(
    market: Market, day: Settlement, whole: JoinedGrid, grid: JoinedGrid, flows: Floats, periods: Ints
) -> Iterator[_TightLimit]:
    """Yield the N-1 flow limits that are enforced across areas and that bind in the given `periods`.

    `whole` joins the networks of the areas that submitted one. The results number the lines as in `grid`, which is
    `whole` without the areas that keep their dispatch LP private.
    """
    owners, names = whole.owners, whole.network.lines
    if not (joint := np.array([day.areas[area].dispatch.coupling.every_angle for area in owners], bool)).any():
        return
    kept = [area in grid.networks for area in owners[: whole.first_tie]] + [tie in grid.ties for tie in whole.ties]
    place, limits = (
        np.where(kept, np.cumsum(kept) - 1, -1),
        whole.emergency_limits(market.period_edges(day.day), periods),
    )
    for lost, shares in (each for each in whole.lodf_by_outage() if joint[each[0]]):
        after, lost_in = flows + np.outer(shares, flows[lost]), owners[lost] if lost < whole.first_tie else None
        for way, line, at in np.argwhere(joint[:, None] & ([after, -after] >= limits - MW_TOLERANCE)).tolist():
            label = (owners[line], "line" if line < whole.first_tie else "tie", names[line], names[lost])
            yield _TightLimit(
                label, int(periods[at]), after[line, at], 1.0 - 2 * way, place[line], place[lost], shares[line], lost_in
            )


def _records_line_flows(day: Settlement, grid: JoinedGrid) -> bool:
    """Say whether a settlement records line flows. Old ones record no line flows, shadow prices or N-1 overloads."""
    return any(day.areas[area].dispatch.line_flow_mw is not None for area in grid.networks)


def _check_controllable_tie(
    check: Checker, tie: Tie, day: Settlement, limit: Floats, reverse_limit: Floats, charge: Floats
) -> None:
    """Check that a controllable tie's flow is the most profitable at the LMPs of its ends, and check its shadow price.

    `charge` is the congestion cost per MW from interface and ramp limits. An idle lossy tie need be optimal in one
    direction only, since its direction is an integer decision that is fixed before pricing.
    """
    flow, sending, receiving = (getattr(day.ties[tie.name], name) for name in ("flow_mw", "from_price", "to_price"))
    forward = (1 - tie.loss_share) * receiving - sending - tie.cost_per_mwh - charge
    backward = (1 - tie.loss_share) * sending - receiving - tie.cost_per_mwh + charge
    by_more = np.where(flow < -MW_TOLERANCE, -backward, forward) * (flow < limit - MW_TOLERANCE)
    by_less = np.where(flow > MW_TOLERANCE, -forward, backward) * (flow > MW_TOLERANCE - reverse_limit)
    one_way = (np.abs(flow) <= MW_TOLERANCE) & (tie.loss_share > 0)
    gain = np.where(one_way, np.minimum(by_more, by_less), np.maximum(by_more, by_less))
    check.at_most("prices, as duals of the dispatch: gain per MWh from another flow", 0.0, gain, PRICE_TOLERANCE)
    margin = np.where(
        flow > MW_TOLERANCE, forward, np.where(flow < -MW_TOLERANCE, backward, np.maximum(forward, backward))
    )
    for each in day.areas[tie.from_area].dispatch.congestion:
        if (each.kind, each.name, each.direction) == ("tie", tie.name, 0):
            expected = [flow[each.period], margin[each.period]]
            check.close(f"flow and shadow price in period {each.period}", expected, [each.flow_mw, each.shadow_price])


def _tight_lines(area: str, circuit: Circuit, flows: Floats, periods: Ints, first: int) -> Iterator[_TightLimit]:
    """Yield the binding flow limits of an area's lines, in the intact network and after each outage within the area.

    `first` is the index of the area's first line in the joined network of all areas.
    """
    network = circuit.network

    def limits_met(flow: Floats, limit: Floats, outage: str | None) -> Iterator[tuple[int, _TightLimit]]:
        for line, column in np.argwhere(np.abs(flow) >= limit[:, None] - MW_TOLERANCE).tolist():
            for sign in (1.0, -1.0):
                if sign * flow[line, column] >= limit[line] - MW_TOLERANCE:
                    label = (area, "line", network.lines[line], outage)
                    yield line, _TightLimit(label, int(periods[column]), flow[line, column], sign, first + line)

    yield from (each for _, each in limits_met(flows, network.limit_mw, None))
    for lost in network.outages.tolist():
        if (shares := circuit.lodf(lost)) is not None:
            after = flows + np.outer(shares, flows[lost])
            for line, each in limits_met(after, network.emergency_limit_mw, network.lines[lost]):
                yield replace(each, lost=first + lost, share=shares[line])


def _tight_ties(
    market: Market, day: Settlement, grid: JoinedGrid, rated: TiePeriods, periods: Ints
) -> Iterator[_TightLimit]:
    """Yield the binding flow limits of the AC ties in these periods.

    An idle tie with a wheeling charge counts as binding both ways, since the charge holds its flow at zero.
    """
    for line, tie in enumerate(grid.ties, start=grid.first_tie):
        n, flow = market.ties.index(tie), day.ties[tie.name].flow_mw
        held = (np.abs(flow) <= MW_TOLERANCE) & (tie.cost_per_mwh > 0)
        for sign, limit in ((1.0, rated.limit_mw[n]), (-1.0, rated.reverse_limit_mw[n])):
            for period in periods[(held | (sign * flow >= limit - MW_TOLERANCE))[periods]].tolist():
                yield _TightLimit((tie.from_area, "tie", tie.name, None), period, flow[period], sign, line)


def _uncongested_price_shifts(market: Market, grid: JoinedGrid, hidden: set[str]) -> Floats:
    """Return the patterns of LMP differences that can arise without congestion, as a matrix of buses by patterns.

    They arise next to the `hidden` areas, which submitted only Benders cuts. Clearing fixes the angles at the ends of
    those areas' AC ties, and the duals of these constraints shift the LMPs.
    """
    island = grid.circuit.island
    ends = [
        grid.bus(area, tie.bus_in(area))
        for tie in market.ties
        for area, other in ((tie.from_area, tie.to_area), (tie.to_area, tie.from_area))
        if tie.is_ac and other in hidden and area not in hidden
    ]
    transfers, first_end = np.zeros((len(island), len(ends))), {island[bus]: bus for bus in ends}
    for column, bus in enumerate(ends):
        transfers[bus, column] += 1.0
        transfers[first_end[island[bus]], column] -= 1.0
    return _subtract_island_means(island, grid.circuit.angles(transfers))


def _subtract_island_means(island: Ints, values: Floats) -> Floats:
    """Subtract from each bus's values the mean over the buses of its island."""
    sums = np.zeros((island.max() + 1, values.shape[1]))
    np.add.at(sums, island, values)
    return np.asarray(values - (sums / np.bincount(island)[:, None])[island])


def _check_period(
    check: Checker,
    day: Settlement,
    grid: JoinedGrid,
    period: int,
    tight: list[_TightLimit],
    free: Floats,
    charges: Floats,
) -> None:
    """Check that the binding flow limits, `tight`, explain the differences between the LMPs of one period.

    Each LMP must equal its island's energy price minus the sum of (shadow price * shift factor). `charges` gives each
    line's extra cost per MW from interface and ramp limits. Each column of `free` is a pattern of LMP differences that
    can arise without congestion, and is ignored.
    """
    weights = np.zeros((len(grid.network.lines) + 1, len(tight) + 1))
    weights[:-1, -1] = charges
    for column, each in enumerate(tight):
        weights[each.line, column] += each.sign
        weights[each.lost, column] += each.sign * each.share
    for line, tie in enumerate(grid.ties, start=grid.first_tie):
        flow = day.ties[tie.name].flow_mw[period]
        weights[line, -1] += tie.cost_per_mwh * np.sign(flow) * (abs(flow) > MW_TOLERANCE)
    factors = grid.circuit.shift_factors(weights[:-1])
    factors[:, -1] += [
        day.areas[area].dispatch.lmp[bus][period] for area, own in grid.networks.items() for bus in own.buses
    ]
    factors = _subtract_island_means(grid.circuit.island, factors)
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

    def fit_shadow_prices(among: Bools, target: Floats) -> Floats:
        shadow_prices = np.zeros(len(tight))
        if among.any():
            shadow_prices[among] = nnls(factors[:, among], -target, maxiter=100 * len(tight))[0]
        return shadow_prices

    valid = check_explained("prices, as duals of the dispatch", fit_shadow_prices(np.ones(len(tight), bool), prices))
    if valid and (stored := _stored_shadow_prices(check, day, grid, period, tight)) is not None:
        idle = np.array([abs(each.flow_mw) <= MW_TOLERANCE for each in tight], bool)  # a flow of zero shows no side
        check_explained("stored shadow prices", stored + fit_shadow_prices(idle, prices + factors @ stored))


def _stored_shadow_prices(
    check: Checker, day: Settlement, grid: JoinedGrid, period: int, tight: list[_TightLimit]
) -> Floats | None:
    """Return the stored shadow price of each binding limit in `tight`, and check that no other limit has one.

    Return None for a day that was settled before shadow prices were stored.
    """
    if not _records_line_flows(day, grid):
        return None
    prices, ac_ties = np.zeros(len(tight)), {tie.name for tie in grid.ties}
    for area, settled in day.areas.items():
        for row in (row for row in settled.dispatch.congestion if row.period == period and not row.direction):
            if row.outage or row.kind == "line" or (row.kind == "tie" and row.name in ac_ties):
                own, label = (
                    check.within(f"area {area}, {row.kind} {row.name} in period {period}"),
                    (area, row.kind, row.name, row.outage),
                )
                places = [
                    n
                    for n, each in enumerate(tight)
                    if each.label == label and row.outage_area in (None, each.outage_area)
                ]
                if own.equal("is on its limit, as its shadow price says", True, bool(places)):
                    own.close("flow", tight[places[0]].flow_mw, row.flow_mw)
                    own.at_least("shadow price", 0.0, row.shadow_price)
                    prices[places[0]] += row.shadow_price
    return prices
