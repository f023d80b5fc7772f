"""This module checks that a ledger still has the tables, keys, append-only triggers and views of its migrations."""

from clearing.audit.findings import AuditReport, Checker
from clearing.store.connection import Server
from clearing.store.structure import structures

_SHOWN = 120


def check_structure(server: Server, report: AuditReport) -> bool:
    """Check the database's tables, keys, triggers and views against the expected schema.

    Return False if a table or column is missing, since the rows cannot then be audited.
    """
    both = structures(server)
    gone = {owner for owner, _ in both.expected} - {owner for owner, _ in both.found}
    for owner in sorted(gone):
        Checker(report, None, owner).fail("existence", "present", "missing")
    for element in sorted(both.expected.keys() | both.found.keys()):
        (owner, part), expected, found = element, both.expected.get(element), both.found.get(element)
        if expected != found and owner not in gone:
            Checker(report, None, owner).fail(part, *_excerpt_difference(expected or "none", found or "missing"))
    if both.unchecked:
        report.notes.append(both.unchecked)
    if not both.readable:
        report.notes.append("a table or column is missing, so no row was checked; restore a backup")
    return both.readable


def _excerpt_difference(*texts: str) -> list[str]:
    """Shorten two texts to the stretch around their first difference."""
    shared = next((n for n, (one, other) in enumerate(zip(*texts, strict=False)) if one != other), min(map(len, texts)))
    start = max(0, shared - _SHOWN // 3) if max(map(len, texts)) > _SHOWN else 0
    return ["…" * (start > 0) + text[start : start + _SHOWN] + "…" * (len(text) > start + _SHOWN) for text in texts]
