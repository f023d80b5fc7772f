"""All that one coalition's turn in a round works from. It is a job of its own, so it may run anywhere."""

from dataclasses import dataclass, replace

import numpy as np

from clearing.coordinator.bounds import Branch
from clearing.coordinator.budget import Budget
from clearing.coordinator.menus import Menu, SolutionMenu
from clearing.coordinator.pulls import pulls_on
from clearing.coordinator.selection import Selection
from clearing.market.arrays import Floats
from clearing.market.digest import digest
from clearing.market.errors import SolveError
from clearing.market.options import Deadline, Options
from clearing.market.rules import Market
from clearing.market.signal import MOVING_MEMBERS, Request, Standing, Task
from clearing.solver import Emphasis, Limits, Solution

Outcome = tuple[Standing, list[Request]]


@dataclass(frozen=True, eq=False)
class Turn:
    """Menus by member: `shortlist` to choose from, `guide` to set prices, and `moves` if all members sent them.

    A coalition may take several turns side by side in one round: one for each batch of moves, and one for a proof.
    """

    market: Market
    periods: int
    standing: Standing
    shortlist: dict[str, Menu]
    guide: dict[str, Menu]
    weakest: Branch
    """What holds the bound down, once proofs have begun."""
    offered: dict[str, SolutionMenu]
    """Once a bound may branch: all that each member has offered this coalition, its best and then the newest first."""
    market_cost: float
    """Roughly, of all areas together."""
    gap_of_parts: float | None
    """If the coalition is to start from its parts' schedules: the widest of their gaps, as a share of cost."""
    alone: bool
    """Whether no other coalition searches in this round."""
    budget: Budget
    options: Options
    deadline: Deadline
    moves: dict[str, Menu] | None = None
    batch: int = 0
    batches: int = 1
    searches: bool = True
    proves: bool = True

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

    def moves_in_focus(self) -> dict[str, Menu]:
        """After its first round, a large coalition lets a few neighbouring members move at a time."""
        assert self.moves is not None
        members = self.standing.coalition
        if len(members) <= MOVING_MEMBERS or (self.standing.commit_rounds <= 2 and not self.alone):
            return self.moves
        random = self.random()
        focus = [members[random.permutation(len(members))[self.batch % len(members)]]]
        while len(focus) < MOVING_MEMBERS:
            ends = [end for area in focus for tie in self.market.ties_of(area) for end in (tie.from_area, tie.to_area)]
            outside = [end for end in ends if end in members and end not in focus]
            focus.append(outside[random.integers(len(outside))])
        return {
            area: replace(menu, moves=None) if area not in focus and isinstance(menu, SolutionMenu) else menu
            for area, menu in self.moves.items()
        }

    def random(self) -> np.random.Generator:
        coalition = int(digest(self.standing.coalition)[:8], 16)
        return np.random.default_rng([self.options.seed, self.standing.commit_rounds, coalition])
