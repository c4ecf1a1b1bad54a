"""Move the place of an error in a piece to the same place in the file that the piece was cut from."""

import codecs
import re

from xmlrel.errors import LoadError
from xmlrel.reading.sources.pieces import Piece
from xmlrel.reading.sources.streams import BLOCK_BYTES
from xmlrel.reading.text.positions import TextPosition

_START_TAG_LINE = r" line (\d+)"
"""How libxml2 says where an unmatched element began. It gives that number in no other way."""


def locate_in_original(error: LoadError, piece: Piece, path: str, codec: str | None) -> LoadError:
    """Return an error from the parse of a piece, with its place as it is in the original file at `path`.

    An error that has no place, or one in the head that was added to the piece, is returned as it is.
    """
    if error.line is None or error.column is None or not piece.head:
        return error
    codec = codec or "latin-1"
    head = piece.head.decode(codec, "replace").removeprefix("\ufeff")
    start_in_piece = TextPosition().after_text(head)
    if (error.line, error.column) < start_in_piece:
        return error
    start_in_file = TextPosition(*piece.place) if piece.place else _position_at(piece.file or path, piece.start, codec)
    line_shift = start_in_file.line - start_in_piece.line
    column_shift = start_in_file.column - start_in_piece.column if error.line == start_in_piece.line else 0

    def shift_line(mention: re.Match[str]) -> str:
        line = int(mention[1])
        may_be_in_head = line <= start_in_piece.line
        return "" if may_be_in_head else f" line {line + line_shift}"

    reason = re.sub(_START_TAG_LINE, shift_line, error.reason)
    return LoadError.at(error.source, error.line + line_shift, error.column + column_shift, reason)


def _position_at(path: str, offset: int, codec: str) -> TextPosition:
    """Return the line and column at an offset of a file, by reading all that lies before it."""
    decoder = codecs.getincrementaldecoder(codec)("replace")
    position = TextPosition()
    remaining = offset
    with open(path, "rb") as file:
        while remaining and (data := file.read(min(remaining, BLOCK_BYTES))):
            text = decoder.decode(data)
            if remaining == offset:
                text = text.removeprefix("\ufeff")
            position = position.after_text(text)
            remaining -= len(data)
    return position
