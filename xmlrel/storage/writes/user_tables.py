"""Ordinary SQL tables that users keep beside the store's own."""

import sqlite3
from collections.abc import Iterable, Sequence

from xmlrel.errors import StoreError, UsageError
from xmlrel.model import NOT_XML_CHARACTER
from xmlrel.storage import fulltext_layout, layout
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.file.temporary import SUFFIX

_SQL_TYPES = {"number": "NUMERIC", "boolean": "INTEGER", "integer": "INTEGER", "real": "REAL"}
"""By XPath type or column type. All others are TEXT, which is how SQLite's functions take dates."""


def make_way(connection: Connection, name: str, columns: Sequence[str], replace: bool) -> None:
    """Refuse a table that cannot be made, and drop the one that it replaces. No query may be running."""
    if (
        not name
        or NOT_XML_CHARACTER.search(name)
        or name.lower().startswith("sqlite_")
        or name.lower().endswith(SUFFIX)
        or name.lower() in fulltext_layout.NAMES
        or name.lower() in {*layout.own_names(), "json_each"}  # A table would hide that function from every query.
    ):
        raise UsageError(f"a table cannot be named {name!r}: the name is empty, or is one of the store's own")
    if len({column.lower() for column in columns}) < len(columns):
        raise UsageError("SQL does not tell apart column names that differ only in case")
    if len(columns) > (most := connection.getlimit(sqlite3.SQLITE_LIMIT_COLUMN)):
        raise UsageError(f"this table has {len(columns):,} columns, and SQLite allows {most:,}; write a file with -o")
    layout.upgrade(connection)
    if connection.execute("SELECT 1 FROM sqlite_schema WHERE name = ? COLLATE NOCASE", (name,)).fetchone():
        if not replace:
            raise StoreError(f"the store already has a table {name}; `replace=True` overwrites it")
        connection.execute(f"DROP TABLE main.{_quoted(name)}")


def create(connection: Connection, name: str, columns: Sequence[tuple[str, str]]) -> None:
    """Make an empty table. Each column is a name and the type of its values."""
    definitions = (f"{_quoted(column)} {_SQL_TYPES.get(kind, 'TEXT')}" for column, kind in columns)
    connection.execute(f"CREATE TABLE main.{_quoted(name)} ({', '.join(definitions)})")
    connection.execute("INSERT OR REPLACE INTO xmlrel_made_table SELECT ?, contents FROM Stamp", (name,))


def stale_tables(connection: Connection) -> list[str]:
    """Those made before the last change to the documents. The first format does not record that."""
    if not layout.is_upgraded(connection):
        return []
    query = """
        SELECT s.name FROM xmlrel_made_table m JOIN sqlite_schema s ON m.name = s.name AND s.type = 'table'
        WHERE m.contents IS NOT (SELECT contents FROM Stamp) ORDER BY 1
    """
    return [name for (name,) in connection.execute(query)]


def fill(connection: Connection, name: str, width: int, rows: Iterable[Sequence[object]]) -> int:
    """Return how many rows were added."""
    return connection.executemany(f"INSERT INTO main.{_quoted(name)} VALUES ({', '.join('?' * width)})", rows).rowcount


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
