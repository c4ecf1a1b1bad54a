"""Everything that xmlrel does to the process as a whole, and the reason for each.

In this module:

- Fork handlers keep connections from crossing a fork, which could lose commits.
- An exit handler closes the connections of half-read results, so that an unclosed store is still left as one file.
- `sys.unraisablehook` and `sqlite3.enable_callback_tracebacks` are borrowed by a read whose SQL calls Python: a helper
  function, or the authorizer of `Store.sql`. Both are put back as they were found. No other read or write touches them.
- Closing a store that has a half-read result stops that result's cursors, and looks at the stacks of the other
  threads to see when they can be freed.

Elsewhere in the library:

- `storage/file/extension.py` registers an automatic SQLite extension. It acts only while xmlrel opens a connection.
- `storage/file/damage.py` and `xpath/regex` silence warnings for a moment, with `warnings.catch_warnings`.
- `tables/late_imports.py` replaces a function of `threading` for one import, if the main thread has already ended.
- `cluster/` has fork handlers, which renew a thread of Dask's and drop paused results, and an exit handler for those.

The entry points of xmlrel's own processes (the command line, the parser's process and the browser's workers) also set
the garbage collector's thresholds, signal handlers and the standard streams. A user's program never runs those.
"""

import atexit
import os
import sqlite3
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from itertools import dropwhile
from types import FrameType
from typing import Any

from xmlrel.storage.file.callbacks import record_helper_failure
from xmlrel.storage.file.connection import (
    MEMORY,
    Connection,
    ReadCursor,
    file_connections,
    file_identity,
    refuse_as_closed,
    unlockable_files,
)
from xmlrel.storage.file.pool import Pool, all_pools

_CLOSE_WAIT_SECONDS = 2
"""How long `close_pool` waits for other threads. After that, each closes its own connection when it stops."""
_CLOSE_POLL_SECONDS = 0.002


def install_handlers() -> None:
    """Register the exit handler and the fork handlers. Python has no way to remove the latter."""
    atexit.register(_at_exit)
    if not hasattr(os, "register_at_fork"):
        return
    lock = unraisable_hook.lock  # A child must not inherit it from a thread that the child lacks.
    os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child)


# The exceptions of SQL helper functions
#
# The driver discards what a callback raises, unless it is told to pass that to `sys.unraisablehook`. A `try` around
# each helper cannot replace the hook. A signal's handler runs as a function is entered, before its `try`, and the
# driver itself fails on an argument that is not UTF-8. A wrapper would also add a Python call to every row.


class _BorrowedHook:
    """Replaces `sys.unraisablehook` for as long as any connection has borrowed it."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._borrowers: set[Connection] = set()
        self._previous_hook = sys.unraisablehook
        self._installed_hook: Callable[[Any], None] | None = None
        self._were_tracebacks_enabled = False
        self._failing_callback = partial(int)  # SQL is no number. It runs no Python code, so loses no signal.

    def borrow(self, connection: Connection) -> None:
        """Record what the connection's callbacks raise, until `release`."""
        if connection in self._borrowers:
            return
        with self.lock:
            self._borrowers.add(connection)
            if self._installed_hook is None:
                self._install()

    def release(self, connection: Connection) -> None:
        """End a connection's borrowing, if it has one. The last to end restores the user's settings."""
        if connection not in self._borrowers:
            return
        with self.lock:
            self._borrowers.discard(connection)
            if not self._borrowers:
                self._restore()

    def release_all(self) -> None:
        for connection in list(self._borrowers):
            self.release(connection)

    def _install(self) -> None:
        self._previous_hook = sys.unraisablehook
        # Each hook keeps its own predecessor, since the user may chain another to it and leave that in place.
        self._installed_hook = partial(self._handle, self._previous_hook)
        sys.unraisablehook = self._installed_hook
        # The driver's setting cannot be read. If it is on, a callback that fails reaches `_handle`.
        self._were_tracebacks_enabled = False
        self._probe.execute("SELECT 1 WHERE 0")
        _set_callback_tracebacks(enabled=True)

    def _restore(self) -> None:
        _set_callback_tracebacks(enabled=self._were_tracebacks_enabled)
        if sys.unraisablehook is self._installed_hook:  # Otherwise the user has set another meanwhile, which stays.
            sys.unraisablehook = self._previous_hook
        self._installed_hook = None

    @cached_property
    def _probe(self) -> Connection:
        """A database in memory whose trace callback fails at each statement, which SQLite itself ignores."""
        probe = Connection(MEMORY, check_same_thread=False)
        probe.set_trace_callback(self._failing_callback)
        return probe

    def _handle(self, previous_hook: Callable[[Any], object], unraisable: Any) -> None:
        """Record the exception of a borrower's callback, and pass any other on."""
        if _was_raised_in(self._failing_callback, unraisable):
            self._were_tracebacks_enabled = True
            return
        for connection in list(self._borrowers):
            if any(_was_raised_in(callback, unraisable) for callback in connection.python_callbacks()):
                record_helper_failure(unraisable.exc_value)
                return
        previous_hook(unraisable)


def _set_callback_tracebacks(*, enabled: bool) -> None:
    sqlite3.enable_callback_tracebacks(enabled)


def _was_raised_in(callback: object, unraisable: Any) -> bool:
    """Whether the driver is reporting a failure of this callback. Newer Pythons name it only in the message."""
    return unraisable.object is callback or (unraisable.err_msg or "").endswith(f"sqlite3 callback {callback!r}")


unraisable_hook = _BorrowedHook()


# Closing a store under a half-read result
#
# A result may have passed to any thread, and closing a cursor while a thread is inside it crashes the interpreter. A
# lock or a flag around each row would slow every query. So the whole cost falls on `close`: it first keeps threads
# from entering the cursors, and then waits until none is left in the library.


class _StoppedCursor(ReadCursor):
    """The class that a cursor is given when its connection is retired. No call on it reaches the driver."""

    __next__ = execute = fetchone = fetchmany = fetchall = refuse_as_closed  # type: ignore[assignment]

    def close(self) -> None:
        """Do nothing: `Connection.dispose` closes the cursor when that is safe."""


def close_pool(pool: Pool) -> None:
    """Stop whatever is running on a pool's connections, and close each once no thread can be inside SQLite with it."""
    pool.close()
    if pool.is_inherited or not pool.lent:
        return
    for connection in list(pool.lent):
        _stop(connection)
    if _is_called_back_by_library():  # This thread may itself be in the middle of a statement.
        return
    deadline = time.monotonic() + _CLOSE_WAIT_SECONDS
    while pool.lent and _is_another_thread_in_library():
        if time.monotonic() > deadline:
            return
        time.sleep(_CLOSE_POLL_SECONDS)
    for connection in list(pool.lent):
        pool.give_back(connection)
        unraisable_hook.release(connection)


def _at_exit() -> None:
    """Close the connections of half-read results, so that a store which was never closed is left as one file."""
    unraisable_hook.release_all()
    if _is_another_thread_in_library():
        return
    for pool in list(all_pools):
        for connection in list(pool.lent):
            if connection.path != MEMORY and not connection.is_writing:
                _stop(connection)
                pool.give_back(connection)


def _stop(connection: Connection) -> None:
    """Retire a connection, and make its open cursors refuse to be read."""
    connection.retire()
    for cursor in connection.read_cursors():
        cursor.__class__ = _StoppedCursor


def _is_another_thread_in_library() -> bool:
    innermost_frames = sys._current_frames()
    del innermost_frames[threading.get_ident()]
    return any(any(map(_is_library_frame, _stack(frame))) for frame in innermost_frames.values())


def _is_called_back_by_library() -> bool:
    """Whether the code that has called the library was itself called by it, as a signal's handler may be."""

    def is_part_of_this_call(frame: FrameType) -> bool:
        return _is_library_frame(frame) or frame.f_globals.get("__name__") == "contextlib"

    callers = dropwhile(is_part_of_this_call, _stack(sys._getframe()))
    return any(map(_is_library_frame, callers))


def _stack(innermost: FrameType) -> list[FrameType]:
    return [frame for frame, _ in traceback.walk_stack(innermost)]


def _is_library_frame(frame: FrameType) -> bool:
    """Whether a frame runs the library, as opposed to its user. The commands count as a user."""
    module = str(frame.f_globals.get("__name__"))
    return module.startswith("xmlrel.") and not module.startswith(("xmlrel.cli", "xmlrel.__main__"))


# Forks (sqlite.org/howtocorrupt.html, section 2.7)
#
# A child inherits SQLite's record of the locks on a file, but not the locks. While an inherited connection is open, a
# new one to that file takes no lock either, and its commits can vanish. So:
#
# - idle connections are closed before the fork;
# - those of the forking thread's half-read results are closed in the child, while the parent waits and keeps its locks;
# - the rest cannot be closed, which would undo the parent's write or wait for a thread that the child lacks. They are
#   never touched again, and the child is refused their files.


class _Fork(threading.local):
    """The pipe on which a forking thread waits until the child has closed its inherited connections."""

    pipe: tuple[int, int] | None = None


_fork = _Fork()
_abandoned: list[object] = []
"""The inherited connections that this process must never close, each with its cursors."""


def _before_fork() -> None:
    for pool in list(all_pools):
        pool.close_idle()
    if any(map(_is_read_by_this_thread, list(file_connections))):
        _fork.pipe = os.pipe()


def _after_fork_in_parent() -> None:
    if _fork.pipe is None:
        return
    read_end, write_end = _fork.pipe
    _fork.pipe = None
    os.close(write_end)
    try:
        os.read(read_end, 1)
    finally:
        os.close(read_end)


def _after_fork_in_child() -> None:
    pipe = _fork.pipe
    _fork.pipe = None
    try:
        _give_up_inherited_connections()
    finally:
        if pipe:
            read_end, write_end = pipe
            os.write(write_end, b".")
            os.close(read_end)
            os.close(write_end)


def _give_up_inherited_connections() -> None:
    inherited = list(file_connections)
    file_connections.clear()
    own_readers = []
    for connection in inherited:
        _stop(connection)
        unraisable_hook.release(connection)
        if _is_read_by_this_thread(connection):
            own_readers.append(connection)
        else:
            _abandon(connection)
    for connection in own_readers:
        if file_identity(connection.path) in unlockable_files:
            _abandon(connection)
        else:
            connection.dispose()


def _is_read_by_this_thread(connection: Connection) -> bool:
    return connection.lent_to == threading.get_ident() and not connection.is_writing


def _abandon(connection: Connection) -> None:
    """Keep an inherited connection open for ever, and refuse this process any other connection to its file."""
    if identity := file_identity(connection.path):
        unlockable_files.add(identity)
    kept = (connection, connection.read_cursors())
    _abandoned.append(kept)
    with suppress(ImportError):
        import ctypes

        # A reference that is never dropped keeps even the interpreter's exit from closing the connection.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(kept))
