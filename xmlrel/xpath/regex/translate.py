"""Translate a regular expression of XPath (Functions and Operators 3.1, section 5.6) for Python's `re`.

A pattern that XPath allows has XPath's meaning. What only Python allows, such as `\\b` or a look-ahead, is passed on.
"""

import re
import warnings

from xmlrel.xpath.regex.character_classes import CLASS_ESCAPE, translate_class, translate_escape

_FLAGS = {"i": re.IGNORECASE, "s": re.DOTALL, "m": re.MULTILINE}
_LEADING_FLAGS = re.compile(r"\(\?([ism]+)\)")
_TOKEN = re.compile(r"\\[1-9][0-9]*|\\.|\(\?#[^)]*\)|\(\?\(|\(\?P<|\(\?|.", re.DOTALL)
"""A back-reference, another escape, a comment, the opening of a special group, or any one character."""
_CAPTURING_GROUP_OPENINGS = ("(", "(?P<")
_SPACE = " \t\r\n"
_ESCAPABLE = frozenset(r"nrt\|.?*+(){}$-[]^sSdDwWiIcCpP123456789")
"""What XPath allows after a backslash."""
_MAX_REFERENCED_GROUP = 99
"""The last group that can be referred to, since `re` reads a reference of three digits as a character."""


def compile_translated(pattern: str, flags: str) -> re.Pattern[str]:
    """Translate and compile a pattern, whose flags must be valid. Raise `re.error` if the pattern is bad."""
    if "q" in flags:
        return re.compile(re.escape(pattern), re.IGNORECASE if "i" in flags else 0)
    if "x" not in flags:
        return _compile(pattern, flags)
    try:
        return _compile(_without_space(pattern, keeps_escaped=False), flags)
    except re.error:
        return _compile(_without_space(pattern, keeps_escaped=True), flags)


def _compile(pattern: str, flags: str) -> re.Pattern[str]:
    if leading := _LEADING_FLAGS.match(pattern):
        flags += leading[1]
    python_flags = sum(_FLAGS.get(flag, 0) for flag in set(flags))
    with warnings.catch_warnings(action="ignore"):  # `re` warns of syntax to which it may one day give a meaning.
        return re.compile(_translate(pattern, flags), python_flags)


def _without_space(pattern: str, *, keeps_escaped: bool) -> str:
    """Apply the flag `x`, which removes white space outside classes before anything else is read.

    So `\\ s` is `\\s`. Where that makes no escape of XPath's, or with `keeps_escaped`, `\\ ` is a space, as in Python.
    """
    kept = ""
    at = 0
    while at < len(pattern):
        if pattern[at] == "[":
            _, end = translate_class(pattern, at, ignores_case=False)
            kept += pattern[at:end]
        elif pattern[at] == "\\":
            rest = pattern[at + 1 :].lstrip(_SPACE)
            if rest[:1] in _ESCAPABLE and not keeps_escaped:
                end = len(pattern) - len(rest) + 1
                kept += "\\" + rest[0]
            else:
                end = at + 2
                kept += pattern[at:end]
        else:
            end = at + 1
            kept += pattern[at].strip(_SPACE)
        at = end
    return kept


def _translate(pattern: str, flags: str) -> str:
    """Rewrite the classes, anchors, dots and back-references, whose meanings differ between XPath and `re`."""
    ignores_case = "i" in flags
    # An anchor is put in a group because XPath lets it be repeated. A final newline starts no line.
    metacharacters = {
        "^": r"(?:^(?!\Z)|\A)" if "m" in flags else "(?:^)",
        "$": "(?:$)" if "m" in flags else r"(?:\Z)",
        ".": "." if "s" in flags else r"[^\n\r]",
    }
    # `re` needs a look-behind to have a fixed width, which a reference that may match nothing does not have.
    looks_behind = "(?<=" in pattern or "(?<!" in pattern
    translated = []
    opened_groups = 0
    at = 0
    while found := CLASS_ESCAPE.match(pattern, at) or _TOKEN.match(pattern, at):
        token = found[0]
        at = found.end()
        if found.re is CLASS_ESCAPE:
            token = translate_escape(token, ignores_case=ignores_case)
        elif token == "[":
            token, at = translate_class(pattern, found.start(), ignores_case=ignores_case)
        elif re.match(r"\\[1-9]", token) and int(token[1]) <= opened_groups and not looks_behind:
            token = _back_reference(token[1:], opened_groups)
        elif token in _CAPTURING_GROUP_OPENINGS:
            opened_groups += 1
        elif token in metacharacters:
            token = metacharacters[token]
        translated.append(token)
    return "".join(translated)


def _back_reference(digits: str, opened_groups: int) -> str:
    """Translate a back-reference. If its group took no part in the match, it matches the empty string.

    `\\12` is group 1 and a 2 unless twelve groups have opened.
    """
    length = min(len(digits), len(str(opened_groups)))
    if int(digits[:length]) > opened_groups:
        length -= 1
    group = int(digits[:length])
    if group > _MAX_REFERENCED_GROUP:
        raise re.error(f"only the first {_MAX_REFERENCED_GROUP} groups can be referred to")
    return rf"(?:(?({group})\{group})){digits[length:]}"
