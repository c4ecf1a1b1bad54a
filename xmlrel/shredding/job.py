"""Read and shred every document of a load, and describe the result as a stream of messages."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

from xmlrel import compiled
from xmlrel.errors import LoadError
from xmlrel.model import Label, next_document_order
from xmlrel.reading.archives.unpack import Skipped, Source, Unpacker
from xmlrel.reading.name_paths import NamePathMatcher
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.parser.document import PartialTree, SourceReader
from xmlrel.reading.sources import sqlite_files
from xmlrel.reading.sources.discover import Input
from xmlrel.reading.split.error_positions import locate_in_original
from xmlrel.reading.xinclude.expand import ExpandedDocument
from xmlrel.shredding.compiled_shredder import CompiledShredder
from xmlrel.shredding.messages import DocumentEnd, DocumentFailed, DocumentStart, Message, Note, Progress
from xmlrel.shredding.shredder import PathIdAllocator, Shredder

_NODES_PER_BATCH = 16_000
"""About how many nodes are sent together. More means fewer messages, and more memory and waiting in the writer."""


def refusal_to_open(load_input: Input) -> list[Skipped | LoadError]:
    """Return what to report in place of reading an input that is one of SQLite's files. For others, return nothing.

    Ask just before the input is opened, since a store may be opened at any time.
    """
    is_opened_by_path = load_input.stream is None and not load_input.piece
    if not is_opened_by_path or not load_input.path:
        return []
    if sqlite_files.is_in_use(load_input.path):
        return [Skipped(load_input.name)]
    if not sqlite_files.is_database(load_input.path):
        return []
    if load_input.asked_for:
        return [LoadError(f"{load_input.name}:1:1: this is an SQLite database, not XML")]
    return [Skipped(load_input.name)]


@dataclass
class ShredJob:
    """The reading half of a load: it turns inputs into messages for the writer, in this process or another."""

    inputs: list[Input]
    options: ReadOptions
    known_paths: dict[tuple[int, Label], int]
    """The id of each label path of the store, by its parent's id and its last label."""
    next_order: int
    """The number of the next document node, which rises as the job runs."""
    share: tuple[int, int] = (0, 1)
    """With (k, n), only every nth document is shredded, from the kth, so that n jobs can divide one archive."""
    documents_seen: int = 0
    may_pack: bool = False
    """Whether the writer can take a `PackedRowBatch`."""

    def run(self) -> Generator[Message, None, None]:
        """Yield the messages of the whole load. What cannot be read gives a `DocumentFailed`, and the job goes on."""
        paths = PathIdAllocator(self.known_paths)
        reader = SourceReader(self.options)
        finished_bytes = 0
        ignored_files = 0
        for load_input in self.inputs:
            unpacker = Unpacker(load_input, self.options.include, recover=self.options.recover)
            for found in refusal_to_open(load_input) or unpacker:
                if isinstance(found, Skipped) and found.note:
                    yield Note(found.note)
                elif isinstance(found, Skipped):
                    ignored_files += 1
                elif isinstance(found, LoadError):
                    yield DocumentFailed(str(found))
                elif found.origin not in self.options.unchanged:
                    for message in self._shred_source(found, load_input, reader, paths):
                        yield message
                        if not isinstance(message, DocumentStart | DocumentEnd):
                            yield Progress(finished_bytes + unpacker.consumed, ignored_files)
            finished_bytes += load_input.size or unpacker.consumed
        yield Progress(finished_bytes, ignored_files)

    def _shred_source(
        self, source: Source, load_input: Input, reader: SourceReader, paths: PathIdAllocator
    ) -> Iterator[Message]:
        """Yield the messages of one XML file, which with `multi` may hold several documents."""
        share_index, share_count = self.share
        piece = load_input.piece  # Set if the input is a range of a file that was cut for several workers.
        codec = None
        try:
            for document in reader.documents(source):
                codec = document.codec
                is_in_share = self.documents_seen % share_count == share_index
                self.documents_seen += 1
                if not is_in_share:
                    continue
                start = DocumentStart(source.name, document.suffix, source.origin, self.documents_seen)
                expanded = ExpandedDocument(reader, document)
                try:
                    if piece:
                        yield from self._shred_document(start.of_piece(piece.number), expanded, paths, piece.seams)
                    elif self.options.split:
                        yield from self._shred_in_pieces(start, expanded, paths, self.options.split)
                    else:
                        yield from self._shred_document(start, expanded, paths, seams=None)
                except LoadError as error:
                    yield _failure(error, load_input, codec)
                    if not document.is_source_readable:
                        return
        except LoadError as error:
            yield _failure(error, load_input, codec)

    def _shred_document(
        self, start: DocumentStart, expanded: ExpandedDocument, paths: PathIdAllocator, seams: tuple[int, int] | None
    ) -> Iterator[Message]:
        yield start
        with closing(self._new_shredder(paths, expanded.document.source.label)) as shredder:
            for tree in expanded:
                yield from _advance(shredder, tree)
        yield self._end_document(shredder, expanded, seams)

    def _shred_in_pieces(
        self, start: DocumentStart, expanded: ExpandedDocument, paths: PathIdAllocator, record_path: str
    ) -> Iterator[Message]:
        """Yield the messages of a document that is cut between its records as it is parsed."""
        from xmlrel.shredding.split_points import SplitPointFinder

        label = expanded.document.source.label
        records = NamePathMatcher([record_path], "`split=`")
        finder = SplitPointFinder(records, self._drop_matcher, self.options.split_size)
        piece_number = 1
        resumed_elements = 0
        yield start.of_piece(piece_number)
        shredder = self._new_shredder(paths, label)
        finder.shredder = shredder
        try:
            for tree in expanded:
                for cut in finder.cuts(tree.root, expanded.size):
                    cut_elements = len(cut) - 1  # The ancestors of the element that begins the next piece.
                    shredder.end_before(cut)
                    yield from shredder.late_batches()
                    yield shredder.take()
                    yield self._end_document(shredder, expanded, (resumed_elements, cut_elements), is_provisional=True)

                    piece_number += 1
                    resumed_elements = cut_elements
                    yield start.of_piece(piece_number)
                    previous = shredder
                    shredder = self._new_shredder(paths, label)
                    shredder.resume_after(previous, tree.root)
                    finder.shredder = shredder
                yield from _advance(shredder, tree)
        finally:
            shredder.close()
        expanded.document.notes += finder.notes(label, record_path)
        yield self._end_document(shredder, expanded, (resumed_elements, 0))

    def _end_document(
        self,
        shredder: Shredder | CompiledShredder,
        expanded: ExpandedDocument,
        seams: tuple[int, int] | None,
        *,
        is_provisional: bool = False,
    ) -> DocumentEnd:
        """Return the message that ends a document or a piece, and move `next_order` past it.

        Repairs and notes concern the whole file, and so come only with its last piece.
        """
        document = expanded.document
        self.next_order = next_document_order(shredder.order, shredder.number)
        repairs = {kind: count for kind, count in document.repairs.items() if count > 0}
        return DocumentEnd(
            order=shredder.order,
            maxorder=shredder.number,
            doctype=document.doctype,
            ids=expanded.ids,
            level_sizes=shredder.level_sizes,
            repairs={} if is_provisional else repairs,
            notes=[] if is_provisional else document.notes,
            dropped=shredder.dropped(),
            files=frozenset(expanded.files),
            seams=seams,
            is_provisional=is_provisional,
        )

    def _new_shredder(self, paths: PathIdAllocator, label: str) -> Shredder | CompiledShredder:
        """Return the fastest shredder that suits the options and the writer. `label` names the document in errors."""
        is_compiled = self.may_pack and compiled.load("walk") is not None
        if not self.options.drop and not self.options.strip_space:
            plain_class = CompiledShredder if is_compiled else Shredder
            return plain_class(paths, self.next_order)

        from xmlrel.shredding.pruning import Pruner
        from xmlrel.shredding.trimming import CompiledTrimmingShredder, TrimmingShredder

        pruner = Pruner(self._drop_matcher, label, strip_space=self.options.strip_space)
        trimming_class = CompiledTrimmingShredder if is_compiled else TrimmingShredder
        return trimming_class(paths, self.next_order, pruner)

    @cached_property
    def _drop_matcher(self) -> NamePathMatcher:
        return NamePathMatcher(self.options.drop, "`drop=`")


def _advance(shredder: Shredder | CompiledShredder, tree: PartialTree) -> Iterator[Message]:
    """Shred what the latest chunk has completed, and yield any batches that are ready."""
    shredder.advance(tree.root, may_declare=tree.may_declare, is_complete=tree.is_complete)
    yield from shredder.late_batches()
    if tree.is_complete or shredder.batch_size > _NODES_PER_BATCH:
        yield shredder.take()


def _failure(error: LoadError, load_input: Input, codec: str | None) -> DocumentFailed:
    """Return the message for an error. A place in a piece is given as the place in the file that it was cut from."""
    if load_input.piece:
        error = locate_in_original(error, load_input.piece, load_input.path or "", codec)
    return DocumentFailed(str(error))
