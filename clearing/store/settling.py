"""This module writes a day's settlement to the ledger, as its first or as a correction of the one before."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
from sqlalchemy import Connection

from clearing.market.errors import InputError
from clearing.market.private import UnitSchedule
from clearing.market.result import Settlement
from clearing.market.timetable import timestamp
from clearing.market.wire.packing import pack
from clearing.market.wire.schema import to_stored
from clearing.store import chain, parts, schema
from clearing.store.finalization import refuse_if_final
from clearing.store.private import load_schedule, schedule_rows
from clearing.store.revisions import Basis, Revision, latest_revision, revision_at


def name_changed_inputs(before: Basis, after: Basis) -> list[str]:
    """Name the inputs that differ between two settlements of a day: the rules, submissions or options."""
    same_rules = before.rules.market.on(before.day) == after.rules.market.on(after.day)
    found = [] if same_rules else ["the market's rules or ties"]
    for area in sorted(before.submissions.keys() | after.submissions.keys()):
        old, new = before.submissions.get(area), after.submissions.get(area)
        if old is None or new is None or old.root != new.root:
            found.append(f"the submission of {area}")
    return found + ([] if before.options == after.options else ["the options"])


def require_reason(connection: Connection, market: str, day: date, changed: Sequence[str], reason: str | None) -> None:
    """Raise an error if a settled day is closed to corrections, or if no `reason` is given for correcting it.

    `changed` names the inputs that have changed, for the error message.
    """
    refuse_if_final(connection, market, day)
    if not reason:
        raise InputError(
            f"{day} is already settled, and since then there is a change in {' and '.join(changed)}; "
            "give --reason to store a new revision"
        )


def add_revision(
    connection: Connection,
    settlement: Settlement,
    basis: Basis,
    reason: str | None,
    software: Mapping[str, str],
    schedules: Sequence[UnitSchedule] = (),
) -> tuple[Revision, bool]:
    """Store a first or corrected settlement of a day, and bill each area the change in its payment.

    Return the stored record and True. If the day's latest settlement has the same inputs (`basis`), store nothing and
    return that record and False. That happens, for example, when another process stored it first.
    """
    latest = latest_revision(connection, settlement.market, settlement.day)
    if latest:
        changed = name_changed_inputs(latest.basis, basis) or _changed_states(connection, latest, schedules)
        if settlement.flows_kept_from not in (None, latest.number, latest.settlement.flows_kept_from):
            changed = changed or ["the flows to keep"]
        if not changed:
            return latest, False
        require_reason(connection, settlement.market, settlement.day, changed, reason)
    owed = {area: each.payment for area, each in settlement.areas.items()}
    before = {area: each.payment for area, each in latest.settlement.areas.items()} if latest else {}
    head = _settlement_row(settlement, basis, software) | {
        "revision": latest.number + 1 if latest else 1,
        "predecessor": latest and latest.entry,
        "reason": reason if latest else None,
    }
    rows: chain.Rows = {
        schema.settlement: [head],
        schema.bill: [
            {"area": area, "amount": owed.get(area, 0) - before.get(area, 0)} for area in sorted(owed | before)
        ],
        schema.coalition: [
            {
                "position": n,
                "members": _json(each.members),
                "solutions": _json(each.choice),
                "cost": each.cost,
                "lower_bound": each.lower_bound,
                "stop_reason": each.stop_reason,
            }
            for n, each in enumerate(settlement.coalitions)
        ],
        **_area_rows(connection, settlement, basis),
        **_period_rows(settlement),
        schema.tie_limit: _tie_limit_rows(settlement, basis),
        **schedule_rows(connection, schedules, chain.receipt(connection).length + 1, settlement.period_starts),
    }
    return revision_at(
        connection, chain.append(connection, "settlement", settlement.market, settlement.day, rows)
    ), True


def _changed_states(connection: Connection, latest: Revision, schedules: Sequence[UnitSchedule]) -> list[str]:
    """Return "the state of AREA" for each area whose initial or final state differs from the latest settlement's.

    Comparing the submissions would miss such a change for an asset that is out of service all day.
    """
    kept = ((load_schedule(connection, latest.entry, new.area), new) for new in schedules)
    return [f"the state of {new.area}" for old, new in kept if old and (old.start, old.end) != (new.start, new.end)]


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _settlement_row(settlement: Settlement, basis: Basis, software: Mapping[str, str]) -> dict[str, object]:
    """Return a settlement's row for the SQL table `settlement`.

    The row lacks the settlement's version number, the settlement that it corrects, and the reason for the correction.
    """
    core = settlement.core
    return {
        "market": settlement.market,
        "day": settlement.day.isoformat(),
        "market_entry": basis.rules.entry,
        "signal_entry": basis.signal_entry,
        "total_cost": settlement.total_cost,
        "lower_bound": settlement.lower_bound,
        "savings": settlement.savings,
        "core_status": core and core.status,
        "core_proven": core and core.proven,
        "core_coalition": _json(core.coalition) if core and core.coalition else None,
        "core_excess": core and core.excess,
        "stopped_early": settlement.stopped_early,
        "sampling": settlement.sampling and _json(to_stored(settlement.sampling)),
        "decoupled": _json(basis.decoupled),
        "options": _json(to_stored(basis.options)),
        "software": _json(software),
        "warnings": _json(settlement.warnings),
    }


def _area_rows(connection: Connection, settlement: Settlement, basis: Basis) -> chain.Rows:
    """Return the rows, by table, that store each area's costs and payment, and its serialised dispatch."""
    rows, dispatches = [], []
    for area, each in settlement.areas.items():
        # Prices are rows of their own. The packed dispatch keeps only the order of the buses.
        dispatches.append(pack(replace(each.dispatch, lmp=dict.fromkeys(each.dispatch.lmp, np.empty(0)))))
        row = {
            name: getattr(each, name)
            for name in (
                "cost",
                "standalone_cost",
                "payoff",
                "payment",
                "lmp_payment",
                "net_import_mwh",
                "lookahead_cost",
            )
        }
        row["payment_low"], row["payment_high"] = each.payment_range or (None, None)
        row["interval_low"], row["interval_high"] = each.payment_interval or (None, None)
        row["avoided_penalties"] = settlement.avoided_penalties(area)
        links = {
            "submission_entry": basis.submissions[area].entry,
            "solution": each.dispatch.solution,
            "dispatch_root": dispatches[-1].root,
        }
        rows.append({"area": area, **links, **row})
    return {schema.area_settlement: rows, schema.part: parts.new_parts(connection, schema.part, dispatches)}


def _period_rows(settlement: Settlement) -> chain.Rows:
    """Return the rows that store the ties' rents and flows, and the buses' prices."""
    starts = [timestamp(start, "seconds") for start in settlement.period_starts]
    return {
        schema.tie_rent: [{"tie": name, "rent": tie.rent} for name, tie in settlement.ties.items()],
        schema.tie_flow: [
            {"tie": name, "period_start": start, "flow_mw": flow, "from_price": sending, "to_price": receiving}
            for name, tie in settlement.ties.items()
            for start, flow, sending, receiving in zip(starts, tie.flow_mw, tie.from_price, tie.to_price, strict=True)
        ],
        schema.price: [
            {"area": area, "bus": bus, "period_start": start, "lmp": lmp, "energy": energy, "congestion": lmp - energy}
            for area, each in settlement.areas.items()
            for bus, prices in each.dispatch.lmp.items()
            for start, lmp, energy in zip(starts, prices, each.dispatch.energy_price, strict=True)
        ],
    }


def _tie_limit_rows(settlement: Settlement, basis: Basis) -> list[dict[str, object]]:
    ties = [tie for tie in basis.rules.market.ties if tie.name in settlement.ties]
    rated = basis.market.tie_periods(settlement.day, ties)
    return [
        {"tie": tie.name, "period_start": timestamp(start, "seconds"), "limit_mw": limit, "reverse_limit_mw": reverse}
        for tie, limits, reverse_limits in zip(ties, rated.limit_mw, rated.reverse_limit_mw, strict=True)
        for start, limit, reverse in zip(settlement.period_starts, limits, reverse_limits, strict=True)
    ]
