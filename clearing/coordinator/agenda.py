"""Which turns a round holds, what each is given to work from, and what a coalition keeps of its turns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from clearing.coordinator.bounds import Branch, weakest_branch
from clearing.coordinator.budget import budget_for, builds_on_parts
from clearing.coordinator.menus import SolutionMenu
from clearing.coordinator.seams import patchwork
from clearing.coordinator.shortlists import Catalogue, best_nearby
from clearing.coordinator.turn import Outcome, Turn
from clearing.market.network import Watch
from clearing.market.options import Effort
from clearing.market.rules import Coalition, Market
from clearing.market.signal import Standing

_BORROWED, _BORROWED_FROM_PARTS = 2, 5
"""How many solutions a first shortlist takes from the best schedules of similar coalitions."""
_FRACTIONAL, _UNPROMPTED, _RECENT, _RECENT_WITHOUT_MOVES = 8, 6, 3, 8
"""How many columns of each kind a menu takes."""


@dataclass(frozen=True, eq=False)
class Agenda:
    """The state of all coalitions once the areas have answered signal number `answered`."""

    market: Market
    catalogues: Mapping[str, Catalogue]
    standings: Mapping[Coalition, Standing]
    answered: int
    effort: Effort

    def turns(self) -> list[list[Turn]]:
        """Of each coalition that is neither settled nor waiting, the largest first."""
        unsettled = [standing for standing in reversed(list(self.standings.values())) if not standing.settled]
        searching = [set(each.coalition) for each in unsettled if len(each.coalition) > 1 and not each.searched]
        # The proofs of single areas are the longest jobs, so they wait to share one round.
        early = any(len(each.coalition) == 1 and not each.searched for each in unsettled)

        def waits(standing: Standing) -> bool:
            members = set(standing.coalition)
            if len(members) == 1:
                return early and standing.searched
            return (
                standing.commit_rounds > 0 and self._builds_on_parts(standing) and any(members > s for s in searching)
            )

        due = [standing for standing in unsettled if not waits(standing)]
        alone = sum(len(each.coalition) > 1 and not each.searched for each in due) == 1
        return [self._turns_of(standing, alone) for standing in due]

    def _builds_on_parts(self, standing: Standing) -> bool:
        return (
            standing.commit_rounds <= 1
            and builds_on_parts(standing.coalition, self.standings)
            and all(self.catalogues[area].submission.dispatch for area in standing.coalition)
        )

    def _turns_of(self, standing: Standing, alone: bool) -> list[Turn]:
        coalition, from_parts = standing.coalition, self._builds_on_parts(standing)
        watches = dict(zip(coalition, standing.watches or (Watch(),) * len(coalition), strict=True))
        offered = [self.catalogues[area].move_menus(coalition, self.answered, watches[area]) for area in coalition]
        batches = [dict(zip(coalition, menus, strict=True)) for menus in zip(*offered, strict=False)]
        with_moves = bool(batches) or standing.commit_rounds == 0 or standing.searched or from_parts
        budget = budget_for(self.market, standing, self.standings, with_moves, self.effort.options)
        recent_proofs = 1 if standing.proof_rounds > budget.proof_rounds else standing.proof_rounds
        shortlist, guide, with_proofs = {}, {}, {}
        borrowed = {} if math.isfinite(standing.cost) else best_nearby(coalition, self.standings.values())
        starts, free = dict(zip(coalition, standing.choice, strict=True)), set(coalition)
        if from_parts and borrowed and standing.commit_rounds:
            patched, free = patchwork(self.market, coalition, self.standings.values())
            starts |= patched
        for area, own_moves in zip(coalition, offered, strict=True):
            own, watch, best = self.catalogues[area], watches[area], starts[area]
            recent = own.offered(coalition, since=self.answered)
            if not (own_moves or standing.searched):
                recent = own.offered(coalition)[:_RECENT_WITHOUT_MOVES]
            if borrowed:
                recent = [*recent, *borrowed[area][: _BORROWED_FROM_PARTS if from_parts else _BORROWED]]
                recent = [*recent, *own.unprompted()] if area in free else []
            shortlist[area] = own.exact_menu([best, *recent], watch)
            proofs = own.offered(coalition, since=self.answered - recent_proofs + 1)
            with_proofs[area] = own.exact_menu([best, *(proofs or recent)], watch)
            fractional = [*own.fractional(coalition)[:_FRACTIONAL], *own.fractional_nearby(coalition)[:_RECENT]]
            whole = [best, *recent, *own.offered(coalition)[:_RECENT], *own.unprompted()[:_UNPROMPTED]]
            guide[area] = own.menu([*fractional, *whole], watch)
        turn = Turn(
            market=self.market,
            periods=self.catalogues[coalition[0]].periods,
            standing=standing,
            shortlist=with_proofs,
            guide=guide,
            weakest=weakest_branch(self.market, coalition, self.catalogues) if standing.proof_rounds else Branch(),
            offered=self._offered(standing, watches) if budget.branch_rounds and standing.proof_rounds else {},
            market_cost=sum(abs(self.standings[(area,)].lower_bound or 0.0) for area in self.market.areas),
            gap_of_parts=self._gap_of_parts(coalition) if from_parts else None,
            alone=alone,
            budget=budget,
            options=self.effort.options,
            deadline=self.effort.deadline,
        )
        if standing.searched or not batches:
            return [replace(turn, proves=standing.searched or len(coalition) > 1)]
        # Once a round has been idle, the cost is near enough to its last to tell whether a proof is called for.
        aside = bool(standing.idle_rounds or standing.proof_rounds) and standing.proof_rounds < turn.budget.proof_rounds
        searches = [
            replace(turn, shortlist=shortlist, moves=moves, batch=n, batches=len(batches), proves=not aside)
            for n, moves in enumerate(batches)
        ]
        return [*searches, replace(turn, searches=False)] if aside else searches

    def _offered(self, standing: Standing, watches: Mapping[str, Watch]) -> dict[str, SolutionMenu]:
        """Nothing if a member is in the direct form, which does not show its minimum output."""
        menus = {}
        for area, best in zip(standing.coalition, standing.choice, strict=True):
            own = self.catalogues[area]
            if not isinstance(menu := own.menu([best, *own.offered(standing.coalition)], watches[area]), SolutionMenu):
                return {}
            menus[area] = menu
        return menus

    def _gap_of_parts(self, coalition: Coalition) -> float:
        members = set(coalition)
        parts = (each for each in self.standings.values() if math.isfinite(each.gap) and members > set(each.coalition))
        return max((each.gap / max(abs(each.cost), 1.0) for each in parts), default=0.0)


def merged(turns: Sequence[Turn], outcomes: Sequence[Outcome]) -> Outcome:
    """The search that promises most, with the proof's requests and the best schedule that any turn has found."""
    standing, requests = min(
        (outcome for turn, outcome in zip(turns, outcomes, strict=True) if turn.searches),
        key=lambda outcome: min(outcome[0].cost, outcome[0].promised_cost or math.inf),
    )
    if turns[-1].searches:
        return standing, requests
    proved, proofs = outcomes[-1]
    best = min(standing, proved, key=lambda each: each.cost)
    settled = proved.settled and not requests
    standing = replace(standing, choice=best.choice, cost=best.cost, proof_rounds=proved.proof_rounds, settled=settled)
    return standing, [*requests, *proofs]
