"""This module reads the EPM planning model's representative days, and gives each a weight and an invented date."""

from datetime import datetime, timedelta

import numpy as np

from clearing.case.importers.epm.files import Entry, Inputs, Parameter, fold_label
from clearing.market.arrays import Floats
from clearing.market.errors import Fault, InputError

_HOURS = 24


class RepresentativeDays:
    """These are the representative days that have a weight above zero in the EPM planning model's table `pHours`.

    On creation, this gives them consecutive dates, and sets the imported system's periods to their hours.
    """

    def __init__(self, inputs: Inputs) -> None:
        table, system = inputs.require("pHours", labels=2), inputs.system
        self._columns = [name for name in next(iter(table)).headers.values() if not name.startswith("column ")]
        if len(self._columns) != _HOURS:
            raise InputError(
                Fault(f"has {len(self._columns)} periods a day, and only {_HOURS} can be read", table.file)
            )
        weights = {entry.labels: weight for entry in table if (weight := self._weight(entry))}
        if not weights:
            raise InputError(Fault("has no day with a weight above zero", table.file))
        self._days = list(weights)
        self.seasons = list({fold_label(season): season for season, _ in self._days}.values())
        self._season_of = np.repeat(
            [list(map(fold_label, self.seasons)).index(fold_label(q)) for q, _ in self._days], _HOURS
        )
        self.weights = np.repeat(list(weights.values()), _HOURS)
        self.season_hours = np.bincount(self._season_of, self.weights)
        self.first_of_day = np.arange(len(self.weights)) % _HOURS == 0
        system.times = [datetime(inputs.year, 1, 1) + timedelta(hours=n) for n in range(len(self.weights))]
        system.horizon_hours = _HOURS
        system.weighted_days = [
            (self.weights[n], self.seasons[self._season_of[n]]) for n in np.flatnonzero(self.first_of_day)
        ]
        dates = f"{system.times[0].date()} to {system.times[-1].date()}"
        system.note("defaulted", f"the representative days got the dates {dates}, in the order of {table.file}")

    def expand_to_hours(self, by_season: Floats) -> Floats:
        """Expand one value a season to one value for each hour of the representative days."""
        return np.take(by_season, self._season_of, axis=0)

    def profile(self, table: Parameter, *labels: str, year: int | None = None, signed: bool = False) -> Floats | None:
        """Return an hourly profile, such as a zone's load shape, over all the representative days.

        `table` is an input of EPM, the World Bank's planning model. `labels` and `year` select one row for each day.
        Return None if no day has a row. It is an error if only some do. Negative values are an error unless `signed` is
        true.
        """
        keys = [(*labels, *day, *([str(year)] if year else [])) for day in self._days]
        rows = [table.get(*key) for key in keys]
        if not any(rows):
            return None
        values: list[float] = []
        for key, row in zip(keys, rows, strict=True):
            if row is None:
                raise InputError(Fault(f"has no row for {'/'.join(key)}, though it has for other days", table.file))
            if lacking := [name for name in self._columns if fold_label(name) not in row.headers]:
                raise InputError(Fault("is missing", table.file, column=lacking[0]))
            values += ((row.find if signed else row.find_amount)(name) or 0.0 for name in self._columns)
        return np.array(values)

    def _weight(self, entry: Entry) -> float:
        """Return a representative day's weight, from its row of the planning model's table of hourly weights.

        Raise `InputError` if the day's hours have different weights.
        """
        first, *others = (entry.find_amount(name) or 0.0 for name in self._columns)
        for name, weight in zip(self._columns[1:], others, strict=True):
            if abs(weight - first) > 1e-9 * first:
                entry.cells.fail(
                    name, f"is {weight:g}, but all hours of a day must weigh as much as its first, {first:g}"
                )
        return first
