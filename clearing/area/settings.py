"""Limits the work that an area spends on each of the coordinator's requests, which only say how hard to search."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """These settings limit how much work an area puts into answering each of the coordinator's requests."""

    related: int = 5
    """An area reuses at most this many of its earlier commitments as starting points when it looks for new ones."""
    runners_up: int = 10
    """In column generation, an area adds this many near-optimal schedules, times the square root of its unit count."""
    moves_per_unit: int = 50
    most_moves: int = 1000
    """In one answer, an area proposes `moves_per_unit` changes for each of its units, but no more than this in all.

    The areas of a coalition of more than three share the allowance of three.
    """
    moving_units: int = 100
    """In one answer, an area's search for profitable schedule changes covers at most this many of its units."""
    free_integers: int = 100
    """A neighbourhood search leaves this many binaries free in the area's MIP, and five times as many in its LP.

    The count is for 100 units over 24 periods. It grows with the area and with the requested effort.
    """
    large_rows: int = 15_000
    """An area whose model has more rows than this is too slow to solve as one LP, so most binaries are fixed first."""
    bound_work: int = 300_000
    """The node limit of a MIP solve for an area's lower bound is this number divided by the model's row count."""


SETTINGS = Settings()
