"""A live market on loopback, in which each party has a folder with only its own files."""

import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx

from clearing.api import live, operator
from clearing.api.context import Context
from clearing.roles.executors import Work
from clearing.roles.participant.state import FolderState
from clearing.roles.participant.steps import Participant
from clearing.service import signatures
from clearing.service.agent.agent import AgentSetup, running_agent
from clearing.service.agent.channel import HttpChannel
from clearing.service.agent.client import Client, Contact
from clearing.service.agent.records import AgentRecords
from clearing.service.clock import Clock
from clearing.service.protocol import INSTANCE_HEADER
from clearing.service.server.serving import Setup, run_service
from clearing.service.settings import Address
from clearing.signing.keys import read_private_key, read_public_key
from clearing.store import chain, scan
from clearing.store.connection import Server

LONG_S = int(os.environ.get("CLEARING_PATIENCE_S", "240"))
"""How long a test waits for what must come. It is no measure of speed."""


def eventually(condition):
    until = time.monotonic() + LONG_S
    while not (found := condition()):
        assert time.monotonic() < until
        time.sleep(0.02)
    return found


def in_thread(function, *arguments):
    future = Future()

    def run():
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def rows(db, table, columns):
    with Server(db).reading() as connection:
        return [tuple(row)[1:] for row in sorted(scan.rows_where(connection, table, f"entry {columns}"))]


class _MarketClock(Clock):
    """Gates go by the time that the test sets, and timers by the real one."""

    def __init__(self, market):
        self.now = market.clock


class LiveMarket(ExitStack):
    """Registers the case, and admits each area and one auditor, `audrey`. Leaving it stops all that it started."""

    def __init__(self, case, root, db=None):
        super().__init__()
        self.root, self.db, self.url = Path(root), str(db or Path(root) / "operator" / "ledger.db"), None
        self.areas = sorted(path.name for path in (case / "areas").iterdir())
        self.context, self.now = Context(self.db, workers=1, warn=lambda _: None), None
        for party in ("operator", "audrey", *self.areas):
            shutil.copytree(case, self.root / party, ignore=shutil.ignore_patterns("areas"))
            live.keygen(self.key_file(party))
        self.name = operator.register(self.context, self.root / "operator").market
        live.admit(self.context, self.public_file("audrey"), auditor="audrey")
        for area in self.areas:
            shutil.copytree(case / "areas" / area, self.root / area / "areas" / area)
            live.admit(self.context, self.public_file(area), area=area)

    def key_file(self, party):
        return self.root / party / "key"

    def public_file(self, party):
        return self.root / party / "key.pub"

    def key(self, party):
        return read_private_key(self.key_file(party))

    def clock(self):
        return self.now or datetime.now(UTC)

    def open(self, day, clears_early=True):
        return live.open_day(self.context, day, self.clock() + timedelta(hours=1), clears_early).closes

    def rows(self, table, columns):
        return rows(self.db, table, columns)

    def receipt(self):
        with self.context.server().reading() as connection:
            return chain.receipt(connection)

    # In threads of this process

    @contextmanager
    def serving(self, options=None, address=None, **more):
        setup = Setup(address or Address(port=0), Work(options, workers=1), clock=_MarketClock(self), **more)
        with run_service(self.context.server(), self.name, self.key("operator"), setup) as running:
            self.url = running.url
            yield running

    def serve(self, **given):
        return self.enter_context(self.serving(**given))

    def contact(self, party, url=None):
        return Contact(url or self.url, self.key(party), read_public_key(self.public_file("operator")))

    def client(self, party):
        return self.enter_context(closing(Client(self.contact(party), attempts=3)))

    def agent(self, area, options=None, url=None):
        folder = self.root / area
        brief = AgentSetup(area, partial(self.context.case, folder, [area]), folder / "state", Work(options, workers=1))
        return self.enter_context(running_agent(brief, self.contact(area, url)))

    def participant(self, area):
        """The area's end of the HTTP channel, for a test that sends sets by itself."""
        case = self.context.case(self.root / area, [area])
        state = FolderState(self.root / area / "state", case.market, area)
        return Participant(case, area, HttpChannel(self.client(area), self.name, area, AgentRecords(state)), state)

    def trade(self, day, areas=None):
        trading = {area: in_thread(self.agent(area).trade, day) for area in areas or self.areas}
        return {area: each.result(LONG_S) for area, each in trading.items()}

    def request(self, key, method, path, body=b"", headers=None, created=None):
        """Signed with `key` unless that is None, and not yet sent."""
        request = httpx.Request(method, self.url + path, content=body, headers=headers)
        if key:
            request.headers[INSTANCE_HEADER] = self.get("/health").headers[INSTANCE_HEADER]
            signatures.sign_request(signatures.Request(method, str(request.url), request.headers), body, key, created)
        return request

    def send(self, request):
        if not hasattr(self, "_http"):
            self._http = self.enter_context(httpx.Client(trust_env=False, timeout=LONG_S))
        return self._http.send(request)

    def get(self, path, key=None):
        return self.send(self.request(key, "GET", path))

    # As processes

    def start(self, party, *words, env=None):
        with (self.root / party / "log").open("a") as log:
            command = [sys.executable, "-m", "clearing", *map(str, words), "--key", "key", "--workers", "1"]
            process = subprocess.Popen(command, cwd=self.root / party, stdout=log, stderr=log, env=env)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def start_service(self, port, *words):
        self.url = f"http://127.0.0.1:{port}"
        return self.start("operator", "serve", "--db", self.db, "--port", port, *words)

    def start_agent(self, area, day, url=None, env=None):
        shutil.copy(self.public_file("operator"), self.root / area / "operator.pub")
        remote = ("--url", url or self.url, "--operator", "operator.pub")
        own = ("--area", area, "--state", "state", "--out", "out", *(("--day", day) if day else ()))
        return self.start(area, "agent", ".", *own, *remote, env=env)

    def log(self, party):
        return (self.root / party / "log").read_text()


@contextmanager
def proxy(url, relay):
    """Yields its own address. `relay(request, forward)` gives the reply to pass back, or None to hang up."""

    class Handler(BaseHTTPRequestHandler):
        def handle_any(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            request = httpx.Request(self.command, url + self.path, content=body, headers=dict(self.headers))
            try:
                if (reply := relay(request, http.send)) is not None:
                    self.send_response_only(reply.status_code)
                    for name, value in reply.headers.items():
                        self.send_header(name, value)
                    self.end_headers()
                    self.wfile.write(reply.content)
            except (httpx.HTTPError, OSError, RuntimeError):
                pass  # one of the two ends is down, and the other sees a closed connection

        do_GET = do_POST = handle_any

    with (
        httpx.Client(trust_env=False, timeout=LONG_S) as http,
        ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server,
    ):
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
