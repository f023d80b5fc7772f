"""This module lists what differs between two settlements of a day, or between two of an area's submissions."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import date

import numpy as np

from clearing.market.errors import InputError
from clearing.market.rules import in_major_units
from clearing.market.submission import Submission
from clearing.market.timetable import timestamp
from clearing.market.wire.packing import pack
from clearing.roles.changes import Change
from clearing.store.connection import Connection
from clearing.store.revisions import Revision, find_revision
from clearing.store.submissions import list_versions, load_submission


def find_revisions(
    connection: Connection, market: str, day: date, old: int | None, new: int | None
) -> tuple[Revision, Revision]:
    """Return the day's settlements numbered `old` and `new`, by default the last but one and the last."""
    later = find_revision(connection, market, day, new)
    if old is None and later.number == 1:
        raise InputError(f"revision 1 of {day} has none before it; --area compares versions of a submission")
    return find_revision(connection, market, day, later.number - 1 if old is None else old), later


def compare_results(earlier: Revision, later: Revision) -> list[Change]:
    """Return the changes in money, tie flows, options and mean LMPs between two stored settlements of a day."""
    changes = _compare_items(_revision_items(earlier), _revision_items(later))
    for area in sorted(earlier.settlement.areas.keys() & later.settlement.areas.keys()):
        was, now = (each.settlement.areas[area].dispatch.lmp for each in (earlier, later))
        means = [{bus: round(float(np.mean(prices)), 4) for bus, prices in lmp.items()} for lmp in (was, now)]
        changes += _compare_items(
            *({f"area {area}: mean LMP at bus {bus}": mean for bus, mean in each.items()} for each in means)
        )
    return changes


def compare_versions(
    connection: Connection, market: str, day: date, area: str, old: int | None, new: int | None
) -> list[Change]:
    """Return the changes between two versions of an area's submission, by default the latest and the one before."""
    versions = list_versions(connection, market, day, area)
    new = len(versions) if new is None else new
    numbers = (new - 1 if old is None else old, new)
    if not all(1 <= number <= len(versions) for number in numbers):
        raise InputError(
            f"area {area} has {len(versions)} versions for {day}, so {numbers[0]} and {numbers[1]} cannot be compared"
        )
    return _compare_items(
        *(
            {"version": number, **_submission_items(load_submission(connection, versions[number - 1]))}
            for number in numbers
        )
    )


def _compare_items(old: Mapping[str, object], new: Mapping[str, object]) -> list[Change]:
    """Return a change for each label whose value differs between the two mappings."""
    return [Change(item, old.get(item), new.get(item)) for item in {**old, **new} if old.get(item) != new.get(item)]


def _revision_items(revision: Revision) -> dict[str, object]:
    """Flatten a stored settlement's costs, payments, flows and options into labelled values, so two can be compared."""
    day, basis = revision.settlement, revision.basis
    amounts = {"total cost": day.total_cost, "savings": day.savings}
    amounts |= {f"coalition {'+'.join(each.members)}: cost": each.cost for each in day.coalitions}
    items: dict[str, object] = {
        "revision": revision.number,
        "reason": revision.reason,
        "recorded by": revision.recorded_by,
        "market version": basis.rules.version,
    }
    items |= {f"option {name}": value for name, value in asdict(basis.options).items()}
    for name, area in day.areas.items():
        amounts |= {
            f"area {name}: {field}": getattr(area, field) for field in ("cost", "payoff", "payment", "lmp_payment")
        }
        items[f"area {name}: submission version"] = basis.submissions[name].version
        items[f"area {name}: solution"] = area.dispatch.solution
    items |= {item: in_major_units(amount, day.currency) for item, amount in amounts.items()}
    series = {f"tie {name}: MW": tie.flow_mw for name, tie in day.ties.items()}
    series |= {f"tie {name}: reserve MW": mw for name, mw in day.tie_reserve_mw.items()}
    series |= {f"interface {name}: MW": mw for name, mw in day.interface_flows(basis.market).items()}
    for name, area in day.areas.items():
        series |= {f"area {name}, interface {own}: MW": mw for own, mw in area.dispatch.interface_flow_mw.items()}
    for label, values in series.items():
        for start, mw in zip(day.period_starts, values, strict=True):
            items[f"{label} from {timestamp(start, 'minutes')}"] = round(float(mw), 3) + 0.0
    return items


def _submission_items(submission: Submission) -> dict[str, object]:
    """Summarise a submission (hashes, sizes and fixed costs) as labelled values, so that two can be compared."""
    return {
        "form": submission.form,
        "input digest": submission.input_digest[:16],
        "dispatch LP": submission.dispatch and pack(submission.dispatch).root[:16],
        "signal answered": submission.answered,
        "bounds": len(submission.bounds),
        "confirmed points": len(submission.confirmed),
        "moves": sum(len(moves.fixed_cost) for moves in submission.moves),
        "delta": submission.delta,
        **{
            f"{'fractional column' if each.fractional else 'solution'} {each.key}: α": round(each.fixed_cost, 2)
            for each in submission.solutions
        },
        **{f"solution {each.key}: Benders cuts": len(each.period) for each in submission.benders_cuts},
    }
