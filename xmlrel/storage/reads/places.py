"""Look around a point on the `order` line, in tables that are in the middle of changing.

A token is a number in use: any node's `order`, or the `maxorder` of an element or document.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from xmlrel.model import DOCUMENT_PATH, Kind
from xmlrel.storage.file.catalog import Catalog, PathInfo
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.reads.cursors import END
from xmlrel.storage.reads.lookups import ROW_COLUMNS


class Stored(NamedTuple):
    """A Row with names."""

    order: int
    maxorder: int
    pathid: int
    docid: int
    value: str | None
    parentorder: int
    parentmax: int


class Places:
    """Finds nodes and tokens near a number. It keeps no rows, so it sees each write at once."""

    def __init__(self, connection: Connection, catalog: Catalog) -> None:
        self.connection = connection
        self.paths: dict[int, PathInfo] = dict(catalog)
        """The catalog's paths and those added since. Their counts are not kept up."""
        self._catalog = catalog
        self._added: list[int] = []

    def one(self, sql: str, *parameters: object) -> Any:
        row = self.connection.execute(sql, parameters).fetchone()
        return row and row[0]

    def kind(self, node: Stored) -> Kind:
        return self.paths[node.pathid].label.kind

    def add_path(self, pathid: int, info: PathInfo) -> None:
        self.paths[pathid] = info
        self._added.append(pathid)

    def level_paths(self, depth: int, kind: str) -> list[int]:
        candidates = (*self._catalog.levels.get(depth, ()), *self._added)
        return [p for p in candidates if (info := self.paths[p]).depth == depth and info.label.kind == kind]

    def child_paths(self, pathid: int, kind: Kind) -> list[int]:
        return [p for p in self.level_paths(self.paths[pathid].depth + 1, kind) if self.paths[p].parent == pathid]

    def node(self, order: int) -> Stored | None:
        """An attribute comes as its row of Value."""
        for table in ("Element", "Value", "Document"):
            if found := self._first(table, '"order" = ?', order):
                return found
        return None

    def parent(self, node: Stored) -> Stored:
        return self.ancestor(node.order, self.paths[node.pathid].parent or DOCUMENT_PATH)

    def ancestor(self, order: int, pathid: int) -> Stored:
        """The last node on a path before a number, which is the ancestor if the number lies under one."""
        table, on_path = ("Element", f"pathid = {pathid}") if pathid else ("Document", "1")
        found = self._first(table, f'{on_path} AND "order" <= ? ORDER BY "order" DESC', order)
        assert found
        return found

    def last_opened(self, number: int) -> Iterator[Stored]:
        """The last element or document that begins at or before a number, and then its ancestors."""
        begun = (self._first(table, '"order" <= ? ORDER BY "order" DESC', number) for table in ("Element", "Document"))
        node = max(filter(None, begun), default=None)
        while node:
            yield node
            node = self.parent(node) if node.pathid else None

    def enclosing(self, number: int) -> list[Stored]:
        """The elements and the document that begin at or before a number and end after it."""
        return [node for node in self.last_opened(number) if node.maxorder > number]

    def token_before(self, number: int) -> int:
        tokens = [self.one('SELECT max("order") FROM Value WHERE "order" < ?', number) or 0]
        for node in self.last_opened(number - 1):
            tokens.append(node.maxorder if node.maxorder < number else node.order)
            if node.maxorder >= number:
                break
        return max(tokens)

    def token_after(self, number: int, parent: Stored) -> int:
        """The number must lie directly within the parent."""
        following = (
            self.one(f'SELECT min("order") FROM {table} WHERE "order" > ?', number) for table in ("Element", "Value")
        )
        return int(min(parent.maxorder, *(order or END for order in following)))

    def start_tag_end(self, parent: Stored) -> int:
        """The last token of an element's own number, its declarations and its attributes."""
        last = parent.order
        sql = 'SELECT "order", pathid FROM Value WHERE "order" BETWEEN ? AND ? ORDER BY 1'
        for order, pathid in self.connection.execute(sql, (parent.order, parent.maxorder)):
            info = self.paths[pathid]
            if info.parent != parent.pathid or info.label.kind not in ("attribute", "namespace"):
                break
            last = order
        return last

    def attribute(self, owner: Stored, pathid: int) -> Stored | None:
        sql = 'SELECT "order" FROM Attribute WHERE pathid = ? AND "order" BETWEEN ? AND ?'
        return self.node(self.one(sql, pathid, owner.order, owner.maxorder) or -1)

    def has_child(self, parent: Stored, pathid: int) -> bool:
        table = self.paths[pathid].label.kind.title()
        sql = f'SELECT 1 FROM {table} WHERE pathid = ? AND "order" BETWEEN ? AND ?'
        return bool(self.one(sql, pathid, parent.order, parent.maxorder))

    def _first(self, table: Any, where: str, *parameters: object) -> Stored | None:
        row = self.connection.execute(
            f"SELECT {ROW_COLUMNS[table]} FROM {table} WHERE {where} LIMIT 1", parameters
        ).fetchone()
        return Stored._make(row) if row else None
