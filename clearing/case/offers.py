"""A unit's dated offers and its fuel, and what they come to in each period."""

from dataclasses import dataclass

import numpy as np

from clearing.market.arrays import Ints
from clearing.market.dated import EARLIEST, LATEST


@dataclass(frozen=True)
class DatedCurve:
    """A unit's rows with one window in `costs.csv` or `startups.csv`. With no window it is the default."""

    points: tuple[tuple[float, float, float], ...]
    """(MW or hours off, cost, fuel burnt), rising in the first."""
    start: int = EARLIEST
    end: int = LATEST

    @property
    def is_default(self) -> bool:
        return (self.start, self.end) == (EARLIEST, LATEST)

    @property
    def burns_fuel(self) -> bool:
        return any(fuel for _, _, fuel in self.points)

    def at_price(self, price: float) -> tuple[tuple[float, float], ...]:
        return tuple((x, cost + fuel * price if fuel else cost) for x, cost, fuel in self.points)


@dataclass(frozen=True)
class UnitOffers:
    """Each tuple is in the order of precedence: the default first, and the latest start last."""

    costs: tuple[DatedCurve, ...]
    startups: tuple[DatedCurve, ...] = ()
    fuel: str = ""

    @property
    def is_constant(self) -> bool:
        return all(each.is_default and not each.burns_fuel for each in (*self.costs, *self.startups))

    def touching(self, start: int, end: int) -> "UnitOffers":
        """Without the offers that cannot apply in that time, unless the unit would then have no cost at all."""
        costs, startups = (
            tuple(each for each in curves if each.start < end and each.end > start)
            for curves in (self.costs, self.startups)
        )
        return UnitOffers(costs or self.costs[:1], startups, self.fuel)


def in_force(curves: tuple[DatedCurve, ...], starts: Ints) -> list[DatedCurve | None]:
    """For each period, the curve with the latest start among those that cover the period's start."""
    chosen = np.full(len(starts), len(curves))
    for number, curve in enumerate(curves):
        chosen[(curve.start <= starts) & (starts < curve.end)] = number
    return [curves[number] if number < len(curves) else None for number in chosen]
