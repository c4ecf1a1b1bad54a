"""Run a plan on one snapshot, with the engine that suits it.

The SQL compiler and the stream engine are imported when first needed, since most commands need at most one.
"""

from __future__ import annotations

import json
import sqlite3
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import chain, count, islice
from typing import TYPE_CHECKING, Any, Protocol

from xmlrel.errors import StaleError, UnsupportedError
from xmlrel.model import Row
from xmlrel.plan.costs import Costs, as_strings
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.plan.nodes import Column, Count, Output, Route, paths_of
from xmlrel.plan.notes import Notes
from xmlrel.plan.scans import nodes_read
from xmlrel.query.planner import Planner, Prepared, within_the_stack
from xmlrel.query.request import Request
from xmlrel.sql import helpers
from xmlrel.storage.file.database import Database, Snapshot
from xmlrel.storage.reads.lookups import are_indexed_whole, estimate_hits
from xmlrel.xpath.analysis import in_same_context, kind_of, type_of
from xmlrel.xpath.syntax import LAST, Expr, Literal, Scalar, Variable
from xmlrel.xpath.values import to_string

if TYPE_CHECKING:
    from xmlrel.sql.statements import Statement
    from xmlrel.storage.fulltext.node_matches import MatchEstimate
    from xmlrel.stream.expressions import ExpressionCompiler
    from xmlrel.stream.pipelines import Scope
    from xmlrel.stream.positions import Focus

_FEW = 1_000
"""A limit up to this may be streamed: that gives the first row sooner than SQL, and each later one more slowly."""
_WORTH_STREAMING = 3_000
"""When few results are wanted, the estimated cost of SQL's first row above which the stream engine is used."""
_BLOCK = 256
"""Texts fetched at once. More spares calls, and reads further ahead of what may be wanted."""
_SMALL_SCAN = 100_000
"""The nodes that the stream engine reads in less time than importing the SQL compiler takes."""
_UNKNOWN_WORDS = 0.02
"""The part of the nodes guessed to have words that are known only when the query runs."""
_lookups = count()
_scans = count()
RowPositions = Iterable[tuple[int, int]]
"""The position and the size for each row of a table, where one file has only some of the rows."""


class QueryLinter(Protocol):
    def traps(self, request: Request, *, has_run: bool) -> list[str]: ...


class Reader:
    """A store as queries see it: its database, and the plans made for it."""

    def __init__(self, database: Database) -> None:
        self.database, self.planner = database, Planner()
        self.adviser: Callable[[], QueryLinter | None] = lambda: None
        """A weak reference to what finds the traps in a node's queries. A shard has none."""

    @contextmanager
    def run(self, request: Request) -> Iterator[Execution]:
        with self.database.snapshot() as snapshot, within_the_stack():
            if request.numbering not in (None, snapshot.numbering):
                raise stale_node()
            yield Execution(snapshot, request, self.planner.prepare(snapshot, request))


def stale_node() -> StaleError:
    return StaleError("this node was read before the store was edited; query for it again")


class Execution:
    """One request on one snapshot. It chooses the engine for each form of answer, and runs it."""

    def __init__(self, snapshot: Snapshot, request: Request, prepared: Prepared) -> None:
        self.snapshot, self.request, self.prepared = snapshot, request, prepared
        self.plan = prepared.plan
        self.reason = "it was asked for"
        """Why the stream engine was last chosen."""
        self.delegated = Notes()
        self._wants_sql = False

    @cached_property
    def costs(self) -> Costs:
        snapshot, strings = self.snapshot, self.request.strings

        def hits(paths: Paths, values: Sequence[Literal | Variable]) -> int:
            return estimate_hits(snapshot, paths, as_strings(values, strings))

        return Costs(snapshot.catalog, hits, partial(are_indexed_whole, snapshot), self._word_hits)

    def _word_hits(self, paths: Paths, words: Expr) -> MatchEstimate | None:
        from xmlrel.storage.fulltext.node_matches import IndexMatcher, MatchEstimate, is_indexable
        from xmlrel.words.syntax import parse

        if not is_indexable(self.snapshot.catalog, paths):
            return None
        estimate = partial(IndexMatcher(self.snapshot).estimate, paths)
        if isinstance(words, Literal):
            return estimate(parse(to_string(words.value)))
        # The plan will serve a variable's later values too, which the index may answer though it cannot answer this.
        some = self.snapshot.catalog.count(paths) * _UNKNOWN_WORDS
        known = estimate(parse(self.request.strings[words.name])) if isinstance(words, Variable) else None
        return known or MatchEstimate(some, some, 0)

    @cached_property
    def _spares_import(self) -> bool:
        is_one_of_many = self.prepared.is_one_of_many and self.request.engine == "auto"
        return is_one_of_many or self._is_early_lookup or self._is_early_scan

    @cached_property
    def _is_early_scan(self) -> bool:
        """A command runs a query or two, so the first small scans of a process are done without the SQL compiler."""
        if self.request.engine != "auto" or self.request.context or self._wants_sql or "sqlalchemy" in sys.modules:
            return False
        return nodes_read(self.snapshot.catalog, self.plan) < _SMALL_SCAN and next(_scans) < 2

    def as_when_warm(self) -> None:
        """Choose the engine as a process does that has run many scans."""
        self._wants_sql = True

    @cached_property
    def _is_early_lookup(self) -> bool:
        """Importing the SQL compiler takes as long as a hundred streamed look-ups, so that many are done without it."""
        if self.request.engine != "auto":
            return False
        return "sqlalchemy" not in sys.modules and self.costs.is_lookup(self.plan) and next(_lookups) < 100

    @property
    def paths(self) -> Paths:
        """Those that the result's nodes can have."""
        return paths_of(self.plan, self.prepared.context or DOCUMENTS)

    def value(self) -> Scalar | None:
        """Of a plan that gives one value at most."""
        kind = type_of(self.plan)
        if statement := self.statement("rows"):
            return helpers.from_item(self._execute(statement).fetchone()[0])  # type: ignore[no-any-return]
        engine, scope, focus = self.stream()
        return engine.convert(self.plan, scope, kind)(focus)  # type: ignore[no-any-return]

    def count(self) -> int:
        if type_of(self.plan) == "item":
            return int(self.value() is not None)
        if statement := self.statement("count"):
            return int(self._execute(statement).fetchone()[0])
        engine, scope, focus = self.stream()
        return int(engine.convert(Count(self.plan), scope, "number")(focus))

    def rows(self, limit: int | None = None) -> Iterator[Row]:
        if statement := self.statement("rows", limit):
            return self._execute(statement, limit)
        engine, scope, focus = self.stream(limit)
        return islice(engine.nodes.compile(self.plan, scope)(focus), limit)

    def items(self, limit: int | None = None) -> Iterator[Scalar]:
        """The values of a plan that gives no nodes."""
        if type_of(self.plan) != "sequence":
            return islice(() if (value := self.value()) is None else (value,), limit)
        if statement := self.statement("rows", limit):
            values = chain.from_iterable(self._execute(statement, limit))
            return values if kind_of(self.plan) in ("untyped", "string") else map(helpers.from_item, values)
        engine, scope, focus = self.stream(limit)
        return islice(engine.convert(self.plan, scope, "sequence")(focus), limit)

    def text_blocks(self, limit: int | None = None) -> Iterator[Iterator[str]]:
        """String values, in blocks that can be chained without running any Python code for each."""
        if type_of(self.plan) != "node-set":
            return iter((map(to_string, self.items(limit)),))
        if statement := self.statement("texts", limit):
            cursor = self._execute(statement, limit)
            return map(chain.from_iterable, iter(lambda: cursor.fetchmany(_BLOCK), []))
        engine, scope, focus = self.stream(limit)
        texts = map(engine.navigator.string_value, islice(engine.nodes.compile(self.plan, scope)(focus), limit))
        return (iter((text,)) for text in texts)

    def cells(
        self, columns: Sequence[Column], on_several: Callable[[int], None], places: RowPositions | None = None
    ) -> Iterator[list[Any]]:
        """For each node, each column's value. `on_several` is told of a column that matched several nodes."""
        self.as_when_warm()  # The columns are no part of the plan's estimate.
        if places is None and (statement := self.statement(columns)):
            return _decoded(self._execute(statement), columns, on_several)
        from xmlrel.stream.cells import cell_reader
        from xmlrel.stream.expressions import ExpressionCompiler
        from xmlrel.stream.positions import numbered

        engine, scope, focus = self.stream()
        nodes = engine.nodes.compile(self.plan, scope)
        walks = bool(self.request.context) or self._is_early_lookup
        per_row = ExpressionCompiler(self.snapshot, self.costs, self.request.strings, None, None, walks, focus[0], True)
        read = cell_reader(per_row, nodes, columns, on_several)
        if places is not None:
            return (read((row, *place)) for row, place in zip(nodes(focus), places, strict=False))
        needs_size = any(LAST in in_same_context(column.plan) for column in columns)
        return map(read, numbered(lambda: nodes(focus), needs_size))

    def statement(self, output: Output | Sequence[Column], limit: int | None = None) -> Statement | None:
        """The statement to run, or None if the stream engine is to answer."""
        engine = self.request.engine
        if engine == "stream" or self._spares_import:
            return None
        compiled = self._compiled(self.plan, output)
        if isinstance(compiled, str):
            if engine == "sql":
                raise UnsupportedError(f"the SQL engine cannot answer this: {compiled}. Use `engine='auto'`")
            self.reason = compiled
        elif engine == "auto" and compiled.repeats:
            self.reason = compiled.repeats
        elif engine == "auto" and limit is not None and limit <= _FEW and compiled.setup > _WORTH_STREAMING:
            self.reason = "few results are wanted, and SQL would find them all before giving the first"
        else:
            return compiled
        return None

    def stream(self, limit: int | None = None) -> tuple[ExpressionCompiler, Scope, Focus]:
        from xmlrel.stream.expressions import ExpressionCompiler
        from xmlrel.stream.pipelines import NO_FOCUS, Scope

        def delegate(part: Expr) -> Callable[[], Iterator[Row]] | None:
            compiled = self._compiled(part, "rows")
            if (
                isinstance(compiled, str)
                or compiled.repeats
                or (limit is not None and compiled.setup > _WORTH_STREAMING)
            ):
                return None
            self.delegated.merge(compiled.notes, "in SQL: ")
            return lambda: self._execute(compiled)

        request, prepared = self.request, self.prepared
        to_sql = delegate if request.engine == "auto" and not self._spares_import else None
        prefers_walks = bool(request.context) or self._is_early_lookup
        engine = ExpressionCompiler(
            self.snapshot, self.costs, request.strings, prepared.docids, to_sql, prefers_walks, request.context
        )
        focus = NO_FOCUS if request.context is None else (request.context, 1, 1)
        return engine, Scope(prepared.context, is_outermost=True), focus

    def parameters(self, statement: Statement) -> dict[str, Any]:
        parameters = statement.parameters
        if statement.variables:
            strings = self.request.strings
            parameters = parameters | {parameter: strings[name] for name, parameter in statement.variables.items()}
        if "snapshot" in parameters:
            parameters = parameters | {"snapshot": helpers.attach(self.snapshot)}
        if self.request.context:
            parameters = parameters | dict(zip(statement.context, self.request.context, strict=False))
        return parameters

    def _compiled(self, plan: Expr, output: Output | Sequence[Column]) -> Statement | str:
        prepared = self.prepared
        # A prefix of a route is a new object each time, and is known by its last hop.
        key = (plan.hops[-1] if isinstance(plan, Route) else id(plan), output) if isinstance(output, str) else None
        if key in prepared.statements:
            return prepared.statements[key]
        from xmlrel.sql.statements import compile_statement

        compiled: Statement | str
        try:
            compiled = compile_statement(
                self.snapshot, self.costs, plan, output, docids=prepared.docids, context=prepared.context
            )
        except UnsupportedError as error:
            compiled = str(error)
        if key is not None:
            prepared.statements[key] = compiled
        return compiled

    def _execute(self, statement: Statement, limit: int | None = None) -> sqlite3.Cursor:
        helpers.register(self.snapshot.connection)
        sql = statement.sql if limit is None else f"{statement.sql} LIMIT {limit:d}"
        return self.snapshot.execute(sql, self.parameters(statement))


def _decoded(
    cursor: sqlite3.Cursor, columns: Sequence[Column], on_several: Callable[[int], None]
) -> Iterator[list[Any]]:
    kinds = [type_of(column.plan) for column in columns]
    lists = [i for i, column in enumerate(columns) if column.is_list and kinds[i] in ("node-set", "sequence")]
    readers = [(i, json.loads) for i in lists] + [
        (i, helpers.from_item) for i, k in enumerate(kinds) if k != "node-set" and i not in lists
    ]
    width = len(columns)
    for row in cursor:
        cells = list(row[:width])
        for index, read in readers:
            cells[index] = read(cells[index])
        if any(row[width:]):
            for index, has_several in enumerate(row[width:]):
                if has_several:
                    on_several(index)
        yield cells
