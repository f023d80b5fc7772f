"""The errors that callers may catch."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace


class ClearingError(Exception):
    """Every error that this package raises on purpose has this base. Its text is fit to show a user."""


@dataclass(frozen=True)
class Fault:
    """A fault says what is wrong with an input, and in which file, row and column."""

    cause: str
    file: str | None = None
    row: int | None = None
    name: str | None = None
    column: str | None = None

    def __str__(self) -> str:
        row = None if self.row is None else f"row {self.row}"
        if self.name is not None:
            row = f"{row} ({self.name})" if row else self.name
        place = ", ".join(part for part in (self.file, row, self.column and f"column {self.column}") if part)
        return f"{place}: {self.cause}" if place else self.cause


class InputError(ClearingError):
    """This is raised when the input or the usage is bad. Nothing was stored.

    `faults` lists what is wrong, and `warnings` may explain a fault, such as a missing column.
    """

    def __init__(self, faults: str | Fault | Iterable[Fault], warnings: Iterable[str] = ()) -> None:
        self.warnings = tuple(warnings)
        if isinstance(faults, str):
            faults = Fault(faults)
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class StoreError(ClearingError):
    """The database cannot be opened or written, or its rules refuse the write. Nothing was stored."""


class SolveError(ClearingError):
    """This is raised when an optimisation finds no schedule."""


@contextmanager
def naming_file(file: str) -> Iterator[None]:
    """Add the file's name to each fault that lacks one, in any `InputError` raised inside this context."""
    try:
        yield
    except InputError as error:
        raise InputError((replace(fault, file=fault.file or file) for fault in error.faults), error.warnings) from error


def missing_extra(extra: str, need: str) -> InputError:
    """Return the error that tells the user to install a pip extra. `need` names the feature that requires it."""
    return InputError(f"{need} needs the extra '{extra}'; in the project's folder, run: pip install '.[{extra}]'")
