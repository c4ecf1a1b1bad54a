"""Compile node-sets to pipelines of stages, each from rows to rows."""

import heapq
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import chain, groupby, islice
from operator import itemgetter

from xmlrel.model import ORDER, PATHID, Row
from xmlrel.plan.costs import Costs
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.plan.nodes import ById, Join, NodeVariable, Route, Slice, paths_of
from xmlrel.plan.notes import Notes
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.documents import named_in_query
from xmlrel.storage.reads.lookups import document_reader, id_owners
from xmlrel.stream import axes, spill
from xmlrel.stream.hops import Hops
from xmlrel.stream.joins import Rows
from xmlrel.stream.pipelines import Delegate, Pipeline, Scalars, Scope
from xmlrel.stream.positions import Focus, Test, apply_predicates, numbered
from xmlrel.stream.sharing import Sharing
from xmlrel.stream.value_join import ValueJoin
from xmlrel.xpath.analysis import in_same_context, type_of, uses_position
from xmlrel.xpath.functions import tokens
from xmlrel.xpath.syntax import (
    ALL_DOCUMENTS,
    LAST,
    Context,
    Current,
    Documents,
    Expr,
    Filter,
    ForEach,
    If,
    Literal,
    Nodes,
    Root,
    SetOperation,
    Union,
    Variable,
)
from xmlrel.xpath.values import to_string

_IDS_AT_ONCE = 1_000
"""IDs looked up by one statement. More spares statements, and holds more IDs and their rows in memory."""
_NAMES = 256
"""Names whose documents are remembered, for a doc() or collection() that is given many."""


class NodeSets:
    """Compiles node-set expressions to pipelines, and leaves to SQL the parts that it takes."""

    def __init__(
        self,
        navigator: Navigator,
        costs: Costs,
        variables: Mapping[str, str],
        docids: tuple[int, ...] | None,
        delegate: Delegate | None,
        scalars: Scalars,
        sharing: Sharing,
        prefers_walks: bool,
    ) -> None:
        self.navigator, self.snapshot, self.catalog = navigator, navigator.snapshot, navigator.catalog
        self.costs, self.variables, self.docids, self.delegate = costs, variables, docids, delegate
        self.scalars, self.scalar, self.sharing = scalars, scalars.convert, sharing
        self.notes, self.meter = Notes(), axes.Meter()
        self.hops = Hops(self, variables, prefers_walks)

    def compile(self, expr: Expr, scope: Scope) -> Pipeline:
        """The pipeline gives each node once, in document order."""
        if isinstance(expr, Route):
            return self._route(expr, scope).sorted()
        if isinstance(expr, Filter | Union | ById | SetOperation | Join) and (in_sql := self._delegated(expr, scope)):
            return in_sql
        context = scope.paths or DOCUMENTS
        paths, rows = paths_of(expr, context), self.costs.rows(expr, context)
        made = partial(Pipeline, paths=paths, rows=rows, runs_once=scope.is_outermost)
        match expr:
            case Root() | Context() if scope.paths is None:
                return self._documents(self.docids)
            case Root() if self.catalog.count(DOCUMENTS) == 1:
                return self._documents(None)
            case Root():
                return made(lambda focus: iter((self.navigator.document(focus[0]),)), is_single=True)
            case Context():
                return made(lambda focus: iter(focus[:1]), is_single=True)
            case Current() if self.sharing.current is None:
                return self._documents(self.docids)
            case Current():
                return made(lambda _: iter((self.sharing.current,)), is_single=True, rows=1)  # type: ignore[arg-type]
            case Documents():
                return self._documents(None) if expr == ALL_DOCUMENTS else self._named(expr, scope)
            case Join():
                return made(ValueJoin(self, expr, scope))
            case If(condition, then, otherwise):
                test, yes, no = (
                    self.scalar(condition, scope, "boolean"),
                    *(self.compile(e, scope) for e in (then, otherwise)),
                )
                return made(lambda focus: (yes if test(focus) else no)(focus))
            case SetOperation():
                return made(self._set_operation(expr, scope))
            case ForEach(_, body):
                contexts, inner = self.contexts(expr, scope)
                each = self.compile(body, inner)
                return made(lambda focus: spill.in_document_order(chain.from_iterable(map(each, contexts(focus)))))
            case NodeVariable(_, name):
                bound = list(map(tuple, json.loads(self.variables[name])))
                return made(lambda _: iter(bound), is_single=len(bound) == 1)
            case Nodes(listed):
                return made(lambda _: iter(listed))
            case Union(operands):
                parts = [self.compile(operand, scope) for operand in operands]
                return made(lambda focus: _merged([part(focus) for part in parts]))
            case Filter(primary, predicates):
                nodes = self.compile(primary, scope)
                tests = self.tests(predicates, paths, scope.calls * nodes.rows)
                return made(lambda focus: apply_predicates(lambda _: nodes(focus), tests, False, is_reversible=False))
            case ById():
                return made(self._by_id(expr, scope))
        raise AssertionError(f"unhandled node {expr!r}")

    def contexts(self, expr: ForEach, scope: Scope) -> tuple[Callable[[Focus], Iterator[Focus]], Scope]:
        """Those in which the body is evaluated, and what is known of them."""
        nodes, needs_size = self.compile(expr.nodes, scope), LAST in in_same_context(expr.body)
        inner = Scope(nodes.paths, scope.calls * nodes.rows, in_order=scope.is_outermost)
        return lambda focus: numbered(partial(nodes, focus), needs_size), inner

    def _named(self, expr: Documents, scope: Scope) -> Pipeline:
        """A name is looked for only when it is reached, since a guard may stand before it."""
        name, execute = self.scalar(expr.name, scope, "item"), self.snapshot.execute

        @lru_cache(maxsize=_NAMES)
        def find(name: str) -> list[Row]:
            return [document.row for document in named_in_query(execute, name, expr.is_glob)]

        def start(focus: Focus) -> Rows:
            return iter(() if (given := name(focus)) is None else find(to_string(given)))

        rows = self.catalog.count(DOCUMENTS) if expr.is_glob else 1
        runs_once = scope.is_outermost or (isinstance(expr.name, Literal | Variable) and scope.calls <= 1)
        return Pipeline(start, DOCUMENTS, rows, runs_once=runs_once, is_single=not expr.is_glob)

    def _set_operation(self, expr: SetOperation, scope: Scope) -> Callable[[Focus], Rows]:
        """A side that many contexts share becomes a set. Otherwise the two are merged."""
        left, right, is_kept, anchor = expr.left, expr.right, expr.operator == "intersect", self.sharing.anchor
        if is_kept and anchor(left) and not anchor(right):
            left, right = right, left
        these, those = self.compile(left, scope), self.compile(right, scope)
        if scope.is_outermost or not anchor(right):
            return lambda focus: _compared(these(focus), those(focus), is_kept)
        members = self.sharing.remembered(right, lambda focus: spill.membership(row[ORDER] for row in those(focus)))
        return lambda focus: (row for has in [members(focus)] for row in these(focus) if has(row[ORDER]) == is_kept)

    def _delegated(self, expr: Expr, scope: Scope) -> Pipeline | None:
        if not (self.delegate and scope.is_outermost and (run := self.delegate(expr))):
            return None
        context = scope.paths or DOCUMENTS
        return Pipeline(lambda _: run(), paths_of(expr, context), self.costs.rows(expr, context), runs_once=True)

    def _documents(self, docids: tuple[int, ...] | None) -> Pipeline:
        if docids is None:
            return replace(self.hops.scan(DOCUMENTS), is_single=self.catalog.count(DOCUMENTS) <= 1)
        read = document_reader(self.snapshot, docids)
        return Pipeline(lambda _: read(), DOCUMENTS, len(docids), runs_once=True, is_single=len(docids) < 2)

    def _route(self, route: Route, scope: Scope) -> Pipeline:
        # SQL does the longest prefix that it can. If it can do one, it can nearly always do the shorter ones.
        done, too_long, pipeline = 0, len(route.hops) + 1, None
        while too_long - done > 1:
            length = too_long - 1 if too_long > len(route.hops) else (done + too_long) // 2
            if prefix := self._delegated(route.prefix(length), scope):
                done, pipeline = length, prefix
            else:
                too_long = length
        pipeline = pipeline or self.compile(route.start, scope)
        for hop in route.hops[done:]:
            pipeline = self.hops.follow(pipeline, hop, 1 if pipeline.runs_once else scope.calls)
        return pipeline

    def tests(self, predicates: Sequence[Expr], paths: Paths, calls: float) -> list[Slice | Test]:
        return [
            each
            if isinstance(each, Slice)
            else Test(
                self.scalar(each, Scope(paths, calls), "boolean"), uses_position(each), LAST in in_same_context(each)
            )
            for each in predicates
        ]

    def _by_id(self, expr: ById, scope: Scope) -> Callable[[Focus], Rows]:
        """Each node's tokens are looked up in its own document, and a string's in the context's."""
        navigator = self.navigator
        of_nodes = type_of(expr.argument) == "node-set"
        sources = self.compile(expr.argument if of_nodes else Context(), scope)
        string = None if of_nodes else self.scalar(expr.argument, scope, "string")

        def owners(focus: Focus) -> Iterator[Row]:
            for document, rows in groupby(sources(focus), key=navigator.document):
                texts = map(navigator.string_value, rows) if string is None else [str(string(focus))]
                wanted = (token for text in texts for token in tokens(text))
                while batch := list(islice(wanted, _IDS_AT_ONCE)):
                    for attribute in id_owners(self.snapshot, expr.attributes, batch, document):
                        yield navigator.ancestor(attribute, self.catalog[attribute[PATHID]].parent or 0)

        return lambda focus: spill.in_document_order(owners(focus))


def _merged(parts: list[Rows]) -> Rows:
    order = itemgetter(ORDER)
    return (next(same) for _, same in groupby(heapq.merge(*parts, key=order), key=order))


def _compared(rows: Rows, others: Rows, is_kept: bool) -> Rows:
    """The rows that are among the others, or those that are not."""
    order = -1.0
    for row in rows:
        while order < row[ORDER]:
            order = other[ORDER] if (other := next(others, None)) else math.inf
        if (order == row[ORDER]) == is_kept:
            yield row
