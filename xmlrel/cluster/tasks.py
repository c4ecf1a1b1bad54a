"""The tasks that read a shard, on a worker. Each may be run again, or twice at once, without harm.

The client submits `check`, `execute` or `read_page`. The last two open the shard, and call another function with the
query's `Execution`. A function for `read_page` yields items that begin with their docid.
"""

import marshal
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice, repeat
from typing import Any, NamedTuple

from xmlrel.backends.protocol import ColumnTask, ResultItem, T
from xmlrel.cluster import paused_results
from xmlrel.cluster.paused_results import Bookmark, OpenResult
from xmlrel.cluster.shard_files import worker_reader
from xmlrel.model import DOCID
from xmlrel.query.columns import ColumnSpec, plan_column, records
from xmlrel.query.execution import Execution, RowPositions
from xmlrel.query.request import Request
from xmlrel.storage.check import stages as node_checks
from xmlrel.storage.reads.documents import StoredDocument, select_documents
from xmlrel.storage.reads.markup import node_pieces
from xmlrel.xpath.syntax import Concatenation, Expr

_PAGE_ITEMS = 10_000
"""Larger pages take fewer round trips, but more memory, and the first result comes later."""
_PAGE_CHARACTERS = 2_000_000
"""The same trade, for a page of long texts."""
_MARSHAL_VERSION = 2
"""Later versions write a repeated string only once, and so would hide how much text a row has."""


class ShardPositions(NamedTuple):
    """The context positions that one shard's nodes have among all the nodes of a result."""

    runs: list[range]
    """The positions of each document's nodes."""
    size: int
    """How many nodes the whole result has."""


def _row_positions(positions: ShardPositions | None) -> RowPositions | None:
    if positions is None:
        return None
    return zip(chain.from_iterable(positions.runs), repeat(positions.size))


def check(path: str) -> tuple[list[str], list[StoredDocument]]:
    """Return a shard's problems and, if it has none, its documents."""
    with worker_reader(path) as reader, reader.database.snapshot(is_bare=True) as snapshot:
        problems = node_checks.check(snapshot)
        documents = [] if problems else list(select_documents(snapshot.execute))
        return problems, documents


def execute(path: str, request: Request, task: Callable[..., T], *arguments: Any) -> T:
    """Return what a function gives for a request on one shard."""
    with worker_reader(path) as reader, reader.run(request) as execution:
        return task(execution, *arguments)


def read_page(
    bookmark: Bookmark, request: Request, produce: Callable[..., Iterator[ResultItem]], *arguments: Any
) -> tuple[list[ResultItem], bool]:
    """Return a page of the items that a function yields for a request on one shard, and whether there may be more.

    The result stays open here for the next page. If that is asked of another worker, the result starts again there and
    skips, which gives the same items because shards never change.
    """

    def start() -> OpenResult:
        with worker_reader(bookmark.path) as reader, reader.run(request) as execution:
            yield from islice(produce(execution, *arguments), bookmark.offset, None)

    result = paused_results.resume(bookmark) or start()
    yields_table_rows = produce in (table_cells, table_records)
    page = []
    characters = 0
    for item in result:
        page.append(item)
        content = item[1]  # What follows the docid.
        if isinstance(content, str):
            characters += len(content)
        elif yields_table_rows:
            characters += len(marshal.dumps(content, _MARSHAL_VERSION))
        if len(page) == _PAGE_ITEMS or characters > _PAGE_CHARACTERS:
            paused_results.pause(bookmark._replace(offset=bookmark.offset + len(page)), result)
            return page, True
    return page, False


def count_by_document(execution: Execution, limit: int | None) -> Counter[int]:
    """Count the first nodes by their docids."""
    return Counter(row[DOCID] for row in execution.rows(limit))


def rows(execution: Execution, limit: int | None) -> Iterator[ResultItem]:
    """Yield the docid and the row of each node."""
    return ((row[DOCID], row) for row in execution.rows(limit))


def markup_pieces(execution: Execution, limit: int | None) -> Iterator[ResultItem]:
    """Yield each piece of the nodes' markup: the docid, the piece, whether it ends its node, and the node's row."""
    for row, piece, is_last in node_pieces(execution.snapshot, execution.rows(limit), markup=True):
        yield row[DOCID], piece, is_last, row


def text_pieces(execution: Execution, limit: int | None) -> Iterator[ResultItem]:
    """Yield each piece of the nodes' string values, in the form of `markup_pieces`."""
    for row, piece, is_last in node_pieces(execution.snapshot, execution.rows(limit), markup=False):
        yield row[DOCID], piece, is_last, row


def sequence_values(execution: Execution) -> Iterator[ResultItem]:
    """Yield each value of a sequence that is all from this shard. It needs no merging, so every docid is given as 0."""
    return zip(repeat(0), execution.items(None))


def values_of_each(execution: Execution, body: Expr, positions: ShardPositions | None = None) -> Iterator[ResultItem]:
    """Yield the docid and each value of the sequence `nodes/body`, where the execution gives the nodes."""
    column = plan_column(execution, Concatenation((body,)), is_list=True)
    cells = execution.cells([column], lambda _: None, _row_positions(positions)) if execution.paths else ()
    for row, (values,) in zip(execution.rows(), cells, strict=True):
        yield from zip(repeat(row[DOCID]), values)


def table_records(
    execution: Execution, specs: Sequence[ColumnSpec], trees: Sequence[Expr], positions: ShardPositions | None = None
) -> Iterator[ResultItem]:
    """Yield each row of a table: its docid, its dict, and the columns that have so far matched several nodes."""
    columns = [plan_column(execution, tree, is_list=spec.is_list) for tree, spec in zip(trees, specs, strict=True)]
    with_several_matches: dict[int, None] = {}
    dicts = records(execution, specs, columns, with_several_matches.setdefault, _row_positions(positions))
    for row, record in zip(execution.rows(), dicts, strict=True):
        yield row[DOCID], record, tuple(with_several_matches)


def table_cells(execution: Execution, task: ColumnTask, *arguments: Any) -> Iterator[ResultItem]:
    """Yield the docid and the cells of each row in a task's batches of columns.

    The batches are taken apart, since another shard's documents may come between their rows.
    """
    for nodes, columns in task(execution, *arguments):
        docids = [row[DOCID] for row in nodes]
        yield from zip(docids, zip(*columns, strict=True), strict=True)
