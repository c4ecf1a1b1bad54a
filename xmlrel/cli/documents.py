"""load, docs, export, remove and check."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import click

import xmlrel
from xmlrel.cli import completion
from xmlrel.cli.arguments import scheduler_option, store_argument
from xmlrel.cli.output import counted, harmless, on_terminal, say, write, write_all
from xmlrel.cli.stores import open_existing, store_path
from xmlrel.cli.suggesting import suggestions
from xmlrel.cli.tabular import print_rows


@click.command()
@click.argument("sources", nargs=-1, required=True, type=click.Path(readable=False, allow_dash=True))
@click.option("--db", default="db", metavar="STORE", shell_complete=completion.stores, help="Default: db.sqlite.")
@click.option("--name", help="The document's name, in place of its file's.")
@click.option("--replace", is_flag=True, help="Replace documents that have the same names.")
@click.option("--include", multiple=True, metavar="PATTERN", help="In folders and archives, load only what matches.")
@click.option("--skip-bad", is_flag=True, help="Load the good documents, and list the bad ones.")
@click.option("--encoding", help="The files' real encoding, whatever they declare.")
@click.option("--dtd", type=click.Path(), metavar="FILE", help="Take entities and defaults from this DTD.")
@click.option("--ignore-dtd", is_flag=True, help="Drop the DOCTYPE unread.")
@click.option("--repair", is_flag=True, help="Mend control characters and bare ampersands.")
@click.option("--multi", is_flag=True, help="Read several documents from each file.")
@click.option("--shards", type=click.IntRange(min=1), metavar="N", help="Make the store a folder of N stores.")
@scheduler_option
def load(sources: tuple[str, ...], db: str, shards: int | None, scheduler: str | None, **options: Any) -> None:
    """Load files, folders, globs, archives or standard input (-).

    Example: xmlrel load dblp.xml.gz --db dblp
    """
    started = time.monotonic()
    with xmlrel.open(db if shards else store_path(db), shards=shards, scheduler=scheduler) as store:
        with _progress_bar() as progress:
            report = store.load(list(sources), progress=progress, **options)
        what = report.documents[0] if len(report.documents) == 1 else counted(len(report.documents), "document")
        for reason in report.skipped:
            say(f"Skipped: {reason}")
        seconds = time.monotonic() - started
        say(f"Loaded {what} ({counted(report.elements, 'element')}) into {store.path} in {seconds:.1f} s.")
        if report.replaced:
            say(f"Replaced {counted(report.replaced, 'document')}.")
        if report.skipped:
            say(f"Skipped {counted(len(report.skipped), 'bad document')}.")
        if report.ignored:
            say(f"Skipped {counted(report.ignored, 'file')} that held no XML or were not included.")
        if options["repair"]:
            characters, ampersands = report.repaired_characters, report.repaired_ampersands
            say(f"Repaired {counted(characters, 'control character')} and {counted(ampersands, 'bare ampersand')}.")
        for command in suggestions(store, db, report.documents[-1]):
            say(f"Try: {command}")


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int | None], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeElapsedColumn

    columns = ("{task.description}", BarColumn(), DownloadColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("Loading", total=None)

        def show(done: int, total: int | None) -> None:
            is_read = total is not None and done >= total
            bar.update(
                task, completed=done, total=None if is_read else total, description="Indexing" if is_read else "Loading"
            )

        yield show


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
        sys.stdout.write(harmless(data.decode()))


@click.command()
@store_argument
@click.argument("doc", required=False, shell_complete=completion.documents)
@scheduler_option
def export(store: str, doc: str | None, scheduler: str | None) -> None:
    """Write a document to standard output. DOC may be left out if there is only one.

    Example: xmlrel export db catalogue.xml > copy.xml
    """
    file: Any = _Terminal() if on_terminal() else sys.stdout.buffer
    with open_existing(store, scheduler=scheduler) as opened:
        opened.export(doc, file)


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
