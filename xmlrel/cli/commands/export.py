"""docs, export, remove and check."""

import sys
from dataclasses import asdict
from typing import Any

import click

import xmlrel
from xmlrel.cli import completion
from xmlrel.cli.arguments import scheduler_option, store_argument
from xmlrel.cli.stores import open_existing, say_stale_tables
from xmlrel.messages import counted
from xmlrel.output.rows import print_rows
from xmlrel.output.terminal import escape_controls, on_terminal, say, write, write_all


@click.command()
@store_argument
@click.option(
    "--format", type=click.Choice(["text", "csv", "tsv", "json", "jsonl", "table"]), help="text is the names alone."
)
@scheduler_option
def docs(store: str, format: str | None, scheduler: str | None) -> None:
    """List the documents, in load order.

    Example: xmlrel docs db
    """
    with open_existing(store, scheduler=scheduler) as opened:
        documents = opened.docs()
    if format == "text" or (format is None and not on_terminal()):
        write_all(document.name + "\n" for document in documents)
    else:
        print_rows(["name", "elements", "source"], map(asdict, documents), format, raw_cells=False)


class _Terminal:
    """A binary file that shows what it is given."""

    def write(self, data: bytes) -> None:
        sys.stdout.write(escape_controls(data.decode()))


@click.command()
@store_argument
@click.argument("doc", required=False, shell_complete=completion.documents)
@click.option("-o", "--output", type=click.Path(readable=False), metavar="FILE", help="Write to this file.")
@click.option("--to", type=click.Path(readable=False), metavar="FOLDER", help="Write every document, under its name.")
@click.option("--cdata", multiple=True, metavar="NAME", help="Write this element's text as CDATA. It may be repeated.")
@scheduler_option
def export(
    store: str, doc: str | None, output: str | None, to: str | None, cdata: tuple[str, ...], scheduler: str | None
) -> None:
    """Write a document to standard output or a file. DOC may be left out if there is only one, or with --to.

    Example: xmlrel export db catalogue.xml -o copy.xml
    """
    if output is not None and to is not None:
        raise xmlrel.UsageError("-o writes one document to a file, and --to all of them into a folder; give only one")
    file: Any = output
    if to is None and output in (None, "-"):
        file = _Terminal() if on_terminal() else sys.stdout.buffer
    with open_existing(store, scheduler=scheduler) as opened:
        files = opened.export(doc, file, to=to, cdata=cdata)
    if files or to:
        say(f"Wrote {counted(len(files), 'document')} to {to or output}.")


@click.command()
@store_argument
@click.argument("doc", shell_complete=completion.documents)
@scheduler_option
def remove(store: str, doc: str, scheduler: str | None) -> None:
    """Drop a document.

    Example: xmlrel remove db old.xml
    """
    with open_existing(store, writing=True, scheduler=scheduler) as opened:
        opened.remove(doc)
        say(f"Removed {doc}.")
        say_stale_tables(opened)


@click.command()
@store_argument
@scheduler_option
def check(store: str, scheduler: str | None) -> None:
    """Verify the numbering, the paths, the counts and the copies of text.

    Example: xmlrel check db
    """
    with open_existing(store, scheduler=scheduler) as opened:
        problems = opened.check()
    if problems:
        raise xmlrel.StoreError("\n  ".join([f"{opened.path} is damaged:", *problems]))
    write("ok\n")
