"""Decide which elements get a table of their own, and which are inlined into the table of an ancestor."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from xmlrel.model import DOCUMENT_PATH, Label
from xmlrel.query.nested import ExpandedName, expanded_name, repeating_children
from xmlrel.storage.file.catalog import Catalog
from xmlrel.tables.path_facts import child_elements

NO_COLUMN = 0
"""The index that stands for a column which a table lacks. The column that really has it is `_id`."""


@dataclass(eq=False, repr=False)
class ElementMapping:
    """Where the elements of some paths go: into rows of their own, or into some columns of an ancestor's row.

    Columns are given by their indexes in the table, which `schema.py` fills in.
    """

    label: Label
    inlined_into: ElementMapping | None = None
    """The mapping of the parent element, if these elements have no table of their own."""
    paths: list[int] = field(default_factory=list)
    children: dict[ExpandedName, ElementMapping] = field(default_factory=dict)
    attribute_columns: dict[ExpandedName, int] = field(default_factory=dict)
    text_column: int = NO_COLUMN
    markup_column: int = NO_COLUMN
    """For mixed content: the markup inside the element, beside its text."""
    stray_text_column: int = NO_COLUMN
    """For a container that is too large for one cell: only the text that lies directly in it."""
    presence_column: int = NO_COLUMN
    """True where the element is there, if nothing else would show that."""
    indented_paths: frozenset[int] = frozenset()
    """The paths whose text is only indentation, although the mapping's other paths fill its text column."""

    def lineage(self) -> list[ElementMapping]:
        """Return the mappings from that of the table's own element down to this one."""
        mappings = [self]
        while parent := mappings[-1].inlined_into:
            mappings.append(parent)
        return mappings[::-1]

    def inlined_labels(self) -> list[Label]:
        """Return the labels on the way from the table's own element, which is left out, down to this one."""
        _, *inlined = self.lineage()
        return [mapping.label for mapping in inlined]

    def with_inlined(self) -> Iterator[ElementMapping]:
        """Yield this mapping and then, depth first, all those that are inlined into it."""
        pending = [self]
        while pending:
            mapping = pending.pop()
            yield mapping
            pending += [child for child in reversed(mapping.children.values()) if child.inlined_into]


def map_elements(catalog: Catalog) -> tuple[ElementMapping, list[ElementMapping]]:
    """Return the mapping of the document node, from which all others are reached, and those that have tables.

    Elements of one name share a table. So a child that repeats on one of their paths has rows on all of them, and the
    mappings are made again until that adds no more paths.
    """
    table_paths = _paths_needing_tables(catalog)
    element_paths = [pathid for pathid, info in catalog.items() if info.label.kind == "element"]
    while True:
        known_table_paths = len(table_paths)
        document = ElementMapping(catalog.label(DOCUMENT_PATH))
        mappings = {DOCUMENT_PATH: document}
        tables: dict[ExpandedName, ElementMapping] = {}
        for pathid in element_paths:  # A path comes after its parent.
            label = catalog.label(pathid)
            name = expanded_name(label)
            parent = mappings[catalog[pathid].parent or DOCUMENT_PATH]
            mapping = parent.children.get(name)
            if pathid in table_paths:
                if mapping is not None and mapping.inlined_into:  # Earlier paths of this child were inlined wrongly.
                    table_paths.update(mapping.paths)
                mapping = tables.setdefault(name, ElementMapping(label))
            elif mapping is None:
                mapping = ElementMapping(label, inlined_into=parent)
            mapping.paths.append(pathid)
            mappings[pathid] = mapping
            parent.children[name] = mapping
        if len(table_paths) == known_table_paths:
            return document, list(tables.values())


def _paths_needing_tables(catalog: Catalog) -> set[int]:
    """Return the paths of roots, of elements that repeat, and of those that recur.

    A leaf that only shares the name of an ancestor is no recursion.
    """
    table_paths = set(child_elements(catalog, DOCUMENT_PATH))
    pending: list[tuple[int, dict[ExpandedName, int]]] = [(root, {}) for root in table_paths]
    while pending:
        pathid, ancestors_by_name = pending.pop()
        children = child_elements(catalog, pathid)
        if not children:
            continue
        name = expanded_name(catalog.label(pathid))
        if name in ancestors_by_name:
            table_paths.update((pathid, ancestors_by_name[name]))
        repeating_names = repeating_children(catalog, pathid)
        table_paths.update(child for child in children if expanded_name(catalog.label(child)) in repeating_names)
        ancestors_of_children = ancestors_by_name | {name: pathid}
        pending += [(child, ancestors_of_children) for child in children]
    return table_paths
