"""The regular expressions for XML's syntax that the modules of `reading` share. All work on UTF-8 bytes.

Most are uncompiled, to be put into larger patterns, and have no capturing group.
"""

import re

NAME = rb"[A-Za-z_:\x80-\xff][-\w.:\x80-\xff]*"
"""An XML name. Any character past ASCII passes."""

LITERAL = rb"""(?:"[^"]*"|'[^']*')"""
"""A string in either kind of quotes."""

XML_DECLARATION = rb"<\?xml\s[^<>]*\?>"

VERBATIM = rb"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)|<\?.*?(?:\?>|\Z)"
"""A comment, CDATA section or processing instruction, even an unfinished one. It needs re.DOTALL.

What looks like markup inside one is not, so a search for markup lists this as an alternative, and ignores its matches.
"""

CONTROL_CHARACTER = rb"[\x00-\x08\x0b\x0c\x0e-\x1f]"
"""One of the ASCII control characters that XML does not allow."""

FORBIDDEN_CHARACTER = CONTROL_CHARACTER + rb"|\xef\xbf[\xbe\xbf]"
"""Such a control character, or U+FFFE or U+FFFF."""

PREDEFINED_ENTITIES = ("lt", "gt", "amp", "apos", "quot")

ATTRIBUTE = re.compile(rb"\s(%s)\s*=\s*(%s)" % (NAME, LITERAL))
"""Finds each attribute of a tag. The groups are its name, and its value with the quotes."""

ENTITY_REFERENCE = re.compile(rb"%s|&(?P<name>%s);" % (VERBATIM, NAME), re.DOTALL)
"""Finds each entity reference. A match without a `name` is a comment, CDATA section or processing instruction."""

# There are two ways to match a tag. TAG follows XML's grammar, to tell a tag from text that only resembles one.
# REST_OF_TAG only finds where a tag ends, and leaves any fault in it to the parser.
# Each has a LOOSE form, in which an attribute's value may hold a bare `<`.

_VALUE = rb"""(?:"[^"<]*+"|'[^'<]*+')"""
_LOOSE_VALUE = rb"""(?:"[^"]*+"|'[^']*+')"""
_UNFINISHED_VALUE = rb"""(?:"[^"]*+(?:"|\Z)|'[^']*+(?:'|\Z))"""
_POSSESSIVE_NAME = NAME + b"+"


def _attribute(value: bytes) -> bytes:
    return rb"(?:\s++%s\s*+=\s*+%s)" % (_POSSESSIVE_NAME, value)


def _tag(value: bytes) -> bytes:
    return rb"<(?:/%s|%s%s*+)\s*+/?>" % (_POSSESSIVE_NAME, _POSSESSIVE_NAME, _attribute(value))


def _rest_of_tag(value: bytes) -> bytes:
    return rb"""[^<>"']*+(?:%s[^<>"']*+)*+>""" % value


TAG = _tag(_VALUE)
"""A start tag, an end tag or an empty-element tag."""
LOOSE_TAG = _tag(_LOOSE_VALUE)

REST_OF_TAG = _rest_of_tag(_VALUE)
"""All from within a tag's name, or just after it, to the first `>` that is not in quotes."""
REST_OF_LOOSE_TAG = _rest_of_tag(_LOOSE_VALUE)

TAG_CUT_IN_VALUE = rb"<%s%s++\Z" % (_POSSESSIVE_NAME, _attribute(_UNFINISHED_VALUE))
"""A start tag that the input ends in, within or just after an attribute's value."""

NAMED_LOOSE_TAG = rb"((?=</?(%s))%s)" % (NAME, LOOSE_TAG)
"""A LOOSE_TAG with two groups: the whole tag, and the element's name."""


def depth_change(tag: bytes) -> int:
    """Return 1 for a start tag, -1 for an end tag, and 0 for an empty-element tag."""
    if tag.startswith(b"</"):
        return -1
    return 0 if tag.endswith(b"/>") else 1
