"""Bring a query to the few forms that the planner recognises. These rules hold for every document."""

from dataclasses import replace

from xmlrel.model import XML_NAMESPACE
from xmlrel.plan.constants import fold_constants
from xmlrel.xpath.analysis import conjuncts, has_position, is_fixed, is_positional, type_of
from xmlrel.xpath.syntax import (
    ANY_DEPTH,
    MIRRORED,
    Call,
    Compare,
    Context,
    Expr,
    Filter,
    Literal,
    Logical,
    NodeTest,
    Path,
    Root,
    Step,
    Union,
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
    expr = fold_constants(expr.map(lambda part: simplify(part, in_one_document)))
    match expr:
        case Compare():
            return _comparison(expr, in_one_document)
        case Logical("or", operands):
            return _alternatives(operands)
        case Call("lang", (wanted,)):
            declared, prefix = (Call("concat", (Call("lower-case", (e,)), Literal("-"))) for e in (_LANGUAGE, wanted))
            return Logical("and", (_LANGUAGE, Call("starts-with", (declared, prefix))))
    return expr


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
    if is_fixed(left, True) and (isinstance(left, Literal) or not is_fixed(right, True) or type_of(left) != "node-set"):
        operator, left, right = MIRRORED[operator], right, left
    match left:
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
