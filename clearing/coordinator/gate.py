"""Gate closure: one selection MIP a coalition over the stored sets, then the cleared dispatch and its prices."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from clearing.coordinator.menus import Menu, PointMenu, SolutionMenu
from clearing.coordinator.selection import Selection
from clearing.coordinator.shortlists import Catalogue, best_nearby
from clearing.coordinator.signals import current_standings
from clearing.market.arrays import Floats
from clearing.market.coalitions import plan_coalitions, splits_in_two
from clearing.market.errors import SolveError
from clearing.market.options import Deadline, Effort, Options
from clearing.market.outcome import AreaDispatch, Clearing, CoalitionCost
from clearing.market.physics.dispatch import penalty_uses
from clearing.market.rules import Coalition, Market
from clearing.market.signal import Signal, Standing
from clearing.market.submission import PenaltyUse, Role, Submission
from clearing.solver import Limits, Solution

_WEIGHED, _MOST_OF_AN_AREA = 700, 50
"""About how many solutions the selections of one day weigh in all, where rounds have already searched the sets."""
_LEAST_SECONDS = 1.0


@dataclass(frozen=True, eq=False)
class _Job:
    market: Market
    menus: dict[str, Menu]
    searched: bool
    options: Options
    deadline: Deadline


@dataclass(frozen=True, eq=False)
class _Choice:
    """`dispatches` is filled only where it is needed: for the cleared schedule, and for an area alone."""

    cost: float
    keys: tuple[str, ...]
    dispatches: dict[str, AreaDispatch]
    flows: dict[str, Floats]


def clear(
    market: Market, day: date, submissions: Mapping[str, Submission], signal: Signal | None, effort: Effort
) -> Clearing:
    catalogues = {area: Catalogue(submissions[area], len(market.period_starts(day))) for area in market.areas}
    standings = current_standings(market, catalogues, signal, plan_coalitions(market, effort.options).connected)
    chosen = _choose_all(market, catalogues, standings, effort)
    cleared = [chosen[part] for part in market.parts(market.areas)]
    areas = _with_energy_price(
        {area: each for choice in cleared for area, each in choice.dispatches.items()}, catalogues
    )
    warnings = [warning for area in market.areas for warning in submissions[area].warnings]
    for area in market.areas:
        warnings += _penalty_warnings(f"area {area}", areas[area].penalties)
        if market.ties_of(area):
            alone = chosen[(area,)].dispatches[area].penalties
            warnings += _penalty_warnings(
                f"area {area} on its own", alone, ", which raises its stand-alone cost and moves the payments"
            )
    costs = []
    for coalition, standing in standings.items():
        cost, bound = chosen[coalition].cost, standing.lower_bound
        if bound is not None and bound > cost + 1e-6 * abs(cost) + 1e-3:
            warnings.append(
                f"the bounds submitted for {'+'.join(coalition)} add up to more than a schedule costs, and are ignored"
            )
            bound = None
        costs.append(CoalitionCost(coalition, cost, bound, chosen[coalition].keys))
    flows = {tie: flow for choice in cleared for tie, flow in choice.flows.items()}
    return Clearing(day, tuple(costs), areas, flows, tuple(warnings), effort.deadline.passed)


def cleared_cost(
    market: Market, day: date, submissions: Mapping[str, Submission], signal: Signal | None, effort: Effort
) -> float:
    """The grand coalition's selection and dispatch alone: the step that the paper times."""
    catalogues = {area: Catalogue(submissions[area], len(market.period_starts(day))) for area in market.areas}
    standings = current_standings(market, catalogues, signal, market.parts(market.areas))
    return sum(choice.cost for choice in _choose_all(market, catalogues, standings, effort).values())


def _choose_all(
    market: Market, catalogues: Mapping[str, Catalogue], standings: Mapping[Coalition, Standing], effort: Effort
) -> dict[Coalition, _Choice]:
    """A coalition that comes out dearer than two parts of it is solved again, from their solutions."""
    share = int(np.clip(_WEIGHED // sum(map(len, standings)), 1, _MOST_OF_AN_AREA))

    def job(standing: Standing) -> _Job:
        searched = bool(np.isfinite(standing.cost))
        nearby, menus = best_nearby(standing.coalition, standings.values()), {}
        for area, best in zip(standing.coalition, standing.choice, strict=True):
            own = catalogues[area]
            keys = list(dict.fromkeys([best, *nearby[area], *own.offered(standing.coalition), *own.choosable]))
            menus[area] = own.exact_menu([*keys[:share], *own.unprompted()] if searched else keys)
        return _Job(market, menus, searched, effort.options, effort.deadline)

    largest_first = list(reversed(list(standings)))
    chosen = dict(
        zip(largest_first, effort.executor.map(_choose, [job(standings[each]) for each in largest_first]), strict=True)
    )
    for coalition, splits in splits_in_two(standings).items():
        cheapest = min(splits, key=lambda split: sum(chosen[part].cost for part in split), default=())
        if cheapest and sum(chosen[part].cost for part in cheapest) < chosen[coalition].cost - 1e-4:
            keys = {area: key for part in cheapest for area, key in zip(part, chosen[part].keys, strict=True)}
            again = _choose(job(replace(standings[coalition], choice=tuple(keys[area] for area in coalition))))
            chosen[coalition] = min(chosen[coalition], again, key=lambda choice: choice.cost)
    return chosen


def _choose(job: _Job) -> _Choice:
    market, coalition = job.market, tuple(job.menus)
    selection = Selection(market, job.menus)
    seconds = max(job.deadline.seconds_left, _LEAST_SECONDS)
    gap, nodes = (job.options.gap / 20, 100) if job.searched else (0.0, None)
    solution = selection.choose(Limits(gap, 1e-6, nodes, seconds, job.options.backend, emphasis="branch"))
    if not solution.found:
        direct = any(isinstance(menu, PointMenu) for menu in job.menus.values())
        advice = "; its areas must first confirm an exchange, through `signal` and `submit`" if direct else ""
        raise SolveError(f"no schedule was found for coalition {'+'.join(coalition)}{advice}")
    keys = selection.choice(solution)
    if len(coalition) > 1 and coalition not in market.parts(market.areas):
        return _Choice(solution.objective, keys, {}, {})
    # The dispatch of the chosen solutions alone, so that prices do not depend on what else was on the menus.
    fixed = Selection(
        market, {area: _only(selection.menus[area], entry) for area, entry in selection.entries(solution).items()}
    )
    if not (solution := fixed.dispatch()).found:
        raise SolveError(
            f"the solver could not dispatch the schedule that it chose for coalition {'+'.join(coalition)}"
        )
    flows = {tie.name: solution.values[flow] + 0.0 for tie, flow in zip(fixed.ties.ties, fixed.flows, strict=True)}
    return _Choice(solution.objective, keys, {area: _dispatch(fixed, solution, area) for area in coalition}, flows)


def _only(menu: Menu, entry: int) -> Menu:
    if isinstance(menu, SolutionMenu):
        return replace(menu, solutions=(menu.solutions[entry],))
    assert isinstance(menu, PointMenu)
    return replace(menu, points=(menu.points[entry],))


def _dispatch(fixed: Selection, solution: Solution, area: str) -> AreaDispatch:
    menu, block, hours = fixed.menus[area], fixed.members[area].block, fixed.market.period_hours
    exchange, unpriced = fixed.exchanges(solution)[area], np.empty(0)
    if block is None or not isinstance(menu, SolutionMenu):
        assert isinstance(menu, PointMenu)
        point = menu.points[0]
        prices = {
            bus: 0.0 - slope / hours for bus, slope in zip(menu.coupling.tie_buses, point.marginal_cost, strict=False)
        }
        return AreaDispatch(
            point.solution, point.cost, menu.coupling, exchange, None, prices, unpriced, point.penalties
        )
    y, chosen = block.columns(solution.values), menu.solutions[0]
    prices = dict(zip(menu.problem.network.buses, block.grid.prices(solution.duals) / hours + 0.0, strict=True))
    cost = chosen.fixed_cost + float(menu.problem.cost @ y)
    return AreaDispatch(
        chosen.key, cost, menu.coupling, exchange, y, prices, unpriced, penalty_uses(menu.problem, y, hours)
    )


def _with_energy_price(
    dispatches: Mapping[str, AreaDispatch], catalogues: Mapping[str, Catalogue]
) -> dict[str, AreaDispatch]:
    """The mean price, weighted by the loads that the submissions show. With none, every bus counts alike."""
    prices: list[Floats] = []
    loads: list[Floats] = []
    for area, dispatch in dispatches.items():
        problem = catalogues[area].submission.dispatch
        prices += dispatch.lmp.values()
        loads += (
            [0.0 * price for price in dispatch.lmp.values()]
            if problem is None
            else list(np.maximum(problem.load_mw, 0))
        )
    periods = next(iter(dispatches.values())).exchange.shape[1]
    energy = np.average(prices, axis=0, weights=np.add(loads, ~np.any(loads, axis=0))) if prices else np.zeros(periods)
    return {area: replace(dispatches[area], energy_price=energy) for area in sorted(dispatches)}


def _penalty_warnings(subject: str, uses: Iterable[PenaltyUse], effect: str = "") -> list[str]:
    verbs = {
        Role.SHED: "sheds {} MWh of load at bus {}",
        Role.SPILL: "spills {} MWh at bus {}",
        Role.SHORTFALL: "is {} MWh short of reserve",
    }
    return [f"{subject} {verbs[use.role].format(f'{use.mwh:,.6g}', use.bus)}{effect}" for use in uses]
