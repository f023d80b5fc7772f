"""The options, the deadline and the executor with which a day is solved."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol, TypeVar

from clearing.market.errors import Fault, InputError
from clearing.market.wire.schema import ADDED_LATER, stored

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


@stored("Options", "gap time_limit_s backend seed samples exact_areas reuse moves direct tighten")
@dataclass(frozen=True)
class Options:
    """These are all the solve settings that can change a day's result, and so are recorded with it.

    The number of workers is not among them, since it cannot change the result.
    """

    gap: float = 1e-4
    """This is the relative optimality gap at which a coalition's solve ends. It ends sooner if it stops improving."""
    time_limit_s: float | None = None
    backend: Literal["highs", "scip"] = "highs"
    seed: int = 0
    samples: int = 32
    """This many random orders of the areas are drawn when the Shapley value is estimated by sampling."""
    exact_areas: int = 12
    """The Shapley value is exact for up to 2 ** `exact_areas` - 1 connected coalitions, and is sampled beyond that."""
    reuse: bool = True
    """If true, each area starts from its UC solutions of earlier days when it builds today's submission."""
    moves: bool = True
    """If true, areas also submit moves: alternative on/off schedules for single units, with their costs.

    Moves make the coordinator's rounds far more effective, but reveal more of an area's costs.
    """
    direct: tuple[str, ...] = ()
    """These areas keep their units and dispatch LP private, and submit only Benders cuts on their cost of tie flows."""
    tighten: bool = field(default=True, metadata=ADDED_LATER)
    """If true, the solve goes on after the schedules are found, only to prove higher lower bounds on their costs.

    That changes no payment.
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "direct", tuple(sorted(set(self.direct))))
        rules = {
            "the gap must be at least 0 and below 1": 0 <= self.gap < 1,
            "the time limit must be a positive number of seconds": self.time_limit_s is None
            or 0 < self.time_limit_s < 1e9,
            "the backend must be highs or scip": self.backend in ("highs", "scip"),
            "the seed must be from 0 to 2147483647": 0 <= self.seed < 2**31,
            "the number of samples must be from 2 to 100000": 2 <= self.samples <= 100_000,
            "the most areas for an exact Shapley value must be from 1 to 14": 1 <= self.exact_areas <= 14,
        }
        if broken := [Fault(rule) for rule, holds in rules.items() if not holds]:
            raise InputError(broken)


@dataclass(frozen=True)
class Deadline:
    """This is the wall-clock time by which solving must stop, in any process. `allowed_s` is the whole time allowed."""

    at: float = math.inf
    allowed_s: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        """Return the deadline that lies so many seconds from now. None gives one that never passes."""
        return cls() if seconds is None else cls(time.time() + seconds, seconds)

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.at - time.time())

    @property
    def is_half_gone(self) -> bool:
        """This is true once more than half of the allowed time has gone."""
        return self.seconds_left < self.allowed_s / 2

    @property
    def has_passed(self) -> bool:
        return self.seconds_left == 0.0


class Executor(Protocol):
    """An executor runs independent jobs. Functions are module-level and pure, so a lost job can simply be run again."""

    def map(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome]:
        """Apply the function to each job, starting them in order, and return the outcomes in that order."""


class InProcess:
    """This executor runs each job in turn, in the calling process."""

    def map(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome]:
        return [function(job) for job in jobs]


@dataclass(frozen=True)
class SolveContext:
    """This holds what a solve runs with: the solver options, the deadline and the executor for parallel jobs."""

    options: Options = Options()
    deadline: Deadline = Deadline()
    executor: Executor = field(default_factory=InProcess)
    skipped: frozenset[tuple[str, ...]] = frozenset()
    """These coalitions of areas are not solved, because the calling multi-day study already knows their costs.

    They never include a single area, or a coalition whose schedule is the day's cleared one.
    """
