"""Ordinary SQL tables that users keep beside the store's own."""

from collections.abc import Iterable, Sequence

from xmlrel.errors import StoreError, UsageError
from xmlrel.model import NOT_XML_CHARACTER
from xmlrel.storage.file import layout
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.file.temporary import SUFFIX

_SQL_TYPES = {"number": "NUMERIC", "boolean": "INTEGER"}


def create(connection: Connection, name: str, columns: Sequence[tuple[str, str]], replace: bool) -> None:
    """Make an empty table. Each column is a name and the XPath type of its values."""
    if (
        not name
        or NOT_XML_CHARACTER.search(name)
        or name.lower().startswith("sqlite_")
        or name.lower().endswith(SUFFIX)
        or name.lower() in {*layout.own_names(), "json_each"}  # A table would hide that function from every query.
    ):
        raise UsageError(f"a table cannot be named {name!r}: the name is empty, or is one of the store's own")
    if len({column.lower() for column, _ in columns}) < len(columns):
        raise UsageError("SQL does not tell apart column names that differ only in case")
    if connection.execute("SELECT 1 FROM sqlite_schema WHERE name = ? COLLATE NOCASE", (name,)).fetchone():
        if not replace:
            raise StoreError(f"the store already has a table {name}; --replace overwrites it")
        connection.execute(f"DROP TABLE main.{_quoted(name)}")
    definitions = (f"{_quoted(column)} {_SQL_TYPES.get(kind, 'TEXT')}" for column, kind in columns)
    connection.execute(f"CREATE TABLE main.{_quoted(name)} ({', '.join(definitions)})")


def fill(connection: Connection, name: str, width: int, rows: Iterable[Sequence[object]]) -> int:
    """Return how many rows were added."""
    return connection.executemany(f"INSERT INTO main.{_quoted(name)} VALUES ({', '.join('?' * width)})", rows).rowcount


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
