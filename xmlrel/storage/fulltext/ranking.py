"""Read from the word index what a ranking needs: scores, the lengths of passages, and the frequencies of terms.

Lengths are in words. They come from FTS5's shadow tables, whose records are described in its documentation.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import starmap

from xmlrel.model import ORDER, PATHID, Row
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.fulltext import lookup, word_parts
from xmlrel.storage.fulltext.passage_paths import possible_passage_paths
from xmlrel.storage.fulltext.passages import tagged_text
from xmlrel.storage.fulltext_layout import CONTINUATION_BITS, INDEXED, OVERLAP_WORDS, WORDS
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.lookups import ROW_COLUMNS
from xmlrel.words import bm25
from xmlrel.words.syntax import Search, Term

_RANKED_TERMS_LIMIT = 100
"""FTS5 refuses a query that is nested too deeply, and in some versions each operator is a level."""
_VARINT_CONTINUES = 0x80
_VARINT_PAYLOAD = 0x7F

_FROM_ROWS_BUT_CANDIDATES = f"FROM {WORDS} WHERE {WORDS} MATCH ? AND +rowid NOT IN ({word_parts.MATCHES_SQL})"
_ELEMENT_BY_ORDER = f'SELECT {ROW_COLUMNS["Element"]} FROM Element WHERE "order" = :order'
_ATTRIBUTE_BY_ORDER = f"""
    SELECT {ROW_COLUMNS["Attribute"]} FROM Attribute
    WHERE pathid = (SELECT pathid FROM Value WHERE "order" = :order) AND "order" = :order"""
_ANCESTOR_ON_PATH = f"""
    SELECT "order", maxorder, {lookup.is_passage_sql('"order"')} FROM Element
    WHERE pathid = ? AND "order" < ? ORDER BY "order" DESC LIMIT 1"""
"""The range of a node's ancestor on a path, and whether that ancestor is a passage."""
_NO_ANCESTOR_YET = (0, 0, False)


def can_rank(snapshot: Snapshot, search: Search) -> bool:
    """Whether FTS5 can score and sort the passages by itself, unless the search has `word_parts.candidates`."""
    term_count = sum(map(len, search.required)) + len(search.excluded)
    return (
        bool(search.required)
        and term_count < _RANKED_TERMS_LIMIT
        and lookup.can_answer(snapshot.catalog, search.terms)
        and not lookup.has_continuation_rows(snapshot)
    )


def ranked_passages(snapshot: Snapshot, search: Search, limit: int | None) -> Iterator[tuple[int, float]]:
    """Yield the order and the score of each passage that matches: the best first, and ties in document order."""
    sql = f"SELECT rowid, -bm25({WORDS}) FROM {WORDS} WHERE {WORDS} MATCH ? ORDER BY 2 DESC, 1 LIMIT ?"
    query = lookup.fts5_query(search.required, search.excluded)
    return snapshot.execute(sql, (query, lookup.NO_LIMIT if limit is None else limit))


def term_frequencies(snapshot: Snapshot, term: Term) -> Iterator[tuple[int, int, int]]:
    """Yield for each passage with a term, in document order: its order, how often it has the term, and its length.

    FTS5 reveals how often a phrase occurs only through its score. Of `long_passages`, only the first row is seen,
    and of `word_parts.candidates`, only one reading.
    """
    sql = f"""
        SELECT id, -bm25({WORDS}), sz FROM {WORDS} CROSS JOIN {INDEXED} ON id = {WORDS}.rowid
        WHERE {WORDS} MATCH ? AND {WORDS}.rowid > 0 ORDER BY {WORDS}.rowid"""
    return _with_frequencies(snapshot, term, sql, (term.fts5,))


def best_term_frequencies(snapshot: Snapshot, term: Term, limit: int) -> Iterator[tuple[int, int, int]]:
    """Yield `term_frequencies` for only the passages that score best on the term, of those that are no candidates."""
    best = f"SELECT rowid AS id, -bm25({WORDS}) AS score {_FROM_ROWS_BUT_CANDIDATES} ORDER BY 2 DESC, 1 LIMIT ?"
    sql = f"SELECT id, score, sz FROM ({best}) CROSS JOIN {INDEXED} USING (id)"
    return _with_frequencies(snapshot, term, sql, (term.fts5, word_parts.candidate_queries([term]), limit))


def count_without_candidates(snapshot: Snapshot, term: Term) -> int:
    """Return how many passages have a term and are not among its `word_parts.candidates`."""
    parameters = (term.fts5, word_parts.candidate_queries([term]))
    [count] = snapshot.execute(f"SELECT count(*) {_FROM_ROWS_BUT_CANDIDATES}", parameters).fetchone()
    return int(count)


def _with_frequencies(
    snapshot: Snapshot, term: Term, sql: str, parameters: tuple[str | int, ...]
) -> Iterator[tuple[int, int, int]]:
    """Run a SELECT of orders, scores on a term and size records, and yield the orders, frequencies and lengths."""
    row_count, word_count = _row_and_word_counts(snapshot)
    weight = bm25.idf(lookup.count_rows(snapshot, term.fts5), row_count)
    for order, score, size_record in snapshot.execute(sql, parameters):
        length = _decode_length(size_record)
        relative_length = length * row_count / word_count
        yield order, bm25.frequency_from_score(score, weight, relative_length), length


def long_passages(snapshot: Snapshot) -> list[int]:
    """Return the orders of the passages that have continuation rows, in document order."""
    sql = f"SELECT DISTINCT -id >> {CONTINUATION_BITS} FROM {INDEXED} WHERE id < 0 ORDER BY 1"
    return [order for (order,) in snapshot.execute(sql)]


def passage_and_word_counts(snapshot: Snapshot) -> tuple[int, int]:
    """Return how many passages the store has, and how many words they have together."""
    row_count, word_count = _row_and_word_counts(snapshot)
    [continuation_rows] = snapshot.execute(f"SELECT count(*) FROM {INDEXED} WHERE id < 0").fetchone()
    return row_count - continuation_rows, word_count - continuation_rows * OVERLAP_WORDS


def passage_lengths(snapshot: Snapshot, low: float, high: float) -> Iterator[int]:
    """Yield the length of each passage that begins in a range. Of `long_passages`, only the first row is seen."""
    size_records = snapshot.execute(f"SELECT sz FROM {INDEXED} WHERE id BETWEEN ? AND ?", (low, high))
    return starmap(_decode_length, size_records)


def passage_node(snapshot: Snapshot, order: int) -> Row:
    """Return the row of the element or the attribute that is a passage."""
    parameters = {"order": order}
    element: Row | None = snapshot.execute(_ELEMENT_BY_ORDER, parameters).fetchone()
    return element or snapshot.execute(_ATTRIBUTE_BY_ORDER, parameters).fetchone()


def passage_text(navigator: Navigator, order: int) -> str:
    """Return the `tagged_text` of the passage with this order."""
    return tagged_text(navigator, passage_node(navigator.snapshot, order))


class EnclosingPassages:
    """Asks the index whether elements lie within a passage. Asking in document order is quickest."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._passage_paths = possible_passage_paths(snapshot.catalog)
        self._candidate_paths: dict[int, list[int]] = {}
        """For each path asked about, the paths of the ancestors that may be passages, outermost first."""
        self._last_ancestor: dict[int, tuple[int, int, bool]] = {}
        """For each path of ancestors, the last result of `_ANCESTOR_ON_PATH`."""

    def is_within_passage(self, element: Row) -> bool:
        """Whether an ancestor of the element is a passage."""
        candidate_paths = self._candidate_paths.get(element[PATHID])
        if candidate_paths is None:
            _, *ancestors = self._snapshot.catalog.lineage(element[PATHID])
            candidate_paths = [pathid for pathid in reversed(ancestors) if pathid in self._passage_paths]
            self._candidate_paths[element[PATHID]] = candidate_paths
        for pathid in candidate_paths:
            start, end, is_passage = self._last_ancestor.get(pathid, _NO_ANCESTOR_YET)
            if not start < element[ORDER] < end:
                ancestor = self._snapshot.execute(_ANCESTOR_ON_PATH, (pathid, element[ORDER])).fetchone()
                self._last_ancestor[pathid] = ancestor
                _, _, is_passage = ancestor
            if is_passage:
                return True
        return False


def _row_and_word_counts(snapshot: Snapshot) -> tuple[int, int]:
    """Return FTS5's count of its rows and of their words, from its "averages" record, which is empty in a new index."""
    [record] = snapshot.execute(f"SELECT block FROM {WORDS}_data WHERE id = 1").fetchone()
    counts = _varints(record)
    row_count = next(counts, 0)
    word_count = next(counts, 0)
    return row_count, word_count


@lru_cache(maxsize=4096)
def _decode_length(size_record: bytes) -> int:
    return next(_varints(size_record))


def _varints(data: bytes) -> Iterator[int]:
    """Yield the integers of a record in SQLite's variable-length encoding: seven bits a byte, the highest first."""
    value = 0
    for byte in data:
        value = (value << 7) | (byte & _VARINT_PAYLOAD)
        if not byte & _VARINT_CONTINUES:
            yield value
            value = 0
