"""How hard to work on a day, and where."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol, TypeVar

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Options:
    """All that can change a result, and so is recorded with it. The number of workers cannot."""

    gap: float = 1e-4
    """Work on a coalition ends once its certified gap is this small, or sooner if rounds stop improving it."""
    time_limit_s: float | None = None
    backend: Literal["highs", "scip"] = "highs"
    seed: int = 0
    samples: int = 32
    """Orders of arrival to draw when the Shapley value is sampled."""
    exact_areas: int = 12
    """With more areas than this, the Shapley value is sampled."""
    reuse: bool = True
    """Whether solutions from earlier days seed today's sets."""


@dataclass(frozen=True)
class Deadline:
    """A moment on the wall clock, which worker processes share."""

    at: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        return cls() if seconds is None else cls(time.time() + seconds)

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.at - time.time())

    @property
    def passed(self) -> bool:
        return self.seconds_left == 0.0


class Executor(Protocol):
    """Runs independent jobs. Functions are module-level and pure, so a lost job can simply be run again."""

    def map(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome]:
        """Outcomes in the order of the jobs, which are started in that order."""


class InProcess:
    """The executor that runs each job in turn, here."""

    def map(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome]:
        return [function(job) for job in jobs]


@dataclass(frozen=True)
class Effort:
    """Options, with the deadline and the executor of one run."""

    options: Options = Options()
    deadline: Deadline = Deadline()
    executor: Executor = field(default_factory=InProcess)
