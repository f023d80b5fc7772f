"""Proposes moves from a commitment: other schedules for single units, the most promising at given prices.

The best joint schedule often needs one area to drop a large unit while another starts several small ones. Neither
half pays alone, so no area finds it by answering prices. The coordinator finds it by combining the areas' moves.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from clearing.area.model.fleet import TIME_TOLERANCE_H
from clearing.area.model.scuc import Scuc
from clearing.area.regret import cost_of_being_on, period_costs
from clearing.area.subproblem import Point
from clearing.market.arrays import Bools, Floats, Ints, Matrix
from clearing.market.private import Commitment, MoveKeys
from clearing.market.rules import Coalition
from clearing.market.submission import Moves

_MOST_UNITS = 80
_MOST_MODE_FLIPS = 100
_FOCUS = ((0.0, 1.0), (0.25, 0.7), (0.55, 1.0), (0.0, 0.42), (0.0, 1.0), (0.4, 0.92))
"""By depth, the part of the day that moves are kept to. All areas of a coalition then offer theirs densely there."""
_PARTS_OF_DAY = 3
"""A unit's moves in different parts of the day can be combined, so its best in each part are offered first."""
_FAVOUR = 0.2
_LEVELS = (0.01, 0.25, 0.5, 0.75, 0.99)


def choose_moves(
    scuc: Scuc,
    base: Commitment,
    points: Sequence[Point],
    known: Sequence[Commitment],
    count: int,
    depth: int,
    random: np.random.Generator,
) -> tuple[Ints, Bools]:
    """The rows of the decisions that the moves change, and the periods that they flip.

    `points` give the prices to judge by; the first is a relaxation. Schedules from `known` commitments are favoured.
    """
    units, on, seen = _candidates(scuc, base, points[0], known, random)
    start, end = _FOCUS[depth % len(_FOCUS)]
    share = (np.arange(base.on.shape[1]) + 0.5) / base.on.shape[1]
    focused = ~((on != base.on[units]) & ((share < start) | (share > end))).any(axis=1)
    valid = (seen | focused) & _keeps_minimum_times(scuc, units, on)
    units, on, seen = units[valid], on[valid], seen[valid]
    scores = [_scores(scuc, base, point, units, on) for point in points]
    # Rankings take turns: bold and then slight moves at the relaxation's prices, and less often bold ones at others.
    turns = [(scores[0][0], 2), (scores[0][1], 1), *((bold, 5) for bold, _ in scores[1:])]
    changed = on != base.on[units]
    kinds = _PARTS_OF_DAY * units + (_PARTS_OF_DAY * (changed @ share) / changed.sum(axis=1)).astype(int)
    places = [pace * _places(score * np.where(seen, _FAVOUR, 1), kinds, random) for score, pace in turns]
    picked = np.sort(np.argsort(np.min(places, axis=0), kind="stable")[:count])
    modes = np.sort(random.permutation(base.modes.size)[:_MOST_MODE_FLIPS])
    periods = base.on.shape[1]
    rows = np.concatenate([units[picked], len(base.on) + modes // periods])
    return rows, np.vstack([on[picked] != base.on[units[picked]], np.eye(periods, dtype=bool)[modes % periods]])


def apply_moves(scuc: Scuc, base: Commitment, keys: MoveKeys, picks: Sequence[int]) -> Commitment:
    decisions = base.decisions
    for pick in picks:
        decisions[keys.rows[pick]] ^= keys.flips[pick]
    return scuc.commitment_from(decisions)


def as_differences(scuc: Scuc, base: Commitment, keys: MoveKeys, coalition: Coalition, signal: int) -> Moves:
    """Δα and Δβ of each move."""
    origin, count = scuc.x_of(base), len(keys.rows)
    turn = np.arange(count) - np.searchsorted(keys.rows, keys.rows)
    steps = np.zeros((turn.max(initial=0) + 1, len(origin)))
    for n in range(len(steps)):  # rows do not interact, so one pass serves a move of each
        steps[n] = scuc.x_of(apply_moves(scuc, base, keys, np.flatnonzero(turn == n).tolist())) - origin
    move_at = np.full((len(steps), len(scuc.decisions)), -1)
    move_at[turn, keys.rows] = np.arange(count)
    step, column = np.nonzero(steps)
    change: Matrix = sparse.csr_array(
        (steps[step, column], (column, move_at[step, scuc.owner[column]])), (len(origin), count)
    )
    rhs, base_mw = (
        sparse.csr_array(slope @ change).sorted_indices() for slope in (scuc.linkage.rhs_slope, scuc.linkage.base_slope)
    )
    exclusions = _exclusions(scuc, keys)
    return Moves(
        coalition, signal, scuc.solution(origin).key, exclusions, np.asarray(change.T @ scuc.logic.cost), rhs, base_mw
    )


def _exclusions(scuc: Scuc, keys: MoveKeys) -> Matrix:
    """Two moves of a unit add up if, between them, it stays as it was for longer than its history matters.

    So each move casts a shadow that long, and each row marks a largest set of moves whose shadows overlap.
    """
    fleet, periods = scuc.fleet, keys.flips.shape[1]
    coldest_h = np.take_along_axis(fleet.tier_after_h, fleet.tiers[None] - 1, axis=0)[0] * (fleet.tiers > 1)
    memory = np.maximum(np.maximum(fleet.min_up, fleet.min_down), np.ceil(coldest_h / scuc.data.market.period_hours))
    first, rows = keys.flips.argmax(axis=1), []
    for unit in np.unique(keys.rows[keys.rows < len(fleet)]):
        own, last = keys.rows == unit, periods - 1 - keys.flips[:, ::-1].argmax(axis=1) + memory[unit]
        sets = [own & (first <= period) & (period <= last) for period in np.unique(first[own])]
        rows += [each for each, after in pairwise([*sets, ~own]) if each.sum() > 1 and np.any(each & ~after)]
    return sparse.csr_array(np.reshape(rows, (len(rows), len(first))).astype(float))


def _candidates(
    scuc: Scuc, base: Commitment, relaxed: Point, known: Sequence[Commitment], random: np.random.Generator
) -> tuple[Ints, Bools, Bools]:
    """Each unit's known schedules, roundings of the relaxation, and `base` with any one window set on or off."""
    periods = base.on.shape[1]
    leaning, step = relaxed.x[scuc.decisions[: len(base.on)]], -(-periods // 25)
    grid = np.arange(random.integers(step), periods, step)
    found = [(np.empty(0, np.int64), np.empty((0, periods), bool), np.empty(0, bool))]
    for unit in _units_in_doubt(scuc, base, relaxed):
        own = base.on[unit]
        switches = np.flatnonzero(np.diff(own))[:, None] + np.arange(3)
        edges = np.unique([0, periods, *grid, *switches.ravel()])
        first, last = (edges[index, None] for index in np.triu_indices(len(edges), 1))
        window = (first <= np.arange(periods)) & (np.arange(periods) < last)
        seen = [*(other.on[unit] for other in known), *(leaning[unit] > level for level in _LEVELS)]
        on = np.vstack([seen, own | window, own & ~window])
        packed = np.packbits(on, axis=1)
        distinct = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True)[1]
        distinct = distinct[(on[distinct] != own).any(axis=1)]
        found.append((np.full(len(distinct), unit), on[distinct], distinct < len(seen)))
    units, on, was_seen = (np.concatenate(part) for part in zip(*found, strict=True))
    return units, on, was_seen


def _units_in_doubt(scuc: Scuc, base: Commitment, priced: Point) -> Ints:
    if len(base.on) <= _MOST_UNITS:
        return np.arange(len(base.on))
    hours = scuc.data.market.period_hours
    margin = cost_of_being_on(scuc.fleet, priced.bus_prices[scuc.unit_buses], priced.reserve_prices, hours)
    regret = np.fmin.reduce(np.where(base.on, -margin, margin), axis=1)
    return np.sort(np.argsort(regret, kind="stable")[:_MOST_UNITS])


def _keeps_minimum_times(scuc: Scuc, units: Ints, on: Bools) -> Bools:
    fleet, columns = scuc.fleet, scuc.decisions[units]
    valid = ((scuc.logic.lower[columns] <= on) & (on <= scuc.logic.upper[columns])).all(axis=1)
    before, wait = fleet.was_on[units, 0], np.zeros(len(units))
    for now in on.T:
        valid &= (now == before) | (wait <= 0)
        wait = np.where(now != before, np.where(now, fleet.min_up[units, 0], fleet.min_down[units, 0]), wait) - 1
        before = now
    return np.asarray(valid)


def _net_costs(scuc: Scuc, units: Ints, on: Bools, priced: Point) -> Floats:
    """Each schedule's cost less its revenue at the point's prices."""
    fleet = scuc.fleet
    steady, first, last = period_costs(fleet, priced.bus_prices[scuc.unit_buses], priced.reserve_prices)[:, units]
    starts, ends = on & ~np.hstack([fleet.was_on[units], on[:, :-1]]), on & ~np.hstack([on[:, 1:], on[:, -1:]])
    cost = (on * np.maximum(np.where(starts, first, steady), np.where(ends, last, steady))).sum(axis=1)
    hours_off, after_h = np.maximum(-fleet.status_h[units, 0], 0), fleet.tier_after_h[1:, units, 0]
    for period in range(on.shape[1]):
        cost += starts[:, period] * fleet.tier_cost[(after_h <= hours_off + TIME_TOLERANCE_H).sum(axis=0), units, 0]
        hours_off = np.where(on[:, period], 0, hours_off + scuc.data.market.period_hours)
    return np.asarray(cost)


def _scores(scuc: Scuc, base: Commitment, priced: Point, units: Ints, on: Bools) -> tuple[Floats, Floats]:
    """Two losses for a MW of capacity: against the unit's best schedule, and against its present one.

    The first finds bold moves. The second finds slight ones: it charges more for each period changed, and for a
    further start or stop.
    """
    fleet = scuc.fleet
    cost, present = _net_costs(scuc, units, on, priced), _net_costs(scuc, np.arange(len(fleet)), base.on, priced)
    best = present.copy()
    np.minimum.at(best, units, cost)
    capacity = 1 + np.abs(fleet.min_mw + fleet.range_mw)[units, 0]
    typical_price = 1e-3 + (np.median(np.abs(fleet.marginal_cost[0])) if len(fleet) else 0.0)
    changed = typical_price * (on != base.on[units]).sum(axis=1)
    bold = (cost - best[units]) / capacity + changed / 100
    slight = np.maximum(cost - present[units], 0) / capacity + changed / 4
    more_switches = np.diff(on).sum(axis=1) - np.diff(base.on).sum(axis=1)[units]
    return bold, slight * 4.0 ** np.sign(more_switches)


def _places(score: Floats, kinds: Ints, random: np.random.Generator) -> Ints:
    """Each candidate's place, from 0. Later ones of a kind give way to the first of others, and noise varies rounds."""
    score = score * random.lognormal(0, 0.5, len(kinds)) * random.lognormal(0, 0.3, kinds.max(initial=0) + 1)[kinds]
    order, among_kind = np.lexsort((score, kinds)), np.empty(len(kinds))
    among_kind[order] = np.arange(len(kinds)) - np.searchsorted(kinds[order], kinds[order])
    return np.argsort(np.argsort(score * (1 + among_kind) ** 2, kind="stable"), kind="stable")
