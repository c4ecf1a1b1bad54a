"""What can be told of an expression without a document: its type, and what its value depends on."""

from collections.abc import Iterator

from xmlrel.xpath.functions import FUNCTIONS
from xmlrel.xpath.syntax import LAST, POSITION, Call, Expr, Filter, Literal, Logical, Step, Type, Variable


def type_of(expr: Expr) -> Type:
    match expr:
        case Literal(value):
            return "boolean" if isinstance(value, bool) else "string" if isinstance(value, str) else "number"
        case Call(name):
            return FUNCTIONS[name].result
    return expr.type


def in_same_context(expr: Expr) -> Iterator[Expr]:
    """Yield the expression and each part of it that shares its context, which leaves out predicates."""
    yield expr
    if isinstance(expr, Filter):
        yield from in_same_context(expr.primary)
    elif (start := getattr(expr, "start", None)) is not None:
        yield from in_same_context(start)
    else:
        for child in expr.children():
            yield from in_same_context(child)


def uses_position(expr: Expr) -> bool:
    return any(part in (POSITION, LAST) for part in in_same_context(expr))


def is_positional(predicate: Expr) -> bool:
    """Whether a predicate can depend on the context position or size. A bare variable may turn out to be a number."""
    return isinstance(predicate, Variable) or type_of(predicate) == "number" or uses_position(predicate)


def has_position(step: Step) -> bool:
    return any(map(is_positional, step.predicates))


def conjuncts(expr: Expr) -> list[Expr]:
    """The operands of `and`, however they nest."""
    if isinstance(expr, Logical) and expr.operator == "and":
        return [conjunct for operand in expr.operands for conjunct in conjuncts(operand)]
    return [expr]
