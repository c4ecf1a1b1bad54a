"""Turn passages into rows of the word index, and add or remove those rows.

A contentless FTS5 table keeps no text, and so deletes a row only when it is given the same text again. A passage must
therefore always give exactly the same rows.
"""

import re
import sqlite3
from collections.abc import Generator, Iterable, Iterator
from typing import NamedTuple

from xmlrel.storage.fulltext import word_parts
from xmlrel.storage.fulltext.passages import PassageRow, SqlExecutor, text_values
from xmlrel.storage.fulltext_layout import CONTINUATION_BITS, OVERLAP_WORDS, PARTS, WORDS
from xmlrel.words.tags import last_words
from xmlrel.words.tokenizer import TAG, fold, indexable

_IndexRow = tuple[int, str]
"""A rowid of `WORDS` and its text, with the tags still in it."""

ROW_CHARACTERS = 1 << 19
"""About the most characters in one row, which bounds memory. Changing it changes the format of the index."""
_BATCH_CHARACTERS = 1 << 19
"""About the most characters that are sorted and written together."""
_ROW_OVERHEAD_CHARACTERS = 50
"""What each row adds to the size of a batch, besides its text."""
_CARRIED_ROWS = 64
"""The last rows of a large batch are carried over to the next one, in case rows that sort before them still come."""
_MIN_BATCH_TO_CARRY_RATIO = 8
"""Rows are carried over only from a batch that has over this many times as many."""
_LOOKAHEAD_CHARACTERS = 16
"""How much text is folded to see whether a word ends before it."""
_POSSIBLE_SEPARATOR = re.compile("[^0-9A-Za-z]")


class IndexChange(NamedTuple):
    """The two statements that add a passage to the index, or that remove it. Each takes a rowid and a text."""

    words_sql: str
    parts_sql: str


ADD = IndexChange(
    words_sql=f"INSERT INTO {WORDS} (rowid, text) VALUES (?, ?)",
    parts_sql=f"INSERT INTO {PARTS} (rowid, text) VALUES (?, ?)",
)
REMOVE = IndexChange(
    words_sql=f"INSERT INTO {WORDS} ({WORDS}, rowid, text) VALUES ('delete', ?, ?)",
    parts_sql=f"INSERT INTO {PARTS} ({PARTS}, rowid, text) VALUES ('delete', ?, ?)",
)


def change_index(
    change: IndexChange, target: sqlite3.Connection, execute: SqlExecutor, passages: Iterable[PassageRow]
) -> None:
    """Add passages to the index in `target`, or remove them. `execute` reads the store that has their text."""
    for batch in _sorted_batches(_index_rows(execute, passages)):
        target.executemany(change.words_sql, [(rowid, indexable(text)) for rowid, text in batch])
        target.executemany(change.parts_sql, word_parts.rows_for(batch))


def _index_rows(execute: SqlExecutor, passages: Iterable[PassageRow]) -> Iterator[_IndexRow]:
    """Yield the rows of each passage. The text nodes of a long one are never all in memory."""
    for order, maxorder, _, _, text in passages:
        if text is None:
            yield from _rows_of_passage(order, _with_tags(text_values(execute, order, maxorder)))
        elif len(text) <= ROW_CHARACTERS:
            yield order, text
        else:
            yield from _rows_of_passage(order, [text])


def _with_tags(texts: Iterator[str]) -> Iterator[str]:
    yield next(texts, "")
    for text in texts:
        yield TAG + text


def _rows_of_passage(order: int, parts: Iterable[str]) -> Iterator[_IndexRow]:
    """Yield the first row of a passage, and then any continuation rows, each of which overlaps the one before."""
    chunks = _chunks(parts)
    row_text = next(chunks)
    yield order, row_text
    for number, chunk in enumerate(chunks, 1):
        row_text = " ".join([*last_words(row_text, OVERLAP_WORDS), chunk])
        yield -((order << CONTINUATION_BITS) + number), row_text


def _chunks(parts: Iterable[str]) -> Iterator[str]:
    """Cut a text into chunks of about one row, between words, at places that do not depend on the parts it comes in."""
    pending: list[str] = []
    size = 0
    size_to_cut_at = ROW_CHARACTERS
    for part in parts:
        pending.append(part)
        size += len(part)
        if size > size_to_cut_at:
            rest = yield from _full_chunks("".join(pending))
            pending = [rest]
            size = len(rest)
            size_to_cut_at = max(ROW_CHARACTERS, 2 * size)  # An endless word is not searched again for each part.
    rest = yield from _full_chunks("".join(pending))
    yield rest


def _full_chunks(text: str) -> Generator[str, None, str]:
    """Yield the chunks of a text whose ends are certain whatever follows, and return the rest of the text."""
    start = 0
    while stop := _word_boundary(text, start + ROW_CHARACTERS):
        yield text[start:stop]
        start = stop
    return text[start:]


def _word_boundary(text: str, start: int) -> int | None:
    """Return the first index from `start` on that no following text can put within a word, if there is one."""
    for separator in _POSSIBLE_SEPARATOR.finditer(text, start):
        index = separator.start()
        ahead = text[index : index + _LOOKAHEAD_CHARACTERS]
        if len(ahead) == _LOOKAHEAD_CHARACTERS and fold(ahead).startswith(" "):
            return index
    return None


def _sorted_batches(rows: Iterable[_IndexRow]) -> Iterator[list[_IndexRow]]:
    """Sort rows that are nearly in order, a batch at a time, since FTS5 begins a new segment whenever a rowid falls."""
    batch: list[_IndexRow] = []
    size = 0
    for row in rows:
        batch.append(row)
        _, text = row
        size += len(text) + _ROW_OVERHEAD_CHARACTERS
        if size > _BATCH_CHARACTERS:
            batch.sort()
            carried = _CARRIED_ROWS if len(batch) > _MIN_BATCH_TO_CARRY_RATIO * _CARRIED_ROWS else 0
            written = len(batch) - carried
            yield batch[:written]
            batch = batch[written:]
            size = sum(len(carried_text) for _, carried_text in batch)
    if batch:
        yield sorted(batch)
