"""Refuse an argument of the wrong type, with a message that names it.

`what` is how the message speaks of the argument, such as "an XPath" or "a limit".
"""

import sys
from collections.abc import Iterable
from numbers import Real
from typing import Any

from xmlrel.errors import UsageError


def checked_string(what: str, value: object) -> str:
    """Return the value, which must be a string."""
    if not isinstance(value, str):
        raise UsageError(f"{what} is a string, not {type(value).__name__}")
    return value


def whole_number(what: str, value: Any) -> int:
    """Return a whole number of any numeric type as an int, cut to `sys.maxsize`.

    2.0 is accepted, since that is how XPath gives a count. Infinity means the most that can be counted.
    """
    if not isinstance(value, Real) and not hasattr(value, "as_integer_ratio"):
        raise UsageError(f"{what} is a whole number, not {type(value).__name__}")
    number: Any = value
    is_nan = number != number
    if not is_nan and abs(number) >= sys.maxsize:
        return sys.maxsize if number > 0 else -sys.maxsize
    if is_nan or number != int(number):
        raise UsageError(f"{what} is a whole number, not {number}")
    return int(number)


def checked_limit(value: Any) -> int:
    """Return a limit on the number of results, which must be a whole number that is not negative."""
    limit = whole_number("a limit", value)
    if limit < 0:
        raise UsageError("a limit cannot be negative")
    return limit


def mapping_items(what: str, value: Any) -> list[tuple[Any, Any]]:
    """Return the keys and values of a mapping. None stands for an empty one."""
    if hasattr(value, "items"):
        return list(value.items())
    if value:
        raise UsageError(f"{what} are given as a dict, not as {type(value).__name__}")
    return []


def one_or_many(value: object) -> list[Any]:
    """Return the items of an iterable, or a list of the one value. A string or bytes is one value."""
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return list(value)
    return [value]
