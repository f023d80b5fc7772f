"""These commands run a live market between separate parties."""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import FAULT, User, command, new_app
from clearing.cli.output import announce, print_json, print_table, say
from clearing.cli.shared import Common, Computing, OperatorSettling
from clearing.market.options import Options
from clearing.market.replacing import replace_atomically

if TYPE_CHECKING:
    from clearing.api.live import DayDone

app = new_app()

OwnKey = Annotated[Path, typer.Option("--key", metavar="FILE", help="Your own private key.")]
OperatorKey = Annotated[Path, typer.Option("--operator", metavar="FILE.pub", help="The operator's public key.")]
Auditor = Annotated[str | None, typer.Option("--auditor", metavar="NAME", help="An auditor, who reads all.")]
Url = Annotated[str, typer.Option("--url", metavar="URL", help="The service, as https://host:port.")]
TlsCa = Annotated[
    Path | None, typer.Option("--tls-ca", metavar="FILE", help="Trust these certificates, not the system's.")
]
_REMOTE = "--url https://market.example:8000 --operator operator.key.pub"


@command(app, User.ANYONE, "clearing keygen --out north.key")
def keygen(common: Common, out: Annotated[Path, typer.Option(metavar="FILE", help="The private key's file.")]) -> None:
    """Write a new private key, and its public key beside it as FILE.pub."""
    from clearing.api import live

    made = live.keygen(out)
    sentence = f"Key {made.key}. Keep {made.private_file} to yourself, and give out {made.public_file}."
    announce(asdict(made), sentence, common.as_json)


@command(app, User.OPERATOR, "clearing admit --area north --key north.key.pub")
def admit(
    common: Common,
    key: Annotated[Path, typer.Option("--key", metavar="FILE.pub", help="The party's public key.")],
    area: p.AnyArea = None,
    auditor: Auditor = None,
) -> None:
    """Authorise an area's or an auditor's public key for the market's HTTP service."""
    from clearing.api import live

    done = live.admit(common.context, key, area, auditor)
    sentence = f"Key {done.key} {'is now' if done.new else 'was already'} admitted for {done.role} {done.name}."
    announce(asdict(done), sentence, common.as_json)


@command(app, User.OPERATOR, "clearing revoke --key north.key.pub", "clearing revoke --area north")
def revoke(
    common: Common,
    key: Annotated[Path | None, typer.Option("--key", metavar="FILE.pub", help="Only this key.")] = None,
    area: p.AnyArea = None,
    auditor: Auditor = None,
    reason: Annotated[str | None, typer.Option(help="Kept in the ledger.")] = None,
) -> None:
    """Revoke one public key, or all the keys of an area or an auditor."""
    from clearing.api import live

    for done in live.revoke(common.context, key, area, auditor, reason):
        sentence = f"Key {done.key} of {done.role} {done.name} {'is now' if done.new else 'was already'} revoked."
        announce(asdict(done), sentence, common.as_json)


@command(app, User.OPERATOR, "clearing open --day 2026-01-05 --closes 2026-01-04T12:00+01:00")
def open_(
    common: Common,
    day: p.Day,
    closes: Annotated[
        datetime, typer.Option(parser=p.parse_moment, metavar="TIME", help="ISO 8601. UTC, unless it has an offset.")
    ],
    full_time: Annotated[
        bool, typer.Option("--full-time", help="Do not clear before that time, even when every area is in.")
    ] = False,
) -> None:
    """Open a day for submissions to the HTTP service, or move its gate closure."""
    from clearing.api import live

    done = live.open_day(common.context, day, closes, not full_time)
    when = done.closes.isoformat().replace("+00:00", "Z")
    announce(asdict(done) | {"closes": when}, f"The gate for {done.day} closes at {when}.", common.as_json)


@command(app, User.OPERATOR, "clearing serve --key operator.key")
def serve(
    common: OperatorSettling,
    key: OwnKey,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    tls_cert: Annotated[Path | None, typer.Option(metavar="FILE", help="The TLS certificate chain, in PEM.")] = None,
    tls_key: Annotated[Path | None, typer.Option(metavar="FILE", help="That certificate's private key.")] = None,
    silence: Annotated[
        float, typer.Option(metavar="SECONDS", help="Go on without an area that is silent so long.")
    ] = 30,
    answer_within: Annotated[
        float, typer.Option(metavar="SECONDS", help="Go on without an answer that takes longer.")
    ] = 900,
    overtime: Annotated[
        float, typer.Option(metavar="SECONDS", help="End the rounds so long after the gate closes.")
    ] = 3600,
) -> None:
    """Run the market as an HTTP service. It logs to standard error, one JSON object a line."""
    from clearing.api import live

    live.start_logging(common.quiet)
    address, timeouts = live.Address(host, port, tls_cert, tls_key), live.Timeouts(silence, answer_within, overtime)
    service = live.serve(common.context, key, address, common.options(), timeouts, live.RequestLimits())
    with service as running, _stop_on_signal():
        announce({"url": running.url}, f"Serving at {running.url}", common.as_json)
        while running.is_answering:
            time.sleep(0.5)
        raise typer.Exit(FAULT)
    if running.is_busy:  # a solver cannot be interrupted, and the next start takes its step again
        os._exit(0)


@command(app, User.AREA, f"clearing agent cases/tiny --area north --key north.key --state state {_REMOTE}")
def agent(
    common: Computing,
    case: p.CaseFolder,
    area: p.Area,
    url: Url,
    key: OwnKey,
    operator: OperatorKey,
    state: Annotated[Path, typer.Option(metavar="DIR", help="The folder of the area's private state.")],
    day: Annotated[str | None, typer.Option("--day", metavar="DAY", help="Only this day. Default: every day.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the signed statement here.")] = None,
    direct: Annotated[bool, typer.Option("--direct", help="Submit no matrix or cost vector.")] = False,
    no_moves: p.NoMoves = False,
    no_reuse: p.NoReuse = False,
    tls_ca: TlsCa = None,
) -> None:
    """Trade for one area at the operator's HTTP service. The agent submits UC solutions as the operator asks for them,
    and receives the area's schedule and settlement statement.

    With --day it exits after that day. The exit code is 1 if the area was left out or its statement is wrong.
    """
    from clearing.api import live

    def report(done: "DayDone") -> None:
        _print_day(done, area, common.as_json)
        if day is not None and (done.statement is None or done.checked.findings):
            raise typer.Exit(FAULT)

    live.start_logging(common.quiet)
    options = Options(direct=(area,) * direct, moves=not no_moves, reuse=not no_reuse)
    context, remote = replace(common.context, warn=live.log_warning), live.Remote(url, key, operator, tls_ca)
    with _stop_on_signal():
        live.agent(context, case, area, remote, state, options, day, out, report)
        return
    if day is not None:
        raise typer.Exit(FAULT)


@contextmanager
def _stop_on_signal() -> Iterator[None]:
    """End the `with` block without an error on Ctrl-C or SIGTERM."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _print_day(done: "DayDone", area: str, as_json: bool) -> None:
    """Print an area's outcome for a day: its payment, or that it missed gate closure or got a faulty statement."""
    day, statement = done.facts.day, done.statement or {}
    money = {name: statement.get(name) for name in ("revision", "currency", "cost", "standalone_cost", "payment")}
    findings = [asdict(each) for each in done.checked.findings]
    if not statement:
        sentence = "was decoupled, since it had no valid submission at gate closure. It keeps its stand-alone schedule."
    elif findings:
        sentence = "has a statement that is wrong; `clearing verify` lists the findings."
    else:
        verb = "pays" if statement["payment"] >= 0 else "receives"
        sentence = (
            f"{verb} {abs(statement['payment']):,.2f} {statement['currency']}. Its cost is {statement['cost']:,.2f}, "
            f"and would be {statement['standalone_cost']:,.2f} alone."
        )
    document = {"day": day, "area": area, "decoupled": not statement, **money, "findings": findings}
    announce(document, f"{day}: area {area} {sentence}", as_json)


@command(app, User.AREA, "clearing verify statement.json --operator operator.key.pub --case cases/tiny --state state")
def verify(
    common: Common,
    statement: Annotated[Path, typer.Argument(metavar="STATEMENT", help="A signed statement, or an invoice's JSON.")],
    operator: OperatorKey,
    case: Annotated[Path | None, typer.Option("--case", metavar="CASE", help="The area's own case folder.")] = None,
    state: p.State = None,
) -> None:
    """Check a signed settlement statement or invoice, offline. The exit code is 1 on any discrepancy.

    With --case, a statement's schedule and cost are checked too. That also needs --state, the folder in which the area
    keeps its unit schedules. A case exported by `clearing inputs` needs no --state.
    """
    from clearing.api import live

    report = live.verify(common.context, statement, operator, case, state)
    if common.as_json:
        findings = [asdict(each) for each in report.findings]
        print_json({"clean": report.clean, "findings": findings, "notes": report.notes, "receipt": report.receipt})
    else:
        if report.findings:
            print_table(("record", "expected", "found"), ((f.record, f.expected, f.found) for f in report.findings))
        for note in report.notes:
            say(f"Note: {note}.")
        say("No findings." if report.clean else f"Findings: {len(report.findings)}. Money is in minor units.")
    if not report.clean:
        raise typer.Exit(FAULT)


@command(app, User.AUDITOR, f"clearing fetch /v1/days/2026-01-05/result --key auditor.key {_REMOTE}")
def fetch(
    common: Common,
    path: Annotated[str, typer.Argument(metavar="PATH", help="A route of the service's /openapi.json.")],
    url: Url,
    key: OwnKey,
    operator: OperatorKey,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it here, not to standard output.")] = None,
    tls_ca: TlsCa = None,
) -> None:
    """Read one record from the operator's HTTP service, with a signed request."""
    from clearing.api import live

    live.start_logging(common.quiet)
    body = live.fetch(live.Remote(url, key, operator, tls_ca), path)
    if out is None:
        typer.echo(body, nl=body.startswith(b"{"))
    else:
        with replace_atomically(out) as scratch:
            scratch.write_bytes(body)
