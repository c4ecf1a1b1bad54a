"""Check and parse what the user wants to put into a document."""

import re
from collections.abc import Mapping
from functools import lru_cache

from lxml import etree

from xmlrel.editing.rename import undeclared
from xmlrel.errors import EditError
from xmlrel.model import NCNAME, NOT_XML_CHARACTER, XML_NAMESPACE, XML_SPACE, Label
from xmlrel.query.arguments import string
from xmlrel.reading.parser.namespaces import parse_markup
from xmlrel.reading.text.encoding import Decoder
from xmlrel.storage.reads.markup import declaration

_DECLARATION = re.compile(r"\s*<\?xml\s[^<>]*\?>\s*")
_XMLNS = re.compile(f"@?xmlns(?::({NCNAME}))?")


def checked_text(text: object) -> str:
    text = string("a value", text)
    if illegal := NOT_XML_CHARACTER.search(text):
        raise EditError(f"character {illegal.start() + 1} is U+{ord(illegal[0]):04X}, which XML does not allow")
    return text


def markup_text(xml: str | bytes) -> str:
    """Markup as text, without any XML declaration. Bytes are read as a file would be."""
    if isinstance(xml, bytes):
        pending = [xml]
        decoder = Decoder(xml, lambda _: pending.pop() if pending else b"", "the markup", None)
        xml = b"".join(iter(lambda: decoder.read(1), b"")).decode("utf-8", "surrogateescape")
    text = checked_text(xml).removeprefix("\ufeff")
    return text[declared.end() :].rstrip(XML_SPACE) if (declared := _DECLARATION.match(text)) else text


def parse_content(markup: str, scope: Mapping[str, str]) -> etree._Element:
    """Return an element that holds the markup, which sees the namespaces of `scope`."""
    start = f"<xmlrel-content{''.join(declaration(prefix, uri) for prefix, uri in scope.items())}>"
    try:
        return parse_markup(f"{start}{markup}</xmlrel-content>")
    except etree.XMLSyntaxError as error:
        line, column = error.position
        cause = re.sub(r", line \d+, column \d+$", "", error.msg).replace("xmlrel-content", "the end of the markup")
        raise EditError(
            f"the markup is not well formed at {line}:{column - len(start) * (line == 1)}: {cause}"
        ) from None


def beside_the_root(content: etree._Element, elements: int) -> etree._Element:
    """Content for a document node, which holds no text and must be left with one element."""
    if "".join([content.text or "", *(child.tail or "" for child in content)]).strip(XML_SPACE):
        raise EditError("a document cannot have text outside its root element")
    if sum(isinstance(child.tag, str) for child in content) != elements:
        raise EditError("a document must have exactly one root element")
    content.text = None
    for child in content:
        child.tail = None
    return content


def attribute_label(name: str, scope: Mapping[str, str]) -> Label:
    prefix, _, local = string("the name of an attribute", name).removeprefix("@").rpartition(":")
    if not re.fullmatch(f"@?(?:{NCNAME}:)?{NCNAME}", name) or "xmlns" in (prefix, prefix or local):
        raise EditError(f"{name!r} cannot be the name of an attribute")
    uris = {**scope, "": "", "xml": XML_NAMESPACE}
    if prefix not in uris:
        raise undeclared(prefix, "where the attribute would go")
    return Label("attribute", prefix, local, uris[prefix])


def declared_prefix(name: str) -> str | None:
    """The prefix that an attribute of this name declares, which is empty for `xmlns`. None for any other name."""
    return (match[1] or "") if (match := _XMLNS.fullmatch(name)) else None


@lru_cache(maxsize=64)
def declaration_label(prefix: str, uri: str) -> Label:
    """The rules are those of Namespaces in XML, sections 2.2 and 3."""
    if prefix == "xmlns" or uri == "http://www.w3.org/2000/xmlns/" or (prefix == "xml") != (uri == XML_NAMESPACE):
        raise EditError(f"{declaration(prefix, uri).strip()} is not allowed: xml, xmlns and their URIs are reserved")
    if (prefix or uri) and not _is_absolute_uri(uri):
        raise EditError(f"a namespace needs an absolute URI, such as urn:books or https://example.org/ns, not {uri!r}")
    return Label("namespace", "", prefix, uri)


def _is_absolute_uri(uri: str) -> bool:
    try:
        etree.Element("probe", nsmap={"probe": uri})
    except ValueError:
        return False
    return bool(re.match(r"[A-Za-z][-+.\w]*:", uri))


def check_verbatim(kind: str, value: str) -> None:
    """A comment or processing instruction has no escapes, so it cannot hold every text."""
    forbidden = r"--|-\Z|\r" if kind == "comment" else r"\?>|\A[ \t\n]|\r"
    if found := re.search(forbidden, value):
        raise EditError(f"a {kind} cannot hold {found[0]!r} at character {found.start() + 1}")
