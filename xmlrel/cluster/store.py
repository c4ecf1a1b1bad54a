"""The API of a store, over shards."""

from __future__ import annotations

import os
import shutil
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NoReturn, Unpack

from xmlrel.cluster import manifest, tasks
from xmlrel.cluster.combining import Combiner, ShardedNodeSet
from xmlrel.cluster.runner import Runner
from xmlrel.cluster.scatter import Scatter
from xmlrel.cluster.shards import Shards
from xmlrel.cluster.writing import Draft
from xmlrel.errors import StoreError, UnsupportedError, UsageError
from xmlrel.plan.inference import states_of
from xmlrel.plan.links import DOCUMENTS
from xmlrel.query import outline, tables
from xmlrel.query.arguments import whole_number
from xmlrel.query.execution import Reader
from xmlrel.query.explanation import Plan, explain
from xmlrel.query.hints import missing_names
from xmlrel.query.matching import pattern_nodes
from xmlrel.query.request import Request
from xmlrel.query.results import Node, request_for
from xmlrel.query.tables import Columns, Rows
from xmlrel.reading.finding import Input
from xmlrel.reading.options import ReadOptions
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.writes.loading import ProgressCallback, Shielded
from xmlrel.storage.writes.writer import LoadReport
from xmlrel.store import Document, QueryOptions, Store
from xmlrel.xpath.analysis import type_of


class ShardedStore(Store):
    """Each call reads the manifest afresh, and so sees the last write that was committed."""

    def __init__(self, path: str, *, readonly: bool, timeout: float, shards: int | None, scheduler: Any) -> None:
        if shards is not None and (shards := whole_number("the number of shards", shards)) < 1:
            raise UsageError("a store needs at least one shard")
        self._name, self._folder = path, Path(os.path.realpath(path))
        self._readonly, self._timeout, self._wanted = readonly, timeout, shards
        self._runner = Runner(scheduler)
        self._state: tuple[object, Shards] | None = None
        self._readers: weakref.WeakSet[Reader] = weakref.WeakSet()
        self._process = os.getpid()
        self._is_closed = self._is_new = False
        self._shards()

    @property
    def path(self) -> str:
        return self._name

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

    def explain(self, xpath: str, *, analyze: bool = False, **options: Unpack[QueryOptions]) -> Plan:
        """The plan of the first shard."""
        combiner = self._combiner(self._request(xpath, options))
        scatter = combiner.scatter
        if not scatter.files:
            raise StoreError("the store has no documents")
        with scatter.shards.reader(shard := scatter.files[0]).run(
            scatter.request_for(shard, combiner.checked)
        ) as execution:
            plan = explain(execution, analyze)
        reason = f"{plan.reason}; this is the plan of the first of {len(scatter.files)} shards"
        return replace(plan, reason=reason, hints=missing_names(combiner.checked, scatter.shards.catalog))

    def match(self, pattern: str, **options: Unpack[QueryOptions]) -> Rows[tuple[Node, ...]]:
        combiner = self._combiner(self._request(pattern, options))
        scatter = combiner.scatter
        names = [node.name for node in pattern_nodes(scatter.request, scatter.shards.catalog)]
        items = scatter.merged(tasks.tuples, dict.fromkeys(scatter.files, combiner.checked))
        return Rows(names, (tuple(scatter.node(shard, row) for row in rows) for shard, (_, rows) in items))

    def paths(self, *, depth: int | None = None, name: str | None = None) -> list[outline.PathSummary]:
        shards = self._shards()

        def samples(pathid: int) -> list[str]:
            found: dict[str, None] = {}
            for shard, local in shards.homes[pathid][: outline.SAMPLES]:
                with shards.reader(shard).database.snapshot() as snapshot:
                    found |= dict.fromkeys(outline.sample_values(snapshot, local))
            return list(found)[: outline.SAMPLES]

        return list(outline.outline(shards.catalog, samples, depth, name))

    def docs(self) -> list[Document]:
        return [Document(entry.name, entry.elements, entry.source) for entry in self._shards().manifest.documents]

    def table(
        self,
        rows: str,
        columns: Columns | None = None,
        *,
        into: str | None = None,
        replace: bool = False,
        **options: Unpack[QueryOptions],
    ) -> Any:
        if into is not None:
            self._refuse("hold a table", "write the rows as CSV or JSON instead")
        combiner = self._combiner(self._request(rows, options))
        scatter, catalog = combiner.scatter, combiner.scatter.shards.catalog
        tables.require_nodes(combiner.checked)
        paths = states_of(catalog, DOCUMENTS, combiner.checked)
        specs = tables.column_specs(columns or ()) or tables.default_columns(
            catalog, paths, scatter.shards.count_branches
        )
        for spec in specs:
            scatter.request.checked(catalog, spec.xpath)

        def records() -> Iterator[dict[str, Any]]:
            warn = tables.warn_once(specs)
            for _, (_, record, several) in scatter.merged(tasks.records, local, specs):
                for index in several:
                    warn(index)
                yield record

        local = combiner.localize(combiner.checked)
        return Rows([spec.name for spec in specs], records())

    def sql(self, *_: Any, **__: Any) -> NoReturn:
        self._refuse("run SQL", "each shard is an ordinary store, and can be asked alone")

    def export(self, document: str | Document | None, binary_file: IO[bytes]) -> None:
        shards = self._shards()
        entry = shards.find(None if document is None else str(document))
        Store(shards.reader(entry.shard).database).export(entry.name, binary_file)

    def remove(self, document: str | Document) -> None:
        with self._draft() as draft:
            draft.remove(self._shards().find(str(document)))

    def check(self) -> list[str]:
        shards = self._shards()
        if not shards.manifest.files:
            return []
        self._runner.prepare(shards.size())
        futures = {shard: self._runner.submit(tasks.check, shards.path(shard)) for shard in shards.manifest.files}
        problems = []
        for shard, future in futures.items():
            (own, documents), _ = self._runner.result(future)
            listed = [(e.docid, e.name, e.order, e.maxorder, e.elements) for e in shards.manifest.files[shard]]
            if listed != [document[:5] for document in documents]:
                own.append("its documents are not those that the manifest lists")
            problems += [f"{shard}: {problem}" for problem in own]
        return problems

    def transaction(self) -> NoReturn:
        self._refuse("group writes", "each load or removal is atomic by itself")

    def _edit(self, *_: Any, **__: Any) -> NoReturn:
        self._refuse("be edited in place", "export the document, change it, and load it with --replace")

    def _refuse(self, action: str, advice: str) -> NoReturn:
        raise UnsupportedError(f"a sharded store cannot {action}; {advice}")

    def _catalog(self) -> Catalog:
        return self._shards().catalog

    def _request(self, xpath: str, options: QueryOptions) -> Request:
        return request_for(None, xpath, **options)

    def _answer(self, request: Request) -> Any:
        combiner = self._combiner(request)
        if type_of(combiner.checked) != "node-set":
            return combiner.value(combiner.checked)
        return ShardedNodeSet(lambda: self._combiner(request), request)

    def _combiner(self, request: Request) -> Combiner:
        return Combiner(Scatter(self._shards(), self._runner, request))

    def _load(
        self,
        inputs: list[Input],
        options: ReadOptions,
        replace: bool,
        skip_bad: bool,
        progress: ProgressCallback | None,
    ) -> LoadReport:
        with Shielded(progress) as tell, self._draft() as draft:
            report = draft.load(self._runner, inputs, options, replace, skip_bad, tell)
        self._is_new = False
        return report

    @contextmanager
    def _draft(self) -> Iterator[Draft]:
        if self._readonly:
            raise StoreError(f"{self._name} was opened read-only")
        self._require_open()
        self._create_if_absent()
        with manifest.writing(self._folder, self._timeout):
            current = self._shards().manifest
            yield (draft := Draft(self._folder, replace(current, shards=self._wanted or current.shards)))
            finished = draft.finish()
            if manifest.read_manifest(self._folder) != current:
                raise StoreError(f"{self._name} was changed by a writer that its lock did not stop; try again")
            manifest.commit(self._folder, finished)
            self._release_files()

    def _release_files(self) -> None:
        """Windows cannot delete a replaced shard while it is open."""
        for reader in list(self._readers):
            reader.database.release()

    def _require_open(self) -> None:
        if self._is_closed:
            raise StoreError(f"{self._name} is closed")
        if os.getpid() != self._process:
            raise StoreError(f"{self._name} was opened before a fork; open it again in this process")

    def _create_if_absent(self) -> None:
        folder = self._folder
        if self._wanted is None or self._readonly or (folder / manifest.MANIFEST).exists():
            return
        if folder.exists() and (not folder.is_dir() or set(os.listdir(folder)) - {manifest.LOCK, manifest.PENDING}):
            raise StoreError(f"{self._name} exists, and is neither a sharded store nor an empty folder")
        try:
            self._is_new = not folder.exists()
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise StoreError(f"{self._name} cannot be made: {error.strerror}") from None
        with manifest.writing(folder, self._timeout):
            if not (folder / manifest.MANIFEST).exists():
                manifest.commit(folder, manifest.Manifest(self._wanted))

    def _discard_if_unused(self) -> None:
        if self._is_new and os.getpid() == self._process and self._folder.exists():
            with suppress(StoreError), manifest.writing(self._folder, 0):
                if not manifest.read_manifest(self._folder).documents:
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
                self._state = (version, Shards(self._folder, manifest.read_manifest(self._folder), self._readers))
            try:
                self._state[1].size()
                return self._state[1]
            except StoreError:
                if self._version() == version:  # Otherwise a write has just replaced the file.
                    raise

    def _version(self) -> object:
        with suppress(OSError):
            status = (self._folder / manifest.MANIFEST).stat()
            return status.st_ino, status.st_mtime_ns, status.st_size
        return None
