"""Open compressed files and archives as streams, and yield the XML files in them."""

import bz2
import fnmatch
import gzip
import io
import lzma
import os
import posixpath
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any, NamedTuple, Self

from xmlrel.errors import LoadError
from xmlrel.reading.dtd import MAX_DTD, Folder, disk_folder
from xmlrel.reading.finding import Input, storable
from xmlrel.reading.sniffing import DTD_SUFFIXES, HEAD, is_document, is_litter, sniff

_DECOMPRESSORS: dict[str, Callable[[Any], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
ARCHIVE_SUFFIXES = (".zip", ".tar", ".tgz", ".tbz", ".tbz2", ".txz", ".tar.gz", ".tar.bz2", ".tar.xz")
_MAX_LAYERS = 8
# zipfile raises RuntimeError for a password, and its subclass NotImplementedError for an unknown method.
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, RuntimeError, UnicodeError)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, *_DAMAGE) as error:
        cause = getattr(error, "strerror", None) or f"the archive is truncated, damaged or unreadable ({error})"
        raise LoadError(f"{name}: {cause}") from None


class Stream:
    """Bytes whose beginning can be looked at before it is read, and whose faults are LoadErrors."""

    def __init__(self, raw: IO[bytes], name: str) -> None:
        self.raw, self.name = raw, name
        self.consumed = 0
        head = b""
        while len(head) < HEAD and (more := self._read(HEAD - len(head))):
            head += more
        self.head = self._unread = head

    def _read(self, size: int) -> bytes:
        with _reading(self.name):
            data = self.raw.read(size)
        self.consumed += len(data)
        return data

    def read(self, size: int = HEAD) -> bytes:
        if not self._unread:
            return self._read(size)
        data, self._unread = self._unread[:size], self._unread[size:]
        return data


class Source(NamedTuple):
    """An XML file. `origin` identifies it on this machine, and `member` is its path within `folder`."""

    name: str
    origin: str | None
    stream: Stream
    folder: Folder
    member: str = ""

    @property
    def label(self) -> str:
        return self.name or "input"


class Skipped(NamedTuple):
    """A file that is not XML, or that --include leaves out."""

    name: str


Found = Source | Skipped | LoadError


class Unpacker:
    """Yields what an input holds. Each source must be read before the next is asked for.

    Errors are yielded, not raised, so that the caller may go on past them.
    """

    def __init__(self, given: Input, include: tuple[str, ...]) -> None:
        self.given, self.include = given, include
        self.outermost: Stream | None = None

    @property
    def consumed(self) -> int:
        """Roughly how many bytes of the input have been read."""
        if self.outermost is None:
            return 0
        raw = self.outermost.raw
        return raw.tell() if self.given.size is not None and not raw.closed else self.outermost.consumed

    def __iter__(self) -> Iterator[Found]:
        name, path, given_stream, _, asked_for = self.given
        try:
            with _reading(name or "input"), ExitStack() as stack:
                raw = given_stream or stack.enter_context(open(path or "", "rb"))
                self.outermost = Stream(raw, name or "input")
                folder = disk_folder(os.path.dirname(path) if path else None)
                yield from self._open(Source(name, path and storable(path), self.outermost, folder), asked_for, 0)
        except LoadError as error:
            yield error

    def _open(self, source: Source, asked_for: bool, layers: int) -> Iterator[Found]:
        name, stream = source.name, source.stream
        kind = sniff(stream.head)
        is_archive = name.lower().endswith(ARCHIVE_SUFFIXES)
        if not asked_for and (is_litter(name) or not (is_archive or self._included(name))):
            yield Skipped(name)
        elif layers > _MAX_LAYERS:
            raise LoadError(f"{source.label}: packed more than {_MAX_LAYERS} times over, which is the limit")
        elif kind in _DECOMPRESSORS:
            with _DECOMPRESSORS[kind](stream) as unpacked:
                yield from self._open(source._replace(stream=Stream(unpacked, source.label)), asked_for, layers + 1)
        elif kind in ("zip", "tar") and (asked_for or is_archive):
            with _reading(source.label):
                yield from (self._zip if kind == "zip" else self._tar)(source, layers)
        elif not asked_for and not is_archive and not is_document(name, kind, stream.head):
            yield Skipped(name)
        elif kind in ("xml", "HTML"):  # HTML that happens to be well formed loads.
            yield source
        elif kind == "empty":
            raise LoadError(f"{source.label}: the file is empty")
        else:
            raise LoadError(f"{source.label}:1:1: this is {kind}, not XML")

    def _included(self, name: str) -> bool:
        return not self.include or any(fnmatch.fnmatchcase("/" + name, "*/" + pattern) for pattern in self.include)

    def _member(self, archive: Source, path: str, raw: IO[bytes], folder: Folder, layers: int) -> Iterator[Found]:
        name = posixpath.join(archive.name, storable(path))
        origin = archive.origin and posixpath.join(archive.origin, storable(path))
        try:
            yield from self._open(Source(name, origin, Stream(raw, name), folder, path), False, layers + 1)
        except LoadError as error:
            yield error

    def _zip(self, source: Source, layers: int) -> Iterator[Found]:
        with ExitStack() as stack:
            packed = source.stream.raw
            if layers or self.given.size is None:  # A zip file's index is at its end, so it has to be seekable.
                packed = stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(source.stream, packed)
            archive = stack.enter_context(zipfile.ZipFile(packed))
            members = {_member_path(info.filename): info for info in archive.infolist() if not info.is_dir()}

            def read(path: str) -> bytes | None:
                if path not in members:
                    return None
                with _reading(source.label), archive.open(members[path]) as file:
                    return file.read(MAX_DTD + 1)

            for path, info in members.items():
                try:
                    with _reading(posixpath.join(source.name, path)), archive.open(info) as file:
                        yield from self._member(source, path, file, read, layers)
                except LoadError as error:
                    yield error

    def _tar(self, source: Source, layers: int) -> Iterator[Found]:
        on_disk = self.given.path and source.name == self.given.name and self.given.size is not None
        folder = _TarFolder(self.given.path if on_disk else None, source.label)
        with tarfile.open(fileobj=source.stream, mode="r|", tarinfo=_StrictHeader) as archive:  # type: ignore[call-overload]
            for path, file in _tar_files(archive):
                if path.lower().endswith(DTD_SUFFIXES):
                    folder.files[path] = file.read(MAX_DTD + 1)
                    yield Skipped(path)
                else:
                    yield from self._member(source, path, file, folder.read, layers)
        while source.stream.read(io.DEFAULT_BUFFER_SIZE):
            pass  # A compressed stream checks itself only at its end.


def _member_path(name: str) -> str:
    return posixpath.normpath(name.replace("\\", "/")).lstrip("/")


class _StrictHeader(tarfile.TarInfo):
    """tarfile takes a cut or garbled header for the end of the archive, which would lose the rest in silence."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Self:
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":
                raise
            raise EOFError(str(error)) from None


def _tar_files(archive: tarfile.TarFile) -> Iterator[tuple[str, IO[bytes]]]:
    while (info := archive.next()) is not None:
        archive.members.clear()  # type: ignore[attr-defined]  # It would grow with the archive.
        if info.isfile() and (file := archive.extractfile(info)):
            yield _member_path(info.name), file


class _TarFolder:
    """The DTDs of a tar file. One that lies further on takes a second pass, which a pipe does not allow."""

    def __init__(self, path: str | None, label: str) -> None:
        self.path, self.label = path, label
        self.files: dict[str, bytes] = {}
        self.scanned = False
        self.sought: set[str] = set()

    def read(self, wanted: str) -> bytes | None:
        settled = wanted in self.sought or (self.scanned and wanted.lower().endswith(DTD_SUFFIXES))
        if self.path and wanted not in self.files and not settled:
            self.sought.add(wanted)
            with _reading(self.label), tarfile.open(self.path) as archive:
                for path, file in _tar_files(archive):
                    if path == wanted or path.lower().endswith(DTD_SUFFIXES):
                        self.files[path] = file.read(MAX_DTD + 1)
            self.scanned = True
        return self.files.get(wanted)
