"""Open the files that a document includes, within its boundary, and limit what repeated includes add."""

import codecs
import functools
import os
import posixpath
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from xmlrel.errors import LoadError
from xmlrel.model import NOT_XML_CHARACTER, storable
from xmlrel.reading.archives.compression import open_decompressed
from xmlrel.reading.archives.unpack import Source
from xmlrel.reading.limits import FREE_EXPANSION_BYTES, MAX_EXPANSION_FACTOR
from xmlrel.reading.parser.dtd import is_url
from xmlrel.reading.sources.filetypes import COMPRESSION_KINDS, sniff
from xmlrel.reading.sources.streams import BLOCK_BYTES, Stream, translate_read_errors
from xmlrel.reading.text.encoding import codec_name

_REPEAT_COST_BYTES = 100
"""What each repeated include counts as besides what it adds, so that empty ones are limited too."""


class ResourceError(Exception):
    """Something cannot be included, and a fallback may take its place (XInclude 1.0, 4.4). None of it was included."""


class ExpansionBudget:
    """Keeps what includes add within a multiple of the input. A file's first use is input, and any other adds."""

    def __init__(self, source: Source, identity: str) -> None:
        self._label = source.label
        self._used_identities = {identity}
        self._open_streams = [source.stream]
        self._closed_stream_bytes = 0
        self._added_bytes = 0
        self.open_repeats = 0
        """How many of the files that are being read have been read before."""

    def charge(self, size: int) -> None:
        """Count added bytes, and raise a LoadError if there are too many."""
        self._added_bytes += size
        input_bytes = self._closed_stream_bytes + sum(stream.consumed for stream in self._open_streams)
        if self._added_bytes > max(FREE_EXPANSION_BYTES, MAX_EXPANSION_FACTOR * input_bytes):
            raise LoadError(
                f"{self._label}: includes or external entities expand past the limit of five times the size "
                "of the files"
            )

    def refund(self, size: int) -> None:
        """Stop counting bytes that were charged, and turned out not to be part of the document."""
        self._added_bytes -= size

    @contextmanager
    def using(self, identity: str, stream: Stream) -> Iterator[None]:
        """Count a file as being read, for the first time or again."""
        if identity in self._used_identities:
            self.charge(_REPEAT_COST_BYTES)
            self.open_repeats += 1
            try:
                yield
            finally:
                self.open_repeats -= 1
        else:
            self._used_identities.add(identity)
            self._open_streams.append(stream)
            try:
                yield
            finally:
                self._closed_stream_bytes += self._open_streams.pop().consumed


class ResourceOpener:
    """Opens files for one document. A path is relative to its folder, or to the top of its archive."""

    def __init__(self, source: Source, sought_on_disk: set[str]) -> None:
        """Each place on disk where a file is sought is added to `sought_on_disk`."""
        self._source = source
        self._sought_on_disk = sought_on_disk
        self.document_path = source.member or posixpath.basename(source.origin or "")
        self.budget = ExpansionBudget(source, self.identity(self.document_path))

    @functools.cached_property
    def home_uri(self) -> str | None:
        """The URI of the document's folder, if that is on disk."""
        folder = self._source.folder.disk_path("")
        return Path(os.path.abspath(folder)).as_uri().removesuffix("/") + "/" if folder else None

    def identity(self, path: str) -> str:
        """Return a key that is the same for all the paths that lead to one file."""
        disk_path = self._source.folder.disk_path(path)
        return os.path.realpath(disk_path) if disk_path else path

    @contextmanager
    def open(self, path: str) -> Iterator[Source]:
        """Open a file, decompressed if it is compressed, or raise ResourceError."""
        self._check_reachable(path)
        folder = self._source.folder
        name = self._name_of(path)
        if disk_path := folder.disk_path(path):
            self._sought_on_disk.add(disk_path)
        with ExitStack() as stack:
            with translate_read_errors(name):
                opened = folder.open(path)
                if opened is None:
                    raise ResourceError("there is no such file")
                stream = Stream(stack.enter_context(opened), name)
                kind = sniff(stream.head)
                if kind in COMPRESSION_KINDS:
                    stream = Stream(stack.enter_context(open_decompressed(kind, stream)), name)
            with self.budget.using(self.identity(path), stream):
                yield Source(name, origin=None, stream=stream, folder=folder, member=path)

    def read_text(self, path: str, encoding: str) -> Iterator[str]:
        """Yield a file's text a block at a time, for an include with parse="text"."""
        codec = codec_name(encoding)
        if codec is None:
            raise ResourceError(f"the encoding {encoding!r} is unknown")
        with self.open(path) as source:
            decoder = codecs.getincrementaldecoder("utf-8-sig" if codec == "utf-8" else codec)()
            is_last = False
            while not is_last:
                data = source.stream.read(BLOCK_BYTES)
                is_last = not data
                try:
                    text = decoder.decode(data, final=is_last)
                except UnicodeError:
                    cause = f'it is not {encoding}; name its encoding on the xi:include, as encoding="cp1252"'
                    raise LoadError(f"{source.label}: {cause}") from None
                if forbidden := NOT_XML_CHARACTER.search(text):
                    code_point = f"U+{ord(forbidden[0]):04X}"
                    raise LoadError(f"{source.label}: {code_point} cannot be included, as XML does not allow it")
                yield text

    def _check_reachable(self, path: str) -> None:
        if is_url(path):
            raise ResourceError("xmlrel never uses the network")
        if self._source.origin is None and not self._source.member:
            raise ResourceError("a stream has no folder to read it from; load the document as a file")
        if self._source.folder.is_outside(path):
            raise ResourceError(
                "it lies outside the folder or archive being loaded; load a folder that holds both, "
                "and choose the document with `include=`"
            )

    def _name_of(self, path: str) -> str:
        """Return what errors call a file: the name that it would have if it were loaded along with the document."""
        source = self._source
        folder_name = source.name.removesuffix(source.member) if source.member else posixpath.dirname(source.name)
        return storable(posixpath.normpath(posixpath.join(folder_name, path)))
