"""Treat the pieces of a split document as one: tell whether all are there, and put their markup together."""

import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import chain, count

from xmlrel.backends.protocol import Backend
from xmlrel.errors import UsageError, XmlrelWarning
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.reads.documents import StoredDocument, find_document
from xmlrel.storage.reads.piece_edges import misfit, read_edges, start_tags
from xmlrel.storage.reads.pieces import Seams, is_piece, number_of, seams_of, whole_of


def own_pieces(backend: Backend, whole: str) -> list[str]:
    """Those of exactly this name, which is not taken for the end of a longer one."""
    try:
        pieces = backend.pieces(whole)
    except UsageError:
        return []
    return pieces if pieces and whole_of(pieces[0]) == whole else []


def first_missing(backend: Backend, pieces: list[str]) -> str | None:
    """The name of the first piece that has been removed."""
    numbers = set(map(number_of, pieces))
    number = next(number for number in count(1) if number not in numbers)
    if number > len(pieces):
        reader, name = backend.locate(pieces[-1])
        with reader.database.snapshot() as snapshot:
            seams = seams_of(snapshot.execute, find_document(snapshot.execute, name).docid)
        if seams and not seams.unfinished:
            return None
    return f"{whole_of(pieces[0])}#{number}"


def remove(backend: Backend, document: str) -> None:
    """Warn if a lone piece goes, and leaves others."""
    broken = None
    if "#" in document and not backend.pieces(document):
        reader, name = backend.locate(document)
        with reader.database.snapshot() as snapshot:
            found = find_document(snapshot.execute, name)
            broken = whole_of(found.name) if is_piece(snapshot.execute, found.docid) else None
    backend.remove(document)
    if broken and own_pieces(backend, broken):
        message = f"{document} was one piece of {broken}, which can no longer be exported whole; the others stay"
        warnings.warn(message, XmlrelWarning, stacklevel=3)


class Joiner:
    """Takes the pieces in order. In stored markup, `<` and `>` occur in a tag only at its ends."""

    def __init__(self) -> None:
        self._open: list[str] = []
        """The names of the elements that the last piece left unfinished."""
        self._in_tag = False
        """Whether the deepest of them is empty so far, so that its start tag still lacks its end."""
        self._open_tags: list[set[tuple[str, str]]] = []

    def require_fit(self, connection: Connection, piece: StoredDocument) -> None:
        """The next piece must continue the very elements that the last left unfinished, since its tags are dropped."""
        edges = read_edges(connection, piece.docid)
        if start_tags(connection, edges.continued) != self._open_tags:
            raise misfit(piece.name)
        self._open_tags = start_tags(connection, edges.unfinished)

    def trimmed(self, name: str, blocks: Iterable[str], seams: Seams | None, is_last: bool) -> Iterator[str]:
        """A piece's markup, without the tags that were added at its seams."""
        if seams is None or is_last == bool(seams.unfinished):
            raise misfit(name)
        blocks, held = iter(blocks), ""
        while held.count(">") < seams.continued and (block := next(blocks, None)) is not None:
            held += block
        *tags, held = held.split(">", seams.continued)
        if [_name(tag) if tag.startswith("<") else None for tag in tags] != self._open:
            raise misfit(name)
        if tags and tags[-1].endswith("/"):
            held = f"</{self._open[-1]}>{held}"
        for block in chain([""], blocks):
            held += block
            end = len(held)
            for _ in range(seams.unfinished + 1):  # One more, so that no tag is cut.
                end = max(held.rfind("<", 0, end), 0)
            yield self._closing_tag(held[:end])
            held = held[end:]
        rest, *tags = held.rsplit("<", seams.unfinished)
        self._open = [_name(tag) for tag in reversed(tags)]
        is_empty = bool(tags) and not tags[0].startswith("/")
        if not all(re.fullmatch(r"/[^>]+>|[^>]+/>", tag) for tag in tags) or len(tags) < seams.unfinished:
            raise misfit(name)
        yield self._closing_tag(rest + "<" + tags[0].removesuffix("/>") if is_empty else rest)
        self._in_tag |= is_empty

    def _closing_tag(self, markup: str) -> str:
        if not self._in_tag or not markup:
            return markup
        self._in_tag = False
        return "/>" + markup.partition(">")[2] if markup.startswith("</") else ">" + markup


def _name(tag: str) -> str:
    return re.split("[ />]", tag.lstrip("</"), maxsplit=1)[0]
