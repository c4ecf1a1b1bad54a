"""Refuse an argument of the wrong type where it is given, and by its name."""

import sys
from collections.abc import Iterable
from numbers import Real
from typing import Any

from xmlrel.errors import UsageError


def string(what: str, value: object) -> str:
    if not isinstance(value, str):
        raise UsageError(f"{what} is a string, not {type(value).__name__}")
    return value


def whole_number(what: str, value: Any) -> int:
    """2.0 is one, since that is how XPath gives a count. Infinity is the most that can be counted."""
    if not isinstance(value, Real) and not hasattr(value, "as_integer_ratio"):
        raise UsageError(f"{what} is a whole number, not {type(value).__name__}")
    number: Any = value
    if number == number and abs(number) >= sys.maxsize:
        return sys.maxsize if number > 0 else -sys.maxsize
    if number != number or number != int(number):
        raise UsageError(f"{what} is a whole number, not {number}")
    return int(number)


def items(what: str, value: Any) -> list[tuple[Any, Any]]:
    """Those of an optional mapping."""
    if hasattr(value, "items"):
        return list(value.items())
    if value:
        raise UsageError(f"{what} are given as a dict, not as {type(value).__name__}")
    return []


def one_or_many(value: object) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]
