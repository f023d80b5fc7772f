"""This module builds the documents that the operator signs for an area: upload receipts and settlement statements.

A statement is built from a list of what the area may see, so a field that is added to a result never leaks into it.
"""

from datetime import date
from typing import Any

import numpy as np

from clearing.market.arrays import Floats
from clearing.market.coalitions import plan_coalitions
from clearing.market.deviation import metered_ties
from clearing.market.options import Options
from clearing.market.protocol import LEVEL
from clearing.market.result import ENUMERATED_AREAS
from clearing.market.rules import Market, in_major_units
from clearing.market.timetable import timestamp
from clearing.service.protocol import Cause, Refusal
from clearing.settlement.contributions import marginal_contributions
from clearing.settlement.deviations import cleared_flow_mw, deviation_prices
from clearing.signing.documents import sign_document
from clearing.signing.keys import PrivateKey
from clearing.store.revisions import Revision
from clearing.store.signatures import SignedVersion

_DIGITS = 6
_MONEY = ("cost", "lookahead_cost", "standalone_cost", "payoff", "payment")
"""These are the money fields that are copied from an area's result into its signed settlement statement.

The payment at nodal prices is left out, since it would reveal the neighbouring areas' prices.
"""


def signed_receipt(market: str, day: date, stored: SignedVersion, key: PrivateKey) -> dict[str, Any]:
    """Return a receipt, signed with the operator's `key`, that says when an area's submission was stored.

    It also gives the submission's hash and its place in the settlement database's hash chain.
    """
    document = {
        "market": market,
        "day": day,
        **{name: getattr(stored, name) for name in ("area", "version", "root", "input_digest", "recorded_at")},
        "receipt": str(stored.receipt),
    }
    return sign_document(document, "receipt", key)


def require_verifiable(market: Market, options: Options, area: str, level: int) -> None:
    """Raise `Refusal` if an area's protocol version, `level`, is too old to verify its settlement statements.

    Version 1 expects them to list every coalition. A large market lists only coalitions that are connected by ties.
    """
    if level == 1 and len(market.areas) > ENUMERATED_AREAS and plan_coalitions(market, options).sampling is None:
        raise Refusal(
            Cause.UPGRADE,
            f"the market settles more than {ENUMERATED_AREAS} areas without sampling, and the release of area {area} "
            "cannot verify such a statement; upgrade clearing, and submit again",
        )


def signed_statement(revision: Revision, cleared: SignedVersion, key: PrivateKey, level: int = LEVEL) -> dict[str, Any]:
    """Return an area's statement of its payment, flows and prices for a day, signed with the operator's `key`.

    It reveals no other area's prices. `revision` is the day's settlement, and `cleared` is the area's cleared
    submission. `level` is the recipient's protocol version: older versions get fewer fields.
    """
    day, area = revision.settlement, cleared.area
    own, market = day.areas[area], revision.basis.market
    ties = market.ties_named(own.dispatch.coupling.ties)
    document = {
        "market": day.market,
        "day": day.day,
        "revision": revision.number,
        "area": area,
        "currency": day.currency,
        **{name: in_major_units(getattr(own, name), day.currency) for name in _MONEY},
        "billed": in_major_units(revision.billed[area], day.currency),
        "net_import_mwh": round(own.net_import_mwh, _DIGITS) + 0.0,
        **(_describe_penalties(revision, area) | _describe_deviations(revision, area) if level > 1 else {}),
        "allocation": day.allocation,
        "areas": list(day.areas),
        "decoupled": revision.basis.decoupled,
        "sampled": day.sampling and {"samples": len(day.sampling.orders), "seed": day.sampling.seed},
        "marginal_contributions": [
            {"joins": others, "weight": str(share), "amount": in_major_units(amount, day.currency)}
            for others, share, amount in marginal_contributions(market, day, area)
        ],
        "period_starts": [timestamp(start, "seconds") for start in day.period_starts],
        "ties": {
            tie.name: {
                "from_area": tie.from_area,
                "to_area": tie.to_area,
                "bus": tie.bus_in(area),
                # A tie to an area that took no part shows its contracted flow.
                "flow_mw": _series(day.ties[tie.name].flow_mw if tie.name in day.ties else base),
                "price": _series(own.dispatch.lmp[tie.bus_in(area)]),
                **({"reserve_mw": _series(day.tie_reserve_mw[tie.name])} if tie.name in day.tie_reserve_mw else {}),
            }
            for tie, base in zip(ties, market.tie_periods(day.day, ties).base_mw, strict=True)
        },
        "prices": {bus: _series(prices) for bus, prices in own.dispatch.lmp.items()},
        "solution": own.dispatch.solution,
        "exchange": own.dispatch.exchange.tolist(),
        "submission": signed_receipt(day.market, day.day, cleared, key),
        "recorded_at": revision.recorded_at,
        "receipt": str(revision.receipt),
    }
    return sign_document(document, "statement", key)


def _describe_penalties(revision: Revision, area: str) -> dict[str, Any]:
    """Return the `penalty_savings` field of an area's settlement statement.

    It is the amount that trade saves the area in penalties for shed load, spill and reserve shortfall.
    It is None if those penalties were not recorded.
    """
    currency = revision.settlement.currency
    avoided = revision.settlement.avoided_penalties(area)
    return {"penalty_savings": None if avoided is None else in_major_units(avoided, currency)}


def _describe_deviations(revision: Revision, area: str) -> dict[str, Any]:
    """Return the settlement statement's fields on an area's charge for deviating from its cleared tie flows.

    They include the unrounded flows and prices, so that the area can recompute the charge.
    """
    day, market, settled = revision.settlement, revision.basis.market, revision.deviations
    if settled is None:
        return {"deviation_mwh": 0.0, "deviation_payment": 0.0, "metering": None}
    flows = settled.readings.flows_for(day)
    return {
        "deviation_mwh": settled.areas[area].mwh,
        "deviation_payment": in_major_units(settled.areas[area].payment, day.currency),
        "metering": {
            "revision": settled.number,
            "billed": in_major_units(settled.billed[area], day.currency),
            "period_minutes": market.period_minutes,
            "price": deviation_prices(day, settled.readings).tolist() if flows else [],
            "ties": {
                tie.name: {
                    "to_area": tie.to_area,
                    "cleared_mw": cleared_flow_mw(market, day, tie).tolist(),
                    "metered_mw": flows[tie.name].tolist(),
                }
                for tie in metered_ties(market)
                if tie.name in flows and area in (tie.from_area, tie.to_area)
            },
            "receipt": str(settled.receipt),
        },
    }


def _series(values: Floats) -> list[float]:
    return list((np.round(values, _DIGITS) + 0.0).tolist())
