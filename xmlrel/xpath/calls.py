"""Check a function call, and choose the entry of FUNCTIONS that fits the types of its arguments."""

from xmlrel.errors import XPathError
from xmlrel.xpath import coercions
from xmlrel.xpath.analysis import kind_of, type_of
from xmlrel.xpath.coercions import DATES, as_nodes, is_single, one
from xmlrel.xpath.functions import FUNCTIONS, IDENTITY_FUNCTIONS, LATER_FUNCTIONS, Function
from xmlrel.xpath.regex.functions import compile_pattern, replace, tokenize
from xmlrel.xpath.syntax import (
    ALL_DOCUMENTS,
    NO_ITEM,
    NOTHING,
    Call,
    Context,
    Current,
    Documents,
    Expr,
    ForEach,
    If,
    Literal,
    Negate,
    Variable,
)

_ROUNDINGS = ("abs", "floor", "ceiling", "round")
_CASTS = ("xs:double", "xs:decimal", "xs:integer", "xs:date", "xs:dateTime")


def check_count(name: str, given: int) -> None:
    function = FUNCTIONS[name]
    most = len(function.parameters)
    least = function.least or most - (function.last in ("optional", "context"))
    if given < least or (given > most and function.last != "repeated"):
        count = str(most) if least == most else f"{least} {'or' if least + 1 == most else 'to'} {most}"
        count = f"{least} or more" if function.last == "repeated" else count
        raise XPathError(f"{name}() takes {count} argument{'s' * (count != '1')}, not {given}")


def resolve(name: str, arguments: tuple[Expr, ...], at: int, has_variables: bool) -> Expr:
    """The arguments are checked, and as many as the function takes."""
    if arguments and (special := _by_type(name, arguments[0], arguments[1:], has_variables)):
        return special
    if name in ("current", "collection") and not arguments:
        return Current() if name == "current" else ALL_DOCUMENTS
    function = FUNCTIONS[name]
    fitted = tuple(_fit(name, function, index, each, has_variables) for index, each in enumerate(arguments))
    _try_literals(name, fitted)
    if name in ("collection", "doc"):
        documents = Documents(fitted[0], is_glob=name == "collection")
        if type_of(arguments[0]) == "string":
            return documents
        return If(coercions.exists(arguments[0]), documents, NOTHING if name == "doc" else ALL_DOCUMENTS, "node-set")
    if name in IDENTITY_FUNCTIONS:
        return _of_node(name, fitted[0])
    return Call(name, fitted, at)


def _fit(name: str, function: Function, index: int, argument: Expr, has_variables: bool) -> Expr:
    match function.parameter(index):
        case "node-set":
            if isinstance(argument, Variable) and not has_variables:
                return argument
            if nodes := as_nodes(argument):
                return nodes
            raise XPathError(f"{name}() takes node-sets, not {described(argument)}")
        case "sequence":
            return argument
        case "boolean":
            return coercions.truth(argument)
    return one(argument) if name in LATER_FUNCTIONS else coercions.scalar(argument)


def described(expr: Expr) -> str:
    return {"item": "a value", "sequence": "a sequence of values"}.get(type_of(expr), f"a {type_of(expr)}")


def _by_type(name: str, first: Expr, rest: tuple[Expr, ...], has_values: bool) -> Expr | None:
    kind, is_optional = kind_of(first), type_of(first) in ("item", "sequence")
    match name:
        case "exists":
            return coercions.exists(first)
        case "contains-text" if type_of(first) in ("string", "item") and (
            has_values or not isinstance(first, Variable)
        ):
            return Call("has-words", (first, one(rest[0])))
        case "empty":
            return Call("not", (coercions.exists(first),))
        case "sum" | "avg" if kind in DATES:
            raise XPathError(f"{name}() takes numbers, not dates")
        case "count" | "sum" if is_optional:
            return Call(name + "-values", (first,))
        case "id" if type_of(first) == "sequence":
            return Call("id", (Call("string-join", (first, Literal(" "))),))
        case "min" | "max" if kind in (*DATES, "string", "text", "boolean"):
            return Call(name + ("-date" if kind in DATES else "-text"), (first,))
        case "distinct-values" if kind in DATES:
            return Call("distinct-dates", (first,))
        case "number" if kind in ("string", "text", "untyped", "mixed") and coercions.is_later(first):
            return Call("number-or-nan", (one(first),))
        case "xs:date" | "xs:dateTime" if kind in DATES:
            return (
                Call("date-of" if name == "xs:date" else "midnight-of", (one(first),))
                if name[3:] != kind
                else one(first)
            )
    if name in _ROUNDINGS and (is_optional or rest or name == "abs"):
        digits = tuple(map(one, rest))
        if rest and _is_decimal(first):
            return Call("round-decimal", (coercions.number(first), *digits))
        if type_of(first) != "number":
            return Call(name + "-item", (coercions.number(first), *digits))
    return None


def _is_decimal(expr: Expr) -> bool:
    """Whether XPath 3.1 would hold the number as its digits: 2.675 rounds up, and the nearest double down."""
    if isinstance(expr, Negate):
        return _is_decimal(expr.operand)
    return isinstance(expr, Literal) or (isinstance(expr, Call) and expr.name == "xs:decimal")


def _of_node(name: str, nodes: Expr) -> Expr:
    if isinstance(nodes, Context | Current) or (is_single(nodes) and name in ("generate-id", "serialize")):
        return Call(name, (nodes,))
    if is_single(nodes):
        return If(nodes, Call(name, (nodes,)), NO_ITEM, "item")
    each = ForEach(nodes, Call(name, (Context(),)))
    if name == "serialize":
        return Call("string-join", (each,))
    return Call("string", (one(each),)) if name == "generate-id" else one(each)


def _try_literals(name: str, arguments: tuple[Expr, ...]) -> None:
    """Report a bad pattern or constant even if no node reaches it. An empty string may be a guarded variable."""
    texts = [each.value if isinstance(each, Literal) and isinstance(each.value, str) else None for each in arguments]
    if name in _CASTS and texts[0] and (cast := FUNCTIONS[name].apply):
        cast(texts[0])
    rest = [text for text in texts[1:] if text is not None]
    if rest and len(rest) == len(texts) - 1:
        if name == "matches":
            compile_pattern(*rest)
        elif name in ("replace", "tokenize") and rest[0]:
            replace("", *rest) if name == "replace" else tokenize("", *rest)
