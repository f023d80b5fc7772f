"""The largest input that is read. Each is far above real use, and refuses a runaway file before it fills memory."""

_MB = 2**20

TABLE_BYTES = 64 * _MB
TABLE_ROWS = 1_000_000
TABLE_CELLS = 5_000_000
TITLE_ROWS = 30
"""How far down a table its header may stand."""
SETTINGS_BYTES = 1 * _MB
NAME_LENGTH = 200
MAGNITUDE = 1e10
"""Of any number in a case. Larger ones are beyond the solvers' precision."""
HORIZON_HOURS = 744
AREAS = 200
BUSES = 30_000
"""In one area."""
OUTAGE_PAIRS = 50_000_000
"""Lines times outages in one area, under N-1 security."""

IMPORT_BYTES = 64 * _MB
"""Of one file to import, after unpacking."""
NESTING = 32
"""Of JSON, in imports and in the files that parties exchange."""
JSON_VALUES = 6_000_000

EXCHANGE_BYTES = 256 * _MB
"""Of a submission, signal or state file, after unpacking."""
EXCHANGE_PARTS = 100_000
BRANCH_LEAVES = 64
BRANCH_DEPTH = 32
"""Branching constraints on one bound."""


def megabytes(size: int) -> str:
    return f"{size // _MB} MB"
