"""This module holds a day's result, whether or not a ledger has it, and the JSON document that shows it."""

import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.options import Options
from clearing.market.outcome import LoadedLimit
from clearing.market.result import AreaSettlement, Settlement
from clearing.market.rules import Market, in_major_units, minor_digits
from clearing.market.submission import Role
from clearing.market.timetable import timestamp

DIGITS = 6
"""MW, MWh and prices in JSON results are rounded to this many decimal places."""


@dataclass(frozen=True, eq=False)
class SettledDay:
    """This is a day's settlement, with the rules, options and inputs that it follows from."""

    market: Market
    """This is the market on that day, with only the areas that took part."""
    options: Options
    input_digests: Mapping[str, str]
    settlement: Settlement
    decoupled: tuple[str, ...] = ()

    def penalised_mwh(self, role: Role) -> float:
        """Return the day's total MWh of shed load, spilled surplus or missing reserve, whichever `role` selects.

        Look-ahead hours after the day's end are not counted.
        """
        uses = (use for area in self.settlement.areas.values() for use in area.dispatch.penalties)
        return round(sum((use.mwh for use in uses if use.role == role and not use.lookahead), 0.0), DIGITS)

    def document(self, software: Mapping[str, str] | None = None) -> dict[str, Any]:
        """Return the day's costs, payments, flows and prices as JSON, whose fields are public API.

        Fields that only a stored settlement has, such as its revision number, hold placeholders. `software` gives the
        package versions to report, by default the installed ones.
        """
        return _document(self) | {"software": dict(software or software_versions())}


@cache
def software_versions() -> Mapping[str, str]:
    """Return the installed versions of clearing, Python and the solvers, by name."""
    from clearing.solver import solver_versions  # slow to load, and showing a stored day needs no solver

    return {"clearing": version("clearing"), "python": platform.python_version(), **solver_versions()}


def rounded_series(values: Floats) -> list[float]:
    """Return the values as a list for JSON, rounded to `DIGITS` places and with no negative zero."""
    return list((np.round(values, DIGITS) + 0.0).tolist())


def _amount(value: float | None, currency: str) -> float | None:
    return None if value is None else round(value, minor_digits(currency)) + 0.0


def _flows_by_name(flows: Mapping[str, Floats]) -> dict[str, Any]:
    return {name: {"flow_mw": rounded_series(mw)} for name, mw in flows.items()}


def _limit_row(day: Settlement, area: str, limit: LoadedLimit) -> dict[str, Any]:
    """Return JSON for a congested or overloaded line or tie in one period, with its flow, limit and contingency."""
    return {
        "period_start": timestamp(day.period_starts[limit.period], "seconds"),
        "area": area,
        "kind": limit.kind,
        "line": limit.name,
        "from_bus": limit.from_bus or None,
        "to_bus": limit.to_bus or None,
        "outage": limit.outage,
        "flow_mw": round(limit.flow_mw, DIGITS) + 0.0,
        "limit_mw": round(limit.limit_mw, DIGITS) + 0.0,
    }


def _document(result: SettledDay) -> dict[str, Any]:
    """Return a day's costs, payments, flows and prices as JSON.

    Fields that only a stored settlement has, such as its revision number, hold placeholders.
    """
    day = result.settlement

    def money(minor_units: int | None) -> float | None:
        return None if minor_units is None else float(in_major_units(minor_units, day.currency))

    def describe_area(name: str, area: AreaSettlement) -> dict[str, Any]:
        return {
            "submission_version": 1,
            **{field: money(getattr(area, field)) for field in ("cost", "standalone_cost", "payoff", "payment")},
            "payment_range": area.payment_range and [*map(money, area.payment_range)],
            "payment_interval": area.payment_interval and [*map(money, area.payment_interval)],
            "lmp_payment": money(area.lmp_payment),
            "lookahead_cost": money(area.lookahead_cost),
            "net_import_mwh": round(area.net_import_mwh, DIGITS) + 0.0,
            "deviation_mwh": 0.0,
            "deviation_payment": 0.0,
            "lmp": {bus: rounded_series(prices) for bus, prices in area.dispatch.lmp.items()},
            "lmp_energy": rounded_series(area.dispatch.energy_price),
            "lmp_congestion": {
                bus: rounded_series(prices - area.dispatch.energy_price) for bus, prices in area.dispatch.lmp.items()
            },
            "reserve_prices": {
                product: rounded_series(price) for product, price in area.dispatch.reserve_prices.items()
            },
            "line_flow_mw": (flows := area.dispatch.line_flow_mw)
            and {line: rounded_series(flows[line]) for line in flows},
            "interfaces": _flows_by_name(area.dispatch.interface_flow_mw),
            "penalty_cost": _amount(area.dispatch.penalty_cost, day.currency),
            "standalone_penalty_cost": _amount(area.dispatch.standalone_penalty_cost, day.currency),
            "solution": area.dispatch.solution,
            "input_digest": result.input_digests[name],
            "exchange": area.dispatch.exchange.tolist(),
        }

    core, held_mw = day.core, day.tie_reserve_mw
    return {
        "market": day.market,
        "day": day.day.isoformat(),
        "revision": 1,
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
        "areas": {name: describe_area(name, area) for name, area in day.areas.items()},
        "ties": {
            name: {
                **{field: rounded_series(getattr(tie, field)) for field in ("flow_mw", "from_price", "to_price")},
                "reserve_mw": rounded_series(held_mw.get(name, np.zeros(len(day.period_starts)))),
                "rent": money(tie.rent),
            }
            for name, tie in day.ties.items()
        },
        "interfaces": _flows_by_name(day.interface_flows(result.market)),
        "congestion": [
            _limit_row(day, name, each) | {"shadow_price": round(each.shadow_price, DIGITS)}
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
        "flows_kept_from": day.flows_kept_from,
        "billed": {name: money(area.payment) for name, area in day.areas.items()},
        "reason": None,
        "final": False,
        "decoupled": list(result.decoupled),
        "period_starts": [timestamp(start, "seconds") for start in day.period_starts],
        "market_version": 1,
        "options": asdict(result.options) | {"direct": list(result.options.direct)},
        "recorded_at": timestamp(datetime.now(UTC)),
        "receipt": None,
        "metering": None,
        **{f"{role.name.lower()}_mwh": result.penalised_mwh(role) for role in (Role.SHED, Role.SPILL, Role.SHORTFALL)},
    }
