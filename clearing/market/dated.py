"""A value that changes with time, such as a tie's limit. Times are whole minutes since 1970-01-01 00:00 UTC."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Self

import numpy as np

from clearing.market.arrays import Floats, Ints
from clearing.market.wire.schema import stored

EARLIEST, LATEST = -(10**9), 10**9
"""These times, in minutes since 1970, stand for a time span with no start or no end. No real date comes near them."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def minute_of(moment: datetime) -> int:
    """Return a moment as whole minutes since 1970-01-01 00:00 UTC."""
    return math.floor(moment.timestamp() / 60)


def moment_of(minute: int) -> datetime:
    """Return the moment that lies so many minutes after 1970-01-01 00:00 UTC."""
    return _EPOCH + timedelta(minutes=int(minute))


def local_text(minute: int, zone: tzinfo) -> str:
    """Format minutes since 1970 as local time, with the UTC offset only if daylight saving repeats that time."""
    moment = moment_of(minute).astimezone(zone)
    twice = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
    return (moment if twice else moment.replace(tzinfo=None)).isoformat(" ", "minutes")


@stored("Dated", "quantity minutes values")
@dataclass(frozen=True)
class Dated:
    """This step function gives one quantity, such as a tie's limit, over time.

    The quantity becomes `values[i]` at `minutes[i]`, counted from 1970. None means that it has no value.
    It has none before the first step either.
    """

    quantity: str
    minutes: tuple[int, ...]
    values: tuple[float | None, ...]

    @classmethod
    def of(cls, quantity: str, edges: Ints, values: Floats) -> "Dated":
        """Build the step function from one value per period, with `edges` as the periods' boundaries in minutes.

        NaN stands for no value, and consecutive equal values merge into one step.
        """
        steps = np.append(values, np.nan) + 0.0
        before = np.append(np.nan, values)
        changes = (steps != before) & ~(np.isnan(steps) & np.isnan(before))
        kept = steps[changes].astype(object)
        kept[np.isnan(steps[changes])] = None
        return cls(quantity, tuple(edges[changes].tolist()), tuple(kept))

    def lowest_by_period(self, edges: Ints) -> Floats:
        """Return each period's lowest value, or NaN if it has none. `edges` are the periods' boundaries in minutes."""
        first, last = max(bisect_right(self.minutes, int(edges[0])) - 1, 0), bisect_left(self.minutes, int(edges[-1]))
        minutes = np.array([EARLIEST - 1, *self.minutes[first:last]])
        values = np.array([None, *self.values[first:last]], float)
        cuts = np.union1d(edges[:-1], minutes[minutes > edges[0]])
        pieces = values[np.searchsorted(minutes, cuts, side="right") - 1]
        return np.fmin.reduceat(pieces, np.searchsorted(cuts, edges[:-1]))


class HasDatedValues(ABC):
    """This is the base class of ties and interfaces. It lets their ratings vary with time, by step functions."""

    dated: tuple[Dated, ...]

    @abstractmethod
    def ratings_by_period(self, edges: Ints) -> dict[str, Floats]:
        """Return each rating, such as `limit_mw`, by name and period. `edges` are period boundaries in minutes."""

    def restrict_to_span(self, edges: Ints) -> Self:
        """Return a copy that keeps time-varying ratings only where they differ from the constant ones.

        The copy covers only the periods whose boundaries, in minutes, are listed in `edges`.
        """
        if not self.dated:
            return self
        record = self._with_dated(())
        for quantity, values in self.ratings_by_period(edges).items():
            if (differs := values != record.ratings_by_period(edges)[quantity]).any():
                needed = Dated.of(quantity, edges, np.where(differs, values, np.nan))
                record = record._with_dated((*record.dated, needed))
        return record

    def _with_dated(self, dated: tuple[Dated, ...]) -> Self:
        return replace(self, dated=dated)  # type: ignore[type-var]

    def _dated_values(self, edges: Ints, quantity: str, default: float | Floats) -> Floats:
        """Return a time-varying quantity's lowest value in each period, or `default` where it has no value.

        `edges` are the periods' boundaries, in minutes.
        """
        given = next((each.lowest_by_period(edges) for each in self.dated if each.quantity == quantity), None)
        return np.full(len(edges) - 1, default, float) if given is None else np.where(np.isnan(given), default, given)

    def _dated_limits(self, edges: Ints, limit_mw: float, reverse_limit_mw: float | None) -> dict[str, Floats]:
        """Return a tie's or interface's forward and reverse MW limits by period, with time-varying values applied.

        `edges` has the times at which the periods start and end. The keys are `limit_mw` and `reverse_limit_mw`. Where
        no reverse limit is given, it equals the forward one.
        """
        limit = self._dated_values(edges, "limit_mw", limit_mw)
        reverse = self._dated_values(edges, "reverse_limit_mw", limit if reverse_limit_mw is None else reverse_limit_mw)
        return {"limit_mw": limit, "reverse_limit_mw": reverse}
