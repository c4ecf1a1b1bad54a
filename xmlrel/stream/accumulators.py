"""sum(), avg(), min() and max() of a node's neighbours, gathered in any order.

Each gives what reading from the left gives, or else says that it is unsure, and the neighbours are then read so.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from xmlrel.errors import XPathError
from xmlrel.xpath.casts import to_double
from xmlrel.xpath.values import parse_number

UNSURE = "unsure"
_EXACT = 2.0**53
"""Whole numbers below this add up without rounding."""


class Tally(NamedTuple):
    """A state is `UNSURE`, or something that `marshal` can write."""

    nothing: Any
    add: Callable[[Any, str], Any]
    result: Callable[[Any], float | None]


def _double(text: str) -> float | None:
    """None for what the function refuses: only a context that reaches it may fail."""
    try:
        return to_double(text)
    except XPathError:
        return None


def _add(read: Callable[[str], float | None], state: Any, text: str) -> Any:
    if state == UNSURE or (number := read(text)) is None:
        return UNSURE
    total, size, count = state
    if math.isnan(number) or math.isnan(total):
        return math.nan, size, count + 1
    if not number.is_integer() or size + abs(number) >= _EXACT:
        return UNSURE
    return total + number, size + abs(number), count + 1


def _choose(choose: Callable[[float, float], float], best: Any, text: str) -> Any:
    if best == UNSURE or (number := _double(text)) is None:
        return UNSURE
    if best is None or math.isnan(number):
        return number
    is_other_zero = number == best and math.copysign(1, number) != math.copysign(1, best)
    return UNSURE if is_other_zero else choose(best, number)


TALLIES = {
    "sum": Tally((0.0, 0.0, 0), partial(_add, parse_number), lambda state: state[0]),
    "avg": Tally((0.0, 0.0, 0), partial(_add, _double), lambda state: state[0] / state[2] if state[2] else None),
    "min": Tally(None, partial(_choose, min), lambda best: best),
    "max": Tally(None, partial(_choose, max), lambda best: best),
}
