"""The checks, each of which finds one kind of trap and knows how to fix it.

- `@on > '2015-01-01'` is never true, since XPath 1.0 orders only numbers.
- `@on > 2014` is never true where the values are dates, for the same reason.
- `@size > 1000` misses 1.5E3, which XPath 1.0 reads as NaN.
- `//a[@k = //b/@k]` looks for `b` only in the document, or the piece, that holds the `a`.
- `contains-text(., 'gr?en')` uses another search engine's syntax.

No stored value is read here.
"""

import math
import re
import typing
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from xmlrel.lint.context import LintContext, walk_with_contexts
from xmlrel.lint.findings import (
    Finding,
    HasExponent,
    HoldsDates,
    InSplitDocument,
    OnlyInOtherDocuments,
    indexed_paths,
)
from xmlrel.lint.suggestions import excerpt, path_start_text, source_text, verbatim
from xmlrel.model import DOCUMENT_PATH
from xmlrel.plan.cardinality import is_one_per_parent
from xmlrel.plan.graph import reach
from xmlrel.plan.inference import before_positions, trace
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.analysis import comparison_type, conjuncts, type_of
from xmlrel.xpath.printer import show
from xmlrel.xpath.syntax import (
    Arithmetic,
    Call,
    Compare,
    Context,
    Current,
    Expr,
    Filter,
    Literal,
    Negate,
    Path,
    Root,
    Step,
    Variable,
)
from xmlrel.xpath.values import parse_number

StringClass = typing.Literal["number", "double", "text"]
"""All that the checks ask of a string: whether number() reads it, only xs:double() does, or neither."""

_WORD_SEARCHES = ("contains-text", "has-words")
"""contains-text() of nodes, and what the checker makes of it for a string."""
_TEXT_OPERATORS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
"""For each operator that orders numbers, the one that orders text."""
_is_double = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?\s*", re.ASCII).fullmatch
_has_thousands_separators = re.compile(r"-?\d{1,3}(,\d{3})+(\.\d+)?", re.ASCII).fullmatch


def classify_string(text: str) -> StringClass:
    """Return the class of a string. Strings of one class draw the same findings."""
    if not math.isnan(parse_number(text)):
        return "number"
    return "double" if _is_double(text) else "text"


def run_checks(tree: Expr, top: LintContext, variables: Mapping[str, StringClass]) -> list[Finding]:
    """Return the findings in a checked tree whose context is `top`. `variables` classifies each string variable."""
    findings = [finding for part in tree.walk() for finding in _check_search_syntax(part)]
    reads_numbers = any(_node_sets_read_as_numbers(part) or _is_ordering(part) for part in tree.walk())
    if not reads_numbers and not _may_have_nested_root(tree, top):
        return findings  # Most queries end here, before any context is worked out.
    for part, context in walk_with_contexts(tree, top):
        if isinstance(part, Compare) and _is_ordering(part):
            if finding := _check_ordered_text(part, context, variables):
                findings.append(finding)
                continue
            findings += _check_ordered_dates(part, context)
        findings += _check_exponents(part, context)
        if isinstance(part, Path) and isinstance(part.start, Root) and context.is_nested:
            findings += _check_absolute_path(part, context)
    return findings


def _check_search_syntax(part: Expr) -> Iterator[Finding]:
    """Find words for contains-text() that seem to use a syntax which it does not have."""
    match part:
        case Call(_, (_, Literal(str(typed)) as words)) if part.name in _WORD_SEARCHES:
            from xmlrel.words.foreign_syntax import note_on_syntax

            if note := note_on_syntax(typed):
                yield Finding(words, note, fix=None)


# Text and dates that are ordered as numbers


def _is_ordering(part: Expr) -> bool:
    return isinstance(part, Compare) and part.operator in _TEXT_OPERATORS


def _check_ordered_text(compare: Compare, context: LintContext, variables: Mapping[str, StringClass]) -> Finding | None:
    """Find an ordering with a string that is not a number, which is never true."""
    if _is_non_numeric_string(compare.right, variables):
        string = compare.right
    elif _is_non_numeric_string(compare.left, variables):
        string = compare.left
    else:
        return None
    number = _intended_number(string, variables)

    def fix(part: Expr) -> Expr:
        assert isinstance(part, Compare)
        if number is None:
            return _as_text_ordering(part, context, original=compare)
        return replace(part, right=number) if string is compare.right else replace(part, left=number)

    reason = f"{excerpt(compare)} is never true: {compare.operator} compares numbers, and {excerpt(string)} is not one"
    if number is not None:
        reason += " in XPath 1.0"
    return Finding(compare, reason, fix)


def _is_non_numeric_string(side: Expr, variables: Mapping[str, StringClass]) -> bool:
    match side:
        case Variable(name):
            return variables.get(name, "number") != "number"
        case Literal(str(text)):
            return classify_string(text) != "number"
    return False


def _intended_number(string: Expr, variables: Mapping[str, StringClass]) -> Expr | None:
    """Return the number that a string such as '1e3' or '1,000' was meant as, or None if it is plain text."""
    match string:
        case Variable(name) if variables[name] == "double":
            return verbatim(f"xs:double(${name})")
        case Literal(str(text)) if _is_double(text) or _has_thousands_separators(text):
            return Literal(float(text.replace(",", "")))
    return None


def _check_ordered_dates(compare: Compare, context: LintContext) -> Iterator[Finding]:
    """Find each side of an ordering that may hold dates, of which it would never be true."""
    for side, is_left in ((compare.left, True), (compare.right, False)):
        if type_of(side) != "node-set":
            continue
        if paths := indexed_paths(context.catalog, context.paths_of(side)):
            reason = f"{excerpt(compare)} is never true of dates such as {{example}}"
            reason += f": {compare.operator} compares numbers"
            fix = partial(_fix_ordered_dates, context=context, dates_are_left=is_left)
            yield Finding(compare, reason, fix, HoldsDates(paths))


def _fix_ordered_dates(compare: Expr, *, context: LintContext, dates_are_left: bool) -> Expr:
    """Return an ordering of dates as one of their years, if the other side is a year, and otherwise as one of text."""
    assert isinstance(compare, Compare)
    dates = compare.left if dates_are_left else compare.right
    other = compare.right if dates_are_left else compare.left
    match other:
        case Literal(str() | float()) if re.fullmatch(r"'?\d{4}'?", show(other)):
            dates = _years_of(dates, context)
        case Arithmetic(("-", "-"), (Literal(float(year)), Literal(float(month)), Literal(float(day)))):
            other = Literal(f"{year:04.0f}-{month:02.0f}-{day:02.0f}")  # A date that lacks its quotes.
    fixed = Compare(compare.operator, dates, other) if dates_are_left else Compare(compare.operator, other, dates)
    is_already_fixed = isinstance(dates, Variable)  # That is, `verbatim` text.
    return fixed if is_already_fixed else _as_text_ordering(fixed, context, original=fixed)


def _years_of(dates: Expr, context: LintContext) -> Expr:
    if isinstance(dates, Variable) or _has_one_node(dates, context):
        return verbatim(f"substring({source_text(dates)}, 1, 4)")
    return verbatim(f"{path_start_text(dates)}/substring(., 1, 4)")


def _as_text_ordering(compare: Compare, context: LintContext, *, original: Compare) -> Expr:
    """Return an ordering with `lt` or the like. That takes one value a side, so several nodes are tested one by one.

    `original` is the comparison before any fix within it, whose sides can still be traced through the catalog.
    """
    has_several_left = _may_have_several_nodes(original.left, context)
    has_several_right = _may_have_several_nodes(original.right, context)
    if has_several_right and not has_several_left:
        compare = compare.mirrored()
    operator = _TEXT_OPERATORS[compare.operator]
    left = _as_text(compare.left)
    right = _as_text(compare.right)

    if not (has_several_left or has_several_right):
        return verbatim(f"{source_text(left)} {operator} {source_text(right)}")
    right_uses_context = any(isinstance(part, Context) for part in right.walk())
    if right_uses_context or (has_several_left and has_several_right):
        return verbatim(f"({source_text(left)})[1] {operator} ({source_text(right)})[1]")
    return verbatim(f"exists({path_start_text(left)}[. {operator} {source_text(right)}])")


def _as_text(side: Expr) -> Expr:
    return side if type_of(side) in ("node-set", "string", "item") else Call("string", (side,))


def _may_have_several_nodes(side: Expr, context: LintContext) -> bool:
    return type_of(side) == "node-set" and not _has_one_node(side, context)


def _has_one_node(nodes: Expr, context: LintContext) -> bool:
    """Whether, by the stored counts, a node-set has at most one node for each context node."""
    if not isinstance(nodes, Path):
        return isinstance(nodes, Context | Current) and context.is_nested
    paths = context.paths_of(nodes.start)
    for step in nodes.steps:
        paths = reach(context.catalog, paths, step)
        if step.axis in ("self", "parent"):
            continue
        if step.axis not in ("child", "attribute") or not is_one_per_parent(context.catalog, paths):
            return False
    return _has_one_node(nodes.start, context)


# Numbers with an exponent


def _check_exponents(part: Expr, context: LintContext) -> Iterator[Finding]:
    """Find each operand whose nodes are converted to numbers by the rule of XPath 1.0, which reads no exponent."""
    for operand in _node_sets_read_as_numbers(part):
        nodes = _without_string_calls(operand)
        reason = f"{excerpt(nodes)} has values with an exponent, such as {{example}}, which XPath 1.0 reads as NaN"
        at_nodes = context.at(nodes)
        evidence = HasExponent(indexed_paths(context.catalog, at_nodes.paths), at_nodes.nodes)
        fix = partial(_fix_exponents, operation=part, operand=operand, context=context)
        yield Finding(part if _is_call(part, "number") else operand, reason, fix, evidence)


def _fix_exponents(part: Expr, *, operation: Expr, operand: Expr, context: LintContext) -> Expr:
    """Return an operand cast with xs:double(). Where the operation is number(), the cast replaces the whole call."""
    nodes = next(part.children()) if _is_call(operation, "number") else part
    is_one_string = _without_string_calls(operand) is not operand
    if is_one_string or _has_one_node(operand, context):
        return verbatim(f"xs:double({source_text(nodes)})")
    reads_every_node = _is_call(operation, "sum") or isinstance(operation, Compare)
    if reads_every_node:
        return verbatim(f"{path_start_text(nodes)}/xs:double(.)")
    return verbatim(f"xs:double(({source_text(nodes)})[1])")


def _node_sets_read_as_numbers(part: Expr) -> list[Expr]:
    """Return the operands that an operation converts to numbers, if they are node-sets or the strings of such."""
    match part:
        case Compare():
            converts = comparison_type(part) == "number"
        case Arithmetic() | Negate() | Call("number" | "sum" | "floor" | "ceiling" | "round", (_,)):
            converts = True
        case _:
            converts = False
    if not converts:
        return []
    return [operand for operand in part.children() if type_of(_without_string_calls(operand)) == "node-set"]


def _without_string_calls(operand: Expr) -> Expr:
    match operand:
        case Call("string" | "normalize-space", (inner,)):
            return _without_string_calls(inner)
    return operand


def _is_call(expr: Expr, name: str) -> bool:
    return isinstance(expr, Call) and expr.name == name


# Absolute paths that stay in one document or piece


def _may_have_nested_root(tree: Expr, top: LintContext) -> bool:
    """Whether there may be a `/` that has a context node, which the one that begins a whole query has not."""
    if top.is_nested:
        return True
    leftmost = tree
    while isinstance(leftmost, Path | Filter | Call):
        child = next(leftmost.children(), None)
        if child is None:
            break
        leftmost = child
    return any(isinstance(part, Root) and part is not leftmost for part in tree.walk())


def _check_absolute_path(path: Path, context: LintContext) -> Iterator[Finding]:
    """Find an absolute path whose nodes may lie outside the context node's document, or outside its piece."""
    catalog = context.catalog
    if catalog[DOCUMENT_PATH].nodes <= 1 or not context.paths or DOCUMENT_PATH in context.paths:
        return
    traces = trace(catalog, DOCUMENTS, path.steps)
    results = traces[-1].tails
    if not results:
        return

    # `//u[@rep]/@id` needs a document with `u/@id`, and with `u/@rep`.
    needed = [results]
    for step, traced in zip(path.steps, traces, strict=True):
        needed += _paths_needed_by_predicates(catalog, step, traced.tails)
    evidence = OnlyInOtherDocuments(
        context, [indexed_paths(catalog, paths) for paths in needed if DOCUMENT_PATH not in paths]
    )
    reason = f"{excerpt(path)} finds nothing here: it stays in the same document, and those nodes are only in others"
    yield Finding(path, reason, _start_at_collection, evidence)

    # Every piece has a copy of the root element's attributes.
    are_root_attributes = all(catalog.table(pathid) == "Attribute" and catalog[pathid].depth <= 1 for pathid in results)
    if not are_root_attributes:
        reason = f"{excerpt(path)} looks only in the same piece of {{example}}, which was split"
        yield Finding(path, reason, _start_at_collection, InSplitDocument(indexed_paths(catalog, context.paths)))


def _paths_needed_by_predicates(catalog: Catalog, step: Step, paths: Paths) -> Iterator[Paths]:
    """Yield the label paths of each relative path that must find a node, for a step's predicates to hold."""
    for predicate in before_positions(step.predicates):
        for condition in conjuncts(predicate):
            sides = condition.children() if isinstance(condition, Compare) else [condition]
            for side in sides:
                if isinstance(side, Path) and isinstance(side.start, Context):
                    yield trace(catalog, paths, side.steps)[-1].tails


def _start_at_collection(path: Expr) -> Expr:
    return path.map(lambda part: verbatim("collection()") if part == Root() else part)
