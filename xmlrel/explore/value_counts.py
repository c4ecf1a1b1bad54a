"""Count how often each string value of a query occurs, in bounded memory."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice
from operator import itemgetter
from typing import Any

from xmlrel.backends.protocol import Backend
from xmlrel.query.answers import NodeSet, Values
from xmlrel.query.request import Request
from xmlrel.storage.file.damage import diagnosing_damage
from xmlrel.stream.spill import scratch_database
from xmlrel.xpath.values import to_string

_TEXTS_PER_BATCH = 256
"""More spares Python's loop, and holds more long texts together."""
_TEXTS_IN_MEMORY = 100_000
_CHARACTERS_IN_MEMORY = 10_000_000
"""The distinct texts, and their length in all, beyond which counts go to a scratch database."""
_NO_LIMIT = -1
"""What SQLite's LIMIT takes for all the rows."""


def counts_with_header(backend: Backend, request: Request, limit: int | None) -> Iterator[Any]:
    """Yield the names of the columns, and then each distinct string value with its count."""
    answer = backend.answer(request)
    yield ["value", "count"]
    texts = answer.texts() if isinstance(answer, NodeSet | Values) else [to_string(answer)]
    with diagnosing_damage(backend.name, backend.check):  # The values are sorted after their snapshot has ended.
        for value, count in count_values(texts, limit):
            yield {"value": value, "count": count}


def count_values(texts: Iterable[str], limit: int | None) -> Iterator[tuple[str, int]]:
    """Yield each text with its count, the most frequent first. Ties are in the order of their code points."""
    texts = iter(texts)
    counts, has_ended = _count_until_full(texts)
    if has_ended:
        by_text = sorted(counts.items())
        by_count = sorted(by_text, key=itemgetter(1), reverse=True)  # A reversed sort is stable too.
        yield from by_count[:limit]
        return
    with closing(scratch_database()) as database:
        # Appending and sorting once is much quicker than updating a tree that has outgrown its cache.
        database.execute("CREATE TABLE t (text, n)")
        while counts:
            database.executemany("INSERT INTO t VALUES (?, ?)", counts.items())
            counts.clear()
            counts, _ = _count_until_full(texts)
        sql = "SELECT text, sum(n) FROM t GROUP BY text ORDER BY 2 DESC, 1 LIMIT ?"
        # `yield from` would close the cursor too, which fails if the collector has closed its connection first.
        for pair in database.execute(sql, (_NO_LIMIT if limit is None else limit,)):  # noqa: UP028
            yield pair


def _count_until_full(texts: Iterator[str]) -> tuple[Counter[str], bool]:
    """Count texts until memory is full. Return the counts, and whether the texts ended first."""
    counts: Counter[str] = Counter()
    characters = 0
    while len(counts) <= _TEXTS_IN_MEMORY and characters <= _CHARACTERS_IN_MEMORY:
        distinct_before = len(counts)
        counts.update(islice(texts, _TEXTS_PER_BATCH - 1))
        last = next(texts, None)  # `update` does not tell whether the texts have ended.
        if last is None:
            return counts, True
        counts[last] += 1
        new_texts = islice(reversed(counts), len(counts) - distinct_before)
        characters += sum(map(len, new_texts))
    return counts, False
