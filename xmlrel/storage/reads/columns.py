"""Read one path's nodes under many rows at once, as columns, and find out what shape a table's columns must have.

Each column comes as one JSON array, which Python decodes several times faster than it fetches rows.
"""

import json
from collections.abc import Collection, Sequence
from typing import Any

from xmlrel.model import MAXORDER, ORDER, PATHID, Row
from xmlrel.storage.file.catalog import Catalog, id_list
from xmlrel.storage.file.database import Snapshot

# In the SQL here, `e` is the node that is asked about, and `v` is a node under it.
_NOT_BLANK = "trim(v.value, char(32, 9, 10, 13)) <> ''"
_INSIDE = 'v."order" BETWEEN e."order" AND e.maxorder'
_NO_LIMIT = -1


class TooMuchTextError(Exception):
    """Some rows hold at least this many characters, and must be read fewer at a time."""

    def __init__(self, characters: int) -> None:
        self.characters = characters


class ColumnReader:
    """Reads what lies under some rows, which must be of one path and in document order."""

    def __init__(self, snapshot: Snapshot, rows: Sequence[Row], most_characters: int | None = None) -> None:
        """A read that would bring the long texts to more than `most_characters` raises TooMuchTextError."""
        self.characters = 0
        """How many characters have been read."""
        self._snapshot = snapshot
        self._catalog = snapshot.catalog
        self._most_characters = most_characters
        self._parameters: tuple[Any, ...]
        if _are_consecutive(snapshot, rows):
            self._ranges_table = ""
            self._range = "? AND ?"
            self._parameters = (rows[0][ORDER], rows[-1][MAXORDER])
        else:
            self._ranges_table = "json_each(?) r CROSS JOIN"
            self._range = "CAST(r.key AS INTEGER) AND r.value"
            self._parameters = (json.dumps({row[ORDER]: row[MAXORDER] for row in rows}),)

    def read(self, pathid: int, wanted: Sequence[str]) -> list[list[Any]]:
        """Return a list for each wanted field, with an item for each node on a path, in document order.

        The fields are "order", "parent" (the parent's `order`), "text" (the string value) and "own text". That last is
        the string value of an element that has more than white space directly in it, and otherwise None.
        """
        table = self._catalog.table(pathid)
        arrays = ", ".join(f"json_group_array({self._field_sql(pathid, field)})" for field in wanted)
        nodes = f"""FROM {self._ranges_table} {table} e INDEXED BY sqlite_autoindex_{table}_1
            WHERE e.pathid = {pathid} AND e."order" BETWEEN {self._range}"""
        if self._most_characters is not None and self._catalog[pathid].spilled:
            for field in {"text", "own text"}.intersection(wanted):
                measure = f"SELECT total(length({self._field_sql(pathid, field)})) {nodes} AND e.value IS NULL"
                long_characters = int(self._snapshot.execute(measure, self._parameters).fetchone()[0])
                if long_characters and self.characters + long_characters > self._most_characters:
                    raise TooMuchTextError(self.characters + long_characters)
        columns = self._snapshot.execute(f"SELECT {arrays} {nodes}", self._parameters).fetchone()
        self.characters += sum(map(len, columns))
        return list(map(json.loads, columns))

    def _field_sql(self, pathid: int, field: str) -> str:
        match field:
            case "order":
                return 'e."order"'
            case "parent":
                return "e.parentorder"
            case "own text":
                catalog = self._catalog
                return f"iif({_has_direct_text_sql(catalog, pathid)}, {_string_value_sql(catalog, pathid)}, NULL)"
        return _string_value_sql(self._catalog, pathid)


def paths_with_direct_text(snapshot: Snapshot, elements: Collection[int]) -> set[int]:
    """Return the paths among `elements` on which some element has more than white space directly in it, in one scan."""
    catalog = snapshot.catalog
    parent_paths = {}
    for pathid in elements:
        for text_path in catalog.text_paths.intersection(catalog.children(pathid)):
            parent_paths[text_path] = pathid
    if not parent_paths:
        return set()
    outermost = 'SELECT "order", maxorder FROM Element WHERE pathid = ? ORDER BY "order" {} LIMIT 1'
    first = outermost.format("ASC")
    last = outermost.format("DESC")
    low = min(snapshot.execute(first, (pathid,)).fetchone()[ORDER] for pathid in parent_paths.values())
    high = max(snapshot.execute(last, (pathid,)).fetchone()[MAXORDER] for pathid in parent_paths.values())
    sql = f"""SELECT DISTINCT v.pathid FROM Value v
        WHERE v."order" BETWEEN ? AND ? AND v.pathid IN ({id_list(parent_paths)}) AND {_NOT_BLANK}"""
    return {parent_paths[text_path] for (text_path,) in snapshot.execute(sql, (low, high))}


def count_mixed(snapshot: Snapshot, pathid: int, among: int = _NO_LIMIT) -> int:
    """Count the elements of a path, or of its first `among`, that have both child elements and text of their own."""
    catalog = snapshot.catalog
    children = id_list(catalog.by_table(catalog.children(pathid)).get("Element", ()))
    sql = f"""SELECT count(*) FROM (SELECT * FROM Element WHERE pathid = {pathid} LIMIT {among:d}) e
        WHERE e.value IS NULL
        AND {_has_direct_text_sql(catalog, pathid)}
        AND EXISTS (SELECT 1 FROM Element v INDEXED BY element_order WHERE {_INSIDE} AND +v.pathid IN ({children}))"""
    return int(snapshot.execute(sql).fetchone()[0])


def share_a_parent(snapshot: Snapshot, siblings: Collection[int]) -> bool:
    """Whether any parent has two nodes on these paths."""
    table = snapshot.catalog.table(min(siblings))
    sql = f"SELECT count(*) > count(DISTINCT parentorder) FROM {table} WHERE pathid IN ({id_list(siblings)})"
    return bool(snapshot.execute(sql).fetchone()[0])


def _are_consecutive(snapshot: Snapshot, rows: Sequence[Row]) -> bool:
    """Whether no other node of their path lies between the rows, so that one range covers just them."""
    if len(rows) == 1:
        return True
    pathid = rows[0][PATHID]
    table = snapshot.catalog.table(pathid)
    on_path = "1" if table == "Document" else f"pathid = {pathid}"
    one_more = f'SELECT 1 FROM {table} WHERE {on_path} AND "order" BETWEEN ? AND ? LIMIT 1 OFFSET ?'
    return snapshot.execute(one_more, (rows[0][ORDER], rows[-1][MAXORDER], len(rows))).fetchone() is None


def _has_direct_text_sql(catalog: Catalog, pathid: int) -> str:
    """Return SQL for whether the element `e`, on this path, has more than white space directly in it."""
    text_paths = id_list(catalog.text_paths.intersection(catalog.children(pathid)))
    return f"EXISTS (SELECT 1 FROM Value v WHERE {_INSIDE} AND v.pathid IN ({text_paths}) AND {_NOT_BLANK})"


def _string_value_sql(catalog: Catalog, pathid: int) -> str:
    """Return SQL for the string value of the node `e`, which is on this path."""
    if not catalog[pathid].spilled:
        return "e.value"
    is_attribute = catalog.table(pathid) == "Attribute"
    text_paths = {pathid} if is_attribute else catalog.below([pathid]) & catalog.text_paths
    joined = f"SELECT group_concat(v.value, '') FROM Value v WHERE {_INSIDE} AND v.pathid IN ({id_list(text_paths)})"
    return f"coalesce(e.value, ({joined}), '')"
