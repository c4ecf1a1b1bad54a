"""Show each tag of a passage as a space or as nothing, so that the words of a snippet can be read.

Around and within the words that were found, the reading that matched decides. Elsewhere it is a guess: a tag is a space
if the caller has doubled it, or if a capital or a digit follows small letters, as in `harbour<note>Built`.
"""

import re
from itertools import pairwise

from xmlrel.words.syntax import Search, Term
from xmlrel.words.tags import TAGS_WITHIN_WORD, may_have_tag_in_word, split_at_tags
from xmlrel.words.tokenizer import TAG, fold

_ENDS_WORD_OR_CLAUSE = re.compile(r"[\w.,;:!?]")
_SMALL_LETTERS_ENDING_A_WORD = 2
"""With fewer, the parts are likelier a formula or a name, such as NaCl or McDonald."""


def without_tags(search: Search, passage: str) -> str:
    """Return the text of a passage, in a reading that has the required terms as whole words."""
    if not may_have_tag_in_word(passage) and TAG * 2 not in passage:
        return passage.replace(TAG, "")
    texts = split_at_tags(passage)
    folded_texts = [fold(text) for text in texts]
    is_space = _readings_that_match(search, TAG.join(folded_texts))

    shown = [texts[0]]
    last_text = texts[0]
    position = -1  # Of the tag before `text`, in the folded passage.
    for (previous, text), previous_folded in zip(pairwise(texts), folded_texts, strict=False):
        position += len(previous_folded) + 1
        if is_space.get(position, _seems_a_space(last_text, text, is_doubled=not previous)):
            shown.append(" ")
        shown.append(text)
        last_text = text or last_text
    return "".join(shown)


def _readings_that_match(search: Search, folded: str) -> dict[int, bool]:
    """Return, by their positions, whether the tags in and around the matches end a word.

    Matches that overlap may need different readings, so the first and then the longest of them decides.
    """
    matches = [(match, term) for term in search.required_terms for match in term.pattern.finditer(folded)]
    matches.sort(key=_first_and_longest)
    is_space: dict[int, bool] = {}
    word_edges = set()
    decided_up_to = 0
    for match, term in matches:
        if match.start() < decided_up_to:
            continue
        for number in range(1, len(term.words) + 1):
            start, decided_up_to = match.span(number)
            is_space.update((position, False) for position in range(start, decided_up_to) if folded[position] == TAG)
            word_edges.add(start)
            if number < len(term.words) or not term.prefix:
                word_edges.add(decided_up_to)
    for tags in TAGS_WITHIN_WORD.finditer(folded):
        if tags.start() in word_edges or tags.end() in word_edges:
            is_space[tags.end() - 1] = True
    return is_space


def _first_and_longest(match_and_term: tuple[re.Match[str], Term]) -> tuple[int, int]:
    match, term = match_and_term
    return match.start(), -match.end(len(term.words))


def _seems_a_space(before: str, after: str, *, is_doubled: bool) -> bool:
    """Whether a reader would see a space at a tag between two texts."""
    if is_doubled:
        return after[:1].isalnum() and _ENDS_WORD_OR_CLAUSE.match(before[-1:]) is not None
    ending = before[-_SMALL_LETTERS_ENDING_A_WORD:]
    ends_word = len(ending) == _SMALL_LETTERS_ENDING_A_WORD and all(map(str.islower, ending))
    return ends_word and (after[:1].isupper() or after[:1].isdigit())
