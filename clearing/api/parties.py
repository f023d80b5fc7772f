"""Areas and auditors call these functions to work with a live market's service, with no database of their own.

The operator's functions are methods of `Ledger`.
"""

from pathlib import Path
from typing import Any

from clearing.api import explaining, live
from clearing.api.context import Context, Day
from clearing.audit.findings import AuditReport
from clearing.market.errors import InputError
from clearing.market.options import Options


def keygen(out: str | Path) -> str:
    """Write a private key, and its public key with `.pub` added to the name, and return the key's fingerprint."""
    return live.keygen(Path(out)).key


def agent(
    case: str | Path,
    area: str,
    day: Day,
    *,
    url: str,
    key: str | Path,
    operator: str | Path,
    state: str | Path,
    out: str | Path | None = None,
    options: Options | None = None,
    workers: int | None = None,
    tls_ca: str | Path | None = None,
) -> dict[str, Any] | None:
    """Bid for an area on one day at the operator's HTTP server, and return its signed settlement statement.

    Return None if the market cleared without the area. Raise `InputError` if the statement does not verify. `key` is
    the area's private key file, `operator` the operator's public key file, and `state` a working folder.

    Only three `options` apply: `direct` (submit only Benders cuts), `moves` (also submit alternative schedules for
    single units) and `reuse` (start from earlier days' UC solutions).
    """
    remote, done = live.Remote(url, Path(key), Path(operator), optional_path(tls_ca)), list["live.DayDone"]()
    context = Context(workers=workers)
    live.agent(context, Path(case), area, remote, Path(state), options, day, optional_path(out), done.append)
    for finding in done[0].checked.findings:
        raise InputError(f"{finding.record}: expected {finding.expected}, found {finding.found}")
    return done[0].statement


def verify(
    statement: str | Path, operator: str | Path, case: str | Path | None = None, state: str | Path | None = None
) -> AuditReport:
    """Verify a signed settlement statement's file with the operator's public key file, and return the findings.

    This works offline. With the area's `case` and `state` folders, it also checks the schedule and cost.
    """
    return live.verify(Context(), Path(statement), Path(operator), optional_path(case), optional_path(state))


def fetch(path: str, *, url: str, key: str | Path, operator: str | Path, tls_ca: str | Path | None = None) -> bytes:
    """Make a signed GET request for `path` to the operator's HTTP service at `url`, and return the reply's body.

    `key` is the caller's private key file, and `operator` the operator's public key file.
    """
    return live.fetch(live.Remote(url, Path(key), Path(operator), optional_path(tls_ca)), path)


def explain(
    day: Day,
    area: str,
    revision: int | None = None,
    against: int | Day | None = None,
    *,
    url: str,
    key: str | Path,
    operator: str | Path,
    tls_ca: str | Path | None = None,
) -> explaining.Explanation:
    """Fetch a breakdown of an area's payment for a day from the operator's HTTP service at `url`.

    With `against`, another day or another settlement (revision) number, break down the difference in payment. `key` is
    the caller's private key file, and `operator` the operator's public key file.
    """
    remote = live.Remote(url, Path(key), Path(operator), optional_path(tls_ca))
    return explaining.ask_service(remote, day, area, revision, against)


def optional_path(path: str | Path | None) -> Path | None:
    return None if path is None else Path(path)
