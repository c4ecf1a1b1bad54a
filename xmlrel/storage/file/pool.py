"""Lend the connections of one store to threads, and close them without pulling one from under a thread."""

import atexit
import os
import sys
import threading
import time
import traceback
import weakref
from itertools import dropwhile

from xmlrel.storage.file.callbacks import is_ours, listener
from xmlrel.storage.file.connection import MEMORY, Connection

_MAX_IDLE = 4
"""Connections kept for reuse. Each spares a reader the cost of opening one, and holds a page cache meanwhile."""
_PATIENCE = 2
"""Seconds for which `close` waits for other threads. After that, each closes its own connection when it stops."""

pools: "weakref.WeakSet[Pool]" = weakref.WeakSet()


class Pool:
    """Lends a database's connections to threads, and keeps a few idle ones for reuse."""

    def __init__(self) -> None:
        self.is_closed = False
        self.pid = os.getpid()
        self.lent: set[Connection] = set()
        self._idle: list[Connection] = []
        self._lock = threading.RLock()  # A collected result gives its connection back at any moment.
        pools.add(self)

    def take_idle(self) -> Connection | None:
        try:
            return self._idle.pop()
        except IndexError:
            return None

    def lend(self, connection: Connection) -> Connection:
        with self._lock:
            connection.thread = threading.get_ident()
            self.lent.add(connection)
            if self.is_closed:
                connection.retire()
        return connection

    def give_back(self, connection: Connection) -> None:
        if os.getpid() != self.pid:
            return
        with self._lock:
            if connection not in self.lent:
                return
            self.lent.remove(connection)
            connection.thread = None
            if self.is_closed or connection.is_retired or len(self._idle) >= _MAX_IDLE:
                connection.dispose()
            else:
                connection.end_reads()
                connection.rollback()
                self._idle.append(connection)

    def release(self) -> None:
        """Close the idle connections. Others are opened when they are needed."""
        while connection := self.take_idle():
            connection.dispose()

    def close(self) -> None:
        """Stop whatever is running, and close each connection once no thread can be inside SQLite with it."""
        if os.getpid() != self.pid:
            self.is_closed = True
            return
        with self._lock:
            self.is_closed = True
            for connection in list(self.lent):
                connection.retire()
        self.release()
        if not self.lent or _is_in_callback():
            return
        deadline = time.monotonic() + _PATIENCE
        while self.lent and _others_are_working():
            if time.monotonic() > deadline:
                return
            time.sleep(0.002)
        for connection in list(self.lent):
            self.give_back(connection)


@atexit.register
def _end_results() -> None:
    """Close what half-read results hold, so that a store which was never closed is still left as one file."""
    listener.return_hook()
    if not _others_are_working():
        for pool in list(pools):
            for connection in list(pool.lent):
                if connection.path != MEMORY and not connection.is_writing:
                    connection.retire()
                    pool.give_back(connection)


def _others_are_working() -> bool:
    """A half-read result may have passed to any thread. Looking at their stacks spares a lock around every row."""
    me = threading.get_ident()
    tops = [top for thread, top in sys._current_frames().items() if thread != me]
    return any(is_ours(frame) for top in tops for frame, _ in traceback.walk_stack(top))


def _is_in_callback() -> bool:
    """Whether the library has called the code that is calling it, as it does a signal's handler."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    outer = dropwhile(lambda frame: is_ours(frame) or frame.f_globals.get("__name__") == "contextlib", frames)
    return any(map(is_ours, outer))
