"""A run of a file's bytes, made a document by the start tags before it and the end tags after it."""

import io
import re
from typing import NamedTuple

from xmlrel.reading.sources.streams import BLOCK


class Piece(NamedTuple):
    """The document is `head`, the bytes from `start` to `end`, and `tail`, all in the file's own encoding.

    A piece begins at a start tag, so that no text is cut in two.
    """

    number: int
    start: int
    end: int
    head: bytes = b""
    """The XML declaration, the DOCTYPE and the ancestors' start tags. No comment, or it would be stored again."""
    tail: bytes = b""
    seams: tuple[int, int] = (0, 0)
    """How many start tags `head` has, and how many end tags `tail` has."""
    file: str | None = None
    """Where the bytes are, if they were unpacked out of the input."""
    place: tuple[int, int] | None = None
    """The line and column of `start` in the original. With None they are counted, if an error needs them."""


class PieceFile(io.RawIOBase):
    """Reads a piece as a document."""

    def __init__(self, piece: Piece, path: str) -> None:
        self._file = open(piece.file or path, "rb", buffering=0)  # noqa: SIM115
        self._file.seek(piece.start)
        self._head, self._left, self._tail = io.BytesIO(piece.head), piece.end - piece.start, io.BytesIO(piece.tail)

    def read(self, size: int = BLOCK, /) -> bytes:
        if data := self._head.read(size):
            return data
        self._left -= len(data := self._file.read(min(size, self._left)))
        return data or self._tail.read(size)

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        super().close()


def in_original(message: str, label: str, piece: Piece, path: str, codec: str | None) -> str:
    """Turn the places that a message gives in a piece into those in the original."""
    found = re.match(rf"{re.escape(label)}:(\d+):(\d+):", message)
    if not found or not piece.head:
        return message
    head = piece.head.decode(codec or "latin-1", "replace").removeprefix("\ufeff")
    head_line, head_column = _after((1, 1), head)
    line, column = int(found[1]), int(found[2])
    if (line, column) < (head_line, head_column):
        return message
    first_line, first_column = piece.place or _place(piece.file or path, piece.start, codec)

    def moved(other: re.Match[str]) -> str:
        return f" line {int(other[1]) - head_line + first_line}" if int(other[1]) > head_line else ""

    cause = re.sub(r" line (\d+)", moved, message[found.end() :])
    column += first_column - head_column if line == head_line else 0
    return f"{label}:{line - head_line + first_line}:{column}:{cause}"


def _after(place: tuple[int, int], text: str) -> tuple[int, int]:
    lines = text.count("\n")
    return place[0] + lines, len(text) - text.rfind("\n") if lines else place[1] + len(text)


def _place(path: str, offset: int, codec: str | None) -> tuple[int, int]:
    import codecs

    place, decoder = (1, 1), codecs.getincrementaldecoder(codec or "latin-1")("replace")
    with open(path, "rb") as file:
        while offset and (data := file.read(min(offset, 1 << 20))):
            place, offset = _after(place, decoder.decode(data).removeprefix("\ufeff")), offset - len(data)
    return place
