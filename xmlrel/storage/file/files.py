"""Open, create and discard the file of a store."""

import contextlib
import os
import sqlite3
import stat
from collections.abc import Iterator

from xmlrel.errors import StoreError
from xmlrel.storage import layout
from xmlrel.storage.file.connection import MEMORY, Connection, configure, connect, error_name

_SIDE_FILES = ("-wal", "-shm", "-journal")


def open_file(path: str, name: str, *, readonly: bool, journal: str, timeout: float) -> tuple[Connection, bool]:
    """Return a connection to a store, and whether its file was made by this call."""
    existed = path == MEMORY or os.path.exists(path)
    if not existed and readonly:
        other = f"; did you mean {name}.sqlite?" if is_store(path + ".sqlite") else ""
        raise StoreError(f"there is no store {name}{other}")
    if existed and path != MEMORY:
        _refuse_foreign(path, name)
    connection = _connect(path, readonly, timeout)
    try:
        created = (path == MEMORY or not readonly) and layout.is_blank(connection) and layout.create(connection)
        layout.require_readable(connection, name)
        if created:
            connection.execute(f"PRAGMA journal_mode = {journal}")
        configure(connection, readonly)
    except BaseException:
        connection.close()
        raise
    return connection, created and not existed


def is_store(path: str) -> bool:
    try:
        return _is_database_file(path) and _is_marked(path)
    except sqlite3.Error:
        return False


def _is_database_file(path: str) -> bool:
    """Not even SQLite may open a store's side file as a database: closing it would drop the locks on it."""
    real = os.path.realpath(path)
    is_side_file = real.endswith(_SIDE_FILES) and os.path.isfile(real.rpartition("-")[0])
    return os.path.isfile(path) and not is_side_file


def _is_marked(path: str) -> bool:
    """Look without taking locks, so that another program's database is not even recovered or checkpointed.

    SQLite does the reading, because closing a file that Python opened would drop this process's locks on it.
    """
    with contextlib.closing(connect(path, "mode=ro&immutable=1", 0)) as probe:
        try:
            return bool(probe.execute("PRAGMA application_id").fetchone()[0] == layout.APPLICATION_ID)
        except sqlite3.DatabaseError as error:
            if not error_name(error).startswith("SQLITE_CORRUPT"):  # So it may look in the middle of a checkpoint.
                raise
            return True


def _refuse_foreign(path: str, name: str) -> None:
    # The size is read first: another process may be making the store, and then marks it in its first write.
    if not _is_database_file(path) or (os.path.getsize(path) and not _is_marked(path)):
        raise StoreError(f"{name} is not an xmlrel store")


def _connect(path: str, readonly: bool, timeout: float) -> Connection:
    if path != MEMORY and os.path.exists(path):
        if _may_write(path):
            _unblock_side_files(path)
        elif not os.path.exists(path + "-wal") and _uses_log(path):
            # SQLite would make side files that are read-only too, and be unable to remove them.
            return _frozen(path)
    # Even a reader asks for write access, without which it could not tidy the log away when it closes.
    connection = connect(path, "mode=rw" if readonly else "mode=rwc", timeout)
    try:
        layout.is_blank(connection)
    except BaseException as error:
        connection.close()
        is_refused = isinstance(error, sqlite3.Error) and error_name(error).startswith(
            ("SQLITE_READONLY", "SQLITE_CANTOPEN")
        )
        if not is_refused or os.path.exists(path + "-wal") or os.path.exists(path + "-journal"):
            raise
        # The folder is read-only, so SQLite cannot make the shared memory that its locks need.
        return _frozen(path)
    return connection


def _may_write(path: str) -> bool:
    return os.access(path, os.W_OK, effective_ids=os.access in os.supports_effective_ids)


def _unblock_side_files(path: str) -> None:
    """Those that a reader left while the store was read-only would refuse every write."""
    for side in (path + "-wal", path + "-shm"):
        if os.path.isfile(side) and not os.path.islink(side) and not _may_write(side):
            with contextlib.suppress(OSError):
                os.chmod(side, stat.S_IMODE(os.stat(path).st_mode))


def _uses_log(path: str) -> bool:
    """Without locks, SQLite refuses a file in WAL mode before it makes anything beside it."""
    with contextlib.closing(connect(path, "mode=ro&nolock=1", 0)) as probe:
        try:
            layout.is_blank(probe)
        except sqlite3.DatabaseError as error:
            return error_name(error).startswith("SQLITE_CANTOPEN")
    return False


def _frozen(path: str) -> Connection:
    modified = os.stat(path).st_mtime_ns
    connection = connect(path, "mode=ro&immutable=1", 0)
    connection.frozen_at = modified
    return connection


def was_overwritten(connection: Connection) -> bool:
    """Whether a connection that takes no locks may have read parts of two states of its file."""
    if connection.frozen_at is None or connection.path == MEMORY:
        return False
    return os.path.exists(connection.path) and os.stat(connection.path).st_mtime_ns != connection.frozen_at


def checkpoint(connection: Connection) -> sqlite3.Error | None:
    """Copy what no reader holds back from the log into the file. Return the error, if the disk refuses."""
    try:
        connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
    except sqlite3.Error as error:
        if error_name(error).startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            return error
    return None


@contextlib.contextmanager
def _without_waiting(connection: Connection) -> Iterator[None]:
    """Give up quietly if another connection is in the way."""
    timeout = connection.execute("PRAGMA busy_timeout").fetchone()[0]
    connection.execute("PRAGMA busy_timeout = 0")
    try:
        yield
    except sqlite3.OperationalError:
        pass
    finally:
        connection.execute(f"PRAGMA busy_timeout = {timeout}")


def restore_log(connection: Connection) -> None:
    """Go back to WAL, which a first load that was killed could not do."""
    if connection.execute("PRAGMA journal_mode").fetchone() != ("wal",):
        with _without_waiting(connection):
            connection.execute("PRAGMA journal_mode = WAL").fetchall()


@contextlib.contextmanager
def without_log(connection: Connection) -> Iterator[bool]:
    """Use a rollback journal for the first load of a store, if no other connection has it open.

    WAL would write every page twice and need the disk for both copies, while the journal of an empty store is
    next to nothing. It shuts readers out, so they get a `stand_in`.
    """
    has_left = False
    with _without_waiting(connection):
        if _is_unused(connection):
            has_left = connection.execute("PRAGMA journal_mode = DELETE").fetchone() == ("delete",)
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
            try:
                os.remove(path)
            except PermissionError:  # Windows deletes no open file, which also protects any other user of this one.
                connection.close()
                os.remove(path)
