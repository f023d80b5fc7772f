"""Groups the master problem's candidate schedules by unit, to find fractional units and to fix or branch on them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from clearing.coordinator.master.joined import JoinedMaster
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.search import Certificate, CountLimit
from clearing.market.submission import Moves
from clearing.solver import Solution

_INTEGRAL = 1e-6
_ALIKE = 0.8
"""Branch and price branches on how many units of a group are on, and this ratio defines the group.

The group of a fractional unit holds every unit that has at least this fraction of that unit's capacity.
"""


class UnitColumns:
    """This groups the columns of a column-generation master problem by generating unit, for branching.

    Each column is an on/off schedule that can replace one unit's schedule in the incumbent.
    """

    def __init__(self, master: JoinedMaster, batches: Sequence[Moves]) -> None:
        self.master, counts = master, [each.exclusions.shape[0] for each in batches]
        self._member, self._first = np.repeat(np.arange(len(batches)), counts), np.cumsum([0, *counts])
        self._moves = sparse.csr_array(sparse.block_diag([each.exclusions for each in batches], "csr"))
        self._unit = np.repeat(np.arange(len(self._member)), np.diff(self._moves.indptr))
        periods = master.joined.periods
        self._capacity_mw, self._on = np.full(len(self._member), np.nan), np.zeros((len(self._member), periods))
        self._change, first_move = np.zeros((len(master.x), periods)), 0
        """This table, columns by periods, has 1 where a column's schedule turns its unit on, and -1 where off."""
        for first, moves in zip(self._first, batches, strict=False):
            if states := moves.states:  # an area of an earlier release shows none, and its units are never counted
                (units, own), flips = states.on.shape, states.flips
                self._capacity_mw[first : first + units], self._on[first : first + units, :own] = (
                    states.capacity_mw,
                    states.on,
                )
                self._change[first_move : first_move + len(flips), :own] = flips
            first_move += len(moves.fixed_cost)
        self._change[self._moves.indices] *= 1 - 2 * self._on[self._unit]
        self._limits: dict[object, tuple[int, int]] = {}
        """This maps each branching limit on a count of committed units, by its key, to two indices in the model.

        They are the limit's row, and a free slack column that is opened to switch the limit off.
        """

    def fractional_units(self, solution: Solution) -> Ints:
        """Return the units that mix several schedules in an LP solution, with the most nearly integral first."""
        weight = self.heaviest_columns(solution)[0]
        order = np.argsort(-weight, kind="stable")
        return order[weight[order] < 1 - _INTEGRAL]

    def heaviest_columns(self, solution: Solution) -> tuple[Floats, Ints]:
        """Return, for each unit, the weight and column index of its most heavily weighted schedule in `solution`.

        The index is -1 for the schedule that the unit starts from, which has no column in the LP.
        """
        values = solution.values[self.master.x]
        weight, move = 1 - np.asarray(self._moves @ values), np.full(len(self._member), -1)
        order = np.argsort(values[self._moves.indices], kind="stable")
        unit, moves = self._unit[order], self._moves.indices[order]
        heavier = values[moves] > weight[unit]
        weight[unit[heavier]], move[unit[heavier]] = values[moves[heavier]], moves[heavier]
        return weight, move

    def columns_in_use(self, unit: int, solution: Solution) -> list[int]:
        """Return the indices of a unit's on/off schedules that have weight in an LP solution, heaviest first.

        The index -1 stands for the unit's schedule in the incumbent.
        """
        moves = self._moves.indices[self._unit == unit]
        weights = np.append(own := solution.values[self.master.x[moves]], 1 - own.sum())
        order = np.argsort(-weights, kind="stable")
        return [int(move) for move in np.append(moves, -1)[order[weights[order] > _INTEGRAL]]]

    def fix(self, units: Ints, moves: Ints) -> None:
        """Fix the on/off schedule of each of `units` in the master problem.

        `moves` gives, for each unit, the index of an alternative schedule, or -1 to leave its schedule unchanged.
        """
        self.master.set_bounds(self.master.x[self._moves[units].indices], 0.0, 0.0)
        self.master.set_bounds(self.master.x[moves[moves >= 0]], 1.0, 1.0)

    def unit_fixings(self, solution: Solution) -> Floats:
        """Return a value for each master problem binary, to fix the units' on/off schedules as in `solution`.

        Other binaries, such as storage modes, get NaN and stay free. The on/off states in `solution` must be integral.
        """
        fixed = np.full(len(self.master.x), np.nan)
        fixed[self._moves.indices] = solution.values[self.master.x[self._moves.indices]].round()
        return fixed

    def enter_leaf(self, counts: Sequence[CountLimit], penalty: float = 0.0) -> None:
        """Set up the master LP for one node of the branch-and-price tree, and unfix all unit schedules.

        `counts` has the node's branching constraints, each a bound on how many units of a group are on in one period.
        Violating one costs `penalty` per unit.
        """
        master = self.master
        master.set_bounds(master.x, 0.0, 1.0)
        for limit in (limit for limit in counts if limit.key not in self._limits):
            units = self._first[limit.units[:, 0]] + limit.units[:, 1]
            moves, slack = self._moves[units].indices, master.columns(2, cost=[0.0, penalty])
            weights = np.append(limit.sign * self._change[moves, limit.period], [-1.0, -1.0])
            (row,) = master.matrix_rows(
                [(sparse.csr_array(weights[None]), np.append(master.x[moves], slack))],
                upper=limit.right_side - limit.sign * self._on[units, limit.period].sum(),
            )
            self._limits[limit.key] = (row, slack[0])
        in_force = {limit.key for limit in counts}
        for key, (_, lift) in self._limits.items():
            master.set_bounds(np.array([lift]), 0.0, 0.0 if key in in_force else np.inf)

    def certificate(self, solution: Solution, signal: int, counts: tuple[CountLimit, ...]) -> Certificate:
        """Collect the duals of a master LP `solution` that are needed to compute a Lagrangian lower bound.

        `counts` has the branching constraints in force. The result is labelled with the iteration number `signal`.
        """
        solution = self.master.pad_solution(solution)
        prices = np.maximum(-solution.duals[[self._limits[limit.key][0] for limit in counts]], 0.0)
        return replace(self.master.certificate(solution, signal), counts=counts, count_prices=prices)

    def branching_candidates(self, solution: Solution) -> Iterator[CountLimit]:
        """Yield constraints to branch on, each a cap on how many of certain units are on in one period.

        Each cap is a fractional count of running units in the LP `solution`, rounded down. The most promising come
        first.
        """
        # Fixing one unit off only makes the LP run a part of the next. So a group has a fractional unit and all that
        # are about as large or larger, in its own area or in the whole coalition. It may also be that unit alone.
        on = self._on + self._moves @ (solution.values[self.master.x][:, None] * self._change)
        fractional = np.abs(on - on.round()) > 1e-4
        found: dict[object, tuple[float, Bools, int, int]] = {}
        for unit in np.flatnonzero(fractional.any(axis=1)):
            size, alone = max(self._capacity_mw[unit], 0.0), np.arange(len(on)) == unit
            alike = alone | (self._capacity_mw >= _ALIKE * size)
            for counted, merit in ((alike, 1.0), (alike & (self._member == self._member[unit]), 1.0), (alone, 0.5)):
                count = on[counted].sum(axis=0)
                distance = np.abs(count - count.round()) * fractional[unit]
                if distance.max() > 1e-2:
                    periods = np.flatnonzero(distance > 0.7 * distance.max())
                    period = int(periods[len(periods) // 2])
                    score = merit * size * distance.max() * np.sqrt(len(periods))
                    key = ((counted & fractional[:, period]).tobytes(), round(count[period] % 1, 2))
                    found.setdefault(key, (score, counted, period, int(count[period])))
        for _, counted, period, count in sorted(found.values(), key=lambda each: -each[0]):
            units = np.flatnonzero(counted)
            members = self._member[units]
            yield CountLimit(np.column_stack([members, units - self._first[members]]), period, count, at_most=True)

    def columns_to_keep(self, solutions: Sequence[Solution]) -> dict[str, Ints]:
        """Return, by area, the indices of the columns (candidate unit schedules) to keep for the next round.

        They are those that any of the LP `solutions` uses, and some more with the lowest reduced costs.
        """
        kept = {}
        for area, x in self.master.choices.items():
            used = np.any([each.values[x] > _INTEGRAL for each in solutions], axis=0)
            reduced_cost = np.min([each.reduced_costs[x] for each in solutions], axis=0)
            kept[area] = np.sort(
                np.argsort(np.where(used, -np.inf, reduced_cost), kind="stable")[: 20 + 2 * used.sum()]
            )
        return kept
