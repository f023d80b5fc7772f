"""All that one coalition's turn in a round works from. It is a job of its own, so it may run anywhere."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from clearing.coordinator.budget import Budget, budget_for
from clearing.coordinator.menus import Menu, SolutionMenu
from clearing.coordinator.pulls import pulls_on
from clearing.coordinator.selection import Selection
from clearing.coordinator.shortlists import Catalogue, best_proof
from clearing.market.arrays import Floats
from clearing.market.digest import digest
from clearing.market.errors import SolveError
from clearing.market.network import Watch
from clearing.market.options import Deadline, Effort, Options
from clearing.market.rules import Coalition, Market
from clearing.market.signal import Request, Standing, Task
from clearing.solver import Emphasis, Limits, Solution

_BORROWED = 2
"""How many solutions a first shortlist takes from the best schedules of similar coalitions."""
_FRACTIONAL, _UNPROMPTED, _RECENT, _RECENT_WITHOUT_MOVES = 8, 6, 3, 8
"""How many columns of each kind a menu takes."""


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
    """Those of the best bound so far."""
    market_cost: float
    """Roughly, of all areas together."""
    budget: Budget
    options: Options
    deadline: Deadline

    def limits(self, gap_share: float = 0.05, nodes: int = 50, emphasis: Emphasis = "branch") -> Limits:
        """By default, those of a choice among whole solutions."""
        gap, seconds = gap_share * self.options.gap, self.deadline.seconds_left
        return Limits(gap, nodes=nodes, seconds=seconds, backend=self.options.backend, emphasis=emphasis)

    def request(self, area: str, task: Task, exchange: Floats, prices: Floats, stiffness: float = 0.0) -> Request:
        pulls = pulls_on(self.market, area, self.guide, prices, stiffness) if stiffness else ()
        return Request(area, self.standing.coalition, task, exchange, prices, pulls)

    def relaxed(self) -> tuple[Selection, Solution]:
        selection = Selection(self.market, self.guide)
        if not (solution := selection.solve_lp()).found:
            names = "+".join(self.guide)
            raise SolveError(f"no exchange suits the solutions of coalition {names}, even with shedding and spill")
        return selection, solution

    def random(self) -> np.random.Generator:
        coalition = int(digest(self.standing.coalition)[:8], 16)
        return np.random.default_rng([self.options.seed, self.standing.commit_rounds, coalition])


def prepare_turn(
    market: Market,
    standing: Standing,
    standings: Mapping[Coalition, Standing],
    catalogues: Mapping[str, Catalogue],
    last_signal: int,
    effort: Effort,
) -> Turn:
    coalition = standing.coalition
    shortlist, guide, moves = {}, {}, {}
    watches = standing.watches or (Watch(),) * len(coalition)
    for area, best, watch in zip(coalition, standing.choice, watches, strict=True):
        own = catalogues[area]
        recent = own.offered(coalition)[:_RECENT_WITHOUT_MOVES]
        if menu := own.move_menu(coalition, last_signal, watch):
            moves[area], recent = menu, own.offered(coalition, since=last_signal)
        if standing.proof_rounds:
            recent = own.offered(coalition, since=last_signal - standing.proof_rounds + 1)
        at_first = [] if math.isfinite(standing.cost) else [*_borrowed(area, standing, standings), *own.unprompted()]
        shortlist[area] = own.exact_menu([best, *recent, *at_first], watch)
        fractional = [*own.fractional(coalition)[:_FRACTIONAL], *own.fractional_nearby(coalition)[:_RECENT]]
        whole = [best, *recent, *own.offered(coalition)[:_RECENT], *own.unprompted()[:_UNPROMPTED]]
        guide[area] = own.menu([*fractional, *whole], watch)
    from_all = len(moves) == len(coalition)
    with_moves = from_all or standing.commit_rounds == 0 or standing.proof_rounds > 0
    rows = sum(menu.problem.matrix.shape[0] for menu in guide.values() if isinstance(menu, SolutionMenu))
    return Turn(
        market=market,
        periods=catalogues[coalition[0]].periods,
        standing=standing,
        shortlist=shortlist,
        guide=guide,
        moves=moves if from_all else None,
        best_prices={area: bound.prices for area, bound in best_proof(market, coalition, catalogues).items()},
        market_cost=sum(abs(standings[(area,)].lower_bound or 0.0) for area in market.areas),
        budget=budget_for(market, standing, len(standings), rows, with_moves),
        options=effort.options,
        deadline=effort.deadline,
    )


def _borrowed(area: str, standing: Standing, standings: Mapping[Coalition, Standing]) -> list[str]:
    others = [each for each in standings.values() if area in each.coalition and math.isfinite(each.cost)]
    others.sort(key=lambda each: len(set(standing.coalition) ^ set(each.coalition)))
    return list(dict.fromkeys(each.choice[each.coalition.index(area)] for each in others))[:_BORROWED]
