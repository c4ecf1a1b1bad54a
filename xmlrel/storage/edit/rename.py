"""Give elements and attributes other names, which moves all that lies under them to other label paths.

No number changes. The renamed subtrees are cut into stretches that do not overlap, each with the innermost renamed
node around it. That node's old and new paths, which are a move, decide the new path of every node in the stretch.
"""

from typing import NamedTuple

from xmlrel.model import DOCUMENT_PATH, Label
from xmlrel.shredding.messages import RowBatch
from xmlrel.shredding.shredder import PathIdAllocator
from xmlrel.storage import fulltext_layout
from xmlrel.storage.edit.worklists import Work, Worklist
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.file.damage import DamageError
from xmlrel.storage.reads.neighbours import StoredNode
from xmlrel.storage.writes.path_counts import PathCounts, add_paths

_STRETCHES = Worklist("stretch", "(low INTEGER PRIMARY KEY, high INTEGER, move INTEGER)")
_ROUTES = Worklist("route", "(move INTEGER, old INTEGER, new INTEGER, PRIMARY KEY (move, old)) WITHOUT ROWID")
_REST = '"order", docid, maxorder, depth, parentorder, parentmax, gdorder, value'
_MOVED = Worklist("moved", f"(old INTEGER, new INTEGER, may_have_siblings, {_REST})")
"""Rows on their way. A node whose parent begins in the same stretch leaves no sibling behind, and finds none."""

_IN_ELEMENT = f'{_STRETCHES} s CROSS JOIN Element t INDEXED BY element_order ON t."order" BETWEEN low AND high'
_IN_VALUE = f'{_STRETCHES} s CROSS JOIN Value v ON v."order" BETWEEN low AND high'
_SOURCES = {
    "Element": _IN_ELEMENT,
    "Attribute": f'{_IN_VALUE} CROSS JOIN Attribute t ON t.pathid = v.pathid AND t."order" = v."order"',
}


class _Open(NamedTuple):
    maxorder: int
    move: int


class Renaming:
    """Lists the nodes, which must come in document order, and changes nothing until `finish`."""

    def __init__(self, connection: Connection, catalog: Catalog) -> None:
        self._work, self._catalog = Work(connection, (_STRETCHES, _ROUTES)), catalog
        self._numbers = PathIdAllocator(catalog.path_ids)
        self._moves: dict[tuple[int, int], int] = {}
        self._routes: list[dict[int, int]] = []
        """For each move, the new path of each old one."""
        self._open: list[_Open] = []
        self._next = 0
        """The first number that is in no stretch yet."""

    @property
    def counts(self) -> PathCounts:
        return self._work.counts

    def rename(self, node: StoredNode, label: Label) -> None:
        self._list_up_to(node.order)
        info = self._catalog[node.pathid]
        above = self._route(self._open[-1].move, info.parent or 0) if self._open else info.parent or 0
        if (new := self._numbers.id(above, label, info.depth)) == node.pathid:
            return
        if (node.pathid, new) not in self._moves:
            self._moves[node.pathid, new] = len(self._routes)
            self._routes.append({node.pathid: new})
        self._open.append(_Open(node.maxorder, self._moves[node.pathid, new]))

    def finish(self) -> None:
        work, execute = self._work, self._work.connection.execute
        if not self._moves:
            return
        if self._open:
            self._list_up_to(self._open[0].maxorder + 1)
        work.flush()
        if is_indexed := fulltext_layout.exists(work.connection):
            from xmlrel.storage.fulltext import build

            build.make_current(work.connection)
        for move, old in execute(f"SELECT DISTINCT move, pathid FROM {_IN_ELEMENT}").fetchall():
            work.add(_ROUTES, "VALUES (?, ?, ?)", move, old, self._route(move, old))
        for move, old, nodes in execute(f"SELECT move, pathid, count(*) FROM {_IN_VALUE} GROUP BY 1, 2").fetchall():
            work.add(_ROUTES, "VALUES (?, ?, ?)", move, old, new := self._route(move, old))
            if self._catalog.table(old) == "Value":
                work.counts.add(old, -nodes)
                work.counts.add(new, nodes)
        work.flush()
        add_paths(work.connection, RowBatch(self._numbers.new, [], [], [], []))
        for table in _SOURCES:
            self._move_rows(table)
            if is_indexed and table == "Element":
                self._move_split_passages()
            work.clear(_MOVED)
        execute(
            f"""UPDATE Value SET pathid = (
                    SELECT new FROM {_ROUTES} WHERE old = pathid AND move = (
                        SELECT move FROM {_STRETCHES} WHERE low <= "order" ORDER BY low DESC LIMIT 1)
                ) WHERE "order" IN (SELECT v."order" FROM {_IN_VALUE})"""
        )
        work.counts.write(work.connection)
        work.clear(*work.used)

    def _list_up_to(self, number: int) -> None:
        """List the stretches that end before a number, and leave open only the nodes around it."""
        while self._open:
            maxorder, move = self._open[-1]
            if self._next <= (high := min(maxorder, number - 1)):
                self._work.add(_STRETCHES, "VALUES (?, ?, ?)", self._next, high, move)
            if maxorder >= number:
                break
            self._next = maxorder + 1
            self._open.pop()
        self._next = number

    def _route(self, move: int, old: int) -> int:
        """The new path for one that is, or extends, the move's old path."""
        route, below = self._routes[move], []
        while old not in route:
            if old == DOCUMENT_PATH:
                raise DamageError("a node's path does not extend that of the element around it")
            below.append(old)
            old = self._catalog[old].parent or 0
        new = route[old]
        for pathid in reversed(below):
            info = self._catalog[pathid]
            new = route[pathid] = self._numbers.id(new, info.label, info.depth)
        return new

    def _move_rows(self, table: str) -> None:
        """The parents are counted while the rows are out, when any sibling that is left is one that stays."""
        work, execute = self._work, self._work.connection.execute
        columns = ", ".join(f"t.{column}" for column in _REST.split(", "))
        work.fill(
            _MOVED,
            f"""SELECT r.old, r.new, t.parentorder < low, {columns} FROM {_SOURCES[table]}
                CROSS JOIN {_ROUTES} r ON r.move = s.move AND r.old = t.pathid""",
        )
        execute(f'DELETE FROM {table} WHERE (pathid, "order") IN (SELECT old, "order" FROM {_MOVED})')
        for path, sign in (("old", -1), ("new", 1)):
            sibling = f'SELECT 1 FROM {table} WHERE pathid = m.{path} AND "order" BETWEEN m.parentorder AND m.parentmax'
            for pathid, *counts in execute(
                f"""SELECT {path}, count(*),
                        count(DISTINCT iif(may_have_siblings AND EXISTS ({sibling}), NULL, parentorder)),
                        count(*) - count(value)
                    FROM {_MOVED} m GROUP BY 1"""
            ):
                work.counts.add(pathid, *(sign * count for count in counts))
        execute(f"INSERT INTO {table} (pathid, {_REST}) SELECT new, {_REST} FROM {_MOVED} ORDER BY 1, 2")

    def _move_split_passages(self) -> None:
        """These are all that the word index knows of paths."""
        split, execute = fulltext_layout.SPLIT, self._work.connection.execute
        execute(
            f"""INSERT OR IGNORE INTO {split} SELECT new, m."order" FROM {_MOVED} m
                CROSS JOIN {split} s ON s.pathid = m.old AND s."order" = m."order" """
        )
        execute(f'DELETE FROM {split} WHERE (pathid, "order") IN (SELECT old, "order" FROM {_MOVED} WHERE old <> new)')
