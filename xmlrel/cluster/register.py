"""The register: the list of a sharded store's documents, in an SQLite file that never changes and needs no locks."""

import os
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, Self

from xmlrel.storage.file.connection import MEMORY, connect, translate_error
from xmlrel.storage.file.damage import DamageError
from xmlrel.storage.reads.cursors import END
from xmlrel.storage.reads.documents import with_slashes
from xmlrel.storage.reads.pieces import unsplit_name_of

_BYTES_READ_INTO_MEMORY = 256_000
"""A smaller register is copied into memory, and holds no file open. More makes opening a store slower."""
_ENTRIES_PER_READ = 2_000

_CREATE_TABLE = """CREATE TABLE document (
    position INTEGER PRIMARY KEY, name TEXT, shard TEXT, docid INTEGER, "order" INTEGER, maxorder INTEGER,
    elements INTEGER, source TEXT, start INTEGER, backwards TEXT, whole TEXT, run_end INTEGER
)"""
"""`backwards` is the name reversed, so that one index finds both whole names and their endings. `whole` is what comes
before a name's last #. `DocumentPosition` explains `position` and `run_end`, and `RegisterEntry` the others."""
_INSERT = "INSERT INTO document VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
_SOURCE_WITH_SLASHES = r"replace(source, '\', '/')"
_INDEXES = ("(backwards)", f"({_SOURCE_WITH_SLASHES})", "(shard, docid)", "(whole, shard) WHERE whole IS NOT NULL")
_ENTRY_COLUMNS = 'name, shard, docid, "order", maxorder, elements, source, start'


class RegisterEntry(NamedTuple):
    """One document of a sharded store. `docid`, `order` and `maxorder` are its numbers within its shard."""

    name: str
    shard: str
    """The name of the shard's file."""
    docid: int
    order: int
    maxorder: int
    elements: int
    source: str | None
    start: int = 0
    """The order number that it would have in a single store of all the documents. 0 until it is committed."""

    @property
    def is_committed(self) -> bool:
        """Whether the document was in the store before the write that is going on."""
        return self.start != 0

    @property
    def end(self) -> int:
        """The `maxorder` that it would have in a single store."""
        return self.start + self.maxorder - self.order


class DocumentPosition(NamedTuple):
    """Where a document stands in the whole store."""

    position: int
    """Its number in load order, from 0."""
    offset: int
    """What to add to its nodes' order numbers to get those of the whole store."""
    run_end: int
    """The docid of the last document that follows it in load order before another shard has one."""


class Register:
    """Finds documents, each time by an index, and gives them in load order. Any thread may use it.

    An open register can still be read after a later write has deleted its file. Where it cannot, as from another
    machine, a look-up is an error.
    """

    def __init__(self, connection: sqlite3.Connection, name: str) -> None:
        """`name` is what messages call the register."""
        self._connection = connection
        self._name = name
        self._lock = threading.Lock()

    @classmethod
    def open(cls, path: Path) -> Self:
        size = path.stat().st_size
        on_disk = connect(str(path), "mode=ro&immutable=1", 0)
        if size >= _BYTES_READ_INTO_MEMORY:
            return cls(on_disk, str(path))
        with closing(on_disk):
            in_memory = connect(MEMORY, "", 0)
            on_disk.backup(in_memory)
        return cls(in_memory, str(path))

    @classmethod
    def in_memory(cls, entries: Sequence[RegisterEntry]) -> Self:
        """Return a register of the entries that a manifest lists itself."""
        connection = connect(MEMORY, "", 0)
        _create(connection, entries)
        return cls(connection, "the manifest")

    def __iter__(self) -> Iterator[RegisterEntry]:
        size = len(self)
        for start in range(0, size, _ENTRIES_PER_READ):
            end = min(start + _ENTRIES_PER_READ, size)
            entries = self._select("position >= ? AND position < ?", start, end)
            if len(entries) != end - start:  # A write would drop the documents that are not listed.
                raise DamageError("a document is missing from the list", self._name)
            yield from entries

    def __len__(self) -> int:
        [(size,)] = self._fetch("SELECT coalesce(max(position) + 1, 0) FROM document")
        return int(size)

    def first(self, count: int) -> list[RegisterEntry]:
        return self._select("position < ?", count)

    def named(self, name: str) -> list[RegisterEntry]:
        """Return the document that has exactly this name, in a list that is empty if there is none."""
        entries = self._select("backwards = ?", name[::-1])
        if any(entry.name != name for entry in entries):
            raise DamageError(f"the entry for {name} has another name", self._name)
        return entries

    def ending_with(self, name: str) -> list[RegisterEntry]:
        """Return the documents whose names end with a slash and this name."""
        backwards = name[::-1]
        return self._select("backwards >= ? AND backwards < ?", backwards + "/", backwards + "0")  # "0" follows "/".

    def loaded_from(self, path: str) -> list[RegisterEntry]:
        """Return the documents that came from the file with this absolute path."""
        candidates = self._select(f"{_SOURCE_WITH_SLASHES} = ?", path.replace("\\", "/"))
        return [entry for entry in candidates if with_slashes(entry.source or "") == with_slashes(path)]

    def in_shard(self, shard: str) -> list[RegisterEntry]:
        return self._select("shard = ?", shard)

    def shards(self) -> list[str]:
        return [shard for (shard,) in self._fetch("SELECT DISTINCT shard FROM document")]

    def shards_with_pieces_of(self, name: str) -> list[str]:
        """Return the shards that have documents named like the pieces of this one."""
        return [shard for (shard,) in self._fetch("SELECT DISTINCT shard FROM document WHERE whole = ?", name)]

    def entry(self, shard: str, docid: int) -> RegisterEntry:
        """Return the entry for one of a shard's documents."""
        if entries := self._select("shard = ? AND docid = ?", shard, docid):
            return entries[0]
        raise _unlisted_document(shard)

    def position(self, shard: str, docid: int) -> DocumentPosition:
        """Return the position of the shard's first document whose docid is at least this."""
        where = "shard = ? AND docid >= ? ORDER BY docid LIMIT 1"
        rows = self._fetch(f'SELECT position, start - "order", run_end FROM document WHERE {where}', shard, docid)
        if not rows or not all(type(number) is int for number in (docid, *rows[0])):
            raise _unlisted_document(shard)
        position = DocumentPosition._make(rows[0])
        if position.run_end < docid:  # A merge of the shards' results would never get past this document.
            raise _unlisted_document(shard)
        return position

    def problems(self) -> Iterator[str]:
        """Yield the faults that the register shows without a look at the shards."""
        entries = list(self)
        if self._fetch("SELECT * FROM document ORDER BY position") != list(_table_rows(entries)):
            yield "the register has columns that do not follow from its documents"
        if len({entry.name for entry in entries}) < len(entries):
            yield "the register lists two documents of one name"
        previous_end = 0
        for entry in entries:
            if entry.start <= previous_end:
                yield f"in the register, {entry.name} starts before the end of the document before it"
            previous_end = entry.end

    def _select(self, where: str, *parameters: object) -> list[RegisterEntry]:
        # The + keeps SQLite from scanning the table to spare a sort.
        rows = self._fetch(f"SELECT {_ENTRY_COLUMNS} FROM document WHERE {where} ORDER BY +position", *parameters)
        return list(map(self._checked_entry, rows))

    def _checked_entry(self, row: tuple[Any, ...]) -> RegisterEntry:
        name, shard, docid, order, maxorder, elements, source, start = row
        has_numbers = type(docid) is type(order) is type(maxorder) is type(elements) is type(start) is int
        has_texts = type(name) is type(shard) is str and isinstance(source, str | None)
        is_valid = has_numbers and has_texts and 0 < order < maxorder < END and 0 < start < END
        if not is_valid:
            raise DamageError(f"the entry for {name!r} has a value of the wrong type or out of range", self._name)
        return RegisterEntry._make(row)

    def _fetch(self, sql: str, *parameters: object) -> list[Any]:
        try:
            with self._lock:
                return self._connection.execute(sql, parameters).fetchall()
        except sqlite3.Error as error:
            raise translate_error(error, self._name) from None


def write_register(path: Path, entries: Sequence[RegisterEntry]) -> None:
    """Write a new register, and flush it to the disk."""
    with closing(connect(str(path), "mode=rwc", 0)) as connection:
        connection.execute("PRAGMA journal_mode = OFF")  # The file means nothing until a manifest names it.
        _create(connection, entries)
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _create(connection: sqlite3.Connection, entries: Sequence[RegisterEntry]) -> None:
    """Make and fill the table and its indexes in an empty database."""
    connection.execute("BEGIN")
    connection.execute(_CREATE_TABLE)
    connection.executemany(_INSERT, _table_rows(entries))
    for number, columns in enumerate(_INDEXES):
        connection.execute(f"CREATE INDEX lookup_{number} ON document {columns}")
    connection.execute("COMMIT")


def _table_rows(entries: Sequence[RegisterEntry]) -> Iterator[tuple[object, ...]]:
    """Yield the row of each entry, with the columns that are derived from the entries."""
    position = 0
    for _, group in groupby(entries, attrgetter("shard")):
        run = list(group)
        run_end = run[-1].docid
        for entry in run:
            yield position, *entry, entry.name[::-1], unsplit_name_of(entry.name) or None, run_end
            position += 1


def _unlisted_document(shard: str) -> DamageError:
    return DamageError(f"the shard {shard} has a document that the manifest does not list")
