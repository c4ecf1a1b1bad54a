"""Share one large file among the workers, each of which loads a run of its pieces into a shard.

A cut is a place between two records, together with the ancestors that are open there. It can be known for sure only by
scanning from an earlier cut, so there are two ways to keep the workers from waiting for one another:

- A plain file is divided into ranges of bytes, and the cut at which each begins is guessed. A guess is proved when the
  range before it, from a proved cut, ends at that cut. A range whose guess was wrong is loaded again.
- A compressed file or a stream can be read only from its start. The client scans it, and spools it to the store's
  folder a run of pieces at a time.
"""

import math
import os
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import IO, Any, NamedTuple, cast

from xmlrel.cluster import write_tasks
from xmlrel.cluster.runner import Future, Runner
from xmlrel.cluster.shard_files import new_part_file
from xmlrel.cluster.split_spool import PieceSpool, ReplayableStream
from xmlrel.cluster.write_tasks import LoadedShard, LoadPartition
from xmlrel.errors import LoadError
from xmlrel.reading.archives.unpack import Source, Unpacker
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.sources.discover import Input, process_bound_test
from xmlrel.reading.sources.pieces import Piece
from xmlrel.reading.sources.streams import translate_read_errors
from xmlrel.reading.split.ranges import FILE_START, FileHeader, read_file_header
from xmlrel.reading.split.record_scanner import Cut
from xmlrel.shredding.job import refusal_to_open

_REPLAY_BYTES_IN_MEMORY = 1 << 24
"""How much of the beginning of a stream is recorded in memory. The rest of the recording goes to a file."""
_USUAL_COMPRESSION_RATIO = 8
"""For a guess at how much XML a compressed file holds, which decides whether worker processes are worth starting."""


class SplitJob(NamedTuple):
    """What every task of one file is told."""

    folder: str
    file: Input
    header: FileHeader
    is_indexed: bool
    ticket: str = ""
    """A file whose deletion stops the task."""
    concurrent_tasks: int = 1


class _ByteRange(NamedTuple):
    """One worker's share of a plain file."""

    guessed_start: Cut | None
    """None if no cut could be guessed."""
    limit: float
    """The range ends at the first cut whose offset is at least this. It is infinite for the last range."""
    is_end_guessed: bool


def load_range(job: SplitJob, start: Cut, limit: float) -> tuple[LoadedShard, Cut | None]:
    """A task: load from a cut to the first cut at or after `limit`. Also return that, or None at the end of the file.

    Each piece is scanned just before it is parsed, so that it comes from the disk once.
    """
    range_end = None

    def pieces() -> Iterator[Piece]:
        nonlocal range_end
        with _open_at(job.file, start) as stream:
            for piece_start, piece_end in job.header.spans(stream.read, start, limit):
                range_end = piece_end
                yield job.header.piece(piece_start, piece_end or Cut(job.file.size or 0))

    loaded = load_pieces(job, pieces())
    return loaded, range_end


def find_cut(job: SplitJob, start: Cut, limit: float) -> Cut | None:
    """A task: return the cut at which `load_range` will end. Scanning alone is much quicker than loading."""
    with _open_at(job.file, start) as stream:
        return next((cut for cut in job.header.cuts(stream.read, start) if cut.offset >= limit), None)


def load_pieces(job: SplitJob, pieces: Iterable[Piece]) -> LoadedShard:
    """A task: load some pieces into a new shard."""
    partition = LoadPartition(
        job.folder,
        job.header.options,
        is_indexed=job.is_indexed,
        ticket=job.ticket,
        concurrent_tasks=job.concurrent_tasks,
    )
    with ExitStack() as stack:

        def as_input(piece: Piece) -> Input:
            if any(piece.seams):
                return job.file._replace(piece=piece)
            # The piece is the whole file. It is left to the shredder's own cutting, which says if it finds no record.
            stream = stack.enter_context(open(piece.file, "rb")) if piece.file else None
            return job.file._replace(stream=stream)

        return write_tasks.load(partition, map(as_input, pieces))


@contextmanager
def _open_at(file: Input, cut: Cut) -> Iterator[IO[bytes]]:
    with translate_read_errors(file.name), open(file.path or "", "rb") as stream:
        stream.seek(cut.offset)
        yield stream


class SplitLoader:
    """The client's side of the load of one file."""

    def __init__(
        self, runner: Runner, folder: str, shards: int, progress: Callable[[int], None], *, is_indexed: bool
    ) -> None:
        """`progress` is told how many bytes of the file are done."""
        self._runner = runner
        self._folder = folder
        self._shards = shards
        self._progress = progress
        self._is_indexed = is_indexed
        self._tickets: dict[Future, str] = {}

    def load(self, file: Input, options: ReadOptions, stack: ExitStack) -> list[LoadedShard] | Input:
        """Return the tasks' results, in the file's order.

        If the file cannot be cut by its bytes, return instead an input from which to load it whole. That is valid
        until `stack` closes.
        """
        if refusal_to_open(file):
            return file
        replay = None
        if process_bound_test()(file):
            replay = self._make_replayable(file, stack)
            file = file._replace(stream=cast(IO[bytes], replay), size=None)
        unpacker = Unpacker(file, options.include)
        with closing(cast(Any, iter(unpacker))) as sources:
            source = next(sources, None)
            header = _header_of(source, options)
            if source is None or header is None:
                if replay:
                    replay.rewind()
                return file
            job = SplitJob(self._folder, file._replace(stream=None), header, self._is_indexed)
            try:
                if replay:
                    replay.is_recording = False
                elif source.stream is unpacker.outermost:  # The file is not compressed.
                    return self._load_by_ranges(job)
                return self._load_by_spooling(job, source, unpacker)
            finally:
                self._stop(list(self._tickets))

    def _make_replayable(self, file: Input, stack: ExitStack) -> ReplayableStream:
        """Return a stream whose header can be read here, and then again by a worker if it cannot be shared."""
        with translate_read_errors(file.name or "input"):
            stream = file.stream or stack.enter_context(open(file.path or "", "rb"))  # noqa: SIM115
        recording = tempfile.SpooledTemporaryFile(_REPLAY_BYTES_IN_MEMORY, dir=self._folder)  # noqa: SIM115
        return ReplayableStream(stream, stack.enter_context(recording))

    def _load_by_ranges(self, job: SplitJob) -> list[LoadedShard]:
        """Load a plain file, of which each worker reads a range."""
        size = job.file.size or 0
        status_before = _file_status(job.file)
        ranges = self._guess_ranges(job)
        job = job._replace(concurrent_tasks=min(self._runner.prepare(size), len(ranges)))
        speculative_tasks = [self._begin_on_guess(job, byte_range) for byte_range in ranges]
        proved_tasks: deque[Future] = deque()
        results: list[LoadedShard] = []

        def collect() -> Cut | None:
            """Wait for the tasks in order, so that the file's first fault is reported. Return where the last ends."""
            end = None
            while proved_tasks:
                loaded, end = self._runner.result(proved_tasks.popleft())
                results.append(loaded)
                self._progress(end.offset if end else size)
            return end

        proved_start: Cut | None = FILE_START
        for byte_range, task in zip(ranges, speculative_tasks, strict=True):
            if task is not None and byte_range.guessed_start == proved_start:
                proved_tasks.append(task)
                proved_start = collect()
                continue
            if task is not None:
                self._stop([task])
            if proved_start and proved_start.offset < byte_range.limit:
                task, proved_start = self._begin_and_find_end(job, proved_start, byte_range.limit)
                proved_tasks.append(task)
        collect()
        if _file_status(job.file) != status_before or status_before.size != size:
            raise LoadError(f"{job.file.name}: the file changed while it was being loaded")
        return results

    def _guess_ranges(self, job: SplitJob) -> list[_ByteRange]:
        """Divide a file evenly, into a range for each shard, or fewer if it has fewer pieces."""
        size = job.file.size or 0
        count = max(min(self._shards, size // job.header.options.split_size), 1)
        ranges = []
        start: Cut | None = FILE_START
        with translate_read_errors(job.file.name):
            for number in range(1, count):
                offset = size * number // count
                end = job.header.guess(job.file.path or "", offset)
                ranges.append(_ByteRange(start, end.offset if end else offset, is_end_guessed=end is not None))
                start = end
        ranges.append(_ByteRange(start, math.inf, is_end_guessed=True))
        return ranges

    def _begin_on_guess(self, job: SplitJob, byte_range: _ByteRange) -> Future | None:
        """Begin to load a range before its start is proved, or return None if it is to wait.

        Without a guess at its end, a range waits, so that the scan for that end goes first.
        """
        start, limit, is_end_guessed = byte_range
        if start and start.offset < limit and is_end_guessed:
            return self._submit(load_range, job, start, limit)
        return None

    def _begin_and_find_end(self, job: SplitJob, start: Cut, limit: float) -> tuple[Future, Cut | None]:
        """Begin to load a range from a proved cut. Return the task, and the range's end as soon as a scan finds it."""
        if limit == math.inf:
            return self._submit(load_range, job, start, limit), None
        scan = self._runner.submit(find_cut, job, start, limit)
        task = self._submit(load_range, job, start, limit)
        return task, self._runner.result(scan)

    def _load_by_spooling(self, job: SplitJob, source: Source, unpacker: Unpacker) -> list[LoadedShard]:
        """Load a file that only the client can scan. At most `workers + 2` spooled runs wait on disk at once."""
        compressed_size = job.file.size or 0
        waiting: deque[tuple[Future, str]] = deque()
        """Each unfinished task, with the file of its run."""
        results: list[LoadedShard] = []

        def collect(leave: int) -> None:
            while len(waiting) > leave:
                task, run_file = waiting.popleft()
                results.append(self._runner.result(task))
                self._stop([task])
                os.unlink(run_file)
                self._progress(unpacker.consumed if compressed_size else 0)

        with closing(PieceSpool(self._folder, source, job.header)) as spool:
            for run in spool.runs(self._shards):
                workers = self._runner.prepare(max(_USUAL_COMPRESSION_RATIO * compressed_size, spool.size))
                task = self._submit(load_pieces, job._replace(concurrent_tasks=workers), run.pieces)
                waiting.append((task, run.path))
                collect(leave=workers + 1)
        collect(leave=0)
        if spool.fault:  # It is raised last, since any fault in the XML before it comes first.
            raise spool.fault
        return results

    def _submit(self, task: Callable[..., Any], job: SplitJob, *arguments: Any) -> Future:
        """Submit a task with a ticket of its own, by which `_stop` can end it."""
        ticket = new_part_file(self._folder)
        open(ticket, "wb").close()
        future = self._runner.submit(task, job._replace(ticket=ticket), *arguments)
        self._tickets[future] = ticket
        return future

    def _stop(self, futures: list[Future]) -> None:
        """Delete the tickets of some tasks, which stops those that are running, and cancel those that are not."""
        for future in futures:
            with suppress(OSError):
                os.unlink(self._tickets.pop(future))
        self._runner.cancel(futures)


def _header_of(source: object, options: ReadOptions) -> FileHeader | None:
    """Return the header of an XML file that can be cut by its bytes, or None for anything else."""
    if not isinstance(source, Source) or source.member:
        return None
    try:
        return read_file_header(source, options)
    except LoadError:  # The worker will meet the fault too, and knows what the options make of it.
        return None


class _FileStatus(NamedTuple):
    """What changes when a file is written to or replaced."""

    size: int
    modified: int
    inode: int


def _file_status(file: Input) -> _FileStatus:
    with translate_read_errors(file.name):
        status = os.stat(file.path or "")
    return _FileStatus(status.st_size, status.st_mtime_ns, status.st_ino)
