"""Show the counts of values on a terminal, with a bar beside each."""

import shutil
import sys
from collections.abc import Iterator, Mapping
from itertools import chain, islice
from typing import Any

from xmlrel.cli.destination import Destination
from xmlrel.output.rows import write_text_rows
from xmlrel.output.terminal import escape_controls, on_terminal
from xmlrel.tables.rows import Rows

_MAX_BAR_WIDTH = 40
_MEASURED_ROWS = 500
"""The first rows, whose values decide how much room is left for the bars."""
_HEADINGS_AND_GAPS_WIDTH = len("value count") + 6
_BAR_COLUMN = ""
_PARTIAL_BLOCKS = ("", "▏", "▎", "▍", "▌", "▋", "▊", "▉")
"""The end of a bar, by its number of eighths."""


def shows_bars(destination: Destination) -> bool:
    """Whether the counts are going to a terminal as an aligned table."""
    return destination.file is None and destination.format in (None, "table") and on_terminal()


def print_with_bars(rows: Rows[dict[str, Any]]) -> int:
    """Print rows of `value` and `count`, which come with the largest count first. Return how many there were."""
    return write_text_rows(sys.stdout, [*rows.columns, _BAR_COLUMN], _with_bars(rows), format="table")


def _with_bars(rows: Iterator[Mapping[str, Any]]) -> Iterator[Mapping[str, Any]]:
    """Yield each row with its bar. Long values leave the bars less room, but never under a quarter of the line."""
    first_rows = list(islice(rows, _MEASURED_ROWS))
    if not first_rows:
        return
    largest_count = first_rows[0]["count"]
    screen_width = shutil.get_terminal_size().columns
    value_width = max(len(escape_controls(row["value"])) for row in first_rows)
    room = screen_width - value_width - len(str(largest_count)) - _HEADINGS_AND_GAPS_WIDTH
    longest_bar = min(_MAX_BAR_WIDTH, max(room, screen_width // 4))
    for row in chain(first_rows, rows):
        eighths = max(1, round(8 * longest_bar * row["count"] / largest_count))
        full_blocks, remainder = divmod(eighths, 8)
        yield {**row, _BAR_COLUMN: "█" * full_blocks + _PARTIAL_BLOCKS[remainder]}
