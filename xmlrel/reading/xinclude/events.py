"""Turn a growing tree into a stream of events, in flat memory, and work on such streams."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, NamedTuple

from xmlrel.reading.parser.document import PartialTree
from xmlrel.reading.xinclude.fixup import NodeScope, fix_up


class Event(NamedTuple):
    """An element's start or end, a text, or a whole node: a comment, a processing instruction or a complete element."""

    kind: Literal["start", "end", "text", "whole"]
    node: Any
    """lxml's node, which is valid only until the next event. For a text, it is the string."""
    scope: NodeScope = NodeScope()
    """The node's base URI and language in the file that it came from. Texts and ends have none."""
    is_moved: bool = False
    """Whether an include has given the element another parent, so that it needs fixup."""

    @property
    def is_element(self) -> bool:
        """Whether the event is an element, or the start of one."""
        return self.kind in ("start", "whole") and isinstance(self.node.tag, str)


class _GrowingTree:
    """A document's tree, of which more is parsed on demand."""

    def __init__(self, partial_trees: Iterable[PartialTree]) -> None:
        self._partial_trees = iter(partial_trees)
        self.grow()

    def grow(self) -> None:
        self.root, _, self.is_complete = next(self._partial_trees)
        if self.is_complete:
            next(self._partial_trees, None)  # Let the parser's generator finish.

    def has_ended(self, node: Any) -> bool:
        """Whether a node is known to be complete: the document is, or something follows the node or an ancestor."""
        while not self.is_complete and node is not None and node.getnext() is None:
            node = node.getparent()
        return node is not None


def tree_events(
    partial_trees: Iterable[PartialTree], outer_scope: NodeScope, may_be_whole: Callable[[Any], bool]
) -> Iterator[Event]:
    """Yield the events of a document whose root inherits `outer_scope`, and delete each node once it is passed.

    An element comes as one event if it has ended and `may_be_whole` says so.
    """
    tree = _GrowingTree(partial_trees)
    for node in reversed(list(tree.root.itersiblings(preceding=True))):
        yield Event("whole", node)
    yield from _root_events(tree, outer_scope, may_be_whole)
    while not tree.is_complete:
        tree.grow()
    for node in tree.root.itersiblings():
        yield Event("whole", node)


def _root_events(tree: _GrowingTree, outer_scope: NodeScope, may_be_whole: Callable[[Any], bool]) -> Iterator[Event]:
    """Walk the root element in document order. This runs for each node, so the way down and up is one loop."""
    scopes = [outer_scope]
    node: Any = tree.root
    while node is not None:
        # Enter the node. If it has to be taken apart and has children, go on with the first.
        if not isinstance(node.tag, str):
            yield Event("whole", node, scopes[-1])
        elif tree.has_ended(node) and may_be_whole(node):
            yield Event("whole", node, scopes[-1].within(node))
        else:
            scope = scopes[-1].within(node)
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

        # Leave the node, and each ancestor of which it is the last part.
        next_node = None
        while next_node is None and (parent := node.getparent()) is not None:
            while (next_node := node.getnext()) is None and not tree.has_ended(parent):
                tree.grow()
            if node.tail:
                yield Event("text", node.tail)
            node.clear()
            parent.remove(node)
            if next_node is None:
                scopes.pop()
                node = parent
                yield Event("end", node)
        node = next_node


def content_events(events: Iterator[Event]) -> Iterator[Event]:
    """Yield the events within the element that has just started. Its end is consumed, but not yielded."""
    depth = 0
    for event in events:
        if event.kind == "start":
            depth += 1
        elif event.kind == "end":
            if depth == 0:
                return
            depth -= 1
        yield event


def skip_events(events: Iterator[Event]) -> None:
    """Consume events."""
    for _ in events:
        pass


def mark_moved(events: Iterator[Event]) -> Iterator[Event]:
    """Yield the events that an include gives, with its outermost elements marked as moved."""
    depth = 0
    for event in events:
        yield event._replace(is_moved=True) if depth == 0 and event.is_element else event
        if event.kind == "start":
            depth += 1
        elif event.kind == "end":
            depth -= 1


def apply_fixup(events: Iterable[Event], outer_scope: NodeScope, home: str | None) -> Iterator[Event]:
    """Give each moved element the xml:base and xml:lang that it needs in the document that the events make.

    This is done once, when all includes have been expanded, so that each element is fitted to its final parent.
    """
    scopes = [outer_scope]
    for event in events:
        if event.is_moved:
            fix_up(event.node, original=event.scope, parent=scopes[-1], home=home)
        if event.kind == "start":
            scopes.append(scopes[-1].within(event.node))
        elif event.kind == "end":
            scopes.pop()
        yield event
