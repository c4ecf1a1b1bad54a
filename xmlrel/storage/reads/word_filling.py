"""Put all of a store's passages into an empty word index: the store's own, or the one that a check compares it with."""

import sqlite3
from array import array
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.file.unpacking import UNPACK, can_unpack
from xmlrel.storage.file.word_tables import SPLIT, WORDS
from xmlrel.storage.reads import word_rows
from xmlrel.storage.reads.cursors import END
from xmlrel.storage.reads.packs import Packs, loops
from xmlrel.storage.reads.passages import outlines
from xmlrel.words.cutting import fold, splits_a_word

_BATCH = 4 << 20
"""Bytes of text for one statement, after each of which FTS5 writes a segment."""


def fill(target: sqlite3.Connection, snapshot: Snapshot) -> None:
    setting = f"INSERT INTO {WORDS} ({WORDS}, rank) VALUES (?, ?)"
    # Few and large segments, which need no merging; and then FTS5's defaults, which suit edits.
    target.executemany(setting, [("hashsize", 16 << 20), ("automerge", 0), ("crisismerge", 64)])
    if not _fill_from_packs(target, snapshot):
        execute = snapshot.connection.execute
        word_rows.apply(word_rows.ADD, target, execute, outlines(execute, 0, END))
    target.executemany(setting, [("hashsize", 1 << 20), ("automerge", 4), ("crisismerge", 16)])


def _fill_from_packs(target: sqlite3.Connection, snapshot: Snapshot) -> bool:
    """The compiled form. Without it, or given a passage that needs several rows, the index is left empty."""
    if not (module := loops("passages")) or not can_unpack(target):
        return False

    def read(order: int) -> bytes:
        query = 'SELECT CAST(value AS BLOB) FROM Value WHERE "order" = ?'
        return bytes(snapshot.execute(query, (order,)).fetchone()[0])

    paths = array("q", bytes(16 * (max(snapshot.catalog) + 1)))
    for pathid, info in snapshot.catalog.items():
        paths[2 * pathid], paths[2 * pathid + 1] = module.KINDS.get(info.label.kind, 0), info.depth
    packs, low = Packs(snapshot), 0
    try:
        with _writing(target, is_aside=target is not snapshot.connection) as write:
            gatherer = module.Gatherer(paths.tobytes(), word_rows.PIECE, _BATCH, read, write, fold, splits_a_word)
            while (low := packs.first_from(low)) < END:
                gatherer.feed(*packs.nodes({low: low + packs.width - 1}, with_elements=True))
                low += packs.width
            gatherer.finish()
    except module.TooLong:
        target.execute(f"INSERT INTO {WORDS} ({WORDS}) VALUES ('delete-all')")
        target.execute(f"DELETE FROM {SPLIT}")
        return False
    return True


@contextmanager
def _writing(target: sqlite3.Connection, is_aside: bool) -> Iterator[Callable[[bytes, list[tuple[int, int]]], None]]:
    """Give the function that writes a batch. With `is_aside`, a thread does that while the next is gathered."""
    running: list[Future[object]] = []

    def insert(rows: bytes) -> None:
        target.execute(f"INSERT INTO {WORDS} (rowid, text) SELECT n0, text FROM {UNPACK}(?, 1)", (rows,))

    def wait() -> None:
        while running:
            running.pop().result()

    def write(rows: bytes, split: list[tuple[int, int]]) -> None:
        wait()
        target.executemany(word_rows.ADD.split, split)
        if is_aside:
            running.append(thread.submit(insert, rows))
        else:
            insert(rows)

    with ThreadPoolExecutor(1) as thread:
        try:
            yield write
        finally:
            wait()  # Its failure may have ended the transaction, and must not be missed.
