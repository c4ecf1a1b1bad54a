"""Compile a join by value, `start[key = probe]`, so that each probe is a look-up."""

from collections.abc import Callable
from dataclasses import replace

from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.plan.nodes import ById, Hop, Join, Route, paths_of
from xmlrel.sql.dialect import SNAPSHOT, ZERO, Sql, call, constant, unindexed
from xmlrel.sql.lookups import maybe_among, with_each_value
from xmlrel.sql.nodesets import NodeSets, Scope
from xmlrel.sql.relations import NOTHING, Relation, Source, limited
from xmlrel.sql.sequences import Items, Sequences
from xmlrel.xpath.analysis import comparison_type, is_fixed, may_fail, type_of
from xmlrel.xpath.syntax import ALL_DOCUMENTS, Context, Documents, Expr, ForEach, Root, Type

_FEW_PROBES = 20
"""Up to this many, building an index of its own is not worth it to a join that the store's index can narrow."""


class KeyedJoins:
    """Chooses the index of each join. `values` compiles any expression to values of one type, ready to be compared."""

    def __init__(self, nodes: NodeSets, sequences: Sequences, values: Callable[[Expr, Scope, Type], Items]) -> None:
        self.nodes, self.sequences, self.values = nodes, sequences, values
        self.build, self.catalog = nodes.build, nodes.catalog

    def compile(self, join: Join, scope: Scope) -> Relation:
        if not paths_of(join.start, scope.paths):
            return NOTHING
        found = self._by_value_index(join, scope) or self._by_own_index(join, scope)
        if found is None:
            self.nodes.repeats.note(join.start, scope.paths, scope.calls)
            found = self.nodes.compile(join.start, scope)
            calls = scope.calls * self.nodes.costs.rows(join.start, scope.paths)
            found = self.nodes.keep(found, [join.condition], calls)
        if not join.among_siblings or not found.node.paths:
            return found
        found = self.build.distinct(found)
        found = replace(found, group=self.build.parent(found.node).order)
        return replace(self.nodes.positions(scope.calls).filter(found, join.among_siblings), group=None)

    def _by_value_index(self, join: Join, scope: Scope) -> Relation | None:
        """Find the keys in the store's index, step back to their holders, and test that those are in `start`."""
        start, hops = join.start, _plain_hops(join.key)
        if hops is None or comparison_type(join.condition) != "string" or may_fail(join.key):
            return None
        if not (isinstance(start, Route) and isinstance(start.start, Root | Documents) and len(start.hops) == 1):
            return None
        [hop] = start.hops
        paths = paths_of(join.key, hop.tails)
        if hop.direction != "down" or hop.is_positional:
            return None
        if not (self.nodes.costs.has_value_index(paths) and self.catalog.is_inline(paths)):
            return None
        if "Attribute" in self.catalog.by_table(paths) or (scope.calls > _FEW_PROBES and self._are_keys(paths)):
            probes = self.values(join.probe, scope, "string")
            found = with_each_value(self.build, paths, probes.rows, probes.value)
        elif scope.calls <= _FEW_PROBES:
            probes = self.values(join.probe, scope, "string")
            found = maybe_among(self.build, paths, lambda: (probes.rows, probes.value))
            found = found.filter(unindexed(self.build.string_value(found.node)).in_(probes.rows.select(probes.value)))
        else:
            return None
        found = self._in_documents(found, start.start, scope)
        for step in reversed(hops):
            found = self.nodes.joins.step(self.nodes.keep(found, step.predicates, scope.calls), step.inverse)
        self.nodes.notes.add(join, "value index, for each value of the join")
        return self.nodes.keep(self.build.restrict(found, hop.tails), hop.predicates, scope.calls)

    def _are_keys(self, elements: Paths) -> bool:
        """The index omits empty elements. Long values that begin alike would make it slow, though not wrong."""
        return all(map(self.catalog.is_never_empty, elements)) and self.nodes.costs.are_indexed_whole(elements)

    def _in_documents(self, found: Relation, documents: Expr, scope: Scope) -> Relation:
        if documents == ALL_DOCUMENTS or (isinstance(documents, Root) and self.nodes.has_one_document and scope.node):
            return found
        if isinstance(documents, Root) and scope.node:
            # The index ends with the order, so the same key in other documents costs nothing.
            own = self.build.document(scope.node)
            return found.filter(found.node.order.between(own.order, own.maxorder))
        wanted = self.nodes.compile(documents, scope)
        return found.filter(unindexed(found.node.docid).in_(wanted.select(wanted.node.docid)))

    def _by_own_index(self, join: Join, scope: Scope) -> Relation | None:
        """A subquery that depends on no row, and so runs once, has a helper index the nodes by their keys."""
        start, kind, build = join.start, comparison_type(join.condition), self.build
        if scope.calls <= 1 or scope.node is None or not is_fixed(start, True):
            return None
        is_shared = is_fixed(start, False) or self.nodes.has_one_document
        if is_shared:
            holders = self.nodes.compile(start, replace(scope, calls=1))
        elif may_fail(start) or may_fail(join.key) or any(isinstance(part, Documents) for part in start.walk()):
            return None
        elif isinstance(start, Route) and isinstance(start.start, Root):
            holders = self.nodes.in_every_document(start)
        else:
            holders = self.nodes.compile(ForEach(ALL_DOCUMENTS, start), Scope())
        if not holders.node.paths:
            return NOTHING
        entries, key = self._keys(holders, join, kind, Scope(holders.node, self.nodes.costs.rows(start, DOCUMENTS)))
        c = entries.sources[0].table.c
        gathered = call("xp_gather", key, ZERO if is_shared else c.docid, c.node)
        indexing = entries.select(call("xp_index", SNAPSHOT, gathered).label("number"))
        if not any(isinstance(part, ById) for part in start.walk()):  # id() reads the row, for its document.
            # A relation may be written twice into a statement, as a column's is. A common table is made once.
            common = indexing.cte(build.name("c")).prefix_with("MATERIALIZED")
            indexing = Relation(NOTHING.node, (Source(common),)).select(common.c.number)
        index = indexing.scalar_subquery()
        probes = self.values(join.probe, scope, kind)
        each = build.json_each(call("xp_probe", SNAPSHOT, index, probes.value, ZERO if is_shared else scope.node.docid))
        matches = Relation(NOTHING.node, (*probes.rows.sources, Source(each)), probes.rows.where)
        pathid, order = (call("json_extract", each.c.value, constant(f"$[{i}]")) for i in (0, 1))
        is_distinct = probes.rows.is_single and holders.is_distinct and len(entries.sources) == 1
        parts = []
        for table, own in self.catalog.by_table(holders.node.paths).items():
            rows = build.table(table, own)
            on_path = [rows.node.pathid == pathid] * (table != "Document")
            rows = rows.filter(
                *matches.where, rows.node.order == order, *on_path, *build.on(unindexed(pathid), own, table)
            )
            parts.append(replace(rows, sources=matches.sources + rows.sources, keys=None, is_distinct=is_distinct))
        self.nodes.notes.add(join, "indexed once by the key of the join")
        self.nodes.setup += self.nodes.costs.rows(start, DOCUMENTS)
        return build.union(parts)

    def _keys(self, holders: Relation, join: Join, kind: Type, scope: Scope) -> tuple[Relation, Sql]:
        """A row for each key of each holder, whose first table has the holder's `docid`, and the `node` as JSON."""
        node, keys = holders.node, self.values(join.key, scope, kind)
        is_one = keys.rows.is_single and kind == "string" and type_of(join.key) != "item"
        # Where the one key is missing this is NULL, which no probe finds.
        value = keys.select().scalar_subquery() if is_one else self.sequences.packed(keys, kind == "string")
        columns = (
            value.label("value"),
            node.docid.label("docid"),
            call("json_array", node.pathid, node.order).label("node"),
        )
        table = limited(holders.select(*columns), None).subquery(self.build.name("s"))
        if is_one:
            return Relation(node, (Source(table),)), table.c.value
        each = self.build.json_each(table.c.value)
        key = each.c.value if kind == "string" else call("xp_unpack", each.c.value)
        return Relation(node, (Source(table), Source(each))), key


def _plain_hops(key: Expr) -> tuple[Hop, ...] | None:
    """The hops of a key that leads down from its holder, and can be followed back."""
    match key:
        case Context():
            return ()
        case Route(Context(), hops) if all(hop.direction == "down" and hop.is_invertible for hop in hops):
            return hops
    return None
