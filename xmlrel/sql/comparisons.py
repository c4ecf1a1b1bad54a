"""Compile comparisons, of which either side may have many values.

A comparison with a node-set or a sequence holds if it holds of any member (XPath 1.0, section 3.4).
"""

import sqlalchemy as sa

from xmlrel.sql.compilation import Compilation, CompileScalar, SqlScope
from xmlrel.sql.nodesets import RelationCompiler
from xmlrel.sql.operators import comparison, convert_scalar
from xmlrel.sql.primitives import FALSE, Sql, call, constant, unindexed
from xmlrel.sql.relations import rows_of
from xmlrel.sql.sequences import SequenceCompiler, SequenceRows
from xmlrel.xpath.analysis import comparison_type, is_fixed, leaves_document, type_of
from xmlrel.xpath.syntax import Compare, Expr, Literal, Type
from xmlrel.xpath.values import compared_as, to_number

_SCALAR_TYPES = ("string", "number", "boolean")
_MIN_CAST_MAGNITUDE = 1e-100
_MAX_CAST_MAGNITUDE = 1e100
"""Between these magnitudes, and at zero, SQLite's CAST of a text to a number is trusted to be nearly right."""
_CAST_RELATIVE_ERROR = 1e-9
"""A generous bound on how far CAST is from the true number, as a share of that number."""


class ComparisonCompiler:
    """Compiles the comparisons of one statement."""

    def __init__(
        self, compilation: Compilation, nodes: RelationCompiler, sequences: SequenceCompiler, convert: CompileScalar
    ) -> None:
        self._compilation = compilation
        self._build = compilation.build
        self._nodes = nodes
        self._sequences = sequences
        self._convert = convert

    def compile(self, expr: Compare, scope: SqlScope) -> Sql:
        """Return the test that a comparison holds."""
        if {type_of(expr.left), type_of(expr.right)} & {"item", "sequence"} or self._is_semijoin(expr):
            return self._compare_sequences(expr, scope)
        if type_of(expr.left) != "node-set" and type_of(expr.right) == "node-set":
            expr = expr.mirrored()
        operand_type = compared_as(expr.operator, type_of(expr.left), type_of(expr.right))
        if type_of(expr.left) == "node-set":
            return self._compare_nodes(expr, scope, operand_type)
        left = self._convert(expr.left, scope, operand_type)
        right = self._convert(expr.right, scope, operand_type)
        return comparison(left, expr.operator, right, operand_type)

    def _is_semijoin(self, expr: Compare) -> bool:
        """Whether one side is nodes that are the same everywhere, so that a set of their values serves each context."""
        allow_root = self._compilation.has_one_document
        fixed = [side for side in (expr.left, expr.right) if is_fixed(side, allow_root=allow_root)]
        return len(fixed) == 1 and type_of(fixed[0]) == "node-set" and leaves_document(expr)

    def _compare_nodes(self, expr: Compare, scope: SqlScope, operand_type: Type) -> Sql:
        """Compile a comparison of a node-set, on the left, with a scalar or with another node-set."""
        operator = expr.operator
        right = expr.right
        nodes = self._nodes.compile_in_full(expr.left, scope)
        text = self._build.string_value(nodes.node)
        value = convert_scalar(text, "string", operand_type)
        if type_of(right) != "node-set":
            test = comparison(value, operator, self._convert(right, scope, operand_type), operand_type)
            is_inline = self._compilation.catalog.is_inline(nodes.node.paths)
            if operand_type == "number" and isinstance(right, Literal) and is_inline:
                test = self._screened_by_cast(text, operator, to_number(right.value), test)
        elif operator == "=" and scope.node and self._nodes.prefers_every_document(right, scope):
            others = self._nodes.in_every_document(right)
            pairs = others.select(others.node.docid, self._build.string_value(others.node))
            test = sa.tuple_(unindexed(scope.node.docid), value).in_(pairs)
        else:
            others = self._nodes.compile_in_full(right, scope)
            other_values = SequenceRows(others, self._build.string_value(others.node))
            test = self._holds_of_any(value, operator, other_values, "string")
        return nodes.filter(test).exists()

    def _compare_sequences(self, expr: Compare, scope: SqlScope) -> Sql:
        """Compile any comparison, by taking each side that may have several values as a sequence."""
        operand_type = comparison_type(expr)

        def is_one_value(side: Expr) -> bool:
            # Beside any operator but !=, an empty number may stand as NaN.
            is_optional_number = type_of(side) == "item" and operand_type == "number" and expr.operator != "!="
            return type_of(side) in _SCALAR_TYPES or is_optional_number

        if is_one_value(expr.left) and is_one_value(expr.right):
            left = self._convert(expr.left, scope, operand_type)
            right = self._convert(expr.right, scope, operand_type)
            return comparison(left, expr.operator, right, operand_type)
        # A side that is the same for every context goes on the right, where SQLite works it out once.
        # Failing that, a single value goes on the left.
        is_left_fixed = is_fixed(expr.left, allow_root=True)
        is_one_side_fixed = is_left_fixed != is_fixed(expr.right, allow_root=True)
        should_mirror = is_left_fixed if is_one_side_fixed else is_one_value(expr.right)
        if should_mirror:
            expr = expr.mirrored()
        values = self._sequences.comparable_values(expr.left, scope, operand_type)
        if is_one_value(expr.right):
            other = self._convert(expr.right, scope, operand_type)
            test = comparison(values.value, expr.operator, other, operand_type)
        else:
            others = self._sequences.comparable_values(expr.right, scope, operand_type)
            test = self._holds_of_any(values.value, expr.operator, others, operand_type)
        return values.rows.filter(test).exists()

    def _holds_of_any(self, value: Sql, operator: str, others: SequenceRows, others_type: Type) -> Sql:
        """Return the test that `value operator other` holds for any of the others."""
        if operator == "=":
            is_among = unindexed(value.self_group()).in_(others.rows.select(others.value))
            return call("coalesce", is_among, FALSE) if others_type == "number" else is_among
        if operator == "!=":
            return others.rows.filter(comparison(others.value, operator, value, others_type)).exists()
        number = convert_scalar(others.value, others_type, "number")
        numbers = self._build.subquery(others.rows.select(number.label("value")))
        extreme = rows_of(numbers).select(call("max" if "<" in operator else "min", numbers.c.value))
        return comparison(value, operator, extreme.scalar_subquery(), "number")

    def _screened_by_cast(self, text: Sql, operator: str, number: float, exact_test: Sql) -> Sql:
        """Return a test of `text operator number` that leaves few rows to `exact_test`, which calls a helper.

        CAST reads any XPath number, if not always to the last digit.
        """
        is_in_range = number == 0 or _MIN_CAST_MAGNITUDE < abs(number) < _MAX_CAST_MAGNITUDE
        if operator == "!=" or not is_in_range:
            return exact_test
        rough = sa.cast(text, sa.REAL)
        margin = abs(number) * _CAST_RELATIVE_ERROR + _MIN_CAST_MAGNITUDE
        low = self._convert(Literal(number - margin), SqlScope(), "number")
        high = self._convert(Literal(number + margin), SqlScope(), "number")
        if operator == "=":
            return sa.and_(rough >= low, rough <= high, exact_test).self_group()
        if ">" in operator:
            may_hold = rough >= low
            clearly_holds = rough > high
        else:
            may_hold = rough <= high
            clearly_holds = rough < low
        # Text equals its own CAST only if all of it is a number. SQLite's numbers may have an exponent or a plus.
        is_number = sa.and_(rough == text, text.bool_op("NOT GLOB")(constant("*[eE+]*")))
        return sa.and_(may_hold, sa.or_(sa.and_(clearly_holds, is_number), exact_test)).self_group()
