"""Compile node-sets: follow a route's hops, and choose where each fork starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import sqlalchemy as sa

from xmlrel.model import ORDER
from xmlrel.plan.costs import SEEK, Costs, indexed_values, sought_words
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.plan.nodes import ById, Exists, Hop, Join, NodeVariable, Route, Slice, paths_of
from xmlrel.plan.notes import Notes
from xmlrel.sql.dialect import FALSE, NULL, SNAPSHOT, TRUE, Sql, bound, call, constant, in_turn, unindexed
from xmlrel.sql.joins import Joins
from xmlrel.sql.lookups import maybe_among, of_variable, with_id, with_value
from xmlrel.sql.positions import Positions
from xmlrel.sql.relations import NOTHING, Builder, Node, Relation, Source, first, limited, single
from xmlrel.sql.repeats import Repeats
from xmlrel.sql.words import with_words
from xmlrel.xpath.analysis import may_fail, type_of, uses_current, uses_position
from xmlrel.xpath.syntax import (
    ALL_DOCUMENTS,
    Compare,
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
    Type,
    Union,
)


@dataclass(frozen=True)
class Scope:
    """The context of an expression. At the top, `node` is None and paths start at the documents."""

    node: Node | None = None
    calls: float = 1
    """How often the expression will be evaluated."""
    position: Sql = TRUE
    size: Sql = TRUE
    item: Sql = NULL
    """In a predicate on values, the value."""

    @property
    def paths(self) -> Paths:
        return self.node.paths if self.node else DOCUMENTS


Compile = Callable[[Expr, Scope, Type], Sql]
Range = tuple[Sql, Sql]
"""The order and the maxorder of a node."""
_WIDE = 100
"""Fewer nodes than this under a context node are scanned, whatever the value index holds."""
_SPARSE = 50
"""Where fewer than one node in this many leads on, the first that does is far to seek."""


class NodeSets:
    """Compiles the node-sets of one statement. `convert` and `join` compile what is inside them."""

    def __init__(
        self,
        costs: Costs,
        docids: tuple[int, ...] | None,
        notes: Notes,
        convert: Compile,
        join: Callable[[Join, Scope], Relation],
    ) -> None:
        self.costs, self.catalog, self.docids, self.notes = costs, costs.catalog, docids, notes
        self.convert, self.join = convert, join
        self.current = Scope()
        """The context of the whole expression."""
        self.build = Builder(self.catalog)
        self.joins = Joins(self.build, costs)
        self.setup = 0.0
        """The estimated work that is done before the first row comes."""
        self.repeats = Repeats(costs)
        self.variables: dict[str, str] = {}
        """The parameter of each variable."""

    def variable(self, name: str) -> Sql:
        return bound(self.variables.setdefault(name, f"variable{len(self.variables) + 1}"))

    def compile(self, expr: Expr, scope: Scope, *, stops_early: bool = False) -> Relation:
        """The nodes may repeat. `stops_early` says that only the first few will be read."""
        match expr:
            case Root() | Context() if scope.node is None:
                return self.joins.documents(self.docids)
            case Context() if scope.node:
                return single(scope.node)
            case Root() if scope.node:
                return self.joins.documents() if self.has_one_document else single(self.build.document(scope.node))
            case NodeVariable(_, name):
                return of_variable(self.build, paths_of(expr, scope.paths), self.variable(name))
            case Nodes(listed):
                return self.joins.listed(paths_of(expr, scope.paths), [row[ORDER] for row in listed])
            case Union(operands):
                return self.build.union([self.compile(operand, scope) for operand in operands])
            case Filter(primary, predicates):
                calls = scope.calls * self.costs.rows(primary, scope.paths)
                return self.positions(calls).filter(self.distinct(self.compile(primary, scope), calls), predicates)
            case Current():
                return self.compile(Context(), self.current)
            case Documents():
                return self._documents(expr, scope)
            case Join():
                return self.join(expr, scope)
            case SetOperation(operator, left, right):
                nodes, others = self.compile(left, scope), self.compile(right, scope)
                is_in = unindexed(nodes.node.order).in_(others.select(others.node.order))
                return nodes.filter(is_in if operator == "intersect" else ~is_in)
            case ForEach(source, body):
                nodes, inner = self.each(self.compile(source, scope), expr, scope)
                return self.build.lateral(nodes, self.compile(body, inner)) if nodes.node.paths else NOTHING
            case If():
                return self._chosen(expr, scope)
            case ById():
                return self._by_id(expr, scope)
            case Route(start, hops):
                if stops_early and self._may_search_far(expr):
                    self.repeats.note(expr, scope.paths, scope.calls)
                relation, rows = self.compile(start, scope), self.costs.rows(start, scope.paths)
                return self._follow(relation, hops, rows, 1 if relation.is_whole else scope.calls, stops_early)
        raise AssertionError(f"unhandled node {expr!r}")

    def _may_search_far(self, route: Route) -> bool:
        """Whether even the first node may lie behind many that fail a test, or that lack what the next hop seeks."""
        if any(not isinstance(predicate, Slice) for hop in route.hops for predicate in hop.predicates):
            return self.repeats.is_shared(route) or len(route.hops) > 1
        count = self.catalog.count
        return any(count(hop.tails) * _SPARSE < count(hop.heads) for hop in route.hops[1:] if hop.direction == "down")

    def boolean(self, expr: Expr, scope: Scope) -> Sql:
        return self.convert(expr, scope, "boolean")

    def string(self, expr: Expr, scope: Scope) -> Sql:
        return self.convert(expr, scope, "string")

    def each(self, nodes: Relation, expr: ForEach, scope: Scope) -> tuple[Relation, Scope]:
        """The nodes of `nodes/body`, once each, and the scope of the body."""
        calls = scope.calls * self.costs.rows(expr.nodes, scope.paths)
        return self.as_contexts(self.distinct(nodes, calls), [expr.body], calls)

    def as_contexts(self, nodes: Relation, users: Sequence[Expr], calls: float) -> tuple[Relation, Scope]:
        """Make distinct nodes the context of some expressions, numbered if those ask for positions."""
        if not nodes.node.paths or not any(map(uses_position, users)):
            return nodes, Scope(nodes.node, calls)
        self.setup += calls * SEEK
        nodes = self.positions(calls).number(nodes, users)
        c = nodes.sources[0].table.c
        return nodes, Scope(nodes.node, calls, c.position, c.size)

    def _documents(self, expr: Documents, scope: Scope) -> Relation:
        rows = self.joins.documents()
        if expr == ALL_DOCUMENTS:
            return rows
        docids = call("xp_documents", SNAPSHOT, self.convert(expr.name, scope, "item"), constant(int(expr.is_glob)))
        each = self.build.json_each(docids)
        # As the outer loop, the name is looked up, and refused, even where nothing else would be read.
        sources, where = (Source(each), *rows.sources), (rows.node.docid == each.c.value,)
        return Relation(rows.node, sources, where, is_single=not expr.is_glob, keys=None if expr.is_glob else ())

    def _chosen(self, expr: If, scope: Scope) -> Relation:
        test, parts = self.boolean(expr.condition, scope), []
        for branch, gate in ((expr.then, test), (expr.otherwise, sa.Grouping(test) == FALSE)):
            nodes = self.compile(branch, scope)
            if may_fail(branch):
                table = limited(Relation(nodes.node, where=(gate,)).select(TRUE), 1).subquery(self.build.name("s"))
                parts.append(self.build.lateral(Relation(nodes.node, (Source(table),)), nodes))
            else:
                parts.append(nodes.filter(gate))
        is_distinct, is_single = all(p.is_distinct for p in parts), all(p.is_single for p in parts)
        return replace(self.build.union(parts), is_distinct=is_distinct, is_single=is_single)

    def is_keyed(self, nodes: Expr, scope: Scope) -> bool:
        """Whether an absolute path in a predicate is better evaluated once for all documents, keyed by docid."""
        routes = nodes.operands if isinstance(nodes, Union) else (nodes,)
        is_absolute = all(isinstance(route, Route) and isinstance(route.start, Root) for route in routes)
        is_absolute = is_absolute and not uses_current(nodes) and not may_fail(nodes)
        return is_absolute and scope.node is not None and 1 < self.catalog.count(DOCUMENTS) <= scope.calls * 4

    def in_every_document(self, route: Expr) -> Relation:
        """An absolute path inside a predicate, evaluated once for all the documents together."""
        if isinstance(route, Union):
            return self.build.union(list(map(self.in_every_document, route.operands)))
        assert isinstance(route, Route)
        if isinstance(route.start, Documents):
            return self.compile(route, Scope())
        return self._follow(self.joins.documents(), route.hops, self.catalog.count(DOCUMENTS), 1)

    def _follow(
        self, relation: Relation, hops: Sequence[Hop], rows: float, calls: float, stops_early: bool = False
    ) -> Relation:
        for hop in hops:
            relation = self._hop(self.distinct(relation, rows), hop, calls * rows, stops_early and hop is hops[-1])
            rows = self.costs.after(hop, rows)
        return relation

    @property
    def has_one_document(self) -> bool:
        return self.catalog.count(DOCUMENTS) == 1

    def distinct(self, relation: Relation, rows: float) -> Relation:
        self.setup += 0 if relation.is_distinct else rows * SEEK
        return self.build.distinct(relation)

    def _hop(self, source: Relation, hop: Hop, sources: float, stops_early: bool) -> Relation:
        candidates = sources * self.costs.fanout(hop)
        if hop.is_positional:
            self.repeats.note_search(hop, sources)
            self.notes.add(hop, "range join, counted for each context node")
            return self.positions(candidates).step(source, hop)
        if source.is_whole and hop.heads <= source.node.paths:
            if hop.direction in ("down", "self"):
                return self.select(hop)
            if hop.direction == "up" and self._fewer_tails(hop):
                self.notes.add(hop, "path scan, keeping the nodes with a context node below")
                tails = self.joins.whole(hop.tails)
                below = self.joins.step(single(tails.node), hop.inverse, stops_early=True)
                return self.keep(tails.filter(below.exists()), hop.predicates, self.catalog.count(hop.tails))
        if self._is_rare(source, hop, sources):
            return self._select_under(self.build.restrict(source, hop.heads), hop)
        self.notes.add(hop, _JOIN_NAMES.get(hop.direction, "range join from the outermost context nodes"))
        found = self.joins.step(source, hop, stops_early=stops_early and not hop.predicates)
        if hop.predicates and not source.is_single:
            found, candidates = self.distinct(found, candidates), min(candidates, self.catalog.count(hop.tails))
        return self.keep(found, hop.predicates, candidates)

    def _is_rare(self, source: Relation, hop: Hop, sources: float) -> bool:
        """Whether an index finds a hop's nodes sooner than a scan under one node, or under some documents."""
        if not (hop.predicates and hop.direction == "down" and hop.down and hop.heads & source.node.paths):
            return False
        if not (source.is_single or source.node.paths == DOCUMENTS) or any(map(may_fail, hop.predicates)):
            return False
        is_wide = self.costs.fanout(hop) >= _WIDE or (hop.heads == DOCUMENTS and self.catalog.count(hop.tails) >= _WIDE)
        if not is_wide or not hop.down.is_exact or hop.down.or_self:
            return False
        driver, cost = self.costs.selection(hop.predicates, hop.tails)
        if driver is not None and _ends_in(
            sought_words, driver
        ):  # All the store's matches are found, wherever they lie.
            return sources <= 1 and cost < self.costs.fanout(hop) * SEEK
        if driver is None or not _ends_in(indexed_values, driver):
            return False
        return source.is_single or cost < max(self.costs.fanout(hop), _WIDE) * SEEK

    def _select_under(self, source: Relation, hop: Hop) -> Relation:
        if not source.is_single:
            found = self.select(hop)
            return found.filter(unindexed(found.node.docid).in_(source.select(source.node.docid)))
        low, high = source.node.order, source.node.maxorder
        if not (source.sources or source.where):
            return self.select(hop, (low, high))
        found = self.select(hop, (first(source.select(low)), first(source.select(high))))
        # As the outer loop, a document that is missing is refused even where the index has no match.
        gate = limited(source.select(TRUE), 1).subquery(self.build.name("s"))
        return replace(found, sources=(Source(gate), *found.sources))

    def _fewer_tails(self, hop: Hop) -> bool:
        assert hop.up
        from_tails = self.catalog.count(hop.tails) * (SEEK + self.costs.search(hop.up))
        return not hop.up.has_one_lower and from_tails < self.catalog.count(hop.heads) * SEEK * (
            1 if hop.up.is_direct else 2.5
        )

    def select(self, hop: Hop, under: Range | None = None) -> Relation:
        """All the nodes on a hop's tails that pass its predicates, found from the cheapest end."""
        driver, _ = self.costs.selection(hop.predicates, hop.tails)
        rows: float = self.catalog.count(hop.tails)
        if driver is None:
            self.notes.add(hop, "path scan")
            return self.keep(_inside(self.joins.whole(hop.tails), under), hop.predicates, rows)
        rest = [predicate for predicate in hop.predicates if predicate is not driver]
        rows *= self.costs.of(driver, hop.tails).share
        if isinstance(driver, Exists):
            self.notes.add(hop, "reached from its cheapest branch")
            is_down = driver.branch is not None and driver.branch.direction == "down"
            found = self.distinct(self.holders(driver, hop.tails, under if is_down else None), rows)
            return self.keep(_inside(found, under, is_indexed=False), rest, rows)
        if words := sought_words(driver):
            self.notes.add(hop, "word index")
            found = with_words(self.build, hop.tails, self.string(words, Scope()))
            return self.keep(_inside(found, under, is_indexed=False), rest, rows)
        self.notes.add(hop, "value index")
        return self.keep(_inside(self._by_value(driver, hop.tails), under), rest, rows)

    def holders(self, predicate: Exists, paths: Paths, under: Range | None = None) -> Relation:
        """The nodes on the paths of which a branch holds, found by joining back from its far end."""
        hop = predicate.branch
        assert hop
        found = self.select(hop, under)
        self.notes.add(hop, "joined back to its fork")
        return self.build.restrict(self.joins.step(found, hop.inverse), paths)

    def keep(self, relation: Relation, predicates: Sequence[Expr], calls: float) -> Relation:
        """Apply predicates that do not count positions."""
        paths = relation.node.paths
        ordered = self.costs.order(predicates, paths, calls) if paths else []
        for index, predicate in enumerate(ordered):
            if may_fail(predicate):
                return self._guarded(relation, ordered[index:], calls)
            relation = relation.filter(self.boolean(predicate, Scope(relation.node, calls)))
            calls *= self.costs.of(predicate, paths).share
        return relation

    def _guarded(self, relation: Relation, predicates: Sequence[Expr], calls: float) -> Relation:
        """SQLite tests conditions in any order, so those that can fail go in a CASE that repeats the earlier ones."""
        if any(isinstance(source.table, sa.Subquery) for source in relation.sources):
            relation = self.build.fenced(relation)
        tests = [self.boolean(predicate, Scope(relation.node, calls)) for predicate in predicates]
        # A condition on no column would be tested even if there were no rows.
        has_row = [unindexed(next(iter(source.table.c))).is_not(NULL) for source in relation.sources[-1:]]
        return relation.filter(in_turn([*has_row, *relation.where, *tests]))

    def positions(self, calls: float) -> Positions:
        def test(relation: Relation, predicate: Expr, position: Sql, size: Sql) -> Sql:
            self.setup += calls * SEEK
            return self.boolean(predicate, Scope(relation.node, calls, position, size))

        return Positions(self.joins, partial(self.keep, calls=calls), test)

    def _by_value(self, predicate: Expr, paths: Paths) -> Relation:
        if listed := indexed_values(predicate):
            return with_value(self.build, paths, [self.string(each, Scope()) for each in listed])
        assert isinstance(predicate, Compare)
        # The index only narrows: the values come from every document, and it holds just the beginning of some.
        found = maybe_among(self.build, paths, partial(self._values_everywhere, predicate.right))
        is_anywhere = isinstance(predicate.right, Route) and isinstance(predicate.right.start, Documents)
        is_exact = (self.has_one_document or is_anywhere) and "Attribute" in self.catalog.by_table(paths)
        return found if is_exact else self.keep(found, [predicate], self.catalog.count(paths))

    def _values_everywhere(self, route: Expr) -> tuple[Relation, Sql]:
        found = self.in_every_document(route)
        return found, self.build.string_value(found.node)

    def _by_id(self, expr: ById, scope: Scope) -> Relation:
        if type_of(expr.argument) == "node-set":
            source = self.compile(expr.argument, scope)
            return with_id(self.build, expr, source, self.build.string_value(source.node))
        return with_id(self.build, expr, self.compile(Context(), scope), self.string(expr.argument, scope))


def _ends_in(is_indexed: Callable[[Expr], object], predicate: Expr) -> bool:
    """Whether a branch leads down to a test that an index answers."""
    if isinstance(predicate, Exists) and (hop := predicate.branch):
        return hop.direction == "down" and any(_ends_in(is_indexed, each) for each in hop.predicates)
    return bool(is_indexed(predicate))


def _inside(found: Relation, under: Range | None, is_indexed: bool = True) -> Relation:
    """The value indexes end with the order, so the same value elsewhere costs nothing."""
    order = found.node.order if is_indexed else unindexed(found.node.order)
    return found.filter(order > under[0], order <= under[1]) if under else found


_JOIN_NAMES = {
    "self": "test of the path",
    "down": "range join, descendants out",
    "up": "seek for each ancestor path",
    "both": "range join and ancestor seek, on the related paths",
}
