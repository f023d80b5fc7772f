"""Clears a day at gate closure: makes each coalition's final selection, and words the warnings about it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from clearing.coordinator.dispatch import prepare_for_publication
from clearing.coordinator.kept_flows import select_for_flows
from clearing.coordinator.market_day import MarketDay
from clearing.coordinator.selection import Selection, select_all
from clearing.market.arrays import Floats
from clearing.market.options import SolveContext
from clearing.market.outcome import AreaDispatch, Clearing, CoalitionCost
from clearing.market.precedent import Precedent
from clearing.market.rules import Market
from clearing.market.search import Stop
from clearing.market.signal import Signal
from clearing.market.submission import PenaltyUse, Role, Submission

_BUSES_NAMED = 5
_IN_LOOKAHEAD = " in its plan for the look-ahead, where its ties are at their base schedules"


def clear(
    market: Market,
    day: date,
    submissions: Mapping[str, Submission],
    signal: Signal | None,
    solve_context: SolveContext,
    precedent: Precedent | None = None,
) -> Clearing:
    """Clear a market day from the areas' submissions. Return the schedule, its prices, and every coalition's cost.

    `signal` is the coordinator's last message to the areas, with the best schedules found so far, or None if it sent
    none. `precedent` holds the earlier results to reuse when a day is cleared again with corrected data.
    """
    return clear_with_stand_alone(market, day, submissions, signal, solve_context, precedent)[0]


def clear_with_stand_alone(
    market: Market,
    day: date,
    submissions: Mapping[str, Submission],
    signal: Signal | None,
    solve_context: SolveContext,
    precedent: Precedent | None = None,
) -> tuple[Clearing, dict[str, AreaDispatch]]:
    """Clear a market day from the areas' submissions. Return the result, and each area's no-trade dispatch.

    `signal` is the coordinator's last message to the areas, which names the incumbents. If the day is being cleared
    again after a data correction, `precedent` has the original results to reuse.
    """
    today = MarketDay(market, day, submissions, signal, solve_context, precedent)
    market, chosen = today.market, select_all(today, list(today.searches))
    if kept := today.precedent.kept_flows:
        chosen |= {part: select_for_flows(today, chosen[part], kept) for part in today.cleared if len(part) > 1}
    cleared = [chosen[part] for part in market.connected_parts(market.areas)]
    periods, alone = len(market.period_starts(day)), {area: chosen[(area,)].dispatches[area] for area in market.areas}
    shares = {area: each for part in cleared for area, each in part.dispatches.items()}
    areas = {
        area: replace(each, standalone_shortage_mw=_sum_shortage(alone[area], submissions[area], periods))
        for area, each in prepare_for_publication(shares, alone, submissions, periods).items()
    }
    warnings = [warning for area in market.areas for warning in submissions[area].warnings]
    if any(each.priced_by_solver for each in areas.values()):
        warnings.append("the solver failed in the price rule, so where several prices are valid, any may be shown")
    for area in market.areas:
        uses = areas[area].penalties
        warnings += _penalty_warnings(f"area {area}", (use for use in uses if not use.lookahead))
        warnings += _penalty_warnings(f"area {area}", (use for use in uses if use.lookahead), _IN_LOOKAHEAD)
        if market.ties_of(area):
            warnings += _penalty_warnings(
                f"area {area} on its own",
                (use for use in alone[area].penalties if not use.lookahead),
                ", which raises its stand-alone cost and moves the payments",
            )
    costs = tuple(_coalition_cost(chosen[coalition], warnings) for coalition in today.searches)
    flows = {tie: flow[:periods] for part in cleared for tie, flow in part.flows.items()}
    return Clearing(day, costs, areas, flows, tuple(warnings), solve_context.deadline.has_passed), alone


def cleared_cost(
    market: Market, day: date, submissions: Mapping[str, Submission], signal: Signal | None, solve_context: SolveContext
) -> float:
    """Clear the market for one day and return its total cost, without working out any payments.

    `signal` is the coordinator's last message to the areas, if any. Benchmarks time this function, to compare with
    Zheng et al. (arXiv 1906.07126).
    """
    today = MarketDay(market, day, submissions, signal, solve_context)
    parts = today.market.connected_parts(today.market.areas)
    chosen = select_all(today, list(parts))
    return sum(chosen[part].search.cost for part in parts)


def _sum_shortage(dispatch: AreaDispatch, submission: Submission, periods: int) -> Floats | None:
    """Return an area's shed load plus missing reserve, in MW for each period.

    The result is None if the dispatch incurs no penalty, or if the area keeps its dispatch variables private.
    """
    if (problem := submission.dispatch) is None or dispatch.columns is None or not dispatch.penalties:
        return None
    short_mw = np.where(np.isin(problem.role, (Role.SHED, Role.SHORTFALL)), dispatch.columns, 0.0)
    return np.round(np.bincount(problem.period, short_mw, periods)[:periods], 6)


def _coalition_cost(selected: Selection, warnings: list[str]) -> CoalitionCost:
    """Return a coalition's final cost, its lower bound, and the reason why its optimisation stopped.

    Problems, such as a lower bound above the cost, are appended to `warnings`.
    """
    search, name = selected.search, "+".join(selected.search.coalition)
    bound = search.lower_bound
    if search.reason == Stop.NO_SCHEDULE:
        warnings.append(
            f"no joint schedule was found for {name}, so it falls back to the schedules of its parts, "
            "with the ties between them open or at their base schedules"
        )
        bound = None if bound is None or bound > search.cost else bound
    elif selected.trades_nothing_new:
        warnings.append(
            f"the search for {name} ended before it found better commitments than its members' stand-alone ones"
        )
    if bound is not None and bound > search.cost + 1e-6 * abs(search.cost) + 1e-3:
        warnings.append(f"the bounds submitted for {name} add up to more than a schedule costs, and are ignored")
        bound = None
    reason = "false bounds" if search.reason == Stop.GAP and bound is None else str(search.reason)
    return CoalitionCost(search.coalition, search.cost, bound, search.choice, reason)


def _penalty_warnings(subject: str, uses: Iterable[PenaltyUse], effect: str = "") -> list[str]:
    """Return warning messages for the shed load, spilled power and missing reserve that `uses` lists.

    Each message begins with `subject`, such as "area A", and ends with the text `effect`. The few buses with the most
    MWh get a message each, and the other buses share one.
    """
    verbs = {Role.SHED: "sheds {} MWh of load at {}", Role.SPILL: "spills {} MWh at {}"}
    warnings, uses = [], sorted(uses, key=lambda use: -use.mwh)
    for role, verb in verbs.items():
        own = [use for use in uses if use.role == role]
        named, rest = (own, []) if len(own) <= _BUSES_NAMED + 1 else (own[:_BUSES_NAMED], own[_BUSES_NAMED:])
        places = [(use.mwh, f"bus {use.bus}") for use in named]
        places += [(sum(use.mwh for use in rest), f"{len(rest)} more buses")] if rest else []
        warnings += [verb.format(f"{mwh:,.6g}", place) for mwh, place in places]
    for use in (use for use in uses if use.role == Role.SHORTFALL):
        warnings.append(f"is {use.mwh:,.6g} MWh short of reserve{f' {use.reserve}' if use.reserve else ''}")
    return [f"{subject} {warning}{effect}" for warning in warnings]
