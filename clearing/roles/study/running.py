"""This module solves all the days and scenarios of a study, in parallel where their order allows.

A scenario's day waits for that day in the base scenario, and for the day before if it starts from that.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import islice
from pathlib import Path

from clearing.case.scenarios import BASE, Scenario, name_scenario
from clearing.market.digest import digest
from clearing.market.errors import InputError, SolveError
from clearing.market.options import Executor, InProcess, Options
from clearing.market.replacing import make_folder
from clearing.market.wire.files import read_file, write_file
from clearing.roles.executors import Cluster, Processes, Work, ignore_message, solve_context_for
from clearing.roles.participant.opening import continue_from
from clearing.roles.settled_day import software_versions
from clearing.roles.study.days import study_day
from clearing.roles.study.jobs import StudyJob, StudyOutcome
from clearing.roles.study.plan import Block, plan_blocks
from clearing.roles.study.results import ScenarioResult, summarise
from clearing.roles.study.seasons import study_season
from clearing.roles.study.totals import Totals, add_up

_JOBS_A_WORKER = 6
"""A study hands out this many jobs (days or seasons) for each worker at a time.

More would keep more inputs in memory, and fewer would leave workers idle.
"""


@dataclass(eq=False)
class _Task:
    """A task tracks one solve in a study: one scenario on one day, or on days that share energy limits.

    It holds the tasks that must finish first, and its own outcome. The outcome is dropped once no other task needs it.
    """

    scenario: Scenario
    block: Block
    base: "_Task | None" = None
    before: "_Task | None" = None
    needed_by: int = 0
    input_digest: str = ""
    key: str = ""
    """This hash of everything that the task's outcome depends on names the file in which the outcome is cached."""
    outcome: StudyOutcome | None = None
    totals: Totals | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def prerequisites(self) -> list["_Task"]:
        """These are the tasks of a planning study that must finish before this one can start.

        One may solve the same days in the base scenario, and another the previous day in this scenario.
        """
        return [each for each in (self.base, self.before) if each]


def run_study(
    scenarios: Sequence[Scenario], first: date | None, last: date | None, work: Work, state: Path | None = None
) -> list[ScenarioResult]:
    """Clear the days from `first` to `last` in each scenario, and return each scenario's summed costs and payments.

    The first scenario is the base that the others are compared with. All input is checked before anything is solved.
    Finished days are saved in the folder `state`, so that an interrupted run can resume.
    """
    options, warnings = work.options or Options(), {each.name: list(each.case.warnings) for each in scenarios}
    tasks: dict[str, list[_Task]] = {}
    for each in scenarios:
        try:
            blocks = plan_blocks(each.case, first, last, options, warnings[each.name].append)
        except InputError as error:
            raise _add_scenario_name(error, each.name) from None
        tasks[each.name] = _link_tasks(each, blocks, tasks.get(BASE, []))
    _Runner([task for own in tasks.values() for task in own], work, state).run()
    results: list[ScenarioResult] = []
    for each in scenarios:
        own = tasks[each.name]
        parts = [(1.0 if task.block.budgets else sum(task.block.weights.values()), task.totals) for task in own]
        totals = add_up([(weight, totals) for weight, totals in parts if totals])
        if results and all(task.base and task.base.input_digest == task.input_digest for task in own):
            warnings[each.name].append("the scenario changes nothing in the data of the days that were studied")
        said = (*warnings[each.name], *(text for task in own for text in task.warnings), *totals.warnings)
        days = {day: weight for task in own for day, weight in task.block.weights.items()}
        results.append(summarise(each, days, replace(totals, warnings=said), next(iter(results), None)))
    return results


def _link_tasks(scenario: Scenario, blocks: Sequence[Block], of_base: Sequence[_Task]) -> list[_Task]:
    """Return a task for each group of days (`blocks`) to solve in a study scenario, with its prerequisites.

    Each task waits for the base scenario's task for the same days, from `of_base`. A task that starts from the previous
    day's final state waits for that day too.
    """
    same_days, tasks = {(each.block.days, bool(each.block.budgets)): each for each in of_base}, list[_Task]()
    for block in blocks:
        before = tasks[-1] if tasks and block.follows(tasks[-1].block) else None
        tasks.append(_Task(scenario, block, same_days.get((block.days, bool(block.budgets))), before))
        for each in tasks[-1].prerequisites:
            each.needed_by += 1
    return tasks


class _Runner:
    """This solves the days of a multi-scenario study, earliest first, and keeps the results.

    A day waits until the results that it depends on are ready.
    """

    def __init__(self, tasks: Sequence[_Task], work: Work, state: Path | None) -> None:
        self._waiting = dict.fromkeys(sorted(tasks, key=lambda each: each.block.days[0]))
        self._work, self._state, self._options = work, state, work.options or Options()
        self._days = self._days_left = sum(len(each.block.days) for each in tasks)
        self._days_solved, self._start = 0, time.monotonic()
        if state:
            try:
                make_folder(state)
            except OSError as error:
                raise InputError(f"{state}: cannot be made as a folder: {error.strerror}") from error

    def run(self) -> None:
        with self._work.executor() as executor:
            spread = executor if isinstance(executor, Processes | Cluster) else None
            while self._waiting:
                jobs = dict(islice(self._ready_jobs(), _JOBS_A_WORKER * spread.workers if spread else 1))
                self._work.progress(self._describe_progress()) if jobs else None
                # With few jobs for many workers, the workers share the coalitions of one job instead.
                if spread and 2 * len(jobs) > spread.workers:
                    outcomes = spread.stream(_solve, [(task.scenario.name, job) for task, job in jobs.items()])
                else:
                    outcomes = (_solve((task.scenario.name, job), executor, self._report) for task, job in jobs.items())
                for count, (task, outcome) in enumerate(zip(jobs, outcomes, strict=True), start=1):
                    if self._state:
                        write_file(self._state / f"{task.key}.study", outcome)
                    self._days_solved += len(task.block.days)
                    self._finish(task, outcome)
                    self._work.progress(self._describe_progress()) if count < len(jobs) else None

    def _ready_jobs(self) -> Iterator[tuple[_Task, StudyJob]]:
        """Yield each solve of a multi-day study whose prerequisites have finished, as a (task, input data) pair.

        A task whose outcome is already cached is marked as done, and is not yielded.
        """
        for task in list(self._waiting):
            if all(each.totals for each in task.prerequisites):
                del self._waiting[task]
                job = self._make_job(task)
                known = self._known_outcome(task)
                for each in task.prerequisites:
                    each.needed_by -= 1
                    each.outcome = each.outcome if each.needed_by else None
                if known:
                    self._finish(task, known)
                else:
                    yield task, job

    def _make_job(self, task: _Task) -> StudyJob:
        case, block, before = task.scenario.case, task.block, task.before and task.before.outcome
        inputs = {
            day: {area: case.area_day(area, day) for area in case.market.with_members_of(day).areas}
            for day in block.days
        }
        for area, end in before.ends.items() if before and case.market.horizon_hours is None else ():
            if data := inputs[block.days[0]].get(area):
                inputs[data.day][area] = continue_from(data, end, task.warnings.append)
        job = StudyJob(
            block.narrow(case.market),
            inputs,
            self._options,
            block.weights if block.budgets else {},
            block.budgets,
            block.in_sequence,
            before.keys if before else {},
            task.base.outcome.coalitions if task.base and task.base.outcome else {},
        )
        task.input_digest = job.input_digest
        task.key = digest(job.input_digest, [each.key for each in task.prerequisites], software_versions())[:32]
        return job

    def _known_outcome(self, task: _Task) -> StudyOutcome | None:
        """Return the existing result for some days of a study scenario, or None if they must be solved.

        The base scenario's result is reused if its input was the same. Failing that, a result saved by a previous run
        is used.
        """
        if task.base and task.base.input_digest == task.input_digest:
            return task.base.outcome
        if self._state and (file := self._state / f"{task.key}.study").exists():
            try:
                return read_file(file, StudyOutcome)
            except InputError as error:
                self._work.warn(f"{error}; its days are solved again")
        return None

    def _finish(self, task: _Task, outcome: StudyOutcome) -> None:
        task.totals, task.outcome = outcome.totals, outcome if task.needed_by else None
        self._days_left -= len(task.block.days)

    def _report(self, message: str) -> None:
        self._work.progress(f"{self._describe_progress()}; {message}")

    def _describe_progress(self) -> str:
        done = f"{self._days - self._days_left} of {self._days} days done"
        if not self._days_solved:
            return done
        seconds = (time.monotonic() - self._start) * self._days_left / self._days_solved
        return f"{done}, about {timedelta(seconds=round(seconds))} left"


def _solve(
    named: tuple[str, StudyJob], executor: Executor | None = None, progress: Callable[[str], None] = ignore_message
) -> StudyOutcome:
    """Solve one job of a scenario study: a single day, or several days that share energy budgets.

    `named` is (scenario name, job). The scenario's name is added to any error.
    """
    scenario, job = named
    solve_context = solve_context_for(job.options, executor or InProcess())
    try:
        return (study_season if job.budgets else study_day)(job, solve_context, progress)
    except (InputError, SolveError) as error:
        raise _add_scenario_name(error, scenario) from None


def _add_scenario_name(error: InputError | SolveError, name: str) -> Exception:
    if name == BASE:
        return error
    if isinstance(error, SolveError):
        return SolveError(f"in scenario {name}: {error}")
    return InputError(name_scenario(each, name) for each in error.faults)
