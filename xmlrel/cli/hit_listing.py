"""List the hits of a search on a terminal, with the words that were found in colour."""

import sys
from collections.abc import Iterable
from itertools import chain, pairwise
from typing import TYPE_CHECKING

import click

from xmlrel.cli.destination import Destination
from xmlrel.output.terminal import escape_controls, on_terminal, terminal_allows_colour

if TYPE_CHECKING:
    from xmlrel.search.hits import Hit


def lists_hits(destination: Destination) -> bool:
    """Whether hits are going to a terminal with no format asked for, and so are listed for a reader."""
    return destination.file is None and destination.format is None and on_terminal()


def print_hits(hits: Iterable["Hit"]) -> int:
    """Print each hit's place on one line and its snippet on the next. Return how many there were."""
    has_colour = terminal_allows_colour()
    count = 0
    for hit in hits:
        document = escape_controls(hit.document).replace("\n", "\\n")
        path = escape_controls(hit.path)
        boundaries = [0, *chain.from_iterable(hit.marks), len(hit.snippet)]
        parts = [escape_controls(hit.snippet[start:end]) for start, end in pairwise(boundaries)]
        if has_colour:
            document = click.style(document, fg="magenta")
            path = click.style(path, fg="blue")
            # Every second part is a word that was found.
            parts[1::2] = [click.style(part, fg="red", bold=True) for part in parts[1::2]]
        sys.stdout.write(f"{document}  {path}\n  {''.join(parts)}\n")
        count += 1
    sys.stdout.flush()
    return count
