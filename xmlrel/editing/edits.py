"""insert, replace, delete and set, applied to every node that an XPath matches."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache

from lxml import etree

from xmlrel.editing import fragments
from xmlrel.errors import EditError, UsageError
from xmlrel.model import ORDER, PATHID, Row
from xmlrel.query.execution import Reader
from xmlrel.query.request import Request
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.places import Stored
from xmlrel.storage.writes.tree import Tree
from xmlrel.xpath.analysis import type_of

POSITIONS = ("first", "last", "before", "after")


class Editor:
    """Edits one node at a time."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.tree = Tree(snapshot.connection, snapshot.catalog)
        self.places = self.tree.places
        self._parse = lru_cache(maxsize=8)(lambda markup, scope, _: fragments.parse_content(markup, dict(scope)))

    def insert(self, node: Stored, markup: str, position: str) -> None:
        places = self.places
        if position in ("first", "last"):
            self._require(node, ("element", "document"), "insert into")
            parent, low = (
                node,
                places.start_tag_end(node) if position == "first" else places.token_before(node.maxorder),
            )
        else:
            self._require(node, ("element", "text", "comment", "processing-instruction"), f"insert {position}")
            parent, low = places.parent(node), node.maxorder if position == "after" else places.token_before(node.order)
        self.tree.insert(parent, low, self._content(parent, markup, 0), keeps_right=position in ("first", "after"))

    def replace(self, node: Stored, markup: str) -> None:
        self._require(node, ("element", "text", "comment", "processing-instruction"), "replace")
        parent = self.places.parent(node)
        content = self._content(parent, markup, int(self.places.kind(node) == "element"))
        self.tree.delete(node, parent)
        self.tree.insert(parent, self.places.token_before(node.order), content, keeps_right=False)

    def delete(self, node: Stored) -> None:
        if not node.pathid or (not (parent := self.places.parent(node)).pathid and self.places.kind(node) == "element"):
            raise EditError("that would leave a document with no root element; 'remove' drops a whole document")
        self.tree.delete(node, parent)

    def set(self, node: Stored, value: str) -> None:
        match self.places.kind(node):
            case "document":
                raise EditError("a document cannot have text outside its root element")
            case "element":
                self.tree.insert(node, self.tree.empty(node), fragments.as_content(value), keeps_right=False)
            case "text" if not value:
                self.delete(node)
            case kind:
                if kind in ("comment", "processing-instruction"):
                    fragments.check_verbatim(kind, value)
                self.tree.set_value(node, value)

    def set_attribute(self, node: Stored, name: str, value: str) -> None:
        self._require(node, ("element",), "add an attribute to")
        places, label = self.places, fragments.attribute_label(name, self._scope(node))
        for pathid in places.child_paths(node.pathid, "attribute"):
            if places.paths[pathid].label[2:] == label[2:] and (existing := places.attribute(node, pathid)):
                self.tree.set_value(existing, value)
                return
        self.tree.add_attribute(node, label, value)

    def _require(self, node: Stored, kinds: tuple[str, ...], action: str) -> None:
        if (kind := self.places.kind(node)) not in kinds:
            raise EditError(f"cannot {action} the {kind} node {self.snapshot.catalog.expression(node.pathid)}")

    def _scope(self, element: Stored) -> dict[str, str]:
        declarations = (
            Navigator(self.snapshot).namespaces(element, element.pathid) if self.snapshot.catalog.declarations else {}
        )
        return {prefix: self.snapshot.catalog.label(pathid).uri for prefix, pathid in declarations.items()}

    def _content(self, parent: Stored, markup: str, roots: int) -> etree._Element:
        content = self._parse(markup, tuple(self._scope(parent).items()), not parent.pathid)
        return content if parent.pathid else fragments.beside_the_root(content, roots)


class _DryRunError(Exception):
    """Rolls the edit back."""


def edit(reader: Reader, request: Request, change: Callable[[Editor, Stored], None], dry_run: bool) -> int:
    """Apply a change to every match, or to none, and return how many there were."""
    count = 0
    with suppress(_DryRunError), reader.database.transaction(), reader.run(request) as execution:
        if (kind := type_of(execution.plan)) != "node-set":
            raise UsageError(f"an edit needs an XPath that gives nodes, and this one gives a {kind}")
        editor = Editor(execution.snapshot)
        for node in editor.tree.targets(_stored_orders(execution.rows())):
            change(editor, node)
            count += 1
        editor.tree.finish()
        if dry_run:
            raise _DryRunError
        if count:
            reader.database.note_edit(execution.snapshot, editor.tree.counts.changes)
    return count


def _stored_orders(rows: Iterator[Row]) -> Iterator[float]:
    for row in rows:
        if row[PATHID] < 0:
            raise EditError("namespace nodes cannot be edited; replace the element instead")
        yield row[ORDER]
