"""These are the service's HTTP routes. An area reads only public facts and its own records, and an auditor all."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import date
from importlib.metadata import version
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Depends, FastAPI, Header, Path, Query, Request, Response, Security
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse
from fastapi.security import APIKeyHeader
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from clearing.market.errors import InputError
from clearing.market.options import Options
from clearing.market.protocol import LEVEL, UpgradeNeeded, known_fields, pack_signal
from clearing.market.signal import Signal
from clearing.market.submission import Submission
from clearing.market.wire.files import archive_bytes
from clearing.market.wire.packing import pack
from clearing.roles.operator.stored_day import StoredDay
from clearing.roles.results import result_document
from clearing.service.clock import Clock
from clearing.service.explanations import RevisionStatement, explain_statement
from clearing.service.protocol import (
    FILE_TYPE,
    LEVEL_HEADER,
    LONGEST_WAIT_S,
    SUBMISSION_SIGNATURE_HEADER,
    Cause,
    DayFacts,
    Refusal,
)
from clearing.service.server.board import Board, phase_of
from clearing.service.server.gatekeeper import Gatekeeper
from clearing.service.server.notifier import ChangeNotifier
from clearing.service.server.status import POLICY, status_page
from clearing.service.server.uploads import Upload, take_upload
from clearing.service.settings import RequestLimits, Timeouts
from clearing.service.statements import require_verifiable, signed_receipt, signed_statement
from clearing.signing.keys import PrivateKey
from clearing.store.admissions import Admission
from clearing.store.revisions import revision_at
from clearing.store.signals import signal_at
from clearing.store.signatures import signed_versions
from clearing.store.submissions import list_versions, load_submission

Item = TypeVar("Item")
_INTAKE_THREADS = 40


@dataclass(frozen=True)
class RouteContext:
    """This holds the state and settings that the HTTP routes share. `faults` lists problems for `/health`."""

    board: Board
    gatekeeper: Gatekeeper
    notifier: ChangeNotifier
    key: PrivateKey
    options: Options
    timeouts: Timeouts
    limits: RequestLimits
    clock: Clock
    faults: Callable[[], list[str]]
    intake: ThreadPoolExecutor = field(default_factory=lambda: ThreadPoolExecutor(_INTAKE_THREADS, "intake"))
    """These threads check uploads, which factorises networks. They end before Python shuts down.

    The web framework's own threads do not, and SciPy fails if Python then clears one that holds a factorisation.
    """

    async def wait_until(self, ready: Callable[[], bool], seconds: float) -> None:
        """Hold a long-polling request until `ready` is true or `seconds` have passed.

        The wait never exceeds one heartbeat interval, so that the calling area is not taken to be offline.
        """
        await self.notifier.wait_until(ready, min(seconds, self.timeouts.heartbeat_s))


async def _route_context(request: Request) -> RouteContext:
    context: RouteContext = request.app.state.context
    return context


async def _sender(request: Request) -> Admission:
    """Return the record of the party and role whose key signed the request, as the `Guard` middleware found it."""
    sender: Admission = request.state.sender
    return sender


async def _require_own_area(request: Request, area: str) -> None:
    """Refuse the request unless it was signed by `area` or by an auditor."""
    sender = await _sender(request)
    if sender.role != "auditor" and sender.name != area:
        raise Refusal(Cause.FORBIDDEN, f"the key is that of area {sender.name}, which can reach only its own records")


async def _require_auditor(request: Request) -> None:
    if (await _sender(request)).role != "auditor":
        raise Refusal(Cause.FORBIDDEN, "only an auditor can read this")


FromApp = Annotated[RouteContext, Depends(_route_context)]
Sender = Annotated[Admission, Depends(_sender)]
Day = Annotated[date, Path(ge=date(1900, 1, 1), le=date(2199, 12, 31), description="The market day.")]
Wait = Annotated[float, Query(ge=0, le=LONGEST_WAIT_S, description="The most seconds to wait for news.")]
Seen = Annotated[str, Query(description="The `mark` of the last reply. The request waits until that changes.")]
Level = Annotated[int, Header(alias=LEVEL_HEADER, ge=1, description="The reply has only what this level knows.")]
After = Annotated[
    int | None, Query(ge=0, description="Store it only if this is the area's latest version; 0 for none.")
]
RevisionNumber = Annotated[int | None, Query(ge=1, description="By default the latest.")]
Against = Annotated[str | None, Query(max_length=10, description="Another revision of the day, or another day.")]

_SIGNED = Security(
    APIKeyHeader(
        name="Signature", scheme_name="RFC9421", description="Ed25519, with an admitted key.", auto_error=False
    )
)
_FILE: dict[int | str, dict[str, Any]] = {200: {"content": {FILE_TYPE: {}}, "description": "A file of format 1."}}
public = APIRouter(tags=["anyone"])
admitted = APIRouter(prefix="/v1", tags=["any admitted party"], dependencies=[_SIGNED])
own = APIRouter(
    prefix="/v1/days/{day}/areas/{area}", tags=["an area"], dependencies=[_SIGNED, Depends(_require_own_area)]
)
audited = APIRouter(prefix="/v1/days/{day}", tags=["an auditor"], dependencies=[_SIGNED, Depends(_require_auditor)])


@public.get(
    "/health", responses={503: {"description": "The ledger cannot be reached or is locked, or a day cannot go on."}}
)
async def health(context: FromApp) -> JSONResponse:
    """Answer a health check of the operator's HTTP server, with status 503 if the server has a fault.

    This waits for neither the database nor the solver.
    """
    faults = context.faults()
    told = {"status": "failing" if faults else "ok", "faults": faults, "warnings": context.gatekeeper.warnings}
    return JSONResponse(told, 503 if faults else 200)


@public.get("/", response_class=HTMLResponse)
def status(context: FromApp) -> HTMLResponse:
    """Show the public status page: each day's closing time, who has submitted, and the optimality gap."""
    page = status_page(context.board, context.key.public_key, context.clock.now(), context.faults())
    return HTMLResponse(page, headers={"content-security-policy": POLICY})


@admitted.get("/market")
async def market(context: FromApp, sender: Sender, level: Level = 1) -> dict[str, Any]:
    """Return the market's name and solver options, the caller's name and role, and the limits on requests."""
    return {
        "market": context.board.name,
        "role": sender.role,
        "name": sender.name,
        "protocol": LEVEL,
        "options": known_fields("options", asdict(context.options), level),
        "heartbeat_s": context.timeouts.heartbeat_s,
        "limits": asdict(context.limits),
    }


@dataclass(frozen=True)
class Days:
    """This reply lists the status of each current market day.

    `mark` is a token for long polling, which changes when a day opens, closes, settles or is corrected.
    """

    mark: str
    days: list[DayFacts]


@admitted.get("/days")
async def days(
    context: FromApp,
    seen: Seen = "",
    wait: Wait = 0,
    rounds: Annotated[bool, Query(description="Whether `mark` also changes with each signal and new area.")] = False,
) -> Days:
    """Return the public status of the market days that await settlement, and of the last seven days opened.

    A day is opened when the operator starts to accept submissions for it.
    """
    board = context.board
    await context.wait_until(lambda: board.change_marker(rounds) != seen, wait)
    return await run_in_threadpool(
        lambda: Days(board.change_marker(rounds), [board.facts(gate.day) for gate in board.gates()])
    )


@admitted.get("/days/{day}")
async def day_facts(
    context: FromApp,
    day: Day,
    leaves: Annotated[str, Query(description="A phase. The request waits until the day is in another.")] = "",
    wait: Wait = 0,
) -> DayFacts:
    """Return a market day's public status, such as whether bidding is open, when it closes and who has bid.

    The reply is delayed by up to `wait` seconds while the day is in the state `leaves`, such as "open".
    """
    await context.wait_until(lambda: phase_of(context.board.day(day)) != leaves, wait)
    return await run_in_threadpool(context.board.facts, day)


@own.post(
    "/submissions",
    status_code=201,
    responses={200: {"description": "The same content was stored before. This is its receipt."}},
    openapi_extra={"requestBody": {"required": True, "content": {FILE_TYPE: {}}}},
)
def submit(
    context: FromApp,
    sender: Sender,
    request: Request,
    day: Day,
    signature: Annotated[str, Header(alias=SUBMISSION_SIGNATURE_HEADER, description="Of the submission's root.")] = "",
    after: After = None,
    level: Level = 1,
) -> JSONResponse:
    """Store an area's submission file for a day, and return a receipt signed by the operator.

    The file may omit the parts that the area's previous submission already has.
    """
    require_verifiable(context.board.day(day).market, context.options, sender.name, level)
    upload = Upload(sender, day, request.state.body, signature, context.clock.now(), after)
    stored, new = context.intake.submit(take_upload, context.board, context.gatekeeper, upload, context.limits).result()
    return JSONResponse(signed_receipt(context.board.name, day, stored, context.key), 201 if new else 200)


@own.get("/submissions")
def receipts(context: FromApp, day: Day, area: str) -> dict[str, Any]:
    """Return the signed receipt for each of an area's submissions for a day.

    A submission's file consists of chunks. The reply's field `parts` lists the hashes of the latest one's chunks, so
    that the next upload can omit them.
    """
    board, state = context.board, context.board.day(day)
    latest = None if phase_of(state).over else state.versions.get(area)
    with board.reading() as connection:
        stored = signed_versions(connection, board.name, day, area)
        held = latest and board.contents.submission(connection, latest)
    return {
        "receipts": [signed_receipt(board.name, day, each, context.key) for each in stored],
        "parts": sorted(pack(held).parts) if held else [],
    }


@own.get("/submissions/{version}", response_class=Response, responses=_FILE)
def submission(context: FromApp, day: Day, area: str, version: int) -> Response:
    """Return one version of the area's submission, as a whole file."""
    with context.board.reading() as connection:
        stored = _pick_by_number(list_versions(connection, context.board.name, day, area), version, "such version")
        found = load_submission(connection, stored)
    return _file_response(found)


@own.get("/signals/next", response_class=Response, responses={**_FILE, 204: {"description": "There is none yet."}})
async def next_signal(
    context: FromApp, day: Day, area: str, after: int = 0, wait: Wait = 0, level: Level = 1
) -> Response:
    """Return the coordinator's latest requests to the area, if they come from an iteration later than `after`.

    Otherwise the reply is empty (204). It is also empty if the day's clearing is over, or if the area has replaced its
    UC solutions since the requests were made.
    """
    board = context.board

    def newer_signal(stored: StoredDay) -> Signal | None:
        if len(stored.signals) <= after or phase_of(stored).over or area in stored.restarted_areas:
            return None
        signal = board.latest_signal(stored)
        return signal if signal and area in signal.input_digests else None

    def is_ready() -> bool:
        stored = board.day(day)
        return phase_of(stored).over or area not in stored.versions or newer_signal(stored) is not None

    def reply() -> Response:
        signal = newer_signal(board.day(day))
        return _own_part_response(signal, area, level) if signal else Response(status_code=204)

    await context.wait_until(is_ready, wait)
    return await run_in_threadpool(reply)


@own.get("/signals/{number}", response_class=Response, responses=_FILE)
def own_signal(context: FromApp, day: Day, area: str, number: int, level: Level = 1) -> Response:
    """Return the coordinator's requests to the area (its signal) in round `number` of a day, as a file."""
    return _own_part_response(_load_signal(context.board, day, number), area, level)


@own.get("/statement")
def statement(context: FromApp, day: Day, area: str, revision: RevisionNumber = None, level: Level = 1) -> JSONResponse:
    """Return the area's signed settlement statement for a day.

    The statement includes the area's cleared UC solution and trade, from which the area derives its unit schedule.
    """
    found = _read_statement(context, day, area, revision, level)
    if found.statement is None:
        raise Refusal(Cause.NOT_FOUND, f"the area took no part in revision {found.revision} of {day}")
    return JSONResponse(found.statement)


@own.get("/explain")
def explain(
    context: FromApp, day: Day, area: str, revision: RevisionNumber = None, against: Against = None
) -> JSONResponse:
    """Break down an area's payment for a day, using only the area's own settlement statements.

    `revision` picks a version of the day's settlement. If `against` names another day or version, break down the
    difference between the two payments instead.
    """
    found, other = _read_statement(context, day, area, revision), None
    if against and against.isdecimal() and int(against):
        other = _read_statement(context, day, area, int(against))
    elif against is not None:
        other = _read_statement(context, _parse_other_day(against), area, None)
    try:
        return JSONResponse(explain_statement(area, found, other).to_dict())
    except InputError as error:
        raise Refusal(Cause.NOT_FOUND, str(error)) from error


@audited.get("/signals/{number}", response_class=Response, responses=_FILE)
def whole_signal(context: FromApp, day: Day, number: int) -> Response:
    """Return the coordinator's whole message of round `number`: what it asks of every area, and its own progress."""
    return _file_response(_load_signal(context.board, day, number))


@audited.get("/result")
def result(context: FromApp, day: Day, revision: RevisionNumber = None) -> JSONResponse:
    """Return a day's settlement for all areas, as `clearing show --json` prints it."""
    entry = _settlement_entry(context.board, day, revision)
    with context.board.reading() as connection:
        settled = revision_at(connection, entry)
    return JSONResponse(result_document(settled))


def _pick_by_number(items: list[Item], number: int, what: str) -> Item:
    """Return the item at position `number`, counted from 1, or refuse the request with "the day has no `what`"."""
    if not 1 <= number <= len(items):
        raise Refusal(Cause.NOT_FOUND, f"the day has no {what}")
    return items[number - 1]


def _settlement_entry(board: Board, day: date, revision: int | None) -> int:
    """Return the number of the ledger entry that holds a day's settlement, by default its latest revision.

    Refuse the request if the day has no such revision.
    """
    entries = board.day(day).settlements
    return _pick_by_number(entries, revision or len(entries), "such revision" if entries else "settlement yet")


def _parse_other_day(against: str) -> date:
    """Parse the query parameter `against` as the day to compare a payment with, or refuse the request."""
    with suppress(ValueError):
        if 1900 <= (day := date.fromisoformat(against)).year < 2200:
            return day
    raise Refusal(Cause.INVALID, "against: it must be a revision, such as 1, or a day, such as 2026-01-05")


def _read_statement(
    context: RouteContext, day: date, area: str, revision: int | None, level: int = LEVEL
) -> RevisionStatement:
    """Return an area's signed settlement statement for one revision of a day, by default the latest.

    The result's `statement` is None if the area took no part. `level` is the client's protocol version.
    """
    board, entry = context.board, _settlement_entry(context.board, day, revision)
    with board.reading() as connection:
        settled = revision_at(connection, entry)
        if area not in settled.settlement.areas:
            return RevisionStatement(day, settled.number, None)
        (cleared,) = signed_versions(connection, board.name, day, area, settled.basis.submissions[area].version)
    return RevisionStatement(day, settled.number, signed_statement(settled, cleared, context.key, level))


def _load_signal(board: Board, day: date, number: int) -> Signal:
    """Load the coordinator's requests to the areas in iteration `number` of a day's clearing, counted from 1.

    The HTTP request is refused if the day has no such iteration.
    """
    entry = _pick_by_number(board.day(day).signals, number, "such signal")
    with board.reading() as connection:
        return signal_at(connection, entry)


def _file_response(value: Signal | Submission) -> Response:
    """Return an HTTP response with a zip file of an area's submission or of the coordinator's message for a round."""
    return Response(archive_bytes(type(value), pack(value)), media_type=FILE_TYPE)


def _own_part_response(signal: Signal, area: str, level: int) -> Response:
    """Return an HTTP response with one area's part of `signal`, the coordinator's requests to all areas.

    Raise `Refusal` if `level`, the client's protocol version, is too old for those requests.
    """
    try:
        return Response(archive_bytes(Signal, pack_signal(signal, area, level)), media_type=FILE_TYPE)
    except UpgradeNeeded as error:
        raise Refusal(Cause.UPGRADE, str(error)) from error


async def _refuse(request: Request, error: Exception) -> Response:
    """Raise the web framework's own error as a `Refusal`, so that every refusal takes the same form."""
    if isinstance(error, RequestValidationError):
        faults = "; ".join(f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
        raise Refusal(Cause.INVALID, faults)
    raise Refusal(Cause.NOT_FOUND, "there is no such route; /openapi.json lists them")


def new_app(context: RouteContext) -> FastAPI:
    """Return the FastAPI application of the market operator's HTTP server.

    The caller must wrap it in a `Guard`, which turns each `Refusal` exception into an HTTP error reply.
    """
    app = FastAPI(
        title="clearing",
        summary="A day-ahead market between areas. A refusal is JSON with `error` and `message`.",
        version=version("clearing"),
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        exception_handlers={RequestValidationError: _refuse, HTTPException: _refuse},
    )
    app.state.context = context
    for router in (public, admitted, own, audited):
        app.include_router(router)
    return app
