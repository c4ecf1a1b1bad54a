"""A load from end to end: inputs through the job and the writer, in one transaction."""

import os
from collections.abc import Callable, Generator
from contextlib import closing

from xmlrel.errors import LoadError
from xmlrel.reading.finding import Input
from xmlrel.reading.options import ReadOptions
from xmlrel.shredding import worker
from xmlrel.shredding.job import Job
from xmlrel.shredding.messages import Message
from xmlrel.storage.database import Database, stamp
from xmlrel.storage.files import own_files
from xmlrel.storage.writer import LoadReport, Writer

ProgressCallback = Callable[[int, int | None], None]
"""Is told the bytes read so far, and their total if that is known."""


def load(
    database: Database,
    inputs: list[Input],
    options: ReadOptions,
    *,
    replace: bool = False,
    skip_bad: bool = False,
    progress: ProgressCallback | None = None,
    run: Callable[[Job], Generator[Message, None, None]] = worker.run,
    may_be_empty: bool = False,
) -> LoadReport:
    # Opening and closing the store's own file, just to see what it is, would drop this process's locks on it.
    own = own_files(database.path)
    names = {os.path.basename(path) for path in own}
    others = [
        i for i in inputs if os.path.basename(i.path or "") not in names or os.path.realpath(i.path or "") not in own
    ]
    sizes = [given.size for given in others]
    total = None if None in sizes else sum(filter(None, sizes))
    in_transaction = database.in_transaction
    with database.transaction(is_load=True) as connection:
        with database.snapshot() as snapshot:
            catalog = snapshot.catalog
        writer = Writer(connection, catalog, replace=replace, skip_bad=skip_bad)
        with closing(run(Job(others, options, catalog.path_ids, writer.next_order))) as messages:
            report = writer.write(messages, lambda consumed: progress(consumed, total) if progress else None)
        report.ignored += len(inputs) - len(others)
        if not report.documents and not may_be_empty:
            raise nothing_loaded(report)
        # If an enclosing transaction is rolled back, a later load will use these numbers again.
        stamp(connection, renumbered=in_transaction or report.replaced > 0)
    return report


def nothing_loaded(report: LoadReport) -> LoadError:
    if report.skipped:
        return LoadError("no document could be loaded:\n" + "\n".join(report.skipped[:20]))
    return LoadError(f"no XML was found in the sources; {report.ignored:,} other files were passed over")
