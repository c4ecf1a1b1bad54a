"""A load from end to end: inputs through the job and the writer, in one transaction."""

import hashlib
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass

from xmlrel.loading.report import LoadReport
from xmlrel.loading.workflow import LoadRequest, run_load
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.sources.discover import Input
from xmlrel.reading.sync.diff import SourcedDocument
from xmlrel.reading.sync.fingerprints import Edited, Fingerprint
from xmlrel.shredding import worker
from xmlrel.shredding.job import ShredJob
from xmlrel.shredding.messages import Message
from xmlrel.storage.file.connection import MEMORY, Connection
from xmlrel.storage.file.database import Database
from xmlrel.storage.file.stamps import stamp
from xmlrel.storage.reads.documents import select_documents
from xmlrel.storage.reads.pieces import has_pieces, stored_pieces
from xmlrel.storage.writes.documents import DocumentNamer
from xmlrel.storage.writes.fingerprints import read_fingerprints, write_fingerprints
from xmlrel.storage.writes.shard_copies import revise_documents
from xmlrel.storage.writes.writer import Writer

ProgressCallback = Callable[[int, int | None], None]
"""Is told the bytes read so far, and their total if that is known."""


class _DryRunError(Exception):
    """Rolls the load back."""


def load(database: Database, order: LoadRequest, progress: ProgressCallback | None = None) -> LoadReport:
    is_nested = database.in_transaction
    with suppress(_DryRunError), CallbackGuard(progress) as tell, database.transaction(is_load=True) as connection:
        target = FileTarget(database, connection, tell, is_nested)
        report = run_load(target, order, None if database.path == MEMORY else database.path)
        if order.dry_run or not (report.documents or report.removed):
            raise _DryRunError
    return report


@dataclass
class FileTarget:
    """The `Target` of one file, on which a transaction is open."""

    database: Database
    connection: Connection
    progress: ProgressCallback = lambda consumed, total: None
    is_nested: bool = False
    run: Callable[[ShredJob], Generator[Message, None, None]] = worker.run
    _may_have_pieces: bool = True

    def held(self) -> Iterator[SourcedDocument]:
        return self._held_where("1")

    def held_under(self, name: str, sign: str) -> Iterator[SourcedDocument]:
        next_sign = chr(ord(sign) + 1)
        return self._held_where("name = ? OR (name >= ? AND name < ?)", name, name + sign, name + next_sign)

    def _held_where(self, condition: str, *parameters: object) -> Iterator[SourcedDocument]:
        prints = read_fingerprints(self.connection, condition, *parameters)
        for document in select_documents(self.connection.execute, condition, *parameters):
            fingerprint = prints.get(document.docid)
            edited = fingerprint.edited if fingerprint else Edited.PERHAPS
            yield SourcedDocument(document.name, document.source or "", fingerprint, edited)

    def digests(self, names: Sequence[str]) -> dict[str, bytes]:
        from xmlrel.storage.reads.markup import node_blocks

        digests = {}
        with self.database.snapshot() as snapshot:
            for name in names:
                [document] = select_documents(snapshot.execute, "name = ?", name)
                digest = hashlib.sha256()
                for _, (markup,), _ in node_blocks(snapshot, [document.row], markup=True):
                    digest.update(markup.encode())
                digests[name] = digest.digest()
        return digests

    def pieces(self, whole: str) -> list[str]:
        return stored_pieces(self.connection.execute, whole) if self._may_have_pieces else []

    def add(self, inputs: list[Input], options: ReadOptions, naming: DocumentNamer, skip_bad: bool) -> LoadReport:
        self._may_have_pieces = bool(options.split) or has_pieces(self.connection.execute)
        sizes = [given.size for given in inputs]
        total = None if None in sizes else sum(filter(None, sizes))
        with self.database.snapshot() as snapshot:
            catalog = snapshot.catalog
        writer = Writer(self.connection, catalog, naming=naming, skip_bad=skip_bad)
        job = ShredJob(inputs, options, catalog.path_ids, writer.next_order, may_pack=writer.can_unpack)
        with closing(self.run(job)) as messages:
            report = writer.write(messages, lambda consumed: self.progress(consumed, total))
        # If an enclosing transaction is rolled back, a later load will use these numbers again.
        stamp(self.connection, renumbered=self.is_nested or report.replaced > 0)
        return report

    def drop(self, names: Sequence[str]) -> None:
        if names:
            docids = [next(select_documents(self.connection.execute, "name = ?", name)).docid for name in names]
            revise_documents(self.connection, docids, ())
            stamp(self.connection, renumbered=True)

    def record(self, fingerprints: Mapping[str, Fingerprint]) -> None:
        write_fingerprints(self.connection, fingerprints)


class _CallbackError(Exception):
    """Carries an exception past the code that would take it for the store's own."""


class CallbackGuard:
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
