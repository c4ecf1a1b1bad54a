"""Answer a request from one file: a single value at once, and a node-set or a sequence lazily."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from xmlrel.query.answers import Answer, NodeSet, TextBlock, Values
from xmlrel.query.execution import Execution, Reader
from xmlrel.query.node import Node
from xmlrel.query.origins import Origin, Placement
from xmlrel.query.request import Request
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.markup import node_blocks, node_pieces
from xmlrel.xpath.analysis import type_of
from xmlrel.xpath.syntax import Scalar


def answer(reader: Reader, request: Request, placement: Placement | None = None) -> Answer:
    """Return the answer to a request. A function that has no value to give, such as max() of nothing, gives Values."""
    with reader.run(request) as execution:
        result_type = type_of(execution.plan)
        if result_type not in ("node-set", "sequence"):
            value = execution.value()
            if value is not None:
                return value
        if request.engine == "sql":
            execution.statement("rows")  # So that a refusal comes now, and not when the result is read.
    if result_type == "node-set":
        return NodeSet(_FileNodes(reader, request, placement), request)
    return Values(_FileValues(reader, request), request)


def origin_of(reader: Reader, snapshot: Snapshot, request: Request, placement: Placement | None = None) -> Origin:
    """Return the `Origin` of the nodes that a request finds in a snapshot."""
    return Origin(reader, snapshot, request, placement, partial(answer, reader, placement=placement))


class _FileNodes:
    """The `NodeSource` of one file."""

    def __init__(self, reader: Reader, request: Request, placement: Placement | None) -> None:
        self._reader = reader
        self._request = request
        self._placement = placement

    def nodes(self, limit: int | None) -> Iterator[Node]:
        with self._run() as (execution, origin):
            yield from map(partial(Node, origin), execution.rows(limit))

    def count(self, limit: int | None) -> int:
        with self._reader.run(self._request) as execution:
            return execution.count() if limit is None else sum(1 for _ in execution.rows(limit))

    def pieces(self, limit: int | None, *, markup: bool) -> Iterator[tuple[Node, str, bool]]:
        with self._run() as (execution, origin):
            for row, piece, is_last in node_pieces(execution.snapshot, execution.rows(limit), markup=markup):
                yield Node(origin, row), piece, is_last

    def blocks(self, limit: int | None, *, markup: bool) -> Iterator[TextBlock]:
        with self._run() as (execution, origin):
            for block in node_blocks(execution.snapshot, execution.rows(limit), markup=markup):
                yield TextBlock(origin, *block)

    def text_blocks(self, limit: int | None) -> Iterator[Iterable[str]]:
        with self._reader.run(self._request) as execution:
            yield from execution.text_blocks(limit)

    def dicts(self, limit: int | None) -> Iterator[dict[str, Any]]:
        from xmlrel.query.nested import DictBuilder

        with self._run() as (execution, origin):
            yield from DictBuilder(origin.catalog, execution.paths).dicts(origin, execution.rows(limit))

    @contextmanager
    def _run(self) -> Iterator[tuple[Execution, Origin]]:
        with self._reader.run(self._request) as execution:
            yield execution, origin_of(self._reader, execution.snapshot, self._request, self._placement)


class _FileValues:
    """The `ValueSource` of one file."""

    def __init__(self, reader: Reader, request: Request) -> None:
        self._reader = reader
        self._request = request

    def values(self, limit: int | None) -> Iterator[Scalar]:
        with self._reader.run(self._request) as execution:
            yield from execution.items(limit)

    def count(self, limit: int | None) -> int:
        with self._reader.run(self._request) as execution:
            return execution.count() if limit is None else sum(1 for _ in execution.items(limit))
