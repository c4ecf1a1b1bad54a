"""Compile the functions that SQL's aggregates compute: count(), sum() and string-join()."""

from collections.abc import Callable
from functools import partial

import sqlalchemy as sa

from xmlrel.plan.nodes import Count, Route
from xmlrel.sql.compilation import Compilation, SqlScope
from xmlrel.sql.helpers import ADDEND_SEPARATOR
from xmlrel.sql.nodesets import RelationCompiler
from xmlrel.sql.operators import operation
from xmlrel.sql.primitives import EMPTY_STRING, TRUE, Sql, among, call, constant
from xmlrel.sql.relations import fenced, limited, rows_of
from xmlrel.sql.sequences import SequenceCompiler
from xmlrel.xpath.analysis import may_fail
from xmlrel.xpath.syntax import Expr

_MAX_CHEAP_COUNT = 50
"""A count that stops within this many nodes is cheap, however often it is repeated."""
_MAX_JOINED_ADDENDS = 100
"""A repeated sum of fewer nodes than this hands them to its helper as one text."""


class AggregateCompiler:
    """Compiles the aggregates of one statement, each to a scalar subquery."""

    def __init__(self, compilation: Compilation, nodes: RelationCompiler, sequences: SequenceCompiler) -> None:
        self._compilation = compilation
        self._build = compilation.build
        self._nodes = nodes
        self._sequences = sequences

    def count_nodes(self, expr: Count, scope: SqlScope) -> Sql:
        """Return the size of a node-set. Counting may stop at `expr.enough`."""
        nodes = expr.nodes
        limit = expr.enough
        # Stopping early needs a subquery, which pays only where the count can be far larger than a subtree.
        is_downward = isinstance(nodes, Route) and all(hop.direction == "down" for hop in nodes.hops)
        if is_downward and not self._compilation.repeated_work.is_shared(nodes):
            limit = None
        if limit is None or limit > _MAX_CHEAP_COUNT:
            self._compilation.note_full_read(nodes, scope)
        relation = self._build.distinct(self._nodes.compile(nodes, scope))
        if relation.covers_paths:  # Path has the number of nodes on each label path.
            path = self._build.alias("Path")
            paths = rows_of(path).filter(among(path.c.pathid, relation.node.paths))
            return paths.select(call("total", path.c.nodes)).scalar_subquery()
        if limit:
            relation = rows_of(self._build.subquery(limited(relation.select(TRUE), limit)))
        return relation.select(sa.func.count()).scalar_subquery()

    def count_values(self, expr: Expr, scope: SqlScope) -> Sql:
        """Return the length of a sequence."""
        values = self._sequences.compile(expr, scope)
        if may_fail(expr):  # SQLite works out no value that is only counted, and so would not report one that fails.
            return self._sequences.aggregate(values, lambda value: call("count", call("typeof", value)))
        return self._sequences.aggregate(values, lambda _: sa.func.count())

    def sum(self, nodes: Expr, scope: SqlScope) -> Sql:
        """Return the sum of a node-set, added in document order."""
        if scope.calls > 1 and self._compilation.costs.rows(nodes, scope.paths) < _MAX_JOINED_ADDENDS:
            # This calls a helper once, and not once for each node.
            return call("xp_add", self.of_string_values(nodes, scope, _joined_addends))
        # The driver gives NULL for an aggregate of no rows, as it does for NaN, so the helper answers in text.
        total_as_text = self.of_string_values(nodes, scope, partial(call, "xp_sum"))
        return call("xp_float", call("coalesce", total_as_text, constant("0")))

    def string_join(self, texts: Expr, scope: SqlScope, separator: Sql) -> Sql:
        """Return string-join() of a sequence whose values are all text."""
        # Some versions of group_concat() drop the separator after empty strings at the start.
        # So each value gets one before it, and the first is then cut off.
        joined = self._sequences.aggregate(
            self._sequences.compile(texts, scope),
            lambda value: call("group_concat", operation(separator, "||", value), EMPTY_STRING),
        )
        after_first_separator = call("substr", joined, call("length", separator) + constant(1))
        return call("coalesce", after_first_separator, EMPTY_STRING)

    def of_string_values(self, nodes: Expr, scope: SqlScope, function: Callable[[Sql], Sql]) -> Sql:
        """Return an aggregate function of a node-set's string values, which it is given in document order."""
        relation = self._build.distinct(self._nodes.compile_in_full(nodes, scope))
        in_order = relation.select_in_order(self._build.string_value(relation.node).label("value"))
        table = self._build.subquery(fenced(in_order))
        return rows_of(table).select(function(table.c.value)).scalar_subquery()


def _joined_addends(text: Sql) -> Sql:
    """Return the aggregate that joins texts for `xp_add`. A space after each keeps an empty one from being left out."""
    return call("group_concat", operation(text, "||", constant(" ")), call("char", constant(ADDEND_SEPARATOR)))
