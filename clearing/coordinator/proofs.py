"""Proof rounds: which prices, and then which branch, to ask the members for bounds on."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from clearing.coordinator.bounds import Branch
from clearing.coordinator.menus import HullMenu, SolutionMenu
from clearing.coordinator.selection import Selection
from clearing.coordinator.turn import Outcome, Turn
from clearing.market import limits
from clearing.market.signal import Standing, Task
from clearing.solver import Solution

_WORTH_PROVING = 0.03
"""The least share of a gap that another round of proofs must be able to close."""
_PRICE_STEP, _TIES_IN_DOUBT = 0.1, 0.25
_IN_HULL = 8
_LEAST_WEIGHT, _LEAST_MW = 1e-4, 1e-3


def proof_round(turn: Turn, standing: Standing) -> Outcome:
    """First at the relaxation's prices. Later rounds step from the best so far toward those of the solutions' hull."""
    coalition = standing.coalition
    selection, solution = turn.relaxed()
    exchanges, prices = selection.exchanges(solution), selection.prices(solution)
    if standing.proof_rounds and turn.weakest.prices and len(coalition) > 1:
        hull = Selection(
            turn.market,
            {area: HullMenu(menu) if isinstance(menu, SolutionMenu) else menu for area, menu in turn.shortlist.items()},
        )
        if (mixed := hull.solve_lp()).found:
            # No prices can prove more than the hull costs.
            if standing.cost - mixed.objective > (1 - _WORTH_PROVING) * standing.gap:
                return replace(standing, proof_rounds=turn.budget.proof_rounds), []
            toward = hull.prices(mixed)
            prices = {area: best + 0.5 * (toward[area] - best) for area, best in turn.weakest.prices.items()}
    depth = standing.proof_rounds + 1 if len(coalition) == 1 else 0
    return replace(standing, proof_rounds=standing.proof_rounds + 1), [
        replace(turn.request(area, Task.PROVE, exchanges[area], prices[area]), start=key, depth=depth)
        for area, key in zip(coalition, standing.choice, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class _Mixture:
    """The cheapest mixture of a branch's known solutions. No prices near the branch's prove more than it costs."""

    branch: Branch
    menus: dict[str, SolutionMenu]
    hull: Selection
    mixed: Solution


def branch_round(turn: Turn, standing: Standing) -> Outcome:
    """Asks for better bounds on the weakest branch. Where other prices cannot give them, it is split first."""
    turn = replace(turn, standing=standing)
    mixture = _mixture(turn, turn.weakest)
    while mixture and mixture.mixed.objective - mixture.branch.bound < _WORTH_PROVING * standing.gap:
        mixture = _weaker_half(turn, mixture)
    if mixture is None:
        return replace(standing, settled=True), []
    exchanges, prices = mixture.hull.exchanges(mixture.mixed), mixture.hull.prices(mixture.mixed)
    return replace(standing, proof_rounds=standing.proof_rounds + 1), [
        replace(
            turn.request(area, Task.PROVE, exchanges[area], prices[area]),
            start=menu.keys[0],
            conditions=mixture.branch.conditions_on(area),
        )
        for area, menu in mixture.menus.items()
    ]


def _price_step(turn: Turn, branch: Branch) -> float:
    """How far prices may move in a round: a share of their size, or what would close the gap on a share of the ties."""
    on_ties = (branch.prices[area][: len(menu.coupling.ties)] for area, menu in turn.offered.items())
    size = max(float(np.abs(prices).mean()) for prices in on_ties)
    capacity = turn.periods * sum(tie.limit_mw for tie in turn.market.ties_within(turn.offered))
    return max(_PRICE_STEP * size, (turn.standing.cost - branch.bound) / max(_TIES_IN_DOUBT * capacity, _LEAST_MW))


def _mixture(turn: Turn, branch: Branch) -> _Mixture | None:
    menus, hulls, step = {}, {}, _price_step(turn, branch)
    for area, menu in turn.offered.items():
        conditions = branch.conditions_on(area)
        within = [each for each in menu.solutions if all(condition.met_by(each) for condition in conditions)]
        if not within:
            return None
        menus[area] = replace(menu, solutions=tuple(within[:_IN_HULL]))
        hulls[area] = HullMenu(menus[area], (branch.prices[area] - step, branch.prices[area] + step))
    hull = Selection(turn.market, hulls)
    return _Mixture(branch, menus, hull, mixed) if (mixed := hull.solve_lp()).found else None


def _weaker_half(turn: Turn, mixture: _Mixture) -> _Mixture | None:
    if len(mixture.branch.path) >= limits.BRANCH_DEPTH or (split := _widest_split(mixture)) is None:
        return None
    halves = (_mixture(turn, branch) for branch in mixture.branch.halves(*split))
    return min(filter(None, halves), key=lambda half: half.mixed.objective, default=None)


def _widest_split(mixture: _Mixture) -> tuple[str, int, float] | None:
    """The area, period and minimum output that part the solutions in the mixture that differ most over the day.

    Units of one size can stand in for each other, so the area's total parts them better than any one bus does.
    """
    distance: dict[tuple[str, bytes], float] = defaultdict(float)
    places = defaultdict(list)
    for area, menu in mixture.menus.items():
        others = mixture.mixed.values[mixture.hull.members[area].x]
        weights = np.append(1 - others.sum(), others)
        used = weights > _LEAST_WEIGHT
        totals = np.array([solution.base_mw.sum(axis=0) for solution in menu.solutions])[used]
        for period, outputs in enumerate(totals.T):
            for low, high in pairwise(np.sort(outputs)):
                if high - low > _LEAST_MW:
                    above = outputs > low
                    share, parting = weights[used][above].sum(), (area, above.tobytes())
                    distance[parting] += min(share, 1 - share) * (high - low)
                    places[parting].append((area, period, float(low + high) / 2))
    if not distance:
        return None
    widest = places[max(distance, key=distance.__getitem__)]
    return widest[len(widest) // 2]
