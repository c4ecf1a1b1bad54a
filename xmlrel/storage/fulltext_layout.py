"""The tables of the optional word index, and whether this process can use them.

This lies outside `storage.fulltext` because every open and every write needs it, even in a store with no index.
"""

import sqlite3
from contextlib import closing
from functools import cache

FORMAT = 2
"""Raise this when what the index holds changes. An index of another format is not used, and a write builds it again."""

WORDS = "xmlrel_word"
"""A contentless FTS5 table with a row for each passage, whose rowid is the passage's `order`."""
INDEXED = f"{WORDS}_docsize"
"""FTS5's own list of the rows of `WORDS`: the rowid in the column `id`, and the length in `sz`."""
INSTANCES = f"{WORDS}_instance"
"""A virtual table with a row for each occurrence of each word."""
VERSION = f"{WORDS}_version"
"""One row that says how the index was built, and for which state of the store."""
PARTS = f"{WORDS}_part"
"""A contentless FTS5 table of the passages in which tags divide words. `fulltext.word_parts` describes its rows."""
PART_INSTANCES = f"{PARTS}_instance"
"""A virtual table with a row for each token of each row of `PARTS`."""
FORMER_TABLES = ("xmlrel_split",)
"""The tables that only indexes of earlier formats have."""
_SHADOW_TABLES = [f"{table}_{suffix}" for table in (WORDS, PARTS) for suffix in ("data", "idx", "docsize", "config")]
NAMES = frozenset({WORDS, INSTANCES, VERSION, PARTS, PART_INSTANCES, *_SHADOW_TABLES})
"""Every table of the index, including those that FTS5 makes for itself."""
DEFINITIONS = {
    WORDS: f"CREATE VIRTUAL TABLE {WORDS} USING fts5(text, content='', tokenize='ascii')",
    INSTANCES: f"CREATE VIRTUAL TABLE {INSTANCES} USING fts5vocab({WORDS}, instance)",
    VERSION: f"""CREATE TABLE {VERSION} (
    format INTEGER NOT NULL, -- of the index
    version TEXT NOT NULL, -- of the rules that cut the words
    contents INTEGER NOT NULL -- the Stamp.contents for which the index is exact; with any other, it is not used
)""",
    PARTS: f"CREATE VIRTUAL TABLE {PARTS} USING fts5(text, content='', tokenize='ascii')",
    PART_INSTANCES: f"CREATE VIRTUAL TABLE {PART_INSTANCES} USING fts5vocab({PARTS}, instance)",
}
"""The statement that creates each table, in the order in which they must be run."""

CONTINUATION_BITS = 16
"""A very long passage goes on in continuation rows. The rowid of the nth is -((order << CONTINUATION_BITS) + n)."""
OVERLAP_WORDS = 256
"""A continuation row repeats this many words of the row before, so any phrase up to this length lies within one row."""


def exists(connection: sqlite3.Connection, table: str = WORDS) -> bool:
    """Whether the store has a word index, usable or not; or else one of its FTS5 tables."""
    query = "SELECT 1 FROM sqlite_schema WHERE name = ? AND sql LIKE 'CREATE VIRTUAL%'"
    return connection.execute(query, (table,)).fetchone() is not None


@cache
def has_fts5() -> bool:
    """Whether the SQLite of this process was built with FTS5."""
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
    """Mark the index as current after a write that kept it exact and changed Stamp.contents from `before`.

    An index that was already out of date stays so.
    """
    if exists(connection) and _read_version(connection).get("contents") == before:
        connection.execute(f"UPDATE {VERSION} SET contents = (SELECT contents FROM Stamp)")


def rebuild_reason(connection: sqlite3.Connection) -> str | None:
    """Return why the index must be built again before it is used or updated, or None. The index must exist."""
    from xmlrel.words import tokenizer

    if missing_tables(connection):
        return "one of its tables is missing"
    version = _read_version(connection)
    if version.get("format") != FORMAT:
        return "another version of xmlrel built it"
    if version.get("version") != tokenizer.VERSION:
        return "this Python cuts words by other rules"
    stamp_row = connection.execute("SELECT contents FROM Stamp").fetchone()
    if stamp_row != (version.get("contents"),):
        return "an older xmlrel has changed the store and left the index out of date"
    return None


def has_other_format(connection: sqlite3.Connection) -> bool:
    """Whether the index says that it is not of `FORMAT`. The first format has no number."""
    version = _read_version(connection)
    return bool(version) and version.get("format") != FORMAT


def missing_tables(connection: sqlite3.Connection) -> frozenset[str]:
    """Return the names of the index's tables that the store lacks. An index of another format lacks none."""
    if has_other_format(connection):
        return frozenset()
    return NAMES - {name for (name,) in connection.execute("SELECT name FROM sqlite_schema")}


def is_usable(connection: sqlite3.Connection) -> bool:
    """Whether the store has an index that is exact, and that this process can read."""
    return exists(connection) and has_fts5() and rebuild_reason(connection) is None


def _read_version(connection: sqlite3.Connection) -> dict[str, object]:
    """Return the row of `VERSION` by column name, since other formats have other columns, or {} if it is missing."""
    if not connection.execute("SELECT 1 FROM sqlite_schema WHERE name = ?", (VERSION,)).fetchone():
        return {}
    cursor = connection.execute(f"SELECT * FROM {VERSION}")
    columns = [name for name, *_ in cursor.description]
    rows = cursor.fetchall()
    return dict(zip(columns, rows[0], strict=True)) if len(rows) == 1 else {}
