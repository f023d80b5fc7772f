"""This module says why a day's savings include penalties: which areas would be short alone, when, and why."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from clearing.market.arrays import Bools, Floats
from clearing.market.outcome import AreaDispatch
from clearing.market.result import Settlement
from clearing.market.rules import Market, in_major_units
from clearing.roles.changes import period_edges

_MOST_NAMED = 3
_ADVICE = "if contracts already flow over the ties, enter them as base schedules (base_mw in ties.csv)"


@dataclass(frozen=True, eq=False)
class LostSupply:
    """This holds the MW that one asset, such as a unit or a line, loses to outages and derates in each period."""

    asset: str
    mw: Floats
    derated: bool = False


def describe_avoided_penalties(
    day: Settlement, market: Market, outages: Mapping[str, Sequence[LostSupply]], only: str | None = None
) -> str | None:
    """Return a warning if a day's savings from trade include avoided penalties, such as for load shedding; else None.

    The warning says which areas would be short without trade, and which outages explain that.
    If `only` names an area, no other area's shortage is described.
    """
    if (avoided := day.penalty_savings or 0) <= 0:
        return None
    dispatches = {name: area.dispatch for name, area in day.areas.items()}
    short = [name for name, own in dispatches.items() if _avoided_cost(own) > 0 and only in (None, name)]
    short.sort(key=lambda name: -_avoided_cost(dispatches[name]))
    edges, causes, accounted_for = period_edges(market, day.day, len(day.period_starts)), [], []
    for area in short:
        lost = [*outages.get(area, ()), *_list_lapsed_imports(day, market, area)]
        cause = _name_outages(dispatches[area], lost, market, edges)
        accounted_for.append(cause is not None)
        unseen = "" if area in outages else ", perhaps for an outage that only its own data show"
        causes.append(f"area {area} {_describe_shortage(dispatches[area], edges)}{cause or unseen}")
    if len(causes) > _MOST_NAMED + 1:
        causes[_MOST_NAMED:] = [f"{len(causes) - _MOST_NAMED} more areas would pay penalties too"]
    penalties, savings = (in_major_units(amount, day.currency) for amount in (avoided, day.savings))
    lead = f"the savings of {savings:,} {day.currency} include {penalties:,} of penalties"
    if not causes:
        return f"{lead} that other areas would pay only on their own"
    causes += [] if all(accounted_for) else [_ADVICE]
    return f"{lead} that the areas would pay only on their own: {'; '.join(causes)}"


def _avoided_cost(own: AreaDispatch) -> float:
    """Return how much trade lowers an area's penalty costs, such as those for load shedding."""
    return round((own.standalone_penalty_cost or 0.0) - (own.penalty_cost or 0.0), 3)


def _describe_shortage(own: AreaDispatch, edges: Sequence[str]) -> str:
    """Return a phrase that says by how many MW, and when, an area would be short of supply without trade.

    `edges` are the clock times of the periods' boundaries.
    """
    if (short_mw := own.standalone_shortage_mw) is None:
        return "would pay penalties"
    if not short_mw.any():
        return "would have a surplus to spill"
    return f"would be short of up to {short_mw.max():,.6g} MW {name_periods(short_mw > 0, edges)}"


def _name_outages(own: AreaDispatch, lost: Sequence[LostSupply], market: Market, edges: Sequence[str]) -> str | None:
    """Return a phrase that names the outages behind the shortage that an area would have without trade.

    `own` is the area's dispatch result. Return None if the outages account for less than half of the shortage.
    """
    if not lost:
        return None
    short_mw, lost_mw = own.standalone_shortage_mw, np.sum([each.mw for each in lost], axis=0)
    if short_mw is None:  # the direct form does not show when the area is short
        worth = lost_mw.sum() * market.period_hours * market.penalties.unserved_per_mwh
        covered, short_mw = worth / _avoided_cost(own), np.full(len(lost_mw), np.inf)
    else:
        covered = np.minimum(lost_mw, short_mw).sum() / (short_mw.sum() or 1.0)
    if covered < 0.5:
        return None
    weights = {each: float(np.minimum(each.mw, short_mw).sum()) for each in lost}
    named = [
        f"the {'derate' if each.derated else 'outage'} of {each.asset} {name_periods(each.mw > 0, edges)}"
        for each in sorted(lost, key=lambda each: -weights[each])
        if weights[each]
    ]
    if len(named) > _MOST_NAMED + 1:
        named[_MOST_NAMED:] = [f"{len(named) - _MOST_NAMED} more"]
    return f", with {' and '.join(named)}"


def _list_lapsed_imports(day: Settlement, market: Market, area: str) -> list[LostSupply]:
    """Return the contracted imports (base schedules) that an area loses in each period because a tie is out."""
    found = []
    for tie in (*market.ties, *market.ties_outside, *market.ties_out):
        if area in (tie.from_area, tie.to_area) and tie.dated:
            rated = tie.ratings_by_period(market.period_edges(day.day))
            lapsed = np.maximum(tie.import_sign(area) * rated["base_mw"], 0) * (rated["available_mw"] == 0)
            found += [LostSupply(f"tie {tie.name}", lapsed)] if lapsed.any() else []
    return found


def name_periods(marked: Bools, edges: Sequence[str]) -> str:
    """Return a phrase for the periods in which `marked` is true, such as `all day` or `from 17:00 to 20:00`.

    `edges` are the clock times of the periods' boundaries.
    """
    if marked.all():
        return "all day"
    runs = [list(run) for is_marked, run in groupby(range(len(marked)), marked.__getitem__) if is_marked]
    if len(runs) > 2:
        return f"at times between {edges[runs[0][0]]} and {edges[runs[-1][-1] + 1]}"
    return " and ".join(f"from {edges[run[0]]} to {edges[run[-1] + 1]}" for run in runs)
