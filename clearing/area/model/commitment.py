"""Models the integer side of the SCUC: on, start and stop, minimum times and start costs (the paper's x, A_I and c_I).

The formulation is the three-binary one of Morales-España, Latorre and Ramos (2013).
"""

import numpy as np

from clearing.area.model.availability import UnitAvailability, periods_since
from clearing.area.model.fleet import Fleet
from clearing.area.model.offers import Offers
from clearing.market.arrays import Bools, Ints
from clearing.solver import Builder


def shift_periods(columns: Ints, periods: int = 1) -> Ints:
    """Lag an array of variable indices along its last (time) axis, so that entry t holds that of t - `periods`.

    A negative lag looks ahead. Entries that fall outside the horizon are -1, which stands for no variable.
    """
    source = np.arange(columns.shape[-1]) - periods
    inside = (source >= 0) & (source < columns.shape[-1])
    return np.where(inside, columns[..., np.where(inside, source, 0)], -1)


def window_terms(columns: Ints, length: Ints) -> list[tuple[Bools, Ints]]:
    """Return the (coefficient, variable indices) terms of a rolling sum of `columns` over the last `length` periods.

    The window includes the current period, and `length` may differ by unit.
    """
    return [(lag < length, shift_periods(columns, lag)) for lag in range(min(length.max(initial=1), columns.shape[-1]))]


class CommitmentColumns:
    """This adds the units' on, start and stop variables to a MIP, with their minimum times and start-up costs.

    `on`, `start` and `stop` hold column indices, as units by periods. `tier` holds one such array for each start-up
    cost category (hot, warm, ...). A unit's coldest category is the default, and has no variable.
    """

    def __init__(
        self, model: Builder, fleet: Fleet, offers: Offers, availability: UnitAvailability, period_hours: float
    ) -> None:
        self._model, self._fleet, self._offers, self._period_hours = model, fleet, offers, period_hours
        shape = availability.out.shape
        self._period = np.arange(shape[1])
        first, gives_way = self._period == 0, availability.gives_way
        held_on = fleet.was_on & ((self._period < fleet.held) | first & (fleet.initial_mw > fleet.ramps.stop_mw + 1e-6))
        excused = availability.since_give_way <= self._period
        resting = periods_since(availability.out) < fleet.min_down
        lower = (availability.must_run & ~resting) | (held_on & ~excused)
        coldest = np.take_along_axis(offers.tier_cost, offers.tiers[None] - 1, axis=0)[0]
        self.on = model.columns(shape, lower, availability.may_run, offers.no_load_cost, integer=True)
        self.start = model.columns(shape, 0, fleet.ramps.may_start, coldest)
        self.stop = model.columns(shape, 0, gives_way | (fleet.ramps.may_stop & ~(held_on & excused)))
        warmer = np.arange(len(offers.tier_cost))[:, None, None] < offers.tiers - 1
        self.tier = model.columns((len(warmer), *shape), 0, 1, offers.tier_cost - coldest, where=warmer)

        before = first * fleet.was_on
        model.rows([(1, self.on), (-1, shift_periods(self.on)), (-1, self.start), (1, self.stop)], before, before)
        self._add_minimum_up_rows(availability)
        model.rows([(1, self.on), *window_terms(self.stop, fleet.min_down)], upper=1)
        self._add_start_costs()
        forced_stops = window_terms(np.where(availability.out, self.stop, -1), fleet.min_down)
        model.rows([(1, self.on), *forced_stops], lower=1, where=availability.must_run & resting)

    def values(self, units: Ints, on: Bools) -> list[tuple[Ints, Bools]]:
        """Translate on/off schedules into values of the on, start, stop and start-up category variables.

        Row i of `on` is a schedule for unit `units[i]`. Return (column indices, 0/1 values) for each kind of variable.
        """
        before = np.hstack([self._fleet.was_on[units], on[:, :-1]])
        starts, periods_off = on & ~before, periods_since(before)
        hours_off = np.where(
            periods_off <= self._period,
            periods_off * self._period_hours,
            self._period * self._period_hours - self._fleet.status_h[units],
        )
        paid = self.tier[self._offers.tier(hours_off, units), units[:, None], self._period]
        return [
            (self.on[units], on),
            (self.start[units], starts),
            (self.stop[units], before & ~on),
            (paid, starts & (paid >= 0)),
        ]

    def _add_minimum_up_rows(self, availability: UnitAvailability) -> None:
        """Keep a started unit on for its minimum time, unless an outage or a derate forces it to stop."""
        least, since = self._fleet.min_up, availability.since_give_way
        self._model.rows([(-1, self.on), *window_terms(self.start, np.minimum(least, since + 1))], upper=0)
        if availability.gives_way.any():
            for lag, (recent, start) in enumerate(window_terms(self.start, least)):
                binds = recent & (since > 0) & (since < lag) & (start >= 0)
                self._model.rows([(1, self.stop), (1, start)], upper=1, where=binds)

    def _add_start_costs(self) -> None:
        """Add constraints that allow a start-up cost category (hot, warm, ...) only after the matching time offline."""
        fleet, offers, model = self._fleet, self._offers, self._model
        number = np.arange(len(self.tier))[:, None, None]
        model.rows([(-1, self.start), (1, self.tier)], upper=0, where=offers.tiers > 1)
        stops = [
            ((offers.tier(lag * self._period_hours) == number) & (lag >= fleet.min_down), shift_periods(self.stop, lag))
            for lag in self._period[1:]
        ]
        since_before = ~fleet.was_on & (offers.tier(self._period * self._period_hours - fleet.status_h) == number)
        model.rows(
            [(1, self.tier), *((-1.0 * fits, stop) for fits, stop in stops)], upper=since_before, where=self.tier >= 0
        )

        # Where a longer stop makes a start cheaper, an earlier stop must not be claimed, nor the true tier avoided.
        irregular = ((np.diff(offers.tier_cost, axis=0) < 0) & (number[1:] < offers.tiers)).any(axis=0)
        for lag in self._period[1:] if irregular.any() else ():
            true_or_warmer = number <= offers.tier(lag * self._period_hours)
            exact = irregular & (offers.tier(lag * self._period_hours) < offers.tiers - 1) & (self._period >= lag)
            model.rows(
                [(-1, self.start), (-1, shift_periods(self.stop, lag)), (true_or_warmer, self.tier)],
                lower=-1,
                where=exact,
            )
        if irregular.any():
            warm = irregular & (since_before & (self.tier >= 0)).any(axis=0)
            true_or_warmer = np.flip(np.cumsum(np.flip(since_before, 0), axis=0), 0) > 0
            model.rows([(-1, self.start), (true_or_warmer, self.tier)], lower=0, where=warm)
