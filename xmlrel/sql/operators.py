"""XPath's operators and conversions, on values that are already SQL. `expressions` says how each type is stored."""

import sqlalchemy as sa

from xmlrel.sql.helpers import helper_name
from xmlrel.sql.primitives import EMPTY_SEQUENCE, EMPTY_STRING, FALSE, TRUE, ZERO, Sql, call, constant
from xmlrel.xpath.analysis import kind_of
from xmlrel.xpath.syntax import Expr, Type

# SQLAlchemy ranks operators to decide which operands need parentheses.
_OPERATION_PRECEDENCE = 9
_COMPARISON_PRECEDENCE = 5


def is_text(expr: Expr) -> bool:
    """Whether every value of an expression is TEXT in SQL, as strings, the values of nodes and dates are."""
    return kind_of(expr) not in ("number", "boolean", "mixed")


def operation(left: Sql, operator: str, right: Sql) -> Sql:
    """Return one of SQLite's own binary operations, in parentheses."""
    return left.self_group().op(operator, precedence=_OPERATION_PRECEDENCE)(right.self_group()).self_group()


def arithmetic(left: Sql, operator: str, right: Sql) -> Sql:
    """Return one of XPath's arithmetic operations on two numbers."""
    if operator in ("div", "mod"):  # SQLite's division by zero is NULL, and its remainder truncates.
        return call(helper_name(operator), left, right)
    return operation(left, operator, right)


def comparison(left: Sql, operator: str, right: Sql, operand_type: Type) -> Sql:
    """Return the comparison of two scalars of one type. It is never NULL: NaN is unequal to every number."""
    if operand_type == "string":
        return left.bool_op(operator, precedence=_COMPARISON_PRECEDENCE)(right)
    test = sa.Grouping(left).bool_op(operator, precedence=_COMPARISON_PRECEDENCE)(sa.Grouping(right))
    if operand_type == "number":
        return call("coalesce", test, TRUE if operator == "!=" else FALSE)
    return test


def as_real(integer: Sql) -> Sql:
    """Return an INTEGER as the REAL that an XPath number must be."""
    return operation(integer, "*", sa.literal_column("1.0"))


def convert_scalar(value: Sql, actual: Type, wanted: Type) -> Sql:
    """Convert a string, a number or a boolean to another of those types, or to an item."""
    if wanted in (actual, "item"):
        return value
    match actual, wanted:
        case "string", "boolean":
            return value != EMPTY_STRING
        case "number", "boolean":
            return call("coalesce", value != ZERO, FALSE)
        case "boolean", "number":
            return as_real(sa.Grouping(value))
        case "boolean", "string":
            return call("iif", value, constant("true"), constant("false"))
    return call(helper_name(wanted), value)


def convert_item(item: Sql, expr: Expr, wanted: Type) -> Sql:
    """Convert an item, which was compiled from `expr`, to a scalar type."""
    if wanted == "item":
        return item
    if is_text(expr):  # The cast makes the empty sequence the empty string.
        return convert_scalar(sa.cast(item, sa.TEXT), "string", wanted)
    if wanted == "string" or kind_of(expr) != "number":
        return call("xp_convert", item, constant(wanted))
    return convert_scalar(call("nullif", item, EMPTY_SEQUENCE), "number", wanted)
