"""The stages of a coalition's search, one file each. Each says when it applies, takes a step, and says why it ended."""

from collections.abc import Callable
from dataclasses import dataclass

from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.stages import (
    branching,
    columns,
    crossover,
    dive,
    dual_bound,
    local_search,
    proximal,
    relaxation,
    unit_branching,
)


@dataclass(frozen=True)
class Stage:
    name: str
    """As it is stored in a signal."""
    applies: Callable[[Iteration], bool]
    step: Callable[[Iteration], Step]
    seeks_schedules: bool = False
    """If so, the reason why it ended is the reason why the search stopped, unless a later such stage gives one."""


WAITING_STAGE = "crossover"
STAGES = (
    # Where every member sends moves:
    Stage("column generation", columns.applies, columns.step),
    Stage("dive", dive.applies, dive.step),
    Stage("unit branching", unit_branching.applies, unit_branching.step),
    Stage(WAITING_STAGE, crossover.applies, crossover.step),
    Stage("local search", local_search.applies, local_search.step, seeks_schedules=True),
    # Where some member sends whole solutions only, or the direct description:
    Stage("relaxation", relaxation.applies, relaxation.step),
    Stage("proximal search", proximal.applies, proximal.step, seeks_schedules=True),
    # Where the gap is still wide:
    Stage("dual bound", dual_bound.applies, dual_bound.step),
    Stage("branching", branching.applies, branching.step),
)
BOUNDING_STAGES = ("dual bound", "branching", "done")
"""From these on, the incumbent is no longer searched for."""
