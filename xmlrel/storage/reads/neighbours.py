"""Look around a point on the `order` line, in tables that are in the middle of changing.

A token is a number in use: any node's `order`, or the `maxorder` of an element or document. The functions give SQL
expressions of SQL expressions, so that one statement can ask about any number of points. None of them costs more in
a store with more label paths.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from xmlrel.model import DOCUMENT_PATH, INLINE_LIMIT
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.file.damage import DamageError
from xmlrel.storage.reads.lookups import ROW_COLUMNS

IN_START_TAG = "('attribute', 'namespace')"


class StoredNode(NamedTuple):
    """A Row with names."""

    order: int
    maxorder: int
    pathid: int
    docid: int
    value: str | None
    parentorder: int
    parentmax: int


def inline(text: str) -> str:
    """The copy of a text that a row of Element or Attribute holds."""
    return f"iif(length({text}) <= {INLINE_LIMIT}, {text}, NULL)"


def first_from(table: str, number: str) -> str:
    return f'(SELECT min("order") FROM {table} WHERE "order" >= {number})'


def value_before(number: str) -> str:
    return f'(SELECT max("order") FROM Value WHERE "order" < {number})'


def element_around(number: str, pathid: str) -> str:
    """The element on a path that holds the number. There must be one, except that the documents' path gives NULL."""
    return f'(SELECT max("order") FROM Element WHERE pathid = {pathid} AND "order" < {number})'


def token_from(number: str, parentmax: str) -> str:
    """The first token at or after a number that lies directly within the parent."""
    following = (f"coalesce({first_from(table, number)}, {parentmax})" for table in ("Element", "Value"))
    return f"min({parentmax}, {', '.join(following)})"


def token_before(number: str, parent: str) -> str:
    """The last token before a number that lies directly within the parent."""
    last_child_end = f"""
        SELECT iif(opened.parentorder = {parent}, opened.maxorder, (
            WITH RECURSIVE climb(above, ending) AS (
                SELECT opened.parentorder, opened.maxorder UNION ALL
                SELECT parentorder, maxorder FROM climb CROSS JOIN Element ON "order" = above
                WHERE above > {parent} AND parentorder < above
            ) SELECT max(ending) FROM climb
        ))
        FROM Element opened WHERE opened."order" > {parent} AND opened."order" < {number}
        ORDER BY opened."order" DESC LIMIT 1"""
    return f"max({parent}, coalesce({value_before(number)}, 0), coalesce(({last_child_end}), 0))"


def content_start(order: str, maxorder: str) -> str:
    """The first token after an element's declarations and attributes."""
    child = f"min({maxorder}, coalesce({first_from('Element', f'{order} + 1')}, {maxorder}))"
    return f"""coalesce((
        SELECT leaf."order" FROM Value leaf CROSS JOIN Path USING (pathid)
        WHERE leaf."order" > {order} AND leaf."order" < {child} AND kind NOT IN {IN_START_TAG} ORDER BY 1 LIMIT 1
    ), {child})"""


def only_text(order: str, maxorder: str) -> str:
    """An element's content if that is one text or nothing, and otherwise NULL."""
    return f"""iif(EXISTS (SELECT 1 FROM Element WHERE "order" > {order} AND "order" < {maxorder}), NULL, (
        SELECT CASE count(*) WHEN 0 THEN '' WHEN 1 THEN max(iif(kind = 'text', leaf.value, NULL)) END
        FROM Value leaf CROSS JOIN Path USING (pathid)
        WHERE leaf."order" > {order} AND leaf."order" < {maxorder} AND kind NOT IN {IN_START_TAG}
    ))"""


class Neighbours:
    """Finds the elements and documents near one number. It keeps no rows, so it sees each write at once."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    def one(self, sql: str, *parameters: object) -> Any:
        row = self.connection.execute(sql, parameters).fetchone()
        return row and row[0]

    def node(self, order: int) -> StoredNode:
        """The element or document that has this number."""
        found = self._first("Element", '"order" = ?', order) or self._first("Document", '"order" = ?', order)
        assert found
        return found

    def parent(self, element: StoredNode) -> StoredNode:
        if element.parentorder >= element.order:  # A climb to the document would never end.
            raise DamageError(f"node {element.order} does not come after its parent")
        return self.node(element.parentorder)

    def around(self, number: int, pathid: int) -> StoredNode:
        """The element or document on a path that holds the number."""
        if pathid == DOCUMENT_PATH:
            found = self._first("Document", '"order" < ? ORDER BY "order" DESC', number)
        else:
            found = self._first("Element", 'pathid = ? AND "order" < ? ORDER BY "order" DESC', pathid, number)
        assert found
        return found

    def last_opened(self, number: int) -> Iterator[StoredNode]:
        """The last element or document that begins at or before a number, and then its ancestors."""
        begun = (self._first(table, '"order" <= ? ORDER BY "order" DESC', number) for table in ("Element", "Document"))
        node = max(filter(None, begun), default=None)
        while node:
            yield node
            node = self.parent(node) if node.pathid else None

    def enclosing(self, number: int) -> list[StoredNode]:
        """The elements and the document that begin at or before a number and end after it."""
        return [node for node in self.last_opened(number) if node.maxorder > number]

    def attribute(self, owner: StoredNode, pathid: int) -> int | None:
        """The number of an element's attribute on a path."""
        sql = 'SELECT "order" FROM Attribute WHERE pathid = ? AND "order" BETWEEN ? AND ?'
        row = self.connection.execute(sql, (pathid, owner.order, owner.maxorder)).fetchone()
        return row[0] if row else None

    def _first(self, table: Any, where: str, *parameters: object) -> StoredNode | None:
        row = self.connection.execute(
            f"SELECT {ROW_COLUMNS[table]} FROM {table} WHERE {where} LIMIT 1", parameters
        ).fetchone()
        return StoredNode._make(row) if row else None
