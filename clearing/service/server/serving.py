"""This module runs the market service in three threads: the web server, gate closures, and the days' rounds."""

import logging
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import uvicorn

from clearing.market.errors import ClearingError, InputError
from clearing.market.options import Executor, Options, SolveContext
from clearing.roles.executors import Work
from clearing.service.clock import Clock
from clearing.service.logs import log
from clearing.service.pacing import paced_executor
from clearing.service.server.board import Board
from clearing.service.server.gatekeeper import Gatekeeper
from clearing.service.server.guard import Guard
from clearing.service.server.notifier import ChangeNotifier
from clearing.service.server.rounds import Rounds
from clearing.service.server.routes import RouteContext, new_app
from clearing.service.server.tls import RenewingCertificate
from clearing.service.server.uptime import Uptime
from clearing.service.settings import Address, RequestLimits, Timeouts
from clearing.signing.keys import PrivateKey
from clearing.store.connection import Server

_TICK_S = 0.25
"""The service's threads poll at this interval, in seconds, for due gate closures and other processes' writes.

A write by the service itself wakes the optimisation rounds at once, so they never wait for this interval.
"""
_PAUSE_S = 1.0
_GRACE_S = 3
_KEEP_ALIVE_S = 120
_BLOCKED_S = 10.0
"""The service counts as stalled after this many seconds of waiting for the database, or of being suspended."""


@dataclass(frozen=True)
class Setup:
    """These are all the settings of the market operator's HTTP server."""

    address: Address = field(default_factory=Address)
    work: Work = field(default_factory=Work)
    timeouts: Timeouts = field(default_factory=Timeouts)
    limits: RequestLimits = field(default_factory=RequestLimits)
    clock: Clock = field(default_factory=Clock)


@dataclass(frozen=True)
class Running:
    """This is a handle on the market operator's running HTTP server, with its URL and its threads."""

    url: str
    threads: tuple[threading.Thread, ...]

    @property
    def is_answering(self) -> bool:
        """This is true while all the threads of the operator's HTTP server are alive."""
        return all(thread.is_alive() for thread in self.threads)

    @property
    def is_busy(self) -> bool:
        """This is true while any thread of the operator's HTTP server is still alive.

        Once the server has been stopped, only an unfinished solve can remain. The process may then exit without losing
        data.
        """
        return any(thread.is_alive() for thread in self.threads)


class Service:
    """This assembles the operator's HTTP server, which takes the areas' submissions and clears each day.

    It starts no thread. The caller must serve its web app `app`, and keep calling `gatekeeper.step` and `rounds.step`.
    """

    def __init__(self, server: Server, name: str, key: PrivateKey, setup: Setup, executor: Executor) -> None:
        options, clock, heard = setup.work.options or Options(), setup.clock, dict[str, float]()
        self.board = board = Board(Uptime(server, clock), name)
        self.notifier = ChangeNotifier(board)
        self.gatekeeper = Gatekeeper(board, setup.timeouts, heard, clock)
        solve_context = SolveContext(options, executor=executor)
        self.rounds = Rounds(board, self.gatekeeper, solve_context, setup.timeouts, heard, clock)
        self.duties: list[_RepeatingThread] = []
        context = RouteContext(
            board, self.gatekeeper, self.notifier, key, options, setup.timeouts, setup.limits, clock, self.faults
        )
        self.app = Guard(new_app(context), board, key, setup.limits, heard, clock)

    def faults(self) -> list[str]:
        """Return a message for each present problem of the operator's HTTP server, such as a locked database.

        The call never waits for the database or the solver.
        """
        faults = ["the ledger cannot be reached"] * any(duty.failing for duty in self.duties)
        if (blocked_s := self.board.uptime.blocked_s) > _BLOCKED_S:
            faults.append(f"the ledger has been locked for {blocked_s:.0f} s")
        failing = [f"{day} cannot be cleared at present" for day in self.rounds.failing_days]
        return [*faults, *failing, *self.gatekeeper.faults]


class _RepeatingThread(threading.Thread):
    """This thread calls `step` repeatedly until `stopping` is set. An error is logged and only delays the next call."""

    def __init__(self, name: str, step: Callable[[], None], stopping: threading.Event) -> None:
        super().__init__(name=name, daemon=True)
        self._step, self._stopping, self.failing = step, stopping, False

    def run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._step()
                self.failing = False
            except Exception as error:
                if not self.failing:
                    log(f"{self.name} failed", logging.ERROR, not isinstance(error, ClearingError), error=str(error))
                self.failing = True
                self._stopping.wait(_PAUSE_S)


@contextmanager
def run_service(server: Server, name: str, key: PrivateKey, setup: Setup) -> Iterator[Running]:
    """Run the HTTP service of the market `name` during a `with` block. `server` is its database, and `key` signs."""
    with server.connection_pool() as pooled, paced_executor(setup.work) as executor:
        service = Service(pooled, name, key, setup, executor)
        web = _web_server(service.app, setup.address)
        with _listen(setup.address) as listener, _run_threads(service, web, listener, setup) as running:
            log("listening", url=running.url, market=name, database=server.name, operator_key=key.public_key.id)
            yield running


@contextmanager
def _run_threads(service: Service, web: uvicorn.Server, listener: socket.socket, setup: Setup) -> Iterator[Running]:
    """Run three threads during a `with` block: one serves HTTP, one closes gates, and one clears the market days."""
    stopping, board, clock = threading.Event(), service.board, setup.clock

    def keep_time() -> None:
        service.gatekeeper.step()
        before = clock.seconds()
        stopping.wait(_TICK_S)
        if clock.seconds() - before > _BLOCKED_S:  # the process, or its machine, was suspended
            board.uptime.note_interruption()

    def drive_days() -> None:
        head = board.head
        service.rounds.step()
        board.wait_for_change(head, _TICK_S)

    service.duties += (
        _RepeatingThread("gatekeeper", keep_time, stopping),
        _RepeatingThread("rounds", drive_days, stopping),
    )
    answering = threading.Thread(target=web.run, args=([listener],), name="web", daemon=True)
    running = Running(_url(setup.address, listener), (answering, *service.duties))
    for thread in running.threads:
        thread.start()
    try:
        yield running
    finally:
        stopping.set()
        service.notifier.end()
        web.should_exit, until = True, time.monotonic() + _GRACE_S + 1
        for thread in running.threads:
            thread.join(max(0.0, until - time.monotonic()))
        log("stopped")


def _web_server(app: Guard, address: Address) -> uvicorn.Server:
    """Return a web server for the application, not yet started, with TLS if the address has a certificate."""
    if address.certificate_key and not address.certificate:
        raise InputError("--tls-key needs --tls-cert")
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_S,
        timeout_graceful_shutdown=_GRACE_S,
    )
    config.load()
    if address.certificate:
        config.ssl = RenewingCertificate(address.certificate, address.certificate_key).listening_context()
    return uvicorn.Server(config)


def _listen(address: Address) -> socket.socket:
    """Open the listening socket, or raise `InputError` if the address cannot be used."""
    if address.warning:
        log(address.warning, logging.WARNING)
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        listener = socket.create_server((address.host, address.port), family=family, backlog=1024)
    except OSError as error:
        raise InputError(f"cannot listen on {address.host}, port {address.port}: {error.strerror or error}") from error
    # Connections inherit this. Without it, a reply's body waits 40 ms for the acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)  # so that a dead link is not kept for ever
    return listener


def _url(address: Address, listener: socket.socket) -> str:
    """Return the URL of the operator's HTTP server, with the port that `listener` is bound to."""
    host = f"[{address.host}]" if ":" in address.host else address.host
    return f"{'https' if address.certificate else 'http'}://{host}:{listener.getsockname()[1]}"
