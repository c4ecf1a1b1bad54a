"""Functions and operators that SQLite computes as XPath does for some constant arguments, which spares a helper."""

from collections.abc import Sequence

import sqlalchemy as sa

from xmlrel.plan.nodes import Count
from xmlrel.sql.dialect import Sql, call, constant
from xmlrel.xpath.syntax import LAST, POSITION, Expr, Literal


def native_call(name: str, arguments: Sequence[Expr], converted: Sequence[Sql]) -> Sql | None:
    bounds = [_counting_number(argument) for argument in arguments[1:]]
    return call("substr", converted[0], *map(constant, bounds)) if name == "substring" and all(bounds) else None


def native_arithmetic(left: Expr | None, operator: str, right: Expr, dividend: Sql) -> Sql | None:
    """`left` is None where the dividend is the result of earlier operators. SQLite's remainder is of integers."""
    is_whole = isinstance(left, Count) or left in (POSITION, LAST)
    if (divisor := _counting_number(right)) and (operator == "div" or (operator == "mod" and is_whole)):
        sign = "/" if operator == "div" else "%"
        return sa.Grouping(sa.Grouping(dividend).op(sign)(sa.literal_column(f"{divisor}.0")))
    return None


def _counting_number(expr: Expr) -> int:
    """Its value, if it is a whole number from 1 up that SQLite's functions can take. Otherwise 0."""
    match expr:
        case Literal(float(number)) if 1 <= number <= 1e9 and number.is_integer():
            return int(number)
    return 0
