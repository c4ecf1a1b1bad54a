"""Temporary folders that a later process clears away if their owner was killed.

Every temporary file that needs a name lives in one. The owner locks a file in the folder and then writes a signature
into it, and the system drops the lock however the owner ends. So a folder that is signed and not locked is surely
abandoned. Any other is left alone, and nothing else in it is ever opened: closing a descriptor of an SQLite file would
drop this process's locks on that file.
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

_WORKSPACE_NAME = re.compile(r"xmlrel-[0-9a-f]{12}|\.xmlrel-[0-9a-f]{12}\.part")
_LOCK_FILE = "owner.lock"
_MAX_SIGNATURE_BYTES = 1024
_names_in_this_process: set[str] = set()
"""The workspaces that this process owns. On a network disk, a lock does not keep out the process that holds it."""


class Workspace:
    """A new folder at `path`, which is deleted by `remove`, at the end of a `with` block, or when the program ends."""

    def __init__(self, parent: Path | None = None, *, clears_first: bool = True) -> None:
        """Make a hidden folder in `parent`, or else a private one among the system's temporary files.

        With `clears_first`, the abandoned workspaces beside it are deleted.
        """
        name = f"xmlrel-{os.urandom(6).hex()}"
        if parent is None:
            self.path = Path(tempfile.gettempdir(), name)
            mode = 0o700
        else:
            self.path = parent / f".{name}.part"
            mode = 0o777
        if clears_first:
            clear_abandoned(self.path.parent)
        self.path.mkdir(mode)
        try:
            lock = os.open(self.path / _LOCK_FILE, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        except BaseException:
            shutil.rmtree(self.path, ignore_errors=True)
            raise
        _names_in_this_process.add(self.path.name)
        self._finalizer = weakref.finalize(self, _release, self.path, lock, os.getpid())
        with suppress(OSError):  # On a disk without locks the folder stays unsigned, and only its owner removes it.
            _take_lock(lock, waits=True)
            os.write(lock, _signature(self.path))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.remove()

    def remove(self) -> None:
        """Delete the folder and all in it. A second call does nothing."""
        self._finalizer()


def clear_abandoned(parent: Path) -> None:
    """Delete the workspaces in a folder whose owners have died. What cannot be deleted waits for another time."""
    with suppress(OSError), os.scandir(parent) as entries:
        for entry in entries:
            if not _WORKSPACE_NAME.fullmatch(entry.name) or entry.name in _names_in_this_process:
                continue
            folder = parent / entry.name
            with suppress(OSError):
                if _is_abandoned(folder):
                    _delete(folder)


def _is_abandoned(folder: Path) -> bool:
    """Whether a folder is a workspace that this user made on this machine, and that nobody has locked.

    Raise OSError if the folder has no lock file, or its owner still holds the lock.
    """
    status = folder.lstat()
    belongs_to_another_user = sys.platform != "win32" and status.st_uid != os.geteuid()
    if belongs_to_another_user or not stat.S_ISDIR(status.st_mode):
        return False
    lock_file = folder / _LOCK_FILE
    if not stat.S_ISREG(lock_file.lstat().st_mode):
        return False
    with open(lock_file, "r+b", buffering=0) as lock:
        _take_lock(lock.fileno(), waits=False)
        return lock.read(_MAX_SIGNATURE_BYTES) == _signature(folder)


def _signature(folder: Path) -> bytes:
    """Return what the lock file holds. It names the machine, since a shared disk may not show the locks of another."""
    return os.fsencode(f"{folder.name} is a temporary folder of xmlrel on {platform.node()}")


def _take_lock(descriptor: int, *, waits: bool) -> None:
    """Lock an open file until it is closed, or raise OSError."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_LOCK if waits else msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX if waits else fcntl.LOCK_EX | fcntl.LOCK_NB)


def _release(folder: Path, lock: int, owner_pid: int) -> None:
    """Close a workspace's lock file, and delete the folder if this process made it."""
    os.close(lock)  # Windows deletes no file that is open.
    if os.getpid() == owner_pid:  # A forked child leaves the folder to its parent.
        with suppress(OSError):
            _delete(folder)
        _names_in_this_process.discard(folder.name)


def _delete(folder: Path) -> None:
    """Delete a workspace. The lock file goes last, so that a deletion which is cut short can be finished later."""
    for path in list(folder.iterdir()):
        if stat.S_ISDIR(path.lstat().st_mode):
            shutil.rmtree(path)
        elif path.name != _LOCK_FILE:
            path.unlink()
    (folder / _LOCK_FILE).unlink()
    folder.rmdir()
