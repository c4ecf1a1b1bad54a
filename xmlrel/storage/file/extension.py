"""Give connections the table-valued function that reads packed rows, where that was compiled and SQLite takes it.

There are two ways in, since many Pythons cannot load extensions and others hide SQLite's own functions.
"""

import sqlite3
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from xmlrel import compiled
from xmlrel.storage.file.temporary import temporary_name

UNPACK = temporary_name("unpack")
PACK = UNPACK + "_pack"
"""The aggregate that comes with it."""
_DRIVER = getattr(sys.modules.get("_sqlite3"), "__file__", None)


@contextmanager
def offering_unpack() -> Iterator[None]:
    """A connection that is opened meanwhile gets the function, as an automatic extension."""
    if (module := compiled.load("unpack")) is None:
        yield
        return
    module.prepare(UNPACK, _DRIVER)
    try:
        module.offer(1)
        yield
    finally:
        module.offer(-1)


def can_unpack(connection: sqlite3.Connection) -> bool:
    """Whether the connection has the function, after loading it if need be. Loading is allowed only meanwhile."""
    if (module := compiled.load("unpack")) is None:
        return False
    if not _has_unpack(connection) and hasattr(connection, "load_extension"):
        module.prepare(UNPACK, _DRIVER)
        with suppress(sqlite3.OperationalError, UnicodeError):
            connection.enable_load_extension(True)
            try:
                connection.load_extension(module.__file__)
            finally:
                connection.enable_load_extension(False)
    return _has_unpack(connection)


def _has_unpack(connection: sqlite3.Connection) -> bool:
    try:
        connection.execute(f"SELECT 1 FROM {UNPACK}(x'', 0)").fetchall()
    except sqlite3.OperationalError as error:
        if "no such table" not in str(error):
            raise
        return False
    return True
