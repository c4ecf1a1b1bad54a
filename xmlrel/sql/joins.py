"""Write each axis as a range join. A join outputs its far side only, and nothing here knows of predicates."""

import json
from dataclasses import replace

from xmlrel.errors import UnsupportedError
from xmlrel.plan.costs import Costs
from xmlrel.plan.links import DOCUMENTS, Link, Paths, parent_link
from xmlrel.plan.nodes import Hop
from xmlrel.sql.access_paths import RangeReader, RangeSearch
from xmlrel.sql.builder import RelationBuilder
from xmlrel.sql.primitives import EMPTY_STRING, NULL, Sql, among, call, case_of
from xmlrel.sql.relations import (
    MAX_CHEAP_CASE_PATHS,
    MAX_LISTED_PATHS,
    NO_NODES,
    NodeColumns,
    Relation,
    TableSource,
    first_value,
    nested_loop,
)

_MAX_SHARE_THROUGH_PARENTS = 0.7
"""Rows of Value are found through their parents, unless those span this share of the table. Then it is scanned."""


class AxisJoins:
    """Extends a relation by one hop. The `source` of each method is the relation of the context nodes."""

    def __init__(self, build: RelationBuilder, costs: Costs) -> None:
        self._build = build
        self._catalog = build.catalog
        self._costs = costs

    def documents(self, docids: tuple[int, ...] | None = None) -> Relation:
        """Return the document nodes that have some docids, or else all of them."""
        rows = self._build.scan("Document", DOCUMENTS)
        if docids is None:
            return replace(rows, is_single=self._catalog.count(DOCUMENTS) <= 1)
        return replace(rows.filter(among(rows.node.docid, docids)), is_single=len(docids) <= 1)

    def all_on(self, paths: Paths) -> Relation:
        """Return every node on some label paths."""
        parts = []
        for table, table_paths in self._catalog.by_table(paths).items():
            link = parent_link(self._catalog, table_paths) if table == "Value" else None
            if link and self._is_cheaper_through_parents(link):
                children = self._down(self.all_on(link.upper), link)
                parts.append(replace(children, covers_paths=True))
            else:
                parts.append(self._build.scan(table, table_paths))
        return self._build.union(parts)

    def _is_cheaper_through_parents(self, link: Link) -> bool:
        """Whether to find rows of Value, which has no index by path, under their parents instead of by a scan."""
        nodes_under_parents = self._costs.span(link.upper) * self._catalog.count(link.upper)
        return nodes_under_parents < self._catalog.totals["Value"] * _MAX_SHARE_THROUGH_PARENTS

    def step(self, source: Relation, hop: Hop, *, stops_early: bool = False) -> Relation:
        """Return the nodes that a hop leads to from any context node. They may repeat."""
        source = source.on_paths(hop.heads)
        if source.is_single or hop.direction in ("self", "down", "up", "both"):
            return self.pairs(source, hop, stops_early=stops_early)
        return self.pairs(self.outermost(source, hop), hop, is_outermost=True)

    def pairs(self, source: Relation, hop: Hop, *, stops_early: bool = False, is_outermost: bool = False) -> Relation:
        """Return a row for each context node, which must be on the hop's heads, and each node that it leads to.

        `is_outermost` says that the source comes from `outermost`, so that no node is reached twice.
        """
        if not source.node.paths or hop.direction == "self":
            return source
        if hop.direction == "namespace":
            raise UnsupportedError("namespace nodes are not stored as rows")
        if hop.is_sideways:
            return self.sideways(source, hop, stops_early=stops_early, is_outermost=is_outermost)
        parts = []
        if hop.up:
            parts.append(self._up(source, hop.up))
        if hop.down:
            parts.append(self._down(source, hop.down, stops_early=stops_early))
        return self._build.union(parts)

    def sideways(
        self,
        source: Relation,
        hop: Hop,
        *,
        stops_early: bool = False,
        is_outermost: bool = False,
        after: Sql = NULL,
        until: Sql = NULL,
    ) -> Relation:
        """Return `pairs` for a sideways axis. `after` and `until`, unless NULL, are orders that narrow the axis."""
        assert hop.down
        context = source.node
        enclosing = self._build.parent(context) if hop.is_sibling else self._build.document(context)

        def in_range(node: NodeColumns) -> tuple[Sql, ...]:
            if hop.direction.startswith("following"):
                low = _tighter_bound(after, context.maxorder)
                high = _tighter_bound(until, enclosing.maxorder)
                return (node.order > low, node.order <= high)
            low = _tighter_bound(after, enclosing.order)
            high = _tighter_bound(until, context.order)
            if hop.is_sibling:
                return (node.order > low, node.order < high)
            is_no_ancestor = node.maxorder < context.order
            return (node.order > low, node.order < high, is_no_ancestor)

        found = self._range_join(source, RangeSearch(enclosing, hop.down, in_range, stops_early=stops_early))
        loop_keys = found.loop_keys if source.is_single else None
        return replace(found, loop_keys=loop_keys, is_distinct=source.is_single or is_outermost)

    def outermost(self, source: Relation, hop: Hop) -> Relation:
        """Return the context nodes that matter to a sideways hop: the first or last in each parent or document."""
        node = source.node
        edge = call("min", node.maxorder) if hop.direction.startswith("following") else call("max", node.order)
        if hop.is_sibling:
            parent = self._build.parent(node)
            node = replace(node, parentorder=parent.order, parentmax=parent.maxorder)
            group_key = parent.order
        else:
            node = replace(node, parentorder=None)
            group_key = node.docid
        node = replace(node, order=edge, maxorder=edge, value=NULL)
        columns = self._build.columns(replace(source, node=node))
        return self._build.from_statement(source.select(*columns).group_by(group_key), node.paths)

    def _down(self, source: Relation, link: Link, *, stops_early: bool = False) -> Relation:
        """Return the nodes below each context node that a link connects with it."""
        source = source.on_paths(link.upper)
        context = source.node
        if not context.paths:
            return NO_NODES
        if link.is_direct and link.lower <= self._catalog.text_paths and self._catalog.is_inline(context.paths):
            return self._inline_texts(source, link)

        def in_range(node: NodeColumns) -> tuple[Sql, ...]:
            is_past_start = node.order >= context.order if link.or_self else node.order > context.order
            return (is_past_start, node.order <= context.maxorder)

        found = self._range_join(source, RangeSearch(context, link, in_range, stops_early=stops_early))
        are_ranges_disjoint = source.is_single or (source.is_distinct and not link.nests)
        return replace(
            found,
            loop_keys=found.loop_keys if are_ranges_disjoint else None,
            is_distinct=found.is_distinct and source.is_distinct and (source.is_single or link.has_one_upper),
            is_single=source.is_single and link.has_one_lower,
        )

    def _inline_texts(self, source: Relation, link: Link) -> Relation:
        """Return the text children of elements whose rows hold a copy of that text, with no join."""
        element = source.node
        value = self._build.inline_value(element)
        rows = self._build.table("Value", link.lower)
        before_end = rows.filter(rows.node.order < element.maxorder)
        order = first_value(before_end.select_in_order(rows.node.order, reverse=True))
        text_path_of = {}
        for text_path in link.lower:
            parent_path = self._catalog[text_path].parent
            if parent_path is not None and parent_path in element.paths:
                text_path_of[parent_path] = text_path
        if len(text_path_of) <= MAX_CHEAP_CASE_PATHS:
            pathid = case_of(element.pathid, text_path_of)
        else:
            pathid = first_value(rows.filter(rows.node.order == order).select(rows.node.pathid))
        text = NodeColumns(
            frozenset(text_path_of.values()),
            order=order,
            maxorder=order,
            pathid=pathid,
            docid=element.docid,
            value=value,
            parentorder=element.order,
            parentmax=element.maxorder,
        )
        return replace(source.filter(value != EMPTY_STRING), node=text)

    def _range_join(self, source: Relation, search: RangeSearch) -> Relation:
        """Join what a search finds to each row. The result's `loop_keys` hold only if the ranges are disjoint."""
        link = search.link
        linked_paths = {}
        if link.lowers:
            linked_paths = {upper: link.lowers[upper] for upper in search.upper.paths if upper in link.lowers}
        paths = frozenset[int]().union(*linked_paths.values()) if linked_paths else link.lower
        parts = []
        for table, table_paths in self._catalog.by_table(paths).items():
            linked_in_table = {
                upper: [lower for lower in lowers if lower in table_paths] for upper, lowers in linked_paths.items()
            }
            rows = RangeReader(self._build, self._costs, search, table, table_paths).read(linked_in_table)
            loop_keys = None
            if source.loop_keys is not None and rows.loop_keys is not None:
                loop_keys = source.loop_keys + rows.loop_keys
            parts.append(nested_loop(source, rows, loop_keys=loop_keys, group=source.group))
        return self._build.union(parts)

    def _up(self, source: Relation, link: Link) -> Relation:
        """Return the nodes above each context node that a link connects with it, and itself if the link does so."""
        source = source.on_paths(link.lower)
        paths = source.node.paths
        if not paths:
            return NO_NODES
        if link.is_direct:
            return _one_ancestor_each(source, self._build.parent(source.node), link)
        if len(paths) > MAX_LISTED_PATHS and len(link.upper) > 1:
            raise UnsupportedError("the step starts from too many paths")
        ancestor_paths = {}
        for pathid in paths:
            if above := [upper for upper in link.uppers(pathid) if upper != pathid]:
                ancestor_paths[pathid] = above
        parts = []
        if ancestor_paths:
            parts.append(self._ancestors(source.on_paths(frozenset(ancestor_paths)), ancestor_paths, link))
        self_paths = frozenset(pathid for pathid in paths if pathid in link.uppers(pathid))
        parts.append(replace(source.on_paths(self_paths), covers_paths=False))
        return self._build.union(parts)

    def _ancestors(self, source: Relation, ancestor_paths: dict[int, list[int]], link: Link) -> Relation:
        """Return each context node's ancestors on the label paths that `ancestor_paths` lists for its own."""
        context = source.node
        paths = frozenset[int]().union(*ancestor_paths.values())
        if all(len(above) == 1 for above in ancestor_paths.values()):
            pathid = case_of(context.pathid, {lower: above[0] for lower, above in ancestor_paths.items()})
            found = _one_ancestor_each(source, self._build.ancestor(context, pathid, paths), link)
            return replace(found, loop_keys=()) if source.is_single else found
        arrays = {lower: json.dumps(above) for lower, above in ancestor_paths.items()}
        pathids = self._build.json_each(case_of(context.pathid, arrays))
        return Relation(
            self._build.ancestor(context, pathids.c.value, paths),
            (*source.sources, TableSource(pathids)),
            source.where,
            loop_keys=(pathids.c.key,) if source.is_single else None,
            is_distinct=source.is_single,
            group=source.group,
        )


def _one_ancestor_each(source: Relation, ancestor: NodeColumns, link: Link) -> Relation:
    """Return the same rows, each standing for its node's one ancestor on a link."""
    is_one_to_one = source.is_distinct and link.has_one_lower
    keeps_order = source.is_single or (is_one_to_one and not link.nests)
    return replace(
        source,
        node=ancestor,
        loop_keys=source.loop_keys if keeps_order else None,
        is_distinct=source.is_single or is_one_to_one,
        covers_paths=False,
    )


def _tighter_bound(optional: Sql, otherwise: Sql) -> Sql:
    """Return `optional` unless it is NULL. Given two bounds on one side, SQLite would stop at only one of them."""
    return otherwise if optional is NULL else call("coalesce", optional, otherwise)
