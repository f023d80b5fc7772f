"""One coalition's turn in a round: weigh the new solutions, then decide what to ask of each member.

A coalition passes through three stages. Price rounds solve the joint relaxation. Commit rounds look for integer
solutions until they stop paying. Proof rounds then tighten the bound, at last branch by branch.
"""

from dataclasses import replace

import numpy as np

from clearing.coordinator.proofs import branch_round, proof_round
from clearing.coordinator.selection import Selection
from clearing.coordinator.turn import Outcome, Turn
from clearing.coordinator.without_moves import search_requests
from clearing.market.arrays import Floats
from clearing.market.options import Options
from clearing.market.signal import MOVING_MEMBERS, Request, Standing, Task

_LARGE_ROWS, _NODES_AN_IDLE_ROUND = 7000, 4
"""Plain branching combines moves best. In a large problem, or from a poor start, the solver's heuristics do."""
_ROUNDING_STIFFNESS = 10.0
_LIKE_ITS_PARTS = 1.25
_NARROW_GAP, _NARROW_IN_MARKET = 1e-3, 3e-4
"""Of a coalition's cost and of the market's. A gap within either is worth one idle round, and no integer proof."""
_BRANCHING_GAP = 5e-3
"""Branches narrow a gap slowly, so they are tried only on one wider than this."""


def take_turn(turn: Turn) -> Outcome:
    standing = turn.standing
    if turn.deadline.passed:
        return standing, []
    if len(standing.coalition) > 1 and standing.commit_rounds == 0:
        unpriced = turn.gap_of_parts is not None and not turn.budget.price_rounds
        return (replace(standing, commit_rounds=1), []) if unpriced else _price_round(turn)
    standing, exchanges = _reselect(turn)
    if standing.gap <= turn.options.gap * abs(standing.cost) + 1e-6 < np.inf:
        return replace(standing, settled=True), []
    finer = min(1.0, turn.options.gap / Options().gap)
    narrow = finer * max(_NARROW_GAP * abs(standing.cost), _NARROW_IN_MARKET * turn.market_cost)
    wide = standing.gap > narrow or not np.isfinite(standing.cost)
    patience = turn.budget.idle_rounds if wide else 1
    if turn.searches and not standing.searched:
        requests: list[Request] = []
        if standing.commit_rounds <= turn.budget.commit_rounds and standing.idle_rounds < patience:
            standing, requests = _commit_round(turn, standing, exchanges, patience)
        if requests:
            return replace(standing, commit_rounds=standing.commit_rounds + 1), requests
        standing = replace(standing, searched=True)
    if turn.proves and wide and standing.proof_rounds < turn.budget.proof_rounds:
        standing, requests = proof_round(turn, standing)
        if requests:
            return standing, requests
    rounds_left = turn.budget.proof_rounds + turn.budget.branch_rounds - standing.proof_rounds
    if turn.offered and rounds_left and finer * _BRANCHING_GAP * abs(standing.cost) < standing.gap < np.inf:
        return branch_round(turn, standing) if turn.proves and standing.searched else (standing, [])
    return replace(standing, settled=turn.proves or not wide), []


def _price_round(turn: Turn) -> Outcome:
    standing, (selection, solution) = turn.standing, turn.relaxed()
    exchanges, prices = selection.exchanges(solution), selection.prices(solution)
    gain = np.inf if standing.relaxed_cost is None else standing.relaxed_cost - solution.objective
    settled = (
        gain <= 2.0 * turn.options.gap * abs(solution.objective)
        or standing.price_rounds >= turn.budget.price_rounds
        or turn.deadline.half_gone
    )
    tasks = {Task.BOUND: 0.0} if settled else {Task.RELAX: 1.0}
    if settled and turn.gap_of_parts is None:
        tasks[Task.COMMIT] = _ROUNDING_STIFFNESS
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
    solution = selection.choose(turn.limits())
    if not solution.found:
        return turn.standing, {}
    standing = replace(turn.standing, choice=selection.choice(solution), cost=solution.objective)
    return standing, selection.exchanges(solution)


def _commit_round(turn: Turn, standing: Standing, exchanges: dict[str, Floats], patience: int) -> Outcome:
    """No requests once `patience` rounds in a row have been idle, unless moves have found something to submit."""
    coalition, promised = standing.coalition, standing.cost
    starts = dict(zip(coalition, standing.choice, strict=True))
    picks: dict[str, tuple[int, ...]] = dict.fromkeys(coalition, ())
    if turn.gap_of_parts is not None and not _as_good_as_parts(standing, turn.gap_of_parts):
        return standing, _rounding_requests(turn)
    if turn.moves is not None:
        selection = Selection(turn.market, turn.moves_in_focus())
        limits = turn.limits(0.3, 1 + _NODES_AN_IDLE_ROUND * (standing.idle_rounds + turn.batch), "search")
        if standing.commit_rounds > 1 and len(selection.model.row_lower) <= _LARGE_ROWS:
            limits = turn.limits(0.3, turn.budget.nodes, "branch")
        solution = selection.choose(limits)
        standing = replace(standing, watches=tuple(selection.watches().values()))
        if solution.objective < standing.cost - 1e-4:
            starts = {area: menu.keys[0] for area, menu in turn.moves.items()}
            picks, exchanges, promised = selection.taken(solution), selection.exchanges(solution), solution.objective
    gain = min(turn.standing.cost, turn.standing.promised_cost or np.inf) - promised
    paid = gain > turn.budget.least_gain * turn.options.gap * abs(promised) + 1e-6
    depth = 0 if paid else standing.idle_rounds + turn.batches
    standing = replace(standing, idle_rounds=depth, promised_cost=promised)
    if depth >= patience and not any(picks.values()):
        return standing, []
    if len(coalition) == 1:
        nothing = np.zeros((len(turn.guide[coalition[0]].coupling), turn.periods))
        return standing, [
            Request(coalition[0], coalition, Task.COMMIT, nothing, nothing, (), standing.choice[0], depth + 1)
        ]
    if (turn.moves is None and turn.gap_of_parts is None) or not exchanges:
        return standing, search_requests(turn, standing, exchanges)
    stiffness = float(np.exp(turn.random().uniform(-2.0, 2.5))) if depth else 1.0
    batches = 2 if turn.alone or (depth and patience - depth > 1) else 1
    if turn.alone and len(coalition) > MOVING_MEMBERS:
        batches = 4
    if depth >= patience or standing.commit_rounds >= turn.budget.commit_rounds:
        standing, batches = replace(standing, searched=True), 0
    return standing, [
        replace(
            turn.request(area, Task.VARY, exchanges[area], prices, stiffness),
            start=starts[area],
            picks=picks[area],
            picked_from=turn.batch,
            depth=depth,
            batches=batches,
        )
        for area, prices in zip(coalition, standing.prices, strict=True)
    ]


def _as_good_as_parts(standing: Standing, gap_of_parts: float) -> bool:
    return bool(standing.gap <= _LIKE_ITS_PARTS * gap_of_parts * abs(standing.cost) < np.inf)


def _rounding_requests(turn: Turn) -> list[Request]:
    selection, solution = turn.relaxed()
    exchanges, prices = selection.exchanges(solution), selection.prices(solution)
    return [turn.request(area, Task.COMMIT, exchanges[area], prices[area], _ROUNDING_STIFFNESS) for area in prices]
