"""This module makes signed requests, accepts only replies that the operator signed, and retries with backoff."""

import logging
import random
import re
import ssl
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from itertools import count
from pathlib import Path

import httpx

from clearing.market.errors import ClearingError, InputError
from clearing.market.protocol import LEVEL
from clearing.service import signatures
from clearing.service.agent.proxies import proxy_for, unusable_proxy_error
from clearing.service.clock import Clock
from clearing.service.logs import log
from clearing.service.protocol import INSTANCE_HEADER, LEVEL_HEADER, Cause, Refusal, is_loopback
from clearing.signing.keys import PrivateKey, PublicKey

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.05, 5.0
_CONNECT_S, _REPLY_S = 10.0, 45.0
_LONGEST_RETRY_AFTER_S = 300.0
"""The client obeys a `Retry-After` header for at most this many seconds, since a proxy's is not signed."""
_ALARM_S = 30.0
"""The client logs an error once a request has kept failing for this many seconds.

By default that is also when the service stops waiting for a silent area.
"""
_WRONG_CLOCK_S = 30.0
_OUT_OF_DATE = re.compile("has expired|not yet valid")
"""This matches TLS errors about a certificate's dates, which are retried since it may be renewed at any moment."""


class Stopped(ClearingError):
    """This is raised when an area's HTTP client is asked to send a request after it has been closed.

    Closing the client is the way to stop the program that bids for the area.
    """


class AccessError(InputError):
    """This is raised if the operator's HTTP server refuses the client's key, or the wrong server answers.

    No retry would help.
    """


class _Failed(Exception):
    """This is raised when one attempt at an HTTP request has failed, and a retry may succeed."""


@dataclass(frozen=True)
class Contact:
    """This holds what a client needs to reach the operator's HTTP server.

    That is the URL, the client's private key and the operator's public key. `authority` is a file of certificates to
    trust for TLS.
    """

    url: str
    key: PrivateKey
    operator: PublicKey
    authority: Path | None = None


class Client:
    """A client signs its HTTP requests to the market service, and retries them. Threads may share one client.

    If `attempts` is None, it retries until the service answers. `transport` replaces the network, as in a simulation.
    """

    def __init__(
        self,
        contact: Contact,
        attempts: int | None = None,
        clock: Clock | None = None,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self.contact, self._attempts, self.clock = contact, attempts, clock or Clock()
        self.closed = threading.Event()
        self.bytes_sent = self.requests = 0
        self._last_request = self._not_before = self.clock.seconds()
        self._instance: str | None = None
        """This is the random id that the service took at its last start, which each request must sign.

        It is None until a reply signed by the operator has given it.
        """
        self._clock_error = timedelta(0)
        """This is how far this machine's clock is ahead of the service's."""
        try:
            url = httpx.URL(contact.url)
        except httpx.InvalidURL:
            url = httpx.URL()
        if url.scheme not in ("http", "https") or not url.host or url.path != "/" or url.userinfo:
            raise InputError("the service's address must look like https://market.example:8000, with no path")
        if url.scheme == "http" and not is_loopback(url.host):
            log("the service is beyond loopback and has no TLS, so others can read what is sent", logging.WARNING)
        trust = (
            _make_tls_context(contact.authority) if url.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        )
        try:
            self._http = httpx.Client(
                base_url=url, verify=trust, trust_env=False, proxy=proxy_for(url), transport=transport
            )
        except (ImportError, ValueError, httpx.InvalidURL) as error:
            raise unusable_proxy_error(error) from None

    @property
    def idle_s(self) -> float:
        """This is the number of seconds since the last request, or since the end of a `Retry-After` pause if later."""
        return self.clock.seconds() - max(self._last_request, self._not_before)

    def close(self) -> None:
        self.closed.set()
        self._http.close()

    def get(self, path: str, **query: object) -> httpx.Response:
        """Make a signed GET request, with retries, and return the operator's reply."""
        return self._retry_until_answered("GET", path, query, b"", {}, self._attempts)

    def post(self, path: str, body: bytes, headers: Mapping[str, str], **query: object) -> httpx.Response:
        """Make a signed POST request, with retries. It must be idempotent, since it is resent if the reply is lost."""
        return self._retry_until_answered("POST", path, query, body, headers, self._attempts)

    def get_once(self, path: str) -> httpx.Response:
        """Make a signed GET request, with no retry."""
        return self._retry_until_answered("GET", path, {}, b"", {}, 1)

    def _retry_until_answered(
        self,
        method: str,
        path: str,
        query: Mapping[str, object],
        body: bytes,
        headers: Mapping[str, str],
        attempts: int | None,
    ) -> httpx.Response:
        """Repeat a request, with growing pauses, until it succeeds, is refused for good, or runs out of `attempts`."""
        parameters, pause = {name: str(value) for name, value in query.items()}, _FIRST_PAUSE_S
        timeout = httpx.Timeout(_REPLY_S + float(parameters.get("wait", 0)), connect=_CONNECT_S)
        trouble = _FailureLog(path, self.clock)
        for attempt in count(1):
            if self.closed.is_set():
                break
            learnt = self._instance, self._clock_error
            request = self._http.build_request(
                method, path, params=parameters or None, content=body, headers=headers, timeout=timeout
            )
            try:
                response = self._attempt(request, body)
            except _Failed as failure:
                if attempt == attempts:
                    raise InputError(f"the service at {self.contact.url} does not answer: {failure}") from None
                if (self._instance, self._clock_error) != learnt and attempt <= 2:
                    continue  # the reply told how to sign, which is no reason to wait
                wait_s = max(pause * random.uniform(0.5, 1), self._not_before - self.clock.seconds())
                if not self.closed.is_set():
                    trouble.note(str(failure), wait_s)
            else:
                trouble.end()
                return response
            self.clock.pause(wait_s, self.closed)
            pause = min(2 * pause, _LONGEST_PAUSE_S)
        raise Stopped("stopped")

    def _attempt(self, request: httpx.Request, body: bytes) -> httpx.Response:
        """Sign and send a request, and return the reply if it is a success that the operator signed.

        Raise `_Failed` if another attempt may succeed, and otherwise `Refusal` or `AccessError`.
        """
        request.headers.update({INSTANCE_HEADER: self._instance or "unknown", LEVEL_HEADER: str(LEVEL)})
        signed = signatures.Request(request.method, str(request.url), request.headers)
        signatures.sign_request(signed, body, self.contact.key, datetime.now(UTC) - self._clock_error)
        self._last_request = self.clock.seconds()
        try:
            response = self._http.send(request)
        except (httpx.HTTPError, RuntimeError) as error:  # the second, if the client was closed meanwhile
            if "CERTIFICATE_VERIFY_FAILED" in str(error) and not _OUT_OF_DATE.search(str(error)):
                untrusted = f"the service's TLS certificate is not trusted; --tls-ca names one: {error}"
                raise self._wrong_service_error(untrusted) from error
            raise _Failed(f"{type(error).__name__}: {error}") from error
        self.requests += 1
        self.bytes_sent += (
            len(body) + len(request.url.raw_path) + sum(len(n) + len(v) + 4 for n, v in request.headers.raw)
        )
        if not response.is_success and (asked_s := _retry_after(response)):
            self._not_before = self.clock.seconds() + min(asked_s, _LONGEST_RETRY_AFTER_S)
        signed_at = self._check_origin(
            signatures.Reply(response.status_code, response.headers, signed), response.content
        )
        self._instance = response.headers[INSTANCE_HEADER]
        if response.is_success:
            return response
        refused = response.json()
        cause = Cause(refused["error"]) if refused["error"] in tuple(Cause) else Cause.INVALID
        if cause == Cause.OUTDATED:
            self._follow_clock(signed_at)
        if cause.is_retryable:
            raise _Failed(refused["message"])
        if cause in (Cause.UNKNOWN_KEY, Cause.REVOKED_KEY):
            raise AccessError(f"the service refuses key {self.contact.key.public_key.id}: {refused['message']}")
        raise Refusal(cause, refused["message"])

    def _check_origin(self, reply: signatures.Reply, body: bytes) -> int:
        """Verify the operator's signature on a reply, and return the Unix time at which it was signed.

        An unsigned reply may be a proxy's, and so raises an error that leads to a retry.
        """
        signer, signed_at = signatures.reply_signer(reply, body, self.contact.operator)
        if signer not in (None, self.contact.operator.id):
            raise self._wrong_service_error(
                f"the service signs with key {signer!r:.40}, and --operator names key {self.contact.operator.id}"
            )
        if signed_at is None:
            raise _Failed(
                f"a reply with status {reply.status_code} lacks the operator's signature for this request, "
                "so it comes from a proxy or from another server"
            )
        return signed_at

    def _wrong_service_error(self, cause: str) -> Exception:
        """Return the exception to raise when a reply comes from a server other than the market operator's.

        On first contact the set-up must be wrong, so the error is fatal. Later it is a network fault, and is retried.
        """
        return AccessError(cause) if self._instance is None else _Failed(cause)

    def _follow_clock(self, signed_at: int) -> None:
        """Correct the timestamps of future signed requests, if this machine's clock is far from the server's.

        `signed_at` is the Unix time in the server's reply. That reply cannot be a replay, since its signature covers
        our request.
        """
        error = timedelta(seconds=round(datetime.now(UTC).timestamp() - signed_at))
        if abs(error - self._clock_error).total_seconds() > _WRONG_CLOCK_S:
            self._clock_error = error
            if abs(error).total_seconds() > _WRONG_CLOCK_S:
                log("the clock is wrong", logging.ERROR, seconds_ahead=error.total_seconds())


class _FailureLog:
    """This logs the failed attempts of one request: a warning for each new cause, and one error if they persist."""

    def __init__(self, path: str, clock: Clock) -> None:
        self._path, self._clock, self._began = path, clock, clock.seconds()
        self._told: str | None = None
        self._alarmed = False

    def note(self, cause: str, wait_s: float) -> None:
        """Log a request's failed attempt as a warning, unless the previous attempt failed for the same `cause`.

        Once the failures have lasted too long, counting the `wait_s` seconds until the next retry, also log one error.
        """
        if cause != self._told:
            log("retrying", logging.WARNING, path=self._path, cause=cause)
        self._told, failing_s = cause, self._clock.seconds() - self._began
        if not self._alarmed and failing_s + wait_s > _ALARM_S:
            self._alarmed = True
            log("the service cannot be reached", logging.ERROR, path=self._path, seconds=round(failing_s), cause=cause)

    def end(self) -> None:
        """Log that the operator's HTTP server answers again, if it had been logged as unreachable."""
        if self._alarmed:
            log("the service answers again")


def _retry_after(response: httpx.Response) -> float:
    """Return the seconds that a reply asks us to wait, given as a number or as a date (RFC 9110, 10.2.3), or 0."""
    asked, sent = (response.headers.get(name, "").strip() for name in ("retry-after", "date"))
    try:
        if asked.isascii() and asked.isdigit():
            return float(asked)
        now = parsedate_to_datetime(sent) if sent else datetime.now(UTC)
        return max(0.0, (parsedate_to_datetime(asked) - now).total_seconds())
    except (ValueError, TypeError, OverflowError):
        return 0.0


def _make_tls_context(authority: Path | None) -> ssl.SSLContext:
    """Return a TLS context that trusts the certificates in `authority`, or without that the system's."""
    try:
        return ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"{authority} cannot be read as certificates: {error}") from error
