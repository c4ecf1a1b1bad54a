"""The functions that SQL needs where SQLite's own differ from XPath's.

In SQL, NaN is NULL (SQLite has no other way to hold it) and a boolean is 0 or 1.
"""

import json
import math
from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

from xmlrel.errors import Error, UsageError
from xmlrel.storage.file.connection import Connection
from xmlrel.xpath.functions import FUNCTIONS, Function, tokens
from xmlrel.xpath.syntax import Type
from xmlrel.xpath.values import divide, format_number, modulo, parse_number


def helper_name(function: str) -> str:
    return "xp_" + function.replace("-", "_")


def _number(value: Any) -> float:
    return parse_number(value) if type(value) is str else math.nan if value is None else float(value)


def _string(value: Any) -> str:
    return value if type(value) is str else "" if value is None else format_number(value)


class _Numbers(dict[Any, float]):
    """Numbers repeat, and SQLite can call a dict's look-up without running any Python code."""

    def __missing__(self, value: Any) -> float:
        number = _number(value)
        if type(value) is str and len(value) < 20:
            if len(self) > 20_000:
                self.clear()
            self[value] = number
        return number


_to_number = _Numbers().__getitem__
SEPARATOR = 31
"""Joins the texts of a short sum. XML cannot hold this character."""

FROM_SQL: dict[Type, Callable[[Any], Any]] = {"string": _string, "number": _number, "boolean": bool}


class _Sum:
    """Adds from left to right, as the stream engine does. SQLite's sum() skips NULL and varies by version."""

    def __init__(self) -> None:
        self.total = 0.0

    def step(self, text: Any) -> None:
        self.total += _to_number(text)

    def finalize(self) -> Any:
        return repr(self.total)


def register(connection: Connection) -> None:
    if connection.has_helpers:
        return
    special: dict[str, tuple[int, Callable[..., Any]]] = {
        "number": (1, _to_number),
        "add": (
            1,
            lambda texts: 0.0 if texts is None else reduce(add, map(_to_number, texts.split(chr(SEPARATOR))), 0.0),
        ),
        "string": (1, lambda value: "NaN" if value is None else _string(value)),
        "div": (2, lambda dividend, divisor: divide(_number(dividend), _number(divisor))),
        "mod": (2, lambda dividend, divisor: modulo(_number(dividend), _number(divisor))),
        "float": (1, float),
        "tokens": (1, lambda text: json.dumps(tokens(_string(text)))),
    }
    library = {name: (-1, _adapt(function, connection)) for name, function in FUNCTIONS.items() if function.apply}
    for name, (arity, helper) in (library | special).items():
        connection.create_function(helper_name(name), arity, helper, deterministic=True)
    connection.create_aggregate(helper_name("sum"), 1, _Sum)
    connection.has_helpers = True


def _adapt(function: Function, connection: Connection) -> Callable[..., Any]:
    apply = function.apply
    assert apply is not None
    readers = [FROM_SQL[function.parameter(index)] for index in range(128 if function.parameters else 0)]

    def helper(*arguments: Any) -> Any:
        try:
            try:
                return apply(*arguments)
            except (TypeError, AttributeError):  # One is NULL, or the user's own SQL gave it another type.
                return apply(*[read(argument) for read, argument in zip(readers, arguments, strict=False)])
        except (Error, TypeError) as error:
            connection.failure = error if isinstance(error, Error) else UsageError(f"wrong arguments: {error}")
            raise

    return helper
