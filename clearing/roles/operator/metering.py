"""This module bills deviations (metered less cleared net imports) when readings come, and after a correction."""

from collections.abc import Callable, Iterator
from datetime import date

import numpy as np

from clearing.market.deviation import MeterReadings, metered_ties
from clearing.market.errors import InputError
from clearing.market.result import Settlement
from clearing.market.rules import Market
from clearing.settlement.deviations import cleared_flow_mw, settle_deviations
from clearing.store import deviations, markets
from clearing.store.connection import Connection, Server
from clearing.store.revisions import Revision, find_revision, revision_at

_MOST_MINOR_UNITS = 10**15
"""A deviation payment must stay below this many cents (minor units), or it would lose digits as a number in JSON."""


def meter(
    server: Server,
    name: str | None,
    day: date,
    read: Callable[[Revision], MeterReadings],
    reason: str | None,
    warn: Callable[[str], None],
) -> tuple[Revision, bool]:
    """Store a day's metered tie flows, and bill each area for its deviation from the cleared schedule.

    `name` is the market's name, and the callback `read` loads the meter readings. Return the day's settlement with the
    deviations, and False if the same readings were stored already. Replacing earlier readings needs a `reason`.
    """
    with server.writing() as connection:
        revision = find_revision(connection, markets.resolve_name(connection, name), day)
        readings, market, settlement = read(revision), revision.basis.market, revision.settlement
        if revision.deviations and revision.deviations.readings.equals(readings):
            return revision, False
        if revision.final:
            raise InputError(f"{day} is final in market {market.name}, and takes no further meter file")
        if revision.deviations and not reason:
            raise InputError(
                f"{day} is already metered, with other values; give --reason to store these in their place"
            )
        areas = settle_deviations(market, settlement, readings)
        if large := [area for area, each in areas.items() if abs(each.payment) >= _MOST_MINOR_UNITS]:
            raise InputError(f"the deviation of {large[0]} is too large an amount to store; check the file's units")
        for warning in _find_doubtful_flows(market, settlement, readings):
            warn(warning)
        deviations.add_deviations(connection, settlement, revision.entry, areas, reason, readings)
        return revision_at(connection, revision.entry), True


def recompute_deviation_charges(connection: Connection, revision: Revision) -> Revision:
    """Recompute and store the charges for metered deviations after a day's settlement has been corrected.

    Return the corrected settlement with those charges, or unchanged if the day has no meter readings.
    """
    settlement = revision.settlement
    if (latest := deviations.latest_deviations(connection, settlement.market, settlement.day)) is None:
        return revision
    areas = settle_deviations(revision.basis.market, settlement, latest.readings)
    deviations.add_deviations(connection, settlement, revision.entry, areas, revision.reason)
    return revision_at(connection, revision.entry)


def find_unmetered_ties(connection: Connection, market: Market, settlement: Settlement) -> Iterator[str]:
    """Yield a warning if a new settlement of a metered day has ties or periods that the readings lack."""
    if latest := deviations.latest_deviations(connection, settlement.market, settlement.day):
        flows = latest.readings.flows_for(settlement)
        if lacking := [tie.name for tie in metered_ties(market) if tie.name not in flows]:
            yield (
                f"the meter file of {settlement.day} has no flow of {', '.join(lacking)} for this revision's periods, "
                "so no deviation is charged there; run `clearing meter` again, with --reason"
            )


def _find_doubtful_flows(market: Market, settlement: Settlement, readings: MeterReadings) -> Iterator[str]:
    """Yield a warning for each tie whose readings look as if they had the wrong sign or unit."""
    for tie in metered_ties(market):
        metered, cleared = readings.flow_mw[tie.name], cleared_flow_mw(market, settlement, tie)
        if np.abs(metered + cleared).sum() < 0.25 * np.abs(cleared).sum():
            yield (
                f"the metered flow of tie {tie.name} is close to minus its cleared flow; "
                f"a flow is positive from {tie.from_area} to {tie.to_area}"
            )
        elif (peak := np.abs(metered).max()) > 2 * tie.largest_mw:
            yield f"the metered flow of tie {tie.name} reaches {peak:,g} MW, but its limit is {tie.largest_mw:,g} MW"
