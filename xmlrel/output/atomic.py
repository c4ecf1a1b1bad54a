"""Files and folders that appear whole or not at all."""

import errno
import os
import shutil
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from xmlrel.errors import StoreError, UsageError
from xmlrel.output.workspaces import Workspace, clear_abandoned

FilePath = str | os.PathLike[str]
_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")
_CANNOT_BE_REPLACED = (errno.EBUSY, errno.EXDEV, errno.EPERM)
"""What renaming says of a file that is a mount point, or that is another user's in a shared folder."""
_SMALLEST_DATABASE = 512


class Drafts:
    """Where files wait until they are whole: beside their targets, since only a rename within one disk is atomic.

    Files that are written into one folder in turn share a workspace, and each folder is cleared only once.
    """

    def __init__(self) -> None:
        self._workspace: Workspace | None = None
        self._cleared: set[Path] = set()

    def beside(self, target: Path) -> Path:
        """The path for a draft of `target`, which is good until the next call."""
        folder = target.parent
        if self._workspace is None or self._workspace.path.parent != folder:
            self.close()
            self._workspace = Workspace(folder, clears_first=folder not in self._cleared)
            self._cleared.add(folder)
        return self._workspace.path / "draft"

    def close(self) -> None:
        if self._workspace is not None:
            self._workspace.remove()
            self._workspace = None


@contextmanager
def atomic_file(
    path: FilePath, store: FilePath | None = None, *, flush: bool = True, drafts: Drafts | None = None
) -> Iterator[Path]:
    """Yield an empty file to write and close, which takes the place of `path` only if the block ends well.

    It gets the mode and the owner of the file that it replaces, and a symbolic link to that file stays a link.
    A device or a pipe cannot be replaced, so it is yielded itself. `store` is the store that is being read.
    Without `flush`, the file may not outlast a power cut. A writer of many files passes the same `drafts` for each.
    """
    with explained(path), ExitStack() as stack:
        target = outside_store(path, store)
        if target.is_dir() or os.fspath(path).endswith(os.sep):
            raise UsageError(f"{path} is a folder; name a file")
        if os.fspath(path).startswith(_DESCRIPTORS) or (os.path.exists(path) and not os.path.isfile(path)):
            yield Path(path)
            return
        if is_replacement := target.exists():
            _require_replaceable(target, path)
        drafts = drafts or stack.enter_context(closing(Drafts()))
        draft = drafts.beside(target)
        draft.touch(exist_ok=False)
        stack.callback(draft.unlink, missing_ok=True)
        if is_replacement:
            _copy_access(target, draft)
        yield draft
        if flush:
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
        try:
            draft.replace(target)
        except OSError as error:
            if not is_replacement or error.errno not in _CANNOT_BE_REPLACED:
                raise
            shutil.copyfile(draft, target)


def _require_replaceable(target: Path, path: FilePath) -> None:
    if _is_database(target):
        raise UsageError(f"{path} is a database, and is not overwritten; name another file")
    target.open("r+b").close()  # Renaming would replace even a file that is write-protected.


def _is_database(file: Path) -> bool:
    """SQLite is asked first, because to open and close the file here would drop this process's locks on it."""
    if file.stat().st_size >= _SMALLEST_DATABASE:
        address = f"{file.as_uri()}?mode=ro&immutable=1"
        with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as connection:
            connection.execute("PRAGMA schema_version")
            return True
    with file.open("rb") as opened:  # It may be a damaged one.
        return opened.read(16) == b"SQLite format 3\0"


def _copy_access(old: Path, new: Path) -> None:
    """Give a file the group, owner, mode and extended attributes of another, as far as this user may."""
    if sys.platform != "win32":
        status = old.stat()
        with suppress(OSError):
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
    with suppress(OSError):
        shutil.copystat(old, new)
    shutil.copymode(old, new)
    os.utime(new)


@contextmanager
def atomic_folder(path: FilePath, store: FilePath | None = None) -> Iterator[Path]:
    """Yield an empty folder to fill, whose files are in `path` only if the block ends well.

    `path` must be new or empty. A folder that is there stays the same folder, and the files are moved into it: it has
    its own mode and owner, and may be a mount point or some process's current directory.
    """
    with explained(path):
        target = outside_store(path, store)
        clear_abandoned(target.parent)
        clear_abandoned(target)
        _require_unused(target, path)
        with Workspace(target if target.exists() else target.parent, clears_first=False) as workspace:
            draft = workspace.path / "draft"
            draft.mkdir()
            yield draft
            _require_unused(target, path, workspace.path.name)
            if target.exists():
                _move_files(draft, target)
            else:
                draft.rename(target)


def _require_unused(target: Path, path: FilePath, *own_names: str) -> None:
    """The top folder of an empty disk holds `lost+found`."""
    if target.exists() and (not target.is_dir() or set(os.listdir(target)) - {"lost+found", *own_names}):
        raise UsageError(f"{path} already exists; name a new or empty folder")


def _move_files(source: Path, target: Path) -> None:
    """Move all the files of one folder into another, or else none."""
    with ExitStack() as undo:
        for file in sorted(source.iterdir()):
            undo.callback((target / file.name).unlink, missing_ok=True)
            file.rename(target / file.name)
        undo.pop_all()


def outside_store(path: FilePath, store: FilePath | None) -> Path:
    """The real path, which must be no part of the store."""
    target = Path(os.path.realpath(path))
    if store is not None and (own := Path(os.path.realpath(store))).exists():
        is_beside = str(target) in (f"{own}{suffix}" for suffix in ("-wal", "-shm", "-journal"))
        if is_beside or target.is_relative_to(own) or (target.exists() and target.samefile(own)):
            raise UsageError(f"{path} is the store, or part of it; write somewhere else")
    return target


@contextmanager
def explained(path: FilePath) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise StoreError(f"cannot write {path}: {error.strerror or error}") from None
