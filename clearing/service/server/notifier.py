"""This module does long polling: a request waits, with no thread of its own, until the ledger has its answer."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from starlette.concurrency import run_in_threadpool

from clearing.service.server.board import Board


class ChangeNotifier:
    """This lets long-polling HTTP requests sleep, and wakes them whenever the ledger database changes."""

    def __init__(self, board: Board) -> None:
        self._loop: asyncio.AbstractEventLoop | None = None
        self._changed = asyncio.Event()
        self._ended = False
        board.listen(self._schedule_wake)

    async def wait_until(self, ready: Callable[[], bool], seconds: float) -> None:
        """Wait until `ready` returns true, or for `seconds` at most.

        `ready` is called in a worker thread: once at the start, and again after each change to the database.
        """
        self._loop, until = asyncio.get_running_loop(), time.monotonic() + seconds
        while (left := until - time.monotonic()) > 0:
            changed = self._changed
            if self._ended or await run_in_threadpool(ready):
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), left)

    def end(self) -> None:
        """Release every long-polling request from its wait, so that the HTTP server can stop."""
        self._ended = True
        self._schedule_wake()

    def _schedule_wake(self) -> None:
        """Ask the event loop to wake the waiting requests. This may be called from any thread."""
        if self._loop:
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._wake)

    def _wake(self) -> None:
        """Wake the requests that are waiting now, and give later ones a new event to wait on."""
        changed, self._changed = self._changed, asyncio.Event()
        changed.set()
