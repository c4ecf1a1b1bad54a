"""insert, replace, delete, set and rename, applied to every node that an XPath matches."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, lru_cache, partial
from itertools import repeat

from lxml import etree

from xmlrel.editing import fragments
from xmlrel.editing.computed_values import computed_values
from xmlrel.editing.rename import Renamer, checked_name
from xmlrel.editing.split.ancestors import Spread, note_changes, require_as_unsplit
from xmlrel.errors import EditError, UsageError
from xmlrel.model import DOCUMENT_PATH, ORDER, PATHID, Label, Row
from xmlrel.query.arguments import string
from xmlrel.query.execution import Execution, Reader
from xmlrel.query.request import Request
from xmlrel.storage.edit.declare_namespace import NamespaceEdit
from xmlrel.storage.edit.prefixes import first_use, own_declarations
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.neighbours import Neighbours, StoredNode
from xmlrel.xpath.analysis import type_of

POSITIONS = ("first", "last", "before", "after")
_CHILDREN = ("element", "text", "comment", "processing-instruction")
_Scope = tuple[tuple[str, str], ...]
_Changes = Mapping[int, Sequence[int]]
EditJob = Callable[[Execution, Iterator[StoredNode], Spread], _Changes]
"""It reads all the matches before it changes any, and returns the changes to the paths' counts."""


class Editor:
    """Checks what is asked for each node, in document order, and gives the steps to a `Tree`."""

    def __init__(self, snapshot: Snapshot, spread: Spread) -> None:
        self._snapshot, self.catalog, self._spread = snapshot, snapshot.catalog, spread
        self.tree = NamespaceEdit(snapshot.connection, snapshot.catalog)
        self._places = Neighbours(snapshot.connection)
        self._navigator = Navigator(snapshot)
        self._parse = lru_cache(maxsize=8)(lambda markup, scope, _: fragments.parse_content(markup, dict(scope)))
        self._attribute = cache(partial(_resolve_attribute, snapshot.catalog))

    def insert(self, node: StoredNode, markup: str, position: str) -> None:
        if position in ("first", "last"):
            self._require(node, ("element", "document"), "insert into")
            above = node.pathid
        else:
            self._require(node, _CHILDREN, f"insert {position}")
            above = self._above(node)
        if not (self._spread.is_later if position in ("first", "before") else self._spread.is_earlier)(node):
            self.tree.insert(node, position, self._content(node, above, markup, 0))

    def replace(self, node: StoredNode, markup: str) -> None:
        kind = self._require(node, _CHILDREN, "replace")
        self._spread.note_removal(node)
        if self._spread.is_later(node):
            self.tree.delete(node)
        else:
            self.tree.replace(node, self._content(node, self._above(node), markup, int(kind == "element")))

    def delete(self, node: StoredNode) -> None:
        info = self.catalog[node.pathid]
        if not info.parent and info.label.kind in ("document", "element"):
            raise EditError("that would leave a document with no root element; 'remove' drops a whole document")
        self._spread.note_removal(node)
        self.tree.delete(node)

    def set(self, node: StoredNode, value: str) -> None:
        match self.catalog[node.pathid].label.kind:
            case "document":
                raise EditError("a document cannot have text outside its root element")
            case "element":
                self._spread.note_removal(node, only_content=True)
                self.tree.set_text(node, "" if self._spread.is_later(node) else value)
            case "text" if not value:
                self.tree.delete(node)
            case kind:
                if kind in ("comment", "processing-instruction"):
                    fragments.check_verbatim(kind, value)
                self.tree.set_value(node, value)

    def set_attribute(self, node: StoredNode, name: str, value: str) -> None:
        self._require(node, ("element",), "add an attribute to")
        if (prefix := fragments.declared_prefix(string("the name of an attribute", name))) is not None:
            self._declare(node, fragments.declaration_label(prefix, value))
            return
        scope = self._scope(node, node.pathid) if ":" in name else ()
        label, paths = self._attribute(node.pathid, name, scope)
        for pathid in paths:
            if order := self._places.attribute(node, pathid):
                self.tree.set_value(
                    StoredNode(order, order, pathid, node.docid, None, node.order, node.maxorder), value
                )
                return
        self.tree.add_attribute(node, label, value)

    def finish(self) -> _Changes:
        self.tree.finish()
        return self.tree.counts.changes

    def _declare(self, element: StoredNode, label: Label) -> None:
        """No name may change its meaning, so a prefix that is in use keeps its URI."""
        prefix, own = label.local, own_declarations(self._snapshot, element)
        old = dict(self._scope(element, element.pathid)).get(prefix, "")
        if old != label.uri and (old or not prefix) and (use := first_use(self._snapshot, element, prefix, old)):
            what = f"the prefix {prefix}" if prefix else "the default namespace"
            raise EditError(
                f"{what} is in use as {old or 'no namespace'} at {use}, so it cannot be bound to another; "
                "declare a new prefix, and 'rename' the nodes to it"
            )
        same = [order for order, pathid in own if self.catalog.label(pathid).local == prefix]
        if same and old != label.uri:
            self.tree.declare(element, label, same[0], replaces=True)
        elif not same and prefix != "xml":
            self.tree.declare(element, label, (own[-1][0] if own else element.order) + 1, replaces=False)

    def _require(self, node: StoredNode, kinds: tuple[str, ...], action: str) -> str:
        if (kind := self.catalog[node.pathid].label.kind) not in kinds:
            raise EditError(f"cannot {action} the {kind} node {self.catalog.expression(node.pathid)}")
        return kind

    def _above(self, node: StoredNode) -> int:
        return self.catalog[node.pathid].parent or DOCUMENT_PATH

    def _scope(self, node: StoredNode, pathid: int) -> _Scope:
        """The prefixes and their URIs at the node's ancestor or self on a path."""
        declarations = self._navigator.namespaces(node, pathid) if self.catalog.declarations else {}
        return tuple((prefix, self.catalog.label(declared).uri) for prefix, declared in declarations.items())

    def _content(self, node: StoredNode, above: int, markup: str, roots: int) -> etree._Element:
        content = self._parse(markup, self._scope(node, above), not above)
        return content if above else fragments.beside_the_root(content, roots)


def _resolve_attribute(catalog: Catalog, above: int, name: str, scope: _Scope) -> tuple[Label, list[int]]:
    """The label of a name, and the paths on which an element may have it already, under any prefix."""
    label = fragments.attribute_label(name, dict(scope))
    children = ((pathid, catalog.label(pathid)) for pathid in catalog.children(above))
    return label, [pathid for pathid, other in children if other._replace(prefix=label.prefix) == label]


class _DryRunError(Exception):
    """Rolls the edit back."""


def run(reader: Reader, request: Request, job: EditJob, dry_run: bool, expressions: Iterable[str] = ()) -> int:
    """Do a job on every match, or on none, and return how many there were. It computes the `expressions` from each."""
    count = 0
    docids: set[int] = set()

    def matches(execution: Execution) -> Iterator[StoredNode]:
        nonlocal count
        for node in _stored(execution.rows()):
            count += 1
            docids.add(node.docid)
            yield node

    with suppress(_DryRunError), reader.database.transaction():
        require_as_unsplit(reader, request, values=expressions)
        with reader.run(request) as execution:
            if (kind := type_of(execution.plan)) != "node-set":
                raise UsageError(f"an edit needs an XPath that gives nodes, and this one gives a {kind}")
            spread = Spread(execution)
            changes = job(execution, spread.with_copies(matches(execution)), spread)
            if dry_run:
                raise _DryRunError
            if count:
                docids.update(spread.docids)
                note_changes(reader.database, execution.snapshot, changes, docids)
    return count


def each(change: Callable[[Editor, StoredNode], None]) -> EditJob:
    def job(execution: Execution, nodes: Iterator[StoredNode], spread: Spread) -> _Changes:
        editor = Editor(execution.snapshot, spread)
        for node in nodes:
            change(editor, node)
        return editor.finish()

    return job


def setting(value: str, attribute: str | None, is_expression: bool) -> EditJob:
    value = string("an expression", value) if is_expression else fragments.checked_text(value)

    def job(execution: Execution, nodes: Iterator[StoredNode], spread: Spread) -> _Changes:
        editor = Editor(execution.snapshot, spread)
        if is_expression:
            spread.require_all_matched()
        values = computed_values(execution, value) if is_expression else repeat(value)
        for node, text in zip(nodes, values, strict=is_expression):
            if attribute is None:
                editor.set(node, text)
            else:
                editor.set_attribute(node, attribute, text)
        return editor.finish()

    return job


def renaming(name: str) -> EditJob:
    name = checked_name(name)

    def job(execution: Execution, nodes: Iterator[StoredNode], spread: Spread) -> _Changes:
        bound = {prefix: uri for prefix, (uri,) in execution.request.prefixes}
        renamer = Renamer(execution.snapshot, name, bound)
        for node in nodes:
            renamer.rename(node)
        return renamer.finish()

    return job


def _stored(rows: Iterator[Row]) -> Iterator[StoredNode]:
    last: float = -1
    for row in rows:
        if row[PATHID] < 0:
            raise EditError("namespace nodes cannot be edited; replace the element instead")
        assert row[ORDER] > last, "matches come in document order"
        last = row[ORDER]
        yield StoredNode._make(row)
