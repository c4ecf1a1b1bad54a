"""Predicates that count positions: LIMIT and OFFSET for a slice, and a list or a window function for anything else."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Any

import sqlalchemy as sa

from xmlrel.plan.links import Link, Paths
from xmlrel.plan.nodes import Hop, Slice, counts_positions
from xmlrel.plan.slices import computed_position
from xmlrel.sql.dialect import NULL, TRUE, Sql, bound, call, constant
from xmlrel.sql.joins import Joins
from xmlrel.sql.relations import Relation, Source, first, limited, single
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.analysis import in_same_context, may_fail
from xmlrel.xpath.syntax import LAST, Expr

Keep = Callable[[Relation, Sequence[Expr]], Relation]
"""Applies predicates that do not count positions."""
Test = Callable[[Relation, Expr, Sql, Sql], Sql]
"""Compiles a predicate, given the context position and size."""

_SIDEWAYS = ("following-sibling", "preceding-sibling", "following", "preceding")
_MAX_TAKEN = 1_000
"""How many numbers a list for one context node may be expected to hold, however many nodes the store has."""
_MAX_LISTED = 500_000
"""With no more candidates than this in all, any list of their numbers fits in memory."""


class Positions:
    """Applies predicates that count positions to a relation."""

    def __init__(self, joins: Joins, keep: Keep, test: Test) -> None:
        self.joins, self.build, self.keep, self.test = joins, joins.build, keep, test

    def step(self, source: Relation, hop: Hop) -> Relation:
        source = self.build.distinct(self.build.restrict(source, hop.heads))
        if not source.node.paths:
            return source
        before = _uncounted(hop.predicates)
        counted, *after = hop.predicates[len(before) :]
        part = counted if isinstance(counted, Slice) else None
        counts_again = any(map(counts_positions, after))
        if part and part.take is None and hop.direction in _SIDEWAYS and not (counts_again or source.is_single):
            source = self.joins.outermost(source, hop)  # What it keeps includes what the others would.
        group = None if source.is_single else source.node.order
        found = None
        if part and _spans_tables(self.build.catalog, hop) and part.take is not None and part.take <= _MAX_TAKEN:
            found = self._slice_across(source, hop, before, part)
        elif part and not source.is_single and len(self.build.catalog.by_table(hop.tails)) == 1:
            found = self._slice_each(source, hop, before, part)
        elif not part and self._can_list(hop, counted):
            found = self._compute_each(source, hop, before, counted)
        if found is None:
            pairs = self.joins.pairs(replace(source, group=group), hop, stops_early=source.is_single and bool(part))
            found = self.filter(pairs, hop.predicates, hop.is_reverse)
        else:
            is_single = source.is_single and (part.take == 1 if part else found.is_single)
            found = replace(found, is_single=is_single, keys=() if is_single else found.keys)
            found = self.filter(replace(found, group=group if counts_again else None), after, hop.is_reverse)
        return replace(found, group=None, is_distinct=source.is_single or _has_one_source(source, hop))

    def filter(self, relation: Relation, predicates: Sequence[Expr], reverse: bool = False) -> Relation:
        """Apply predicates in turn, counting within each group. No node may occur twice in a group."""
        while True:
            plain = _uncounted(predicates)
            relation, predicates = self.keep(relation, plain), predicates[len(plain) :]
            if not predicates or not relation.node.paths:
                return relation
            counted, *predicates = predicates
            if isinstance(counted, Slice) and relation.group is None:
                statement = _sliced(relation, counted, reverse, *self.build.columns(relation))
                is_single = relation.is_single or counted.take == 1
                relation = replace(self.build.derive(statement, relation.node.paths), is_single=is_single)
                relation = replace(relation, keys=()) if is_single else relation
            else:
                relation = self._numbered(relation, counted, reverse)

    def _slice_each(self, source: Relation, hop: Hop, before: Sequence[Expr], part: Slice) -> Relation:
        """For each context node, a subquery finds the keys of its slice, and reads no further than that."""
        candidates = self.keep(self.joins.pairs(single(source.node), hop, stops_early=True), before)
        if not candidates.node.paths:
            return candidates
        [table] = self.build.catalog.by_table(candidates.node.paths)
        rows = self.build.fetch(
            table, candidates.node, partial(_sliced, candidates, part, hop.is_reverse), part.take == 1
        )
        keys = None
        if _keeps_order(source, hop) and source.keys is not None and (part.take == 1 or rows.keys):
            keys = (*source.keys, rows.node.order)
        return Relation(rows.node, source.sources + rows.sources, source.where + rows.where, keys)

    def _slice_across(self, source: Relation, hop: Hop, before: Sequence[Expr], part: Slice) -> Relation:
        """The same, of candidates in both Element and Value: each table gives only as many as could be wanted."""
        assert part.take is not None
        build, context, tables = self.build, single(source.node), self.build.catalog.by_table(hop.tails)
        backwards, enough = hop.is_reverse != part.from_end, part.skip + part.take
        elements = self.keep(self.joins.pairs(context, _ending_on(hop, tables["Element"]), stops_early=True), before)
        in_order = elements.in_order(elements.node.order.label("order"), reverse=backwards)
        edge, to_others = limited(in_order, 1, max(enough - 1, 0)).scalar_subquery(), _ending_on(hop, tables["Value"])
        if hop.direction == "down":
            others = self.joins.pairs(context, to_others)
        else:  # Value has no index by path, so a search past the last element wanted could read all that follows.
            after, until = (edge, NULL) if backwards else (NULL, edge)
            others = self.joins.sideways(context, to_others, after=after, until=until)
        others = self.keep(others, before)
        others_in_order = others.in_order(others.node.order.label("order"), reverse=backwards)
        if enough == part.take == 1 and hop.direction != "down":
            orders = call("coalesce", first(others_in_order), edge)
        else:
            heads = (limited(each, enough).subquery(build.name("s")) for each in (in_order, others_in_order))
            both = sa.union_all(*(sa.select(head.c.order).correlate_except(head) for head in heads))
            table = both.subquery(build.name("s"))
            merged = Relation(replace(source.node, order=table.c.order), (Source(table),))
            orders = self._of_list(_sliced(merged, part, hop.is_reverse, table.c.order), _as_json)
        each = build.json_each(orders)
        node = build.at(each.c.value, hop.tails, source.node.docid)
        keys = source.keys if part.take == 1 and _keeps_order(source, hop) else None
        return Relation(node, (*source.sources, Source(each)), source.where, keys)

    def _can_list(self, hop: Hop, predicate: Expr) -> bool:
        catalog = self.build.catalog
        tables = catalog.by_table(hop.tails).keys()
        is_short = catalog.count(hop.tails) <= _MAX_LISTED or self.joins.costs.fanout(hop) <= _MAX_TAKEN
        return is_short and tables in ({"Element"}, {"Value"}) and not may_fail(predicate)

    def _compute_each(self, source: Relation, hop: Hop, before: Sequence[Expr], predicate: Expr) -> Relation:
        """For each context node, list its candidates' numbers, and read only the rows at the positions that pass.

        That takes a fraction of the time of a window function, which copies every row twice.
        """
        build = self.build
        candidates = self.keep(self.joins.pairs(single(source.node), hop), before)
        if not (paths := candidates.node.paths):
            return candidates
        listed = limited(candidates.in_order(candidates.node.order.label("order"), reverse=hop.is_reverse), None)
        [table] = build.catalog.by_table(paths)
        is_scattered = table == "Element" and len(paths) > 1
        rows = build.table(table, paths, "element_order" if is_scattered else None)
        rows = rows.filter(*(() if is_scattered else build.on(rows.node.pathid, paths, table)))
        if wanted := computed_position(predicate):
            path = call("xp_json_path", bound(None, wanted), sa.func.count())
            pick = self._of_list(listed, lambda order: call("json_extract", _as_json(order), path))
            rows = replace(rows.filter(rows.node.order == pick), keys=(), is_single=True)
        else:
            loops = [each := build.json_each(self._of_list(listed, _as_json))]
            if LAST in in_same_context(predicate):  # As a loop of one row, the count is worked out once.
                loops.insert(0, build.json_each(candidates.select(sa.func.count()).scalar_subquery()))
            rows = replace(rows, sources=(*map(Source, loops), *rows.sources), keys=None)
            passes = self.test(rows, predicate, each.c.key + constant(1), loops[0].c.value)
            rows = rows.filter(rows.node.order == each.c.value, passes)
        keys = source.keys if rows.is_single and (source.is_single or _keeps_order(source, hop)) else None
        return replace(rows, sources=source.sources + rows.sources, where=source.where + rows.where, keys=keys)

    def _of_list(self, orders: sa.Select[Any], aggregate: Callable[[Sql], Sql]) -> Sql:
        """Aggregate a statement's `order` column as it is sorted. It needs a LIMIT, or SQLite drops the sort."""
        table = orders.subquery(self.build.name("s"))
        return sa.select(aggregate(table.c.order)).select_from(table).correlate_except(table).scalar_subquery()

    def number(self, relation: Relation, users: Sequence[Expr], reverse: bool = False) -> Relation:
        """The nodes, from one table that has their `position`, and their `size` if one of the users needs it."""
        rows = self.build.derive(relation.select(*self.build.columns(relation)), relation.node.paths)
        order = rows.node.order.desc() if reverse else rows.node.order
        position = sa.func.row_number().over(partition_by=rows.group, order_by=order).label("position")
        needs_size = any(part == LAST for user in users for part in in_same_context(user))
        size = (sa.func.count().over(partition_by=rows.group) if needs_size else TRUE).label("size")
        return self.build.derive(rows.select(*self.build.columns(rows), position, size), rows.node.paths)

    def _numbered(self, relation: Relation, predicate: Expr, reverse: bool) -> Relation:
        numbered = self.number(relation, [predicate], reverse != (isinstance(predicate, Slice) and predicate.from_end))
        c = numbered.sources[0].table.c
        if not isinstance(predicate, Slice):
            return numbered.filter(self.test(numbered, predicate, c.position, c.size))
        numbered = numbered.filter(c.position > constant(predicate.skip))
        return (
            numbered
            if predicate.take is None
            else numbered.filter(c.position <= constant(predicate.skip + predicate.take))
        )


def _spans_tables(catalog: Catalog, hop: Hop) -> bool:
    return hop.direction in ("down", *_SIDEWAYS) and catalog.by_table(hop.tails).keys() == {"Element", "Value"}


def _ending_on(hop: Hop, tails: Paths) -> Hop:
    link = hop.down
    assert link
    kinds = {"or_self": link.or_self, "is_direct": link.is_direct, "is_exact": link.is_exact}
    return replace(hop, tails=tails, down=Link(link.catalog, link.upper, tails, link.uppers, **kinds))


def _shifts(source: Relation, hop: Hop) -> bool:
    """Whether each context node moves the same number of places along siblings that it is itself one of."""
    match hop.predicates:
        case (Slice(take=1, from_end=False), *_):
            return hop.direction.endswith("sibling") and source.node.paths <= hop.tails
    return False


def _has_one_source(source: Relation, hop: Hop) -> bool:
    is_down = hop.direction == "down" and hop.down is not None and hop.down.has_one_upper
    return hop.direction == "self" or is_down or _shifts(source, hop)


def _keeps_order(source: Relation, hop: Hop) -> bool:
    """Whether a later context node leads only to later nodes."""
    if hop.direction == "down":
        return hop.down is not None and not hop.down.nests
    return _shifts(source, hop) and hop.up is not None and not hop.up.nests


def _as_json(order: Sql) -> Sql:
    return call("json_group_array", order)


def _uncounted(predicates: Sequence[Expr]) -> list[Expr]:
    return list(takewhile(lambda predicate: not counts_positions(predicate), predicates))


def _sliced(relation: Relation, part: Slice, reverse: bool, *columns: Sql) -> sa.Select[Any]:
    return limited(relation.in_order(*columns, reverse=reverse != part.from_end), part.take, part.skip)
