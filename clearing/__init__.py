"""Clears and settles multi-area power markets from sets of unit commitment solutions.

The names in `__all__` are the public API; docs/python-api.md shows them at work. Every other module may change.
They load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from clearing.market.errors import ClearingError, InputError, SolveError, StoreError
from clearing.market.options import Options

if TYPE_CHECKING:
    from clearing.api import AuditReport, Case, Ledger, Result, case_from_frames, load_case

__all__ = [
    "AuditReport",
    "Case",
    "ClearingError",
    "InputError",
    "Ledger",
    "Options",
    "Result",
    "SolveError",
    "StoreError",
    "case_from_frames",
    "load_case",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'clearing' has no attribute '{name}'")
    return getattr(import_module("clearing.api"), name)


def __dir__() -> list[str]:
    return list(__all__)
