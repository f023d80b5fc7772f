"""This module holds the weighted representative days and seasonal energy budgets that a study of many days uses."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal


@dataclass(frozen=True)
class WeightedDay:
    """This is a representative day, whose results count for `weight` days of its season in a study."""

    day: date
    weight: float = 1.0
    season: str = ""
    place: tuple[str, int] = field(default=("", 0), compare=False)
    """This is the file and row number that the day was read from, for error messages."""


@dataclass(frozen=True)
class Budget:
    """An energy budget caps a unit's or plant's MWh in a season, as a weighted sum over the representative days."""

    kind: Literal["unit", "plant"]
    asset: str
    season: str
    energy_mwh: float
    place: tuple[str, int] = field(default=("", 0), compare=False)
    """This is the file and row number that the budget was read from, for error messages."""
