"""This module lets an area verify its settlement statement offline and, given its input data, its schedule too."""

import json
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from clearing.audit.findings import AuditReport, Checker
from clearing.audit.physics import check_physics
from clearing.audit.schedules import check_cost
from clearing.audit.statement import check_deviation, check_payment, check_receipts, is_signed, minor_units
from clearing.case.area_day import AreaDay
from clearing.case.reading import Case
from clearing.case.tables.sheets import decode, read_bytes
from clearing.market import limits
from clearing.market.errors import InputError, naming_file
from clearing.market.private import Commitment, UnitSchedule
from clearing.market.submission import Coupling
from clearing.market.timetable import timestamp
from clearing.market.wire.documents import parse_json
from clearing.market.wire.packing import pack
from clearing.roles.participant.commitment_file import commitment_path, read_commitment
from clearing.roles.participant.state import FolderState
from clearing.service.agent.records import AgentRecords, award_from_statement
from clearing.signing.keys import PublicKey


def read_statement(path: Path) -> Any:
    """Read a signed settlement statement or invoice from its JSON file.

    If a JSON key occurs twice, the file is ambiguous, so return an empty dict, which fails verification.
    """
    doubled = False

    def refuse_duplicate_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
        nonlocal doubled
        doubled |= len(dict(pairs)) < len(pairs)
        return dict(pairs)

    with naming_file(str(path)):
        text, _ = decode(read_bytes(path, str(path), limits.IMPORT_BYTES), str(path))
        parse_json(text)  # for its limits and messages
    document = json.loads(text, object_pairs_hook=refuse_duplicate_keys)
    return {} if doubled else document


def verify_statement(
    statement: Any,
    operator: PublicKey,
    own: tuple[Case, FolderState | Path] | None = None,
    schedule: UnitSchedule | None = None,
) -> AuditReport:
    """Check the operator's signature and the arithmetic of an area's settlement statement, and return the findings.

    To check the unit schedule and its cost too, pass as `own` the area's input data and the folder that holds its
    commitments. `schedule` is the cleared unit schedule, if it has already been computed.
    """
    report = AuditReport()
    if not is_signed(Checker(report, None, "statement"), statement, operator):
        return report
    check = Checker(report, statement.get("day"), f"statement of area {statement.get('area')}")
    try:
        check_receipts(check, statement, operator)
        check_payment(check, statement)
        check_deviation(check, statement)
        if own and _check_calendar(check, statement, own[0]):
            if isinstance(own[1], Path):
                _check_against_inputs(check, statement, own[0], own[1])
            else:
                _check_against_state(check, statement, own[0], own[1], schedule)
        report.revisions, report.receipt = 1, statement["receipt"]
    except (KeyError, TypeError, ValueError, ArithmeticError) as error:
        check.fail("fields", "complete and readable", f"{type(error).__name__}: {error}")
    return report


def _check_calendar(check: Checker, statement: Mapping[str, Any], case: Case) -> bool:
    """Return whether the area's input data and the settlement statement name the same market.

    If not, record a failure in `check`. Also record a note if they disagree on the start times of the day's periods.
    """
    day = date.fromisoformat(statement["day"])
    own_starts = [timestamp(start, "seconds") for start in case.market.period_starts(day)]
    if statement["period_starts"] != own_starts:
        ours, theirs = (f"{len(each)} from {each[0]}" for each in (own_starts, statement["period_starts"]))
        check.note(f"by this machine's time-zone data the day's periods are {ours}, and it was settled for {theirs}")
    return check.equal("market", case.market.name, statement["market"])


def _check_against_inputs(check: Checker, statement: Mapping[str, Any], case: Case, folder: Path) -> None:
    """Check the schedule and cost in an area's settlement statement against the area's input data, `case`.

    `folder` holds those data as exported from the settlement database, with the day's initial unit states and cleared
    unit commitment.
    """
    from clearing.area.model.scuc import scuc_of

    day, area = date.fromisoformat(statement["day"]), statement["area"]
    data, award = case.area_day(area, day), award_from_statement(day, statement["revision"], statement)
    if not (path := commitment_path(folder, area)).is_file():
        if data.input_digest != award.input_digest:
            raise InputError(
                f"{folder} does not hold the data and the starting state that {day} was cleared with; "
                "add the area's --state, or use the folder that `clearing inputs --area` writes for this revision"
            )
        check.note(f"the schedule and the cost were not checked: that needs --state, or {path.name} from `inputs`")
    elif check.equal("digest of the case's data and initial state", award.input_digest, data.input_digest):
        _check_schedule(check, statement, case, data, scuc_of(data).coupling, read_commitment(path, data.periods))


def _check_against_state(
    check: Checker, statement: Mapping[str, Any], case: Case, state: FolderState, schedule: UnitSchedule | None
) -> None:
    """Check a settlement statement against the area's own records (`state`) of what it submitted.

    The cleared UC solution must be one that the area sent. Its schedule and cost must match the statement.
    """
    day = date.fromisoformat(statement["day"])
    if (submission := state.submission(day)) is None:
        raise InputError(f"{state.folder} holds nothing of area {state.area} for {day}; name the agent's --state")
    receipt, award = statement["submission"], award_from_statement(day, statement["revision"], statement)
    if receipt not in AgentRecords(state).receipts(day) and receipt["root"] != pack(submission).root:
        check.fail("cleared submission", "one that the area sent", f"version {receipt['version']}, {receipt['root']}")
    holding = (each for each in state.keys(day) if award.solution in each.commitments)
    keys = next((each for each in holding if each.input_digest == award.input_digest), None)
    if keys is None or award.solution is None:
        check.fail("cleared solution", "one that the area submitted", award.solution)
        return
    data = case.area_day(state.area, day).with_initial_state(keys.start)
    if check.equal("digest of the case's data and initial state", award.input_digest, data.input_digest):
        _check_schedule(check, statement, case, data, submission.coupling, keys.commitments[award.solution], schedule)


def _check_schedule(
    check: Checker,
    statement: Mapping[str, Any],
    case: Case,
    data: AreaDay,
    coupling: Coupling,
    commitment: Commitment,
    schedule: UnitSchedule | None = None,
) -> None:
    """Check that an area's cleared commitment is feasible, and gives the tie flows and cost in its statement.

    Discrepancies are recorded in `check`. `schedule` is the cleared unit schedule, if it has already been computed.
    """
    from clearing.area.schedule import unit_schedule

    award = award_from_statement(data.day, statement["revision"], statement)
    try:
        schedule = schedule or unit_schedule(data, statement["solution"], commitment, award.exchange)
    except InputError as error:
        check.fail("cleared exchange", "one that the solution can serve", error)
        return
    cost = check_physics(check, data, schedule, coupling, award.exchange)
    check_cost(check, case.market, cost, minor_units(statement, statement["cost"]), "cost of the unit schedule")
    _check_ties(check, statement, case, data, coupling)


def _check_ties(check: Checker, statement: Mapping[str, Any], case: Case, data: AreaDay, coupling: Coupling) -> None:
    """Check that each tie's flow in a settlement statement, less losses, equals the area's scheduled import over it.

    Discrepancies are recorded in `check`.
    """
    injections = dict(zip(coupling.ties, statement["exchange"], strict=False))
    for tie in case.market.on(data.day).ties_of(data.name):
        inward = tie.import_sign(data.name) * np.array(statement["ties"][tie.name]["flow_mw"])
        arriving = np.where(inward > 0, inward * (1 - tie.loss_share), inward)
        check.close(f"import over tie {tie.name}", injections[tie.name], arriving)
