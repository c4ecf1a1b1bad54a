"""The register: a sharded store's documents, in an SQLite file that never changes and so is read without locks."""

import os
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from xmlrel.storage.file.connection import MEMORY, connect, translate
from xmlrel.storage.file.damage import DamageError
from xmlrel.storage.reads.cursors import END
from xmlrel.storage.reads.documents import with_slashes
from xmlrel.storage.reads.pieces import whole_of

_WORTH_COPYING = 256_000
"""A register of fewer bytes is read whole, and holds no file open. More makes opening a store slower."""
_BATCH = 2_000
_TABLE = """CREATE TABLE document (
    position INTEGER PRIMARY KEY, name TEXT, shard TEXT, docid INTEGER, "order" INTEGER, maxorder INTEGER,
    elements INTEGER, source TEXT, start INTEGER, backwards TEXT, whole TEXT, run_end INTEGER
)"""
"""`backwards` is the name reversed, so that one index finds whole names and their endings. `whole` is what
comes before a name's last #."""
_SOURCE = r"replace(source, '\', '/')"
_INDEXES = ("(backwards)", f"({_SOURCE})", "(shard, docid)", "(whole, shard) WHERE whole IS NOT NULL")
_ENTRY = 'name, shard, docid, "order", maxorder, elements, source, start'


class Entry(NamedTuple):
    """A document. `order` and `maxorder` are its numbers in its shard, and `start` its order in the whole."""

    name: str
    shard: str
    docid: int
    order: int
    maxorder: int
    elements: int
    source: str | None
    start: int = 0


class Place(NamedTuple):
    """Where a document stands in the whole store."""

    position: int
    """Its number in load order, from 0."""
    offset: int
    """What to add to its nodes' numbers to get those of the whole."""
    run_end: int
    """The docid of its shard's last document before another shard has one."""


class Register:
    """Each look-up goes by an index. Entries come in load order. Any thread may ask.

    An open file can still be read after a later write has deleted it. Where it cannot, as from another machine,
    asking is an error.
    """

    def __init__(self, connection: sqlite3.Connection, name: str) -> None:
        self._connection, self._name, self._lock = connection, name, threading.Lock()

    @classmethod
    def open(cls, path: Path) -> "Register":
        size = path.stat().st_size
        connection = connect(str(path), "mode=ro&immutable=1", 0)
        if size < _WORTH_COPYING:
            with closing(connection) as file:
                file.backup(connection := connect(MEMORY, "", 0))
        return cls(connection, str(path))

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> "Register":
        _fill(connection := connect(MEMORY, "", 0), entries)
        return cls(connection, "the manifest")

    def __iter__(self) -> Iterator[Entry]:
        size = len(self)
        for start in range(0, size, _BATCH):
            entries = self._select("position >= ? AND position < ?", start, start + _BATCH)
            if len(entries) != min(_BATCH, size - start):  # A write would drop the documents that are not listed.
                raise DamageError("a document is missing from the list", self._name)
            yield from entries

    def __len__(self) -> int:
        return int(self._ask("SELECT coalesce(max(position) + 1, 0) FROM document")[0][0])

    def first(self, count: int) -> list[Entry]:
        return self._select("position < ?", count)

    def named(self, name: str) -> list[Entry]:
        found = self._select("backwards = ?", name[::-1])
        if any(entry.name != name for entry in found):
            raise DamageError(f"the entry for {name} has another name", self._name)
        return found

    def ending(self, name: str) -> list[Entry]:
        """Those whose names are a folder's, a slash, and this."""
        return self._select("backwards >= ? AND backwards < ?", name[::-1] + "/", name[::-1] + "0")

    def loaded_from(self, path: str) -> list[Entry]:
        found = self._select(f"{_SOURCE} = ?", path.replace("\\", "/"))
        return [entry for entry in found if with_slashes(entry.source or "") == with_slashes(path)]

    def homes(self, whole: str) -> list[str]:
        """The shards that may have pieces of it."""
        return [shard for (shard,) in self._ask("SELECT DISTINCT shard FROM document WHERE whole = ?", whole)]

    def shards(self) -> list[str]:
        return [shard for (shard,) in self._ask("SELECT DISTINCT shard FROM document")]

    def problems(self) -> Iterator[str]:
        """The faults that the register shows by itself."""
        entries = list(self)
        if self._ask("SELECT * FROM document ORDER BY position") != list(_rows(entries)):
            yield "the register has columns that do not follow from its documents"
        if len({entry.name for entry in entries}) < len(entries):
            yield "the register lists two documents of one name"
        end = 0
        for entry in entries:
            if entry.start <= end:
                yield f"in the register, {entry.name} starts before the end of the document before it"
            end = entry.start + entry.maxorder - entry.order

    def in_shard(self, shard: str) -> list[Entry]:
        return self._select("shard = ?", shard)

    def entry(self, shard: str, docid: int) -> Entry:
        if found := self._select("shard = ? AND docid = ?", shard, docid):
            return found[0]
        raise _unlisted(shard)

    def place(self, shard: str, docid: int) -> Place:
        """That of the shard's first document from `docid` on."""
        where = "shard = ? AND docid >= ? ORDER BY docid LIMIT 1"
        found = self._ask(f'SELECT position, start - "order", run_end FROM document WHERE {where}', shard, docid)
        if not found or not all(type(number) is int for number in (docid, *found[0])):
            raise _unlisted(shard)
        if (place := Place._make(found[0])).run_end < docid:  # Its shard's turn would never end.
            raise _unlisted(shard)
        return place

    def _select(self, where: str, *parameters: object) -> list[Entry]:
        rows = self._ask(f"SELECT {_ENTRY} FROM document WHERE {where} ORDER BY +position", *parameters)
        return list(map(self._validated, rows))

    def _validated(self, row: tuple[Any, ...]) -> Entry:
        name, shard, docid, order, maxorder, elements, source, start = row
        has_numbers = type(docid) is type(order) is type(maxorder) is type(elements) is type(start) is int
        has_texts = type(name) is type(shard) is str and isinstance(source, str | None)
        if not has_numbers or not has_texts or not 0 < order < maxorder < END or not 0 < start < END:
            raise DamageError(f"the entry for {name!r} has a value of the wrong type or out of range", self._name)
        return Entry._make(row)

    def _ask(self, sql: str, *parameters: object) -> list[Any]:
        try:
            with self._lock:
                return self._connection.execute(sql, parameters).fetchall()
        except sqlite3.Error as error:
            raise translate(error, self._name) from None


def write_register(path: Path, entries: Sequence[Entry]) -> None:
    """It needs no journal, since it means nothing until a manifest names it."""
    with closing(connect(str(path), "mode=rwc", 0)) as connection:
        connection.execute("PRAGMA journal_mode = OFF")
        _fill(connection, entries)
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _unlisted(shard: str) -> DamageError:
    return DamageError(f"the shard {shard} has a document that the manifest does not list")


def _rows(entries: Sequence[Entry]) -> Iterator[tuple[object, ...]]:
    runs = (list(run) for _, run in groupby(entries, attrgetter("shard")))
    rows = ((*entry, entry.name[::-1], whole_of(entry.name) or None, run[-1].docid) for run in runs for entry in run)
    return ((position, *row) for position, row in enumerate(rows))


def _fill(connection: sqlite3.Connection, entries: Sequence[Entry]) -> None:
    connection.execute("BEGIN")
    connection.execute(_TABLE)
    connection.executemany(f"INSERT INTO document VALUES (?{', ?' * 11})", _rows(entries))
    for number, columns in enumerate(_INDEXES):
        connection.execute(f"CREATE INDEX lookup_{number} ON document {columns}")
    connection.execute("COMMIT")
