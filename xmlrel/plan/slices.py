"""Recognise the positional predicates that keep a run of positions, which need no numbering of the rest."""

import math

from xmlrel.plan.nodes import Slice
from xmlrel.xpath.syntax import LAST, MIRRORED, POSITION, Arithmetic, Compare, Expr, Literal, Logical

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


def _slice(operator: str, bound: float, from_end: bool) -> Slice | None:
    if not abs(bound) < _HUGE:
        return None
    before, up_to = max(math.ceil(bound) - 1, 0), max(math.floor(bound), 0)
    runs = {"=": (before, up_to - before), "<": (0, before), "<=": (0, up_to), ">": (up_to, None), ">=": (before, None)}
    if operator == "!=":
        return Slice(1, None, from_end) if bound == 1 else None
    return Slice(*runs[operator], from_end)
