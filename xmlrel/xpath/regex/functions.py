"""The functions that take regular expressions (Functions and Operators 3.1, section 5.6), on Python's `re`."""

import functools
import re
from collections.abc import Iterator

from xmlrel.errors import XPathError

_FLAGS = "ismxq"


@functools.lru_cache(maxsize=256)
def compile_pattern(pattern: str, flags: str = "") -> re.Pattern[str]:
    from xmlrel.xpath.regex.translate import compile_translated

    if not set(flags) <= set(_FLAGS):
        raise XPathError(f"a regular expression takes the flags {', '.join(_FLAGS)}, not {flags!r}")
    try:
        return compile_translated(pattern, flags)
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
