"""Read the nodes of some paths in document order, a block at a time.

A cursor keeps its last few blocks and reads ahead. So a caller that asks about context nodes in document
order gets a merge join, with a statement for each block and not for each node.
"""

import heapq
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from xmlrel.errors import StoreError
from xmlrel.model import (
    DOCID,
    DOCUMENT_PATH,
    GAP,
    MAXORDER,
    ORDER,
    PARENTMAX,
    PARENTORDER,
    PATHID,
    VALUE,
    Row,
    Table,
)
from xmlrel.storage.file.catalog import id_list
from xmlrel.storage.file.damage import DamageError
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.lookups import ROW_COLUMNS

END = 1 << 62
_SMALLEST, _LARGEST = 16, 1024
"""Rows in a block. Small ones waste little on scattered look-ups; large ones spare statements in a scan."""
_KEPT_BLOCKS = 4
"""Blocks that a cursor remembers. More spares reading again when it goes back, at the cost of memory and search."""
_MANY_PATHS = 48
"""Above this, one scan in document order, passing over other paths' rows, beats merging an index range for each."""
_DENSE = 8
"""Paths with more than one row in this many of their table waste little in a scan, so fewer of them call for one."""
_ROWS_PER_USE = 32
"""Blocks grow while one is asked for once in this many of its rows. Higher reads more ahead, in fewer statements."""
_SCAN_AHEAD = 64 * GAP
"""How far past what was asked a scan looks for each row that it still has room for."""


class _Block(NamedTuple):
    """Every row from `low` to `high`."""

    low: int
    high: int
    orders: list[float]
    rows: list[Row]


class Cursor:
    """Over one table. With `paths` None, over all of it."""

    def __init__(self, snapshot: Snapshot, table: Table, paths: frozenset[int] | None) -> None:
        self._snapshot = snapshot
        self._blocks: list[_Block] = []
        self._size, self._asked = _SMALLEST, 0
        on_paths = "1" if paths is None or table == "Document" else f"pathid IN ({id_list(paths)})"
        within = '"order" BETWEEN ? AND ?'
        is_dense = snapshot.catalog.count(paths or ()) * _DENSE > snapshot.catalog.totals.get(table, 0)
        many = len(paths or ()) > (max(_MANY_PATHS // _DENSE, 1) if is_dense and table == "Element" else _MANY_PATHS)
        self._is_scan = paths is not None and (table == "Value" or many)
        if table in ("Document", "Value"):
            source = f"{table} WHERE {on_paths} AND {within}"
        elif many:
            # The keys come from a narrow list in document order, and only the wanted rows are looked up.
            keys = "Element INDEXED BY element_order" if table == "Element" else "Value"
            source = f'(SELECT pathid AS p, "order" AS o FROM {keys} WHERE +{on_paths} AND {within}) '
            source += f'CROSS JOIN {table} ON pathid = +p AND "order" = +o'
        else:
            source = f"{table} INDEXED BY sqlite_autoindex_{table}_1 WHERE {on_paths} AND {within}"
        key = "o" if many and table != "Value" else '"order"'
        self._sql = f"SELECT {ROW_COLUMNS[table]} FROM {source} ORDER BY {key}"

    def range(self, low: float, high: float, reverse: bool = False) -> Iterator[Row]:
        """Yield the rows from `low` to `high`, both included."""
        low, high = math.ceil(low), math.floor(high)
        self._asked += 1
        while low <= high:
            at = high if reverse else low
            for block in self._blocks:
                if block.low <= at <= block.high:
                    break
            else:
                block = self._read(low, high, reverse)
            start, stop = bisect_left(block.orders, low), bisect_right(block.orders, high)
            if reverse:
                yield from map(block.rows.__getitem__, range(stop - 1, start - 1, -1))
                high = block.low - 1
            else:
                yield from map(block.rows.__getitem__, range(start, stop))
                low = block.high + 1

    def _read(self, low: int, high: int, reverse: bool) -> _Block:
        at = high if reverse else low
        if at < 0 if reverse else at > END:  # No block would ever hold it.
            raise DamageError("a node's number is out of range")
        # Blocks grow while they are read to their ends or are asked often, and shrink while most of each is wasted.
        goes_on = any(at in (block.high + 1, block.low - 1) for block in self._blocks[:1])
        is_useful, self._asked = goes_on or self._asked * _ROWS_PER_USE > self._size, 0
        size = self._size = min(self._size * 2, _LARGEST) if is_useful else max(self._size // 2, _SMALLEST)
        ahead = size * _SCAN_AHEAD if self._is_scan else END
        first, last = at, min(max(high, at + ahead), END)
        rows: list[Row] = self._snapshot.execute(self._sql + " LIMIT ?", (at, last, size)).fetchall()
        if len(rows) == size:
            last = int(rows[-1][ORDER])
        if reverse:  # The context nodes still move forward, so this block reaches both ways.
            first = max(min(low, at - ahead), 0)
            before = self._snapshot.execute(self._sql + " DESC LIMIT ?", (first, at - 1, size)).fetchall()
            if len(before) == size:
                first = before[-1][ORDER]
            rows = before[::-1] + rows
        block = _Block(first, last, [row[ORDER] for row in rows], rows)
        self._blocks = [block, *self._blocks[: _KEPT_BLOCKS - 1]]
        return block


class MergedCursor:
    """Over paths of any tables."""

    def __init__(self, snapshot: Snapshot, paths: frozenset[int]) -> None:
        stored = snapshot.catalog.by_table(pathid for pathid in paths if pathid >= 0)
        self._cursors = [Cursor(snapshot, table, own) for table, own in stored.items()]

    def range(self, low: float = 0, high: float = END, reverse: bool = False) -> Iterator[Row]:
        if len(self._cursors) == 1:
            return self._cursors[0].range(low, high, reverse)
        return heapq.merge(*(cursor.range(low, high, reverse) for cursor in self._cursors), reverse=reverse)


class Navigator:
    """Finds what a row does not hold: its ancestors, its string value and its namespaces."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.catalog = snapshot, snapshot.catalog
        self._values = Cursor(snapshot, "Value", None)
        self._on_path: dict[int, Cursor] = {}
        self._declaring: dict[int, list[int]] = {}
        self._declared: dict[int, tuple[Row, list[int]]] = {}

    def ancestor(self, row: Row, pathid: int) -> Row:
        """The row's ancestor or self on a path, which must be its own or a shorter one."""
        if pathid == row[PATHID]:
            return row
        if pathid not in self._on_path:
            self._on_path[pathid] = Cursor(self.snapshot, self.catalog.table(pathid), frozenset({pathid}))
        for found in self._on_path[pathid].range(0, row[ORDER], reverse=True):
            return found
        raise StoreError(f"the store is damaged: node {row[ORDER]} lacks an ancestor. 'xmlrel check' tells more")

    def document(self, row: Row) -> Row:
        return self.ancestor(row, DOCUMENT_PATH)

    def parent_range(self, row: Row) -> Row:
        """The parent, with no promise about its value or its own parent."""
        pathid = self.catalog[row[PATHID]].parent or DOCUMENT_PATH
        if row[PARENTORDER]:
            return (row[PARENTORDER], row[PARENTMAX], pathid, row[DOCID], None, 0, 0)
        return self.ancestor(row, pathid)

    def string_value(self, row: Row) -> str:
        if (value := row[VALUE]) is not None:
            return value
        own, texts = row[PATHID], self.catalog.text_paths
        pieces = self._values.range(row[ORDER], row[MAXORDER])
        return "".join([piece[VALUE] or "" for piece in pieces if piece[PATHID] in texts or piece[PATHID] == own])

    def attributes(self, row: Row) -> Iterator[Row]:
        """An element's attributes, in the order in which they were written."""
        paths = [child for child in self.catalog.children(row[PATHID]) if self.catalog.table(child) == "Attribute"]
        sql = f"SELECT {ROW_COLUMNS['Attribute']} FROM Attribute INDEXED BY sqlite_autoindex_Attribute_1 "
        sql += f'WHERE pathid IN ({id_list(paths)}) AND "order" BETWEEN ? AND ? ORDER BY "order"'
        return self.snapshot.execute(sql, row[: MAXORDER + 1]) if paths else iter(())

    def namespaces(self, row: Row, pathid: int) -> dict[str, int]:
        """The prefixes in scope at the row's ancestor or self on a path, each with the path of its declaration."""
        catalog = self.catalog
        if pathid not in self._declaring:
            self._declaring[pathid] = [above for above in catalog.lineage(pathid) if above in catalog.declarations][
                ::-1
            ]
        scope = {catalog.label(d).local: d for above in self._declaring[pathid] for d in self.declarations(row, above)}
        return {prefix: declaration for prefix, declaration in scope.items() if catalog.label(declaration).uri}

    def declarations(self, row: Row, pathid: int) -> list[int]:
        """The paths of the declarations on the row's ancestor or self on a path, which must be one that has some."""
        possible = self.catalog.declarations[pathid]
        element, found = self._declared.get(pathid, (None, []))
        if element is not None and element[ORDER] <= row[ORDER] <= element[MAXORDER]:
            return found
        if all(self.catalog[declaration].nodes == self.catalog[pathid].nodes for declaration in possible):
            element, found = (0, END, pathid, 0, None, 0, 0), possible
        else:
            element = self.ancestor(row, pathid)
            after = (piece[PATHID] for piece in self._values.range(element[ORDER], element[MAXORDER]))
            found = list(takewhile(possible.__contains__, after))
        self._declared[pathid] = (element, found)
        return found
