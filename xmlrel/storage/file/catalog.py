"""The Path table in memory: what both engines know of a store before they read a node."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, get_args

from xmlrel.model import DOCUMENT_PATH, XML_NAMESPACE, Kind, Label, Table
from xmlrel.storage import fulltext_layout
from xmlrel.storage.file.damage import DamageError

_TABLE_OF_KIND: dict[Kind, Table] = {"document": "Document", "element": "Element", "attribute": "Attribute"}
"""Nodes of any other kind are in Value."""
_KINDS_BELOW = {
    "document": {"element", "comment", "processing-instruction"},
    "element": {*get_args(Kind)} - {"document"},
}
"""The kinds of path that can extend a path of each kind."""
_PATH_ID_LIMIT = 1 << 31
"""Every path id is below this, so that `namespace_path` can put two in one number."""
_DECLARATION_BITS = 32
"""The low bits of a namespace node's path id, which hold the path of its declaration."""
_XML_DECLARATION = 0
"""Stands for the declaration of the prefix `xml`, which no document needs to have."""


class PathInfo(NamedTuple):
    """A row of Path: a label path's last step, its place in the tree of paths, and the counts of its nodes."""

    label: Label
    parent: int | None
    """The path that is one step shorter. Only the path of the documents has none."""
    depth: int
    nodes: int
    parents: int
    """How many distinct parents the nodes have."""
    spilled: int
    """How many of the nodes have no copy of their string value in their own row."""


class Catalog(dict[int, PathInfo]):
    """The label paths by id. A catalog is also the store's schema graph, whose states are those ids.

    Namespace nodes are not stored, so their paths are made up on demand: see `namespace_path`. The paths of
    namespace declarations are nobody's children, since XPath does not see them.
    """

    root = DOCUMENT_PATH
    knows_all_names = True

    def __init__(
        self, paths: Iterable[tuple[int, PathInfo]], contents: int = 0, *, has_word_index: bool = False
    ) -> None:
        """The paths must come in the order of their ids."""
        super().__init__(paths)
        self.contents = contents
        """The Stamp.contents of the state that this catalog describes."""
        self.has_word_index = has_word_index
        """Whether the store has a word index that this process can use."""
        self.shape = object()
        """Two catalogs share this object if a plan made with one is right for the other."""
        self.declarations: dict[int, list[int]] = {}
        """For each element path that has namespace declarations, the paths of those."""
        self._children: dict[int, list[int]] = defaultdict(list)
        self._expressions: dict[int, str] = {}
        for pathid, info in self.items():
            if info.label.kind == "namespace":
                self.declarations.setdefault(info.parent or DOCUMENT_PATH, []).append(pathid)
            elif info.parent is not None:
                self._children[info.parent].append(pathid)

    def __missing__(self, pathid: int) -> PathInfo:
        """Make up the path of a namespace node, from an id that `namespace_path` gave."""
        if pathid >= 0:
            raise DamageError(f"path {pathid} is missing")
        element_path, declaration = divmod(-pathid, 1 << _DECLARATION_BITS)
        prefix = "xml" if declaration == _XML_DECLARATION else self[declaration].label.local
        element = self[element_path]
        return PathInfo(Label("namespace", local=prefix), element_path, element.depth + 1, element.nodes, 0, 0)

    # The tree of paths.

    def label(self, pathid: int) -> Label:
        return self[pathid].label

    def children(self, pathid: int) -> Sequence[int]:
        """Return the paths that are one step longer, those of attributes included."""
        return self._children.get(pathid, ())

    def parents(self, pathid: int) -> Sequence[int]:
        """Return the path that is one step shorter, if any. In other schema graphs a state may have several."""
        parent = self[pathid].parent
        return () if parent is None else (parent,)

    def lineage(self, pathid: int | None) -> Iterator[int]:
        """Yield a path and then each shorter one."""
        while pathid is not None:
            yield pathid
            pathid = self[pathid].parent

    def below(self, paths: Iterable[int]) -> set[int]:
        """Return every path that extends one of these, those of namespace declarations included."""
        found: set[int] = set()
        pending = list(paths)
        while pending:
            pathid = pending.pop()
            new_children = [child for child in self.children(pathid) if child not in found]
            found.update(new_children, self.declarations.get(pathid, ()))
            pending += new_children
        return found

    def nest(self, paths: Collection[int]) -> bool:
        """Whether a node on one of the paths can lie under a node on another."""
        visited: set[int] = set()
        for pathid in paths:
            for ancestor in self.lineage(self[pathid].parent):
                if ancestor in paths:
                    return True
                if ancestor in visited:
                    break
                visited.add(ancestor)
        return False

    def namespaces(self, pathid: int) -> list[int]:
        """Return the paths that the namespace nodes of an element on this path can have."""
        declarations = [_XML_DECLARATION]
        for ancestor in self.lineage(pathid):
            # A declaration with no URI takes its prefix out of scope, and so gives no node.
            declarations += [each for each in self.declarations.get(ancestor, ()) if self[each].label.uri]
        return [namespace_path(pathid, declaration) for declaration in declarations]

    def expression(self, pathid: int) -> str:
        """Return a path as XPath, which is its `pathexp`."""
        if pathid not in self._expressions:
            steps = [self[ancestor].label.step for ancestor in self.lineage(pathid)]
            self._expressions[pathid] = "/".join(reversed(steps)) or "/"
        return self._expressions[pathid]

    def ids_in(self, whole: "Catalog") -> dict[int, int]:
        """Map each path id of this catalog to that of the same label path in `whole`, which must have them all.

        Each shard numbers its own paths, and so does the catalog of the whole store that is made from theirs.
        """
        ids = {DOCUMENT_PATH: DOCUMENT_PATH}
        for pathid, info in self.items():
            if info.parent is not None:
                ids[pathid] = whole.path_ids[ids[info.parent], info.label]
        return ids

    def table(self, pathid: int) -> Table:
        """Return the table that holds the nodes of a path."""
        return _TABLE_OF_KIND.get(self[pathid].label.kind, "Value")

    def by_table(self, paths: Iterable[int]) -> dict[Table, frozenset[int]]:
        """Group paths by the table that holds their nodes, in the order of the tables' names."""
        tables = defaultdict(list)
        for pathid in paths:
            tables[self.table(pathid)].append(pathid)
        return {table: frozenset(tables[table]) for table in sorted(tables)}

    # What the counts prove.

    def count(self, paths: Iterable[int]) -> int:
        """Return how many nodes the paths have together."""
        return sum(self[pathid].nodes for pathid in paths)

    def requires(self, parent: int, child: int) -> bool:
        """Whether every node on the path `parent` has a child on the path `child`."""
        return self[child].parents == self[parent].nodes

    def is_inline(self, paths: Iterable[int]) -> bool:
        """Whether every node on the paths has its string value in its own row."""
        return not any(self[pathid].spilled or pathid == DOCUMENT_PATH for pathid in paths)

    def is_never_empty(self, pathid: int) -> bool:
        """Whether the counts prove that each element on a path has text.

        An element whose value is inline has at most one text node, so it is enough that the two counts are equal.
        """
        return self.is_inline([pathid]) and any(map(self._has_as_many_texts_as_parents, self.children(pathid)))

    def hold_only_text(self, paths: Iterable[int]) -> bool:
        """Whether no element on the paths has a child element, a comment or a processing instruction."""
        children = (child for pathid in paths for child in self.children(pathid))
        return all(self.label(child).kind in ("text", "attribute") for child in children)

    def _has_as_many_texts_as_parents(self, pathid: int) -> bool:
        info = self[pathid]
        return info.label.kind == "text" and info.nodes == self[info.parent or DOCUMENT_PATH].nodes

    # Edits.

    def after_edit(self, changes: Mapping[int, Sequence[int]], contents: int) -> "Catalog | None":
        """Return this catalog with new counts, which saves reading it again, or None if paths came or went.

        `changes` has, for each path, what to add to its nodes, parents and spilled. The result keeps this catalog's
        `shape`, and so its cached plans, unless a fact has changed on which a plan may rest.
        """
        changed_paths = {}
        for pathid, (nodes, parents, spilled) in changes.items():
            old = self.get(pathid)
            if old is None or old.nodes + nodes == 0:
                return None
            changed_paths[pathid] = PathInfo(
                old.label, old.parent, old.depth, old.nodes + nodes, old.parents + parents, old.spilled + spilled
            )
        edited = Catalog(())
        edited.update(self)
        edited.update(changed_paths)
        vars(edited).update(vars(self), contents=contents)  # What is cached is either about labels, or an estimate.
        affected = set(changes).union(*map(self.children, changes))
        if any(self._facts_for_plans(pathid) != edited._facts_for_plans(pathid) for pathid in affected):
            return Catalog(edited.items(), contents, has_word_index=self.has_word_index)
        return edited

    def _facts_for_plans(self, pathid: int) -> tuple[object, ...]:
        """Return all that a plan may conclude from a path's counts, and the rough size that its estimates assume."""
        info = self[pathid]
        return (
            info.nodes == info.parents,
            self.requires(info.parent or DOCUMENT_PATH, pathid),
            self._has_as_many_texts_as_parents(pathid),
            info.spilled == 0,
            info.spilled == info.nodes,
            info.nodes.bit_length(),
        )

    # Indexes of the paths, each made when first needed.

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
        """The paths of text nodes."""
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
        """The id of each path, by its parent's id and its last label."""
        return {(info.parent, info.label): pathid for pathid, info in self.items() if info.parent is not None}


def read_catalog(connection: sqlite3.Connection, contents: int) -> Catalog:
    """Read the Path table, as of the stamp `contents`.

    Raise DamageError unless the paths form a tree, since every walk over them relies on that to end.
    """
    query = "SELECT pathid, parentid, kind, name, local, uri, depth, nodes, parents, spilled FROM Path ORDER BY 1"
    paths: dict[int, PathInfo] = {}
    for pathid, parent, kind, name, local, uri, depth, nodes, parents, spilled in connection.execute(query):
        has_numbers = type(pathid) is type(depth) is type(nodes) is type(parents) is type(spilled) is int
        has_texts = type(name) is type(local) is type(uri) is str
        if not has_numbers or not has_texts:
            raise DamageError(f"path {pathid!r} has a value of the wrong type")
        if not 0 <= pathid < _PATH_ID_LIMIT or nodes < 0 or parents < 0 or spilled < 0:
            raise DamageError(f"path {pathid} has an id or a count that is out of range")
        if paths:
            _require_extends_parent(pathid, kind, depth, paths.get(parent))
        elif (pathid, parent, kind, name, local, uri, depth) != (DOCUMENT_PATH, None, "document", "", "", "", -1):
            break
        prefix = "" if name == local else name[: -len(local) - 1]
        paths[pathid] = PathInfo(Label(kind, prefix, local, uri), parent, depth, nodes, parents, spilled)
    if not paths:
        raise DamageError("path 0, that of the documents, is missing or changed")
    return Catalog(paths.items(), contents, has_word_index=fulltext_layout.is_usable(connection))


def _require_extends_parent(pathid: int, kind: str, depth: int, parent: PathInfo | None) -> None:
    if parent is None:
        raise DamageError(f"path {pathid} has no parent path before it")
    if depth != parent.depth + 1 or kind not in _KINDS_BELOW.get(parent.label.kind, ()):
        raise DamageError(f"path {pathid} has a depth or kind that does not follow from its parent's")


def namespace_path(element: int, declaration: int) -> int:
    """Return a negative id for a namespace node's path, from its element's path and its declaration's (0 for `xml`)."""
    return -((element << _DECLARATION_BITS) + declaration)


def id_list(paths: Iterable[int]) -> str:
    """Return ids as the inside of an SQL IN list.

    They are whole numbers that no user supplies, so they need no bound parameters, whose count is limited.
    """
    return json.dumps(sorted(paths))[1:-1]
