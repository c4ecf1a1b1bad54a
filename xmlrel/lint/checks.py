"""The traps of comparing, of numbers and of absolute paths, each with its correction."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from xmlrel.lint.context import LintContext, placed
from xmlrel.model import DOCUMENT_PATH
from xmlrel.plan.graph import reach
from xmlrel.plan.inference import leading, trace
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.analysis import comparison_type, conjuncts, kind_of, type_of
from xmlrel.xpath.printer import show
from xmlrel.xpath.syntax import (
    MIRRORED,
    Arithmetic,
    Call,
    Compare,
    Concatenation,
    Context,
    Current,
    Expr,
    Filter,
    Literal,
    Negate,
    Nodes,
    Path,
    Root,
    Variable,
)
from xmlrel.xpath.values import parse_number

_WORDS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_is_double = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?\s*", re.ASCII).fullmatch
_has_thousands = re.compile(r"-?\d{1,3}(,\d{3})+(\.\d+)?", re.ASCII).fullmatch
_LONGEST_QUOTED = 300
"""A longer expression is not written out whole: only its corrected parts are."""


class Elsewhere(NamedTuple):
    """Convicts if some set of paths in `needed` has nodes, but none in a document that has a context node."""

    context: LintContext
    needed: Sequence[Paths]


class Split(NamedTuple):
    """Convicts if a document that was cut into pieces has context nodes, on these paths."""

    paths: Paths


class Exponents(NamedTuple):
    """Convicts if one of the nodes has a value with an exponent."""

    paths: Paths
    nodes: Expr | None


class Dates(NamedTuple):
    """Convicts if every path holds dates."""

    paths: Paths


@dataclass(frozen=True)
class Suspect:
    part: Expr
    reason: str
    """`{example}` stands for the stored value that convicts it."""
    correct: Callable[[Expr], Expr]
    """It is given the part, with any corrections within it already made."""
    evidence: Elsewhere | Split | Exponents | Dates | None = None


def reading_of(text: str) -> str:
    """All that the suspects ask of a string: it is a "number", a "double" that only xs:double reads, or "text"."""
    number = parse_number(text)
    return "number" if number == number else "double" if _is_double(text) else "text"


def suspects(tree: Expr, top: LintContext, readings: Mapping[str, str]) -> list[Suspect]:
    """`readings` has `reading_of` each string variable."""
    if not any(_as_numbers(part) or _orders(part) for part in tree.walk()) and not _nests_a_root(tree, top):
        return []
    found: list[Suspect] = []
    for part, place in placed(tree, top):
        if isinstance(part, Compare) and _orders(part):
            if texts := list(_ordered_text(part, place, readings)):
                found += texts
                continue
            found += _ordered_dates(part, place)
        found += _exponents(part, place)
        if isinstance(part, Path) and isinstance(part.start, Root) and place.is_nested:
            found += _other_documents(part, place)
    return found


def corrected(tree: Expr, convicted: Sequence[Suspect]) -> str:
    """What to write in the place of the whole expression."""

    def correct(part: Expr) -> Expr:
        own = next((suspect for suspect in convicted if suspect.part is part), None)
        return own.correct(part.map(correct)) if own else part.map(correct)

    whole = _show(correct(tree))
    if len(whole) <= _LONGEST_QUOTED and not any(isinstance(part, Nodes) for part in tree.walk()):
        return whole
    return " and ".join(dict.fromkeys(_brief(correct(suspect.part)) for suspect in convicted[:3])) + " there"


def _verbatim(text: str) -> Expr:
    """A part that `_show` prints as this text."""
    return Variable("\0" + text)


def _show(expr: Expr) -> str:
    return show(_as_typed(expr)).replace("$\0", "")


def _as_typed(expr: Expr) -> Expr:
    """Leave out the boolean() that the checker puts around a condition such as `a eq b`."""

    def bare(part: Expr) -> Expr:
        match part:
            case Call("boolean", (inner,)) if type_of(inner) == "item" and kind_of(inner) == "boolean":
                return inner
        return part

    expr = expr.map(_as_typed)
    return expr if isinstance(expr, Compare | Arithmetic | Call | Concatenation) else expr.map(bare)


def _brief(expr: Expr) -> str:
    return text if len(text := _show(expr)) <= 100 else text[:100] + "…"


def _nests_a_root(tree: Expr, top: LintContext) -> bool:
    """Whether there is a `/` but for the one that the whole expression begins with."""
    first = tree
    while isinstance(first, Path | Filter | Call) and (child := next(first.children(), None)):
        first = child
    return top.is_nested or any(isinstance(part, Root) and part is not first for part in tree.walk())


def _other_documents(path: Path, place: LintContext) -> Iterator[Suspect]:
    """`//u[@rep]/@id` needs a document with `u`, with `u/@rep` and with `u/@id`."""
    catalog, traces = place.catalog, trace(place.catalog, DOCUMENTS, path.steps)
    if catalog[DOCUMENT_PATH].nodes < 2 or not traces[-1].tails or not place.paths or DOCUMENT_PATH in place.paths:
        return
    needed = [traces[-1].tails]
    for step, traced in zip(path.steps, traces, strict=True):
        for condition in (each for predicate in leading(step.predicates) for each in conjuncts(predicate)):
            for side in condition.children() if isinstance(condition, Compare) else [condition]:
                if isinstance(side, Path) and isinstance(side.start, Context):
                    needed.append(trace(catalog, traced.tails, side.steps)[-1].tails)
    reason = f"{_brief(path)} finds nothing here: it stays in the same document, and those nodes are only in others"
    evidence = Elsewhere(place, [holders(catalog, paths) for paths in needed if DOCUMENT_PATH not in paths])

    def correct(fixed: Expr) -> Expr:
        return fixed.map(lambda part: _verbatim("collection()") if part == Root() else part)

    yield Suspect(path, reason, correct, evidence)
    if any(
        catalog.table(tail) != "Attribute" or catalog[tail].depth > 1 for tail in needed[0]
    ):  # The root's are copied.
        reason = f"{_brief(path)} looks only in the same piece of {{example}}, which was split"
        yield Suspect(path, reason, correct, Split(holders(catalog, place.paths)))


def holders(catalog: Catalog, paths: Paths) -> Paths:
    """The indexes know elements and attributes, so any other node is judged by its parent."""
    found = (pathid if catalog.table(pathid) != "Value" else catalog[pathid].parent for pathid in paths)
    return frozenset(filter(None, found))


def _orders(part: Expr) -> bool:
    return isinstance(part, Compare) and part.operator in _WORDS


def _ordered_text(compare: Compare, place: LintContext, readings: Mapping[str, str]) -> Iterator[Suspect]:
    for side in (compare.right, compare.left):
        match side:
            case Variable(name) if (reading := readings.get(name, "number")) != "number":
                number = _verbatim(f"xs:double(${name})") if reading == "double" else None
            case Literal(str(text)) if reading_of(text) != "number":
                is_number = _is_double(text) or _has_thousands(text)
                number = Literal(float(text.replace(",", ""))) if is_number else None
            case _:
                continue

        def correct(part: Expr, number: Expr | None = number, is_right: bool = side is compare.right) -> Expr:
            assert isinstance(part, Compare)
            if number is None:
                return _as_text(compare, part, place)
            return replace(part, right=number) if is_right else replace(part, left=number)

        reason = f"{_brief(compare)} is never true: {compare.operator} compares numbers, and {_brief(side)} is not one"
        yield Suspect(compare, reason + (" in XPath 1.0" if number else ""), correct)
        return


def _ordered_dates(compare: Compare, place: LintContext) -> Iterator[Suspect]:
    def correct(part: Expr, is_left: bool) -> Expr:
        assert isinstance(part, Compare)
        dates, other = (part.left, part.right) if is_left else (part.right, part.left)
        match other:
            case Literal(str() | float()) if re.fullmatch(r"'?\d{4}'?", show(other)):
                dates = _each(dates, place, "substring({}, 1, 4)")
            case Arithmetic(("-", "-"), (Literal(float(y)), Literal(float(m)), Literal(float(d)))):
                other = Literal(f"{y:04.0f}-{m:02.0f}-{d:02.0f}")
        fixed = Compare(part.operator, *((dates, other) if is_left else (other, dates)))
        return fixed if isinstance(dates, Variable) else _as_text(fixed, fixed, place)

    for is_left, side in ((True, compare.left), (False, compare.right)):
        if type_of(side) == "node-set" and (paths := holders(place.catalog, place.paths_of(side))):
            reason = (
                f"{_brief(compare)} is never true of dates such as {{example}}: {compare.operator} compares numbers"
            )
            yield Suspect(compare, reason, lambda part, left=is_left: correct(part, left), Dates(paths))  # type: ignore[misc]


def _as_text(original: Compare, part: Compare, place: LintContext) -> Expr:
    """`ge` takes one value on each side, so several nodes are tested one at a time."""
    operator, sides = part.operator, [part.left, part.right]
    several = [type_of(s) == "node-set" and not _is_single(s, place) for s in (original.left, original.right)]
    if several == [False, True]:
        operator, sides, several = MIRRORED[operator], sides[::-1], several[::-1]
    left, right = (s if type_of(s) in ("node-set", "string", "item") else Call("string", (s,)) for s in sides)
    if not several[0]:
        return _verbatim(f"{_show(left)} {_WORDS[operator]} {_show(right)}")
    if any(isinstance(each, Context) for each in right.walk()) or several[1]:
        return _verbatim(f"({_show(left)})[1] {_WORDS[operator]} ({_show(right)})[1]")
    return _verbatim(f"exists({_operand(left)}[. {_WORDS[operator]} {_show(right)}])")


def _as_numbers(part: Expr) -> list[Expr]:
    """The node-sets whose values a part converts by the rule of XPath 1.0."""
    match part:
        case Compare() if comparison_type(part) == "number":
            pass
        case Arithmetic() | Negate() | Call("number" | "sum" | "floor" | "ceiling" | "round", (_,)):
            pass
        case _:
            return []
    return [operand for operand in part.children() if type_of(_bare(operand)) == "node-set"]


def _bare(operand: Expr) -> Expr:
    match operand:
        case Call("string" | "normalize-space", (inner,)):
            return _bare(inner)
    return operand


def _exponents(part: Expr, place: LintContext) -> Iterator[Suspect]:
    name = part.name if isinstance(part, Call) else ""
    for operand in _as_numbers(part):
        nodes = place.at(_bare(operand))

        def correct(fixed: Expr, operand: Expr = operand) -> Expr:
            fixed = next(fixed.children()) if name == "number" else fixed
            if _bare(operand) is not operand or _is_single(operand, place):
                return _verbatim(f"xs:double({_show(fixed)})")
            each = name == "sum" or isinstance(part, Compare)
            return _verbatim(f"{_operand(fixed)}/xs:double(.)" if each else f"xs:double(({_show(fixed)})[1])")

        reason = (
            f"{_brief(_bare(operand))} has values with an exponent, such as {{example}}, which XPath 1.0 reads as NaN"
        )
        evidence = Exponents(holders(place.catalog, nodes.paths), nodes.nodes)
        yield Suspect(part if name == "number" else operand, reason, correct, evidence)


def _each(nodes: Expr, place: LintContext, call: str) -> Expr:
    single = isinstance(nodes, Variable) or _is_single(nodes, place)
    return _verbatim(call.format(_show(nodes)) if single else f"{_operand(nodes)}/{call.format('.')}")


def _operand(nodes: Expr) -> str:
    return _show(nodes) if isinstance(nodes, Path | Filter | Context) else f"({_show(nodes)})"


def _is_single(nodes: Expr, place: LintContext) -> bool:
    """Whether, by the stored counts, there is at most one node for each context node."""
    if not isinstance(nodes, Path):
        return isinstance(nodes, Context | Current) and place.is_nested
    catalog, paths = place.catalog, place.paths_of(nodes.start)
    for step in nodes.steps:
        paths = reach(catalog, paths, step)
        is_only = all(catalog[pathid].nodes == catalog[pathid].parents for pathid in paths)
        is_only &= len({catalog[pathid].parent for pathid in paths}) == len(paths)
        if step.axis not in ("self", "parent") and not (step.axis in ("child", "attribute") and is_only):
            return False
    return _is_single(nodes.start, place)
