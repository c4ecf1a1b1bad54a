"""Compile strings, numbers, booleans and sequences of them to closures over the context."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property, partial, reduce
from itertools import chain, islice
from operator import add
from typing import Any, TypeVar

from xmlrel.model import ORDER, PATHID, Row
from xmlrel.plan.costs import Costs
from xmlrel.plan.links import DOCUMENTS
from xmlrel.plan.nodes import Count, Exists, Hop, Join, OnPaths, Route
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.identities import Identities
from xmlrel.stream import spill
from xmlrel.stream.accumulators import TALLIES, UNSURE
from xmlrel.stream.nodesets import NodeSets
from xmlrel.stream.pipelines import NO_FOCUS, Delegate, Pipeline, Scope
from xmlrel.stream.positions import Focus, numbered
from xmlrel.stream.running_totals import Answer, Beside, Marked
from xmlrel.stream.sharing import REMEMBERED, Sharing
from xmlrel.stream.value_join import ValueJoin
from xmlrel.xpath.analysis import comparison_type, in_same_context, is_fixed, item_type, may_fail, type_of
from xmlrel.xpath.casts import instant
from xmlrel.xpath.functions import FUNCTIONS, IDENTITY_FUNCTIONS, NAME_FUNCTIONS
from xmlrel.xpath.syntax import (
    LAST,
    MIRRORED,
    Arithmetic,
    Call,
    Compare,
    Concatenation,
    Context,
    Expr,
    ForEach,
    If,
    Item,
    Literal,
    Logical,
    Negate,
    Select,
    Type,
    Variable,
)
from xmlrel.xpath.values import ARITHMETIC, COMPARISONS, CONVERSIONS, parse_number

T = TypeVar("T")
Evaluate = Callable[[Focus], Any]
_NUMBERS_REMEMBERED = 10_000
"""A count or a sum is small, so one can be kept for each group of a join."""
_SPILLING: dict[str, Callable[..., Any]] = {
    "distinct-values": spill.distinct,
    "distinct-dates": partial(spill.distinct, key=instant),
}
"""These take the place of functions that would hold all that they have seen."""


class ExpressionCompiler:
    """The closures are good for one snapshot, and keep what they have worked out of it."""

    def __init__(
        self,
        snapshot: Snapshot,
        costs: Costs,
        variables: Mapping[str, str],
        docids: tuple[int, ...] | None,
        delegate: Delegate | None,
        prefers_walks: bool,
        current: Row | None = None,
        is_per_row: bool = False,
    ) -> None:
        self.navigator = Navigator(snapshot)
        self.variables = variables
        self.sharing = Sharing(
            self.navigator,
            current,
            is_per_row,
            lambda climb: self.nodes.compile(climb, Scope(climb.hops[0].heads | DOCUMENTS)),
        )
        self.nodes = NodeSets(self.navigator, costs, variables, docids, delegate, self, self.sharing, prefers_walks)

    @cached_property
    def _identities(self) -> Identities:
        return Identities(self.navigator)

    def convert(self, expr: Expr, scope: Scope, wanted: Type) -> Evaluate:
        given, conversion = type_of(expr), CONVERSIONS[wanted]
        if isinstance(expr, Literal | Variable):
            value = conversion(expr.value if isinstance(expr, Literal) else self.variables[expr.name])
            return lambda _: value
        if given != "node-set":
            evaluate = self._scalar(expr, scope)
        elif wanted == "boolean":
            return self._scalar(Exists(expr), scope)
        elif wanted == "sequence":
            return self.values(expr, scope, "string")
        elif wanted == "item":
            return self._of_first(expr, scope, self.navigator.string_value, None)
        else:
            evaluate, given = self._of_first(expr, scope, self.navigator.string_value), "string"
        return evaluate if given == wanted else lambda focus: conversion(evaluate(focus))

    def _scalar(self, expr: Expr, scope: Scope) -> Evaluate:
        match expr:
            case OnPaths(paths):
                return lambda focus: focus[0][PATHID] in paths
            case Exists(nodes):
                if hop := self.nodes.hops.joinable(expr, scope):
                    return _Merge(self.nodes.hops.holders(hop))
                exists = self.reduce(nodes, scope, lambda rows: next(rows, None) is not None)
                beside = Beside.of(self.nodes, nodes, scope)
                return beside.folded(exists, lambda *_: True, False) if beside else exists
            case Count(Join(Route(Context(), (Hop(is_sideways=True),))) as join, None):
                count = ValueJoin(self.nodes, join, scope).count
                assert count
                return count
            case Count(nodes, enough):
                count = self.reduce(
                    nodes, scope, lambda rows: float(sum(1 for _ in islice(rows, enough))), _NUMBERS_REMEMBERED
                )
                beside = Beside.of(self.nodes, nodes, scope)
                return beside.folded(count, lambda n, _: n + 1, 0.0) if beside and beside.has_no_repeats else count
            case Logical(operator, operands):
                tests, combine = (
                    [self.convert(part, scope, "boolean") for part in operands],
                    {"and": all, "or": any}[operator],
                )
                return lambda focus: combine(test(focus) for test in tests)
            case Compare():
                return self._compare(expr, scope)
            case Negate(operand):
                number = self.convert(operand, scope, "number")
                return lambda focus: -number(focus)
            case Arithmetic(operators, operands):
                first, *rest = (self.convert(operand, scope, "number") for operand in operands)
                steps = list(zip(map(ARITHMETIC.__getitem__, operators), rest, strict=True))
                return lambda focus: reduce(lambda result, step: step[0](result, step[1](focus)), steps, first(focus))
            case Call():
                return self._call(expr, scope)
            case Item():
                return lambda focus: focus[3]
            case If(condition, then, otherwise, result):
                test = self.convert(condition, scope, "boolean")
                yes, no = self.convert(then, scope, result), self.convert(otherwise, scope, result)
                return lambda focus: (yes if test(focus) else no)(focus)
        return self._sequence(expr, scope)

    def _sequence(self, expr: Expr, scope: Scope) -> Evaluate:
        match expr:
            case Concatenation(operands):
                parts = [self.convert(operand, scope, "sequence") for operand in operands]
                return lambda focus: chain.from_iterable(part(focus) for part in parts)
            case ForEach(_, body):
                contexts, inner = self.nodes.contexts(expr, scope)
                if type_of(body) in ("item", "sequence"):
                    several = self.convert(body, inner, "sequence")
                    return lambda focus: chain.from_iterable(map(several, contexts(focus)))
                one = self.convert(body, inner, type_of(body))
                return lambda focus: map(one, contexts(focus))
            case Select(source, predicate):
                values, needs_size = self.convert(source, scope, "sequence"), LAST in in_same_context(predicate)
                test = self.convert(predicate, Scope(scope.paths, scope.calls), "boolean")
                return lambda focus: (
                    value
                    for value, position, size in numbered(lambda: iter(values(focus)), needs_size)
                    if test((focus[0], position, size, value))
                )
        raise AssertionError(f"unhandled node {expr!r}")

    def _call(self, expr: Call, scope: Scope) -> Evaluate:
        name, arguments, navigator = expr.name, expr.arguments, self.navigator
        if name in ("position", "last"):
            index = 1 if name == "position" else 2
            return lambda focus: float(focus[index])  # type: ignore[arg-type]
        if name in NAME_FUNCTIONS:
            field = NAME_FUNCTIONS[name]
            return self._of_first(arguments[0], scope, lambda row: getattr(navigator.catalog.label(row[PATHID]), field))
        if name == "sum":
            numbers = self.values(arguments[0], scope, "number")
            total = self.sharing.remembered(expr, lambda focus: reduce(add, numbers(focus), 0.0), _NUMBERS_REMEMBERED)
            if (beside := Beside.of(self.nodes, arguments[0], scope)) and beside.is_in_order:
                return beside.folded(total, lambda n, row: n + parse_number(navigator.string_value(row)), 0.0)
            return self._tallied(expr, scope, total)
        if name in IDENTITY_FUNCTIONS:
            return self._of_first(arguments[0], scope, getattr(self._identities, name.replace("-", "_")))
        if name == "contains-text":
            from xmlrel.stream.words import contains_text

            return contains_text(self.nodes, expr, scope)
        function = FUNCTIONS[name]
        apply = _SPILLING.get(name, function.apply)
        assert apply, f"the stream engine lacks {name}()"
        parts = [self.convert(argument, scope, function.parameter(index)) for index, argument in enumerate(arguments)]

        def call(focus: Focus) -> Any:
            return apply(*[part(focus) for part in parts])

        if "sequence" not in function.parameters or function.result == "sequence":
            return call
        kept = self.sharing.remembered(expr, call, _NUMBERS_REMEMBERED if item_type(expr) == "number" else REMEMBERED)
        return self._tallied(expr, scope, kept) if name in TALLIES else kept

    def _tallied(self, expr: Call, scope: Scope, walked: Evaluate) -> Evaluate:
        beside, tally = Beside.of(self.nodes, expr.arguments[0], scope), TALLIES[expr.name]
        if not beside or not (beside.has_no_repeats or expr.name in ("min", "max")):
            return walked
        string_value = self.navigator.string_value

        def summary(marked: Marked) -> Answer[Any]:
            below = spill.running(marked, lambda state, row: tally.add(state, string_value(row)), tally.nothing)
            return lambda focus, edge: walked(focus) if (state := below(edge)) == UNSURE else tally.result(state)

        return beside.summed(walked, summary)

    def _of_first(self, nodes: Expr, scope: Scope, read: Callable[[Row], str], default: str | None = "") -> Evaluate:
        if isinstance(nodes, Context) and scope.paths is not None:
            return lambda focus: read(focus[0])
        if beside := Beside.of(self.nodes, nodes, scope):
            first = beside.folded(self.reduce(nodes, scope, lambda rows: next(rows, None)), _earlier, None)
            return lambda focus: read(row) if (row := first(focus)) else default
        return self.reduce(nodes, scope, lambda rows: next(map(read, rows), default))

    def values(self, expr: Expr, scope: Scope, kind: Type) -> Callable[[Focus], Iterator[Any]]:
        """The string values of a node-set, or the values of anything else, each converted."""
        if type_of(expr) == "node-set":
            nodes, string_value = self.nodes.compile(expr, scope), self.navigator.string_value
            if kind == "string":
                return lambda focus: map(string_value, nodes(focus))
            conversion = parse_number if kind == "number" else CONVERSIONS[kind]
            return lambda focus: map(conversion, map(string_value, nodes(focus)))
        values, conversion = self.convert(expr, scope, "sequence"), CONVERSIONS[kind]
        return lambda focus: map(conversion, values(focus))

    def _compare(self, expr: Compare, scope: Scope) -> Evaluate:
        walked, kind = self._compare_each(expr, scope), comparison_type(expr)
        sides = (expr.operator, expr.left, expr.right), (MIRRORED[expr.operator], expr.right, expr.left)
        for operator, own, others in sides if kind != "boolean" else ():
            if not may_fail(own) and (beside := Beside.of(self.nodes, others, scope)):
                values = cache(partial(self.values, own, Scope(scope.paths, scope.calls), kind))
                return beside.summed(walked, partial(self._against_marked, operator, kind, values))
        return walked

    def _against_marked(
        self, operator: str, kind: Type, own: Callable[[], Callable[[Focus], Iterator[Any]]], marked: Marked
    ) -> Answer[bool]:
        """Whether a value of the context's own compares so with that of a node whose mark is below its edge."""
        values, compare, conversion = own(), COMPARISONS[operator], CONVERSIONS[kind]

        def read(row: Row) -> Any:
            return conversion(self.navigator.string_value(row))

        if operator == "=":
            mark_of = spill.lowest((read(row), mark) for mark, row in marked)
            return lambda focus, edge: any(mark is not None and mark < edge for mark in map(mark_of, values(focus)))

        def decide(known: list[Any], row: Row) -> list[Any]:
            deciding = _deciding(operator, iter([*known, read(row)]))
            return known if deciding == known else deciding

        below = spill.running(marked, decide, list[Any]())
        return lambda focus, edge: any(compare(value, other) for value in values(focus) for other in below(edge))

    def _compare_each(self, expr: Compare, scope: Scope) -> Evaluate:
        """A comparison with a node-set or a sequence holds if it holds of any member (XPath 1.0, section 3.4)."""
        operator, left, right = expr.operator, expr.left, expr.right
        kind, anchor = comparison_type(expr), self.sharing.anchor

        def is_one_value(side: Expr) -> bool:
            is_node = isinstance(side, Context) and scope.paths is not None
            return is_node or type_of(side) not in ("node-set", "sequence", "item")

        if is_one_value(left) and is_one_value(right):
            compare, first, second = (
                COMPARISONS[operator],
                self.convert(left, scope, kind),
                self.convert(right, scope, kind),
            )
            return lambda focus: compare(first(focus), second(focus))
        # The right side is summed up, once for all the context nodes that share it if there are such.
        if is_one_value(right) or (not is_one_value(left) and self._reach(left) > self._reach(right)):
            operator, left, right = MIRRORED[operator], right, left
        others = self.values(right, scope, kind)
        if is_one_value(left) and not anchor(right):
            compare, value = COMPARISONS[operator], self.convert(left, scope, kind)
            return lambda focus: any(map(partial(compare, value(focus)), others(focus)))
        holds = self.sharing.remembered(right, lambda focus: _against_any(operator, others(focus)))
        if is_one_value(left):
            value = self.convert(left, scope, kind)
            return lambda focus: holds(focus)(value(focus))
        values = self.values(left, scope, kind)
        return lambda focus: any(map(holds(focus), values(focus)))

    def _reach(self, expr: Expr) -> int:
        """How widely a value is shared: by no other context, by some, or by all in a document whatever the row."""
        return 2 if is_fixed(expr, allow_root=True) else int(self.sharing.anchor(expr) is not None)

    def reduce(
        self, expr: Expr, scope: Scope, summary: Callable[[Iterator[Any]], T], remembered: int = REMEMBERED
    ) -> Callable[[Focus], T]:
        """Sum up a node-set's rows or a sequence's values, and keep the result while contexts lead to the same."""
        if type_of(expr) == "node-set":
            pipeline = self.nodes.compile(expr, scope)
            return self.sharing.remembered(expr, lambda focus: summary(pipeline(focus)), remembered)
        values = self.convert(expr, scope, "sequence")
        return self.sharing.remembered(expr, lambda focus: summary(iter(values(focus))), remembered)


class _Merge:
    """Tests whether the context node is in a pipeline, reading that once while the context nodes come in order."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.rows: Iterator[Row] = iter(())
        self.asked = self.current = float("inf")

    def __call__(self, focus: Focus) -> bool:
        order = focus[0][ORDER]
        if order < self.asked:
            self.rows, self.current = self.pipeline(NO_FOCUS), -1
        self.asked = order
        while self.current < order:
            self.current = row[ORDER] if (row := next(self.rows, None)) else float("inf")
        return self.current == order


def _against_any(operator: str, values: Iterator[Any]) -> Callable[[Any], bool]:
    """Return a test of whether `value operator other` holds for any of the values."""
    if operator == "=":
        return spill.membership(values)
    compare, deciding = COMPARISONS[operator], _deciding(operator, values)
    return lambda value: any(compare(value, other) for other in deciding)


def _deciding(operator: str, values: Iterator[Any]) -> list[Any]:
    """The one or two values that settle any comparison but equality with them all."""
    if operator == "!=":
        first = list(islice(values, 1))
        return [*first, *islice((value for value in values if value != first[0]), 1)]
    extreme = (max if "<" in operator else min)((value for value in values if value == value), default=None)
    return [] if extreme is None else [extreme]


def _earlier(first: Row | None, row: Row) -> Row | None:
    return first if first and first[ORDER] <= row[ORDER] else row
