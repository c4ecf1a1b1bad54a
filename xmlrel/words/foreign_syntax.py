"""Notice the syntax of other search engines, which would otherwise be read as plain words in silence."""

import re

from xmlrel.words.syntax import operators_read_as_words, parse

_FOREIGN_SYNTAX = {
    r'["\u201d\w]~\d*(?!\S)': "~ allows no distance and finds no similar words; words without quotes may lie apart",
    r"\bNEAR\b": "NEAR is a plain word; leave it out to find words in one passage, or quote a phrase",
    r"(?:\w|(?<!\S))\?+\w(?!\w*=)": "? stands for no letter; write the spellings with OR, or use matches() in a query",
    r'\*\w|"[^"]*\w\*\s+\w[^"]*"(?!\w)': "* works only at the end of a term; matches() in a query takes any pattern",
    r'["\w]\^\d': "^ gives a term no weight",
    r'(?<!\S)[^\W\d]+:["\w]': "a colon names no field; to search some elements only, give their XPath",
    r'["\w)]\s*\|\|?\s*["\w(]': "| is no operator; write OR",
    r'(?<!\S)!["\w]': "! is no operator; write NOT",
    r"(?s)^(?=.*\b(?:OR|NOT)\b|.*(?<!\S)-\().*\(": "parentheses group nothing, and OR joins only its two neighbours",
    r"(?s)^(?=.*\bAND\b).*\bOR\b": "OR joins only its two neighbours, before AND does",
}
"""For each pattern in what was typed, what the user needs to know."""


def note_on_syntax(typed: str) -> str | None:
    """Return a note that says how a search was read, if it seems to use syntax that it does not have."""
    search = parse(typed)
    reasons = [reason for pattern, reason in _FOREIGN_SYNTAX.items() if re.search(pattern, typed)]
    if len(search.terms) > 1:
        for operator in dict.fromkeys(operators_read_as_words(typed)):
            operands = "a word to find after it" if operator == "NOT" else "a word to find on each side"
            reasons.append(f"{operator} is a plain word unless it has {operands}")
    if not reasons or not search.terms:
        return None
    return f"{typed!r} is read as {str(search)!r}: {'; '.join(reasons)}"
