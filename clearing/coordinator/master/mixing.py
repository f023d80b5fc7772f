"""The units of a master problem over columns: which of them the LP mixes, and how to hold or split them."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from clearing.coordinator.master.joined import JoinedMaster
from clearing.coordinator.settings import Settings
from clearing.market.arrays import Bools, Floats, Ints
from clearing.market.submission import Moves
from clearing.solver import Limits, Solution

_WHOLE = 1e-6
_SPLITTABLE = 1e-4


class MixedUnits:
    """Each row of the members' exclusions is a unit: it takes one of that row's moves, or stays as it is.

    A move shows in which periods it turns its unit on or off by the minimum output that it adds or takes away.
    """

    def __init__(self, master: JoinedMaster, batches: Sequence[Moves]) -> None:
        self._master, self._first = master, np.cumsum([0, *(each.exclusions.shape[0] for each in batches)])
        self._moves = sparse.csr_array(sparse.block_diag([each.exclusions for each in batches], "csr"))
        self._unit = np.repeat(np.arange(self._first[-1]), np.diff(self._moves.indptr))
        periods = [problem.periods for problem in master.joined.problems.values()]
        self._added_mw, first = np.zeros((len(master.x), max(periods))), 0
        for moves, count in zip(batches, periods, strict=True):
            entries = sparse.coo_array(moves.base_mw)
            self._added_mw[first + entries.coords[1], entries.coords[0] % count] = entries.data
            first += len(moves.fixed_cost)
        self._stays: Ints = np.empty(0, np.int64)
        self._held: Bools = np.zeros(self._first[-1], bool)

    def release(self) -> None:
        self._master.set_bounds(np.append(self._master.x, self._stays), 0.0, 1.0)
        self._held[:] = False

    @property
    def held(self) -> tuple[Ints, ...]:
        """By member."""
        return tuple(np.flatnonzero(own) for own in np.split(self._held, self._first[1:-1]))

    def hold_again(self, held: Sequence[Ints]) -> None:
        """A unit that was held in an earlier round comes back with the one move that it took, or with none."""
        for first, end, rows in zip(self._first, self._first[1:], held, strict=False):
            self._held[first:end] = np.isin(np.arange(end - first), rows)
        self._master.set_bounds(self._master.x[self._moves[self._held].indices], 1.0, 1.0)

    def mixed(self, solution: Solution) -> Ints:
        """The units that the LP has not decided, those that it most nearly has first."""
        weight = self._heaviest(solution)[0]
        order = np.argsort(-weight, kind="stable")
        return order[weight[order] < 1 - _WHOLE]

    def dived(self, solution: Solution, settings: Settings, until: float = 0) -> Solution:
        """Holds a share of the mixed units at their heaviest schedules and solves again, until so few are mixed.

        A step that costs far more than the others has usually stopped a unit that its bus cannot do without. It is
        taken back and halved, and a single unit that does so tries its other schedules.
        """
        master, most = self._master, len(self._held)
        steps = [settings.dear_share * abs(solution.objective) / settings.dear_ratio]
        while solution.found and len(mixed := self.mixed(solution)) > until:
            units, before = mixed[: min(most, 1 + int(settings.dive_share * len(mixed)))], master.bounds(master.x)
            dear = solution.objective + settings.dear_ratio * max(steps[0], float(np.median(steps)))
            after = self._holding(units, self._heaviest(solution)[1][units], before)
            if after.objective > dear and len(units) > 1:
                master.set_bounds(master.x, *before)
                most = len(units) // 2
                continue
            if after.objective > dear:
                moves = self._in_use(units[0], solution)[: settings.schedules_tried]
                tried = {move: self._holding(units, np.array([move]), before) for move in moves}
                after = self._holding(units, np.array([min(tried, key=lambda move: tried[move].objective)]), before)
            steps.append(after.objective - solution.objective)
            self._held[units], solution, most = True, after, min(2 * most, len(self._held))
        return solution

    def _holding(self, units: Ints, taken: Ints, bounds: tuple[Floats, Floats]) -> Solution:
        master = self._master
        master.set_bounds(master.x, *bounds)
        master.set_bounds(master.x[self._moves[units].indices], 0.0, 0.0)
        master.set_bounds(master.x[taken[taken >= 0]], 1.0, 1.0)
        return master.solve_lp()

    def _in_use(self, unit: int, solution: Solution) -> list[int]:
        """The unit's moves, the heaviest first, with -1 for staying as it is."""
        moves = self._moves.indices[self._unit == unit]
        weights = np.append(own := solution.values[self._master.x[moves]], 1 - own.sum())
        order = np.argsort(-weights, kind="stable")
        return [int(move) for move in np.append(moves, -1)[order[weights[order] > _WHOLE]]]

    def with_whole_modes(self, solution: Solution, limits: Limits) -> Solution:
        """Once every unit is decided, what is left is whether each store charges or discharges, and the like."""
        master = self._master
        if not solution.found or np.all(np.abs((values := solution.values[master.x]) - values.round()) < _WHOLE):
            return solution
        fixed = np.full(len(master.x), np.nan)
        fixed[self._moves.indices] = values[self._moves.indices].round()
        return master.solve_mip(limits, fixed=fixed)

    def follow(self, path: Ints) -> None:
        """Keeps to one leaf of a tree. `path` is as in `Certificate`."""
        master = self._master
        if not len(self._stays):
            self._stays, one = master.columns(len(self._held), 0, 1), sparse.eye_array(len(self._held), format="csr")
            master.matrix_rows([(self._moves, master.x), (one, self._stays)], 1, 1)
        self.release()
        for member, own_unit, period, on in path:
            unit = self._first[member] + own_unit
            moves = self._moves.indices[self._unit == unit]
            flips = np.sign(self._added_mw[moves, period])
            if np.sign(flips.sum()) == (1 if on else -1):
                master.set_bounds(np.append(master.x[moves[flips == 0]], self._stays[unit]), 0.0, 0.0)
            else:
                master.set_bounds(master.x[moves[flips != 0]], 0.0, 0.0)

    def splits(self, solution: Solution, count: int) -> list[tuple[int, int, int]]:
        """Members, units and periods at which the most minimum output hangs on a fraction, no two of them alike."""
        weight = solution.values[self._master.x][:, None]
        flipped: Floats = self._moves @ (weight * (self._added_mw != 0))
        size = (self._moves @ (weight * np.abs(self._added_mw))) / np.maximum(flipped, _SPLITTABLE)
        undecided = np.minimum(flipped, 1 - flipped)
        score = np.where(undecided > _SPLITTABLE, undecided * size, 0.0)
        found: dict[tuple[int, float], tuple[int, int, int]] = {}
        for place in np.argsort(-score, axis=None, kind="stable")[: np.count_nonzero(score)]:
            unit, period = divmod(int(place), score.shape[1])
            member = int(np.searchsorted(self._first, unit, side="right")) - 1
            found.setdefault((unit, round(flipped[unit, period], 5)), (member, unit - self._first[member], period))
        return list(found.values())[:count]

    def _heaviest(self, solution: Solution) -> tuple[Floats, Ints]:
        """Each unit's greatest weight, and the move that has it, or -1 for staying as it is."""
        values = solution.values[self._master.x]
        weight, move = 1 - np.asarray(self._moves @ values), np.full(len(self._held), -1)
        order = np.argsort(values[self._moves.indices], kind="stable")
        unit, moves = self._unit[order], self._moves.indices[order]
        heavier = values[moves] > weight[unit]
        weight[unit[heavier]], move[unit[heavier]] = values[moves[heavier]], moves[heavier]
        return weight, move
