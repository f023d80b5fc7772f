"""The integer side of the SCUC: on, start and stop, minimum times and start costs (the paper's x, A_I and c_I).

The formulation is the three-binary one of Morales-España, Latorre and Ramos (2013).
"""

import numpy as np

from clearing.area.model.fleet import Fleet
from clearing.market.arrays import Bools, Floats, Ints
from clearing.solver import Builder


def earlier(columns: Ints, periods: int = 1) -> Ints:
    """The columns of so many periods before (or after, if negative). Those outside the day do not exist."""
    source = np.arange(columns.shape[-1]) - periods
    inside = (source >= 0) & (source < columns.shape[-1])
    return np.where(inside, columns[..., np.where(inside, source, 0)], -1)


class CommitmentColumns:
    """Units by periods. `tier` has a leading axis: which start cost a start pays, where that is not the last one."""

    def __init__(self, model: Builder, fleet: Fleet, periods: int, period_hours: float) -> None:
        self._model, self._fleet, self._period_hours = model, fleet, period_hours
        self._period = np.arange(periods)
        shape, first = (len(fleet), periods), self._period == 0
        held = self._period < fleet.held
        cannot_stop = first & (fleet.initial_mw > fleet.stop_mw + 1e-6)
        lower, upper = fleet.must_run | (held & fleet.was_on) | cannot_stop, ~(held & ~fleet.was_on)
        coldest = np.take_along_axis(fleet.tier_cost, fleet.tiers[None] - 1, axis=0)[0]
        self.on = model.columns(shape, lower, upper, fleet.no_load_cost, integer=True)
        self.start = model.columns(shape, 0, 1, coldest)
        self.stop = model.columns(shape, 0, 1)
        warmer = np.arange(len(fleet.tier_cost))[:, None, None] < fleet.tiers - 1
        self.tier = model.columns((len(warmer), *shape), 0, 1, fleet.tier_cost - coldest, where=warmer)

        before = first * fleet.was_on
        model.rows([(1, self.on), (-1, earlier(self.on)), (-1, self.start), (1, self.stop)], before, before)
        model.rows([(-1, self.on), *self._window(self.start, fleet.min_up)], upper=0)
        model.rows([(1, self.on), *self._window(self.stop, fleet.min_down)], upper=1)
        self._start_costs()

    def fill(self, x: Floats, on: Bools) -> None:
        """Writes into `x` the value that a commitment gives each column."""
        before = np.hstack([self._fleet.was_on, on[:, :-1]])
        x[self.on], x[self.start], x[self.stop] = on, on & ~before, before & ~on
        hours_off = np.maximum(-self._fleet.status_h, 0)
        for period in self._period:
            paid = self.tier[self._fleet.tier(hours_off)[:, 0], np.arange(len(on)), period]
            x[paid[(paid >= 0) & on[:, period] & ~before[:, period]]] = 1
            hours_off = np.where(on[:, [period]], 0, hours_off + self._period_hours)

    def _window(self, columns: Ints, length: Ints) -> list[tuple[Bools, Ints]]:
        return [(lag < length, earlier(columns, lag)) for lag in range(min(length.max(initial=1), len(self._period)))]

    def _start_costs(self) -> None:
        """A start may claim a tier only if the unit stopped that long before."""
        fleet, model = self._fleet, self._model
        number = np.arange(len(self.tier))[:, None, None]
        model.rows([(-1, self.start), (1, self.tier)], upper=0, where=fleet.tiers > 1)
        stops = [
            ((fleet.tier(lag * self._period_hours) == number) & (lag >= fleet.min_down), earlier(self.stop, lag))
            for lag in self._period[1:]
        ]
        since_before = ~fleet.was_on & (fleet.tier(self._period * self._period_hours - fleet.status_h) == number)
        model.rows(
            [(1, self.tier), *((-1.0 * fits, stop) for fits, stop in stops)], upper=since_before, where=self.tier >= 0
        )

        # Where a longer stop makes a start cheaper, an earlier stop must not be claimed, nor the true tier avoided.
        irregular = ((np.diff(fleet.tier_cost, axis=0) < 0) & (number[1:] < fleet.tiers)).any(axis=0)
        for lag in self._period[1:] if irregular.any() else ():
            true_or_warmer = number <= fleet.tier(lag * self._period_hours)
            exact = irregular & (fleet.tier(lag * self._period_hours) < fleet.tiers - 1) & (self._period >= lag)
            model.rows(
                [(-1, self.start), (-1, earlier(self.stop, lag)), (true_or_warmer, self.tier)], lower=-1, where=exact
            )
        if irregular.any():
            warm = irregular & (since_before & (self.tier >= 0)).any(axis=0)
            true_or_warmer = np.flip(np.cumsum(np.flip(since_before, 0), axis=0), 0) > 0
            model.rows([(-1, self.start), (true_or_warmer, self.tier)], lower=0, where=warm)
