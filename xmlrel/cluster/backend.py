"""The back end of a sharded store."""

from __future__ import annotations

import os
import shutil
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, NoReturn, cast

from xmlrel.backends.protocol import ColumnTask, Document, ResultItem, SingleFileFeature, T
from xmlrel.cluster import manifest, tasks
from xmlrel.cluster.gather import Combiner, ShardedNodes, ShardedValues
from xmlrel.cluster.runner import Runner
from xmlrel.cluster.scatter import Scatter
from xmlrel.cluster.shards import Shards
from xmlrel.cluster.writing import Draft, DraftTarget
from xmlrel.errors import StoreError, UnsupportedError, UsageError
from xmlrel.loading.report import LoadReport
from xmlrel.loading.single_file import CallbackGuard, ProgressCallback
from xmlrel.loading.workflow import LoadRequest, run_load
from xmlrel.plan.inference import states_of
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.query import columns as tables
from xmlrel.query.arguments import whole_number
from xmlrel.query.execution import Reader
from xmlrel.query.explanation import Plan, explain
from xmlrel.query.hints import missing_names
from xmlrel.query.request import Request
from xmlrel.query.results import Answer, NodeSet, Origin, Values
from xmlrel.storage.file.damage import blaming_damage
from xmlrel.tables.table import batched
from xmlrel.xpath.analysis import leaves_document, type_of, uses_position
from xmlrel.xpath.syntax import NOTHING, Scalar

_REFUSALS: dict[SingleFileFeature, str] = {
    "edit": "be edited in place; export the document, change it, and load it with `replace=True`",
    "into": "hold a table; write the rows as CSV or JSON instead",
    "sql": "run SQL; each shard is an ordinary store, and can be asked alone",
    "transaction": "group writes; each load or removal is atomic by itself",
}


class ShardedRun:
    """The `Run` of one query on the shards."""

    def __init__(self, combiner: Combiner) -> None:
        self._combiner, self._scatter, self._checked = combiner, combiner.scatter, combiner.checked
        self.survey, self.request = self._scatter.shards, self._scatter.request

    def node_paths(self) -> Paths:
        tables.require_nodes(self._checked)
        return states_of(self.survey.catalog, DOCUMENTS, self._checked)

    def each(self, task: Callable[..., T], *arguments: Any) -> list[T]:
        return list(self._scatter.each(task, self._combiner.localize(self._checked), *arguments).values())

    def stream(self, task: Callable[..., Iterator[ResultItem]], *arguments: Any) -> Iterator[tuple[Origin, ResultItem]]:
        items = self._scatter.merged(task, self._combiner.localize(self._checked), *arguments)
        return ((self._scatter.origin(shard), item) for shard, item in items)

    def records(self, specs: Sequence[tables.ColumnSpec]) -> Iterator[dict[str, Any]]:
        combiner = self._combiner
        trees = [combiner.check(spec.xpath) for spec in specs]
        local, warn = combiner.localize(self._checked), tables.warn_once(specs)
        trees = [combiner.confiner(local, in_column=True).confine(tree, "sequence") for tree in trees]
        places = combiner.places(local) if len(local) > 1 and any(map(uses_position, trees)) else None

        def records() -> Iterator[dict[str, Any]]:
            for _, (_, record, several) in self._scatter.merged(tasks.records, local, specs, trees, own=places):
                for index in several:
                    warn(index)
                yield record

        return records()

    def columns(self, task: ColumnTask, limit: int | None, *arguments: Any) -> Iterator[Sequence[Sequence[Any]]]:
        local = self._combiner.localize(self._checked)
        items = self._scatter.merged(tasks.cells, local, task, limit, *arguments, stops_early=limit is not None)
        rows = (cells for _, (_, cells) in islice(items, limit))
        return (batch for first in rows for batch in batched(chain([first], rows), len(first)))

    def explain(self, analyze: bool) -> Plan:
        """The plan of the first shard."""
        if not (files := self._scatter.files):
            raise StoreError("the store has no documents")
        first, tree = files[0], self._checked
        if leaves_document(tree) and type_of(tree) == "node-set":
            local = self._combiner.localize(tree) or {first: NOTHING}
            files, (first, tree) = list(local), next(iter(local.items()))
        else:
            tree = self._combiner.confiner([first]).confine(tree)
        with self.survey.reader(first).run(self._scatter.request_for(first, tree)) as execution:
            plan = explain(execution, analyze)
        reason = f"{plan.reason}; this is the plan of the first of {len(files)} shards"
        return replace(plan, reason=reason, hints=missing_names(self._checked, self.survey.catalog))


class ShardedFolder:
    """The `Backend` of a folder. Each call reads the manifest afresh, and so sees the last write that was committed."""

    reader = None

    def __init__(self, path: str, *, readonly: bool, timeout: float, shards: int | None, scheduler: Any) -> None:
        if shards is not None and (shards := whole_number("the number of shards", shards)) < 1:
            raise UsageError("a store needs at least one shard")
        if shards is not None and shards > manifest.MAX_SHARDS:
            raise UsageError(f"a store can have at most {manifest.MAX_SHARDS:,} shards")
        self.name, self._folder = path, Path(os.path.realpath(path))
        self._readonly, self._timeout, self._wanted = readonly, timeout, shards
        self._runner = Runner(scheduler)
        self._state: tuple[object, Shards] | None = None
        self._readers: weakref.WeakSet[Reader] = weakref.WeakSet()
        self._process = os.getpid()
        self._is_closed = self._is_new = False
        self._shards()

    def close(self) -> None:
        self._is_closed = True
        if os.getpid() != self._process:  # The workers and the connections are the parent's.
            return
        try:
            self._runner.close()
        finally:
            tasks.drop_paused(str(self._folder))
            for reader in list(self._readers):
                reader.database.close()
            self._state = None  # Its register's file is closed once no node needs it.

    def single_file(self, need: SingleFileFeature) -> NoReturn:
        raise UnsupportedError(f"a sharded store cannot {_REFUSALS[need]}")

    @contextmanager
    def survey(self) -> Iterator[Shards]:
        yield self._shards()

    @contextmanager
    def run(self, request: Request) -> Iterator[ShardedRun]:
        with blaming_damage(self.name, self.check):
            yield ShardedRun(self._combiner(request))

    def documents(self) -> list[Document]:
        return [Document(entry.name, entry.elements, entry.source) for entry in self._shards().manifest.documents]

    def locate(self, document: str | None) -> tuple[Reader, str]:
        shards = self._shards()
        entry = shards.find(document)
        return shards.reader(entry.shard), entry.name

    def pieces(self, document: str | None) -> list[str]:
        return [entry.name for entry in self._shards().pieces(document)]

    def remove(self, document: str) -> None:
        with self._draft() as draft:
            shards = self._shards()
            for entry in shards.pieces(document) or [shards.find(document)]:
                draft.remove(entry)

    def index(self, drop: bool) -> bool:
        with self._draft() as draft:
            had_one = draft.is_indexed
            draft.index(self._runner, self._shards().size(), drop)
        return had_one

    def has_word_index(self) -> bool:
        return self._shards().manifest.is_indexed

    def stale_tables(self) -> list[str]:
        return []

    def check(self) -> list[str]:
        shards = self._shards()
        if (problems := shards.manifest.problems()) or not shards.manifest.files:
            return problems
        self._runner.prepare(shards.size())
        futures = {shard: self._runner.submit(tasks.check, shards.path(shard)) for shard in shards.manifest.files}
        for shard, future in futures.items():
            (own, documents), _ = self._runner.result(future)
            entries = shards.manifest.documents.in_shard(shard)
            listed = [(e.docid, e.name, e.order, e.maxorder, e.elements) for e in entries]
            if not own and listed != [document[:5] for document in documents]:
                own.append("its documents are not those that the manifest lists")
            problems += [f"{shard}: {problem}" for problem in own]
        return problems

    def answer(self, request: Request) -> Answer:
        combiner = self._combiner(request)
        kind = type_of(combiner.checked)
        if kind == "node-set":
            return NodeSet(ShardedNodes(lambda: self._combiner(request)), request)
        if kind != "sequence" and (value := combiner.outermost.convert(combiner.checked, kind)) is not None:
            return cast(Scalar, value)
        return Values(ShardedValues(lambda: self._combiner(request)), request)

    def _combiner(self, request: Request) -> Combiner:
        return Combiner(Scatter(self._shards(), self._runner, request))

    def load(self, order: LoadRequest, progress: ProgressCallback | None) -> LoadReport:
        with CallbackGuard(progress) as tell, self._draft() as draft:
            report = run_load(DraftTarget(draft, self._runner, tell), order, str(self._folder))
            draft.is_abandoned = order.dry_run or not (report.documents or report.removed)
        self._is_new &= order.dry_run
        return report

    @contextmanager
    def _draft(self) -> Iterator[Draft]:
        if self._readonly:
            raise StoreError(f"{self.name} was opened read-only")
        self._require_open()
        self._create_if_absent()
        with blaming_damage(self.name, self.check), manifest.writing(self._folder, self._timeout):
            committed = self._shards().manifest
            current = committed.whole()
            yield (draft := Draft(self._folder, replace(current, shards=self._wanted or current.shards)))
            if draft.is_abandoned:
                return
            if (finished := draft.finish()) == current:
                return
            if manifest.read_manifest(self._folder).text != committed.text:
                raise StoreError(f"{self.name} was changed by a writer that its lock did not stop; try again")
            manifest.commit(self._folder, finished)
            self._release_files()

    def _release_files(self) -> None:
        """The state is superseded, and Windows cannot delete a replaced shard while it is open."""
        if self._state:
            self._state[1].is_superseded = True
        for reader in list(self._readers):
            reader.database.release()

    def _require_open(self) -> None:
        if self._is_closed:
            raise StoreError(f"{self.name} is closed")
        if os.getpid() != self._process:
            raise StoreError(f"{self.name} was opened before a fork; open it again in this process")

    def _create_if_absent(self) -> None:
        folder = self._folder
        if self._wanted is None or self._readonly or (folder / manifest.MANIFEST).exists():
            return
        if folder.exists() and (not folder.is_dir() or set(os.listdir(folder)) - {manifest.LOCK, manifest.PENDING}):
            raise StoreError(f"{self.name} exists, and is neither a sharded store nor an empty folder")
        try:
            self._is_new = not folder.exists()
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise StoreError(f"{self.name} cannot be made: {error.strerror}") from None
        with manifest.writing(folder, self._timeout):
            if not (folder / manifest.MANIFEST).exists():
                manifest.commit(folder, manifest.Manifest(self._wanted))

    def discard_if_unused(self) -> None:
        if self._is_new and os.getpid() == self._process and self._folder.exists():
            with suppress(StoreError), manifest.writing(self._folder, 0):
                if not manifest.read_manifest(self._folder).files:
                    shutil.rmtree(self._folder, ignore_errors=True)
            if os.name == "nt" and not (self._folder / manifest.MANIFEST).exists():
                with suppress(OSError):  # The lock could not go while it was open, and stays if another has it open.
                    (self._folder / manifest.LOCK).unlink()
                    self._folder.rmdir()

    def _shards(self) -> Shards:
        """The committed state, all of whose files are there."""
        self._require_open()
        self._create_if_absent()
        while True:
            version = self._version()
            if self._state is None or self._state[0] != version:
                self._release_files()
                self._state = (
                    version,
                    Shards(self._folder, manifest.read_manifest(self._folder), self._readers, self._latest),
                )
            try:
                self._state[1].size()
                return self._state[1]
            except StoreError:
                if self._version() == version:  # Otherwise a write has just replaced the file.
                    raise

    def _latest(self) -> Shards | None:
        """For a node, which outlives the closing of its store, and a fork."""
        if self._is_closed or os.getpid() != self._process:
            return None
        return self._state[1] if self._state and self._state[0] == self._version() else self._shards()

    def _version(self) -> object:
        with suppress(OSError):
            status = (self._folder / manifest.MANIFEST).stat()
            return status.st_ino, status.st_mtime_ns, status.st_size
        return None
