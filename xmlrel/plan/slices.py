"""Recognise the positional predicates that keep a run of positions or just one, which need no numbering."""

import json
import math
from typing import Any

from xmlrel.plan.nodes import Slice
from xmlrel.xpath.functions import FUNCTIONS
from xmlrel.xpath.syntax import LAST, MIRRORED, POSITION, Arithmetic, Call, Compare, Expr, Literal, Logical
from xmlrel.xpath.values import ARITHMETIC

_HUGE = 2.0**60
"""Past this, sums of positions could overflow SQLite's integers, so the predicate is evaluated as written."""


def as_slice(predicate: Expr) -> Slice | None:
    """`[position() < 3]` and `[position() = last() - 1]` are slices; `[position() mod 2 = 0]` is not."""
    match predicate:
        case Logical("and", (first, second)):
            a, b = as_slice(first), as_slice(second)
            if a and b and a.from_end == b.from_end:
                ends = [part.skip + part.take for part in (a, b) if part.take is not None]
                skip = max(a.skip, b.skip)
                return Slice(skip, max(min(ends) - skip, 0) if ends else None, a.from_end)
        case Compare(operator, left, right) if right == POSITION and left != POSITION:
            return as_slice(Compare(MIRRORED[operator], right, left))
        case Compare(operator, left, right) if left == POSITION:
            match right:
                case Literal(float(bound)):
                    return _slice(operator, bound, from_end=False)
                case Arithmetic(("-",), (size, Literal(float(back)))) if size == LAST and back.is_integer():
                    return _slice(MIRRORED[operator], back + 1, from_end=True)
            if right == LAST:
                return _slice(MIRRORED[operator], 1.0, from_end=True)
    return None


def computed_position(predicate: Expr) -> str | None:
    """For `[floor(last() div 2)]` and whatever else is arithmetic on the size alone, a formula for `position_at`."""
    match predicate:
        case Compare("=", left, right) if POSITION in (left, right):
            formula = _formula(right if left == POSITION else left)
            return None if formula is None else json.dumps(formula)
    return None


def position_at(formula: str, size: int) -> float:
    def value(part: Any) -> float:
        match part:
            case float():
                return part
            case [str(operator), left, right]:
                return ARITHMETIC[operator](value(left), value(right))
            case [str(name), argument] if apply := FUNCTIONS[name].apply:
                return float(apply(value(argument)))
        return float(size)

    return value(json.loads(formula))


def _formula(expr: Expr) -> Any:
    """A number, "last", or a list of an operator or function and its operands. None if there is more to it."""
    match expr:
        case Literal(float(number)):
            return number
        case Call("floor" | "ceiling" | "round" as name, (argument,)):
            return None if (inner := _formula(argument)) is None else [name, inner]
        case Arithmetic(operators, operands) if len(operands) < 10:
            result, *rest = parts = list(map(_formula, operands))
            for operator, operand in zip(operators, rest, strict=True):
                result = [operator, result, operand]
            return None if None in parts else result
    return "last" if expr == LAST else None


def _slice(operator: str, bound: float, from_end: bool) -> Slice | None:
    if not abs(bound) < _HUGE:
        return None
    before, up_to = max(math.ceil(bound) - 1, 0), max(math.floor(bound), 0)
    runs = {"=": (before, up_to - before), "<": (0, before), "<=": (0, up_to), ">": (up_to, None), ">=": (before, None)}
    if operator == "!=":
        return Slice(1, None, from_end) if bound == 1 else None
    return Slice(*runs[operator], from_end)
