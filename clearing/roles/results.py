"""This module turns a settled day, a unit schedule and a round's requests into JSON, whose fields are public API."""

import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from clearing.case.tables.sheets import decode, read_bytes
from clearing.market import limits
from clearing.market.arrays import Floats
from clearing.market.errors import InputError
from clearing.market.private import UnitSchedule
from clearing.market.rules import Market, in_major_units
from clearing.market.signal import Signal
from clearing.market.timetable import timestamp
from clearing.roles.settled_day import DIGITS, SettledDay, rounded_series
from clearing.store.chain import Receipt
from clearing.store.revisions import Revision

_RECEIPT = re.compile(r"\b[0-9]{1,18}:[0-9a-f]{64}\b")


def settled_day(revision: Revision) -> SettledDay:
    """Convert a stored settlement to a `SettledDay`: the same result, without the database's bookkeeping fields."""
    basis = revision.basis
    digests = {area: version.input_digest for area, version in basis.submissions.items()}
    return SettledDay(basis.market, basis.options, digests, revision.settlement, basis.decoupled)


def result_document(revision: Revision) -> dict[str, Any]:
    """Return a stored settlement as JSON: its costs, payments, flows and prices, and how and when it was recorded."""
    document, basis = settled_day(revision).document(revision.software), revision.basis
    for area, version in basis.submissions.items():
        document["areas"][area]["submission_version"] = version.version
    currency = revision.settlement.currency
    return (
        document
        | _describe_deviations(revision, document)
        | {
            "revision": revision.number,
            "billed": {area: float(in_major_units(amount, currency)) for area, amount in revision.billed.items()},
            "reason": revision.reason,
            "final": revision.final,
            "market_version": basis.rules.version,
            "recorded_at": revision.recorded_at,
            "receipt": str(revision.receipt),
        }
    )


def _describe_deviations(revision: Revision, document: Mapping[str, Any]) -> dict[str, Any]:
    """Return the JSON fields for each area's deviation from its scheduled imports, and its payment for deviating.

    They are to be merged into `document`, the day's JSON result. There are none if the day has not been metered.
    """
    if (settled := revision.deviations) is None:
        return {}

    def money(minor_units: int) -> float:
        return float(in_major_units(minor_units, revision.settlement.currency))

    own = {
        a: {"deviation_mwh": each.mwh, "deviation_payment": money(each.payment)} for a, each in settled.areas.items()
    }
    return {
        "areas": {area: fields | own[area] for area, fields in document["areas"].items()},
        "metering": {
            "revision": settled.number,
            "billed": {area: money(amount) for area, amount in settled.billed.items()},
            # An area that was left out of the clearing has no entry under `areas`.
            "decoupled": {area: own[area] for area in revision.basis.decoupled if area in own},
            "flow_mw": {tie: rounded_series(mw) for tie, mw in settled.readings.flows_for(revision.settlement).items()},
            "reason": settled.reason,
            "recorded_at": settled.recorded_at,
            "recorded_by": settled.recorded_by,
            "receipt": str(settled.receipt),
        },
    }


def schedule_document(schedule: UnitSchedule, market: Market) -> dict[str, Any]:
    """Return an area's unit schedule as JSON, with each asset's status, output and reserve by period."""
    return {
        "market": market.name,
        "area": schedule.area,
        "day": schedule.day.isoformat(),
        "solution": schedule.solution,
        "cost": round(schedule.cost, DIGITS),
        "period_starts": [timestamp(start, "seconds") for start in market.period_starts(schedule.day)],
        "units": {
            unit: {
                "on": on.tolist(),
                "output_mw": rounded_series(schedule.output_mw[unit]),
                "reserve_mw": rounded_series(schedule.reserve_mw[unit]),
            }
            for unit, on in schedule.on.items()
        },
        **{
            field: _named_series(getattr(schedule, field))
            for field in ("renewable_mw", "storage_mw", "storage_mwh", "demand_mw", "shed_mw", "spill_mw")
        },
        "shortfall_mw": rounded_series(schedule.shortfall_mw),
        "storage_spill_mw": _named_series(schedule.storage_spill_mw),
        "link_mw": _named_series(schedule.link_mw),
        "reserves": {
            name: {
                "units": _named_series(held.units),
                "storage": _named_series(held.storage),
                "shortfall_mw": rounded_series(held.shortfall_mw),
            }
            for name, held in schedule.products.items()
        },
        "lookahead_cost": round(schedule.lookahead.cost, DIGITS) if schedule.lookahead else 0.0,
    }


def _named_series(by_name: Mapping[str, Floats]) -> dict[str, list[float]]:
    return {name: rounded_series(values) for name, values in by_name.items()}


def area_statement(result: Mapping[str, Any], area: str) -> dict[str, Any] | None:
    """Return one area's costs, payment and prices from a day's JSON result, or None if the area took no part."""
    if area not in result["areas"]:
        return None
    head = {field: result[field] for field in ("market", "day", "revision", "currency", "period_starts", "receipt")}
    return {**head, "area": area, **result["areas"][area], "billed": result["billed"][area]}


def signal_document(signal: Signal, new: bool) -> dict[str, Any]:
    """Return as JSON a message in which the operator sends the areas prices and asks for more UC solutions.

    `new` is false if the message had already been published. The field `done` says that more messages would not help.
    """
    return {
        "market": signal.market,
        "day": signal.day.isoformat(),
        "signal": signal.number,
        "new": new,
        "done": signal.is_last,
        "coalitions": [
            {
                "members": each.coalition,
                "cost": each.cost if np.isfinite(each.cost) else None,
                "lower_bound": each.lower_bound,
                "stage": each.stage or None,
                "stop_reason": each.reason if each.stopped else None,
            }
            for each in signal.searches
        ],
        "requests": [
            {
                "area": each.area,
                "coalition": each.coalition,
                "task": each.task.name.lower(),
                # These two have a row for each of the area's tie flows and angle differences.
                "exchange": rounded_series(each.exchange),
                "prices": rounded_series(each.prices),
                "bus_prices": None if each.bus_prices is None else rounded_series(each.bus_prices),
                "reserve_prices": None if each.reserve_prices is None else rounded_series(each.reserve_prices),
                "conditions": [asdict(constraint) for constraint in each.conditions],
            }
            for each in signal.requests
        ],
    }


def read_receipt(given: str) -> Receipt:
    """Parse a receipt from the text `given`, or from the file of that name.

    A receipt is the settlement database's number of entries, with a hash that covers them all. If the file holds
    several, return the latest, since it covers the others.
    """
    if not _RECEIPT.fullmatch(given.strip()) and len(given) < 255 and Path(given).is_file():
        held = _RECEIPT.findall(decode(read_bytes(Path(given), given, limits.IMPORT_BYTES), given)[0])
        given = max(held, key=lambda receipt: int(receipt.partition(":")[0]), default=given)
    if not _RECEIPT.fullmatch(given.strip()):
        raise InputError(f"'{given[:100]}' is not a receipt, which is a length, a colon and 64 hex digits")
    length, head = given.strip().split(":")
    return Receipt(int(length), head)
