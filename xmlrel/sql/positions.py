"""Predicates that count positions: LIMIT and OFFSET for a slice, window functions for anything else."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Any

import sqlalchemy as sa

from xmlrel.plan.nodes import Hop, Slice, counts_positions
from xmlrel.sql.dialect import TRUE, Sql, constant
from xmlrel.sql.joins import Joins
from xmlrel.sql.relations import Relation, limited, single
from xmlrel.xpath.analysis import in_same_context
from xmlrel.xpath.syntax import LAST, Expr

Keep = Callable[[Relation, Sequence[Expr]], Relation]
"""Applies predicates that do not count positions."""
Test = Callable[[Relation, Expr, Sql, Sql], Sql]
"""Compiles a predicate, given the context position and size."""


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
        is_slice = isinstance(counted, Slice)
        if source.is_single:
            return self.filter(self.joins.pairs(source, hop, stops_early=is_slice), hop.predicates, hop.is_reverse)
        tables = self.build.catalog.by_table(hop.tails)
        if isinstance(counted, Slice) and len(tables) == 1 and not any(map(counts_positions, after)):
            found = self.keep(self._slice_each(source, hop, before, counted), after)
        else:
            pairs = self.joins.pairs(replace(source, group=source.node.order), hop)
            found = replace(self.filter(pairs, hop.predicates, hop.is_reverse), group=None)
        one_source = hop.direction == "self" or (
            hop.direction == "down" and hop.down is not None and hop.down.has_one_upper
        )
        return replace(found, is_distinct=one_source)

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
        in_order = hop.direction == "down" and hop.down is not None and not hop.down.nests
        keys = None
        if in_order and source.keys is not None and (part.take == 1 or rows.keys):
            keys = (*source.keys, rows.node.order)
        return Relation(rows.node, source.sources + rows.sources, source.where + rows.where, keys)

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


def _uncounted(predicates: Sequence[Expr]) -> list[Expr]:
    return list(takewhile(lambda predicate: not counts_positions(predicate), predicates))


def _sliced(relation: Relation, part: Slice, reverse: bool, *columns: Sql) -> sa.Select[Any]:
    return limited(relation.in_order(*columns, reverse=reverse != part.from_end), part.take, part.skip)
