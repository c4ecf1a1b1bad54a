"""Open compressed files and archives as streams, and yield the XML files in them.

Every file and every member but a folder comes out as a Source, a Skipped or a LoadError.
"""

import fnmatch
import os
import posixpath
import shlex
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

from xmlrel.errors import LoadError
from xmlrel.reading.archives.compression import DECOMPRESSORS
from xmlrel.reading.archives.sevenzip import sevenzip_members
from xmlrel.reading.archives.tar import tar_members
from xmlrel.reading.archives.zip import zip_members
from xmlrel.reading.sources.boundary import Folder, disk_folder
from xmlrel.reading.sources.discover import ARCHIVE_SUFFIXES as ARCHIVE_SUFFIXES
from xmlrel.reading.sources.discover import Input, storable
from xmlrel.reading.sources.filetypes import UNRECOGNISED, is_document, is_litter, is_named_xml, sniff
from xmlrel.reading.sources.office_files import is_named_by, is_office, names_office
from xmlrel.reading.sources.streams import BLOCK, Member, Stream, reading
from xmlrel.reading.split.pieces import PieceFile
from xmlrel.reading.text.encoding import CutShortError

_PIPES = {
    "an LZ4 file": "lz4 -dc", "an lzip file": "lzip -dc", "a compress (.Z) file": "gzip -dc",
    "an lzop file": "lzop -dc", "a RAR archive": "unrar p -inul",
}  # fmt: skip
"""The command that unpacks each kind that is not read here."""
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
    """A file that is not XML, a link in an archive, or what `include` leaves out."""

    name: str
    note: str | None = None
    """With `recover`, the rest of an archive that ends early is skipped too, and this says where."""


Found = Source | Skipped | LoadError


class Unpacker:
    """Yields what an input holds. Each source must be read before the next is asked for.

    Errors are yielded, not raised, so that the caller may go on past them.
    """

    def __init__(self, given: Input, include: tuple[str, ...], recover: bool = False) -> None:
        self.given, self.include, self.recover = given, include, recover
        self.outermost: Stream | None = None

    @property
    def consumed(self) -> int:
        """Roughly how many bytes of the input have been read."""
        if self.outermost is None:
            return 0
        raw = self.outermost.raw
        can_tell = self.given.size is not None and not self.given.piece and not raw.closed
        return raw.tell() if can_tell else self.outermost.consumed

    def __iter__(self) -> Iterator[Found]:
        name, path, asked_for = self.given.name, self.given.path, self.given.asked_for
        try:
            if path and not asked_for and self._passes_over(path):
                yield Skipped(name)
                return
            with reading(name or "input"), ExitStack() as stack:
                raw: Any = self.given.piece and stack.enter_context(PieceFile(self.given.piece, path or ""))
                raw = raw or self.given.stream or stack.enter_context(open(path or "", "rb"))
                self.outermost = Stream(raw, name or "input")
                folder = disk_folder(os.path.dirname(path) if path else None, self.given.trees)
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
        is_archive = self._is_archive(name)
        if layers > _MAX_LAYERS:
            raise LoadError(f"{source.label}: packed more than {_MAX_LAYERS} times over, which is the limit")
        elif kind in DECOMPRESSORS:
            with DECOMPRESSORS[kind](stream) as unpacked:
                yield from self._open(source._replace(stream=Stream(unpacked, source.label)), asked_for, layers + 1)
        elif kind in ("zip", "7z", "tar") and (asked_for or is_archive):
            members = self._tar(source) if kind == "tar" else self._indexed(source, kind, layers)
            for member in members:
                for found in [member] if isinstance(member, LoadError) else self._member(source, member, layers):
                    yield self._cut(found) if isinstance(found, CutShortError) else found
        elif not asked_for and not is_archive and not is_document(name, kind, stream.head):
            # It may be a document whose first bytes were damaged, which only its checksum can tell.
            while layers and kind in UNRECOGNISED and stream.consumed < _WORTH_CHECKING and stream.read(BLOCK):
                pass
            stream.raise_fault()
            yield Skipped(name)
        elif kind in ("xml", "HTML"):  # HTML that happens to be well formed loads.
            yield source
        elif kind == "empty" and source.member and any(map(is_office, name.split("/")[:-1])):
            yield Skipped(name)  # OpenDocument files have empty settings.
        elif kind in _PIPES:
            file = shlex.quote(self.given.path) if self.given.path and not layers else "FILE"
            several = " (or unpack it, and load the folder)" if "archive" in kind else ""
            raise LoadError(
                f"{source.label}:1:1: this is {kind}, not XML; use `{_PIPES[kind]} {file} | xmlrel load -`{several}"
            )
        elif kind == "empty":
            stream.raise_fault()
            raise LoadError(f"{source.label}: the file is empty")
        else:
            stream.raise_fault()
            raise LoadError(f"{source.label}:1:1: this is {kind}, not XML")

    def _cut(self, error: CutShortError) -> Skipped | LoadError:
        if self.recover:
            return Skipped(self.given.name, f"{error}.")
        return LoadError(f"{error}; `recover=True` keeps what is complete")

    def _is_archive(self, name: str) -> bool:
        if is_office(name):
            return (self.given.opens_office and name == self.given.name) or is_named_by(name, self.include)
        return name.lower().endswith(ARCHIVE_SUFFIXES)

    def _left_out(self, name: str) -> bool:
        if is_litter(name):
            return True
        if not self.include:
            return False
        # A pattern that names an office file keeps all that is in it.
        patterns = [*self.include, *(each + "/*" for each in self.include if names_office(posixpath.basename(each)))]
        if any(fnmatch.fnmatchcase("/" + name, "*/" + pattern) for pattern in patterns):
            return False
        return not self._is_archive(name)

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

    def _indexed(self, source: Source, kind: str, layers: int) -> Iterator[Member | LoadError]:
        with reading(source.label), ExitStack() as stack:
            packed = source.stream.raw
            if layers or self.given.size is None:  # The index is at the end, so the file has to be seekable.
                packed = stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(source.stream, packed)
            yield from (zip_members if kind == "zip" else sevenzip_members)(packed, source.label, source.name)

    def _tar(self, source: Source) -> Iterator[Member | LoadError]:
        on_disk = source.name == self.given.name and self.given.size is not None
        return tar_members(source.stream, source.label, self.given.path if on_disk else None)
