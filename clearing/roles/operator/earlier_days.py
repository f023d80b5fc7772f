"""This module works out line flows and congestion for a day that was settled before the ledger kept them."""

from dataclasses import replace

from clearing.market.outcome import Clearing
from clearing.settlement.network_results import with_network_results
from clearing.store.connection import Server
from clearing.store.revisions import Revision
from clearing.store.submissions import load_submission


def with_line_flows(server: Server, revision: Revision) -> Revision:
    """Return a stored settlement with its line flows and congestion filled in, if it lacks them.

    They are computed from its schedule and prices. Nothing is written to the database.
    """
    day = revision.settlement
    dispatches = {name: area.dispatch for name, area in day.areas.items()}
    if any(each.line_flow_mw is not None or each.congestion for each in dispatches.values()):
        return revision
    with server.reading() as connection:
        submissions = {area: load_submission(connection, each) for area, each in revision.basis.submissions.items()}
    stored = Clearing(day.day, (), dispatches, {name: tie.flow_mw for name, tie in day.ties.items()})
    derived = with_network_results(revision.basis.market, stored, submissions).areas
    areas = {name: replace(area, dispatch=derived[name]) for name, area in day.areas.items()}
    return replace(revision, settlement=replace(day, areas=areas))
