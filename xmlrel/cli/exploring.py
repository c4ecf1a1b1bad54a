"""paths, table and sql."""

import shutil
from collections.abc import Iterator
from dataclasses import asdict

import click

from xmlrel.cli import completion
from xmlrel.cli.arguments import scheduler_option, store_argument, xpath_options
from xmlrel.cli.output import counted, on_terminal, say, to_json, write_all
from xmlrel.cli.querying import say_hints
from xmlrel.cli.stores import open_existing
from xmlrel.cli.tabular import format_option, print_objects, print_rows, raw_cells_option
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


@click.command()
@store_argument
@click.argument("rows", shell_complete=completion.xpaths)
@click.argument("columns", nargs=-1, metavar="[NAME=XPATH]...", shell_complete=completion.xpaths)
@format_option
@click.option("--into", metavar="TABLE", help="Make a table in the store, for SQL, and print nothing.")
@click.option("--replace", is_flag=True, help="With --into: overwrite the table if it exists.")
@raw_cells_option
@xpath_options
@scheduler_option
def table(
    store: str,
    rows: str,
    columns: tuple[str, ...],
    format: str | None,
    into: str | None,
    replace: bool,
    raw_cells: bool,
    options: QueryOptions,
    scheduler: str | None,
) -> None:
    """Print a row for each node that ROWS matches.

    Each column is an XPath from that node, and NAME[]=XPATH is a list. With no columns, the node's
    attributes and leaf children are taken.

    Example: xmlrel table db //book id=@id title=title "authors[]=author"
    """
    with open_existing(store, writing=into is not None, scheduler=scheduler) as opened:
        if into is None:
            records = opened.table(rows, columns, **options)
            count = print_rows(records.columns, records, format, raw_cells)
        else:
            count = opened.table(rows, columns, into=into, replace=replace, **options)
            say(f"Wrote {counted(count, 'row')} to the table {into}.")
        if not count:
            say_hints(opened, rows, options)


@click.command()
@store_argument
@click.argument("statement")
@format_option
@raw_cells_option
def sql(store: str, statement: str, format: str | None, raw_cells: bool) -> None:
    """Run SQL that only reads. The views are elements, attributes, texts, nodes and namespaces.

    Example: xmlrel sql db "SELECT name, count(*) FROM elements GROUP BY name"
    """
    with open_existing(store) as opened:
        rows = opened.sql(statement)
        print_rows(rows.columns, rows, format, raw_cells)
