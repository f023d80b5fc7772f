"""This module holds outages and derates.

Times are minutes since 1970 UTC, and a window includes its start but not its end.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.dated import LATEST, Dated


class Outage(NamedTuple):
    """An outage limits an asset to `available_mw` for a window of time. With more than zero, it is a derate."""

    kind: str
    """This is the kind of asset, such as `unit`, `line` or `tie`, as in the heading of its table's first column."""
    asset: str
    start: int
    end: int
    available_mw: float
    row: int = 0


@dataclass(frozen=True, eq=False)
class Outages:
    """This is a table of asset outages, each with its start, its end and the MW that remain available.

    It is stored as one array per column, so that years of outages can be searched quickly.
    """

    file: str
    assets: Sequence[tuple[str, str]]
    """This holds the kind (such as `unit`) and the name of the asset that each outage affects."""
    starts: Ints
    ends: Ints
    available_mw: Floats
    rows: Ints

    def __len__(self) -> int:
        return len(self.assets)

    def __iter__(self) -> Iterator[Outage]:
        columns = (self.starts, self.ends, self.available_mw, self.rows)
        for asset, *values in zip(self.assets, *(column.tolist() for column in columns), strict=True):
            yield Outage(*asset, *values)

    def select_window(self, start: int, end: int) -> "Outages":
        """Return the outages that overlap the time from `start` to `end`, both in minutes since 1970 UTC."""
        return self._select_rows((self.starts < end) & (self.ends > start))

    def derates(self) -> "Outages":
        """Return the outages that leave their asset some capacity."""
        return self._select_rows(self.available_mw > 0)

    def with_outages(self, more: Sequence[Outage]) -> "Outages":
        """Return a table of these outages and `more`."""
        every = [*self, *more]
        starts, ends, rows = (
            np.array([getattr(each, name) for each in every], np.int64) for name in ("start", "end", "row")
        )
        available = np.array([each.available_mw for each in every], float)
        return Outages(self.file, [(each.kind, each.asset) for each in every], starts, ends, available, rows)

    def available_mw_by_period(self, kind: str, names: Sequence[str], edges: Ints) -> Floats:
        """Return the MW that outages leave each named asset of one `kind`, such as `unit`, by asset and period.

        `edges` are the periods' boundaries, in minutes since 1970 UTC. The lowest of the outages that overlap a period
        applies. With none, the value is infinite.
        """
        available = np.full((len(names), len(edges) - 1), np.inf)
        index = {name: n for n, name in enumerate(names)}
        for outage in self:
            if outage.kind == kind and outage.asset in index:
                touched = (edges[:-1] < outage.end) & (edges[1:] > outage.start)
                own = available[index[outage.asset]]
                own[touched] = np.minimum(own[touched], outage.available_mw)
        return available

    def _select_rows(self, kept: Bools) -> "Outages":
        return replace(
            self,
            assets=[self.assets[at] for at in np.flatnonzero(kept).tolist()],
            starts=self.starts[kept],
            ends=self.ends[kept],
            available_mw=self.available_mw[kept],
            rows=self.rows[kept],
        )


def availability(outages: Sequence[Outage]) -> Dated:
    """Return one asset's available MW as a step function of time. Where outages overlap, the lowest applies."""
    waiting = sorted(outages, key=lambda outage: outage.start, reverse=True)
    edges = sorted({LATEST, *(edge for outage in outages for edge in (outage.start, outage.end))})
    begun: list[tuple[float, int]] = []
    lowest = []
    for edge in edges[:-1]:
        while waiting and waiting[-1].start <= edge:
            outage = waiting.pop()
            heapq.heappush(begun, (outage.available_mw, outage.end))
        while begun and begun[0][1] <= edge:
            heapq.heappop(begun)
        lowest.append(begun[0][0] if begun else np.nan)
    return Dated.of("available_mw", np.array(edges), np.array(lowest, float))
