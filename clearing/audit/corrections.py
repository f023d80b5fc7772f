"""This module checks what a corrected settlement kept from an earlier settlement of its day."""

from clearing.audit.findings import Checker
from clearing.market.precedent import KeptFlows
from clearing.market.result import CoalitionRecord
from clearing.market.rules import Market
from clearing.store.connection import Connection
from clearing.store.revisions import Revision, find_revision


def check_kept_flows(connection: Connection, check: Checker, revision: Revision, market: Market) -> Market:
    """If a corrected settlement says that it kept an earlier settlement's tie flows, check that it did.

    Return the market with its ties fixed at those flows, or unchanged if none were kept.
    """
    day = revision.settlement
    if (number := day.flows_kept_from) is None:
        return market
    if not 1 <= number < revision.number:
        check.fail("revision whose flows were kept", "an earlier one", number)
        return market
    source = find_revision(connection, day.market, day.day, number).settlement
    for tie in (tie.name for tie in market.ties if tie.name in source.ties):
        check.within(f"tie {tie}").close(f"flow of revision {number}", source.ties[tie].flow_mw, day.ties[tie].flow_mw)
    return KeptFlows.of(number, source).impose_on(market, day.day)


def has_kept_cost(record: CoalitionRecord, revision: Revision, before: Revision | None) -> bool:
    """Say whether a corrected settlement reused a coalition's cost from the previous settlement, `before`.

    A cost counts as reused if it is unchanged, and the coalition's areas have the same inputs or the same cleared UC
    solutions. It need not be optimal, since a correction deliberately ignores cheaper solutions submitted later.
    """
    if before is None:
        return False
    was, now = before.basis.submissions, revision.basis.submissions
    return any(
        (each.members, each.cost) == (record.members, record.cost)
        and (
            each.choice == record.choice
            or all(was[area].input_digest == now[area].input_digest for area in each.members)
        )
        for each in before.settlement.coalitions
    )
