"""The functions and operators that SQLite itself computes exactly as XPath does, which spares the call of a helper."""

from collections.abc import Callable, Sequence
from functools import reduce

import sqlalchemy as sa

from xmlrel.plan.nodes import Count
from xmlrel.sql.operators import as_real, comparison, operation
from xmlrel.sql.primitives import FALSE, ZERO, Sql, call, constant
from xmlrel.xpath.syntax import LAST, POSITION, Expr, Literal

_MAX_INTEGER_ARGUMENT = 1e9
"""A larger number might not fit the integers that SQLite's functions take."""

_NATIVE_FUNCTIONS: dict[str, Callable[..., Sql]] = {
    "string": lambda text: text,
    "number": lambda number: number,
    "boolean": lambda value: value,
    "not": lambda value: sa.Grouping(value) == FALSE,
    "concat": lambda *texts: reduce(lambda left, right: operation(left, "||", right), texts),
    "contains": lambda text, part: call("instr", text, part) > ZERO,
    "starts-with": lambda text, part: call("substr", text, constant(1), call("length", part)) == part,
    "string-length": lambda text: as_real(call("length", text)),
    "text-lt": lambda left, right: comparison(left, "<", right, "string"),
    "text-le": lambda left, right: comparison(left, "<=", right, "string"),
    "text-gt": lambda left, right: comparison(left, ">", right, "string"),
    "text-ge": lambda left, right: comparison(left, ">=", right, "string"),
}
"""The functions that need no helper for any arguments. Those are already converted to the parameters' types."""


def native_call(name: str, arguments: Sequence[Expr], compiled_arguments: Sequence[Sql]) -> Sql | None:
    """Return a function's call in plain SQL, or None if it needs its helper."""
    if name in _NATIVE_FUNCTIONS:
        return _NATIVE_FUNCTIONS[name](*compiled_arguments)
    if name == "substring":
        start_and_length = [number for number in map(_positive_integer, arguments[1:]) if number is not None]
        if len(start_and_length) == len(arguments[1:]):
            return call("substr", compiled_arguments[0], *map(constant, start_and_length))
    return None


def native_division(left: Expr | None, operator: str, right: Expr, dividend: Sql) -> Sql | None:
    """Return `div` or `mod` by a constant in plain SQL, or None for any other operation.

    `dividend` is the compiled `left`, which is None where the dividend is the result of earlier operators.
    """
    divisor = _positive_integer(right)
    if divisor is None:
        return None
    is_integer = isinstance(left, Count) or left in (POSITION, LAST)
    if operator == "div":
        sql_operator = "/"
    elif operator == "mod" and is_integer:  # SQLite's remainder is of integers.
        sql_operator = "%"
    else:
        return None
    return sa.Grouping(sa.Grouping(dividend).op(sql_operator)(sa.literal_column(f"{divisor}.0")))


def _positive_integer(expr: Expr) -> int | None:
    """Return the value of a literal that is a whole number from 1 up and that SQLite's functions can take."""
    match expr:
        case Literal(float(number)) if 1 <= number <= _MAX_INTEGER_ARGUMENT and number.is_integer():
            return int(number)
    return None
