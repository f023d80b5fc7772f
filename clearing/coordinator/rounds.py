"""One coalition's turn in a round: weigh the new solutions, then decide what to ask of each member.

A coalition passes through three stages. Price rounds solve the joint relaxation. Commit rounds look for integer
solutions until they stop paying. Proof rounds then tighten the bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from clearing.coordinator.menus import Menu, PieceMenu
from clearing.coordinator.pulls import pulls_on
from clearing.coordinator.selection import Selection
from clearing.market.arrays import Floats, digest
from clearing.market.errors import SolveError
from clearing.market.options import Deadline, Options
from clearing.market.rules import Market
from clearing.market.signal import Request, Standing, Task
from clearing.solver import Limits, Solution
from clearing.tune import E

_NODES = E("XN", 100)
_ROUNDING_STIFFNESS = E("S1", 10.0)
_WORTH_A_PROOF = E("PG", 10.0)
"""In multiples of the gap that was asked for."""


@dataclass(frozen=True)
class Budget:
    """How long to keep at one coalition."""

    price_rounds: int
    commit_rounds: int
    idle_rounds: int
    proof_rounds: int


@dataclass(frozen=True, eq=False)
class Turn:
    """Menus by member: `shortlist` to choose from, `guide` to set prices, and `moves` if all members sent them."""

    market: Market
    periods: int
    standing: Standing
    shortlist: dict[str, Menu]
    guide: dict[str, Menu]
    moves: dict[str, Menu] | None
    budget: Budget
    options: Options
    deadline: Deadline

    def limits(self, gap_share: float, heuristics: bool) -> Limits:
        nodes = _NODES * (1 + self.standing.idle_rounds * E("XG2", 0))
        return Limits(
            gap_share * self.options.gap, 1e-6, nodes, self.deadline.seconds_left, self.options.backend, heuristics
        )

    def request(self, area: str, task: Task, exchange: Floats, prices: Floats, stiffness: float = 0.0) -> Request:
        pulls = pulls_on(self.market, area, self.guide, prices, stiffness) if stiffness else ()
        return Request(area, self.standing.coalition, task, exchange, prices, pulls)


Outcome = tuple[Standing, list[Request]]


def take_turn(turn: Turn) -> Outcome:
    standing = turn.standing
    if turn.deadline.passed:
        return standing, []
    if len(standing.coalition) > 1 and standing.commit_rounds == 0:
        return _price_round(turn)
    standing, exchanges = _reselect(turn)
    gap = np.inf if standing.lower_bound is None else standing.cost - standing.lower_bound
    tolerance = turn.options.gap * abs(standing.cost) + 1e-6 if np.isfinite(standing.cost) else 0.0
    if gap <= tolerance:
        return replace(standing, settled=True), []
    if standing.proof_rounds == 0 and standing.commit_rounds < turn.budget.commit_rounds:
        standing, requests = _commit_round(turn, standing, exchanges)
        if requests:
            return replace(standing, commit_rounds=standing.commit_rounds + 1), requests
    if standing.proof_rounds < turn.budget.proof_rounds and gap > _WORTH_A_PROOF * tolerance:
        return replace(standing, proof_rounds=standing.proof_rounds + 1), _proof_requests(turn, standing)
    return replace(standing, settled=True), []


def _relaxed(turn: Turn) -> tuple[Selection, Solution]:
    selection = Selection(turn.market, turn.guide)
    if not (solution := selection.solve_lp()).found:
        raise SolveError(
            f"no exchange suits the solutions of coalition {'+'.join(turn.guide)}, even with shedding and spill"
        )
    return selection, solution


def _price_round(turn: Turn) -> Outcome:
    standing, (selection, solution) = turn.standing, _relaxed(turn)
    exchanges, prices = selection.exchanges(solution), selection.prices(solution)
    gain = np.inf if standing.relaxed_cost is None else standing.relaxed_cost - solution.objective
    settled = (
        gain <= E("PT", 2.0) * turn.options.gap * abs(solution.objective)
        or standing.price_rounds >= turn.budget.price_rounds
        or turn.deadline.half_gone
    )
    tasks = {Task.BOUND: 0.0, Task.COMMIT: _ROUNDING_STIFFNESS} if settled else {Task.RELAX: E("S0", 1.0)}
    standing = replace(
        standing,
        relaxed_cost=solution.objective,
        price_rounds=standing.price_rounds + 1,
        commit_rounds=int(settled),
        prices=tuple(prices.values()),
        watches=tuple(selection.watches().values()),
    )
    return standing, [
        turn.request(area, task, exchanges[area], prices[area], stiffness)
        for area in prices
        for task, stiffness in tasks.items()
    ]


def _reselect(turn: Turn) -> tuple[Standing, dict[str, Floats]]:
    standing, selection = turn.standing, Selection(turn.market, turn.shortlist)
    solution = selection.choose(turn.limits(0.05, heuristics=False))
    if not solution.found:
        return replace(standing, idle_rounds=standing.idle_rounds + 1), {}
    gain = standing.cost - solution.objective
    idle = 0 if gain > E("GAIN", 0.3) * turn.options.gap * abs(solution.objective) + 1e-6 else standing.idle_rounds + 1
    standing = replace(standing, choice=selection.choice(solution), cost=solution.objective, idle_rounds=idle)
    return standing, selection.exchanges(solution)


def _commit_round(turn: Turn, standing: Standing, exchanges: dict[str, Floats]) -> Outcome:
    """No requests once the budget of idle rounds is spent, unless moves have just found something better."""
    coalition, depth = standing.coalition, standing.idle_rounds
    starts = dict(zip(coalition, standing.choice, strict=True))
    picks: dict[str, tuple[int, ...]] = dict.fromkeys(coalition, ())
    if turn.moves is not None:
        selection = Selection(turn.market, turn.moves)
        solution = selection.choose(turn.limits(E("XG", 0.3), heuristics=bool(E("XH", 1))))
        standing = replace(standing, watches=tuple(selection.watches().values()))
        if solution.objective < standing.cost - 1e-4:
            starts = {area: menu.keys[0] for area, menu in turn.moves.items()}
            picks, exchanges, depth = selection.taken(solution), selection.exchanges(solution), 0
    if standing.idle_rounds >= turn.budget.idle_rounds and not any(picks.values()):
        return standing, []
    if len(coalition) == 1:
        nothing = np.zeros((len(turn.guide[coalition[0]].coupling), turn.periods))
        return standing, [
            Request(coalition[0], coalition, Task.COMMIT, nothing, nothing, (), standing.choice[0], depth + 1)
        ]
    if turn.moves is None or not exchanges:
        return standing, _search_requests(turn, standing, exchanges)
    return standing, [
        replace(
            turn.request(area, Task.VARY, exchanges[area], prices, E("SV", 1.0)),
            start=starts[area],
            picks=picks[area],
            depth=depth,
        )
        for area, prices in zip(coalition, standing.prices, strict=True)
    ]


def _search_requests(turn: Turn, standing: Standing, exchanges: dict[str, Floats]) -> list[Request]:
    """Without moves, areas search near the best exchange and near the relaxed one, with pulls of varied strength.

    Areas in the direct form also confirm the choice that their pieces make look best.
    """
    coalition = standing.coalition
    random = np.random.default_rng([turn.options.seed, standing.commit_rounds, int(digest(coalition)[:8], 16)])
    selection, relaxed = _relaxed(turn)
    prices, mixed, requests = selection.prices(relaxed), selection.exchanges(relaxed), []
    direct = [area for area, menu in turn.guide.items() if isinstance(menu, PieceMenu)]
    if direct and (hoped := selection.choose(turn.limits(0.05, heuristics=False))).objective < standing.cost - 1e-4:
        keys, exchanges = dict(zip(coalition, selection.choice(hoped), strict=True)), selection.exchanges(hoped)
        requests += [
            replace(turn.request(area, Task.CONFIRM, exchanges[area], prices[area]), start=keys[area])
            for area in direct
        ]
    for area, key in zip(coalition, standing.choice, strict=True):
        target = exchanges[area] if exchanges and random.random() < 0.5 else mixed[area]
        request = turn.request(
            area, Task.COMMIT, target, prices[area], float(np.exp(random.uniform(E("SLO", -1.5), E("SHI", 2.5))))
        )
        requests.append(replace(request, start=key, depth=min(standing.idle_rounds, 1)))
    return requests


def _proof_requests(turn: Turn, standing: Standing) -> list[Request]:
    selection, solution = _relaxed(turn)
    exchanges, prices = selection.exchanges(solution), selection.prices(solution)
    depth = standing.proof_rounds if len(prices) == 1 else 0
    return [
        replace(turn.request(area, Task.PROVE, exchanges[area], prices[area]), start=key, depth=depth)
        for area, key in zip(standing.coalition, standing.choice, strict=True)
    ]
