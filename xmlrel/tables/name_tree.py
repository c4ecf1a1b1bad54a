"""What lies under the rows of a table, as a tree of names that does not depend on any file's path ids."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from xmlrel.model import Label
from xmlrel.storage.file.catalog import Catalog

Key = tuple[str, str, str | None]
"""What makes two labels one: the kind, the name, and the namespace unless it is the parent's."""
Reading = Literal["text", "own text"]


@dataclass
class Branch:
    """The elements or attributes that one route of names leads to. Branch 0 is the rows."""

    parent: int
    label: Label
    repeats: bool = False
    reading: Reading | None = None
    """What its column holds, if it has one."""
    children: dict[Key, int] = field(default_factory=dict)
    """Where the markup is recursive, this leads back to the branch itself, or to one above it."""


class Place(NamedTuple):
    """A path of one catalog, as it is reached from one path of rows."""

    pathid: int
    owner: int
    """The path above it that is on its branch's parent."""


class PathUnderRow(NamedTuple):
    """A path of rows, and a path at or below it. Where rows nest, one path lies under several."""

    row: int
    pathid: int


@dataclass
class Shape:
    """Branches, each after its parent."""

    branches: list[Branch] = field(default_factory=lambda: [Branch(-1, Label("document"))])
    as_written: bool = False
    """Whether names are told apart as name() does it, and not by their namespaces."""

    def key(self, catalog: Catalog, pathid: int) -> Key:
        label, parent = catalog.label(pathid), catalog.label(catalog[pathid].parent or 0)
        if self.as_written:
            return label.kind, label.name, None
        is_inherited = label.uri == parent.uri if label.kind == "element" else not label.uri
        return label.kind, label.local, None if is_inherited else label.uri

    def lineage(self, index: int) -> Iterator[int]:
        """Yield a branch and then each above it, but for the rows."""
        while index > 0:
            yield index
            index = self.branches[index].parent

    def depth(self, index: int) -> int:
        """How many levels of lists a branch's cells have."""
        return sum(self.branches[above].repeats for above in self.lineage(index))

    def places(self, catalog: Catalog, row: int) -> dict[int, list[Place]]:
        """The paths under one path of rows, by their branches."""
        found: dict[int, list[Place]] = {}
        pending = [(row, 0, {0: row})]
        while pending:
            pathid, index, above = pending.pop()
            for child in catalog.children(pathid) if self.branches[index].children else ():
                if (target := self.branches[index].children.get(self.key(catalog, child))) is not None:
                    found.setdefault(target, []).append(Place(child, above[self.branches[target].parent]))
                    if self.branches[target].children:
                        pending.append((child, target, above | {target: child}))
        return found

    def branches_at(self, catalog: Catalog, wanted: Iterable[PathUnderRow]) -> set[int]:
        """The branches that some paths are on."""
        by_row: dict[int, set[int]] = {}
        for row, pathid in wanted:
            by_row.setdefault(row, set()).add(pathid)
        branches = {0} if any(row in paths for row, paths in by_row.items()) else set()
        for row, paths in by_row.items():
            for index, places in self.places(catalog, row).items():
                if any(place.pathid in paths for place in places):
                    branches.add(index)
        return branches


class Field(NamedTuple):
    """A column that is read straight from a branch."""

    name: str
    branch: int
    paths: frozenset[int]
    """In the survey's catalog."""
