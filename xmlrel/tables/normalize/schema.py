"""Decide from the label paths which linked tables a store becomes, and which column takes each value."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from xmlrel.model import DOCUMENT_PATH, Label
from xmlrel.query.nested import ExpandedName, name_of, repeating_children
from xmlrel.storage.file.catalog import Catalog

_LARGEST_PROSE = 20_000
"""Nodes under a mixed element, on average. Beyond this it is a container with stray text, too large for one cell."""
MOST_PARENTS = 100
"""Foreign keys in one table. Indexing them costs each row the square of their number."""
_LONGEST_NAME = 200
"""Bytes in a table's name, which may be a file's."""


@dataclass(frozen=True)
class LinkedTable:
    """A table that `normalize` wrote."""

    name: str
    rows: int
    columns: dict[str, str]
    """Each column's type."""
    links: dict[str, str]
    """For each foreign key, the table whose `_id` it holds."""


@dataclass(eq=False, repr=False)
class Place:
    """Where elements go: to rows of their own, or into some columns of an ancestor's. Cells are given by index."""

    label: Label
    above: Place | None = None
    """The element that this is folded into. Without one, it is a table's."""
    paths: list[int] = field(default_factory=list)
    children: dict[ExpandedName, Place] = field(default_factory=dict)
    attributes: dict[ExpandedName, int] = field(default_factory=dict)
    text: int = 0
    xml: int = 0
    stray: int = 0
    present: int = 0
    indented: frozenset[int] = frozenset()
    """The paths whose text is only indentation, although other paths of the place fill its text column."""

    def lineage(self) -> list[Place]:
        """From the table's element down to this one."""
        places = [self]
        while above := places[-1].above:
            places.append(above)
        return places[::-1]


class Names:
    """Names that differ in more than case, as SQL and some file systems need."""

    def __init__(self, taken: Collection[str] = ()) -> None:
        self._taken = dict.fromkeys(map(str.casefold, taken), 1)

    def take(self, *wanted: str) -> str:
        """The first that is free, or else the last with a number."""
        name = next((name for name in wanted if name.casefold() not in self._taken), wanted[-1])
        while name.casefold() in self._taken:
            self._taken[wanted[-1].casefold()] += 1
            name = f"{wanted[-1]}_{self._taken[wanted[-1].casefold()]}"
        self._taken[name.casefold()] = 1
        return name


class Layout:
    """One table. Its first column is `_id`, so the index 0 can stand for no column."""

    def __init__(self, name: str) -> None:
        self.name, self.columns = name, ["_id"]
        self.names = Names({"_id", "_parent", "_under", "_document"})
        self.stated = {0: "integer"}
        """The types that do not depend on the values."""
        self.links: dict[int, Layout] = {}
        self.entries: dict[Place, tuple[int, str]] = {}
        """For each place that its elements are children of: the foreign key to fill, and what to put in `_under`."""
        self.parent = self.under = self.document = 0

    def add(self, column: str, type: str | None = None) -> int:
        self.columns.append(column)
        if type:
            self.stated[len(self.columns) - 1] = type
        return len(self.columns) - 1


def lay_out(catalog: Catalog, worded: Collection[int]) -> tuple[Place, dict[Place, Layout]]:
    """The documents' place, and the tables. `worded` has the element paths whose own text is not indentation."""
    top, tables = _places(catalog)
    names = Names()
    layouts = {place: Layout(names.take(*_table_names(place.label))) for place in tables}
    for owner in (top, *tables):
        for place in _folded(owner):
            for child in place.children.values():
                if child.above is None:
                    steps = [layouts[owner].name] if owner is not top else []
                    steps += [each.label.name for each in place.lineage()[1:]]
                    layouts[child].entries[place] = (0, "/".join(steps) or "/")
    for table, layout in layouts.items():
        _add_keys(layout, layouts, top)
        _add_values(layout, table, catalog, worded)
    return top, layouts


def may_be_indented(catalog: Catalog) -> list[int]:
    """The text paths of elements that have child elements, there or anywhere else that their name occurs."""
    parents = {info.parent or DOCUMENT_PATH for info in catalog.values() if info.label.kind == "element"}
    branches = {name_of(catalog.label(parent)) for parent in parents}
    return [text for text in catalog.text_paths if name_of(catalog.label(catalog.parents(text)[0])) in branches]


def _table_names(label: Label) -> Iterator[str]:
    for name in (label.local, label.name.replace(":", "_")):
        if len(name.encode()) > _LONGEST_NAME:
            name = f"{name[:40]}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"
        yield "_" * (name + "_").lower().startswith("sqlite_") + name  # SQLite keeps those names for itself.


def _elements(catalog: Catalog, pathid: int) -> list[int]:
    return [child for child in catalog.children(pathid) if catalog.table(child) == "Element"]


def _table_paths(catalog: Catalog) -> set[int]:
    """Roots, what repeats, and recursion. A leaf that only shares the name of an ancestor is no recursion."""
    found = set(_elements(catalog, DOCUMENT_PATH))
    pending: list[tuple[int, dict[ExpandedName, int]]] = [(root, {}) for root in found]
    while pending:
        pathid, above = pending.pop()
        if children := _elements(catalog, pathid):
            if (name := name_of(catalog.label(pathid))) in above:
                found.update((pathid, above[name]))
            repeating, above = repeating_children(catalog, pathid), above | {name: pathid}
            found.update(child for child in children if name_of(catalog.label(child)) in repeating)
            pending += [(child, above) for child in children]
    return found


def _places(catalog: Catalog) -> tuple[Place, list[Place]]:
    """Elements of one name share a table. So a child that repeats on one of their paths has rows on all of them."""
    own_rows = _table_paths(catalog)
    paths = [pathid for pathid, info in catalog.items() if info.label.kind == "element"]
    while True:
        top = Place(catalog.label(DOCUMENT_PATH))
        places, known = {DOCUMENT_PATH: top}, len(own_rows)
        tables: dict[ExpandedName, Place] = {}
        for pathid in paths:  # A path comes after its parent.
            label, parent = catalog.label(pathid), places[catalog[pathid].parent or DOCUMENT_PATH]
            place = parent.children.get(name := name_of(label))
            if pathid in own_rows:
                if place and place.above:
                    own_rows.update(place.paths)
                place = tables.setdefault(name, Place(label))
            places[pathid] = parent.children[name] = place = place or Place(label, parent)
            place.paths.append(pathid)
        if len(own_rows) == known:
            return top, list(tables.values())


def _folded(table: Place) -> Iterator[Place]:
    pending = [table]
    while pending:
        yield (place := pending.pop())
        pending += [child for child in reversed(place.children.values()) if child.above]


def _add_keys(layout: Layout, layouts: dict[Place, Layout], top: Place) -> None:
    """A foreign key names one table, so rows whose parents are in several have a key for each, beside `_parent`."""
    owners = {place: layouts[place.lineage()[0]] for place in layout.entries if place is not top}
    parents = list(dict.fromkeys(owners.values()))
    if parents:
        layout.parent = layout.add("_parent", "integer")
    if len(layout.entries) > 1:
        layout.under = layout.add("_under", "text")
    if top in layout.entries:
        layout.document = layout.add("_document", "text")
    keys = dict.fromkeys(parents, layout.parent)
    if 1 < len(parents) <= MOST_PARENTS:
        keys = {parent: layout.add(layout.names.take(f"_parent_{parent.name}"), "integer") for parent in parents}
    if len(parents) <= MOST_PARENTS:
        layout.links = {key: parent for parent, key in keys.items()}
    for place, owner in owners.items():
        layout.entries[place] = (keys[owner], layout.entries[place][1])


def _add_values(layout: Layout, table: Place, catalog: Catalog, worded: Collection[int]) -> None:
    """Where an attribute and an element want one name, the attribute gets its `@`."""
    places = {place: "".join(each.label.local + "." for each in place.lineage()[1:]) for place in _folded(table)}
    of_elements = {prefix[:-1].casefold() for prefix in places.values()}

    def add(*names: str, type: str | None = None) -> int:
        return layout.add(layout.names.take(*names), type)

    for place, prefix in places.items():
        children = [child for pathid in place.paths for child in catalog.children(pathid)]
        local = place.label.local
        if prefix:
            own = [prefix[:-1], prefix[: -len(local) - 1] + place.label.name]
        else:
            own = ["#text"] if local.casefold() in of_elements else [local, "#text"]
        if not place.children:
            if any(child in catalog.text_paths for child in children):
                place.text = add(*own)
        elif with_words := [pathid for pathid in place.paths if pathid in worded]:
            if not any(_elements(catalog, pathid) for pathid in with_words):
                place.text, place.indented = add(*own), frozenset(place.paths).difference(with_words)
            elif any(catalog.subtree_sizes[p] > _LARGEST_PROSE * catalog[p].nodes for p in place.paths):
                place.stray = add(prefix + "#own_text", type="text")
            else:
                place.text, place.xml = add(*own), add(prefix + "#xml", type="text")
        if prefix and not place.text and not _is_evident(place, catalog):
            place.present = add(*own, type="boolean")
        for label in map(catalog.label, children):
            if label.kind == "attribute" and name_of(label) not in place.attributes:
                names = [prefix + label.name, prefix + label.step]
                place.attributes[name_of(label)] = add(*names[names[0].casefold() in of_elements :])


def _is_evident(place: Place, catalog: Catalog) -> bool:
    """Whether an element without text needs no column to say that it is there, since what it holds tells."""
    assert place.above
    held = [[c for c in catalog.children(p) if catalog.table(c) != "Value"] for p in place.paths]
    if any(held) and catalog.count(place.paths) == catalog.count(place.above.paths):
        return True
    return all(any(catalog.requires(p, c) for c in own) for p, own in zip(place.paths, held, strict=True))
