"""Find the copies of the nodes that a split has cut through, and maintain the seams between the pieces.

A *seam* is where one piece ends and the next begins. An element that is open there is *cut*: each of those pieces has
a copy of it, with the same attributes. (In this module a copy is such a node, and not a row's copy of a short value.)

At a seam, the unfinished elements are each the last child of the one above, and the continued ones each the first.
Edits keep that true, so the depth of a seam is all that has to be stored.
"""

from collections.abc import Iterable, Iterator, Set
from functools import cached_property, lru_cache, partial

from xmlrel.model import DOCUMENT_PATH
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.reads.documents import document_name, select_documents
from xmlrel.storage.reads.neighbours import Neighbours, StoredNode, content_start, value_before
from xmlrel.storage.reads.piece_edges import mismatched_piece_error, read_edges, start_tags
from xmlrel.storage.reads.pieces import has_pieces, piece_number_of, unsplit_name_of

_CONTENT_START = f"SELECT {content_start('low', 'high')} FROM (SELECT ? AS low, ? AS high)"
"""Finds the first token after an element's start tag. It takes the element's range."""
_LAST_LEAF = f"""
    SELECT leaf FROM (SELECT {value_before("high")} AS leaf, low, high FROM (SELECT ? AS low, ? AS high))
    WHERE leaf > low AND NOT EXISTS (SELECT 1 FROM Element WHERE "order" > leaf AND "order" < high)"""
"""Finds the last row of Value in an element, unless another element begins after it. It takes the element's range."""


class CutNodes:
    """Finds the cut nodes of a store and their copies. It caches what it reads, so use it before any node changes."""

    def __init__(self, connection: Connection, catalog: Catalog) -> None:
        self._execute = connection.execute
        self._catalog = catalog
        self._neighbours = Neighbours(connection)
        self._edges = lru_cache(maxsize=16)(partial(read_edges, connection))
        self.max_depth = 0
        """The most elements that any seam cuts. It is 0 if no document was cut."""
        if has_pieces(self._execute):
            self.max_depth = self._neighbours.one("SELECT max(max(continued, unfinished)) FROM xmlrel_piece")

    def may_be_cut(self, pathid: int) -> bool:
        """Whether a node on this path can have copies, going by the path's kind and depth alone."""
        is_namespace_node = pathid < 0
        if not self.max_depth or is_namespace_node:
            return False
        info = self._catalog[pathid]
        if info.label.kind == "attribute":
            return info.depth <= self.max_depth
        return info.label.kind in ("document", "element") and info.depth < self.max_depth

    def copies(self, node: StoredNode) -> list[StoredNode]:
        """Return all the copies of a node, itself included, in order. A node that was not cut is its own only copy."""
        if not self.may_be_cut(node.pathid):
            return [node]
        if self._catalog.label(node.pathid).kind == "attribute":
            return self._attribute_copies(node)
        earlier = list(self._other_copies(node, forward=False))
        return [*reversed(earlier), node, *self._other_copies(node, forward=True)]

    def all_on(self, paths: Iterable[int]) -> list[list[StoredNode]]:
        """Return the list of copies of each cut element or document node on any of the paths."""
        possible_paths = set(filter(self.may_be_cut, paths))
        if not possible_paths:
            return []
        return [copies for copies in self._all_cut_nodes if copies[0].pathid in possible_paths]

    def adjacent_texts(self, docids: Set[int]) -> list[list[StoredNode]]:
        """Return the runs of texts that only seams keep apart, at the seams of the given pieces, in document order."""
        runs: list[list[StoredNode]] = []
        for copy in sorted(self._innermost_continued_copies(docids)):
            text = self._text_child(copy, self._content_start(copy))
            previous_text = self._last_text_of_earlier_copies(copy) if text else None
            if not text or not previous_text:
                continue
            if runs and runs[-1][-1] == previous_text:
                runs[-1].append(text)
            else:
                runs.append([previous_text, text])
        return runs

    def text_across_seam(self, element: StoredNode) -> str:
        """Return the text that an element directly follows if that lies in an earlier piece, or the empty string."""
        parent = self._neighbours.parent(element)
        if not self.may_be_cut(parent.pathid) or self._content_start(parent) != element.order:
            return ""
        text = self._last_text_of_earlier_copies(parent)
        return self.value_of(text) if text else ""

    def value_of(self, text: StoredNode) -> str:
        """Return the value of a text node."""
        return str(self._neighbours.one('SELECT value FROM Value WHERE "order" = ?', text.order))

    def limit_seam_depth(self, copies: list[StoredNode], depth: int) -> None:
        """Record that the seams between these copies now cut no more than `depth` elements."""
        for column, nodes in (("unfinished", copies[:-1]), ("continued", copies[1:])):
            sql = f"UPDATE xmlrel_piece SET {column} = min({column}, ?) WHERE docid = ?"
            for node in nodes:
                self._execute(sql, (depth, node.docid))

    @cached_property
    def _all_cut_nodes(self) -> list[list[StoredNode]]:
        """The list of copies of every cut element and document node."""
        cut_nodes = []
        seen: set[int] = set()
        for (docid,) in self._execute("SELECT docid FROM xmlrel_piece WHERE unfinished").fetchall():
            for node in self._edges(docid).unfinished:
                if node.order in seen:
                    continue
                copies = self.copies(node)
                if len(copies) > 1:
                    seen.update(copy.order for copy in copies)
                    cut_nodes.append(copies)
        return cut_nodes

    def _attribute_copies(self, attribute: StoredNode) -> list[StoredNode]:
        """Return the attribute on the same path of each copy of the attribute's element, without its value."""
        owner_path = self._catalog[attribute.pathid].parent or DOCUMENT_PATH
        copies = []
        for owner in self.copies(self._neighbours.around(attribute.order, owner_path)):
            if order := self._neighbours.attribute(owner, attribute.pathid):
                copies.append(leaf_of(owner, order, attribute.pathid))
        return copies

    def _innermost_continued_copies(self, docids: Set[int]) -> set[StoredNode]:
        """Return the innermost cut element after each seam at which an edit of those pieces may make texts meet."""
        copies: set[StoredNode] = set()
        if not self.max_depth:
            return copies
        for docid in docids:
            edges = self._edges(docid)
            if edges.continued:
                copies.add(edges.continued[-1])
            if not edges.unfinished:
                continue
            for copy in self._other_copies(edges.unfinished[-1], forward=True):
                copies.add(copy)
                if copy.docid in docids or not self._is_empty(copy):  # Texts also meet across an empty copy.
                    break
        return copies

    def _content_start(self, element: StoredNode) -> int:
        return int(self._neighbours.one(_CONTENT_START, element.order, element.maxorder))

    def _is_empty(self, element: StoredNode) -> bool:
        return self._content_start(element) == element.maxorder

    def _last_text_of_earlier_copies(self, copy: StoredNode) -> StoredNode | None:
        """Return the text with which the content of the earlier copies of an element ends, if it ends with one."""
        for earlier in self._other_copies(copy, forward=False):
            if not self._is_empty(earlier):
                last_leaf = self._neighbours.one(_LAST_LEAF, earlier.order, earlier.maxorder)
                return self._text_child(earlier, last_leaf)
        return None

    def _text_child(self, element: StoredNode, order: int | None) -> StoredNode | None:
        """Return the node with that order, without its value, if it is a text child of the element."""
        pathid = self._neighbours.one('SELECT pathid FROM Value WHERE "order" = ?', order)
        if order and pathid in self._catalog.text_paths and self._catalog[pathid].parent == element.pathid:
            return leaf_of(element, order, pathid)
        return None

    def _other_copies(self, node: StoredNode, *, forward: bool) -> Iterator[StoredNode]:
        """Yield a node's copies in the later pieces, or the earlier ones, nearest first, as far as those are stored."""
        level = self._catalog[node.pathid].depth + 1  # The node's index in an edge, where the document node is 0.
        while True:
            edge = self._edge(node.docid, at_end=forward)
            if level >= len(edge) or edge[level].order != node.order:
                return
            name = document_name(self._execute, node.docid)
            adjacent_number = piece_number_of(name) + (1 if forward else -1)
            adjacent = next(
                select_documents(self._execute, "name = ?", f"{unsplit_name_of(name)}#{adjacent_number}"), None
            )
            if not adjacent:
                return
            facing_edge = self._edge(adjacent.docid, at_end=not forward)
            if level >= len(facing_edge):
                return
            connection = self._neighbours.connection
            if start_tags(connection, edge) != start_tags(connection, facing_edge):
                raise mismatched_piece_error(adjacent.name)
            node = facing_edge[level]
            yield node

    def _edge(self, docid: int, *, at_end: bool) -> list[StoredNode]:
        """Return the nodes that are open at the end of a piece, or at its start, from the document node down."""
        edges = self._edges(docid)
        return edges.unfinished if at_end else edges.continued


def leaf_of(parent: StoredNode, order: int, pathid: int) -> StoredNode:
    """Return an attribute or a text of an element, given its order and its path. Its value is not read."""
    return StoredNode(order, order, pathid, parent.docid, None, parent.order, parent.maxorder)
