"""Count lines and columns, for the places that errors name."""

from typing import NamedTuple


class TextPosition(NamedTuple):
    """A line and a column, both counted from 1. Columns count characters, not bytes."""

    line: int = 1
    column: int = 1

    def after(self, data: bytes) -> "TextPosition":
        """Return the position at the end of some UTF-8 that begins here. Only its last line is decoded."""
        last_line = data[data.rfind(b"\n") + 1 :].decode("utf-8", "replace")
        return self._advanced(data.count(b"\n"), len(last_line))

    def after_text(self, text: str) -> "TextPosition":
        """Return the position at the end of a text that begins here."""
        last_line_start = text.rfind("\n") + 1
        return self._advanced(text.count("\n"), len(text) - last_line_start)

    def _advanced(self, line_feeds: int, last_line_length: int) -> "TextPosition":
        first_column = 1 if line_feeds else self.column
        return TextPosition(self.line + line_feeds, first_column + last_line_length)
