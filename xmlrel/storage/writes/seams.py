"""The copies of a node that a split has cut through, and the upkeep of the seams between them.

At a seam, the unfinished elements are each the last child of the one above, and the continued ones each the first.
Edits keep that true, so the depth of a seam is all that has to be stored.
"""

from functools import lru_cache

from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.reads.documents import document_name, select_documents
from xmlrel.storage.reads.pieces import has_pieces, number_of, seams_of, whole_of
from xmlrel.storage.reads.places import Places, Stored, first_from


class CutNodes:
    """It must be asked before the store is changed."""

    def __init__(self, connection: Connection, catalog: Catalog) -> None:
        self._execute, self._catalog, self._places = connection.execute, catalog, Places(connection)
        sql = "SELECT max(max(continued, unfinished)) FROM xmlrel_piece"
        self._depth: int = self._places.one(sql) if has_pieces(self._execute) else 0
        self._edges = lru_cache(maxsize=16)(self._read_edges)

    def may_be_on(self, pathid: int) -> bool:
        if not self._depth or pathid < 0:
            return False
        info = self._catalog[pathid]
        if info.label.kind == "attribute":
            return info.depth <= self._depth
        return info.label.kind in ("document", "element") and info.depth < self._depth

    def copies(self, node: Stored) -> list[Stored]:
        """All of them, in order. A node that was not cut is its own only copy."""
        if not self.may_be_on(node.pathid):
            return [node]
        info = self._catalog[node.pathid]
        if info.label.kind == "attribute":
            owners = self.copies(self._places.around(node.order, info.parent or 0))
            found = ((self._places.attribute(owner, node.pathid), owner) for owner in owners)
            return [Stored(at, at, node.pathid, of.docid, None, of.order, of.maxorder) for at, of in found if at]
        level = info.depth + 1 if node.pathid else 0
        return [*reversed(self._beyond(node, level, -1)), node, *self._beyond(node, level, 1)]

    def join_above(self, copies: list[Stored], depth: int) -> None:
        """From now on, the pieces of these copies share only so many elements."""
        for column, nodes in (("unfinished", copies[:-1]), ("continued", copies[1:])):
            for node in nodes:
                self._execute(
                    f"UPDATE xmlrel_piece SET {column} = min({column}, ?) WHERE docid = ?", (depth, node.docid)
                )

    def _beyond(self, node: Stored, level: int, step: int) -> list[Stored]:
        """The copies in the pieces before or after, as far as those are stored."""
        found = []
        while [each.order for each in self._edges(node.docid)[step > 0][level : level + 1]] == [node.order]:
            name = document_name(self._execute, node.docid)
            other = next(
                select_documents(self._execute, "name = ?", f"{whole_of(name)}#{number_of(name) + step}"), None
            )
            if not other or not (facing := self._edges(other.docid)[step < 0][level:]):
                break
            found.append(node := facing[0])
        return found

    def _read_edges(self, docid: int) -> tuple[list[Stored], list[Stored]]:
        """The nodes that a piece continues, and those that it leaves unfinished, from the document node down."""
        if not (seams := seams_of(self._execute, docid)):
            return [], []
        [document] = select_documents(self._execute, "docid = ?", docid)
        first = [self._places.node(document.order)] if seams.continued else []
        for _ in range(seams.continued):
            first.append(
                self._places.node(self._places.one(f"SELECT {first_from('Element', '?')}", first[-1].order + 1))
            )
        last = list(self._places.last_opened(document.maxorder))[::-1] if seams.unfinished else []
        return first, last[: seams.unfinished + 1]
