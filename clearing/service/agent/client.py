"""Makes signed requests, accepts only replies that the operator signed, and retries with backoff."""

import logging
import random
import ssl
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import httpx

from clearing.market.errors import ClearingError, InputError
from clearing.service import signatures
from clearing.service.logs import log
from clearing.service.protocol import INSTANCE_HEADER, Cause, Refusal, is_loopback
from clearing.signing.keys import PrivateKey, PublicKey

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.05, 5.0
_CONNECT_S, _REPLY_S = 10.0, 45.0
_FOREIGN_REPLIES = 5
"""After so many in a row that no clearing service gave, the address is taken to be wrong."""


class Stopped(ClearingError):
    """The client was closed while it waited."""


class Shunned(InputError):
    """The service refuses the key, or is not the operator's. Trying again, or another day, would not help."""


class _Failed(Exception):
    """One attempt failed, and another may succeed."""


@dataclass(frozen=True)
class Contact:
    """Where the service is, and both sides' keys. `authority` is a file of certificates to trust for TLS."""

    url: str
    key: PrivateKey
    operator: PublicKey
    authority: Path | None = None


class Client:
    """Safe to share between threads. `attempts` of None goes on until the service answers."""

    def __init__(self, contact: Contact, attempts: int | None = None) -> None:
        self.contact, self._attempts = contact, attempts
        self.closed = threading.Event()
        self.bytes_sent = self.requests = 0
        self.last_request = time.monotonic()
        self._instance, self._foreign = "unknown", 0
        try:
            url = httpx.URL(contact.url)
        except httpx.InvalidURL:
            url = httpx.URL()
        if url.scheme not in ("http", "https") or not url.host or url.path != "/" or url.userinfo:
            raise InputError("the service's address must look like https://market.example:8000, with no path")
        if url.scheme == "http" and not is_loopback(url.host):
            log("the service is beyond loopback and has no TLS, so others can read what is sent", logging.WARNING)
        trust = _trust(contact.authority) if url.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._http = httpx.Client(base_url=url, verify=trust, trust_env=not is_loopback(url.host))

    def close(self) -> None:
        self.closed.set()
        self._http.close()

    def get(self, path: str, **query: object) -> httpx.Response:
        return self._until_answered("GET", path, query, b"", {}, self._attempts)

    def post(self, path: str, body: bytes, headers: Mapping[str, str]) -> httpx.Response:
        """Only for what is safe to repeat, as a lost reply makes it go again."""
        return self._until_answered("POST", path, {}, body, headers, self._attempts)

    def get_once(self, path: str) -> httpx.Response:
        return self._until_answered("GET", path, {}, b"", {}, 1)

    def _until_answered(
        self,
        method: str,
        path: str,
        query: Mapping[str, object],
        body: bytes,
        headers: Mapping[str, str],
        attempts: int | None,
    ) -> httpx.Response:
        parameters, pause, told = {name: str(value) for name, value in query.items()}, _FIRST_PAUSE_S, None
        timeout = httpx.Timeout(_REPLY_S + float(parameters.get("wait", 0)), connect=_CONNECT_S)
        for attempt in count(1):
            if self.closed.is_set():
                break
            instance = self._instance
            request = self._http.build_request(
                method, path, params=parameters or None, content=body, headers=headers, timeout=timeout
            )
            try:
                return self._attempt(request, body)
            except _Failed as failure:
                if attempt == attempts:
                    raise InputError(f"the service at {self.contact.url} does not answer: {failure}") from None
                if self._instance != instance and attempt == 1:
                    continue  # the service has started anew, which is no reason to wait
                if str(failure) != told and not self.closed.is_set():
                    log("retrying", logging.WARNING, path=path, cause=(told := str(failure)))
            self.closed.wait(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, _LONGEST_PAUSE_S)
        raise Stopped("stopped")

    def _attempt(self, request: httpx.Request, body: bytes) -> httpx.Response:
        request.headers[INSTANCE_HEADER] = self._instance
        signed = signatures.Request(request.method, str(request.url), request.headers)
        signatures.sign_request(signed, body, self.contact.key)
        self.last_request = time.monotonic()
        try:
            response = self._http.send(request)
        except (httpx.HTTPError, RuntimeError) as error:  # the second, if the client was closed meanwhile
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise Shunned(f"the service's TLS certificate is not trusted; --tls-ca names one: {error}") from error
            raise _Failed(f"{type(error).__name__}: {error}") from error
        self.requests += 1
        self.bytes_sent += (
            len(body) + len(request.url.raw_path) + sum(len(n) + len(v) + 4 for n, v in request.headers.raw)
        )
        self._check_origin(signatures.Reply(response.status_code, response.headers, signed), response.content)
        self._instance = response.headers[INSTANCE_HEADER]
        if response.is_success:
            return response
        refused = response.json()
        cause = Cause(refused["error"]) if refused["error"] in tuple(Cause) else Cause.INVALID
        if cause.may_pass:
            raise _Failed(refused["message"])
        if cause in (Cause.UNKNOWN_KEY, Cause.REVOKED_KEY):
            raise Shunned(f"the service refuses key {self.contact.key.public.id}: {refused['message']}")
        raise Refusal(cause, refused["message"])

    def _check_origin(self, reply: signatures.Reply, body: bytes) -> None:
        signer = signatures.reply_signer(reply, body, self.contact.operator)
        foreign = "signature" not in reply.headers and reply.status_code < 500 and reply.status_code not in (408, 429)
        self._foreign = self._foreign + 1 if foreign else 0
        if self._foreign >= _FOREIGN_REPLIES:
            raise Shunned(f"{self.contact.url} answers {reply.status_code} unsigned, so it is not a clearing service")
        if signer is None:
            raise _Failed(f"a reply with status {reply.status_code} lacks the operator's signature for this request")
        if signer != self.contact.operator.id:
            raise Shunned(
                f"the service signs with key {signer!r:.40}, and --operator names key {self.contact.operator.id}"
            )


def _trust(authority: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"{authority} cannot be read as certificates: {error}") from error
