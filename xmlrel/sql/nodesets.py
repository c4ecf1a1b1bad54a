"""Compile each kind of node-set expression to a relation."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import sqlalchemy as sa

from xmlrel.plan.costs import SEEK_COST
from xmlrel.plan.links import DOCUMENTS
from xmlrel.plan.nodes import ById, Join, NodeVariable, Route, Slice, paths_of
from xmlrel.sql.compilation import Compilation, CompileScalar, SqlScope
from xmlrel.sql.lookups import bound_nodes, known_nodes, with_id
from xmlrel.sql.positions import PositionCompiler, number_nodes
from xmlrel.sql.predicates import PredicateCompiler
from xmlrel.sql.primitives import FALSE, SNAPSHOT, call, constant, unindexed
from xmlrel.sql.relations import NO_NODES, Relation, TableSource, rows_of, single
from xmlrel.sql.routes import RouteCompiler
from xmlrel.xpath.analysis import may_fail, type_of, uses_current, uses_position
from xmlrel.xpath.syntax import (
    ALL_DOCUMENTS,
    Context,
    Current,
    Documents,
    Expr,
    Filter,
    ForEach,
    If,
    Nodes,
    Root,
    SetOperation,
    Union,
)

_SPARSE_HEADS_PER_TAIL = 50
"""Where fewer than one node in this many leads on, the first that does is far to seek."""
_MAX_DOCUMENTS_PER_CALL = 4
"""A path is evaluated for all documents at once only if they are at most this many for each evaluation it saves."""


class RelationCompiler:
    """Compiles the node-sets of one statement.

    `docids` are the documents that the query is asked of, or None for all. `convert` compiles the scalars inside
    a node-set, and `compile_join` the joins by value.
    """

    def __init__(
        self,
        compilation: Compilation,
        docids: tuple[int, ...] | None,
        convert: CompileScalar,
        compile_join: Callable[[Join, SqlScope], Relation],
    ) -> None:
        self._compilation = compilation
        self._build = compilation.build
        self._catalog = compilation.catalog
        self._costs = compilation.costs
        self._joins = compilation.joins
        self._docids = docids
        self._convert = convert
        self._compile_join = compile_join
        self.predicates = PredicateCompiler(compilation, convert)
        self.routes = RouteCompiler(compilation, self.predicates, self.in_every_document)
        self.current = SqlScope()
        """The context of the whole expression, which current() gives."""

    def compile(self, expr: Expr, scope: SqlScope, *, stops_early: bool = False) -> Relation:
        """Return the nodes of an expression, which may repeat. `stops_early` says that only the first few are read."""
        match expr:
            case Route():
                return self._route(expr, scope, stops_early=stops_early)
            case Union(operands):
                return self._build.union([self.compile(operand, scope) for operand in operands])
            case Filter():
                return self._filter(expr, scope)
            case Join():
                return self._compile_join(expr, scope)
            case SetOperation():
                return self._set_operation(expr, scope)
            case ForEach():
                return self._for_each(expr, scope)
            case If():
                return self._conditional(expr, scope)
            case ById():
                return self._by_id(expr, scope)
        return self._starting_point(expr, scope)

    def compile_in_full(self, expr: Expr, scope: SqlScope) -> Relation:
        """Return `compile` for a node-set that is read to its end, which may make the statement repeat work."""
        self._compilation.note_full_read(expr, scope)
        return self.compile(expr, scope)

    def _starting_point(self, expr: Expr, scope: SqlScope) -> Relation:
        """Compile a node-set that is made of no other."""
        match expr:
            case Root() | Context() if scope.node is None:
                return self._joins.documents(self._docids)
            case Context() if scope.node:
                return single(scope.node)
            case Root() if self._compilation.has_one_document:
                return self._joins.documents()
            case Root() if scope.node:
                return single(self._build.document(scope.node))
            case Current():
                return self.compile(Context(), self.current)
            case Documents():
                return self._named_documents(expr, scope)
            case NodeVariable(name=name):
                return bound_nodes(self._build, paths_of(expr, scope.paths), self._compilation.variable(name))
            case Nodes(rows):
                return known_nodes(self._build, paths_of(expr, scope.paths), rows)
        raise AssertionError(f"unhandled node {expr!r}")

    def _named_documents(self, expr: Documents, scope: SqlScope) -> Relation:
        """Compile doc() or collection()."""
        documents = self._joins.documents()
        if expr == ALL_DOCUMENTS:
            return documents
        name = self._convert(expr.name, scope, "item")
        docids = self._build.json_each(call("xp_documents", SNAPSHOT, name, constant(int(expr.is_glob))))
        # As the outer loop, the name is looked up, and refused, even where nothing else would be read.
        return Relation(
            documents.node,
            sources=(TableSource(docids), *documents.sources),
            where=(documents.node.docid == docids.c.value,),
            loop_keys=None if expr.is_glob else (),
            is_single=not expr.is_glob,
        )

    def _route(self, route: Route, scope: SqlScope, *, stops_early: bool) -> Relation:
        if stops_early and self._may_search_far(route):
            self._compilation.note_full_read(route, scope)
        start = self.compile(route.start, scope)
        row_count = self._costs.rows(route.start, scope.paths)
        calls = 1 if start.covers_paths else scope.calls
        return self.routes.follow(start, route.hops, row_count=row_count, calls=calls, stops_early=stops_early)

    def _may_search_far(self, route: Route) -> bool:
        """Whether even the first node may lie behind many that fail a test, or that lack what the next hop seeks."""
        if any(not isinstance(predicate, Slice) for hop in route.hops for predicate in hop.predicates):
            return self._compilation.repeated_work.is_shared(route) or len(route.hops) > 1
        count = self._catalog.count
        later_descents = (hop for hop in route.hops[1:] if hop.direction == "down")
        return any(count(hop.tails) * _SPARSE_HEADS_PER_TAIL < count(hop.heads) for hop in later_descents)

    def _filter(self, expr: Filter, scope: SqlScope) -> Relation:
        candidate_count = scope.calls * self._costs.rows(expr.primary, scope.paths)
        candidates = self._compilation.distinct(self.compile(expr.primary, scope), candidate_count)
        positions = PositionCompiler(self._compilation, self.predicates, candidate_count)
        return positions.filter(candidates, expr.predicates)

    def _set_operation(self, expr: SetOperation, scope: SqlScope) -> Relation:
        left = self.compile(expr.left, scope)
        right = self.compile(expr.right, scope)
        is_in_right = unindexed(left.node.order).in_(right.select(right.node.order))
        return left.filter(is_in_right if expr.operator == "intersect" else ~is_in_right)

    def _for_each(self, expr: ForEach, scope: SqlScope) -> Relation:
        contexts, body_scope = self.contexts_of_body(self.compile(expr.nodes, scope), expr, scope)
        if not contexts.node.paths:
            return NO_NODES
        return self._build.lateral(contexts, self.compile(expr.body, body_scope))

    def _conditional(self, expr: If, scope: SqlScope) -> Relation:
        """Compile `if` as the union of its branches, each of which is empty unless it is the chosen one."""
        test = self._convert(expr.condition, scope, "boolean")
        parts = []
        for branch, is_chosen in ((expr.then, test), (expr.otherwise, sa.Grouping(test) == FALSE)):
            nodes = self.compile(branch, scope)
            if may_fail(branch):
                gate = self._build.gate(rows_of().filter(is_chosen))
                parts.append(self._build.lateral(rows_of(gate), nodes))
            else:
                parts.append(nodes.filter(is_chosen))
        return replace(
            self._build.union(parts),
            is_distinct=all(part.is_distinct for part in parts),
            is_single=all(part.is_single for part in parts),
        )

    def _by_id(self, expr: ById, scope: SqlScope) -> Relation:
        """Compile id(). Each node's tokens are looked up in its own document, and a string's in the context's."""
        if type_of(expr.argument) == "node-set":
            source = self.compile(expr.argument, scope)
            text = self._build.string_value(source.node)
        else:
            source = self.compile(Context(), scope)
            text = self._convert(expr.argument, scope, "string")
        return with_id(self._build, expr, source, text)

    def contexts_of_body(self, nodes: Relation, expr: ForEach, scope: SqlScope) -> tuple[Relation, SqlScope]:
        """Given the compiled `nodes` of `nodes/body`, return them once each, and the scope of the body."""
        calls = scope.calls * self._costs.rows(expr.nodes, scope.paths)
        return self.as_contexts(self._compilation.distinct(nodes, calls), [expr.body], calls)

    def as_contexts(self, nodes: Relation, readers: Sequence[Expr], calls: float) -> tuple[Relation, SqlScope]:
        """Make distinct nodes the context of the expressions `readers`, numbered if those ask for positions."""
        if not nodes.node.paths or not any(map(uses_position, readers)):
            return nodes, SqlScope(nodes.node, calls)
        self._compilation.setup_cost += calls * SEEK_COST
        nodes, position, size = number_nodes(self._build, nodes, readers)
        return nodes, SqlScope(nodes.node, calls, position, size)

    def prefers_every_document(self, nodes: Expr, scope: SqlScope) -> bool:
        """Whether a node-set in a predicate is an absolute path that is better compiled by `in_every_document`."""
        routes = nodes.operands if isinstance(nodes, Union) else (nodes,)
        if not all(isinstance(route, Route) and isinstance(route.start, Root) for route in routes):
            return False
        if scope.node is None or uses_current(nodes) or may_fail(nodes):
            return False
        return 1 < self._catalog.count(DOCUMENTS) <= scope.calls * _MAX_DOCUMENTS_PER_CALL

    def in_every_document(self, route: Expr) -> Relation:
        """Compile an absolute path, or a union of such, to be evaluated once for all the documents together.

        The caller tells by the docid which of the nodes belong to a context.
        """
        if isinstance(route, Union):
            return self._build.union(list(map(self.in_every_document, route.operands)))
        assert isinstance(route, Route)
        if isinstance(route.start, Documents):
            return self.compile(route, SqlScope())
        document_count = self._catalog.count(DOCUMENTS)
        return self.routes.follow(self._joins.documents(), route.hops, row_count=document_count, calls=1)
