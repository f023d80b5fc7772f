"""This module runs the audit, which recomputes the stored settlements and verifies the ledger's hash chain."""

from clearing.api.context import CaseOrFolder, Context, Day
from clearing.audit import ledger
from clearing.audit.findings import AuditReport
from clearing.roles.results import read_receipt

__all__ = ["AuditReport", "audit"]


def audit(
    context: Context,
    first: Day | None = None,
    last: Day | None = None,
    *,
    case: "CaseOrFolder | None" = None,
    area: str | None = None,
    resolve: bool = False,
    receipt: str | None = None,
) -> AuditReport:
    """Recompute the stored settlements of the days from `first` to `last`, and report any discrepancies.

    A `case` (input data) adds a check of the unit schedules, for one `area` or all. `resolve` solves the stored
    submissions again. `receipt` is the settlement database's length and hash, saved earlier as "LENGTH:HASH", or a file
    with that text. It is used to detect rewritten history.
    """
    read = None if case is None else context.case(case, None if area is None else [area])
    server, kept = context.server(), None if receipt is None else read_receipt(receipt)
    return ledger.audit(
        server, ledger.AuditScope(context.market, *context.days(first, last, read), read, resolve, kept)
    )
