"""Verify the word index, by building another in a temporary file and comparing the two.

FTS5's own check would need to write, and cannot know what a contentless table should hold.
"""

import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import zip_longest
from typing import Any

from xmlrel.errors import XmlrelWarning
from xmlrel.storage import fulltext_layout
from xmlrel.storage.file.connection import error_name
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.file.extension import installing_unpack
from xmlrel.storage.fulltext.populate import populate
from xmlrel.storage.fulltext_layout import DEFINITIONS, INDEXED, INSTANCES, PART_INSTANCES, PARTS, WORDS

_REMEDY = "'xmlrel index' builds it again"
_NOT_CHECKED = "the word index is neither checked nor used"
_MAX_SHOWN_CHARACTERS = 50
_INSTRUCTIONS_BETWEEN_SIGNAL_CHECKS = 500_000

_MODULUS = 2_147_483_647
_MULTIPLIER = 48271
_POSITIONS_CHECKSUM = f"sum((doc % {_MODULUS}) * ((offset + 1) * {_MULTIPLIER} % {_MODULUS}) % {_MODULUS})"
"""SQL for a checksum of a word's occurrences, which depends on each pair of a passage and a position in it."""
_OCCURRENCES = f"SELECT CAST(term AS BLOB), count(*), {_POSITIONS_CHECKSUM} FROM {{}} GROUP BY term ORDER BY term"
_TOTALS = "SELECT id, nullif(nullif(block, x''), x'0000') FROM {}_data WHERE id = 1"
_COMPARED_QUERIES = {
    "the passage": f"SELECT id, sz FROM {INDEXED} ORDER BY id",
    "the word": _OCCURRENCES.format(INSTANCES),
    "the part of a word": _OCCURRENCES.format(PART_INSTANCES),
    "the parts of words in its row": f"SELECT id, sz FROM {PARTS}_docsize ORDER BY id",
    "the totals in its row": _TOTALS.format(WORDS),
    "the totals of the parts of words in its row": _TOTALS.format(PARTS),
}
"""Queries that must give the same rows in both indexes. In a message, the key comes before a row's first column."""


def problems(snapshot: Snapshot) -> Iterator[str]:
    """Yield the first fault of the word index, if it has one. Warn instead if the index is not in use.

    The store must have an index, and be sound apart from it.
    """
    if missing := fulltext_layout.missing_tables(snapshot.connection):
        yield f"the word index lacks the table {min(missing)}; {_REMEDY}"
    elif not fulltext_layout.has_fts5():
        warnings.warn(f"{_NOT_CHECKED}, since this SQLite lacks FTS5", XmlrelWarning, stacklevel=2)
    elif reason := fulltext_layout.rebuild_reason(snapshot.connection):
        warnings.warn(f"{_NOT_CHECKED}, since {reason}; {_REMEDY}", XmlrelWarning, stacklevel=2)
    else:
        try:
            if difference := _first_difference(snapshot):
                yield f"the word index is wrong about {difference}; {_REMEDY}"
        except sqlite3.DatabaseError as error:
            if not error_name(error).startswith(("SQLITE_CORRUPT", "SQLITE_ERROR")):
                raise
            yield f"the word index is damaged ({error}); {_REMEDY}"


def _first_difference(snapshot: Snapshot) -> str | None:
    """Build a fresh index, and return words for the first thing in which the stored one differs from it."""
    with installing_unpack():
        fresh = sqlite3.connect("", isolation_level=None, check_same_thread=False)
    with closing(fresh):
        fresh.set_progress_handler(lambda: 0, _INSTRUCTIONS_BETWEEN_SIGNAL_CHECKS)  # Lets Ctrl-C through.
        fresh.execute("BEGIN")
        for definition in DEFINITIONS.values():
            fresh.execute(definition)
        populate(fresh, snapshot)
        fresh.execute("COMMIT")
        for subject, query in _COMPARED_QUERIES.items():
            for stored_row, fresh_row in zip_longest(snapshot.execute(query), fresh.execute(query)):
                if stored_row != fresh_row:
                    key = _key_at_fault(stored_row, fresh_row)
                    shown = (
                        repr(key.decode(errors="replace")[:_MAX_SHOWN_CHARACTERS]) if isinstance(key, bytes) else key
                    )
                    return f"{subject} {shown}"
    return None


def _key_at_fault(stored_row: tuple[Any, ...] | None, fresh_row: tuple[Any, ...] | None) -> Any:
    """Return the lesser first column of two rows that differ, which is the one that is missing, extra or wrong.

    A row is None if its query has ended.
    """
    keys = [row[0] for row in (fresh_row, stored_row) if row]
    # A damaged key may be of a type that cannot be compared with the right one.
    return min(key for key in keys if type(key) is type(keys[0]))
