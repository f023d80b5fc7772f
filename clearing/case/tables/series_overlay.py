"""This module applies the changes of a scenario (a variant of a case) to the case's time series, and scales them."""

import math
from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase
from zoneinfo import ZoneInfo

import numpy as np

from clearing.case.series import Series
from clearing.case.tables.sources import ChangedSource, TableOpener
from clearing.market.arrays import Bools, Floats
from clearing.market.dated import local_text
from clearing.market.errors import Fault


def matches(pattern: str, area: str, column: str) -> bool:
    """Say whether a scaling pattern of `scenario.toml` matches the time series column `<area>/<column>`.

    `*` stands for any text, and `?` for one character.
    """
    return fnmatchcase(f"{area}/{column}", pattern.replace("[", "[[]"))


def scale_factor(scale: Mapping[str, float], area: str, column: str) -> float:
    """Return what to multiply an area's time series column by: the product of the factors whose patterns match it.

    `scale` maps each wildcard pattern of `<area>/<column>` to its factor.
    """
    return math.prod(factor for pattern, factor in scale.items() if matches(pattern, area, column))


class OverlaidSeries:
    """This merges a case's time series `base` with the `changes` of a scenario (a variant of the case).

    The scenario's values take priority. Its scaling factors then apply, except to the yes-or-no columns in `flags`.
    """

    def __init__(self, opener: TableOpener, base: Series, changes: Series, flags: Collection[str]) -> None:
        assert isinstance(opener.source, ChangedSource)
        self._shelf, self._layers = opener, (base, changes)
        minutes = base.minutes if opener.area else np.union1d(base.minutes, changes.minutes)  # the ties' may have gaps
        self.columns: dict[str, Floats] = {}
        rows = np.zeros(len(minutes), np.int64)
        for layer in self._layers:
            given = layer.has_periods(minutes)
            own = layer.select_periods(minutes[given])
            rows[given] = np.where(rows[given], rows[given], own.rows)
            for name, values in own.columns.items():
                self.columns.setdefault(name, np.full(len(minutes), np.nan))[given] = values
        scaled = self.columns.keys() - set(flags) if opener.area else ()
        self._factors = {name: scale_factor(opener.source.scale, str(opener.area), name) for name in scaled}
        for name, factor in self._factors.items():
            self.columns[name][np.isfinite(self.columns[name])] *= factor
        self.merged = Series(base.file if len(base.minutes) else changes.file, minutes, rows, self.columns)
        if opener.area and changes.columns:
            self._warn_of_other_periods(base, changes)

    def fault_where(self, column: str, wrong: Bools, values: Floats, cause: str) -> None:
        """Record an error for the first period where `wrong` is true, citing the file and row of `column`'s value."""
        for at in np.flatnonzero(wrong)[:1]:
            start, factor = self.merged.minutes[at : at + 1], self._factors.get(column, 1.0)
            layer = [each for each in self._layers if column in each.columns and each.has_periods(start)[0]][-1]
            time = local_text(start[0], ZoneInfo(str(self._shelf.calendar.zone)))
            value = f"{values[at]:g}" + (f", after scaling by {factor:g}," if factor != 1 else "")
            row = int(layer.select_periods(start).rows[0])
            self._shelf.findings.add(Fault(f"{value} is {cause}", layer.file, row, time, column))

    def _warn_of_other_periods(self, base: Series, changes: Series) -> None:
        """Warn if the scenario's series lacks periods of the case, or has periods that the case lacks."""
        if lacking := int(np.sum(~changes.has_periods(base.minutes))):
            self._shelf.findings.warn(f"{changes.file} lacks {lacking} of the case's periods, which keep their values")
        if extra := int(np.sum(~base.has_periods(changes.minutes))):
            self._shelf.findings.warn(f"{changes.file} has {extra} periods that the case lacks, which are ignored")
