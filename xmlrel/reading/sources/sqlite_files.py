"""Recognise SQLite's files without opening them.

Closing any descriptor of a file drops every POSIX lock that the process holds on it, after which another process
may write or delete what a connection here still relies on (sqlite.org/howtocorrupt.html, section 2.2). Files are
told apart by device and inode, so the spelling of a path does not matter, nor who opened the connection.
"""

import os
import sqlite3
import stat
import sys
from contextlib import closing, suppress
from pathlib import Path

from xmlrel.model import SQLITE_SIDE_FILES

Descriptors = dict[tuple[int, int], list[int]]
"""The descriptors that are open on each device and inode."""

# From sqlite.org/fileformat2.html.
_MAGIC_NUMBERS = (
    b"SQLite format 3\0",  # A database.
    b"\xd9\xd5\x05\xf9",  # A rollback journal.
    b"\x37\x7f\x06",  # A write-ahead log.
    b"\x18\xe2\x2d",  # The log's index, little-endian.
    b"\0\x2d\xe2",  # The log's index, big-endian.
)
_MAGIC_BYTES = 16
_ZEROED_MAGIC_BYTES = 8
_MIN_PAGE_BYTES = 512
_NEW_LOG_INDEX_BYTES = 3
"""The size to which SQLite truncates a -shm file when it is the first to open it."""


def open_descriptors() -> Descriptors:
    """Return this process's descriptors. None are listed on Windows, where a lock belongs to its handle."""
    descriptors: Descriptors = {}
    folder = next(filter(os.path.isdir, ("/proc/self/fd", "/dev/fd")), None)
    if folder is None or sys.platform == "win32":
        return descriptors
    for descriptor in map(int, os.listdir(folder)):
        with suppress(OSError):
            status = os.fstat(descriptor)
            descriptors.setdefault((status.st_dev, status.st_ino), []).append(descriptor)
    return descriptors


def is_in_use(path: str, descriptors: Descriptors | None = None) -> bool:
    """Whether a file is a database that this process has open, or is kept beside any database.

    Without `descriptors`, they are listed afresh, but only for a file of a size that SQLite might lock.
    """
    status = _stat_regular_file(path)
    if status is None:
        return False
    if _is_side_file(os.path.realpath(path) if os.path.islink(path) else path):
        return True
    if descriptors is None:
        if status.st_size % _MIN_PAGE_BYTES and status.st_size != _NEW_LOG_INDEX_BYTES:
            return False
        descriptors = open_descriptors()
    return any(map(_belongs_to_sqlite, descriptors.get((status.st_dev, status.st_ino), ())))


def is_database(path: str) -> bool:
    """Whether a file is a database, which another thread may open at any moment. It must not be `is_in_use`.

    SQLite does the looking, since it puts off closing a database for as long as the process has locks on it.
    """
    status = _stat_regular_file(path)
    if status is None or not status.st_size or status.st_size % _MIN_PAGE_BYTES:
        return False
    try:
        with closing(sqlite3.connect(Path(path).absolute().as_uri() + "?mode=ro&immutable=1", uri=True)) as probe:
            probe.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorname.startswith("SQLITE_CORRUPT")  # A database may look so in the middle of a write.
    return True


def must_not_open(path: str) -> bool:
    """Whether opening and closing a file could drop one of SQLite's locks."""
    return is_in_use(path) or is_database(path)


def _stat_regular_file(path: str) -> os.stat_result | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status if stat.S_ISREG(status.st_mode) else None


def _is_side_file(path: str) -> bool:
    """Whether a file is a database's journal or log, or the lock of a sharded store."""
    if path.endswith(SQLITE_SIDE_FILES):
        database = path.rpartition("-")[0]
        return must_not_open(database)
    return path.endswith(os.sep + "write.lock") and os.path.isfile(Path(path).with_name("manifest.json"))


def _belongs_to_sqlite(descriptor: int) -> bool:
    """Whether an open file is one of SQLite's. Reading through the descriptor closes nothing, and does not move it."""
    try:
        head = os.pread(descriptor, _MAGIC_BYTES, 0)
    except OSError:
        return False
    if head.startswith(_MAGIC_NUMBERS):
        return True
    has_header = any(head[:_ZEROED_MAGIC_BYTES])
    return not has_header and _is_locked_or_side_file(descriptor)


def _is_locked_or_side_file(descriptor: int) -> bool:
    """Whether a file with no header yet is SQLite's. Where the system does not say, it is taken to be."""
    try:
        is_locked = b"lock:" in Path(f"/proc/self/fdinfo/{descriptor}").read_bytes()
        return is_locked or os.readlink(f"/proc/self/fd/{descriptor}").endswith(SQLITE_SIDE_FILES)
    except OSError:
        return True
