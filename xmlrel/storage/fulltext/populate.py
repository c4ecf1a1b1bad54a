"""Put all of a store's passages into an empty word index: the store's own, or the one that a check compares it with."""

import sqlite3
import threading
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.file.extension import UNPACK, can_unpack
from xmlrel.storage.fulltext import rows, word_parts
from xmlrel.storage.fulltext.paragraphs import is_paragraph
from xmlrel.storage.fulltext.passages import passage_rows
from xmlrel.storage.fulltext_layout import PARTS, WORDS
from xmlrel.storage.reads.cursors import END
from xmlrel.storage.reads.packed_rows import PackReader, compiled_module
from xmlrel.words.tokenizer import fold

_BATCH_BYTES = 4 << 20
"""Bytes of text for one statement of the compiled form. FTS5 writes a segment after each statement."""
_MAX_COMPILED_PATH_ID = (1 << 22) - 1
"""The compiled form has an array with a place for every path id. With higher ids, the Python form is used."""
_BULK_SETTINGS = (("hashsize", 16 << 20), ("automerge", 0), ("crisismerge", 64))
"""FTS5 settings that give few and large segments, which need no merging."""
_DEFAULT_SETTINGS = (("hashsize", 1 << 20), ("automerge", 4), ("crisismerge", 16))
"""FTS5's defaults, which suit edits."""

_BatchWriter = Callable[[bytes, list[tuple[int, str]]], None]
"""Takes packed rows for the index, and the order and the text of each passage that may have a tag in a word."""


def populate(target: sqlite3.Connection, snapshot: Snapshot) -> None:
    """Fill the empty index in `target` with the passages of a snapshot, which may be on the same connection."""
    configure = f"INSERT INTO {WORDS} ({WORDS}, rank) VALUES (?, ?)"
    target.executemany(configure, _BULK_SETTINGS)
    if not _populate_compiled(target, snapshot):
        execute = snapshot.connection.execute
        rows.change_index(rows.ADD, target, execute, passage_rows(execute, 0, END))
    target.executemany(configure, _DEFAULT_SETTINGS)


def clear(target: sqlite3.Connection) -> None:
    """Take every passage out of an index."""
    for table in (WORDS, PARTS):
        target.execute(f"INSERT INTO {table} ({table}) VALUES ('delete-all')")


def _populate_compiled(target: sqlite3.Connection, snapshot: Snapshot) -> bool:
    """Fill the index with `compiled/passages.pyx`, and return whether that could be done.

    If the compiled form is not available, or meets a passage that needs continuation rows, the index is left empty.
    """
    compiled = compiled_module("passages")
    if not compiled or not can_unpack(target) or max(snapshot.catalog) > _MAX_COMPILED_PATH_ID:
        return False

    def read_value(order: int) -> bytes:
        query = 'SELECT CAST(value AS BLOB) FROM Value WHERE "order" = ?'
        [value] = snapshot.execute(query, (order,)).fetchone()
        return bytes(value)

    paths = _kinds_and_depths(snapshot.catalog, compiled.KINDS)
    packs = PackReader(snapshot)
    try:
        with _batch_writer(target, in_background=target is not snapshot.connection) as write:
            gatherer = compiled.Gatherer(paths, rows.ROW_CHARACTERS, _BATCH_BYTES, read_value, write, fold)
            low = packs.first_from(0)
            while low < END:
                high = low + packs.width - 1
                gatherer.feed(*packs.nodes({low: high}, with_elements=True))
                low = packs.first_from(high + 1)
            gatherer.finish()
    except compiled.TooLong:
        clear(target)
        return False
    return True


def _kinds_and_depths(catalog: Catalog, kind_codes: dict[str, int]) -> bytes:
    """Return an array of 64-bit integers that has, for each path id, the code of the path's kind and then its depth."""
    pairs = array("q", [0, 0]) * (max(catalog) + 1)
    for pathid, info in catalog.items():
        pairs[2 * pathid] = kind_codes.get("paragraph" if is_paragraph(info.label) else info.label.kind, 0)
        pairs[2 * pathid + 1] = info.depth
    return pairs.tobytes()


@contextmanager
def _batch_writer(target: sqlite3.Connection, *, in_background: bool) -> Iterator[_BatchWriter]:
    """Yield the function that writes a batch. With `in_background`, a thread writes it while the next is gathered."""
    inserter = _BatchInserter(target)

    def write(packed_rows: bytes, tagged_passages: list[tuple[int, str]]) -> None:
        part_rows = word_parts.rows_for(tagged_passages)
        inserter.wait()
        target.executemany(rows.ADD.parts_sql, part_rows)
        if in_background:
            inserter.start(packed_rows)
        else:
            inserter.insert(packed_rows)

    try:
        yield write
    finally:
        inserter.wait()  # A failure of the last batch may have ended the transaction, and must not be missed.


class _BatchInserter:
    """Inserts one batch at a time, in plain threads, since executors refuse work once the main thread has ended."""

    def __init__(self, target: sqlite3.Connection) -> None:
        self._target = target
        self._is_idle = threading.Event()
        self._is_idle.set()
        self._failure: BaseException | None = None

    def insert(self, packed_rows: bytes) -> None:
        """Insert a batch in this thread."""
        self._target.execute(f"INSERT INTO {WORDS} (rowid, text) SELECT n0, text FROM {UNPACK}(?, 1)", (packed_rows,))

    def start(self, packed_rows: bytes) -> None:
        """Insert a batch in another thread, or in this one if no thread can be started."""
        thread = threading.Thread(target=self._insert_and_signal, args=(packed_rows,))
        self._is_idle.clear()
        try:
            thread.start()
        except RuntimeError:  # Python 3.12 may refuse new threads as it shuts down.
            self._insert_and_signal(packed_rows)
        except BaseException:
            if thread not in threading.enumerate():  # Interrupted before it began, so nothing is to be waited for.
                self._is_idle.set()
            raise

    def wait(self) -> None:
        """Wait for the batch that was started, and raise its failure."""
        self._is_idle.wait()  # Unlike a join, this can be interrupted and then asked again.
        if failure := self._failure:
            self._failure = None
            raise failure

    def _insert_and_signal(self, packed_rows: bytes) -> None:
        try:
            self.insert(packed_rows)
        except BaseException as error:
            self._failure = error
        finally:
            self._is_idle.set()
