"""Long polling: a request waits, with no thread of its own, until the ledger has what it asks for."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from starlette.concurrency import run_in_threadpool

from clearing.service.server.board import Board


class News:
    def __init__(self, board: Board) -> None:
        self._loop: asyncio.AbstractEventLoop | None = None
        self._changed = asyncio.Event()
        self._ended = False
        board.listen(self._tell)

    async def wait_until(self, ready: Callable[[], bool], seconds: float) -> None:
        """`ready` runs in a thread, now and after each change of the ledger."""
        self._loop, until = asyncio.get_running_loop(), time.monotonic() + seconds
        while (left := until - time.monotonic()) > 0:
            changed = self._changed
            if self._ended or await run_in_threadpool(ready):
                return
            with suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), left)

    def end(self) -> None:
        """Lets every waiting request go, so that the service can stop."""
        self._ended = True
        self._tell()

    def _tell(self) -> None:
        if self._loop:
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._wake)

    def _wake(self) -> None:
        changed, self._changed = self._changed, asyncio.Event()
        changed.set()
