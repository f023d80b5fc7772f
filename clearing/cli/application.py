"""Turns the package's errors into messages and exit codes."""

from typing import Any

import typer
from typer.core import TyperGroup

from clearing.market.errors import ClearingError, InputError, SolveError

FAULT, BAD_INPUT = 1, 2


def warn(message: str) -> None:
    typer.echo(f"warning: {message}", err=True)


class _Group(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except ClearingError as error:
            for warning in error.warnings if isinstance(error, InputError) else ():
                warn(warning)
            for line in str(error).splitlines():
                typer.echo(f"error: {line}", err=True)
            raise typer.Exit(FAULT if isinstance(error, SolveError) else BAD_INPUT) from error


def new_app(summary: str | None = None) -> typer.Typer:
    return typer.Typer(
        cls=_Group,
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
