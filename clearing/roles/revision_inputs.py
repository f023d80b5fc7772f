"""This module reads from the stored inputs how two settlements differ, and why a day's savings include penalties."""

import numpy as np

from clearing.case.area_day import AreaDay
from clearing.market.errors import StoreError
from clearing.roles.changes import Change, market_changes, period_changes, period_edges, presence_change, record_changes
from clearing.roles.participant.input_changes import input_changes
from clearing.roles.participant.lost_supply import list_lost_supply
from clearing.roles.participant.stored_inputs import stored_case
from clearing.roles.penalties import describe_avoided_penalties
from clearing.store.connection import Server
from clearing.store.revisions import Revision
from clearing.store.submissions import load_submission


def compare_data(server: Server, old: Revision, new: Revision) -> list[Change]:
    """Return the differences in the market's rules and the areas' input data between two stored settlements.

    If the settlements are of different days, their time series are compared period by period.
    """
    old_day, day = old.settlement.day, new.settlement.day
    was, now = old.basis.submissions, new.basis.submissions
    found = market_changes(old.basis.rules.market, new.basis.rules.market, day, old_day)
    found += [presence_change(f"area {area}", area in was) for area in sorted(was.keys() ^ now.keys())]
    changed = [area for area in now if area in was and was[area].input_digest != now[area].input_digest]
    try:
        before, after = (_load_inputs(server, each, changed) for each in (old, new))
    except StoreError as error:
        return [*found, Change(str(error), None, None)]
    for area in changed:
        if area in before and area in after:
            own = input_changes(before[area], after[area])
            unexplained = not own and not found and old_day == day
            found += [Change(f"area {area}: the order of rows, or a state", None, None)] if unexplained else own
        else:
            found += _compare_submitted_loads(server, old, new, area)
            found.append(Change(f"area {area}: its input is not in the ledger to compare", None, None))
    return found


def compare_options(old: Revision, new: Revision) -> list[Change]:
    return list(record_changes("options", old.basis.options, new.basis.options))


def explain_penalties(server: Server, revision: Revision, only: str | None = None) -> str | None:
    """Describe the shortages that trade avoided on a settled day, and the outages behind them.

    Return None if trade avoided no penalties. If `only` names an area, no other area's shortage is described.
    """
    day = revision.settlement
    if (day.penalty_savings or 0) <= 0:
        return None
    try:
        case = stored_case(server, revision)
    except StoreError:
        case = None
    return describe_avoided_penalties(day, revision.basis.market, list_lost_supply(case, day.day), only)


def _load_inputs(server: Server, revision: Revision, areas: list[str]) -> dict[str, AreaDay]:
    """Return, by area, the input data from which a stored settlement was cleared, omitting any that were not stored."""
    case = stored_case(server, revision) if areas else None
    return {area: case.area_day(area, revision.settlement.day) for area in areas if case and area in case.areas}


def _compare_submitted_loads(server: Server, old: Revision, new: Revision, area: str) -> list[Change]:
    """Return the changes in an area's total load between two stored settlements, as read from its submissions.

    Load is the only raw input that a submission reveals. Return no changes if either submission hides its load.
    """
    with server.reading() as connection:
        before, after = (load_submission(connection, each.basis.submissions[area]).dispatch for each in (old, new))
    if before is None or after is None:
        return []
    was, now = (np.round(each.load_mw.sum(axis=0), 9) for each in (before, after))
    edges = period_edges(new.basis.market, new.settlement.day, after.periods)
    return list(period_changes(f"area {area}: load_mw", was, now, edges))
