"""Files and folders that appear whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xmlrel.errors import StoreError, UsageError

Place = str | os.PathLike[str]


@contextmanager
def whole_file(path: Place, store: Place | None = None, *, flush: bool = True) -> Iterator[Path]:
    """Yield an empty file to write and close, which takes the place of `path` only if the block ends well.

    A device or a pipe cannot be replaced, so it is yielded itself. `store` is the store that is being read.
    Without `flush`, the file may not outlast a power cut.
    """
    with explained(path):
        target = outside_store(path, store)
        if target.is_dir() or os.fspath(path).endswith(os.sep):
            raise UsageError(f"{path} is a folder; name a file")
        is_descriptor = os.fspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/"))
        if is_descriptor or (os.path.exists(path) and not os.path.isfile(path)):
            yield Path(path)
            return
        if target.exists():
            with target.open("r+b") as old:  # Renaming would replace even a file that is write-protected.
                if old.read(16) == b"SQLite format 3\0":
                    raise UsageError(f"{path} is a database, and is not overwritten; name another file")
        (draft := _draft(target)).touch(exist_ok=False)
        try:
            if target.exists():
                shutil.copymode(target, draft)
            yield draft
            if flush:
                with draft.open("r+b") as written:
                    os.fsync(written.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def whole_folder(path: Place, store: Place | None = None) -> Iterator[Path]:
    """Like `whole_file`, for a folder that is new or empty."""
    with explained(path):
        target = outside_store(path, store)
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise UsageError(f"{path} already exists; name a new or empty folder")
        (draft := _draft(target)).mkdir()
        try:
            yield draft
            draft.replace(target)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def outside_store(path: Place, store: Place | None) -> Path:
    """The real path, which must be no part of the store."""
    target = Path(os.path.realpath(path))
    if store is not None and (own := Path(os.path.realpath(store))).exists():
        is_beside = str(target) in (f"{own}{suffix}" for suffix in ("-wal", "-shm", "-journal"))
        if is_beside or target.is_relative_to(own) or (target.exists() and target.samefile(own)):
            raise UsageError(f"{path} is the store, or part of it; write somewhere else")
    return target


def _draft(target: Path) -> Path:
    """Beside the target, because only a rename within one file system is atomic."""
    return target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.part")


@contextmanager
def explained(path: Place) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise StoreError(f"cannot write {path}: {error.strerror or error}") from None
