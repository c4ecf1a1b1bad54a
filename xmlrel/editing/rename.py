"""rename: what a new name means at each node, and whether the node can have it."""

import re
import warnings
from collections.abc import Mapping
from functools import cache, lru_cache, partial

from xmlrel.errors import EditError, XmlrelWarning
from xmlrel.model import NCNAME, XML_NAMESPACE, Label
from xmlrel.query.arguments import string
from xmlrel.storage.edit.prefixes import declared_ids
from xmlrel.storage.edit.rename import Renaming
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.neighbours import Neighbours, StoredNode


def checked_name(name: object) -> str:
    name = string("a name", name)
    if not re.fullmatch(f"@?(?:{NCNAME}:)?{NCNAME}", name) or name.removeprefix("@").startswith("xmlns:"):
        raise EditError(f"{name!r} cannot be the name of an element or attribute")
    return name


def undeclared(prefix: str, place: str, uri: str = "URI") -> EditError:
    return EditError(
        f"the prefix {prefix} is not declared {place}; "
        f"declare it first: xmlrel set STORE '/*' {uri} --attribute xmlns:{prefix}"
    )


class Renamer:
    """Checks each node, in document order, and gives it to a `Renaming`.

    A name means what it would if it were typed in the tag, unless `bound`, the query's own prefixes, has its prefix.
    """

    def __init__(self, snapshot: Snapshot, name: str, bound: Mapping[str, str]) -> None:
        self._catalog, self._name, self._bound = snapshot.catalog, name, bound
        self._navigator, self._places = Navigator(snapshot), Neighbours(snapshot.connection)
        self._renaming = Renaming(snapshot.connection, snapshot.catalog)
        self._label, self._rivals = lru_cache(maxsize=4096)(self._resolve), cache(self._paths_named)
        self._ids = lru_cache(maxsize=1)(partial(declared_ids, snapshot))
        self._last_owner = 0
        self._lost_id: str | None = None

    def rename(self, node: StoredNode) -> None:
        old, above = self._catalog[node.pathid][:2]
        if old.kind not in ("element", "attribute"):
            where = self._catalog.expression(node.pathid)
            raise EditError(f"cannot rename the {old.kind} node {where}: only elements and attributes have names")
        element = node.pathid if old.kind == "element" else above or 0
        scope = self._navigator.namespaces(node, element) if self._catalog.declarations else {}
        new = self._label(node.pathid, tuple(scope.values()))
        if old.kind == "attribute":
            self._require_alone(node, element, new)
        if not self._lost_id and (ids := self._ids(node.docid)):
            self._note_lost_id(node, element, new, ids)
        self._renaming.rename(node, new)

    def finish(self) -> Mapping[int, list[int]]:
        """Return the changes to the paths' counts."""
        if self._lost_id:
            message = f"the DTD makes {self._lost_id} an ID by name, so id() does not find what is renamed"
            warnings.warn(f"{message}; compare the attribute's value instead", XmlrelWarning, stacklevel=6)
        self._renaming.finish()
        return self._renaming.counts.changes

    def _resolve(self, pathid: int, declarations: tuple[int, ...]) -> Label:
        kind, where = self._catalog.label(pathid).kind, self._catalog.expression(pathid)
        if self._name.startswith("@") if kind == "element" else self._name.removeprefix("@") == "xmlns":
            raise EditError(f"{self._name!r} cannot be the name of the {kind} {where}")
        prefix, _, local = self._name.removeprefix("@").rpartition(":")
        scope = {label.local: label.uri for label in map(self._catalog.label, declarations)} | {"xml": XML_NAMESPACE}
        if kind == "attribute" or "" not in scope:
            scope[""] = ""
        if prefix and (uri := self._bound.get(prefix)) is not None and scope.get(prefix) != uri:
            if not (others := [other for other in scope if scope[other] == uri]):
                raise undeclared(prefix, f"as {uri} at {where}", uri)
            prefix = others[0]
        if prefix not in scope:
            raise undeclared(prefix, f"at {where}")
        return Label(kind, prefix, local, scope[prefix])

    def _paths_named(self, element: int, label: Label) -> list[int]:
        """The paths on which an element may have an attribute already, under any prefix."""
        children = self._catalog.children(element)
        return [child for child in children if self._catalog.label(child)._replace(prefix=label.prefix) == label]

    def _require_alone(self, node: StoredNode, element: int, new: Label) -> None:
        owner = StoredNode._make(self._navigator.parent_range(node))
        rivals = (pathid for pathid in self._rivals(element, new) if pathid != node.pathid)
        if owner.order == self._last_owner or any(self._places.attribute(owner, pathid) for pathid in rivals):
            raise EditError(
                f"renaming {self._catalog.expression(node.pathid)} would give an element two attributes named "
                f"{new.name}; delete one first, or leave such elements out of the XPath"
            )
        self._last_owner = owner.order

    def _note_lost_id(self, node: StoredNode, element: int, new: Label, ids: set[tuple[str, str]]) -> None:
        owner = self._catalog.label(element).name
        for pathid in self._catalog.children(element) if new.kind == "element" else [node.pathid]:
            label = self._catalog.label(pathid)
            after = (new.name, label.name) if new.kind == "element" else (owner, new.name)
            if label.kind == "attribute" and (owner, label.name) in ids and after not in ids and after[1] != "xml:id":
                self._lost_id = f"{owner}/@{label.name}"
