"""Holds the compiled inner loop of the iterated local search, which estimates costs by Benders cuts alone.

A move is a binary, such as a new schedule for one unit, and it is made if it is 1. A part is a subproblem, such as one
period's dispatch. A move's effect is what it changes in one part.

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


class MoveArrays(NamedTuple):
    """This holds, as arrays, the constant data of a local search that flips a MIP's binary variables (moves).

    It gives each binary's cost, the binaries that it excludes, and its terms in the Benders subproblems.
    """

    cost: Floats
    group: Ints
    conflicts: Lists
    """These are, for each binary, the others that may not be 1 together with it. All are in its own `group`."""
    effects: Lists
    moves_with_effect: Lists
    part_of_effect: Ints
    slot_of_effect: Ints
    """This gives each effect's slot. One group's effects in one subproblem share a slot, which holds one at a time."""
    first_slot: Ints
    """Part n has the slots from `first_slot[n]` up to `first_slot[n + 1]`."""
    first_effect: Ints
    """Slot n has the effects from `first_effect[n]` up to `first_effect[n + 1]`."""


class SearchState(NamedTuple):
    """This holds what changes during a local search: the binaries' values, the Benders cuts and some cached costs."""

    made: Bools
    cut_count: Ints
    slopes: Floats
    """Entry [c, e] is the coefficient of effect e in cut c of the subproblem that the effect belongs to."""
    values: Floats
    """This table, subproblems by cuts, has each cut's value at the current binary solution."""
    stale: Bools
    """This marks the parts whose cuts have changed in value since the arrays below were computed."""
    part_cost: Floats
    occupant: Ints
    """This is the effect that a move has put in each slot, or -1 if it is empty."""
    cost_to_empty: Floats
    cost_to_fill: Floats
    """This is, for each effect, the rise in its subproblem's cost from adding it once its slot has been emptied."""
    cost_to_make: Floats
    """This is each move's own cost, plus the `cost_to_fill` of its effects."""

    @classmethod
    def empty(cls, moves: MoveArrays, room: int) -> "SearchState":
        """Return the starting state of a local search over binary variables: all at 0, with no Benders cuts yet.

        Space is reserved for `room` cuts per Benders subproblem.
        """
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
    moves: MoveArrays,
    state: SearchState,
    base: Bools,
    held: int,
    kicks: Ints,
    greed: Floats,
    at_prices: Floats,
    limit: float,
) -> int:
    """Search near the 0/1 solution `base` for one whose cost, as Benders cuts estimate it, is below `limit`.

    Each trial flips the next binary in `kicks`, then flips binaries while the cost falls. Return the index of the first
    successful trial, or `len(kicks)` if none succeeds. A successful trial leaves its solution in `state`. Smaller
    improvements overwrite `base`.
    """
    # The group of binaries `held` stays fixed. `greed` and `at_prices` rank the flips, as in `_descend`.
    set_solution(moves, state, base)
    at_base = estimate(moves, state)
    for n, kick in enumerate(kicks):
        if moves.group[kick] != held:
            flip_move(moves, state, kick)
        _descend(moves, state, (held, moves.group[kick]), greed[n], at_prices)
        cost = _descend(moves, state, (held, held), 1.0, at_prices)
        if cost < limit:
            return n
        if cost < at_base:
            at_base = cost
            for move in range(len(base)):
                base[move] = state.made[move]
        set_solution(moves, state, base)
    return len(kicks)


@njit(cache=True)
def set_solution(moves: MoveArrays, state: SearchState, wanted: Bools) -> None:
    """Set a local search's binary variables to `wanted`, and re-evaluate its Benders cuts at that point."""
    for value in (False, True):
        for move in range(len(wanted)):
            if state.made[move] != value and wanted[move] == value:
                _flip(moves, state, move)


@njit(cache=True)
def estimate(moves: MoveArrays, state: SearchState) -> float:
    """Estimate the cost of the 0/1 solution in `state` from the Benders cuts stored with it.

    This also updates the cached cost of flipping each binary.
    """
    starts, users = moves.moves_with_effect
    to_make, to_fill, occupant = state.cost_to_make, state.cost_to_fill, state.occupant
    slopes, first, new, total = state.slopes, moves.first_effect, np.empty(len(to_fill)), 0.0
    for part in range(len(state.cut_count)):
        if state.stale[part] and state.cut_count[part]:
            values = state.values[part, : state.cut_count[part]]
            start, end = moves.first_slot[part], moves.first_slot[part + 1]
            now = _fill_costs(values, slopes, -1, first[start], new[first[start] : first[end]])
            state.part_cost[part], state.stale[part] = now, False
            for slot in range(start, end):
                if occupant[slot] >= 0:
                    rises = new[first[slot] : first[slot + 1]]
                    state.cost_to_empty[slot] = _fill_costs(values, slopes, occupant[slot], first[slot], rises) - now
            for effect in range(first[start], first[end]):
                change = new[effect] - to_fill[effect]
                if abs(change) > 1e-7:
                    to_fill[effect] += change
                    for entry in range(starts[effect], starts[effect + 1]):
                        to_make[users[entry]] += change
        total += state.part_cost[part]
    for move in range(len(state.made)):
        if state.made[move]:
            total += moves.cost[move]
    return total


@njit(cache=True, fastmath=_FINITE)
def _fill_costs(values: Floats, slopes: Floats, removed: int, first: int, rises: Floats) -> float:
    """Return a Benders subproblem's cost, as estimated by its cuts, if the binary `removed` is set to 0.

    Also fill `rises[n]` with the extra cost of then setting binary `first + n` to 1. `values` has each cut's value
    before these changes, and `slopes` its coefficients. If `removed` is -1, no binary is set to 0.
    """
    # Binaries that enter the subproblem identically share one index in `slopes`, `removed` and `rises`.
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
def _descend(moves: MoveArrays, state: SearchState, held: tuple[int, int], greed: float, at_prices: Floats) -> float:
    """Flip one binary variable at a time while the estimated cost falls, and return the final estimate.

    `held` names two groups of binaries, such as two units' schedules, that must not change. `greed` weights the ranking
    of flips, from 0 (by the linear costs `at_prices`) to 1 (by estimated saving).
    """
    cost = estimate(moves, state)
    while True:
        rise, priced = _costs_of_changes(moves, state, at_prices)
        best, least = -1, _HUGE
        for move in range(len(rise)):
            if rise[move] < -_LEAST_SAVING and moves.group[move] != held[0] and moves.group[move] != held[1]:
                # A low greed lets several small units cover a shortage, in place of one large one.
                score = priced[move] + greed * (rise[move] - priced[move])
                if score < least:
                    best, least = move, score
        if best < 0:
            return cost
        flip_move(moves, state, best)
        before, cost = cost, estimate(moves, state)
        if cost > before - _LEAST_SAVING / 2:  # two moves that do not conflict can still share a slot
            return cost


@njit(cache=True)
def _costs_of_changes(moves: MoveArrays, state: SearchState, at_prices: Floats) -> tuple[Floats, Floats]:
    """Return two estimates of the cost of flipping each binary: by Benders cuts, and by linear costs `at_prices`."""
    (starts, rivals), (first, effects) = moves.conflicts, moves.effects
    rise, priced = state.cost_to_make.copy(), at_prices.copy()
    for move in range(len(rise)):
        if state.made[move]:
            undoing = -moves.cost[move]
            for entry in range(first[move], first[move + 1]):
                undoing += state.cost_to_empty[moves.slot_of_effect[effects[entry]]]
            for entry in range(starts[move], starts[move + 1]):
                rise[rivals[entry]] += undoing
                priced[rivals[entry]] -= at_prices[move]
            rise[move], priced[move] = undoing, -at_prices[move]
    return rise, priced


@njit(cache=True)
def flip_move(moves: MoveArrays, state: SearchState, move: int) -> None:
    """Flip binary number `move` in a local search's solution, and set the binaries that conflict with it to 0."""
    starts, rivals = moves.conflicts
    for entry in range(starts[move], starts[move + 1]):
        if state.made[rivals[entry]]:
            _flip(moves, state, rivals[entry])
    _flip(moves, state, move)


@njit(cache=True)
def _flip(moves: MoveArrays, state: SearchState, move: int) -> None:
    state.made[move] = made = not state.made[move]
    (starts, effects), sign = moves.effects, 1.0 if made else -1.0
    for entry in range(starts[move], starts[move + 1]):
        effect = effects[entry]
        part = moves.part_of_effect[effect]
        state.stale[part], state.occupant[moves.slot_of_effect[effect]] = True, effect if made else -1
        for cut in range(state.cut_count[part]):
            state.values[part, cut] += sign * state.slopes[cut, effect]
