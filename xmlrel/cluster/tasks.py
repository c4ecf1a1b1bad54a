"""What runs on the workers. Each task may be run again, or twice at once, without harm."""

import atexit
import marshal
import os
import threading
import uuid
from collections import Counter, OrderedDict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import lru_cache
from itertools import chain, islice, repeat
from typing import Any, NamedTuple, cast

from xmlrel.backends.protocol import ColumnTask, ResultItem, T
from xmlrel.cluster.manifest import MANIFEST
from xmlrel.cluster.shards import open_reader
from xmlrel.errors import StoreError
from xmlrel.loading.report import LoadReport
from xmlrel.loading.single_file import FileTarget
from xmlrel.model import DOCID
from xmlrel.plan.nodes import Column
from xmlrel.query import columns as tables
from xmlrel.query.execution import Execution, Reader
from xmlrel.query.planner import plan_expression
from xmlrel.query.request import Request
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.sources.discover import Input
from xmlrel.shredding.job import ShredJob
from xmlrel.shredding.messages import DocumentStart, Message, Progress
from xmlrel.storage import fulltext_layout
from xmlrel.storage.check import nodes as checking
from xmlrel.storage.file.database import Database
from xmlrel.storage.fulltext import build
from xmlrel.storage.reads.documents import StoredDocument, select_documents
from xmlrel.storage.reads.markup import node_pieces
from xmlrel.storage.writes.documents import DocumentNamer
from xmlrel.storage.writes.shard_copies import copy_store
from xmlrel.xpath.syntax import Concatenation, Expr

JOURNAL = "DELETE"
"""A rollback journal needs only file locks. WAL needs shared memory, which a network file system cannot give."""
_PAGE_ITEMS = 10_000
"""Larger pages take fewer round trips, but more memory, and the first result comes later."""
_PAGE_CHARACTERS = 2_000_000
"""The same trade, for a page of long texts."""
_OPEN_RESULTS = 64
"""Each result kept open holds a file. One that is closed must run again and skip to its next page."""


def new_file(folder: str) -> str:
    """Every attempt writes a file of its own, so a shard has one writer even if a lost worker is still running."""
    return os.path.join(folder, f"shard-{uuid.uuid4().hex[:12]}.part")


def require(path: str) -> str:
    if not os.path.isfile(path):
        raise StoreError(f"the shard {path} is missing; every worker must see the store's folder at that path")
    return path


class Loaded(NamedTuple):
    """What one task loaded, and into which file."""

    file: str
    report: LoadReport
    documents: list[tuple[DocumentStart, StoredDocument]]
    """Each has a name for the time being, since only the client can see which are free."""


class Portion(NamedTuple):
    """What one task loads."""

    inputs: list[Input]
    spooled: dict[int, str]
    """The file into which each input that was a stream has been copied."""
    share: tuple[int, int]
    base: str | None
    """The shard whose copy it adds to."""
    is_indexed: bool = False
    ticket: str | None = None
    """A file that is there for as long as the result is wanted."""
    at_once: int = 1
    """How many tasks of the load may be running, this one included."""


def load(folder: str, portion: Portion, options: ReadOptions, skip_bad: bool, later: Iterable[Input] = ()) -> Loaded:
    """`later` are further inputs, each of which is asked for when its turn comes."""
    require(os.path.join(folder, MANIFEST))
    file, begun = new_file(folder), {}

    def run(job: ShredJob) -> Generator[Message, None, None]:
        job.share, job.inputs = portion.share, cast(list[Input], chain(job.inputs, later))
        for message in job.run():
            if portion.ticket and isinstance(message, Progress) and not os.path.exists(portion.ticket):
                raise StoreError(f"a task was stopped, because {portion.ticket} is gone")
            if isinstance(message, DocumentStart):
                begun[name := uuid.uuid4().hex] = message
                message = message._replace(name=name, suffix="")
            yield message

    with _removed_on_failure(file), ExitStack() as stack:
        if portion.base:
            copy_store(require(portion.base), file)
        streams = {index: stack.enter_context(open(path, "rb")) for index, path in portion.spooled.items()}
        inputs = [given._replace(stream=streams.get(index)) for index, given in enumerate(portion.inputs)]
        database = stack.enter_context(closing(Database(file, journal=JOURNAL)))
        with database.transaction(is_load=True) as connection:
            connection.has_spare_cores = portion.at_once < (os.cpu_count() or 1)
            report = FileTarget(database, connection, run=run).add(inputs, options, DocumentNamer(), skip_bad)
        if portion.is_indexed:
            with database.transaction() as connection:
                if not fulltext_layout.exists(connection):
                    build.build(connection)
        with database.snapshot() as snapshot:
            found = [(begun[each.name], each) for each in select_documents(snapshot.execute) if each.name in begun]
    return Loaded(file, report, found)


@contextmanager
def _removed_on_failure(file: str) -> Iterator[None]:
    """A task may outlive its load, and so the sweeping that follows that."""
    try:
        yield
    except BaseException:
        with suppress(OSError):
            os.unlink(file)
        raise


def index(folder: str, shard: str, drop: bool) -> str | None:
    """Return a copy of the shard with a new word index or with none, or None if there is none to drop."""
    path = os.path.join(folder, shard)
    with _reading(path) as reader, reader.database.snapshot() as snapshot:
        if drop and not fulltext_layout.exists(snapshot.connection):
            return None
    copy_store(path, file := new_file(folder))
    with closing(Database(file, journal=JOURNAL)) as database, database.transaction() as connection:
        (build.drop if drop else build.build)(connection)
    return file


def check(path: str) -> tuple[list[str], list[StoredDocument]]:
    """A shard's problems, and its documents if it has no problem."""
    with _reading(path) as reader, reader.database.snapshot(is_bare=True) as snapshot:
        problems = checking.check(snapshot)
        return problems, [] if problems else list(select_documents(snapshot.execute))


def execute(path: str, request: Request, task: Callable[..., T], *arguments: Any) -> T:
    with _reading(path) as reader, reader.run(request) as execution:
        return task(execution, *arguments)


def count_by_document(execution: Execution, limit: int | None) -> Counter[int]:
    return Counter(row[DOCID] for row in execution.rows(limit))


def rows(execution: Execution, limit: int | None) -> Iterator[ResultItem]:
    return ((row[DOCID], row) for row in execution.rows(limit))


def pieces(execution: Execution, limit: int | None, markup: bool) -> Iterator[ResultItem]:
    for row, piece, is_last in node_pieces(execution.snapshot, execution.rows(limit), markup):
        yield row[DOCID], piece, is_last, row


class Numbering(NamedTuple):
    """The positions that one shard's nodes have among all the nodes of a result, and how many those are."""

    runs: list[range]
    size: int

    def places(self) -> Iterator[tuple[int, int]]:
        return zip(chain.from_iterable(self.runs), repeat(self.size))


def items(execution: Execution) -> Iterator[ResultItem]:
    """A sequence that is all from one shard, and so needs no docids to be put in order."""
    return zip(repeat(0), execution.items(None))


def values_of_each(execution: Execution, body: Expr, numbering: Numbering | None = None) -> Iterator[ResultItem]:
    """The sequence `nodes/body`."""
    column = Column(plan_expression(execution.snapshot, Concatenation((body,)), execution.paths)[0], True)
    cells = execution.cells([column], lambda _: None, numbering and numbering.places()) if execution.paths else ()
    for row, (values,) in zip(execution.rows(), cells, strict=True):
        yield from zip(repeat(row[DOCID]), values)


def records(
    execution: Execution, specs: Sequence[tables.ColumnSpec], trees: Sequence[Expr], numbering: Numbering | None = None
) -> Iterator[ResultItem]:
    """Each comes with the columns that have so far matched several nodes."""
    several: dict[int, None] = {}
    columns = [
        Column(plan_expression(execution.snapshot, tree, execution.paths)[0], spec.is_list)
        for tree, spec in zip(trees, specs, strict=True)
    ]
    found = tables.records(execution, specs, columns, several.setdefault, numbering and numbering.places())
    for row, record in zip(execution.rows(), found, strict=True):
        yield row[DOCID], record, tuple(several)


def cells(execution: Execution, task: ColumnTask, *arguments: Any) -> Iterator[ResultItem]:
    """Batches are taken apart, since another shard's documents may come between their rows."""
    for nodes, columns in task(execution, *arguments):
        yield from zip([row[DOCID] for row in nodes], zip(*columns, strict=True), strict=True)


_paused: OrderedDict[tuple[str, str, int], Generator[ResultItem, None, None]] = OrderedDict()
_paused_lock = threading.Lock()


def page(
    token: str, offset: int, produce: Callable[..., Iterator[ResultItem]], path: str, request: Request, *arguments: Any
) -> tuple[list[ResultItem], bool]:
    """Return a result's items from `offset`, and whether there may be more.

    The result stays open here for the next page. If that is asked of another worker, it starts again and
    skips, which gives the same items because shards never change.
    """

    def start() -> Generator[ResultItem, None, None]:
        with _reading(path) as reader, reader.run(request) as execution:
            yield from islice(produce(execution, *arguments), offset, None)

    with _paused_lock:
        items = _paused.pop((path, token, offset), None) or start()
    found, size = [], 0
    for item in items:
        found.append(item)
        if isinstance(item[1], str):
            size += len(item[1])
        elif produce in (cells, records):
            size += len(marshal.dumps(item[1], 2))
        if len(found) == _PAGE_ITEMS or size > _PAGE_CHARACTERS:
            with _paused_lock:
                _paused[path, token, offset + len(found)] = items
                if len(_paused) > _OPEN_RESULTS:
                    _paused.popitem(last=False)[1].close()
            return found, True
    return found, False


@atexit.register
def drop_paused(folder: str | None = None) -> None:
    """Close the results that are waiting in this process: those of one store, or all."""
    with _paused_lock:
        for key in [key for key in _paused if folder in (None, os.path.dirname(key[0]))]:
            _paused.pop(key).close()


if hasattr(os, "register_at_fork"):  # No connection may cross a fork, and a dropped result can start again.
    os.register_at_fork(before=drop_paused)


@contextmanager
def _reading(path: str) -> Iterator[Reader]:
    """No file stays open between tasks, where it would keep a replaced shard's space, or on Windows its name."""
    reader = _open(require(path), os.stat(path).st_mtime_ns, os.getpid())
    try:
        yield reader
    finally:
        reader.database.release()


@lru_cache(maxsize=8)
def _open(path: str, _modified: int, _process: int) -> Reader:
    """Keeping a shard's reader keeps its plans."""
    return open_reader(path)
