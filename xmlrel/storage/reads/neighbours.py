"""Find what lies next to an `order` number, in tables that an edit is in the middle of changing.

A token is a number in use: any node's `order`, or the `maxorder` of an element or document. The functions here take SQL
expressions and return one, so that a single statement can ask about any number of places. None of them costs more in
a store with more label paths.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from xmlrel.model import DOCUMENT_PATH, INLINE_LIMIT, Table
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.file.damage import DamageError
from xmlrel.storage.reads.lookups import ROW_COLUMNS

IN_START_TAG = "('attribute', 'namespace')"
"""The kinds of node that stand in a start tag, as an SQL list."""


class StoredNode(NamedTuple):
    """A Row with named fields."""

    order: int
    maxorder: int
    pathid: int
    docid: int
    value: str | None
    parentorder: int
    parentmax: int


def inline_copy(text: str) -> str:
    """Return SQL for the copy of a text that a row of Element or Attribute holds, which is NULL if it is long."""
    return f"iif(length({text}) <= {INLINE_LIMIT}, {text}, NULL)"


def first_from(table: str, number: str) -> str:
    """Return SQL for the first `order` in a table at or after a number, or NULL."""
    return f'(SELECT min("order") FROM {table} WHERE "order" >= {number})'


def value_before(number: str) -> str:
    """Return SQL for the last `order` in Value before a number, or NULL."""
    return f'(SELECT max("order") FROM Value WHERE "order" < {number})'


def element_around(number: str, pathid: str) -> str:
    """Return SQL for the `order` of the element on a path whose range holds a number.

    There must be such an element, except that the path of the documents gives NULL.
    """
    return f'(SELECT max("order") FROM Element WHERE pathid = {pathid} AND "order" < {number})'


def token_from(number: str, parentmax: str) -> str:
    """Return SQL for the first token at or after a number that lies directly within a parent."""
    following = (f"coalesce({first_from(table, number)}, {parentmax})" for table in ("Element", "Value"))
    return f"min({parentmax}, {', '.join(following)})"


def token_before(number: str, parent: str) -> str:
    """Return SQL for the last token before a number that lies directly within a parent, given by its `order`."""
    # Take the last element that begins before the number, and climb from it to a child of the parent.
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
    """Return SQL for the first token after an element's declarations and attributes."""
    child = f"min({maxorder}, coalesce({first_from('Element', f'{order} + 1')}, {maxorder}))"
    return f"""coalesce((
        SELECT leaf."order" FROM Value leaf CROSS JOIN Path USING (pathid)
        WHERE leaf."order" > {order} AND leaf."order" < {child} AND kind NOT IN {IN_START_TAG} ORDER BY 1 LIMIT 1
    ), {child})"""


def only_text(order: str, maxorder: str) -> str:
    """Return SQL for an element's content if that is one text or nothing, and otherwise NULL."""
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
        """Return the first column of a statement's first row, or None if it has no rows."""
        row = self.connection.execute(sql, parameters).fetchone()
        return row[0] if row else None

    def node(self, order: int) -> StoredNode:
        """Return the element or document that has this `order`."""
        found = self._first("Element", '"order" = ?', order) or self._first("Document", '"order" = ?', order)
        assert found
        return found

    def parent(self, element: StoredNode) -> StoredNode:
        """Return the element or document directly above an element."""
        if element.parentorder >= element.order:  # A climb to the document would never end.
            raise DamageError(f"node {element.order} does not come after its parent")
        return self.node(element.parentorder)

    def around(self, number: int, pathid: int) -> StoredNode:
        """Return the element or document on a path whose range holds a number."""
        if pathid == DOCUMENT_PATH:
            found = self._first("Document", '"order" < ? ORDER BY "order" DESC', number)
        else:
            found = self._first("Element", 'pathid = ? AND "order" < ? ORDER BY "order" DESC', pathid, number)
        assert found
        return found

    def last_opened(self, number: int) -> Iterator[StoredNode]:
        """Yield the last element or document that begins at or before a number, and then its ancestors."""
        last_begun = '"order" <= ? ORDER BY "order" DESC'
        element = self._first("Element", last_begun, number)
        document = self._first("Document", last_begun, number)
        node = max(filter(None, [element, document]), default=None)
        while node:
            yield node
            node = None if node.pathid == DOCUMENT_PATH else self.parent(node)

    def enclosing(self, number: int) -> list[StoredNode]:
        """Return the elements and the document that begin at or before a number and end after it, innermost first."""
        return [node for node in self.last_opened(number) if node.maxorder > number]

    def attribute(self, owner: StoredNode, pathid: int) -> int | None:
        """Return the `order` of an element's attribute on a path, if it has one."""
        sql = 'SELECT "order" FROM Attribute WHERE pathid = ? AND "order" BETWEEN ? AND ?'
        order: int | None = self.one(sql, pathid, owner.order, owner.maxorder)
        return order

    def _first(self, table: Table, where: str, *parameters: object) -> StoredNode | None:
        sql = f"SELECT {ROW_COLUMNS[table]} FROM {table} WHERE {where} LIMIT 1"
        row = self.connection.execute(sql, parameters).fetchone()
        return StoredNode._make(row) if row else None
