"""Keep what is complete of a document that ends early.

Nothing is released to the parser until an element ends after it. So half a value never reaches the parser, and an
element that was cut is kept only if it is the root or holds a whole element.
"""

import re

from xmlrel.reading.limits import MAX_TEXT_BYTES
from xmlrel.reading.text.chunks import TooLongError
from xmlrel.reading.text.patterns import NAMED_LOOSE_TAG, TAG_CUT_IN_VALUE, VERBATIM

_TOKEN = re.compile(rb"%s|%s|%s" % (VERBATIM, NAMED_LOOSE_TAG, TAG_CUT_IN_VALUE), re.DOTALL)
_TRUNCATED_EPILOG = re.compile(
    rb"(?:[^<]++|<!--.*?-->|<\?.*?\?>)*+(?P<unfinished><!--.*|<\?(?!xml\s).*|<!?-?|<\?xml\s[^>]*)", re.DOTALL
)
_MAX_BUFFERED_BYTES = 2 * MAX_TEXT_BYTES


class TruncationBuffer:
    """Holds back the end of one document's input, for as long as the file could end in the middle of it."""

    def __init__(self) -> None:
        self._open_names: list[bytes] = []
        self._released_depth = 0
        """How many of the open elements have had their start tags released."""
        self._buffer = bytearray()
        self.has_root_begun = False
        self.is_epilog_truncated = False
        """Whether the document ended within a comment or processing instruction after its root."""

    @property
    def unfinished(self) -> list[bytes]:
        """The names of the elements that were released and have not ended, from the root down."""
        return self._open_names[: self._released_depth]

    def release(self, chunk: bytes) -> bytes:
        """Take a chunk, and return the input that it has made complete."""
        end = 0 if self._has_root_ended() else self._follow_tags(chunk)
        if self._has_root_ended():
            truncated = _TRUNCATED_EPILOG.fullmatch(chunk, end)
            self.is_epilog_truncated = truncated is not None
            end = truncated.start("unfinished") if truncated else len(chunk)
        complete = b""
        if end:
            complete = bytes(self._buffer) + chunk[:end]
            self._buffer = bytearray()
        self._buffer += chunk[end:]
        if len(self._buffer) > _MAX_BUFFERED_BYTES:
            raise TooLongError
        return complete

    def ending(self) -> bytes:
        """Return the end tags that the document lacks.

        If its root never began, return what was held back, for the parser to refuse.
        """
        if not self.has_root_begun:
            return bytes(self._buffer)
        return b"".join(b"</%s>" % name for name in reversed(self.unfinished))

    def _has_root_ended(self) -> bool:
        return self.has_root_begun and not self._open_names

    def _follow_tags(self, chunk: bytes) -> int:
        """Track the open elements as far as the root's end, and return how much of the chunk may be released."""
        open_names = self._open_names
        end = 0
        for match in _TOKEN.finditer(chunk):
            tag, name = match.groups()
            if not tag:
                continue
            if tag.startswith(b"</"):
                del open_names[-1:]
            elif not tag.endswith(b"/>"):
                open_names.append(name)
                if self.has_root_begun:  # Only the root's start tag is released at once.
                    continue
            self.has_root_begun = True
            self._released_depth = len(open_names)
            end = match.end()
            if not open_names:
                break
        return end
