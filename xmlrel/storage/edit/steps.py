"""The steps that every edit is made of.

A step only lists its work, so the store stays as the edit's query saw it until `finish`. That does all the work a
set at a time, in stages: values are set, ranges cut, fragments placed, and texts mended.

So the lists say beforehand all that will change: the rows of `VALUES`, the ranges of `CUTS` and the points of `PUTS`.
Beyond those, only texts that meet are merged (`mend_texts`), and only `make_room` renumbers.
"""

from collections import Counter
from functools import cached_property
from typing import Any, NamedTuple

from lxml import etree

from xmlrel.errors import EditError
from xmlrel.model import MAX_DEPTH, Label
from xmlrel.shredding.messages import ROW_WIDTH, RowBatch
from xmlrel.shredding.shredder import PathIdAllocator, Shredder
from xmlrel.storage import fulltext_layout
from xmlrel.storage.edit.delete import CUTS, cut
from xmlrel.storage.edit.insert import PIECES, PUTS, place
from xmlrel.storage.edit.renumber import Notice
from xmlrel.storage.edit.texts import CHANGED, COPIES, VALUES, mend_texts, write_values
from xmlrel.storage.edit.worklists import Work
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.reads.neighbours import StoredNode, content_start, element_around, value_before
from xmlrel.storage.writes.path_counts import PathCounts, add_paths

_FRAGMENTS_KEPT = 4096
"""Shredded fragments are remembered for this many pairs of content and path. Forgetting one only costs time."""
_TEXT = Label("text")
_LISTS_OF_STEPS = (CUTS, PUTS, PIECES, VALUES, CHANGED, *COPIES.values())

# Parameters are named in subqueries, because Python 3.12.3 and earlier warn of numbered ones.
_CUT_NODE = f"""
    SELECT low, high, path,
        coalesce({element_around("low", "up")}, (SELECT "order" FROM Document WHERE docid = doc))
    FROM (SELECT ? AS low, ? AS high, ? AS path, ? AS up, ? AS doc)"""
_CUT_ATTRIBUTE = "VALUES (?, ?, NULL, NULL)"
_CUT_CONTENT = f"SELECT {content_start('low', 'high')}, high - 1, NULL, low FROM (SELECT ? AS low, ? AS high)"
_PUT = "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"
_PIECE = "(?, ?, ?, ?, ?, ?, ?, ?, ?)"
_LEAF_PIECE = "(?, ?, 0, 0, 0, ?, NULL, NULL, ?)"
"""Most pieces are texts, and the driver is slow to bind None."""
_PUT_FIRST = f"SELECT ?, ?, ?, ?, ?, ?, ?, ?, {content_start('low', 'high')} FROM (SELECT ? AS low, ? AS high)"
_LAST_TEXT = f"VALUES ({value_before('?')}, ?)"
_ELEMENT_ABOVE = f"VALUES ({element_around('?', '?')})"
"""It takes the path, and then the number."""


class _Fragment(NamedTuple):
    number: int
    tokens: int
    leaf_paths: list[int]
    """The path of each piece that is neither an element nor an attribute."""


class TreeEdit:
    """The stored documents as one edit changes them.

    Steps must come in the document order of their nodes. One within a range that an earlier step removes is dropped.
    The tree makes its lists at once, so it must be made before the query for those nodes is begun.
    """

    def __init__(self, connection: Connection, catalog: Catalog) -> None:
        self._catalog = catalog
        self._work = Work(connection, _LISTS_OF_STEPS)
        self._new_paths: list[RowBatch] = []
        self._fragments = self._tokens = 0
        self._removed_to = 0
        self._emptied: int | None = None
        """The path of the last element that was removed, if only its content was: its attributes stay."""
        self._has_loose_text = False
        self._shredded: dict[tuple[etree._Element, int], _Fragment] = {}
        self._shredder: Shredder
        self._shredder_above: int | None = None
        self._leaves: dict[tuple[int, Label], _Fragment] = {}
        self._leaves_put: Counter[int] = Counter()

    @property
    def counts(self) -> PathCounts:
        return self._work.counts

    def delete(self, node: StoredNode) -> None:
        order, maxorder, pathid, docid = node[:4]
        if self._is_gone(node):
            return
        info = self._catalog[pathid]
        if info.label.kind == "attribute":
            self._work.add(CUTS, _CUT_ATTRIBUTE, order, order)
        else:
            self._work.add(CUTS, _CUT_NODE, order, maxorder, pathid if maxorder > order else None, info.parent, docid)
            self._removed_to, self._emptied = maxorder, None

    def insert(self, node: StoredNode, position: str, content: etree._Element) -> None:
        """Put the content of an element first or last in a node, or before or after it."""
        if self._is_gone(node):
            return
        above = node.pathid if position in ("first", "last") else self._catalog[node.pathid].parent or 0
        if not (fragment := self._shredded.get((content, above))):
            if len(self._shredded) == _FRAGMENTS_KEPT:
                self._shredded.clear()
            fragment = self._shredded[content, above] = self._shred(content, above)
        if position == "first":
            self._put(_PUT_FIRST, fragment, None, node.docid, above, True, True, node.order, node.maxorder)
        else:
            point = {"last": node.maxorder, "before": node.order, "after": node.maxorder + 1}[position]
            self._put(_PUT, fragment, None, node.docid, above, position == "after", True, point)

    def put(self, point: int, docid: int, above: int, content: etree._Element) -> None:
        """Put content that is used only once just before a number, in the node on the path `above` that holds it."""
        self._put(_PUT, self._shred(content, above), None, docid, above, False, True, point)

    def delete_tail(self, element: StoredNode, stop: int) -> None:
        """Delete what lies between an element and the number `stop`, where no element may begin."""
        if element.maxorder + 1 < stop:
            self._work.add(CUTS, "VALUES (?, ?, NULL, ?)", element.maxorder + 1, stop - 1, element.parentorder)

    def replace(self, node: StoredNode, content: etree._Element) -> None:
        self.insert(node, "before", content)
        self.delete(node)

    def set_text(self, element: StoredNode, text: str) -> None:
        """Make a text, or nothing, the whole content of an element."""
        order, maxorder, pathid, docid, copy = element[:5]
        if self._is_gone(element):
            return
        if copy and text:  # It has a copy, so its content is one text, whose row can stay.
            self._work.add(VALUES, _LAST_TEXT, maxorder, text)
            self._work.add(COPIES["Element"], "VALUES (?, ?, ?)", order, pathid, text)
        else:
            if copy != "":
                self._work.add(CUTS, _CUT_CONTENT, order, maxorder)
            if text:
                self._put(_PUT, self._leaf(pathid, _TEXT), text, docid, pathid, False, True, maxorder)
        self._removed_to, self._emptied = maxorder, pathid

    def set_value(self, node: StoredNode, value: str) -> None:
        """Change a node that has a row in Value. A text cannot be made empty."""
        if self._is_gone(node):
            return
        info = self._catalog[node.pathid]
        self._work.add(VALUES, "VALUES (?, ?)", node.order, value)
        if info.label.kind == "attribute":
            self._work.add(COPIES["Attribute"], "VALUES (?, ?, ?)", node.order, node.pathid, value)
        elif info.label.kind == "text":
            self._work.add(CHANGED, _ELEMENT_ABOVE, info.parent, node.order)

    def add_attribute(self, owner: StoredNode, label: Label, value: str) -> None:
        """The element must have no attribute of that name."""
        order, maxorder, pathid, docid = owner[:4]
        if not self._is_gone(owner):
            self._put(_PUT_FIRST, self._leaf(pathid, label), value, docid, pathid, False, False, order, maxorder)

    def finish(self) -> None:
        work = self._work
        work.flush()
        if PUTS in work.used:
            for rows in (*self._new_paths, RowBatch(self._numbers.new, [], [], [], [])):
                add_paths(work.connection, rows)
        if work.used and fulltext_layout.exists(work.connection):
            from xmlrel.storage.edit import reindex

            with reindex.kept_exact(work) as before_renumbering:
                self._run_stages(before_renumbering)
        else:
            self._run_stages(None)
        work.counts.write(work.connection)
        work.clear(*work.used)

    def _run_stages(self, before_renumbering: Notice | None) -> None:
        work = self._work
        write_values(work)
        if CUTS in work.used:
            cut(work, self._catalog)
        for pathid, nodes in self._leaves_put.items():
            work.counts.add(pathid, nodes)
        if PUTS in work.used:
            place(work, self._catalog, self._has_loose_text, before_renumbering)
        mend_texts(work)

    @cached_property
    def _numbers(self) -> PathIdAllocator:
        return PathIdAllocator(self._catalog.path_ids)

    def _is_gone(self, node: StoredNode) -> bool:
        if node.order > self._removed_to:
            return False
        info = self._catalog[node.pathid]
        return info.parent != self._emptied or info.label.kind != "attribute"

    def _put(self, source: str, fragment: _Fragment, *columns: object) -> None:
        number, tokens, leaf_paths = fragment
        if tokens:
            self._work.add(PUTS, source, self._tokens, tokens, number, *columns)
            self._tokens += tokens
            self._leaves_put.update(leaf_paths)

    def _leaf(self, above: int, label: Label) -> _Fragment:
        """The fragment that is one text or attribute, whose value each use gives."""
        if (above, label) not in self._leaves:
            depth, kind = self._catalog[above].depth + 1, "attribute" if label.kind == "attribute" else None
            self._fragments += 1
            pathid = self._numbers.id(above, label, depth)
            self._work.add_all(PIECES, _PIECE, (self._fragments, 1, 1, 0, 0, pathid, depth, kind, None))
            self._leaves[above, label] = _Fragment(self._fragments, 1, [] if kind else [pathid])
        return self._leaves[above, label]

    def _shred(self, content: etree._Element, above: int) -> _Fragment:
        """List the pieces of some content under a path."""
        depth = self._catalog[above].depth
        if above != self._shredder_above:  # One that is used again already knows the paths of the names.
            self._shredder, self._shredder_above = Shredder(self._numbers, 0, above, depth), above
        shredder = self._shredder
        shredder.number = 0
        shredder.fragment(content)
        rows = shredder.take()
        if rows.paths:
            self._new_paths.append(RowBatch(rows.paths, [], [], [], []))
        if any(path[2] == "element" and path[-1] >= MAX_DEPTH for path in rows.paths):
            raise EditError(f"elements would be nested more than {MAX_DEPTH:,} deep, which is the limit")
        self._fragments += 1
        self._has_loose_text |= bool(content.text or (len(content) and content[-1].tail))
        nodes, leaves, tokens = _pieces(self._fragments, rows, depth)
        self._work.add_all(PIECES, _PIECE, nodes)
        self._work.add_all(PIECES, _LEAF_PIECE, leaves)
        return _Fragment(self._fragments, tokens, leaves[2::4])


def _pieces(fragment: int, rows: RowBatch, depth: int) -> tuple[list[object], list[Any], int]:
    """The series for `_PIECE` and `_LEAF_PIECE`, and the count of tokens. The parent has number 0 and this depth."""
    orders, ends, parents, copies = (rows.nodes[column::ROW_WIDTH] for column in (0, 1, 2, 5))
    token = {number: index for index, number in enumerate(sorted({0, *rows.values[0::3], *orders, *ends}))}
    values = dict(zip(rows.values[0::3], zip(rows.values[1::3], rows.values[2::3], strict=True), strict=True))
    paths = (run[0] for run in rows.runs for _ in range(run[1]))
    opened = {0: (0, depth)}
    pieces: list[object] = []
    for order, end, parent, pathid, copy in sorted(zip(orders, ends, parents, paths, copies, strict=True)):
        parent_end, above = opened[parent]
        opened[order] = end, above + 1
        kind, value = ("element", copy) if end > order else ("attribute", values.pop(order)[1])
        pieces += fragment, token[order], token[end], token[parent], token[parent_end], pathid, above + 1, kind, value
    leaves: list[object] = []
    for order, (pathid, value) in values.items():
        leaves += fragment, token[order], pathid, value
    return pieces, leaves, len(token) - 1
