"""Supply a document's body to the parser a chunk at a time: split off, recovered and repaired as the options ask.

What repairs and recovers is imported only when asked for, since its patterns are slow to compile.
"""

import functools
import re
from collections import Counter
from collections.abc import Container, Iterator
from typing import TYPE_CHECKING, NamedTuple

from xmlrel.reading.options import ReadOptions
from xmlrel.reading.parser.dtd import MAX_DTD
from xmlrel.reading.parser.error_messages import quoted
from xmlrel.reading.text import chunks
from xmlrel.reading.text.encoding import Decoder
from xmlrel.reading.text.prolog import Prolog, holds_a_root

if TYPE_CHECKING:
    from xmlrel.reading.repair.markup import Mender
    from xmlrel.reading.repair.truncation import Recovery
    from xmlrel.reading.repair.undeclared_prefixes import Prefixes


class Stop(NamedTuple):
    """What `recover` did at the end of a document. `unfinished` is the path of the elements that it closed."""

    unfinished: str
    ending: bytes


class Body:
    """What follows a prolog. `left_out` gathers what `repair` dropped, in words."""

    def __init__(self, decoder: Decoder, prolog: Prolog, options: ReadOptions) -> None:
        self._decoder, self._root, self._options = decoder, prolog.root, options
        self.repairs: Counter[str] = Counter()
        self.left_out: list[str] = []
        self.stop: Stop | None = None
        self._is_xml_1_1 = prolog.is_xml_1_1
        self._splitter = chunks.Splitter(decoder, prolog.root) if options.multi and prolog.root else None
        self._recovery: Recovery | None = None
        if options.recover and prolog.root:
            from xmlrel.reading.repair import truncation

            self._recovery = truncation.Recovery()
        self._prefixes: Prefixes | None = None
        self._has_begun = self._trailing = False
        self.chunks = self._chunks()
        """The chunks as the file has them."""
        if prolog.stray_text:
            self._leave_out(prolog.stray_text, "before")

    @property
    def is_split(self) -> bool:
        return self._splitter is not None

    @functools.cached_property
    def mender(self) -> "Mender":
        from xmlrel.reading.repair.markup import Mender

        return Mender(self.repairs, self._decoder.codec is not None, self._is_xml_1_1)

    def repaired_prolog(self, prolog: Prolog) -> Prolog:
        from xmlrel.reading.repair.markup import Mender

        uncounted = Mender(Counter(), self._decoder.codec is not None)  # The DOCTYPE is also part of the text.
        doctype = prolog.doctype and uncounted.characters(prolog.doctype)
        return prolog._replace(text=self.mender.characters(prolog.text), doctype=doctype)

    def use_dtd(self, entities: Container[str], namespace_text: bytes) -> None:
        """Say what the DTD declares, before the first chunk is repaired."""
        from xmlrel.reading.repair.undeclared_prefixes import Prefixes

        self.mender.entities = entities
        if self._root and self._decoder.codec:
            self._prefixes = Prefixes(self._root, self.repairs, namespace_text)

    def repaired(self, chunk: bytes) -> bytes:
        from xmlrel.reading.repair.markup import without_trailing_text

        if not self._has_begun and not (self._root and re.match(chunks.LOOSE_TAG, chunk)):
            return self.mender.characters(chunk)  # The root's tag is misspelt, and must not be taken for text.
        self._has_begun = True
        chunk, rest = self._prefixes.declare(chunk) if self._prefixes else (chunk, b"")
        if self._prefixes:
            chunk = self.mender.without_declarations(chunk)
        rest, text = without_trailing_text(rest)
        if text:
            self._leave_out(text, "after")
        return self.mender.mend(chunk + rest)

    def _leave_out(self, text: bytes, side: str) -> None:
        if not self._trailing:
            self.repairs["stray text"] += 1
            self.left_out.append(f"text {side} the root element was left out, beginning {quoted(text)}")
        self._trailing = side == "after"

    def _chunks(self) -> Iterator[bytes]:
        recovery = self._recovery
        while chunk := self._read():
            if self._options.repair:  # A chunk ends before a `<`, which may be a bare one in an attribute.
                limit = len(chunk) + 1_000_000
                while len(chunk) < limit and chunks.ends_in_value(chunk) and (more := self._read()):
                    chunk += more
            if chunk := recovery.complete_part(chunk) if recovery else chunk:
                yield chunk
        if self._splitter and (recovery or self._options.repair):
            self._pass_over_remnant()
        if recovery and not recovery.has_begun:
            yield recovery.ending()
        elif recovery and (recovery.unfinished or recovery.lost_epilog):
            path = b"".join(b"/" + name for name in recovery.unfinished)
            self.stop = Stop(path.decode("utf-8", "replace"), recovery.ending())

    def _read(self) -> bytes:
        return self._splitter.next_chunk() if self._splitter else chunks.next_chunk(self._decoder)

    def _pass_over_remnant(self) -> None:
        """What follows the last of several documents may be stray text, or too little of another to keep."""
        rest = b""
        while more := self._decoder.read(max(len(rest), 4096)):
            rest += more
            if holds_a_root(rest) or len(rest) > MAX_DTD:
                break
        else:
            is_markup = re.search(rb"<[^/]|<\Z", rest) is not None
            if is_markup and self._recovery:
                self.stop, rest = Stop("", b""), b""
            elif not is_markup and self._options.repair and rest.strip():
                self._leave_out(rest.strip(), "after")
                rest = b""
        self._decoder.unread(rest)
