"""This module holds a unit's costs, each valid for a window of time, and finds those that apply in each period."""

from dataclasses import dataclass

import numpy as np

from clearing.market.arrays import Ints
from clearing.market.dated import EARLIEST, LATEST


@dataclass(frozen=True)
class DatedCurve:
    """A dated curve is a unit's cost curve, or its list of start-up costs, that is valid for one window of time.

    It comes from `costs.csv` or `startups.csv`. The curve with no window is the unit's default.
    """

    points: tuple[tuple[float, float, float], ...]
    """Each point is (MW, cost an hour, fuel an hour) or, for start-ups, (hours off, cost, fuel burnt).

    The points rise in MW or in hours off.
    """
    start: int = EARLIEST
    end: int = LATEST

    @property
    def is_default(self) -> bool:
        return (self.start, self.end) == (EARLIEST, LATEST)

    @property
    def burns_fuel(self) -> bool:
        return any(fuel for _, _, fuel in self.points)

    def points_at_fuel_price(self, price: float) -> tuple[tuple[float, float], ...]:
        """Return the curve's points with the cost of their fuel, at `price`, added.

        Each is (MW, cost an hour) for a production cost curve, or (hours off, cost) for start-up costs.
        """
        return tuple((x, cost + fuel * price if fuel else cost) for x, cost, fuel in self.points)


@dataclass(frozen=True)
class UnitOffers:
    """These are one unit's cost curves and start-up costs, each valid for a window of time, and the name of its fuel.

    `costs` and `startups` each list the default first, and the rest by start time. Where two overlap, the later wins.
    """

    costs: tuple[DatedCurve, ...]
    startups: tuple[DatedCurve, ...] = ()
    fuel: str = ""

    @property
    def is_constant(self) -> bool:
        """This is true if the unit's costs never change: no offer is limited to a window of time, or burns fuel."""
        return all(each.is_default and not each.burns_fuel for each in (*self.costs, *self.startups))

    def select_window(self, start: int, end: int) -> "UnitOffers":
        """Return the cost curves and start-up costs that apply between `start` and `end` (minutes since 1970 UTC).

        If no cost curve is valid then, the first is kept, so that the unit still has a cost.
        """
        costs, startups = (
            tuple(each for each in curves if each.start < end and each.end > start)
            for curves in (self.costs, self.startups)
        )
        return UnitOffers(costs or self.costs[:1], startups, self.fuel)


def curves_in_force(curves: tuple[DatedCurve, ...], starts: Ints) -> list[DatedCurve | None]:
    """Return the cost curve that applies at each of the period `starts`, or None. Of several, the last listed wins."""
    chosen = np.full(len(starts), len(curves))
    for number, curve in enumerate(curves):
        chosen[(curve.start <= starts) & (starts < curve.end)] = number
    return [curves[number] if number < len(curves) else None for number in chosen]
