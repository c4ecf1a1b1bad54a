"""A load from end to end: inputs through the job and the writer, in one transaction."""

from collections.abc import Callable, Generator
from contextlib import closing

from xmlrel.errors import LoadError
from xmlrel.reading.finding import Input, worth_opening
from xmlrel.reading.options import ReadOptions
from xmlrel.shredding import worker
from xmlrel.shredding.job import Job
from xmlrel.shredding.messages import Message
from xmlrel.storage.file.connection import MEMORY
from xmlrel.storage.file.database import Database, stamp
from xmlrel.storage.writes.writer import LoadReport, Writer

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
    others = worth_opening(inputs, None if database.path == MEMORY else database.path)
    sizes = [given.size for given in others]
    total = None if None in sizes else sum(filter(None, sizes))
    in_transaction = database.in_transaction
    with Shielded(progress) as tell, database.transaction(is_load=True) as connection:
        with database.snapshot() as snapshot:
            catalog = snapshot.catalog
        writer = Writer(connection, catalog, replace=replace, skip_bad=skip_bad)
        job = Job(others, options, catalog.path_ids, writer.next_order, may_pack=writer.can_unpack)
        with closing(run(job)) as messages:
            report = writer.write(messages, lambda consumed: tell(consumed, total))
        report.ignored += len(inputs) - len(others)
        if not report.documents and not may_be_empty:
            raise nothing_loaded(report)
        # If an enclosing transaction is rolled back, a later load will use these numbers again.
        stamp(connection, renumbered=in_transaction or report.replaced > 0)
    return report


class _CallbackError(Exception):
    """Carries an exception past the code that would take it for the store's own."""


class Shielded:
    """Gives a callback whose exceptions leave the block as they were raised, whatever is translated inside it."""

    def __init__(self, progress: ProgressCallback | None) -> None:
        self._progress = progress

    def __enter__(self) -> ProgressCallback:
        return self._tell

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, _CallbackError):
            raise error.args[0] from error.args[0].__cause__

    def _tell(self, consumed: int, total: int | None) -> None:
        try:
            if self._progress:
                self._progress(consumed, total)
        except Exception as error:
            raise _CallbackError(error) from None


def nothing_loaded(report: LoadReport) -> LoadError:
    if report.skipped:
        return LoadError("no document could be loaded:\n" + "\n".join(report.skipped[:20]))
    return LoadError(f"no XML was found in the sources; {report.ignored:,} other files were passed over")
