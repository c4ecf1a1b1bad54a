"""Turn a file into pieces by its bytes, so that several processes can parse it."""

import io
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from xmlrel.reading.archives.unpack import Source
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.sources.pieces import Piece
from xmlrel.reading.split.record_scanner import Cut, RecordMatcher, RecordScanner, guess_cut
from xmlrel.reading.text.encoding import Decoder
from xmlrel.reading.text.patterns import XML_DECLARATION
from xmlrel.reading.text.prolog import read_prolog

FILE_START = Cut(0)
"""The beginning of a file, where its first piece starts."""

_SAMPLE_BYTES = 1 << 20
"""The bytes in which the root must begin, and in which the first records are sought."""
_GUESS_WINDOW_BYTES = (1 << 16, 1 << 20)
"""The bytes in which a cut is guessed. The second size is tried if the first holds no record's tag."""
_ASCII_SAFE_CODECS = ("utf-8", "ascii", "iso8859", "cp125", "koi8", "euc_")
"""How the names begin of the encodings in which a byte that looks like markup is never part of another character."""
_MARK_AND_DECLARATION = re.compile(rb"(?:\xef\xbb\xbf)?(?:\s*%s)?" % XML_DECLARATION)


class FileHeader(NamedTuple):
    """What the beginning of a file says about all its pieces, and the means to find them."""

    options: ReadOptions
    codec: str
    prolog: bytes
    """The XML declaration and the DOCTYPE, which every piece repeats."""
    root_offset: int
    record_ancestors: tuple[bytes, ...] | None = None
    """The start tags of the ancestors of the first records, if those all have the same."""

    def cuts(self, read: Callable[[int], bytes], start: Cut) -> Iterator[Cut]:
        """Yield every place after `start` at which the file may be cut. `read` gives the bytes from `start`."""
        if start == FILE_START:
            start = Cut(self.root_offset)
            remaining = self.root_offset
            while remaining and (skipped := read(remaining)):
                remaining -= len(skipped)
        return RecordScanner(read, start, self.options, self.codec).cuts()

    def spans(self, read: Callable[[int], bytes], start: Cut, limit: float) -> Iterator[tuple[Cut, Cut | None]]:
        """Yield the start and the end of each piece, as far as the first cut at or after the offset `limit`.

        An end of None is the end of the file.
        """
        for cut in self.cuts(read, start):
            if cut.offset >= min(start.offset + self.options.split_size, limit):
                yield start, cut
                if cut.offset >= limit:
                    return
                start = cut
        yield start, None

    def piece(self, start: Cut, end: Cut) -> Piece:
        """Build the piece between two cuts. Its number is a placeholder."""
        return Piece(
            number=1,
            start=start.offset,
            end=end.offset,
            head=self.prolog + b"".join(start.ancestors) if start.ancestors else b"",
            tail=end.end_tags(),
            seams=(len(start.ancestors), len(end.ancestors)),
        )

    def guess(self, path: str, offset: int) -> Cut | None:
        """Return a likely cut soon after an offset, without reading what lies before. It may be wrong."""
        if self.record_ancestors is None:
            return None
        matcher = RecordMatcher(self.options, self.codec)
        with open(path, "rb") as file:
            for size in _GUESS_WINDOW_BYTES:
                file.seek(offset)
                if cut := guess_cut(file.read(size), offset, self.record_ancestors, matcher):
                    return cut
        return None


def option_against_byte_cuts(options: ReadOptions) -> str | None:
    """Return an option, as messages name it, under which a file's bytes do not show where its elements are."""
    for name in ("repair", "recover", "multi", "xinclude", "external_entities"):
        if getattr(options, name):
            return f"`{name}=True`"
    return None


def read_file_header(source: Source, options: ReadOptions) -> FileHeader | None:
    """Return a file's header, or None if its encoding or its prolog rules out cutting it by bytes.

    Nothing of the stream is used up.
    """
    stream = source.stream
    sample = b""
    while len(sample) < _SAMPLE_BYTES and (more := stream.read(_SAMPLE_BYTES - len(sample))):
        sample += more
    stream.unread(sample)

    codec = Decoder(stream.head, io.BytesIO(sample).read, source.label, options.encoding).codec
    if not codec or not codec.startswith(_ASCII_SAFE_CODECS):
        return None

    file = io.BytesIO(sample)
    undecoded = Decoder(stream.head, file.read, source.label, "utf-8")  # UTF-8 passes through, so offsets hold.
    prolog = read_prolog(undecoded, dtd_url=None, ignore_dtd=options.ignore_dtd)
    if not prolog.root_name or prolog.stray:
        return None
    put_back = undecoded.read(0)
    declaration = _MARK_AND_DECLARATION.match(sample)
    assert declaration
    header = FileHeader(
        options, codec, prolog=declaration[0] + (prolog.doctype or b""), root_offset=file.tell() - len(put_back)
    )

    distinct_ancestors = {cut.ancestors for cut in header.cuts(io.BytesIO(sample).read, FILE_START)}
    if len(distinct_ancestors) == 1:
        return header._replace(record_ancestors=distinct_ancestors.pop())
    return header
