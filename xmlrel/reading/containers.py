"""Open compressed files and archives as streams, and yield the XML files in them.

Every file and every member but a folder comes out as a Source, a Skipped or a LoadError.
"""

import fnmatch
import os
import posixpath
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple

from xmlrel.errors import LoadError
from xmlrel.reading.compression import DECOMPRESSORS
from xmlrel.reading.dtd import Folder, disk_folder
from xmlrel.reading.finding import Input, storable
from xmlrel.reading.sniffing import UNRECOGNISED, is_document, is_litter, is_named_xml, sniff
from xmlrel.reading.streams import BLOCK, Member, Stream, reading
from xmlrel.reading.tars import tar_members
from xmlrel.reading.zips import zip_members

ARCHIVE_SUFFIXES = (".zip", ".tar", ".tgz", ".tbz", ".tbz2", ".txz", ".tar.gz", ".tar.bz2", ".tar.xz")
_MAX_LAYERS = 8
"""More than any real download has, and few enough to stop an archive that holds itself."""
_WORTH_CHECKING = 16_000_000
"""How far a packed file of no known kind is read in search of its checksum."""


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
    """A file that is not XML, a link in an archive, or what --include leaves out."""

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
        name, path, asked_for = self.given.name, self.given.path, self.given.asked_for
        try:
            if path and not asked_for and self._passes_over(path):
                yield Skipped(name)
                return
            with reading(name or "input"), ExitStack() as stack:
                raw = self.given.stream or stack.enter_context(open(path or "", "rb"))
                self.outermost = Stream(raw, name or "input")
                folder = disk_folder(os.path.dirname(path) if path else None)
                yield from self._open(Source(name, path and storable(path), self.outermost, folder), asked_for, 0)
        except LoadError as error:
            yield error

    def _passes_over(self, path: str) -> bool:
        """Whether something met in a folder is left unopened. A folder is met only if it could not be listed."""
        name = self.given.name
        if os.path.isdir(path):
            with reading(name):
                os.listdir(path)
            raise LoadError(f"{name}: the folder could not be read")
        if self._left_out(name):
            return True
        if os.path.isfile(path):
            return False
        if os.path.exists(path):
            return True  # Opening a pipe or a device could wait for ever.
        if not os.path.islink(path):
            return False  # Opening it tells why it cannot be reached.
        if is_named_xml(name) or name.lower().endswith(ARCHIVE_SUFFIXES):
            raise LoadError(f"{name}: the link leads to {storable(os.readlink(path))}, which cannot be found")
        return True

    def _open(self, source: Source, asked_for: bool, layers: int) -> Iterator[Found]:
        name, stream = source.name, source.stream
        kind = sniff(stream.head)
        is_archive = name.lower().endswith(ARCHIVE_SUFFIXES)
        if layers > _MAX_LAYERS:
            raise LoadError(f"{source.label}: packed more than {_MAX_LAYERS} times over, which is the limit")
        elif kind in DECOMPRESSORS:
            with DECOMPRESSORS[kind](stream) as unpacked:
                yield from self._open(source._replace(stream=Stream(unpacked, source.label)), asked_for, layers + 1)
        elif kind in ("zip", "tar") and (asked_for or is_archive):
            members = self._zip(source, layers) if kind == "zip" else self._tar(source)
            for member in members:
                yield from [member] if isinstance(member, LoadError) else self._member(source, member, layers)
        elif not asked_for and not is_archive and not is_document(name, kind, stream.head):
            # It may be a document whose first bytes were damaged, which only its checksum can tell.
            while layers and kind in UNRECOGNISED and stream.consumed < _WORTH_CHECKING and stream.read(BLOCK):
                pass
            yield Skipped(name)
        elif kind in ("xml", "HTML"):  # HTML that happens to be well formed loads.
            yield source
        elif kind == "empty":
            raise LoadError(f"{source.label}: the file is empty")
        else:
            raise LoadError(f"{source.label}:1:1: this is {kind}, not XML")

    def _left_out(self, name: str) -> bool:
        if is_litter(name):
            return True
        if not self.include or name.lower().endswith(ARCHIVE_SUFFIXES):
            return False
        return not any(fnmatch.fnmatchcase("/" + name, "*/" + pattern) for pattern in self.include)

    def _member(self, archive: Source, member: Member, layers: int) -> Iterator[Found]:
        name = posixpath.join(archive.name, storable(member.path))
        origin = archive.origin and posixpath.join(archive.origin, storable(member.path))
        if member.open is None or self._left_out(name):
            yield Skipped(name)
            return
        try:
            with reading(name), member.open() as raw:
                source = Source(name, origin, Stream(raw, name), member.folder, member.path)
                yield from self._open(source, False, layers + 1)
        except LoadError as error:
            yield error

    def _zip(self, source: Source, layers: int) -> Iterator[Member | LoadError]:
        with reading(source.label), ExitStack() as stack:
            packed = source.stream.raw
            if layers or self.given.size is None:  # A zip file's index is at its end, so it has to be seekable.
                packed = stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(source.stream, packed)
            yield from zip_members(packed, source.label, source.name)

    def _tar(self, source: Source) -> Iterator[Member | LoadError]:
        on_disk = source.name == self.given.name and self.given.size is not None
        return tar_members(source.stream, source.label, self.given.path if on_disk else None)
