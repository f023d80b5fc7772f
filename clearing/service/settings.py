"""These settings say where the service listens, how long it waits for an area, and how much it takes from one."""

from dataclasses import dataclass
from pathlib import Path

from clearing.market import limits
from clearing.market.errors import InputError
from clearing.service.protocol import is_loopback


@dataclass(frozen=True)
class Address:
    """This is the host and port on which the operator's HTTP server listens.

    Port 0 picks any free port. If a TLS certificate is given, the server accepts only TLS connections.
    """

    host: str = "127.0.0.1"
    port: int = 8000
    certificate: Path | None = None
    certificate_key: Path | None = None

    @property
    def warning(self) -> str | None:
        """This is a warning if the HTTP server would listen on a non-loopback address without TLS, or else None."""
        if self.certificate or is_loopback(self.host):
            return None
        return (
            f"listening on {self.host}, beyond loopback, without TLS: anyone on the path can read the areas' "
            "submissions and statements; give --tls-cert and --tls-key"
        )


@dataclass(frozen=True)
class Timeouts:
    """These limit, in seconds, how long the operator's server waits for an area and optimises a market day."""

    silence_s: float = 30.0
    """The service stops waiting for an area's answer after this many seconds without any request from the area.

    An area's agent sends heartbeats while it solves.
    """
    answer_s: float = 900.0
    """An area has this many seconds to answer the coordinator's requests of one round."""
    overtime_s: float = 3600.0
    """The optimisation rounds may go on for this many seconds after gate closure, before the day is settled anyway."""

    def __post_init__(self) -> None:
        if not all(0 < seconds < 1e7 for seconds in (self.silence_s, self.answer_s, self.overtime_s)):
            raise InputError("--silence, --answer-within and --overtime must be positive numbers of seconds")

    @property
    def heartbeat_s(self) -> float:
        """An area sends a heartbeat at this interval, in seconds. Two can be lost in a row without a timeout."""
        return self.silence_s / 4


@dataclass(frozen=True)
class RequestLimits:
    """These limit the size and rate of HTTP requests to the service.

    Rates apply to each signing key, and to each network address that sends requests without a valid key.
    """

    body_bytes: int = 128 * 2**20
    unpacked_bytes: int = limits.EXCHANGE_BYTES
    versions_a_day: int = 2000
    requests_a_second: float = 100.0
    burst: int = 300
    uploads_at_once: int = 4
    stalled_s: float = 30.0
    """An upload is dropped after this many seconds without a byte."""
    upload_age_s: float = 3600.0
    """An upload's signature may be this many seconds old, since a proxy may hold it until it has the whole body."""
    clock_skew_s: float = 60.0
    """The time in a request's signature may differ from the service's clock by this many seconds."""
