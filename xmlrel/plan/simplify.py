"""Bring a query to the few forms that the planner recognises. These rules hold for every document."""

from dataclasses import replace

from xmlrel.model import XML_NAMESPACE
from xmlrel.plan.constants import fold_constants
from xmlrel.xpath.analysis import (
    conjuncts,
    has_position,
    ignores_context,
    is_fixed,
    is_positional,
    kind_of,
    may_fail,
    type_of,
    uses_position,
)
from xmlrel.xpath.functions import NAME_FUNCTIONS
from xmlrel.xpath.syntax import (
    ANY_DEPTH,
    MIRRORED,
    VALUE_COMPARISONS,
    Call,
    Compare,
    Concatenation,
    Context,
    Expr,
    Filter,
    ForEach,
    Literal,
    Logical,
    NodeTest,
    Path,
    Root,
    Step,
    Union,
    Variable,
)

__all__ = ["is_fixed", "join_steps", "simplify"]

_XML_LANG = Step("attribute", NodeTest("attribute", "lang", "xml", frozenset({XML_NAMESPACE})))
_HAS_LANG = Path(Context(), (_XML_LANG,))
_LANGUAGE = Path(Context(), (Step("ancestor-or-self", NodeTest("element"), (_HAS_LANG, Literal(1.0))), _XML_LANG))


def simplify(expr: Expr, in_one_document: bool) -> Expr:
    """`in_one_document` says that `/` is the context node's own document, as it is inside any predicate."""
    match expr:
        case Path(start, steps):
            return join_steps(
                simplify(start, in_one_document), [replace(s, predicates=_predicates(s.predicates)) for s in steps]
            )
        case Filter(primary, predicates):
            return _filter(simplify(primary, in_one_document), _predicates(predicates))
        case ForEach(nodes, body):
            return _for_each(simplify(nodes, in_one_document), simplify(body, in_one_document=True))
    expr = fold_constants(expr.map(lambda part: simplify(part, in_one_document)))
    match expr:
        case Compare():
            return _comparison(expr, in_one_document)
        case Call("boolean", (Call("compare-values", (Literal(str(operator)), left, right)),)):
            return _value_test(operator, left, right, in_one_document) or expr
        case Logical("or", operands) if not may_fail(expr):
            return _alternatives(operands)
        case Call("contains-text", (nodes, words)) if is_fixed(words, False) and not may_fail(words):
            return _with_words(nodes, words)
        case Call("lang", (wanted,)):
            declared, prefix = (Call("concat", (Call("lower-case", (e,)), Literal("-"))) for e in (_LANGUAGE, wanted))
            return Logical("and", (_LANGUAGE, Call("starts-with", (declared, prefix))))
    return expr


def _with_words(nodes: Expr, words: Expr) -> Expr:
    """`contains-text(a, 'x')` is `boolean(a[contains-text(., 'x')])`, which can start from the word index."""
    test = Call("contains-text", (Context(), words))
    if isinstance(nodes, Union):
        return Logical("or", tuple(_with_words(operand, words) for operand in nodes.operands))
    return test if isinstance(nodes, Context) else Call("boolean", (_filter(nodes, (test,)),))


def _for_each(nodes: Expr, body: Expr) -> Expr:
    """`a/(b | c)` is `a/b | a/c`, but `a/(b | c)[1]` stays. So does a union after a union, which would double."""
    match body:
        case Context():
            return nodes
        case Path(Context(), steps):
            return join_steps(nodes, list(steps))
        case Call("id", (Path(Context(), steps),)):  # Each node's tokens are looked up in its own document.
            return replace(body, arguments=(join_steps(nodes, list(steps)),))
        case Union(operands) if not uses_position(body) and not any(isinstance(p, Union) for p in nodes.walk()):
            return Union(tuple(_for_each(nodes, operand) for operand in operands))
    return ForEach(nodes, body)


def _value_test(operator: str, left: Expr, right: Expr, in_one_document: bool) -> Expr | None:
    """As a condition, `@a eq 'x'` is `@a = 'x'`, since either is false if a side is empty."""
    kinds = {kind_of(left), kind_of(right)}
    if "mixed" in kinds:
        return None
    if operator in ("eq", "ne") or kinds & {"number", "boolean"}:
        return _comparison(Compare(VALUE_COMPARISONS[operator], left, right), in_one_document)
    for nodes, other, sides in ((left, right, (Context(), right)), (right, left, (left, Context()))):
        if type_of(other) == "string" and isinstance(nodes, Context) and in_one_document:
            return Call("text-" + operator, sides)
        if type_of(other) == "string" and isinstance(nodes, Path) and ignores_context(other, False):
            return Call("boolean", (_filter(nodes, (Call("text-" + operator, sides),)),))
    return None


def _predicates(predicates: tuple[Expr, ...]) -> tuple[Expr, ...]:
    """`[a and b]` is `[a][b]`, unless b counts positions, as in `[a and position() = 1]`."""
    result = []
    for written in predicates:
        predicate = simplify(written, in_one_document=True)
        parts = [predicate] if is_positional(predicate) else conjuncts(predicate)
        result += [Call("boolean", (p,)) if len(parts) > 1 and is_positional(p) else p for p in parts]
    return tuple(result)


def join_steps(start: Expr, steps: list[Step]) -> Path:
    """`(a/b)/c` is `a/b/c`. `//b` is `descendant::b`, but `//b[1]` is not `descendant::b[1]`."""
    if isinstance(start, Path):
        steps, start = [*start.steps, *steps], start.start
    merged: list[Step] = []
    for step in steps:
        if merged and merged[-1] == ANY_DEPTH and step.axis in ("child", "descendant") and not has_position(step):
            merged[-1] = replace(step, axis="descendant")
        else:
            merged.append(step)
    return Path(start, tuple(merged))


def _filter(nodes: Expr, predicates: tuple[Expr, ...]) -> Expr:
    """`(a/b)[c]` is `a/b[c]`, but `(a/b)[1]` is not `a/b[1]`."""
    while isinstance(nodes, Path) and predicates and not is_positional(predicates[0]):
        last = nodes.steps[-1]
        nodes = Path(nodes.start, (*nodes.steps[:-1], replace(last, predicates=(*last.predicates, predicates[0]))))
        predicates = predicates[1:]
    return Filter(nodes, predicates) if predicates else nodes


def _comparison(compare: Compare, in_one_document: bool) -> Expr:
    """`a/b = 'x'` is `boolean(a/b[. = 'x'])`, which can start from the value index. `a/b = c` is not `a/b[. = c]`."""
    operator, left, right = compare.operator, compare.left, compare.right
    left, right = _any_of(left), _any_of(right)
    if is_fixed(left, True) and (isinstance(left, Literal) or not is_fixed(right, True) or type_of(left) != "node-set"):
        operator, left, right = MIRRORED[operator], right, left
    if isinstance(right, Concatenation) and _is_list_of_constants(right) and _is_cheap(left):
        return _alternatives(tuple(_comparison(Compare(operator, left, v), in_one_document) for v in right.operands))
    match left:
        case ForEach(nodes, body) if type_of(left) == "sequence" and is_fixed(right, False) and not uses_position(body):
            return Call("boolean", (_filter(nodes, (_comparison(Compare(operator, body, right), True),)),))
        case Call("count", (nodes,)) if isinstance(right, Literal) and type_of(right) == "number":
            if (operator, right.value) in ((">", 0), (">=", 1), ("!=", 0)):
                return Call("boolean", (nodes,))
            if (operator, right.value) in (("=", 0), ("<", 1), ("<=", 0)):
                return Call("not", (nodes,))
        case Union(operands) if isinstance(right, Literal):
            return Logical(
                "or", tuple(_comparison(Compare(operator, nodes, right), in_one_document) for nodes in operands)
            )
        case Path(start) if is_fixed(right, in_one_document and isinstance(start, Context | Root)):
            return Call("boolean", (_filter(left, (Compare(operator, Context(), right),)),))
    return Compare(operator, left, right)


def _any_of(side: Expr) -> Expr:
    """Repeats make no difference to a comparison."""
    return side.arguments[0] if isinstance(side, Call) and side.name == "distinct-values" else side


def _is_cheap(side: Expr) -> bool:
    return isinstance(side, Path | Context) or (isinstance(side, Call) and side.name in NAME_FUNCTIONS)


def _is_list_of_constants(values: Concatenation) -> bool:
    """`@k = ('a', 'b')` is `@k = 'a' or @k = 'b'`, which is one look-up."""
    return bool(values.operands) and all(isinstance(value, Literal | Variable) for value in values.operands)


def _alternatives(operands: tuple[Expr, ...]) -> Expr:
    """`a[p] or a[q]` is `a[p or q]`, so that a list of values is one look-up."""
    tests: dict[Expr, list[Expr]] = {}
    others = []
    for operand in operands:
        match operand:
            case Call("boolean", (Path(Context(), (*steps, Step(axis, test, (Compare() as only,)))),)) if not any(
                (is_positional(only), *(step.predicates for step in steps))
            ):
                tests.setdefault(Path(Context(), (*steps, Step(axis, test))), []).append(only)
            case _:
                others.append(operand)
    merged = [
        Call("boolean", (_filter(path, (Logical("or", tuple(each)) if len(each) > 1 else each[0],)),))
        for path, each in tests.items()
    ]
    return merged[0] if len(merged) == 1 and not others else Logical("or", (*merged, *others))
