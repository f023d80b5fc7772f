"""This module finds a coalition's unit commitment over a season with energy budgets, by Lagrangian relaxation.

In each pass the member areas charge themselves a water value (a price per MWh of each budget), and clear every day
separately. From the commitments so found, the season's master problem picks the cheapest that keep the budgets, and
improves them unit by unit. Its duals are the next water values. No schedule costs less than a pass's bounds on the
days, less the value of all the water.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from clearing.area.units.moves import apply_moves
from clearing.coordinator.season import DayCut, SeasonMaster, best_water_values
from clearing.market.arrays import Floats
from clearing.market.coalitions import plan_coalitions
from clearing.market.options import SolveContext
from clearing.market.private import Commitment
from clearing.market.rules import Coalition
from clearing.roles.executors import solve_context_for
from clearing.roles.study.days import clear_day, search_warnings
from clearing.roles.study.season_sets import Commitments, Schedule, SeasonAreas
from clearing.solver import Solution

SEARCH_PASSES = 5
"""The Lagrangian search for a season's cheapest schedule tries at most this many sets of water values."""
BOUND_PASSES = 5
"""After the search for a season's schedule, at most this many more Lagrangian iterations raise its lower bound."""
_KEPT = 12
"""The season's master problem chooses among at most this many candidate commitments for each area and day."""
_MOVE_ROUNDS = 4


class WaterSearch:
    """This schedules a coalition over several days that share energy budgets (MWh limits, as for hydro).

    It uses Lagrangian relaxation of the budgets. Their multipliers, the water values, are held in one array, ordered by
    area.
    """

    def __init__(
        self, areas: SeasonAreas, members: Coalition, solve_context: SolveContext, progress: Callable[[str], None]
    ) -> None:
        self._areas, self._job, self._members = areas, areas.job, members
        self._executor, self._progress = solve_context.executor, progress
        self._budgets_mwh = np.concatenate([areas.budgets_mwh[area] for area in members])
        self._highest_value = 2 * max(vars(self._job.market.penalties).values())
        """This caps the water values (prices per MWh of a budget). At it, no unit uses more water than it must."""
        self._tried: list[Floats] = []
        self._cuts: list[DayCut] = []
        self._bound = self._estimate = -math.inf
        """These are the best Lagrangian lower bound so far, and what it would be if each day were solved exactly."""
        self.warnings: list[str] = []

    def run(self, lenders: Sequence[Schedule]) -> Schedule | None:
        """Search for a coalition's cheapest multi-day schedule within its energy budgets, such as those of hydro.

        Return the best one found, with a lower bound, or None if none is found. `lenders` are other coalitions'
        schedules, used as a warm start.
        """
        pool = {
            key: own
            for key, own in _merge_commitments(*(each.commitments for each in lenders)).items()
            if key[0] in self._members
        }
        best, proposed = self._select_commitments(pool) if pool else (None, [0 * self._budgets_mwh])
        for _ in range(SEARCH_PASSES):
            if (values := next(filter(self._is_new, proposed), None)) is None:
                break
            pool = _merge_commitments(best.commitments if best else {}, self._clear_days(values), pool)
            chosen, proposed = self._select_commitments(pool)
            if best := min(filter(None, (best, chosen)), key=lambda each: each.cost, default=None):
                best, from_moves = self._improve_schedule(best, pool)
                proposed = [*from_moves[:1], *proposed, *from_moves[1:]]
                if best.cost - self._estimate <= self._job.options.gap * abs(best.cost):
                    break
        if best and self._job.options.tighten:
            self._tighten_bound(best)
        return best and replace(best, lower_bound=self._bound if math.isfinite(self._bound) else None)

    def _tighten_bound(self, best: Schedule) -> None:
        """Raise the Lagrangian lower bound on a multi-day schedule's cost, choosing water values by cutting planes.

        Stop once the bound can rise only a little compared with its gap to the incumbent `best`.
        """
        master = self._areas.build_master(best.commitments)
        dispatch = master.dispatch(master.solve_selection(self._areas.limits), priced=False)
        for day, areas in dispatch.areas.items():
            used = {area: (best.commitments[area, day][0], own.columns) for area, own in areas.items()}
            self._cuts.append(DayCut(day, sum(own.cost for own in areas.values()), self._energy_used(day, used)))
        for _ in range(BOUND_PASSES):
            values, most = best_water_values(self._cuts, self._job.weights, self._budgets_mwh, self._highest_value)
            little = max(self._job.options.gap * abs(best.cost), (best.cost - self._estimate) / 5)
            if most - self._estimate <= little or not self._is_new(values):
                return
            self._clear_days(values)

    def _clear_days(self, values: Floats) -> Commitments:
        """Run one Lagrangian iteration: clear each day separately, with budgeted energy priced at `values` per MWh.

        Record the cutting planes and the lower bound that this gives, and return the commitments found.
        """
        job, found = self._job, Commitments()
        self._tried.append(values)
        self._progress(f"{'+'.join(self._members)}: water values, pass {len(self._tried)}")
        ends = np.cumsum([len(self._areas.budgets_mwh[area]) for area in self._members])
        by_area = dict(zip(self._members, np.split(values, ends[:-1]), strict=True))
        bound = estimate = -float(values @ self._budgets_mwh)
        for day, weight in job.weights.items():
            if not (days := {area: self._areas.days[area, day] for area in self._members if area in job.inputs[day]}):
                continue
            market, inputs = (
                job.market.on(day),
                {area: own.charge_for_water(by_area[area]) for area, own in days.items()},
            )
            every = plan_coalitions(market.without_areas(set(market.areas) - set(days)), job.options).connected
            clearing, _, bidders = clear_day(
                market, day, inputs, {}, every, solve_context_for(job.options, self._executor)
            )
            parts, used = [each for each in clearing.coalitions if each.members in market.connected_parts(days)], {}
            for each in bidders:
                area, known = each.data.name, each.keys.commitments
                used[area] = known[clearing.areas[area].solution], clearing.areas[area].columns
                found[area, day] = list(filter(days[area].scuc.allows, [used[area][0], *list(known.values())[-2:]]))
            cost, used_mwh = sum(each.cost for each in parts), self._energy_used(day, used)
            self._cuts.append(DayCut(day, cost - float(values @ used_mwh), used_mwh))
            bound += weight * sum(-math.inf if each.lower_bound is None else each.lower_bound for each in parts)
            estimate += weight * cost
            self.warnings += search_warnings(clearing)
        self._bound, self._estimate = max(self._bound, bound), max(self._estimate, estimate)
        return found

    def _energy_used(self, day: date, dispatches: dict[str, tuple[Commitment, Floats | None]]) -> Floats:
        """Return the MWh that a day uses of each energy budget, given each area's commitment and LP solution."""
        used = {area: 0 * self._areas.budgets_mwh[area] for area in self._members}
        for area, (commitment, columns) in dispatches.items():
            own = self._areas.days[area, day].describe([commitment])
            used[area] = own.committed_mwh[0] + own.mwh @ np.asarray(columns)
        return np.concatenate(list(used.values()))

    def _select_commitments(self, pool: Commitments) -> tuple[Schedule | None, list[Floats]]:
        """Choose one commitment for each area and day, at least total cost within the multi-day energy budgets.

        `pool` holds the commitments to choose from. Return the schedule, or None if none is feasible. Also return the
        budgets' duals, as water values to try next.
        """
        master = self._areas.build_master(pool)
        relaxed, solution = master.solve_lp(), master.solve_selection(self._areas.limits)
        proposed = _duals_of(master, relaxed, solution)
        if not solution.found:
            return None, [*proposed, 0 * self._budgets_mwh + self._highest_value]
        taken = {
            key: [pool[key][1 + places[0] if places else 0]] for key, places in master.chosen_columns(solution).items()
        }
        return Schedule(solution.objective, taken), proposed

    def _improve_schedule(self, best: Schedule, pool: Commitments) -> tuple[Schedule, list[Floats]]:
        """Improve a multi-day hydro-thermal schedule by local search, changing single units' on/off hours.

        `best` is the incumbent, and `pool` has other commitments to borrow from. Return the improved schedule, and the
        water values (prices on the energy limits) to try next.
        """
        areas, limits, proposed = self._areas, replace(self._areas.limits, emphasis="search"), list[Floats]()
        for _ in range(_MOVE_ROUNDS):
            bases = {key: own[0] for key, own in best.commitments.items()}
            moves = {key: areas.days[key].propose_moves(base, pool[key]) for key, base in bases.items()}
            sets = areas.attach_budgets({key: own for key, (own, _) in moves.items()})
            master = SeasonMaster(self._job.market, self._job.weights, sets)
            relaxed, solution = master.solve_lp(), master.combine_moves(limits)
            proposed = _duals_of(master, relaxed, solution)
            if solution.objective >= best.cost - limits.gap * abs(best.cost) - 1e-6:
                break
            made = master.chosen_columns(solution).items()
            moved = {key: [apply_moves(areas.days[key].scuc, bases[key], moves[key][1], picks)] for key, picks in made}
            best = Schedule(solution.objective, moved)
        return best, proposed

    def _is_new(self, values: Floats) -> bool:
        """Say whether these water values differ from all that have been tried."""
        return not any(np.allclose(values, each, rtol=1e-3, atol=1e-6) for each in self._tried)


def _duals_of(master: SeasonMaster, *solutions: Solution) -> list[Floats]:
    """Return the energy budgets' duals (the water values) in each solution of `master`, skipping failed solves."""
    return [np.concatenate(list(master.water_values(each).values())) for each in solutions if each.found]


def _merge_commitments(*pools: Commitments) -> Commitments:
    """Merge lists of candidate commitments by area and day. Drop repeats, and cut each list to a fixed length."""
    merged: dict[tuple[str, date], dict[bytes, Commitment]] = {}
    for key, own in (item for pool in pools for item in pool.items()):
        merged.setdefault(key, {}).update({each.decisions.tobytes(): each for each in own})
    return {key: list(own.values())[:_KEPT] for key, own in merged.items()}
