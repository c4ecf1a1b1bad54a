"""Give elements and attributes other names, which moves their whole subtrees to other label paths.

No number changes. Renamed nodes may nest, so their subtrees are divided into ranges that do not overlap, and each
range belongs to the innermost renamed node around it. That node's old and new paths are called a *move*, and decide the
new path of every node in the range.
"""

from typing import NamedTuple

from xmlrel.model import DOCUMENT_PATH, Label
from xmlrel.shredding.shredder import PathIdAllocator
from xmlrel.storage import fulltext_layout
from xmlrel.storage.edit.shred_fragments import paths_only
from xmlrel.storage.edit.worklists import PendingWork, Worklist
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.file.damage import DamageError
from xmlrel.storage.fulltext.paragraphs import is_paragraph
from xmlrel.storage.reads.neighbours import StoredNode
from xmlrel.storage.writes.path_counts import PathCounts, add_paths

_RANGES = Worklist("renamed_range", "(low INTEGER PRIMARY KEY, high INTEGER, move INTEGER)")
"""The ranges of `order` numbers whose nodes change paths, each with the number of its move."""
_PATH_MAP = Worklist("path_map", "(move INTEGER, old INTEGER, new INTEGER, PRIMARY KEY (move, old)) WITHOUT ROWID")
"""For each move, the new path of each old one."""
_UNCHANGED_COLUMNS = ('"order"', "docid", "maxorder", "depth", "parentorder", "parentmax", "gdorder", "value")
_UNCHANGED = ", ".join(_UNCHANGED_COLUMNS)
_MOVING_ROWS = Worklist("moved", f"(old INTEGER, new INTEGER, may_have_siblings, {_UNCHANGED})")
"""Rows of Element or Attribute on their way from one path to another.

A node whose parent begins in the same range moves with all its siblings, so it leaves none behind and finds none.
"""

_ELEMENTS_IN_RANGES = f'{_RANGES} s CROSS JOIN Element t INDEXED BY element_order ON t."order" BETWEEN low AND high'
_VALUES_IN_RANGES = f'{_RANGES} s CROSS JOIN Value v ON v."order" BETWEEN low AND high'
_ATTRIBUTES_IN_RANGES = f'{_VALUES_IN_RANGES} CROSS JOIN Attribute t ON t.pathid = v.pathid AND t."order" = v."order"'
_MOVE_VALUES = f"""
    UPDATE Value SET pathid = (
        SELECT new FROM {_PATH_MAP} WHERE old = pathid AND move = (
            SELECT move FROM {_RANGES} WHERE low <= "order" ORDER BY low DESC LIMIT 1)
    ) WHERE "order" IN (SELECT v."order" FROM {_VALUES_IN_RANGES})"""
"""Gives each row of Value in a range the path that the range's move maps it to. The path is no part of its key."""


class _OpenNode(NamedTuple):
    """A renamed node whose subtree has not yet been divided into ranges to its end."""

    maxorder: int
    move: int


class SubtreeRename:
    """Collects nodes and their new labels, which must come in document order, and changes nothing until `finish`.

    The constructor creates temporary tables, so it must run before the query for those nodes is begun.
    """

    def __init__(self, connection: Connection, catalog: Catalog) -> None:
        self._work = PendingWork(connection, (_RANGES, _PATH_MAP))
        self._catalog = catalog
        self._path_ids = PathIdAllocator(catalog.path_ids)
        self._moves: dict[tuple[int, int], int] = {}
        """The number of the move for each pair of an old path and a new one."""
        self._path_maps: list[dict[int, int]] = []
        """For each move, the new path of each old one, as far as that has been needed."""
        self._open_nodes: list[_OpenNode] = []
        self._range_start = 0
        """The first number that is in no range yet."""
        self._changes_paragraphs = False
        """Whether an element becomes a paragraph or ceases to be one. That is rare, and the word index is refilled."""

    @property
    def counts(self) -> PathCounts:
        """The changes to the counts of the label paths, which are complete after `finish`."""
        return self._work.counts

    def rename(self, node: StoredNode, label: Label) -> None:
        """Give an element or an attribute a new label."""
        self._add_ranges_before(node.order)
        info = self._catalog[node.pathid]
        parent_path = info.parent or DOCUMENT_PATH
        if self._open_nodes:
            parent_path = self._new_path(self._open_nodes[-1].move, parent_path)
        new_path = self._path_ids.id(parent_path, label, info.depth)
        if new_path == node.pathid:
            return
        if (node.pathid, new_path) not in self._moves:
            self._moves[node.pathid, new_path] = len(self._path_maps)
            self._path_maps.append({node.pathid: new_path})
            self._changes_paragraphs |= is_paragraph(label) != is_paragraph(info.label)
        self._open_nodes.append(_OpenNode(node.maxorder, self._moves[node.pathid, new_path]))

    def finish(self) -> None:
        """Move the rows, and update the counts and any word index. No statement may be half read."""
        if not self._moves:
            return
        work = self._work
        if self._open_nodes:
            self._add_ranges_before(self._open_nodes[0].maxorder + 1)
        work.flush()
        has_word_index = fulltext_layout.exists(work.connection)
        if has_word_index:
            from xmlrel.storage.fulltext import build

            build.prepare_for_write(work.connection)
        self._map_paths()

        self._move_rows("Element", _ELEMENTS_IN_RANGES)
        work.clear(_MOVING_ROWS)
        self._move_rows("Attribute", _ATTRIBUTES_IN_RANGES)
        work.clear(_MOVING_ROWS)
        work.connection.execute(_MOVE_VALUES)

        work.counts.write(work.connection)
        work.clear(*work.used)
        if has_word_index and self._changes_paragraphs:
            build.refill(work.connection)

    def _add_ranges_before(self, number: int) -> None:
        """List the ranges that end before a number, and leave open only the renamed nodes around that number."""
        while self._open_nodes:
            maxorder, move = self._open_nodes[-1]
            high = min(maxorder, number - 1)
            if self._range_start <= high:
                self._work.add_row(_RANGES, "VALUES (?, ?, ?)", self._range_start, high, move)
            if maxorder >= number:
                break
            self._range_start = maxorder + 1
            self._open_nodes.pop()
        self._range_start = number

    def _new_path(self, move: int, old_path: int) -> int:
        """Return the path to which a move takes another. `old_path` must be, or extend, the move's own old path."""
        path_map = self._path_maps[move]
        unmapped = []
        while old_path not in path_map:
            if old_path == DOCUMENT_PATH:
                raise DamageError("a node's path does not extend that of the element around it")
            unmapped.append(old_path)
            old_path = self._catalog[old_path].parent or DOCUMENT_PATH
        new_path = path_map[old_path]
        for pathid in reversed(unmapped):
            info = self._catalog[pathid]
            new_path = self._path_ids.id(new_path, info.label, info.depth)
            path_map[pathid] = new_path
        return new_path

    def _map_paths(self) -> None:
        """Fill `_PATH_MAP` for every path in the ranges, and add the new paths to Path.

        The nodes that have rows only in Value are counted here too.
        """
        work = self._work
        execute = work.connection.execute
        for move, old_path in execute(f"SELECT DISTINCT move, pathid FROM {_ELEMENTS_IN_RANGES}").fetchall():
            work.add_row(_PATH_MAP, "VALUES (?, ?, ?)", move, old_path, self._new_path(move, old_path))
        value_counts = execute(f"SELECT move, pathid, count(*) FROM {_VALUES_IN_RANGES} GROUP BY 1, 2").fetchall()
        for move, old_path, nodes in value_counts:
            new_path = self._new_path(move, old_path)
            work.add_row(_PATH_MAP, "VALUES (?, ?, ?)", move, old_path, new_path)
            if self._catalog.table(old_path) == "Value":
                work.counts.add(old_path, -nodes)
                work.counts.add(new_path, nodes)
        work.flush()
        add_paths(work.connection, paths_only(self._path_ids.new))

    def _move_rows(self, table: str, rows_in_ranges: str) -> None:
        """Take the rows of one table out into `_MOVING_ROWS`, count them, and put them back on their new paths."""
        execute = self._work.connection.execute
        columns = ", ".join(f"t.{column}" for column in _UNCHANGED_COLUMNS)
        self._work.fill(
            _MOVING_ROWS,
            f"""SELECT r.old, r.new, t.parentorder < low, {columns} FROM {rows_in_ranges}
                CROSS JOIN {_PATH_MAP} r ON r.move = s.move AND r.old = t.pathid""",
        )
        execute(f'DELETE FROM {table} WHERE (pathid, "order") IN (SELECT old, "order" FROM {_MOVING_ROWS})')
        self._count_moving_rows(table, "old", sign=-1)
        self._count_moving_rows(table, "new", sign=1)
        execute(
            f"INSERT INTO {table} (pathid, {_UNCHANGED}) SELECT new, {_UNCHANGED} FROM {_MOVING_ROWS} ORDER BY 1, 2"
        )

    def _count_moving_rows(self, table: str, path_column: str, *, sign: int) -> None:
        """Subtract the moving rows from the counts of their old paths, or add them to those of their new ones.

        A parent is counted only if it has no child that stays on the path. The moving rows must be out of the table, so
        that any child which is found there is one that stays.
        """
        staying_sibling = (
            f'SELECT 1 FROM {table} WHERE pathid = m.{path_column} AND "order" BETWEEN m.parentorder AND m.parentmax'
        )
        tallies = self._work.connection.execute(
            f"""SELECT {path_column}, count(*),
                    count(DISTINCT iif(may_have_siblings AND EXISTS ({staying_sibling}), NULL, parentorder)),
                    count(*) - count(value)
                FROM {_MOVING_ROWS} m GROUP BY 1"""
        )
        for pathid, nodes, parents, spilled in tallies:
            self._work.counts.add(pathid, sign * nodes, sign * parents, sign * spilled)
