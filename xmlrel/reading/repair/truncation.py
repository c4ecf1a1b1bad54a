"""Keep what is complete of a document that ends early.

Nothing is passed on until an element ends after it. So half a value never reaches the parser, and an element that
was cut is kept only if it is the root or holds a whole element.
"""

import re

from xmlrel.reading.text.chunks import LOOSE_TAG, MAX_TEXT, NAME, OPEN_VALUE, VERBATIM, TooLongError

_TOKEN = re.compile(rb"%s|((?=</?(%s))%s)|%s" % (VERBATIM, NAME, LOOSE_TAG, OPEN_VALUE), re.DOTALL)
_UNFINISHED = re.compile(
    rb"(?:[^<]++|<!--.*?-->|<\?.*?\?>)*+(<!--.*|<\?(?!xml\s).*|<!?-?|<\?xml\s[^>]*)", re.DOTALL
)  # fmt: skip


class Recovery:
    def __init__(self) -> None:
        self._open: list[bytes] = []
        self._passed = 0
        """How many of the open elements have had their start tags passed on."""
        self._held = bytearray()
        self.has_begun = False
        self.lost_epilog = False
        """Whether the document ended within a comment or instruction after its root."""

    @property
    def unfinished(self) -> list[bytes]:
        """The names of the elements that were passed on and have not ended, from the root down."""
        return self._open[: self._passed]

    def complete_part(self, chunk: bytes) -> bytes:
        """Take a chunk, and return what has become complete."""
        end, names = 0, self._open
        for match in _TOKEN.finditer(chunk) if names or not self.has_begun else ():
            if not (tag := match[1]):
                continue
            if tag.startswith(b"</"):
                del names[-1:]
            elif not tag.endswith(b"/>"):
                names.append(match[2])
                if self.has_begun:
                    continue
            self.has_begun, self._passed, end = True, len(names), match.end()
            if not names:
                break
        if self.has_begun and not names:
            cut = _UNFINISHED.fullmatch(chunk, end)
            end, self.lost_epilog = (cut.start(1), True) if cut else (len(chunk), False)
        complete = b""
        if end:
            complete, self._held = bytes(self._held) + chunk[:end], bytearray()
        self._held += chunk[end:]
        if len(self._held) > 2 * MAX_TEXT:
            raise TooLongError
        return complete

    def ending(self) -> bytes:
        """The end tags that the document lacks. If its root never began, what was held, for the parser to refuse."""
        if not self.has_begun:
            return bytes(self._held)
        return b"".join(b"</%s>" % name for name in reversed(self.unfinished))
