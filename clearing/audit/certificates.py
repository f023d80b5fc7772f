"""This module recomputes the Lagrangian lower bound on a coalition's cost from its stored duals.

Each area bounds its assets' cost less their revenue at the bus prices. That revenue does not cancel: it is what the
loads pay, less the congestion rent. The rent is bounded only if non-negative shadow prices of limits explain all price
differences. So the bus prices are rebuilt from the shadow prices, and must equal those that the areas used.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import compress
from typing import TypeAlias

import numpy as np

from clearing.audit.flows import Circuit
from clearing.audit.joined_grid import JoinedGrid
from clearing.audit.limit_prices import InvalidDualsError, LimitPrices
from clearing.market.arrays import Bools, Floats
from clearing.market.network import INTACT, Network, NetworkDuals, group_alike_periods
from clearing.market.rules import Coalition, Market, Tie
from clearing.market.search import Certificate
from clearing.market.submission import DispatchProblem, Role, Submission

_SAME_PRICE = 1e-5
_Paid: TypeAlias = Mapping[tuple[int, int], float]
"""This maps (unit, period) to an extra charge for being on: the dual price of branches on how many units run."""
_Step: TypeAlias = tuple[object, bool]
"""This is one edge of a branch-and-price tree: a key for what was branched on, and which of the two sides it is."""


class Certificates:
    """This recomputes Lagrangian lower bounds on coalitions' costs from the duals stored for one day.

    Each network is factorised once, and reused for all coalitions.
    """

    def __init__(self, market: Market, submissions: Mapping[str, Submission]) -> None:
        self._market, self._submissions = market, submissions
        self._day = next(iter(submissions.values())).day
        self._problems = {area: each.dispatch for area, each in submissions.items() if each.dispatch is not None}
        self._networks = {area: _networks_by_period(problem) for area, problem in self._problems.items()}
        self._circuit = cache(Circuit)
        self._injecting = cache(self._injecting_buses)

    def bound_of_tree(self, members: Coalition, leaves: Sequence[Certificate]) -> float:
        """Return the lower bound on a coalition's cost that a branch-and-price tree proves: its weakest leaf's.

        `leaves` has the stored duals of each leaf, and may repeat a leaf. The result is minus infinity if the leaves
        together do not cover every schedule.
        """
        if any(not 0 <= split[0] < len(members) for leaf in leaves for split in leaf.path):
            return -math.inf
        return _weakest_bound([(_steps(leaf), self._bound_of_leaf(members, leaf)) for leaf in leaves])

    def bound(self, members: Coalition, certificate: Certificate) -> float:
        """Return the lower bound on a coalition's cost that one stored set of duals proves, or else minus infinity."""
        return self.bound_of_tree(members, [certificate])

    def _bound_of_leaf(self, members: Coalition, certificate: Certificate) -> float:
        """Return the Lagrangian bound on a coalition's cost in one leaf of its branch-and-price tree.

        `certificate` holds the leaf's duals. The result is minus infinity if they are invalid, or if an area submitted
        no subproblem bound for them.
        """
        if not set(members) <= self._problems.keys() or np.any(certificate.duals.shadow_prices < 0):
            return -math.inf
        if len(certificate.count_prices) != len(certificate.counts) or np.any(certificate.count_prices < 0):
            return -math.inf
        try:
            charges = LimitPrices(
                self._market, self._day, {area: self._problems[area] for area in members}, certificate.duals
            )
            prices, rent = self._prices_and_rent(members, certificate.duals, charges)
        except InvalidDualsError:
            return -math.inf
        by_member = zip(members, certificate.reserve_prices, strict=False)
        spinning = {area: own[0] for area, own in by_member if self._submissions[area].coupling.shares_reserve}
        value = -rent - self._other_tie_earnings(prices, charges.on_ties) - charges.rent(prices, spinning)
        paid: list[dict[tuple[int, int], float]] = [defaultdict(float) for _ in members]
        for limit, price in zip(certificate.counts, certificate.count_prices.tolist(), strict=True):
            # Within the leaf, price * (units on - count) is at most zero, or price * (count + 1 - units on) is.
            value += -price * limit.count if limit.at_most else price * (limit.count + 1)
            for member, unit in limit.units.tolist():
                paid[member][unit, limit.period] += price if limit.at_most else -price
        for member, (area, own) in enumerate(prices.items()):
            held = {tuple(split[1:]) for split in certificate.path.tolist() if split[0] == member}
            value += self._asset_bound(area, members, certificate.signal, own, held, paid[member], spinning.get(area))
            value += _load_payments(self._problems[area], own)
        return value

    def _prices_and_rent(
        self, members: Coalition, duals: NetworkDuals, linear: LimitPrices
    ) -> tuple[dict[str, Floats], float]:
        """Return each area's bus prices as the duals imply them, and the congestion rent of the lines and AC ties.

        The rent is the sum of rating times shadow price. `linear` adds the prices of interface and ramp limits.
        """
        within = sorted(self._market.ties_within(members), key=lambda tie: tie.name)
        ties = [tie for tie in within if tie.is_ac]
        rated, periods = (
            self._market.tie_periods(self._day, ties),
            max(self._problems[area].periods for area in members),
        )
        weights, rent, joint = self._congestion_prices(members, ties, periods, duals)
        first_tie, today = len(weights) - len(ties), rated.in_service.shape[1]
        charges = np.array([tie.cost_per_mwh * self._market.period_hours for tie in ties]).reshape(-1, 1)
        for sign, limit in ((1, rated.limit_mw), (-1, rated.reverse_limit_mw)):
            margin = sign * weights[first_tie:, :today] - charges
            rent += float(margin[margin > _SAME_PRICE / 100] @ limit[margin > _SAME_PRICE / 100])

        of_linear = [*linear.on_lines.values(), *(linear.on_ties[tie.name][None] for tie in ties)]
        weights += np.vstack([np.pad(each, ((0, 0), (0, periods - each.shape[1]))) for each in of_linear])
        # Past the day's end the ties are open, and an area whose periods end sooner keeps its last network.
        closed = np.pad(rated.in_service, ((0, 0), (0, periods - today)))
        states: dict[tuple[tuple[Network, ...], tuple[bool, ...]], list[int]] = defaultdict(list)
        for period in range(periods):
            networks = tuple(self._networks[area][: period + 1][-1] for area in members)
            states[networks, tuple(closed[:, period].tolist())].append(period)
        sizes = [len(self._problems[area].network.buses) for area in members]
        prices = np.zeros((sum(sizes), periods))
        for (networks, state), alike in states.items():
            grid = JoinedGrid(dict(zip(members, networks, strict=True)), list(compress(ties, state)))
            present = np.append(np.ones(first_tie, bool), np.array(state, bool))
            for joint_limit, price in (each for each in joint if each[0][0] in alike):
                rent += price * self._add_joint_limit(weights, grid, present, joint_limit, price)
            own = weights[present][:, alike]
            prices[:, alike] = duals.energy[grid.circuit.island][:, alike] - grid.circuit.shift_factors(own)
            rent -= float(np.sum(own * grid.circuit.solve(np.zeros((len(prices), 1)))[1]))
        by_area = zip(members, np.split(prices, np.cumsum(sizes)[:-1]), strict=True)
        return {area: own[:, : self._problems[area].periods] for area, own in by_area}, rent

    def _add_joint_limit(
        self, weights: Floats, grid: JoinedGrid, present: Bools, limit: list[int], price: float
    ) -> float:
        """Add a cross-area N-1 limit's shadow price to the lines' congestion prices, and return the limit in MW.

        `limit` is (period, monitored line, outaged line, direction). `weights` holds the congestion prices, by line or
        tie and period. `present` marks which of those lines and ties are in `grid`.
        """
        (period, line, lost, sign), place = limit, np.cumsum(present) - 1
        if not (0 <= lost < len(present) and present[[line, lost]].all()):
            raise InvalidDualsError
        in_service = np.isfinite(grid.network.reactance_pu[place[lost]])
        if not in_service or (shares := grid.circuit.lodf(place[lost])) is None:
            raise InvalidDualsError
        weights[line, period] += sign * price
        weights[lost, period] += sign * price * shares[place[line]]
        limits = grid.emergency_limits(self._market.period_edges(self._day), np.array([period]))
        return float(limits[int(sign < 0), place[line], 0])

    def _congestion_prices(
        self, members: Coalition, ties: Sequence[Tie], periods: int, duals: NetworkDuals
    ) -> tuple[Floats, float, list[tuple[list[int], float]]]:
        """Turn a coalition's stored shadow prices of flow limits into a congestion price on each line and AC tie.

        Return (prices by period, the lines' congestion rent, cross-area N-1 limits with their shadow prices). The
        prices and the rent exclude those N-1 limits, so the caller must account for them.
        """
        places = [(area, own) for area in members for own in range(len(self._problems[area].network.lines))]
        weights, worth, joint = np.zeros((len(places) + len(ties), periods)), 0.0, []
        joined, today = (
            {area for tie in ties for area in (tie.from_area, tie.to_area)},
            len(self._market.period_starts(self._day)),
        )
        for limit, price in zip(duals.limits.tolist(), duals.shadow_prices.tolist(), strict=True):
            period, line, lost, sign = limit
            if abs(sign) != 1 or not (0 <= period < periods and 0 <= line < len(weights)):
                raise InvalidDualsError
            is_joined = period < today and (line >= len(places) or places[line][0] in joined)
            if lost != INTACT and is_joined and self._market.security == "n-1-joint":
                joint.append((limit, price))
                continue
            weights[line, period] += sign * price
            if line >= len(places):
                continue
            area, own = places[line]
            network, own_lost = self._networks[area][: period + 1][-1], lost - (line - own)
            if lost == INTACT:
                worth += price * network.limit_mw[own]
            elif own_lost in network.outages and (shares := self._circuit(network).lodf(own_lost)) is not None:
                weights[lost, period] += sign * price * shares[own]
                worth += price * network.emergency_limit_mw[own]
            else:
                raise InvalidDualsError
        return weights, worth, joint

    def _asset_bound(
        self,
        area: str,
        members: Coalition,
        signal: int,
        prices: Floats,
        held: set[tuple[int, ...]],
        paid: _Paid,
        spinning: Floats | None,
    ) -> float:
        """Return the best lower bound that an area submitted for its Lagrangian subproblem, or -inf if none fits.

        The bound must be for the coalition `members` and the iteration numbered `signal`. It must use `prices` for
        energy, `paid` for commitment and `spinning` for reserve. It may fix only the on/off states in `held`.
        """
        submission = self._submissions[area]
        buses = submission.priced_buses
        if buses is None or not self._injecting(area) <= set(buses.tolist()):
            return -math.inf
        values = (
            bound.value
            for bound in submission.lagrangian_bounds
            if (bound.coalition, bound.signal) == (members, signal)
            and set(map(tuple, bound.states.tolist())) <= held
            and np.allclose(bound.bus_prices, prices[buses], 1e-8, _SAME_PRICE)
            and _matches_commitment_prices(bound.commitment_prices, paid)
            and (
                spinning is None
                or (
                    bound.spinning_prices is not None
                    and np.allclose(bound.spinning_prices, spinning, 1e-8, _SAME_PRICE)
                )
            )
        )
        return max(values, default=-math.inf)

    def _injecting_buses(self, area: str) -> set[int]:
        """Return the buses at which any of an area's assets can inject or draw power."""
        problem, solutions = self._problems[area], self._submissions[area].solutions
        buses = set(problem.bus[(problem.role == Role.PRIVATE) & (problem.bus >= 0)].tolist())
        return buses.union(*(np.flatnonzero(each.base_mw.any(axis=1)).tolist() for each in solutions))

    def _other_tie_earnings(self, prices: Mapping[str, Floats], charges: Mapping[str, Floats]) -> float:
        """Return the most that a coalition can earn, at these bus prices, on all ties other than its internal AC ones.

        Controllable ties inside the coalition take their most profitable flow, after the congestion `charges` per MW.
        Ties to outside areas carry their contracted flow.
        """
        names = sorted({name for area in prices for name in self._submissions[area].coupling.ties})
        ties, earned = self._market.ties_named(names), 0.0
        rated = self._market.tie_periods(self._day, ties)
        for tie, base, *limits in zip(ties, rated.base_mw, rated.limit_mw, rated.reverse_limit_mw, strict=True):
            inside = [area for area in (tie.from_area, tie.to_area) if area in prices]
            ends = np.zeros((2, len(base)))
            for area in inside:
                bus = self._problems[area].network.buses.index(tie.bus_in(area))
                ends[int(area == tie.to_area)] = prices[area][bus, : len(base)]
            charge = tie.cost_per_mwh * self._market.period_hours * len(inside) / 2
            margins = (1 - tie.loss_share) * ends[::-1] - ends - charge
            if len(inside) == 1:
                earned += float(np.sum(margins * np.maximum([base, -base], 0)))
            elif not tie.is_ac:
                margins -= [charges[tie.name], -charges[tie.name]]
                earned += float((margins * np.where(margins > _SAME_PRICE / 100, limits, 0)).max(axis=0).sum())
        return earned


def _steps(leaf: Certificate) -> tuple[_Step, ...]:
    """Return the branching decisions from the root of a branch-and-price tree to a leaf, as (branch, side) pairs."""
    on_single_units = (((member, unit, period), bool(on)) for member, unit, period, on in leaf.path.tolist())
    return (
        *on_single_units,
        *(((each.units.tobytes(), each.period, each.count), each.at_most) for each in leaf.counts),
    )


def _weakest_bound(claims: Sequence[tuple[tuple[_Step, ...], float]]) -> float:
    """Return the lower bound at a node of a branch-and-bound tree, which is that of its weakest leaf.

    `claims` has a pair for each leaf: the branching decisions that lead to it from this node, and its bound.
    """
    best = max((value for steps, value in claims if not steps), default=-math.inf)
    for split in {steps[0][0] for steps, _ in claims if steps}:
        sides = ([(steps[1:], value) for steps, value in claims if steps[:1] == ((split, side),)] for side in (0, 1))
        best = max(best, min(map(_weakest_bound, sides)))
    return best


def _matches_commitment_prices(stated: Floats | None, paid: _Paid) -> bool:
    """Say whether an area computed its Lagrangian bound with the right prices on its units' on/off variables.

    `stated` has the prices that it used, and `paid` those that the branching duals imply. A missing price is zero.
    """
    given = (
        {}
        if stated is None
        else {(unit, period): stated[unit, period] for unit, period in np.argwhere(stated).tolist()}
    )
    return all(math.isclose(given.get(at, 0.0), paid.get(at, 0.0), abs_tol=_SAME_PRICE) for at in {*given, *paid})


def _networks_by_period(problem: DispatchProblem) -> list[Network]:
    """Return an area's network in each period. Periods that are alike share one object."""
    networks = [problem.network] * problem.periods
    for periods in group_alike_periods(problem.periods, [problem.network]):
        network = problem.network.in_period(periods[0])
        for period in periods:
            networks[period] = network
    return networks


def _load_payments(problem: DispatchProblem, prices: Floats) -> float:
    """Return the loads' term of an area's Lagrangian bound: their least cost at these bus prices.

    That is price times load, less what shedding load or spilling surplus would save after its penalty.
    """
    used = np.isin(problem.role, (Role.SHED, Role.SPILL))
    gain = problem.injection[used] * prices[problem.bus[used], problem.period[used]] - problem.cost[used]
    upper = problem.upper[used]
    pays = gain > np.where(np.isfinite(upper), 0.0, _SAME_PRICE)
    return float(np.sum(prices * problem.load_mw) - gain[pays] @ upper[pays])
