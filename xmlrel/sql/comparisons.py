"""Compile comparisons, of which either side may have many values."""

from collections.abc import Callable

import sqlalchemy as sa

from xmlrel.sql.dialect import (
    FALSE,
    Sql,
    call,
    constant,
    unindexed,
)
from xmlrel.sql.nodesets import NodeSets, Scope
from xmlrel.sql.operators import comparison, converted
from xmlrel.sql.relations import Relation, Source
from xmlrel.sql.sequences import Items
from xmlrel.xpath.analysis import (
    comparison_type,
    is_fixed,
    leaves_document,
    type_of,
)
from xmlrel.xpath.syntax import (
    MIRRORED,
    Compare,
    Expr,
    Literal,
    Type,
)
from xmlrel.xpath.values import CONVERSIONS, compared_as

_SCALARS = ("string", "number", "boolean")


class Comparisons:
    """Compiles the comparisons of one statement."""

    def __init__(
        self,
        nodes: NodeSets,
        convert: Callable[[Expr, Scope, Type], Sql],
        values: Callable[[Expr, Scope, Type], Items],
        read_whole: Callable[[Expr, Scope], Relation],
    ) -> None:
        self.nodes, self.build, self.catalog = nodes, nodes.build, nodes.catalog
        self.convert, self.values, self._read_whole = convert, values, read_whole

    def compile(self, expr: Compare, scope: Scope) -> Sql:
        """A comparison with a node-set holds if it holds of any node (XPath 1.0, section 3.4)."""
        operator, left, right = expr.operator, expr.left, expr.right
        if {type_of(left), type_of(right)} & {"item", "sequence"} or self._is_semi_join(expr):
            return self._compare_values(expr, scope)
        if type_of(left) != "node-set" and type_of(right) == "node-set":
            operator, left, right = MIRRORED[operator], right, left
        kind = compared_as(operator, type_of(left), type_of(right))
        if type_of(left) != "node-set":
            return comparison(self.convert(left, scope, kind), operator, self.convert(right, scope, kind), kind)
        relation = self._read_whole(left, scope)
        text = self.build.string_value(relation.node)
        value = converted(text, "string", kind)
        if type_of(right) != "node-set":
            test = comparison(value, operator, self.convert(right, scope, kind), kind)
            if kind == "number" and isinstance(right, Literal) and self.catalog.is_inline(relation.node.paths):
                test = self._by_cast(text, operator, float(CONVERSIONS[kind](right.value)), test)
        elif operator == "=" and self.nodes.is_keyed(right, scope) and scope.node:
            others = self.nodes.in_every_document(right)
            test = sa.tuple_(unindexed(scope.node.docid), value).in_(
                others.select(others.node.docid, self.build.string_value(others.node))
            )
        else:
            others = self._read_whole(right, scope)
            test = self._with_any(value, operator, others, self.build.string_value(others.node))
        return relation.filter(test).exists()

    def _is_semi_join(self, expr: Compare) -> bool:
        """Whether one side is nodes that are the same everywhere, so that a set of their values serves each context."""
        fixed = [side for side in (expr.left, expr.right) if is_fixed(side, self.nodes.has_one_document)]
        return len(fixed) == 1 and type_of(fixed[0]) == "node-set" and leaves_document(expr)

    def _compare_values(self, expr: Compare, scope: Scope) -> Sql:
        operator, left, right, kind = expr.operator, expr.left, expr.right, comparison_type(expr)

        def is_one(side: Expr) -> bool:
            """Beside any operator but !=, an empty number may stand as NaN."""
            return type_of(side) in _SCALARS or (type_of(side) == "item" and kind == "number" and operator != "!=")

        if is_one(left) and is_one(right):
            return comparison(self.convert(left, scope, kind), operator, self.convert(right, scope, kind), kind)
        if is_one(right) if is_fixed(left, True) == is_fixed(right, True) else is_fixed(left, True):
            operator, left, right = MIRRORED[operator], right, left
        items = self.values(left, scope, kind)
        if is_one(right):
            test = comparison(items.value, operator, self.convert(right, scope, kind), kind)
        else:
            others = self.values(right, scope, kind)
            test = self._with_any(items.value, operator, others.rows, others.value, kind)
        return items.rows.filter(test).exists()

    def _with_any(self, value: Sql, operator: str, others: Relation, other: Sql, kind: Type = "string") -> Sql:
        if operator == "=":
            is_in = unindexed(value.self_group()).in_(others.select(other))
            return call("coalesce", is_in, FALSE) if kind == "number" else is_in
        if operator == "!=":
            return others.filter(comparison(other, operator, value, kind)).exists()
        numbers = others.select(converted(other, kind, "number").label("value")).subquery(self.build.name("s"))
        extreme = Relation(others.node, (Source(numbers),)).select(
            call("max" if "<" in operator else "min", numbers.c.value)
        )
        return comparison(value, operator, extreme.scalar_subquery(), "number")

    def _by_cast(self, text: Sql, operator: str, number: float, exact: Sql) -> Sql:
        """Spare most rows the helper. CAST reads any XPath number, if not always to the last digit."""
        if operator == "!=" or not (1e-100 < abs(number) < 1e100 or number == 0):
            return exact
        rough, slack = sa.cast(text, sa.REAL), abs(number) * 1e-9 + 1e-100
        low, high = (self.convert(Literal(edge), Scope(), "number") for edge in (number - slack, number + slack))
        if operator == "=":
            return sa.and_(rough >= low, rough <= high, exact).self_group()
        possibly, clearly = (rough >= low, rough > high) if ">" in operator else (rough <= high, rough < low)
        # Text equals its own CAST only if all of it is a number. SQLite's numbers may have an exponent or a plus.
        is_number = sa.and_(rough == text, text.bool_op("NOT GLOB")(constant("*[eE+]*")))
        return sa.and_(possibly, sa.or_(sa.and_(clearly, is_number), exact)).self_group()
