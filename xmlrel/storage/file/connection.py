"""One SQLite connection, set up as xmlrel needs it, and the meaning of its errors."""

import os
import sqlite3
import time
import weakref
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from functools import cache
from typing import Any, NoReturn
from urllib.parse import quote

from xmlrel.errors import StaleError, StoreError
from xmlrel.storage.file.callbacks import listener, was_raised_by_user
from xmlrel.storage.file.extension import offering_unpack

MEMORY = ":memory:"
_CACHE_KIB = 48_000
"""Each connection's page cache. More spares reading pages again, and raises the peak of memory."""
_OLDEST_SQLITE = (3, 35, 0)

connections: "weakref.WeakSet[Connection]" = weakref.WeakSet()
"""Those that are open on a file."""
inherited_files: set[tuple[int, int]] = set()
"""The `identity` of each file that this process cannot lock, because it was in use at a fork."""


class Cursor(sqlite3.Cursor):
    """Unlike the driver's own class, this one can be exchanged for `_RetiredCursor`."""


class Connection(sqlite3.Connection):
    path = MEMORY
    thread: int | None = None
    """The thread to which it is lent."""
    has_helpers = is_writing = is_retired = False
    can_pack: bool | None = None
    """Whether it has the compiled aggregate, once that has been asked."""
    has_spare_cores = True
    """Whether other threads may help to sort. They shorten the wait, but add to the work and the temporary files."""
    failure: BaseException | None = None
    """What a helper function raised. SQLite itself reports only that something was."""
    frozen_at: int | None = None
    """For a connection that takes no locks, the file's modification time when it was opened."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.readers: weakref.WeakSet[Cursor] = weakref.WeakSet()
        self.writes = 0

    def __del__(self) -> None:
        # A store that is dropped without close() is tidied like any other. At exit, the module's names may be gone.
        if hasattr(self, "readers"):
            super().close()

    def close(self) -> None:
        super().close()
        connections.discard(self)

    def retire(self) -> None:
        """Stop the running statement and refuse every later call, but free nothing: any thread may do this."""
        if not self.is_retired:
            self.__class__ = _RetiredConnection
            for cursor in self.cursors():
                cursor.__class__ = _RetiredCursor
            sqlite3.Connection.interrupt(self)

    def dispose(self) -> None:
        """Close it and its cursors, retired or not. No other thread may be inside a call on it."""
        self.writes += 1
        for cursor in self.cursors():
            sqlite3.Cursor.close(cursor)
        self.readers.clear()
        if self.is_retired:
            with suppress(sqlite3.Error):  # A new statement ends the interruption, which would stop the checkpoint too.
                sqlite3.Cursor(self).execute("SELECT 1").fetchall()
        Connection.close(self)

    def cursors(self) -> list[Cursor]:
        while True:
            try:
                return list(self.readers)
            except RuntimeError:  # Another thread added one meanwhile.
                continue

    def end_reads(self) -> None:
        """Close the cursors that share this connection with a write, which would otherwise see half of it."""
        self.writes += 1
        for cursor in list(self.readers):
            cursor.close()

    @contextmanager
    def sorting(self) -> Iterator[None]:
        """SQLite sorts runs the size of its cache, and only finished runs go to other threads. So shrink it."""
        self.execute(f"PRAGMA threads = {2 if self.has_spare_cores else 0}")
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
                    if not error_name(error).startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                        raise
        finally:
            self.execute(f"PRAGMA busy_timeout = {int(timeout * 1000)}")


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise sqlite3.ProgrammingError("Cannot operate on a closed database.")


class _RetiredCursor(Cursor):
    """What a cursor becomes when its connection is retired: it refuses to read."""

    __next__ = execute = fetchone = fetchmany = fetchall = _refuse

    def close(self) -> None:
        pass


class _RetiredConnection(Connection):
    """What a connection becomes when it may no longer be used: it refuses every statement."""

    is_retired = True
    cursor = execute = executemany = commit = rollback = _refuse
    create_function = create_aggregate = _refuse
    in_transaction = property(_refuse)

    def close(self) -> None:
        pass

    def set_authorizer(self, *_: Any, **__: Any) -> None:
        pass


def identity(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino


@cache
def require_sqlite() -> None:
    """Refuse an SQLite on which statements would fail later, with errors that do not say why."""
    found, advice = f"this Python has SQLite {sqlite3.sqlite_version}", "use a Python that is built with a newer one"
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise StoreError(f"{found}, and xmlrel needs {'.'.join(map(str, _OLDEST_SQLITE))} or later; {advice}")
    with closing(sqlite3.connect(MEMORY)) as probe:
        try:
            probe.execute("SELECT json_group_array(value) FROM json_each('[]')")
        except sqlite3.OperationalError:
            raise StoreError(f"{found} without the JSON functions, which xmlrel needs; {advice}") from None


def connect(path: str, mode: str, timeout: float) -> Connection:
    """`mode` is the query part of an SQLite URI."""
    require_sqlite()
    if inherited_files and identity(path) in inherited_files:
        raise StoreError(
            f"{path} was being written, or read by another thread, when this process was forked, so it cannot be "
            "locked here; fork before that begins, or start the process with multiprocessing's 'spawn' method"
        )
    target = path if path == MEMORY else f"file:{quote(os.fsencode(path))}?{mode}"
    with nullcontext() if "mode=ro" in mode else offering_unpack():
        connection = sqlite3.connect(
            target,
            timeout=timeout,
            isolation_level=None,
            check_same_thread=False,
            factory=Connection,
            uri=True,
            cached_statements=256,
        )
    if path != MEMORY:
        connection.path = path
        connections.add(connection)
    return connection


def configure(connection: Connection, readonly: bool) -> None:
    for setting in (f"cache_size = -{_CACHE_KIB}", "secure_delete = OFF", "journal_size_limit = 16000000"):
        connection.execute("PRAGMA " + setting)
    if readonly:
        connection.execute("PRAGMA query_only = ON")
    # Running any Python code lets the handlers of signals run, and what they raise aborts the statement.
    connection.set_progress_handler(lambda: 0, 500_000)


def error_name(error: sqlite3.Error) -> str:
    return getattr(error, "sqlite_errorname", None) or ""


def translate(error: sqlite3.Error, name: str, connection: Connection | None = None) -> BaseException:
    """Return the exception that the user should see. One from the user's own use of SQLite is theirs."""
    if was_raised_by_user(error):
        return error
    failure = listener.take()
    if connection is not None and connection.failure is not None:
        failure, connection.failure = connection.failure, None
    if failure is not None:
        return failure
    if connection is not None and connection.is_retired:
        return StoreError(f"{name} is closed")
    if error_name(error) == "SQLITE_INTERRUPT" or str(error).startswith("user-defined"):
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
        "SQLITE_CORRUPT": f"is damaged ({error}). 'xmlrel check' tells more",
        "SQLITE_CANTOPEN": "cannot be opened; check that its folder exists and that you may use it",
    }
    cause = causes.get("_".join(error_name(error).split("_")[:2]))
    if cause:
        return StoreError(f"{name} {cause}")
    return StoreError(f"{name}: {error}. If the store was changed by hand, 'xmlrel check' tells what is wrong")


def changed_while_reading() -> StaleError:
    return StaleError("the store changed while this result was being read; collect it with list() before writing")
