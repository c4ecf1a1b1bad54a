"""Compile node-sets: follow a route's hops, and choose where each fork starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import sqlalchemy as sa

from xmlrel.errors import UnsupportedError
from xmlrel.model import INDEXED_LENGTH, ORDER
from xmlrel.plan.costs import SEEK, Costs, indexed_values
from xmlrel.plan.links import Paths
from xmlrel.plan.nodes import ById, Exists, Hop, Route, paths_of
from xmlrel.plan.notes import Notes
from xmlrel.sql.dialect import NO_TEXT, TRUE, Sql, among, call, constant, unindexed
from xmlrel.sql.joins import Joins
from xmlrel.sql.positions import Positions
from xmlrel.sql.relations import DOCUMENTS, NOTHING, Builder, Node, Relation, Source, single
from xmlrel.storage.lookups import is_xml_id
from xmlrel.xpath.analysis import type_of
from xmlrel.xpath.syntax import Compare, Context, Expr, Filter, Nodes, Root, Union


@dataclass(frozen=True)
class Scope:
    """The context of an expression. At the top, `node` is None and paths start at the documents."""

    node: Node | None = None
    calls: float = 1
    """How often the expression will be evaluated."""
    position: Sql = TRUE
    size: Sql = TRUE

    @property
    def paths(self) -> Paths:
        return self.node.paths if self.node else DOCUMENTS


Compile = Callable[[Expr, Scope], Sql]


class NodeSets:
    def __init__(
        self, costs: Costs, docids: tuple[int, ...] | None, notes: Notes, boolean: Compile, string: Compile
    ) -> None:
        self.costs, self.catalog, self.docids, self.notes = costs, costs.catalog, docids, notes
        self.boolean, self.string = boolean, string
        self.build = Builder(self.catalog)
        self.joins = Joins(self.build, costs)
        self.setup = 0.0
        """The estimated work that is done before the first row comes."""

    def compile(self, expr: Expr, scope: Scope, *, stops_early: bool = False) -> Relation:
        """The nodes may repeat. `stops_early` says that only the first few will be read."""
        match expr:
            case Root() | Context() if scope.node is None:
                return self.joins.documents(self.docids)
            case Context() if scope.node:
                return single(scope.node)
            case Root() if scope.node:
                return self.joins.documents() if self.has_one_document else single(self.build.document(scope.node))
            case Nodes(listed):
                return self.joins.listed(paths_of(expr, scope.paths), [row[ORDER] for row in listed])
            case Union(operands):
                return self.build.union([self.compile(operand, scope) for operand in operands])
            case Filter(primary, predicates):
                calls = scope.calls * self.costs.rows(primary, scope.paths)
                return self._positions(calls).filter(self.distinct(self.compile(primary, scope), calls), predicates)
            case ById():
                return self._by_id(expr, scope)
            case Route(start, hops):
                relation, rows = self.compile(start, scope), self.costs.rows(start, scope.paths)
                return self._follow(relation, hops, rows, 1 if relation.is_whole else scope.calls, stops_early)
        raise AssertionError(f"unhandled node {expr!r}")

    def in_every_document(self, route: Expr) -> Relation:
        """An absolute path inside a predicate, evaluated once for all the documents together."""
        assert isinstance(route, Route)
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
            self.notes.add(hop, "range join, counted for each context node")
            return self._positions(candidates).step(source, hop)
        if source.is_whole and hop.heads <= source.node.paths:
            if hop.direction in ("down", "self"):
                return self.select(hop)
            if hop.direction == "up" and self._fewer_tails(hop):
                self.notes.add(hop, "path scan, keeping the nodes with a context node below")
                tails = self.joins.whole(hop.tails)
                below = self.joins.step(single(tails.node), hop.inverse, stops_early=True)
                return self.keep(tails.filter(below.exists()), hop.predicates, self.catalog.count(hop.tails))
        self.notes.add(hop, _JOIN_NAMES.get(hop.direction, "range join from the outermost context nodes"))
        found = self.joins.step(source, hop, stops_early=stops_early and not hop.predicates)
        if hop.predicates and not source.is_single:
            found, candidates = self.distinct(found, candidates), min(candidates, self.catalog.count(hop.tails))
        return self.keep(found, hop.predicates, candidates)

    def _fewer_tails(self, hop: Hop) -> bool:
        assert hop.up
        from_tails = self.catalog.count(hop.tails) * (SEEK + self.costs.search(hop.up))
        return not hop.up.has_one_lower and from_tails < self.catalog.count(hop.heads) * SEEK * (
            1 if hop.up.is_direct else 2.5
        )

    def select(self, hop: Hop) -> Relation:
        """All the nodes on a hop's tails that pass its predicates, found from the cheapest end."""
        driver, _ = self.costs.selection(hop.predicates, hop.tails)
        rows: float = self.catalog.count(hop.tails)
        if driver is None:
            self.notes.add(hop, "path scan")
            return self.keep(self.joins.whole(hop.tails), hop.predicates, rows)
        rest = [predicate for predicate in hop.predicates if predicate is not driver]
        rows *= self.costs.of(driver, hop.tails).share
        if isinstance(driver, Exists):
            self.notes.add(hop, "reached from its cheapest branch")
            return self.keep(self.distinct(self.holders(driver, hop.tails), rows), rest, rows)
        self.notes.add(hop, "value index")
        return self.keep(self._by_value(driver, hop.tails), rest, rows)

    def holders(self, predicate: Exists, paths: Paths) -> Relation:
        """The nodes on the paths of which a branch holds, found by joining back from its far end."""
        hop = predicate.branch
        assert hop
        found = self.select(hop)
        self.notes.add(hop, "joined back to its fork")
        return self.build.restrict(self.joins.step(found, hop.inverse), paths)

    def keep(self, relation: Relation, predicates: Sequence[Expr], calls: float) -> Relation:
        """Apply predicates that do not count positions."""
        node = relation.node
        for predicate in self.costs.order(predicates, node.paths, calls) if node.paths else ():
            relation = relation.filter(self.boolean(predicate, Scope(node, calls)))
            calls *= self.costs.of(predicate, node.paths).share
        return relation

    def _positions(self, calls: float) -> Positions:
        def test(relation: Relation, predicate: Expr, position: Sql, size: Sql) -> Sql:
            self.setup += calls * SEEK
            return self.boolean(predicate, Scope(relation.node, calls, position, size))

        return Positions(self.joins, partial(self.keep, calls=calls), test)

    def _by_value(self, predicate: Expr, paths: Paths) -> Relation:
        [table] = self.catalog.by_table(paths)

        def indexed(paths: Paths) -> tuple[Relation, Sql, Sql]:
            rows = self.build.table(table, paths, f"{table.lower()}_value")
            value = self.build.inline_value(rows.node)
            rows = rows.filter(among(rows.node.pathid, paths))
            return (
                (rows.filter(value.is_not(NO_TEXT)), value, _index_key(value))
                if table == "Element"
                else (rows, value, value)
            )

        rows, value, key = indexed(paths)
        if (listed := indexed_values(predicate)) is None:
            assert isinstance(predicate, Compare)
            others = self.in_every_document(predicate.right)
            rows = replace(rows.filter(value.in_(others.select(self.build.string_value(others.node)))), keys=None)
            # The values came from every document, and each node must be compared with its own document's.
            return rows if self.has_one_document else self.keep(rows, [predicate], self.catalog.count(paths))
        wanted = [self.string(each, Scope()) for each in listed]
        if table == "Element":  # Without the plus, SQLite puts the value in place of the column and misses the index.
            rows, value = rows.filter(_one_of(key, [_index_key(each) for each in wanted])), unindexed(value)
        rows = replace(rows.filter(_one_of(value, wanted)), keys=rows.keys if len(wanted) == 1 else None)
        if not (spilled := frozenset(pathid for pathid in paths if self.catalog[pathid].spilled)):
            return rows
        long, _, key = indexed(spilled)
        long = long.filter(key.is_(None), _one_of(self.build.string_value(long.node), wanted))
        return replace(self.build.union([rows, long]), is_distinct=True)

    def _by_id(self, expr: ById, scope: Scope) -> Relation:
        build, catalog = self.build, self.catalog
        if not catalog.is_inline(expr.attributes):
            raise UnsupportedError("some IDs are too long for the value index")
        if type_of(expr.argument) == "node-set":
            source = self.compile(expr.argument, scope)
            text = build.string_value(source.node)
        else:
            source, text = self.compile(Context(), scope), self.string(expr.argument, scope)
        if not source.node.paths:
            return NOTHING
        each = build.json_each(call("xp_tokens", text))
        ids = build.table("Attribute", expr.attributes, "attribute_value")
        node, value = ids.node, build.inline_value(ids.node)
        owner, declared = build.parent(node), build.alias("IdAttribute")
        names = (node.docid, build.path_column(owner, "name"), build.path_column(node, "name"))
        is_declared = Relation(
            node, (Source(declared),), tuple(a == b for a, b in zip(declared.c, names, strict=True))
        ).exists()
        always = [pathid for pathid in expr.attributes if is_xml_id(catalog, pathid)]
        document = build.document(source.node)
        ids = ids.filter(
            among(node.pathid, expr.attributes),
            value == each.c.value,
            node.order.between(document.order, document.maxorder),
            sa.or_(among(unindexed(node.pathid), always), is_declared),
        )
        # Of two elements with the same ID, only the first has it (XPath 1.0, section 5.2.1).
        owners = build.table("Element", expr.elements, "element_order")
        owners = owners.filter(owners.node.order == ids.select(call("min", owner.order)).scalar_subquery())
        sources = (*source.sources, Source(each), *owners.sources)
        return Relation(owners.node, sources, source.where + owners.where, is_distinct=False)


_JOIN_NAMES = {
    "self": "test of the path",
    "down": "range join, descendants out",
    "up": "seek for each ancestor path",
    "both": "range join and ancestor seek, on the related paths",
}


def _index_key(value: Sql) -> Sql:
    return call("substr", value, constant(1), constant(INDEXED_LENGTH))


def _one_of(column: Sql, values: list[Sql]) -> Sql:
    return column == values[0] if len(values) == 1 else column.bool_op("IN")(sa.tuple_(*values))
