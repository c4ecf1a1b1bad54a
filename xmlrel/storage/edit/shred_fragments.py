"""Shred the markup that an edit inserts into a worklist, from which it can be copied to any number of places.

A fragment is shredded for one parent path. It has no `order` numbers yet: its tokens are numbered from 1, and its
parent is token 0.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

from lxml import etree

from xmlrel.errors import EditError
from xmlrel.model import MAX_DEPTH, Label
from xmlrel.shredding.messages import ROW_WIDTH, RowBatch
from xmlrel.shredding.shredder import PathIdAllocator, Shredder
from xmlrel.storage.edit.worklists import PendingWork, Worklist
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.writes.path_counts import add_paths

FRAGMENT_NODES = Worklist(
    "fragment_node",
    """(fragment INTEGER, token INTEGER, ending INTEGER, parent INTEGER, parent_ending INTEGER, pathid INTEGER,
        depth INTEGER, kind TEXT, value TEXT, PRIMARY KEY (fragment, token)) WITHOUT ROWID""",
)
"""The nodes of the fragments.

`token` and `ending` stand for a node's `order` and `maxorder`, and `parent` and `parent_ending` for its parent's.
`kind` is 'element' or 'attribute', and NULL for a leaf, which is any node that has a row only in Value. An element's
`value` is its copy.
"""
_NODE_ROW = "(?, ?, ?, ?, ?, ?, ?, ?, ?)"
_LEAF_ROW = "(?, ?, 0, 0, 0, ?, NULL, NULL, ?)"
"""Takes the fragment, the token, the path and the value. Most nodes are leaves, and the driver is slow to bind None."""

_MAX_CACHED_FRAGMENTS = 4096
"""Fragments are remembered for this many pairs of content and parent path. Forgetting one only costs time."""
_VALUE_WIDTH = 3
"""How many items of `RowBatch.values` make one row."""


class Fragment(NamedTuple):
    """Shredded content, whose nodes are in `FRAGMENT_NODES`."""

    id: int
    token_count: int
    leaf_paths: list[int]
    """The path of each node that is neither an element nor an attribute."""


class FragmentShredder:
    """Makes the fragments of one edit, and the label paths that they are the first to use."""

    def __init__(self, work: PendingWork, catalog: Catalog) -> None:
        self._work = work
        self._catalog = catalog
        self._last_id = 0
        self._new_paths: list[RowBatch] = []
        self._cached_fragments: dict[tuple[etree._Element, int], Fragment] = {}
        self._single_nodes: dict[tuple[int, Label], Fragment] = {}
        self._shredder: Shredder
        self._shredder_parent_path: int | None = None
        self.has_text_at_edge = False
        """Whether any shredded content begins or ends with text, which may have to be merged with a neighbour."""

    def shred(self, content: etree._Element, parent_path: int) -> Fragment:
        """Return a new fragment for what lies within the element `content`, as children of a node on `parent_path`."""
        parent_depth = self._catalog[parent_path].depth
        if parent_path != self._shredder_parent_path:  # A shredder that is used again already knows its names' paths.
            self._shredder = Shredder(self._path_ids, 0, parent_path, parent_depth)
            self._shredder_parent_path = parent_path
        self._shredder.number = 0
        self._shredder.fragment(content)
        batch = self._shredder.take()
        if batch.paths:
            self._new_paths.append(paths_only(batch.paths))
            if any(kind == "element" and depth >= MAX_DEPTH for _, _, kind, *_, depth in batch.paths):
                raise EditError(f"elements would be nested more than {MAX_DEPTH:,} deep, which is the limit")
        if content.text or (len(content) and content[-1].tail):
            self.has_text_at_edge = True
        return self._add_fragment(batch, parent_depth)

    def shred_cached(self, content: etree._Element, parent_path: int) -> Fragment:
        """Return what `shred` does, but reuse the fragment if the same object was shredded for that path before."""
        fragment = self._cached_fragments.get((content, parent_path))
        if fragment is None:
            if len(self._cached_fragments) == _MAX_CACHED_FRAGMENTS:
                self._cached_fragments.clear()
            fragment = self.shred(content, parent_path)
            self._cached_fragments[content, parent_path] = fragment
        return fragment

    def single_node(self, label: Label, parent_path: int) -> Fragment:
        """Return the fragment that is one text, attribute or declaration. Each insertion of it gives its own value."""
        if (parent_path, label) not in self._single_nodes:
            depth = self._catalog[parent_path].depth + 1
            pathid = self._path_ids.id(parent_path, label, depth)
            is_attribute = label.kind == "attribute"
            self._last_id += 1
            row = (self._last_id, 1, 1, 0, 0, pathid, depth, "attribute" if is_attribute else None, None)
            self._work.add_flat_rows(FRAGMENT_NODES, _NODE_ROW, row)
            leaf_paths = [] if is_attribute else [pathid]
            self._single_nodes[parent_path, label] = Fragment(self._last_id, token_count=1, leaf_paths=leaf_paths)
        return self._single_nodes[parent_path, label]

    def write_new_paths(self) -> None:
        """Add to Path the label paths that only the fragments have."""
        for batch in (*self._new_paths, paths_only(self._path_ids.new)):
            add_paths(self._work.connection, batch)

    @cached_property
    def _path_ids(self) -> PathIdAllocator:
        return PathIdAllocator(self._catalog.path_ids)

    def _add_fragment(self, batch: RowBatch, parent_depth: int) -> Fragment:
        """Turn the shredder's numbers into consecutive tokens, and add the rows to `FRAGMENT_NODES`."""
        self._last_id += 1
        fragment_id = self._last_id
        # The lists of a batch are flat, so each column is a slice.
        orders = batch.nodes[0::ROW_WIDTH]
        ends = batch.nodes[1::ROW_WIDTH]
        parents = batch.nodes[2::ROW_WIDTH]
        copies = batch.nodes[5::ROW_WIDTH]
        value_orders = batch.values[0::_VALUE_WIDTH]
        paths_and_values = zip(batch.values[1::_VALUE_WIDTH], batch.values[2::_VALUE_WIDTH], strict=True)
        values = dict(zip(value_orders, paths_and_values, strict=True))
        token_of = {number: token for token, number in enumerate(sorted({0, *value_orders, *orders, *ends}))}

        end_and_depth = {0: (0, parent_depth)}
        node_rows: list[Any] = []
        for order, end, parent, pathid, copy in sorted(
            zip(orders, ends, parents, _node_paths(batch), copies, strict=True)
        ):
            parent_end, depth_above = end_and_depth[parent]
            depth = depth_above + 1
            end_and_depth[order] = (end, depth)
            node_rows += (fragment_id, token_of[order], token_of[end], token_of[parent], token_of[parent_end])
            if end > order:
                node_rows += (pathid, depth, "element", copy)
            else:
                _, value = values.pop(order)
                node_rows += (pathid, depth, "attribute", value)

        leaf_rows: list[Any] = []
        for order, (pathid, value) in values.items():
            leaf_rows += (fragment_id, token_of[order], pathid, value)

        self._work.add_flat_rows(FRAGMENT_NODES, _NODE_ROW, node_rows)
        self._work.add_flat_rows(FRAGMENT_NODES, _LEAF_ROW, leaf_rows)
        leaf_paths = [pathid for pathid, _ in values.values()]
        return Fragment(fragment_id, token_count=len(token_of) - 1, leaf_paths=leaf_paths)


def paths_only(paths: list[tuple[int, int, str, str, str, str, int]]) -> RowBatch:
    """Return a batch that has new label paths and no rows, for `add_paths`."""
    return RowBatch(paths, [], [], [], [])


def _node_paths(batch: RowBatch) -> Iterator[int]:
    """Yield the path of each element and attribute of a batch, in the batch's order."""
    for pathid, node_count, _, _ in batch.runs:
        for _ in range(node_count):
            yield pathid
