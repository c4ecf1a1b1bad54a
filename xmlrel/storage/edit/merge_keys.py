"""The lists of a merge: what its sources say of each key, and the stored records that have those keys."""

from collections.abc import Collection, Container, Iterator
from typing import Any

from xmlrel.storage.edit.worklists import Work, Worklist
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.reads.lookups import ROW_COLUMNS
from xmlrel.storage.reads.neighbours import StoredNode, element_around, value_before

_SAID = Worklist("said", "(key TEXT UNIQUE, last INTEGER, pathid INTEGER, markup TEXT)")
"""The last word on each key, in the order of first mention. `markup` is NULL for a deletion."""
_FOUND = Worklist("found", "(number INTEGER, said INTEGER, pathid INTEGER, PRIMARY KEY (number, said)) WITHOUT ROWID")
_FIRST = Worklist("first", "(said INTEGER PRIMARY KEY, number INTEGER)")
_SAY = """VALUES (?, ?, ?, ?) ON CONFLICT (key) DO UPDATE
    SET last = excluded.last, pathid = excluded.pathid, markup = excluded.markup WHERE excluded.last > last"""
_FIND = f"""
    SELECT {element_around("inside + 1", "path")}, s.rowid, path
    FROM (SELECT ? AS inside, ? AS path, ? AS wanted) CROSS JOIN {_SAID} s ON s.key = wanted"""
_NEW = f"FROM {_SAID} WHERE markup IS NOT NULL AND rowid NOT IN (SELECT said FROM {_FIRST})"
_KEYS = 5_000
"""Keys looked up by one statement."""


class MergeKeys:
    """Is told what the sources say, then which records are stored, and then gives the two side by side."""

    def __init__(self, connection: Connection) -> None:
        self._work, self._execute = Work(connection, (_SAID, _FOUND, _FIRST)), connection.execute
        self._work.use(_SAID, _FOUND, _FIRST)

    def say(self, key: str, order: float, pathid: int | None = None, markup: str | None = None) -> None:
        """Note a record of the sources, or a deletion. For each key, the greatest `order` stands."""
        self._work.add(_SAID, _SAY, key, order, pathid, markup)

    def key_batches(self) -> Iterator[list[str]]:
        self._work.flush()
        cursor = self._execute(f"SELECT key FROM {_SAID} ORDER BY key")
        while rows := cursor.fetchmany(_KEYS):
            yield [row[0] for row in rows]

    def find(self, key: str, inside: float, pathid: int) -> None:
        """Note that the stored element on a path that begins at or holds a number has a key, wanted or not."""
        self._work.add(_FOUND, _FIND, inside, pathid, key)

    def flush(self) -> None:
        self._work.flush()

    def settle(self) -> None:
        """Call this after the last `find`."""
        self._work.flush()
        self._work.fill(_FIRST, f"SELECT said, min(number) FROM {_FOUND} GROUP BY said")

    def matches(self) -> Iterator[tuple[StoredNode, str, str | None, bool]]:
        """In document order: a record, its key, the new markup, and whether it is the first with that key."""
        rows = self._execute(
            f"""SELECT e."order", e.maxorder, e.pathid, e.docid, e.value, e.parentorder, e.parentmax,
                    s.key, s.markup, f.number = one.number
                FROM {_FOUND} f CROSS JOIN Element e ON e.pathid = f.pathid AND e."order" = f.number
                CROSS JOIN {_SAID} s ON s.rowid = f.said CROSS JOIN {_FIRST} one ON one.said = f.said
                ORDER BY f.number"""
        )
        return ((StoredNode._make(row[:7]), row[7], row[8], row[9]) for row in rows)

    def new_paths(self) -> list[int]:
        """The paths, in the sources, of the records that the store lacks."""
        return [row[0] for row in self._execute(f"SELECT DISTINCT pathid {_NEW}")]

    def new_key(self) -> str | None:
        row = self._execute(f"SELECT key {_NEW} LIMIT 1").fetchone()
        return row[0] if row else None

    def forget_found(self) -> None:
        self._work.clear(_FOUND, _FIRST)
        self._work.use(_FOUND, _FIRST)

    def new_records(self, paths: Collection[int]) -> Iterator[str]:
        listed = ", ".join(map(str, paths))
        return (row[0] for row in self._execute(f"SELECT markup {_NEW} AND pathid IN ({listed}) ORDER BY rowid"))

    def last_on(self, paths: Collection[int], docids: Collection[int] | None) -> StoredNode | None:
        """The last element on any of the paths, in those documents or in all."""
        sql = f'SELECT {ROW_COLUMNS["Element"]} FROM Element WHERE pathid = ? AND "order" BETWEEN ? AND ? '
        spans: Any = [(0, 1 << 62)]
        if docids is not None:
            listed = ", ".join(map(str, docids))
            spans = self._execute(f'SELECT "order", maxorder FROM Document WHERE docid IN ({listed}) ORDER BY 1 DESC')
        for span in list(spans):
            rows = (self._execute(sql + 'ORDER BY "order" DESC LIMIT 1', (path, *span)).fetchone() for path in paths)
            if last := max(filter(None, rows), default=None):
                return StoredNode._make(last)
        return None

    def text_before(self, element: StoredNode) -> str:
        """The text that an element directly follows, if it follows one."""
        sql = f"""SELECT v.value FROM Value v CROSS JOIN Path p USING (pathid)
            WHERE v."order" = {value_before(":at")} AND v."order" > :parent AND kind = 'text'
            AND parentid = (SELECT parentid FROM Path WHERE pathid = :path)
            AND NOT EXISTS (SELECT 1 FROM Element WHERE "order" > v."order" AND "order" < :at)"""
        bounds = {"at": element.order, "parent": element.parentorder, "path": element.pathid}
        row = self._execute(sql, bounds).fetchone()
        return row[0] if row else ""

    def last_text(self, element: StoredNode) -> StoredNode | None:
        """The text that follows an element, if nothing else does in their parent."""
        sql = f"""SELECT {ROW_COLUMNS["Value"]} FROM Value WHERE "order" > :end AND "order" < :stop
            AND NOT EXISTS (SELECT 1 FROM Element WHERE "order" > :end AND "order" < :stop) LIMIT 2"""
        rows = self._execute(sql, {"end": element.maxorder, "stop": element.parentmax}).fetchall()
        return StoredNode._make(rows[0]) if len(rows) == 1 else None

    def value_before(self, number: int, back: int) -> StoredNode:
        """The node that has `back` rows of Value between its own and a number."""
        sql = f'SELECT {ROW_COLUMNS["Value"]} FROM Value WHERE "order" < ? ORDER BY "order" DESC LIMIT 1 OFFSET ?'
        return StoredNode._make(self._execute(sql, (number, back)).fetchone())

    def child_orders(self, element: StoredNode, paths: Container[int]) -> list[int]:
        """Where each child element begins, given the paths of children."""
        sql = (
            'SELECT "order", pathid FROM Element INDEXED BY element_order WHERE "order" > ? AND "order" < ? ORDER BY 1'
        )
        return [order for order, pathid in self._execute(sql, element[:2]) if pathid in paths]

    def clear(self) -> None:
        self._work.clear(_SAID, _FOUND, _FIRST)
