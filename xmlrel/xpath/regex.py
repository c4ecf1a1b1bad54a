"""Read the regular expressions of XPath (Functions and Operators 3.1, section 5.6) with Python's `re`."""

import functools
import re
import sys
import unicodedata
import warnings
from collections.abc import Iterator

from xmlrel.errors import XPathError

_PIECE = re.compile(r"\\[pP]\{[^}]*\}|\\.|-\[|\[\^?|.", re.DOTALL)
_FLAGS = {"i": re.IGNORECASE, "s": re.DOTALL, "m": re.MULTILINE, "x": 0, "q": 0}
_CATEGORY = re.compile(r"\\([pP])\{([LMNPZSC][a-z]?)\}")
# XPath's \w is every character but punctuation, separators and controls, so it lacks `_` and has `$`.
_WORD_ESCAPES = {r"\w": ("LMNS", True), r"\W": ("LMNS", False)}


@functools.cache
def _ranges(categories: tuple[str, ...], wanted: bool) -> str:
    """The inside of a character class that holds the characters which are, or are not, in the Unicode categories."""
    members = bytes(unicodedata.category(chr(c)).startswith(categories) == wanted for c in range(sys.maxunicode + 1))
    return "".join(rf"\U{run.start():08x}-\U{run.end() - 1:08x}" for run in re.finditer(b"\1+", members))


def _class_escape(piece: str) -> str | None:
    if category := _CATEGORY.fullmatch(piece):
        return _ranges((category[2],), category[1] == "p")
    if piece in _WORD_ESCAPES:
        categories, wanted = _WORD_ESCAPES[piece]
        return _ranges(tuple(categories), wanted)
    return {r"\s": r" \t\r\n", r"\S": r"\x00-\x08\x0b\x0c\x0e-\x1f!-\U0010ffff"}.get(piece)


def _translate(pattern: str, flags: str) -> str:
    pieces, in_class = [], False
    for piece in _PIECE.findall(pattern):
        if (members := _class_escape(piece)) is not None:
            piece = members if in_class else f"[{members}]"
        elif in_class:
            if piece == "-[":
                raise re.error("subtraction of character classes is not supported")
            in_class = piece != "]"
        elif piece in ("[", "[^", "-["):
            in_class = True
        elif piece == "$" and "m" not in flags:
            piece = r"\Z"
        elif piece == "." and "s" not in flags:
            piece = r"[^\n\r]"
        elif piece in " \t\r\n" and "x" in flags:
            piece = ""
        pieces.append(piece)
    return "".join(pieces)


@functools.lru_cache(maxsize=256)
def compile_pattern(pattern: str, flags: str = "") -> re.Pattern[str]:
    if not _FLAGS.keys() >= set(flags):
        raise XPathError(f"a regular expression takes the flags {', '.join(_FLAGS)}, not {flags!r}")
    try:
        source = re.escape(pattern) if "q" in flags else _translate(pattern, flags)
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return re.compile(source, sum(_FLAGS[flag] for flag in set(flags)))
    except (re.error, OverflowError, RecursionError) as error:
        raise XPathError(f"bad regular expression {pattern[:80]!r}: {getattr(error, 'msg', error)}") from None


def _separator(pattern: str, flags: str) -> re.Pattern[str]:
    compiled = compile_pattern(pattern, flags)
    if compiled.match(""):
        raise XPathError(f"the pattern {pattern[:80]!r} matches the empty string; write + for *, or \\| for a bar")
    return compiled


@functools.lru_cache(maxsize=256)
def _template(replacement: str, groups: int) -> str:
    """Python's form of a replacement. `$12` is group 1 and a 2 unless there are twelve groups."""

    def translated(match: re.Match[str]) -> str:
        if match[1]:
            return match[1].replace("\\", "\\\\")
        if not (digits := match[2]):
            raise XPathError(f"bad replacement {replacement[:80]!r}: write $1 for a group, \\$ for $ and \\\\ for \\")
        length = min(len(digits), 9)
        while int(digits[:length]) > max(groups, 9):
            length -= 1
        group = int(digits[:length])
        return (rf"\g<{group}>" if group <= groups else "") + digits[length:]

    return re.sub(r"\\([\\$])|\$([0-9]+)|[\\$]", translated, replacement)


def replace(text: str, pattern: str, replacement: str, flags: str = "") -> str:
    compiled = _separator(pattern, flags)
    template = replacement.replace("\\", "\\\\") if "q" in flags else _template(replacement, compiled.groups)
    return compiled.sub(template, text)


def tokenize(text: str, pattern: str | None = None, flags: str = "") -> Iterator[str]:
    """Without a pattern, split at white space and give no empty token."""
    if pattern is None:
        return (match[0] for match in re.finditer(r"[^ \t\r\n]+", text))
    return _between(text, _separator(pattern, flags))


def _between(text: str, separator: re.Pattern[str]) -> Iterator[str]:
    start = 0
    for match in separator.finditer(text):
        yield text[start : match.start()]
        start = match.end()
    if text:
        yield text[start:]
