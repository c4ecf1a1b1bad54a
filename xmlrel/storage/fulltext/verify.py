"""Verify the word index, by building another in a temporary file and comparing the two.

FTS5's own check would need to write, and cannot know what a contentless table should hold.
"""

import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import zip_longest

from xmlrel.errors import XmlrelWarning
from xmlrel.storage import fulltext_layout
from xmlrel.storage.file.connection import error_name
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.file.extension import offering_unpack
from xmlrel.storage.fulltext.populate import fill
from xmlrel.storage.fulltext_layout import DEFINITIONS, INDEXED, INSTANCES, SPLIT, WORDS

_REMEDY = "'xmlrel index' builds it again"
_PRIME = 2_147_483_647
_COMPARED = {
    "the passage": f"SELECT id, sz FROM {INDEXED} ORDER BY id",
    "the markup within words in the passage": f'SELECT "order", * FROM {SPLIT} ORDER BY pathid, "order"',
    # A word's places are summed up in a number that depends on each pair of a passage and a position.
    "the word": f"""
        SELECT CAST(term AS BLOB), count(*), sum((doc % {_PRIME}) * ((offset + 1) * 48271 % {_PRIME}) % {_PRIME})
        FROM {INSTANCES} GROUP BY term ORDER BY term""",
    "the totals in its row": f"SELECT id, nullif(nullif(block, x''), x'0000') FROM {WORDS}_data WHERE id = 1",
}


def problems(snapshot: Snapshot) -> Iterator[str]:
    """The store must have an index, and be sound but for that."""
    present = {name for (name,) in snapshot.execute("SELECT name FROM sqlite_schema")}
    if missing := sorted(fulltext_layout.NAMES - present):
        yield f"the word index lacks the table {missing[0]}; {_REMEDY}"
    elif not fulltext_layout.has_fts5():
        warnings.warn("the word index is neither checked nor used, since this SQLite lacks FTS5", XmlrelWarning, 2)
    elif obstacle := fulltext_layout.obstacle(snapshot.connection):
        warnings.warn(f"the word index is neither checked nor used, since {obstacle}; {_REMEDY}", XmlrelWarning, 2)
    else:
        try:
            yield from _differences(snapshot)
        except sqlite3.DatabaseError as error:
            if not error_name(error).startswith(("SQLITE_CORRUPT", "SQLITE_ERROR")):
                raise
            yield f"the word index is damaged ({error}); {_REMEDY}"


def _differences(snapshot: Snapshot) -> Iterator[str]:
    with offering_unpack():
        fresh = sqlite3.connect("", isolation_level=None, check_same_thread=False)
    with closing(fresh):
        fresh.set_progress_handler(lambda: 0, 500_000)  # Lets Ctrl-C through.
        fresh.execute("BEGIN")
        for definition in DEFINITIONS.values():
            fresh.execute(definition)
        fill(fresh, snapshot)
        fresh.execute("COMMIT")
        for subject, query in _COMPARED.items():
            for stored, right in zip_longest(snapshot.execute(query), fresh.execute(query)):
                if stored != right:
                    keys = [row[0] for row in (right, stored) if row]
                    key = min(each for each in keys if type(each) is type(keys[0])) if right else keys[0]
                    shown = repr(key.decode(errors="replace")[:50]) if isinstance(key, bytes) else key
                    yield f"the word index is wrong about {subject} {shown}; {_REMEDY}"
                    return
