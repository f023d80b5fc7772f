"""Clears a delivered day again with corrected data, while keeping the tie flows that were published for it."""

import math
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from clearing.coordinator.market_day import MarketDay
from clearing.coordinator.pool import RECENT
from clearing.coordinator.selection import Selection, restrict_choices, select_for
from clearing.market.errors import InputError
from clearing.market.precedent import KeptFlows
from clearing.market.rules import Coalition
from clearing.market.search import CoalitionSearch, Stop

_TOLERANCE_MW = 1e-6


def select_for_flows(today: MarketDay, free: Selection, flows: KeptFlows) -> Selection:
    """Clear a coalition again with its tie flows fixed at `flows`, and return its commitments and dispatch.

    This lets published flows stand after a day's data is corrected. The reported lower bound on cost comes from `free`,
    the result of clearing with the flows not fixed.
    """
    coalition = free.search.coalition
    _check_ties_can_carry(today, coalition, flows)
    earlier = zip(coalition, map(flows.solutions.get, coalition), today.first_choice(coalition), strict=True)
    choice = tuple(key if key and key in today.sets[area].choosable else first for area, key, first in earlier)
    search = CoalitionSearch(coalition, choice, math.inf)
    job = today.make_job(search, today.efforts()[coalition], everything=True)
    others = {}
    for (area, pool), free_key in zip(job.pools.items(), free.search.choice, strict=True):
        own = today.sets[area]
        keys = [*own.initial_commitments(coalition), free_key, own.stand_alone_key, *pool.integral_keys()[:RECENT]]
        others[area] = list(own.choosable) if own.submission.dispatch is None else [*keys, *pool.unprompted[:RECENT]]
    found = select_for(replace(restrict_choices(job, others), market=flows.impose_on(job.market, today.day)))
    if not math.isfinite(found.search.cost):
        raise InputError(
            f"{'+'.join(coalition)} cannot carry the flows of revision {flows.revision} under the corrected data, "
            "even with load shed; correct the day without --keep-flows"
        )
    bound = found.search.cost if today.is_convex(coalition) else free.search.lower_bound
    dispatches = {area: replace(each, flows_kept_from=flows.revision) for area, each in found.dispatches.items()}
    return replace(
        found, search=replace(found.search, lower_bound=bound, reason=Stop.FLOWS_KEPT), dispatches=dispatches
    )


def _check_ties_can_carry(today: MarketDay, coalition: Coalition, flows: KeptFlows) -> None:
    market, starts = today.market, today.market.period_starts(today.day)
    for tie in (tie for tie in market.ties_within(coalition) if tie.name in flows.flow_mw):
        mw, rated = flows.flow_mw[tie.name], market.tie_periods(today.day, [tie])
        limit_mw = np.where(mw > 0, rated.limit_mw[0], rated.reverse_limit_mw[0])
        for period in np.flatnonzero(np.abs(mw) > limit_mw + _TOLERANCE_MW)[:1]:
            start = starts[period].astimezone(ZoneInfo(market.timezone))
            raise InputError(
                f"tie {tie.name} carried {mw[period]:,.6g} MW at {start:%H:%M} in revision {flows.revision}, but its "
                f"limit then is now {limit_mw[period]:,.6g} MW; correct the day without --keep-flows"
            )
