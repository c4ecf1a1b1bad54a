"""The functions that SQL needs where SQLite's own differ from XPath's.

In SQL, NaN is NULL (SQLite has no other way to hold it) and a boolean is 0 or 1. So an item tells its own type:
TEXT, REAL or NULL, INTEGER, or a BLOB for the empty sequence.
"""

import json
import math
import weakref
from collections.abc import Callable, Iterable
from functools import lru_cache, partial, reduce
from operator import add, truediv
from typing import TYPE_CHECKING, Any

from xmlrel.errors import Error, UsageError
from xmlrel.plan.slices import position_at
from xmlrel.sql.subquery_rows import Tickets
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.file.database import Snapshot
from xmlrel.xpath.functions import FUNCTIONS, Function, search_for, tokens
from xmlrel.xpath.syntax import Scalar, Type
from xmlrel.xpath.values import CONVERSIONS, divide, format_number, modulo, parse_number

if TYPE_CHECKING:
    from xmlrel.sql.statement_context import Reading

_readings: "dict[int, Reading]" = {}


def helper_name(function: str) -> str:
    return "xp_" + function.replace("-", "_").replace(":", "_")


def from_item(value: Any) -> Any:
    """A Scalar, or None for the empty sequence."""
    kind = type(value)
    if kind is str or kind is float:
        return value
    return math.nan if value is None else None if kind is bytes else bool(value)


def pack(value: Scalar | None) -> str:
    """A value as text that gives it back exactly, which SQLite's JSON does not do for numbers."""
    return json.dumps(value)


def gives_text(function: Function) -> bool:
    """Whether the sequence that a helper returns is a JSON array of its values, and not of what `pack` makes."""
    return function.kind in ("string", "untyped", "date", "dateTime")


def attach(snapshot: Snapshot) -> int:
    """Return the value of a statement's :snapshot, by which its helpers read the store while the snapshot lives."""
    from xmlrel.sql.statement_context import Reading

    if (key := id(snapshot)) not in _readings:
        _readings[key] = Reading(snapshot)
        weakref.finalize(snapshot, _readings.pop, key)
    return key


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

FROM_SQL: dict[Type, Callable[[Any], Any]] = {"string": _string, "number": _number, "boolean": bool, "item": from_item}


def _arithmetic(usual: Callable[[Any, Any], float], exact: Callable[[float, float], float]) -> Callable[..., float]:
    """`usual` agrees with `exact` wherever it does not raise, and runs no Python code."""

    def helper(left: Any, right: Any) -> float:
        try:
            return usual(left, right)
        except (ArithmeticError, TypeError, ValueError):
            return exact(_number(left), _number(right))

    return helper


@lru_cache(1024)
def _json_path(formula: str, size: int) -> str:
    """To the item at a computed position of an array, or past its end. Sizes repeat, so few calls run any Python."""
    position = position_at(formula, size)
    return f"$[{int(position) - 1 if 1 <= position <= size and position.is_integer() else size}]"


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
    tickets = Tickets()
    special: dict[str, tuple[int, Callable[..., Any]]] = {
        "number": (1, _to_number),
        "add": (
            1,
            lambda texts: 0.0 if texts is None else reduce(add, map(_to_number, texts.split(chr(SEPARATOR))), 0.0),
        ),
        "string": (1, lambda value: "NaN" if value is None else _string(value)),
        "div": (2, _arithmetic(truediv, divide)),
        "mod": (2, _arithmetic(math.fmod, modulo)),
        "like_words": (1, lambda typed: search_for(_string(typed)).like),
        "lacks_words": (2, lambda text, typed: not search_for(typed).may_be_in(text)),
        "json_path": (2, _json_path),
        "float": (1, float),
        "tokens": (1, lambda text: json.dumps(tokens(_string(text)))),
        "pack": (1, lambda value: pack(from_item(value))),
        "unpack": (1, json.loads),
        "convert": (2, lambda value, wanted: CONVERSIONS[wanted](from_item(value))),
    }
    library = {
        name: (-1, _adapt(function, connection, tickets)) for name, function in FUNCTIONS.items() if function.apply
    }
    for name, (arity, helper) in (library | special).items():
        connection.create_function(helper_name(name), arity, helper, deterministic=True)
    for name in ("identify", "documents", "index", "probe", "contains_text", "find_words", "next_page"):
        connection.create_function(helper_name(name), -1, partial(_read, connection, tickets, name))
    connection.create_aggregate(helper_name("gather"), -1, tickets.aggregate)
    connection.create_aggregate(helper_name("sum"), 1, _Sum)
    connection.has_helpers = True


def _read(connection: Connection, tickets: Tickets, method: str, snapshot: int, *arguments: Any) -> Any:
    try:
        if (reading := _readings.get(snapshot)) is None:
            raise UsageError(f"xp_{method}() works only inside an XPath query")
        return reading.index(tickets.redeem(*arguments)) if method == "index" else getattr(reading, method)(*arguments)
    except Exception as error:
        connection.failure = error
        raise


def _adapt_sequences(function: Function, connection: Connection, tickets: Tickets) -> Callable[..., Any]:
    """For a function that takes or gives items or sequences."""
    apply, is_sequence, is_text = function.apply, function.result == "sequence", gives_text(function)
    assert apply is not None

    def values(given: Any) -> Iterable[Any]:
        return json.loads(given) if type(given) is str else (from_item(value) for (value,) in tickets.redeem(given))

    ways = FROM_SQL | {"sequence": values}
    readers = [
        ways[function.parameter(index)]
        for index in range(128 if function.last == "repeated" else len(function.parameters))
    ]

    def helper(*arguments: Any) -> Any:
        try:
            result = apply(*[read(argument) for read, argument in zip(readers, arguments, strict=False)])
            if is_sequence:
                return json.dumps(list(result if is_text else map(pack, result)), ensure_ascii=False)
        except (Error, TypeError, KeyError) as error:
            connection.failure = error if isinstance(error, Error) else UsageError(f"wrong arguments: {error}")
            raise
        return b"" if result is None else result

    return helper


def _adapt(function: Function, connection: Connection, tickets: Tickets) -> Callable[..., Any]:
    apply = function.apply
    assert apply is not None
    if not {"item", "sequence"}.isdisjoint((function.result, *function.parameters)):
        return _adapt_sequences(function, connection, tickets)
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
