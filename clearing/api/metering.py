"""This module stores a day's metered flows, and settles its deviations."""

from pathlib import Path

from clearing.api.context import Context, Day
from clearing.api.settled import Settled
from clearing.case.tables.meter_file import read_meter_file
from clearing.market.deviation import MeterReadings
from clearing.roles.operator import metering
from clearing.roles.operator.steps import check_reason
from clearing.store.revisions import Revision


def meter(context: Context, file: str | Path, day: Day, reason: str | None = None) -> Settled:
    """Store a day's metered tie flows from a file, bill their deviations from schedule, and return the result.

    The result's `new` is False if the same readings were already stored.
    """

    def read(revision: Revision) -> MeterReadings:
        known = [tie.name for tie in revision.basis.rules.market.ties]
        readings, warnings = read_meter_file(Path(file), revision.basis.market, revision.settlement.day, known)
        for warning in warnings:
            context.warn(warning)
        return readings

    check_reason(reason)
    server = context.server()
    return Settled.of(server, *metering.meter(server, context.market, context.day(day), read, reason, context.warn))
