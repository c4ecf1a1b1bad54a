"""Turn a file into pieces by its bytes, so that several processes can parse it."""

import io
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from xmlrel.reading.archives.unpack import Source
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.split.pieces import Piece
from xmlrel.reading.split.record_scanner import Cut, Names, Scanner, guess_cut
from xmlrel.reading.text.encoding import Decoder
from xmlrel.reading.text.prolog import read_prolog

START = Cut(0)
_SAMPLE = 1 << 20
"""The bytes in which the root must begin, and the first records are sought."""
_WINDOWS = (1 << 16, 1 << 20)
"""The bytes in which a cut is guessed. The second is tried if the first holds no record's tag."""
_TRANSPARENT = ("utf-8", "ascii", "iso8859", "cp125", "koi8", "euc_")
"""In these encodings, a byte that looks like markup is never part of another character."""
_DECLARATION = re.compile(rb"(?:\xef\xbb\xbf)?(?:\s*<\?xml\s[^<>]*\?>)?")


class FileHeader(NamedTuple):
    """What the beginning of a file says of all its pieces."""

    options: ReadOptions
    codec: str
    prolog: bytes
    """The declaration and the DOCTYPE."""
    root: int
    """The offset of the root's start tag."""
    ancestors: tuple[bytes, ...] | None = None
    """Those that all the first records have, if they have the same."""

    def cuts(self, read: Callable[[int], bytes], start: Cut) -> Iterator[Cut]:
        """`read` gives the bytes from `start`."""
        if start == START:
            start, left = Cut(self.root), self.root
            while left and (passed := read(left)):
                left -= len(passed)
        return Scanner(read, start, self.options, self.codec).cuts()

    def spans(self, read: Callable[[int], bytes], start: Cut, limit: float) -> Iterator[tuple[Cut, Cut | None]]:
        """The two ends of each piece, as far as the first cut at or after `limit`. None is the end of the file."""
        for cut in self.cuts(read, start):
            if cut.offset >= min(start.offset + self.options.split_size, limit):
                yield start, cut
                if cut.offset >= limit:
                    return
                start = cut
        yield start, None

    def piece(self, start: Cut, end: Cut) -> Piece:
        """Its number is for the time being."""
        head = self.prolog + b"".join(start.ancestors) if start.ancestors else b""
        return Piece(1, start.offset, end.offset, head, end.end_tags(), (len(start.ancestors), len(end.ancestors)))

    def guess(self, path: str, offset: int) -> Cut | None:
        """A likely cut soon after the offset."""
        if self.ancestors is None:
            return None
        with open(path, "rb") as file:
            for size in _WINDOWS:
                file.seek(offset)
                if cut := guess_cut(file.read(size), offset, self.ancestors, Names(self.options, self.codec)):
                    return cut
        return None


def obstacle(options: ReadOptions) -> str | None:
    """An option under which the bytes do not tell where the elements are."""
    switches = ("repair", "recover", "multi", "xinclude", "external_entities")
    return next(("--" + name.replace("_", "-") for name in switches if getattr(options, name)), None)


def read_outline(source: Source, options: ReadOptions) -> FileHeader | None:
    """None if the encoding or the prolog rules out cutting by bytes. Nothing of the stream is used up."""
    sample = b""
    while len(sample) < _SAMPLE and (more := source.stream.read(_SAMPLE - len(sample))):
        sample += more
    source.stream.unread(sample)
    codec = Decoder(source.stream.head, io.BytesIO(sample).read, source.label, options.encoding).codec
    if not codec or not codec.startswith(_TRANSPARENT):
        return None
    file = io.BytesIO(sample)
    undecoded = Decoder(source.stream.head, file.read, source.label, "utf-8")
    prolog = read_prolog(undecoded, None, options.ignore_dtd)
    if not prolog.root or prolog.stray_text:
        return None
    declaration = _DECLARATION.match(sample)
    assert declaration
    read_too_far = len(undecoded.read(0))
    outline = FileHeader(options, codec, declaration[0] + (prolog.doctype or b""), file.tell() - read_too_far)
    seen = {cut.ancestors for cut in outline.cuts(io.BytesIO(sample).read, START)}
    return outline._replace(ancestors=seen.pop()) if len(seen) == 1 else outline
