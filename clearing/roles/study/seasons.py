"""This module clears a study's season in which some units or plants have energy budgets, such as hydro.

Each coalition of areas spreads its budgets over the days at least cost to itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from clearing.coordinator.season import SeasonDispatch, cost_convex_season
from clearing.market.coalitions import plan_coalitions
from clearing.market.errors import Fault, InputError, SolveError
from clearing.market.options import SolveContext
from clearing.market.outcome import Clearing, CoalitionCost
from clearing.market.rules import Coalition
from clearing.roles.study.jobs import StudyJob, StudyOutcome
from clearing.roles.study.season_sets import Schedule, SeasonAreas
from clearing.roles.study.totals import BudgetUse, Totals, add_payments, add_up, measure_day
from clearing.roles.study.water_search import WaterSearch


def study_season(job: StudyJob, solve_context: SolveContext, progress: Callable[[str], None]) -> StudyOutcome:
    """Clear and settle a group of days in a planning study together, because they share energy (MWh) limits.

    A coalition that the scenario leaves unchanged reuses its cost from the base scenario.
    """
    market, season = job.market, _Season(job, solve_context, progress)
    digests = job.digest_coalitions(plan_coalitions(market, job.options).connected)
    cleared = market.connected_parts(market.areas)
    costs = {members: job.known[each] for members, each in digests.items() if each in job.known}
    alone: dict[Coalition, SeasonDispatch] = {}
    for area in market.areas:
        costs[area,], alone[area,] = season.dispatch((area,), priced=(area,) in cleared)
    wanted = [members for members in digests if members not in costs and members not in cleared]
    convex = {
        key: own for area in market.areas for key, own in (season.areas.unique_commitments((area,)) or {}).items()
    }
    alone_costs = {area: costs[area,].cost for area in market.areas}
    sets, limits = season.areas.build_sets(convex), season.areas.limits
    costs |= cost_convex_season(market, job.weights, sets, alone_costs, wanted, limits)
    costs |= {members: season.search(members) for members in wanted if members not in costs}
    flowing = {members: alone[members] for members in cleared if members in alone}
    for members in (members for members in cleared if members not in alone):
        costs[members], flowing[members] = season.dispatch(members, priced=True)
    totals = season.measure(list(alone.values()), list(flowing.values()))
    totals = add_payments(market, totals, map(costs.__getitem__, digests), job.options)
    return StudyOutcome(totals, {digests[members]: costs[members] for members in digests})


class _Season:
    """This finds the cheapest schedule over a season with energy budgets, for one coalition of areas at a time.

    It remembers each schedule, to warm-start the coalitions that follow.
    """

    def __init__(self, job: StudyJob, solve_context: SolveContext, progress: Callable[[str], None]) -> None:
        self._job, self._solve_context, self._progress = job, solve_context, progress
        self.areas = SeasonAreas(job)
        self._solved: dict[Coalition, Schedule] = {}
        self._warnings = [text for each in self.areas.days.values() for text in each.scuc.warnings]

    def search(self, members: Coalition) -> CoalitionCost:
        """Search for a coalition's cheapest multi-day schedule, keep the best one found, and return its cost."""
        if only := self.areas.unique_commitments(members):
            solution = self.areas.build_master(only).solve_selection(self.areas.limits)
            best = Schedule(solution.objective, only, solution.bound) if solution.found else None
        else:
            lenders = sorted(self._solved, key=lambda each: (len(each) > 1, len(set(each) ^ set(members))))
            search = WaterSearch(self.areas, members, self._solve_context, self._progress)
            best = search.run([self._solved[each] for each in lenders] if len(members) > 1 else [])
            self._warnings += search.warnings
        return self._keep(members, best)

    def dispatch(self, members: Coalition, priced: bool) -> tuple[CoalitionCost, SeasonDispatch]:
        """Schedule a coalition over several days with shared energy budgets. Return its cost and daily dispatch.

        The dispatch includes LMPs if `priced` is true.
        """
        only = self.areas.unique_commitments(members)
        cost = None if only else self.search(members)
        master = self.areas.build_master(only or self._solved[members].commitments)
        solution = master.solve_selection(self.areas.limits)
        if cost is None or not solution.found:
            best = Schedule(solution.objective, only, solution.bound) if only and solution.found else None
            cost = self._keep(members, best)
        return cost, master.dispatch(solution, priced)

    def measure(self, alone: Sequence[SeasonDispatch], cleared: Sequence[SeasonDispatch]) -> Totals:
        """Return the costs, energy and tie flows of a multi-day study period, as weighted sums over its days.

        `alone` has the areas' dispatches without trade, and `cleared` has their dispatches with trade.
        """
        job, days = self._job, []
        for day, inputs in job.inputs.items():
            market = job.market.on(day)
            periods = len(market.period_starts(day))
            apart = {area: own for each in alone for area, own in each.areas.get(day, {}).items()}
            areas = {
                area: replace(own, lmp={bus: prices[:periods] for bus, prices in own.lmp.items()})
                for each in cleared
                for area, own in each.areas.get(day, {}).items()
            }
            flows = {tie: mw[:periods] for each in cleared for tie, mw in each.flows.get(day, {}).items()}
            problems = {area: self.areas.days[area, day].scuc.problem for area in inputs}
            days.append((job.weights[day], measure_day(market, Clearing(day, (), areas, flows), apart, problems)))
        uses = (
            BudgetUse(area, budget.asset, budget.season, budget.energy_mwh, float(used), float(value))
            for each in cleared
            for area, values in each.water_values.items()
            for budget, used, value in zip(job.budgets.get(area, ()), each.used_mwh[area], values, strict=True)
        )
        return replace(add_up(days), budgets=tuple(uses), warnings=tuple(dict.fromkeys(self._warnings)))

    def _keep(self, members: Coalition, best: Schedule | None) -> CoalitionCost:
        """Remember a coalition's best schedule and return its cost, or raise an error if it has none."""
        if best is None:
            raise self._explain_failure(members)
        self._solved[members] = best
        bound = None if best.lower_bound is None else min(best.lower_bound, best.cost)
        return CoalitionCost(members, best.cost, bound, ("",) * len(members))

    def _explain_failure(self, members: Coalition) -> Exception:
        if len(members) > 1 or not (budgets := self._job.budgets.get(members[0])):
            days = ", ".join(map(str, self._job.weights))
            return SolveError(f"no schedule was found for {'+'.join(members)} in the season of {days}")
        cause = (
            f"area {members[0]} has no schedule on its own in season {budgets[0].season}; "
            "check that its budgets cover what must-run units and minimum outputs force their assets to give"
        )
        return InputError(Fault(cause, budgets[0].place[0], column="energy_mwh"))
