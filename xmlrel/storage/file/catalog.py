"""The Path table in memory: what both engines know of a store before they read a node."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from operator import add
from typing import NamedTuple, get_args

from xmlrel.model import DOCUMENT_PATH, XML_NAMESPACE, Kind, Label, Table
from xmlrel.storage import fulltext_layout
from xmlrel.storage.file.damage import DamageError

_TABLES: dict[Kind, Table] = {"document": "Document", "element": "Element", "attribute": "Attribute"}
_KINDS_BELOW = {
    "document": {"element", "comment", "processing-instruction"},
    "element": {*get_args(Kind)} - {"document"},
}
"""The kinds of path that can extend a path of each kind."""
_PATH_IDS = 1 << 31
"""Every id is below this, so that `namespace_path` can put two in one number."""


class PathInfo(NamedTuple):
    """A row of Path."""

    label: Label
    parent: int | None
    depth: int
    nodes: int
    parents: int
    spilled: int


class Catalog(dict[int, PathInfo]):
    """The label paths by id. It is also the store's schema graph, whose states are those ids.

    Namespace nodes are not stored, so their paths are made up on demand: see `namespace_path`. The paths of
    namespace declarations are nobody's children, since XPath does not see them.
    """

    root = DOCUMENT_PATH
    knows_all_names = True

    def __init__(self, paths: Iterable[tuple[int, PathInfo]], contents: int = 0, has_word_index: bool = False) -> None:
        """The paths must come in the order of their ids."""
        super().__init__(paths)
        self.contents = contents
        self.has_word_index = has_word_index
        """Whether the store has one that this process can use."""
        self.shape = object()
        """Two catalogs share this if a plan made with one is right for the other."""
        self._children: dict[int, list[int]] = defaultdict(list)
        self.declarations: dict[int, list[int]] = {}
        for pathid, info in self.items():
            if info.label.kind == "namespace":
                self.declarations.setdefault(info.parent or 0, []).append(pathid)
            elif info.parent is not None:
                self._children[info.parent].append(pathid)

    def __missing__(self, pathid: int) -> PathInfo:
        if pathid >= 0:
            raise DamageError(f"path {pathid} is missing")
        element, declaration = divmod(-pathid, 1 << 32)
        label = Label("namespace", local=self[declaration].label.local if declaration else "xml")
        return PathInfo(label, element, self[element].depth + 1, self[element].nodes, 0, 0)

    def after_edit(self, changes: Mapping[int, Sequence[int]], contents: int) -> "Catalog | None":
        """This catalog with its counts changed, which spares reading it again. None if paths came or went."""
        if any(pathid not in self or not self[pathid].nodes + change[0] for pathid, change in changes.items()):
            return None
        edited = Catalog(())
        edited.update(self)
        vars(edited).update(vars(self), contents=contents)  # What is cached is either about labels, or an estimate.
        for pathid, change in changes.items():
            edited[pathid] = PathInfo(*self[pathid][:3], *map(add, self[pathid][3:], change))
        affected = {near for pathid in changes for near in (pathid, *self.children(pathid))}
        if any(self._facts(pathid) != edited._facts(pathid) for pathid in affected):
            return Catalog(edited.items(), contents, self.has_word_index)
        return edited

    def _facts(self, pathid: int) -> tuple[object, ...]:
        """All that a plan may conclude from a path's counts, and the rough size that its estimates assume."""
        _, parent, _, nodes, parents, spilled = self[pathid]
        shape = nodes == parents, self.requires(parent or 0, pathid), self._fills_parents(pathid)
        return *shape, spilled == 0, spilled == nodes, nodes.bit_length()

    def _fills_parents(self, pathid: int) -> bool:
        path = self[pathid]
        return path.label.kind == "text" and path.nodes == self[path.parent or 0].nodes

    def label(self, pathid: int) -> Label:
        return self[pathid].label

    def children(self, pathid: int) -> Sequence[int]:
        """The paths one step longer, those of attributes included."""
        return self._children.get(pathid, ())

    def parents(self, pathid: int) -> Sequence[int]:
        parent = self[pathid].parent
        return () if parent is None else (parent,)

    def requires(self, parent: int, child: int) -> bool:
        return self[child].parents == self[parent].nodes

    def namespaces(self, pathid: int) -> list[int]:
        """The paths that the namespace nodes of an element on this path can have."""
        declarations = [d for above in self.lineage(pathid) for d in self.declarations.get(above, ())]
        return [namespace_path(pathid, d) for d in (0, *declarations) if not d or self[d].label.uri]

    def lineage(self, pathid: int | None) -> Iterator[int]:
        """Yield a path and then each shorter one."""
        while pathid is not None:
            yield pathid
            pathid = self[pathid].parent

    def below(self, paths: Iterable[int]) -> set[int]:
        """Every longer path, those of declarations included."""
        found: set[int] = set()
        pending = list(paths)
        while pending:
            pathid = pending.pop()
            fresh = [child for child in self.children(pathid) if child not in found]
            found.update(fresh, self.declarations.get(pathid, ()))
            pending += fresh
        return found

    def nest(self, paths: Collection[int]) -> bool:
        """Whether a node on one of the paths can lie under a node on another."""
        clear: set[int] = set()
        for pathid in paths:
            for above in self.lineage(self[pathid].parent):
                if above in paths:
                    return True
                if above in clear:
                    break
                clear.add(above)
        return False

    def table(self, pathid: int) -> Table:
        return _TABLES.get(self[pathid].label.kind, "Value")

    def by_table(self, paths: Iterable[int]) -> dict[Table, frozenset[int]]:
        tables = defaultdict(list)
        for pathid in paths:
            tables[self.table(pathid)].append(pathid)
        return {table: frozenset(tables[table]) for table in sorted(tables)}

    def count(self, paths: Iterable[int]) -> int:
        return sum(self[pathid].nodes for pathid in paths)

    def is_inline(self, paths: Iterable[int]) -> bool:
        """Whether every node on the paths has its string value in its own row."""
        return not any(self[pathid].spilled or pathid == DOCUMENT_PATH for pathid in paths)

    def is_never_empty(self, pathid: int) -> bool:
        """Whether the counts prove that each element has text. One that has its value inline has one text at most."""
        return self.is_inline([pathid]) and any(map(self._fills_parents, self.children(pathid)))

    def hold_only_text(self, paths: Iterable[int]) -> bool:
        return all(
            self.label(child).kind in ("text", "attribute") for pathid in paths for child in self.children(pathid)
        )

    def ids_in(self, whole: "Catalog") -> dict[int, int]:
        """Map each path id of this catalog to that of the same label path in `whole`, which must have them all.

        Each shard numbers its own paths, and so does the catalog of the whole store that is made from theirs.
        """
        ids = {DOCUMENT_PATH: DOCUMENT_PATH}
        for pathid, info in self.items():
            if info.parent is not None:
                ids[pathid] = whole.path_ids[ids[info.parent], info.label]
        return ids

    def expression(self, pathid: int) -> str:
        """The path as XPath, which is its `pathexp`."""
        if pathid not in self._expressions:
            self._expressions[pathid] = "/".join(self[p].label.step for p in list(self.lineage(pathid))[::-1]) or "/"
        return self._expressions[pathid]

    @cached_property
    def _expressions(self) -> dict[int, str]:
        return {}

    @cached_property
    def prefixes(self) -> dict[str, frozenset[str]]:
        """The URIs to which the documents bind each prefix."""
        uris = defaultdict(set, xml={XML_NAMESPACE})
        for declarations in self.declarations.values():
            for label in map(self.label, declarations):
                if label.local:
                    uris[label.local].add(label.uri)
        return {prefix: frozenset(bound) for prefix, bound in uris.items()}

    @cached_property
    def text_paths(self) -> frozenset[int]:
        return frozenset(pathid for pathid, info in self.items() if info.label.kind == "text")

    @cached_property
    def attributes(self) -> dict[str, list[int]]:
        """The paths of the attributes with each name, as it is written."""
        paths = defaultdict(list)
        for pathid, info in self.items():
            if info.label.kind == "attribute":
                paths[info.label.name].append(pathid)
        return dict(paths)

    @cached_property
    def totals(self) -> dict[Table, int]:
        """How many nodes each table holds."""
        return {table: self.count(paths) for table, paths in self.by_table(self).items()}

    @cached_property
    def subtree_sizes(self) -> dict[int, int]:
        """For each path, how many nodes lie under all its nodes together."""
        sizes = dict.fromkeys(self, 0)
        for pathid, info in reversed(self.items()):  # A path's id is above its parent's.
            if info.parent is not None:
                sizes[info.parent] += sizes[pathid] + info.nodes
        return sizes

    @cached_property
    def levels(self) -> dict[int, list[int]]:
        """The element and attribute paths of each depth."""
        levels = defaultdict(list)
        for pathid, info in self.items():
            if info.label.kind in ("element", "attribute"):
                levels[info.depth].append(pathid)
        return dict(levels)

    @cached_property
    def path_ids(self) -> dict[tuple[int, Label], int]:
        return {(info.parent, info.label): pathid for pathid, info in self.items() if info.parent is not None}


def read_catalog(connection: sqlite3.Connection, contents: int) -> Catalog:
    """Raise DamageError unless the paths form a tree, since every walk over them relies on that to end."""
    query = "SELECT pathid, parentid, kind, name, local, uri, depth, nodes, parents, spilled FROM Path ORDER BY 1"
    paths: dict[int, PathInfo] = {}
    for pathid, parent, kind, name, local, uri, depth, nodes, parents, spilled in connection.execute(query):
        has_numbers = type(pathid) is type(depth) is type(nodes) is type(parents) is type(spilled) is int
        if not has_numbers or not type(name) is type(local) is type(uri) is str:
            raise DamageError(f"path {pathid!r} has a value of the wrong type")
        if not 0 <= pathid < _PATH_IDS or nodes < 0 or parents < 0 or spilled < 0:
            raise DamageError(f"path {pathid} has an id or a count that is out of range")
        if not paths:
            if (pathid, parent, kind, name, local, uri, depth) != (DOCUMENT_PATH, None, "document", "", "", "", -1):
                break
        elif (above := paths.get(parent)) is None:
            raise DamageError(f"path {pathid} has no parent path before it")
        elif depth != above.depth + 1 or kind not in _KINDS_BELOW.get(above.label.kind, ()):
            raise DamageError(f"path {pathid} has a depth or kind that does not follow from its parent's")
        label = Label(kind, name[: -len(local) - 1] if name != local else "", local, uri)
        paths[pathid] = PathInfo(label, parent, depth, nodes, parents, spilled)
    if not paths:
        raise DamageError("path 0, that of the documents, is missing or changed")
    return Catalog(paths.items(), contents, fulltext_layout.is_usable(connection))


def namespace_path(element: int, declaration: int) -> int:
    """A negative id for a namespace node's path. `declaration` is the path of its declaration, or 0 for `xml`."""
    return -((element << 32) + declaration)


def id_list(paths: Iterable[int]) -> str:
    """Path ids for an IN list. They are ours and whole numbers, so they need no binding, whose count is limited."""
    return json.dumps(sorted(paths))[1:-1]
