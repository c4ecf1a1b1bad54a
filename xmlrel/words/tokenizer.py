"""Fold text and split it into words.

A word is a run of letters, digits and marks, without case, accents or width. In a script that is written without
spaces each character is a word, so that a longer word is searched as a phrase. An index holds these words, so any
change to what they are must change `VERSION`.

Text is folded a character at a time. A separator becomes a space. A character of an unspaced script is put between
a space and a tab, and a mark that belongs to it begins with `_JOIN`, which cancels that tab.
"""

import re
import unicodedata
from collections.abc import Iterator

VERSION = f"2, Unicode {unicodedata.unidata_version}"
"""Under one version a text always has the same words. The words of ASCII text do not depend on Unicode's version."""

TAG = "\x01"
"""Stands between the text nodes of a passage. XML text cannot have this character.

The functions here read past it, as if there were no tag. `tags` has the readings in which it ends a word.
"""

_ACCENT = (
    "[\u0300-\u036f\u0483-\u0489\u1ab0-\u1aff\u1dc0-\u1dff\u20d0-\u20ff\ufe20-\ufe2f"
    "\u0591-\u05bd\u05bf\u05c1\u05c2\u05c4\u05c5\u05c7\u0610-\u061a\u0640\u064b-\u065f\u0670"  # Hebrew and Arabic
    "\ufe00-\ufe0f\U000e0100-\U000e01ef]"  # Variation selectors
)
"""Marks that folding drops."""
_UNSPACED = (
    "[\u0e00-\u0e4f\u0e80-\u0ecf\u0edc-\u0edf\u1000-\u109f\u1780-\u17df"  # Thai, Lao, Myanmar and Khmer
    "\u1100-\u11ff"  # Korean has spaces, but writes a noun and its particles as one.
    "\u3005-\u31ff\u3400-\u9fff\ua000-\ua48f\uf900-\ufaff\U0001b000-\U0001b16f\U00020000-\U0003ffff]"
)
"""Characters of the scripts that are written without spaces."""
_UNDECOMPOSED = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "ŧ": "t", "\u0131": "i", "æ": "ae", "œ": "oe", "\u02bc": " "}
)
"""Replacements for the characters that Unicode does not decompose into a plain letter and an accent."""
_WORD_CATEGORIES = "LMN"
"""The first letters of Unicode's general categories for letters, marks and numbers."""
_FORMAT_CATEGORY = "Cf"
"""Invisible characters, such as the soft hyphen."""
_ZERO_WIDTH_SPACE = "\u200b"
_JOIN = "\0"
"""Cancels the tab that follows an unspaced character, before a mark that belongs to that character."""
_MAX_CACHED_CHARACTERS = 50_000


def _fold_character(character: str) -> str:
    """Return what stands for a character in folded text: its plain letters, a space for a separator, or nothing."""
    category = unicodedata.category(character)
    if category == _FORMAT_CATEGORY:
        return " " if character == _ZERO_WIDTH_SPACE else ""
    if category[0] not in _WORD_CATEGORIES:
        return " "
    caseless = unicodedata.normalize("NFKD", character).casefold()
    decomposed = unicodedata.normalize("NFKD", caseless).translate(_UNDECOMPOSED)
    return "".join(map(_fold_decomposed, decomposed))


def _fold_decomposed(character: str) -> str:
    """Return what stands for one character of a decomposition, with the word breaks that its script needs."""
    major_category = unicodedata.category(character)[0]
    if re.match(_ACCENT, character):
        return ""
    if major_category not in _WORD_CATEGORIES:
        return " "
    if not re.match(_UNSPACED, character):
        return character
    is_korean_vowel_or_final = "\u1160" <= character <= "\u11ff"
    if major_category == "M" or is_korean_vowel_or_final:
        return f"{_JOIN}{character}\t"
    return f" {character}\t"


class _FoldingTable(dict[int, str]):
    """A table for `str.translate` that folds each code point when it is first met."""

    def __missing__(self, code_point: int) -> str:
        if len(self) > _MAX_CACHED_CHARACTERS:
            self.clear()
        folded = _fold_character(chr(code_point))
        self[code_point] = folded
        return folded


_FOLDING_TABLE = _FoldingTable()
_ASCII_FOLDING_TABLE = bytes(byte if bytes([byte]).isalnum() else ord(" ") for byte in range(256)).lower()
_TAG_BYTE = TAG.encode()


def _recompose(folded: str) -> str:
    """Attach each mark of an unspaced script to its character again."""
    if _JOIN in folded:
        folded = folded.replace(f"\t{_JOIN}", "").replace(_JOIN, "")
    return unicodedata.normalize("NFC", folded)


def fold(text: str) -> str:
    """Return the words of a text, folded, with white space between them."""
    if text.isascii():
        return text.encode().translate(_ASCII_FOLDING_TABLE, _TAG_BYTE).decode()
    return _recompose(text.replace(TAG, "").translate(_FOLDING_TABLE))


def words(text: str) -> list[str]:
    """Return the folded words of a text, in order."""
    return fold(text).split()


def indexable(text: str) -> str:
    """Return a text that FTS5's `ascii` tokenizer splits into exactly `words(text)`. ASCII text needs no folding."""
    return text.replace(TAG, "") if text.isascii() else fold(text)


def words_with_spans(text: str) -> Iterator[tuple[str, int, int]]:
    """Yield each of `words(text)`, with the start and the end of the characters that it was made from.

    The text must have no `TAG`.
    """
    if text.isascii():
        yield from ((word[0], *word.span()) for word in re.finditer("[^ ]+", fold(text)))
        return
    foldings = [_FOLDING_TABLE[ord(character)] for character in text]
    # For each character of the folded text, the index of the character that it came from.
    source_indexes = [index for index, folding in enumerate(foldings) for _ in folding]
    for word in re.finditer(f"(?:[^ \t]|\t{_JOIN})+", "".join(foldings)):
        end = source_indexes[word.end() - 1] + 1
        while end < len(foldings) and not foldings[end]:  # Accents that were dropped belong to the word.
            end += 1
        yield _recompose(word[0]), source_indexes[word.start()], end


def begins_with_mark(text: str) -> bool | None:
    """Whether a text begins with a mark that belongs to the letter before it, or None if the text folds to nothing."""
    for character in text:
        if folding := _FOLDING_TABLE[ord(character)]:
            return folding[0] == _JOIN or unicodedata.category(folding[0])[0] == "M"
    return None
