"""This module holds values by period, for any number of days. Times are minutes since 1970 UTC."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.dated import moment_of
from clearing.market.errors import Fault
from clearing.market.rules import Market


@dataclass(frozen=True, eq=False)
class Series:
    """This is a table of time series, such as loads and asset limits, with one row a period.

    NaN is a blank cell, which means that the asset keeps its constant value then.
    """

    file: str
    minutes: Ints
    """These are the start times of the rows' periods, in minutes since 1970 UTC and in rising order."""
    rows: Ints
    """These are the row numbers in the input file, one for each period, for error messages."""
    columns: dict[str, Floats]

    def has_periods(self, starts: Ints) -> Bools:
        """Say whether the series has a row for each of the period `starts`, which are in minutes since 1970 UTC."""
        return np.searchsorted(self.minutes, starts, "right") > np.searchsorted(self.minutes, starts)

    def days(self, market: Market) -> list[date]:
        """Return the market days for which the time series has rows.

        A day with missing periods counts too, unless it begins within the previous day's horizon or look-ahead.
        """
        zone = ZoneInfo(market.timezone)
        days: list[date] = []
        at, covered_until = 0, -np.inf
        while at < len(self.minutes):
            day = moment_of(self.minutes[at]).astimezone(zone).date()
            starts = market.period_edges(day)[:-1]
            if starts[0] >= covered_until or self.has_periods(starts).all():
                days.append(day)
                covered_until = starts[-1] + (1 + market.lookahead_periods) * market.period_minutes
            at = max(at + 1, int(np.searchsorted(self.minutes, market.period_edges(day + timedelta(days=1))[0])))
        return days

    def gap_faults(self, market: Market, day: date) -> list[Fault]:
        """Return a fault if the series lacks any period of the day, and otherwise an empty list."""
        starts = market.period_edges(day)[:-1]
        missing = [
            moment_of(start).astimezone(ZoneInfo(market.timezone)) for start in starts[~self.has_periods(starts)]
        ]
        if not missing:
            return []
        listed = ", ".join(start.isoformat(" ", "minutes") for start in missing[:3]) + (", ..." if missing[3:] else "")
        return [
            Fault(f"day {day} lacks {len(missing)} of its {len(starts)} periods: {listed}", self.file, column="time")
        ]

    def lookahead_periods(self, market: Market, day: date) -> int:
        """Return how many periods of the look-ahead (the hours planned past the day's end) the series covers.

        Only those before the first missing period count.
        """
        starts = market.period_edges(day, market.lookahead_periods)[-market.lookahead_periods - 1 : -1]
        return int(np.cumprod(self.has_periods(starts)).sum())

    def select_periods(self, starts: Ints) -> "Series":
        """Return only the periods that begin at `starts` (minutes since 1970 UTC), which must all be in the series."""
        kept = np.searchsorted(self.minutes, starts)
        columns = {name: values[kept] for name, values in self.columns.items()}
        return replace(self, minutes=starts, rows=self.rows[kept], columns=columns)

    def stack_columns(self, columns: Sequence[str], defaults: ArrayLike = 0.0) -> Floats:
        """Return the named columns as an array with one row for each name and one column for each period.

        A blank cell, or a column that the series lacks, takes `defaults`, which is one number or one for each name.
        """
        block = np.full((len(columns), len(self.minutes)), np.nan)
        for row, name in enumerate(columns):
            if name in self.columns:
                block[row] = self.columns[name]
        return np.where(np.isnan(block), np.reshape(defaults, (-1, 1)), block)
