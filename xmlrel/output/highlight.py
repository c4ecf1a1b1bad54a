"""Indent and colour the markup that xmlrel writes, as it streams by."""

import re
from dataclasses import dataclass, field
from itertools import cycle

import click

from xmlrel.model import XML_SPACE
from xmlrel.output.terminal import escape_controls, terminal_allows_colour

_TOKEN = re.compile(r"<!--.*?-->|<\?.*?\?>|<[^<>]*>|[^<]+(?=<)", re.DOTALL)
"""A comment, a processing instruction, a tag, or all the text before one of them."""
_ATTRIBUTE = re.compile(r'( [^=]+=)("[^"]*")')
_TAG_COLOURS = ("blue", "cyan", "green")
"""The colours of a tag's own characters, of an attribute's name and of its value, which follow one another in turn."""
_INDENT = "  "
_MAX_BUFFERED_TOKENS = 10_000
"""Tokens held back in case an element turns out to hold text. More indent better, and delay the output."""


@dataclass
class _OpenElement:
    """An element whose end tag has not come yet. Its white space is changed only if it turns out to hold no text."""

    is_verbatim: bool
    has_children: bool = False
    indentations: list[tuple[int, str]] = field(default_factory=list)
    """To be undone if text turns up: the index in the buffer of each line break, and the white space it replaced."""


class MarkupFormatter:
    """Takes serialised nodes in fragments, and returns them indented, or made safe and coloured for a terminal."""

    def __init__(self, *, indent: bool, on_terminal: bool) -> None:
        self._indents = indent
        self._is_terminal = on_terminal
        self._has_colour = on_terminal and terminal_allows_colour()
        self._incomplete_token = ""
        self._skipped_space = ""
        """White space between tags, which waits for the next token to show whether it is only indentation."""
        self._open_elements: list[_OpenElement] = []
        self._buffer: list[str] = []

    def feed(self, fragment: str, *, is_last: bool) -> str:
        """Take the next fragment of a node, and return what is ready to print.

        A fragment may end anywhere but inside a comment or a processing instruction.
        """
        text = self._incomplete_token + fragment
        ends_no_token = "<" not in fragment and ">" not in fragment
        if ends_no_token and not is_last:  # So a long text is searched only once.
            self._incomplete_token = text
            return ""
        position = 0
        while token := _TOKEN.match(text, position):
            self._add_token(token[0])
            position = token.end()
        self._incomplete_token = text[position:]
        if not is_last and len(self._buffer) < _MAX_BUFFERED_TOKENS:
            return ""
        ready = "".join(self._buffer)
        self._buffer = []
        for element in self._open_elements:
            element.indentations.clear()
        return ready

    def _add_token(self, token: str) -> None:
        parent = self._open_elements[-1] if self._open_elements else None
        if self._indents and parent and not parent.is_verbatim:
            if not token.strip(XML_SPACE):
                self._skipped_space = token
                return
            self._indent_before(token, parent)
        if token.startswith("</"):
            self._open_elements.pop()
        elif token[0] == "<" and token[1] not in "!?" and not token.endswith("/>"):  # A start tag.
            inherits_verbatim = parent is not None and parent.is_verbatim
            self._open_elements.append(_OpenElement(inherits_verbatim or ' xml:space="preserve"' in token))
        if self._is_terminal:
            token = escape_controls(token)
        self._buffer.append(_coloured(token) if self._has_colour else token)

    def _indent_before(self, token: str, element: _OpenElement) -> None:
        """Start a new line before a token of an element's content, or before its end tag, unless it holds text."""
        space = self._skipped_space
        self._skipped_space = ""
        if token[0] != "<":
            element.is_verbatim = True
            for buffer_index, original_space in element.indentations:
                self._buffer[buffer_index] = original_space
            return
        is_end_tag = token.startswith("</")
        if is_end_tag and not element.has_children:  # The white space is all that the element holds.
            self._buffer.append(space)
            return
        element.has_children = True
        element.indentations.append((len(self._buffer), space))
        depth = len(self._open_elements) - 1 if is_end_tag else len(self._open_elements)
        self._buffer.append("\n" + _INDENT * depth)
        if is_end_tag and depth:  # If the parent turns out to hold text, its children are not indented either.
            parent = self._open_elements[-2]
            parent.indentations += element.indentations


def _coloured(token: str) -> str:
    if token[0] != "<":
        return token
    if token[1] in "!?":
        return click.style(token, dim=True)
    parts = zip(_ATTRIBUTE.split(token), cycle(_TAG_COLOURS))
    return "".join(click.style(part, fg=colour) for part, colour in parts if part)
