"""Cut a document's body into chunks, each of which can be searched and repaired without seeing the others."""

import codecs
import re

from xmlrel.reading.limits import MAX_TEXT_BYTES
from xmlrel.reading.text.encoding import Decoder
from xmlrel.reading.text.patterns import LOOSE_TAG, REST_OF_TAG, TAG_CUT_IN_VALUE, VERBATIM
from xmlrel.reading.text.prolog import skip_misc

_CHUNK_BYTES = 16_384
"""The bytes read for a chunk. More mean fewer calls, and a larger tree that falls out of the processor's cache."""
_LOOKAHEAD_BYTES = 100
"""How much is examined after a document, to see whether the next one begins with a declaration."""

_CLOSED_OR_UNCLOSED = re.compile(
    rb"<(?:!--.*?-->|!\[CDATA\[.*?\]\]>|\?.*?\?>|(?P<unclosed>!--|!\[CDATA\[|\?))", re.DOTALL
)
"""A whole comment, CDATA section or processing instruction, or else the opening of one that does not end."""
_NOT_CUT_IN_VALUE = rb"(?s)(?:[^<]++|%s|%s|(?!%s)<)*+" % (LOOSE_TAG, VERBATIM, TAG_CUT_IN_VALUE)


class TooLongError(Exception):
    """A text, comment or tag is longer than MAX_TEXT_BYTES."""


def next_chunk(decoder: Decoder) -> bytes:
    """Return the next chunk, which is empty at the end of the file.

    A chunk never ends within a comment, CDATA section or processing instruction. It ends just after one, or just
    before a `<`.
    """
    data = decoder.read(_CHUNK_BYTES)
    while more := decoder.read(_next_read_size(len(data))):
        data += more
        if end := _last_chunk_end(data):
            decoder.unread(data[end:])
            return data[:end]
        if len(data) > MAX_TEXT_BYTES:
            raise TooLongError
    return data


def _next_read_size(buffered: int) -> int:
    """Double the buffer, so that a long text is searched only a few times, but do not go far past the limit."""
    return max(min(buffered, MAX_TEXT_BYTES - buffered), _CHUNK_BYTES)


def _last_chunk_end(data: bytes) -> int:
    """Return the last offset at which a chunk may end, or 0 if there is none."""
    verbatim_end = 0
    if b"!" in data or b"?" in data:
        for match in _CLOSED_OR_UNCLOSED.finditer(data):
            if match["unclosed"]:
                return match.start()
            verbatim_end = match.end()
    return max(data.rfind(b"<", verbatim_end), verbatim_end)


def ends_in_value(chunk: bytes) -> bool:
    """Whether a chunk ends in an attribute's value, because the `<` after it is a bare one and begins no tag."""
    return re.fullmatch(_NOT_CUT_IN_VALUE, chunk) is None


class DocumentChunker:
    """Reads the chunks of one of several concatenated documents.

    It finds where the document ends by counting the tags that have its root's name.
    """

    def __init__(self, decoder: Decoder, root_name: bytes) -> None:
        root_tag = rb"<(/?)%s(?=[\s/>])%s" % (re.escape(root_name), REST_OF_TAG)
        self._root_tags = re.compile(VERBATIM + b"|" + root_tag, re.DOTALL)
        self._decoder = decoder
        self._depth = 0
        self._has_ended = False

    def next_chunk(self) -> bytes:
        """Return the next chunk, which is empty at the document's end. What follows is left in the decoder."""
        if self._has_ended:
            return b""
        chunk = next_chunk(self._decoder)
        for match in self._root_tags.finditer(chunk):
            end_tag_slash = match[1]
            if end_tag_slash is None:  # A comment or the like.
                continue
            if end_tag_slash:
                self._depth -= 1
            elif not match[0].endswith(b"/>"):
                self._depth += 1
            if self._depth <= 0:
                self._has_ended = True
                return chunk[: match.end()] + self._take_epilog(chunk[match.end() :])
        return chunk

    def _take_epilog(self, rest: bytes) -> bytes:
        """Return the comments after the root that belong to this document, and put back everything else.

        They belong to it only when a declaration, or the end of the file, follows them.
        """
        end = skip_misc(rest)
        while end + _LOOKAHEAD_BYTES > len(rest) and (more := next_chunk(self._decoder)):
            rest += more
            end = skip_misc(rest)
        following = rest[end : end + _LOOKAHEAD_BYTES].lstrip()
        if following and not following.startswith((b"<?xml", codecs.BOM_UTF8)):
            end = 0
        self._decoder.unread(rest[end:])
        return rest[:end]
