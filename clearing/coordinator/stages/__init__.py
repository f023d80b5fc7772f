"""The stages of a coalition's search, one file each. Each says when it applies, takes a step, and says why it ended."""

from collections.abc import Callable, Iterable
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
    recombination,
    relaxation,
    unit_branching,
)
from clearing.market.signal import Search


@dataclass(frozen=True)
class Stage:
    name: str
    """As it is stored in a signal."""
    applies: Callable[[Iteration], bool]
    step: Callable[[Iteration], Step]
    seeks_schedules: bool = False
    """If so, the reason why it ended is the reason why the search stopped, unless a later such stage gives one."""
    waits_for: Callable[[Search, Search], bool] | None = None
    """Given a search that has come to this stage and another one: whether the first may not begin it yet."""


def _part_is_behind(search: Search, other: Search) -> bool:
    """Pairs finish their local search first, since what they find serves very many coalitions."""
    last = "local search" if len(other.coalition) <= 2 else "crossover"
    return set(other.coalition) < set(search.coalition) and not is_past(other, last)


def _still_searches(_: Search, other: Search) -> bool:
    return not is_past(other, "local search")


STAGES = (
    # Where every member sends moves:
    Stage("column generation", columns.applies, columns.step),
    Stage("dive", dive.applies, dive.step),
    Stage("unit branching", unit_branching.applies, unit_branching.step),
    Stage("crossover", crossover.applies, crossover.step, waits_for=_part_is_behind),
    Stage("local search", local_search.applies, local_search.step, seeks_schedules=True),
    Stage("recombination", recombination.applies, recombination.step, waits_for=_still_searches),
    # Where some member sends whole solutions only, or the direct description:
    Stage("relaxation", relaxation.applies, relaxation.step),
    Stage("proximal search", proximal.applies, proximal.step, seeks_schedules=True),
    # Where the gap is still wide. The areas' MIPs are slow, so all coalitions ask for them in the same rounds:
    Stage("dual bound", dual_bound.applies, dual_bound.step, waits_for=_still_searches),
    Stage("branching", branching.applies, branching.step),
)
NAMES = (*(stage.name for stage in STAGES), "done")


def place_of(search: Search) -> int:
    """Of its stage. A search that has none yet, or one of another release, is at the first."""
    return NAMES.index(search.stage) if search.stage in NAMES else 0


def is_past(search: Search, stage: str) -> bool:
    return search.stopped or place_of(search) > NAMES.index(stage)


def must_wait(search: Search, searches: Iterable[Search]) -> bool:
    waits_for = STAGES[place_of(search)].waits_for if search.waiting else None
    return waits_for is not None and any(waits_for(search, other) for other in searches)
