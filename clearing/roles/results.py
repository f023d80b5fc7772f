"""A settled day and an area's schedule as JSON documents. Their fields are public promises."""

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
from clearing.market.outcome import LoadedLimit
from clearing.market.private import UnitSchedule
from clearing.market.result import AreaSettlement, Settlement
from clearing.market.rules import Market, in_major_units, minor_digits
from clearing.market.signal import Signal
from clearing.store.chain import Receipt, timestamp
from clearing.store.revisions import Revision

_DIGITS = 6
_RECEIPT = re.compile(r"\b[0-9]{1,18}:[0-9a-f]{64}\b")


def _series(values: Floats) -> list[float]:
    return list((np.round(values, _DIGITS) + 0.0).tolist())


def _amount(value: float | None, currency: str) -> float | None:
    return None if value is None else round(value, minor_digits(currency)) + 0.0


def _limit_row(day: Settlement, area: str, limit: LoadedLimit) -> dict[str, Any]:
    return {
        "period_start": timestamp(day.period_starts[limit.period], "seconds"),
        "area": area,
        "kind": limit.kind,
        "line": limit.name,
        "from_bus": limit.from_bus,
        "to_bus": limit.to_bus,
        "outage": limit.outage,
        "flow_mw": round(limit.flow_mw, _DIGITS) + 0.0,
        "limit_mw": round(limit.limit_mw, _DIGITS) + 0.0,
    }


def result_document(revision: Revision) -> dict[str, Any]:
    day, basis = revision.settlement, revision.basis

    def money(minor_units: int | None) -> float | None:
        return None if minor_units is None else float(in_major_units(minor_units, day.currency))

    def of_area(name: str, area: AreaSettlement) -> dict[str, Any]:
        return {
            "submission_version": basis.submissions[name].version,
            **{field: money(getattr(area, field)) for field in ("cost", "standalone_cost", "payoff", "payment")},
            "payment_range": area.payment_range and [*map(money, area.payment_range)],
            "payment_interval": area.payment_interval and [*map(money, area.payment_interval)],
            "lmp_payment": money(area.lmp_payment),
            "lookahead_cost": money(area.lookahead_cost),
            "net_import_mwh": round(area.net_import_mwh, _DIGITS) + 0.0,
            "lmp": {bus: _series(prices) for bus, prices in area.dispatch.lmp.items()},
            "lmp_energy": _series(area.dispatch.energy_price),
            "lmp_congestion": {
                bus: _series(prices - area.dispatch.energy_price) for bus, prices in area.dispatch.lmp.items()
            },
            "reserve_prices": {product: _series(price) for product, price in area.dispatch.reserve_prices.items()},
            "line_flow_mw": (flows := area.dispatch.line_flow_mw) and {line: _series(flows[line]) for line in flows},
            "penalty_cost": _amount(area.dispatch.penalty_cost, day.currency),
            "standalone_penalty_cost": _amount(area.dispatch.standalone_penalty_cost, day.currency),
            "solution": area.dispatch.solution,
            "input_digest": basis.submissions[name].input_digest,
            "exchange": area.dispatch.exchange.tolist(),
        }

    core = day.core
    return {
        "market": day.market,
        "day": day.day.isoformat(),
        "revision": revision.number,
        "currency": day.currency,
        "allocation": day.allocation,
        "total_cost": money(day.total_cost),
        "lower_bound": money(day.lower_bound),
        "gap": day.gap,
        "savings": money(day.savings),
        "penalty_savings": money(day.penalty_savings),
        "coalitions": [
            {
                "members": list(each.members),
                "cost": money(each.cost),
                "lower_bound": money(each.lower_bound),
                "stop_reason": each.stop_reason,
            }
            for each in day.coalitions
        ],
        "areas": {name: of_area(name, area) for name, area in day.areas.items()},
        "ties": {
            name: {
                **{field: _series(getattr(tie, field)) for field in ("flow_mw", "from_price", "to_price")},
                "rent": money(tie.rent),
            }
            for name, tie in day.ties.items()
        },
        "congestion": [
            _limit_row(day, name, each) | {"shadow_price": round(each.shadow_price, _DIGITS)}
            for name, area in day.areas.items()
            for each in area.dispatch.congestion
        ],
        "overloads": [
            _limit_row(day, name, each) | {"outage_area": each.outage_area}
            for name, area in day.areas.items()
            for each in area.dispatch.overloads
        ],
        "core": core
        and {
            "status": core.status,
            "proven": core.proven,
            "coalition": core.coalition and list(core.coalition),
            "excess": money(core.excess),
        },
        "warnings": list(day.warnings),
        "sampled": day.sampling and {"samples": len(day.sampling.orders), "seed": day.sampling.seed},
        "stopped_early": day.stopped_early,
        "billed": {area: money(amount) for area, amount in revision.billed.items()},
        "reason": revision.reason,
        "final": revision.final,
        "decoupled": list(basis.decoupled),
        "period_starts": [timestamp(start, "seconds") for start in day.period_starts],
        "market_version": basis.rules.version,
        "options": asdict(basis.options) | {"direct": list(basis.options.direct)},
        "software": revision.software,
        "recorded_at": revision.recorded_at,
        "receipt": str(revision.receipt),
    }


def schedule_document(schedule: UnitSchedule, market: Market) -> dict[str, Any]:
    return {
        "market": market.name,
        "area": schedule.area,
        "day": schedule.day.isoformat(),
        "solution": schedule.solution,
        "cost": round(schedule.cost, _DIGITS),
        "period_starts": [timestamp(start, "seconds") for start in market.period_starts(schedule.day)],
        "units": {
            unit: {
                "on": on.tolist(),
                "output_mw": _series(schedule.output_mw[unit]),
                "reserve_mw": _series(schedule.reserve_mw[unit]),
            }
            for unit, on in schedule.on.items()
        },
        **{
            field: _named_series(getattr(schedule, field))
            for field in ("renewable_mw", "storage_mw", "storage_mwh", "demand_mw", "shed_mw", "spill_mw")
        },
        "shortfall_mw": _series(schedule.shortfall_mw),
        "storage_spill_mw": _named_series(schedule.storage_spill_mw),
        "link_mw": _named_series(schedule.link_mw),
        "reserves": {
            name: {
                "units": _named_series(held.units),
                "storage": _named_series(held.storage),
                "shortfall_mw": _series(held.shortfall_mw),
            }
            for name, held in schedule.products.items()
        },
        "lookahead_cost": round(schedule.lookahead.cost, _DIGITS) if schedule.lookahead else 0.0,
    }


def _named_series(by_name: Mapping[str, Floats]) -> dict[str, list[float]]:
    return {name: _series(values) for name, values in by_name.items()}


def area_statement(result: Mapping[str, Any], area: str) -> dict[str, Any] | None:
    """The part of a result that is one area's own. None if the area took no part."""
    if area not in result["areas"]:
        return None
    head = {field: result[field] for field in ("market", "day", "revision", "currency", "period_starts", "receipt")}
    return {**head, "area": area, **result["areas"][area], "billed": result["billed"][area]}


def signal_document(signal: Signal, new: bool) -> dict[str, Any]:
    """`done` says that more rounds would not help. Exchanges and prices have the rows of each area's z."""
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
                "exchange": _series(each.exchange),
                "prices": _series(each.prices),
                "bus_prices": None if each.bus_prices is None else _series(each.bus_prices),
                "reserve_prices": None if each.reserve_prices is None else _series(each.reserve_prices),
                "conditions": [asdict(constraint) for constraint in each.branching_constraints],
            }
            for each in signal.requests
        ],
    }


def read_receipt(given: str) -> Receipt:
    """From its text, or from a file that holds it, alone or in the JSON that a command printed."""
    if not _RECEIPT.fullmatch(given.strip()) and len(given) < 255 and Path(given).is_file():
        held = _RECEIPT.findall(decode(read_bytes(Path(given), given, limits.IMPORT_BYTES), given)[0])
        given = held[-1] if held else given
    if not _RECEIPT.fullmatch(given.strip()):
        raise InputError(f"'{given[:100]}' is not a receipt, which is a length, a colon and 64 hex digits")
    length, head = given.strip().split(":")
    return Receipt(int(length), head)
