"""Send one query to every shard, and gather the results in load order."""

import heapq
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from xmlrel.backends.protocol import ResultItem, T
from xmlrel.cluster import tasks
from xmlrel.cluster.runner import Runner
from xmlrel.cluster.shards import ShardPlacement, Shards
from xmlrel.model import Row
from xmlrel.query.request import Request
from xmlrel.query.results import Node, Origin
from xmlrel.xpath.syntax import Expr

Local = Mapping[str, Expr]
"""For each shard, the expression that gives its part of a node-set."""


class _Pages:
    """One shard's result. The next page is always on its way while this one is read."""

    def __init__(self, runner: Runner, *arguments: Any) -> None:
        self._runner, self._arguments, self._token = runner, arguments, uuid.uuid4().hex
        self._items: list[ResultItem] = []
        self._read = self._offset = 0
        self._future = runner.submit(tasks.page, self._token, 0, *arguments)

    def next_docid(self) -> int | None:
        """That of the next item, or None if there are no more."""
        while self._read == len(self._items):
            self._items, self._read = [], 0
            if self._future is None:
                return None
            (self._items, has_more), worker = self._runner.result(self._future)
            self._offset += len(self._items)
            more = partial(self._runner.submit, tasks.page, self._token, self._offset, *self._arguments, near=worker)
            self._future = more() if has_more else None
        return int(self._items[self._read][0])

    def up_to(self, docid: int) -> Iterator[ResultItem]:
        while self.next_docid() is not None:
            while self._read < len(self._items):
                if (item := self._items[self._read])[0] > docid:
                    return
                self._read += 1
                yield item


class Scatter:
    """Runs tasks for one request, on the shards that hold its documents."""

    def __init__(self, shards: Shards, runner: Runner, request: Request) -> None:
        self.shards, self.runner = shards, runner
        self._names: dict[str, list[str]] = {}
        for entry in shards.select(request.documents or ()):
            self._names.setdefault(entry.shard, []).append(entry.name)
        self.files = list(shards.manifest.files if request.documents is None else self._names)
        """Those of the context. collection() and doc() may reach the others."""
        # A shard alone would not know the prefixes that only the others declare.
        self.request = replace(request, prefixes=tuple(request.names(shards.catalog).prefixes.items()))
        self._origins: dict[str, Origin] = {}
        self._placements = {shard: ShardPlacement(shards, shard) for shard in shards.manifest.files}

    def request_for(self, shard: str, expr: Expr) -> Request:
        names = None if self.request.documents is None else tuple(self._names.get(shard, ()))
        return replace(self.request, source=expr, documents=names)

    def each(self, task: Callable[..., T], local: Local, *arguments: Any) -> dict[str, T]:
        if local:
            self.runner.prepare(self.shards.size())
        futures = {
            s: self.runner.submit(tasks.execute, self.shards.path(s), self.request_for(s, local[s]), task, *arguments)
            for s in local
        }
        return {shard: self.runner.result(future)[0] for shard, future in futures.items()}

    def merged(
        self,
        produce: Callable[..., Iterator[ResultItem]],
        local: Local,
        *arguments: Any,
        stops_early: bool = False,
        own: Mapping[str, Any] | None = None,
    ) -> Iterator[tuple[str, ResultItem]]:
        """Yield each item with its shard. A shard is set to work only shortly before its turn.

        `own` has one more argument for each shard.
        """
        if not local:
            return
        most = 2 * self.runner.prepare(self.shards.size())
        ahead = 0 if stops_early else most
        waiting, places = iter(local), {shard: place for place, shard in enumerate(local)}
        started: dict[str, _Pages] = {}
        # No shard has an item before the position that it has here. Documents without any are never visited.
        turns = sorted((self.shards.manifest.files[shard], shard) for shard in local)
        while turns:
            _, shard = heapq.heappop(turns)
            while len(started) <= places[shard] + ahead and (due := next(waiting, None)):
                given = arguments if own is None else (*arguments, own[due])
                started[due] = _Pages(
                    self.runner, produce, self.shards.path(due), self.request_for(due, local[due]), *given
                )
            pages = started[shard]
            while (docid := pages.next_docid()) is not None:
                place = self.shards.manifest.documents.place(shard, docid)
                if turns and turns[0][0] < place.position:
                    heapq.heappush(turns, (place.position, shard))
                    break
                with self._placements[shard].being_read():
                    for item in pages.up_to(place.run_end):
                        yield shard, item
            ahead = min(ahead * 2 + 1, most)

    def node(self, shard: str, row: Row) -> Node:
        return Node(self.origin(shard), row)

    def origin(self, shard: str) -> Origin:
        if shard not in self._origins:
            reader = self.shards.reader(shard)
            with reader.database.snapshot() as snapshot:
                self._origins[shard] = Origin(reader, snapshot, self.request, self._placements[shard])
        return self._origins[shard]
