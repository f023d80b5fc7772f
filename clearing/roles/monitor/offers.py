"""This module reads the price of each of an area's assets from its submission, and follows them from day to day.

A submission names no asset, and leaves out those that are out all day. So an asset is known by its bus, its size
and its price. A derate changes only the size, and a misstatement only the price.
"""

from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from clearing.market.arrays import Floats, Ints
from clearing.market.submission import DispatchProblem, Role, Submission

LEAST_PRICE = 0.01
"""Offer prices per MWh are raised to at least this floor, so that every price has a logarithm."""
_OTHER_SIZE, _UNKNOWN_SIZE = 0.3, 0.25
"""Offers are anonymous, so they are paired across days by likeness in price and MW.

A changed size and an unknown size count against a pair as much as these differences in log price do.
"""
_OTHER_PRICE = 0.4
"""When anonymous offers are paired across days, an uncertain pair is rejected above this gap in log price."""
_SHIFTS = (0.0, -0.1, 0.1, -0.2, 0.2, -0.35, 0.35, -0.6, 0.6)
"""These are guesses at how far all log prices moved together between two days, as when fuel prices change.

Each is tried when the two days' anonymous offers are paired up by price, and the best fit is kept.
"""
_NO_MATCH = 1e6


@dataclass(frozen=True, eq=False)
class StatedOffers:
    """This holds the bus, offer price and MW size of each asset (unit, storage and so on) in an area's submission."""

    buses: tuple[str, ...]
    price: Floats
    """This is each asset's marginal cost per MWh, as a mean over the day and over the pieces of its cost curve."""
    size_mw: Floats
    """This is each asset's range of output, or zero for a unit that no submitted UC solution commits."""


@dataclass(frozen=True, eq=False)
class OfferHistory:
    """This holds the daily price history of each of an area's offers, with its size and bus, for the market monitor."""

    price: Floats
    """These are the prices per MWh by offer (row) and day (column), with the tested day last and NaN for no offer."""
    size_mw: Floats
    buses: tuple[str, ...]


def read_offers(submission: Submission, period_hours: float) -> StatedOffers:
    """Return the bus, mean price and MW size of each asset in a submission.

    The result is empty if the submission has no dispatch LP, as when it states its costs by Benders cuts.
    """
    if (problem := submission.dispatch) is None:
        return StatedOffers((), np.empty(0), np.empty(0))
    columns = np.flatnonzero((problem.role == Role.PRIVATE) & (problem.injection != 0))
    bus, period = problem.bus[columns], problem.period[columns]
    first = (np.diff(period, prepend=problem.periods) <= 0) | (np.diff(bus, prepend=-1) != 0)
    asset, size_mw = np.cumsum(first) - 1, np.zeros(first.sum())
    np.maximum.at(size_mw, asset, _find_ranges(problem, submission, columns))
    price = _mean_marginal_costs(problem, columns) / problem.injection[columns] / period_hours
    peak_mw = np.abs(problem.load_mw).sum(axis=0).max()
    return StatedOffers(
        tuple(problem.network.buses[n] for n in bus[first]),
        np.maximum(np.bincount(asset, price) / np.bincount(asset), LEAST_PRICE),
        np.minimum(size_mw, peak_mw or np.inf),
    )


def follow_offers(today: StatedOffers, earlier: Sequence[StatedOffers | None]) -> OfferHistory:
    """Return the price history of each of today's offers, by finding the same asset among each earlier day's offers.

    An item of `earlier` is None if the area took no part on that day.
    """
    price, size_mw = np.full((len(today.price), len(earlier) + 1), np.nan), today.size_mw.copy()
    price[:, -1] = today.price
    fleet: Counter[str] = Counter()
    for each in filter(None, (today, *earlier)):
        fleet |= Counter(each.buses)
    for day, other in enumerate(earlier):
        if other is not None:
            own, theirs = _match(today, other, (fleet - Counter(today.buses)) & (fleet - Counter(other.buses)))
            price[own, day], size_mw[own] = other.price[theirs], np.maximum(size_mw[own], other.size_mw[theirs])
    return OfferHistory(price, size_mw, today.buses)


def _mean_marginal_costs(problem: DispatchProblem, columns: Ints) -> Floats:
    """Return the mean slope of the piecewise-linear cost curve of each power variable in `columns` of the LP."""
    # The output variable bears the first piece's cost. Each later piece bears the rise, and shares one row with it.
    pieces = np.flatnonzero((problem.role == Role.PRIVATE) & (problem.injection == 0) & (problem.cost != 0))
    own = sparse.csr_array((problem.matrix[:, columns] > 0).T @ (problem.matrix[:, pieces] < 0)).astype(np.float64)
    rises, counts = np.asarray(own @ problem.cost[pieces]), np.asarray(own @ np.ones(len(pieces)))
    return np.asarray(problem.cost[columns] + rises / (1 + counts))


def _find_ranges(problem: DispatchProblem, submission: Submission, columns: Ints) -> Floats:
    """Return the MW range of each power variable in `columns` of the dispatch LP, to estimate its asset's size."""
    # A variable with no upper bound is a unit's output, and its first row limits it to its range while it is on.
    rhs = np.max([each.rhs for each in submission.solutions if not each.fractional], axis=0)
    by_column = problem.matrix[:, columns].tocsc().sorted_indices()
    in_a_row, most = np.diff(by_column.indptr) > 0, np.zeros(len(columns))
    most[in_a_row] = rhs[by_column.indices[by_column.indptr[:-1][in_a_row]]]
    return np.where(np.isfinite(problem.upper[columns]), problem.upper[columns], most)


def _match(one: StatedOffers, other: StatedOffers, incomplete: Container[str]) -> tuple[Ints, Ints]:
    """Pair up two days' anonymous offers that seem to be from the same asset, judging by bus, size and price.

    Return the pairs' indices in `one` and in `other`. `incomplete` names the buses where both days lack some assets.
    A false match is likelier there, so a pair with very different prices is rejected.
    """
    sized, price_step = (one.size_mw[:, None] > 0, other.size_mw > 0), np.log(one.price[:, None] / other.price)
    resized = sized[0] & sized[1] & ~np.isclose(one.size_mw[:, None], other.size_mw, rtol=0.02)
    other_size = _OTHER_SIZE**2 * resized + _UNKNOWN_SIZE**2 * (sized[0] != sized[1])
    apart = np.array(one.buses, str)[:, None] != np.array(other.buses, str)
    priced, pairings = (one.price[:, None] > LEAST_PRICE) & (other.price > LEAST_PRICE), []
    for shift in _SHIFTS if incomplete or one.buses != other.buses else (0.0,):
        distance = np.where(apart, _NO_MATCH, (price_step - shift * priced) ** 2 + other_size)
        pairs = linear_sum_assignment(distance)
        pairings.append((distance[pairs].sum() + shift**2 / 4, pairs))
    own, theirs = min(pairings, key=lambda each: each[0])[1]
    doubtful = resized[own, theirs] | np.array([one.buses[n] in incomplete for n in own], bool)
    kept = ~apart[own, theirs] & ~(doubtful & (np.abs(price_step[own, theirs]) > _OTHER_PRICE))
    return own[kept], theirs[kept]
