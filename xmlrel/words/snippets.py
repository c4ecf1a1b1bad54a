"""Make the snippet of a search hit: one line of text around the words that were found."""

import re
from collections.abc import Sequence

from xmlrel.words.spacing import without_tags
from xmlrel.words.syntax import Search

Marks = list[tuple[int, int]]
"""The start and the end of each match in a text, as indexes for a slice."""

MAX_PASSAGES = 3
"""The most passages that one snippet should quote."""
_SNIPPET_COLUMNS = 160
"""The width of a snippet on a terminal, which its passages share equally."""
_WINDOW_CHARACTERS = 1500
"""Locating words is slow, so in a longer passage it is done only in the window of this size that has the most terms."""
_WINDOW_OVERLAP_CHARACTERS = 300
_WINDOW_EDGE_CHARACTERS = 100
"""How far the edge of a window may move to reach a space."""
_EXCERPT_EDGE_CHARACTERS = 20
"""How far the edge of an excerpt may move to reach a space."""
_MAX_CLUSTER_MATCHES = 12
_DOUBLE_WIDTH_TEXT = re.compile("[\u2e80-\ud7a3]{2}")
"""Chinese, Japanese or Korean, whose characters take two columns each."""
_ELLIPSIS = "…"


def snippet(search: Search, passages: Sequence[str]) -> tuple[str, Marks]:
    """Return excerpts of the passages as one line, with white space collapsed, and where the required terms are."""
    line = ""
    marks: Marks = []
    for passage in passages:
        collapsed = " ".join(without_tags(search, passage).split())
        excerpt, excerpt_marks = _excerpt(search, collapsed, _SNIPPET_COLUMNS // len(passages))
        if line:
            separator = " " if excerpt.startswith(_ELLIPSIS) else f" {_ELLIPSIS} "
            line = line.removesuffix(_ELLIPSIS) + separator
        marks += [(start + len(line), end + len(line)) for start, end in excerpt_marks]
        line += excerpt
    return line, marks


def _excerpt(search: Search, text: str, width: int) -> tuple[str, Marks]:
    """Return about `width` columns of a text around its best matches, and where the matches are in that excerpt."""
    window_start, window_end = _best_window(search, text)
    window = text[window_start:window_end]
    matches = [(start + window_start, end + window_start) for start, end in search.spans(window)]
    if _DOUBLE_WIDTH_TEXT.search(window):
        width //= 2
    start, end = _excerpt_bounds(text, matches, width)

    opening = _ELLIPSIS if start else ""
    closing = _ELLIPSIS if end < len(text) else ""
    shift = len(opening) - start
    marks = [
        (max(match_start, start) + shift, min(match_end, end) + shift)
        for match_start, match_end in matches
        if match_start < end and match_end > start
    ]
    return opening + text[start:end] + closing, marks


def _excerpt_bounds(text: str, matches: Marks, width: int) -> tuple[int, int]:
    """Return the start and the end of an excerpt around the best cluster of matches, at spaces if any are near."""
    cluster_start, cluster_end = _best_cluster(text, matches, max_width=width * 3 // 4)
    context = max(width - (cluster_end - cluster_start), 0)
    # A third of the context goes before the matches, or more where the text ends soon after them.
    start = max(0, min(cluster_start - context // 3, len(text) - width))
    end = min(len(text), start + width)
    if start:
        space = text.find(" ", start - 1, min(cluster_start, start + _EXCERPT_EDGE_CHARACTERS))
        if space >= 0:
            start = space + 1
    if end < len(text):
        space = text.rfind(" ", max(cluster_end, end - _EXCERPT_EDGE_CHARACTERS), end + 1)
        if space >= 0:
            end = space
    return start, end


def _best_window(search: Search, text: str) -> tuple[int, int]:
    """Return the start and the end of the first window of a text that has the most different terms."""
    if len(text) <= _WINDOW_CHARACTERS:
        return 0, len(text)
    best = (0, 0)
    most_terms = -1
    for position in range(0, len(text), _WINDOW_CHARACTERS - _WINDOW_OVERLAP_CHARACTERS):
        start = _next_space(text, position) if position else 0
        end = _next_space(text, position + _WINDOW_CHARACTERS)
        term_count = len(search.terms_in(text[start:end]))
        if term_count > most_terms:
            best = (start, end)
            most_terms = term_count
        if most_terms >= len(search.required_terms):
            break
    return best


def _next_space(text: str, position: int) -> int:
    """Return the index of the first space from a position on, or the position itself if no space is near."""
    return max(position, text.find(" ", position, position + _WINDOW_EDGE_CHARACTERS))


def _best_cluster(text: str, matches: Marks, max_width: int) -> tuple[int, int]:
    """Return the start and the end of the first run of matches that fits the width and has the most different words."""
    best = (0, 0)
    most_words = 0
    for index, (cluster_start, first_end) in enumerate(matches):
        following = matches[index + 1 : index + _MAX_CLUSTER_MATCHES]
        cluster = [(cluster_start, first_end)]
        cluster += [(start, end) for start, end in following if end - cluster_start <= max_width]
        word_count = len({text[start:end].casefold() for start, end in cluster})
        if word_count > most_words:
            _, cluster_end = cluster[-1]
            best = (cluster_start, cluster_end)
            most_words = word_count
    return best
