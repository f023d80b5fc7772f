"""Defines what every stage of the search offers to the loop."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from clearing.coordinator.iteration import Iteration
from clearing.market.requests import Request
from clearing.market.search import StageState, Stop


@dataclass(frozen=True, eq=False)
class StageOutcome:
    """This is the result of one iteration of a heuristic or bounding method that the coordinator runs.

    The result holds the method's requests to the areas. A method that makes no requests has finished.
    """

    requests: Sequence[Request] = ()
    state: StageState | None = None
    """This is the stage's own progress, such as its count of rounds, which its `step` gets back in the next round."""
    reason: Stop | None = None
    """This is the reason why the stage ended, such as the gap being reached. Only stages that seek schedules set it."""


class Stage(ABC):
    """A stage is one method, such as column generation, in the sequence that solves a coalition's UC problem.

    It may lower the schedule's cost, or raise the lower bound on that cost. Each stage is a frozen dataclass of its
    work limits and stopping rules.
    """

    name: ClassVar[str]
    waits_for_all: ClassVar[bool] = False
    """If true, no coalition begins this stage until every coalition has finished the earlier ones."""
    queues: ClassVar[bool] = False
    """If true, only a limited number of coalitions run this stage at a time, and the others wait in a queue.

    The smallest coalitions go first, as the others build on their solutions.
    """

    @abstractmethod
    def applies(self, iteration: Iteration) -> bool:
        """Say whether to run this step, such as column generation, in optimising a coalition's schedule."""

    @abstractmethod
    def step(self, iteration: Iteration, state: Any) -> StageOutcome:
        """Run one iteration of a method, such as column generation, that optimises a coalition's unit commitment.

        Return requests for the areas, or none if the method has finished. `state` is what the previous call saved, or
        None on the first call.
        """
