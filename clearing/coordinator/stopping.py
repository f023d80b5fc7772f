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
    """A stopping rule decides, at each iteration, whether an optimisation method should stop.

    Calling it returns the reason to stop, or None to go on.
    """

    def __call__(self, iteration: Iteration, state: State_contra) -> Stop | None: ...


def first_reason(rules: Iterable[StoppingRule[State_contra]], iteration: Iteration, state: State_contra) -> Stop | None:
    """Try the stopping rules in order, and return the first reason for stopping that one gives, or else None."""
    return next(filter(None, (rule(iteration, state) for rule in rules)), None)


def narrow_gap(iteration: Iteration) -> float:
    """Return the optimality gap, in money, at or below which a coalition's lower bound is not worth raising.

    With default options this is 0.1% of the coalition's cost. It is never less than the user's target gap.
    """
    asked = iteration.options.gap
    return max(asked, _NARROW_GAP * min(asked / Options().gap, 1.0)) * abs(iteration.best_cost) + 1e-6


@dataclass(frozen=True)
class RoundLimit:
    """This stopping rule caps the number of iterations of a scheduling method, such as column generation."""

    rounds: int = 40

    def __call__(self, iteration: Iteration, state: StageState) -> Stop | None:
        return Stop.ROUND_LIMIT if state.rounds >= self.rounds else None


@dataclass(frozen=True)
class GapReached:
    """This stopping rule fires once a coalition's best schedule is proven optimal to within the user's gap."""

    def __call__(self, iteration: Iteration, state: StageState) -> Stop | None:
        return Stop.GAP if iteration.is_within_gap() else None


@dataclass(frozen=True)
class CostStalling:
    """This rule stops optimising a coalition's schedule once the likely further saving is within tolerance.

    The likely saving is the optimality gap per area, divided by `decay` for each consecutive iteration with little
    progress.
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
    """This rule stops work on a lower bound once two iterations together close too little of the gap.

    `share` is the fraction of the optimality gap that they must close for the work to go on.
    """

    share: float = 0.03

    def __call__(self, iteration: Iteration, state: BoundState) -> Stop | None:
        if len(state.bounds) < 3:
            return None
        before, now = state.bounds[-3], state.bounds[-1]
        return Stop.STALLED if abs(now - before) < self.share * (iteration.best_cost - before) else None


@dataclass(frozen=True)
class BoundBudget:
    """This rule limits the number of iterations spent on raising the lower bound on a coalition's cost.

    The limit is `rounds` by default, and grows by as much for each tenfold cut in the user's target gap. It is lower
    for a coalition that has little effect on how the areas share their savings.
    """

    rounds: int = 10

    def __call__(self, iteration: Iteration, state: BoundState) -> Stop | None:
        finer = math.log10(Options().gap / min(max(iteration.options.gap, 1e-8), Options().gap))
        allowed = self.rounds * (1 + finer) * iteration.effort.bound_share
        return Stop.ROUND_LIMIT if state.rounds + 1 > allowed + 1e-9 else None
