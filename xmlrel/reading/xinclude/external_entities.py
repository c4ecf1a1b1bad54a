"""Make a document of an external entity, which may be text or several elements, so that it can be parsed alone."""

import io
import re
from collections.abc import Mapping
from typing import Any

from xmlrel.errors import LoadError
from xmlrel.reading.archives.decompressors import Readable
from xmlrel.reading.archives.unpack import Source
from xmlrel.reading.parser.document import ParsedDocument, SourceReader
from xmlrel.reading.sources.streams import BLOCK_BYTES, Stream
from xmlrel.reading.text.encoding import Decoder
from xmlrel.reading.text.patterns import XML_DECLARATION
from xmlrel.reading.text.positions import TextPosition
from xmlrel.reading.xinclude.serialize import escape_text


def wrap_entity(
    reader: SourceReader, entity: Source, referrer: ParsedDocument, namespaces: Mapping[str | None, str]
) -> ParsedDocument:
    """Return an entity as the content of a made-up root, under the DTD of the document that refers to it.

    The root declares `namespaces`, which are those in scope at the reference. Its text begins with a line feed that is
    not the entity's, so that errors in the entity's first line have their true columns.
    """
    options = reader.options
    content = Decoder(entity.stream.head, entity.stream.read, entity.label, options.encoding, repair=options.repair)
    if content.codec is None:
        raise LoadError(f"{entity.label}: its encoding is unknown; save the file as UTF-8")
    text_declaration = _take_text_declaration(content)
    opening = (referrer.doctype or "").encode() + _start_tag(namespaces) + b"\n"
    file: Any = _ChainedReader([io.BytesIO(opening), content, io.BytesIO(b"</entity>")])
    stream = Stream(file, entity.label)

    # The DTD is found from where the referring document lies, and the entity's lines are counted as in its own file.
    wrapped = entity._replace(stream=stream, member=referrer.source.member)
    start = TextPosition(line=1 - opening.count(b"\n") + text_declaration.count(b"\n"))
    decoder = Decoder(stream.head, stream.read, entity.label, "utf-8", repair=options.repair)
    return ParsedDocument(reader, wrapped, decoder, number=1, start=start)


def _take_text_declaration(decoder: Decoder) -> bytes:
    """Consume and return the declaration that an entity begins with, if it has one (XML 1.0, 4.3.1)."""
    data = decoder.read(BLOCK_BYTES)
    declaration = re.match(XML_DECLARATION, data)
    end = declaration.end() if declaration else 0
    decoder.unread(data[end:])
    return data[:end]


def _start_tag(namespaces: Mapping[str | None, str]) -> bytes:
    tag = b"<entity"
    for prefix, uri in namespaces.items():
        name = f"xmlns:{prefix}" if prefix else "xmlns"
        tag += b' %s="%s"' % (name.encode(), escape_text(uri).replace(b'"', b"&quot;"))
    return tag + b">"


class _ChainedReader:
    """Reads several sources of bytes, one after another."""

    def __init__(self, parts: list[Readable]) -> None:
        self._parts = parts

    def read(self, size: int) -> bytes:
        while self._parts:
            if data := self._parts[0].read(size):
                return data
            del self._parts[0]
        return b""
