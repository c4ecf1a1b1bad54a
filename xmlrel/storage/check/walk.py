"""Verify the nodes: walk all of them in document order, and work out again all that is stored about each.

This is the definition of a sound store. compiled/checking.pyx does the same walk, but only says whether all is well.
"""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from xmlrel.model import DOCUMENT_PATH, INLINE_LIMIT, NOT_XML_CHARACTER
from xmlrel.storage.file.database import Snapshot

_NUMBERS = "maxorder, depth, parentorder, parentmax, gdorder"
_QUERIES = (
    """SELECT "order", 'Document', 0, docid, elements, maxorder FROM Document ORDER BY 1""",
    f"""SELECT "order", 'Element', pathid, docid, value, {_NUMBERS} FROM Element ORDER BY +"order" """,
    f"""SELECT "order", 'Attribute', pathid, docid, value, {_NUMBERS} FROM Attribute ORDER BY 1""",
    """SELECT "order", 'Value', pathid, docid, value FROM Value ORDER BY 1""",
)
"""Each gives the arguments of `_Walk._visit`. An attribute's row comes just before its row in Value."""


def node_problems(snapshot: Snapshot) -> Iterator[str]:
    """Yield a line for each node, document or count that is wrong. The columns must have the right types."""
    return _Walk(snapshot).problems()


@dataclass(slots=True)
class _OpenNode:
    """An element or document that the walk has entered and not yet left."""

    order: int
    maxorder: int
    pathid: int
    stored_value: Any
    """An element's inline value, or a document's count of elements."""
    expected_value: str | None = ""
    """What an element's inline value should be, given its content so far."""
    last_content_kind: str | None = None
    child_paths: set[int] = field(default_factory=set)
    """The paths of its elements and attributes so far."""
    child_elements: int = 0


@dataclass(slots=True)
class _Level:
    """What the walk has seen of the elements and attributes at one depth of a document."""

    first_gdorder: int
    last_gdorder: int
    last_order: int


class _Walk:
    """One pass over all nodes in document order, which checks each row against those around it.

    A method that checks one row returns the problem, or None.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._catalog = snapshot.catalog
        self._nodes: Counter[int] = Counter()
        self._parents: Counter[int] = Counter()
        self._spilled: Counter[int] = Counter()
        self._last_number = 0
        """The last `order` or `maxorder` that the walk has passed."""
        self._open_nodes: list[_OpenNode] = []
        self._pending_attribute: tuple[int, int, int, str | None] | None = None
        """The order, path, docid and inline value of an attribute whose row in Value must come next."""
        # Of the present document:
        self._docid = 0
        self._elements = 0
        self._levels: dict[int, _Level] = {}

    def problems(self) -> Iterator[str]:
        streams = map(self._snapshot.execute, _QUERIES)
        for row in heapq.merge(*streams, key=itemgetter(0)):
            order = row[0]
            while self._open_nodes and self._open_nodes[-1].maxorder < order:
                yield from self._leave()
            if problem := self._visit(*row):
                order, table, *_ = row
                yield f"node {order} in {table}: {problem}"
        while self._open_nodes:
            yield from self._leave()
        if self._pending_attribute:
            order, *_ = self._pending_attribute
            yield f"attribute {order} has no row in Value"
        yield from self._count_problems()

    def _visit(self, order: int, table: str, pathid: int, docid: int, value: Any, *numbers: int) -> str | None:
        """Check a row of any table. `numbers` are the rest of its columns in `_QUERIES`."""
        if self._pending_attribute:
            return self._check_attribute_value(order, table, pathid, docid, value)
        if pathid not in self._catalog or self._catalog.table(pathid) != table:
            return "its path is missing or of another kind, or its attribute is missing"
        self._nodes[pathid] += 1
        is_rising = order > self._last_number
        self._last_number = order
        if table == "Document":
            [maxorder] = numbers
            return self._enter_document(_OpenNode(order, maxorder, pathid, value), docid, is_rising=is_rising)
        if not self._open_nodes:
            return "it lies in no document"
        parent = self._open_nodes[-1]
        problem = self._check_as_child(parent, pathid, value)
        if table != "Value":
            self._record_in_parent(parent, order, table, pathid, docid, value, numbers[0])
            problem = self._check_numbers(parent, order, table, pathid, numbers) or problem
        if not is_rising:
            return "its number is already in use"
        if docid != self._docid:
            return "its docid is not that of its document"
        return problem

    def _check_attribute_value(self, order: int, table: str, pathid: int, docid: int, value: Any) -> str | None:
        """Check that the row after an attribute's is its row in Value."""
        attribute = self._pending_attribute
        assert attribute
        self._pending_attribute = None
        if table == "Value":
            inline_value = value if len(value) <= INLINE_LIMIT else None
            if attribute == (order, pathid, docid, inline_value):
                return None
        attribute_order, *_ = attribute
        return f"attribute {attribute_order} and its row in Value differ"

    def _enter_document(self, document: _OpenNode, docid: int, *, is_rising: bool) -> str | None:
        is_in_place = is_rising and not self._open_nodes and docid > self._docid
        self._open_nodes = [document]
        self._docid = docid
        self._elements = 0
        return None if is_in_place else "it overlaps another document, or is out of load order"

    def _check_as_child(self, parent: _OpenNode, pathid: int, value: Any) -> str | None:
        """Check that a node may come next in its parent, and work out what the parent's inline value should be."""
        info = self._catalog[pathid]
        if info.parent != parent.pathid:
            return "its path does not extend its parent's"
        if value and NOT_XML_CHARACTER.search(value):
            return "it has a character that XML does not allow"
        kind = info.label.kind
        previous_kind = parent.last_content_kind
        if kind in ("attribute", "namespace"):
            has_wrong_uri = kind == "namespace" and value != info.label.uri
            if previous_kind or pathid in parent.child_paths or has_wrong_uri:
                return "it comes after its element's content, is repeated, or differs from its path"
            return None
        parent.last_content_kind = kind
        parent.expected_value = None
        if kind != "text":
            return None
        if previous_kind is None and len(value) <= INLINE_LIMIT:
            parent.expected_value = value
        if not value or previous_kind == "text" or parent.pathid == DOCUMENT_PATH:
            return "it is a text that is empty, follows another, or lies outside the root element"
        return None

    def _record_in_parent(
        self, parent: _OpenNode, order: int, table: str, pathid: int, docid: int, value: Any, maxorder: int
    ) -> None:
        """Count an element or an attribute, and expect the element's content or the attribute's row in Value."""
        if pathid not in parent.child_paths:
            parent.child_paths.add(pathid)
            self._parents[pathid] += 1
        if value is None:
            self._spilled[pathid] += 1
        if table == "Element":
            self._open_nodes.append(_OpenNode(order, maxorder, pathid, value))
            self._elements += 1
            parent.child_elements += 1
        else:
            self._pending_attribute = (order, pathid, docid, value)

    def _check_numbers(
        self, parent: _OpenNode, order: int, table: str, pathid: int, numbers: Sequence[int]
    ) -> str | None:
        """Check the numbers of an element or an attribute against its parent's, and against its level's."""
        maxorder, depth, parentorder, parentmax, gdorder = numbers
        path_depth = self._catalog[pathid].depth
        if path_depth not in self._levels:
            self._levels[path_depth] = _Level(first_gdorder=gdorder, last_gdorder=gdorder, last_order=order)
        level = self._levels[path_depth]
        is_in_level_order = (level.last_gdorder, level.last_order) <= (gdorder, order)
        level.last_gdorder = gdorder
        level.last_order = order

        has_right_end = order < maxorder < parent.maxorder if table == "Element" else order == maxorder
        if not has_right_end:
            return "its maxorder is not within its parent's range"
        if parentorder != parent.order or parentmax != parent.maxorder or depth != path_depth:
            return "its parentorder, parentmax or depth is wrong"
        if not is_in_level_order or gdorder <= 0:
            return "its gdorder is out of breadth-first order"
        return None

    def _leave(self) -> Iterator[str]:
        """Leave the innermost open node, and yield the problems that only its whole content shows."""
        node = self._open_nodes.pop()
        if node.maxorder <= self._last_number:
            yield f"node {node.order}: its maxorder is not above all the numbers under it"
        self._last_number = node.maxorder
        if node.pathid == DOCUMENT_PATH:
            yield from self._leave_document(node)
        elif node.stored_value != node.expected_value:
            yield f"node {node.order} in Element: its copy of its text is wrong"

    def _leave_document(self, document: _OpenNode) -> Iterator[str]:
        if document.child_elements != 1 or document.stored_value != self._elements:
            yield (
                f"document {document.order} has {document.child_elements} roots and {self._elements} elements, "
                f"and claims {document.stored_value}"
            )
        levels = self._levels
        self._levels = {}
        for depth, level in levels.items():
            next_level = levels.get(depth + 1)
            if next_level and level.last_gdorder >= next_level.first_gdorder:
                yield f"document {document.order}: gdorder does not rise from depth {depth} to the next"

    def _count_problems(self) -> Iterator[str]:
        """Yield a line for each count in Path that differs from what the walk has counted."""
        for pathid, info in self._catalog.items():
            counts = (
                ("nodes", info.nodes, self._nodes[pathid]),
                ("parents", info.parents, self._parents[pathid]),
                ("spilled", info.spilled, self._spilled[pathid]),
            )
            for column, stored, counted in counts:
                if stored != counted:
                    yield f"{self._catalog.expression(pathid)}: {column} is {stored}, and should be {counted}"
            if pathid != DOCUMENT_PATH and not info.nodes:
                yield f"path {self._catalog.expression(pathid)} has no nodes"
