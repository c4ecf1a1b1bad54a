"""XPath's operators and conversions, on values that are already SQL. `expressions.py` says how each type is held."""

from collections.abc import Callable
from functools import partial, reduce

import sqlalchemy as sa

from xmlrel.sql.dialect import (
    EMPTY,
    FALSE,
    NO_TEXT,
    TRUE,
    ZERO,
    Sql,
    call,
    constant,
)
from xmlrel.sql.helpers import helper_name
from xmlrel.sql.sequences import is_text
from xmlrel.xpath.analysis import (
    kind_of,
)
from xmlrel.xpath.syntax import (
    Expr,
    Type,
)

NATIVE: dict[str, Callable[..., Sql]] = {
    "string": lambda text: text,
    "number": lambda number: number,
    "boolean": lambda value: value,
    "not": lambda value: _negation(value),
    "concat": lambda *texts: reduce(lambda left, right: operation(left, "||", right), texts),
    "contains": lambda text, part: call("instr", text, part) > ZERO,
    "starts-with": lambda text, part: call("substr", text, constant(1), call("length", part)) == part,
    "string-length": lambda text: real(call("length", text)),
    **{
        f"text-{name}": partial(lambda sign, left, right: comparison(left, sign, right, "string"), sign)
        for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items()
    },
}
"""The functions that SQLite computes exactly as XPath does. The others call a helper."""


def operation(left: Sql, operator: str, right: Sql) -> Sql:
    return left.self_group().op(operator, precedence=9)(right.self_group()).self_group()


def arithmetic(left: Sql, operator: str, right: Sql) -> Sql:
    """SQLite's division by zero is NULL, and its remainder truncates."""
    return call(helper_name(operator), left, right) if operator in ("div", "mod") else operation(left, operator, right)


def real(integer: Sql) -> Sql:
    return operation(integer, "*", sa.literal_column("1.0"))


def _negation(value: Sql) -> Sql:
    return sa.Grouping(value) == FALSE


def from_item(item: Sql, expr: Expr, wanted: Type) -> Sql:
    if wanted == "item":
        return item
    if is_text(expr):
        return converted(sa.cast(item, sa.TEXT), "string", wanted)
    if wanted == "string" or kind_of(expr) != "number":
        return call("xp_convert", item, constant(wanted))
    return converted(call("nullif", item, EMPTY), "number", wanted)


def converted(value: Sql, given: Type, wanted: Type) -> Sql:
    if wanted in (given, "item"):
        return value
    match given, wanted:
        case "string", "boolean":
            return value != NO_TEXT
        case "number", "boolean":
            return call("coalesce", value != ZERO, FALSE)
        case "boolean", "number":
            return real(sa.Grouping(value))
        case "boolean", "string":
            return call("iif", value, constant("true"), constant("false"))
    return call(helper_name(wanted), value)


def comparison(left: Sql, operator: str, right: Sql, kind: Type) -> Sql:
    if kind == "string":
        return left.bool_op(operator, precedence=5)(right)
    test = sa.Grouping(left).bool_op(operator, precedence=5)(sa.Grouping(right))
    return call("coalesce", test, TRUE if operator == "!=" else FALSE) if kind == "number" else test
