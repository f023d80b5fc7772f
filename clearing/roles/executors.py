"""This module runs jobs in local worker processes or on a Dask cluster. `Work` holds the settings that choose."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import loky
from threadpoolctl import threadpool_limits

from clearing.market.errors import InputError, SolveError, missing_extra
from clearing.market.options import Deadline, Executor, InProcess, Job, Options, Outcome, SolveContext

_ATTEMPTS = 3
_IDLE_S = 120
_CONNECT_S = 15
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# loky takes a worker that has grown by 300 MB for a leak, and replaces it. On a large grid that is only its models.
warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while some jobs", UserWarning, "loky")


def ignore_message(message: str) -> None:
    """Discard a message. This is the default callback for progress reports and warnings."""


@dataclass(frozen=True)
class Work:
    """This bundles the settings for running a command: solve options, parallelism, and callbacks for messages.

    If `options` is None, the options last used for the market day apply, or else the defaults. `workers` is the number
    of local processes, and `scheduler` the address of a Dask cluster to use instead.
    """

    options: Options | None = None
    workers: int | None = None
    scheduler: str | None = None
    progress: Callable[[str], None] = ignore_message
    warn: Callable[[str], None] = ignore_message

    @contextmanager
    def executor(self) -> Iterator[Executor]:
        """Provide an executor for parallel jobs (a Dask cluster, worker processes or this process), and then close it.

        Linear algebra is kept to one thread, since the order of a parallel sum could change a result.
        """
        if self.workers is not None and self.workers < 1:
            raise InputError("the number of workers must be at least 1")
        with ExitStack() as stack:
            stack.enter_context(threadpool_limits(1))
            if self.scheduler:
                yield stack.enter_context(closing(Cluster(self.scheduler)))
            elif (workers := self.workers or loky.cpu_count()) > 1:
                yield stack.enter_context(closing(Processes(workers)))
            else:
                yield InProcess()


def solve_context_for(options: Options, executor: Executor) -> SolveContext:
    """Bundle the solver options and the job executor with a deadline, which is the time limit counted from now."""
    return SolveContext(options, Deadline.after(options.time_limit_s), executor)


def _silence_output() -> None:
    """Discard a worker's standard output.

    HiGHS prints a few diagnostics whatever its log settings, which would corrupt the JSON that a command prints.
    """
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


class Processes:
    """This executor runs jobs in worker processes, which start on first need.

    If a worker dies, new ones run the jobs that are not done.
    """

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool: Any = None

    def map(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome]:
        """Apply `function` to each job in the workers, and return the results in order.

        A single job is not worth starting the workers for, so it runs in this process unless they are already running.
        """
        if len(jobs) <= 1 and self._pool is None:
            return InProcess().map(function, jobs)
        return list(self.stream(function, jobs))

    def stream(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> Iterator[Outcome]:
        """Apply `function` to each job in the workers, and yield the results in the jobs' order as they get ready."""
        done = 0
        for _ in range(_ATTEMPTS):
            self._pool = self._pool or loky.ProcessPoolExecutor(
                self.workers, timeout=_IDLE_S, initializer=_silence_output, env=_ONE_THREAD
            )
            try:
                for future in [self._pool.submit(function, job) for job in jobs[done:]]:
                    yield future.result()
                    done += 1
                return
            except loky.BrokenProcessPool:
                self.close()
        raise SolveError(f"a worker process died {_ATTEMPTS} times, perhaps for lack of memory; try fewer --workers")

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


def _run_on_one_thread(function: Callable[[Job], Outcome], job: Job) -> Outcome:
    """Run a job with linear algebra kept to one thread."""
    threadpool_limits(1)
    return function(job)


class Cluster:
    """This executor runs jobs on an existing Dask cluster, whose scheduler gives a lost worker's jobs to another."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise missing_extra("dask", "--scheduler") from error
        self._lost = (distributed.KilledWorker, distributed.CancelledError, OSError)
        try:
            self._client: Any = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from error

    @property
    def workers(self) -> int:
        """This is the number of jobs that the cluster can currently run at once."""
        return max(sum(self._client.nthreads().values()), 1)

    def map(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> list[Outcome]:
        """Run the jobs on the cluster, and return the outcomes in the order of the jobs."""
        return next(self._gather(function, jobs, len(jobs)), [])

    def stream(self, function: Callable[[Job], Outcome], jobs: Sequence[Job]) -> Iterator[Outcome]:
        """Apply `function` to each job on the cluster, and yield the results in the jobs' order as they get ready."""
        return (outcome for (outcome,) in self._gather(function, jobs, 1))

    def _gather(self, function: Callable[[Job], Outcome], jobs: Sequence[Job], at_once: int) -> Iterator[list[Outcome]]:
        """Submit all the jobs, and yield their outcomes in order, in lists of `at_once`."""
        try:
            # Wrapped, since Dask would take a dataclass apart and rebuild it in search of futures.
            calls = [partial(_run_on_one_thread, function, job) for job in jobs]
            futures = [self._client.submit(call, pure=False, priority=-n) for n, call in enumerate(calls)]
            for n in range(0, len(futures), at_once or 1):
                yield list(self._client.gather(futures[n : n + at_once]))
        except self._lost as error:
            raise SolveError(f"the Dask cluster could not finish a job: {error}") from error

    def close(self) -> None:
        self._client.close()
