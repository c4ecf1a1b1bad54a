"""Supply a document's body a chunk at a time: parted from the next document, recovered and repaired, as asked.

The modules of `repair` are imported only when an option needs them, since their patterns are slow to compile.
"""

import functools
import re
from collections import Counter
from collections.abc import Container, Iterator
from typing import TYPE_CHECKING, Literal, NamedTuple

from xmlrel.reading.limits import MAX_DTD_BYTES
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.parser.error_messages import quote_excerpt
from xmlrel.reading.text.chunks import DocumentChunker, ends_in_value, next_chunk
from xmlrel.reading.text.encoding import Decoder
from xmlrel.reading.text.patterns import LOOSE_TAG
from xmlrel.reading.text.prolog import PROLOG_READ_BYTES, Prolog, has_root_start_tag

if TYPE_CHECKING:
    from xmlrel.reading.repair.markup import MarkupRepairer
    from xmlrel.reading.repair.truncation import TruncationBuffer
    from xmlrel.reading.repair.undeclared_prefixes import PrefixDeclarer

_MAX_CHUNK_EXTENSION_BYTES = 1_000_000
"""How much `repair` adds to a chunk at most, in search of the end of an attribute's value."""


class Truncation(NamedTuple):
    """What `recover` did at the end of a document that ends early."""

    unfinished_path: str
    """The path of the innermost element that it closed. It is empty if only what follows the root was cut."""
    end_tags: bytes


class DocumentBody:
    """All of a document that follows its prolog."""

    def __init__(self, decoder: Decoder, prolog: Prolog, options: ReadOptions) -> None:
        self._decoder = decoder
        self._options = options
        self._root_name = prolog.root_name
        self._is_xml_1_1 = prolog.is_xml_1_1
        self._chunker = DocumentChunker(decoder, prolog.root_name) if options.multi and prolog.root_name else None
        self._truncation_buffer: TruncationBuffer | None = None
        if options.recover and prolog.root_name:
            from xmlrel.reading.repair import truncation

            self._truncation_buffer = truncation.TruncationBuffer()
        self._prefix_declarer: PrefixDeclarer | None = None
        self._has_root_begun = False
        self._has_noted_trailing_text = False
        self.repairs: Counter[str] = Counter()
        """How many repairs of each kind have been made."""
        self.notes: list[str] = []
        """What `repair` left out, in words."""
        self.truncation: Truncation | None = None
        """Set once the chunks have ended, if the document ended early."""
        self.chunks = self._read_chunks()
        """The chunks as the file has them, before any repair."""
        if prolog.stray:
            self._note_stray_text(prolog.stray.text, "before")

    @property
    def finds_own_end(self) -> bool:
        """Whether the document's end is found without parsing it, so that a fault does not hide the next document."""
        return self._chunker is not None

    @functools.cached_property
    def repairer(self) -> "MarkupRepairer":
        from xmlrel.reading.repair.markup import MarkupRepairer

        return MarkupRepairer(self.repairs, is_utf8=self._decoder.codec is not None, is_xml_1_1=self._is_xml_1_1)

    def repair_prolog(self, prolog: Prolog) -> Prolog:
        """Return a prolog that has only the characters that XML allows."""
        from xmlrel.reading.repair.markup import MarkupRepairer

        doctype = prolog.doctype
        if doctype:
            # The DOCTYPE is also part of the text, and its repairs must not be counted twice.
            doctype = MarkupRepairer(Counter(), is_utf8=self._decoder.codec is not None).repair_characters(doctype)
        return prolog._replace(text=self.repairer.repair_characters(prolog.text), doctype=doctype)

    def prepare_repairs(self, declared_entities: Container[str], dtd_text: bytes) -> None:
        """Take note of the DTD, before the first chunk is repaired. Its text is needed if it may declare prefixes."""
        from xmlrel.reading.repair.undeclared_prefixes import PrefixDeclarer

        self.repairer.declared_entities = declared_entities
        if self._root_name and self._decoder.codec:
            self._prefix_declarer = PrefixDeclarer(self._root_name, self.repairs, dtd_text)

    def repair_chunk(self, chunk: bytes) -> bytes:
        """Return a chunk with every repair made. The chunks must come in order."""
        from xmlrel.reading.repair.markup import blank_trailing_text

        if not self._has_root_begun and not (self._root_name and re.match(LOOSE_TAG, chunk)):
            return self.repairer.repair_characters(chunk)  # The root's tag is misspelt, and must not be taken for text.
        self._has_root_begun = True
        if self._prefix_declarer:
            content, epilog = self._prefix_declarer.declare(chunk)
            content = self.repairer.remove_declarations(content)
            epilog, stray_text = blank_trailing_text(epilog)
            if stray_text:
                self._note_stray_text(stray_text, "after")
            chunk = content + epilog
        return self.repairer.repair(chunk)

    def _note_stray_text(self, text: bytes, side: Literal["before", "after"]) -> None:
        """Count text outside the root. All that follows the root counts once, though it may fill several chunks."""
        if not self._has_noted_trailing_text:
            self.repairs["stray text"] += 1
            self.notes.append(f"text {side} the root element was left out, beginning {quote_excerpt(text)}")
        self._has_noted_trailing_text = side == "after"

    def _read_chunks(self) -> Iterator[bytes]:
        buffer = self._truncation_buffer
        while chunk := self._read_chunk():
            if self._options.repair:
                chunk = self._extend_past_value(chunk)
            if buffer:
                chunk = buffer.release(chunk)
            if chunk:
                yield chunk
        if self._chunker and (buffer or self._options.repair):
            self._skip_remnant()
        if buffer is None:
            return
        if not buffer.has_root_begun:
            yield buffer.ending()
        elif buffer.unfinished or buffer.is_epilog_truncated:
            path = b"".join(b"/" + name for name in buffer.unfinished)
            self.truncation = Truncation(path.decode("utf-8", "replace"), buffer.ending())

    def _read_chunk(self) -> bytes:
        return self._chunker.next_chunk() if self._chunker else next_chunk(self._decoder)

    def _extend_past_value(self, chunk: bytes) -> bytes:
        """Add the next chunks to one that ends before a bare `<` in an attribute's value."""
        limit = len(chunk) + _MAX_CHUNK_EXTENSION_BYTES
        while len(chunk) < limit and ends_in_value(chunk) and (more := self._read_chunk()):
            chunk += more
        return chunk

    def _skip_remnant(self) -> None:
        """Skip what follows the last of several documents, if it is stray text, or too little of another to keep."""
        rest = b""
        while more := self._decoder.read(max(len(rest), PROLOG_READ_BYTES)):
            rest += more
            if has_root_start_tag(rest) or len(rest) > MAX_DTD_BYTES:
                self._decoder.unread(rest)
                return
        has_markup = re.search(rb"<[^/]|<\Z", rest) is not None
        if has_markup and self._truncation_buffer:
            self.truncation = Truncation(unfinished_path="", end_tags=b"")
        elif not has_markup and self._options.repair and rest.strip():
            self._note_stray_text(rest.strip(), "after")
        else:
            self._decoder.unread(rest)
