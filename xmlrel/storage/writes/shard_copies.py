"""Copy a store's file, and change which documents the copy has."""

import sqlite3
from collections.abc import Iterable
from contextlib import closing

from xmlrel.storage.file.connection import Connection, connect, translate
from xmlrel.storage.reads.documents import select_documents
from xmlrel.storage.writes.documents import remove_document
from xmlrel.storage.writes.path_counts import PathCounts


def copy_store(source: str, file: str) -> None:
    """SQLite does the copying, because closing a file that Python opened would drop this process's locks on it."""
    try:
        with closing(connect(source, "mode=ro", 10)) as old, closing(connect(file, "mode=rwc", 0)) as new:
            # The copy counts for nothing until it is committed, which also flushes it.
            new.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            old.executescript("BEGIN; SELECT count(*) FROM Stamp")
            old.backup(new, pages=4096, progress=lambda *_: None)  # Running Python code lets Ctrl-C through.
    except sqlite3.Error as error:
        raise translate(error, source) from None


def revise_documents(connection: Connection, dropped: Iterable[int], names: Iterable[tuple[str, int]]) -> None:
    """Remove the documents that have the docids in `dropped`, and then give each name to its docid."""
    counts = PathCounts()
    for docid in dropped:
        remove_document(connection, next(select_documents(connection.execute, "docid = ?", docid)), counts)
    counts.write(connection)
    connection.executemany("UPDATE Document SET name = ? WHERE docid = ?", names)
