"""The tables of the optional word index, and whether this process can use them."""

import sqlite3
from contextlib import closing
from functools import cache

FORMAT = 2
"""Raise this when what the index holds changes. An index of another format is not used, and a write builds it again."""

WORDS = "xmlrel_word"
"""A contentless FTS5 table with a row for each passage, whose rowid is the passage's `order`."""
INDEXED = f"{WORDS}_docsize"
"""FTS5's own list of those rowids, in the column `id`."""
INSTANCES = f"{WORDS}_instance"
VERSION = f"{WORDS}_version"
SPLIT = "xmlrel_split"
"""The passages in which a word may run across markup, so that a node within them has words that the index lacks."""
NAMES = frozenset({WORDS, INDEXED, INSTANCES, VERSION, SPLIT, *(f"{WORDS}_{end}" for end in ("data", "idx", "config"))})
DEFINITIONS = {
    WORDS: f"CREATE VIRTUAL TABLE {WORDS} USING fts5(text, content='', tokenize='ascii')",
    INSTANCES: f"CREATE VIRTUAL TABLE {INSTANCES} USING fts5vocab({WORDS}, instance)",
    VERSION: f"""CREATE TABLE {VERSION} (
    format INTEGER NOT NULL, -- of the index
    version TEXT NOT NULL, -- of the rules that cut the words
    contents INTEGER NOT NULL -- the Stamp.contents for which the index is exact; with any other, it is not used
)""",
    SPLIT: f'CREATE TABLE {SPLIT} (pathid INTEGER, "order" INTEGER, PRIMARY KEY (pathid, "order")) WITHOUT ROWID',
}

PIECE_BITS = 16
"""A very long passage goes on in further rows. The rowid of the nth is -((order << PIECE_BITS) + n)."""
OVERLAP = 256
"""Each further row begins with so many words of the one before, so a phrase that is no longer lies whole in one."""


def exists(connection: sqlite3.Connection) -> bool:
    query = "SELECT 1 FROM sqlite_schema WHERE name = ? AND sql LIKE 'CREATE VIRTUAL%'"
    return connection.execute(query, (WORDS,)).fetchone() is not None


@cache
def has_fts5() -> bool:
    with closing(sqlite3.connect(":memory:")) as probe:
        try:
            probe.execute(DEFINITIONS[WORDS])
        except sqlite3.OperationalError:
            return False
    return True


def record_version(connection: sqlite3.Connection) -> None:
    """Record that a new index is of this version, and holds the store's present contents."""
    from xmlrel.words import tokenizer

    connection.execute(f"INSERT INTO {VERSION} SELECT ?, ?, contents FROM Stamp", (FORMAT, tokenizer.VERSION))


def carry_stamp(connection: sqlite3.Connection, before: int) -> None:
    """A write that kept the index exact has renewed Stamp.contents. An index that was out of date stays so."""
    if exists(connection) and _version(connection).get("contents") == before:
        connection.execute(f"UPDATE {VERSION} SET contents = (SELECT contents FROM Stamp)")


def obstacle(connection: sqlite3.Connection) -> str | None:
    """Why the index, which must exist, has to be built again before it is used or kept up. None if it need not be."""
    from xmlrel.words import tokenizer

    present = {name for (name,) in connection.execute("SELECT name FROM sqlite_schema")}
    if not present >= NAMES:
        return "one of its tables is missing"
    version = _version(connection)
    if version.get("format") != FORMAT:
        return "another version of xmlrel built it"
    if version.get("version") != tokenizer.VERSION:
        return "this Python cuts words by other rules"
    if (version.get("contents"),) != connection.execute("SELECT contents FROM Stamp").fetchone():
        return "an older xmlrel has changed the store and left the index out of date"
    return None


def is_usable(connection: sqlite3.Connection) -> bool:
    return exists(connection) and has_fts5() and obstacle(connection) is None


def _version(connection: sqlite3.Connection) -> dict[str, object]:
    """The row of VERSION by column, since other formats have other columns. It is empty if the row is missing."""
    if not connection.execute("SELECT 1 FROM sqlite_schema WHERE name = ?", (VERSION,)).fetchone():
        return {}
    cursor = connection.execute(f"SELECT * FROM {VERSION}")
    columns, rows = [column[0] for column in cursor.description], cursor.fetchall()
    return dict(zip(columns, rows[0], strict=True)) if len(rows) == 1 else {}
