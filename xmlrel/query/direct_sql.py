"""Run the user's own SQL, letting it read and nothing else."""

import sqlite3
from collections.abc import Iterator
from typing import Any

from xmlrel.errors import UsageError
from xmlrel.query.arguments import string
from xmlrel.sql import helpers
from xmlrel.storage.file.connection import error_name
from xmlrel.storage.file.database import Database, Parameters, Snapshot

_READING = {sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION, sqlite3.SQLITE_RECURSIVE}
_DESCRIBING = {"table_info", "table_xinfo", "table_list", "index_list", "index_info", "index_xinfo", "function_list"}
_ASKING = {
    "application_id",
    "data_version",
    "page_count",
    "page_size",
    "journal_mode",
    "integrity_check",
    "quick_check",
}


def _authorize(action: int, first: str | None, second: str | None, *_: str | None) -> int:
    is_allowed = (
        action in _READING
        or (
            action == sqlite3.SQLITE_PRAGMA
            and (first or "").lower() in (_DESCRIBING if second else _DESCRIBING | _ASKING)
        )
        # SQLite asks this when a function such as json_each is first used. It refuses a real write by itself.
        or (action == sqlite3.SQLITE_UPDATE and first == "sqlite_master")
    )
    return sqlite3.SQLITE_OK if is_allowed else sqlite3.SQLITE_DENY


def run_sql(database: Database, statement: str, parameters: Parameters) -> Iterator[Any]:
    """Yield the names of the columns, and then each row."""
    string("an SQL statement", statement)

    def rows() -> Iterator[Any]:
        with database.snapshot() as snapshot:
            try:
                cursor = _start(snapshot, statement, parameters)
                yield (names := _distinct([column[0] for column in cursor.description or ()]))
                for row in cursor:
                    yield dict(zip(names, row, strict=True))
            except (sqlite3.Error, ValueError, OverflowError) as error:
                raise _explained(error, snapshot) from None

    return rows()


def _start(snapshot: Snapshot, statement: str, parameters: Parameters) -> sqlite3.Cursor:
    helpers.register(snapshot.connection)
    snapshot.connection.set_authorizer(_authorize)
    try:
        return snapshot.execute(statement, parameters)
    finally:
        snapshot.connection.set_authorizer(None)


def _explained(error: Exception, snapshot: Snapshot) -> Exception:
    if isinstance(error, sqlite3.Error):
        if error_name(error) == "SQLITE_AUTH" or "not authorized" in str(error):
            return UsageError(
                "only statements that read are allowed here; change documents with insert, delete and set"
            )
        if (
            error_name(error) not in ("SQLITE_ERROR", "SQLITE_TOOBIG", "SQLITE_MISMATCH", "")
            or snapshot.connection.failure
            or not snapshot.is_open
        ):
            return error
    return UsageError(f"bad SQL: {error}")


def _distinct(names: list[str]) -> list[str]:
    return [name if name not in names[:i] else f"{name}:{names[:i].count(name)}" for i, name in enumerate(names)]
