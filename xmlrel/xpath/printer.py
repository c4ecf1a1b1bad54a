"""Write a syntax tree back as XPath that parses to an equivalent tree."""

import math
from collections.abc import Sequence

from xmlrel.xpath.analysis import has_position
from xmlrel.xpath.parser import PRECEDENCE
from xmlrel.xpath.syntax import (
    ALL_DOCUMENTS,
    ANY_DEPTH,
    Arithmetic,
    Call,
    Compare,
    Concatenation,
    Context,
    Current,
    Documents,
    Expr,
    Filter,
    ForEach,
    If,
    Item,
    Literal,
    Logical,
    Negate,
    Nodes,
    NodeTest,
    Path,
    Root,
    Scalar,
    Select,
    SetOperation,
    Step,
    Union,
    Variable,
)
from xmlrel.xpath.values import format_number

_UNARY, _UNION, _INTERSECTION, _PATH, _PRIMARY = 7, 8, 9, 10, 11
_IMPLIED = ("zero-or-one", "instant", "cast-boolean")
_WRITTEN_AS = {
    "effective-boolean": "boolean", "count-values": "count", "sum-values": "sum", "min-text": "min", "max-text": "max",
    "min-date": "min", "max-date": "max", "distinct-dates": "distinct-values", "date-of": "xs:date",
    "midnight-of": "xs:dateTime", "number-or-nan": "number", "abs-item": "abs", "floor-item": "floor",
    "ceiling-item": "ceiling", "round-item": "round", "round-decimal": "round", "no-item": "",
    "has-words": "contains-text",
}  # fmt: skip


def _as_written(expr: Expr) -> Expr:
    """The syntax for which the checker writes an internal call."""
    match expr:
        case Call(name, (argument,)) if name in _IMPLIED or name.startswith("each-"):
            return _as_written(argument)
        case Call("compare-values" | "some-pair", (Literal(str(operator)), left, right)):
            return Compare(operator, left, right)
        case Call("text-lt" | "text-le" | "text-gt" | "text-ge" as name, (left, right)):
            return Compare(name[-2:], left, right)
        case Call("calculate", (Literal(str(operators)), *operands)):
            return Arithmetic(tuple(operators.split()), tuple(operands))
        case Call("item-at", (values, position)) | Select(values, position):
            return Filter(values, (position,))
        case Call("last-item", (values,)):
            return Filter(values, (Call("last"),))
        case Call(name, arguments) if name in _WRITTEN_AS:
            return Call(_WRITTEN_AS[name], arguments)
        case Documents(pattern, is_glob):
            return Call("collection" if is_glob else "doc", () if expr == ALL_DOCUMENTS else (pattern,))
        case Current():
            return Call("current")
        case Item():
            return Context()
        case Concatenation(operands):
            return Call("", operands)
    return expr


def show(expr: Expr) -> str:
    match expr := _as_written(expr):
        case If(condition, then, otherwise):
            return f"if ({show(condition)}) then {show(then)} else {show(otherwise)}"
        case SetOperation(operator, left, right):
            return f"{_operand(left, _INTERSECTION)} {operator} {_operand(right, _PATH)}"
        case ForEach(nodes, body):
            return f"{_operand(nodes, _PATH)}/{_operand(body, _PRIMARY)}"
        case Literal(value):
            return _literal(value)
        case Variable(name):
            return "$" + name
        case Nodes(rows):
            return f"$nodes{len(rows)}"
        case Root():
            return "/"
        case Context():
            return "."
        case Path(start, steps):
            tail = show_steps(steps)
            if isinstance(start, Context):
                return "." + tail if tail.startswith("//") else tail[1:]
            return tail if isinstance(start, Root) else _operand(start, _PATH) + tail
        case Filter(primary, predicates):
            return _operand(primary, _PRIMARY) + _predicates(predicates)
        case Union(operands):
            return " | ".join(_operand(operand, _PATH) for operand in operands)
        case Logical(operator, operands):
            return f" {operator} ".join(_operand(operand, _level(expr) + 1) for operand in operands)
        case Compare(operator, left, right):
            return f"{_operand(left, _level(expr))} {operator} {_operand(right, _level(expr) + 1)}"
        case Arithmetic(operators, operands):
            first, *rest = (_operand(operand, _level(expr) + 1) for operand in operands)
            return first + "".join(f" {operator} {text}" for operator, text in zip(operators, rest, strict=True))
        case Negate(operand):
            return "-" + _operand(operand, _UNION)
        case Call(name, arguments):
            return f"{name}({', '.join(map(show, arguments))})"
    raise AssertionError(f"unhandled node {expr!r}")


def show_steps(steps: Sequence[Step]) -> str:
    """Write steps, each after its `/` or `//`."""
    text = ""
    for index, step in enumerate(steps):
        if step == ANY_DEPTH and index + 1 < len(steps) and not text.endswith("/"):
            text += "/"
        elif step.axis == "descendant" and not has_position(step) and not text.endswith("/"):
            text += "//" + show_test(step.test) + _predicates(step.predicates)
        elif step == Step("parent"):
            text += "/.."
        else:
            axis = {"child": "", "attribute": "@"}.get(step.axis, step.axis + "::")
            text += "/" + axis + show_test(step.test) + _predicates(step.predicates)
    return text


def show_test(test: NodeTest) -> str:
    if test.kind not in ("element", "attribute", "namespace"):
        return f"{test.kind or 'node'}({'' if test.local is None else _literal(test.local)})"
    if test.prefix is None:
        return "*" if test.local is None else "*:" + test.local
    return (test.prefix and test.prefix + ":") + (test.local or "*")


def _predicates(predicates: Sequence[Expr]) -> str:
    return "".join(f"[{show(predicate)}]" for predicate in predicates)


def _literal(value: Scalar) -> str:
    if isinstance(value, bool):
        return "true()" if value else "false()"
    if isinstance(value, str):
        if "'" in value and '"' in value:
            return "concat('" + value.replace("'", "', \"'\", '") + "')"
        return f'"{value}"' if "'" in value else f"'{value}'"
    if not math.isfinite(value):
        return f"({0 if math.isnan(value) else int(math.copysign(1, value))} div 0)"
    return f"(-{format_number(-value)})" if math.copysign(1, value) < 0 else format_number(value)


def _level(expr: Expr) -> int:
    match _as_written(expr):
        case If():
            return 0
        case SetOperation():
            return _INTERSECTION
        case Logical(operator) | Compare(operator):
            return PRECEDENCE[operator]
        case Arithmetic(operators):
            return PRECEDENCE[operators[0]]
        case Negate():
            return _UNARY
        case Union():
            return _UNION
        case Root():
            return 0  # In `/ and x`, the operator would be read as a name.
        case Path() | Context() | Filter() | ForEach():
            return _PATH
    return _PRIMARY


def _operand(expr: Expr, tightest: int) -> str:
    return show(expr) if _level(expr) >= tightest else f"({show(expr)})"
