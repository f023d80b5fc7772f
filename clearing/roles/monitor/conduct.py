"""This module is the conduct test, which asks whether an area's stated costs are far from their reference level.

The reference level is what the area's past and the other areas' offers predict. docs/monitor.md explains each rule.
All work is on logarithms of prices, in which a change of fuel price that two offers share cancels.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from clearing.market.arrays import Floats, Ints
from clearing.roles.monitor.offers import LEAST_PRICE, OfferHistory

DEVIATIONS = 3.0
"""An area's stated costs are suspect only if they are over this many standard deviations from their prediction.

The standard deviation is that of the prediction's errors for the area on earlier days.
"""
DAYS_FOR_TOTALS = 5
"""The market monitor needs this many earlier days to judge an area by its total cost, when it has no offer prices.

A total cost moves with load and outages, so it takes some days to learn how far it usually does.
"""
_RECENT = 3
_DAYS_FOR_A_LINE, _CORRELATED = 7, 0.9
_STEADY = 0.02
"""The ratio of two offer prices counts as constant over the days if it varies by less than this share.

A constant ratio is predicted by its median over all days, and a drifting one by its median over the last few.
"""
_SIGMA_PER_MEDIAN, _SIGMA_PER_MEAN = 1.4826, 1.2533
"""These turn the median and the mean of a normal variable's absolute errors into its standard deviation."""


@dataclass(frozen=True, eq=False)
class CostHistory:
    """This holds an area's offer prices and its cost without trade, day by day, for the market monitor to test.

    The costs exclude penalties, and the day under test comes last.
    """

    offers: OfferHistory
    standalone_cost: Floats

    @property
    def tested_offers(self) -> Ints:
        """These are the indices of the offers that the market monitor tests for misstated costs.

        An offer is left out if it appears on no earlier day, or if its price is always 0.
        """
        price = self.offers.price
        return np.flatnonzero(np.isfinite(price[:, :-1]).any(axis=1) & (price > LEAST_PRICE).any(axis=1))


@dataclass(frozen=True)
class Conduct:
    """This is the outcome of testing whether an area's stated costs are far from their predicted (reference) level.

    `ratio` is the stated costs over their reference level. The test fails if that is further from 1 than `limit`.
    """

    ratio: float
    limit: float
    own_move: float
    """This measures how far the area's stated costs have jumped from its last few days', as |log(today / recent)|."""
    furthest: tuple[str, float, float] | None
    """This is the area's most suspect offer, as (bus, stated price, predicted price), or None if none was tested.

    The most suspect offer has the largest product of its MW and its distance from the predicted price.
    """

    @property
    def fails(self) -> bool:
        return abs(self.ratio - 1) > self.limit


def judge_conduct(histories: Mapping[str, CostHistory], threshold: float) -> dict[str, Conduct | None]:
    """Test whether each area's stated costs are far from what its own past and the other areas' offers predict.

    Return the outcome by area, with None for too little history. A relative departure below `threshold` always passes.
    One area's false offers distort the predictions for the others. So if several fail, the area whose costs jumped most
    is set aside as failed, and the rest are tested again.
    """
    judged, left = dict[str, Conduct | None](), dict(histories)
    while True:
        judged |= {area: _judge_area(area, left, threshold) for area in left}
        failed = {area: own.own_move for area in left if (own := judged[area]) and own.fails}
        if len(failed) < 2:
            return judged
        del left[max(failed, key=failed.__getitem__)]


def _judge_area(area: str, histories: Mapping[str, CostHistory], threshold: float) -> Conduct | None:
    """Compare an area's offer prices with the level that history predicts, for market monitoring.

    If the area has no offer prices to test, its stand-alone cost is compared instead. Return None if the area has too
    little history.
    """
    own, others = histories[area], [each for name, each in histories.items() if name != area]
    peers = [np.ones(len(own.standalone_cost)), *(each.offers.price[each.tested_offers] for each in others)]
    if by_offers := len(places := own.tested_offers) > 0:
        prices, size_mw = own.offers.price[places], own.offers.size_mw[places]
    elif np.isfinite(own.standalone_cost[-1]) and np.isfinite(own.standalone_cost[:-1]).sum() >= DAYS_FOR_TOTALS:
        prices, size_mw = own.standalone_cost[None], np.ones(1)
        peers += [each.standalone_cost for each in others]
    else:
        return None
    series = _drop_repeats(np.log(np.vstack(peers)))
    step, spread, move = np.array([_compare_with_peers(each, series, by_offers) for each in np.log(prices)]).T
    stated, reference = prices[:, -1], prices[:, -1] * np.exp(-step)
    size_mw = size_mw if (size_mw * (reference > 2 * LEAST_PRICE)).any() else np.ones(len(size_mw))
    value, furthest = size_mw * reference, int(np.argmax(size_mw * np.abs(stated - reference)))
    return Conduct(
        ratio=float(size_mw @ stated / value.sum()),
        limit=max(threshold, DEVIATIONS * float(np.average(spread, weights=value))),
        own_move=abs(float(np.average(move, weights=value))),
        furthest=(own.offers.buses[places[furthest]], stated[furthest], reference[furthest]) if by_offers else None,
    )


def _drop_repeats(series: Floats) -> Floats:
    """Return the rows of `series` (log prices by day) that have a value on the last day, without duplicates.

    Rows that differ only by a constant count as duplicates.
    """
    series = series[np.isfinite(series[:, -1])]
    shapes = np.nan_to_num(np.round(series - series[:, -1:], 4), nan=np.inf)
    return np.asarray(series[np.unique(shapes, axis=0, return_index=True)[1]])


def _compare_with_peers(own: Floats, peers: Floats, is_offer: bool) -> tuple[float, float, float]:
    """Measure how far a price on the last day is from the value that comparable prices predict.

    `own` has the price's daily logarithms, and each row of `peers` has a comparable price's. `is_offer` is true for an
    offer price, and false for an area's total cost.

    Return the prediction error, its usual standard deviation, and the change in `own` from the last few days.
    """
    own, peers = own[np.isfinite(own)], peers[:, np.isfinite(own)]
    peers = peers[2 * np.isfinite(peers[:, :-1]).sum(axis=1) >= len(own) - 1]
    # Each peer predicts the value from their usual ratio, and a constant peer stands for the offer's own past.
    errors = _prediction_errors(own - np.vstack([peers, _fit_lines(own, peers)]))
    past, today = np.abs(errors[:, :-1]), errors[:, -1]
    mean = np.nanmean(past, axis=1)
    # The prediction is the range given by the peers that have done about as well as the best, less the part of that
    # range which their usual errors account for.
    close, best = today[mean <= 1.5 * mean.min() + _STEADY / 2], int(np.argmin(mean))
    spread = _SIGMA_PER_MEDIAN * np.nanmedian(past[best]) if is_offer else _SIGMA_PER_MEAN * mean[best]
    middle = np.median(close)
    low, high = min(close.min() + spread, middle), max(close.max() - spread, middle)
    return float(np.clip(0, low, high)), float(spread), own[-1] - np.median(own[-_RECENT - 1 : -1])


def _fit_lines(own: Floats, peers: Floats) -> Floats:
    """Predict a unit's daily offer prices (`own`) by linear regression on each other price series in `peers`.

    Return one row of predictions for each well-correlated series. Inputs and results are logarithms, but the regression
    is on the prices themselves. It leaves out the last day, which is under test. Units that burn one fuel have linearly
    related prices, though not always in a fixed ratio.
    """
    x, y = np.exp(peers), np.exp(own[:-1])
    if len(y) < _DAYS_FOR_A_LINE:
        return peers[:0]
    used = np.isfinite(x[:, :-1])
    with np.errstate(divide="ignore", invalid="ignore"):  # a constant has no line, and falls out as NaN
        for _ in range(2):  # the second fit leaves out the worst day, which may have been a misstatement
            past = [np.where(used, each, np.nan) for each in (x[:, :-1], y)]
            mean_x, mean_y = (np.nanmean(each, axis=1, keepdims=True) for each in past)
            dx, dy = np.nan_to_num(past[0] - mean_x), np.nan_to_num(past[1] - mean_y)
            xy, xx, yy = ((one * other).sum(axis=1, keepdims=True) for one, other in ((dx, dy), (dx, dx), (dy, dy)))
            used[np.arange(len(x)), np.argmax(np.abs(dy - np.nan_to_num(xy / xx) * dx), axis=1)] = False
        lines = np.log(mean_y + xy / xx * (x - mean_x))
        close = (xy / np.sqrt(xx * yy) > _CORRELATED) & (np.sqrt(xx / len(y)) > _STEADY / 2 * mean_x)
    return np.asarray(lines[close[:, 0] & np.isfinite(lines[:, -1])])


def _prediction_errors(ratios: Floats) -> Floats:
    """Return how far each log ratio of two prices (rows) lies from its usual level on each day (columns).

    The usual level is the row's median over all days but the last. For a row that drifts over time, it is the median of
    the few preceding days.
    """
    errors = ratios - np.nanmedian(ratios[:, :-1], axis=1, keepdims=True)
    if ratios.shape[1] <= 3 * _RECENT:
        return errors
    recent = np.full_like(ratios, np.nan)
    recent[:, _RECENT:] = ratios[:, _RECENT:] - np.median(sliding_window_view(ratios[:, :-1], _RECENT, axis=1), axis=2)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a peer may have no three days in a row
        usual, usual_recent = (np.nanmedian(np.abs(each[:, :-1]), axis=1) for each in (errors, recent))
    drifts = (_SIGMA_PER_MEDIAN * usual > _STEADY) & (usual_recent < usual) & np.isfinite(recent[:, -1])
    return np.where(drifts[:, None], recent, errors)
