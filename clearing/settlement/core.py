"""Tests whether payoffs lie in the game's core, so that no coalition of areas would gain by leaving the market.

The game is not convex, so the Shapley value may fail this. A coalition's excess is what it gains by leaving. It is the
sum of its connected parts' excesses, so the connected coalitions decide the verdict. An excess of up to one minor unit
(such as a cent) for each member is put down to rounding.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from clearing.market.arrays import Floats
from clearing.market.errors import SolveError
from clearing.market.result import CoreVerdict
from clearing.market.rules import Coalition
from clearing.settlement.game import Costs, Game
from clearing.solver import Builder, solve


def core_verdict(game: Game, payoffs: Mapping[str, int], shapley: bool, listed: Costs) -> CoreVerdict:
    """Say whether the payoffs are inside or outside the game's core, or whether the core is empty.

    `listed` has the cost of each coalition. Set `shapley` if the payoffs are Shapley values, since optimality gaps then
    make the payoffs uncertain too.
    """

    def excess_of(members: Coalition) -> int:
        return -sum(map(payoffs.__getitem__, members)) - listed[members]

    if not (smaller := game.proper_coalitions):
        return CoreVerdict("inside", True, None, 0)
    beyond_rounding = np.array([excess_of(members) - len(members) for members in smaller])
    inside = bool(np.all(beyond_rounding <= 0))
    coalition = None if inside else max((members for members in listed if members != game.areas), key=excess_of)
    most = excess_of(coalition) if coalition else 0
    if not inside and _is_empty(game, game.savings(smaller)):
        return CoreVerdict("empty", True, coalition, most)  # lower costs for smaller coalitions leave it empty
    if game.gaps is None:
        return CoreVerdict("inside" if inside else "outside", False, coalition, most)
    gaps = np.array([game.gaps[members] for members in smaller], float)
    fall, rise = _excess_ranges(game, gaps) if shapley else (np.zeros_like(gaps), gaps)
    if inside:
        return CoreVerdict("inside", bool(np.all(beyond_rounding + np.maximum(rise, gaps) <= 0)), None, 0)
    proven = bool(np.any(beyond_rounding + fall > 0)) and not _is_empty(game, game.savings(smaller) + gaps)
    return CoreVerdict("outside", proven, coalition, most)


def _excess_ranges(game: Game, gaps: Floats) -> tuple[Floats, Floats]:
    """Return how far each coalition's excess could fall and rise if all optimality gaps were closed.

    The excess is what a coalition gains by leaving, relative to its Shapley payoffs. Falls are negative. All arrays
    follow the order of `game.proper_coalitions`.
    """
    smaller = game.proper_coalitions
    weights = np.array([[float(game.weights[members].get(area, 0)) for members in smaller] for area in game.areas])
    fall, rise = np.zeros_like(gaps), np.zeros_like(gaps)
    for n, members in enumerate(game.membership(smaller)):
        change = -(members @ weights) * gaps
        change[n] += gaps[n]
        fall[n], rise[n] = np.minimum(change, 0).sum(), np.maximum(change, 0).sum()
    return fall, rise


def _is_empty(game: Game, savings: Floats) -> bool:
    """Say whether the core is empty: no split of the market's savings gives every coalition what it could save alone.

    `savings` holds what each of `game.proper_coalitions` could save alone.
    """
    members = game.membership(game.proper_coalitions)
    model = Builder()
    share = model.columns(len(game.areas), -np.inf, cost=1.0)
    model.matrix_rows([(sparse.csr_array(members), share)], lower=savings - members.sum(axis=1))
    solution = solve(model.model())
    if not solution.found:
        raise SolveError("the solver did not finish the test of the core")
    return bool(solution.objective > game.total_savings + 1e-3)
