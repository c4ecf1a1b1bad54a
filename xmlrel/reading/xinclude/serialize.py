"""Write a stream of spliced events as markup, and parse that markup into one growing tree, both in flat memory."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from lxml import etree

from xmlrel.errors import LoadError
from xmlrel.model import MAX_DEPTH
from xmlrel.reading.limits import MAX_TEXT_BYTES
from xmlrel.reading.parser.document import PartialTree
from xmlrel.reading.parser.error_log import errors_in, is_harmless
from xmlrel.reading.parser.error_messages import TOO_DEEP
from xmlrel.reading.xinclude.events import Event

_FEED_BYTES = 32_768
"""How much markup is gathered before the parser is given it."""
_TAG_OPENING = re.compile(rb"<(?P<name>[^\s/>]+)")


class _OpenTag(NamedTuple):
    name: bytes
    has_default_namespace: bool


def escape_text(text: str) -> bytes:
    """Return a text as it is written in an element's content."""
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\r", "&#13;").encode()


def serialize(events: Iterable[Event], label: str) -> Iterator[bytes]:
    """Yield the markup of a document's events, and refuse them unless they make exactly one root element.

    Each tag declares all the namespaces that are in scope where it came from.
    """
    open_tags: list[_OpenTag] = []
    root_count = 0
    text_length = 0
    for event in events:
        if event.kind == "text":
            text_length += len(event.node)
            if text_length > MAX_TEXT_BYTES:
                cause = f"an included text is longer than {MAX_TEXT_BYTES:,} bytes, which is the limit"
                raise LoadError(f"{label}: {cause}")
            markup = escape_text(event.node)
            if open_tags:
                yield markup
            elif markup.strip():
                raise LoadError(f"{label}: the include that is its root gives text, and not one element")
            continue
        text_length = 0
        if event.kind == "end":
            yield b"</%s>" % open_tags.pop().name
        elif not isinstance(event.node.tag, str):  # A comment or a processing instruction.
            yield etree.tostring(event.node, encoding="utf-8", with_tail=False)
        else:
            if not open_tags:
                root_count += 1
            if root_count > 1:
                break
            yield _element_markup(event, open_tags, label)
    if root_count != 1:
        raise LoadError(f"{label}: the include that is its root must give exactly one element")


def _element_markup(event: Event, open_tags: list[_OpenTag], label: str) -> bytes:
    """Return the markup of a whole element, or else its start tag, which is added to `open_tags`."""
    markup = etree.tostring(event.node, encoding="utf-8", with_tail=False)
    opening = _TAG_OPENING.match(markup)
    assert opening
    namespaces = event.node.nsmap
    if None not in namespaces and open_tags and open_tags[-1].has_default_namespace:
        markup = opening[0] + b' xmlns=""' + markup[opening.end() :]
    if event.kind == "whole":
        return markup
    open_tags.append(_OpenTag(opening["name"], has_default_namespace=bool(namespaces.get(None))))
    if len(open_tags) > MAX_DEPTH:
        raise LoadError(f"{label}: with its includes, {TOO_DEEP}")
    return markup[: markup.index(b">")].removesuffix(b"/") + b">"


def parse_spliced(markup_parts: Iterable[bytes], label: str) -> Iterator[PartialTree]:
    """Parse markup that has no DTD, leaving out the declarations of namespaces that are in scope already."""
    parser = etree.XMLPullParser(events=("start",), ns_clean=True, huge_tree=True, collect_ids=False)
    root: Any = None

    def feed(data: bytes, *, is_last: bool) -> None:
        nonlocal root
        try:
            parser.feed(data)
            if is_last:
                parser.close()
        except etree.XMLSyntaxError as error:
            # On closing, lxml raises even for harmless errors.
            faults = [entry for entry in errors_in(parser.feed_error_log) if not is_harmless(entry)]
            if faults or not is_last:
                cause = faults[0].message.strip() if faults else error.msg
                raise LoadError(f"{label}: with its includes, {TOO_DEEP if 'depth' in cause else cause}") from None
        for _, element in parser.read_events():
            if root is None:
                root = element

    batch = bytearray()
    for markup in markup_parts:
        batch += markup
        if len(batch) > _FEED_BYTES:
            feed(bytes(batch), is_last=False)
            batch.clear()
            if root is not None:
                yield PartialTree(root, may_declare=True, is_complete=False)
    feed(bytes(batch), is_last=True)
    yield PartialTree(root, may_declare=True, is_complete=True)
