"""Parse what people type into a search box, and match it against text.

The syntax has words, `"a phrase"`, `prefix*`, `OR` and `-without`. No input is a syntax error.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from xmlrel.words.tokenizer import fold, words, words_with_spans

_QUOTES = '"\u201c\u201d\u201e\uff02'
_QUOTED = rf"[{_QUOTES}](?P<quoted>[^{_QUOTES}]*)[{_QUOTES}]?(?P<star>\*?)"
_BARE = rf"(?P<bare>[^\s{_QUOTES}]+)"
_TYPED_TERM = re.compile(rf"(?P<minus>-?)(?:{_QUOTED}|{_BARE})")
_MAX_LIKE_CHARACTERS = 100
"""A word is cut to this length in a LIKE pattern, since SQLite refuses very long patterns."""


@dataclass(frozen=True)
class Term:
    """A word or a phrase, which must lie within one passage. With `prefix`, its last word need only begin a word."""

    words: tuple[str, ...]
    prefix: bool = False

    @property
    def fts5(self) -> str:
        """The term in FTS5's syntax. A word holds no ASCII but letters and digits, so nothing needs escaping."""
        phrase = " ".join(self.words)
        return f'"{phrase}"*' if self.prefix else f'"{phrase}"'

    @cached_property
    def _needle(self) -> str:
        phrase = " ".join(self.words)
        return f" {phrase}" if self.prefix else f" {phrase} "

    def is_in(self, spaced_words: str) -> bool:
        """Whether the term is in a passage, given as its folded words with exactly one space before and after each."""
        return self._needle in spaced_words

    def count(self, spaced_words: str) -> int:
        """Return how often the term is in a passage, given as for `is_in`. Overlaps count, as they do in FTS5."""
        frequency = 0
        position = spaced_words.find(self._needle)
        while position >= 0:
            frequency += 1
            position = spaced_words.find(self._needle, position + 1)
        return frequency


TermGroup = tuple[Term, ...]
"""Alternatives, of which a text needs to have any one."""


@dataclass(frozen=True)
class Search:
    """A parsed search. A text matches if it has a term of each `required` group, and no `excluded` term.

    A search with no terms at all matches nothing.
    """

    required: tuple[TermGroup, ...]
    excluded: TermGroup

    @cached_property
    def required_terms(self) -> tuple[Term, ...]:
        """The terms of all the required groups, each once."""
        return tuple(dict.fromkeys(term for group in self.required for term in group))

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The required terms and then the excluded ones, each once."""
        return tuple(dict.fromkeys((*self.required_terms, *self.excluded)))

    @cached_property
    def like(self) -> str:
        """A pattern for SQL's LIKE that every matching ASCII text fits, so that SQLite can rule most texts out."""
        needed_words: list[str] = []
        for term, *alternatives in self.required:
            if not alternatives:
                needed_words += term.words
        longest = max(needed_words, key=len, default="")
        return f"%{longest[:_MAX_LIKE_CHARACTERS]}%"

    def is_satisfied(self, has_term: Callable[[Term], object]) -> bool:
        """Whether a text matches, given a function that says whether the text has a term."""
        for group in self.required:
            if not any(map(has_term, group)):
                return False
        return bool(self.terms) and not any(map(has_term, self.excluded))

    def matches(self, passages: Iterable[str]) -> bool:
        """Whether the text made of these passages matches. The passages are read only until the answer is known."""
        found: set[Term] = set()
        for passage in passages:
            if terms := self.terms_in(passage):
                found.update(terms)
                if not self.excluded and self.is_satisfied(found.__contains__):
                    return True
        return self.is_satisfied(found.__contains__)

    def may_be_in(self, text: str) -> bool:
        """Whether a text might match. This quick test fails only if no division of it into passages would match."""
        if not text.isascii():
            return True
        lower_case = text.lower()
        for group in self.required:
            for term in group:
                if term.words[0] in lower_case:
                    break
            else:
                return False
        return True

    def terms_in(self, passage: str) -> list[Term]:
        """Return the terms, required or excluded, that a passage has."""
        folded = fold(passage)
        # Most passages lack even the letters of a term, and need not be split into words.
        candidates = [term for term in self.terms if term.words[0] in folded]
        if not candidates:
            return candidates
        spaced_words = f" {' '.join(folded.split())} "
        return [term for term in candidates if term.is_in(spaced_words)]

    def spans(self, passage: str) -> list[tuple[int, int]]:
        """Return the start and the end of each required term in a passage as it is written.

        The spans are in order, and those that overlap or touch are merged.
        """
        merged: list[tuple[int, int]] = []
        for start, end in sorted(self._unmerged_spans(passage)):
            if merged:
                previous_start, previous_end = merged[-1]
                if start <= previous_end:
                    merged[-1] = (previous_start, max(end, previous_end))
                    continue
            merged.append((start, end))
        return merged

    def _unmerged_spans(self, passage: str) -> Iterator[tuple[int, int]]:
        spanned_words = list(words_with_spans(passage))
        passage_words = tuple(word for word, _, _ in spanned_words)
        for term in self.required_terms:
            leading_words = term.words[:-1]
            last_word = term.words[-1]
            for last in range(len(leading_words), len(passage_words)):
                word = passage_words[last]
                ends_term = word.startswith(last_word) if term.prefix else word == last_word
                if not ends_term:
                    continue
                first = last - len(leading_words)
                if passage_words[first:last] == leading_words:
                    _, start, _ = spanned_words[first]
                    _, _, end = spanned_words[last]
                    yield start, end


class _TypedTerm(NamedTuple):
    """A term, with how it was typed."""

    term: Term
    has_minus: bool
    is_bare_or: bool


@lru_cache(maxsize=256)
def parse(typed: str) -> Search:
    """Parse the text of a search box.

    `OR` joins its two neighbours, so `a b OR c` requires `a`. Without a required term on each side, it is a plain word.
    What is typed without a space is a phrase, such as `R&D`. An open quote runs to the end, and whatever holds no word
    is ignored.
    """
    typed_terms = list(_typed_terms(typed))
    required: list[list[Term]] = []
    excluded: list[Term] = []
    follows_operator = False
    for index, (term, has_minus, is_bare_or) in enumerate(typed_terms):
        if has_minus:
            excluded.append(term)
        elif follows_operator:
            required[-1].append(term)
            follows_operator = False
        elif is_bare_or and _is_between_required_terms(typed_terms, index):
            follows_operator = True
        else:
            required.append([term])
    groups = (tuple(dict.fromkeys(group)) for group in required)
    return Search(tuple(dict.fromkeys(groups)), tuple(dict.fromkeys(excluded)))


def _typed_terms(typed: str) -> Iterator[_TypedTerm]:
    for minus, quoted, star, bare in _TYPED_TERM.findall(typed):
        text = bare or quoted
        if term_words := words(text):
            term = Term(tuple(term_words), prefix=bool(star) or text.endswith("*"))
            yield _TypedTerm(term, has_minus=bool(minus), is_bare_or=bare == "OR")


def _is_between_required_terms(typed_terms: list[_TypedTerm], index: int) -> bool:
    if not 0 < index < len(typed_terms) - 1:
        return False
    return not typed_terms[index - 1].has_minus and not typed_terms[index + 1].has_minus
