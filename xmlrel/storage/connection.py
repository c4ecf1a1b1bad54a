"""One SQLite connection, set up as xmlrel needs it, and the meaning of its errors."""

import os
import sqlite3
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote

from xmlrel.errors import StaleError, StoreError

MEMORY = ":memory:"
_CACHE_KIB = 48_000


class Connection(sqlite3.Connection):
    has_helpers = False
    failure: BaseException | None = None
    """What a helper function raised. SQLite itself reports only that something was."""
    frozen_at: int | None = None
    """For a connection that takes no locks, the file's modification time when it was opened."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.readers: weakref.WeakSet[sqlite3.Cursor] = weakref.WeakSet()
        self.writes = 0

    def end_reads(self) -> None:
        """Close the cursors that share this connection with a write, which would otherwise see half of it."""
        self.writes += 1
        for cursor in list(self.readers):
            cursor.close()

    @contextmanager
    def sorting(self) -> Iterator[None]:
        """SQLite sorts runs the size of its cache, and only finished runs go to other threads. So shrink it."""
        self.execute("PRAGMA threads = 2")
        self.execute("PRAGMA cache_size = -4000")
        try:
            yield
        finally:
            self.execute("PRAGMA threads = 0")
            self.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")

    def begin_write(self, timeout: float) -> None:
        """Wait for the write lock here and not in SQLite, where Ctrl-C would go unnoticed."""
        deadline = time.monotonic() + timeout
        self.execute("PRAGMA busy_timeout = 50")
        try:
            while True:
                try:
                    self.execute("BEGIN EXCLUSIVE")  # Under WAL, this does not keep readers out.
                    return
                except sqlite3.OperationalError as error:
                    if not code(error).startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                        raise
        finally:
            self.execute(f"PRAGMA busy_timeout = {int(timeout * 1000)}")


def connect(path: str, mode: str, timeout: float) -> Connection:
    """`mode` is the query part of an SQLite URI."""
    target = path if path == MEMORY else f"file:{quote(os.fsencode(path))}?{mode}"
    return sqlite3.connect(
        target,
        timeout=timeout,
        isolation_level=None,
        check_same_thread=False,
        factory=Connection,
        uri=True,
        cached_statements=256,
    )


def configure(connection: Connection, readonly: bool) -> None:
    for setting in (f"cache_size = -{_CACHE_KIB}", "secure_delete = OFF", "journal_size_limit = 16000000"):
        connection.execute("PRAGMA " + setting)
    if readonly:
        connection.execute("PRAGMA query_only = ON")
    # Running any Python code lets the interpreter raise KeyboardInterrupt, which aborts the statement.
    connection.set_progress_handler(lambda: 0, 500_000)


def code(error: sqlite3.Error) -> str:
    return getattr(error, "sqlite_errorname", None) or ""


def translate(error: sqlite3.Error, name: str, connection: Connection | None = None) -> BaseException:
    """Return the exception that the user should see."""
    if connection is not None and connection.failure is not None:
        failure, connection.failure = connection.failure, None
        return failure
    if code(error) == "SQLITE_INTERRUPT" or str(error).startswith("user-defined"):
        return KeyboardInterrupt()
    if "closed cursor" in str(error):
        return changed_while_reading()
    if "closed database" in str(error):
        return StoreError(f"{name} is closed")
    causes = {
        "SQLITE_BUSY": "is busy: another process or thread is writing to it. Try again when that has finished",
        "SQLITE_FULL": "cannot grow: the disk, or the one for temporary files, is full. Nothing was changed",
        "SQLITE_IOERR": f"could not be read or written ({error}); the disk may be full. Nothing was changed",
        "SQLITE_READONLY": "is read-only",
        "SQLITE_NOTADB": "is not an xmlrel store",
        "SQLITE_CORRUPT": f"is damaged ({error})",
        "SQLITE_CANTOPEN": "cannot be opened; check that its folder exists and that you may use it",
    }
    cause = causes.get("_".join(code(error).split("_")[:2]))
    return StoreError(f"{name} {cause}" if cause else f"{name}: {error}")


def changed_while_reading() -> StaleError:
    return StaleError("the store changed while this result was being read; collect it with list() before writing")
