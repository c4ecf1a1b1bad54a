"""Ask the word index which passages have a term. A passage is known by the `order` of its element or attribute.

`Catalog.has_word_index` says whether there is one to ask. A scan of `passages` gives the same answers.
"""

import heapq
from collections.abc import Iterable, Iterator
from itertools import groupby

from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.fulltext_layout import INDEXED, OVERLAP, PIECE_BITS, WORDS
from xmlrel.storage.reads.cursors import END
from xmlrel.words.syntax import Term

_LONGEST_WORD = 8000
"""In characters. FTS5 keeps only the first 32,768 bytes of a word."""
PASSAGE = f"iif({WORDS}.rowid > 0, {WORDS}.rowid, -{WORDS}.rowid >> {PIECE_BITS})"
"""The `order` of the passage to which a row of the index belongs."""


def can_answer(catalog: Catalog, terms: Iterable[Term]) -> bool:
    """Whether there is an index that is exact for these terms. Nothing else here may be used without that."""
    return catalog.has_word_index and all(
        len(term.words) <= OVERLAP and max(map(len, term.words)) <= _LONGEST_WORD for term in terms
    )


def matching_sql(term: str) -> str:
    """A SELECT of the `id` of each passage with a term, given SQL for `Term.fts5`. Ids may repeat, in any order."""
    return f"SELECT {PASSAGE} AS id FROM {WORDS} WHERE {WORDS} MATCH {term}"


def is_passage_sql(order: str) -> str:
    """Whether the element or attribute with this number is a passage."""
    return f"EXISTS (SELECT 1 FROM {INDEXED} WHERE id = {order})"


def matching(snapshot: Snapshot, term: Term, low: int = 1, high: int = END) -> Iterator[int]:
    """The passages with a term that begin in a range, each once and in document order."""
    query = f"SELECT {PASSAGE} FROM {WORDS} WHERE {WORDS} MATCH ? AND rowid BETWEEN ? AND ? ORDER BY rowid"
    low = max(low, 1)
    found = (order for (order,) in snapshot.execute(query, (term.fts5, low, high)))
    if not has_pieces(snapshot):
        return found
    further = snapshot.execute(f"{query} DESC", (term.fts5, *piece_range(low, high)))
    return (order for order, _ in groupby(heapq.merge(found, (order for (order,) in further))))


def count(snapshot: Snapshot, term: Term, most: int = -1) -> int:
    """About how many passages have a term. Counting stops at `most`, which bounds its cost."""
    query = f"SELECT count(*) FROM (SELECT 1 FROM {WORDS} WHERE {WORDS} MATCH ? LIMIT ?)"
    return int(snapshot.execute(query, (term.fts5, most)).fetchone()[0])


def has_pieces(snapshot: Snapshot) -> bool:
    """Whether any passage is so long that it has several rows. If none is, a rowid is simply an `order`."""
    return snapshot.execute(f"SELECT 1 FROM {INDEXED} WHERE id < 0").fetchone() is not None


def piece_range(low: int, high: int) -> tuple[int, int]:
    """The rowids of the further rows of the passages that begin in a range."""
    return max(-END, 1 - ((high + 1) << PIECE_BITS)), -(low << PIECE_BITS)
