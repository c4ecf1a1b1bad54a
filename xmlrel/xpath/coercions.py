"""Write out the conversions that XPath 3.1 makes silently, so that the engines need not know its rules.

Each function takes checked operands. An operation on the four types of XPath 1.0 stays as that defines it.
A type error is an XPathError without a position, which the checker adds.
"""

from xmlrel.errors import XPathError
from xmlrel.xpath.analysis import is_positional, kind_of, type_of, uses_position
from xmlrel.xpath.syntax import (
    LAST,
    NO_ITEM,
    NO_VALUES,
    NOTHING,
    POSITION,
    VALUE_COMPARISONS,
    Arithmetic,
    Call,
    Compare,
    Concatenation,
    Context,
    Current,
    Expr,
    Filter,
    ForEach,
    If,
    Item,
    Literal,
    Logical,
    Negate,
    Path,
    Select,
    Step,
    Union,
    Variable,
)

DATES = ("date", "dateTime")
_TEXTS = ("untyped", "string", "text")
_CASTS = {"number": "xs:double", "boolean": "cast-boolean", "date": "xs:date", "dateTime": "xs:dateTime"}


def is_later(expr: Expr) -> bool:
    """Whether XPath 1.0 has no such value."""
    return isinstance(expr, Item) or type_of(expr) in ("item", "sequence")


def is_single(expr: Expr) -> bool:
    """Whether it has at most one value or node, in any document."""
    match expr:
        case Context() | Current():
            return True
        case Path(start, steps):
            return is_single(start) and all(map(_leads_to_one, steps))
        case Filter(primary, predicates):
            return is_single(primary) or any(map(_keeps_one, predicates))
        case If(_, then, otherwise):
            return is_single(then) and is_single(otherwise)
    return expr == NO_VALUES or type_of(expr) not in ("node-set", "sequence")


def _leads_to_one(step: Step) -> bool:
    is_named = step.axis == "attribute" and step.test.local is not None and step.test.prefix == ""
    return is_named or step.axis in ("self", "parent") or any(map(_keeps_one, step.predicates))


def _keeps_one(predicate: Expr) -> bool:
    return predicate == LAST or (isinstance(predicate, Literal) and type_of(predicate) == "number")


def as_nodes(expr: Expr) -> Expr | None:
    """The node-set, where order and repeats do not matter: `(a, b)` is `a | b`. None if it holds values."""
    if type_of(expr) == "node-set":
        return expr
    if isinstance(expr, Concatenation):
        parts = [nodes for operand in expr.operands if (nodes := as_nodes(operand))]
        if len(parts) == len(expr.operands):
            return Union(tuple(parts)) if len(parts) > 1 else parts[0] if parts else NOTHING
    if isinstance(expr, If) and (then := as_nodes(expr.then)) and (otherwise := as_nodes(expr.otherwise)):
        return If(expr.condition, then, otherwise, "node-set")
    return None


def one(expr: Expr) -> Expr:
    """Make it fit where one value is needed, and fail if there are several."""
    if expr == NO_VALUES:
        return NO_ITEM
    return expr if is_single(expr) and type_of(expr) != "sequence" else Call("zero-or-one", (expr,))


def scalar(expr: Expr) -> Expr:
    """Make it fit where XPath 1.0 takes a string or a number."""
    return one(expr) if type_of(expr) == "sequence" else expr


def truth(expr: Expr) -> Expr:
    """Make it fit where a boolean is needed. A node is true even if its text is empty."""
    if type_of(expr) not in ("item", "sequence"):
        return expr
    if nodes := as_nodes(expr):
        return nodes
    match expr:
        case If(condition, then, otherwise):
            return If(condition, truth(then), truth(otherwise), "boolean")
        case Concatenation((first, *rest)) if as_nodes(first):
            return Logical("or", (truth(first), truth(concatenation(rest))))
        case Call("item-at" | "last-item", (values, *_)) if as_nodes(values):
            return Call("exists", (expr,))
        case ForEach(source, body) if _may_be_nodes(body):
            return Filter(source, (Call("boolean", (truth(body),)),))
    return Call("boolean" if type_of(expr) == "item" else "effective-boolean", (expr,))


def _may_be_nodes(expr: Expr) -> bool:
    if isinstance(expr, If):
        return _may_be_nodes(expr.then) or _may_be_nodes(expr.otherwise)
    return type_of(expr) == "node-set" or (isinstance(expr, Concatenation) and any(map(_may_be_nodes, expr.operands)))


def predicate(expr: Expr) -> Expr:
    """A number is a position, and anything else a condition."""
    if isinstance(expr, If) and kind_of(expr) == "mixed":
        return If(expr.condition, _condition(predicate(expr.then)), _condition(predicate(expr.otherwise)), "boolean")
    if type_of(expr) in ("item", "sequence") and kind_of(expr) == "number":
        if isinstance(expr, Concatenation):
            raise XPathError("a predicate takes one position; write [position() = (1, 2)]")
        return Call("number", (one(expr),))
    return truth(expr)


def _condition(test: Expr) -> Expr:
    if type_of(test) == "number":
        return Compare("=", POSITION, test)
    return test if type_of(test) == "boolean" else Call("boolean", (test,))


def concatenation(operands: list[Expr]) -> Expr:
    flat = [part for each in operands for part in (each.operands if isinstance(each, Concatenation) else (each,))]
    _refuse_dates_among_others(joined := Concatenation(tuple(flat)))
    return flat[0] if len(flat) == 1 else joined


def _refuse_dates_among_others(expr: Concatenation | If) -> None:
    """Only its static type tells a date from a string."""
    parts = expr.operands if isinstance(expr, Concatenation) else (expr.then, expr.otherwise)
    kinds = set(map(kind_of, parts))
    if kinds.issuperset(DATES):
        raise XPathError("dates and dateTimes cannot be mixed; convert with xs:date() or xs:dateTime()")


def conditional(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    branches, condition = (then, otherwise), truth(condition)
    types = {type_of(branch) for branch in branches if branch != NO_VALUES}
    if types == {"node-set"}:
        then, otherwise = (NOTHING if branch == NO_VALUES else branch for branch in branches)
        return If(condition, then, otherwise, "node-set")
    if len(types) == 1 and NO_VALUES not in branches:
        result = If(condition, then, otherwise, types.pop())
    elif all(map(is_single, branches)):
        result = If(condition, one(then), one(otherwise), "item")
    else:
        result = If(condition, then, otherwise, "sequence")
    _refuse_dates_among_others(result)
    return result


def for_each(nodes: Expr, body: Expr) -> Expr | None:
    """`nodes/body`. None if `nodes` holds values."""
    source, result = as_nodes(nodes), as_nodes(body)
    if source is None:
        return None
    if result is None and isinstance(nodes, Concatenation) and nodes.operands:
        if uses_position(body):
            raise XPathError("positions in a step after (a, b) are not supported; write (a | b)")
        return concatenation([ForEach(as_nodes(operand) or NOTHING, body) for operand in nodes.operands])
    return ForEach(source, result or body)


def pick(values: Expr, position: Expr) -> Expr | None:
    """`(a, b)[1]` is the first of a, or else of b, and stays a node where they are nodes. None for other forms."""
    if not (isinstance(values, Concatenation) and 0 < len(values.operands) <= 20 and position in (Literal(1.0), LAST)):
        return None
    if sum(1 for _ in values.walk()) > 500:  # Each operand is written twice, which compounds where these nest.
        return None
    *earlier, final = values.operands[:: -1 if position == LAST else 1]

    def end(operand: Expr) -> Expr:
        if is_single(operand):
            return operand
        return Filter(operand, (position,)) if type_of(operand) == "node-set" else select(operand, position)

    result = end(final)
    for operand in reversed(earlier):
        result = conditional(exists(operand), end(operand), result)
    return result


def select(values: Expr, test: Expr) -> Expr:
    """`values[test]`, where the test has Item for `.`."""
    if test == LAST:
        return Call("last-item", (values,))
    if isinstance(test, Literal) and is_positional(test):
        return Call("item-at", (values, test))
    selected = Select(values, _condition(test))
    return Call("item-at", (selected, Literal(1.0))) if is_single(values) else selected


def exists(expr: Expr) -> Expr:
    nodes = as_nodes(expr)
    return Call("boolean", (nodes,)) if nodes else Call("exists", (expr,))


def number(expr: Expr) -> Expr:
    """One number or none, for the arithmetic of XPath 3.1."""
    if (kind := kind_of(expr)) in DATES:
        raise XPathError(f"an xs:{kind} is not a number; compare dates with lt or gt, or take parts with substring()")
    return one(expr) if kind == "number" else Call("xs:double", (one(expr),))


def arithmetic(expr: Arithmetic | Negate) -> Expr:
    if not any(type_of(part) in ("item", "sequence") or _is_text_item(part) for part in expr.children()):
        return expr
    if isinstance(expr, Negate):
        return Call("calculate", (Literal("*"), Literal(-1.0), number(expr.operand)))
    return Call("calculate", (Literal(" ".join(expr.operators)), *map(number, expr.operands)))


def _is_text_item(expr: Expr) -> bool:
    return isinstance(expr, Item) and expr.result == "string"


def _each(function: str, expr: Expr) -> Expr:
    if is_single(expr):
        return Call(function, (one(expr),))
    if isinstance(expr, ForEach) and type_of(expr) == "sequence":
        return ForEach(expr.nodes, _each(function, expr.body))
    if type_of(expr) == "node-set":
        return ForEach(expr, Call(function, (Context(),)))
    return Call("each-" + function, (expr,))


def _alike(operator: str, sides: tuple[Expr, Expr], castable: tuple[str, ...]) -> tuple[Expr, Expr, str]:
    """Bring both sides to "number", "boolean", "string" or "mixed". A variable is cast, as it may come from a shell."""
    kinds = [kind_of(side) for side in sides]
    wanted = next((kind for kind in kinds if kind in _CASTS), None)
    if wanted is None:
        return *sides, "mixed" if "mixed" in kinds else "string"
    cast = []
    for side, kind in zip(sides, kinds, strict=True):
        if kind == "mixed" and kind not in castable and wanted not in DATES:
            return *sides, "mixed"
        if kind not in (wanted, "none"):
            if kind not in (*castable, "mixed") and not isinstance(side, Variable):
                raise XPathError(_mismatch(operator, kind, wanted))
            side = _each(_CASTS[wanted], side)
        cast.append(_each("instant", side) if wanted in DATES else side)
    return cast[0], cast[1], "number" if wanted in DATES else wanted


def _mismatch(operator: str, kind: str, wanted: str) -> str:
    given = "text" if kind in _TEXTS else f"a {kind}"
    advice = "use boolean() or string()" if wanted == "boolean" else f"convert it with {_CASTS[wanted]}(...)"
    if kind == "untyped" and operator in VALUE_COMPARISONS:
        advice = f"write {VALUE_COMPARISONS[operator]} instead, or {advice}"
    return f"'{operator}' cannot compare {given} with a {wanted}; {advice}"


def general_comparison(operator: str, left: Expr, right: Expr) -> Expr:
    if not (is_later(left) or is_later(right)):
        if {type_of(left), type_of(right)} == {"node-set", "boolean"}:
            left, right = (Call("boolean", (side,)) if type_of(side) == "node-set" else side for side in (left, right))
        return Compare(operator, left, right)
    if isinstance(right, Concatenation) and kind_of(right) == "mixed":
        parts = (Concatenation((operand,)) for operand in right.operands)
        if all(kind_of(operand) != "mixed" for operand in right.operands):
            return Logical("or", tuple(general_comparison(operator, left, part) for part in parts))
    left, right, kind = _alike(operator, (left, right), ("untyped", "text", "mixed"))
    orders_text = kind == "string" and operator not in ("=", "!=")
    if orders_text:
        word = next(word for word, sign in VALUE_COMPARISONS.items() if sign == operator)
        if is_single(left) and is_single(right):
            return truth(value_comparison(word, left, right))
        if isinstance(right, Literal | Variable):
            return exists(Select(left, value_comparison(word, Item("string", "string"), right)))
    if kind == "mixed" or orders_text:
        return Call("some-pair", (Literal(operator), left, right))
    return Compare(operator, left, right)


def value_comparison(operator: str, left: Expr, right: Expr) -> Expr:
    left, right, kind = _alike(operator, (one(left), one(right)), ())
    if {type_of(left), type_of(right)} & {"node-set", "item"}:
        return Call("compare-values", (Literal(operator), left, right))
    if kind == "string" and operator not in ("eq", "ne"):
        return Call("text-" + operator, (left, right))
    return Compare(VALUE_COMPARISONS[operator], left, right)
