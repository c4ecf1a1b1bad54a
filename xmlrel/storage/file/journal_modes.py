"""Keep a store in WAL mode, except during its first load.

With a write-ahead log, the first load would write every page twice and need the disk for both copies, while the
rollback journal of an empty store is next to nothing. A rollback journal shuts readers out, so meanwhile they are
given an empty store in memory, which is the last committed state.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from xmlrel.storage import layout
from xmlrel.storage.file.connection import MEMORY, Connection, configure, connect, error_name
from xmlrel.storage.file.files import IMMUTABLE
from xmlrel.storage.file.stamps import was_never_written

_NO_FILES_MTIME = -1
"""A modification time that no file has, so that `files.is_current` never lets a connection be used again."""


def checkpoint(connection: Connection) -> sqlite3.Error | None:
    """Copy from the log into the file whatever no reader still needs. Return the error, if the disk refuses."""
    try:
        connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
    except sqlite3.Error as error:
        if error_name(error).startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            return error
    return None


def restore_wal(connection: Connection) -> None:
    """Put a store back in WAL mode, which a first load that was killed could not do."""
    if connection.execute("PRAGMA journal_mode").fetchone() != ("wal",):
        with _unless_busy(connection):
            connection.execute("PRAGMA journal_mode = WAL").fetchall()


@contextmanager
def rollback_journal_if_unused(connection: Connection) -> Iterator[bool]:
    """Use a rollback journal for a block, if the store was never written and no other connection has it open.

    The block is given whether the mode was changed.
    """
    has_left_wal = False
    with _unless_busy(connection):
        if was_never_written(connection):
            has_left_wal = connection.execute("PRAGMA journal_mode = DELETE").fetchone() == ("delete",)
    try:
        yield has_left_wal
    finally:
        if has_left_wal:
            with suppress(sqlite3.Error):  # The store is as sound in either mode.
                connection.execute("PRAGMA journal_mode = WAL")


def empty_store_during_first_load(path: str) -> Connection | None:
    """Return a connection to an empty store in memory if the store at a path is locked for its first load."""
    if not os.path.exists(path + "-journal"):
        return None
    with suppress(sqlite3.Error), closing(connect(path, IMMUTABLE, timeout=0)) as probe:
        if layout.has_application_id(probe) and was_never_written(probe) and _is_locked(path):
            connection = connect(MEMORY, mode="", timeout=0)
            layout.create(connection)
            configure(connection, readonly=True)
            connection.immutable_mtime = _NO_FILES_MTIME
            return connection
    return None


def _is_locked(path: str) -> bool:
    """Whether a writer keeps readers out. If none does, this also rolls back what a killed process left."""
    with closing(connect(path, "mode=rw", timeout=0)) as reader:
        try:
            layout.is_blank(reader)
        except sqlite3.OperationalError:
            return True
    return False


@contextmanager
def _unless_busy(connection: Connection) -> Iterator[None]:
    """Leave a block at once, and quietly, if another connection is in the way."""
    [timeout] = connection.execute("PRAGMA busy_timeout").fetchone()
    connection.execute("PRAGMA busy_timeout = 0")
    try:
        yield
    except sqlite3.OperationalError:
        pass
    finally:
        connection.execute(f"PRAGMA busy_timeout = {timeout}")
