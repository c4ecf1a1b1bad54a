"""Translate the character classes of XPath's regular expressions, such as `\\p{Lu}` and `[a-z-[aeiou]]`, for `re`."""

import functools
import re
import sys
import unicodedata
from collections.abc import Iterable
from itertools import groupby

Ranges = list[tuple[int, int]]
"""The first and the last code point of each run of characters, in order."""

CLASS_ESCAPE = re.compile(r"\\[pP]\{[^}]*\}|\\[sSdDwWiIcC]")
"""An escape that stands for many characters. A capital letter stands for all the others."""

_CHARACTER = re.compile(r"\\(?:x\w{2}|u\w{4}|U\w{8}|N\{[^}]*\}|[0-7]{1,3}|.)|.", re.DOTALL)
"""One character in a class. The escapes by number and by name are Python's."""

_SPACES = [(0x9, 0xA), (0xD, 0xD), (0x20, 0x20)]
_NAME_STARTS = [
    (0x3A, 0x3A), (0x41, 0x5A), (0x5F, 0x5F), (0x61, 0x7A), (0xC0, 0xD6), (0xD8, 0xF6), (0xF8, 0x2FF), (0x370, 0x37D),
    (0x37F, 0x1FFF), (0x200C, 0x200D), (0x2070, 0x218F), (0x2C00, 0x2FEF), (0x3001, 0xD7FF), (0xF900, 0xFDCF),
    (0xFDF0, 0xFFFD), (0x10000, 0xEFFFF),
]  # fmt: skip
_NAME_CHARACTERS = sorted([*_NAME_STARTS, (0x2D, 0x2E), (0x30, 0x39), (0xB7, 0xB7), (0x300, 0x36F), (0x203F, 0x2040)])
_LISTED_RANGES = {"s": _SPACES, "i": _NAME_STARTS, "c": _NAME_CHARACTERS}
_WORD_CATEGORIES = ("L", "M", "N", "S")
"""XPath's \\w is every character but punctuation, separators and controls, so it lacks `_` and has `$`."""


def translate_escape(escape: str, *, ignores_case: bool) -> str:
    """Translate a class escape that stands outside any brackets."""
    translated = f"[{_members(escape)}]"
    return f"(?-i:{translated})" if ignores_case and _is_case_sensitive(escape) else translated


def translate_class(pattern: str, start: int, *, ignores_case: bool) -> tuple[str, int]:
    """Translate the class whose `[` is at `start`. Return a pattern that matches one character, and the class's end."""
    is_negated = pattern.startswith("[^", start)
    first = start + len("[^" if is_negated else "[")
    at = first
    members = ""
    cased_members = ""
    # As in Python, a `]` that comes first is a member.
    while at == first or not pattern.startswith(("]", "-["), at):
        if escape := CLASS_ESCAPE.match(pattern, at):
            if ignores_case and _is_case_sensitive(escape[0]):
                cased_members += _members(escape[0])
            else:
                members += _members(escape[0])
            at = escape.end()
        else:
            member, at = _character_or_range(pattern, at)
            members += member
    translated = _one_of(members, cased_members, is_negated=is_negated)
    if pattern.startswith("-[", at):
        subtracted, at = translate_class(pattern, at + 1, ignores_case=ignores_case)
        translated = f"(?:(?!{subtracted}){translated})"
        if not pattern.startswith("]", at):
            raise re.error("a subtraction must end its class, as in [a-z-[aeiou]]")
    return translated, at + 1


def _one_of(members: str, cased_members: str, *, is_negated: bool) -> str:
    """Return a pattern for a class of both sets of members. The flag `i` applies to `members` alone."""
    negation = "^" if is_negated else ""
    if not cased_members:
        return f"[{negation}{members}]"
    cased = f"(?-i:[{negation}{cased_members}])"
    if not members:
        return cased
    # Alternatives that overlap would make a failing match take exponential time.
    only_cased = f"(?![{members}]){cased}"
    return f"(?:{only_cased})" if is_negated else f"(?:[{members}]|{only_cased})"


def _character_or_range(pattern: str, at: int) -> tuple[str, int]:
    """Translate the character or the range, such as `a-z`, that begins at `at`. Also return its end."""
    low, at = _character(pattern, at)
    is_range = pattern.startswith("-", at) and not pattern.startswith(("-]", "-[", "--["), at)
    if not is_range:
        return low, at
    if escape := CLASS_ESCAPE.match(pattern, at + 1):
        raise re.error(f"a range cannot end with {escape[0]}; write \\- for a hyphen")
    high, at = _character(pattern, at + 1)
    return f"{low}-{high}", at


def _character(pattern: str, at: int) -> tuple[str, int]:
    """Translate the character of a class that begins at `at`. Also return its end."""
    found = _CHARACTER.match(pattern, at)
    if found is None:
        raise re.error("a character class lacks its ]")
    is_escape = len(found[0]) > 1
    translated = found[0] if is_escape else re.escape(found[0])
    return translated, found.end()


def _is_case_sensitive(escape: str) -> bool:
    """Whether an escape may hold a letter but not its other case. The flag `i` does not widen it (section 5.6.2)."""
    return escape[1] in "pPiIcC"


@functools.cache
def _members(escape: str) -> str:
    """Return the characters of a class escape, written as they stand between the brackets of a class of `re`."""
    letter = escape[1].lower()
    if letter == "d":
        return escape
    if letter == "p":
        ranges = _category(escape[len(r"\p{") : -1])
    elif letter == "w":
        ranges = _in_categories(_WORD_CATEGORIES)
    else:
        ranges = _LISTED_RANGES[letter]
    if escape[1].isupper():
        ranges = _complement(ranges)
    return "".join(rf"\U{low:08x}-\U{high:08x}" for low, high in ranges)


def _category(name: str) -> Ranges:
    """Return the characters of a Unicode general category, such as L or Lu."""
    if name.startswith("Is"):
        raise re.error(f"Unicode blocks such as {name} are not supported; write a range, as in [α-ω]")
    ranges = _in_categories((name,)) if name else []
    if not ranges:
        raise re.error(f"{name!r} is not a Unicode category, as L, Lu and Nd are")
    return ranges


def _in_categories(prefixes: tuple[str, ...]) -> Ranges:
    """Return the characters whose category begins with one of the prefixes, with adjacent runs merged."""
    ranges: Ranges = []
    previous_high = None
    for category, low, high in _category_runs():
        if category.startswith(prefixes):
            if previous_high == low - 1:
                low, _ = ranges.pop()
            ranges.append((low, high))
            previous_high = high
    return ranges


@functools.cache
def _category_runs() -> list[tuple[str, int, int]]:
    """Return each run of code points that share a category, as that category, the first and the last."""
    characters = map(chr, range(sys.maxunicode + 1))
    runs = []
    low = 0
    for category, run in groupby(map(unicodedata.category, characters)):
        length = sum(1 for _ in run)
        runs.append((category, low, low + length - 1))
        low += length
    return runs


def _complement(ranges: Iterable[tuple[int, int]]) -> Ranges:
    gaps = []
    start = 0
    for low, high in ranges:
        gaps.append((start, low - 1))
        start = high + 1
    gaps.append((start, sys.maxunicode))
    return [(low, high) for low, high in gaps if low <= high]
