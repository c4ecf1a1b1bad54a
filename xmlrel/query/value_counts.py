"""Count how often each text occurs, in bounded memory."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice
from operator import itemgetter

from xmlrel.stream.spill import scratch_database

_BLOCK = 256
"""Texts counted at once. More spares Python's loop, and holds more long texts together."""
_IN_MEMORY = 100_000
_CHARACTERS_IN_MEMORY = 10_000_000
"""The distinct texts, and their length in all, beyond which counts go to a scratch database."""


def count_values(texts: Iterable[str], limit: int | None) -> Iterator[tuple[str, int]]:
    """Yield each text with its count, the most frequent first. Ties are in the order of their code points."""
    texts = iter(texts)
    counts, is_all = _count_some(texts)
    if is_all:
        yield from sorted(sorted(counts.items()), key=itemgetter(1), reverse=True)[:limit]
        return
    with closing(scratch_database()) as database:
        # Appending and sorting once is much quicker than updating a tree that has outgrown its cache.
        database.execute("CREATE TABLE t (text, n)")
        while counts:
            database.executemany("INSERT INTO t VALUES (?, ?)", counts.items())
            counts.clear()
            counts, _ = _count_some(texts)
        sql = "SELECT text, sum(n) FROM t GROUP BY text ORDER BY 2 DESC, 1 LIMIT ?"
        # `yield from` would close the cursor too, which fails if the collector has closed its connection first.
        for pair in database.execute(sql, (-1 if limit is None else limit,)):  # noqa: UP028
            yield pair


def _count_some(texts: Iterator[str]) -> tuple[Counter[str], bool]:
    """Count until memory is full, and tell whether the texts ended first."""
    counts: Counter[str] = Counter()
    characters = 0
    while len(counts) <= _IN_MEMORY and characters <= _CHARACTERS_IN_MEMORY:
        before = len(counts)
        counts.update(islice(texts, _BLOCK - 1))
        if (last := next(texts, None)) is None:
            return counts, True
        counts[last] += 1
        characters += sum(map(len, islice(reversed(counts), len(counts) - before)))
    return counts, False
