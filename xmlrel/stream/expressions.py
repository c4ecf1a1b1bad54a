"""Compile strings, numbers and booleans to closures over the context."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import partial, reduce
from itertools import islice
from operator import add
from typing import Any, TypeVar

from xmlrel.model import DOCID, ORDER, PATHID, Row
from xmlrel.plan.costs import Costs
from xmlrel.plan.nodes import Count, Exists, OnPaths, Route
from xmlrel.plan.simplify import is_fixed
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.stream import axes, spill
from xmlrel.stream.nodesets import NO_FOCUS, Delegate, NodeSets, Pipeline, Scope
from xmlrel.stream.positions import Focus
from xmlrel.xpath.analysis import type_of
from xmlrel.xpath.functions import FUNCTIONS, NAME_FUNCTIONS
from xmlrel.xpath.syntax import (
    MIRRORED,
    Arithmetic,
    Call,
    Compare,
    Context,
    Expr,
    Filter,
    Literal,
    Logical,
    Negate,
    Type,
    Variable,
)
from xmlrel.xpath.values import ARITHMETIC, COMPARISONS, CONVERSIONS, compared_as, parse_number

T = TypeVar("T")
Evaluate = Callable[[Focus], Any]
_REMEMBERED = 16
"""Summaries kept for each expression. More spares working one out again when its anchor returns, and holds more."""


class Expressions:
    """The closures are good for one snapshot, and keep what they have worked out of it."""

    def __init__(
        self,
        snapshot: Snapshot,
        costs: Costs,
        variables: Mapping[str, str],
        docids: tuple[int, ...] | None,
        delegate: Delegate | None,
        prefers_walks: bool,
    ) -> None:
        self.navigator = Navigator(snapshot)
        self.variables = variables
        self.nodes = NodeSets(self.navigator, costs, variables, docids, delegate, self.convert, prefers_walks)

    def convert(self, expr: Expr, scope: Scope, wanted: Type) -> Evaluate:
        given, conversion = type_of(expr), CONVERSIONS[wanted]
        if isinstance(expr, Literal | Variable):
            value = conversion(expr.value if isinstance(expr, Literal) else self.variables[expr.name])
            return lambda _: value
        if given != "node-set":
            evaluate = self._scalar(expr, scope)
        elif wanted == "boolean":
            return self._scalar(Exists(expr), scope)
        else:
            evaluate, given = self._of_first(expr, scope, self.navigator.string_value), "string"
        return evaluate if given == wanted else lambda focus: conversion(evaluate(focus))

    def _scalar(self, expr: Expr, scope: Scope) -> Evaluate:
        match expr:
            case OnPaths(paths):
                return lambda focus: focus[0][PATHID] in paths
            case Exists(nodes):
                if hop := self.nodes.joinable(expr, scope):
                    return _Merge(self.nodes.holders(hop))
                return self.reduce(nodes, scope, lambda rows: next(rows, None) is not None)
            case Count(nodes, enough):
                return self.reduce(nodes, scope, lambda rows: float(sum(1 for _ in islice(rows, enough))))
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
            return self.reduce(arguments[0], scope, lambda rows: reduce(add, self._values(rows, "number"), 0.0))
        function = FUNCTIONS[name]
        apply = function.apply
        assert apply, f"the stream engine lacks {name}()"
        parts = [self.convert(argument, scope, function.parameter(index)) for index, argument in enumerate(arguments)]
        return lambda focus: apply(*[part(focus) for part in parts])

    def _of_first(self, nodes: Expr, scope: Scope, read: Callable[[Row], str]) -> Evaluate:
        if isinstance(nodes, Context) and scope.paths is not None:
            return lambda focus: read(focus[0])
        return self.reduce(nodes, scope, lambda rows: next(map(read, rows), ""))

    def _values(self, rows: Iterable[Row], kind: Type) -> Iterator[Any]:
        texts = map(self.navigator.string_value, rows)
        return map(parse_number, texts) if kind == "number" else texts

    def _compare(self, expr: Compare, scope: Scope) -> Evaluate:
        """A comparison with a node-set holds if it holds of any node (XPath 1.0, section 3.4)."""
        operator, left, right = expr.operator, expr.left, expr.right
        kind = compared_as(operator, type_of(left), type_of(right))

        def is_one_value(side: Expr) -> bool:
            return type_of(side) != "node-set" or (isinstance(side, Context) and scope.paths is not None)

        if is_one_value(left) and is_one_value(right):
            compare, first, second = (
                COMPARISONS[operator],
                self.convert(left, scope, kind),
                self.convert(right, scope, kind),
            )
            return lambda focus: compare(first(focus), second(focus))
        # The right side is summed up, once for all the context nodes that share it if there are such.
        if is_one_value(right) or (not is_one_value(left) and self._anchor(left) and not self._anchor(right)):
            operator, left, right = MIRRORED[operator], right, left
        if is_one_value(left) and not self._anchor(right):
            compare, value, nodes = (
                COMPARISONS[operator],
                self.convert(left, scope, kind),
                self.nodes.compile(right, scope),
            )
            return lambda focus: any(map(partial(compare, value(focus)), self._values(nodes(focus), kind)))
        holds = self.reduce(right, scope, lambda rows: _against_any(operator, self._values(rows, kind)))
        if is_one_value(left):
            value = self.convert(left, scope, kind)
            return lambda focus: holds(focus)(value(focus))
        nodes = self.nodes.compile(left, scope)
        return lambda focus: any(map(holds(focus), self._values(nodes(focus), kind)))

    def reduce(self, nodes: Expr, scope: Scope, summary: Callable[[Iterator[Row]], T]) -> Callable[[Focus], T]:
        """Sum up a node-set, and remember the result while the context nodes lead to the same set."""
        pipeline, anchor = self.nodes.compile(nodes, scope), self._anchor(nodes)
        if anchor is None:
            return lambda focus: summary(pipeline(focus))
        known: dict[Hashable, T] = {}

        def remembered(focus: Focus) -> T:
            if (key := anchor(focus[0])) not in known:
                if len(known) == _REMEMBERED:
                    del known[next(iter(known))]
                known[key] = summary(pipeline(focus))
            known[key] = result = known.pop(key)
            return result

        return remembered

    def _anchor(self, nodes: Expr) -> Callable[[Row], Hashable] | None:
        """For a node-set that many context nodes share, the part of a context node that decides it."""
        if is_fixed(nodes, allow_root=True):
            return lambda row: row[DOCID]
        match nodes:
            case Route(Context(), (hop, *_)) if hop.direction == "up":
                walk = axes.axis(self.navigator, hop)
                return lambda row: tuple(above[ORDER] for above in walk(row, False))
            case Route(start) | Filter(start):
                return self._anchor(start)
        return None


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
    compare = COMPARISONS[operator]
    if operator == "!=":
        deciding = list(islice(values, 1))
        deciding += islice((value for value in values if value != deciding[0]), 1)
    else:
        extreme = (max if "<" in operator else min)((value for value in values if value == value), default=None)
        deciding = [] if extreme is None else [extreme]
    return lambda value: any(compare(value, other) for other in deciding)
