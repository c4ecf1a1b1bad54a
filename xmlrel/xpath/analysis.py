"""What can be told of an expression without a document: its type, and what its value depends on."""

from collections.abc import Callable, Iterator
from functools import wraps

from xmlrel.xpath.functions import FUNCTIONS
from xmlrel.xpath.syntax import (
    LAST,
    POSITION,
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
    Root,
    Select,
    Step,
    Type,
    Variable,
)
from xmlrel.xpath.values import compared_as

_KIND_TYPES: dict[str, Type] = {"number": "number", "boolean": "boolean"}


def _remembered(test: Callable[[Expr], bool]) -> Callable[[Expr], bool]:
    """Keep the answer on the node, which is frozen. Every stage asks again, and each answer walks a subtree."""
    name = "_" + test.__name__

    @wraps(test)
    def remembered(expr: Expr) -> bool:
        known: dict[str, bool] = expr.__dict__
        if name not in known:
            known[name] = test(expr)
        return known[name]

    return remembered


def type_of(expr: Expr) -> Type:
    match expr:
        case Literal(value):
            return "boolean" if isinstance(value, bool) else "string" if isinstance(value, str) else "number"
        case Call(name):
            return FUNCTIONS[name].result
        case If() | Item():
            return expr.result
        case ForEach(_, body):
            return "node-set" if type_of(body) == "node-set" else "sequence"
    return expr.type


def kind_of(expr: Expr) -> str:
    """What each value is: "untyped" (a node's or a variable's), "string", "number", "boolean", "date" or "dateTime".

    It is "text" if some are untyped and some strings, "mixed" for any other mixture, and "none" for `()`.
    """
    if isinstance(expr, Item):
        return expr.kind
    if (given := type_of(expr)) not in ("item", "sequence"):
        return "untyped" if given == "node-set" or isinstance(expr, Variable) else given
    match expr:
        case Call(name, arguments):
            return FUNCTIONS[name].kind or kind_of(arguments[0])
        case ForEach(_, source) | Select(source):
            return kind_of(source)
    assert isinstance(expr, If | Concatenation), expr
    kinds = set(map(kind_of, (expr.then, expr.otherwise) if isinstance(expr, If) else expr.operands)) - {"none"}
    if len(kinds) > 1 and kinds <= {"untyped", "string", "text"}:
        return "text"
    return "mixed" if len(kinds) > 1 else kinds.pop() if kinds else "none"


def item_type(expr: Expr) -> Type:
    """The scalar type of each value. Values of mixed kinds count as strings."""
    return _KIND_TYPES.get(kind_of(expr), "string")


def comparison_type(compare: Compare) -> Type:
    """The type that the values of both sides are converted to."""
    return compared_as(compare.operator, item_type(compare.left), item_type(compare.right))


def in_same_context(expr: Expr) -> Iterator[Expr]:
    """Yield the expression and each part of it that shares its context, which leaves out predicates."""
    yield expr
    if isinstance(expr, Filter):
        yield from in_same_context(expr.primary)
    elif isinstance(expr, ForEach):
        yield from in_same_context(expr.nodes)
    elif isinstance(expr, Select):
        yield from in_same_context(expr.values)
        yield from (p for p in in_same_context(expr.predicate) if not isinstance(p, Item) and p not in (POSITION, LAST))
    elif (start := getattr(expr, "start", None)) is not None:
        yield from in_same_context(start)
    else:
        for child in expr.children():
            yield from in_same_context(child)


def ignores_context(expr: Expr, allow_root: bool) -> bool:
    """Whether the value is the same for every context while current() stays; with `allow_root`, in one document."""
    return not any(
        isinstance(part, Context | Item)
        or part in (POSITION, LAST)
        or (not allow_root and (isinstance(part, Root) or _is_id(part)))
        for part in in_same_context(expr)
    )


def _is_id(expr: Expr) -> bool:
    return expr.reads_document or (isinstance(expr, Call) and expr.name == "id")


def is_fixed(expr: Expr, allow_root: bool) -> bool:
    """Whether the value is the same for every context and row; with `allow_root`, for every one of a document."""
    return ignores_context(expr, allow_root) and not uses_current(expr)


@_remembered
def uses_current(expr: Expr) -> bool:
    return any(isinstance(part, Current) for part in expr.walk())


@_remembered
def leaves_document(expr: Expr) -> bool:
    """Whether any part may reach a node outside the context node's document, variables aside."""
    return any(isinstance(part, Current | Documents) for part in expr.walk())


@_remembered
def may_fail(expr: Expr) -> bool:
    """Whether some data make it raise an error, so that it must not be evaluated ahead of its guards."""
    return any(map(_fails, expr.walk()))


def _fails(expr: Expr) -> bool:
    match expr:
        case Call("replace" | "tokenize", (_, *rest)):  # The checker has tried a constant pattern that is not empty.
            return rest[:1] == [Literal("")] or not all(isinstance(argument, Literal) for argument in rest)
        case Call(name):
            return FUNCTIONS[name].may_fail
    return isinstance(expr, Documents) and not expr.is_glob


@_remembered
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
