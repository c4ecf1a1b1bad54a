"""What people type into a search box: words, `"a phrase"`, `prefix*`, `OR` and `-without`. No text is an error."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

from xmlrel.words.tokenizer import fold, located, words

_QUOTES = '"\u201c\u201d\u201e\uff02'
_PIECE = re.compile(rf"(-?)(?:[{_QUOTES}]([^{_QUOTES}]*)[{_QUOTES}]?(\*?)|([^\s{_QUOTES}]+))")


@dataclass(frozen=True)
class Term:
    """One or more words in a row, within one passage. With `prefix`, the last need only begin a word."""

    words: tuple[str, ...]
    prefix: bool = False

    @property
    def fts5(self) -> str:
        """The term as FTS5 reads it. A word holds no ASCII but letters and digits, so none of it is syntax."""
        return f'"{" ".join(self.words)}"{"*" * self.prefix}'

    @cached_property
    def _needle(self) -> str:
        return f" {' '.join(self.words)}{'' if self.prefix else ' '}"

    def is_in(self, folded: str) -> bool:
        """Whether the term is in a passage, given as its words with exactly one space before and after each."""
        return self._needle in folded

    def count(self, folded: str) -> int:
        """How often the term is in a passage, given as for `is_in`. Overlaps count, as in FTS5."""
        times, at = 0, -1
        while (at := folded.find(self._needle, at + 1)) >= 0:
            times += 1
        return times


@dataclass(frozen=True)
class Search:
    """A text matches if it has a term of each group of `wanted`, and no term of `unwanted`.

    A search with no terms at all matches nothing.
    """

    wanted: tuple[tuple[Term, ...], ...]
    unwanted: tuple[Term, ...]

    @cached_property
    def wanted_terms(self) -> tuple[Term, ...]:
        return tuple(dict.fromkeys(term for group in self.wanted for term in group))

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return tuple(dict.fromkeys((*self.wanted_terms, *self.unwanted)))

    @cached_property
    def like(self) -> str:
        """A pattern for SQL's LIKE that every matching ASCII text fits, so that SQLite can rule most out."""
        needed = [word for first, *others in self.wanted if not others for word in first.words]
        return f"%{max(needed, key=len, default='')[:100]}%"

    def holds(self, has: Callable[[Term], object]) -> bool:
        """Whether a text matches, given a test of which terms it has."""
        for group in self.wanted:
            if not any(map(has, group)):
                return False
        return bool(self.terms) and not any(map(has, self.unwanted))

    def matches(self, passages: Iterable[str]) -> bool:
        """Whether the text made of these passages matches. They are read only until that is known."""
        found: set[Term] = set()
        for passage in passages:
            if here := self.terms_in(passage):
                found.update(here)
                if not self.unwanted and self.holds(found.__contains__):
                    return True
        return self.holds(found.__contains__)

    def may_be_in(self, text: str) -> bool:
        """False only if the text cannot match, wherever it is cut into passages."""
        if not text.isascii():
            return True
        lower = text.lower()
        for group in self.wanted:
            for term in group:
                if term.words[0] in lower:
                    break
            else:
                return False
        return True

    def terms_in(self, passage: str) -> list[Term]:
        folded = fold(passage)
        # Most passages lack even the letters, and need not be cut.
        if likely := [term for term in self.terms if term.words[0] in folded]:
            folded = f" {' '.join(folded.split())} "
            return [term for term in likely if term.is_in(folded)]
        return likely

    def spans(self, passage: str) -> list[tuple[int, int]]:
        """The start and the end of each wanted term in a passage as it is written: in order, and without overlaps."""
        merged: list[tuple[int, int]] = []
        for start, end in sorted(self._occurrences(list(located(passage)))):
            if merged and start <= merged[-1][1]:
                merged[-1] = merged[-1][0], max(end, merged[-1][1])
            else:
                merged.append((start, end))
        return merged

    def _occurrences(self, placed: list[tuple[str, int, int]]) -> Iterator[tuple[int, int]]:
        found = tuple(word for word, _, _ in placed)
        for term in self.wanted_terms:
            before, last = term.words[:-1], term.words[-1]
            for at in range(len(before), len(found)):
                ends = found[at].startswith(last) if term.prefix else found[at] == last
                if ends and found[at - len(before) : at] == before:
                    yield placed[at - len(before)][1], placed[at][2]


@lru_cache(maxsize=256)
def parse(typed: str) -> Search:
    """`OR` joins its two neighbours, so `a b OR c` wants `a`; without a wanted term on each side it is a word.

    What is typed without a space is a phrase, such as `R&D`. An open quote runs to the end, and whatever holds no word
    is passed over.
    """
    pieces = [
        (Term(tuple(cut), (bare or quoted + star).endswith("*")), bool(minus), bare == "OR")
        for minus, quoted, star, bare in _PIECE.findall(typed)
        if (cut := words(bare or quoted))
    ]
    wanted: list[list[Term]] = []
    unwanted: list[Term] = []
    joining = False
    for at, (term, minus, is_or) in enumerate(pieces):
        if minus:
            unwanted.append(term)
        elif joining:
            wanted[-1].append(term)
            joining = False
        elif is_or and 0 < at < len(pieces) - 1 and not pieces[at - 1][1] and not pieces[at + 1][1]:
            joining = True
        else:
            wanted.append([term])
    groups = (tuple(dict.fromkeys(group)) for group in wanted)
    return Search(tuple(dict.fromkeys(groups)), tuple(dict.fromkeys(unwanted)))
