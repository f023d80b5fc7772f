"""This module explains a payment from all that the ledger holds: every area's inputs and every coalition's cost."""

from dataclasses import replace

from clearing.market.deviation import AreaDeviation
from clearing.market.result import Settlement
from clearing.market.rules import Coalition, in_major_units
from clearing.roles.changes import Change
from clearing.roles.explanation import Account, Explanation, Part, explain_payment, part_by_nucleolus
from clearing.roles.revision_inputs import compare_data, compare_options, explain_penalties
from clearing.settlement.contributions import weighted_savings
from clearing.store.connection import Server
from clearing.store.revisions import Revision

_COALITIONS_NAMED = 3


def explain_revision(server: Server, area: str, revision: Revision, against: Revision | None = None) -> Explanation:
    """Explain an area's payment in a stored settlement, or why it differs from that in the settlement `against`."""
    account = _read_account(server, revision, area)
    if against is None:
        return explain_payment(area, account)
    changes = [*compare_data(server, against, revision), *compare_options(against, revision)]
    notes = _name_moved_savings(against.settlement, revision.settlement)
    if not changes:
        notes.append("No input differs between the two.")
    account = replace(account, notes=(*account.notes, *notes))
    ordered = sorted(changes, key=lambda change: _change_sort_key(change, area))
    return explain_payment(area, account, _read_account(server, against, area), ordered)


def _read_account(server: Server, revision: Revision, area: str) -> Account:
    """Return the figures that explain an area's payment in a stored settlement: its costs and its share of savings."""
    day = revision.settlement
    if (own := day.areas.get(area)) is None:
        return Account(day.day, revision.number, day.currency)
    deviation = revision.deviations.areas[area] if revision.deviations else AreaDeviation()
    if day.allocation == "nucleolus":
        shares = [part_by_nucleolus(area, own.standalone_cost + own.payoff)]
    else:
        shares = [
            Part(_label_share(members, area), members, -weight, savings)
            for members, weight, savings in weighted_savings(revision.basis.market, day, area)
        ]
    notes = [explain_penalties(server, revision)]
    if day.flows_kept_from:
        notes.append(f"the ties keep the flows of revision {day.flows_kept_from}, which need not be the cheapest")
    return Account(
        day=day.day,
        revision=revision.number,
        currency=day.currency,
        took_part=True,
        payment=own.payment,
        cost=own.cost,
        standalone_cost=own.standalone_cost,
        avoided_penalties=day.avoided_penalties(area),
        net_import_mwh=own.net_import_mwh,
        deviation_mwh=deviation.mwh,
        deviation_payment=deviation.payment,
        shares=tuple(shares),
        notes=tuple(f"In revision {revision.number} of {day.day}, {note}." for note in notes if note),
    )


def _label_share(members: Coalition, area: str) -> str:
    """Return the label for the component of an area's payment that stems from the savings of coalition `members`."""
    name = "+".join(members)
    return f"its share of what {name} save" if area in members else f"the part of what {name} save without it"


def _name_moved_savings(old: Settlement, new: Settlement) -> list[str]:
    """Return at most one sentence, naming the coalitions whose savings changed most between two settlements.

    It is given only if savings are shared by the nucleolus, since a payment then has no breakdown by coalition.
    """
    if "nucleolus" not in (old.allocation, new.allocation):
        return []
    was, now = _list_savings(old), _list_savings(new)
    moved = [members for members in now if members in was and now[members] != was[members]]
    named = [
        f"{'+'.join(members)} from {in_major_units(was[members], old.currency):,} "
        f"to {in_major_units(now[members], new.currency):,}"
        for members in sorted(moved, key=lambda members: -abs(now[members] - was[members]))[:_COALITIONS_NAMED]
    ]
    return [f"The savings that moved most are those of {'; '.join(named)}."] if named else []


def _list_savings(day: Settlement) -> dict[Coalition, int]:
    """Return each coalition's savings against its members' stand-alone costs, in minor units."""
    return {
        each.members: sum(day.areas[area].standalone_cost for area in each.members) - each.cost
        for each in day.coalitions
    }


def _change_sort_key(change: Change, area: str) -> tuple[bool, bool, bool]:
    """Return a sort key for changes to a day's input data, which puts outages first and initial states last.

    Among changes of the same kind, those in `area` come first.
    """
    outage = any(isinstance(value, bool) or value == "present" for value in (change.old, change.new))
    return ": initial_" in change.item, not outage, not change.item.startswith((f"area {area},", f"area {area}:"))
