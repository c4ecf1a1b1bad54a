"""The stream that each layer of packing is read through, and the members that an archive yields."""

import lzma
import posixpath
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import IO, NamedTuple

from xmlrel.errors import LoadError
from xmlrel.reading.archives.decompressors import BLOCK as BLOCK
from xmlrel.reading.sources.boundary import Folder
from xmlrel.reading.sources.filetypes import HEAD
from xmlrel.reading.text.encoding import CutShortError

# zipfile and tarfile use a header's numbers unchecked, so damage also shows as Python's general errors.
_DAMAGE = (
    OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, struct.error,
    RuntimeError, ValueError, OverflowError,
)  # fmt: skip
_LONGEST_LINK = 4096


class EndsEarlyError(EOFError):
    """The packing stops short, though nothing before that place was found wrong."""


def damaged(name: str, cause: object) -> LoadError:
    kind = CutShortError if isinstance(cause, EndsEarlyError) else LoadError
    return kind(f"{name}: the archive is truncated, damaged or unreadable ({cause})")


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn a fault of the file, or of its packing, into a LoadError."""
    try:
        yield
    except MemoryError:  # A header may ask for a dictionary of gigabytes.
        raise LoadError(f"{name}: there is not enough memory to read it") from None
    except _DAMAGE as error:
        if isinstance(error, TimeoutError) and error.errno is None:
            raise  # The caller's own deadline, which `skip_bad` must not take for a bad file.
        cause = getattr(error, "strerror", None)
        raise (
            LoadError(f"{name}: {cause}") if cause else damaged(name, error if str(error) else "it ends early")
        ) from None


def waited_for(data: bytes | None, name: str) -> bytes:
    if data is None:
        raise LoadError(f"{name}: the stream does not wait for its data; open it in blocking mode")
    return data


class Stream:
    """Bytes whose beginning can be looked at before it is read, and whose faults are LoadErrors.

    A fault is raised again by every later read, because a decompressor that has failed may seem to have ended.
    """

    def __init__(self, raw: IO[bytes], name: str) -> None:
        self.raw, self.name = raw, name
        self.consumed = 0
        self._fault: tuple[type[LoadError], str] | None = None
        head = b""
        try:
            while len(head) < HEAD and (more := self._read(HEAD - len(head))):
                head += more
        except CutShortError:
            if not head:  # Otherwise it is raised once the head has been read.
                raise
        self.head = self._unread = head

    def raise_fault(self) -> None:
        if self._fault:
            raise self._fault[0](self._fault[1])

    def _read(self, size: int) -> bytes:
        self.raise_fault()
        try:
            with reading(self.name):
                data = self.raw.read(size)
        except LoadError as error:
            self._fault = type(error), str(error)
            raise
        self.consumed += len(waited_for(data, self.name))
        return data

    def read(self, size: int = HEAD) -> bytes:
        if not self._unread:
            return self._read(size)
        data, self._unread = self._unread[:size], self._unread[size:]
        return data

    def unread(self, data: bytes) -> None:
        self._unread = data + self._unread

    def skip_padding(self) -> bool:
        """Pass over NULs, and return whether anything follows them."""
        while data := self.read(BLOCK):
            if rest := data.lstrip(b"\0"):
                self.unread(rest)
                return True
        return False


class Member(NamedTuple):
    """An entry of an archive, other than a folder. One that is only counted, such as a link, has no `open`."""

    path: str
    open: Callable[[], AbstractContextManager[IO[bytes]]] | None
    folder: Folder


def link_target(opened: Callable[[], AbstractContextManager[IO[bytes]]]) -> bytes | None:
    """What a member that is marked as a link holds, or None if that is no path. No checksum need cover the mark."""
    try:
        with reading("link"), opened() as file:
            target = file.read(_LONGEST_LINK + 1)
    except LoadError:
        return None
    is_path = len(target) <= _LONGEST_LINK and b"<" not in target and b"\0" not in target
    return target if is_path else None


def member_path(name: str) -> str:
    return posixpath.normpath(name.replace("\\", "/")).lstrip("/")
