"""This module delays starting worker processes until enough solver work has been done to be worth their start-up."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from clearing.market.options import Executor, Job, Outcome
from clearing.roles.executors import Work

_WORTH_WORKERS_S = 4.0
"""Worker processes are started only after parallelisable jobs have used this many CPU seconds in this process.

By then two workers would have saved about as much time as it takes to start them.
"""


class WorkersWhenBusy:
    """This executor runs jobs in this process at first, and hands them to `workers` once there is enough work.

    It switches when parallelisable jobs have used `after_s` CPU seconds, which a small area never does. Jobs are pure,
    so where one runs changes no result.
    """

    def __init__(self, workers: Executor, after_s: float = _WORTH_WORKERS_S) -> None:
        self._workers, self._left_s = workers, after_s

    def map(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome]:
        outcomes: list[Outcome] = []
        while len(outcomes) < len(jobs) and self._left_s > 0:
            began = time.thread_time()
            outcomes.append(function(jobs[len(outcomes)]))
            self._left_s -= (time.thread_time() - began) * (len(jobs) > 1)
        return outcomes + self._workers.map(function, jobs[len(outcomes) :])


@contextmanager
def paced_executor(work: Work) -> Iterator[Executor]:
    """Provide an executor that runs jobs in this process, and starts local workers only once there is enough work.

    If `work` names a cluster, every job goes there instead, since its workers are running already.
    """
    with work.executor() as executor:
        yield executor if work.scheduler else WorkersWhenBusy(executor)
