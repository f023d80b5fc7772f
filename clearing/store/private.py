"""This module stores the areas' private commitments and unit schedules, where one process acts for all parties.

The operator's optimisation never reads these tables.
"""

from collections.abc import Sequence
from datetime import date, datetime

from sqlalchemy import Connection, select

from clearing.market.private import SolutionKeys, UnitSchedule
from clearing.market.timetable import timestamp
from clearing.market.wire.packing import pack
from clearing.store import chain, parts, schema


def add_commitments(connection: Connection, market: str, area: str, keys: SolutionKeys) -> None:
    """Store the private on/off schedules (`keys`) of an area's submitted UC solutions, unless they are unchanged."""
    packed = pack(keys)
    row = {
        "market": market,
        "day": keys.day.isoformat(),
        "area": area,
        "input_digest": keys.input_digest,
        "root": packed.root,
    }
    if packed.root not in list(_commitment_hashes(connection, market, area, keys.day).values())[:1]:
        rows: chain.Rows = {
            schema.private_keys: [row],
            schema.private_part: parts.new_parts(connection, schema.private_part, [packed]),
        }
        chain.append(connection, "keys", market, keys.day, rows)


def load_commitments(connection: Connection, market: str, area: str, day: date) -> list[SolutionKeys]:
    """Return the private on/off schedules of the UC solutions that an area submitted for a day.

    The list has the latest record for each version of the area's input data, newest first.
    """
    return [
        parts.load(connection, schema.private_part, SolutionKeys, root)
        for root in _commitment_hashes(connection, market, area, day).values()
    ]


def _commitment_hashes(connection: Connection, market: str, area: str, day: date) -> dict[str, str]:
    """Return the hashes under which an area's on/off schedules for a day are stored, newest first.

    Each key is the hash of one version of the area's input data. Its value locates that version's latest schedules.
    """
    table, roots = schema.private_keys, dict[str, str]()
    query = select(table.c.input_digest, table.c.root).filter_by(market=market, day=day.isoformat(), area=area)
    for digest, root in connection.execute(query.order_by(table.c.entry.desc())):
        roots.setdefault(digest, root)
    return roots


def load_schedule(connection: Connection, settlement_entry: int, area: str) -> UnitSchedule | None:
    """Return an area's unit schedule in a stored settlement, or None if the database lacks that schedule.

    `settlement_entry` is the number of the settlement's entry in the database.
    """
    root = connection.scalar(
        select(schema.private_schedule.c.root).filter_by(settlement_entry=settlement_entry, area=area)
    )
    return None if root is None else parts.load(connection, schema.private_part, UnitSchedule, root)


def add_schedule(
    connection: Connection, market: str, settlement_entry: int, schedule: UnitSchedule, starts: Sequence[datetime]
) -> None:
    """Store an area's unit schedule for a settlement, unless it has one. `starts` are the periods' start times."""
    if load_schedule(connection, settlement_entry, schedule.area) is None:
        chain.append(
            connection,
            "schedule",
            market,
            schedule.day,
            schedule_rows(connection, [schedule], settlement_entry, starts),
        )


def schedule_rows(
    connection: Connection, schedules: Sequence[UnitSchedule], settlement_entry: int, starts: Sequence[datetime]
) -> chain.Rows:
    """Return the rows, by table, that store a settlement's unit schedules. `starts` are the periods' start times.

    Each schedule is stored twice: serialised whole, and as one row for each unit and period.
    """
    packed, times = [pack(schedule) for schedule in schedules], [timestamp(start, "seconds") for start in starts]
    return {
        schema.private_part: parts.new_parts(connection, schema.private_part, packed),
        schema.private_schedule: [
            {"area": schedule.area, "settlement_entry": settlement_entry, "root": own.root}
            for schedule, own in zip(schedules, packed, strict=True)
        ],
        schema.private_unit_output: [
            {
                "area": schedule.area,
                "unit": unit,
                "period_start": time,
                "is_on": is_on,
                "output_mw": output,
                "reserve_mw": reserve,
            }
            for schedule in schedules
            for unit, on in schedule.on.items()
            for time, is_on, output, reserve in zip(
                times, on, schedule.output_mw[unit], schedule.reserve_mw[unit], strict=True
            )
        ],
    }
