"""Track where a parser is in its input, to give each error its place in the file and the bytes around it.

A position here is counted from the start of the document, with its prolog as the parser sees it, unless it is said to
be in the file.
"""

from typing import NamedTuple

from xmlrel.errors import LoadError
from xmlrel.reading.text.positions import TextPosition
from xmlrel.reading.text.prolog import Prolog, last_line_bytes

START_OF_TEXT = TextPosition()


class _FedBytes(NamedTuple):
    """Bytes that the parser was given, and where they begin by its own count."""

    position: TextPosition
    data: bytes


class InputTracker:
    """Follows the chunks of one document. It keeps the last two that were fed, since the parser may fail late."""

    def __init__(self, label: str, prolog: Prolog, start_in_file: TextPosition) -> None:
        self._label = label
        self._prolog = prolog
        self.start_in_file = start_in_file
        self.chunk = prolog.text
        """The current chunk as the file has it. At first it is the prolog."""
        self.position = START_OF_TEXT
        """Where the current chunk begins."""
        self.fed_chunks = 0
        self.fed_bytes = 0
        self._previous = _FedBytes(START_OF_TEXT, b"")
        self._last = _FedBytes(START_OF_TEXT, prolog.text)
        self._has_diverged = False
        """Whether a repair or an entity has changed a chunk, so that the parser's columns are not the file's."""

    @property
    def last_fed(self) -> bytes:
        return self._last.data

    def end_chunk(self) -> None:
        """Move past the current chunk."""
        if self.chunk:
            self.position = self.position.after(self.chunk)
            self.chunk = b""

    def record_fed(self, data: bytes) -> None:
        """Note the bytes that the parser is given for the current chunk."""
        position = self._last.position.after(self._last.data) if self._has_diverged else self.position
        self._previous = self._last
        self._last = _FedBytes(position, data)
        self.fed_chunks += 1
        self.fed_bytes += len(data)
        if data is not self.chunk:
            self._has_diverged = True

    def bytes_around(self, position: TextPosition) -> tuple[bytes, bytes]:
        """Return the recent input before a position that the parser has reported, and that after it."""
        start = self._previous.position
        data = self._previous.data + self._last.data
        *earlier_lines, rest = data.split(b"\n", max(position.line - start.line, 0))
        first_column = 1 if earlier_lines else start.column
        characters = max(position.column - first_column, 0)
        line_start = rest.decode("utf-8", "surrogateescape")[:characters].encode("utf-8", "surrogateescape")
        offset = len(data) - len(rest) + len(line_start)
        return data[:offset], data[offset:]

    def in_file(self, position: TextPosition) -> TextPosition:
        """Return a position's place in the file, allowing for earlier documents and for changes to the prolog."""
        line, column = position
        prolog_text = self._prolog.text
        if line == prolog_text.count(b"\n") + 1 and column > last_line_bytes(prolog_text):
            column -= self._prolog.column_shift
        if line == 1:
            column += self.start_in_file.column - 1
        return TextPosition(line + self.start_in_file.line - 1, max(column, 1))

    def error(self, cause: str, position: TextPosition | None = None) -> LoadError:
        """Return the error for a fault at a position, or else at the start of the current chunk."""
        line, column = self.in_file(position or self.position)
        return LoadError.at(self._label, line, column, cause)
