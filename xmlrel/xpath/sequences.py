"""Functions of items and sequences. Each reads a sequence once, and no further than it must."""

import math
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import islice
from typing import Any

from xmlrel.errors import XPathError
from xmlrel.xpath.casts import quoted, to_double, to_truth
from xmlrel.xpath.syntax import VALUE_COMPARISONS, Scalar
from xmlrel.xpath.values import ARITHMETIC, COMPARISONS, to_boolean, to_string


def zero_or_one(values: Iterable[Scalar]) -> Scalar | None:
    found = list(islice(values, 2))
    if len(found) > 1:
        raise XPathError(
            f"one value is needed, but there are several: {quoted(found[0])}, {quoted(found[1])}; take the first "
            "with (...)[1], test each with = or in a predicate, or call the function as a step, as in a/xs:double(.)"
        )
    return found[0] if found else None


def effective_boolean(values: Iterable[Scalar]) -> bool:
    found = list(islice(values, 2))
    if len(found) > 1:
        raise XPathError(
            f"several values are neither true nor false: {quoted(found[0])}, {quoted(found[1])}; "
            "write exists(...), or compare them with ="
        )
    return bool(found) and to_boolean(found[0])


def item_at(values: Iterable[Scalar], position: float) -> Scalar | None:
    if not (1 <= position < 2**60 and position == int(position)):
        return None
    return next(islice(values, int(position) - 1, None), None)


def last_item(values: Iterable[Scalar]) -> Scalar | None:
    return next(iter(deque(values, maxlen=1)), None)


def distinct_key(value: Scalar) -> Hashable:
    """What distinct-values() compares: NaN equals itself, and true() is not 1."""
    return (to_string(value),) if isinstance(value, bool) or value != value else value


def distinct(values: Iterable[Any], key: Callable[[Any], Hashable] = distinct_key) -> Iterator[Scalar]:
    seen = set()
    for value in values:
        if (identity := key(value)) not in seen:
            seen.add(identity)
            yield value


def extreme(choose: Callable[[float, float], float], values: Iterable[Scalar]) -> float | None:
    """One NaN makes the result NaN."""
    best = None
    for number in map(to_double, values):
        assert number is not None
        best = number if best is None or math.isnan(number) else choose(best, number)
    return best


def _total_and_count(values: Iterable[Scalar]) -> tuple[float, int]:
    # Python's sum() compensates for rounding, and so would differ from XPath's.
    result, count = 0.0, 0
    for number in map(to_double, values):
        assert number is not None
        result += number
        count += 1
    return result, count


def total(values: Iterable[Scalar]) -> float:
    return _total_and_count(values)[0]


def average(values: Iterable[Scalar]) -> float | None:
    result, count = _total_and_count(values)
    return result / count if count else None


def string_join(values: Iterable[Scalar], separator: str = "") -> str:
    return separator.join(map(to_string, values))


def calculate(operators: str, result: float | None, *numbers: float | None) -> float | None:
    for operator, number in zip(operators.split(), numbers, strict=True):
        result = None if result is None or number is None else ARITHMETIC[operator](result, number)
    return result


def compare_values(operator: str, left: Scalar | None, right: Scalar | None) -> bool | None:
    """`eq` and its kin."""
    if left is None or right is None:
        return None
    if isinstance(left, str) != isinstance(right, str) or isinstance(left, bool) != isinstance(right, bool):
        raise XPathError(
            f"'{operator}' cannot compare {quoted(left)} with {quoted(right)}; use xs:double() or string()"
        )
    return bool(COMPARISONS[VALUE_COMPARISONS[operator]](left, right))


def some_pair(operator: str, lefts: Iterable[Scalar], rights: Iterable[Scalar]) -> bool:
    """A general comparison in which text is ordered as text, and beside another type is cast to it."""

    def beside(value: Scalar, other: Scalar) -> Scalar | None:
        if isinstance(other, str) or not isinstance(value, str):
            return value
        return to_truth(value) if isinstance(other, bool) else to_double(value)

    compare, others = COMPARISONS[operator], list(distinct(rights))
    return any(compare(beside(left, right), beside(right, left)) for left in lefts for right in others)
