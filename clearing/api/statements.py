"""This module signs an area's settlement statement for one day, from the ledger and without the HTTP service."""

from pathlib import Path
from typing import Any

from clearing.api.context import Context, Day
from clearing.roles.operator.queries import Queries, require_participant
from clearing.service.agent.records import write_statement
from clearing.service.statements import signed_statement
from clearing.signing.keys import read_private_key
from clearing.store.signatures import signed_versions


def sign_statement(
    context: Context, area: str, day: Day, key: str | Path, out: str | Path | None = None, revision: int | None = None
) -> dict[str, Any]:
    """Return an area's settlement statement for a day, signed with the operator's private key file `key`.

    It is the statement that the HTTP service would give. `out` names a file to write it to as well.
    """
    signer, server = read_private_key(Path(key)), context.server()
    found = Queries(server, context.market).show(context.day(day), revision)
    require_participant(found, area)
    settled, version = found.settlement, found.basis.submissions[area].version
    with server.reading() as connection:
        (cleared,) = signed_versions(connection, settled.market, settled.day, area, version)
    statement = signed_statement(found, cleared, signer)
    if out is not None:
        write_statement(Path(out), statement)
    return statement
