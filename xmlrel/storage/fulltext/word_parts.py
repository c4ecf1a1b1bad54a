"""The index of the passages in which tags divide words into parts.

`WORDS` holds the reading of a passage in which no tag ends a word. A row of `PARTS` holds:

- the opposite reading, in which every tag does, for phrases;
- each part of a divided word, so that a search for a word finds only the passages in which it is one;
- each pair of neighbouring parts. In any third reading, some word of the match begins with such a pair.

That takes space in proportion to the text. A match of the first two kinds is *certain*, and one of a pair is only
*possible*. A passage that has either is a *candidate*: `WORDS` alone may be wrong about it, and about no other.

The rowid is the passage's order, shifted left by `CONTINUATION_BITS`, plus the number of the row within the passage.
"""

import json
from collections.abc import Iterable, Iterator
from itertools import pairwise

from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.fulltext_layout import CONTINUATION_BITS, PARTS
from xmlrel.storage.reads.cursors import END
from xmlrel.words.syntax import Term
from xmlrel.words.tags import fold_with_tags, may_have_tag_in_word
from xmlrel.words.tokenizer import TAG

# These signs begin the tokens that are no words. FTS5 takes them for letters, and no folded word has them.
_PART = "§"
_PAIR = "·"
_WHOLE_PAIR = "¤"
"""For the two parts of a word that has no others. `WORDS` has that word, so only a phrase needs this."""
_ANY_TERM = "¶"
"""Alone, for a passage in which a tag parts a letter from its mark, so that a node within it may have any word."""

_PAIR_CHARACTERS = 32
"""Only this much of a pair is kept, which bounds the look-ups for a word. Few words are as long."""
_SHORTEST_PAIR = 2

_FROM_MATCHING_ROWS = f"FROM json_each(?) q CROSS JOIN {PARTS} WHERE {PARTS} MATCH q.value"
MATCHES_SQL = f"SELECT DISTINCT {PARTS}.rowid >> {CONTINUATION_BITS} AS id {_FROM_MATCHING_ROWS}"
"""A SELECT of the `id` of some passages, in any order. Its parameter comes from one of the `_queries` functions."""


def rows_for(word_rows: Iterable[tuple[int, str]]) -> list[tuple[int, str]]:
    """Return, sorted, the rows of `PARTS` for some rows of `WORDS`, whose texts still have their tags."""
    rows = []
    for rowid, text in word_rows:
        if may_have_tag_in_word(text) and (row_text := _row_text(text)):
            rows.append((rowid << CONTINUATION_BITS if rowid > 0 else -rowid, row_text))
    return sorted(rows)


def _row_text(text: str) -> str | None:
    """Return the text of a passage's row, or None if no tag divides a word in it."""
    folded = fold_with_tags(text)
    tokens = [_ANY_TERM] if folded.count(TAG) < text.count(TAG) else []
    for run in folded.split():
        if TAG in run and TAG in run.strip(TAG):
            parts = [part for part in run.split(TAG) if part]
            pairs = [(left + right)[:_PAIR_CHARACTERS] for left, right in pairwise(parts)]
            sign = _WHOLE_PAIR if len(pairs) == 1 else _PAIR
            tokens += [_PART + part for part in parts]
            tokens += [sign + pair for pair in pairs]
    # To FTS5, a `TAG` is a separator.
    return " ".join([folded, *dict.fromkeys(tokens)]) if tokens else None


def certain_queries(terms: Iterable[Term]) -> str:
    """Return a JSON array of the FTS5 queries for the passages that have any of the terms if every tag ends a word."""
    return json.dumps(list(map(_certain_query, terms)))


def possible_queries(terms: Iterable[Term]) -> str:
    """Return a JSON array of the FTS5 queries for the passages that may have any of the terms in a third reading."""
    return json.dumps(_possible_queries(terms))


def candidate_queries(terms: Iterable[Term]) -> str:
    """Return a JSON array of the FTS5 queries for all the candidates of some terms."""
    terms = list(terms)
    return json.dumps([*map(_certain_query, terms), *_possible_queries(terms)])


def _certain_query(term: Term) -> str:
    if len(term.words) > 1:
        return term.fts5
    return Term((_PART + term.words[0],), prefix=term.prefix).fts5


def _possible_queries(terms: Iterable[Term]) -> list[str]:
    """Return a query for each word. One for them all could be nested too deeply for FTS5."""
    queries = [f'"{_ANY_TERM}"']
    for term in terms:
        signs = (_PAIR, _WHOLE_PAIR) if len(term.words) > 1 else (_PAIR,)
        for number, word in enumerate(term.words, start=1):
            kept = word[:_PAIR_CHARACTERS]
            lengths = range(_SHORTEST_PAIR, len(kept) + 1)
            alternatives = [f'"{sign}{kept[:length]}"' for sign in signs for length in lengths]
            if term.prefix and number == len(term.words):
                alternatives += [f'"{sign}{kept}"*' for sign in signs]
            queries.append(" OR ".join(alternatives))
    return list(dict.fromkeys(filter(None, queries)))


def count_matches(snapshot: Snapshot, queries: str, limit: int) -> int:
    """Return about how many passages some queries find, counting no further than `limit`. Only 0 is exact."""
    sql = f"SELECT count(*) FROM (SELECT 1 {_FROM_MATCHING_ROWS} LIMIT ?)"
    [count] = snapshot.execute(sql, (queries, limit)).fetchone()
    return int(count)


def has_candidates(snapshot: Snapshot, terms: Iterable[Term]) -> bool:
    """Whether `WORDS` alone may be wrong about any of the terms."""
    return count_matches(snapshot, candidate_queries(terms), limit=1) > 0


def candidates(snapshot: Snapshot, terms: Iterable[Term], low: int = 0, high: int = END) -> Iterator[int]:
    """Yield the candidates for some terms that begin from `low` to `high`, each once and in document order."""
    sql = f"{MATCHES_SQL} AND {PARTS}.rowid >= ? AND {PARTS}.rowid < ? ORDER BY 1"
    parameters = (candidate_queries(terms), low << CONTINUATION_BITS, min((high + 1) << CONTINUATION_BITS, END))
    return (order for (order,) in snapshot.execute(sql, parameters))
