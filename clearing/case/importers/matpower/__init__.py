"""MATPOWER cases. `statements` works out a file's data, and `reading` makes a system of it."""

from clearing.case.importers.matpower.reading import is_matpower, read_matpower

__all__ = ["is_matpower", "read_matpower"]
