"""Commands share these sets of options. A command takes one of the classes as its first parameter."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import typer
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from clearing.api.context import Context
from clearing.cli import parameters as p
from clearing.cli.application import warn
from clearing.market.options import Options


@dataclass(frozen=True)
class Common:
    """These are the options that every command takes: the database, the market, --json and --quiet."""

    db: p.Db = None
    market: p.MarketName = None
    as_json: p.Json = False
    quiet: p.Quiet = False

    @property
    def context(self) -> Context:
        """This is the `Context` for API calls: the chosen database and market, with messages sent to standard error."""
        return Context(self.db, self.market, progress=self.note, warn=warn)

    def note(self, message: str) -> None:
        """Print on standard error a message that is neither a result nor a warning, unless --quiet was given."""
        if not self.quiet:
            typer.echo(message, err=True)

    @contextmanager
    def progress_context(self) -> Iterator[Context]:
        """Provide a `Context` for a long API call, which shows progress live on a terminal and else as plain lines."""
        console = Console(stderr=True)
        if self.quiet or not console.is_terminal:
            yield self.context
            return
        columns = (SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
        with Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as live:
            task = live.add_task("starting")
            yield replace(self.context, progress=lambda message: live.update(task, description=message))


@dataclass(frozen=True)
class Listing(Common):
    """These are the options of a command that lists records: the common ones and --csv."""

    as_csv: p.Csv = False


@dataclass(frozen=True)
class Recording(Common):
    """These are the options of commands that write to the database. They add --user, the name to record."""

    user: p.UserName = None

    @property
    def context(self) -> Context:
        """These are the settings for API calls, including the --user name to record with each database write."""
        return replace(super().context, user=self.user)


@dataclass(frozen=True)
class Computing(Common):
    """These are the options of a command that computes in parallel: the common ones, --workers and --scheduler."""

    workers: p.Workers = None
    scheduler: p.Scheduler = None

    @property
    def context(self) -> Context:
        """These are the settings for API calls, including the worker count or the Dask scheduler's address."""
        return replace(super().context, workers=self.workers, scheduler=self.scheduler)


@dataclass(frozen=True)
class Solving(Computing):
    """These are the options of a command that optimises: the target gap, time limit, MIP solver, seed and so on."""

    gap: p.Gap = None
    time_limit: p.TimeLimit = None
    backend: p.BackendName = None
    seed: p.Seed = None
    no_tighten: p.NoTighten = False

    def options(self, **more: Any) -> Options | None:
        """Return the solver `Options` from the command line and the overrides in `more`, or None if none was given.

        A value of None in `more` means that the option was not given.
        """
        chosen = {name: value for name, value in (self._option_values() | more).items() if value is not None}
        return Options(**chosen) if chosen else None

    def _option_values(self) -> dict[str, Any]:
        """Return the solver settings from the command line, by field name of `Options`, with None where not given."""
        backend = self.backend and self.backend.value
        limits = {"gap": self.gap, "time_limit_s": self.time_limit, "tighten": False if self.no_tighten else None}
        return limits | {"backend": backend, "seed": self.seed}


@dataclass(frozen=True)
class OperatorSolving(Solving):
    """These are the options of the operator's commands that solve, including those for Shapley value sampling."""

    samples: p.Samples = None
    exact_areas: p.ExactAreas = None

    def _option_values(self) -> dict[str, Any]:
        """Return the command line's values for the fields of `Options`, including those for Shapley value sampling."""
        return super()._option_values() | {"samples": self.samples, "exact_areas": self.exact_areas}


@dataclass(frozen=True)
class AreaSolving(Solving):
    """These are the solver options of the commands that compute an area's UC solutions.

    By default an area also submits alternative schedules for single units, which --no-moves turns off. --no-reuse stops
    it from starting from earlier days' solutions.
    """

    no_moves: p.NoMoves = False
    no_reuse: p.NoReuse = False

    def _option_values(self) -> dict[str, Any]:
        """Return the solver and submission settings from the command line, by field name of `Options`."""
        return super()._option_values() | {
            "moves": False if self.no_moves else None,
            "reuse": False if self.no_reuse else None,
        }


@dataclass(frozen=True)
class RunSolving(OperatorSolving, AreaSolving):
    """These are the solver options of a command that acts for both the market operator and all the areas."""


@dataclass(frozen=True)
class OperatorSettling(Recording, OperatorSolving):
    """These are the command-line options of the operator's commands that settle days: solver settings and --user."""


@dataclass(frozen=True)
class RunSettling(Recording, RunSolving):
    """These are the options of a command that plays the operator and all areas to clear and settle days."""
