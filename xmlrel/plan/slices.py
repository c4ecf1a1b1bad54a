"""Recognise the predicates that keep one position or a run of them, and so need not number every node."""

import json
import math
from typing import Any

from xmlrel.plan.nodes import Slice
from xmlrel.xpath.functions import FUNCTIONS
from xmlrel.xpath.syntax import LAST, MIRRORED, POSITION, Arithmetic, Call, Compare, Expr, Literal, Logical
from xmlrel.xpath.values import ARITHMETIC

_POSITION_LIMIT = 2.0**60
"""Past this, sums of positions could overflow SQLite's integers, so the predicate is evaluated as written."""
_MAX_FORMULA_OPERANDS = 9
"""The longest run of arithmetic that becomes a formula, which nests one level deeper for each operand."""


def as_slice(predicate: Expr) -> Slice | None:
    """Return a predicate as a Slice, or None if it is not one.

    `[position() < 3]` and `[position() = last() - 1]` are slices; `[position() mod 2 = 0]` is not.
    """
    match predicate:
        case Logical("and", (first, second)):
            return _intersection(as_slice(first), as_slice(second))
        case Compare(operator, left, right) if left == POSITION:
            return _position_compared_with(operator, right)
        case Compare(operator, left, right) if right == POSITION:
            return _position_compared_with(MIRRORED[operator], left)
    return None


def _intersection(first: Slice | None, second: Slice | None) -> Slice | None:
    """Return the positions that are in both slices, if both count from the same end."""
    if first is None or second is None or first.from_end != second.from_end:
        return None
    skip = max(first.skip, second.skip)
    ends = [part.skip + part.take for part in (first, second) if part.take is not None]
    take = max(min(ends) - skip, 0) if ends else None
    return Slice(skip, take, from_end=first.from_end)


def _position_compared_with(operator: str, bound: Expr) -> Slice | None:
    """Return the slice for `position() operator bound`, where the bound is a number, last(), or last() - n."""
    match bound:
        case Literal(float(position)):
            return _slice(operator, position, from_end=False)
        case Arithmetic(("-",), (size, Literal(float(offset)))) if size == LAST and offset.is_integer():
            return _slice(MIRRORED[operator], offset + 1, from_end=True)
    return _slice(MIRRORED[operator], 1.0, from_end=True) if bound == LAST else None


def _slice(operator: str, bound: float, *, from_end: bool) -> Slice | None:
    """Return the slice of the positions p for which `p operator bound` holds. The bound may be any double."""
    if math.isnan(bound) or abs(bound) >= _POSITION_LIMIT:
        return None
    if operator == "!=":
        return Slice(1, None, from_end=from_end) if bound == 1 else None
    below_bound = max(math.ceil(bound) - 1, 0)
    up_to_bound = max(math.floor(bound), 0)
    skip, take = {
        "=": (below_bound, up_to_bound - below_bound),
        "<": (0, below_bound),
        "<=": (0, up_to_bound),
        ">": (up_to_bound, None),
        ">=": (below_bound, None),
    }[operator]
    return Slice(skip, take, from_end=from_end)


def computed_position(predicate: Expr) -> str | None:
    """Return a formula for `position_at`, if the predicate keeps one position that depends on the size alone.

    `[floor(last() div 2)]` is such a predicate. The formula is JSON text, so that SQL can pass it to a function.
    """
    match predicate:
        case Compare("=", left, right) if POSITION in (left, right):
            formula = _formula(right if left == POSITION else left)
            return None if formula is None else json.dumps(formula)
    return None


def position_at(formula: str, size: int) -> float:
    """Evaluate a formula from `computed_position` for a context size."""

    def evaluate(part: Any) -> float:
        match part:
            case float():
                return part
            case [str(operator), left, right]:
                return ARITHMETIC[operator](evaluate(left), evaluate(right))
            case [str(name), argument] if apply := FUNCTIONS[name].apply:
                return float(apply(evaluate(argument)))
        return float(size)

    return evaluate(json.loads(formula))


def _formula(expr: Expr) -> Any:
    """Return arithmetic on numbers and last() in prefix form, or None if the expression has anything else in it.

    A formula is a number, "last", or a list of an operator or a function and then its operands.
    """
    match expr:
        case Literal(float(number)):
            return number
        case Call("floor" | "ceiling" | "round" as name, (argument,)):
            inner = _formula(argument)
            return None if inner is None else [name, inner]
        case Arithmetic(operators, operands) if len(operands) <= _MAX_FORMULA_OPERANDS:
            parts = list(map(_formula, operands))
            if None in parts:
                return None
            formula, *rest = parts
            for operator, operand in zip(operators, rest, strict=True):
                formula = [operator, formula, operand]
            return formula
    return "last" if expr == LAST else None
