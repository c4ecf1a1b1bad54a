"""The tables of the optional word index, and whether this process can use them."""

import sqlite3
from contextlib import closing
from functools import cache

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
    VERSION: f"CREATE TABLE {VERSION} (version TEXT NOT NULL /* of the rules that cut the words */)",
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


def is_current(connection: sqlite3.Connection) -> bool:
    """Whether the index, which must exist, is whole and has the words that this process would cut."""
    from xmlrel.words import cutting

    present = {name for (name,) in connection.execute("SELECT name FROM sqlite_schema")}
    return present >= NAMES and connection.execute(f"SELECT * FROM {VERSION}").fetchall() == [(cutting.VERSION,)]


def is_usable(connection: sqlite3.Connection) -> bool:
    return exists(connection) and has_fts5() and is_current(connection)
