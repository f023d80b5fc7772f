"""The rules by which a stage of the search ends. Each returns its reason, or None to let the stage go on."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol, TypeVar

from clearing.coordinator.iteration import Iteration
from clearing.market.options import Options
from clearing.market.search import BoundState, ImprovementState, StageState, Stop

State_contra = TypeVar("State_contra", bound=StageState, contravariant=True)
_NARROW_GAP = 1e-3


class StoppingRule(Protocol[State_contra]):
    """A stopping rule is called in each round of a stage (a phase of a coalition's search for its cheapest schedule).

    It returns a reason to end the stage, or None to let it go on.
    """

    def __call__(self, iteration: Iteration, state: State_contra) -> Stop | None: ...


def first_reason(rules: Iterable[StoppingRule[State_contra]], iteration: Iteration, state: State_contra) -> Stop | None:
    """Try the stopping rules in order, and return the first reason for stopping that one gives, or else None."""
    return next(filter(None, (rule(iteration, state) for rule in rules)), None)


def narrow_gap(iteration: Iteration) -> float:
    """Return the optimality gap, in money, at or below which a coalition's lower bound is not worth raising.

    By default it is 0.1% of the coalition's cost. Halving the user's target gap from its default halves this too.
    It is never less than the target gap.
    """
    asked = iteration.options.gap
    return max(asked, _NARROW_GAP * min(asked / Options().gap, 1.0)) * abs(iteration.best_cost) + 1e-6


@dataclass(frozen=True)
class RoundLimit:
    """This rule ends a stage of a coalition's search after `rounds` rounds, in case no other rule has ended it."""

    rounds: int = 40

    def __call__(self, iteration: Iteration, state: StageState) -> Stop | None:
        return Stop.ROUND_LIMIT if state.rounds >= self.rounds else None


@dataclass(frozen=True)
class GapReached:
    """This rule ends a stage of a coalition's search once its cost is proven within the user's optimality gap."""

    def __call__(self, iteration: Iteration, state: StageState) -> Stop | None:
        return Stop.GAP if iteration.is_within_gap() else None


@dataclass(frozen=True)
class CostStalling:
    """This rule ends a coalition's search for cheaper schedules once another round is unlikely to save enough.

    The likely saving starts as the optimality gap per area. It is divided by `decay` for each round in a row that saves
    too little. The search ends once it is within the error allowed in the coalition's cost.
    """

    decay: float
    least_rounds: int = 0
    """If a coalition's schedule will be run, `decay` applies only from this many consecutive rounds with no saving.

    Its excess cost is a real loss. That holds only while its gap exceeds `narrow_gap`, as a narrow gap limits the loss.
    """

    def __call__(self, iteration: Iteration, state: ImprovementState) -> Stop | None:
        share = min(iteration.gap, abs(iteration.best_cost)) / len(iteration.pools)
        may_lose = iteration.effort.cleared and iteration.gap > narrow_gap(iteration)
        stalled = 0 if may_lose and state.stalled < self.least_rounds else state.stalled
        if share / self.decay**stalled > iteration.effort.tolerance:
            return None
        return Stop.STALLED if state.stalled else Stop.NARROW_GAP


@dataclass(frozen=True)
class GapNarrow:
    """This rule stops raising a coalition's lower bound once its optimality gap is too narrow to be worth the work."""

    def __call__(self, iteration: Iteration, state: BoundState) -> Stop | None:
        return Stop.GAP if iteration.gap <= narrow_gap(iteration) else None


@dataclass(frozen=True)
class BoundStalling:
    """This rule ends the work on a lower bound once its last two rounds have closed less than `share` of the gap."""

    share: float = 0.03

    def __call__(self, iteration: Iteration, state: BoundState) -> Stop | None:
        if len(state.bounds) < 3:
            return None
        before, now = state.bounds[-3], state.bounds[-1]
        return Stop.STALLED if abs(now - before) < self.share * (iteration.best_cost - before) else None


@dataclass(frozen=True)
class BoundBudget:
    """This rule stops raising a coalition's lower bound once the coalition has used up its allowance of rounds.

    The full allowance is `rounds` at the default target gap, twice that at a tenth of that gap, and three times at a
    hundredth. A coalition with little weight in the sharing of savings gets only a fraction of the allowance.
    """

    rounds: int = 10

    def __call__(self, iteration: Iteration, state: BoundState) -> Stop | None:
        finer = math.log10(Options().gap / min(max(iteration.options.gap, 1e-8), Options().gap))
        allowed = self.rounds * (1 + finer) * iteration.effort.bound_share
        return Stop.ROUND_LIMIT if state.rounds + 1 > allowed + 1e-9 else None
