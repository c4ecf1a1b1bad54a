"""Cut a document's body into chunks that can each be searched and mended alone."""

import codecs
import re

from xmlrel.reading.text.encoding import Decoder
from xmlrel.reading.text.prolog import skip_misc

MAX_TEXT = 100_000_000
"""The most bytes in one text node, comment or tag, each of which has to be held in memory."""

NAME = rb"[A-Za-z_:\x80-\xff][-\w.:\x80-\xff]*"
VERBATIM = rb"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)|<\?.*?(?:\?>|\Z)"
ATTRIBUTE = re.compile(rb"""\s(%s)\s*=\s*("[^"]*"|'[^']*')""" % NAME)
REFERENCE = re.compile(rb"%s|&(%s);" % (VERBATIM, NAME), re.DOTALL)
"""Finds each entity reference, whose name is its group, and passes over comments, CDATA and instructions."""
_TAG = rb"""<(?:/%s|%s(?:\s++%s\s*+=\s*+(?:"[^"%%s]*+"|'[^'%%s]*+'))*+)\s*+/?>""" % ((NAME + b"+",) * 3)
TAG = _TAG % (b"<", b"<")
LOOSE_TAG = _TAG % (b"", b"")
"""A tag whose attributes may hold a bare `<`."""
OPEN_VALUE = rb"""<%s(?:\s++%s\s*+=\s*+(?:"[^"]*+(?:"|\Z)|'[^']*+(?:'|\Z)))++\Z""" % ((NAME + b"+",) * 2)
"""A start tag that the input ends in, within or just after a value."""

_CHUNK = 16_384
"""Bytes fed to the parser at once. More mean fewer calls, and a larger tree that falls out of the processor's cache."""
_UNCLOSED = re.compile(rb"<(?:!--.*?-->|!\[CDATA\[.*?\]\]>|\?.*?\?>|(!--|!\[CDATA\[|\?))", re.DOTALL)
_UNTIL_OPEN_VALUE = rb"(?s)(?:[^<]++|%s|%s|(?!%s)<)*+" % (LOOSE_TAG, VERBATIM, OPEN_VALUE)


class TooLongError(Exception):
    """One piece of the document is longer than MAX_TEXT."""


def next_chunk(decoder: Decoder) -> bytes:
    """Return a chunk that ends just before a `<` which is outside any comment, CDATA section or instruction."""
    data = decoder.read(_CHUNK)
    while more := decoder.read(min(max(len(data), _CHUNK), max(MAX_TEXT - len(data), _CHUNK))):
        data += more
        if cut := _last_cut(data):
            decoder.unread(data[cut:])
            return data[:cut]
        if len(data) > MAX_TEXT:
            raise TooLongError
    return data


def _last_cut(data: bytes) -> int:
    end = 0
    for match in _UNCLOSED.finditer(data) if b"!" in data or b"?" in data else ():
        if match[1]:
            return match.start()
        end = match.end()
    return max(data.rfind(b"<", end), end)


def ends_in_value(chunk: bytes) -> bool:
    return re.fullmatch(_UNTIL_OPEN_VALUE, chunk) is None


class Splitter:
    """Finds where one of several concatenated documents ends, by counting the tags that have its root's name."""

    def __init__(self, decoder: Decoder, root: bytes) -> None:
        tag = rb"""<(/?)%s(?=[\s/>])[^<>"']*(?:(?:"[^"<]*"|'[^'<]*')[^<>"']*)*>""" % re.escape(root)
        self._tags = re.compile(VERBATIM + b"|" + tag, re.DOTALL)
        self._decoder = decoder
        self._depth = 0
        self._ended = False

    def next_chunk(self) -> bytes:
        if self._ended:
            return b""
        chunk = next_chunk(self._decoder)
        for match in self._tags.finditer(chunk):
            if match[1] is None:
                continue
            self._depth += -1 if match[1] else 0 if match[0].endswith(b"/>") else 1
            if self._depth <= 0:
                self._ended = True
                return chunk[: match.end()] + self._epilog(chunk[match.end() :])
        return chunk

    def _epilog(self, rest: bytes) -> bytes:
        """Comments after the root stay with it only when a declaration, or the end of the file, follows them."""
        while (end := skip_misc(rest)) + 100 > len(rest) and (more := next_chunk(self._decoder)):
            rest += more
        following = rest[end : end + 100].lstrip()
        if following and not following.startswith((b"<?xml", codecs.BOM_UTF8)):
            end = 0
        self._decoder.unread(rest[end:])
        return rest[:end]
