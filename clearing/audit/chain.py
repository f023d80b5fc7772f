"""This module verifies the ledger's hash chain and that it covers every row, in memory that does not grow with it."""

from collections import Counter, defaultdict
from typing import Any

from clearing.audit.findings import AuditReport, Checker
from clearing.store import encodings, scan
from clearing.store.chain import GENESIS, Receipt, entry_hash, row_digest
from clearing.store.connection import Connection, Server

_ENTRIES_AT_ONCE = 50


def verify_chain(server: Server, receipt: Receipt | None, report: AuditReport) -> None:
    """Check that the settlement database's hash chain is intact, and add any findings to `report`.

    A `receipt` records the chain's length and last hash at an earlier time. If one is given, the chain must still match
    it.
    """
    after, length, head = None, 0, GENESIS
    at_receipt = GENESIS if receipt and receipt.length == 0 else None
    while True:
        with server.reading() as connection:  # one short transaction a batch, so that writers are not held up
            entries = scan.entries_after(connection, after, _ENTRIES_AT_ONCE)
            digests = _row_digests(connection, entries, after, report)
        if not entries:
            break
        for *header, stored_hash in entries:
            number, kind, _, day, _, _, previous_hash, _ = header
            check = Checker(report, day, f"entry {number} ({kind})")
            check.equal("number", length + 1, number)
            check.equal("hash of the entry before", head, previous_hash)
            check.equal("hash of its rows", entry_hash(header, digests[number]), stored_hash)
            after, head, length = number, stored_hash, number if isinstance(number, int) else length + 1
            at_receipt = head if receipt and number == receipt.length else at_receipt
            report.entries += 1
    report.receipt = str(Receipt(length, head))
    if receipt:
        found = at_receipt or f"no such entry; the chain has {length}"
        Checker(report, None, "receipt").equal(f"hash of entry {receipt.length}", receipt.head, found)


def _row_digests(
    connection: Connection, entries: list[tuple[Any, ...]], after: object, report: AuditReport
) -> dict[object, list[bytes]]:
    """Return the hashes of the rows that each of `entries` wrote to the database, keyed by entry number.

    An entry is one write in the database's hash-chained log. `after` numbers the entry just before `entries`. Rows that
    the hash chain does not cover are recorded as failures in `report`.
    """
    encoding_of = {entry[0]: encodings.COLUMNS.get(entry[5], {}) for entry in entries}
    kind_of = {entry[0]: entry[1] for entry in entries}
    digests: dict[object, list[bytes]] = defaultdict(list)
    for name, columns in encodings.COLUMNS[encodings.CURRENT].items():
        strays: Counter[object] = Counter()
        for row in scan.rows_between(connection, name, columns.split(), after, entries[-1][0] if entries else None):
            covered = encoding_of.get(row.entry, {}).get(name)
            width = 0 if covered is None else covered.count(" ") + 1  # a later encoding only appends columns
            if width:
                digests[row.entry].append(row_digest(name, row[:width]))
            elif name in encodings.FILLED_BY_UPGRADE and kind_of.get(row.entry) == encodings.FILLED_BY_UPGRADE[name]:
                continue
            if not width or any(value is not None for value in row[width:]):
                strays[row.entry] += 1
        for entry, count in strays.items():
            Checker(report, None, f"table {name}").fail(
                f"rows of entry {entry} that the chain does not cover", 0, count
            )
    return digests
