"""Cut an expression into tokens (XPath 1.0, section 3.7)."""

import re
from typing import NamedTuple

from xmlrel.errors import XPathError
from xmlrel.model import NCNAME, NOT_XML_CHARACTER
from xmlrel.xpath.unsupported import NEAREST, later_xpath

MAX_LENGTH = 100_000
"""Room for a generated list of some thousand values, while planning stays within seconds."""

# Any character past ASCII passes here and is checked afterwards, because the exact ranges are slow to compile.
_NCNAME = r"[^\x00-@\[-^`{-\x7f][^\x00-,/:-@\[-^`{-\x7f]*"
_NAME = rf"(?:{_NCNAME}|\*)"
_TOKEN = re.compile(
    rf"""[ \t\r\n]*(?:
        (?P<number>[0-9]+(?:\.[0-9]*)?|\.[0-9]+)
      | (?P<string>"[^"]*"|'[^']*')
      | (?P<variable>\${_NCNAME}(?::{_NCNAME})?)
      | (?P<name>{_NAME}(?::{_NAME})?)
      | (?P<later>\|\||=>|:=|<<|>>|!(?!=)|[?{{}}])
      | (?P<symbol>//|::|\.\.|!=|<=|>=|~>|[-+=<>/|()\[\].@,])
      | (?P<end>\Z)
      | (?P<stray>.)
    )""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    """Operator names and `*` are of kind "name": only the parser knows where an operator is due."""

    kind: str
    text: str
    at: int


def tokenize(xpath: str) -> list[Token]:
    """Return the tokens, the last of them of kind "end"."""
    if len(xpath) > MAX_LENGTH:
        raise XPathError(f"the expression has {len(xpath):,} characters, and the limit is {MAX_LENGTH:,}")
    if illegal := NOT_XML_CHARACTER.search(xpath):
        raise XPathError(f"character U+{ord(illegal[0]):04X} is not allowed in XPath", xpath, illegal.start())
    tokens = []
    for match in _TOKEN.finditer(xpath):
        kind = match.lastgroup
        assert kind is not None
        token = Token(kind, match[kind], match.start(kind))
        if kind in ("name", "variable") and not token.text.isascii():
            legal = re.match(rf"(?:[$*:]|{NCNAME})*", token.text)
            if legal and legal.end() < len(token.text):
                kind, token = "stray", Token("stray", token.text[legal.end()], token.at + legal.end())
        if kind == "later":
            raise XPathError(later_xpath(repr(token.text), NEAREST[token.text]), xpath, token.at)
        if token.text == ":" and xpath[token.at - 1 : token.at] == "(":
            raise XPathError(later_xpath("a comment", NEAREST["comment"]), xpath, token.at - 1)
        if kind == "stray":
            reason = "this string is never closed" if token.text in "'\"" else f"unexpected character {token.text!r}"
            raise XPathError(reason, xpath, token.at)
        tokens.append(token)
        if kind == "end":
            break
    return tokens
