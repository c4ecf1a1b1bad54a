"""query, explain, match and rewrite."""

import atexit
import gc
import sys
from typing import Any

import click

import xmlrel
from xmlrel.cli import completion
from xmlrel.cli.arguments import scheduler_option, store_argument, xpath_argument, xpath_options
from xmlrel.cli.query_output import describe, print_nodes, print_scalar, print_values
from xmlrel.cli.stores import open_existing
from xmlrel.messages import with_flags
from xmlrel.output.rows import format_option, print_rows, raw_cells_option
from xmlrel.output.terminal import say, write
from xmlrel.store import QueryOptions
from xmlrel.xpath.values import to_boolean


def say_hints(store: xmlrel.Store, xpath: str, options: QueryOptions) -> None:
    """After an empty answer, point out any name that the store does not have."""
    for hint in store.hints(xpath, **options):
        say(f"Note: {hint}")


@click.command()
@store_argument
@xpath_argument
@click.option(
    "--format",
    type=click.Choice(["xml", "text", "json", "jsonl", "nested"]),
    default="xml",
    help="Default: xml. nested is each element with all that it holds, as a line of JSON.",
)
@click.option("--count", is_flag=True, help="Print only how many nodes or values there are.")
@click.option("--limit", type=click.IntRange(min=0), metavar="N", help="Stop after N nodes or values.")
@click.option("--pretty", is_flag=True, help="Indent elements that hold no text.")
@click.option("-0", "--null", is_flag=True, help="End each result with NUL, not a newline.")
@click.option("-e", "--exit-status", is_flag=True, help="Exit with 1 if nothing matches, or the answer is false.")
@xpath_options
@scheduler_option
def query(
    store: str,
    xpath: str,
    format: str,
    count: bool,
    limit: int | None,
    pretty: bool,
    null: bool,
    exit_status: bool,
    options: QueryOptions,
    scheduler: str | None,
) -> None:
    """Evaluate an XPath.

    Example: xmlrel query db "//book[author = 'Le Guin']/title" --format text
    """
    end = "\0" if null else "\n"
    with open_existing(store, scheduler=scheduler) as opened:
        result = opened.query(xpath, **options)
        if isinstance(result, xmlrel.NodeSet | xmlrel.Values):
            items = result if limit is None else result.limit(limit)
            if count:
                print_scalar(result := float(items.count()), format, end)
            elif isinstance(items, xmlrel.Values):
                result = float(print_values(items, format, end))
            else:
                result = float(print_nodes(items, format, end, pretty))
        elif count:
            raise xmlrel.UsageError("--count counts nodes, and this XPath gives a single value")
        else:
            print_scalar(result, format, end)
        if not to_boolean(result):
            say_hints(opened, xpath, options)
    atexit.register(gc.freeze)  # The store is closed, so searching the SQL compiler for garbage only delays the exit.
    if exit_status and not to_boolean(result):
        sys.exit(1)


@click.command()
@store_argument
@xpath_argument
@click.option("--analyze", is_flag=True, help="Run each step, and add its rows and time.")
@click.option("--sql", is_flag=True, help="Print the SQL statement alone.")
@xpath_options
@scheduler_option
def explain(store: str, xpath: str, analyze: bool, sql: bool, options: QueryOptions, scheduler: str | None) -> None:
    """Show how a query is answered: its rewrites, fragments and joins, the engine and why.

    Example: xmlrel explain db "//book[year > 1970]/title" --analyze
    """
    if sql and options["engine"] == "stream":
        raise xmlrel.UsageError("the stream engine has no statement to show")
    if sql:
        options["engine"] = "sql"
    with open_existing(store, scheduler=scheduler) as opened:
        plan = opened.explain(xpath, analyze=analyze and not sql, **options)
    plan.hints = [with_flags(hint) for hint in plan.hints]
    write(f"{plan.sql};\n" if sql else f"{plan}\n")


@click.command()
@store_argument
@click.argument("pattern", shell_complete=completion.xpaths)
@format_option
@raw_cells_option
@xpath_options
@scheduler_option
def match(
    store: str, pattern: str, format: str | None, raw_cells: bool, options: QueryOptions, scheduler: str | None
) -> None:
    """Print every embedding of a twig, with a column for each of its steps.

    Cells hold string values. In JSON they are objects, as 'query' prints them.

    Example: xmlrel match db "//seller[name]~>item"
    """
    with open_existing(store, scheduler=scheduler) as opened:
        tuples = opened.match(pattern, **options)

        def cell(node: xmlrel.Node) -> Any:
            return describe(node) | {"text": node.text} if format in ("json", "jsonl") else node.text

        rows = (dict(zip(tuples.columns, map(cell, nodes), strict=True)) for nodes in tuples)
        if not print_rows(tuples.columns, rows, format, raw_cells):
            say_hints(opened, pattern, options)


@click.command()
@click.argument("xpath")
@click.option("--dtd", type=click.Path(), metavar="FILE", help="For documents that are valid under this DTD.")
@click.option("--root", metavar="NAME", help="With --dtd: the root element, if the DTD leaves it in doubt.")
@click.option("--db", metavar="STORE", shell_complete=completion.stores, help="For the documents in this store now.")
@xpath_options
def rewrite(xpath: str, dtd: str | None, root: str | None, db: str | None, options: QueryOptions) -> None:
    """Print an equivalent, shorter query. The rules used go to standard error.

    Example: xmlrel rewrite "/site/people/person/profile/age" --dtd auction.dtd
    """
    if dtd is not None and db is None:
        result = xmlrel.rewrite(xpath, dtd=dtd, root=root)
    elif db is not None and dtd is None and root is None:
        with open_existing(db) as opened:
            result = opened.rewrite(xpath, **options)
    else:
        raise click.UsageError("give either --dtd FILE, with or without --root, or --db STORE")
    write(f"{result}\n")
    for rule in result.rules or ["No rule applies."]:
        say(rule)
    if not result.is_plain:
        say("A related or samepath step remains, because the schema allows more than one way between its ends.")
