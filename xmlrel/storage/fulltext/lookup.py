"""Ask the word index which passages have a term. A passage is identified by the `order` of its element or attribute.

Call `can_answer` before anything that reads the index. A scan with `passages.passages` gives the same answers, except
for the candidates of `word_parts`, which the caller has to read.
"""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.fulltext_layout import CONTINUATION_BITS, INDEXED, OVERLAP_WORDS, WORDS
from xmlrel.storage.reads.cursors import END
from xmlrel.words.syntax import Term, TermGroup

NO_LIMIT = -1
"""What SQLite's LIMIT takes for all the rows."""
_MAX_WORD_CHARACTERS = 8000
"""FTS5 keeps only the first 32,768 bytes of a word, and a character may take four."""
_PASSAGE_ORDER = f"iif({WORDS}.rowid > 0, {WORDS}.rowid, -{WORDS}.rowid >> {CONTINUATION_BITS})"
"""SQL for the `order` of the passage to which a row of the index belongs."""


def can_answer(catalog: Catalog, terms: Iterable[Term]) -> bool:
    """Whether the store has a usable index, and no term is too long for the index to find exactly."""
    return catalog.has_word_index and all(
        len(term.words) <= OVERLAP_WORDS and max(map(len, term.words)) <= _MAX_WORD_CHARACTERS for term in terms
    )


def fts5_any_of(terms: TermGroup) -> str:
    """Return the FTS5 query for the rows that have any of the terms."""
    alternatives = " OR ".join(term.fts5 for term in terms)
    return f"({alternatives})"


def fts5_query(required: Sequence[TermGroup], excluded: TermGroup = ()) -> str:
    """Return the FTS5 query for the rows that have a term of each required group, and no excluded term."""
    all_groups = " AND ".join(map(fts5_any_of, required))
    return f"({all_groups}) NOT {fts5_any_of(excluded)}" if excluded else all_groups


def matching_sql(query: str) -> str:
    """Return a SELECT of the `id` of each passage that matches, given SQL for an FTS5 query.

    The ids come in any order, and may repeat.
    """
    return f"SELECT {_PASSAGE_ORDER} AS id FROM {WORDS} WHERE {WORDS} MATCH {query}"


def is_passage_sql(order: str) -> str:
    """Return SQL for whether the element or attribute with this `order` is a passage."""
    return f"EXISTS (SELECT 1 FROM {INDEXED} WHERE id = {order})"


def passages_with(snapshot: Snapshot, term: Term, low: int = 1, high: int = END) -> Iterator[int]:
    """Yield the passages that have a term and begin from `low` to `high`, each once and in document order."""
    sql = f"SELECT {_PASSAGE_ORDER} FROM {WORDS} WHERE {WORDS} MATCH ? AND rowid BETWEEN ? AND ? ORDER BY rowid"
    low = max(low, 1)
    in_first_rows = (order for (order,) in snapshot.execute(sql, (term.fts5, low, high)))
    if not has_continuation_rows(snapshot):
        return in_first_rows
    # The rowids of continuation rows are negative, and fall as the passages' orders rise.
    lowest_rowid = max(-END, 1 - ((high + 1) << CONTINUATION_BITS))
    highest_rowid = -(low << CONTINUATION_BITS)
    continuation_rows = snapshot.execute(f"{sql} DESC", (term.fts5, lowest_rowid, highest_rowid))
    in_continuation_rows = (order for (order,) in continuation_rows)
    return (order for order, _ in groupby(heapq.merge(in_first_rows, in_continuation_rows)))


def count_rows(snapshot: Snapshot, query: str, limit: int = NO_LIMIT) -> int:
    """Return how many rows of the index match an FTS5 query. Counting stops at `limit`, which bounds its cost."""
    sql = f"SELECT count(*) FROM (SELECT 1 FROM {WORDS} WHERE {WORDS} MATCH ? LIMIT ?)"
    [count] = snapshot.execute(sql, (query, limit)).fetchone()
    return int(count)


def has_continuation_rows(snapshot: Snapshot) -> bool:
    """Whether any passage is so long that it has several rows. If none is, every rowid is simply an `order`."""
    return snapshot.execute(f"SELECT 1 FROM {INDEXED} WHERE id < 0").fetchone() is not None
