"""Arranges the running and start-up costs that an area's thermal units offer as arrays."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from clearing.case.assets import Offer, Unit
from clearing.market.arrays import Floats, Ints

TIME_TOLERANCE_H = 1e-6
_Pairs: TypeAlias = list[tuple[float, float]]


class Offers:
    """This holds the thermal units' offered running and start-up costs, as arrays by unit and period.

    Running costs are per period, not per hour. The period axis has length 1 if no offer changes during the day.
    Arrays for cost curve segments and start-up cost categories have an extra first axis.
    """

    def __init__(self, units: Sequence[Unit], period_hours: float, varying: Mapping[str, Sequence[Offer]]) -> None:
        distinct: list[tuple[Unit, Offer]] = []
        chosen = np.zeros((len(units), max(map(len, varying.values()), default=1)), np.int64)
        for row, unit in zip(chosen, units, strict=True):
            own = varying.get(unit.name) or [Offer(unit.cost_points, unit.startups)]
            number = {offer: len(distinct) + n for n, offer in enumerate(dict.fromkeys(own))}
            distinct += [(unit, offer) for offer in number]
            row[:] = [number[offer] for offer in own]

        self.no_load_cost = np.array([offer.cost_points[0][1] for _, offer in distinct], float)[chosen] * period_hours
        self.width_mw, marginal_cost = _pad_and_stack([_segments(*each) for each in distinct], (0.0, 0.0))[:, :, chosen]
        self.marginal_cost = marginal_cost * period_hours
        self.segment_start_mw = np.cumsum(self.width_mw, axis=0) - self.width_mw
        falls = np.diff(marginal_cost, axis=0, prepend=-np.inf) < -1e-9 * (1 + np.abs(marginal_cost))
        self.falls = falls & (self.width_mw > 0)
        """This marks each segment of a cost curve whose marginal cost is below that of the segment before.

        Such a segment needs a binary variable, so that the segments fill in order.
        """

        tiers = _pad_and_stack([_start_tiers(offer) for _, offer in distinct], (np.inf, 0.0))
        self.tier_after_h, self.tier_cost = tiers[:, :, chosen]
        self.tiers = np.isfinite(self.tier_after_h).sum(axis=0)

    def tier(self, hours_off: float | Floats, units: Ints | slice = slice(None)) -> Ints:
        """Return the index of each unit's start-up cost category (hot, warm, ...) after `hours_off` hours offline."""
        return np.asarray((self.tier_after_h[1:, units] <= hours_off + TIME_TOLERANCE_H).sum(axis=0), np.int64)


def _segments(unit: Unit, offer: Offer) -> _Pairs:
    """Return (width in MW, marginal cost) for each segment of a unit's cost curve, merging those of equal slope."""
    mw, cost = np.array(offer.cost_points).T
    mw[0], mw[-1] = unit.min_mw, unit.max_mw
    segments: _Pairs = []
    for width, rise in zip(np.diff(mw), np.diff(cost), strict=True):
        if segments and abs(rise / width - segments[-1][1]) <= 1e-12 * abs(segments[-1][1]):
            segments[-1] = (segments[-1][0] + width, segments[-1][1])
        else:
            segments.append((width, rise / width))
    return segments


def _start_tiers(offer: Offer) -> _Pairs:
    """Return (hours offline, cost) for each start-up cost category of an offer, merging neighbours of equal cost."""
    tiers = offer.startups or ((0.0, 0.0),)
    return [tier for n, tier in enumerate(tiers) if n == 0 or tier[1] != tiers[n - 1][1]]


def _pad_and_stack(lists: Sequence[_Pairs], padding: tuple[float, float]) -> Floats:
    """Pad lists of number pairs to a common length with `padding`, and stack them in one array.

    Entry [m, i, n] of the result is `lists[n][i][m]`.
    """
    table = np.tile(padding, (max(1, *map(len, lists), 1), len(lists), 1))
    for n, own in enumerate(lists):
        table[: len(own), n] = np.reshape(own, (-1, 2))
    return np.moveaxis(table, -1, 0)
