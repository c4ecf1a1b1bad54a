"""paths, table and sql."""

import shutil
import sys
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import click

from xmlrel.cli import completion
from xmlrel.cli.arguments import scheduler_option, store_argument, xpath_options
from xmlrel.cli.commands.query import say_hints
from xmlrel.cli.destination import Destination, destination_options
from xmlrel.cli.stores import open_existing
from xmlrel.messages import counted
from xmlrel.output.rows import print_objects
from xmlrel.output.terminal import on_terminal, say, to_json, write_all
from xmlrel.query.outline import PathSummary
from xmlrel.store import QueryOptions

_SAMPLE_WIDTH = 30
"""Wider samples tell more, and fewer of them fit on a line."""


@click.command()
@store_argument
@click.argument("pattern", required=False)
@click.option("--name", metavar="PATTERN", help="The same as giving PATTERN.")
@click.option("--depth", type=click.IntRange(min=1), metavar="N", help="Show only the top N levels.")
@click.option(
    "--format",
    type=click.Choice(["tree", "text", "json", "jsonl"]),
    help="Default: a tree on a terminal, and text, which has whole paths, when piped or filtered.",
)
@scheduler_option
def paths(
    store: str, pattern: str | None, name: str | None, depth: int | None, format: str | None, scheduler: str | None
) -> None:
    """Show what a store holds.

    Each path comes with its count, how often it occurs in one parent, and sample values.
    PATTERN keeps the names that contain it, or that match it if it has * or ?.

    Example: xmlrel paths db --depth 3
    """
    if name and pattern and name != pattern:
        say(f"Note: --name is the same as PATTERN, which was given as {pattern!r}; using {name!r}.")
    with open_existing(store, scheduler=scheduler) as opened:
        found = opened.paths(depth=depth, name=name or pattern)
    if format in ("json", "jsonl"):
        print_objects(map(asdict, found), is_array=format == "json")
    elif found:
        write_all(_outline(found, is_tree=format == "tree" or (not format and on_terminal() and not (name or pattern))))
    else:
        say(f"No name matches {name or pattern}." if name or pattern else "The store has no documents.")


def _outline(found: list[PathSummary], is_tree: bool) -> Iterator[str]:
    def shortened(sample: str) -> str:
        text = " ".join(sample.split())
        return to_json(text if len(text) <= _SAMPLE_WIDTH else text[: _SAMPLE_WIDTH - 1] + "…")

    rows = [("path", "count", "per parent", "samples")]
    for each in found:
        label = "  " * each.depth + each.path.rpartition("/")[2] if is_tree else each.path
        mean = f"{each.per_parent:,.0f}" if each.per_parent >= 100 else f"{each.per_parent:.3g}"
        occurs = each.occurs if each.occurs == "1" else f"{each.occurs} ({mean})"
        rows.append(
            (
                label,
                f"{each.count:,}" if on_terminal() else str(each.count),
                occurs,
                ", ".join(map(shortened, each.samples)),
            )
        )
    widths = [min(max(len(row[column]) for row in rows), 70) for column in range(3)]
    for label, count, occurs, samples in rows:
        line = f"{label:{widths[0]}}  {count:>{widths[1]}}  {occurs:{widths[2]}}  "
        room = max(shutil.get_terminal_size().columns - len(line), 12) if on_terminal() else len(samples)
        yield (line + (samples if len(samples) <= room else samples[: room - 1] + "…")).rstrip() + "\n"


def _stated_types(_: click.Context, __: click.Parameter, written: tuple[str, ...]) -> dict[str, str]:
    """A pivot's key, and so a column's name, may have = in it."""
    if bad := [text for text in written if "=" not in text]:
        raise click.BadParameter(f"expected NAME=TYPE, not {bad[0]!r}")
    return {name: stated for name, _, stated in (text.rpartition("=") for text in written)}


@click.command()
@store_argument
@click.argument("rows", shell_complete=completion.xpaths)
@click.argument("columns", nargs=-1, metavar="[NAME=XPATH]...", shell_complete=completion.xpaths)
@click.option("--flatten", is_flag=True, help="A column for every value under the row.")
@click.option(
    "--pivot", nargs=3, multiple=True, metavar="ITEMS KEY VALUE", help="A column for each distinct key: tag @k @v."
)
@click.option("--types", is_flag=True, help="Find each column's type, from all of its values.")
@click.option(
    "--type",
    "stated",
    multiple=True,
    metavar="NAME=TYPE",
    callback=_stated_types,
    help="State one: text, integer, real, boolean, date or timestamp.",
)
@click.option("--limit", type=click.IntRange(min=0), metavar="N", help="Stop after N rows.")
@destination_options
@click.option("--into", metavar="TABLE", help="Make a table in the store, for SQL, and print nothing.")
@click.option("--replace", is_flag=True, help="With --into: overwrite the table if it exists.")
@xpath_options
@scheduler_option
def table(
    store: str,
    rows: str,
    columns: tuple[str, ...],
    flatten: bool,
    pivot: tuple[tuple[str, str, str], ...],
    types: bool,
    stated: dict[str, str],
    limit: int | None,
    destination: Destination,
    into: str | None,
    replace: bool,
    options: QueryOptions,
    scheduler: str | None,
) -> None:
    """Print a row for each node that ROWS matches.

    Each column is an XPath from that node, and NAME[]=XPATH is a list. With no columns, the node's
    attributes and leaf children are taken, and with --flatten everything under it.

    \b
    Example: xmlrel table db //book id=@id title=title "authors[]=author"
             xmlrel table db //book --flatten --types -o books.parquet
    """
    if into is not None and destination.file is not None:
        raise click.UsageError("give either --into TABLE or -o FILE")
    with open_existing(store, writing=into is not None, scheduler=scheduler) as opened:
        made: Any = opened.table(
            rows,
            columns,
            flatten=flatten,
            pivot=pivot,
            types=stated or types,
            limit=limit,
            into=into,
            replace=replace,
            **options,
        )
        if into is None:
            count = destination.send(made, opened.path)
        else:
            say(f"Wrote {counted(count := made, 'row')} to the table {into}.")
        sys.stdout.flush()  # The notes follow the rows, where a long table does not scroll them away.
        for note in made.notes:
            say(f"Note: {note}")
        if not count:
            say_hints(opened, rows, options)


@click.command()
@store_argument
@click.argument("statement")
@destination_options
def sql(store: str, statement: str, destination: Destination) -> None:
    """Run SQL that only reads. The views are elements, attributes, texts, nodes and namespaces.

    Example: xmlrel sql db "SELECT name, count(*) FROM elements GROUP BY name"
    """
    with open_existing(store) as opened:
        destination.send(opened.sql(statement), opened.path)
