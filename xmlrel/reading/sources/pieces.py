"""Read a range of a file's bytes as a document, by adding the start tags before it and the end tags after it."""

import io
from typing import NamedTuple

from xmlrel.reading.sources.streams import BLOCK_BYTES


class Piece(NamedTuple):
    """A document made of `head`, a file's bytes from `start` to `end`, and `tail`, all in the file's own encoding.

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
    """The temporary file that has the bytes, if they were decompressed or copied out of the input."""
    place: tuple[int, int] | None = None
    """The line and column of `start` in the original. With None they are counted, if an error needs them."""


class PieceFile(io.RawIOBase):
    """Reads a piece as a document. `path` is that of the input that it was cut from."""

    def __init__(self, piece: Piece, path: str) -> None:
        self._file = open(piece.file or path, "rb", buffering=0)  # noqa: SIM115
        self._file.seek(piece.start)
        self._remaining = piece.end - piece.start
        self._head = io.BytesIO(piece.head)
        self._tail = io.BytesIO(piece.tail)

    def read(self, size: int = BLOCK_BYTES, /) -> bytes:
        if data := self._head.read(size):
            return data
        data = self._file.read(min(size, self._remaining))
        self._remaining -= len(data)
        return data or self._tail.read(size)

    def close(self) -> None:
        if hasattr(self, "_file"):  # This is called even if the file could not be opened.
            self._file.close()
        super().close()
