"""Deal one large file out to the workers, each of which loads a run of its pieces into a shard."""

import math
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import IO, Any, NamedTuple, cast

from xmlrel.cluster import tasks
from xmlrel.cluster.runner import Runner
from xmlrel.cluster.split_spool import Replay, Spool
from xmlrel.cluster.tasks import Loaded, Portion
from xmlrel.errors import LoadError
from xmlrel.reading.archives.unpack import Source, Unpacker
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.sources.discover import Input, bound_to_process
from xmlrel.reading.sources.streams import reading
from xmlrel.reading.split.pieces import Piece
from xmlrel.reading.split.ranges import START, FileHeader, read_outline
from xmlrel.reading.split.record_scanner import Cut
from xmlrel.shredding.job import refusal_to_open


class Assignment(NamedTuple):
    """What all the tasks of one file are told."""

    folder: str
    given: Input
    outline: FileHeader
    is_indexed: bool
    ticket: str = ""
    """A file whose removal stops a task, since Dask cannot stop one that has begun."""
    at_once: int = 1
    """How many of the tasks may be running."""


def load_range(work: Assignment, start: Cut, limit: float) -> tuple[Loaded, Cut | None]:
    """A task: load from `start` to the first cut at or after `limit`, and tell which that was.

    Each piece is scanned just before it is parsed, so that it comes from the disk once.
    """
    given, outline, ends = work.given, work.outline, []

    def pieces() -> Iterator[Piece]:
        with _open_at(given, start) as file:
            for first, last in outline.spans(file.read, start, limit):
                ends.append(last)
                yield outline.piece(first, last or Cut(given.size or 0))

    return load_pieces(work, pieces()), ends[-1]


def find_cut(work: Assignment, start: Cut, limit: float) -> Cut | None:
    """A task: where `load_range` will end."""
    with _open_at(work.given, start) as file:
        return next((cut for cut in work.outline.cuts(file.read, start) if cut.offset >= limit), None)


def load_pieces(work: Assignment, pieces: Iterator[Piece] | list[Piece]) -> Loaded:
    """A task. A piece that is the whole file is left to the job's own cutting, which says if no record was found."""
    with ExitStack() as stack:

        def inputs() -> Iterator[Input]:
            for piece in pieces:
                if any(piece.seams):
                    yield work.given._replace(piece=piece)
                else:
                    yield work.given._replace(
                        stream=stack.enter_context(open(piece.file, "rb")) if piece.file else None
                    )

        portion = Portion([], {}, (0, 1), None, work.is_indexed, work.ticket, work.at_once)
        return tasks.load(work.folder, portion, work.outline.options, False, inputs())


@contextmanager
def _open_at(given: Input, cut: Cut) -> Iterator[IO[bytes]]:
    with reading(given.name), open(given.path or "", "rb") as file:
        file.seek(cut.offset)
        yield file


class Dealer:
    """The client's side. `progress` is told how many bytes of the present input are done."""

    def __init__(
        self, runner: Runner, folder: str, shards: int, is_indexed: bool, progress: Callable[[int], None]
    ) -> None:
        self._runner, self._folder, self._shards, self._is_indexed = runner, folder, shards, is_indexed
        self._progress = progress
        self._tickets: dict[Any, str] = {}

    def load(self, given: Input, options: ReadOptions, stack: ExitStack) -> list[Loaded] | Input:
        """The results in order or, if the file cannot be cut by bytes, the input to be loaded in its stead.

        That is valid until `stack` closes.
        """
        if refusal_to_open(given):
            return given
        replay = None
        if bound_to_process()(given):
            with reading(given.name or "input"):
                raw = given.stream or stack.enter_context(open(given.path or "", "rb"))  # noqa: SIM115
            replay = Replay(raw, stack.enter_context(tempfile.SpooledTemporaryFile(1 << 24, dir=self._folder)))  # noqa: SIM115
            given = given._replace(stream=cast(IO[bytes], replay), size=None)
        unpacker = Unpacker(given, options.include)
        with closing(cast(Any, iter(unpacker))) as found:
            source, outline = next(found, None), None
            with suppress(LoadError):  # The worker will meet it too, and knows what the options make of it.
                outline = read_outline(source, options) if isinstance(source, Source) and not source.member else None
            if source is None or outline is None:
                if replay:
                    replay.rewind()
                return given
            work = Assignment(self._folder, given._replace(stream=None), outline, self._is_indexed)
            try:
                if replay:
                    replay.is_recording = False
                elif source.stream is unpacker.outermost:
                    return self._by_ranges(work)
                return self._by_spooling(work, source, unpacker)
            finally:
                self._stop(list(self._tickets))

    def _by_ranges(self, work: Assignment) -> list[Loaded]:
        """A guess is proved when the range before it, from a proved cut, ends at that place within those ancestors."""
        path, size, before = work.given.path or "", work.given.size or 0, _identity(work.given)
        count = max(min(self._shards, size // work.outline.options.split_size), 1)
        offsets = [size * number // count for number in range(1, count)]
        with reading(work.given.name):
            guesses = [START, *(work.outline.guess(path, offset) for offset in offsets)]
        limits = [*(cut.offset if cut else at for cut, at in zip(guesses[1:], offsets, strict=True)), math.inf]
        work = work._replace(at_once=min(self._runner.prepare(size), count))
        # Without a guess at its end, a range waits, so that the scan for that end goes first.
        begun = [
            self._submit(load_range, work, guess, limit) if guess and guess.offset < limit and after else None
            for guess, limit, after in zip(guesses, limits, [*guesses[1:], START], strict=True)
        ]
        proved: list[Any] = []
        results: list[Loaded] = []

        def collect() -> Cut | None:
            """In order, so that the first fault in the file is the one reported. Return where the last range ends."""
            end = None
            for future in proved[len(results) :]:
                loaded, end = self._runner.result(future)[0]
                results.append(loaded)
                self._progress(end.offset if end else size)
            return end

        start: Cut | None = START
        for guess, limit, future in zip(guesses, limits, begun, strict=True):
            if future is not None and guess == start:
                proved.append(future)
                start = collect()
                continue
            self._stop([] if future is None else [future])
            if start and start.offset < limit:
                scan = self._runner.submit(find_cut, work, start, limit) if limit < math.inf else None
                proved.append(self._submit(load_range, work, start, limit))
                start = None if scan is None else self._runner.result(scan)[0]
        collect()
        if _identity(work.given) != before or before[0] != size:
            raise LoadError(f"{work.given.name}: the file changed while it was being loaded")
        return results

    def _by_spooling(self, work: Assignment, source: Source, unpacker: Unpacker) -> list[Loaded]:
        """The cuts are found as the bytes go by. No more runs wait on disk than there are workers, and two."""
        outline, size = work.outline, work.given.size
        waiting: list[tuple[Any, str]] = []
        results: list[Loaded] = []

        def collect(leave: int) -> None:
            while len(waiting) > leave:
                future, file = waiting.pop(0)
                results.append(self._runner.result(future)[0])
                self._stop([future])
                os.unlink(file)
                self._progress(unpacker.consumed if size else 0)

        with closing(Spool(self._folder, source, outline)) as spool:
            for pieces in spool.runs(self._shards):
                workers = self._runner.prepare(max(8 * (size or 0), spool.size))
                waiting.append(
                    (self._submit(load_pieces, work._replace(at_once=workers), pieces), pieces[0].file or "")
                )
                collect(workers + 1)
        collect(0)
        if spool.fault:  # A fault in the XML before it comes first.
            raise spool.fault
        return results

    def _submit(self, task: Callable[..., Any], work: Assignment, *arguments: Any) -> Any:
        open(ticket := tasks.new_file(self._folder), "wb").close()
        self._tickets[future := self._runner.submit(task, work._replace(ticket=ticket), *arguments)] = ticket
        return future

    def _stop(self, futures: list[Any]) -> None:
        for future in futures:
            with suppress(OSError):
                os.unlink(self._tickets.pop(future))
        self._runner.cancel(futures)


def _identity(given: Input) -> tuple[int, ...]:
    with reading(given.name):
        status = os.stat(given.path or "")
    return status.st_size, status.st_mtime_ns, status.st_ino
