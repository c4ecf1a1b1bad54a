"""What the readers of zip, tar and 7z archives share: the members that they yield, and a spool for copies of them."""

import os
import posixpath
import shutil
import tempfile
from collections.abc import Callable
from contextlib import nullcontext
from typing import IO, Any, NamedTuple

from xmlrel.errors import LoadError
from xmlrel.reading.sources.boundary import Folder, OpenedFile
from xmlrel.reading.sources.streams import translate_read_errors

_MAX_LINK_BYTES = 4096


class Member(NamedTuple):
    """An entry of an archive, other than a folder."""

    path: str
    open: Callable[[], OpenedFile] | None
    """None for an entry that is only counted, such as a link."""
    folder: Folder
    """The members that this one may refer to."""


def member_path(name: str) -> str:
    """Return an entry's name as a normalised relative path with forward slashes."""
    return posixpath.normpath(name.replace("\\", "/")).lstrip("/")


def read_link_target(open_member: Callable[[], OpenedFile]) -> bytes | None:
    """Return the content of a member that is marked as a link, or None if that content is not a path.

    The mark alone is not trusted, since no checksum need cover it.
    """
    try:
        with translate_read_errors("link"), open_member() as file:
            target = file.read(_MAX_LINK_BYTES + 1)
    except LoadError:
        return None
    is_path = len(target) <= _MAX_LINK_BYTES and b"<" not in target and b"\0" not in target
    return target if is_path else None


class FileSlice:
    """Reads a range of a seekable file. Several slices of one file may be read by turns."""

    def __init__(self, file: IO[bytes], start: int, size: int) -> None:
        self._file = file
        self._offset = start
        self._end = start + size

    def read(self, size: int) -> bytes:
        self._file.seek(self._offset)
        data = self._file.read(min(size, self._end - self._offset))
        self._offset += len(data)
        return data


class MemberSpool(Folder):
    """Copies of members in a temporary file.

    Some archives can be read only from their start, while documents may refer to members in any order.
    """

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._offsets: dict[str, range] = {}

    def add(self, path: str, member: IO[bytes]) -> None:
        """Copy a member. It takes the place of any earlier one with this path."""
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        start = self._file.seek(0, os.SEEK_END)
        shutil.copyfileobj(member, self._file)
        self._offsets[path] = range(start, self._file.tell())

    def __contains__(self, path: str) -> bool:
        return path in self._offsets

    def open(self, path: str) -> OpenedFile | None:
        if self._file is None or path not in self._offsets:
            return None
        offsets = self._offsets[path]
        member: Any = FileSlice(self._file, offsets.start, offsets.stop - offsets.start)
        return nullcontext(member)

    def close(self) -> None:
        if self._file:
            self._file.close()
