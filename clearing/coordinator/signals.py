"""Works out the next signal from the latest submissions and the last signal."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from clearing.coordinator.menus import SolutionMenu
from clearing.coordinator.rounds import Budget, Turn, take_turn
from clearing.coordinator.shortlists import Catalogue, best_proof
from clearing.market.coalitions import plan_coalitions
from clearing.market.network import Watch
from clearing.market.options import Effort
from clearing.market.rules import Coalition, Market
from clearing.market.signal import Signal, Standing
from clearing.market.submission import Submission

_BORROWED = 2
"""How many solutions a shortlist takes from the best schedules of similar coalitions."""
_FRACTIONAL = 8
_RECENT = 3
_RECENT_WITHOUT_MOVES = 8
_FEW_COALITIONS, _MANY_COALITIONS = 15, 100
_LARGE_ROWS = 4000


def next_signal(
    market: Market, day: date, submissions: Mapping[str, Submission], previous: Signal | None, effort: Effort
) -> Signal:
    periods, number = len(market.period_starts(day)), previous.number + 1 if previous else 1
    catalogues = {area: Catalogue(submissions[area], periods) for area in market.areas}
    standings = current_standings(market, catalogues, previous, plan_coalitions(market, effort.options).connected)
    if previous and replace(previous.options, time_limit_s=None) != replace(effort.options, time_limit_s=None):
        standings = {key: Standing(key, each.choice, each.cost, each.lower_bound) for key, each in standings.items()}
    turns = [
        _turn(market, periods, standing, standings, catalogues, number - 1, effort)
        for standing in reversed(standings.values())
        if not standing.settled
    ]
    outcomes = effort.executor.map(take_turn, turns)
    standings.update({standing.coalition: standing for standing, _ in outcomes})
    kept = (
        replace(standing, prices=(), watches=()) if standing.settled else standing for standing in standings.values()
    )
    digests = {area: submissions[area].input_digest for area in market.areas}
    return Signal(
        market.name,
        day,
        number,
        digests,
        tuple(request for _, asked in outcomes for request in asked),
        tuple(kept),
        effort.options,
    )


def current_standings(
    market: Market, catalogues: Mapping[str, Catalogue], signal: Signal | None, coalitions: tuple[Coalition, ...]
) -> dict[Coalition, Standing]:
    """A coalition starts again from its members' stand-alone solutions if the input of any of them has changed."""
    known = {standing.coalition: standing for standing in signal.standings} if signal else {}
    standings = {}
    for coalition in coalitions:
        standing = known.get(coalition)
        if not (
            signal
            and standing
            and all(
                signal.input_digests.get(area) == catalogues[area].submission.input_digest
                and key in catalogues[area].choosable
                for area, key in zip(coalition, standing.choice, strict=True)
            )
        ):
            standing = Standing(coalition, tuple(catalogues[area].standalone for area in coalition), np.inf)
        proof = best_proof(market, coalition, catalogues).values()
        standings[coalition] = replace(standing, lower_bound=sum(bound.value for bound in proof) if proof else None)
    return standings


def _budget(market: Market, standing: Standing, count: int, rows: int, with_moves: bool) -> Budget:
    """The more coalitions there are, the less each of the middling ones weighs in a payment."""
    size = len(standing.coalition)
    if size == 1:
        return Budget(0, 12, 1, 2)
    proofs = 6 if standing.coalition in market.parts(market.areas) else 2 if count <= _FEW_COALITIONS else 0
    if not with_moves:
        return Budget(6, 60, 12, proofs)
    if proofs:
        # A round sees a smaller part of a large problem, and a wide gap leaves more to be found.
        stubborn = rows > _LARGE_ROWS and standing.cost - (standing.lower_bound or 0) > abs(standing.cost) / 100
        return Budget(6, 40, 12 if stubborn else 6, proofs)
    if count > _MANY_COALITIONS:
        return Budget(2, 2, 1, 0)
    return Budget(3, 20, 6, 0) if size == 2 else Budget(3, 8, 2 if size == 3 else 1, 0, least_gain=3.0)


def _turn(
    market: Market,
    periods: int,
    standing: Standing,
    standings: Mapping[Coalition, Standing],
    catalogues: Mapping[str, Catalogue],
    answered: int,
    effort: Effort,
) -> Turn:
    coalition, inside = standing.coalition, set(standing.coalition)
    others = (other for other in standings.values() if other is not standing and np.isfinite(other.cost))
    similar = sorted(others, key=lambda other: len(inside.symmetric_difference(other.coalition)))
    shortlist, guide, moves = {}, {}, {}
    for area, best, watch in zip(
        coalition, standing.choice, standing.watches or [Watch()] * len(coalition), strict=True
    ):
        own = catalogues[area]
        borrowed = list(
            dict.fromkeys(other.choice[other.coalition.index(area)] for other in similar if area in other.coalition)
        )
        moves[area] = own.move_menu(coalition, answered, watch)
        recent = own.offered(coalition, answered) if moves[area] else own.offered(coalition)[:_RECENT_WITHOUT_MOVES]
        if standing.proof_rounds:
            recent = own.offered(coalition, answered - standing.proof_rounds + 1)
        first_time = [] if np.isfinite(standing.cost) else [*borrowed[:_BORROWED], *own.unprompted()]
        shortlist[area] = own.exact_menu([best, *recent, *first_time], watch)
        fractional = [*own.fractional(coalition)[:_FRACTIONAL], *own.fractional_nearby(coalition)[:_RECENT]]
        guide[area] = own.menu(
            [*fractional, best, *recent, *own.offered(coalition)[:_RECENT], *own.unprompted()[:6]], watch
        )
    offered = {area: menu for area, menu in moves.items() if menu}
    complete = len(offered) == len(coalition)
    rows = sum(menu.problem.matrix.shape[0] for menu in guide.values() if isinstance(menu, SolutionMenu))
    with_moves = complete or standing.commit_rounds == 0 or standing.proof_rounds > 0
    budget = _budget(market, standing, len(standings), rows, with_moves)
    prices = {area: bound.prices for area, bound in best_proof(market, coalition, catalogues).items()}
    alone = sum(
        abs(bound)
        for area in market.areas
        if (area,) in standings and (bound := standings[(area,)].lower_bound) is not None
    )
    return Turn(
        market,
        periods,
        standing,
        shortlist,
        guide,
        offered if complete else None,
        prices,
        alone,
        budget,
        effort.options,
        effort.deadline,
    )
