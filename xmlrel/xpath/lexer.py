"""Cut an expression into tokens (XPath 1.0, section 3.7)."""

import re
from typing import NamedTuple, NoReturn

from xmlrel.errors import XPathError
from xmlrel.model import NCNAME, NOT_XML_CHARACTER
from xmlrel.xpath.unsupported import unsupported_syntax

MAX_XPATH_CHARACTERS = 100_000
"""The most characters in an expression: room for a list of some thousand values, and planned within seconds."""

# Any character past ASCII passes here and is checked afterwards, because the exact ranges are slow to compile.
_NCNAME = r"[^\x00-@\[-^`{-\x7f][^\x00-,/:-@\[-^`{-\x7f]*"
_NAME = rf"(?:{_NCNAME}|\*)"
_TOKEN = re.compile(
    rf"""[ \t\r\n]*(?:
        (?P<number>[0-9]+(?:\.[0-9]*)?|\.[0-9]+)
      | (?P<string>"[^"]*"|'[^']*')
      | (?P<variable>\${_NCNAME}(?::{_NCNAME})?)
      | (?P<name>{_NAME}(?::{_NAME})?)
      | (?P<unsupported>\|\||=>|:=|<<|>>|!(?!=)|[?{{}}])
      | (?P<symbol>//|::|\.\.|!=|<=|>=|~>|[-+=<>/|()\[\].@,])
      | (?P<end>\Z)
      | (?P<stray>.)
    )""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    """A token, and its offset in the expression.

    `kind` is "number", "string", "variable", "name", "symbol" or "end". Operator names and `*` are of kind "name",
    since only the parser knows where an operator is due.
    """

    kind: str
    text: str
    at: int


def tokenize(xpath: str) -> list[Token]:
    """Return the tokens of an expression, the last of them of kind "end"."""
    if len(xpath) > MAX_XPATH_CHARACTERS:
        raise XPathError(f"the expression has {len(xpath):,} characters, and the limit is {MAX_XPATH_CHARACTERS:,}")
    if illegal := NOT_XML_CHARACTER.search(xpath):
        raise XPathError(f"character U+{ord(illegal[0]):04X} is not allowed in XPath", xpath, illegal.start())
    tokens = []
    for match in _TOKEN.finditer(xpath):
        kind = match.lastgroup
        assert kind is not None
        token = Token(kind, match[kind], match.start(kind))
        if kind == "unsupported":
            raise XPathError(unsupported_syntax(token.text), xpath, token.at)
        if kind == "stray":
            _fail_at_stray_character(xpath, token.at)
        if kind in ("name", "variable") and not token.text.isascii():
            _check_name_characters(xpath, token)
        tokens.append(token)
        if kind == "end":
            break
    return tokens


def _check_name_characters(xpath: str, token: Token) -> None:
    """Raise XPathError at the first character that XML does not allow at its place in a name."""
    legal = re.match(rf"(?:[$*:]|{NCNAME})*", token.text)
    if legal and legal.end() < len(token.text):
        _fail_at_stray_character(xpath, token.at + legal.end())


def _fail_at_stray_character(xpath: str, at: int) -> NoReturn:
    character = xpath[at]
    if xpath[at - 1 : at + 1] == "(:":
        raise XPathError(unsupported_syntax("comment", "a comment"), xpath, at - 1)
    if character in "'\"":
        raise XPathError("this string is never closed", xpath, at)
    raise XPathError(f"unexpected character {character!r}", xpath, at)
