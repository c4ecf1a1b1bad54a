"""Folds text and cuts it into words.

A word is a run of letters, digits and marks, without case, accents or width. In a script that is written without
spaces each character is a word, so that a longer word is a phrase. An index holds these words: a change to what they
are must change `VERSION`.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import pairwise

VERSION = f"1, Unicode {unicodedata.unidata_version}"
"""Under one version a text always has the same words. The words of ASCII text do not depend on Unicode's."""

_ACCENT = (
    "[\u0300-\u036f\u0483-\u0489\u1ab0-\u1aff\u1dc0-\u1dff\u20d0-\u20ff\ufe20-\ufe2f"
    "\u0591-\u05bd\u05bf\u05c1\u05c2\u05c4\u05c5\u05c7\u0610-\u061a\u0640\u064b-\u065f\u0670"  # Hebrew and Arabic
    "\ufe00-\ufe0f\U000e0100-\U000e01ef]"  # Variation selectors
)
_UNSPACED = (
    "[\u0e00-\u0e4f\u0e80-\u0ecf\u0edc-\u0edf\u1000-\u109f\u1780-\u17df"  # Thai, Lao, Myanmar and Khmer
    "\u1100-\u11ff"  # Korean has spaces, but writes a noun and its particles as one.
    "\u3005-\u31ff\u3400-\u9fff\ua000-\ua48f\uf900-\ufaff\U0001b000-\U0001b16f\U00020000-\U0003ffff]"
)
_UNDECOMPOSED = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "ŧ": "t", "\u0131": "i", "æ": "ae", "œ": "oe", "\u02bc": " "}
)
_JOIN = "\0"
"""Takes back the tab that follows an unspaced character, for a mark that belongs to it."""
_MAX_REMEMBERED = 50_000


def _fold(character: str) -> str:
    """What stands for a character: its letters, a space for a separator, or nothing."""
    category = unicodedata.category(character)
    if category == "Cf":
        return " " if character == "\u200b" else ""
    if category[0] not in "LMN":
        return " "
    plain = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", character).casefold())
    return "".join(map(_place, plain.translate(_UNDECOMPOSED)))


def _place(character: str) -> str:
    kind = unicodedata.category(character)[0]
    if re.match(_ACCENT, character):
        return ""
    if kind not in "LMN":
        return " "
    if not re.match(_UNSPACED, character):
        return character
    if kind == "M" or "\u1160" <= character <= "\u11ff":
        return f"{_JOIN}{character}\t"
    return f" {character}\t"


class _Folds(dict[int, str]):
    def __missing__(self, code: int) -> str:
        if len(self) > _MAX_REMEMBERED:
            self.clear()
        folded = self[code] = _fold(chr(code))
        return folded


_FOLDS = _Folds()
_ASCII = bytes(ord(chr(code).lower()) if code < 128 and chr(code).isalnum() else 32 for code in range(256))


def _joined(folded: str) -> str:
    if _JOIN in folded:
        folded = folded.replace(f"\t{_JOIN}", "").replace(_JOIN, "")
    return unicodedata.normalize("NFC", folded)


def fold(text: str) -> str:
    """The words of a text, with white space between them."""
    if text.isascii():
        return text.encode().translate(_ASCII).decode()
    return _joined(text.translate(_FOLDS))


def words(text: str) -> list[str]:
    return fold(text).split()


def indexable(text: str) -> str:
    """A text that FTS5's `ascii` tokenizer cuts into exactly `words(text)`. ASCII text is that already."""
    return text if text.isascii() else fold(text)


def located(text: str) -> Iterator[tuple[str, int, int]]:
    """Each of `words(text)`, with the start and the end of the characters that it was made of."""
    if text.isascii():
        yield from ((found[0], *found.span()) for found in re.finditer("[^ ]+", fold(text)))
        return
    pieces = [_FOLDS[ord(character)] for character in text]
    origins = [index for index, piece in enumerate(pieces) for _ in piece]
    for found in re.finditer(f"(?:[^ \t]|\t{_JOIN})+", "".join(pieces)):
        end = origins[found.end() - 1] + 1
        while end < len(pieces) and not pieces[end]:
            end += 1
        yield _joined(found[0]), origins[found.start()], end


def splits_a_word(pieces: Iterable[str]) -> bool:
    """Whether a word may run from one piece of a text into the next. If not, the pieces have the text's own words."""
    for left, right in pairwise(filter(None, pieces)):
        before, after = _FOLDS[ord(left[-1])][-1:], _FOLDS[ord(right[0])][:1]
        if " " not in (before, after) and (before != "\t" or after in ("", _JOIN)):
            return True
    return False
