"""Each axis as a range join. A join outputs its far side only, and nothing here knows of predicates."""

import json
from collections.abc import Callable
from dataclasses import replace

from xmlrel.errors import UnsupportedError
from xmlrel.model import Table
from xmlrel.plan.costs import ROW, SEEK, Costs
from xmlrel.plan.links import DOCUMENTS, Link, Paths, parent_link
from xmlrel.plan.nodes import Hop
from xmlrel.sql.dialect import NO_TEXT, NULL, Sql, among, bound, call, constant, lookup, unindexed
from xmlrel.sql.relations import MAX_LISTED, NOTHING, Builder, Node, Relation, Source, first

Bounds = Callable[[Node], tuple[Sql, ...]]
"""Conditions that keep a node within a range. The range must be closed at both ends, or the plan is quadratic."""


def _or(bound: Sql, otherwise: Sql) -> Sql:
    """Of two bounds on one side SQLite would stop at only one, so the tighter has to take the other's place."""
    return otherwise if bound is NULL else call("coalesce", bound, otherwise)


class Joins:
    """Extends a relation by one hop, choosing how each table is read."""

    def __init__(self, build: Builder, costs: Costs) -> None:
        self.build, self.costs, self.catalog = build, costs, build.catalog

    def whole(self, paths: Paths) -> Relation:
        """Every node on the paths, with no join."""
        parts = []
        for table, own in self.catalog.by_table(paths).items():
            link = parent_link(self.catalog, own) if table == "Value" else None
            # Value has no index by path, so its rows are found through their parents unless those hold most of it.
            if link and self.costs.span(link.upper) * self.catalog.count(link.upper) < self.catalog.totals[table] * 0.7:
                parts.append(replace(self._down(self.whole(link.upper), link), is_whole=True))
            else:
                parts.append(self.build.scan(table, own))
        return self.build.union(parts)

    def step(self, source: Relation, hop: Hop, *, stops_early: bool = False) -> Relation:
        """The nodes that a hop leads to from any of the source's. They may repeat."""
        source = self.build.restrict(source, hop.heads)
        if source.is_single or hop.direction in ("self", "down", "up", "both"):
            return self.pairs(source, hop, stops_early=stops_early)
        return self.pairs(self.outermost(source, hop), hop, is_reduced=True)

    def pairs(self, source: Relation, hop: Hop, *, stops_early: bool = False, is_reduced: bool = False) -> Relation:
        """A row for each node of the source, which must be on the hop's heads, and each node that it leads to."""
        node = source.node
        if not node.paths or hop.direction == "self":
            return source
        match hop.direction:
            case "namespace":
                raise UnsupportedError("namespace nodes are not stored as rows")
            case "down" | "up" | "both":
                parts = [self._up(source, hop.up)] if hop.up else []
                return self.build.union(parts + ([self._down(source, hop.down, stops_early)] if hop.down else []))
        return self.sideways(source, hop, stops_early=stops_early, is_reduced=is_reduced)

    def sideways(
        self,
        source: Relation,
        hop: Hop,
        *,
        stops_early: bool = False,
        is_reduced: bool = False,
        after: Sql = NULL,
        until: Sql = NULL,
    ) -> Relation:
        """`pairs` on a sideways axis. `after` and `until`, unless NULL, are numbers on the axis that narrow it."""
        assert hop.down
        node = source.node
        scope = self.build.parent(node) if hop.direction.endswith("sibling") else self.build.document(node)

        def bounds(other: Node) -> tuple[Sql, ...]:
            if hop.direction.startswith("following"):
                return other.order > _or(after, node.maxorder), other.order <= _or(until, scope.maxorder)
            before = (other.order > _or(after, scope.order), other.order < _or(until, node.order))
            return (*before, other.maxorder < node.order) if hop.direction == "preceding" else before

        found = self._within(source, scope, hop.down, bounds, stops_early)
        return replace(found, keys=found.keys if source.is_single else None, is_distinct=source.is_single or is_reduced)

    def outermost(self, source: Relation, hop: Hop) -> Relation:
        """Of the nodes in one parent or document, only the first or last decides what follows or precedes."""
        node = source.node
        edge = call("min", node.maxorder) if hop.direction.startswith("following") else call("max", node.order)
        if hop.direction.endswith("sibling"):
            parent = self.build.parent(node)
            node, key = replace(node, parentorder=parent.order, parentmax=parent.maxorder), parent.order
        else:
            node, key = replace(node, parentorder=None), node.docid
        columns = self.build.columns(replace(source, node=replace(node, order=edge, maxorder=edge, value=NULL)))
        return self.build.derive(source.select(*columns).group_by(key), node.paths)

    def _down(self, source: Relation, link: Link, stops_early: bool = False) -> Relation:
        source = self.build.restrict(source, link.upper)
        node = source.node
        if not node.paths:
            return NOTHING
        if link.is_direct and link.lower <= self.catalog.text_paths and self.catalog.is_inline(node.paths):
            return self._copied_text(source, link)

        def bounds(other: Node) -> tuple[Sql, ...]:
            return other.order >= node.order if link.or_self else other.order > node.order, other.order <= node.maxorder

        found = self._within(source, node, link, bounds, stops_early)
        return replace(
            found,
            keys=found.keys if source.is_single or (source.is_distinct and not link.nests) else None,
            is_distinct=found.is_distinct and source.is_distinct and (source.is_single or link.has_one_upper),
            is_single=source.is_single and link.has_one_lower,
        )

    def _copied_text(self, source: Relation, link: Link) -> Relation:
        """The text nodes of elements that have them in their own rows."""
        node, value = source.node, self.build.inline_value(source.node)
        rows = self.build.table("Value", link.lower)
        order = first(rows.filter(rows.node.order < node.maxorder).in_order(rows.node.order, reverse=True))
        texts = {self.catalog[text].parent or 0: text for text in link.lower if self.catalog[text].parent in node.paths}
        path = (
            lookup(node.pathid, texts)
            if len(texts) <= 24
            else first(rows.filter(rows.node.order == order).select(rows.node.pathid))
        )
        text = Node(frozenset(texts.values()), order, order, path, node.docid, value, node.order, node.maxorder)
        return replace(source.filter(value != NO_TEXT), node=text)

    def _within(self, source: Relation, upper: Node, link: Link, bounds: Bounds, stops_early: bool) -> Relation:
        """Join the nodes linked to `upper` and within bounds. The keys hold if the source's ranges are disjoint."""
        lowers = link.lowers and {pathid: link.lowers[pathid] for pathid in upper.paths if pathid in link.lowers}
        paths = frozenset(pathid for each in lowers.values() for pathid in each) if lowers else link.lower
        parts = []
        for table, own in self.catalog.by_table(paths).items():
            listed = {up: [low for low in lows if low in own] for up, lows in lowers.items()} if lowers else None
            rows = self._access(table, own, upper, link, bounds, listed, stops_early)
            keys = None if source.keys is None or rows.keys is None else (*source.keys, *rows.keys)
            parts.append(
                Relation(rows.node, source.sources + rows.sources, source.where + rows.where, keys, group=source.group)
            )
        return self.build.union(parts)

    def _access(
        self,
        table: Table,
        paths: Paths,
        upper: Node,
        link: Link,
        bounds: Bounds,
        listed: dict[int, list[int]] | None,
        stops_early: bool,
    ) -> Relation:
        """Choose how to read one table under one upper node."""
        build = self.build
        rows = build.table(table, paths)
        node = rows.node
        if table in ("Element", "Attribute") and len(paths) > 1:
            if listed and len(listed) <= 24 and all(len(lows) <= 1 for lows in listed.values()):
                path = lookup(upper.pathid, {pathid: lows[0] if lows else -1 for pathid, lows in listed.items()})
                return replace(rows.filter(node.pathid == path, *bounds(node)), keys=(node.order,))
            uppers = max(self.catalog.count(upper.paths), 1)
            walk = self.costs.span(upper.paths) * ROW / 3 + SEEK
            if stops_early:
                walk /= max(self.catalog.count(paths) / uppers, 1)
            ways = {"probe": len(paths) * SEEK} | ({"walk": walk} if table == "Element" else {})
            if listed and len(listed) <= MAX_LISTED:
                seeks = sum(len(lows) * self.catalog[pathid].nodes for pathid, lows in listed.items()) / uppers
                ways["list"] = (seeks + 3) * SEEK + len(listed) * ROW / 10
            way = min(ways, key=ways.__getitem__)
            if way == "list" and listed:
                each = build.json_each(
                    lookup(upper.pathid, {pathid: json.dumps(lows) for pathid, lows in listed.items()})
                )
                return replace(
                    rows.filter(node.pathid == each.c.value, *bounds(node)), sources=(Source(each), *rows.sources)
                )
            if way == "walk" and self.catalog.count(paths) * 6 > self.costs.span(upper.paths) * uppers:
                # Few entries are passed over, and SQLite reads no row at all where only the keys are used.
                rows = build.table(table, paths, "element_order")
                node = rows.node
                rows = rows.filter(
                    *bounds(node), among(unindexed(node.pathid), paths), *self._linked(upper, node, link)
                )
                return replace(rows, keys=(node.order,))
            if way == "walk":
                index = build.table(table, paths, "element_order")
                key = index.node
                index = index.filter(*bounds(replace(key, maxorder=node.maxorder)), among(unindexed(key.pathid), paths))
                where = (*index.where, node.pathid == unindexed(key.pathid), node.order == unindexed(key.order))
                return Relation(
                    node, index.sources + rows.sources, where + self._linked(upper, node, link), (key.order,)
                )
            if len(paths) * uppers > 50 * sum(self.catalog.totals.values()) + 1_000_000:
                raise UnsupportedError("every context node would have to be tried on too many paths")
        return rows.filter(*build.on(node.pathid, paths, table), *bounds(node), *self._linked(upper, node, link))

    def _linked(self, upper: Node, lower: Node, link: Link) -> tuple[Sql, ...]:
        """What must be tested beside the range, when nodes on the upper paths can nest."""
        if link.is_direct:
            if not link.nests:
                return ()
            if lower.parentorder is not None:
                return (lower.parentorder == upper.order,)
            return (self.build.parent_path(lower) == upper.pathid,)
        if link.is_exact:
            return ()
        if link.lowers is None:
            raise UnsupportedError("the step connects too many pairs of paths")
        size = max(link.lower) + 1
        pairs = [pathid * size + low for pathid in upper.paths for low in link.lowers.get(pathid, ())]
        return (among(upper.pathid * constant(size) + lower.pathid, pairs),)

    def _up(self, source: Relation, link: Link) -> Relation:
        source = self.build.restrict(source, link.lower)
        node = source.node
        if not node.paths:
            return NOTHING
        if link.is_direct:
            parent, once = self.build.parent(node), source.is_distinct and link.has_one_lower
            keys = source.keys if source.is_single or (once and not link.nests) else None
            return replace(source, node=parent, keys=keys, is_distinct=source.is_single or once, is_whole=False)
        if len(node.paths) > MAX_LISTED and len(link.upper) > 1:
            raise UnsupportedError("the step starts from too many paths")
        uppers = {pathid: [up for up in link.uppers(pathid) if up != pathid] for pathid in node.paths}
        itself = frozenset(pathid for pathid in node.paths if pathid in link.uppers(pathid))
        uppers = {pathid: ups for pathid, ups in uppers.items() if ups}
        parts = [self._ancestors(self.build.restrict(source, frozenset(uppers)), uppers, link)] if uppers else []
        return self.build.union([*parts, replace(self.build.restrict(source, itself), is_whole=False)])

    def _ancestors(self, source: Relation, uppers: dict[int, list[int]], link: Link) -> Relation:
        node = source.node
        paths = frozenset(pathid for ups in uppers.values() for pathid in ups)
        if all(len(ups) == 1 for ups in uppers.values()):
            found = self.build.ancestor(node, lookup(node.pathid, {low: ups[0] for low, ups in uppers.items()}), paths)
            once = source.is_single or (source.is_distinct and link.has_one_lower)
            keys = () if source.is_single else source.keys if once and not link.nests else None
            return replace(source, node=found, keys=keys, is_distinct=once, is_whole=False)
        each = self.build.json_each(lookup(node.pathid, {pathid: json.dumps(ups) for pathid, ups in uppers.items()}))
        found = self.build.ancestor(node, each.c.value, paths)
        keys = (each.c.key,) if source.is_single else None
        return Relation(
            found, (*source.sources, Source(each)), source.where, keys, source.is_single, group=source.group
        )

    def listed(self, paths: Paths, orders: list[float]) -> Relation:
        """The nodes of a variable."""
        parts = []
        for table, own in self.catalog.by_table(paths).items():
            rows, each = self.build.scan(table, own), self.build.json_each(bound(None, json.dumps(orders)))
            parts.append(rows.filter(rows.node.order.in_(Relation(rows.node, (Source(each),)).select(each.c.value))))
        return self.build.union(parts)

    def documents(self, docids: tuple[int, ...] | None = None) -> Relation:
        rows = self.build.scan("Document", DOCUMENTS)
        if docids is None:
            return replace(rows, is_single=self.catalog.count(DOCUMENTS) <= 1)
        return replace(rows.filter(among(rows.node.docid, docids)), is_single=len(docids) <= 1)
