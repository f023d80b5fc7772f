"""This module reads the ledger's raw rows for the audit, without assuming that they are intact."""

from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, column, select, table

from clearing.store import chain

_ROWS_AT_ONCE = 200


def entries_after(connection: Connection, after: object, count: int) -> list[tuple[Any, ...]]:
    """Return up to `count` entries of the settlement database's log, each as its header values and hash.

    Only entries numbered above `after` are read. If `after` is None, start from the first.
    """
    entries = table("ledger_entry", *map(column, (*chain.HEADER, "hash")))
    query = select(entries).order_by(entries.c.entry).limit(count)
    return [tuple(row) for row in connection.execute(query if after is None else query.where(entries.c.entry > after))]


def rows_between(
    connection: Connection, name: str, columns: Sequence[str], after: object, last: object
) -> Iterator[Any]:
    """Yield the rows of the database table `name` for which `after` < `entry` <= `last`.

    The column `entry` numbers the database's writes in order. A limit of None is ignored.
    """
    rows = table(name, *map(column, columns))
    query = select(rows).execution_options(yield_per=_ROWS_AT_ONCE)
    if after is not None:
        query = query.where(rows.c.entry > after)
    yield from connection.execute(query if last is None else query.where(rows.c.entry <= last))


def rows_where(connection: Connection, name: str, columns: str, **values: object) -> list[Any]:
    """Return the named table's rows that have these values. `columns` names those to read, separated by spaces."""
    rows = table(name, *map(column, {*columns.split(), *values}))
    return list(
        connection.execute(
            select(*(rows.c[each] for each in columns.split())).where(
                *(rows.c[key] == value for key, value in values.items())
            )
        )
    )
