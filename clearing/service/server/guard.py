"""Only a fresh request, signed with an admitted key and within the limits, gets past this guard to the routes.

Headers are checked before the body is read, so no one without a key can make the service hold a body in memory.
"""

import asyncio
import json
import logging
import secrets
import time
from collections import Counter, defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass, field

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from clearing.market.errors import StoreError
from clearing.market.limits import megabytes
from clearing.service import signatures
from clearing.service.clock import Clock
from clearing.service.logs import log
from clearing.service.protocol import INSTANCE_HEADER, Cause, Refusal
from clearing.service.server.board import Board
from clearing.service.settings import RequestLimits
from clearing.signing.keys import PrivateKey, PublicKey
from clearing.store.admissions import Admission

PUBLIC_PATHS = ("/", "/health", "/openapi.json")
_MOST_SENDERS = 10_000
_ALWAYS = {"cache-control": "no-store", "x-content-type-options": "nosniff"}


class RateLimit:
    """This limits each sender's rate of requests with a token bucket."""

    def __init__(self, per_second: float, burst: int) -> None:
        self._per_second, self._burst = per_second, burst
        self._buckets: dict[str, tuple[float, float]] = {}

    def tokens_left(self, sender: str, now: float) -> float:
        """Return how many requests the sender may make at once, at the time `now`."""
        tokens, then = self._buckets.get(sender, (self._burst, now))
        return min(self._burst, tokens + (now - then) * self._per_second)

    def take(self, sender: str, now: float) -> None:
        """Count one request against the sender's rate limit, or raise `Refusal` if that limit has been reached."""
        if (tokens := self.tokens_left(sender, now)) < 1:
            raise Refusal(Cause.TOO_MANY_REQUESTS, f"the limit is {self._per_second:g} requests a second")
        self._buckets.pop(sender, None)
        self._buckets[sender] = tokens - 1, now
        if len(self._buckets) > _MOST_SENDERS:
            del self._buckets[next(iter(self._buckets))]


class Nonces:
    """This stops replayed HTTP requests by remembering the nonce of each signature until the signature expires.

    A signature may be dated up to `skew_s` seconds ahead of the server's clock, or `age_s` seconds behind it. `age_s`
    defaults to `skew_s`.
    """

    def __init__(self, skew_s: float, age_s: float | None = None) -> None:
        self._skew_s, self._age_s = skew_s, age_s or skew_s
        self._seen: set[tuple[str, str]] = set()
        self._in_order: deque[tuple[int, tuple[str, str]]] = deque()
        self._forgotten = 0
        """This is the creation time of the newest signature that has been dropped from memory.

        Signatures up to this time are refused, so that a clock that steps back allows no replay.
        """

    def use(self, key_id: str, nonce: str, created: int, now: float) -> None:
        """Record a signature's nonce, or raise `Refusal` if it was used before or its time is out of range."""
        while self._in_order and self._in_order[0][0] < now - self._age_s:
            made, used = self._in_order.popleft()
            self._seen.remove(used)
            self._forgotten = max(self._forgotten, made)
        if not -self._age_s <= created - now <= self._skew_s or created <= self._forgotten:
            raise Refusal(
                Cause.OUTDATED,
                f"the signature's time is {created - now:+.0f} s from the service's, "
                f"and the limit is {self._skew_s if created > now else self._age_s:g} s; check the clock",
            )
        if (key_id, nonce) in self._seen:
            raise Refusal(Cause.REPLAYED, "this request has been made before")
        self._seen.add((key_id, nonce))
        self._in_order.append((created, (key_id, nonce)))


@dataclass
class _Exchange:
    """This holds one HTTP request, and the reply to it while that is being built."""

    request: signatures.Request
    address: str
    sender: Admission | None = None
    received: int = 0
    status: int = 500
    headers: dict[str, str] = field(default_factory=dict)
    body: bytes = b""
    refused: Cause | None = None
    abandoned: bool = False
    """This is true if the service gave up reading the request's body, so that the connection must be closed."""

    async def collect(self, message: Message) -> None:
        """Add an ASGI message from a route to the reply, which is held back until it can be signed."""
        if message["type"] == "http.response.start":
            self.status, self.headers = message["status"], dict(Headers(raw=message["headers"]))
        else:
            self.body += message.get("body", b"")

    def refuse(self, refusal: Refusal) -> None:
        """Replace the pending reply with a JSON error that gives the refusal's cause, message and HTTP status."""
        self.refused, self.status = refusal.cause, refusal.cause.status
        self.body = json.dumps({"error": refusal.cause, "message": str(refusal)}).encode()
        self.headers = {"content-type": "application/json", "content-length": str(len(self.body))}
        if refusal.cause in (Cause.TOO_MANY_REQUESTS, Cause.UNAVAILABLE):
            self.headers["retry-after"] = "1"
        if self.abandoned:
            self.headers["connection"] = "close"


class Guard:
    """This ASGI middleware authenticates each request, limits its size and rate, and signs each reply.

    Routes find the authenticated party in `request.state.sender`. The guard writes the time of each area's last request
    into the dict `heard`.
    """

    def __init__(
        self, app: ASGIApp, board: Board, key: PrivateKey, limits: RequestLimits, heard: dict[str, float], clock: Clock
    ) -> None:
        self._app, self._board, self._key, self._limits = app, board, key, limits
        self._heard, self._clock = heard, clock
        self._instance = secrets.token_hex(16)
        self._nonces = Nonces(limits.clock_skew_s)
        self._upload_nonces = Nonces(limits.clock_skew_s, limits.upload_age_s)
        self._by_key, self._by_address = (RateLimit(limits.requests_a_second, limits.burst) for _ in range(2))
        self._uploads: Counter[str] = Counter()
        self._arriving: defaultdict[str, list[asyncio.Timeout]] = defaultdict(list)
        """This maps each signing key's id to the timeouts of its uploads that are still arriving, oldest first."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, path = time.monotonic(), scope["raw_path"].decode("latin-1")  # RFC 9421, 2.2.6: as it was sent
        url = f"http://service{path}?{scope['query_string'].decode('latin-1')}"
        request = signatures.Request(scope["method"], url, dict(Headers(scope=scope)))
        exchange = _Exchange(request, (scope.get("client") or ("",))[0])
        try:
            await self._check_and_forward(scope, receive, exchange)
        except Refusal as refusal:
            exchange.refuse(refusal)
        except Exception as error:  # its text is for the operator's log alone
            log("request failed", logging.ERROR, not isinstance(error, StoreError), path=path[:200], error=str(error))
            exchange.refuse(Refusal(Cause.UNAVAILABLE, "the service could not do this; its log says why"))
        await self._send_reply(exchange, send)
        if scope["path"] != "/health":
            log(
                "request",
                method=request.method,
                path=path[:200],
                status=exchange.status,
                refused=exchange.refused,
                party=exchange.sender and exchange.sender.name,
                address=exchange.address,
                received=exchange.received,
                sent=len(exchange.body),
                seconds=round(time.monotonic() - began, 3),
            )
        return None

    async def _check_and_forward(self, scope: Scope, receive: Receive, exchange: _Exchange) -> None:
        """Check a request's size, signature and role, read its body, and hand it to the routes, or raise `Refusal`."""
        method = exchange.request.method
        most = self._limits.body_bytes if method == "POST" else 0
        if int(exchange.request.headers.get("content-length", 0)) > most:
            raise self._too_large_refusal()
        if scope["path"] in PUBLIC_PATHS and method in ("GET", "HEAD"):
            if scope["path"] != "/health":
                self._by_address.take(exchange.address, time.monotonic())
            return await self._app(scope, receive, exchange.collect)
        signed, sender = await self._authenticate(exchange)
        uploading = method != "GET"
        if uploading and sender.role != "area":
            raise Refusal(Cause.FORBIDDEN, "an auditor may read, and write nothing")
        if uploading and self._uploads[sender.key_id] >= self._limits.uploads_at_once:
            self._drop_oldest_upload(sender.key_id)
        self._uploads[sender.key_id] += uploading
        try:
            body = await self._read_body(receive, most, exchange, self._arriving[sender.key_id] if uploading else [])
            signed.check_body(body)
            scope["state"] = {**scope.get("state", {}), "sender": sender, "body": body}
            await self._app(scope, receive, exchange.collect)
        finally:
            self._uploads[sender.key_id] -= uploading
        if not uploading:  # a request that waited for news may have outlived its key
            self._require_admission(sender.key_id)
        return None

    async def _authenticate(self, exchange: _Exchange) -> tuple[signatures.Signed, Admission]:
        """Return a request's verified signature and its sender, or raise `Refusal`.

        Only a valid request counts towards its key's rate limit, so no one can use up another party's allowance.
        An invalid request counts towards the limit of its network address.
        """
        request = exchange.request
        if "signature" in request.headers and self._by_address.tokens_left(exchange.address, time.monotonic()) >= 1:
            await run_in_threadpool(self._board.refresh)
        try:
            keys = {key_id: PublicKey(each.public_key) for key_id, each in self._board.keys.items()}
            signed = signatures.check_request(request, keys)
            sender = exchange.sender = self._require_admission(signed.key_id)
            if request.headers[INSTANCE_HEADER] != self._instance:
                raise Refusal(Cause.OTHER_INSTANCE, f"sign the request with the {INSTANCE_HEADER} of this reply")
            nonces = self._upload_nonces if request.method == "POST" else self._nonces
            nonces.use(signed.key_id, signed.nonce, signed.created, time.time())
        except Refusal:
            self._by_address.take(exchange.address, time.monotonic())
            raise
        self._by_key.take(signed.key_id, time.monotonic())
        if sender.role == "area":
            self._heard[sender.name] = self._clock.seconds()
        return signed, sender

    def _require_admission(self, key_id: str) -> Admission:
        """Return the record of who owns a signing key. Raise `Refusal` if the key has been revoked."""
        if (admission := self._board.keys[key_id]).revoked_at is not None:
            raise Refusal(Cause.REVOKED_KEY, "the key has been revoked")
        return admission

    def _drop_oldest_upload(self, key_id: str) -> None:
        """Abort a sender's oldest unfinished upload, whose connection is most likely dead, to make room for a new one.

        If all of the sender's uploads have fully arrived, raise `Refusal` to reject the new one instead.
        """
        if not (arriving := self._arriving[key_id]):
            raise Refusal(Cause.TOO_MANY_REQUESTS, f"the limit is {self._limits.uploads_at_once} uploads at once")
        if not (timer := arriving.pop(0)).expired():
            timer.reschedule(0)

    async def _read_body(
        self, receive: Receive, most: int, exchange: _Exchange, arriving: list[asyncio.Timeout]
    ) -> bytes:
        """Read and return a request's whole body, or raise `Refusal` if it stalls or exceeds `most` bytes.

        `arriving` lists the timers of reads in progress. Another task can abort a read by removing its timer.
        """
        chunks, more = [], True
        arriving.append(timer := asyncio.timeout(None))
        try:
            async with timer:
                while more:
                    if timer not in arriving:
                        raise TimeoutError
                    timer.reschedule(asyncio.get_running_loop().time() + self._limits.stalled_s)
                    message = await receive()
                    if message["type"] != "http.request":
                        raise Refusal(Cause.BAD_SIGNATURE, "the body was cut short")
                    chunks.append(message.get("body", b""))
                    more, exchange.received = message.get("more_body", False), exchange.received + len(chunks[-1])
                    if exchange.received > most:
                        raise self._too_large_refusal()
        except TimeoutError:
            exchange.abandoned = True
            raise Refusal(Cause.UNAVAILABLE, "the body stopped coming; send it again") from None
        finally:
            if timer in arriving:
                arriving.remove(timer)
        return b"".join(chunks)

    def _too_large_refusal(self) -> Refusal:
        return Refusal(Cause.TOO_LARGE, f"only a POST has a body, of at most {megabytes(self._limits.body_bytes)}")

    async def _send_reply(self, exchange: _Exchange, send: Send) -> None:
        """Send the HTTP reply held in `exchange`, with the operator's signature if the request was signed."""
        headers = {**exchange.headers, **_ALWAYS, INSTANCE_HEADER: self._instance}
        if "signature" in exchange.request.headers:
            with suppress(Exception):  # a request may be too malformed to be quoted in a signature
                reply = signatures.Reply(exchange.status, headers, exchange.request)
                signatures.sign_reply(reply, exchange.body, self._key)
        raw = [(name.lower().encode(), value.encode()) for name, value in headers.items()]
        await send({"type": "http.response.start", "status": exchange.status, "headers": raw})
        await send({"type": "http.response.body", "body": exchange.body})
