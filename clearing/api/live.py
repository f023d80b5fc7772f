"""These functions run a live market: signing keys, gate closure, the HTTP service, areas' agents and verification."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from clearing.api.context import Context, Day, calendar_day
from clearing.market.errors import InputError, missing_extra
from clearing.market.options import Options
from clearing.service.logs import log_warning, start_logging
from clearing.service.settings import Address, RequestLimits, Timeouts
from clearing.signing.keys import public_file, read_private_key, read_public_key, write_key_pair

if TYPE_CHECKING:
    from clearing.audit.findings import AuditReport
    from clearing.service.administration import KeyEntry, Opened
    from clearing.service.agent.agent import DayDone as DayDone
    from clearing.service.agent.client import Contact
    from clearing.service.server.serving import Running
    from clearing.store.admissions import Role

__all__ = ["Address", "RequestLimits", "Timeouts", "log_warning", "start_logging"]


@dataclass(frozen=True)
class NewKey:
    """This names a key pair that was just made: its fingerprint and its two files."""

    key: str
    private_file: Path
    public_file: Path


@dataclass(frozen=True)
class Remote:
    """This holds a client's settings for the operator's HTTP service.

    `key` is the client's private key file, `operator` the operator's public key file, and `tls_ca` a CA file to trust.
    """

    url: str
    key: Path
    operator: Path
    tls_ca: Path | None = None


def keygen(out: Path) -> NewKey:
    """Write a new private key to `out`, and its public key beside it."""
    return NewKey(write_key_pair(out).id, out, public_file(out))


def admit(context: Context, key: Path, area: str | None = None, auditor: str | None = None) -> "KeyEntry":
    """Authorise an area's or auditor's public key file `key` for the HTTP service, and return the key's record."""
    from clearing.service import administration

    if (party := _party(area, auditor)) is None:
        raise InputError("give --area or --auditor, to say whose key this is")
    return administration.admit(context.server(), context.market, *party, read_public_key(key))


def revoke(
    context: Context, key: Path | None, area: str | None, auditor: str | None, reason: str | None
) -> "list[KeyEntry]":
    """Revoke the public key in the file `key`, or without it all the keys of an area or an auditor."""
    from clearing.service import administration

    if (party := _party(area, auditor)) is None and key is None:
        raise InputError("give --key to revoke one key, or --area or --auditor to revoke all of a party's")
    public = read_public_key(key) if key else None
    return administration.revoke(context.server(), context.market, party, public, reason)


def open_day(context: Context, day: Day, closes: datetime, clears_early: bool = True) -> "Opened":
    """Open a day for submissions until `closes` (UTC if it has no offset), and return a record of the opening.

    With `clears_early`, the day may clear as soon as every area has submitted. Warn if `closes` has passed, an area has
    no signing key, or successive days would close out of order.
    """
    from clearing.service import administration

    closes = closes.astimezone(UTC) if closes.tzinfo else closes.replace(tzinfo=UTC)
    opened = administration.open_day(context.server(), context.market, context.day(day), closes, clears_early)
    if closes <= datetime.now(UTC):
        context.warn(
            "that time has passed, so the gate closes at once, and areas that have not submitted are decoupled"
        )
    if opened.keyless:
        context.warn(f"no key is admitted for {', '.join(opened.keyless)}; `clearing admit` does that")
    for warning in administration.gate_order_warnings(context.server(), opened.market, opened.day):
        context.warn(warning)
    return opened


@contextmanager
def serve(
    context: Context, key: Path, address: Address, options: Options | None, timeouts: Timeouts, limits: RequestLimits
) -> "Iterator[Running]":
    """Run the market's HTTP service in background threads during a `with` block. `key` is the operator's key file."""
    _require_service_extra("serve", "fastapi", "uvicorn", "jinja2", "http_message_signatures")
    from clearing.market.coalitions import plan_coalitions
    from clearing.service.server.serving import Setup, run_service
    from clearing.store.markets import current_market

    private, server = read_private_key(key), context.server()
    with server.reading() as connection:
        market = current_market(connection, context.market).market
    plan_coalitions(market, options or Options())
    with run_service(server, market.name, private, Setup(address, context.work(options), timeouts, limits)) as running:
        yield running


def agent(
    context: Context,
    case: Path,
    area: str,
    remote: Remote,
    state: Path,
    options: Options | None,
    day: Day | None,
    out: Path | None,
    on_day: "Callable[[DayDone], None]",
) -> None:
    """Bid for an area at the operator's HTTP service on one `day` or, if that is None, on every day that opens.

    `state` is the area's working folder. Each signed settlement statement is written to the file `out`, and `on_day`
    is called with each day's outcome.
    """
    contact = _contact("agent", remote)
    from clearing.service.agent.agent import AgentSetup, running_agent
    from clearing.service.agent.records import write_statement

    def keep_statement(statement: dict[str, Any]) -> None:
        if out:
            write_statement(out, statement)

    brief = AgentSetup(area, partial(context.case, case, [area]), state, context.work(options))
    with running_agent(brief, contact) as running:
        if day is None:
            running.trade_every_day(on_day, keep_statement)
        else:
            word = day.strip().lower() if isinstance(day, str) else None
            chosen = running.next_day() if word == "next" else calendar_day(day, running.timezone)
            on_day(running.trade(chosen, keep_statement))


def fetch(remote: Remote, path: str) -> bytes:
    """Make a signed GET request for `path` to the operator's HTTP service, and return the body of the reply."""
    contact = _contact("fetch", remote)
    from clearing.service.agent.client import Client

    if not path.startswith("/v1/") or not path.isprintable():
        raise InputError("the path must start with /v1/; the service's /openapi.json lists the routes")
    with closing(Client(contact, attempts=6)) as client:
        return client.get(path).content


def verify(context: Context, statement: Path, operator: Path, case: Path | None, state: Path | None) -> "AuditReport":
    """Verify a signed statement's or invoice's file with the operator's public key, and return the findings.

    With the area's `case` (its input data) and `state` folder, also check a statement's schedule and cost.
    """
    from clearing.audit.invoices import verify_invoice
    from clearing.roles.participant.state import FolderState
    from clearing.service.verification import read_statement, verify_statement

    if case is None and state is not None:
        raise InputError("--state goes with --case")
    key, document = read_public_key(operator), read_statement(statement)
    if isinstance(document, dict) and {"number", "lines"} <= document.keys():
        report = verify_invoice(document, key)
        report.notes += ["an invoice has no schedule, so --case and --state were not used"] if case else []
        return report
    report = verify_statement(document, key)
    if report.findings:
        return report
    if case is None:
        report.notes.append("the schedule and the cost were not checked: that needs --case and --state")
        return report
    read = context.case(case, [document["area"]])
    return verify_statement(document, key, (read, FolderState(state, read.market, document["area"]) if state else case))


def _party(area: str | None, auditor: str | None) -> "tuple[Role, str] | None":
    """Return the role and name of the area or auditor that is given, or None if neither is."""
    if area is not None and auditor is not None:
        raise InputError("give --area or --auditor, not both")
    return ("area", area) if area is not None else None if auditor is None else ("auditor", auditor)


def _contact(command: str, remote: Remote) -> "Contact":
    """Read the key files, and return the URL and keys for connecting to the operator's HTTP server.

    If the `clearing[service]` extra is not installed, raise an error that names `command`.
    """
    _require_service_extra(command, "httpx", "http_message_signatures")
    from clearing.service.agent.client import Contact

    return Contact(remote.url, read_private_key(remote.key), read_public_key(remote.operator), remote.tls_ca)


def _require_service_extra(command: str, *modules: str) -> None:
    """Raise an error saying that `command` needs `clearing[service]`, unless all of `modules` are installed."""
    if not all(map(find_spec, modules)):
        raise missing_extra("service", f"`clearing {command}`")
