"""BM25, with the constants and the arithmetic of FTS5's `bm25()`, so that a scan ranks as the index does.

What BM25 calls a document is here a "text": a passage, or a node of the XPath that a search is confined to.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from xmlrel.words.syntax import Search

_K1 = 1.2
"""How slowly the score saturates as a term is repeated."""
_B = 0.75
"""How strongly the score is normalized by the length of the text."""
_MIN_IDF = 1e-6
"""The weight of a term that half or more of the texts have, for which the formula gives zero or less."""


@dataclass
class CorpusStatistics:
    """What a score needs to know about all the texts that were searched. The statistics of several files add up."""

    texts_with_term: list[int]
    """For each of `Search.terms`, how many texts have it."""
    texts: int = 0
    words: int = 0
    """The total length of the measured texts."""
    measured_texts: int = 0
    """How many texts the average length is taken over, which may be fewer than `texts`."""

    def count_terms(self, frequencies: Sequence[int]) -> None:
        """Count one text towards each term that it has, given how often it has each."""
        for term_index, frequency in enumerate(frequencies):
            if frequency:
                self.texts_with_term[term_index] += 1

    def add(self, other: "CorpusStatistics") -> None:
        """Add the statistics of another file."""
        pairs = zip(self.texts_with_term, other.texts_with_term, strict=True)
        self.texts_with_term = [here + there for here, there in pairs]
        self.texts += other.texts
        self.words += other.words
        self.measured_texts += other.measured_texts


def idf(texts_with_term: int, texts: int) -> float:
    """Return a term's inverse document frequency, which is its weight in a score."""
    value = math.log((texts - texts_with_term + 0.5) / (texts_with_term + 0.5))
    return value if value > 0 else _MIN_IDF


def scorer(search: Search, statistics: CorpusStatistics) -> Callable[[Sequence[int], int], float]:
    """Return a function that scores a text from its frequency of each of `Search.terms` and its length in words."""
    term_indexes = [search.terms.index(term) for group in search.required for term in group]
    weights = [(index, idf(statistics.texts_with_term[index], statistics.texts)) for index in term_indexes]
    average_length = statistics.words / statistics.measured_texts if statistics.words else 1

    def score(frequencies: Sequence[int], length: int) -> float:
        damping = _K1 * (1 - _B + _B * length / average_length)
        total = 0.0
        for index, weight in weights:
            frequency = frequencies[index]
            total += weight * (frequency * (_K1 + 1) / (frequency + damping))
        return total

    return score


def frequency_from_score(score: float, weight: float, relative_length: float) -> int:
    """Return how often a text has a term, by solving the formula for the text's score on that term alone.

    `weight` is the term's `idf`, and `relative_length` is the text's length divided by the average.
    """
    damping = _K1 * (1 - _B + _B * relative_length)
    return round(damping * score / (weight * (_K1 + 1) - score))
