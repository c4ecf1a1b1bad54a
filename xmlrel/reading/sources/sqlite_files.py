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

Descriptors = dict[tuple[int, int], list[int]]
"""The descriptors that are open on each device and inode."""

_COMPANIONS = ("-wal", "-shm", "-journal")
# A database, its journal, its log, and the log's index in either byte order (sqlite.org/fileformat2.html).
_HEADERS = (b"SQLite format 3\0", b"\xd9\xd5\x05\xf9", b"\x37\x7f\x06", b"\x18\xe2\x2d", b"\0\x2d\xe2")
_SMALLEST_PAGE = 512


def descriptors() -> Descriptors:
    """None are listed on Windows, where a lock belongs to its handle and is not dropped."""
    found: Descriptors = {}
    folder = next(filter(os.path.isdir, ("/proc/self/fd", "/dev/fd")), None)
    for number in map(int, os.listdir(folder) if folder and sys.platform != "win32" else ()):
        with suppress(OSError):
            status = os.fstat(number)
            found.setdefault((status.st_dev, status.st_ino), []).append(number)
    return found


def is_in_use(path: str, opened: Descriptors | None = None) -> bool:
    """Whether this is a database that the process has open, or a file that is kept beside any database.

    Without `opened`, the descriptors are listed afresh, but only for a file of a size that SQLite might lock.
    """
    if (status := _regular(path)) is None:
        return False
    if _is_companion(os.path.realpath(path) if os.path.islink(path) else path):
        return True
    if opened is None:
        opened = descriptors() if status.st_size % _SMALLEST_PAGE == 0 or status.st_size == 3 else {}
    return any(map(_is_sqlites, opened.get((status.st_dev, status.st_ino), ())))


def is_database(path: str) -> bool:
    """Whether this is a database, which another thread may open at any moment. It must not be `is_in_use`.

    SQLite does the looking, since it puts off closing a database for as long as the process has locks on it.
    """
    status = _regular(path)
    if status is None or not status.st_size or status.st_size % _SMALLEST_PAGE:
        return False
    try:
        with closing(sqlite3.connect(Path(path).absolute().as_uri() + "?mode=ro&immutable=1", uri=True)) as probe:
            probe.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorname.startswith("SQLITE_CORRUPT")  # So it may look in the middle of a write.
    return True


def must_not_open(path: str) -> bool:
    return is_in_use(path) or is_database(path)


def _regular(path: str) -> os.stat_result | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status if stat.S_ISREG(status.st_mode) else None


def _is_companion(path: str) -> bool:
    if path.endswith(_COMPANIONS):
        return must_not_open(path.rpartition("-")[0])
    return path.endswith(os.sep + "write.lock") and os.path.isfile(Path(path).with_name("manifest.json"))


def _is_sqlites(descriptor: int) -> bool:
    """Reading through a descriptor that is open already closes nothing, and does not move it."""
    try:
        head = os.pread(descriptor, 16, 0)
    except OSError:
        return False
    return head.startswith(_HEADERS) or (not any(head[:8]) and _is_unwritten(descriptor))


def _is_unwritten(descriptor: int) -> bool:
    """Whether a file with no header yet is SQLite's. Where the system does not tell, it may be."""
    try:
        is_locked = b"lock:" in Path(f"/proc/self/fdinfo/{descriptor}").read_bytes()
        return is_locked or os.readlink(f"/proc/self/fd/{descriptor}").endswith(_COMPANIONS)
    except OSError:
        return True
