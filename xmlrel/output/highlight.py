"""Indent and highlight the markup that xmlrel writes, a piece at a time."""

import os
import re
from dataclasses import dataclass, field

import click

from xmlrel.model import XML_SPACE
from xmlrel.output.terminal import escape_controls

_TOKEN = re.compile(r"<!--.*?-->|<\?.*?\?>|<[^<>]*>|[^<]+(?=<)", re.DOTALL)
_ATTRIBUTE = re.compile(r'( [^=]+=)("[^"]*")')
_LOOKAHEAD = 10_000
"""Tokens held back in case an element turns out to hold text. More indent better, and delay the output."""


@dataclass
class _Level:
    """An open element. Its white space is changed only if it turns out to hold no text."""

    is_verbatim: bool
    has_children: bool = False
    changes: list[tuple[int, str]] = field(default_factory=list)
    """Where in the pending output it was indented, and what stood there."""


class Styler:
    """Takes markup in pieces, and gives it back indented or coloured."""

    def __init__(self, *, indent: bool, on_terminal: bool) -> None:
        self._indents, self._is_terminal = indent, on_terminal
        self._has_colour = on_terminal and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
        self._unread = self._space = ""
        self._levels: list[_Level] = []
        self._pending: list[str] = []

    def feed(self, piece: str, is_last: bool) -> str:
        """Return what is ready to print. A piece may end anywhere but inside a comment or instruction."""
        text, at = self._unread + piece, 0
        if (
            not is_last and "<" not in piece and ">" not in piece
        ):  # No token ends here, so a long text is searched once.
            self._unread = text
            return ""
        while token := _TOKEN.match(text, at):
            self._take(token[0])
            at = token.end()
        self._unread = text[at:]
        if not is_last and len(self._pending) < _LOOKAHEAD:
            return ""
        ready, self._pending = "".join(self._pending), []
        for level in self._levels:
            level.changes.clear()
        return ready

    def _take(self, token: str) -> None:
        if self._indents and self._levels and not (level := self._levels[-1]).is_verbatim:
            if not token.strip(XML_SPACE):
                self._space = token
                return
            self._lay_out(level, token)
        if token.startswith("</"):
            self._levels.pop()
        elif token[0] == "<" and token[1] not in "!?" and not token.endswith("/>"):
            inherits = bool(self._levels) and self._levels[-1].is_verbatim
            self._levels.append(_Level(inherits or ' xml:space="preserve"' in token))
        token = escape_controls(token) if self._is_terminal else token
        self._pending.append(_highlighted(token) if self._has_colour else token)

    def _lay_out(self, level: _Level, token: str) -> None:
        space, self._space = self._space, ""
        is_end = token.startswith("</")
        if token[0] != "<":
            level.is_verbatim = True
            for index, original in level.changes:
                self._pending[index] = original
            return
        if is_end and not level.has_children:
            self._pending.append(space)
            return
        level.has_children = True
        level.changes.append((len(self._pending), space))
        self._pending.append("\n" + "  " * (len(self._levels) - is_end))
        if is_end and len(self._levels) > 1:  # If the parent has text, its children are not indented either.
            self._levels[-2].changes += level.changes


def _highlighted(token: str) -> str:
    if token[0] != "<":
        return token
    if token[1] in "!?":
        return click.style(token, dim=True)
    parts = _ATTRIBUTE.split(token)
    return "".join(
        click.style(part, fg=("blue", "cyan", "green")[index % 3]) for index, part in enumerate(parts) if part
    )
