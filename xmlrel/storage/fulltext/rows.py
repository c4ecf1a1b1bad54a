"""The rows that the word index should have. FTS5 keeps no text, and so deletes a row only when given it again."""

import re
import sqlite3
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from xmlrel.storage.fulltext.passages import ElementSpan, Execute, texts
from xmlrel.storage.fulltext_layout import OVERLAP, PIECE_BITS, SPLIT, WORDS
from xmlrel.words.tokenizer import fold, indexable, splits_a_word

WordRow = tuple[int, str]

PIECE = 1 << 19
"""About the most characters in a row, which bounds memory. Another figure would make another format."""
_BATCH = 1 << 19
"""In characters, counting some for each row."""
_HELD = 64
_MAY_PART = re.compile("[^0-9A-Za-z]")


class Change(NamedTuple):
    """The statements that take a row of the index, and a row of `SPLIT`."""

    words: str
    split: str


ADD = Change(f"INSERT INTO {WORDS} (rowid, text) VALUES (?, ?)", f"INSERT INTO {SPLIT} VALUES (?, ?)")
FORGET = Change(
    f"INSERT INTO {WORDS} ({WORDS}, rowid, text) VALUES ('delete', ?, ?)",
    f'DELETE FROM {SPLIT} WHERE pathid = ? AND "order" = ?',
)


def apply(change: Change, target: sqlite3.Connection, execute: Execute, passages: Iterable[ElementSpan]) -> None:
    """Change the index in `target` for each passage of the store that `execute` reads."""
    split: list[tuple[int, int]] = []
    for batch in _batches(_rows(execute, passages, split)):
        target.executemany(change.words, batch)
        target.executemany(change.split, split)
        split.clear()


def _rows(execute: Execute, passages: Iterable[ElementSpan], split: list[tuple[int, int]]) -> Iterator[WordRow]:
    """Each passage that belongs in `SPLIT` is appended to `split` before its rows are given."""
    for order, maxorder, pathid, _, text in passages:
        if text is None:
            parts = _if_short(texts(execute, order, maxorder))
            if splits_a_word(parts or texts(execute, order, maxorder)):
                split.append((pathid, order))
            text = "".join(parts) if parts else None
        if text is not None and len(text) <= PIECE:
            yield order, indexable(text)
            continue
        pieces = _pieces(texts(execute, order, maxorder) if text is None else [text])
        yield order, (row := indexable(next(pieces)))
        for number, piece in enumerate(pieces, 1):
            row = " ".join([*fold(row).rsplit(None, OVERLAP)[-OVERLAP:], indexable(piece)])
            yield -((order << PIECE_BITS) + number), row


def _if_short(parts: Iterable[str]) -> list[str] | None:
    kept, size = [], 0
    for part in parts:
        kept.append(part)
        if (size := size + len(part)) > PIECE:
            return None
    return kept


def _pieces(parts: Iterable[str]) -> Iterator[str]:
    """Cut a text between words, at places that do not depend on the parts that it comes in."""
    waiting: list[str] = []
    size, enough = 0, PIECE
    for part in parts:
        waiting.append(part)
        if (size := size + len(part)) > enough:
            text, start = "".join(waiting), 0
            while stop := _boundary(text, start + PIECE):
                yield text[start:stop]
                start = stop
            waiting, size = [text[start:]], len(text) - start
            enough = max(PIECE, 2 * size)  # A word without end is not searched again for each part.
    text, start = "".join(waiting), 0
    while stop := _boundary(text, start + PIECE):
        yield text[start:stop]
        start = stop
    yield text[start:]


def _boundary(text: str, start: int) -> int:
    """The first place from `start` on that no later text can put within a word, or 0."""
    for found in _MAY_PART.finditer(text, start):
        ahead = text[found.start() : found.start() + 16]
        if len(ahead) == 16 and fold(ahead).startswith(" "):
            return found.start()
    return 0


def _batches(rows: Iterable[WordRow]) -> Iterator[list[WordRow]]:
    """Sort rows that are nearly in order, since FTS5 begins a new segment whenever a rowid falls."""
    batch: list[WordRow] = []
    size = 0
    for row in rows:
        batch.append(row)
        if (size := size + len(row[1]) + 50) > _BATCH:
            batch.sort()
            kept = _HELD if len(batch) > 8 * _HELD else 0
            yield batch[: len(batch) - kept]
            batch = batch[len(batch) - kept :]
            size = sum(len(text) for _, text in batch)
    if batch:
        yield sorted(batch)
