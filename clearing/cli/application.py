"""This module makes commands of functions, lists them by user, and turns errors into messages and exit codes."""

import inspect
from collections.abc import Callable, Sequence
from enum import StrEnum
from functools import wraps
from typing import Any, TypeVar

import typer
from typer.core import TyperGroup

from clearing.market.errors import ClearingError, InputError, SolveError

FAULT, BAD_INPUT = 1, 2
Function = TypeVar("Function", bound=Callable[..., None])


class User(StrEnum):
    """These are the headings that group the commands in `clearing --help`, one for each kind of user, in order."""

    ANYONE = "For anyone"
    OPERATOR = "For the operator"
    AREA = "For an area"
    FINANCE = "For finance"
    ANALYST = "For an analyst"
    AUDITOR = "For an auditor"


def warn(message: str) -> None:
    """Print a warning on standard error."""
    typer.echo(f"warning: {message}", err=True)


def exit_on_faults(faults: Sequence[str]) -> None:
    """Print each fault as an error, and exit with 1 if there are any."""
    for fault in faults:
        typer.echo(f"error: {fault}", err=True)
    if faults:
        raise typer.Exit(FAULT)


class _Group(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Run the command, and turn the package's errors into messages and exit codes, with no traceback."""
        try:
            return super().invoke(ctx)
        except ClearingError as error:
            for warning in error.warnings if isinstance(error, InputError) else ():
                warn(warning)
            for line in str(error).splitlines():
                typer.echo(f"error: {line}", err=True)
            raise typer.Exit(FAULT if isinstance(error, SolveError) else BAD_INPUT) from error
        except MemoryError:
            exit_on_faults(
                ["out of memory; what was stored is kept, so run it again with more memory or fewer --workers"]
            )

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """List the commands in `--help` under a heading for each kind of user, each with its first sentence."""
        width = max(map(len, self.commands))
        for user in User:
            rows = [
                (name.ljust(width), " ".join((each.help or "").split()).split(". ")[0].rstrip(".") + ".")
                for name, each in self.commands.items()
                if getattr(each, "rich_help_panel", None) == user
            ]
            if rows:
                with formatter.section(user.value):
                    formatter.write_dl(rows)


def new_app(summary: str | None = None) -> typer.Typer:
    """Return an empty group of commands, with plain help text and this package's handling of errors."""
    return typer.Typer(
        cls=_Group,
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


def command(app: typer.Typer, user: User, *examples: str, name: str | None = None) -> Callable[[Function], Function]:
    """Return a decorator that adds a function to `app` as a command, listed in the help under the heading `user`.

    The function's first parameter must be annotated with a dataclass of shared options, whose fields become further
    command-line options. The first sentence of the function's docstring is its line in `clearing --help`.
    """

    def add(function: Function) -> Function:
        first, *own = inspect.signature(function).parameters.values()
        shared = inspect.signature(first.annotation).parameters

        @wraps(function)
        def run(invocation: typer.Context, **given: Any) -> None:
            given["quiet"] |= invocation.find_root().params.get("quiet", False)
            function(first.annotation(**{key: given.pop(key) for key in shared}), **given)

        by_name = inspect.Parameter.KEYWORD_ONLY
        last = sorted(shared.values(), key=lambda each: each.name in ("db", "market", "as_json", "quiet"))
        parameters = [
            inspect.Parameter("invocation", by_name, annotation=typer.Context),
            *(each.replace(kind=by_name) for each in (*own, *last)),
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        heading = "Examples:" if len(examples) > 1 else "Example:"
        epilog = "\n".join(("\b", heading, *(f"  {each}" for each in examples)))  # \b keeps the lines as they are
        app.command(name or function.__name__.rstrip("_"), epilog=epilog, rich_help_panel=user)(run)
        return function

    return add
