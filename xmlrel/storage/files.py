"""Open, create and discard the file of a store."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator

from xmlrel.errors import StoreError
from xmlrel.storage import layout
from xmlrel.storage.connection import MEMORY, Connection, code, configure, connect


def open_file(path: str, name: str, *, readonly: bool, journal: str, timeout: float) -> tuple[Connection, bool]:
    """Return a connection to a store of the current format, and whether its file was made by this call."""
    existed = path == MEMORY or os.path.exists(path)
    if not existed and readonly:
        raise StoreError(f"there is no store {name}")
    if existed and path != MEMORY:
        _refuse_foreign(path, name)
    connection = _connect(path, readonly, timeout)
    try:
        created = (path == MEMORY or not readonly) and layout.is_blank(connection) and layout.create(connection)
        if (stored := layout.revision(connection, name)) != layout.REVISION:
            layout.upgrade(connection, name, stored, readonly)
        if created:
            connection.execute(f"PRAGMA journal_mode = {journal}")
        configure(connection, readonly)
    except BaseException:
        connection.close()
        raise
    return connection, created and not existed


def _refuse_foreign(path: str, name: str) -> None:
    """Look without taking locks, so that another program's database is not even recovered or checkpointed.

    SQLite does the reading, because closing a file that Python opened would drop this process's locks on it.
    """
    if not os.path.isfile(path):
        raise StoreError(f"{name} is not an xmlrel store")
    with contextlib.closing(connect(path, "mode=ro&immutable=1", 0)) as probe:
        try:
            if probe.execute("PRAGMA application_id").fetchone()[0] != layout.APPLICATION_ID and os.path.getsize(path):
                raise StoreError(f"{name} is not an xmlrel store")
        except sqlite3.DatabaseError as error:
            if not code(error).startswith("SQLITE_CORRUPT"):  # So it may look in the middle of a checkpoint.
                raise


def _connect(path: str, readonly: bool, timeout: float) -> Connection:
    # Even a reader asks for write access, without which it could not tidy the log away when it closes.
    connection = connect(path, "mode=rw" if readonly else "mode=rwc", timeout)
    try:
        layout.is_blank(connection)
    except sqlite3.Error as error:
        connection.close()
        if not code(error).startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN")) or os.path.exists(path + "-wal"):
            raise
        # The folder is read-only, so SQLite cannot make the shared memory that its locks need.
        connection = connect(path, "mode=ro&immutable=1", timeout)
        connection.frozen_at = os.stat(path).st_mtime_ns
    return connection


@contextlib.contextmanager
def without_log(connection: Connection) -> Iterator[bool]:
    """Use a rollback journal for the first load of a store, if no other connection has it open.

    WAL would write every page twice and need the disk for both copies, while the journal of an empty store is
    next to nothing. It shuts readers out, so they get a `stand_in`.
    """
    timeout = connection.execute("PRAGMA busy_timeout").fetchone()[0]
    connection.execute("PRAGMA busy_timeout = 0")
    try:
        has_left = _is_unused(connection) and connection.execute("PRAGMA journal_mode = DELETE").fetchone() == (
            "delete",
        )
    except sqlite3.OperationalError:
        has_left = False
    connection.execute(f"PRAGMA busy_timeout = {timeout}")
    try:
        yield has_left
    finally:
        with contextlib.suppress(sqlite3.Error):  # The store is as sound in either mode.
            if has_left:
                connection.execute("PRAGMA journal_mode = WAL")


def stand_in(path: str) -> Connection | None:
    """While a store is locked for its first load, an empty one in memory, which is its last committed state."""
    if not os.path.exists(path + "-journal"):
        return None
    with contextlib.suppress(sqlite3.Error), contextlib.closing(connect(path, "mode=ro&immutable=1", 0)) as probe:
        is_ours = probe.execute("PRAGMA application_id").fetchone()[0] == layout.APPLICATION_ID
        if is_ours and _is_unused(probe) and _is_locked(path):
            layout.create(connection := connect(MEMORY, "", 0))
            configure(connection, readonly=True)
            connection.frozen_at = -1
            return connection
    return None


def _is_locked(path: str) -> bool:
    """If it is not, this also rolls back what a killed process left."""
    with contextlib.closing(connect(path, "mode=rw", 0)) as attempt:
        try:
            layout.is_blank(attempt)
        except sqlite3.OperationalError:
            return True
    return False


def _is_unused(connection: Connection) -> bool:
    return connection.execute("SELECT contents FROM Stamp").fetchall() == [(0,)]


def is_current(connection: Connection, path: str) -> bool:
    """Whether an idle connection may be used again. One that takes no locks would not notice a change."""
    if connection.frozen_at is None:
        return True
    return (
        os.path.exists(path) and os.stat(path).st_mtime_ns == connection.frozen_at and not os.path.exists(path + "-wal")
    )


def discard_if_unused(path: str) -> None:
    """Delete a store to which nothing was ever written, unless another connection has it open."""
    with contextlib.suppress(sqlite3.Error, OSError), contextlib.closing(connect(path, "mode=rw", 0)) as connection:
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        connection.execute("BEGIN EXCLUSIVE")
        if _is_unused(connection):
            connection.execute("COMMIT")
            connection.execute("PRAGMA journal_mode = OFF")  # Out of WAL mode, a late writer notices the deletion.
            os.remove(path)


def own_files(path: str) -> set[str]:
    return {os.path.realpath(path) + suffix for suffix in ("", "-wal", "-shm", "-journal")}
