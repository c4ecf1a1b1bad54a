"""Work out what a new name means at each node that is renamed, and whether the node can have it."""

import warnings
from collections.abc import Mapping
from functools import cache, lru_cache, partial

from xmlrel.editing.finishing import CountChanges
from xmlrel.editing.names import child_paths_named, split_name, undeclared_prefix_error
from xmlrel.errors import EditError, XmlrelWarning
from xmlrel.model import DOCUMENT_PATH, XML_NAMESPACE, Label
from xmlrel.storage.edit.prefixes import declared_ids
from xmlrel.storage.edit.rename import SubtreeRename
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.neighbours import Neighbours, StoredNode

_CALLER_OF_STORE = 6
"""The stack level, from `Renamer.finish`, of the code that called `Store.rename`."""


class Renamer:
    """Gives one new name to nodes that come in document order. It checks each, and passes it to a `SubtreeRename`.

    The name means what it would if it were typed in the node's tag. But if its prefix is in `query_namespaces`, which
    the user bound for the query, it stands for that URI, and is written with the prefix that the document has for it.
    """

    def __init__(self, snapshot: Snapshot, name: str, query_namespaces: Mapping[str, str]) -> None:
        self._catalog = snapshot.catalog
        self._name = name
        self._query_namespaces = query_namespaces
        self._navigator = Navigator(snapshot)
        self._neighbours = Neighbours(snapshot.connection)
        self._subtrees = SubtreeRename(snapshot.connection, snapshot.catalog)
        self._new_label = lru_cache(maxsize=4096)(self._resolve_name)
        self._child_paths_named = cache(partial(child_paths_named, snapshot.catalog))
        self._declared_ids = lru_cache(maxsize=1)(partial(declared_ids, snapshot))
        self._last_owner_order = 0
        """The element whose attribute was renamed last."""
        self._lost_id: str | None = None
        """An example, such as "a/@k", of an attribute that the rename stops from being an ID."""

    def rename(self, node: StoredNode) -> None:
        """Check that a node can have the name, and list it for `finish`."""
        info = self._catalog[node.pathid]
        kind = info.label.kind
        if kind not in ("element", "attribute"):
            path = self._catalog.expression(node.pathid)
            raise EditError(f"cannot rename the {kind} node {path}: only elements and attributes have names")
        element_path = node.pathid if kind == "element" else (info.parent or DOCUMENT_PATH)
        declarations = self._navigator.namespaces(node, element_path) if self._catalog.declarations else {}
        label = self._new_label(node.pathid, tuple(declarations.values()))
        if kind == "attribute":
            self._require_unique_attribute(node, element_path, label)
        if not self._lost_id and self._declared_ids(node.docid):
            self._lost_id = self._find_lost_id(node, element_path, label)
        self._subtrees.rename(node, label)

    def finish(self) -> CountChanges:
        """Rename all the listed nodes, and return the changes to the counts of the label paths."""
        if self._lost_id:
            message = (
                f"the DTD makes {self._lost_id} an ID by name, so id() does not find what is renamed; "
                "compare the attribute's value instead"
            )
            warnings.warn(message, XmlrelWarning, stacklevel=_CALLER_OF_STORE)
        self._subtrees.finish()
        return self._subtrees.counts.changes

    def _resolve_name(self, pathid: int, declaration_paths: tuple[int, ...]) -> Label:
        """Return the new label for a node on a path, given the paths of the declarations that are in scope there."""
        kind = self._catalog.label(pathid).kind
        path = self._catalog.expression(pathid)
        is_forbidden = self._name.startswith("@") if kind == "element" else self._name in ("xmlns", "@xmlns")
        if is_forbidden:
            raise EditError(f"{self._name!r} cannot be the name of the {kind} {path}")

        uris = {label.local: label.uri for label in map(self._catalog.label, declaration_paths)}
        uris["xml"] = XML_NAMESPACE
        if kind == "attribute" or "" not in uris:  # The default namespace does not apply to attributes.
            uris[""] = ""

        prefix, local = split_name(self._name)
        query_uri = self._query_namespaces.get(prefix) if prefix else None
        if query_uri is not None and uris.get(prefix) != query_uri:
            document_prefixes = [other for other, uri in uris.items() if uri == query_uri]
            if not document_prefixes:
                raise undeclared_prefix_error(prefix, f"as {query_uri} at {path}", query_uri)
            prefix = document_prefixes[0]
        if prefix not in uris:
            raise undeclared_prefix_error(prefix, f"at {path}")
        return Label(kind, prefix, local, uris[prefix])

    def _require_unique_attribute(self, attribute: StoredNode, element_path: int, label: Label) -> None:
        """Refuse to rename an attribute if its element has another that has the new name, or is being given it."""
        owner = StoredNode._make(self._navigator.parent_range(attribute))
        same_name = (pathid for pathid in self._child_paths_named(element_path, label) if pathid != attribute.pathid)
        is_second_of_owner = owner.order == self._last_owner_order
        if is_second_of_owner or any(self._neighbours.attribute(owner, pathid) for pathid in same_name):
            raise EditError(
                f"renaming {self._catalog.expression(attribute.pathid)} would give an element two attributes named "
                f"{label.name}; delete one first, or leave such elements out of the XPath"
            )
        self._last_owner_order = owner.order

    def _find_lost_id(self, node: StoredNode, element_path: int, new_label: Label) -> str | None:
        """Return an attribute that the DTD makes an ID under the old names, and not under the new, if there is one."""
        ids = self._declared_ids(node.docid)
        renames_element = new_label.kind == "element"
        old_element = self._catalog.label(element_path).name
        new_element = new_label.name if renames_element else old_element
        affected_paths = self._catalog.children(element_path) if renames_element else [node.pathid]
        lost_id = None
        for label in map(self._catalog.label, affected_paths):
            new_attribute = label.name if renames_element else new_label.name
            was_id = label.kind == "attribute" and (old_element, label.name) in ids
            stays_id = (new_element, new_attribute) in ids or new_attribute == "xml:id"
            if was_id and not stays_id:
                lost_id = f"{old_element}/@{label.name}"
        return lost_id
