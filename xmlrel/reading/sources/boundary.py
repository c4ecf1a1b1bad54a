"""The files that a document may refer to: those of the tree that the user gave, or of the document's own archive."""

import functools
import os
import posixpath
import shutil
import tempfile
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO, Any

from xmlrel.reading.sources.sqlite_files import must_not_open

MAX_DTD = 16_000_000
"""The most bytes in a DTD or one of its modules."""

Opened = AbstractContextManager[IO[bytes]]


class Folder(ABC):
    """A path is taken from the document's folder on disk, or from the top of its archive."""

    @abstractmethod
    def open(self, path: str) -> Opened | None:
        """None if there is no such file within the boundary."""

    def read(self, path: str) -> bytes | None:
        """As much as a DTD may have, and a byte more."""
        if (opened := self.open(path)) is None:
            return None
        with opened as file:
            return file.read(MAX_DTD + 1)

    def on_disk(self, path: str) -> str | None:
        """Where the file is or would be, if that is on disk and within the boundary."""
        return None

    def is_outside(self, path: str) -> bool:
        """Whether the path leads over the boundary. That tells nothing of what is there."""
        return posixpath.normpath(path).startswith(("../", "/"))


class _Disk(Folder):
    def __init__(self, home: str | None, trees: tuple[str, ...]) -> None:
        self._home, self._trees = home, trees

    def _real(self, path: str) -> Path | None:
        if self._home is None:
            return None
        try:
            file = Path(self._home, path).resolve()
            is_within = any(file.is_relative_to(Path(top).resolve()) for top in (self._home, *self._trees))
        except (OSError, ValueError, RuntimeError):
            return None
        return file if is_within else None

    def open(self, path: str) -> Opened | None:
        file = self._real(path)
        return file.open("rb") if file and os.path.isfile(file) and not must_not_open(str(file)) else None

    def read(self, path: str) -> bytes | None:
        try:
            return super().read(path)
        except OSError:
            return None

    def on_disk(self, path: str) -> str | None:
        return os.path.join(self._home, path) if self._home and self._real(path) else None

    def is_outside(self, path: str) -> bool:
        return self._real(path) is None


@functools.lru_cache(maxsize=16)
def disk_folder(home: str | None, trees: tuple[str, ...] = ()) -> Folder:
    """The files in and below `home` and `trees`. A link or `..` that leads out of them finds nothing."""
    return _Disk(home, trees)


class Slice:
    """A stretch of a seekable file, of which others are read at the same time."""

    def __init__(self, file: IO[bytes], start: int, size: int) -> None:
        self._file, self._at, self._end = file, start, start + size

    def read(self, size: int) -> bytes:
        self._file.seek(self._at)
        data = self._file.read(min(size, self._end - self._at))
        self._at += len(data)
        return data


class Spool(Folder):
    """Members of an archive that can be read only from its start, copied so that includes can come in any order."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._places: dict[str, tuple[int, int]] = {}

    def add(self, path: str, member: IO[bytes]) -> None:
        self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
        start = self._file.seek(0, os.SEEK_END)
        shutil.copyfileobj(member, self._file)
        self._places[path] = start, self._file.tell() - start

    def __contains__(self, path: str) -> bool:
        return path in self._places

    def open(self, path: str) -> Opened | None:
        if self._file is None or path not in self._places:
            return None
        member: Any = Slice(self._file, *self._places[path])
        return nullcontext(member)

    def close(self) -> None:
        if self._file:
            self._file.close()
