"""What a ranking needs of the word index: scores, lengths, and how often a passage has a term."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import starmap

from xmlrel.model import MAXORDER, ORDER, PATHID, Row
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.fulltext import lookup
from xmlrel.storage.fulltext_layout import INDEXED, OVERLAP, PIECE_BITS, WORDS
from xmlrel.storage.reads.lookups import ROW_COLUMNS
from xmlrel.words import bm25
from xmlrel.words.syntax import Search, Term

_DEEPEST = 100
"""FTS5 refuses an expression that is nested too deeply, and in some versions each operator is a level."""


def can_rank(snapshot: Snapshot, search: Search) -> bool:
    """Whether `ranked` may be used."""
    return (
        0 < sum(map(len, search.wanted)) < _DEEPEST - len(search.unwanted)
        and lookup.can_answer(snapshot.catalog, search.terms)
        and not lookup.has_pieces(snapshot)
    )


def ranked(snapshot: Snapshot, search: Search, limit: int | None) -> Iterator[tuple[int, float]]:
    """The order and the score of each passage that matches: the best first, and ties in document order."""

    def either(terms: tuple[Term, ...]) -> str:
        return f"({' OR '.join(term.fts5 for term in terms)})"

    match = f"({' AND '.join(map(either, search.wanted))})"
    if search.unwanted:
        match += f" NOT {either(search.unwanted)}"
    query = f"SELECT rowid, -bm25({WORDS}) FROM {WORDS} WHERE {WORDS} MATCH ? ORDER BY 2 DESC, 1 LIMIT ?"
    return snapshot.execute(query, (match, -1 if limit is None else limit))


def occurrences(snapshot: Snapshot, term: Term) -> Iterator[tuple[int, int, int]]:
    """For each passage with a term, in document order: its order, how often it has the term, and its length.

    FTS5 tells how often a phrase occurs only through its score. Of `long_passages`, only the first row is seen.
    """
    rows, words = _averages(snapshot)
    weight = bm25.rarity(lookup.count(snapshot, term), rows)
    query = f"""SELECT id, -bm25({WORDS}), sz FROM {WORDS} CROSS JOIN {INDEXED} ON id = {WORDS}.rowid
        WHERE {WORDS} MATCH ? AND {WORDS}.rowid > 0 ORDER BY {WORDS}.rowid"""
    for order, score, size in snapshot.execute(query, (term.fts5,)):
        length = _length(size)
        yield order, bm25.times_from(score, weight, length * rows / words), length


def long_passages(snapshot: Snapshot) -> list[int]:
    """The orders of those that have several rows."""
    query = f"SELECT DISTINCT -id >> {PIECE_BITS} FROM {INDEXED} WHERE id < 0 ORDER BY 1"
    return [order for (order,) in snapshot.execute(query)]


def size(snapshot: Snapshot) -> tuple[int, int]:
    """How many passages there are, and how many words they have."""
    rows, words = _averages(snapshot)
    further = snapshot.execute(f"SELECT count(*) FROM {INDEXED} WHERE id < 0").fetchone()[0]
    return rows - further, words - further * OVERLAP


def lengths(snapshot: Snapshot, low: float, high: float) -> Iterator[int]:
    """Of the passages that begin in a range. Of `long_passages`, only the first row is seen."""
    return starmap(_length, snapshot.execute(f"SELECT sz FROM {INDEXED} WHERE id BETWEEN ? AND ?", (low, high)))


def passage_row(snapshot: Snapshot, order: int) -> Row:
    """The element or the attribute."""
    row: Row | None = snapshot.execute(_ELEMENT, (order,)).fetchone()
    return row or snapshot.execute(_ATTRIBUTE, (order,)).fetchone()


_ELEMENT = f'SELECT {ROW_COLUMNS["Element"]} FROM Element WHERE "order" = ?'
_ATTRIBUTE = f"""SELECT {ROW_COLUMNS["Attribute"]} FROM Attribute
    WHERE pathid = (SELECT pathid FROM Value WHERE "order" = ?1) AND "order" = ?1"""
_AROUND = f"""SELECT "order", maxorder, {lookup.is_passage_sql('"order"')} FROM Element
    WHERE pathid = ? AND "order" < ? ORDER BY "order" DESC LIMIT 1"""


class Surroundings:
    """Tells whether an element lies within a passage. It is quickest when asked in document order."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, catalog = snapshot, snapshot.catalog
        self._with_text = {catalog[pathid].parent for pathid in catalog.text_paths}
        self._above: dict[int, list[int]] = {}
        self._last: dict[int, tuple[int, int, int]] = {}

    def is_inside(self, row: Row) -> bool:
        if (above := self._above.get(row[PATHID])) is None:
            lineage = list(self._snapshot.catalog.lineage(row[PATHID]))[1:]
            above = self._above[row[PATHID]] = [pathid for pathid in reversed(lineage) if pathid in self._with_text]
        for pathid in above:
            last = self._last.get(pathid)
            if last is None or not last[ORDER] < row[ORDER] < last[MAXORDER]:
                last = self._last[pathid] = self._snapshot.execute(_AROUND, (pathid, row[ORDER])).fetchone()
            if last[2]:
                return True
        return False


def _averages(snapshot: Snapshot) -> tuple[int, int]:
    """FTS5's count of its rows and of their words."""
    [record] = snapshot.execute(f"SELECT block FROM {WORDS}_data WHERE id = 1").fetchone()
    rows, words, *_ = (*_varints(record), 0, 0)
    return rows, words


@lru_cache(maxsize=4096)
def _length(size: bytes) -> int:
    return next(_varints(size))


def _varints(data: bytes) -> Iterator[int]:
    value = 0
    for byte in data:
        value = value << 7 | byte & 0x7F
        if byte < 0x80:
            yield value
            value = 0
