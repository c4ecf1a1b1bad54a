"""Temporary folders that a later process clears away if their owner was killed.

Every temporary file that needs a name lives in one. The owner locks a file in the folder and then signs it, and the
system drops the lock however the owner ends. So a folder that is signed and not locked is surely abandoned. Any other
is left alone, and nothing else in it is ever opened: closing a descriptor of an SQLite file would drop this process's
locks on that file.
"""

import os
import platform
import re
import shutil
import stat
import sys
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Self

_NAME = re.compile(r"xmlrel-[0-9a-f]{12}|\.xmlrel-[0-9a-f]{12}\.part")
_LOCK = "owner.lock"
_own_names: set[str] = set()
"""This process's workspaces. On a network disk, a lock does not keep out the process that holds it."""


class Workspace:
    """A new folder, which is deleted by `remove`, at the end of a `with` block, or when the program ends.

    It is hidden in `parent`, or else is a private folder among the system's temporary files.
    """

    def __init__(self, parent: Path | None = None, *, clears_first: bool = True) -> None:
        name = f"xmlrel-{os.urandom(6).hex()}"
        self.path = Path(tempfile.gettempdir(), name) if parent is None else parent / f".{name}.part"
        if clears_first:
            clear_abandoned(self.path.parent)
        self.path.mkdir(0o700 if parent is None else 0o777)
        try:
            lock = os.open(self.path / _LOCK, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        except BaseException:
            shutil.rmtree(self.path, ignore_errors=True)
            raise
        _own_names.add(self.path.name)
        self._finalizer = weakref.finalize(self, _remove_own, self.path, lock, os.getpid())
        with suppress(OSError):  # On a disk without locks the folder stays unsigned, and only its owner removes it.
            _take_lock(lock, waits=True)
            os.write(lock, _signature(self.path))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.remove()

    def remove(self) -> None:
        self._finalizer()


def clear_abandoned(parent: Path) -> None:
    """Delete the workspaces in a folder whose owners have died. What cannot be deleted waits for another time."""
    with suppress(OSError), os.scandir(parent) as entries:
        for entry in entries:
            if _NAME.fullmatch(entry.name) and entry.name not in _own_names:
                with suppress(OSError):
                    if _is_abandoned(parent / entry.name):
                        _delete(parent / entry.name)


def _is_abandoned(folder: Path) -> bool:
    """Raise OSError if the folder has no lock file, or its owner still holds the lock."""
    status = folder.lstat()
    is_another_users = sys.platform != "win32" and status.st_uid != os.geteuid()
    if is_another_users or not stat.S_ISDIR(status.st_mode) or not stat.S_ISREG((folder / _LOCK).lstat().st_mode):
        return False
    with open(folder / _LOCK, "r+b", buffering=0) as lock:
        _take_lock(lock.fileno(), waits=False)
        return lock.read(1024) == _signature(folder)


def _signature(folder: Path) -> bytes:
    """A signature names the machine, since a shared disk may not show the locks of another."""
    return os.fsencode(f"{folder.name} is a temporary folder of xmlrel on {platform.node()}")


def _take_lock(descriptor: int, *, waits: bool) -> None:
    """Lock an open file until it is closed, or raise OSError."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_LOCK if waits else msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX if waits else fcntl.LOCK_EX | fcntl.LOCK_NB)


def _remove_own(folder: Path, lock: int, owner: int) -> None:
    os.close(lock)  # Windows deletes no file that is open.
    if os.getpid() == owner:  # A forked child leaves the folder to its parent.
        with suppress(OSError):
            _delete(folder)
        _own_names.discard(folder.name)


def _delete(folder: Path) -> None:
    """The lock file goes last, so that a deletion which is cut short can be finished later."""
    for path in list(folder.iterdir()):
        if stat.S_ISDIR(path.lstat().st_mode):
            shutil.rmtree(path)
        elif path.name != _LOCK:
            path.unlink()
    (folder / _LOCK).unlink()
    folder.rmdir()
