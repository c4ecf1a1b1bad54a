"""BM25, with the constants and the arithmetic of FTS5's `bm25()`, so that a scan ranks as the index does."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from xmlrel.words.syntax import Search

_K1, _B = 1.2, 0.75
_LEAST_RARITY = 1e-6
"""That of a term which half of the texts have, or more."""


@dataclass
class Totals:
    """What a score needs to know of all the texts. Those of several files add up."""

    having: list[int]
    """For each of a search's terms, how many texts have it."""
    texts: int = 0
    words: int = 0
    measured: int = 0
    """How many texts the `words` are in."""

    def add(self, other: "Totals") -> None:
        self.having = [own + more for own, more in zip(self.having, other.having, strict=True)]
        self.texts += other.texts
        self.words += other.words
        self.measured += other.measured


def rarity(having: int, texts: int) -> float:
    value = math.log((texts - having + 0.5) / (having + 0.5))
    return value if value > 0 else _LEAST_RARITY


def scorer(search: Search, totals: Totals) -> Callable[[Sequence[int], int], float]:
    """The score of a text, from how often it has each of the search's terms, and from its length in words."""
    places = [search.terms.index(term) for group in search.wanted for term in group]
    weights = [(place, rarity(totals.having[place], totals.texts)) for place in places]
    average = totals.words / totals.measured if totals.words else 1

    def score(times: Sequence[int], length: int) -> float:
        damping, total = _K1 * (1 - _B + _B * length / average), 0.0
        for place, weight in weights:
            total += weight * (times[place] * (_K1 + 1) / (times[place] + damping))
        return total

    return score


def times_from(score: float, weight: float, relative_length: float) -> int:
    """How often a text has a term, from its score for that term alone."""
    return round(_K1 * (1 - _B + _B * relative_length) * score / (weight * (_K1 + 1) - score))
