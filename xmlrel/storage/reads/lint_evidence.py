"""What the indexes tell of the nodes on one element or attribute path, for the warnings of traps."""

import re
from contextlib import closing

from xmlrel.model import INDEXED_LENGTH
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.pieces import has_pieces, whole_of

WITH_EXPONENT = r"^\s*[+\-]?([0-9]+\.?[0-9]*|\.[0-9]+)[eE][+\-]?[0-9]+\s*$"
"""It reads the same in Python and in matches()."""
_is_date = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?![0-9])").match


def _value_index(snapshot: Snapshot, pathid: int) -> tuple[str, str]:
    """FROM and WHERE for the path's part of the index of values, and the key of that index."""
    if snapshot.catalog.table(pathid) == "Attribute":
        return f"FROM Attribute INDEXED BY attribute_value WHERE pathid = {pathid:d}", "value"
    source = f"FROM Element INDEXED BY element_value WHERE pathid = {pathid:d} AND value IS NOT ''"
    return source, f"substr(value, 1, {INDEXED_LENGTH})"


def value_with_exponent(snapshot: Snapshot, pathid: int) -> str | None:
    """A value such as 1.5E3. This reads the index from end to end of the values that can begin a number."""
    source, key = _value_index(snapshot, pathid)
    sql = f"SELECT value {source} AND {key} < ':' AND {key} LIKE '%e%' AND {key} NOT GLOB '*[a-df-zA-DF-Z:]*'"
    with closing(snapshot.execute(sql)) as values:
        return next((value.strip() for (value,) in values if re.match(WITH_EXPONENT, value)), None)


def date_value(snapshot: Snapshot, pathid: int) -> str | None:
    """A date, if both the least and the greatest of the values that begin with a digit are dates."""
    source, key = _value_index(snapshot, pathid)
    end = f"SELECT value {source} AND {key} >= '0' AND {key} < ':' ORDER BY {key}"
    least, greatest = snapshot.execute(f"SELECT ({end} LIMIT 1), ({end} DESC LIMIT 1)").fetchone()
    return str(least) if least and _is_date(least) and _is_date(greatest) else None


def split_document(snapshot: Snapshot, pathid: int) -> str | None:
    """The name of a document that is in several pieces, and has a node on the path."""
    sql = f"""
        SELECT name FROM xmlrel_piece CROSS JOIN Document d USING (docid) WHERE continued + unfinished AND EXISTS (
            SELECT 1 FROM {snapshot.catalog.table(pathid)} WHERE pathid = ? AND "order" BETWEEN d."order" AND d.maxorder
        ) LIMIT 1"""
    row = snapshot.execute(sql, (pathid,)).fetchone() if has_pieces(snapshot.execute) else None
    return whole_of(row[0]) if row else None


def documents_with(snapshot: Snapshot, pathid: int, most: int) -> list[str]:
    """The names of the first documents that have a node on the path, at one look-up each."""
    after = f"""SELECT docid FROM {snapshot.catalog.table(pathid)} WHERE pathid = :path AND "order" > {{}}
        ORDER BY "order" LIMIT 1"""
    sql = f"""
        WITH RECURSIVE found (id) AS (
            SELECT ({after.format(-1)}) UNION ALL
            SELECT ({after.format("d.maxorder")}) FROM found JOIN Document d ON d.docid = found.id LIMIT :most
        ) SELECT name FROM found JOIN Document ON docid = id"""
    return [name for (name,) in snapshot.execute(sql, {"path": pathid, "most": most})]
