"""This module checks a cleared day's interface, ramp and shared-reserve limits, and their stored shadow prices."""

from collections.abc import Mapping, Sequence

import numpy as np

from clearing.audit.findings import MW_TOLERANCE, Checker
from clearing.audit.flow_rules import FlowRule, check_rules, congestion_costs, tie_rules
from clearing.market.arrays import Floats
from clearing.market.linear_limits import key_of
from clearing.market.outcome import LoadedLimit
from clearing.market.result import Settlement
from clearing.market.rules import Market
from clearing.market.submission import SPINNING

PRICE_TOLERANCE = 1e-3
"""Two prices per MWh that differ by no more than this count as equal."""


def held_reserve(day: Settlement, market: Market) -> Floats:
    """Return the MW of reserve that each tie's `from_area` holds for its `to_area`, as an array of ties by periods."""
    none = np.zeros(len(day.period_starts))
    held = [day.areas[tie.from_area].dispatch.tie_reserve_mw.get(tie.name, none) for tie in market.ties]
    return np.reshape(held, (len(held), len(none)))


def check_borders(check: Checker, market: Market, day: Settlement) -> None:
    """Check a settled day's tie flows against the interface, ramp and shared-reserve limits.

    Also check that the reserve which each area counts on from its neighbours is what they hold for it.
    """
    held = held_reserve(day, market)
    check_rules(check, tie_rules(market, day.day, market.ties), _stack_flows_and_reserves(market, day))
    for tie, mw in zip(market.ties, held, strict=True):
        check.within(f"tie {tie.name}").at_most("shared reserve", tie.shared_reserve_mw, np.abs(mw))
    for name, area in day.areas.items():
        coupling = area.dispatch.coupling
        signs = np.array([(tie.to_area == name) - (tie.from_area == name) for tie in market.ties], float)
        counted = area.dispatch.exchange[len(coupling.ties)] if coupling.shares_reserve else 0.0
        check.within(f"area {name}").close("reserve that other areas hold for it", signs @ held, counted)


def check_initial_flows(check: Checker, market: Market, eve: Settlement) -> None:
    """Check that each ramp-limited tie starts the day from its last flow in `eve`, the previous day's settlement.

    This must hold whatever initial flows the areas state.
    """
    for tie in market.ties:
        if market.ramp_applies_to(tie) and tie.name in eve.ties:
            check.within(f"tie {tie.name}").close("initial flow", eve.ties[tie.name].flow_mw[-1], tie.initial_mw or 0.0)


def check_tie_charges(check: Checker, market: Market, day: Settlement, hidden: set[str]) -> dict[str, Floats]:
    """Check the shadow prices of the ties' interface, ramp and reserve limits.

    Return the cost per MW that these limits put on each tie's flow. It leaves out the price of the tie's own rating.

    The reserve shared across each tie must also be optimal at the stored prices. That check skips the ties of the
    `hidden` areas, which submitted only Benders cuts.
    """
    rows = [row for area in day.areas.values() for row in area.dispatch.congestion if not row.inside]
    quantities, rules = _stack_flows_and_reserves(market, day), tie_rules(market, day.day, market.ties)
    charges = check_limit_prices(check, "", rules, rows, quantities)
    on_flows, *on_reserve = np.split(charges, 3)
    for n, tie in enumerate(market.ties):
        if tie.shared_reserve_mw and not {tie.from_area, tie.to_area} & hidden:
            start, end = (day.areas[area].dispatch.reserve_prices[SPINNING] for area in (tie.from_area, tie.to_area))
            gain = np.array([end - start - on_reserve[0][n], start - end - on_reserve[1][n]])
            is_held = quantities[[n + len(market.ties), n + 2 * len(market.ties)]] > MW_TOLERANCE
            what = "prices, as duals of the dispatch: gain per MW from other shared reserve"
            check.within(f"tie {tie.name}").at_most(what, 0.0, np.where(is_held, np.abs(gain), gain), PRICE_TOLERANCE)
    return {tie.name: own for tie, own in zip(market.ties, on_flows, strict=True)}


def check_limit_prices(
    check: Checker, area: str, rules: Sequence[FlowRule], rows: Sequence[LoadedLimit], quantities: Floats
) -> Floats:
    """Check that each limit in `rules` with a stored shadow price (in `rows`) is binding at the flows `quantities`.

    Return the congestion cost that those prices put on one more MW of each flow or reserve, shaped like `quantities`.
    """
    by_key: Mapping[str, FlowRule] = {rule.key: rule for rule in rules}
    prices: dict[str, Floats] = {}
    for row in (row for row in rows if row.direction):
        own = check.within(f"{row.kind} {row.name} in period {row.period}")
        if (rule := by_key.get(key_of(area, row.kind, row.direction, row.name))) is None:
            own.fail("shadow price", "none, since there is no such limit", row.shadow_price)
            continue
        total, most = rule.total_mw(quantities)[row.period], rule.most_mw[row.period]
        own.close("flow and limit", [total, most], [row.flow_mw, row.limit_mw])
        own.close("is on its limit, as its shadow price says", most, rule.direction * total)
        own.at_least("shadow price", 0.0, row.shadow_price)
        prices.setdefault(rule.key, np.zeros(quantities.shape[1]))[row.period] += row.shadow_price
    return congestion_costs(rules, prices, (len(quantities), quantities.shape[1]))


def _stack_flows_and_reserves(market: Market, day: Settlement) -> Floats:
    """Return a day's tie flows, and the reserve shared over each tie in each of its two directions.

    The result stacks three arrays of ties by periods: flows, reserve in the tie's direction, and reserve against it.
    """
    held = held_reserve(day, market)
    flows = np.reshape([day.ties[tie.name].flow_mw for tie in market.ties], held.shape)
    return np.vstack([flows, np.maximum(held, 0.0), np.maximum(-held, 0.0)])
