"""One coalition's turn in a round: weigh the new solutions, then decide what to ask of each member.

A coalition passes through three stages. Price rounds solve the joint relaxation. Commit rounds look for integer
solutions until they stop paying. Proof rounds then tighten the bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from clearing.coordinator.menus import HullMenu, Menu, PieceMenu, SolutionMenu
from clearing.coordinator.pulls import pulls_on, supply_pull
from clearing.coordinator.selection import Selection
from clearing.market.arrays import Floats
from clearing.market.digest import digest
from clearing.market.errors import SolveError
from clearing.market.options import Deadline, Options
from clearing.market.rules import Market
from clearing.market.signal import Pull, Request, Standing, Task
from clearing.solver import Emphasis, Limits, Solution

_SELECTION_NODES = 50
_NODES_AN_IDLE_ROUND = 4
"""Combinations of moves are mostly found at the root, by the solver's own neighbourhood search."""
_SMALL_ROWS, _SMALL_NODES = 1300, 100
"""From a good start, plain branching solves so small a problem outright in about the same time."""
_ROUNDING_STIFFNESS = 10.0
_WORTH_PROVING = 0.03
"""The least share of a gap that another round of proofs must be able to close."""
_WIDE_GAP = 10.0
"""In multiples of the gap that was asked for. A narrower one is worth one idle round, and no integer proof."""


@dataclass(frozen=True)
class Budget:
    """How long to keep at one coalition."""

    price_rounds: int
    commit_rounds: int
    idle_rounds: int
    proof_rounds: int
    least_gain: float = 0.5
    """A round is idle unless it saves this many times the gap that was asked for."""


@dataclass(frozen=True, eq=False)
class Turn:
    """Menus by member: `shortlist` to choose from, `guide` to set prices, and `moves` if all members sent them."""

    market: Market
    periods: int
    standing: Standing
    shortlist: dict[str, Menu]
    guide: dict[str, Menu]
    moves: dict[str, Menu] | None
    best_prices: dict[str, Floats]
    market_cost: float
    budget: Budget
    options: Options
    deadline: Deadline

    def limits(self, gap_share: float, nodes: int, emphasis: Emphasis) -> Limits:
        return Limits(
            gap_share * self.options.gap, 1e-6, nodes, self.deadline.seconds_left, self.options.backend, emphasis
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
    wide = gap > max(_WIDE_GAP * tolerance, 3.0 * turn.options.gap * abs(turn.market_cost))
    patience = turn.budget.idle_rounds if wide else 1
    if (
        standing.proof_rounds == 0
        and standing.commit_rounds < turn.budget.commit_rounds
        and standing.idle_rounds < patience
    ):
        standing, requests = _commit_round(turn, standing, exchanges, patience)
        if requests:
            return replace(standing, commit_rounds=standing.commit_rounds + 1), requests
    if wide and standing.proof_rounds < turn.budget.proof_rounds:
        return _proof_round(turn, standing)
    return replace(standing, settled=True), []


def _random(turn: Turn) -> np.random.Generator:
    standing = turn.standing
    return np.random.default_rng([turn.options.seed, standing.commit_rounds, int(digest(standing.coalition)[:8], 16)])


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
        gain <= 2.0 * turn.options.gap * abs(solution.objective)
        or standing.price_rounds >= turn.budget.price_rounds
        or turn.deadline.half_gone
    )
    tasks = {Task.BOUND: 0.0, Task.COMMIT: _ROUNDING_STIFFNESS} if settled else {Task.RELAX: 1.0}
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
    selection = Selection(turn.market, turn.shortlist)
    solution = selection.choose(turn.limits(0.05, _SELECTION_NODES, "branch"))
    if not solution.found:
        return turn.standing, {}
    return replace(turn.standing, choice=selection.choice(solution), cost=solution.objective), selection.exchanges(
        solution
    )


def _commit_round(turn: Turn, standing: Standing, exchanges: dict[str, Floats], patience: int) -> Outcome:
    """No requests once `patience` rounds in a row have been idle, unless moves have found something to submit."""
    coalition, promised = standing.coalition, standing.cost
    starts = dict(zip(coalition, standing.choice, strict=True))
    picks: dict[str, tuple[int, ...]] = dict.fromkeys(coalition, ())
    if turn.moves is not None:
        selection = Selection(turn.market, turn.moves)
        limits = turn.limits(0.3, 1 + _NODES_AN_IDLE_ROUND * standing.idle_rounds, "search")
        if standing.commit_rounds > 1 and len(selection.model.row_lower) <= _SMALL_ROWS:
            limits = turn.limits(0.3, _SMALL_NODES, "branch")
        solution = selection.choose(limits)
        standing = replace(standing, watches=tuple(selection.watches().values()))
        if solution.objective < standing.cost - 1e-4:
            starts = {area: menu.keys[0] for area, menu in turn.moves.items()}
            picks, exchanges, promised = selection.taken(solution), selection.exchanges(solution), solution.objective
    gain = min(turn.standing.cost, turn.standing.promised_cost or np.inf) - promised
    depth = 0 if gain > turn.budget.least_gain * turn.options.gap * abs(promised) + 1e-6 else standing.idle_rounds + 1
    standing = replace(standing, idle_rounds=depth, promised_cost=promised)
    if depth >= patience and not any(picks.values()):
        return standing, []
    if len(coalition) == 1:
        nothing = np.zeros((len(turn.guide[coalition[0]].coupling), turn.periods))
        return standing, [
            Request(coalition[0], coalition, Task.COMMIT, nothing, nothing, (), standing.choice[0], depth + 1)
        ]
    if turn.moves is None or not exchanges:
        return standing, _search_requests(turn, standing, exchanges)
    stiffness = float(np.exp(_random(turn).uniform(-2.0, 2.5))) if depth else 1.0
    return standing, [
        replace(
            turn.request(area, Task.VARY, exchanges[area], prices, stiffness),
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
    random = _random(turn)
    selection, relaxed = _relaxed(turn)
    prices, mixed, requests = selection.prices(relaxed), selection.exchanges(relaxed), []
    direct = [area for area, menu in turn.guide.items() if isinstance(menu, PieceMenu)]
    if (
        direct
        and (hoped := selection.choose(turn.limits(0.05, _SELECTION_NODES, "branch"))).objective < standing.cost - 1e-4
    ):
        keys, exchanges = dict(zip(coalition, selection.choice(hoped), strict=True)), selection.exchanges(hoped)
        requests += [
            replace(turn.request(area, Task.CONFIRM, exchanges[area], prices[area]), start=keys[area])
            for area in direct
        ]
    for area, key in zip(coalition, standing.choice, strict=True):
        target = exchanges if exchanges and random.random() < 0.5 else mixed
        request = turn.request(area, Task.COMMIT, target[area], prices[area], float(np.exp(random.uniform(-1.5, 2.5))))
        if standing.commit_rounds % 3 and (exact := _supply_pulls(turn, area, target, prices[area], random)):
            rest = (pull for pull in request.pulls if not set(pull.rows) <= {each.rows[0] for each in exact})
            request = replace(request, pulls=(*exact, *rest))
        requests.append(replace(request, start=key, depth=min(standing.idle_rounds, 1)))
    return requests


def _supply_pulls(
    turn: Turn, area: str, exchanges: dict[str, Floats], prices: Floats, random: np.random.Generator
) -> list[Pull]:
    """Of each direct partner's newest solution or, now and then, of its best."""
    pulls = []
    for tie in turn.market.ties_within(turn.guide):
        partner = tie.to_area if area == tie.from_area else tie.from_area
        if tie in turn.market.ties_of(area) and tie.limit_mw > 0 and isinstance(menu := turn.guide[partner], PieceMenu):
            row, pieces = turn.guide[area].coupling.ties.index(tie.name), menu.pieces[:2]
            chosen = pieces[0 if random.random() < 0.3 else -1]
            partner_row = menu.coupling.ties.index(tie.name)
            pulls.append(supply_pull(row, tie.limit_mw, prices[row], chosen, partner_row, exchanges[partner]))
    return pulls


def _proof_round(turn: Turn, standing: Standing) -> Outcome:
    """First at the relaxation's prices. Later rounds step from the best so far toward those of the solutions' hull."""
    coalition = standing.coalition
    selection, solution = _relaxed(turn)
    exchanges, prices = selection.exchanges(solution), selection.prices(solution)
    if standing.proof_rounds and turn.best_prices and len(coalition) > 1:
        hull = Selection(
            turn.market,
            {area: HullMenu(menu) if isinstance(menu, SolutionMenu) else menu for area, menu in turn.shortlist.items()},
        )
        if (mixed := hull.solve_lp()).found:
            # No prices can prove more than the hull costs.
            if mixed.objective - (standing.lower_bound or 0) < _WORTH_PROVING * (
                standing.cost - (standing.lower_bound or 0)
            ):
                return replace(standing, settled=True), []
            prices = {area: best + 0.5 * (hull.prices(mixed)[area] - best) for area, best in turn.best_prices.items()}
    depth = standing.proof_rounds + 1 if len(coalition) == 1 else 0
    return replace(standing, proof_rounds=standing.proof_rounds + 1), [
        replace(turn.request(area, Task.PROVE, exchanges[area], prices[area]), start=key, depth=depth)
        for area, key in zip(coalition, standing.choice, strict=True)
    ]
