"""SQLite's own check of the file. It takes as long as all of ours, and so can run beside it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from xmlrel.errors import Error
from xmlrel.storage.file.connection import MEMORY
from xmlrel.storage.file.database import Database, Snapshot


def reports(snapshot: Snapshot) -> Iterator[str]:
    return (f"SQLite reports: {line}" for (line,) in snapshot.execute("PRAGMA main.integrity_check") if line != "ok")


@contextmanager
def checked_aside(database: Database | None, snapshot: Snapshot) -> Iterator[Callable[[], bool]]:
    """Start the check on a second connection, if there can be one. Give a function that waits for it to pass.

    False proves nothing: every doubt and failure is left for the first connection to find and report.
    """
    if database is None or database.path == MEMORY or database.in_transaction:
        yield lambda: False
        return
    passed, lock = threading.Event(), threading.Lock()
    running: list[Snapshot] = []

    def run() -> None:
        # An interruption arrives as KeyboardInterrupt.
        with suppress(Error, KeyboardInterrupt), database.snapshot() as own:
            running.append(own)
            try:
                if own.catalog.contents == snapshot.catalog.contents and not any(reports(own)):
                    passed.set()
            finally:
                with lock:  # Once given back, the connection may be another's, and must not be interrupted.
                    running.clear()

    def has_passed() -> bool:
        thread.join()
        return passed.is_set()

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield has_passed
    finally:
        while thread.is_alive():
            with lock:
                for own in running:
                    own.connection.interrupt()
            thread.join(0.01)
