"""This module restates the interface, ramp and shared-reserve limits for the audit, and checks flows against them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from clearing.audit.findings import Checker
from clearing.case.area_day import AreaDay
from clearing.market.arrays import Floats
from clearing.market.linear_limits import key_of
from clearing.market.ramps import Ramp, border_ramps
from clearing.market.rules import Market, Tie
from clearing.market.submission import DispatchProblem


@dataclass(frozen=True, eq=False)
class FlowRule:
    """This is the audit's form of a linear limit on flows, such as an interface or a ramp limit.

    In each period t, direction * (now @ q[t] + before @ q[t - 1] + fixed_mw) <= most_mw.

    Inside an area, the quantities q are the flows on its lines and then on its links. Between areas they are the flows
    on the ties, then the reserve that is held forward across each, and then that held in reverse.
    """

    area: str
    kind: str
    direction: int
    name: str
    now: Floats
    before: Floats
    fixed_mw: Floats
    most_mw: Floats

    @property
    def key(self) -> str:
        return key_of(self.area, self.kind, self.direction, self.name)

    def total_mw(self, quantities: Floats) -> Floats:
        earlier = np.append(0.0, self.before @ quantities[:, :-1])
        return np.asarray(self.now @ quantities + earlier + self.fixed_mw[: quantities.shape[1]])


def check_rules(check: Checker, rules: Sequence[FlowRule], quantities: Floats) -> None:
    for rule in rules:
        what = f"{rule.kind} {rule.name}, {'forward' if rule.direction > 0 else 'in reverse'}, by period"
        check.at_most(what, rule.most_mw, rule.direction * rule.total_mw(quantities))


def congestion_costs(rules: Sequence[FlowRule], shadow_prices: Mapping[str, Floats], shape: tuple[int, int]) -> Floats:
    """Return the congestion cost of one more MW of each flow or reserve, by period, from the limits' shadow prices."""
    charges = np.zeros(shape)
    for rule in (rule for rule in rules if rule.key in shadow_prices):
        price = rule.direction * shadow_prices[rule.key][: shape[1]]
        charges += np.outer(rule.now, price) + np.outer(rule.before, np.append(price[1:], 0.0))
    return charges


def tie_rules(market: Market, day: date, ties: Sequence[Tie]) -> list[FlowRule]:
    """Return the interface, ramp and shared-reserve limits on `ties`, with all other ties at their contracted flows."""
    names, rated, rules = [tie.name for tie in ties], market.tie_periods(day, ties), list[FlowRule]()
    ramps, none, each = border_ramps(market, day, names), np.zeros(rated.base_mw.shape[1]), np.eye(len(ties))
    shares = np.array([tie.shared_reserve_mw > 0 for tie in ties], bool)

    def limit(
        kind: str, name: str, weights: Floats, fixed_mw: Floats, most_mw: Sequence[Floats], reserve: bool = True
    ) -> None:
        for direction, most in zip((1, -1), most_mw, strict=True):
            called = direction * np.maximum([direction * weights, -direction * weights], 0.0) * (shares & reserve)
            now = np.concatenate([weights * (kind != "reserve"), *called])
            rules.append(FlowRule("", kind, direction, name, now, 0 * now, fixed_mw, most))

    for n, tie in enumerate(ties):
        if tie.shared_reserve_mw:
            limit("tie", tie.name, each[n], none, (rated.limit_mw[n], rated.reverse_limit_mw[n]))
            limit("reserve", tie.name, each[n], none, [tie.shared_reserve_mw * rated.in_service[n]] * 2)
        if tie.has_ramp:
            rules += _ramp_rules("", tie.name, np.pad(each[n], (0, 2 * len(ties))), none, ramps[tie.name])
    for interface in market.interfaces:
        coefficient, limits = (
            {one.name: one.coefficient for one in interface.members},
            interface.ratings_by_period(market.period_edges(day)),
        )
        weights, others = np.array([coefficient.get(name, 0.0) for name in names]), sorted(coefficient.keys() - names)
        fixed_mw = (
            np.array([coefficient[name] for name in others])
            @ market.tie_periods(day, market.ties_named(others)).base_mw
        )
        if len(others) < len(coefficient):
            most_mw = limits["limit_mw"], limits["reverse_limit_mw"]
            limit("interface", interface.name, weights, fixed_mw, most_mw, interface.counts_reserve)
            if interface.has_ramp:
                on_flows = np.pad(weights, (0, 2 * len(ties)))
                rules += _ramp_rules("", interface.name, on_flows, fixed_mw, ramps[interface.name])
    return rules


def submitted_rules(problem: DispatchProblem) -> list[FlowRule]:
    """Return the interface and ramp limits that an area's submitted dispatch LP has on its own lines and links."""
    lines, rules = len(problem.network.lines), []
    for limit in problem.limits:
        weights = np.zeros((2, lines + len(problem.links)))
        for term in limit.terms:
            weights[term.lag, term.asset + lines * (term.quantity == "link")] += term.coefficient
        label = (limit.area, limit.kind, limit.direction, limit.name)
        rules.append(FlowRule(*label, weights[0], weights[1], limit.constant_mw, limit.limit_mw))
    return rules


def case_rules(data: AreaDay) -> list[FlowRule]:
    """Return the interface and ramp limits that an area's private input data put on its own lines and links."""
    assets = [*(("line", line.name) for line in data.lines), *(("link", link.name) for link in data.links)]
    rules, none, ramps = [], np.zeros(data.periods), data.interface_ramps
    for n, interface in enumerate(data.interfaces):
        weights = np.zeros(len(assets))
        for member in interface.members:
            weights[assets.index((member.kind, member.name))] = member.coefficient
        for direction, most in ((1, data.interface_limit_mw[n]), (-1, data.interface_reverse_limit_mw[n])):
            rules.append(FlowRule(data.name, "interface", direction, interface.name, weights, 0 * weights, none, most))
        rules += (
            _ramp_rules(data.name, interface.name, weights, none, ramps[interface.name]) if interface.has_ramp else ()
        )
    return rules


def link_flows(problem: DispatchProblem, y: Floats) -> Floats:
    flows = [y[forward] - y[reverse] for forward, reverse in problem.links.values()]
    return np.reshape(flows, (len(flows), problem.periods))


def _ramp_rules(area: str, name: str, weights: Floats, fixed_mw: Floats, ramp: Ramp) -> Iterator[FlowRule]:
    steps = fixed_mw - np.append(ramp.initial_mw, fixed_mw[:-1])
    for direction, most in zip((1, -1), ramp.room_mw, strict=True):
        yield FlowRule(area, "ramp", direction, name, weights, -weights, steps, most)
