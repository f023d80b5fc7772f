"""This module decides which schedules, costs and tie flows a correction reuses from a day's previous settlement."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from clearing.market.digest import digest
from clearing.market.outcome import CoalitionCost
from clearing.market.precedent import KeptFlows, Precedent
from clearing.market.result import Settlement
from clearing.market.rules import Coalition, Market, in_major_units
from clearing.market.search import Stop
from clearing.market.submission import Submission
from clearing.roles.day import DayState
from clearing.store.connection import Connection
from clearing.store.deviations import latest_deviations
from clearing.store.revisions import Revision, revision_at

_SAME_MW = 1e-3
"""A flow that changes by less than this counts as unchanged."""


def add_precedent(
    state: DayState, before: Revision | None, flows: KeptFlows | None = None, same_data: Collection[str] = ()
) -> DayState:
    """Attach a day's previous settlement (`before`) to its state, so that a correction can reuse those results.

    `flows` are tie flows to hold fixed. `same_data` names areas whose own data are unchanged. Their input hashes may
    still differ, since the hashes also cover the ties.
    """
    if before is None:
        return state
    day, basis = before.settlement, before.basis
    digests = {area: version.input_digest for area, version in basis.submissions.items()}
    unchanged = {area for area, each in state.submissions.items() if each.input_digest == digests.get(area)}
    same_options = replace(basis.options, tighten=True) == replace(state.options, tighten=True)
    kept = {}
    if same_options and not _only_searched_further(before, state.submissions):
        kept = {
            each.members: CoalitionCost(
                each.members, float(in_major_units(each.cost, day.currency)), None, each.choice, each.stop_reason
            )
            for each in day.coalitions
            if unchanged.union(same_data).issuperset(each.members)
            and each.stop_reason not in (Stop.NO_SCHEDULE, Stop.FLOWS_KEPT)
            and (unchanged.issuperset(each.members) or _has_same_rules(each.members, basis.market, state))
        }
    return replace(state, precedent=Precedent({each.members: each.choice for each in day.coalitions}, kept, flows))


def find_flows_to_keep(connection: Connection, latest: Revision, inputs_changed: bool) -> KeptFlows | None:
    """Return the tie flows to hold fixed when a settled day is corrected with `--keep-flows`, or None if not needed.

    They normally come from the latest settlement. If no input has changed since then, they come from the one before.
    This lets a user who forgot the flag repeat the correction with it.
    """
    source = latest
    if not inputs_changed:
        if latest.predecessor is None or latest.settlement.flows_kept_from is not None:
            return None
        source = revision_at(connection, latest.predecessor)
        if not _find_moved_flows(source.settlement, latest.settlement):
            return None
    return KeptFlows.of(source.number, source.settlement)


def describe_moved_flows(connection: Connection, before: Revision, settlement: Settlement) -> list[str]:
    """Return a warning if a correction changes the flows of a day that has begun, or that has been metered."""
    moved = _find_moved_flows(before.settlement, settlement)
    if not moved or settlement.flows_kept_from is not None:
        return []
    metered = latest_deviations(connection, settlement.market, settlement.day) is not None
    if not metered and datetime.now(UTC) < settlement.period_starts[0]:
        return []
    name, period = max(moved, key=moved.__getitem__)
    was, now = (each.ties[name].flow_mw[period] + 0.0 for each in (before.settlement, settlement))
    start = settlement.period_starts[period].astimezone(ZoneInfo(before.basis.market.timezone))
    return [
        f"{settlement.day} has been {'metered' if metered else 'delivered'}, but this revision changes its flows, most "
        f"on tie {name} at {start:%H:%M}, from {was:,.6g} to {now:,.6g} MW; to settle it with the flows of revision "
        f"{before.number}, repeat the command with --keep-flows"
    ]


def _find_moved_flows(old: Settlement, new: Settlement) -> dict[tuple[str, int], float]:
    """Return the largest MW change in each tie's flow between two settlements, keyed by (tie, period of that change).

    Ties whose flow is unchanged are left out.
    """
    if old.period_starts != new.period_starts:
        return {}
    steps = {name: np.abs(tie.flow_mw - old.ties[name].flow_mw) for name, tie in new.ties.items() if name in old.ties}
    return {(name, int(mw.argmax())): float(mw.max()) for name, mw in steps.items() if mw.max() > _SAME_MW}


def _only_searched_further(before: Revision, submissions: Mapping[str, Submission]) -> bool:
    """Return whether the only change since the settlement `before` is that areas have submitted more UC solutions.

    The point of clearing again is then to find lower costs, so the old costs must not be reused.
    """
    versions = before.basis.submissions
    if {area: each.input_digest for area, each in versions.items()} != {
        area: each.input_digest for area, each in submissions.items()
    }:
        return False
    return any(
        (versions[area].solutions, versions[area].answered) != (len(each.keys), each.answered)
        for area, each in submissions.items()
    )


def _has_same_rules(members: Coalition, before: Market, state: DayState) -> bool:
    """Return whether a coalition of areas faces the same rules and ties now as in the earlier market `before`.

    The limits of ties that leave the coalition are ignored.
    """

    def digest_rules(market: Market) -> str:
        within = market.ties_within(members)
        touching = (tie for tie in (*market.ties, *market.ties_outside) if {tie.from_area, tie.to_area} & set(members))
        leaving = sorted((tie for tie in touching if tie not in within), key=lambda tie: tie.name)
        bases = zip(leaving, market.tie_periods(state.day, leaving, market.lookahead_periods).base_mw, strict=True)
        fixed = [
            (tie.name, tie.from_bus, tie.to_bus, tie.loss_share, tie.cost_per_mwh, mw) for tie, mw in bases if mw.any()
        ]
        general = replace(market, ties=(), interfaces=()).terms_digest(members[0])
        return digest(general, sorted(within, key=lambda tie: tie.name), market.interfaces_over(within), fixed)

    return digest_rules(before) == digest_rules(state.market)
