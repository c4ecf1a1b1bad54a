"""Read a tar, or several joined end to end, in one pass that goes on to the last byte."""

import io
import posixpath
import re
import tarfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext, suppress
from typing import IO, Any, Self

from xmlrel.errors import LoadError
from xmlrel.reading.archives.compression import DECOMPRESSORS
from xmlrel.reading.sources.boundary import MAX_DTD, Folder, Opened, Spool
from xmlrel.reading.sources.discover import storable
from xmlrel.reading.sources.filetypes import DTD_SUFFIXES, sniff
from xmlrel.reading.sources.streams import BLOCK, EndsEarlyError, Member, Stream, member_path, reading
from xmlrel.reading.text.encoding import CutShortError

_NOT_FILES = (tarfile.DIRTYPE, b"D", b"V")  # GNU tar's listing of a folder, and its label of a volume.
_EXTENDED_HEADERS = (b"x", b"X", b"g", tarfile.GNUTYPE_LONGNAME, tarfile.GNUTYPE_LONGLINK)
_LARGEST_HEADER = 16_000_000
"""tarfile reads an extended header whole. A real one holds a long name, or a file's attributes."""
_DEFAULT_OR_ID = re.compile(rb"""<!ATTLIST[^<>]*(?:["']|\sID\s)""")


def tar_members(stream: Stream, label: str, path_on_disk: str | None) -> Iterator[Member | LoadError]:
    """Each member must be read before the next is asked for. Damage to the archive itself ends it."""
    folder = _Folder(path_on_disk, label)
    path = None
    try:
        with reading(label), closing(folder):
            for info, file in _entries(stream):
                path = member_path(info.name)
                if path.lower().endswith(DTD_SUFFIXES):
                    folder.keep(info, file)
                    file = None
                    if path in folder.missed and _DEFAULT_OR_ID.search(folder.read(path) or b""):
                        yield LoadError(
                            f"{label}: {storable(path)} comes after documents that take attributes from it, and this "
                            "tar can be read only once; load the tar as a file of its own, or give `dtd=`"
                        )
                        continue
                yield Member(path, _opener(file) if file else None, folder)
    except LoadError as error:
        yield type(error)(f"{error}; nothing after {storable(path)} could be read") if path else error


def _opener(file: IO[bytes]) -> Callable[[], AbstractContextManager[IO[bytes]]]:
    return lambda: nullcontext(file)


def _entries(stream: Stream) -> Iterator[tuple[tarfile.TarInfo, IO[bytes] | None]]:
    # Reading on after the end marker finds a second tar, a header that was wiped, and a compressed stream's checksum.
    while stream.skip_padding():
        forward: Any = _Forward(stream)
        with tarfile.TarFile(fileobj=forward, tarinfo=_StrictHeader) as archive:
            while (info := archive.next()) is not None:
                archive.members.clear()  # type: ignore[attr-defined]  # It would grow with the archive.
                if info.isreg() and not info.issparse() and info.size >= 0:
                    content: Any = _Content(forward, info.size)
                    yield info, content
                elif info.type not in _NOT_FILES:
                    yield info, None if info.islnk() or info.issym() else archive.extractfile(info)


class _Content:
    """A member's bytes. Unlike tarfile's reader, it gives all that there are before it says that they end early."""

    def __init__(self, tar: "_Forward", size: int) -> None:
        self._tar, self._left = tar, size

    def read(self, size: int) -> bytes:
        data = self._tar.read(min(size, self._left))
        if self._left and not data:
            raise EndsEarlyError("unexpected end of data")
        self._left -= len(data)
        return data


class _Forward:
    """A stream as tarfile wants a file. Its own stream mode reads ahead, which would swallow what follows the tar."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._at = stream, 0

    def read(self, size: int) -> bytes:
        parts: list[bytes] = []
        try:
            while size > 0 and (data := self._stream.read(min(size, BLOCK))):
                parts.append(data)
                size -= len(data)
                self._at += len(data)
        except CutShortError:
            if not parts:  # Otherwise the next read raises it.
                raise
        return b"".join(parts)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if offset < self._at:
            raise EOFError("a header gives an impossible size")
        while self._at < offset:
            if not self.read(min(offset - self._at, BLOCK)):
                raise EndsEarlyError("unexpected end of data")
        return self._at

    def tell(self) -> int:
        return self._at

    def seekable(self) -> bool:
        return False


class _StrictHeader(tarfile.TarInfo):
    """tarfile takes a cut or garbled header for the end of the archive, which would lose the rest in silence."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Self:
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":
                raise
            is_empty = type(error).__name__ == "EmptyHeaderError"
            kind = EndsEarlyError if is_empty or type(error).__name__ == "TruncatedHeaderError" else EOFError
            raise kind("it has no end marker" if is_empty else str(error)) from None

    def _proc_member(self, archive: tarfile.TarFile) -> Any:
        """tarfile means subclasses to override this, which is called with each header."""
        if self.type in _EXTENDED_HEADERS and self.size > _LARGEST_HEADER:
            raise EOFError("a header gives an impossible size")
        return super()._proc_member(archive)  # type: ignore[misc]


class _Folder(Folder):
    """The DTDs of a tar file. One that lies further on takes a second pass, which a pipe does not allow."""

    def __init__(self, path: str | None, label: str) -> None:
        self._path, self._label = path, label
        self._files = Spool()
        self._links: dict[str, str] = {}
        self._sought: set[str] = set()
        self._spool: Spool | None = None
        self.missed: set[str] = set()
        """What was asked for in vain, where there could be no second pass."""

    def keep(self, info: tarfile.TarInfo, file: IO[bytes] | None) -> None:
        path = member_path(info.name)
        if file:
            self._files.add(path, io.BytesIO(file.read(MAX_DTD + 1)))
        elif info.linkname:
            base = posixpath.dirname(path) if info.issym() else ""
            self._links[path] = member_path(posixpath.join(base, info.linkname))

    def read(self, path: str) -> bytes | None:
        wanted, followed = path, set()
        while wanted not in self._files and wanted not in followed:
            followed.add(wanted)
            if wanted not in self._links:
                self._seek(wanted)
            wanted = self._links.get(wanted, wanted)
        return self._files.read(wanted)

    def open(self, path: str) -> Opened | None:
        """The first include has every member copied to a temporary file, in one more pass."""
        if self._path is None:
            raise LoadError(
                f"{self._label}: {storable(path)} cannot be included, as this tar can be read only once; "
                "load the tar as a file of its own, or unpack it and load the folder"
            )
        if self._spool is None:
            self._spool = Spool()
            with reading(self._label):
                for info, file in self._again(self._path):
                    if file:
                        self._spool.add(member_path(info.name), file)
                    else:
                        self.keep(info, None)
        followed = set()
        while path in self._links and path not in followed:
            followed.add(path)
            path = self._links[path]
        return self._spool.open(path)

    def close(self) -> None:
        self._files.close()
        if self._spool:
            self._spool.close()

    def _again(self, path: str) -> Iterator[tuple[tarfile.TarInfo, IO[bytes] | None]]:
        with ExitStack() as stack:
            stream = Stream(stack.enter_context(open(path, "rb")), self._label)
            while (kind := sniff(stream.head)) in DECOMPRESSORS:
                stream = Stream(stack.enter_context(DECOMPRESSORS[kind](stream)), self._label)
            yield from _entries(stream)

    def _seek(self, wanted: str) -> None:
        if self._path is None:
            self.missed.add(wanted)
            return
        if wanted in self._sought or (self._sought and wanted.lower().endswith(DTD_SUFFIXES)):
            return
        self._sought.add(wanted)
        # Damage is left for the first pass to report, when it gets there.
        with suppress(LoadError), reading(self._label):
            for info, file in self._again(self._path):
                if (path := member_path(info.name)) == wanted or path.lower().endswith(DTD_SUFFIXES):
                    self.keep(info, file)
