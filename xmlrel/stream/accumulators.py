"""Compute sum(), avg(), min() and max() of values that are met in any order.

Each gives exactly what reading the values in document order gives. Where it cannot be sure of that, its state becomes
`UNKNOWN`, and the caller must read them in document order after all.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from xmlrel.errors import XPathError
from xmlrel.xpath.casts import to_double
from xmlrel.xpath.values import parse_number

UNKNOWN = "unknown"
"""The state of an accumulator whose result might depend on the order of the values, or might be an error."""
_MAX_EXACT_INTEGER = 2.0**53
"""Whole numbers below this add up without rounding."""

_SumState = tuple[float, float, int]
"""The total, the total of the magnitudes, and the count. It is a plain tuple, since `marshal` has to write it."""
_EMPTY_SUM: _SumState = (0.0, 0.0, 0)


class Accumulator(NamedTuple):
    """An aggregate function, as a state that takes in one string value at a time."""

    initial: Any
    """The state of no values. Every state is `UNKNOWN`, or something that `marshal` can write."""
    add: Callable[[Any, str], Any]
    result: Callable[[Any], float | None]
    """From a state other than `UNKNOWN` to the function's value."""


def _double_or_none(text: str) -> float | None:
    """Cast a text to a number, or return None where that fails: only a context that reaches the text may fail."""
    try:
        return to_double(text)
    except XPathError:
        return None


def _add_to_sum(read_number: Callable[[str], float | None], state: Any, text: str) -> Any:
    if state == UNKNOWN:
        return UNKNOWN
    number = read_number(text)
    if number is None:
        return UNKNOWN
    total, magnitude, count = state
    if math.isnan(number) or math.isnan(total):
        return math.nan, magnitude, count + 1
    magnitude += abs(number)
    if not number.is_integer() or magnitude >= _MAX_EXACT_INTEGER:  # Rounding depends on the order.
        return UNKNOWN
    return total + number, magnitude, count + 1


def _total(state: _SumState) -> float:
    total, _, _ = state
    return total


def _average(state: _SumState) -> float | None:
    total, _, count = state
    return total / count if count else None


def _add_to_extreme(choose: Callable[[float, float], float], best: Any, text: str) -> Any:
    if best == UNKNOWN:
        return UNKNOWN
    number = _double_or_none(text)
    if number is None:
        return UNKNOWN
    if best is None or math.isnan(number):
        return number
    is_other_zero = number == best and math.copysign(1, number) != math.copysign(1, best)
    return UNKNOWN if is_other_zero else choose(best, number)  # Of 0 and -0, the first wins.


ACCUMULATORS = {
    "sum": Accumulator(_EMPTY_SUM, partial(_add_to_sum, parse_number), _total),
    "avg": Accumulator(_EMPTY_SUM, partial(_add_to_sum, _double_or_none), _average),
    "min": Accumulator(None, partial(_add_to_extreme, min), lambda best: best),
    "max": Accumulator(None, partial(_add_to_extreme, max), lambda best: best),
}
"""By the name of the XPath function."""
