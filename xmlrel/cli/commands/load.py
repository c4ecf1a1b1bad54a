"""load."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

import xmlrel
from xmlrel.cli import completion
from xmlrel.cli.arguments import scheduler_option
from xmlrel.cli.load_summary import say_changes
from xmlrel.cli.stores import say_stale_tables, store_path
from xmlrel.cli.suggestions import suggestions
from xmlrel.messages import counted
from xmlrel.output.terminal import say

_OF_PIECES = (
    "each piece has its own copies of the records' ancestors, so positions and sideways axes end at a cut; "
    "(//x)[1] is the first of all."
)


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
@click.option("--repair", is_flag=True, help="Mend what is not well-formed, and count each kind.")
@click.option("--recover", is_flag=True, help="Keep what is complete of a file that ends early.")
@click.option("--xinclude", is_flag=True, help="Expand XIncludes, from within the tree given.")
@click.option("--external-entities", is_flag=True, help="Read external entities, from within the tree given.")
@click.option("--strip-space", is_flag=True, help="Leave out indentation.")
@click.option("--drop", multiple=True, metavar="PATH", help="Leave out what matches, such as revision/text or @user.")
@click.option("--split", metavar="RECORDS", help="Cut each file into documents, between these elements.")
@click.option("--split-size", type=int, metavar="BYTES", help="Roughly how large those are. Default: 64000000.")
@click.option("--sync", is_flag=True, help="Add the new, replace the changed and remove the vanished.")
@click.option("--dry-run", is_flag=True, help="Say what would be done, and change nothing.")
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
        if options["sync"] or options["dry_run"]:
            say_changes(report, store.path, options["dry_run"])
        else:
            say(f"Loaded {what} ({counted(report.elements, 'element')}) into {store.path} in {seconds:.1f} s.")
            if report.replaced:
                say(f"Replaced {counted(report.replaced, 'document')}.")
        if report.skipped:
            say(f"Skipped {counted(len(report.skipped), 'bad document')}.")
        if report.ignored:
            say(f"Skipped {counted(report.ignored, 'file')} that held no XML or were not included.")
        if options["repair"]:
            _say_repairs(report.repairs)
        for path in sorted(report.dropped):
            say(f"Dropped {counted(report.dropped[path], 'attribute' if '@' in path else 'element')}: {path}")
        _say_notes(report.notes)
        if options["split"] and any(name.endswith("#2") for name in report.documents):
            _say_notes([_OF_PIECES])
        if options["dry_run"] or not (report.documents or report.removed):
            return
        say_stale_tables(store)
        for command in () if options["sync"] else suggestions(store, db, report.documents[-1]):
            say(f"Try: {command}")


def _say_repairs(repairs: dict[str, int]) -> None:
    usual = ("control character", "bare ampersand")
    say(f"Repaired {' and '.join(counted(repairs.get(kind, 0), kind) for kind in usual)}.")
    for kind, count in sorted(repairs.items()):
        if kind not in usual:
            say(f"Repaired {counted(count, kind)}.")


def _say_notes(notes: list[str]) -> None:
    for note in notes:
        say(f"Note: {note}")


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
