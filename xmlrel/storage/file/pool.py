"""Lend the connections of one store to threads, and keep a few idle ones for reuse."""

import os
import threading
import weakref

from xmlrel.storage.file.connection import Connection

_MAX_IDLE_CONNECTIONS = 4
"""Each idle connection saves a reader the cost of opening one, and keeps its page cache meanwhile."""

all_pools: "weakref.WeakSet[Pool]" = weakref.WeakSet()


class Pool:
    """The connections of one Database, each either idle or lent. Any thread may call any method.

    In a forked child, the pool never touches the connections that were lent in the parent.
    """

    def __init__(self) -> None:
        self.is_closed = False
        self.lent: set[Connection] = set()
        self._pid = os.getpid()
        self._idle: list[Connection] = []
        self._lock = threading.RLock()  # A result that is garbage collected gives its connection back at any moment.
        all_pools.add(self)

    @property
    def is_inherited(self) -> bool:
        """Whether the pool was made before a fork, by another process."""
        return os.getpid() != self._pid

    def take_idle(self) -> Connection | None:
        """Remove and return an idle connection, which the caller must then lend or close."""
        try:
            return self._idle.pop()
        except IndexError:
            return None

    def lend(self, connection: Connection) -> Connection:
        """Record that this thread is using a connection. If the pool has been closed, the connection is retired."""
        with self._lock:
            connection.lent_to = threading.get_ident()
            self.lent.add(connection)
            if self.is_closed:
                connection.retire()
        return connection

    def give_back(self, connection: Connection) -> None:
        """End a lent connection's reads and transaction, and keep or close it. A second call does nothing."""
        if self.is_inherited:
            return
        with self._lock:
            if connection not in self.lent:
                return
            self.lent.remove(connection)
            connection.lent_to = None
            if self.is_closed or connection.is_retired or len(self._idle) >= _MAX_IDLE_CONNECTIONS:
                connection.dispose()
            else:
                connection.end_reads()
                connection.rollback()
                self._idle.append(connection)

    def close_idle(self) -> None:
        """Close the idle connections. Others are opened when they are needed."""
        while connection := self.take_idle():
            connection.dispose()

    def close(self) -> None:
        """Close the idle connections and retire the lent ones, which are closed as they are given back."""
        if self.is_inherited:
            self.is_closed = True
            return
        with self._lock:
            self.is_closed = True
            for connection in list(self.lent):
                connection.retire()
        self.close_idle()
