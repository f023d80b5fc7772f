"""Proposes moves: alternative on/off schedules for single units that look profitable at given prices.

The best joint schedule often needs one area to drop a large unit while another starts several small ones. Neither
half pays alone, so no area finds it by answering prices. The coordinator finds it by combining the areas' moves.
"""

from collections.abc import Sequence

import numpy as np

from clearing.area.model.scuc import Scuc
from clearing.area.settings import SETTINGS
from clearing.area.units.moves import distinct_indices
from clearing.area.units.schedules import UnitSchedules
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.private import Commitment

_FOCUS = ((0.0, 1.0), (0.25, 0.7), (0.55, 1.0), (0.0, 0.42), (0.0, 1.0), (0.4, 0.92))
"""In each round, an area proposes changes to its units' schedules within one of these time windows.

Each is a (start, end) pair of fractions of the day. Areas that trade with each other use the same window, so that one
area's change can offset another's.
"""


def neighbouring_schedules(
    scuc: Scuc,
    base: Commitment,
    schedules: UnitSchedules,
    known: Sequence[Commitment],
    count: int,
    window: int,
    random: np.random.Generator,
) -> tuple[Ints, Bools]:
    """Propose up to `count` changes to the commitment `base`, each a new on/off schedule for one unit.

    Return the units' indices and their new schedules. A schedule is favoured if it is profitable, or if it appears in
    one of the commitments `known`. Except for those copies and each unit's best schedule, changes are confined to the
    part of the day that `window` selects.
    """
    units, on, seen = _candidates(scuc, base, schedules, known, random)
    start, end = _FOCUS[window % len(_FOCUS)]
    share, changed = (np.arange(base.on.shape[1]) + 0.5) / base.on.shape[1], on != base.on[units]
    # A unit's optimal schedule and its earlier ones are favoured, and may differ from `base` outside the window too.
    focused = seen | ~(changed & ((share < start) | (share > end))).any(axis=1)
    cost = np.full(len(units), np.inf)
    cost[focused] = schedules.cost_of(units[focused], on[focused])
    valid = np.isfinite(cost)
    units, on, seen, changed = units[valid], on[valid], seen[valid], changed[valid]
    noise = random.lognormal(0, 0.5, len(units)) * random.lognormal(0, 0.3, len(base.on))[units]
    scores = np.array(_scores(scuc, base, schedules, units, changed, cost[valid])) * np.where(seen, 0.2, 1) * noise
    # Variants of a few good changes would crowd out the rest, so the smallest changes get a ranking of their own.
    ranked = [*scores, np.where(_is_smallest_flip(units, changed), scores[1], np.inf)]
    # The rankings take turns, at a pace that differs from one answer to the next.
    places = np.argsort(np.argsort(ranked, kind="stable"), kind="stable") * [[1.0], [4 ** random.random()], [1.0]]
    places[np.isinf(ranked)] = np.inf
    picked = np.sort(np.argsort(np.min(places, axis=0), kind="stable")[:count])
    return units[picked], on[picked]


def _is_smallest_flip(units: Ints, flipped: Bools) -> Bools:
    """Mark each on/off schedule that flips its unit's state in some period with the fewest flips overall.

    Schedule i flips unit `units[i]` in the periods `flipped[i]`. If a unit's schedules flip {1}, {2, 3} and {1, 2, 3},
    only the first two are marked.
    """
    size = np.where(flipped, flipped.sum(axis=1, keepdims=True), np.inf)
    least = np.full((units.max(initial=0) + 1, flipped.shape[1]), np.inf)
    np.minimum.at(least, units, size)
    return np.asarray((flipped & (size == least[units])).any(axis=1))


def _candidates(
    scuc: Scuc, base: Commitment, schedules: UnitSchedules, known: Sequence[Commitment], random: np.random.Generator
) -> tuple[Ints, Bools, Bools]:
    """List alternative on/off schedules for single units, each differing from the commitment `base`.

    Return (unit indices, on/off rows, preferred). `preferred` is true for a unit's most profitable schedule, and for
    those copied from the commitments `known`.
    """
    # The others are near-optimal schedules, and the present one with any one interval forced on or off.
    periods, free = base.on.shape[1], _free_units(scuc, base, schedules)
    step = -(-periods // 25)
    grid = np.arange(random.integers(step), periods, step)
    found = [(free, on[free]) for on in (schedules.best, *(other.on for other in known))]
    seen = len(found) * len(free)
    others, their_schedules, _ = schedules.alternatives()
    found.append((others[np.isin(others, free)], their_schedules[np.isin(others, free)]))
    for unit in free:
        own = base.on[unit]
        switches = np.flatnonzero(np.diff(own))[:, None] + np.arange(3)
        edges = np.unique([0, periods, *grid, *switches.ravel()])
        first, last = (edges[index, None] for index in np.triu_indices(len(edges), 1))
        span = (first <= np.arange(periods)) & (np.arange(periods) < last)
        found.append((np.full(2 * len(span), unit), np.vstack([own | span, own & ~span])))
    units, on = (np.concatenate(part) for part in zip(*found, strict=True))
    kept = distinct_indices(units, on)
    kept = kept[(on[kept] != base.on[units[kept]]).any(axis=1)]
    return units[kept], on[kept], kept < seen


def _free_units(scuc: Scuc, base: Commitment, schedules: UnitSchedules) -> Ints:
    """Return the indices of the units to propose new on/off schedules for. In a small fleet, that is all of them.

    A large fleet is narrowed to the units that are cheapest, per MW, to switch from their state in commitment `base`.
    """
    if len(base.on) <= SETTINGS.moving_units:
        return np.arange(len(base.on))
    margin = schedules.cost_of_being_on() / _capacity(scuc)[:, None]
    reduced_cost = np.fmin.reduce(np.where(base.on, -margin, margin), axis=1)
    return np.sort(np.argsort(reduced_cost, kind="stable")[: SETTINGS.moving_units])


def _capacity(scuc: Scuc) -> Floats:
    """Return each unit's capacity plus 1 MW, which is safe to divide by."""
    return np.asarray(1 + np.abs(scuc.fleet.min_mw + scuc.fleet.range_mw)[:, 0])


def _scores(
    scuc: Scuc, base: Commitment, schedules: UnitSchedules, units: Ints, flipped: Bools, cost: Floats
) -> tuple[Floats, Floats]:
    """Return two arrays of scores for ranking proposed changes to units' on/off schedules. Lower is better.

    Both measure the profit lost per MW of capacity: the first against the unit's most profitable schedule, and the
    second against its schedule in `base`. Change i flips unit `units[i]` in the periods `flipped[i]`, and the new
    schedule's cost less revenue is `cost[i]`.
    """
    fleet, capacity = scuc.fleet, _capacity(scuc)[units]
    present = schedules.cost_of(np.arange(len(fleet)), base.on)
    typical_price = 1e-3 + (np.median(np.abs(fleet.marginal_cost[0])) if len(fleet) else 0.0)
    changed = typical_price * flipped.sum(axis=1)
    bold = (cost - schedules.least_cost[units]) / capacity + changed / 1000
    slight = np.maximum(cost - present[units], 0) / capacity + changed / 4
    more_switches = np.diff(base.on[units] ^ flipped).sum(axis=1) - np.diff(base.on).sum(axis=1)[units]
    return bold, slight * 4.0 ** np.sign(more_switches)
