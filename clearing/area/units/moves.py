"""Encodes moves: alternative on/off schedules for single units, as differences from a base commitment.

The coordinator sees only what each move does to the fixed cost and to the dispatch LP's right-hand side.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from clearing.area.model.scuc import Scuc
from clearing.market.arrays import Bools, Floats, Ints, Matrix
from clearing.market.private import Commitment, MoveKeys
from clearing.market.rules import Coalition
from clearing.market.submission import Moves, UnitStates


def move_keys(scuc: Scuc, base: Commitment, coalition: Coalition, units: Ints, on: Bools) -> MoveKeys:
    """Encode proposed unit on/off schedules as the periods in which each differs from the commitment `base`.

    Row i of `on` is a schedule for unit `units[i]`. The result also proposes flipping each of the dispatch's other
    binaries, such as whether a battery charges in one period.
    """
    flips, periods = on != base.on[units], base.on.shape[1]
    kept = distinct_indices(units, flips)
    kept = kept[flips[kept].any(axis=1)]
    kept, modes = kept[np.argsort(units[kept], kind="stable")], np.flatnonzero(scuc.modes_in_use)
    rows = np.concatenate([units[kept], len(base.on) + modes // periods])
    return MoveKeys(coalition, rows, np.vstack([flips[kept], np.eye(periods, dtype=bool)[modes % periods]]))


def distinct_indices(units: Ints, on: Bools) -> Ints:
    """Return the indices i at which each distinct pair (unit `units[i]`, on/off schedule `on[i]`) first occurs."""
    table = np.hstack([units.astype(np.int32)[:, None].view(np.uint8), np.packbits(on, axis=1)])
    return np.sort(np.unique(np.ascontiguousarray(table).view(f"V{table.shape[1]}"), return_index=True)[1])


def apply_moves(scuc: Scuc, base: Commitment, keys: MoveKeys, picks: Sequence[int]) -> Commitment:
    """Return the commitment `base` after applying the schedule changes in `keys` whose indices are `picks`."""
    decisions = base.decisions
    for pick in picks:
        decisions[keys.rows[pick]] ^= keys.flips[pick]
    return scuc.commitment_from(decisions)


def as_moves(scuc: Scuc, base: Commitment, keys: MoveKeys, signal: int, one_a_unit: bool) -> tuple[Moves, MoveKeys]:
    """Build a message to the coordinator on how proposed on/off changes alter the area's cost and dispatch LP.

    `keys` lists the proposed changes to the commitment `base`, and `signal` is the iteration number. Return the message
    and the feasible changes.
    """
    # Without `one_a_unit`, changes to one unit may be combined if they are far apart in the day.
    origin = scuc.x_of(base)
    change = _changes(scuc, base, keys)
    allowed = _are_allowed(scuc, origin, change)
    if not allowed.all():
        keys, change = replace(keys, rows=keys.rows[allowed], flips=keys.flips[allowed]), change[:, allowed]
    rhs, base_mw = (
        sparse.csr_array(slope @ change).sorted_indices() for slope in (scuc.linkage.rhs_slope, scuc.linkage.base_slope)
    )
    exclusions = _unit_exclusions(len(base.on), keys) if one_a_unit else _overlap_exclusions(scuc, keys)
    fixed_cost = np.asarray(change.T @ scuc.logic.cost)
    states = UnitStates((scuc.fleet.min_mw + scuc.fleet.range_mw)[:, 0], base.on, keys.flips) if one_a_unit else None
    return Moves(keys.coalition, signal, scuc.solution(origin).key, exclusions, fixed_cost, rhs, base_mw, states), keys


def _changes(scuc: Scuc, base: Commitment, keys: MoveKeys) -> Matrix:
    """Return a sparse matrix whose column j is the change in the commitment variables if move j is applied to `base`.

    A move, as listed in `keys`, flips one unit's on/off state, or one other binary, in some periods.
    """
    of_unit, modes = np.flatnonzero(keys.rows < len(base.on)), np.flatnonzero(keys.rows >= len(base.on))
    units, (mode, period) = keys.rows[of_unit], np.nonzero(keys.flips[modes])
    flipped = keys.rows[modes[mode]], period
    entries = [(np.where(base.decisions[flipped], -1.0, 1.0), scuc.decisions[flipped], modes[mode])]
    for sign, on in ((1.0, base.on[units] ^ keys.flips[of_unit]), (-1.0, base.on[units])):
        for columns, are_one in scuc.commitment.values(units, on):
            move = of_unit[np.nonzero(are_one)[0]]
            entries.append((np.full(len(move), sign), np.searchsorted(scuc.x_columns, columns[are_one]), move))
    values, places, moves = (np.concatenate(part) for part in zip(*entries, strict=True))
    change = sparse.csr_array((values, (places, moves)), (len(scuc.x_columns), len(keys.rows)))
    change.eliminate_zeros()
    return change


def _are_allowed(scuc: Scuc, origin: Floats, change: Matrix) -> Bools:
    """Return a mask of the columns of `change` that, added to `origin`, still meet the commitment constraints.

    `origin` is a feasible vector of the commitment variables.
    """
    logic, allowed = scuc.logic, np.ones(change.shape[1], bool)
    for moved, start, lower, upper in (
        (change, origin, logic.lower, logic.upper),
        (logic.matrix @ change, np.asarray(logic.matrix @ origin), logic.row_lower, logic.row_upper),
    ):
        row, move = np.repeat(np.arange(len(start)), np.diff(moved.indptr)), moved.indices
        value = start[row] + moved.data
        allowed[move[(value < lower[row] - 1e-6) | (value > upper[row] + 1e-6)]] = False
    return allowed


def _unit_exclusions(units: int, keys: MoveKeys) -> Matrix:
    """Return the constraint matrix that allows at most one of the proposed schedule changes for each unit.

    It has a row for each of the `units` units, and a column for each change in `keys`, with a 1 in its unit's row.
    """
    moves = np.flatnonzero(keys.rows < units)
    return sparse.csr_array((np.ones(len(moves)), (keys.rows[moves], moves)), (units, len(keys.rows)))


def _overlap_exclusions(scuc: Scuc, keys: MoveKeys) -> Matrix:
    """Return a constraint matrix that forbids combining changes to one unit's schedule that are too close in time.

    Each column is a proposed change. Each row marks a set of changes, of which at most one may be selected.
    """
    # Changes interact within the minimum up and down times, and within the time offline that affects a start-up's cost.
    fleet, periods = scuc.fleet, keys.flips.shape[1]
    after_h = scuc.offers.tier_after_h[1:]
    coldest_h = np.where(np.isfinite(after_h), after_h, 0.0).max(axis=(0, 2), initial=0.0)[:, None]
    memory = np.maximum(np.maximum(fleet.min_up, fleet.min_down), np.ceil(coldest_h / scuc.data.market.period_hours))
    first, rows = keys.flips.argmax(axis=1), []
    for unit in np.unique(keys.rows[keys.rows < len(fleet)]):
        own, last = keys.rows == unit, periods - 1 - keys.flips[:, ::-1].argmax(axis=1) + memory[unit]
        sets = [own & (first <= period) & (period <= last) for period in np.unique(first[own])]
        rows += [each for each, after in pairwise([*sets, ~own]) if each.sum() > 1 and np.any(each & ~after)]
    return sparse.csr_array(np.reshape(rows, (len(rows), len(first))).astype(float))
