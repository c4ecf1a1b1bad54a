"""Sorts and sets that move to a temporary database when they outgrow memory."""

import marshal
import math
import sqlite3
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import chain, islice, repeat
from operator import itemgetter
from typing import Any, TypeVar

from xmlrel.model import DOCID, ORDER, PATHID, Row
from xmlrel.xpath.syntax import Scalar

T = TypeVar("T")
IN_MEMORY = 50_000
"""Rows held before they go to a scratch database, which is slower but keeps memory flat."""
_CHARACTERS_IN_MEMORY = 10_000_000
"""The same trade for a set of strings, which can be large though they are few."""


class _Scratch(sqlite3.Connection):
    """A temporary database for what does not fit in memory."""

    def __del__(self) -> None:
        """A lazy result can be dropped at any point, even unread, so the last reference to go closes it."""
        self.close()


def scratch_database() -> sqlite3.Connection:
    """A private database, whose file SQLite makes only when its cache is full, and deletes by itself."""
    connection = sqlite3.connect("", check_same_thread=False, factory=_Scratch)
    for setting in ("journal_mode = OFF", "secure_delete = OFF", "cache_size = -8000"):
        connection.execute("PRAGMA " + setting)
    return connection


def _last_read(database: sqlite3.Connection, sql: str) -> Iterator[Any]:
    with closing(database):
        # `yield from` would close the cursor too, which fails if the collector has closed its connection first.
        for row in database.execute(sql):  # noqa: UP028
            yield row


def in_document_order(rows: Iterable[Row]) -> Iterator[Row]:
    """Sort, and drop repeats. All the rows are read before this returns."""
    rows = iter(rows)
    seen: dict[float, Row] = {}
    while len(seen) <= IN_MEMORY:
        if not (part := list(islice(rows, 1000))):
            return iter(sorted(seen.values()))
        seen.update((row[ORDER], row) for row in part)
    database = scratch_database()
    database.execute("CREATE TABLE t (a PRIMARY KEY, b, c, d, e, f, g) WITHOUT ROWID")
    database.executemany("INSERT OR IGNORE INTO t VALUES (?, ?, ?, ?, ?, ?, ?)", chain(seen.values(), rows))
    return _last_read(database, "SELECT * FROM t ORDER BY a")


def breadth_first(rows: Iterable[Row], depth_of: Callable[[int], int]) -> Iterator[Row]:
    """Sort as `gdorder` does, which rows that have been through a join no longer carry."""
    rows = iter(rows)
    head = list(islice(rows, IN_MEMORY + 1))
    if len(head) <= IN_MEMORY:
        return iter(sorted(head, key=lambda row: (row[DOCID], depth_of(row[PATHID]), row[ORDER])))
    database = scratch_database()
    database.execute("CREATE TABLE t (a, b, c, docid, e, f, g, depth)")
    keyed = ((*row, depth_of(row[PATHID])) for row in chain(head, rows))
    database.executemany("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?, ?, ?)", keyed)
    return _last_read(database, "SELECT a, b, c, docid, e, f, g FROM t ORDER BY docid, depth, a")


class _Members:
    """A set of values that has outgrown memory."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def __contains__(self, value: str | float) -> bool:
        return self._database.execute("SELECT 1 FROM t WHERE value = ?", (value,)).fetchone() is not None

    def rows(self, value: str | float) -> Iterator[Row]:
        """Where the values are keys. This is a generator so that the database lasts while it is read."""
        sql = "SELECT a, b, c, d, e, f, g FROM t WHERE value = ? GROUP BY a ORDER BY a"
        for row in self._database.execute(sql, (value,)):  # noqa: UP028
            yield row

    def first(self, sql: str, value: str | float) -> Any:
        found = self._database.execute(sql, (value,)).fetchone()
        return found and found[0]

    def __del__(self) -> None:
        """A connection refers to itself through its statement cache, so alone it would wait for the collector."""
        self._database.close()


def membership(values: Iterable[str | float]) -> Callable[[str | float], bool]:
    """Return a test for being one of the values. NaN is none of them."""
    values = (value for value in values if value == value)
    members: set[str | float] = set()
    characters = 0
    for value in values:
        members.add(value)
        characters += len(value) if isinstance(value, str) else 0
        if len(members) > IN_MEMORY * 4 or characters > _CHARACTERS_IN_MEMORY:
            database = scratch_database()
            database.execute("CREATE TABLE t (value PRIMARY KEY) WITHOUT ROWID")
            database.executemany("INSERT OR IGNORE INTO t VALUES (?)", zip(chain(members, values)))
            return _Members(database).__contains__
    return members.__contains__


def distinct(values: Iterable[Scalar], key: Callable[[Any], Any] | None = None) -> Iterator[Scalar]:
    """Yield each value where it, or its key, first occurs. NaN equals itself here, and true is not 1."""
    values = iter(values)
    seen: set[str | float | bytes] = set()
    characters = 0
    for value in values:
        if (identity := key(value) if key else value if value.__class__ is str else _storable(value)) not in seen:
            seen.add(identity)
            yield value
            characters += len(value) if isinstance(value, str) else 0
            if len(seen) > IN_MEMORY * 4 or characters > _CHARACTERS_IN_MEMORY:
                break
    else:
        return
    database = scratch_database()
    database.execute("CREATE TABLE t (identity, value)")
    rest = ((key(value), value) if key else (_storable(value), None) for value in values)
    database.executemany("INSERT INTO t VALUES (?, ?)", chain(zip(seen, repeat(None)), rest))
    # Beside min(), SQLite takes the other columns from the row that has the minimum.
    sql = (
        f"SELECT coalesce(value, identity), min(rowid) AS n FROM t GROUP BY identity HAVING n > {len(seen)} ORDER BY n"
    )
    seen.clear()
    for value, _ in _last_read(database, sql):
        yield _UNSTORABLE.get(value, value)


_UNSTORABLE: dict[object, Scalar] = {b"nan": math.nan, b"True": True, b"False": False}


def _storable(value: Scalar) -> str | float | bytes:
    """SQLite has no NaN, and neither it nor a set tells a boolean from a number."""
    return str(value).encode() if isinstance(value, bool) or value != value else value


def index(pairs: Iterable[tuple[str | float, Row]]) -> Callable[[str | float], Iterator[Row]]:
    """Return what finds the rows that have a key, each once. The rows come, and go, in document order."""
    pairs = (pair for pair in pairs if pair[0] == pair[0])
    rows_of: dict[str | float, list[Row]] = {}
    characters = 0
    for held, (key, row) in enumerate(pairs):
        if not (rows := rows_of.setdefault(key, [])) or rows[-1] is not row:
            rows.append(row)
        characters += len(key) if isinstance(key, str) else 0
        if held > IN_MEMORY or characters > _CHARACTERS_IN_MEMORY:
            database = scratch_database()
            database.execute("CREATE TABLE t (value, a, b, c, d, e, f, g)")
            earlier = ((key, row) for key, rows in rows_of.items() for row in rows)
            flat = ((key, *row) for key, row in chain(earlier, pairs))
            database.executemany("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?, ?, ?)", flat)
            database.execute("CREATE INDEX i ON t (value, a)")
            return _Members(database).rows
    return lambda key: iter(rows_of.get(key, ()))


def replayable(rows: Iterator[Row]) -> Callable[[object], Iterator[Row]]:
    """Return what gives the rows again at each call, whatever it is passed."""
    rows_of = index((0, row) for row in rows)
    return lambda _: rows_of(0)


def lowest(pairs: Iterable[tuple[str | float, float]]) -> Callable[[str | float], float | None]:
    """Return what gives the lowest number that is paired with a key. NaN is no key."""
    pairs = (pair for pair in pairs if pair[0] == pair[0])
    least: dict[str | float, float] = {}
    characters = 0
    for key, number in pairs:
        if key not in least:
            characters += len(key) if isinstance(key, str) else 0
        least[key] = min(number, least.get(key, number))
        if len(least) > IN_MEMORY * 4 or characters > _CHARACTERS_IN_MEMORY:
            held = _Members(database := scratch_database())
            database.execute("CREATE TABLE t (value, number)")
            database.executemany("INSERT INTO t VALUES (?, ?)", chain(least.items(), pairs))
            database.execute("CREATE INDEX i ON t (value, number)")
            return lambda key: held.first("SELECT min(number) FROM t WHERE value = ?", key)
    return least.get


def running(marked: Iterator[tuple[float, Row]], add: Callable[[T, Row], T], nothing: T) -> Callable[[float], T]:
    """Add up rows in the order of their marks. Return what gives the total of those whose marks are below an edge."""

    def changes(ordered: Iterable[tuple[float, Row]]) -> Iterator[tuple[float, T]]:
        total = nothing
        yield -math.inf, total
        for mark, row in ordered:
            if (grown := add(total, row)) is not total:
                yield mark, (total := grown)

    head = list(islice(marked, IN_MEMORY + 1))
    if len(head) <= IN_MEMORY:
        marks, totals = zip(*changes(sorted(head, key=itemgetter(0))), strict=True)
        return lambda edge: totals[bisect_left(marks, edge) - 1]
    unsorted, held = scratch_database(), _Members(database := scratch_database())
    unsorted.execute("CREATE TABLE t (mark, a, b, c, d, e, f, g)")
    flat = ((mark, *row) for mark, row in chain(head, marked))
    unsorted.executemany("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?, ?, ?)", flat)
    ordered = ((row[0], row[1:]) for row in _last_read(unsorted, "SELECT * FROM t ORDER BY mark, rowid"))
    database.execute("CREATE TABLE t (mark PRIMARY KEY, total) WITHOUT ROWID")
    packed = ((mark, marshal.dumps(total)) for mark, total in changes(ordered))  # type: ignore[arg-type]
    database.executemany("INSERT OR REPLACE INTO t VALUES (?, ?)", packed)
    return lambda edge: marshal.loads(held.first("SELECT total FROM t WHERE mark < ? ORDER BY mark DESC LIMIT 1", edge))
