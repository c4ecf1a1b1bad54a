"""Put all of a store's passages into an empty word index: the store's own, or the one that a check compares it with."""

import sqlite3
import threading
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.file.extension import UNPACK, can_unpack
from xmlrel.storage.fulltext import rows as word_rows
from xmlrel.storage.fulltext.passages import outlines
from xmlrel.storage.fulltext_layout import SPLIT, WORDS
from xmlrel.storage.reads.cursors import END
from xmlrel.storage.reads.packed_rows import Packs, loops
from xmlrel.words.tokenizer import fold, splits_a_word

_BATCH = 4 << 20
"""Bytes of text for one statement, after each of which FTS5 writes a segment."""
_MOST_PATHS = 1 << 22
"""The compiled form has an array with a place for every path id. With higher ids, the Python form is used."""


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

    if max(snapshot.catalog) >= _MOST_PATHS:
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
    inserter = _Inserter(target)

    def write(rows: bytes, split: list[tuple[int, int]]) -> None:
        inserter.wait()
        target.executemany(word_rows.ADD.split, split)
        if is_aside:
            inserter.start(rows)
        else:
            inserter.insert(rows)

    try:
        yield write
    finally:
        inserter.wait()  # Its failure may have ended the transaction, and must not be missed.


class _Inserter:
    """Inserts one batch at a time, in plain threads: executors refuse work once the main thread has ended."""

    def __init__(self, target: sqlite3.Connection) -> None:
        self._target = target
        self._is_idle = threading.Event()
        self._is_idle.set()
        self._failure: BaseException | None = None

    def insert(self, rows: bytes) -> None:
        self._target.execute(f"INSERT INTO {WORDS} (rowid, text) SELECT n0, text FROM {UNPACK}(?, 1)", (rows,))

    def start(self, rows: bytes) -> None:
        """Insert the batch in another thread, if there can be one."""
        thread = threading.Thread(target=self._insert_aside, args=(rows,))
        self._is_idle.clear()
        try:
            thread.start()
        except RuntimeError:  # Python 3.12 may refuse new threads as it shuts down.
            self._insert_aside(rows)
        except BaseException:
            if thread not in threading.enumerate():  # Interrupted before it began, so nothing is to be waited for.
                self._is_idle.set()
            raise

    def wait(self) -> None:
        """Wait for the batch that was started, and raise its failure."""
        self._is_idle.wait()  # Unlike a join, this can be interrupted and then asked again.
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def _insert_aside(self, rows: bytes) -> None:
        try:
            self.insert(rows)
        except BaseException as error:
            self._failure = error
        finally:
            self._is_idle.set()
