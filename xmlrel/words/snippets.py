"""A line of text around the words that were found."""

import re
from collections.abc import Sequence

from xmlrel.words.syntax import Search

Marks = list[tuple[int, int]]

MOST_PASSAGES = 3
_WIDTH = 160
"""In columns, for all the passages together."""
_STRETCH, _OVERLAP = 1500, 300
"""Finding where words are is slow, so of a long passage only the stretch with the most terms is looked at."""
_WIDE = re.compile("[\u2e80-\ud7a3]{2}")


def snippet(search: Search, passages: Sequence[str]) -> tuple[str, Marks]:
    """The text, with its white space collapsed, and the start and the end of each wanted term in it."""
    line, marks = "", []
    for passage in passages:
        text, own = _excerpt(search, " ".join(passage.split()), _WIDTH // len(passages))
        if line:
            line = line.removesuffix("…") + (" " if text.startswith("…") else " … ")
        marks += [(start + len(line), end + len(line)) for start, end in own]
        line += text
    return line, marks


def _excerpt(search: Search, text: str, width: int) -> tuple[str, Marks]:
    low, high = _best_stretch(search, text)
    spans = [(start + low, end + low) for start, end in search.spans(text[low:high])]
    if _WIDE.search(text, low, high):
        width //= 2
    first, last = _richest(text, spans, width * 3 // 4)
    start = max(0, min(first - max(width - (last - first), 0) // 3, len(text) - width))
    end = min(len(text), start + width)
    if start and (space := text.find(" ", start - 1, min(first, start + 20))) >= 0:
        start = space + 1
    if end < len(text) and (space := text.rfind(" ", max(last, end - 20), end + 1)) >= 0:
        end = space
    shift = bool(start) - start
    marks = [(max(a, start) + shift, min(b, end) + shift) for a, b in spans if a < end and b > start]
    return "…" * bool(start) + text[start:end] + "…" * (end < len(text)), marks


def _best_stretch(search: Search, text: str) -> tuple[int, int]:
    if len(text) <= _STRETCH:
        return 0, len(text)
    best, most = (0, 0), -1
    for at in range(0, len(text), _STRETCH - _OVERLAP):
        low, high = at and _next_space(text, at), _next_space(text, at + _STRETCH)
        if (count := len(search.terms_in(text[low:high]))) > most:
            best, most = (low, high), count
        if most >= len(search.wanted_terms):
            break
    return best


def _next_space(text: str, at: int) -> int:
    return max(at, text.find(" ", at, at + 100))


def _richest(text: str, spans: Marks, room: int) -> tuple[int, int]:
    """The first run of spans that fits the room and has the most different words."""
    best, most = (0, 0), 0
    for place, (start, end) in enumerate(spans):
        run = [(start, end), *(span for span in spans[place + 1 : place + 12] if span[1] - start <= room)]
        if (count := len({text[a:b].casefold() for a, b in run})) > most:
            best, most = (start, run[-1][1]), count
    return best
