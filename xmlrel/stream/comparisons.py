"""Compile comparisons, of which either side may have many values.

A comparison with a node-set or a sequence holds if it holds of any member (XPath 1.0, section 3.4).
"""

from collections.abc import Callable, Iterator
from enum import IntEnum
from functools import cache, partial
from itertools import islice
from typing import Any

from xmlrel.model import Row
from xmlrel.stream import spill
from xmlrel.stream.pipelines import Evaluator, NodeSetCompiler, Scope
from xmlrel.stream.positions import Focus
from xmlrel.stream.running_totals import AxisSummary, SidewaysRoute
from xmlrel.stream.spill import RankedRows
from xmlrel.xpath.analysis import comparison_type, is_fixed, may_fail, type_of
from xmlrel.xpath.syntax import Compare, Context, Expr, Type
from xmlrel.xpath.values import COMPARISONS, CONVERSIONS


class _SharedBy(IntEnum):
    """How widely the value of one side of a comparison is shared."""

    ONE_CONTEXT = 0
    SOME_CONTEXTS = 1
    WHOLE_DOCUMENT = 2


def compile_comparison(compiler: NodeSetCompiler, expr: Compare, scope: Scope) -> Evaluator:
    """Return the test that a comparison holds. A side that is a sideways step is answered from a running summary."""
    by_walk = _compare_by_walk(compiler, expr, scope)
    operand_type = comparison_type(expr)
    if operand_type == "boolean":
        return by_walk
    for oriented in (expr, expr.mirrored()):
        sideways = None if may_fail(oriented.left) else SidewaysRoute.recognize(compiler, oriented.right, scope)
        if sideways:
            return sideways.summarized(by_walk, _summarizer(compiler, oriented, scope, operand_type))
    return by_walk


def _compare_by_walk(compiler: NodeSetCompiler, expr: Compare, scope: Scope) -> Evaluator:
    """Compile a comparison that reads both its sides, though one that contexts share only once for all of them."""
    scalars = compiler.scalars
    operand_type = comparison_type(expr)
    if _is_one_value(expr.left, scope) and _is_one_value(expr.right, scope):
        compare = COMPARISONS[expr.operator]
        left = scalars.convert(expr.left, scope, operand_type)
        right = scalars.convert(expr.right, scope, operand_type)
        return lambda focus: compare(left(focus), right(focus))

    if _should_mirror(compiler, expr, scope):
        expr = expr.mirrored()
    operator = expr.operator
    right_values = scalars.values(expr.right, scope, operand_type)
    is_left_one_value = _is_one_value(expr.left, scope)
    if is_left_one_value and not compiler.shared_values.is_shared(expr.right):
        compare = COMPARISONS[operator]
        left = scalars.convert(expr.left, scope, operand_type)
        return lambda focus: any(map(partial(compare, left(focus)), right_values(focus)))

    test_of = compiler.shared_values.cached(expr.right, lambda focus: _test_against(operator, right_values(focus)))
    if is_left_one_value:
        left = scalars.convert(expr.left, scope, operand_type)
        return lambda focus: test_of(focus)(left(focus))
    left_values = scalars.values(expr.left, scope, operand_type)
    return lambda focus: any(map(test_of(focus), left_values(focus)))


def _is_one_value(side: Expr, scope: Scope) -> bool:
    is_context_node = isinstance(side, Context) and scope.paths is not None
    return is_context_node or type_of(side) not in ("node-set", "sequence", "item")


def _should_mirror(compiler: NodeSetCompiler, expr: Compare, scope: Scope) -> bool:
    """Whether to exchange the sides. The right one is made into a test, so it should be the many and shared values."""
    if _is_one_value(expr.right, scope):
        return True
    if _is_one_value(expr.left, scope):
        return False
    return _shared_by(compiler, expr.left) > _shared_by(compiler, expr.right)


def _shared_by(compiler: NodeSetCompiler, side: Expr) -> _SharedBy:
    if is_fixed(side, allow_root=True):
        return _SharedBy.WHOLE_DOCUMENT
    return _SharedBy.SOME_CONTEXTS if compiler.shared_values.is_shared(side) else _SharedBy.ONE_CONTEXT


def _test_against(operator: str, others: Iterator[Any]) -> Callable[[Any], bool]:
    """Return a test of whether `value operator other` holds for any of the others."""
    if operator == "=":
        return spill.membership(others)
    compare = COMPARISONS[operator]
    deciding = _deciding_values(operator, others)
    return lambda value: any(compare(value, other) for other in deciding)


def _deciding_values(operator: str, values: Iterator[Any]) -> list[Any]:
    """Return the few values that settle a comparison with any of them all. The operator must not be `=`.

    For `!=` those are two that differ, and for an ordering the greatest or the least that is not NaN.
    """
    if operator == "!=":
        first = list(islice(values, 1))
        different = (value for value in values if value != first[0])
        return [*first, *islice(different, 1)]
    choose = max if "<" in operator else min
    extreme = choose((value for value in values if value == value), default=None)
    return [] if extreme is None else [extreme]


def _summarizer(
    compiler: NodeSetCompiler, expr: Compare, scope: Scope, operand_type: Type
) -> Callable[[RankedRows], AxisSummary[bool]]:
    """Return what sums up the nodes on the right of a comparison, which is a sideways step, for all contexts."""
    operator = expr.operator
    compare = COMPARISONS[operator]
    conversion = CONVERSIONS[operand_type]
    string_value = compiler.navigator.string_value
    # Most queries never need a summary, so the left side is compiled for it only when one does.
    compile_left = cache(partial(compiler.scalars.values, expr.left, Scope(scope.paths, scope.calls), operand_type))

    def summarize_equality(ranked: RankedRows) -> AxisSummary[bool]:
        left_values = compile_left()
        lowest_rank = spill.minimum_by_key((conversion(string_value(row)), rank) for rank, row in ranked)

        def summary(focus: Focus, bound: float) -> bool:
            return any(rank is not None and rank < bound for rank in map(lowest_rank, left_values(focus)))

        return summary

    def add_to_deciding(deciding: list[Any], row: Row) -> list[Any]:
        new_deciding = _deciding_values(operator, iter([*deciding, conversion(string_value(row))]))
        return deciding if new_deciding == deciding else new_deciding  # The same list is not stored again.

    def summarize_inequality(ranked: RankedRows) -> AxisSummary[bool]:
        left_values = compile_left()
        deciding_below = spill.prefix_totals(ranked, add_to_deciding, list[Any]())

        def summary(focus: Focus, bound: float) -> bool:
            return any(compare(value, other) for value in left_values(focus) for other in deciding_below(bound))

        return summary

    return summarize_equality if operator == "=" else summarize_inequality
