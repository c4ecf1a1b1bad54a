"""Keep connections from crossing a fork (sqlite.org/howtocorrupt.html, section 2.7).

A child inherits SQLite's record of the locks on a file, but not the locks. While an inherited connection is open, a
new one to that file takes no lock either, and its commits can vanish. So:

- idle connections are closed before the fork;
- those of the forking thread's half-read results are closed in the child, while the parent waits and keeps its locks;
- the rest cannot be closed, which would undo the parent's write or wait for a thread that the child lacks. They are
  never touched again, and the child is refused their files.
"""

import os
import threading
from contextlib import suppress

from xmlrel.storage.file.connection import Connection, connections, identity, inherited_files
from xmlrel.storage.file.pool import pools


class _Fork(threading.local):
    """The pipe on which a forking thread waits until the child has let go of its inherited connections."""

    pipe: tuple[int, int] | None = None


_fork = _Fork()


def _is_own_reader(connection: Connection) -> bool:
    return connection.thread == threading.get_ident() and not connection.is_writing


def _before() -> None:
    for pool in list(pools):
        pool.release()
    if any(map(_is_own_reader, list(connections))):
        _fork.pipe = os.pipe()


def _in_parent() -> None:
    if pipe := _fork.pipe:
        _fork.pipe = None
        os.close(pipe[1])
        try:
            os.read(pipe[0], 1)
        finally:
            os.close(pipe[0])


def _in_child() -> None:
    pipe, _fork.pipe = _fork.pipe, None
    try:
        inherited = list(connections)
        connections.clear()
        for connection in inherited:
            connection.retire()
            if not _is_own_reader(connection):
                _abandon(connection)
        for connection in inherited:
            if _is_own_reader(connection) and identity(connection.path) not in inherited_files:
                connection.dispose()
            else:
                _abandon(connection)
    finally:
        if pipe:
            os.write(pipe[1], b".")
            os.close(pipe[0])
            os.close(pipe[1])


def _abandon(connection: Connection) -> None:
    """A reference that is never dropped keeps even the interpreter's exit from closing it."""
    if file := identity(connection.path):
        inherited_files.add(file)
    _abandoned.append((connection, connection.cursors()))
    with suppress(ImportError):
        import ctypes

        ctypes.pythonapi.Py_IncRef(ctypes.py_object(_abandoned[-1]))


_abandoned: list[object] = []


def watch() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_before, after_in_parent=_in_parent, after_in_child=_in_child)
