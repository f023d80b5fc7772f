"""This module watches the service's transactions, to know when the service could not do its work.

Time in which the service is down, or its ledger is locked or out of reach, must never count against an area.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime

from clearing.market.errors import StoreError
from clearing.service.clock import Clock
from clearing.store.connection import Connection, Server

_INTERRUPTION_S = 2.0
"""A wait of more than this many seconds for the ledger database counts as an outage of the service."""
_TURN_S = 30.0
"""A database write waits at most this many seconds for another thread's, which is less than a client's timeout."""


@dataclass(frozen=True)
class Recovery:
    """This is the moment at which the operator's HTTP server started or last recovered from downtime.

    A locked database, for example, counts as downtime.
    """

    at: datetime
    seconds: float
    """This is the time of the service's start or recovery on the monotonic clock, `Clock.seconds`."""
    head: int | None = None
    """This is the number of ledger entries when the service started or recovered, or None until the ledger is read."""

    def came_after(self, entry: int) -> bool:
        """Say whether the operator's server started or recovered from an outage after a database entry was written.

        `entry` is that entry's sequence number. After a start or recovery, the answer is always True until the database
        has been read.
        """
        return self.head is None or entry <= self.head


class Uptime:
    """This provides the HTTP server's database transactions, and notes when the database fails or is slow.

    Only one thread writes at a time, so that a locked database ties up only one connection.
    """

    def __init__(self, server: Server, clock: Clock) -> None:
        self._server, self._clock = server, clock
        self._turn = threading.Lock()
        self._waiting: dict[object, float] = {}
        self.recovery = Recovery(clock.now(), clock.seconds())

    @property
    def blocked_s(self) -> float:
        """This is how many seconds the longest-waiting thread has been waiting for the database, or 0 if none is."""
        now = self._clock.seconds()
        return now - min(self._waiting.copy().values(), default=now)

    def note_interruption(self) -> None:
        """Record that the operator's HTTP server has just recovered from downtime, so that timeouts count from now."""
        self.recovery = Recovery(self._clock.now(), self._clock.seconds())

    def note_head(self, head: int) -> None:
        """Record how many entries the database held (`head`) when the HTTP server started or last recovered.

        Only the first call after each start or recovery counts. Those entries are taken to date from before the
        downtime.
        """
        if self.recovery.head is None:
            self.recovery = replace(self.recovery, head=head)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Provide a read-only transaction, timed so that the health check can report a long wait for the database."""
        with self.time_block(vital=False), self._server.reading() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """Provide a write transaction, to one thread at a time. A database error is recorded as a service outage."""
        try:
            with self._hold_write_lock(), self._enter_timed(self._server.writing()) as connection:
                yield connection
        except StoreError:
            self.note_interruption()
            raise

    @contextmanager
    def _hold_write_lock(self) -> Iterator[None]:
        """Hold the lock that lets one thread write, or raise `StoreError` after waiting too long for it."""
        if not self._turn.acquire(timeout=_TURN_S):
            raise StoreError(f"another write to the ledger has been waiting for {_TURN_S:g} s")
        try:
            yield
        finally:
            self._turn.release()

    @contextmanager
    def _enter_timed(self, transaction: AbstractContextManager[Connection]) -> Iterator[Connection]:
        """Enter a database transaction, and record an outage if acquiring its lock fails or is slow.

        The rest of the transaction is not timed, since a large write may rightly take long.
        """
        with ExitStack() as stack:
            with self.time_block():
                connection = stack.enter_context(transaction)
            yield connection

    @contextmanager
    def time_block(self, vital: bool = True) -> Iterator[None]:
        """Time a `with` block that uses the database, so that the server's health check can report a long wait.

        If `vital` is true, a block that raises or is slow is also recorded as an outage of the server.
        """
        token, failed = object(), True
        self._waiting[token] = self._clock.seconds()
        try:
            yield
            failed = False
        finally:
            waited = self._clock.seconds() - self._waiting.pop(token)
            if vital and (failed or waited > _INTERRUPTION_S):
                self.note_interruption()
