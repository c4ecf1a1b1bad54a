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
from xmlrel.plan.costs import Costs, as_strings, indexed_values, sought_words
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.plan.nodes import ById, Exists, Hop, Join, NodeVariable, Route, Slice, paths_of
from xmlrel.plan.notes import Notes
from xmlrel.storage.reads.cursors import MergedCursor, Navigator
from xmlrel.storage.reads.documents import named_in_query
from xmlrel.storage.reads.lookups import breadth_first_reader, document_reader, id_owners, rows_with_value
from xmlrel.stream import axes, spill
from xmlrel.stream.joins import Rows, choose_join
from xmlrel.stream.pipelines import NO_FOCUS, Delegate, Pipeline, Scalars, Scope
from xmlrel.stream.positions import Focus, Test, apply_predicates, numbered
from xmlrel.stream.sharing import Sharing
from xmlrel.stream.ssmj import ssmj_des
from xmlrel.stream.value_join import ValueJoin
from xmlrel.xpath.analysis import in_same_context, may_fail, type_of, uses_position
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

_SMALL = 20_000
"""So few nodes are read whole for a join, however few the context nodes, unless the query is one of many small ones."""
_IDS_AT_ONCE = 1_000
"""IDs looked up by one statement. More spares statements, and holds more IDs and their rows in memory."""
_ROWS_PER_WALK = 20
"""A join reads this many target rows in the time of a walk from one context node. Higher favours joins."""
_NAMES = 256
"""Names whose documents are remembered, for a doc() or collection() that is given many."""
_FEW_HITS = 100
"""So few nodes are found by value in the whole store, and then kept to the documents or subtree in question."""
_RARE = 0.05
"""If a smaller share of nodes has a branch, climbing from the branch's far end beats scanning them all."""


class NodeSets:
    """Compiles node-set expressions to pipelines, choosing for each hop between a join, a walk and SQL."""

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
        self._small = 0 if prefers_walks else _SMALL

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
            return replace(self._scan(DOCUMENTS), is_single=self.catalog.count(DOCUMENTS) <= 1)
        read = document_reader(self.snapshot, docids)
        return Pipeline(lambda _: read(), DOCUMENTS, len(docids), runs_once=True, is_single=len(docids) < 2)

    def _scan(self, paths: Paths) -> Pipeline:
        cursor = MergedCursor(self.snapshot, paths)
        return Pipeline(lambda _: cursor.range(), paths, self.catalog.count(paths), runs_once=True, is_whole=True)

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
            pipeline = self._hop(pipeline, hop, 1 if pipeline.runs_once else scope.calls)
        return pipeline

    def _is_rare(self, source: Pipeline, hop: Hop) -> bool:
        """Whether an index finds so few of a hop's nodes that it pays to find those of the whole store."""
        if not (
            hop.predicates and hop.direction == "down" and hop.down and (source.is_single or hop.heads == DOCUMENTS)
        ):
            return False
        if hop.heads != DOCUMENTS and self.costs.fanout(hop) < _FEW_HITS:
            return False
        if not hop.down.is_exact or any(map(may_fail, hop.predicates)):
            return False
        driver, _ = self.costs.selection(hop.predicates, hop.tails)
        return (
            driver is not None and self.catalog.count(hop.tails) * self.costs.of(driver, hop.tails).share <= _FEW_HITS
        )

    def _hop(self, source: Pipeline, hop: Hop, calls: float) -> Pipeline:
        if hop.is_positional:
            return self._positional(source.on(hop.heads).sorted(), hop, calls)
        if source.is_whole and hop.heads <= source.paths and hop.direction in ("down", "self"):
            return self._select(hop)
        if source.runs_once and hop.down and self._is_rare(source, hop):
            return _within(source.on(hop.heads).sorted(), self._select(hop).sorted(), hop.down.or_self)
        return self._keep(self._advance(source, hop, hop), hop.predicates, calls)

    def _select(self, hop: Hop) -> Pipeline:
        """All the nodes on a hop's tails that pass its predicates."""
        for predicate in hop.predicates if self.costs.has_value_index(hop.tails) else ():
            if wanted := indexed_values(predicate):
                self.notes.add(hop, "PathWithPredicate")
                rows = self.catalog.count(hop.tails) * self.costs.of(predicate, hop.tails).share
                find = partial(rows_with_value, self.snapshot, hop.tails, as_strings(wanted, self.variables))
                hits = Pipeline(lambda _: find(), hop.tails, rows, runs_once=True, is_sorted=False)  # noqa: B023
                return self._keep(hits, [other for other in hop.predicates if other is not predicate], 1)
        driver, _ = self.costs.selection(hop.predicates, hop.tails)
        if driver is not None and (words := sought_words(driver)):
            from xmlrel.stream.words import with_words

            self.notes.add(hop, "word index")
            rest = [predicate for predicate in hop.predicates if predicate is not driver]
            return self._keep(with_words(self, driver, words, hop.tails), rest, 1)
        if isinstance(driver, Exists) and (branch := driver.branch) and self._is_separable(driver, branch):
            count = self.catalog.count(hop.tails)
            if count > self._small and self.costs.of(driver, hop.tails).share < _RARE:
                self.notes.add(hop, "reached from its cheapest branch")
                return self._keep(self.holders(branch).on(hop.tails), [p for p in hop.predicates if p is not driver], 1)
        self.notes.add(hop, "SimplePath")
        return self._keep(self._scan(hop.tails), hop.predicates, 1)

    def _advance(self, source: Pipeline, hop: Hop, noted: Hop) -> Pipeline:
        """The nodes that a hop leads to, its predicates aside."""
        source = source.on(hop.heads)
        tails = self.catalog.count(hop.tails)
        if hop.direction == "self":
            return source
        if source.runs_once and _can_join(hop) and (tails <= self._small or source.rows * _ROWS_PER_WALK > tails):
            join = choose_join(hop, source.is_sorted)
            self.notes.add(noted, join.name)
            targets = self._breadth_first(hop.tails) if join.wants_gdorder else self._scan(hop.tails)
            found = source.then(lambda rows: join.run(rows, targets(NO_FOCUS)))
        else:
            source, walk = source.sorted(), axes.axis(self.navigator, hop)
            is_sideways = hop.is_sideways
            if is_sideways and not source.is_single:
                source = source.then(partial(axes.outermost, self.navigator, hop))
            self.notes.add(noted, "ranges of the outermost context nodes" if is_sideways else "walk of cursors")
            stays_sorted = (
                source.is_single
                or _keeps_order(hop)
                or (is_sideways and hop.down is not None and len(hop.down.upper) == 1)
            )
            found = source.then(axes.from_each(lambda row: walk(row, False), stays_sorted))
            if is_sideways and not source.runs_once:
                found = found.then(self.meter.counted)
        is_single = source.is_single and hop.direction == "up" and hop.up is not None and hop.up.is_direct
        rows = min(source.rows * self.costs.fanout(hop), tails)
        return replace(found, paths=hop.tails, rows=rows, is_single=is_single, is_sorted=True)

    def _breadth_first(self, paths: Paths) -> Callable[[Focus], Rows]:
        read = breadth_first_reader(self.snapshot, paths)
        return lambda _: read()

    def _keep(self, source: Pipeline, predicates: Sequence[Expr], calls: float) -> Pipeline:
        """Apply predicates that do not count positions."""
        for predicate in self.costs.order(predicates, source.paths, calls * source.rows):
            scope = Scope(source.paths, calls * source.rows, in_order=source.runs_once and source.is_sorted)
            rows = source.rows * self.costs.of(predicate, source.paths).share
            if (hop := self.joinable(predicate, scope)) and _can_join(hop):
                source = self._semijoin(source.on(hop.heads), hop)
            else:
                source = source.then(partial(_passing, self.scalar(predicate, scope, "boolean")))
            source = replace(source, rows=rows)
        return source

    def joinable(self, predicate: Expr, scope: Scope) -> Hop | None:
        """The predicate's branch, if it is better joined to all the context nodes than walked from each."""
        hop = predicate.branch if isinstance(predicate, Exists) and scope.in_order else None
        if hop is None or not self._is_separable(predicate, hop):
            return None
        tails, estimate = self.catalog.count(hop.tails), self.costs.of(predicate, scope.paths or DOCUMENTS)
        return (
            hop
            if tails <= self._small or scope.calls * _ROWS_PER_WALK > tails or estimate.prefers_set(scope.calls)
            else None
        )

    def _is_separable(self, predicate: Expr, branch: Hop) -> bool:
        """Whether a branch may be worked out for all nodes at once, even for those that are never asked about."""
        return min(branch.heads | branch.tails) >= 0 and not may_fail(predicate) and not self.sharing.varies(predicate)

    def _semijoin(self, source: Pipeline, hop: Hop) -> Pipeline:
        far = self._select(hop)
        join = choose_join(hop.inverse, far.is_sorted)
        self.notes.add(hop, join.name)
        if join.wants_gdorder:
            source = source.then(partial(spill.breadth_first, depth_of=lambda pathid: self.catalog[pathid].depth))
        return source.then(lambda rows: join.run(far(NO_FOCUS), rows))

    def holders(self, hop: Hop) -> Pipeline:
        """The nodes of which a branch holds, found by joining back from its far end."""
        return self._advance(self._select(hop), hop.inverse, hop).sorted()

    def _positional(self, source: Pipeline, hop: Hop, calls: float) -> Pipeline:
        self.notes.add(hop, "walk of cursors, counted for each context node")
        walk = axes.axis(self.navigator, hop)
        tests = self.tests(hop.predicates, hop.tails, calls * source.rows * self.costs.fanout(hop))

        def from_one(row: Row) -> Rows:
            return apply_predicates(partial(walk, row), tests, hop.is_reverse, is_reversible=True)

        found = source.then(axes.from_each(from_one, source.is_single or _keeps_order(hop)))
        return replace(found, paths=hop.tails, rows=self.costs.after(hop, source.rows), is_single=False)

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


def _within(uppers: Pipeline, nodes: Pipeline, or_self: bool) -> Pipeline:
    def start(focus: Focus) -> Rows:
        return ssmj_des(uppers(focus), nodes(focus), or_self)

    return Pipeline(start, nodes.paths, nodes.rows, runs_once=True)


def _compared(rows: Rows, others: Rows, is_kept: bool) -> Rows:
    """The rows that are among the others, or those that are not."""
    order = -1.0
    for row in rows:
        while order < row[ORDER]:
            order = other[ORDER] if (other := next(others, None)) else math.inf
        if (order == row[ORDER]) == is_kept:
            yield row


def _passing(test: Callable[[Focus], object], rows: Rows) -> Rows:
    return (row for row in rows if test((row, 1, 1)))


def _can_join(hop: Hop) -> bool:
    return hop.direction in ("down", "up", "both") and min(hop.heads | hop.tails) >= 0


def _keeps_order(hop: Hop) -> bool:
    """Whether walking from each of some nodes in document order gives nodes in document order."""
    return hop.direction in ("self", "namespace") or (
        hop.direction == "down" and hop.down is not None and not hop.down.nests
    )
