"""The functions that take regular expressions (Functions and Operators 3.1, section 5.6), on Python's `re`."""

import functools
import re
from collections.abc import Iterator

from xmlrel.errors import XPathError

_FLAGS = "ismxq"
_MAX_QUOTED_CHARACTERS = 80
_LAST_ONE_DIGIT_GROUP = 9
_MAX_GROUP_DIGITS = 9
"""The most digits after a `$` that are tried as the number of a group."""
_REPLACEMENT_SYNTAX = r"\\(?P<escaped>[\\$])|\$(?P<digits>[0-9]+)|[\\$]"
"""An escape, a reference to a group, or a stray `\\` or `$`."""


@functools.lru_cache(maxsize=256)
def compile_pattern(pattern: str, flags: str = "") -> re.Pattern[str]:
    """Compile a regular expression of XPath. Raise XPathError for a bad pattern or flag."""
    from xmlrel.xpath.regex.translate import compile_translated

    if not set(flags) <= set(_FLAGS):
        raise XPathError(f"a regular expression takes the flags {', '.join(_FLAGS)}, not {flags!r}")
    try:
        return compile_translated(pattern, flags)
    except (re.error, OverflowError, RecursionError) as error:
        cause = getattr(error, "msg", error)
        raise XPathError(f"bad regular expression {_quote(pattern)}: {cause}") from None


def replace(text: str, pattern: str, replacement: str, flags: str = "") -> str:
    """Return the text with each match replaced. In the replacement, `$1` is a group, unless the flag `q` is set."""
    compiled = _compile_non_empty(pattern, flags)
    template = replacement.replace("\\", "\\\\") if "q" in flags else _template(replacement, compiled.groups)
    return compiled.sub(template, text)


def tokenize(text: str, pattern: str | None = None, flags: str = "") -> Iterator[str]:
    """Return the parts of the text between matches. Without a pattern, split at white space and give no empty part.

    A bad pattern is reported at once, and not when the first part is read.
    """
    if pattern is None:
        return (match[0] for match in re.finditer(r"[^ \t\r\n]+", text))
    return _split(text, _compile_non_empty(pattern, flags))


def _split(text: str, separator: re.Pattern[str]) -> Iterator[str]:
    start = 0
    for match in separator.finditer(text):
        yield text[start : match.start()]
        start = match.end()
    if text:
        yield text[start:]


def _compile_non_empty(pattern: str, flags: str) -> re.Pattern[str]:
    """Compile a pattern for replace() or tokenize(), which refuse one that matches the empty string."""
    compiled = compile_pattern(pattern, flags)
    if compiled.match(""):
        raise XPathError(f"the pattern {_quote(pattern)} matches the empty string; write + for *, or \\| for a bar")
    return compiled


@functools.lru_cache(maxsize=256)
def _template(replacement: str, group_count: int) -> str:
    """Return a replacement as a template for `re.sub`. `$12` is group 1 and a 2 unless there are twelve groups."""

    def translate(match: re.Match[str]) -> str:
        if match["escaped"]:
            return match["escaped"].replace("\\", "\\\\")
        digits = match["digits"]
        if not digits:
            raise XPathError(f"bad replacement {_quote(replacement)}: write $1 for a group, \\$ for $ and \\\\ for \\")
        length = min(len(digits), _MAX_GROUP_DIGITS)
        while int(digits[:length]) > max(group_count, _LAST_ONE_DIGIT_GROUP):
            length -= 1
        group = int(digits[:length])
        reference = rf"\g<{group}>" if group <= group_count else ""  # A group that does not exist gives no text.
        return reference + digits[length:]

    return re.sub(_REPLACEMENT_SYNTAX, translate, replacement)


def _quote(text: str) -> str:
    return repr(text[:_MAX_QUOTED_CHARACTERS])
