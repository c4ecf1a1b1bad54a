"""Renew the store's stamps at a write, and notice the writes of an older xmlrel.

The table Stamp has two random numbers, by which readers notice changes. `contents` is new after every write, and
`numbering` after a write that may have given nodes other numbers.

An older xmlrel checks the format only when it opens a store, so it may go on writing after an upgrade. It renews the
stamps, but knows nothing of the word index or of the marks on edited documents. So each of those records the stamp for
which it is true, and only the writes of this version carry that record forward.
"""

import time
from collections.abc import Iterable

from xmlrel.storage import fulltext_layout, layout
from xmlrel.storage.file.connection import Connection

_EDIT_MARKS_ROW = "xmlrel_fingerprint.edited"
"""Names the row of xmlrel_made_table that has the Stamp.numbering up to which every edit has been marked."""


def stamp(connection: Connection, *, renumbered: bool) -> None:
    """Record a change. The stamps are random, so that one is not used again after a rollback.

    An older store is upgraded here, so that only a write which changes something and commits does that.
    """
    layout.upgrade(connection)
    if has_unmarked_edits(connection):
        # The value 2 means "perhaps edited": an older xmlrel has changed some document, and did not say which.
        connection.execute("UPDATE xmlrel_fingerprint SET edited = 2 WHERE edited = 0")
    [previous_contents] = connection.execute("SELECT contents FROM Stamp").fetchone()
    # The lowest bit is set because 0 means that the store was never written.
    renew = "UPDATE Stamp SET contents = random() | 1, numbering = iif(?, random(), numbering)"
    connection.execute(renew, [renumbered])
    carry_marks = "UPDATE xmlrel_made_table SET contents = (SELECT numbering FROM Stamp) WHERE name = ?"
    connection.execute(carry_marks, [_EDIT_MARKS_ROW])
    fulltext_layout.carry_stamp(connection, previous_contents)


def was_never_written(connection: Connection) -> bool:
    """Whether no write has been committed since the store was created."""
    return connection.execute("SELECT contents FROM Stamp").fetchall() == [(0,)]


def watch_edits(connection: Connection) -> None:
    """Start the record by which `has_unmarked_edits` notices an older xmlrel, unless the store has it already."""
    connection.execute("INSERT OR IGNORE INTO xmlrel_made_table SELECT ?, numbering FROM Stamp", [_EDIT_MARKS_ROW])


def has_unmarked_edits(connection: Connection) -> bool:
    """Whether an older xmlrel has edited or removed something since this one last wrote. The store must be upgraded."""
    query = "SELECT 1 FROM xmlrel_made_table m, Stamp s WHERE m.name = ? AND m.contents IS NOT s.numbering"
    return connection.execute(query, [_EDIT_MARKS_ROW]).fetchone() is not None


def mark_edited(connection: Connection, docids: Iterable[int]) -> None:
    """Mark documents as edited. One that has no fingerprint gets a blank one, which has the time of this edit."""
    statement = """
        INSERT INTO xmlrel_fingerprint (docid, options, status, file_documents, include, documents, edited)
        SELECT docid, '', ?, 0, '[]', 0, 1 FROM Document WHERE docid = ? AND source IS NOT NULL
        ON CONFLICT (docid) DO UPDATE SET edited = 1
    """
    now = str(time.time_ns())
    connection.executemany(statement, ((now, docid) for docid in docids))
