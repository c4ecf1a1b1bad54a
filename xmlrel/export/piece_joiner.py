"""Join the markup of a split document's pieces, by dropping the tags that were added at the cuts.

`<r><a/></r>` and `<r><b/></r>` become `<r><a/>` and `<b/></r>`. The markup is the store's own, in which `<` and `>`
occur in a tag only at its ends, so tags are found by those characters alone.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from xmlrel.storage.file.connection import Connection
from xmlrel.storage.reads.documents import StoredDocument
from xmlrel.storage.reads.piece_edges import mismatched_piece_error, read_edges, start_tags
from xmlrel.storage.reads.pieces import Seams

_TAG_THAT_ENDS_AN_ELEMENT = r"/[^>]+>|[^>]+/>"
"""An end tag or an empty-element tag, without its `<`."""


class PieceJoiner:
    """Trims the pieces of one document, which it must be given in order, so that their markup can be concatenated."""

    def __init__(self) -> None:
        self._open_names: list[str] = []
        """The names of the elements that the previous piece left unfinished, from the root down."""
        self._open_tags: list[set[tuple[str, str]]] = []
        """The label path and the attributes of each of those elements."""
        self._in_start_tag = False
        """Whether the deepest of those elements is empty so far, so that its start tag still lacks its end."""

    def require_fit(self, connection: Connection, piece: StoredDocument) -> None:
        """Require a piece to continue the very elements that the previous left unfinished, as its tags are dropped."""
        edges = read_edges(connection, piece.docid)
        if start_tags(connection, edges.continued) != self._open_tags:
            raise mismatched_piece_error(piece.name)
        self._open_tags = start_tags(connection, edges.unfinished)

    def trim(self, piece_name: str, blocks: Iterable[str], seams: Seams | None, *, is_last: bool) -> Iterator[str]:
        """Yield a piece's markup without the start tags of its continued elements or the end tags of its unfinished."""
        if seams is None or is_last == bool(seams.unfinished):
            raise mismatched_piece_error(piece_name)
        blocks = iter(blocks)
        start = self._skip_start_tags(piece_name, blocks, seams.continued)

        # Any block may be the last, so as many tags as could be the final end tags are always held back.
        held_back = ""
        for block in chain([start], blocks):
            held_back += block
            cut = _start_of_last_tags(held_back, seams.unfinished + 1)  # One more, so that no tag is cut.
            yield self._after_open_start_tag(held_back[:cut])
            held_back = held_back[cut:]

        rest, *end_tags = held_back.rsplit("<", seams.unfinished)
        all_end_elements = all(re.fullmatch(_TAG_THAT_ENDS_AN_ELEMENT, tag) for tag in end_tags)
        if len(end_tags) < seams.unfinished or not all_end_elements:
            raise mismatched_piece_error(piece_name)
        self._open_names = [_element_name(tag) for tag in reversed(end_tags)]
        deepest_is_empty = bool(end_tags) and not end_tags[0].startswith("/")
        if deepest_is_empty:  # Whether its tag ends with `>` or with `/>` depends on the next piece.
            yield self._after_open_start_tag(rest + "<" + end_tags[0].removesuffix("/>"))
            self._in_start_tag = True
        else:
            yield self._after_open_start_tag(rest)

    def _skip_start_tags(self, piece_name: str, blocks: Iterator[str], tag_count: int) -> str:
        """Read past the start tags of the continued elements, and return the rest of the blocks that were read."""
        markup = ""
        while markup.count(">") < tag_count:
            block = next(blocks, None)
            if block is None:
                break
            markup += block
        *tags, rest = markup.split(">", tag_count)
        names = [_element_name(tag) if tag.startswith("<") else None for tag in tags]
        if names != self._open_names:
            raise mismatched_piece_error(piece_name)
        deepest_is_empty = bool(tags) and tags[-1].endswith("/")
        if deepest_is_empty:  # The dropped tag was its end tag as well.
            return f"</{self._open_names[-1]}>{rest}"
        return rest

    def _after_open_start_tag(self, markup: str) -> str:
        """Return markup to write next, with the end of the start tag that an earlier piece left open, if one did."""
        if not self._in_start_tag or not markup:
            return markup
        self._in_start_tag = False
        if markup.startswith("</"):  # The element stays empty.
            _, _, after_end_tag = markup.partition(">")
            return "/>" + after_end_tag
        return ">" + markup


def _start_of_last_tags(markup: str, tag_count: int) -> int:
    """Return the offset at which the last `tag_count` tags begin, or 0 if there are fewer."""
    offset = len(markup)
    for _ in range(tag_count):
        offset = max(markup.rfind("<", 0, offset), 0)
    return offset


def _element_name(tag: str) -> str:
    return re.split("[ />]", tag.lstrip("</"), maxsplit=1)[0]
