"""Conversions, arithmetic and comparisons of scalars (XPath 1.0, sections 3.4, 3.5 and 4)."""

import math
import operator
import re
from collections.abc import Callable
from typing import Any

from xmlrel.xpath.syntax import Scalar, Type

_is_number = re.compile(r"[ \t\r\n]*-?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)[ \t\r\n]*").fullmatch


def parse_number(text: str) -> float:
    """Convert text as number() does. A plus sign, an exponent or a name such as Infinity gives NaN (section 4.4)."""
    return float(text) if _is_number(text) else math.nan


def format_number(number: float) -> str:
    """Convert a number as string() does: no exponent, and just enough digits to identify it (section 4.2)."""
    if not math.isfinite(number):
        if math.isnan(number):
            return "NaN"
        return "Infinity" if number > 0 else "-Infinity"
    if number == 0:
        return "0"
    text = repr(float(number))
    if "e" in text:
        from decimal import Decimal

        return format(Decimal(text), "f")
    return text.removesuffix(".0")


def to_string(value: Scalar | None) -> str:
    """Convert a value as string() does. None, the empty sequence, gives the empty string."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    return value if isinstance(value, str) else format_number(value)


def to_number(value: Scalar | None) -> float:
    """Convert a value as number() does. None, the empty sequence, gives NaN."""
    if isinstance(value, str):
        return parse_number(value)
    return math.nan if value is None else float(value)


def to_boolean(value: Scalar | None) -> bool:
    """Convert a value as boolean() does. None, the empty sequence, is false."""
    return bool(value) and value == value  # NaN is false, and is the only value that differs from itself.


def divide(dividend: float, divisor: float) -> float:
    """Return `dividend div divisor` by IEEE 754, where division by zero gives an infinity or NaN."""
    if divisor != 0:
        return dividend / divisor
    if dividend == 0 or math.isnan(dividend):
        return math.nan
    return math.copysign(math.inf, dividend) * math.copysign(1, divisor)


def modulo(dividend: float, divisor: float) -> float:
    """Return `dividend mod divisor`, which has the sign of the dividend, unlike Python's `%`."""
    return math.nan if divisor == 0 or math.isinf(dividend) else math.fmod(dividend, divisor)


def compared_as(comparison: str, left: Type, right: Type) -> Type:
    """Return the type that both sides of a comparison are converted to (section 3.4).

    A node stands for its string value, except beside a boolean. There the node-set is first converted to a boolean,
    even for `<`, which the checker makes explicit.
    """
    if comparison not in ("=", "!="):
        return "number"
    if "boolean" in (left, right):
        return "boolean"
    return "number" if "number" in (left, right) else "string"


CONVERSIONS: dict[Type, Callable[[Any], Any]] = {
    "string": to_string, "number": to_number, "boolean": to_boolean, "item": lambda value: value,
    "sequence": lambda value: () if value is None else (value,),
}  # fmt: skip
"""The function that converts a scalar or an item to each type."""
ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "div": divide, "mod": modulo,
}  # fmt: skip
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "=": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip
