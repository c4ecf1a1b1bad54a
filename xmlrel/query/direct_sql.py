"""Run the user's own SQL, letting it read and nothing else."""

import sqlite3
from collections import Counter
from collections.abc import Iterator
from typing import Any

from xmlrel.errors import UsageError
from xmlrel.query.arguments import checked_string
from xmlrel.sql import helpers
from xmlrel.storage.file.connection import error_name
from xmlrel.storage.file.database import Database, Parameters, Snapshot

_READING_ACTIONS = {sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION, sqlite3.SQLITE_RECURSIVE}
"""The actions of SQLite's authorizer that only read."""
_SCHEMA_PRAGMAS = {
    "table_info",
    "table_xinfo",
    "table_list",
    "index_list",
    "index_info",
    "index_xinfo",
    "function_list",
}
"""The pragmas that only read, whatever their argument."""
_STATUS_PRAGMAS = {
    "application_id",
    "data_version",
    "page_count",
    "page_size",
    "journal_mode",
    "integrity_check",
    "quick_check",
}
"""The pragmas that are allowed without an argument. With one, some of them would change the file."""
_STATEMENT_ERRORS = ("SQLITE_ERROR", "SQLITE_TOOBIG", "SQLITE_MISMATCH", "")
"""The errors that a statement can cause in a sound store. The empty name is that of the driver's own errors."""


def run_sql(database: Database, statement: str, parameters: Parameters) -> Iterator[Any]:
    """Yield the names of the columns, and then each row as a dict."""
    checked_string("an SQL statement", statement)
    with database.snapshot() as snapshot:
        try:
            cursor = _execute_read_only(snapshot, statement, parameters)
            names = _unique_names([name for name, *_ in cursor.description or ()])
            yield names
            for row in cursor:
                yield dict(zip(names, row, strict=True))
        except (sqlite3.Error, ValueError, OverflowError) as error:
            raise _error_to_report(error, snapshot) from None


def _execute_read_only(snapshot: Snapshot, statement: str, parameters: Parameters) -> sqlite3.Cursor:
    """Begin a statement. SQLite asks the authorizer only while it compiles one, so that is then taken away."""
    helpers.register(snapshot.connection)
    snapshot.connection.set_authorizer(_authorize)
    try:
        return snapshot.execute(statement, parameters)
    finally:
        snapshot.connection.set_authorizer(None)


def _authorize(action: int, subject: str | None, argument: str | None, *_: str | None) -> int:
    """Tell SQLite whether an action on a table or a pragma is allowed."""
    if action in _READING_ACTIONS:
        is_allowed = True
    elif action == sqlite3.SQLITE_PRAGMA:
        pragma = (subject or "").lower()
        is_allowed = pragma in _SCHEMA_PRAGMAS or (pragma in _STATUS_PRAGMAS and not argument)
    else:
        # SQLite asks this when a function such as json_each is first used. It refuses a real write by itself.
        is_allowed = action == sqlite3.SQLITE_UPDATE and subject == "sqlite_master"
    return sqlite3.SQLITE_OK if is_allowed else sqlite3.SQLITE_DENY


def _error_to_report(error: Exception, snapshot: Snapshot) -> Exception:
    """Return a UsageError if the statement is at fault, and otherwise the error itself, for the snapshot to explain."""
    if isinstance(error, sqlite3.Error):
        if error_name(error) == "SQLITE_AUTH" or "not authorized" in str(error):
            return UsageError(
                "only statements that read are allowed here; change documents with insert, delete and set"
            )
        if error_name(error) not in _STATEMENT_ERRORS or snapshot.connection.failure or not snapshot.is_open:
            return error
    return UsageError(f"bad SQL: {error}")


def _unique_names(names: list[str]) -> list[str]:
    """Return the names of columns with each repeat numbered, as SQLite does in a view: a, a:1, a:2."""
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        unique.append(f"{name}:{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return unique
