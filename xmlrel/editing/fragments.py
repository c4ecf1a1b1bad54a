"""Check and parse the markup and the values that the user wants to put into a document."""

import re
from collections.abc import Mapping

from lxml import etree

from xmlrel.errors import EditError
from xmlrel.model import NOT_XML_CHARACTER, XML_SPACE
from xmlrel.query.arguments import checked_string
from xmlrel.reading.parser.namespaces import parse_markup
from xmlrel.reading.text.encoding import Decoder
from xmlrel.storage.reads.markup import declaration

_XML_DECLARATION = re.compile(r"\s*<\?xml\s[^<>]*\?>\s*")
_WRAPPER = "xmlrel-content"
"""The name of the element that is put around markup, so that any run of nodes can be parsed."""
_FORBIDDEN_IN_COMMENT = r"--|-\Z|\r"
_FORBIDDEN_IN_INSTRUCTION = r"\?>|\A[ \t\n]|\r"
"""A parser would drop white space at the start of the data, and turn a carriage return into a line feed."""


def checked_text(text: object) -> str:
    """Return a value unchanged, or raise an error if it is no string or has a character that XML does not allow."""
    text = checked_string("a value", text)
    if illegal := NOT_XML_CHARACTER.search(text):
        raise EditError(f"character {illegal.start() + 1} is U+{ord(illegal[0]):04X}, which XML does not allow")
    return text


def check_unescaped_value(kind: str, value: str) -> None:
    """Refuse a value that a comment or a processing instruction cannot hold, since neither has escapes."""
    forbidden = _FORBIDDEN_IN_COMMENT if kind == "comment" else _FORBIDDEN_IN_INSTRUCTION
    if found := re.search(forbidden, value):
        raise EditError(f"a {kind} cannot hold {found[0]!r} at character {found.start() + 1}")


def markup_text(xml: str | bytes) -> str:
    """Return markup as text, without a byte order mark or an XML declaration. Bytes are decoded as a file would be."""
    decoded = _decode(xml) if isinstance(xml, bytes) else xml
    text = checked_text(decoded).removeprefix("\ufeff")
    if xml_declaration := _XML_DECLARATION.match(text):
        return text[xml_declaration.end() :].rstrip(XML_SPACE)
    return text


def parse_content(markup: str, namespaces: Mapping[str, str]) -> etree._Element:
    """Parse a run of nodes with those namespaces in scope, and return a wrapper element that holds the nodes."""
    declarations = "".join(declaration(prefix, uri) for prefix, uri in namespaces.items())
    start_tag = f"<{_WRAPPER}{declarations}>"
    try:
        return parse_markup(f"{start_tag}{markup}</{_WRAPPER}>")
    except etree.XMLSyntaxError as error:
        line, column = error.position
        if line == 1:
            column -= len(start_tag)
        cause = re.sub(r", line \d+, column \d+$", "", error.msg).replace(_WRAPPER, "the end of the markup")
        raise EditError(f"the markup is not well formed at {line}:{column}: {cause}") from None


def fit_to_document_node(content: etree._Element, *, root_elements: int) -> None:
    """Check content that is to go outside the root element, or in its place, and strip its white space.

    `root_elements` is how many elements the content must have, so that the document is left with exactly one.
    """
    texts = [content.text or "", *(child.tail or "" for child in content)]
    if "".join(texts).strip(XML_SPACE):
        raise EditError("a document cannot have text outside its root element")
    elements = [child for child in content if isinstance(child.tag, str)]
    if len(elements) != root_elements:
        raise EditError("a document must have exactly one root element")
    content.text = None
    for child in content:
        child.tail = None


def _decode(data: bytes) -> str:
    """Decode markup by its byte order mark or its XML declaration. Bytes that are not valid become surrogates."""
    unread = [data]

    def read(_size: int) -> bytes:
        return unread.pop() if unread else b""

    decoder = Decoder(data, read, "the markup", None)
    utf8_blocks = iter(lambda: decoder.read(1), b"")
    return b"".join(utf8_blocks).decode("utf-8", "surrogateescape")
