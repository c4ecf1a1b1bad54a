"""Apply predicates that count no positions to a relation, as conditions of its WHERE clause."""

from collections.abc import Sequence

import sqlalchemy as sa

from xmlrel.sql.compilation import Compilation, CompileScalar, SqlScope
from xmlrel.sql.primitives import NULL, short_circuit, unindexed
from xmlrel.sql.relations import Relation
from xmlrel.xpath.analysis import may_fail
from xmlrel.xpath.syntax import Expr


class PredicateCompiler:
    """Filters the relations of one statement, trying first the predicates that drop most rows for their cost."""

    def __init__(self, compilation: Compilation, convert: CompileScalar) -> None:
        self._costs = compilation.costs
        self._build = compilation.build
        self.convert = convert

    def filter(self, relation: Relation, predicates: Sequence[Expr], row_count: float) -> Relation:
        """Return the nodes that pass all the predicates. `row_count` estimates how many are tested."""
        paths = relation.node.paths
        if not paths:
            return relation
        ordered = self._costs.order(predicates, paths, row_count)
        for index, predicate in enumerate(ordered):
            if may_fail(predicate):
                return self._filter_in_turn(relation, ordered[index:], row_count)
            relation = relation.filter(self.convert(predicate, SqlScope(relation.node, row_count), "boolean"))
            row_count *= self._costs.of(predicate, paths).share
        return relation

    def _filter_in_turn(self, relation: Relation, predicates: Sequence[Expr], row_count: float) -> Relation:
        """Apply predicates so that none is tried on a row that an earlier condition drops, since they can fail.

        SQLite tests conditions in any order, so these go in a CASE that repeats the earlier ones.
        """
        if any(isinstance(source.table, sa.Subquery) for source in relation.sources):
            relation = self._build.behind_fence(relation)
        scope = SqlScope(relation.node, row_count)
        tests = [*relation.where, *(self.convert(predicate, scope, "boolean") for predicate in predicates)]
        if relation.sources:  # A condition on no column would be tested even if there were no rows.
            innermost_column = next(iter(relation.sources[-1].table.c))
            tests.insert(0, unindexed(innermost_column).is_not(NULL))
        return relation.filter(short_circuit(tests))
