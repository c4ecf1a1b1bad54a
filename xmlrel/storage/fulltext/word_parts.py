"""The index of the parts into which tags divide words, which finds the passages that have to be read.

`WORDS` holds the reading of a passage in which no tag ends a word. Another reading can have a term only if some word of
the term begins or ends at a tag. That word is one part of a run of letters, or it begins with two neighbouring parts.
So `PARTS` holds each part and each such pair, which takes space in proportion to the text.

A passage that `PARTS` gives for a term is a *candidate*, and its text decides. For any other, `WORDS` is exact.
The rowid is the passage's order, shifted left by `CONTINUATION_BITS`, plus the number of the row within the passage.
"""

import json
from collections.abc import Iterable, Iterator
from itertools import pairwise

from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.fulltext_layout import CONTINUATION_BITS, PARTS
from xmlrel.storage.reads.cursors import END
from xmlrel.words.syntax import Term
from xmlrel.words.tags import split_at_tags
from xmlrel.words.tokenizer import TAG, fold

_PAIR = "\u00b7"
"""Begins the token of a pair. FTS5 takes it for a letter, and no folded word has it."""
_PAIR_CHARACTERS = 8
"""Only this much of a pair is kept, so that a search has few beginnings of a word to look up."""
_SHORTEST_PAIR = 2
_PARTS_IN_A_PAIR = 2
_ANY_TERM = "\u00b6"
"""The token of a passage in which a tag parts a letter from its mark, so that a node within it may have any word."""

_FROM_MATCHING_ROWS = f"FROM json_each(?) q CROSS JOIN {PARTS} WHERE {PARTS} MATCH q.value"
CANDIDATES_SQL = f"SELECT DISTINCT {PARTS}.rowid >> {CONTINUATION_BITS} AS id {_FROM_MATCHING_ROWS}"
"""A SELECT of the `id` of each candidate, in any order. Its parameter is what `queries` returns."""


def rowid_for(words_rowid: int) -> int:
    """Return the rowid in `PARTS` that belongs to a row of `WORDS`."""
    return words_rowid << CONTINUATION_BITS if words_rowid > 0 else -words_rowid


def tokens(runs: str) -> str:
    """Return the text of a row of `PARTS`, given what `tags.runs_with_tags` returns. An empty text makes no row."""
    texts = split_at_tags(runs)
    found = [_ANY_TERM] if len(texts) <= runs.count(TAG) else []
    for run in TAG.join(map(fold, texts)).split():
        parts = [part for part in run.split(TAG) if part]
        if len(parts) > 1:
            found += parts
        if len(parts) > _PARTS_IN_A_PAIR:  # Two parts alone are the word that `WORDS` has.
            found += [_PAIR + (left + right)[:_PAIR_CHARACTERS] for left, right in pairwise(parts)]
    return " ".join(found)


def queries(terms: Iterable[Term]) -> str:
    """Return a JSON array of the FTS5 queries that together find the candidates for some terms."""
    found = []
    for term in terms:
        *leading_words, last_word = term.words
        found += [_query_for_word(word, is_prefix=False) for word in leading_words]
        found.append(_query_for_word(last_word, is_prefix=term.prefix))
    return json.dumps(list(dict.fromkeys(found)))


def _query_for_word(word: str, *, is_prefix: bool) -> str:
    beginning = word[:_PAIR_CHARACTERS]
    pairs = [_PAIR + beginning[:length] for length in range(_SHORTEST_PAIR, len(beginning) + 1)]
    alternatives = [f'"{token}"' for token in (word, *pairs, _ANY_TERM)]
    if is_prefix:
        alternatives += [f'"{word}"*', f'"{_PAIR}{beginning}"*']
    return " OR ".join(alternatives)


def count_candidates(snapshot: Snapshot, terms: Iterable[Term], limit: int) -> int:
    """Return about how many candidates some terms have, counting no further than `limit`. Only 0 is exact."""
    sql = f"SELECT count(*) FROM (SELECT 1 {_FROM_MATCHING_ROWS} LIMIT ?)"
    [count] = snapshot.execute(sql, (queries(terms), limit)).fetchone()
    return int(count)


def has_candidates(snapshot: Snapshot, terms: Iterable[Term]) -> bool:
    """Whether `WORDS` alone may be wrong about any of the terms."""
    return count_candidates(snapshot, terms, limit=1) > 0


def candidates(snapshot: Snapshot, terms: Iterable[Term], low: int = 0, high: int = END) -> Iterator[int]:
    """Yield the candidates for some terms that begin from `low` to `high`, each once and in document order."""
    sql = f"{CANDIDATES_SQL} AND {PARTS}.rowid >= ? AND {PARTS}.rowid < ? ORDER BY 1"
    parameters = (queries(terms), low << CONTINUATION_BITS, min((high + 1) << CONTINUATION_BITS, END))
    return (order for (order,) in snapshot.execute(sql, parameters))
