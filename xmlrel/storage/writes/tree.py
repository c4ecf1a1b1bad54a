"""The steps that every edit is made of, each of which keeps the tables true.

Two things are put off until `finish`, so that the nodes which an edit matched stay the same nodes while it
runs: merging text nodes that have become neighbours, and the copy of text in each changed parent's row.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import cast

from lxml import etree

from xmlrel.errors import EditError
from xmlrel.model import DOCUMENT_PATH, GAP, INLINE_LIMIT, MAX_DEPTH, Kind, Label
from xmlrel.shredding.messages import ROW_WIDTH, Rows
from xmlrel.shredding.shredder import PathNumbers, Shredder
from xmlrel.storage.file.catalog import Catalog, PathInfo, id_list
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.file.temporary import temporary
from xmlrel.storage.reads.places import Places, Stored
from xmlrel.storage.writes.paths import PathCounts, add_paths, delete_range
from xmlrel.storage.writes.renumbering import make_room

_STEP = GAP // 4
"""Inserted nodes are closer than loaded ones, so that the room made for them lasts longer."""
_LISTS = _TARGET, _SEAM, _CHANGED = temporary("target"), temporary("seam"), temporary("changed")
"""Temporary tables of numbers: the matches still to do, texts that may now follow a text, and changed parents."""


class Tree:
    """The stored documents as one edit changes them. The tables are true again only after `finish`."""

    def __init__(self, connection: Connection, catalog: Catalog) -> None:
        self.connection = connection
        self.places = Places(connection, catalog)
        self._numbers = PathNumbers(catalog.path_ids)
        self.counts = PathCounts()
        for table in _LISTS:
            connection.execute(f"CREATE TEMP TABLE IF NOT EXISTS {table} (number INTEGER)")
            connection.execute(f"CREATE INDEX IF NOT EXISTS temp.{table}_number ON {table} (number)")

    def targets(self, orders: Iterable[float]) -> Iterator[Stored]:
        """Yield the nodes last first, each as it is by then. So a match is edited before any that holds it."""
        self.connection.executemany(f"INSERT INTO temp.{_TARGET} VALUES (?)", zip(orders))
        return self._drain(_TARGET)

    def insert(self, parent: Stored, low: int, content: etree._Element, *, keeps_right: bool) -> None:
        """Put the content of an element after the token `low`.

        `keeps_right` leaves the free numbers before it, which is where the same edit would insert next time.
        """
        shredder = Shredder(self._numbers, 0, parent.pathid, self.places.paths[parent.pathid].depth)
        shredder.fragment(content)
        self._place(parent, low, shredder.take(), keeps_right)

    def add_attribute(self, owner: Stored, label: Label, value: str) -> None:
        pathid = self._numbers.id(owner.pathid, label, self.places.paths[owner.pathid].depth + 1)
        new_paths, self._numbers.new = self._numbers.new, []
        row = [GAP, GAP, 0, None, 1, _inline(value)]
        rows = Rows(new_paths, [GAP, pathid, value], row, [(pathid, 1, 1, row[-1] is None)], [])
        self._place(owner, self.places.start_tag_end(owner), rows, keeps_right=False)

    def delete(self, node: Stored, parent: Stored) -> None:
        self._delete(parent, node.order, node.maxorder, node.pathid)
        if self.places.kind(node) in ("element", "attribute") and self.places.has_child(parent, node.pathid):
            self.counts.add(node.pathid, parents=1)

    def empty(self, element: Stored) -> int:
        """Delete an element's content, and return the token after which it stood."""
        low = self.places.start_tag_end(element)
        self._delete(element, low + 1, element.maxorder - 1, element.pathid)
        return low

    def set_value(self, node: Stored, value: str) -> None:
        self.connection.execute('UPDATE Value SET value = ? WHERE "order" = ?', (value, node.order))
        if self.places.kind(node) == "attribute":
            self._set_copy("Attribute", node, _inline(node.value or ""), _inline(value))
        else:
            self._note(_CHANGED, self.places.parent(node).order)

    def finish(self) -> None:
        for node in self._drain(_SEAM):
            self._merge_with_previous(node)
        for node in self._drain(_CHANGED):
            if self.places.kind(node) == "element":
                self._set_copy("Element", node, node.value, self._copy_of(node))
        self.counts.write(self.connection)

    def _drain(self, table: str) -> Iterator[Stored]:
        while (number := self.places.one(f"SELECT max(number) FROM temp.{table}")) is not None:
            self.connection.execute(f"DELETE FROM temp.{table} WHERE number = ?", (number,))
            if node := self.places.node(number):
                yield node

    def _note(self, table: str, number: int | None) -> None:
        if number is not None:
            self.connection.execute(f"INSERT INTO temp.{table} VALUES (?)", (number,))

    def _note_seam(self, after: int) -> None:
        self._note(_SEAM, self.places.one('SELECT min("order") FROM Value WHERE "order" > ?', after))

    def _delete(self, parent: Stored, low: int, high: int, top: int) -> None:
        self._count_elements(
            parent, -self.places.one('SELECT count(*) FROM Element WHERE "order" BETWEEN ? AND ?', low, high)
        )
        delete_range(self.connection, low, high, top, self.counts)
        self._note_seam(high)
        self._note(_CHANGED, parent.order)

    def _count_elements(self, node: Stored, change: int) -> None:
        if change:
            self.connection.execute("UPDATE Document SET elements = elements + ? WHERE docid = ?", (change, node.docid))

    def _place(self, parent: Stored, low: int, rows: Rows, keeps_right: bool) -> None:
        """Write rows that are numbered from 0, with 0 for their parent."""
        places = self.places
        add_paths(self.connection, rows)
        for pathid, above, kind, prefix, local, uri, depth in rows.paths:
            places.add_path(pathid, PathInfo(Label(cast(Kind, kind), prefix, local, uri), above, depth, 0, 0, 0))
            if kind == "element" and depth >= MAX_DEPTH:
                raise EditError(f"elements would be nested more than {MAX_DEPTH:,} deep, which is the limit")
        tokens = sorted({*rows.values[0::3], *rows.nodes[0::ROW_WIDTH], *rows.nodes[1::ROW_WIDTH]})
        if not tokens:
            return
        if (high := places.token_after(low, parent)) - low <= len(tokens):
            parent, low = make_room(places, parent, low, len(tokens), _LISTS)
            high = places.token_after(low, parent)
        step = min(_STEP, (high - low) // (len(tokens) + 1))
        start = high - step * len(tokens) if keeps_right else low + step
        number = {token: start + step * index for index, token in enumerate(tokens)} | {0: parent.order}
        rows.fill_parentmax()
        self.counts.add_rows(rows)
        self._write_nodes(parent, rows, number)
        values = zip(map(number.get, rows.values[0::3]), rows.values[1::3], rows.values[2::3], strict=True)
        self.connection.executemany(f"INSERT INTO Value VALUES (?, {parent.docid}, ?, ?)", values)
        self._note_seam(low)
        self._note_seam(high - 1)
        self._note(_CHANGED, parent.order)

    def _write_nodes(self, parent: Stored, rows: Rows, number: dict[int, int]) -> None:
        levels = defaultdict(list)
        flat = iter(rows.nodes)
        for pathid, count, _, _ in rows.runs:
            info = self.places.paths[pathid]
            if info.parent == parent.pathid and self.places.has_child(parent, pathid):
                self.counts.add(pathid, parents=-1)
            self._count_elements(parent, count if info.label.kind == "element" else 0)
            for _ in range(count):
                order, maxorder, above, above_max, _, value = (next(flat) for _ in range(ROW_WIDTH))
                row = (pathid, number[order], parent.docid, number[maxorder], info.depth, number[above])
                numbers = (*row, number.get(above_max, parent.maxorder))
                levels[info.depth].append((info.label.kind.title(), numbers, value))
        for depth, nodes in sorted(levels.items()):
            gdorder = self._gdorder(depth, nodes[0][1][1])
            for table, numbers, value in nodes:
                self.connection.execute(
                    f"INSERT INTO {table} VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", (*numbers, gdorder, value)
                )

    def _gdorder(self, depth: int, order: int) -> int:
        """A new node shares the gdorder of a neighbour on its level, and `order` breaks the tie."""
        document = self.places.ancestor(order, DOCUMENT_PATH)
        neighbour = self._on_level(depth, document.order, order, last=True) or self._on_level(
            depth, order, document.maxorder
        )
        return neighbour or (self._on_level(depth - 1, document.order, document.maxorder, last=True) or 0) + 1

    def _on_level(self, depth: int, low: int, high: int, last: bool = False) -> int | None:
        found = []
        for table in ("Element", "Attribute"):
            paths = self.places.level_paths(depth, table.lower())
            sql = f"""SELECT "order", gdorder FROM {table} INDEXED BY sqlite_autoindex_{table}_1
                      WHERE pathid IN ({id_list(paths)}) AND "order" BETWEEN ? AND ?
                      ORDER BY 1 {"DESC" * last} LIMIT 1"""
            found += self.connection.execute(sql, (low, high)).fetchall() if paths else []
        return (max if last else min)(found)[1] if found else None

    def _merge_with_previous(self, node: Stored) -> None:
        """Two texts on one path, with no token between them, are neighbours."""
        if self.places.kind(node) != "text":
            return
        previous = self.places.node(self.places.token_before(node.order))
        if previous and previous.pathid == node.pathid:
            self.connection.execute(
                'UPDATE Value SET value = value || ? WHERE "order" = ?', (node.value, previous.order)
            )
            self.connection.execute('DELETE FROM Value WHERE "order" = ?', (node.order,))
            self.counts.add(node.pathid, -1)

    def _copy_of(self, element: Stored) -> str | None:
        first = self.places.token_after(self.places.start_tag_end(element), element)
        if first == element.maxorder:
            return ""
        node = self.places.node(first)
        is_alone = (
            node and self.places.kind(node) == "text" and self.places.token_after(first, element) == element.maxorder
        )
        return _inline(node.value or "") if node and is_alone else None

    def _set_copy(self, table: str, node: Stored, old: str | None, new: str | None) -> None:
        if new != old:
            self.connection.execute(
                f'UPDATE {table} SET value = ? WHERE pathid = ? AND "order" = ?', (new, node.pathid, node.order)
            )
            self.counts.add(node.pathid, spilled=(new is None) - (old is None))


def _inline(text: str) -> str | None:
    return text if len(text) <= INLINE_LIMIT else None
