"""Writes the master problem of a season: the days' master problems, weighted, and joined by energy budgets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy import sparse

from clearing.coordinator.convex import can_share_model, order_coalitions
from clearing.coordinator.dispatch import area_dispatches, price_dispatch
from clearing.coordinator.master.blocks import SolutionBlock
from clearing.coordinator.master.joined import JoinedMaster
from clearing.market.arrays import Floats, Ints
from clearing.market.outcome import AreaDispatch, CoalitionCost
from clearing.market.physics.system import monitor_every_penalty
from clearing.market.rules import Coalition, Market
from clearing.market.season import DaySet, SeasonSet
from clearing.solver import Builder, Solution, SolveLimits, StackedModel, minimise_use_among_optima, search

_FREE_MOVES = 150
"""The season's restricted MIP may choose among this many moves (new schedules for single units).

They are those that the LP relaxation finds most promising.
"""


@dataclass(frozen=True, eq=False)
class SeasonDispatch:
    """This holds a coalition's dispatch and tie flows over several days that share energy limits, as for hydro.

    `water_values` gives, by area, the cost saved by raising each energy limit by one MWh.
    """

    areas: dict[date, dict[str, AreaDispatch]]
    flows: dict[date, dict[str, Floats]]
    used_mwh: dict[str, Floats]
    water_values: dict[str, Floats]


class SeasonMaster(StackedModel):
    """This MIP picks each area's commitment on each of many days, subject to energy budgets that span the days.

    `sets` holds the commitments that each area submitted. `weights` says how many real days each modelled day stands
    for.
    """

    def __init__(self, market: Market, weights: Mapping[date, float], sets: Mapping[str, SeasonSet]) -> None:
        self._sets, self._days = sets, list[JoinedMaster]()
        for day in weights:
            if blocks := {area: _block_of(own.days[day]) for area, own in sets.items() if day in own.days}:
                self._days.append(JoinedMaster(market.on(day), day, blocks))
        self._weight_of = [weights[each.day] for each in self._days]
        super().__init__(self._days, self._weight_of)
        self.x = self._stack_day_columns([np.append(each.x, each.tie_columns.reverses) for each in self._days])
        self._budget_rows = {area: self._write_budgets(area) for area in sets}

    def schedule_only(self, coalition: Coalition) -> None:
        """Let only the areas in `coalition` trade, by fixing all other ties at their contracted flows on every day."""
        for each in self._days:
            each.schedule_only(coalition)
        self.copy_bounds()

    def solve_selection(self, limits: SolveLimits) -> Solution:
        """Choose a commitment for each area and day, and dispatch all the days together at the least total cost."""
        if not any(len(each.x) for each in self._days):
            solution = self.solve_lp()
            if not solution.found or not self._sends_both_ways(solution):
                return solution
        return self.solve_mip(limits)

    def combine_moves(self, limits: SolveLimits) -> Solution:
        """Search for the cheapest combination of proposed changes to units' on/off schedules, over many days.

        Return the best solution found, which is never worse than changing nothing.
        """
        unmoved = np.where(np.isin(self.x, self._stack_day_columns([each.x for each in self._days])), 0.0, np.nan)
        start = self.solve_mip(limits, fixed=unmoved) if np.isnan(unmoved).any() else self.solve_lp(unmoved)
        return self.improve(limits, start, _FREE_MOVES) if start.found else start

    def chosen_columns(self, solution: Solution) -> dict[tuple[str, date], tuple[int, ...]]:
        """Return, by area and day, the indices of the proposed commitment changes that `solution` accepts.

        A change replaces either one unit's on/off schedule or the area's whole commitment. In the second case, index k
        stands for the area's commitment k + 1, and an empty tuple for its first.
        """
        return {
            (area, each.day): places
            for n, each in enumerate(self._days)
            for area, places in each.chosen_columns(self.solution_of(n, solution)).items()
        }

    def water_values(self, solution: Solution) -> dict[str, Floats]:
        """Return, by area, the shadow price of each of its seasonal energy budgets: what one more MWh would save."""
        return {area: np.maximum(-solution.duals[rows], 0.0) + 0.0 for area, rows in self._budget_rows.items()}

    def dispatch(self, solution: Solution, priced: bool) -> SeasonDispatch:
        """Return each day's dispatch and tie flows in `solution`, and how much of each energy budget they use.

        Each area must have just one commitment a day. Pass `priced=True` to get flows and prices fit to publish. After
        such a call the model cannot be reused.
        """
        if priced:
            solution = self._with_least_flow(solution)
        values, used = self.water_values(solution), {area: 0 * own.budgets_mwh for area, own in self._sets.items()}
        areas, flows = {}, {}
        for n, each in enumerate(self._days):
            own, sets = self.solution_of(n, solution), {area: self._sets[area].days[each.day] for area in each.blocks}
            flows[each.day] = each.tie_flows(own)
            if priced:
                for area, day_set in sets.items():
                    each.add_cost(_dispatch_columns(each, area), np.asarray(values[area] @ day_set.mwh))
                fixed = np.arange(each.column_count)
                each.set_bounds(fixed, *self.bounds(self.columns_of(n, fixed)))
            areas[each.day] = price_dispatch(each, own) if priced else area_dispatches(each, own)
            for area, day_set in sets.items():
                mwh = day_set.committed_mwh[0] + day_set.mwh @ np.asarray(areas[each.day][area].columns)
                used[area] += self._weight_of[n] * mwh
        return SeasonDispatch(areas, flows, used, values)

    def _write_budgets(self, area: str) -> Ints:
        """Add constraints that limit an area's generation to its multi-day energy budgets. Return the row indices."""
        own, blocks = self._sets[area], []
        left_mwh = own.budgets_mwh.copy()
        for n, (each, weight) in enumerate(zip(self._days, self._weight_of, strict=True)):
            if day_set := own.days.get(each.day):
                first, *_ = committed = weight * day_set.committed_mwh
                left_mwh -= first
                blocks.append((weight * day_set.mwh, self.columns_of(n, _dispatch_columns(each, area))))
                blocks.append((sparse.csr_array((committed[1:] - first).T), self.columns_of(n, each.choices[area])))
        return self.matrix_rows(blocks, upper=left_mwh)

    def _with_least_flow(self, solution: Solution) -> Solution:
        """Return a multi-day dispatch that is as cheap as `solution`, and has the least total flow on the ties.

        If a MIP was needed to choose the flow directions on ties with losses, those directions are kept.
        """
        if self._sends_both_ways(self.solve_lp()):
            self.set_bounds(self.x, solution.values[self.x].round(), solution.values[self.x].round())
        ties = ((each.tie_columns.flows, each.tie_columns.sent, each.reserve.columns) for each in self._days)
        carrying = self._stack_day_columns(
            [np.concatenate([*own, day.block.sent], None) for own, day in zip(ties, self._days, strict=True)]
        )
        while True:
            least = minimise_use_among_optima(self.model(), solution := self.solve_lp(), carrying)
            if self._sends_both_ways(least):
                return solution
            if not self.extend(least):
                return least

    def _sends_both_ways(self, solution: Solution) -> bool:
        days = enumerate(self._days)
        return any(each.tie_columns.sends_both_ways(self.solution_of(n, solution).values) for n, each in days)

    def _stack_day_columns(self, by_day: Sequence[Ints]) -> Ints:
        """Convert column indices of single-day models to those of the multi-day model, and return one array."""
        return np.concatenate([self.columns_of(n, columns[columns >= 0]) for n, columns in enumerate(by_day)])


def cost_convex_season(
    market: Market,
    weights: Mapping[date, float],
    sets: Mapping[str, SeasonSet],
    alone: Mapping[str, float],
    coalitions: Sequence[Coalition],
    limits: SolveLimits,
) -> dict[Coalition, CoalitionCost]:
    """Return the least total cost over several days of each coalition whose scheduling problem is just an LP.

    `sets` must hold only areas with no commitment decisions. `alone` has their costs without trade, and `weights` how
    many real days each day stands for. A connected group of areas is skipped if it contains an AC tie.
    """
    costs = {}
    for part in market.connected_parts(sets):
        own = order_coalitions(market, part, coalitions)
        if own and can_share_model(market, part):  # one LP cannot serve several coalitions across an AC tie
            master = SeasonMaster(market, weights, {area: sets[area] for area in part})
            for coalition in own:
                master.schedule_only(coalition)
                others = sum(alone[area] for area in part if area not in coalition)
                if (found := master.solve_selection(limits)).found:
                    cost, bound = found.objective - others, found.bound - others
                    costs[coalition] = CoalitionCost(coalition, cost, bound, ("",) * len(coalition))
    return costs


def _block_of(own: DaySet) -> SolutionBlock:
    return SolutionBlock(own.coupling, own.dispatch, monitor_every_penalty(own.dispatch), own.solutions, own.moves)


def _dispatch_columns(master: JoinedMaster, area: str) -> Ints:
    return master.block.y[master.joined.columns[area]]


@dataclass(frozen=True, eq=False)
class DayCut:
    """This records the cost of one schedule for one day, and the energy that it uses of each seasonal budget.

    It is a cutting plane for the Lagrangian dual: with prices p on the budgets, the day's optimum is at most
    `cost + p @ used_mwh`.
    """

    day: date
    cost: float
    used_mwh: Floats


def best_water_values(
    cuts: Sequence[DayCut], weights: Mapping[date, float], budgets_mwh: Floats, most: float
) -> tuple[Floats, float]:
    """Return the water values (prices on energy budgets) that maximise the cutting-plane model of the Lagrangian dual.

    Also return that maximum, which caps the lower bound that any water values can prove. This is one step of Kelley's
    method. No water value exceeds `most`, and `weights` has the number of days that each day stands for.
    """
    model, days = Builder(), sorted({cut.day for cut in cuts})
    values = model.columns(len(budgets_mwh), 0.0, most, budgets_mwh)
    costs = model.columns(len(days), -np.inf, cost=[-weights[day] for day in days])
    of_cuts, used = costs[[days.index(cut.day) for cut in cuts]], np.transpose([cut.used_mwh for cut in cuts])
    model.rows([(1, of_cuts), (-used, values[:, None])], upper=[cut.cost for cut in cuts])
    solution = search(model.model())
    return (solution.values[values], -solution.objective) if solution.found else (0 * budgets_mwh, -np.inf)
