"""Holds the compiled inner loop of the iterated local search, which weighs moves by Benders cuts alone.

A kick makes or undoes one move whatever that costs. A descent then makes the move that saves most, until none saves.
Every move's saving is kept up to date, and a step recomputes only those in the parts that it has changed.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from clearing.solver.model import Bools, Floats, Ints, Matrix

_FINITE = {"nnan", "ninf", "nsz"}
"""These compiler flags let a search for the largest value use vector instructions, and change no sum."""
_HUGE, _LEAST_SAVING = 1e300, 1e-2


class Lists(NamedTuple):
    """This holds lists of indices end to end. List n is `items[starts[n] : starts[n + 1]]`."""

    starts: NDArray[np.uint32]
    items: NDArray[np.uint32]

    @classmethod
    def of(cls, matrix: Matrix) -> "Lists":
        """Return, for each row of a sparse matrix, the list of the columns in which it has an entry."""
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32))


class Moves(NamedTuple):
    """This describes the moves of a search, each of which is a binary with an effect in some of the model's parts."""

    cost: Floats
    group: Ints
    conflicts: Lists
    """These are, for each move, the others that cannot be made with it. All are of its own group."""
    effects: Lists
    moves_with_effect: Lists
    part_of_effect: Ints
    slot_of_effect: Ints
    """The effects of one group in one part share a slot, in which each takes the place of another."""
    first_slot: Ints
    """Part n has the slots from `first_slot[n]` up to `first_slot[n + 1]`."""
    first_effect: Ints
    """Slot n has the effects from `first_effect[n]` up to `first_effect[n + 1]`."""


class Cuts(NamedTuple):
    """This holds each part's Benders cuts, the moves that are made, and what each further change would cost."""

    made: Bools
    cut_count: Ints
    slopes: Floats
    """This table, cuts by effects, has the slopes of the cuts of each effect's own part."""
    values: Floats
    """This table, parts by cuts, has each cut's value under the moves that are made."""
    stale: Bools
    """This marks the parts whose cuts have changed in value since the arrays below were computed."""
    part_cost: Floats
    occupant: Ints
    """This is the effect that a move has put in each slot, or -1 if it is empty."""
    cost_to_empty: Floats
    cost_to_fill: Floats
    """This is the rise in its part's cost if each effect is put into its slot, once that has been emptied."""
    cost_to_make: Floats
    """This is each move's own cost, plus the `cost_to_fill` of its effects."""

    @classmethod
    def empty(cls, moves: Moves, room: int) -> "Cuts":
        """Return the state with no move made and no cut, which has `room` for that many cuts in each part."""
        parts, slots, effects = len(moves.first_slot) - 1, len(moves.first_effect) - 1, len(moves.part_of_effect)
        return cls(
            made=np.zeros(len(moves.cost), bool),
            cut_count=np.zeros(parts, np.int64),
            slopes=np.zeros((room, effects)),
            values=np.zeros((parts, room)),
            stale=np.ones(parts, bool),
            part_cost=np.zeros(parts),
            occupant=np.full(slots, -1),
            cost_to_empty=np.zeros(slots),
            cost_to_fill=np.zeros(effects),
            cost_to_make=moves.cost.copy(),
        )


@njit(cache=True)
def try_kicks(
    moves: Moves, cuts: Cuts, base: Bools, held: int, kicks: Ints, greed: Floats, at_prices: Floats, limit: float
) -> int:
    """Apply each of `kicks` to the moves `base` and descend, until the estimated cost ends below `limit`.

    Return that kick's index with its moves left made, or else the number of kicks. A descent that only beats `base`
    replaces it. The moves of the group `held` never change. `_descend` explains `greed`, of which each kick has one.
    """
    go_to(moves, cuts, base)
    at_base = estimate(moves, cuts)
    for n, kick in enumerate(kicks):
        if moves.group[kick] != held:
            make_or_undo(moves, cuts, kick)
        _descend(moves, cuts, (held, moves.group[kick]), greed[n], at_prices)
        cost = _descend(moves, cuts, (held, held), 1.0, at_prices)
        if cost < limit:
            return n
        if cost < at_base:
            at_base = cost
            for move in range(len(base)):
                base[move] = cuts.made[move]
        go_to(moves, cuts, base)
    return len(kicks)


@njit(cache=True)
def go_to(moves: Moves, cuts: Cuts, wanted: Bools) -> None:
    """Undo and make moves until just those that `wanted` marks are made."""
    for state in (False, True):
        for move in range(len(wanted)):
            if cuts.made[move] != state and wanted[move] == state:
                _flip(moves, cuts, move)


@njit(cache=True)
def estimate(moves: Moves, cuts: Cuts) -> float:
    """Return the cost that the cuts give for the moves that are made, and bring every move's cost up to date."""
    (starts, users), to_make, to_fill, total = moves.moves_with_effect, cuts.cost_to_make, cuts.cost_to_fill, 0.0
    slopes, first, occupant, new = cuts.slopes, moves.first_effect, cuts.occupant, np.empty(len(cuts.cost_to_fill))
    for part in range(len(cuts.cut_count)):
        if cuts.stale[part] and cuts.cut_count[part]:
            values, start, end = (
                cuts.values[part, : cuts.cut_count[part]],
                moves.first_slot[part],
                moves.first_slot[part + 1],
            )
            now = _fill_costs(values, slopes, -1, first[start], new[first[start] : first[end]])
            cuts.part_cost[part], cuts.stale[part] = now, False
            for slot in range(start, end):
                if occupant[slot] >= 0:
                    emptied = _fill_costs(
                        values, slopes, occupant[slot], first[slot], new[first[slot] : first[slot + 1]]
                    )
                    cuts.cost_to_empty[slot] = emptied - now
            for effect in range(first[start], first[end]):
                change = new[effect] - to_fill[effect]
                if abs(change) > 1e-7:
                    to_fill[effect] += change
                    for entry in range(starts[effect], starts[effect + 1]):
                        to_make[users[entry]] += change
        total += cuts.part_cost[part]
    for move in range(len(cuts.made)):
        if cuts.made[move]:
            total += moves.cost[move]
    return total


@njit(cache=True, fastmath=_FINITE)
def _fill_costs(values: Floats, slopes: Floats, removed: int, first: int, rises: Floats) -> float:
    """Return a part's cost without the effect `removed`, which may be -1, from the `values` of its cuts with it.

    Write into `rises` what each of the effects from number `first` on would add to that cost.
    """
    cost = -_HUGE
    rises.fill(-_HUGE)
    for cut in range(len(values)):
        value, own = values[cut] - (slopes[cut, removed] if removed >= 0 else 0.0), slopes[cut, first:]
        cost = max(cost, value)
        for n in range(len(rises)):
            rises[n] = max(rises[n], value + own[n])
    for n in range(len(rises)):
        rises[n] -= cost
    return cost


@njit(cache=True)
def _descend(moves: Moves, cuts: Cuts, held: tuple[int, int], greed: float, at_prices: Floats) -> float:
    """Make or undo one move at a time while that lowers the estimated cost, and return that cost.

    The moves of the groups `held` stay as they are. With a `greed` of 1, the move that saves most is taken. With less,
    the choice leans to moves that cost little `at_prices`, so that a shortage is mended by several small ones.
    """
    cost = estimate(moves, cuts)
    while True:
        rise, priced = _costs_of_changes(moves, cuts, at_prices)
        best, least = -1, _HUGE
        for move in range(len(rise)):
            if rise[move] < -_LEAST_SAVING and moves.group[move] != held[0] and moves.group[move] != held[1]:
                score = priced[move] + greed * (rise[move] - priced[move])
                if score < least:
                    best, least = move, score
        if best < 0:
            return cost
        make_or_undo(moves, cuts, best)
        before, cost = cost, estimate(moves, cuts)
        if cost > before - _LEAST_SAVING / 2:  # two moves that do not conflict can still share a slot
            return cost


@njit(cache=True)
def _costs_of_changes(moves: Moves, cuts: Cuts, at_prices: Floats) -> tuple[Floats, Floats]:
    """Return what making or undoing each move would cost, by the cuts and by the moves' costs `at_prices`."""
    (starts, rivals), (first, effects) = moves.conflicts, moves.effects
    rise, priced = cuts.cost_to_make.copy(), at_prices.copy()
    for move in range(len(rise)):
        if cuts.made[move]:
            undoing = -moves.cost[move]
            for entry in range(first[move], first[move + 1]):
                undoing += cuts.cost_to_empty[moves.slot_of_effect[effects[entry]]]
            for entry in range(starts[move], starts[move + 1]):
                rise[rivals[entry]] += undoing
                priced[rivals[entry]] -= at_prices[move]
            rise[move], priced[move] = undoing, -at_prices[move]
    return rise, priced


@njit(cache=True)
def make_or_undo(moves: Moves, cuts: Cuts, move: int) -> None:
    """Undo a move if it is made. Otherwise make it, and undo those that conflict with it."""
    starts, rivals = moves.conflicts
    for entry in range(starts[move], starts[move + 1]):
        if cuts.made[rivals[entry]]:
            _flip(moves, cuts, rivals[entry])
    _flip(moves, cuts, move)


@njit(cache=True)
def _flip(moves: Moves, cuts: Cuts, move: int) -> None:
    cuts.made[move] = made = not cuts.made[move]
    (starts, effects), sign = moves.effects, 1.0 if made else -1.0
    for entry in range(starts[move], starts[move + 1]):
        effect = effects[entry]
        part = moves.part_of_effect[effect]
        cuts.stale[part], cuts.occupant[moves.slot_of_effect[effect]] = True, effect if made else -1
        for cut in range(cuts.cut_count[part]):
            cuts.values[part, cut] += sign * cuts.slopes[cut, effect]
