"""An area's thermal units as arrays, in the terms that the SCUC uses: output above minimum, and whole periods."""

from collections.abc import Callable, Sequence

import numpy as np

from clearing.case.assets import Unit
from clearing.market.arrays import Floats, Ints

TIME_TOLERANCE_H = 1e-6


class Fleet:
    """Each attribute is a column with one row a unit. Those of segments and start tiers have one more leading axis."""

    def __init__(self, units: Sequence[Unit], period_hours: float) -> None:
        def column(read: Callable[[Unit], float]) -> Floats:
            return np.array([read(unit) for unit in units], float).reshape(-1, 1)

        def periods(hours: Floats) -> Ints:
            return np.ceil(np.clip(hours - TIME_TOLERANCE_H, 0, 1e6) / period_hours).astype(np.int64)

        self.plain = np.ones(len(units), bool)
        """One entry a unit: whether these attributes, and spinning reserve, are the whole of its model."""
        self.min_mw = column(lambda unit: unit.min_mw)
        self.range_mw = column(lambda unit: unit.max_mw) - self.min_mw
        self.must_run = column(lambda unit: unit.must_run) > 0
        self.status_h = column(lambda unit: unit.initial_status_h)
        self.was_on = self.status_h > 0
        self.initial_mw = np.maximum(column(lambda unit: unit.initial_mw) - self.min_mw, 0) * self.was_on
        self.ramp_up_mw = np.minimum(column(lambda unit: unit.ramp_up_mw_per_h) * period_hours, self.range_mw)
        reach = np.maximum(self.range_mw, self.initial_mw)
        self.ramp_down_mw = np.minimum(column(lambda unit: unit.ramp_down_mw_per_h) * period_hours, reach)
        self.start_mw = np.minimum(column(lambda unit: unit.startup_limit_mw) - self.min_mw, self.ramp_up_mw)
        """The most output and reserve in the period of a start."""
        shutdown_mw = column(lambda unit: unit.shutdown_limit_mw) - self.min_mw
        self.stop_with_reserve_mw = np.minimum(shutdown_mw, self.range_mw)
        self.stop_mw = np.minimum(shutdown_mw, self.ramp_down_mw)
        """The most output in the period before a stop."""

        up_h, down_h = column(lambda unit: unit.min_up_h), column(lambda unit: unit.min_down_h)
        self.min_up, self.min_down = np.maximum(periods(up_h), 1), np.maximum(periods(down_h), 1)
        self.held = periods(np.where(self.was_on, up_h, down_h) - np.abs(self.status_h))
        """For how many periods the initial state must last."""

        self.no_load_cost = column(lambda unit: unit.cost_points[0][1]) * period_hours
        self.width_mw, marginal_cost = _stacked([_segments(unit) for unit in units], (0.0, 0.0))
        self.marginal_cost = marginal_cost * period_hours
        self.segment_start_mw = np.cumsum(self.width_mw, axis=0) - self.width_mw
        falls = np.diff(marginal_cost, axis=0, prepend=-np.inf) < -1e-9 * (1 + np.abs(marginal_cost))
        self.falls = falls & (self.width_mw > 0)
        """Whether a segment is cheaper than the one before it, and so needs an integer to be filled in order."""

        self.tier_after_h, self.tier_cost = _stacked([_start_tiers(unit) for unit in units], (np.inf, 0.0))
        self.tiers = np.isfinite(self.tier_after_h).sum(axis=0)

    def __len__(self) -> int:
        return len(self.min_mw)

    def tier(self, hours_off: float | Floats) -> Ints:
        """Which of its start costs each unit pays after so long off."""
        return np.asarray((self.tier_after_h[1:] <= hours_off + TIME_TOLERANCE_H).sum(axis=0), np.int64)


def _segments(unit: Unit) -> list[tuple[float, float]]:
    """(width, marginal cost), with neighbours of one slope joined."""
    mw, cost = np.array(unit.cost_points).T
    mw[0], mw[-1] = unit.min_mw, unit.max_mw
    segments: list[tuple[float, float]] = []
    for width, rise in zip(np.diff(mw), np.diff(cost), strict=True):
        if segments and abs(rise / width - segments[-1][1]) <= 1e-12 * abs(segments[-1][1]):
            segments[-1] = (segments[-1][0] + width, segments[-1][1])
        else:
            segments.append((width, rise / width))
    return segments


def _start_tiers(unit: Unit) -> list[tuple[float, float]]:
    tiers = unit.startups or ((0.0, 0.0),)
    return [tier for n, tier in enumerate(tiers) if n == 0 or tier[1] != tiers[n - 1][1]]


def _stacked(pairs: Sequence[Sequence[tuple[float, float]]], padding: tuple[float, float]) -> tuple[Floats, Floats]:
    table = np.tile(padding, (max(1, *map(len, pairs), 1), len(pairs), 1))
    for unit, own in enumerate(pairs):
        table[: len(own), unit] = np.reshape(own, (-1, 2))
    return table[:, :, :1], table[:, :, 1:]
