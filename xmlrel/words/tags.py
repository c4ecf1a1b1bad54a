"""Read the words of a passage in which tags stand between letters.

A tag may or may not end a word: `CO<sub>2</sub>` is one word, and `red<br/>green` is two. So a search tries both at
every tag. The readings are never listed, since a word with a tag after each letter has exponentially many. A term is
matched by a pattern that may skip a tag, or stop at one.

A tag between a letter and its combining mark is the exception, and never ends a word.
"""

import re
from collections.abc import Sequence
from itertools import islice

from xmlrel.words.tokenizer import TAG, begins_with_mark, fold

_BOUNDARY = f"[ \t{TAG}]"
"""In folded text, a character at which a word may end."""
_LETTER = f"[^ \t{TAG}]"
"""In folded text, a character of a word."""
TAGS_WITHIN_WORD = re.compile(f"(?<={_LETTER}){TAG}+(?={_LETTER})")
"""In folded text, the tags that have two readings."""

_NO_ASCII_SEPARATOR = r"[^\x00-/:-@\[-`{-\x7f]"
_TAG_BETWEEN_LETTERS = re.compile(f"{TAG}(?<={_NO_ASCII_SEPARATOR}{TAG}){TAG}*{_NO_ASCII_SEPARATOR}")


def may_have_tag_in_word(passage: str) -> bool:
    """Whether a passage may have several readings. If not, `tokenizer.words` gives the only one."""
    return TAG in passage and _TAG_BETWEEN_LETTERS.search(passage) is not None


def split_at_tags(passage: str) -> list[str]:
    """Return the texts between the tags of a passage. One that begins with a combining mark joins the one before."""
    texts = passage.split(TAG)
    if passage.isascii():
        return texts
    joined = []
    waiting: list[str] = []
    for text in reversed(texts):
        is_continuation = begins_with_mark(text)
        if is_continuation is None:  # It folds to nothing, so what follows it decides.
            is_continuation = bool(waiting)
        waiting.append(text)
        if not is_continuation:
            joined.append("".join(reversed(waiting)))
            waiting.clear()
    if waiting:
        joined.append("".join(reversed(waiting)))
    return joined[::-1]


def fold_with_tags(passage: str) -> str:
    """Return a passage folded, with a `TAG` between each two of the texts that `split_at_tags` gives."""
    return TAG.join(map(fold, split_at_tags(passage)))


def last_words(passage: str, count: int) -> list[str]:
    """Return the last of a passage's `words`, each with the tags that stand within it."""
    runs = (run.strip(TAG) for run in reversed(fold_with_tags(passage).split()))
    return list(islice(filter(None, runs), count))[::-1]


def phrase_pattern(words: Sequence[str], *, prefix: bool) -> re.Pattern[str]:
    """Return a pattern that finds a phrase in any reading of a text that `fold_with_tags` gave.

    A match is empty, so that matches may overlap. It has a group for each word.
    """
    spellings = (f"{TAG}*".join(map(re.escape, word)) for word in words)
    phrase = f"{_BOUNDARY}+".join(f"({spelling})" for spelling in spellings)
    end = "" if prefix else f"(?!{_LETTER})"
    return re.compile(f"(?<!{_LETTER})(?={phrase}{end})")
