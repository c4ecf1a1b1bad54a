"""Parse what people type into a search box, and match it against text.

The syntax has words, `"a phrase"`, `prefix*`, `AND`, `OR`, and `-without` or `NOT without`.
No input is a syntax error.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from xmlrel.words.tags import fold_with_tags, may_have_tag_in_word, phrase_pattern
from xmlrel.words.tokenizer import fold, words, words_with_spans

_QUOTES = '"\u201c\u201d\u201e\uff02'
_QUOTED = rf"[{_QUOTES}](?P<quoted>[^{_QUOTES}]*)[{_QUOTES}]?(?P<star>\*?)"
_BARE = rf"(?P<bare>[^\s{_QUOTES}]+)"
_TYPED_TERM = re.compile(rf"(?P<minus>-?)(?:{_QUOTED}|{_BARE})")
_OPERATORS = ("AND", "OR", "NOT")
_MAX_LIKE_CHARACTERS = 100
"""A word is cut to this length in a LIKE pattern, since SQLite refuses very long patterns."""


@dataclass(frozen=True)
class Term:
    """A word or a phrase, which must lie within one passage. With `prefix`, its last word need only begin a word."""

    words: tuple[str, ...]
    prefix: bool = False

    def __str__(self) -> str:
        """Return the term as it could be typed."""
        phrase = " ".join(self.words)
        quoted = f'"{phrase}"' if len(self.words) > 1 else phrase
        return f"{quoted}*" if self.prefix else quoted

    @property
    def fts5(self) -> str:
        """The term in FTS5's syntax. A word holds no ASCII but letters and digits, so nothing needs escaping."""
        phrase = " ".join(self.words)
        return f'"{phrase}"*' if self.prefix else f'"{phrase}"'

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        """Finds the term in any reading of a passage that `fold_with_tags` has folded."""
        return phrase_pattern(self.words, prefix=self.prefix)

    @cached_property
    def _needle(self) -> str:
        phrase = " ".join(self.words)
        return f" {phrase}" if self.prefix else f" {phrase} "

    def is_in(self, spaced_words: str) -> bool:
        """Whether the term is among some folded words, which have exactly one space before and after each."""
        return self._needle in spaced_words

    def count(self, spaced_words: str) -> int:
        """Return how often the term is among words given as for `is_in`. Overlaps count, as they do in FTS5."""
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

    def __str__(self) -> str:
        """Return the search as it could be typed, with parentheses to show what each OR joins."""
        groups = [" OR ".join(map(str, group)) for group in self.required]
        if len(groups) + len(self.excluded) > 1:
            groups = [f"({group})" if " OR " in group else group for group in groups]
        return " ".join([" AND ".join(groups), *(f"NOT {term}" for term in self.excluded)]).strip()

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
        """Whether a string value might match. This quick test fails only if it would not, wherever its tags are."""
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
        """Return the terms, required or excluded, that a passage has in any reading of its tags."""
        folded = fold(passage)
        # Most passages lack even the letters of a term, and need not be split into words.
        candidates = [term for term in self.terms if term.words[0] in folded]
        if not candidates:
            return candidates
        spaced_words = f" {' '.join(folded.split())} "
        found = [term for term in candidates if term.is_in(spaced_words)]
        if len(found) == len(candidates) or not may_have_tag_in_word(passage):
            return found
        with_tags = fold_with_tags(passage)
        return [term for term in candidates if term.pattern.search(with_tags)]

    def count_in(self, passage: str) -> tuple[tuple[int, ...], int]:
        """Return how often a passage has each of `terms`, and its length. The tuple is empty if it has none of them.

        A term counts once for each place where it begins in any reading. The length is in words, which no tag ends.
        """
        folded = fold(passage)
        passage_words = folded.split()
        for term in self.terms:
            if term.words[0] in folded:
                break
        else:
            return (), len(passage_words)
        if may_have_tag_in_word(passage):
            with_tags = fold_with_tags(passage)
            frequencies = [sum(1 for _ in term.pattern.finditer(with_tags)) for term in self.terms]
        else:
            spaced_words = f" {' '.join(passage_words)} "
            frequencies = [term.count(spaced_words) for term in self.terms]
        return tuple(frequencies) if any(frequencies) else (), len(passage_words)

    def spans(self, passage: str) -> list[tuple[int, int]]:
        """Return the start and the end of each required term in a text as it is written, which has no tags.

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
    is_excluded: bool
    operator: str | None
    """The operator that the term spells, if any. One that is left after `_apply_operators` is a plain word."""
    follows_or: bool = False


@lru_cache(maxsize=256)
def parse(typed: str) -> Search:
    """Parse the text of a search box.

    `OR` joins its two neighbours, so `a b OR c` requires `a`. An operator that lacks its operands is a plain word.
    What is typed without a space is a phrase, such as `R&D`. An open quote runs to the end, and whatever holds no word
    is ignored.
    """
    required: list[list[Term]] = []
    excluded: list[Term] = []
    for each in _apply_operators(_typed_terms(typed)):
        if each.is_excluded:
            excluded.append(each.term)
        elif each.follows_or:
            required[-1].append(each.term)
        else:
            required.append([each.term])
    groups = (tuple(dict.fromkeys(group)) for group in required)
    return Search(tuple(dict.fromkeys(groups)), tuple(dict.fromkeys(excluded)))


def operators_read_as_words(typed: str) -> list[str]:
    """Return the operators in a search that lack their operands, and so are searched for as words."""
    return [each.operator for each in _apply_operators(_typed_terms(typed)) if each.operator]


def _typed_terms(typed: str) -> list[_TypedTerm]:
    typed_terms = []
    for minus, quoted, star, bare in _TYPED_TERM.findall(typed):
        text = bare or quoted
        if term_words := words(text):
            term = Term(tuple(term_words), prefix=bool(star) or text.endswith("*"))
            operator = bare if bare in _OPERATORS and not minus else None
            typed_terms.append(_TypedTerm(term, is_excluded=bool(minus), operator=operator))
    return typed_terms


def _apply_operators(typed_terms: list[_TypedTerm]) -> list[_TypedTerm]:
    """Take out each operator that has its operands, and record it on the term after it. NOT binds tightest."""
    negated: list[_TypedTerm] = []
    for each in typed_terms:
        if negated and negated[-1].operator == "NOT" and not each.operator and not each.is_excluded:
            negated[-1] = each._replace(is_excluded=True)
        else:
            negated.append(each)

    applied: list[_TypedTerm] = []
    for right in negated:
        match applied[-2:]:
            case [_, _TypedTerm(operator="AND", follows_or=False)] if not right.operator:
                applied[-1] = right
            case [left, _TypedTerm(operator="OR", follows_or=False)] if not (left.is_excluded or right.is_excluded):
                applied[-1] = right._replace(follows_or=True)
            case _:
                applied.append(right)
    return applied
