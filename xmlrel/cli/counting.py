"""values."""

import shutil
from collections.abc import Iterator, Mapping
from itertools import chain, islice
from typing import Any

import click

from xmlrel.cli.arguments import scheduler_option, store_argument, xpath_argument, xpath_options
from xmlrel.cli.commands.query import say_hints
from xmlrel.cli.destination import Destination, destination_options
from xmlrel.cli.stores import open_existing
from xmlrel.output.rows import print_rows
from xmlrel.output.terminal import escape_controls, on_terminal
from xmlrel.store import QueryOptions

_LONGEST_BAR = 40
_EIGHTHS = " ▏▎▍▌▋▊▉"


@click.command()
@store_argument
@xpath_argument
@click.option("--limit", type=click.IntRange(min=0), metavar="N", help="Print only the N most frequent values.")
@destination_options
@xpath_options
@scheduler_option
def values(
    store: str,
    xpath: str,
    limit: int | None,
    destination: Destination,
    options: QueryOptions,
    scheduler: str | None,
) -> None:
    """Count each distinct value of an XPath, the most frequent first.

    Example: xmlrel values db //book/author --limit 10
    """
    with open_existing(store, scheduler=scheduler) as opened:
        rows = opened.values(xpath, limit=limit, **options)
        if destination.file is None and destination.format in (None, "table") and on_terminal():
            count = print_rows([*rows.columns, ""], _with_bars(rows), "table", raw_cells=True)
        else:
            count = destination.send(rows, opened.path)
        if not count:
            say_hints(opened, xpath, options)


def _with_bars(rows: Iterator[Mapping[str, Any]]) -> Iterator[Mapping[str, Any]]:
    """The first row has the longest bar. Long values leave it less room, but never under a quarter of the line."""
    if not (head := list(islice(rows, 500))):
        return
    most, columns = head[0]["count"], shutil.get_terminal_size().columns
    taken = max(len(escape_controls(row["value"])) for row in head) + len(str(most)) + len("value count") + 6
    width = min(_LONGEST_BAR, max(columns - taken, columns // 4))
    for row in chain(head, rows):
        whole, part = divmod(max(1, round(8 * width * row["count"] / most)), 8)
        yield {**row, "": "█" * whole + _EIGHTHS[part].strip()}
