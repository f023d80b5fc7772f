"""These functions run whole market days in one process, acting for every area and for the operator."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from clearing.api.context import CaseOrFolder, Context, Day
from clearing.api.settled import Settled
from clearing.case.reading import Case
from clearing.case.tables.sources import demo_folder
from clearing.case.tables.writing import write_case
from clearing.market.errors import ClearingError, InputError
from clearing.market.options import Options
from clearing.roles import running
from clearing.roles.cascade import later_days, run_and_cascade
from clearing.roles.changes import Change
from clearing.roles.days_to_run import days_to_run
from clearing.roles.operator.queries import Queries, require_participant
from clearing.roles.operator.steps import check_reason
from clearing.roles.participant.commitment_file import commitment_path, write_commitment
from clearing.roles.participant.stored_inputs import stored_case, stored_commitment
from clearing.store.connection import Server
from clearing.store.database import has_ledger
from clearing.store.markets import market_names

_USUAL_LEDGER, _DEMO_LEDGERS = "clearing.db", ("clearing-demo.db", "clearing-demo-2.db")


@dataclass(frozen=True)
class DryRun:
    """This previews what clearing a day again would do, with nothing solved or stored.

    `changed` is true if a new settlement would be stored, and `changes` lists the inputs that differ from the stored
    settlement, number `revision`. `later_days` are the days whose initial unit states depend on this day.
    """

    market: str
    day: date
    revision: int | None
    final: bool
    changed: bool
    changes: list[Change]
    later_days: list[date]


@dataclass(frozen=True, eq=False)
class StoredInputs:
    """This holds the input data that one settlement (revision) of a day was computed from, rebuilt as a `Case`."""

    case: Case
    day: date
    revision: int


def run(
    context: Context,
    case: CaseOrFolder,
    day: Day | None = None,
    to: Day | None = None,
    options: Options | None = None,
    reason: str | None = None,
    cascade: bool = False,
    keep_flows: bool = False,
) -> Iterator[Settled]:
    """Clear, settle and store the days from `day` to `to`, and yield each day's settlement.

    Correcting a settled day needs a `reason`. `keep_flows` keeps that day's earlier tie flows, and `cascade` also
    clears again each later day whose initial unit states change. Each result includes the input data's warnings.
    """
    read = context.case(case, warn=False)
    check_reason(reason)
    days = days_to_run(read, *context.days(day, to, read), options or Options())
    server = context.server(create=True)
    run_days = run_and_cascade if cascade else running.run
    for revision, new in run_days(server, read, days, context.work(options), reason, keep_flows):
        yield Settled.of(server, revision, new)


def dry_run(
    context: Context, case: CaseOrFolder, day: Day | None = None, to: Day | None = None, options: Options | None = None
) -> list[DryRun]:
    """Return, for each day, which inputs differ from the stored ones and whether the day would be settled anew.

    Nothing is solved or stored, so each day's initial unit states come from the settlements that are stored now.
    """
    read, options = context.case(case), options or Options()
    days, name = days_to_run(read, *context.days(day, to, read), options), read.market.name
    if (server := context.server_with_market(name)) is None:
        return [DryRun(name, each, None, False, True, [], []) for each in days]
    found = []
    for each in days:
        plan = running.DayInputs.of(server, read, each, options)
        for warning in plan.warnings[len(read.warnings) :]:
            context.warn(warning)
        number, final = (plan.revision.number, plan.revision.final) if plan.revision else (None, False)
        changed = plan.revision is None or bool(plan.reasons_to_revise)
        found.append(DryRun(name, each, number, final, changed, plan.changes(server), later_days(server, read, each)))
    return found


def inputs(
    context: Context, day: Day, revision: int | None = None, out: str | Path | None = None, area: str | None = None
) -> StoredInputs:
    """Return the stored input data of a day's settlement, as a one-day case that includes the initial unit states.

    With `area`, the case has only the public tables and that area's own. `out` is a folder to write it to.
    """
    server = context.server()
    found = Queries(server, context.market).show(context.day(day), revision)
    subject = f"revision {found.number} of {found.settlement.day}"
    if area is not None:
        require_participant(found, area)
    if (case := stored_case(server, found, area)) is None:
        raise InputError(
            f"the ledger does not hold the inputs of {subject}: "
            f"{f'area {area} kept its' if area else 'its areas kept their'} own data, "
            "or it was settled by a release that stored none"
        )
    if area is None and (lacking := [name for name in case.market.areas if name not in case.areas]):
        context.warn(f"the ledger holds no input of {', '.join(lacking)} for {subject}")
    if out:
        write_case(case.one_day(found.settlement.day), Path(out))
        for name in case.areas:
            if commitment := stored_commitment(server, found, name):
                write_commitment(commitment_path(Path(out), name), commitment)
    return StoredInputs(case, found.settlement.day, found.number)


def demo(context: Context) -> tuple[Settled, Context]:
    """Clear and settle the first day of the bundled demo market.

    Return the settlement, and a copy of `context` that points to the database where it is stored.
    """
    case = context.case(demo_folder())
    context = replace(context, db=_demo_ledger(context, case.market.name), market=case.market.name)
    (settled,) = run(context, case)
    return settled, context


def _demo_ledger(context: Context, market: str) -> str | Path:
    """Choose the settlement database for the demo, avoiding any that may be in real use.

    This matters because records can never be deleted from such a database.
    """
    if context.db is not None:
        if _is_named_by_environment(context.db):
            raise InputError("the demo never writes to the ledger that CLEARING_DB names; leave out --db")
        return context.db
    if not os.environ.get("CLEARING_DB") and _holds_no_other_market(_USUAL_LEDGER, market):
        return _USUAL_LEDGER
    return next(name for name in _DEMO_LEDGERS if not _is_named_by_environment(name))


def _is_named_by_environment(db: str | Path) -> bool:
    """Say whether this is the database that CLEARING_DB names."""
    if not (named := os.environ.get("CLEARING_DB")):
        return False
    try:
        one, other = Server(db), Server(named)
    except InputError:
        return str(db) == named
    return one.path.resolve() == other.path.resolve() if one.path and other.path else one.name == other.name


def _holds_no_other_market(db: str, market: str) -> bool:
    """Say whether the database `db` holds no market other than `market`. One that cannot be read gives False."""
    try:
        if not has_ledger(db):
            return True
        with Context(db).server().reading() as connection:
            return set(market_names(connection)) <= {market}
    except ClearingError:
        return False
