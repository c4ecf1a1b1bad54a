"""Join the records and deletions of a merge's sources with the stored records that have the same keys."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from xmlrel.storage.edit.worklists import PendingWork, Worklist
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.reads.neighbours import StoredNode, element_around

_UPDATES = Worklist("source_update", "(key TEXT UNIQUE, last INTEGER, pathid INTEGER, markup TEXT)")
"""For each key in the sources, its last record or deletion. The rowids follow the order in which keys first appeared.

`last` is that update's order in the sources, and `pathid` its path there. `markup` is NULL for a deletion.
"""
_STORED = Worklist(
    "stored_record",
    "(number INTEGER, update_id INTEGER, pathid INTEGER, PRIMARY KEY (number, update_id)) WITHOUT ROWID",
)
"""The order and the path of each stored record that has the key of an update, with that update's rowid."""
_FIRST_STORED = Worklist("first_stored", "(update_id INTEGER PRIMARY KEY, number INTEGER)")
"""For each update whose key the store has, the order of the first record with that key."""
_WORKLISTS = (_UPDATES, _STORED, _FIRST_STORED)

_ADD_UPDATE = """VALUES (?, ?, ?, ?) ON CONFLICT (key) DO UPDATE
    SET last = excluded.last, pathid = excluded.pathid, markup = excluded.markup WHERE excluded.last > last"""
"""Lists an update, in the place of any with the same key that comes earlier in the sources."""
_ADD_STORED = f"""
    SELECT {element_around("inside + 1", "path")}, s.rowid, path
    FROM (SELECT ? AS inside, ? AS path, ? AS wanted) CROSS JOIN {_UPDATES} s ON s.key = wanted"""
"""Lists the element on a path that is at or around a number, if an update has its key. It takes those three."""
_READ_MATCHES = f"""
    SELECT e."order", e.maxorder, e.pathid, e.docid, e.value, e.parentorder, e.parentmax,
        s.key, s.markup, f.number = one.number
    FROM {_STORED} f CROSS JOIN Element e ON e.pathid = f.pathid AND e."order" = f.number
    CROSS JOIN {_UPDATES} s ON s.rowid = f.update_id CROSS JOIN {_FIRST_STORED} one ON one.update_id = f.update_id
    ORDER BY f.number"""
"""Reads each listed record's row of Element beside its update, in document order."""
_FROM_NEW_RECORDS = f"FROM {_UPDATES} WHERE markup IS NOT NULL AND rowid NOT IN (SELECT update_id FROM {_FIRST_STORED})"
"""The records of the sources whose keys the store lacks."""

_KEYS_PER_LOOKUP = 5_000


class KeyMatch(NamedTuple):
    """A stored record, and the update that has its key."""

    record: StoredNode
    key: str
    new_markup: str | None
    """The record's new version, or None if it is to be deleted."""
    is_first: bool
    """Whether no earlier stored record has the same key."""


class MergeKeys:
    """The keys of one merge, in temporary tables.

    Call `add_update` for the sources, then `flush`, then `add_stored` for the store, and then `finish_matching`.
    After that, `matches` and `new_records` give the two sides of the join.
    """

    def __init__(self, connection: Connection) -> None:
        self._execute = connection.execute
        self._work = PendingWork(connection, _WORKLISTS)
        self._work.use(*_WORKLISTS)

    def add_update(self, key: str, order: float, pathid: int | None = None, markup: str | None = None) -> None:
        """Add a record of the sources, or without `markup` a deletion. For each key, the greatest `order` wins."""
        self._work.add_row(_UPDATES, _ADD_UPDATE, key, order, pathid, markup)

    def flush(self) -> None:
        """Write the updates that are still buffered."""
        self._work.flush()

    def key_batches(self) -> Iterator[list[str]]:
        """Yield the keys of the updates, sorted, in batches that suit one look-up in the value index."""
        cursor = self._execute(f"SELECT key FROM {_UPDATES} ORDER BY key")
        while rows := cursor.fetchmany(_KEYS_PER_LOOKUP):
            yield [key for (key,) in rows]

    def add_stored(self, key: str, order: float, pathid: int) -> None:
        """Add the stored record on a path that is, or contains, the node `order`, if an update has its key."""
        self._work.add_row(_STORED, _ADD_STORED, order, pathid, key)

    def finish_matching(self) -> None:
        """Work out which stored record is the first with each key. Call this after the last `add_stored`."""
        self._work.flush()
        self._work.fill(_FIRST_STORED, f"SELECT update_id, min(number) FROM {_STORED} GROUP BY update_id")

    def matches(self) -> Iterator[KeyMatch]:
        """Yield, in document order, each stored record whose key has an update."""
        rows = self._execute(_READ_MATCHES)
        return (KeyMatch(StoredNode._make(row), key, markup, is_first) for *row, key, markup, is_first in rows)

    def new_record_paths(self) -> list[int]:
        """Return the paths, in the sources, of the records whose keys the store lacks."""
        return [pathid for (pathid,) in self._execute(f"SELECT DISTINCT pathid {_FROM_NEW_RECORDS}")]

    def new_records(self, paths: Collection[int]) -> Iterator[str]:
        """Yield the markup of the records on some paths of the sources whose keys the store lacks, in source order."""
        path_list = ", ".join(map(str, paths))
        rows = self._execute(f"SELECT markup {_FROM_NEW_RECORDS} AND pathid IN ({path_list}) ORDER BY rowid")
        return (markup for (markup,) in rows)

    def any_new_key(self) -> str | None:
        """Return the key of one record that the store lacks, or None if it has them all."""
        row = self._execute(f"SELECT key {_FROM_NEW_RECORDS} LIMIT 1").fetchone()
        return row[0] if row else None

    def clear_stored(self) -> None:
        """Forget the stored records and keep the updates, so that the store can be matched again."""
        self._work.clear(_STORED, _FIRST_STORED)
        self._work.use(_STORED, _FIRST_STORED)

    def clear(self) -> None:
        """Empty the temporary tables for the next merge."""
        self._work.clear(*_WORKLISTS)
