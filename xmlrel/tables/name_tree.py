"""What lies under the rows of a table, as a tree of names.

The tree holds no path ids, so the same one serves every shard. Several label paths can share a branch: those under
different paths of rows, those that differ only in a prefix, and the levels of recursive markup.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from xmlrel.model import DOCUMENT_PATH, Label
from xmlrel.plan.links import Paths
from xmlrel.storage.file.catalog import Catalog
from xmlrel.tables.path_facts import repeats_in_parent

ROW_BRANCH = 0
"""The index of the tree's root, which stands for the rows themselves."""

NameKey = tuple[str, str, str | None]
"""What makes two labels one name: the kind, the name, and the namespace unless it is the parent's."""
TextKind = Literal["text", "own text"]
"""A node's string value: always, or only if more than white space lies directly in the node."""


@dataclass
class Branch:
    """The elements or attributes that one sequence of names leads to from a row. Branches are given by index."""

    parent: int
    label: Label
    repeats: bool = False
    """Whether a node of the parent branch can have several of these, so that their cells are lists."""
    text_kind: TextKind | None = None
    """What the branch's column holds, if it has one."""
    children: dict[NameKey, int] = field(default_factory=dict)
    """Where the markup is recursive, a name leads back to the branch itself, or to one above it."""


class BranchPath(NamedTuple):
    """A path of one catalog that lies on a branch, as it is reached from one path of rows."""

    pathid: int
    owner: int
    """The nearest path above that lies on the parent branch. In recursive markup this need not be the parent path."""


class PathUnderRow(NamedTuple):
    """A path of rows, and a path at or below it. Where rows nest, one path lies under several."""

    row: int
    pathid: int


class BranchColumn(NamedTuple):
    """A column that is read straight from a branch, without an XPath."""

    name: str
    branch: int
    paths: frozenset[int]
    """The label paths of its values, in the catalog of the whole store."""

    @property
    def is_row_text(self) -> bool:
        """Whether the column holds the text of the rows themselves."""
        return self.branch == ROW_BRANCH


@dataclass
class NameTree:
    """A list of branches, in which each comes after its parent."""

    branches: list[Branch] = field(default_factory=lambda: [Branch(parent=-1, label=Label("document"))])
    by_qualified_name: bool = False
    """Whether names are told apart as name() does it, and not by their namespaces."""

    def add(self, key: NameKey, branch: Branch) -> int:
        """Add a branch under its parent, and return its index."""
        index = len(self.branches)
        self.branches.append(branch)
        self.branches[branch.parent].children[key] = index
        return index

    def key(self, catalog: Catalog, pathid: int) -> NameKey:
        """Return the key by which a path is looked up among the children of a branch."""
        label = catalog.label(pathid)
        if self.by_qualified_name:
            return label.kind, label.name, None
        parent_label = catalog.label(catalog[pathid].parent or DOCUMENT_PATH)
        usual_uri = parent_label.uri if label.kind == "element" else ""
        return label.kind, label.local, None if label.uri == usual_uri else label.uri

    def lineage(self, index: int) -> Iterator[int]:
        """Yield a branch and then each above it, except that of the rows."""
        while index > ROW_BRANCH:
            yield index
            index = self.branches[index].parent

    def list_depth(self, index: int) -> int:
        """Return how many levels of lists a branch's cells have."""
        return sum(1 for above in self.lineage(index) if self.branches[above].repeats)

    def dotted_name(self, index: int, *, explicit: bool = False) -> str:
        """Return a column's name, such as `price.currency` or `text`; if `explicit`, `price.@currency` or `text()`."""
        if index == ROW_BRANCH:
            return "text()" if explicit else "text"
        labels = [self.branches[above].label for above in self.lineage(index)]
        return ".".join(label.step if explicit else label.name for label in reversed(labels))

    def in_column_order(self) -> Iterator[int]:
        """Yield the branches depth first: an element, its attributes, and then its children.

        The rows are the exception, since their text comes after their attributes.
        """
        pending = [ROW_BRANCH]
        while pending:
            index = pending.pop()
            reachable = set(self.branches[index].children.values())
            children = sorted(child for child in reachable if self.branches[child].parent == index)
            attributes = [child for child in children if self.branches[child].label.kind == "attribute"]
            elements = [child for child in children if self.branches[child].label.kind != "attribute"]
            yield from [*attributes, index] if index == ROW_BRANCH else [index, *attributes]
            pending += reversed(elements)

    def paths_by_branch(self, catalog: Catalog, row_path: int) -> dict[int, list[BranchPath]]:
        """Return the paths of a catalog that lie under one path of rows, by their branches."""
        found: dict[int, list[BranchPath]] = {}
        pending = [(row_path, ROW_BRANCH, {ROW_BRANCH: row_path})]
        while pending:
            pathid, index, nearest_path_on = pending.pop()
            child_branches = self.branches[index].children
            if not child_branches:
                continue
            for child in catalog.children(pathid):
                child_index = child_branches.get(self.key(catalog, child))
                if child_index is None:
                    continue
                branch = self.branches[child_index]
                found.setdefault(child_index, []).append(BranchPath(child, owner=nearest_path_on[branch.parent]))
                if branch.children:
                    pending.append((child, child_index, nearest_path_on | {child_index: child}))
        return found

    def branches_of(self, catalog: Catalog, paths: Iterable[PathUnderRow]) -> set[int]:
        """Return the branches that some paths lie on."""
        paths_by_row: dict[int, set[int]] = {}
        for row_path, pathid in paths:
            paths_by_row.setdefault(row_path, set()).add(pathid)
        branches = set()
        for row_path, wanted in paths_by_row.items():
            if row_path in wanted:
                branches.add(ROW_BRANCH)
            for index, branch_paths in self.paths_by_branch(catalog, row_path).items():
                if any(path.pathid in wanted for path in branch_paths):
                    branches.add(index)
        return branches


def full_tree(catalog: Catalog, row_paths: Paths) -> tuple[NameTree, list[set[int]]]:
    """Return the tree of all the elements and attributes under the rows, and the paths on each of its branches."""
    tree = NameTree()
    branch_paths = [set(row_paths)]
    pending = deque((row_path, ROW_BRANCH) for row_path in sorted(row_paths))
    while pending:
        pathid, index = pending.popleft()
        child_branches = tree.branches[index].children
        for child in catalog.children(pathid):
            if catalog.table(child) == "Value":
                continue
            key = tree.key(catalog, child)
            if key not in child_branches:
                recurring = _recurring_branch(catalog, tree, branch_paths, index, child)
                if recurring is None:
                    tree.add(key, Branch(index, catalog.label(child)))
                    branch_paths.append(set())
                else:
                    child_branches[key] = recurring
                    tree.branches[recurring].repeats = True
            child_index = child_branches[key]
            if repeats_in_parent(catalog, child):
                tree.branches[child_index].repeats = True
            if child not in branch_paths[child_index]:
                branch_paths[child_index].add(child)
                pending.append((child, child_index))
    return tree, branch_paths


def _recurring_branch(
    catalog: Catalog, tree: NameTree, branch_paths: list[set[int]], parent_branch: int, pathid: int
) -> int | None:
    """Return the branch above of which a path is only a deeper level, or None if the path is no recursion.

    A name recurs when it comes again under a parent of the same name, or when it comes for the third time. A name that
    is merely used again, as in `Acct/Id/Othr/Id`, is no recursion.
    """

    def expanded_name(pathid: int) -> tuple[str, str, str]:
        label = catalog.label(pathid)
        return label.kind, label.local, label.uri

    name = expanded_name(pathid)
    local_name = catalog.label(pathid).local
    namesakes = [
        index
        for index in tree.lineage(parent_branch)
        if tree.branches[index].label.local == local_name and expanded_name(min(branch_paths[index])) == name
    ]
    for index in namesakes:
        parent_name = expanded_name(catalog[pathid].parent or DOCUMENT_PATH)
        if parent_name in map(expanded_name, branch_paths[tree.branches[index].parent]):
            return index
    return namesakes[0] if len(namesakes) > 1 else None
