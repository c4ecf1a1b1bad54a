"""The Python API. Each method checks its arguments and hands over to the back end, or to a feature written for any."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import IO, TYPE_CHECKING, Any, Self, TypedDict, Unpack, final, overload

from xmlrel.backends import features
from xmlrel.backends.protocol import Backend
from xmlrel.backends.protocol import Document as Document
from xmlrel.errors import TrapWarning, UsageError
from xmlrel.lint.linter import Linter
from xmlrel.query import columns as tables
from xmlrel.query import outline
from xmlrel.query.arguments import string, whole_number
from xmlrel.query.columns import Columns
from xmlrel.query.request import Request
from xmlrel.query.results import Node, Result, Variables, request_for
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.database import Database, Parameters
from xmlrel.tables.rows import Rows

if TYPE_CHECKING:
    from contextlib import _GeneratorContextManager

    from xmlrel.editing.edits import EditJob
    from xmlrel.editing.merge.apply import MergeReport
    from xmlrel.loading.single_file import ProgressCallback
    from xmlrel.query.explanation import Plan
    from xmlrel.query.rewriting import Rewrite
    from xmlrel.reading.sources.discover import Loadable
    from xmlrel.search.hits import Hit
    from xmlrel.storage.writes.writer import LoadReport
    from xmlrel.tables.distribution import Distribution
    from xmlrel.tables.normalize.schema import LinkedTable
    from xmlrel.tables.pivot import Pivots
    from xmlrel.web.server import Server


class QueryOptions(TypedDict, total=False):
    """The keyword arguments of `Store.query`, which every method that takes an XPath shares."""

    namespaces: Mapping[str, str] | None
    variables: Variables | None
    documents: str | Document | Iterable[str | Document] | None
    engine: str
    strict_namespaces: bool


@final
class Store:
    """An XML store, in one file or in shards. Get one from `xmlrel.open`."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self._adviser = backend, Linter(backend)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.path}>"

    @property
    def path(self) -> str:
        return self._backend.name

    def close(self) -> None:
        self._backend.close()

    def load(
        self,
        source: Loadable | Iterable[Loadable],
        *,
        name: str | None = None,
        replace: bool = False,
        include: str | Iterable[str] = (),
        skip_bad: bool = False,
        encoding: str | None = None,
        dtd: str | os.PathLike[str] | None = None,
        ignore_dtd: bool = False,
        repair: bool = False,
        multi: bool = False,
        recover: bool = False,
        xinclude: bool = False,
        external_entities: bool = False,
        strip_space: bool = False,
        drop: str | Iterable[str] = (),
        split: str | None = None,
        split_size: int | None = None,
        sync: bool = False,
        dry_run: bool = False,
        progress: ProgressCallback | None = None,
    ) -> LoadReport:
        """Load a file, folder, glob or archive, bytes, a binary file, or a list of those: all of it, or nothing.

        With `sync`, load only what is new or changed, and remove the documents whose files have gone from the sources.
        With `split`, cut each document between those records, into documents of about `split_size` bytes.
        """
        from xmlrel.loading.workflow import LoadRequest
        from xmlrel.reading.options import read_options
        from xmlrel.reading.sources.discover import find_inputs
        from xmlrel.reading.sync.diff import find_scope

        try:
            options = read_options(
                include,
                encoding,
                dtd,
                drop,
                split,
                split_size,
                ignore_dtd=ignore_dtd,
                repair=repair,
                multi=multi,
                recover=recover,
                xinclude=xinclude,
                external_entities=external_entities,
                strip_space=strip_space,
            )
            inputs, scope = find_scope(source, name) if sync else (find_inputs(source, name), None)
            order = LoadRequest(inputs, options, replace, skip_bad, scope, bool(dry_run), is_named=name is not None)
            report = self._backend.load(order, progress)
            report.add_notes(options.unused_drops(report.dropped) if report.documents else ())
        except BaseException:
            self._backend.discard_if_unused()
            raise
        if dry_run:
            self._backend.discard_if_unused()
        return report

    def stale_tables(self) -> list[str]:
        """The tables that were made with `into` before the last change to the documents."""
        return self._backend.stale_tables()

    def query(
        self,
        xpath: str,
        *,
        namespaces: Mapping[str, str] | None = None,
        variables: Variables | None = None,
        documents: str | Document | Iterable[str | Document] | None = None,
        engine: str = "auto",
        strict_namespaces: bool = False,
    ) -> Result | Any:
        """Evaluate an XPath. The result is a lazy NodeSet or Values, a float, a str or a bool."""
        options = QueryOptions(namespaces=namespaces, variables=variables, documents=documents, engine=engine)
        request = self._request(xpath, options | {"strict_namespaces": strict_namespaces})
        answer = self._backend.answer(request)
        self._warn(request, has_run=True)
        return answer

    def explain(self, xpath: str, *, analyze: bool = False, **options: Unpack[QueryOptions]) -> Plan:
        """Tell how a query would be answered. With `analyze`, run each step of it too."""
        with self._backend.run(self._warn(self._request(xpath, options))) as run:
            return run.explain(analyze)

    def hints(self, xpath: str, **options: Unpack[QueryOptions]) -> list[str]:
        """A line for each name in an XPath that the store does not have, with the nearest that it has."""
        from xmlrel.query.hints import missing_names

        catalog = self._catalog()
        return missing_names(self._request(xpath, options).checked(catalog), catalog)

    def match(self, pattern: str, **options: Unpack[QueryOptions]) -> Rows[tuple[Node, ...]]:
        """Yield every embedding of a twig, as a tuple with a node for each of its steps."""
        request = self._warn(self._request(pattern, options))
        return Rows.from_headed(features.matches_with_header(self._backend, request))

    def rewrite(self, xpath: str, **options: Unpack[QueryOptions]) -> Rewrite:
        """Return a shorter query that gives the same answer on the documents that the store has now."""
        from xmlrel.query.rewriting import rewrite_for_store

        return rewrite_for_store(self._catalog(), self._request(xpath, options))

    def paths(
        self,
        *,
        depth: int | None = None,
        name: str | None = None,
        only: str | Iterable[str] | None = None,
        samples: bool = True,
    ) -> outline.Outline:
        """The element and attribute paths, or `only` those, with counts and sample values, down to `depth` levels."""
        return features.summarize_paths(self._backend, depth, name, only, samples)

    def docs(self) -> list[Document]:
        """The documents, in load order."""
        return self._backend.documents()

    @overload
    def table(
        self,
        rows: str,
        columns: Columns | None = None,
        *,
        flatten: bool = False,
        pivot: Pivots | None = None,
        types: bool | Mapping[str, str] = False,
        limit: int | None = None,
        into: None = None,
        replace: bool = False,
        **options: Unpack[QueryOptions],
    ) -> Rows[dict[str, Any]]: ...

    @overload
    def table(
        self,
        rows: str,
        columns: Columns | None = None,
        *,
        flatten: bool = False,
        pivot: Pivots | None = None,
        types: bool | Mapping[str, str] = False,
        limit: int | None = None,
        into: str,
        replace: bool = False,
        **options: Unpack[QueryOptions],
    ) -> int: ...

    @overload
    def table(
        self,
        rows: str,
        columns: Columns | None = None,
        *,
        flatten: bool = False,
        pivot: Pivots | None = None,
        types: bool | Mapping[str, str] = False,
        limit: int | None = None,
        into: str | None,
        replace: bool = False,
        **options: Unpack[QueryOptions],
    ) -> Any: ...

    def table(
        self,
        rows: str,
        columns: Columns | None = None,
        *,
        flatten: bool = False,
        pivot: Pivots | None = None,
        types: bool | Mapping[str, str] = False,
        limit: int | None = None,
        into: str | None = None,
        replace: bool = False,
        **options: Unpack[QueryOptions],
    ) -> Rows[dict[str, Any]] | int:
        """Yield a dict for each node that `rows` matches. `columns` is `{"NAME": "XPATH"}` or `["NAME=XPATH"]`.

        `flatten` adds a column for every value under the row, and each `pivot`, `(ITEMS, KEY, VALUE)`, one for each
        distinct key. `types` finds each column's type; a dict states some of them. With `into`, write the rows to
        a table of that name in the store instead, and return how many they were.
        """
        from xmlrel.tables.assembly import ColumnRequest
        from xmlrel.tables.build import make_table
        from xmlrel.tables.pivot import columns_to_lint, pivots_of

        layout, limit = (
            ColumnRequest(tables.column_specs(columns or ()), bool(flatten), pivots_of(pivot)),
            _limit(limit),
        )
        suspects = [*layout.named, *(spec for each in layout.pivots for spec in columns_to_lint(each))]
        request = self._warn(self._request(rows, options), suspects)
        return make_table(self._backend, request, layout, False if types is None else types, limit, into, replace)

    def normalize(
        self, to: str | os.PathLike[str], *, format: str | None = None, raw_cells: bool = False
    ) -> list[LinkedTable]:
        """Write the whole store as linked, typed tables: a new SQLite file, or a folder of "csv" or "parquet" files."""
        from xmlrel.tables.normalize.write import normalize

        with self._backend.run(self._request("/", {})) as run:
            return normalize(run, self.path, to, format, raw_cells)

    def values(self, xpath: str, *, limit: int | None = None, **options: Unpack[QueryOptions]) -> Rows[dict[str, Any]]:
        """Yield each distinct string `value` with its `count`: the most frequent first, and ties by value."""
        limit, request = _limit(limit), self._warn(self._request(xpath, options))
        return Rows.from_headed(features.counts_with_header(self._backend, request, limit))

    def distribution(self, xpath: str, *, limit: int | None = 100_000, **options: Unpack[QueryOptions]) -> Distribution:
        """The commonest of the first `limit` string values, or their histogram if they are numbers or dates."""
        from xmlrel.tables.distribution import distribution

        limit, request = _limit(limit), self._warn(self._request(xpath, options))
        return distribution(features.text_pieces(self._backend.answer(request), limit), limit)

    def search(
        self,
        words: str,
        *,
        within: str | None = None,
        in_: str | None = None,
        limit: int | None = None,
        **options: Unpack[QueryOptions],
    ) -> Rows[Hit]:
        """Yield the texts and attribute values that have the words, best first.

        With `within`, or `in_`, the nodes of that XPath are the hits, and the words may be anywhere inside one.
        """
        from xmlrel.search.hits import hits_with_header

        if within is not None and in_ is not None:
            raise UsageError("within and in_ are two names of one argument; give only one")
        xpath = in_ if within is None else within
        request = self._request("/", options) if xpath is None else self._warn(self._request(xpath, options))
        notes: list[str] = []
        words, limit = string("what to search for", words), _limit(limit)
        hits: Rows[Hit] = Rows.from_headed(
            hits_with_header(self._backend, request, words, xpath is not None, limit, notes)
        )
        hits.notes = notes
        return hits

    def index(self, *, drop: bool = False) -> bool:
        """Build the word index afresh, or drop it. Return whether there was one before."""
        return self._backend.index(bool(drop))

    def sql(self, statement: str, parameters: Parameters = ()) -> Rows[dict[str, Any]]:
        """Run SQL that only reads, with the XPath helper functions at hand. Yield a dict for each row."""
        from xmlrel.query.direct_sql import run_sql

        return Rows.from_headed(run_sql(self._backend.single_file("sql").database, statement, parameters))

    def export(
        self,
        document: str | Document | None = None,
        binary_file: IO[bytes] | str | os.PathLike[str] | None = None,
        *,
        to: str | os.PathLike[str] | None = None,
        cdata: str | Iterable[str] = (),
    ) -> list[str]:
        """Write a document as UTF-8 to a binary file or a path. With None, write the only one.

        With `to`, write every document under its name in that folder, or just the one named. The text of the
        elements named in `cdata` is written as CDATA. Return the paths of the files that were made.
        """
        from xmlrel.export.documents import export

        return export(self._backend, None if document is None else str(document), binary_file, to, cdata)

    def remove(self, document: str | Document) -> None:
        """Drop a document, or all the pieces of one that was split."""
        from xmlrel.export.join_pieces import remove

        remove(self._backend, str(document))

    def check(self) -> list[str]:
        """Verify the whole store, and return its problems: none, if it is sound."""
        return self._backend.check()

    def serve(
        self,
        *,
        port: int | None = None,
        host: str = "127.0.0.1",
        open_browser: bool = True,
        time_limit: float = 30,
        wait: bool = True,
    ) -> Server:
        """Show the store in a browser: print the address, and go on until Ctrl-C.

        Without `wait`, return the running server at once. It has the `url`, and `close()` ends it.
        """
        from xmlrel.web.server import Server

        self._catalog()  # A store that cannot be read is reported here, and not on the page.
        server = Server(self.path, host, port, time_limit)
        if open_browser:
            server.open_browser()
        if wait:
            with server, suppress(KeyboardInterrupt):
                print(server.url, flush=True)
                server.wait()
        return server

    def transaction(self) -> _GeneratorContextManager[None]:
        """Group edits, loads and removals, so that all of them happen or none does."""
        return _transaction(self._backend.single_file("transaction").database)

    def insert(
        self,
        xpath: str,
        xml: str | bytes,
        *,
        position: str = "last",
        dry_run: bool = False,
        **options: Unpack[QueryOptions],
    ) -> int:
        """Insert markup first or last in each match, or before or after it. Return how many matched."""
        from xmlrel.editing.edits import POSITIONS, each
        from xmlrel.editing.fragments import markup_text

        if position not in POSITIONS:
            raise UsageError(f"the position is one of {', '.join(POSITIONS)}, not {position!r}")
        markup = markup_text(xml)
        return self._edit(xpath, options, dry_run, each(lambda editor, node: editor.insert(node, markup, position)))

    def replace(self, xpath: str, xml: str | bytes, *, dry_run: bool = False, **options: Unpack[QueryOptions]) -> int:
        """Put markup in the place of each match. Return how many matched."""
        from xmlrel.editing.edits import each
        from xmlrel.editing.fragments import markup_text

        markup = markup_text(xml)
        return self._edit(xpath, options, dry_run, each(lambda editor, node: editor.replace(node, markup)))

    def delete(self, xpath: str, *, dry_run: bool = False, **options: Unpack[QueryOptions]) -> int:
        """Delete each match. Return how many matched."""
        from xmlrel.editing.edits import Editor, each

        return self._edit(xpath, options, dry_run, each(Editor.delete))

    def set(
        self,
        xpath: str,
        value: str,
        *,
        attribute: str | None = None,
        expr: bool = False,
        dry_run: bool = False,
        **options: Unpack[QueryOptions],
    ) -> int:
        """Make `value` the text of each match or, with `attribute`, that attribute's value. Return how many matched.

        With `expr`, `value` is an XPath, computed from each match before any is changed.
        """
        from xmlrel.editing.edits import setting

        job = setting(value, attribute, expr)
        return self._edit(xpath, options, dry_run, job, [tables.ColumnSpec("value", value, False)] if expr else [])

    def rename(self, xpath: str, name: str, *, dry_run: bool = False, **options: Unpack[QueryOptions]) -> int:
        """Give each matching element or attribute another name. Return how many matched."""
        from xmlrel.editing.edits import renaming

        return self._edit(xpath, options, dry_run, renaming(name))

    def merge(
        self,
        source: Loadable | Iterable[Loadable],
        *,
        records: str,
        key: str | Iterable[str],
        deleted: str | None = None,
        dry_run: bool = False,
        **options: Any,
    ) -> MergeReport:
        """Replace the stored records that have the keys of the source's, and append the others: all, or nothing.

        `key` is an XPath, or a list of them that make one compound key. `deleted` gives keys in the source whose
        records are to go; for a compound key, it gives elements from which the parts are read. The options are those
        of `query`, and those of `load` that say how a source is read.
        """
        from xmlrel.backends.scratch import scratch_file
        from xmlrel.editing.merge.apply import merge
        from xmlrel.editing.merge.keys import checked_key

        reader = self._backend.single_file("edit")
        asking: Any = {name: options.pop(name) for name in QueryOptions.__annotations__ if name in options}
        request, parts = self._request(records, asking), checked_key(key)
        options.update(split=None, split_size=None)  # Cuts in the source would hide parts of it from the XPaths.
        with scratch_file() as updates:
            Store(updates).load(source, **options)
            return merge(reader, updates.reader, request, parts, deleted, dry_run)

    def _catalog(self) -> Catalog:
        with self._backend.survey() as survey:
            return survey.catalog

    def _request(self, xpath: str, options: QueryOptions) -> Request:
        return request_for(self._backend.reader, xpath, **options)

    def _edit(
        self, xpath: str, options: QueryOptions, dry_run: bool, job: EditJob, columns: Sequence[tables.ColumnSpec] = ()
    ) -> int:
        from xmlrel.editing.edits import run

        reader = self._backend.single_file("edit")
        request = self._warn(self._request(xpath, options), columns, depth=4)
        return run(reader, request, job, dry_run, [column.xpath for column in columns])

    def _warn(
        self, request: Request, columns: Sequence[tables.ColumnSpec] = (), *, has_run: bool = False, depth: int = 3
    ) -> Request:
        """Warn of the request's traps, in the name of the caller `depth` frames up."""
        for message in self._adviser.traps(request, columns, has_run=has_run):
            warnings.warn(message, TrapWarning, stacklevel=depth)
        return request


def _limit(limit: int | None) -> int | None:
    if limit is not None and (limit := min(whole_number("a limit", limit), sys.maxsize)) < 0:
        raise UsageError("a limit cannot be negative")
    return limit


@contextmanager
def _transaction(database: Database) -> Iterator[None]:
    with database.transaction():
        yield
