"""Read one path's nodes under many rows at once, as columns.

Each column comes as one JSON array, which Python decodes several times faster than it fetches rows.
"""

import json
from collections.abc import Collection, Sequence
from typing import Any

from xmlrel.model import MAXORDER, ORDER, PATHID, Row
from xmlrel.storage.file.catalog import id_list
from xmlrel.storage.file.database import Snapshot

_NOT_BLANK = "trim(v.value, char(32, 9, 10, 13)) <> ''"
_INSIDE = 'v."order" BETWEEN e."order" AND e.maxorder'


class TooMuchTextError(Exception):
    """Some rows hold at least this many characters, and must be read fewer at a time."""

    def __init__(self, characters: int) -> None:
        self.characters = characters


class ColumnReader:
    """What lies under some rows, which are of one path and in document order."""

    def __init__(self, snapshot: Snapshot, rows: Sequence[Row], most_characters: int | None = None) -> None:
        """A read that would bring the long texts to more than `most_characters` raises TooMuchTextError."""
        self._most_characters = most_characters
        self._snapshot, self._catalog = snapshot, snapshot.catalog
        self.characters = 0
        """How much has been read."""
        pathid, low, high = rows[0][PATHID], rows[0][ORDER], rows[-1][MAXORDER]
        table = self._catalog.table(pathid)
        on_path = "1" if table == "Document" else f"pathid = {pathid}"
        others = f'SELECT 1 FROM {table} WHERE {on_path} AND "order" BETWEEN ? AND ? LIMIT 1 OFFSET ?'
        self._parameters: tuple[Any, ...]
        if len(rows) == 1 or not snapshot.execute(others, (low, high, len(rows))).fetchone():
            self._source, self._range, self._parameters = "", "? AND ?", (low, high)
        else:
            self._source, self._range = "json_each(?) r CROSS JOIN", "CAST(r.key AS INTEGER) AND r.value"
            self._parameters = (json.dumps({row[ORDER]: row[MAXORDER] for row in rows}),)

    def read(self, pathid: int, wanted: Sequence[str]) -> list[list[Any]]:
        """A list for each of `order`, `parent`, `text` and `own text` that is wanted, in document order.

        `own text` is the string value of an element that has more than white space directly in it, and else None.
        """
        table = self._catalog.table(pathid)
        arrays = ", ".join(f"json_group_array({self._expression(pathid, field)})" for field in wanted)
        nodes = f"""FROM {self._source} {table} e INDEXED BY sqlite_autoindex_{table}_1
            WHERE e.pathid = {pathid} AND e."order" BETWEEN {self._range}"""
        if self._most_characters is not None and self._catalog[pathid].spilled:
            for field in {"text", "own text"}.intersection(wanted):
                measure = f"SELECT total(length({self._expression(pathid, field)})) {nodes} AND e.value IS NULL"
                coming = int(self._snapshot.execute(measure, self._parameters).fetchone()[0])
                if coming and self.characters + coming > self._most_characters:
                    raise TooMuchTextError(self.characters + coming)
        found = self._snapshot.execute(f"SELECT {arrays} {nodes}", self._parameters).fetchone()
        self.characters += sum(map(len, found))
        return list(map(json.loads, found))

    def _expression(self, pathid: int, field: str) -> str:
        catalog = self._catalog
        if field in ("order", "parent"):
            return 'e."order"' if field == "order" else "e.parentorder"
        if field == "own text":
            own = id_list(catalog.text_paths.intersection(catalog.children(pathid)))
            has_text = f"EXISTS (SELECT 1 FROM Value v WHERE {_INSIDE} AND v.pathid IN ({own}) AND {_NOT_BLANK})"
            return f"iif({has_text}, {self._expression(pathid, 'text')}, NULL)"
        if not catalog[pathid].spilled:
            return "e.value"
        texts = [pathid] if catalog.table(pathid) == "Attribute" else catalog.below([pathid]) & catalog.text_paths
        pieces = f"SELECT group_concat(v.value, '') FROM Value v WHERE {_INSIDE} AND v.pathid IN ({id_list(texts)})"
        return f"coalesce(e.value, ({pieces}), '')"


def with_words(snapshot: Snapshot, elements: Collection[int]) -> set[int]:
    """Those of some paths on which an element has more than white space directly in it. It takes one scan."""
    catalog = snapshot.catalog
    texts = {child: pathid for pathid in elements for child in catalog.children(pathid) if child in catalog.text_paths}
    if not texts:
        return set()
    ends = 'SELECT "order", maxorder FROM Element WHERE pathid = ? ORDER BY "order" {} LIMIT 1'
    low = min(snapshot.execute(ends.format("ASC"), (pathid,)).fetchone()[0] for pathid in texts.values())
    high = max(snapshot.execute(ends.format("DESC"), (pathid,)).fetchone()[1] for pathid in texts.values())
    sql = f"""SELECT DISTINCT v.pathid FROM Value v
        WHERE v."order" BETWEEN ? AND ? AND v.pathid IN ({id_list(texts)}) AND {_NOT_BLANK}"""
    return {texts[text] for (text,) in snapshot.execute(sql, (low, high))}


def count_mixed(snapshot: Snapshot, pathid: int, among: int = -1) -> int:
    """How many of a path's elements, or of its first few, have both child elements and words of their own."""
    catalog = snapshot.catalog
    own = id_list(catalog.text_paths.intersection(catalog.children(pathid)))
    children = id_list(catalog.by_table(catalog.children(pathid)).get("Element", ()))
    sql = f"""SELECT count(*) FROM (SELECT * FROM Element WHERE pathid = {pathid} LIMIT {among:d}) e
        WHERE e.value IS NULL
        AND EXISTS (SELECT 1 FROM Value v WHERE {_INSIDE} AND v.pathid IN ({own}) AND {_NOT_BLANK})
        AND EXISTS (SELECT 1 FROM Element v INDEXED BY element_order WHERE {_INSIDE} AND +v.pathid IN ({children}))"""
    return int(snapshot.execute(sql).fetchone()[0])


def share_a_parent(snapshot: Snapshot, siblings: Collection[int]) -> bool:
    """Whether any parent has two nodes on these paths."""
    table = snapshot.catalog.table(min(siblings))
    sql = f"SELECT count(*) > count(DISTINCT parentorder) FROM {table} WHERE pathid IN ({id_list(siblings)})"
    return bool(snapshot.execute(sql).fetchone()[0])
