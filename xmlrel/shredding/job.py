"""Read and shred every document of a load."""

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
from xmlrel.reading.split.pieces import in_original
from xmlrel.reading.xinclude.expand import ExpandedDocument
from xmlrel.shredding.compiled_shredder import PackingShredder
from xmlrel.shredding.messages import DocumentEnd, DocumentFailed, DocumentStart, Message, Note, Progress
from xmlrel.shredding.shredder import PathIdAllocator, Shredder

_BATCH = 16_000
"""How much is gathered before it is sent. More means fewer messages, and more memory and waiting in the writer."""


def refusal_to_open(given: Input) -> list[Skipped | LoadError]:
    """What to report of one of SQLite's files. This is asked at the last moment, since stores open at any time."""
    if given.stream is None and given.path and not given.piece:
        if sqlite_files.is_in_use(given.path):
            return [Skipped(given.name)]
        if sqlite_files.is_database(given.path):
            refusal = LoadError(f"{given.name}:1:1: this is an SQLite database, not XML")
            return [refusal if given.asked_for else Skipped(given.name)]
    return []


def _advanced(shredder: Shredder | PackingShredder, growth: PartialTree) -> Iterator[Message]:
    shredder.advance(*growth)
    yield from shredder.overdue()
    if growth.is_complete or shredder.waiting > _BATCH:
        yield shredder.take()


@dataclass
class ShredJob:
    """The reading half of a load: it turns inputs into messages for the writer, in this process or another."""

    inputs: list[Input]
    options: ReadOptions
    known_paths: dict[tuple[int, Label], int]
    next_order: int
    """The number of the next document node, which rises as the job runs."""
    share: tuple[int, int] = (0, 1)
    """With (k, n), only every nth document is shredded, from the kth, so that n jobs can divide one archive."""
    seen: int = 0
    may_pack: bool = False
    """Whether the writer can take PackedRows."""

    def run(self) -> Generator[Message, None, None]:
        paths, reader = PathIdAllocator(self.known_paths), SourceReader(self.options)
        done = ignored = 0
        for given in self.inputs:
            unpacker = Unpacker(given, self.options.include, self.options.recover)
            for found in refusal_to_open(given) or unpacker:
                if isinstance(found, Skipped) and found.note:
                    yield Note(found.note)
                elif isinstance(found, Skipped):
                    ignored += 1
                elif isinstance(found, LoadError):
                    yield DocumentFailed(str(found))
                else:
                    for message in self._source(found, given, reader, paths):
                        yield message
                        if not isinstance(message, DocumentStart | DocumentEnd):
                            yield Progress(done + unpacker.consumed, ignored)
            done += given.size or unpacker.consumed
        yield Progress(done, ignored)

    def _source(self, source: Source, given: Input, reader: SourceReader, paths: PathIdAllocator) -> Iterator[Message]:
        if source.origin in self.options.unchanged:
            return
        piece, codec = given.piece, None

        def bad(error: LoadError) -> DocumentFailed:
            return DocumentFailed(
                in_original(str(error), source.label, piece, given.path or "", codec) if piece else str(error)
            )

        try:
            for document in reader.documents(source):
                self.seen, codec = self.seen + 1, document.codec
                if (self.seen - 1) % self.share[1] != self.share[0]:
                    continue
                begin, included = (
                    DocumentStart(source.name, document.suffix, source.origin, self.seen),
                    ExpandedDocument(reader, document),
                )
                try:
                    if self.options.split and not piece:
                        yield from self._pieces(begin, included, paths)
                    else:
                        yield begin.of_piece(piece.number) if piece else begin
                        yield from self._document(included, paths, piece.seams if piece else None)
                except LoadError as error:
                    yield bad(error)
                    if not document.can_go_on:
                        return
        except LoadError as error:
            yield bad(error)

    def _document(
        self, included: ExpandedDocument, paths: PathIdAllocator, seams: tuple[int, int] | None
    ) -> Iterator[Message]:
        with closing(self._shredder(paths, included.document.source.label)) as shredder:
            for growth in included:
                yield from _advanced(shredder, growth)
        yield self._end(shredder, included, seams)

    def _pieces(self, begin: DocumentStart, included: ExpandedDocument, paths: PathIdAllocator) -> Iterator[Message]:
        from xmlrel.shredding.split_points import Cutter

        source, records = included.document.source, self.options.split or ""
        cutter = Cutter(NamePathMatcher([records], "`split=`"), self._matcher, self.options.split_size)
        number, continued = 1, 0
        yield begin.of_piece(number)
        cutter.shredder = shredder = self._shredder(paths, source.label)
        try:
            for growth in included:
                for line in cutter.cuts(growth.root, included.size):
                    shredder.end_before(line)
                    yield from shredder.overdue()
                    yield shredder.take()
                    yield self._end(shredder, included, (continued, len(line) - 1), is_provisional=True)
                    number, continued, earlier = number + 1, len(line) - 1, shredder
                    yield begin.of_piece(number)
                    cutter.shredder = shredder = self._shredder(paths, source.label)
                    shredder.go_on_from(earlier, growth.root)
                yield from _advanced(shredder, growth)
        finally:
            shredder.close()
        included.document.notes += cutter.notes(source.label, records)
        yield self._end(shredder, included, (continued, 0))

    def _end(
        self,
        shredder: Shredder | PackingShredder,
        included: ExpandedDocument,
        seams: tuple[int, int] | None,
        is_provisional: bool = False,
    ) -> DocumentEnd:
        """What concerns the whole file is told with its last piece."""
        order, maxorder, document = shredder.order, shredder.number, included.document
        self.next_order = next_document_order(order, maxorder)
        repairs, notes = ({}, []) if is_provisional else (dict(+document.repairs), document.notes)
        told = repairs, notes, shredder.dropped(), frozenset(included.files)
        return DocumentEnd(
            order, maxorder, document.doctype, included.ids, shredder.level_sizes, *told, seams, is_provisional
        )

    def _shredder(self, paths: PathIdAllocator, label: str) -> Shredder | PackingShredder:
        packs = self.may_pack and compiled.load("walk")
        if not (self.options.drop or self.options.strip_space):
            return (PackingShredder if packs else Shredder)(paths, self.next_order)
        from xmlrel.shredding.pruning import Pruner
        from xmlrel.shredding.trimming import TrimmingPackingShredder, TrimmingShredder

        pruner = Pruner(self._matcher, self.options.strip_space, label)
        return (TrimmingPackingShredder if packs else TrimmingShredder)(paths, self.next_order, pruner)

    @cached_property
    def _matcher(self) -> NamePathMatcher:
        return NamePathMatcher(self.options.drop, "`drop=`")
