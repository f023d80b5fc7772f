"""Parses and prints. Each command imports its workflow when it runs, so that `--help` loads no solver."""

import os
import sys

from clearing.cli import analysis, cases, daily, database, parties, queries
from clearing.cli.application import new_app

app = new_app(
    "Clears and settles a market between power systems, from their sets of unit commitment solutions. "
    "Start with `clearing demo`."
)
for group in (daily, cases, parties, queries, analysis):
    app.add_typer(group.app)
app.add_typer(database.app, name="db")


def main() -> None:
    """Only Python may write to standard output: HiGHS prints a few diagnostics there whatever its log settings."""
    output = os.dup(1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sys.stdout = os.fdopen(output, "w", encoding=sys.stdout.encoding, errors="backslashreplace")
    app()
