"""Runs the service: the web server, the gatekeeper and the rounds, each in a thread of its own."""

import logging
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime

import uvicorn

from clearing.market.errors import ClearingError, InputError
from clearing.market.options import Options, SolveContext
from clearing.roles.executors import Work
from clearing.service.logs import log
from clearing.service.pacing import paced_executor
from clearing.service.server.board import Board
from clearing.service.server.gatekeeper import keep_gates
from clearing.service.server.guard import Guard
from clearing.service.server.news import News
from clearing.service.server.rounds import Rounds
from clearing.service.server.routes import Desk, new_app
from clearing.service.settings import Address, Limits, Timeouts
from clearing.signing.keys import PrivateKey
from clearing.store.connection import Server

_TICK_S = 0.25
"""How soon a gate closes after its time, and how soon another process's write is seen. Rounds never wait for it."""
_PAUSE_S = 1.0
_GRACE_S = 3
_KEEP_ALIVE_S = 120


@dataclass(frozen=True)
class Setup:
    """`clock` is the market's: gates and the timetable go by it."""

    address: Address = field(default_factory=Address)
    work: Work = field(default_factory=Work)
    timeouts: Timeouts = field(default_factory=Timeouts)
    limits: Limits = field(default_factory=Limits)
    clock: Callable[[], datetime] = lambda: datetime.now(UTC)


@dataclass(frozen=True)
class Running:
    url: str
    threads: tuple[threading.Thread, ...]

    @property
    def answering(self) -> bool:
        return all(thread.is_alive() for thread in self.threads)

    @property
    def busy(self) -> bool:
        """After the stop, whether a solve is still going on. Nothing is lost by ending the process then."""
        return any(thread.is_alive() for thread in self.threads)


class _Duty(threading.Thread):
    """Repeats a step until the service stops. A failure, such as a database that is down, only delays the next."""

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
def serving(server: Server, name: str, key: PrivateKey, setup: Setup) -> Iterator[Running]:
    """The service answers from the start of the block to its end."""
    with server.pooled() as pooled, _running(Board(pooled, name), key, setup) as running:
        yield running


@contextmanager
def _running(board: Board, key: PrivateKey, setup: Setup) -> Iterator[Running]:
    stopping, heard = threading.Event(), dict[str, float]()
    news, options = News(board), setup.work.options or Options()

    def keep_time() -> None:
        keep_gates(board, setup.clock())
        stopping.wait(_TICK_S)

    def drive_days() -> None:
        head = board.head
        rounds.step()
        board.wait_for_change(head, _TICK_S)

    def faults() -> list[str]:
        unreachable = ["the ledger cannot be reached"] * any(duty.failing for duty in duties)
        return unreachable + [f"{day} cannot be cleared at present" for day in rounds.failing]

    duties = _Duty("gatekeeper", keep_time, stopping), _Duty("rounds", drive_days, stopping)
    desk = Desk(board, news, key, options, setup.timeouts, setup.limits, setup.clock, faults)
    web = _web_server(Guard(new_app(desk), board, key, setup.limits, heard), setup.address)
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(setup.address))
        solve_context = SolveContext(options, executor=stack.enter_context(paced_executor(setup.work)))
        rounds = Rounds(board, solve_context, setup.timeouts, heard, setup.clock)
        running = Running(
            _url(setup.address, listener),
            (threading.Thread(target=web.run, args=([listener],), name="web", daemon=True), *duties),
        )
        for thread in running.threads:
            thread.start()
        log("listening", url=running.url, market=board.name, database=board.server.name, operator_key=key.public.id)
        try:
            yield running
        finally:
            stopping.set()
            news.end()
            web.should_exit, until = True, time.monotonic() + _GRACE_S + 1
            for thread in running.threads:
                thread.join(max(0.0, until - time.monotonic()))
            log("stopped")


def _web_server(app: Guard, address: Address) -> uvicorn.Server:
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
        ssl_certfile=address.certificate,
        ssl_keyfile=address.certificate_key,
    )
    try:
        config.load()
    except (ssl.SSLError, OSError) as error:
        raise InputError(f"the TLS certificate {address.certificate} and its key cannot be used: {error}") from error
    return uvicorn.Server(config)


def _listen(address: Address) -> socket.socket:
    if address.warning:
        log(address.warning, logging.WARNING)
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        listener = socket.create_server((address.host, address.port), family=family, backlog=1024)
    except OSError as error:
        raise InputError(f"cannot listen on {address.host}, port {address.port}: {error.strerror or error}") from error
    # Connections inherit this. Without it, a reply's body waits 40 ms for the acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _url(address: Address, listener: socket.socket) -> str:
    host = f"[{address.host}]" if ":" in address.host else address.host
    return f"{'https' if address.certificate else 'http'}://{host}:{listener.getsockname()[1]}"
