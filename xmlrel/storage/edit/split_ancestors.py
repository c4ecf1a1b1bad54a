"""The copies of a node that a split has cut through, and the upkeep of the seams between them.

At a seam, the unfinished elements are each the last child of the one above, and the continued ones each the first.
Edits keep that true, so the depth of a seam is all that has to be stored.
"""

from collections.abc import Iterable, Iterator, Set
from functools import cached_property, lru_cache, partial

from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.reads.documents import document_name, select_documents
from xmlrel.storage.reads.neighbours import Neighbours, StoredNode, content_start, value_before
from xmlrel.storage.reads.piece_edges import misfit, read_edges, start_tags
from xmlrel.storage.reads.pieces import has_pieces, number_of, whole_of

_CONTENT_START = f"SELECT {content_start('low', 'high')} FROM (SELECT ? AS low, ? AS high)"
_LAST_LEAF = f"""
    SELECT leaf FROM (SELECT {value_before("high")} AS leaf, low, high FROM (SELECT ? AS low, ? AS high))
    WHERE leaf > low AND NOT EXISTS (SELECT 1 FROM Element WHERE "order" > leaf AND "order" < high)"""


class CutNodes:
    """It must be asked before the store is changed."""

    def __init__(self, connection: Connection, catalog: Catalog) -> None:
        self._execute, self._catalog, self._places = connection.execute, catalog, Neighbours(connection)
        sql = "SELECT max(max(continued, unfinished)) FROM xmlrel_piece"
        self.depth: int = self._places.one(sql) if has_pieces(self._execute) else 0
        """The most elements that any seam cuts. It is 0 if no document was cut."""
        self._edges = lru_cache(maxsize=16)(partial(read_edges, connection))

    def may_be_on(self, pathid: int) -> bool:
        if not self.depth or pathid < 0:
            return False
        info = self._catalog[pathid]
        if info.label.kind == "attribute":
            return info.depth <= self.depth
        return info.label.kind in ("document", "element") and info.depth < self.depth

    def copies(self, node: StoredNode) -> list[StoredNode]:
        """All of them, in order. A node that was not cut is its own only copy."""
        if not self.may_be_on(node.pathid):
            return [node]
        info = self._catalog[node.pathid]
        if info.label.kind == "attribute":
            owners = self.copies(self._places.around(node.order, info.parent or 0))
            found = ((self._places.attribute(owner, node.pathid), owner) for owner in owners)
            return [StoredNode(at, at, node.pathid, of.docid, None, of.order, of.maxorder) for at, of in found if at]
        return [*reversed(list(self._beyond(node, -1))), node, *self._beyond(node, 1)]

    def all_on(self, paths: Iterable[int]) -> list[list[StoredNode]]:
        """The copies of each cut element or document node on any of the paths."""
        wanted = set(filter(self.may_be_on, paths))
        return [copies for copies in self._all if copies[0].pathid in wanted] if wanted else []

    def meeting_texts(self, docids: Set[int]) -> list[list[StoredNode]]:
        """The runs of texts that only seams keep apart, as far as those pieces have a part in them. All is in order."""
        continuing = set()
        for docid in docids if self.depth else ():
            continued, unfinished = self._edges(docid)
            continuing.update(continued[-1:])
            for copy in self._beyond(unfinished[-1], 1) if unfinished else ():
                continuing.add(copy)
                if copy.docid in docids or not self._is_empty(copy):
                    break
        runs: list[list[StoredNode]] = []
        for copy in sorted(continuing):
            second = self._own_text(copy, self._content_start(copy))
            if second and (first := self._text_before(copy)):
                if not runs or runs[-1][-1] != first:
                    runs.append([first])
                runs[-1].append(second)
        return runs

    def text_across_seam(self, element: StoredNode) -> str:
        """The text that an element directly follows, if that lies in an earlier piece."""
        parent = self._places.parent(element)
        is_first = self.may_be_on(parent.pathid) and self._content_start(parent) == element.order
        text = self._text_before(parent) if is_first else None
        return self.value_of(text) if text else ""

    def value_of(self, text: StoredNode) -> str:
        return str(self._places.one('SELECT value FROM Value WHERE "order" = ?', text.order))

    def join_above(self, copies: list[StoredNode], depth: int) -> None:
        """From now on, the pieces of these copies share only so many elements."""
        for column, nodes in (("unfinished", copies[:-1]), ("continued", copies[1:])):
            for node in nodes:
                self._execute(
                    f"UPDATE xmlrel_piece SET {column} = min({column}, ?) WHERE docid = ?", (depth, node.docid)
                )

    @cached_property
    def _all(self) -> list[list[StoredNode]]:
        found = []
        seen: set[int] = set()
        for (docid,) in self._execute("SELECT docid FROM xmlrel_piece WHERE unfinished").fetchall():
            for node in self._edges(docid)[1]:
                if node.order not in seen and len(copies := self.copies(node)) > 1:
                    seen.update(copy.order for copy in copies)
                    found.append(copies)
        return found

    def _content_start(self, element: StoredNode) -> int:
        return int(self._places.one(_CONTENT_START, element.order, element.maxorder))

    def _is_empty(self, element: StoredNode) -> bool:
        return self._content_start(element) == element.maxorder

    def _text_before(self, copy: StoredNode) -> StoredNode | None:
        """The text with which the content of the earlier copies ends, if it ends with one."""
        for earlier in self._beyond(copy, -1):
            if not self._is_empty(earlier):
                return self._own_text(earlier, self._places.one(_LAST_LEAF, earlier.order, earlier.maxorder))
        return None

    def _own_text(self, element: StoredNode, number: int | None) -> StoredNode | None:
        """The node with that number, without its value, if it is a text child of the element."""
        pathid = self._places.one('SELECT pathid FROM Value WHERE "order" = ?', number)
        if number and pathid in self._catalog.text_paths and self._catalog[pathid].parent == element.pathid:
            return StoredNode(number, number, pathid, element.docid, None, element.order, element.maxorder)
        return None

    def _beyond(self, node: StoredNode, step: int) -> Iterator[StoredNode]:
        """The copies in the pieces before or after, nearest first, as far as those are stored."""
        level = self._catalog[node.pathid].depth + 1 if node.pathid else 0
        while [each.order for each in self._edges(node.docid)[step > 0][level : level + 1]] == [node.order]:
            name = document_name(self._execute, node.docid)
            other = next(
                select_documents(self._execute, "name = ?", f"{whole_of(name)}#{number_of(name) + step}"), None
            )
            if not other or not (facing := self._edges(other.docid)[step < 0][level:]):
                break
            meeting = self._edges(node.docid)[step > 0], self._edges(other.docid)[step < 0]
            own_tags, facing_tags = (start_tags(self._places.connection, edge) for edge in meeting)
            if own_tags != facing_tags:
                raise misfit(other.name)
            yield (node := facing[0])
