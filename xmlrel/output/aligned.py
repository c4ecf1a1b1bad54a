"""Lay rows out for a reader: as a grid where one fits the terminal, and else as a block for each row.

Widths are in the terminal's cells, of which a Chinese character takes two. Whatever is left out is marked where it
was. Piped output has no width to fit, so nothing is left out of it.
"""

import os
import re
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice, zip_longest
from typing import Any

from rich.cells import cell_len, chop_cells, set_cell_size

from xmlrel.messages import counted
from xmlrel.output.terminal import escape_controls, on_terminal, say

_ROWS_AT_ONCE = 500
"""More rows share their column widths, but the first appears later."""
_NARROWEST_CUT = 16
"""A grid that would cut text shorter than this tells less than blocks do."""
_LINES_OF_A_VALUE = 4
"""In a block. More shows more of a long text, and fewer records on a screen."""
_LONGEST_BLOCK = 40
"""With more columns than this, a block counts its empty ones in place of listing them."""
_GAP = "   "
_LINE_BREAK = re.compile(r"\n\s*|[\u2028\u2029]")


def print_aligned(columns: Sequence[str], rows: Iterator[Mapping[str, Any]], text_of: Callable[[Any], str]) -> None:
    """A batch at a time, so that a long result starts at once and takes no more memory than a short one."""
    page = _Page(columns, shutil.get_terminal_size().columns if on_terminal() else None)
    batch = list(islice(rows, _ROWS_AT_ONCE))
    while True:
        kinds = [{type(row[name]) for row in batch} - {type(None)} for name in columns]
        cells = [[page.shown(text_of(value)) for value in row.values()] for row in batch]
        sys.stdout.writelines(line + "\n" for line in page.lines(cells, kinds))
        sys.stdout.flush()
        if not (batch := list(islice(rows, _ROWS_AT_ONCE))):
            break
    if page.cut:
        say(f"Note: … marks {counted(page.cut, 'cell')} cut to fit; --format csv or jsonl prints everything.")


def _fitted(natural: list[int], least: list[int], room: int) -> list[int] | None:
    """Narrow the widest columns first, each to no less than its least. None if that is not enough."""
    if sum(least) > room:
        return None
    for most in range(min(max(natural, default=0), room), 0, -1):
        widths = [max(low, min(width, most)) for width, low in zip(natural, least, strict=True)]
        if sum(widths) <= room:
            return widths
    return least


class _Page:
    """What lasts from one batch to the next."""

    def __init__(self, columns: Sequence[str], width: int | None) -> None:
        self.width, self.cut, self._rows = width, 0, 0
        self._names = [escape_controls(name).replace("\t", " ").replace("\n", "↵") for name in columns]
        self._is_styled = width is not None and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
        self._in_blocks = False

    def shown(self, text: str) -> str:
        if self.width is None:
            return escape_controls(text).expandtabs()
        most = 20 * _LINES_OF_A_VALUE * self.width  # Far more than is shown, and a cell can be a whole book.
        start = text[:most] + "…" * (len(text) > most)
        return escape_controls(_LINE_BREAK.sub("↵", start).replace("\t", " "))

    def lines(self, rows: list[list[str]], kinds: list[set[type]]) -> Iterator[str]:
        natural = [
            max(cell_len(line) for text in column for line in text.split("\n"))
            for column in zip(self._names, *rows, strict=True)
        ]
        widths: list[int] | None = natural
        if self.width is not None:
            # Names are never cut, nor are numbers, which would read as other values.
            least = [
                max(cell_len(name), min(width, _NARROWEST_CUT)) if kind & {str, list, dict, bytes} else width
                for name, width, kind in zip(self._names, natural, kinds, strict=True)
            ]
            widths = _fitted(natural, least, self.width - len(_GAP) * (len(natural) - 1))
        if widths is not None and not self._in_blocks:
            yield from self._grid(rows, widths, [kind <= {int, float} for kind in kinds])
        elif rows:
            self._in_blocks = True
            for number, row in enumerate(rows, self._rows + 1):
                yield from self._block(number, row)
        else:
            yield from map(self._bold, self._names)
        self._rows += len(rows)

    def _grid(self, rows: list[list[str]], widths: list[int], are_numbers: list[bool]) -> Iterator[str]:
        def line(texts: Sequence[str]) -> str:
            padded = []
            for text, width, is_number in zip(map(self._clipped, texts, widths), widths, are_numbers, strict=True):
                padding = " " * (width - cell_len(text))
                padded.append(padding + text if is_number else text + padding)
            return _GAP.join(padded).rstrip(" ")

        yield self._bold(line(self._names))
        yield "─" * (sum(widths) + len(_GAP) * (len(widths) - 1))
        for row in rows:
            yield from map(line, zip_longest(*(text.split("\n") for text in row), fillvalue=""))

    def _block(self, number: int, row: list[str]) -> Iterator[str]:
        assert self.width is not None
        fields = [
            (name, text) for name, text in zip(self._names, row, strict=True) if text or len(row) <= _LONGEST_BLOCK
        ]
        margin = min(max((cell_len(name) for name, _ in fields), default=0), self.width // 2)
        room = max(self.width - margin - 2, 2)
        yield f"── row {number:,} ".ljust(self.width, "─")
        for name, text in fields:
            parts = chop_cells(text, room) or [""]
            if len(parts) > _LINES_OF_A_VALUE:
                parts[_LINES_OF_A_VALUE - 1 :] = [self._clipped("".join(parts[_LINES_OF_A_VALUE - 1 :]), room)]
            if cell_len(name) > margin:
                yield from map(self._bold, chop_cells(name, self.width))
                name = ""
            for part in parts:
                yield (self._bold(name) + " " * (margin - cell_len(name) + 2) + part).rstrip()
                name = ""
        if empty := len(row) - len(fields):
            yield f"({counted(empty, 'empty column')} not shown)"

    def _clipped(self, text: str, width: int) -> str:
        if cell_len(text) <= width:
            return text
        self.cut += 1
        return set_cell_size(text, width - 1) + "…"

    def _bold(self, text: str) -> str:
        return f"\x1b[1m{text}\x1b[0m" if self._is_styled and text else text
