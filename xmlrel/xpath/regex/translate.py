"""Translate a regular expression of XPath (Functions and Operators 3.1, section 5.6) for Python's `re`.

A pattern that XPath allows has XPath's meaning. What only Python allows, such as `\\b` or a look-ahead, is passed on.
"""

import re
import warnings

from xmlrel.xpath.regex.character_classes import CLASS_ESCAPE, translate_class, translate_escape

_FLAGS = {"i": re.IGNORECASE, "s": re.DOTALL, "m": re.MULTILINE}
_LEADING_FLAGS = re.compile(r"\(\?([ism]+)\)")
_PIECE = re.compile(r"\\[1-9][0-9]*|\\.|\(\?#[^)]*\)|\(\?\(|\(\?P<|\(\?|.", re.DOTALL)
_GROUP_OPENINGS = ("(", "(?P<")
_SPACE = " \t\r\n"
_ESCAPABLE = frozenset(r"nrt\|.?*+(){}$-[]^sSdDwWiIcCpP123456789")
"""What XPath allows after a backslash."""
_MOST_REFERENCES = 99
"""`re` reads a reference of three digits as a character."""


def compile_translated(pattern: str, flags: str) -> re.Pattern[str]:
    """Raises `re.error` for a bad pattern. The flags must be valid."""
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
    with warnings.catch_warnings(action="ignore"):  # `re` warns of syntax to which it may one day give a meaning.
        return re.compile(_translate(pattern, flags), sum(_FLAGS.get(flag, 0) for flag in set(flags)))


def _without_space(pattern: str, *, keeps_escaped: bool) -> str:
    """Apply the flag `x`, which removes white space outside classes before anything else is read.

    So `\\ s` is `\\s`. Where that makes no escape of XPath's, or with `keeps_escaped`, `\\ ` is a space, as in Python.
    """
    kept, at = "", 0
    while at < len(pattern):
        if pattern[at] == "[":
            _, end = translate_class(pattern, at, ignores_case=False)
            kept += pattern[at:end]
        elif pattern[at] == "\\":
            rest = pattern[at + 1 :].lstrip(_SPACE)
            is_joined = rest[:1] in _ESCAPABLE and not keeps_escaped
            end = len(pattern) - len(rest) + 1 if is_joined else at + 2
            kept += "\\" + rest[0] if is_joined else pattern[at:end]
        else:
            end = at + 1
            kept += pattern[at].strip(_SPACE)
        at = end
    return kept


def _translate(pattern: str, flags: str) -> str:
    ignores_case = "i" in flags
    # An anchor is put in a group because XPath lets it be repeated. A final newline starts no line.
    special = {
        "^": r"(?:^(?!\Z)|\A)" if "m" in flags else "(?:^)",
        "$": "(?:$)" if "m" in flags else r"(?:\Z)",
        ".": "." if "s" in flags else r"[^\n\r]",
    }
    # `re` needs a look-behind to have one width, which a reference that may match nothing has not.
    looks_behind = "(?<=" in pattern or "(?<!" in pattern
    pieces, groups, at = [], 0, 0
    while found := CLASS_ESCAPE.match(pattern, at) or _PIECE.match(pattern, at):
        piece, at = found[0], found.end()
        if found.re is CLASS_ESCAPE:
            piece = translate_escape(piece, ignores_case=ignores_case)
        elif piece == "[":
            piece, at = translate_class(pattern, found.start(), ignores_case=ignores_case)
        elif re.match(r"\\[1-9]", piece) and int(piece[1]) <= groups and not looks_behind:
            piece = _reference(piece[1:], groups)
        elif piece in _GROUP_OPENINGS:
            groups += 1
        elif piece in special:
            piece = special[piece]
        pieces.append(piece)
    return "".join(pieces)


def _reference(digits: str, groups: int) -> str:
    """`\\12` is group 1 and a 2 unless twelve groups have opened. A group that took no part stands for no text."""
    length = min(len(digits), len(str(groups)))
    if int(digits[:length]) > groups:
        length -= 1
    group = int(digits[:length])
    if group > _MOST_REFERENCES:
        raise re.error(f"only the first {_MOST_REFERENCES} groups can be referred to")
    return rf"(?:(?({group})\{group})){digits[length:]}"
