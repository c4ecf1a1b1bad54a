"""Turn a growing tree into a stream of events, and such a stream into a growing tree, both in flat memory."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, NamedTuple

from lxml import etree

from xmlrel.errors import LoadError
from xmlrel.model import MAX_DEPTH
from xmlrel.reading.parser.document import PartialTree
from xmlrel.reading.parser.error_messages import TOO_DEEP, is_harmless
from xmlrel.reading.text.chunks import MAX_TEXT
from xmlrel.reading.xinclude.fixup import Scope, fix_up

_BATCH = 32_768
_TAG_NAME = re.compile(rb"<([^\s/>]+)")


class Event(NamedTuple):
    """The node is valid only until the next event. `whole` is a comment, an instruction or a complete element."""

    kind: Literal["start", "end", "text", "whole"]
    node: Any
    """For text, the string."""
    scope: Scope = Scope()
    """The node's base URI and language in the file that it came from. Text and ends have none."""
    is_moved: bool = False
    """Whether an include has given the element another parent, so that it needs fixup."""

    @property
    def is_element(self) -> bool:
        return self.kind in ("start", "whole") and isinstance(self.node.tag, str)


class _Tree:
    def __init__(self, growths: Iterable[PartialTree]) -> None:
        self._growths = iter(growths)
        self.grow()

    def grow(self) -> None:
        self.root, _, self.is_complete = next(self._growths)
        if self.is_complete:
            next(self._growths, None)

    def has_ended(self, node: Any) -> bool:
        while not self.is_complete and node is not None and node.getnext() is None:
            node = node.getparent()
        return node is not None


def events_of(growths: Iterable[PartialTree], outer: Scope, is_plain: Callable[[Any], bool]) -> Iterator[Event]:
    """Consume a document whose root inherits `outer`. An element is given whole if it has ended and `is_plain`."""
    tree = _Tree(growths)
    scopes = [outer]
    node: Any = tree.root
    yield from (Event("whole", each) for each in list(node.itersiblings(preceding=True))[::-1])
    while node is not None:
        is_leaf = not isinstance(node.tag, str)
        scope = scopes[-1] if is_leaf else scopes[-1].within(node)
        if is_leaf or (tree.has_ended(node) and is_plain(node)):
            yield Event("whole", node, scope)
        else:
            yield Event("start", node, scope)
            while not len(node) and not tree.has_ended(node):
                tree.grow()
            if node.text:
                yield Event("text", node.text)
            if len(node):
                scopes.append(scope)
                node = node[0]
                continue
            yield Event("end", node)
        following = None
        while following is None and (parent := node.getparent()) is not None:
            while (following := node.getnext()) is None and not tree.has_ended(parent):
                tree.grow()
            if node.tail:
                yield Event("text", node.tail)
            node.clear()
            parent.remove(node)
            if following is None:
                scopes.pop()
                yield Event("end", node := parent)
        node = following
    while not tree.is_complete:
        tree.grow()
    yield from (Event("whole", each) for each in tree.root.itersiblings())


def content_of(events: Iterator[Event]) -> Iterator[Event]:
    """The events up to the end of the element that has just started, which is consumed but not given."""
    depth = 0
    for event in events:
        depth += (event.kind == "start") - (event.kind == "end")
        if depth < 0:
            return
        yield event


def moved(events: Iterator[Event]) -> Iterator[Event]:
    """Mark the outermost elements of what an include gives."""
    depth = 0
    for event in events:
        yield event._replace(is_moved=True) if depth == 0 and event.is_element else event
        depth += (event.kind == "start") - (event.kind == "end")


def fixed_up(events: Iterable[Event], outer: Scope, home: str | None) -> Iterator[Event]:
    """Give each moved element the xml:base and xml:lang that it needs in the document that the events make.

    This is done once, when all includes have been expanded, so that each element is fitted to its final parent.
    """
    scopes = [outer]
    for event in events:
        if event.is_moved:
            fix_up(event.node, original=event.scope, parent=scopes[-1], home=home)
        if event.kind == "start":
            scopes.append(scopes[-1].within(event.node))
        elif event.kind == "end":
            scopes.pop()
        yield event


def escaped(text: str) -> bytes:
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\r", "&#13;").encode()


def markup_of(events: Iterable[Event], label: str) -> Iterator[bytes]:
    """Each tag declares all the namespaces that are in scope where it came from."""
    opened: list[tuple[bytes, bool]] = []  # The name, and whether there is a default namespace.
    roots = text_size = 0
    for event in events:
        if event.kind == "text":
            piece = escaped(event.node)
            if (text_size := text_size + len(event.node)) > MAX_TEXT:
                raise LoadError(f"{label}: an included text is longer than {MAX_TEXT:,} bytes, which is the limit")
            if opened:
                yield piece
            elif piece.strip():
                raise LoadError(f"{label}: the include that is its root gives text, and not one element")
            continue
        text_size = 0
        if event.kind == "end":
            yield b"</%s>" % opened.pop()[0]
            continue
        piece = etree.tostring(event.node, encoding="utf-8", with_tail=False)
        if event.is_element and (name := _TAG_NAME.match(piece)):
            if (roots := roots + (not opened)) > 1:
                break
            namespaces = event.node.nsmap
            if None not in namespaces and opened and opened[-1][1]:
                piece = name[0] + b' xmlns=""' + piece[name.end() :]
            if event.kind == "start":
                piece = piece[: piece.index(b">")].removesuffix(b"/") + b">"
                opened.append((name[1], bool(namespaces.get(None))))
                if len(opened) > MAX_DEPTH:
                    raise LoadError(f"{label}: with its includes, {TOO_DEEP}")
        yield piece
    if roots != 1:
        raise LoadError(f"{label}: the include that is its root must give exactly one element")


def grown(pieces: Iterable[bytes], label: str) -> Iterator[PartialTree]:
    """Parse markup that has no DTD, leaving out the declarations of namespaces that are in scope already."""
    parser = etree.XMLPullParser(events=("start",), ns_clean=True, huge_tree=True, collect_ids=False)
    root: Any = None

    def feed(data: bytes, is_last: bool) -> None:
        nonlocal root
        try:
            parser.feed(data)
            if is_last:
                parser.close()
        except etree.XMLSyntaxError as error:
            faults = [entry for entry in parser.feed_error_log if entry.level > 1 and not is_harmless(entry.type_name)]
            if faults or not is_last:
                cause = faults[0].message.strip() if faults else error.msg
                raise LoadError(f"{label}: with its includes, {TOO_DEEP if 'depth' in cause else cause}") from None
        for _, element in parser.read_events():
            root = element if root is None else root

    batch = bytearray()
    for piece in pieces:
        batch += piece
        if len(batch) > _BATCH:
            feed(bytes(batch), is_last=False)
            batch.clear()
            if root is not None:
                yield PartialTree(root, True, is_complete=False)
    feed(bytes(batch), is_last=True)
    yield PartialTree(root, True, is_complete=True)
