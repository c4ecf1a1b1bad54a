"""Confine the files that a document may refer to: to the tree that the user gave, or to the document's own archive.

This is the security boundary of a load. Every DTD, include and external entity is opened through a `Folder`.
"""

import functools
import os
import posixpath
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO

from xmlrel.reading.limits import MAX_DTD_BYTES
from xmlrel.reading.sources.sqlite_files import must_not_open

OpenedFile = AbstractContextManager[IO[bytes]]


class Folder(ABC):
    """The files that a document may refer to.

    Each path is relative to the document's folder on disk, or to the top of its archive.
    """

    @abstractmethod
    def open(self, path: str) -> OpenedFile | None:
        """Open a file, or return None if there is no such file within the boundary."""

    def read_dtd(self, path: str) -> bytes | None:
        """Return a DTD or one of its modules, or None. One that is too long is cut off a byte past the limit."""
        opened = self.open(path)
        if opened is None:
            return None
        with opened as file:
            return file.read(MAX_DTD_BYTES + 1)

    def disk_path(self, path: str) -> str | None:
        """Return where a file is or would be, if that is on disk and within the boundary."""
        return None

    def is_outside(self, path: str) -> bool:
        """Whether a path leads over the boundary. The answer does not reveal whether anything is there."""
        return posixpath.normpath(path).startswith(("../", "/"))


class _DiskFolder(Folder):
    """The files in and below some folders on disk."""

    def __init__(self, home: str | None, trees: tuple[str, ...]) -> None:
        self._home = home
        self._trees = trees

    def _resolve(self, path: str) -> Path | None:
        """Return a file's real path, or None if that is outside the boundary."""
        if self._home is None:
            return None
        try:
            file = Path(self._home, path).resolve()
            is_within = any(file.is_relative_to(Path(top).resolve()) for top in (self._home, *self._trees))
        except (OSError, ValueError, RuntimeError):
            return None
        return file if is_within else None

    def open(self, path: str) -> OpenedFile | None:
        file = self._resolve(path)
        if file is None or not os.path.isfile(file) or must_not_open(str(file)):
            return None
        return file.open("rb")

    def read_dtd(self, path: str) -> bytes | None:
        try:
            return super().read_dtd(path)
        except OSError:
            return None

    def disk_path(self, path: str) -> str | None:
        return os.path.join(self._home, path) if self._home and self._resolve(path) else None

    def is_outside(self, path: str) -> bool:
        return self._resolve(path) is None


@functools.lru_cache(maxsize=16)
def disk_folder(home: str | None, trees: tuple[str, ...] = ()) -> Folder:
    """Return the files in and below `home` and `trees`, with paths taken from `home`. Without that there are none.

    A link or `..` that leads out of them finds nothing. Documents of one folder get the same object, by which the
    declarations of their DTD are cached.
    """
    return _DiskFolder(home, trees)
