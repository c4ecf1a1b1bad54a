"""index and search."""

import os
import sys
import time
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import TYPE_CHECKING

import click

from xmlrel.cli import completion
from xmlrel.cli.arguments import scheduler_option, store_argument, xpath_options
from xmlrel.cli.commands.query import say_hints
from xmlrel.cli.destination import Destination, destination_options
from xmlrel.cli.stores import open_existing
from xmlrel.output.terminal import escape_controls, on_terminal, say
from xmlrel.store import QueryOptions

if TYPE_CHECKING:
    from xmlrel.search.hits import Hit

_SCREENFUL = 20


@click.command()
@store_argument
@click.option("--drop", is_flag=True, help="Remove the index.")
@scheduler_option
def index(store: str, drop: bool, scheduler: str | None) -> None:
    """Build the word index, which speeds up search and contains-text(). Loads and edits then keep it exact.

    Example: xmlrel index db
    """
    start = time.perf_counter()
    with open_existing(store, writing=True, scheduler=scheduler) as opened:
        had_one = opened.index(drop=drop)
    if drop:
        say(f"Dropped the word index of {opened.path}." if had_one else f"{opened.path} has no word index.")
    else:
        verb = "Rebuilt" if had_one else "Built"
        say(f"{verb} the word index of {opened.path} in {time.perf_counter() - start:.1f} s.")


class _TakesWords(click.Command):
    """An argument with one dash is a word to leave out. Left to click, `-ham` would be -h, and `-oak` -o ak."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        takes_value = {name: not option.is_flag for option in options for name in option.opts}
        named: list[str] = []
        plain: list[str] = []
        given = iter(args)
        for argument in given:
            if argument == "--":
                plain += given
            elif argument in takes_value or (argument[:2] == "--" and argument[2:3].isalpha()):
                named.append(argument)
                if takes_value.get(argument):
                    if (value := next(given, None)) is None:
                        return super().parse_args(ctx, [*named[:-1], *plain[:1], argument])
                    named.append(value)
            else:
                plain.append(argument)
        return super().parse_args(ctx, [*named, "--", *plain] if not ctx.resilient_parsing else args)


@click.command(cls=_TakesWords)
@store_argument
@click.argument("words", nargs=-1, required=True)
@click.option(
    "--in",
    "within",
    metavar="XPATH",
    shell_complete=completion.xpaths,
    help="Make these nodes the hits. The words may be anywhere inside one.",
)
@click.option(
    "--limit", type=click.IntRange(min=0), metavar="N", help=f"Only the best N. Default: {_SCREENFUL} on a terminal."
)
@destination_options
@xpath_options
@scheduler_option
def search(
    store: str,
    words: tuple[str, ...],
    within: str | None,
    limit: int | None,
    destination: Destination,
    options: QueryOptions,
    scheduler: str | None,
) -> None:
    """Find words in text and attribute values, best first. Case and accents do not matter.

    WORDS are as in a search box: all the words, "a phrase", prefix*, OR, -without.

    Example: xmlrel search db '"left hand" dark* -moon' --in //book
    """
    is_listed = destination.file is None and destination.format is None and on_terminal()
    is_cut = is_listed and limit is None
    with open_existing(store, scheduler=scheduler) as opened:
        hits = opened.search(" ".join(words), within=within, limit=_SCREENFUL + 1 if is_cut else limit, **options)
        for note in hits.notes:
            say(f"Note: {note}")
        if is_listed:
            count = _list(islice(hits, _SCREENFUL if is_cut else None))
            if is_cut and next(hits, None):
                say(f"These are the best {_SCREENFUL}; --limit N shows more.")
        else:
            count = destination.send(hits, opened.path)  # type: ignore[arg-type]
        if not count and limit != 0:
            if is_listed:
                say("Nothing matches.")
            if within is not None:
                say_hints(opened, within, options)


def _list(hits: Iterator["Hit"]) -> int:
    """Two lines for each hit. Return how many there were."""
    has_colour = not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    count = 0
    for count, hit in enumerate(hits, 1):  # noqa: B007
        document, path = escape_controls(hit.document).replace("\n", "\\n"), escape_controls(hit.path)
        edges = [0, *(edge for mark in hit.marks for edge in mark), len(hit.snippet)]
        parts = [escape_controls(hit.snippet[start:end]) for start, end in pairwise(edges)]
        if has_colour:
            document, path = click.style(document, fg="magenta"), click.style(path, fg="blue")
            parts[1::2] = [click.style(part, fg="red", bold=True) for part in parts[1::2]]
        sys.stdout.write(f"{document}  {path}\n  {''.join(parts)}\n")
    sys.stdout.flush()
    return count
