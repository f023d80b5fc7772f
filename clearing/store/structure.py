"""This module describes the database schema that a ledger should have and the one that it has, for the audit.

Each is described element by element: a column, key, trigger, view or the like. Tables, views and indexes that users add
are no part of it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from sqlalchemy import Connection, Dialect, Table, UniqueConstraint, text

from clearing.market.errors import StoreError
from clearing.store import schema
from clearing.store.connection import Server
from clearing.store.views import VIEWS

Element: TypeAlias = tuple[str, str]
"""This names one element of a database schema by its owner and its part, such as `("table bill", "column area")`."""
Described: TypeAlias = Iterator[tuple[Element, str]]
"""This is an iterator over elements of a database schema, such as columns and triggers, each with its definition."""

_REFUSAL = "the ledger is append-only"
_GUARD = "clearing_refuse_change"


@dataclass(frozen=True)
class Structures:
    """This holds a ledger database's expected and actual structure: its columns, keys, triggers and views.

    `unchecked` names anything that could not be read, as for lack of permission. It is left out of the comparison.
    """

    expected: dict[Element, str]
    found: dict[Element, str]
    unchecked: str | None = None

    @property
    def readable(self) -> bool:
        """This is true if the ledger's database has every column that its schema should have."""
        return all(element in self.found for element in self.expected if element[1].startswith("column "))


def structures(server: Server) -> Structures:
    """Return the schema that the settlement database should have, and the schema that it actually has."""
    with server.reading() as connection:
        tables = [
            each for table in schema.metadata.sorted_tables for each in _describe_table(table, connection.dialect)
        ]
        if server.path:
            return Structures(dict([*tables, *_expected_sqlite_structure()]), dict(_read_sqlite_structure(connection)))
        expected, found = (
            dict([*tables, *_expected_postgresql_structure()]),
            dict(_read_postgresql_structure(connection)),
        )
    try:
        wanted, stored = _postgresql_views(server)
    except StoreError as error:
        return Structures(expected, found, f"the views' definitions were not checked: {error}")
    return Structures(expected | wanted, found | stored)


def _describe_table(table: Table, dialect: Dialect) -> Described:
    """Describe the columns, unique keys and foreign keys that the schema gives a table."""
    yield (f"table {table.name}", "kind"), "table"
    for column in table.c:
        yield _describe_column(table.name, column.name, column.type.compile(dialect), not column.nullable)
    for key in _unique_keys(table):
        yield _describe_key(table.name, key)
    for link in table.foreign_keys:
        yield _describe_foreign_key(table.name, link.parent.name, link.column.table.name)


def _unique_keys(table: Table) -> list[list[str]]:
    """Return the column names of a table's primary key and of each of its unique constraints."""
    unique = [each for each in table.constraints if isinstance(each, UniqueConstraint)]
    return [each.columns.keys() for each in (table.primary_key, *unique)]


def _describe_column(table: str, name: str, kind: str, required: bool) -> tuple[Element, str]:
    return (f"table {table}", f"column {name}"), kind.upper() + " NOT NULL" * bool(required)


def _describe_key(table: str, columns: Iterable[str]) -> tuple[Element, str]:
    return (f"table {table}", f"unique key ({', '.join(columns)})"), "enforced"


def _describe_foreign_key(table: str, column: str, target: str) -> tuple[Element, str]:
    return (f"table {table}", f"foreign key {column}"), f"refers to {target}"


def _label_table_or_view(name: str) -> str:
    """Return a name as `view NAME` or `table NAME`, whichever it is."""
    return f"{'view' if name in VIEWS else 'table'} {name}"


def _collapse_whitespace(sql: str) -> str:
    return " ".join(sql.split())


def _expected_sqlite_structure() -> Described:
    """Describe the append-only triggers and the views that a SQLite ledger should have."""
    refuse = f"BEGIN SELECT RAISE(ABORT, '{_REFUSAL}'); END"
    for name, table in schema.metadata.tables.items():
        matches = (" AND ".join(f"{column} = NEW.{column}" for column in key) for key in _unique_keys(table))
        taken = " OR ".join(f'EXISTS (SELECT 1 FROM "{name}" WHERE {match})' for match in matches)
        for trigger, when in (
            (f"{name}_no_update", f'update ON "{name}"'),
            (f"{name}_no_delete", f'delete ON "{name}"'),
            (f"{name}_no_replace", f'INSERT ON "{name}" WHEN {taken}'),
        ):
            yield (f"table {name}", f"trigger {trigger}"), f"CREATE TRIGGER {trigger} BEFORE {when} {refuse}"
    for name, query in VIEWS.items():
        yield (f"view {name}", "definition"), _collapse_whitespace(f"CREATE VIEW {name} AS {query}")


def _read_sqlite_structure(connection: Connection) -> Described:
    """Describe the ledger's tables, triggers and views as SQLite's catalogue has them."""
    listed = connection.exec_driver_sql("SELECT type, name, lower(tbl_name), sql FROM sqlite_master").all()
    for kind, name, owner, sql in listed:
        if owner not in VIEWS and owner not in schema.metadata.tables:
            continue
        if kind == "trigger":
            yield (_label_table_or_view(owner), f"trigger {name}"), _collapse_whitespace(sql)
        elif kind != "index" and owner in VIEWS:
            yield (f"view {owner}", "definition"), _collapse_whitespace(sql)
        elif kind != "index":
            yield (f"table {owner}", "kind"), kind
            yield from _read_sqlite_table(connection, owner) if kind == "table" else ()


def _read_sqlite_table(connection: Connection, name: str) -> Described:
    """Describe one table's columns, unique keys and foreign keys as SQLite's catalogue has them."""

    def rows(sql: str) -> Iterable[tuple[str, ...]]:
        return map(tuple, connection.exec_driver_sql(sql, (name,)))

    for column, kind, required in rows('SELECT name, type, "notnull" FROM pragma_table_xinfo(?)'):
        yield _describe_column(name, column, kind, bool(required))
    keys = defaultdict(list)
    for index, column in rows(
        "SELECT l.name, coalesce(i.name, 'an expression') FROM pragma_index_list(?) l, pragma_index_info(l.name) i "
        'WHERE l."unique" AND NOT l.partial ORDER BY i.seqno'
    ):
        keys[index].append(column)
    yield from (_describe_key(name, key) for key in keys.values())
    for column, target in rows('SELECT "from", "table" FROM pragma_foreign_key_list(?)'):
        yield _describe_foreign_key(name, column, target)


def _expected_postgresql_structure() -> Described:
    """Describe the append-only triggers, their function and the views that a PostgreSQL ledger should have."""
    yield (f"function {_GUARD}", "definition"), f"plpgsql: BEGIN RAISE EXCEPTION '{_REFUSAL}'; END"
    for name in schema.metadata.tables:
        guard = f"BEFORE DELETE OR UPDATE OR TRUNCATE FOR EACH STATEMENT EXECUTE FUNCTION {_GUARD}()"
        yield (f"table {name}", f"trigger {name}_append_only"), guard
    for name in VIEWS:
        yield (f"view {name}", "kind"), "view"


_OURS = "WITH ours AS (SELECT * FROM pg_class WHERE relname = ANY(:names) AND pg_table_is_visible(oid)) "
_POSTGRESQL_ELEMENTS = """
    SELECT relname, 'kind',
           CASE relpersistence WHEN 'p' THEN '' ELSE 'unlogged ' END
           || CASE relkind WHEN 'r' THEN 'table' WHEN 'v' THEN 'view' ELSE 'relation of kind ' || relkind::text END
    FROM ours
    UNION ALL
    SELECT relname, 'trigger ' || tgname,
           CASE WHEN tgenabled IN ('O', 'A') THEN '' ELSE 'disabled: ' END
           || regexp_replace(pg_get_triggerdef(t.oid), '^CREATE TRIGGER \\S+ (.*?) ON \\S+ ', '\\1 ')
    FROM ours JOIN pg_trigger t ON tgrelid = ours.oid WHERE NOT tgisinternal
    UNION ALL
    SELECT relname, 'checks of foreign keys', 'disabled'
    FROM ours JOIN pg_trigger ON tgrelid = ours.oid WHERE tgisinternal AND tgenabled NOT IN ('O', 'A')
    UNION ALL
    SELECT relname, 'rule ' || rulename, pg_get_ruledef(r.oid)
    FROM ours JOIN pg_rewrite r ON ev_class = ours.oid WHERE rulename <> '_RETURN'
    UNION ALL
    SELECT relname, 'row-level security', 'enabled' FROM ours WHERE relrowsecurity
    UNION ALL
    SELECT relname, 'child table ' || inhrelid::regclass::text, 'adds its rows'
    FROM ours JOIN pg_inherits ON inhparent = ours.oid"""
_POSTGRESQL_COLUMNS = """
    SELECT relname, attname, format_type(atttypid, atttypmod), attnotnull
    FROM ours JOIN pg_attribute ON attrelid = ours.oid WHERE attnum > 0 AND NOT attisdropped"""
_POSTGRESQL_KEYS = """
    SELECT relname, (SELECT relname FROM pg_class WHERE oid = confrelid),
           ARRAY(SELECT attname::text FROM unnest(conkey) WITH ORDINALITY k(number, place)
                 JOIN pg_attribute ON attrelid = conrelid AND attnum = number ORDER BY place)
    FROM ours JOIN pg_constraint ON conrelid = ours.oid WHERE contype IN ('p', 'u', 'f')"""


def _read_postgresql_structure(connection: Connection) -> Described:
    """Describe the settlement database's tables, keys, triggers and rules, as read from PostgreSQL's catalogue."""
    tables = list(schema.metadata.tables)
    for name, part, found in connection.execute(text(_OURS + _POSTGRESQL_ELEMENTS), {"names": [*tables, *VIEWS]}):
        yield (_label_table_or_view(name), part), _collapse_whitespace(found)
    for row in connection.execute(text(_OURS + _POSTGRESQL_COLUMNS), {"names": tables}):
        yield _describe_column(*row)
    for name, target, columns in connection.execute(text(_OURS + _POSTGRESQL_KEYS), {"names": tables}):
        yield _describe_foreign_key(name, ", ".join(columns), target) if target else _describe_key(name, columns)
    for language, source in connection.exec_driver_sql(
        "SELECT lanname, prosrc FROM pg_proc p JOIN pg_language l ON l.oid = prolang "
        f"WHERE p.oid = to_regprocedure('{_GUARD}()')"
    ):
        yield (f"function {_GUARD}", "definition"), f"{language}: {_collapse_whitespace(source)}"


def _postgresql_views(server: Server) -> tuple[dict[Element, str], dict[Element, str]]:
    """Return two dicts of the ledger's SQL view definitions: as they should be, and as the database has them.

    PostgreSQL rewrites a view's SQL when it stores it, so each expected text is read back from a temporary view.
    """
    expected, found = {}, {}
    with server.scratch_transaction() as connection:
        for name, query in VIEWS.items():
            connection.exec_driver_sql(f"CREATE TEMPORARY VIEW expected_{name} AS {query}")
            wanted, stored = connection.exec_driver_sql(
                f"SELECT pg_get_viewdef(to_regclass('expected_{name}')), pg_get_viewdef(to_regclass('{name}'))"
            ).one()
            expected[f"view {name}", "definition"] = _collapse_whitespace(wanted)
            if stored:
                found[f"view {name}", "definition"] = _collapse_whitespace(stored)
    return expected, found
