"""Count the work that a query does, since tests never measure time."""

import contextlib
import sys


@contextlib.contextmanager
def counted(store):
    """Count statements and SQLite's instructions, in hundreds, on a store in memory."""
    work = {"statements": 0, "instructions": 0}
    with store._backend.reader.database.snapshot() as snapshot:
        connection = snapshot.connection
    connection.set_trace_callback(lambda _: work.update(statements=work["statements"] + 1))
    connection.set_progress_handler(lambda: work.update(instructions=work["instructions"] + 1), 100)
    yield work


def work(store, action):
    """Calls in Python and instructions in SQLite, the second time that something is done."""
    action()
    calls = [0]
    with counted(store) as counts:
        sys.setprofile(lambda *_: calls.__setitem__(0, calls[0] + 1))
        try:
            action()
        finally:
            sys.setprofile(None)
    return counts["instructions"] * 10 + calls[0]
