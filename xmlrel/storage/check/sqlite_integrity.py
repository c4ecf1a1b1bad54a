"""Run SQLite's own check of the file. It takes as long as all the other stages, and so runs beside them if it can."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from xmlrel.errors import Error
from xmlrel.storage.file.connection import MEMORY, Connection
from xmlrel.storage.file.database import Database, Snapshot

_INTERRUPT_EVERY_SECONDS = 0.01


def integrity_problems(snapshot: Snapshot) -> Iterator[str]:
    """Yield each fault that PRAGMA integrity_check finds."""
    return (f"SQLite reports: {line}" for (line,) in snapshot.execute("PRAGMA main.integrity_check") if line != "ok")


@contextmanager
def integrity_check_in_background(database: Database | None, snapshot: Snapshot) -> Iterator[Callable[[], bool]]:
    """Check the file on a second connection during a block, if there can be one.

    The block is given a function that waits for the check, and returns whether it passed. False proves nothing: every
    doubt and failure is left for the first connection to find and report.
    """
    if database is None or database.path == MEMORY or database.in_transaction:
        yield lambda: False
        return
    thread = _IntegrityThread(database, snapshot.catalog.contents)
    thread.start()
    try:
        yield thread.has_passed
    finally:
        thread.cancel()


class _IntegrityThread(threading.Thread):
    """Checks the file in a snapshot of its own, provided that this has the same Stamp.contents as the caller's."""

    def __init__(self, database: Database, contents: int) -> None:
        super().__init__(daemon=True)
        self._database = database
        self._contents = contents
        self._has_passed = False
        self._connection: Connection | None = None
        self._connection_lock = threading.Lock()

    def run(self) -> None:
        # An interruption by `cancel` arrives as KeyboardInterrupt.
        with suppress(Error, KeyboardInterrupt), self._database.snapshot() as snapshot:
            self._connection = snapshot.connection
            try:
                is_same_state = snapshot.catalog.contents == self._contents
                self._has_passed = is_same_state and not any(integrity_problems(snapshot))
            finally:
                # Once given back, the connection may be another thread's, and must not be interrupted.
                with self._connection_lock:
                    self._connection = None

    def has_passed(self) -> bool:
        """Wait for the check, and return whether it found nothing."""
        self.join()
        return self._has_passed

    def cancel(self) -> None:
        """Interrupt the check until the thread has ended. One interruption may come before its statement begins."""
        while self.is_alive():
            with self._connection_lock:
                if self._connection is not None:
                    self._connection.interrupt()
            self.join(_INTERRUPT_EVERY_SECONDS)
