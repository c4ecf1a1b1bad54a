"""insert, replace, delete and set, applied to every node that an XPath matches."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, lru_cache, partial

from lxml import etree

from xmlrel.editing import fragments
from xmlrel.errors import EditError, UsageError
from xmlrel.model import DOCUMENT_PATH, ORDER, PATHID, Label, Row
from xmlrel.query.arguments import string
from xmlrel.query.execution import Reader
from xmlrel.query.request import Request
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.places import Places, Stored
from xmlrel.storage.writes.tree import Tree
from xmlrel.xpath.analysis import type_of

POSITIONS = ("first", "last", "before", "after")
_CHILDREN = ("element", "text", "comment", "processing-instruction")
_Scope = tuple[tuple[str, str], ...]


class Editor:
    """Checks what is asked for each node, in document order, and gives the steps to a `Tree`."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.catalog = snapshot.catalog
        self.tree = Tree(snapshot.connection, snapshot.catalog)
        self._places = Places(snapshot.connection)
        self._navigator = Navigator(snapshot)
        self._parse = lru_cache(maxsize=8)(lambda markup, scope, _: fragments.parse_content(markup, dict(scope)))
        self._attribute = cache(partial(_resolve_attribute, snapshot.catalog))

    def insert(self, node: Stored, markup: str, position: str) -> None:
        if position in ("first", "last"):
            self._require(node, ("element", "document"), "insert into")
            above = node.pathid
        else:
            self._require(node, _CHILDREN, f"insert {position}")
            above = self._above(node)
        self.tree.insert(node, position, self._content(node, above, markup, 0))

    def replace(self, node: Stored, markup: str) -> None:
        kind = self._require(node, _CHILDREN, "replace")
        self.tree.replace(node, self._content(node, self._above(node), markup, int(kind == "element")))

    def delete(self, node: Stored) -> None:
        info = self.catalog[node.pathid]
        if not info.parent and info.label.kind in ("document", "element"):
            raise EditError("that would leave a document with no root element; 'remove' drops a whole document")
        self.tree.delete(node)

    def set(self, node: Stored, value: str) -> None:
        match self.catalog[node.pathid].label.kind:
            case "document":
                raise EditError("a document cannot have text outside its root element")
            case "element":
                self.tree.set_text(node, value)
            case "text" if not value:
                self.tree.delete(node)
            case kind:
                if kind in ("comment", "processing-instruction"):
                    fragments.check_verbatim(kind, value)
                self.tree.set_value(node, value)

    def set_attribute(self, node: Stored, name: str, value: str) -> None:
        self._require(node, ("element",), "add an attribute to")
        scope = self._scope(node, node.pathid) if ":" in string("the name of an attribute", name) else ()
        label, paths = self._attribute(node.pathid, name, scope)
        for pathid in paths:
            if order := self._places.attribute(node, pathid):
                self.tree.set_value(Stored(order, order, pathid, node.docid, None, node.order, node.maxorder), value)
                return
        self.tree.add_attribute(node, label, value)

    def _require(self, node: Stored, kinds: tuple[str, ...], action: str) -> str:
        if (kind := self.catalog[node.pathid].label.kind) not in kinds:
            raise EditError(f"cannot {action} the {kind} node {self.catalog.expression(node.pathid)}")
        return kind

    def _above(self, node: Stored) -> int:
        return self.catalog[node.pathid].parent or DOCUMENT_PATH

    def _scope(self, node: Stored, pathid: int) -> _Scope:
        """The prefixes and their URIs at the node's ancestor or self on a path."""
        declarations = self._navigator.namespaces(node, pathid) if self.catalog.declarations else {}
        return tuple((prefix, self.catalog.label(declared).uri) for prefix, declared in declarations.items())

    def _content(self, node: Stored, above: int, markup: str, roots: int) -> etree._Element:
        content = self._parse(markup, self._scope(node, above), not above)
        return content if above else fragments.beside_the_root(content, roots)


def _resolve_attribute(catalog: Catalog, above: int, name: str, scope: _Scope) -> tuple[Label, list[int]]:
    """The label of a name, and the paths on which an element may have it already, under any prefix."""
    label = fragments.attribute_label(name, dict(scope))
    children = ((pathid, catalog.label(pathid)) for pathid in catalog.children(above))
    return label, [pathid for pathid, other in children if other._replace(prefix=label.prefix) == label]


class _DryRunError(Exception):
    """Rolls the edit back."""


def edit(reader: Reader, request: Request, change: Callable[[Editor, Stored], None], dry_run: bool) -> int:
    """Apply a change to every match, or to none, and return how many there were."""
    count = 0
    with suppress(_DryRunError), reader.database.transaction(), reader.run(request) as execution:
        if (kind := type_of(execution.plan)) != "node-set":
            raise UsageError(f"an edit needs an XPath that gives nodes, and this one gives a {kind}")
        editor = Editor(execution.snapshot)
        for node in _stored(execution.rows()):
            change(editor, node)
            count += 1
        editor.tree.finish()
        if dry_run:
            raise _DryRunError
        if count:
            reader.database.note_edit(execution.snapshot, editor.tree.counts.changes)
    return count


def _stored(rows: Iterator[Row]) -> Iterator[Stored]:
    last: float = -1
    for row in rows:
        if row[PATHID] < 0:
            raise EditError("namespace nodes cannot be edited; replace the element instead")
        assert row[ORDER] > last, "matches come in document order"
        last = row[ORDER]
        yield Stored._make(row)
