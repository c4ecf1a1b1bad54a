"""Read a tar, or several joined end to end, in one pass that goes on to the last byte."""

import io
import posixpath
import re
import tarfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from typing import IO, Any, Self

from xmlrel.errors import LoadError
from xmlrel.reading.compression import DECOMPRESSORS
from xmlrel.reading.dtd import MAX_DTD
from xmlrel.reading.finding import storable
from xmlrel.reading.sniffing import DTD_SUFFIXES, sniff
from xmlrel.reading.streams import BLOCK, Member, Stream, member_path, reading

_NOT_FILES = (tarfile.DIRTYPE, b"D", b"V")  # GNU tar's listing of a folder, and its label of a volume.
_DEFAULT_OR_ID = re.compile(rb"""<!ATTLIST[^<>]*(?:["']|\sID\s)""")


def tar_members(stream: Stream, label: str, path_on_disk: str | None) -> Iterator[Member | LoadError]:
    """Each member must be read before the next is asked for. Damage to the archive itself ends it."""
    folder = _Folder(path_on_disk, label)
    path = None
    try:
        with reading(label):
            for info, file in _entries(stream):
                path = member_path(info.name)
                if path.lower().endswith(DTD_SUFFIXES):
                    folder.keep(info, file)
                    file = None
                    if path in folder.missed and _DEFAULT_OR_ID.search(folder.read(path) or b""):
                        yield LoadError(
                            f"{label}: {storable(path)} comes after documents that take attributes from it, and this "
                            "tar can be read only once; load the tar as a file of its own, or give --dtd"
                        )
                        continue
                yield Member(path, _opener(file) if file else None, folder.read)
    except LoadError as error:
        yield LoadError(f"{error}; nothing after {storable(path)} could be read") if path else error


def _opener(file: IO[bytes]) -> Callable[[], AbstractContextManager[IO[bytes]]]:
    return lambda: nullcontext(file)


def _entries(stream: Stream) -> Iterator[tuple[tarfile.TarInfo, IO[bytes] | None]]:
    # Reading on after the end marker finds a second tar, a header that was wiped, and a compressed stream's checksum.
    while stream.skip_padding():
        forward: Any = _Forward(stream)
        with tarfile.TarFile(fileobj=forward, tarinfo=_StrictHeader) as archive:
            while (info := archive.next()) is not None:
                archive.members.clear()  # type: ignore[attr-defined]  # It would grow with the archive.
                if info.type not in _NOT_FILES:
                    yield info, None if info.islnk() or info.issym() else archive.extractfile(info)


class _Forward:
    """A stream as tarfile wants a file. Its own stream mode reads ahead, which would swallow what follows the tar."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._at = stream, 0

    def read(self, size: int) -> bytes:
        parts = []
        while size > 0 and (data := self._stream.read(min(size, BLOCK))):
            parts.append(data)
            size -= len(data)
            self._at += len(data)
        return b"".join(parts)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if offset < self._at:
            raise EOFError("a header gives an impossible size")
        while self._at < offset and self.read(min(offset - self._at, BLOCK)):
            pass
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
            raise EOFError("it has no end marker" if is_empty else str(error)) from None


class _Folder:
    """The DTDs of a tar file. One that lies further on takes a second pass, which a pipe does not allow."""

    def __init__(self, path: str | None, label: str) -> None:
        self._path, self._label = path, label
        self._files: dict[str, bytes] = {}
        self._links: dict[str, str] = {}
        self._sought: set[str] = set()
        self.missed: set[str] = set()
        """What was asked for in vain, where there could be no second pass."""

    def keep(self, info: tarfile.TarInfo, file: IO[bytes] | None) -> None:
        path = member_path(info.name)
        if file:
            self._files[path] = file.read(MAX_DTD + 1)
        elif info.linkname:
            base = posixpath.dirname(path) if info.issym() else ""
            self._links[path] = member_path(posixpath.join(base, info.linkname))

    def read(self, wanted: str) -> bytes | None:
        followed = set()
        while wanted not in self._files and wanted not in followed:
            followed.add(wanted)
            if wanted not in self._links:
                self._seek(wanted)
            wanted = self._links.get(wanted, wanted)
        return self._files.get(wanted)

    def _seek(self, wanted: str) -> None:
        if self._path is None:
            self.missed.add(wanted)
            return
        if wanted in self._sought or (self._sought and wanted.lower().endswith(DTD_SUFFIXES)):
            return
        self._sought.add(wanted)
        # Damage is left for the first pass to report, when it gets there.
        with suppress(LoadError), reading(self._label), ExitStack() as stack:
            stream = Stream(stack.enter_context(open(self._path, "rb")), self._label)
            while (kind := sniff(stream.head)) in DECOMPRESSORS:
                stream = Stream(stack.enter_context(DECOMPRESSORS[kind](stream)), self._label)
            for info, file in _entries(stream):
                if (path := member_path(info.name)) == wanted or path.lower().endswith(DTD_SUFFIXES):
                    self.keep(info, file)
